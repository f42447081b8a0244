"""Sums over counts, as a rule that stands in for Gauss's on any stretch of the axis.

A short stretch is summed term by term. In a long one the probabilities are computed at some of the
counts, and it is the polynomial through them that is summed. No formula is asked between counts.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from jaxsurv.numerics._arrays import Array, broadcast, namespace, possibly
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._axis import at_nodes
from jaxsurv.quadrature._integrand import Integrand

TERMS = 24
_KEPT = 24.0  # of a steep fall in the logarithm
_EULER_MACLAURIN = (
    12  # corrections, which make the sum of a polynomial through `TERMS` points exact
)


class Summands(NamedTuple):
    places: Array  # on the axis, along a last axis
    weights: Array  # of the integrand there, which is a probability times its stretch
    count: Array  # how many counts they stand for


def first_cuts(far: float, finer: bool) -> np.ndarray:
    widening = np.log((20 if finer else TERMS) * np.cumprod([1, 2, 2, 2, 2, *[8.0] * 8]) + 0.5)
    return np.concatenate([widening[widening < far - 0.1], [far, 30, 100, 700]])[None]


def fixed_edges(finer: bool) -> np.ndarray:
    """A mesh for counts up to some thousands, for when each row has its own distribution."""
    edges = [0, 20, 44, 120, 330, 900, 2500, 9000] if finer else [0, 24, 80, 280, 1200, 6000]
    return np.log(np.array([edges]) + 0.5)


def terms(integrand: Integrand, a: Array, b: Array, steep: bool = False) -> Summands:
    """For the counts between two places; if they may be `steep`, for those with the mass."""
    assert integrand.counts
    xp, (a, b), far = integrand.xp, broadcast(a, b), precision(integrand.xp).counts
    most = integrand.counts.last - integrand.counts.lower
    before, last = (xp.minimum(xp.floor(xp.exp(xp.minimum(u, far + 1))), most) for u in (a, b))
    count = xp.maximum(last - before, 0)
    if steep and possibly(count > TERMS):
        before, count = _with_the_mass(integrand, before, count)
    offsets, weights = _rule(count)
    ranks = before[..., None] + 1 + offsets
    places, weights = xp.log(ranks), weights / ranks
    if most < np.inf or not possibly(a >= far):
        return Summands(places, weights, count)
    # So far out, a sum is an integral.
    nodes, shares = (xp.asarray(table, float) for table in _tables()[:2])
    beyond, width = (a >= far)[..., None], xp.maximum(b - a, 0)[..., None]
    places = xp.where(beyond, a[..., None] + width * nodes, places)
    count = xp.where(a >= far, xp.where(b > a, np.inf, 0), count)
    return Summands(places, xp.where(beyond, width * shares[0], weights), count)


def _with_the_mass(integrand: Integrand, before: Array, count: Array) -> tuple[Array, Array]:
    xp = integrand.xp
    ranks = before[..., None] + xp.maximum(
        xp.stack([0 * count, 0 * count + 2, count - 1, count], -1), 1
    )
    first, second, third, last = xp.moveaxis(at_nodes(integrand.guide, xp.log(ranks)), -1, 0)
    drop = xp.where(first > last, first - second, last - third)
    narrow = (xp.abs(first - last) > _KEPT) & (drop * count > _KEPT) & (count > TERMS)
    kept = xp.where(narrow, xp.maximum(xp.ceil(_KEPT / drop), TERMS), count)
    return xp.where(first > last, before, before + count - kept), kept


def _rule(count: Array) -> tuple[Array, Array]:
    """Offsets from 0 to `count` - 1, and their weights."""
    xp, steps = namespace(count), np.arange(TERMS)
    size = count[..., None]
    offsets, weights = xp.minimum(steps, xp.maximum(size - 1, 0)), xp.asarray(steps < size, float)
    if not possibly(long := count > TERMS):
        return offsets, weights
    if xp is not np:
        rule = _long_rule(xp.maximum(size, TERMS + 1))
        return xp.where(size > TERMS, rule[0], offsets), xp.where(size > TERMS, rule[1], weights)
    sizes, which = np.unique(count[long], return_inverse=True)
    offsets[long], weights[long] = (table[which] for table in _long_rule(sizes[:, None]))
    return offsets, weights


def _long_rule(size: Array) -> tuple[Array, Array]:
    """The counts nearest to Gauss's nodes for a sum, with the weights of Lagrange's polynomials."""
    xp, steps = namespace(size), np.arange(TERMS)
    nodes, shares = (xp.asarray(table, float) for table in _tables())
    spare = size - TERMS
    # Towards the ends the nodes crowd together, until they are neighbours.
    free = xp.sqrt(1 - (TERMS / size) ** 2)
    inner = xp.clip(0.5 + (steps + 0.5 - TERMS / 2) / (TERMS * xp.sqrt(free)), 0, 1)
    offsets = steps + xp.round(
        spare * (nodes + (1 - free**4) * (xp.sin(np.pi / 2 * inner) ** 2 - nodes))
    )
    chosen = (offsets + 0.5) / size
    apart = chosen[..., None] - chosen[..., None, :] + np.eye(TERMS)
    gaps = nodes[:, None] - chosen[..., None, :]
    lagrange = 1 / (xp.where(gaps == 0, 1e-18, gaps) * (4 * apart).prod(axis=-1)[..., None, :])
    lagrange = lagrange / lagrange.sum(axis=-1, keepdims=True)
    summing = (size ** -np.arange(0.0, 2 * _EULER_MACLAURIN, 2)) @ shares
    return offsets, size * (summing[..., None] * lagrange).sum(axis=-2)


@functools.cache
def _tables() -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes on [0, 1]. Their weights in the mean over N midpoints, by powers of 1 / N²."""
    nodes, weights = legendre.leggauss(TERMS)
    series = legendre.legvander(nodes, TERMS - 1).T * weights * (np.arange(TERMS) + 0.5)[:, None]
    # The midpoint rule's coefficients are those of (h / 2) / sinh(h / 2).
    sinh = [0.25**k / np.prod(np.arange(1.0, 2 * k + 2)) for k in range(_EULER_MACLAURIN)]
    coefficients, shares = [1.0], [weights / 2]
    for k in range(1, _EULER_MACLAURIN):
        coefficients.append(-np.dot(coefficients[::-1], sinh[1 : k + 1]))
        ends = legendre.legval(np.array([-1.0, 1.0]), legendre.legder(series, 2 * k - 1, scl=2))
        shares.append(coefficients[k] * (ends[:, 1] - ends[:, 0]))
    return (nodes + 1) / 2, np.array(shares)
