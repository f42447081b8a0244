"""Tables of a quantile function. They are made on the host, and read there or in a program.

They take log-odds, and give NaN where they would not be accurate.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from jaxsurv.numerics._arrays import Array, looked_up, namespace, pytree, quiet
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._guide import GuideTable
from jaxsurv.numerics._programs import pad, padded_size
from jaxsurv.quadrature._axis import from_axis, log_stretch, to_axis

REACH = 23.0  # in log-odds, which is past the least and the greatest uniform that is drawn
_CELLS, _PARTS, _MOST_ROUGH = 184, 8, 256  # at first; into which a rough one is cut; at a time
_TOLERANCE = 1e-9  # in log-odds
_NEGLIGIBLE = 1e-9  # the probability of a cell that may stay rough
_NODES = chebyshev.chebpts2(7)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, 6))
# From the first six Chebyshev coefficients to those of the powers. The seventh is the error.
_TO_POWERS = np.array([pad(chebyshev.cheb2poly(row), 6, 0.0) for row in np.eye(6)])


@pytree
class QuantileTable:
    """In each cell of log-odds, the quantile's place on the axis is a quintic."""

    support: Array  # its two ends
    powers: Array  # by power and cell. The first and last cells are the tails beyond reach
    # Unless the cells are all as wide:
    edges: GuideTable | None = None
    spans: Array = None  # the middle of each, and one over its half-width

    @classmethod
    @quiet
    def of(cls, quantile: Callable[[np.ndarray], np.ndarray], support: Domain) -> "QuantileTable":
        half = REACH / _CELLS
        middles, settled = np.linspace(half - REACH, REACH - half, _CELLS), []
        while len(middles):
            powers = _quintics(quantile, support, middles, half)
            chances = 2 * half / (2 + 2 * np.cosh(middles))
            rough = np.isnan(powers[0]) & (chances > _NEGLIGIBLE)
            rough &= np.argsort(np.argsort(-chances * rough)) < _MOST_ROUGH
            settled.append(np.vstack([middles, np.full(len(middles), 1 / half), powers])[:, ~rough])
            half /= _PARTS
            middles = (middles[rough, None] + half * np.arange(1 - _PARTS, _PARTS, 2)).ravel()
        cells, ends = np.hstack(settled), np.array([support.lower, support.upper])
        cells = cells[:, np.argsort(cells[0])]
        edges = np.append(cells[0] - 1 / cells[1], REACH)
        room = padded_size(len(edges) + 1) - len(edges)
        cells = np.pad(cells, [(0, 0), (1, room)], constant_values=np.nan)
        if len(settled) == 1:
            return cls(ends, cells[2:])
        return cls(ends, cells[2:], GuideTable.of(edges), cells[:2])

    @quiet
    def quantile(self, log_odds: Array, support: Domain | None = None) -> Array:
        """Give the `support` if it is known while compiling, which spares the tests of its ends."""
        xp, log_odds = namespace(log_odds), namespace(log_odds).clip(log_odds, -99.0, 99.0)
        if self.edges is None:
            place = (log_odds + REACH) * (_CELLS / 2 / REACH) + 1
            cell = xp.where(place > 0, xp.minimum(place, _CELLS + 1), 0).astype(np.int32)
            t = 2 * (place - cell) - 1
        else:
            cell = self.edges.count(log_odds)
            t = (log_odds - looked_up(self.spans[0], cell)) * looked_up(self.spans[1], cell)
        u = looked_up(self.powers[-1], cell)
        for powers in self.powers[-2::-1]:
            u = u * t + looked_up(powers, cell)
        return from_axis(support or Domain(*self.support), u)


def _quintics(
    quantile: Callable[[np.ndarray], np.ndarray], support: Domain, middles: np.ndarray, half: float
) -> np.ndarray:
    nodes, places = np.unique(middles[:, None] + half * _NODES, return_inverse=True)
    x = quantile(nodes)[places.reshape(len(middles), -1)]
    u = to_axis(support, x)
    series = (u - u[:, :1]) @ _TO_SERIES.T
    # Near an end of the support, x itself is too coarse to give its place to full accuracy.
    rounding = np.nan_to_num(4 * np.spacing(abs(x)) / np.exp(log_stretch(support, u)), posinf=0)
    slope = (u[:, -1] - u[:, 0]) / (2 * half)
    smooth = abs(series[:, -1]) <= _TOLERANCE * slope + np.minimum(rounding.max(axis=1), 1.0)
    powers = series[:, :-1] @ _TO_POWERS
    powers[:, 0] += u[:, 0]
    return np.where(smooth, powers.T, np.nan)


@pytree
class CountTable:
    """The log-odds of a stretch of counts, for one distribution or for each of several."""

    first: Array
    edges: Array  # by distribution: of the count before the first, and then of 2 ** k - 1 more
    owners: Array  # the distribution of each point along the last axis

    def quantile(self, log_odds: Array, support: Domain | None = None) -> Array:
        xp, width = namespace(log_odds), self.edges.shape[1]
        start = (self.owners * width).astype(np.int32)
        flat, below = self.edges.ravel(), start + xp.zeros(log_odds.shape, np.int32)
        for step in width >> np.arange(1, width.bit_length(), dtype=np.int32):
            below = xp.where(looked_up(flat, below + step) < log_odds, below + step, below)
        inside = (looked_up(flat, start) < log_odds) & (below - start < width - 1)
        return xp.where(inside, looked_up(self.first, self.owners) + (below - start), xp.nan)
