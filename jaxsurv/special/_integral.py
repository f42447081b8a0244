"""The one integral behind every special function: of something that falls away from zero.

No derivative flows through the nodes, so derivatives of any order are integrals on the same nodes.
"""

import math
from typing import NamedTuple

import jax
import numpy as np

from jaxsurv.numerics._arrays import Array, Function, constant, namespace
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._panels import gauss_rule

_LONGEST, _HALVINGS = 5.0, 13  # a logarithm, and the steps of the search that leave 9% of doubt
_BEND = 4.0  # beyond this the integrands are plain exponentials, and the nodes spread out


class _Rule(NamedTuple):
    nodes: int
    fall: float  # in the logarithm, beyond which nothing is left
    shortest: float  # the logarithm of a length


_DOUBLE, _SINGLE = _Rule(32, 38.0, -700.0), _Rule(16, 19.0, -85.0)


def integral(height: Function, like: Array, multiple: float = 1, end: Array = np.inf) -> Array:
    """The integral of exp(height(s)), from 0, where height is 0, to `end`.

    Args:
        height: It gets nodes along a first axis, and must be smooth on a scale of 1.
        like: An array with the shape of the result.
        multiple: Of the usual number of nodes.
    """
    xp = namespace(like)
    rule = _DOUBLE if precision(xp) is precision(np) else _SINGLE
    t, weights = (xp.asarray(x, float) for x in gauss_rule(round(rule.nodes * multiple)))
    length = _length(lambda s: xp.where(s < end, height(s), -np.inf), constant(like), rule)
    growth = xp.log1p(xp.minimum(length, end) / _BEND)
    stretched = xp.expm1(t.reshape(-1, *[1] * like.ndim) * growth)
    terms = xp.exp(height(_BEND * stretched)) * (1 + stretched)
    return xp.moveaxis(terms, 0, -1) @ weights * (_BEND * growth)


def _length(height: Function, like: Array, rule: _Rule) -> Array:
    """Where the integrand has died away, by bisection on its logarithm."""
    xp = namespace(like)

    def halve(k: Array, end: Array) -> Array:
        middle = end - (_LONGEST - rule.shortest) * 0.5 ** (k + 1.0)
        return xp.where(constant(height(xp.exp(middle))) > -rule.fall, end, middle)

    end = xp.full_like(like, _LONGEST)
    if xp is not np:
        return xp.exp(jax.lax.fori_loop(0, _HALVINGS, halve, end))
    for k in range(_HALVINGS):
        end = halve(k, end)
    return np.exp(end)


def log_ratio(log_x: Array, x: Array, a: Array) -> Array:
    """log(x / a), with its digits where x is near a, and where x has underflowed."""
    xp, excess = namespace(x, a), (x - a) / a
    least = math.exp(-precision(xp).reach / 4)
    far = xp.where((x > least) & (x * least < a), xp.log(x / a), log_x - xp.log(a))
    return xp.where(abs(excess) < 0.5, xp.log1p(excess), far)
