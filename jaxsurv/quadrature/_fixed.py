"""The fixed-order rule: integrals of a smooth integrand with one mode, at a fixed cost.

From any point the integrand falls away on one side. Two grids find the distance at which it has
begun to fall and the distance at which nothing is left, and one Gauss rule spans the two on a
logarithmic scale. It serves where every row has a distribution of its own. Nothing here checks it.
"""

from typing import NamedTuple

import numpy as np

from jaxsurv.numerics._arrays import Array, Function, broadcast, constant, while_loop
from jaxsurv.numerics._domains import Domain, real
from jaxsurv.numerics._logspace import Scaled, floored, scaled_sum
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._axis import at_nodes, from_axis, held_still, is_fixed, log_stretch, to_axis
from jaxsurv.quadrature._integrand import OnSupport
from jaxsurv.quadrature._panels import gauss_rule

_FEW_NODES, _MANY_NODES = 32, 48
_ON_AXIS, _ON_LINE = np.arange(-21, 13, 3.0), np.arange(-69, 70, 6.0)  # logarithms of distances
_NEAR, _FAR = np.arange(1, 9) / 9, np.arange(1, 24) / 24  # the finer grids, within one step
_GRID, _ZOOMS = np.linspace(0, 1, 17), 16  # of the search for the mode


class Nodes(NamedTuple):
    places: Array  # along a last axis
    weights: Array


class _Zoom(NamedTuple):
    lower: Array
    width: Array
    spread: Array  # of the heights around the best point
    count: Array


class FixedIntegral:
    """Places are on the axis, except on the whole line, where that would add a second mode."""

    def __init__(self, formula: OnSupport, finer: bool, cumulative: bool = False) -> None:
        self.formula, self.finer, self.cumulative, self.xp = formula, finer, cumulative, formula.xp
        self.line = is_fixed(formula.support) and formula.support == real
        self.grid = _ON_LINE if self.line else _ON_AXIS

    def outer_tail(self, x: Array) -> tuple[Array, Array]:
        """The floored log-integral from `x` away from the mode, and whether that is upward."""
        xp, support, start = self.xp, self.formula.support, self._place(x)
        falls = self._falls(constant(start))
        tilt = falls[..., 1, :] - falls[..., 0, :]
        telling = xp.abs(tilt) > 1e-3
        first = xp.take_along_axis(tilt, xp.argmax(telling, axis=-1)[..., None], axis=-1)[..., 0]
        upward = xp.where(telling.any(axis=-1), first > 0, start > 0)
        upward = (upward | (x >= support.upper)) & (x > support.lower)
        falls = xp.where(upward[..., None], falls[..., 1, :], falls[..., 0, :])
        order = _MANY_NODES if self.line else _FEW_NODES  # power tails are long on the line
        tail = self._sum(self._descent(start, xp.where(upward, 1.0, -1.0), falls, xp.inf, order))
        outside = (x <= support.lower) | (x >= support.upper)
        return xp.where(outside, precision(xp).floor, tail.log()), upward

    def between(self, a: Array, b: Array, factor: Function | None = None) -> Scaled:
        """The integral from `a` to `b`, with the integrand multiplied by any function of x."""
        places, weights = self.nodes(a, b)
        if factor is not None:
            weights = weights * at_nodes(lambda u: factor(self.values(u)[0]), places)
        return self._sum(Nodes(places, weights))

    def nodes(self, a: Array, b: Array) -> Nodes:
        """Both ways from the highest point. A cumulative integrand is split where it levels off."""
        xp = self.xp
        ends = xp.stack(broadcast(self._place(a), self._place(b)), axis=-1)
        mode, sign = self._mode(constant(ends)), xp.asarray([-1.0, 1.0], float)
        limit = sign * (ends - mode[..., None])
        sides = self._descent(mode[..., None], sign, self._falls(mode), limit, _MANY_NODES)
        return Nodes(*(x.reshape(*x.shape[:2], -1) for x in sides))

    def values(self, u: Array, support: Domain | None = None) -> tuple[Array, Array]:
        """The x at each place, and the log of the length that a unit of places covers there."""
        support = support or self.formula.support
        return (u, 0.0) if self.line else (from_axis(support, u), log_stretch(support, u))

    def _place(self, x: Array) -> Array:
        reach = precision(self.xp).reach
        limit = float(np.exp(reach / 2)) if self.line else reach
        return self.xp.clip(x if self.line else to_axis(self.formula.support, x), -limit, limit)

    def _heights(self, places: Array, guide: bool = True) -> Array:
        formula = self.formula

        def height(u: Array) -> Array:
            x, stretch = self.values(u, held_still(formula.support) if guide else None)
            return floored((formula.guide if guide else formula.log)(x) + stretch)

        return at_nodes(height, places)

    def _sum(self, nodes: Nodes) -> Scaled:
        return scaled_sum(self._heights(nodes.places, guide=False), nodes.weights)

    def _falls(self, origin: Array) -> Array:
        """How far the integrand has fallen at each distance of the grid: downward, then upward."""
        distances = np.exp(self.grid)
        steps = self.xp.asarray(np.concatenate([[0.0], -distances, distances]), float)
        heights = self._heights(origin[..., None] + steps)
        return (heights[..., :1] - heights[..., 1:]).reshape(*heights.shape[:2], 2, -1)

    def _distances(self, origin: Array, sign: Array, falls: Array) -> tuple[Array, Array]:
        """To a fall of 1, and to one that leaves nothing, counting the width that a tail gains."""
        xp, step, depth = self.xp, self.grid[1] - self.grid[0], 30.0 if self.finer else 24.0
        grid, shares = xp.asarray(self.grid, float), xp.asarray(np.append(_NEAR, _FAR), float)

        def last(logs: Array, holds: Array, least: Array) -> Array:
            return xp.maximum(xp.where(holds, logs, -xp.inf).max(axis=-1), least)

        near = xp.maximum(xp.where(falls > 1, grid, grid[-1]).min(axis=-1) - step, grid[0])
        far = last(grid, falls - xp.maximum(grid - near[..., None] - step, 0) <= depth, near)
        is_near = np.arange(len(shares)) < len(_NEAR)
        logs = xp.where(is_near, near[..., None], far[..., None]) + step * shares
        moves = xp.concatenate([0 * logs[..., :1], xp.exp(logs)], axis=-1)
        heights = self._heights(origin[..., None] + sign[..., None] * moves)
        falls = heights[..., :1] - heights[..., 1:]
        near = last(logs, is_near & (falls <= 1), near) + step * _NEAR[0]
        gained = xp.maximum(logs - near[..., None], 0)
        far = last(logs, ~is_near & (falls - gained <= depth), far) + step * _FAR[0]
        return xp.exp(near), xp.exp(far)

    def _descent(self, start: Array, sign: Array, falls: Array, limit: Array, order: int) -> Nodes:
        """From `start` in the direction `sign`, for a length of at most `limit`."""
        xp = self.xp
        near, far = self._distances(constant(start), sign, falls)
        near = near if self.line else xp.minimum(near, 1.0)  # the axis itself curves over about 1
        length = xp.where(limit < far, limit, far)
        growth = xp.log1p(xp.maximum(constant(length) / near, 1.0))[..., None]
        t, weights = (
            xp.asarray(x, float) for x in gauss_rule(order * 3 // 2 if self.finer else order)
        )
        stretched = xp.exp(growth * t * (t + 1) / 2)  # drawn towards the start, where the mass is
        unit = length[..., None] * (1 / xp.expm1(growth))
        places = start[..., None] + unit * (sign[..., None] * (stretched - 1))
        return Nodes(places, unit * (growth * stretched * weights * (t + 0.5)))

    def _mode(self, ends: Array) -> Array:
        """Close in on the highest point between `ends`: of those that nearly are, the first."""
        xp, slack, grid = self.xp, 0.1 * self.cumulative, self.xp.asarray(_GRID, float)
        warp, unwarp = (xp.sinh, xp.arcsinh) if self.line else (xp.asarray, xp.asarray)

        def zoom(old: _Zoom) -> _Zoom:
            heights = self._heights(warp(old.lower[..., None] + old.width[..., None] * grid))
            high = heights >= heights.max(axis=-1, keepdims=True) - slack
            best = xp.clip(xp.argmax(high, axis=-1), 1, len(_GRID) - 2)
            around = xp.take_along_axis(heights, best[..., None] + np.arange(-1, 2), axis=-1)
            step, wide = old.width * _GRID[1], old.spread > 1
            lower = xp.where(wide, old.lower + (best - 1) * step, old.lower)
            spread = xp.where(wide, xp.ptp(around, axis=-1), 0.0)
            return _Zoom(lower, xp.where(wide, 2 * step, old.width), spread, old.count + 1)

        # The shape that the loop will have, which is that of the heights.
        shape = self._heights(ends[..., :1])[..., 0] * 0
        first, last = (unwarp(ends[..., k]) + shape for k in range(2))
        start = _Zoom(first, last - first, shape + 2, xp.asarray(0))
        end = while_loop(lambda at: (at.spread > 1).any() & (at.count < _ZOOMS), zoom, start)
        return xp.clip(warp(end.lower + end.width / 2), ends[..., 0], ends[..., 1])
