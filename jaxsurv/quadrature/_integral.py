"""Integrals over any stretch of a mesh.

The nodes are not chosen by anything that is differentiated, so the derivative of an integral is
the integral of the derivative.
"""

import functools

import numpy as np

from jaxsurv.numerics._arrays import Array, Function, broadcast, constant, possibly
from jaxsurv.numerics._logspace import Scaled, replaced, scaled_add, scaled_sum
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._axis import at_nodes
from jaxsurv.quadrature._integrand import Integrand
from jaxsurv.quadrature._panels import ORDER, STEEP, gauss_rule
from jaxsurv.quadrature._sums import terms

# Panels much further below the highest are left out of sums. A formula's derivatives overflow well
# before its value does, and would spoil every sum with NaN.
_REMOTE = 200.0


class MeshIntegral:
    """Whole panels are summed once. Each query then costs one Gauss rule for each of its ends.

    Args:
        cumulative: The integral may be infinite, and matters where its running value is moderate.
        factor: A function on the axis, of either sign, by which to multiply the integrand.
    """

    def __init__(
        self,
        integrand: Integrand,
        edges: Array,
        *,
        cumulative: bool = False,
        factor: Function | None = None,
    ) -> None:
        self.integrand, self.factor, self.xp = integrand, factor, integrand.xp
        self.lower, self.upper = edges[:, :-1], edges[:, 1:]
        self.panels = self._piece(self.lower, self.upper)
        top = self.panels.scale.max(axis=1, keepdims=True)
        self.scale = self.xp.minimum(top, 0.0) if cumulative else top
        dropped = self.panels.scale < self.scale - _REMOTE - 40
        self.masses = replaced(self.panels.in_units_of(self.scale), dropped, 0.0)

    @property
    def total(self) -> Scaled:
        return Scaled(self.scale, self.masses.sum(axis=-1)[:, None])

    def below(self, u: Array) -> Scaled:
        index = self._closing(u)
        whole = self._whole(self._at(self._before, index), index - 1, index > 0)
        return scaled_add(whole, self._piece(self._at(self.lower, index), u))

    def above(self, u: Array) -> Scaled:
        index, last = self._opening(u), self.lower.shape[1] - 1
        whole = self._whole(self._at(self._after, index), index + 1, index < last)
        return scaled_add(self._piece(u, self._at(self.upper, index)), whole)

    def between(self, a: Array, b: Array) -> Scaled:
        """Summed from its own pieces: a difference of tails loses a narrow interval's digits."""
        xp, first, last = self.xp, self._opening(a), self._closing(b)
        number, apart = np.arange(self.lower.shape[1])[:, None], first < last
        inside = xp.asarray((first[:, None] < number) & (number < last[:, None]), float)
        summed = (self.masses[:, None] @ inside)[:, 0]
        falls = self._at(self.panels.scale, first) > self._at(self.panels.scale, last)
        return scaled_add(
            self._piece(a, xp.where(apart, self._at(self.upper, first), b)),
            self._piece(xp.where(apart, self._at(self.lower, last), b), b),
            self._whole(summed, xp.where(falls, first + 1, last - 1), first + 1 < last),
        )

    @functools.cached_property
    def _before(self) -> Array:
        return self._running(self.masses)

    @functools.cached_property
    def _after(self) -> Array:
        return self._running(self.masses[:, ::-1])[:, ::-1]

    def _running(self, masses: Array) -> Array:
        """For each panel, the sum of those before it."""
        xp = self.xp
        if xp is np:
            return np.concatenate(
                [np.zeros((masses.shape[0], 1)), np.cumsum(masses, -1)[:, :-1]], -1
            )
        return masses @ xp.asarray(np.tri(masses.shape[1], k=-1).T, float)  # compiles far faster

    def _whole(self, summed: Array, nearest: Array, exists: Array) -> Scaled:
        """A sum of whole panels. Where that is remote, the `nearest` of them holds all of it."""
        xp, limits = self.xp, precision(self.xp)
        size, depth = xp.abs(constant(summed)), min(_REMOTE, limits.reach)
        remote = size < np.exp(-depth)
        size = xp.where(remote, 1.0, size)
        total = Scaled(
            xp.where(remote, limits.floor, self.scale + xp.log(size)), summed * (1 / size)
        )
        if not possibly(remote & exists):
            return total
        closest = Scaled(
            *(self._at(x, xp.clip(nearest, 0, self.lower.shape[1] - 1)) for x in self.panels)
        )
        remote &= closest.scale < self.scale - depth / 2  # or else signed terms have cancelled
        return Scaled(*(xp.where(remote & exists, *x) for x in zip(closest, total, strict=True)))

    def _piece(self, a: Array, b: Array) -> Scaled:
        xp, (a, b) = self.xp, broadcast(a, b)
        if self.integrand.counts:
            a, b = (xp.clip(u, self.lower[:, :1], self.upper[:, -1:]) for u in (a, b))
        nodes, weights, width = rule_between(self.integrand, a, b)
        if self.factor is not None:
            weights = weights * at_nodes(self.factor, nodes)
        scale, value = scaled_sum(at_nodes(self.integrand.log, nodes), weights)
        return Scaled(xp.where(width > 0, scale, precision(xp).floor), width * value)

    # A point on an edge goes to the panel that leaves a piece, so that it keeps its derivative.
    def _opening(self, u: Array) -> Array:
        return (self.upper[:, None, :-1] <= constant(u)[..., None]).sum(axis=-1)

    def _closing(self, u: Array) -> Array:
        return (self.upper[:, None, :-1] < constant(u)[..., None]).sum(axis=-1)

    def _at(self, values: Array, index: Array) -> Array:
        if index.shape[0] == 1:
            return values[:, index[0]]
        return self.xp.take_along_axis(values, index, axis=-1)


def rule_between(integrand: Integrand, a: Array, b: Array) -> tuple[Array, Array, Array]:
    """For pieces of panels: nodes along a last axis, weights, and a factor for those weights."""
    xp, width = integrand.xp, b - a
    if integrand.counts:
        nodes, weights, count = terms(integrand, a, b, steep=True)
        return nodes, weights, xp.minimum(count, 1)
    extent = _extent(integrand, constant(a), constant(width))
    if possibly(extent != 0):
        a = xp.where(extent < 0, b + extent, a)
        width = xp.where(extent == 0, width, xp.abs(extent))
    nodes, weights = (xp.asarray(table, float) for table in gauss_rule(ORDER))
    return a[..., None] + width[..., None] * nodes, weights, width


def _extent(integrand: Integrand, start: Array, width: Array) -> Array:
    """How far a steep piece's mass reaches from its lower end, or if negative, from its upper.

    The mesh leaves far tails steep. Their mass sits against the high end, within a distance that
    the slope there gives, and the nodes go there. Zero means the whole piece.
    """
    xp, step, kept = integrand.xp, precision(integrand.xp).trust, 28.0
    probes = start[..., None] + width[..., None] * xp.asarray([0, step, 1 - step, 1], float)
    first, second, third, last = xp.moveaxis(at_nodes(integrand.guide, probes), -1, 0)
    drop = xp.where(first > last, first - second, last - third) / step
    narrow = (xp.abs(first - last) > STEEP) & (drop > kept)
    return xp.where(narrow, xp.where(first > last, kept, -kept) * width / drop, 0.0)
