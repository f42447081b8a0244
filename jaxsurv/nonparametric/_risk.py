"""Who is under observation when, once tied times are merged."""

from typing import NamedTuple

import numpy as np

from jaxsurv.data._surv import Surv
from jaxsurv.data._table import Table, reject_unless_right_censored, weight_from

_TOLERANCE = 2.0**-26  # relative to the mean time, as in aeqSurv of R's survival
_REAL, _NOISE = 1e-6, 1e-12  # relative gaps that are never, and always, taken for rounding


class Ties(NamedTuple):
    """Sorted runs of times that differ only by rounding. Each run stands for its first."""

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
    """Merge both ends, entries and cutoffs together. Durations made by subtraction need this."""
    columns = y.lower, y.upper, y.entry, y.cutoff
    ties = _runs(np.unique(np.concatenate([c[np.isfinite(c) & (y.weights > 0)] for c in columns])))
    lower, upper, entry, cutoff = map(ties.merge, columns)
    # An interval that has closed up, by itself or against its truncation, is an exact time.
    end = np.minimum(upper, cutoff)
    closed = np.maximum(lower, entry) == end
    lower, upper = np.where(closed, end, lower), np.where(closed, end, upper)
    return Table(lower, upper, entry, cutoff, y.weights), ties


class FollowUp(NamedTuple):
    """Each row is known to be at risk on (entry, exit]."""

    entry: np.ndarray
    exit: np.ndarray
    event: np.ndarray
    weights: np.ndarray

    def take(self, rows: np.ndarray) -> "FollowUp":
        return FollowUp(*(column[rows] for column in self))

    def event_times(self) -> np.ndarray:
        return np.unique(self.exit[self.event & (self.weights > 0)])

    def events(self, times: np.ndarray) -> np.ndarray:
        """The number at each of `times`, which are sorted and hold all event times."""
        seen = self.take(self.event & (self.weights > 0))
        return np.bincount(np.searchsorted(times, seen.exit), seen.weights, len(times))

    def at_risk(self, times: np.ndarray) -> np.ndarray:
        yet_to_enter = weight_from(self.entry, self.weights, times)
        return weight_from(self.exit, self.weights, times) - yet_to_enter

    def survivors(self, times: np.ndarray) -> np.ndarray:
        """The number at risk less the events; exactly 0 where none is left, despite rounding."""
        last = np.where(self.event, np.nextafter(self.exit, -np.inf), self.exit)
        rest = self._replace(exit=last)
        anyone = rest._replace(weights=np.sign(self.weights)).at_risk(times) > 0
        return np.where(anyone, rest.at_risk(times), 0.0)


def follow_up(y: Table) -> FollowUp:
    exact = y.lower == y.upper
    # An entry at 0 truncates no lifetime.
    entry = np.where(are_lifetimes(y) & (y.entry <= 0), -np.inf, y.entry)
    # An event at its own entry shows that all who entered then could have been seen to have one.
    # Were that row alone let in early, the risk set would be chosen by the outcome.
    inclusive = np.isin(entry, entry[exact & (entry == y.upper) & (y.weights > 0)])
    entry = np.where(inclusive, np.nextafter(entry, -np.inf), entry)
    return FollowUp(entry, np.maximum(y.lower, entry), exact, y.weights)


def right_censored(given: Surv, method: str, instead: str) -> tuple[FollowUp, Ties]:
    """The follow-up of data that `method` can take."""
    y, ties = merge_ties(given)
    fix = f"{method} takes exact and right-censored times, with late entry. {instead}"
    reject_unless_right_censored(y, y.weights > 0, fix)
    return follow_up(y), ties


def are_lifetimes(y: Surv | Table) -> bool:
    """Whether no row speaks of a negative value."""
    return bool(np.all((y.upper >= 0) & ((y.lower >= 0) | np.isinf(y.lower))))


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
