"""What counts need that times do not: a place on the integers, and residuals without lumps."""

import functools
import math

import numpy as np

from jaxsurv.data._surv import Surv
from jaxsurv.data._table import Table
from jaxsurv.plot._empirical import Empirical

MOST_BARS = 60  # of one count each
_MOST_STEPS = 256
_MOST_DRAWS = 5000


class EmpiricalCounts(Empirical):
    """A nonparametric estimate for counts, none of which can be below `first`."""

    unit, discrete = "count", True

    def __init__(self, rows: Table, first: float) -> None:
        # Without a negative row, which needs no weight, entry=0 is taken to truncate nothing.
        lower, upper, entry, cutoff, weights = map(np.append, rows, (-1, -1, -np.inf, np.inf, 0))
        super().__init__(Surv.interval(lower, upper, entry=entry, cutoff=cutoff, weights=weights))
        self.truncation = rows.entry.min(), rows.cutoff.max()
        self.first = max(first, self.truncation[0] + 1)

    @functools.cached_property
    def starts(self) -> np.ndarray:
        """The first count that each step may be at."""
        return np.minimum(self.curve.starts + 1, self.curve.times)

    @functools.cached_property
    def span(self) -> tuple[float, float]:
        """The first and last counts to show."""
        starts = self.starts[np.isfinite(self.curve.times)]  # nothing places an open last step
        counts = np.concatenate([starts, self.curve.times, self.curve.censored_times])
        counts = np.maximum(counts[np.isfinite(counts)], self.first)
        first, last = (counts.min(), counts.max()) if counts.size else (self.first, self.first)
        near = first - self.first <= max((last - first) / 2, 5)
        first = self.first if near else first - 1
        return first, max(last, first + 1)

    @functools.cached_property
    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        x = np.append(self.span[0] - 1, np.column_stack([self.starts, self.curve.times]))
        levels = np.append(1.0, np.column_stack(self.steps))
        x, levels = x[x <= self.span[1]], levels[x <= self.span[1]]
        return np.append(x, self.span[1] + 0.5), np.append(levels, levels[-1])

    @functools.cached_property
    def log_span(self) -> tuple[float, float] | None:
        """A heap of zeros does not call for a log axis, but a long tail does."""
        counts, shares = (column[self._points[0] > 0] for column in self._points)
        if len(counts) < 3 or not 0 <= self.span[0] <= 1 or self.span[1] < MOST_BARS:
            return None
        middle = counts[np.searchsorted(shares, (shares[0] + shares[-1]) / 2)]
        return self.span if 25 * middle < self.span[1] else None

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """With each count spread over k ± 1/2, an interval that ends at k ends at k + 1/2."""
        counts, shares = self._points
        return counts + np.isin(
            counts, self.curve.times[self.starts < self.curve.times]
        ) / 2, shares

    def bins(self, log: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Edges half way between counts, and survival at each. An interval's counts share it."""
        first, last = self.span
        x = np.append(first - 1, np.column_stack([self.starts - 1, self.curve.times]))
        levels = np.append(1.0, np.column_stack(self.steps))
        ends = np.arange(first - 1, min(last, first + MOST_BARS) + 1)
        if last - first >= MOST_BARS:
            bars = int(np.clip(2 * len(self.curve.times) ** (1 / 3) + 8, 10, 40))
            width = math.ceil((last - first) / bars)
            ends = np.append(np.arange(first - 1, last, width), last)
            if log and self.log_span:
                ends = np.append(first - 1, np.round(np.geomspace(first + 1, last + 1, bars)) - 1)
            # The first count may hold a heap, as under zero inflation.
            ends = np.union1d(ends, [first] if first == self.first else [])
        return ends + 0.5, np.interp(ends, x[np.isfinite(x)], levels[np.isfinite(x)])

    @property
    def _points(self) -> tuple[np.ndarray, np.ndarray]:
        return super().points()


def whole_numbers(first: float, last: float, log: bool = False) -> np.ndarray:
    """All from `first` to `last`, or some if they are many. The first three are always there."""
    if last - first < _MOST_STEPS:
        return np.arange(first, last + 1)
    offsets = (np.geomspace if log else np.linspace)(2, last - first, _MOST_STEPS)
    return first + np.union1d([0, 1], np.round(offsets))


def randomised(risks: Table, exact: np.ndarray) -> Surv:
    """Cumulative hazards since entry. Each unit of an exact count is drawn from its interval.

    They are standard exponential if the family is right. The seed is fixed.
    """
    start = np.maximum(risks.entry, 0.0)
    lower, upper, cutoff = np.maximum([risks.lower, risks.upper, risks.cutoff] - start, 0.0)
    units = np.ceil(risks.weights * min(1.0, _MOST_DRAWS / risks.weights.sum()))
    units = np.where(exact, units, risks.weights > 0).astype(int)
    rows = np.repeat(np.arange(len(units)), units)
    lower, upper, cutoff, exact = lower[rows], upper[rows], cutoff[rows], exact[rows]
    ranks = np.arange(len(rows)) - (np.cumsum(units) - units)[rows]
    levels = (ranks + np.random.default_rng(0).random(len(rows))) / units[rows]
    drawn = lower - np.log1p(levels * np.expm1(lower - upper))
    lower, upper = np.where(exact, drawn, [lower, upper])
    return Surv.interval(lower, upper, cutoff=cutoff, weights=risks.weights[rows] / units[rows])
