"""Nonparametric estimates from the data, in the forms that pictures need."""

import functools
import math
from collections.abc import Iterable

import numpy as np

from jaxsurv.data._surv import Surv, as_weighted
from jaxsurv.nonparametric._curve import SurvivalCurve
from jaxsurv.nonparametric._product_limit import kaplan_meier
from jaxsurv.nonparametric._risk import are_lifetimes
from jaxsurv.nonparametric._turnbull import turnbull

_MOST_POINTS = 1000


class Empirical:
    """A nonparametric estimate, conditional on the interval in `truncation`."""

    unit, discrete, first = "time", False, -math.inf
    shifted = False  # whether a fit's times begin later than 0

    def __init__(self, source: Surv | SurvivalCurve) -> None:
        self.source, self.truncation = source, (-math.inf, math.inf)
        if isinstance(source, Surv):
            first = source.entry.min()
            untruncated = first <= 0 and are_lifetimes(source)
            self.truncation = (-math.inf if untruncated else first, source.cutoff.max())

    @functools.cached_property
    def curve(self) -> SurvivalCurve:
        y = self.source
        if isinstance(y, SurvivalCurve):
            return y
        simple = np.isinf(y.cutoff) & ((y.lower == y.upper) | np.isinf(y.upper))
        return kaplan_meier(y) if simple.all() else turnbull(as_weighted(y))

    @functools.cached_property
    def starts(self) -> np.ndarray:
        """How early each step may lie."""
        return self.curve.starts

    @functools.cached_property
    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """Survival before and after each step."""
        after = self.curve.sf(self.curve.times).value
        return np.append(1.0, after)[:-1], after

    @functools.cached_property
    def span(self) -> tuple[float, float]:
        """The range that the data cover, from 0 if they are lifetimes."""
        times = np.concatenate([self.curve.starts, self.curve.times, self.curve.censored_times])
        times = times[np.isfinite(times)]
        first, last = (times.min(), times.max()) if times.size else (0.0, 1.0)
        if self.shifted and first < last:
            return first, last
        if first < 0:
            first -= 0.04 * (last - first)
        elif first < 2 * (last - first) or first == last:
            first = 0.0
        first = self.truncation[0] if math.isfinite(self.truncation[0]) else first
        return first, last if last > first else first + 1

    @functools.cached_property
    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """The survival curve as a line. It slopes where the data do not place a step."""
        x = np.column_stack([self.curve.starts, self.curve.times]).ravel()
        levels = np.column_stack(self.steps).ravel()
        x, levels = np.append(self.span[0], x), np.append(1.0, levels)
        x, levels = x[np.isfinite(x)], levels[np.isfinite(x)]
        if np.isneginf(self.curve.starts[:1]).any():  # the first step has no known start
            x, levels = x[1:], levels[1:]
        return np.append(x, self.span[1]), np.append(levels, levels[-1])

    @functools.cached_property
    def log_span(self) -> tuple[float, float] | None:
        """The range for a log axis, if on a plain one most events would huddle at zero."""
        times, shares = self.points()
        if len(times) < 3 or times[0] <= 0 or self.span[0] > 0:
            return None
        middle = times[np.searchsorted(shares, shares[-1] / 2)]
        return (times[0] / 2, self.span[1]) if 25 * middle < self.span[1] else None

    def points(self) -> tuple[np.ndarray, np.ndarray]:
        """Times and shares failed: half way up an exact step, and at the end of any other."""
        before, after = self.steps
        shares = 1 - np.where(self.starts == self.curve.times, (before + after) / 2, after)
        kept = np.flatnonzero(np.isfinite(self.curve.times) & (shares > 0) & (shares < 1))
        if len(kept) > _MOST_POINTS:  # thin the middle more than the tails
            places = (1 - np.cos(np.linspace(0, np.pi, _MOST_POINTS))) / 2
            kept = kept[np.unique(np.round(places * (len(kept) - 1)).astype(int))]
        return self.curve.times[kept], shares[kept]

    def bins(self, log: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Edges across the span, and survival at each."""
        x, levels = self.outline
        starts, times = self.curve.starts, self.curve.times
        count = int(np.clip(2 * len(times) ** (1 / 3) + 1, 3, 40))
        edges = np.linspace(x[0], x[-1], count + 1)
        if log and self.log_span:
            edges = np.append(x[0], np.geomspace(*self.log_span, count + 1)[1:])
        if np.all(starts < times) and len(times) <= 30:  # grouped data have bins of their own
            edges = np.unique(x)
        return edges, np.append(levels[0], np.interp(edges[1:], x, levels))

    @property
    def condition(self) -> str:
        """For an axis label."""
        lower, upper = self.truncation
        if math.isfinite(upper):
            return f", given {f'{lower:g} < ' * math.isfinite(lower)}{self.unit} ≤ {upper:g}"
        return f", given {self.unit} > {lower:g}" * math.isfinite(lower)


def grid(spans: Iterable[tuple[float, float]]) -> np.ndarray:
    """Times across all spans, closer together at the start, where curvature is greatest."""
    ends = np.array(list(spans))
    return ends.min() + np.ptp(ends) * np.linspace(0.01, 1, 128) ** 1.5
