"""The panels of a mesh: their Gauss rule, and how well that suits an integrand."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._precision import precision
from jaxsurv.numerics._roots import midpoint
from jaxsurv.quadrature._axis import at_nodes
from jaxsurv.quadrature._integrand import Integrand
from jaxsurv.quadrature._sums import TERMS, terms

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


def assess(integrand: Integrand, lower: Array, upper: Array) -> Panels:
    """All the panels, in one call of the integrand."""
    if integrand.counts:
        return _assess_sums(integrand, lower, upper)
    xp, guide, width = integrand.xp, integrand.guide, upper - lower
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


def _assess_sums(integrand: Integrand, lower: Array, upper: Array) -> Panels:
    """Each panel's sum is compared with those of its halves."""
    assert integrand.counts
    xp, floor = integrand.xp, precision(integrand.xp).floor
    last = math.log(integrand.counts.upper - integrand.counts.lower)
    middle = midpoint(xp.maximum(lower, -1.0), xp.maximum(xp.minimum(upper, last), lower))
    ends = xp.stack([lower, lower, middle], axis=-1), xp.stack([upper, middle, upper], axis=-1)
    places, weights, count = terms(integrand, *ends)
    height = xp.where(weights == 0, floor, at_nodes(integrand.guide, places))
    top = height.max(axis=(-2, -1))
    sums = (weights * xp.exp(height - top[..., None, None])).sum(axis=-1)
    exact, whole, halves = count[..., 0] <= TERMS, sums[..., 0], sums[..., 1] + sums[..., 2]
    size = xp.maximum(xp.maximum(xp.abs(whole), xp.abs(halves)), precision(xp).eps ** 2)
    # A formula for the count k has terms such as k log(k), and their rounding.
    reach = xp.clip(upper, 0, precision(xp).counts)
    error, rounding = xp.abs(whole - halves) / size, precision(xp).eps * reach * xp.exp(reach)
    uncut, zero = height[..., 0, :], xp.zeros_like(top)
    bottom = xp.minimum(uncut[..., 0], uncut[..., -1])
    peaked = uncut.max(axis=-1) > xp.maximum(uncut[..., 0], uncut[..., -1]) + 1
    return Panels(
        lower=lower + zero,
        upper=upper + zero,
        mass=xp.maximum(top + xp.log(size), floor),
        top=top,
        bottom=bottom,
        error=xp.where(exact | (top == floor) | (error < rounding), 0.0, error),
        peaked=peaked + zero,
        trials=xp.where(exact, np.inf, zero),
        noisy=zero,
    )
