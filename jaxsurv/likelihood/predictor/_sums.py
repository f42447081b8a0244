"""From each term's derivatives in the links to their sums in the coefficients."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv.data._terms import Block, Kind
from jaxsurv.numerics._arrays import Array, namespace, stored
from jaxsurv.numerics._autodiff import Params, gradient_of, hessian_of
from jaxsurv.numerics._jets import pair_places
from jaxsurv.numerics._linalg import product
from jaxsurv.numerics._logspace import weighted
from jaxsurv.numerics._precision import precision

# If the rounding error of the truncation terms passes this share of the sum, the sum is NaN.
_CANCELLATION = 1e-7


class Sums(NamedTuple):
    """For each position. A parameter without a formula has one coefficient: its link."""

    value: Array
    subtracted: Array  # the size of the truncation terms
    gradient: Array = None
    hessian: Array = None

    @property
    def trusted_value(self) -> Array:
        xp = namespace(self.value)
        eps = precision(xp).eps
        lost = self.subtracted * eps > max(_CANCELLATION, 1e3 * eps) * (1 + xp.abs(self.value))
        return xp.where(lost, xp.nan, self.value)


def sums_of(block: Block, packed: Array, varying: Sequence[str], order: int) -> Sums:
    """`packed` is by position and term."""
    xp, size, packed = namespace(packed), len(varying), stored(weighted(block.weights, packed))
    # A log-probability is negative, so a weighted one is positive only if it is subtracted.
    subtracted = xp.zeros(1) if block.kind == Kind.EXACT else xp.maximum(packed[0], 0).sum(axis=-1)
    if not (order and any(name in block.design for name in varying)):
        # XLA's sum is half as fast as its product, and NumPy's product wakes threads.
        totals = packed.sum(axis=-1) if xp is np else packed @ xp.ones(packed.shape[-1])
        derivatives = (gradient_of, hessian_of)[: order * bool(size)]
        return Sums(totals[0], subtracted, *(of(totals, size) for of in derivatives))
    columns = _columns(block.design, varying, packed)
    slopes = [product(packed[1 + k, :, None], x)[:, 0] for k, x in enumerate(columns)]
    hessian = summed_hessian(block.design, packed[1 + size :], varying) if order > 1 else None
    return Sums(packed[0].sum(axis=-1), subtracted, xp.concatenate(slopes, axis=-1), hessian)


def summed_hessian(design: Params, second: Array, varying: Sequence[str]) -> Array:
    """`second` holds the weighted second derivatives, by pair of links, position and term."""
    size, columns = len(varying), _columns(design, varying, second)

    @functools.cache
    def block(j: int, k: int) -> Array:
        if (columns[j].shape[-1], j) > (columns[k].shape[-1], k):  # scale the narrower design
            return block(k, j).mT
        return product(columns[j].mT * second[pair_places(size)[j, k], :, None], columns[k])

    return namespace(second).block([[block(j, k) for k in range(size)] for j in range(size)])


def _columns(design: Params, varying: Sequence[str], like: Array) -> list[Array]:
    ones = namespace(like).ones((like.shape[-1], 1))
    return [design.get(name, ones) for name in varying]
