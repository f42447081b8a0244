"""The panels of a mesh: their Gauss rule, and how well that suits an integrand."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from jaxsurv.numerics._arrays import Array, Function, namespace
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._axis import at_nodes

ORDER = 16
STEEP = 35.0  # the Gauss rule cannot follow a larger fall in the log-integrand


class Panels(NamedTuple):
    lower: Array
    upper: Array
    mass: Array  # this, top and bottom are logarithms
    top: Array
    bottom: Array
    error: Array  # relative to the panel's own mass
    peaked: Array  # positive if the integrand rises and falls inside
    trials: Array  # how often it has been cut in search of a hidden peak
    noisy: Array  # positive if halving it has stopped helping, as when rounding is all that is left


@functools.lru_cache(maxsize=8)
def gauss_rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


@functools.lru_cache(maxsize=8)
def paired_rules(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Interleaved Gauss and Lobatto rules on [0, 1]: equal in degree, opposite in error."""
    polynomial = legendre.Legendre.basis(order)
    nodes, weights = np.zeros(2 * order + 1), np.zeros((2 * order + 1, 2))
    ends = np.concatenate([[-1.0], polynomial.deriv().roots().real, [1.0]])
    nodes[1::2], weights[1::2, 0] = gauss_rule(order)
    nodes[::2], weights[::2, 1] = (ends + 1) / 2, 1 / (order * (order + 1) * polynomial(ends) ** 2)
    return nodes, weights


def assess(guide: Function, lower: Array, upper: Array) -> Panels:
    """All the panels, in one call of the integrand."""
    xp, width = namespace(lower), upper - lower
    nodes, weights = (xp.asarray(table, float) for table in paired_rules(ORDER))
    height = at_nodes(guide, lower[..., None] + width[..., None] * nodes)
    fall = height[..., 0] - height[..., -1]
    gentle = xp.abs(fall) < STEEP
    # Levelled, the panel also shows what goes on at its low end, where a tail may start.
    both = xp.stack([height, height + xp.where(gentle, fall, 0)[..., None] * nodes])
    top = both.max(axis=-1)
    sums = xp.exp(xp.maximum(both - top[..., None], -80.0)) @ weights
    mean = sums.mean(axis=-1)
    error = (xp.abs(sums[..., 0] - sums[..., 1]) / (2 * mean)).max(axis=0)
    middle, zero = height[..., 1:-1], xp.zeros_like(fall)
    return Panels(
        lower=lower + zero,
        upper=upper + zero,
        mass=xp.maximum(top[0] + xp.log(width * mean[0]), precision(xp).floor),
        top=top[0],
        bottom=xp.minimum(height[..., 0], height[..., -1]),
        error=xp.where(gentle, error, xp.maximum(error, 1e-8)),
        peaked=((middle > height[..., :-2] + 1) & (middle > height[..., 2:])).any(axis=-1) + zero,
        trials=zero,
        noisy=zero,
    )
