"""Times that differ only by rounding, as durations made by subtraction do, are one time."""

from typing import NamedTuple

import numpy as np

from jaxsurv.data._surv import Surv
from jaxsurv.data._table import Table

_TOLERANCE = 2.0**-26  # relative to the mean time, as in aeqSurv of R's survival
_REAL, _NOISE = 1e-6, 1e-12  # relative gaps that are never, and always, taken for rounding


class Ties(NamedTuple):
    """Sorted runs of times. Each run stands for its first."""

    first: np.ndarray
    last: np.ndarray

    def merge(self, times: np.ndarray) -> np.ndarray:
        wide = self.first < self.last
        first, last = (np.append(ends[wide], np.inf) for ends in self)
        run = first[np.searchsorted(last, times)]
        return np.minimum(run, times)

    def match(self, times: np.ndarray) -> np.ndarray:
        """Also take a typed 2.3 for the data's 2.3000000000000043.

        Only a short decimal is moved, so that t - 1e-9 still asks about the moment before t.
        """
        asked = self.merge(times).ravel()
        known = np.concatenate([[np.nan], self.first, [np.nan]])
        after = np.searchsorted(self.first, asked) + 1
        for near in (known[after], known[after - 1]):
            close = (near != asked) & (np.abs(near - asked) <= 1e-9 * np.abs(near))
            typed = [at for at in np.flatnonzero(close) if float(f"{asked[at]:.8g}") == asked[at]]
            asked[typed] = near[typed]
        return asked.reshape(times.shape)


def merge_ties(y: Surv) -> tuple[Table, Ties]:
    """The rows with all their times merged together: both ends, entries and cutoffs."""
    columns = y.lower, y.upper, y.entry, y.cutoff
    ties = _runs(np.unique(np.concatenate([c[np.isfinite(c) & (y.weights > 0)] for c in columns])))
    lower, upper, entry, cutoff = map(ties.merge, columns)
    # An interval that has closed up, by itself or against its window, is an exact time.
    end = np.minimum(upper, cutoff)
    closed = np.maximum(lower, entry) == end
    lower, upper = np.where(closed, end, lower), np.where(closed, end, upper)
    return Table(lower, upper, entry, cutoff, y.weights), ties


def _runs(values: np.ndarray) -> Ties:
    """R's rule, held back where it would merge times that plainly differ.

    Those are data in a tiny unit, data far from their origin, and the small values of data that
    span many powers of ten or hold a huge number in place of infinity.
    """
    if len(values) < 2:
        return Ties(values, values)
    sizes = np.abs(values)
    with np.errstate(over="ignore"):
        spread = np.abs(values - np.median(values)).mean()
        reach = min(_TOLERANCE * sizes.mean(), _REAL * spread)
        tied = np.diff(values) <= np.clip(reach, _NOISE * sizes[1:], _REAL * sizes[1:])
    # Zero has no size to measure by. What rounding leaves of it stands far below all other times.
    zero = sizes <= _NOISE * np.median(sizes)
    if not sizes.all() and sizes[zero].max() <= _REAL * sizes[~zero].min():
        tied |= zero[:-1] & zero[1:]
    return Ties(values[np.append(True, ~tied)], values[np.append(~tied, True)])
