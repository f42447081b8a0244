"""The scheme of observation that the data show, where no design is stated.

A censored row keeps its own limit. Any other row draws one from the Kaplan-Meier estimate of the
censoring times, given that it lies beyond what the row showed (the conditional bootstrap of
Davison and Hinkley). Left censoring is the mirror image.
"""

from collections.abc import Callable

import numpy as np

from jaxsurv.data._scheme import Outcomes, Plans, Scheme, thin
from jaxsurv.data._table import Table, distinct
from jaxsurv.numerics._arrays import Array, looked_up, namespace, pytree, quiet
from jaxsurv.numerics._guide import GuideTable
from jaxsurv.numerics._precision import precision
from jaxsurv.numerics._programs import pad, padded_size

_IRRATIONAL = np.array([0.6180339887, 0.4142135624, 0.7320508076])  # their multiples spread evenly
_MOST_PLANS = 2**14


@pytree
class _Limit:
    """The distribution of each unit's censoring time, on one side."""

    times: Array  # the last is infinite
    hazards: GuideTable  # cumulative, at those times
    survived: Array  # the hazard that each unit is known to have outlasted
    known: Array  # the place of its own time, or -1 if it was not censored

    def place(self, level: Array) -> Array:
        xp = namespace(level)
        drawn = self.hazards.count(self.survived - xp.log(1 - level))
        return xp.where(self.known < 0, drawn, self.known)


@pytree
class _Inspections:
    """A row's inspections go on at its own spacing. A censored row borrows another's."""

    anchor: Array
    step: Array  # NaN where it is borrowed
    shares: GuideTable  # cumulative, of the rows that lend
    widths: Array

    def drawn(self, level: Array) -> tuple[Array, Array]:
        xp, lent = namespace(level), looked_up(self.widths, self.shares.count(level))
        step = xp.where(xp.isnan(self.step), lent, self.step)
        return xp.where(step > 0, self.anchor, 0.0), step


@pytree
class _Seen:
    """See `Observer`. A part that the data do not show is None."""

    entry: Array
    cutoff: Array
    bins: Array
    last: _Limit | None = None
    first: _Limit | None = None
    inspections: _Inspections | None = None
    status: Array = None  # the time of the only inspection, in data on current status

    @property
    def draws(self) -> int:
        return 3 if self.inspections else 2 if self.first else 1 if self.last else 0

    @property
    def limits(self) -> Array | None:
        return self.last and self.last.times

    def plans(self, levels: Array) -> tuple[Plans, Array]:
        if self.status is not None:
            only = self.status
            return Plans(self.entry, self.cutoff, only, only, 0.0, 0.0, self.bins), None
        place = self.last and self.last.place(levels[0])
        last = looked_up(self.last.times, place) if self.last else np.inf
        first = -looked_up(self.first.times, self.first.place(levels[1])) if self.first else -np.inf
        anchor, step = self.inspections.drawn(levels[2]) if self.inspections else (0.0, 0.0)
        return Plans(self.entry, self.cutoff, first, last, anchor, step, self.bins), place


def seen_scheme(table: Table) -> Scheme:
    last, first = _limit(table, table.right), _limit(_mirrored(table), table.left)
    bins, located = _common_bins(table), table.exact | table.interval
    widths = np.zeros(len(located))
    if not bins.size:
        widths[table.interval] = table.upper[table.interval] - table.lower[table.interval]
    seen_end = np.where(table.left, table.upper, table.lower)

    def inspections(rows: np.ndarray) -> _Inspections | None:
        if not widths.any():
            return None
        shares, end = np.cumsum(table.weights[located]), seen_end[rows]
        step = np.where(located[rows], widths[rows], np.where(np.isfinite(end), np.nan, 0.0))
        lent = pad(widths[located], padded_size(len(shares)))
        return _Inspections(end, step, GuideTable.of(shares[:-1] / shares[-1]), lent)

    def observer(rows: np.ndarray) -> _Seen:
        common = table.entry[rows], table.cutoff[rows], bins
        if not located.any():
            return _Seen(*common, status=seen_end[rows])
        return _Seen(*common, last(rows), first(rows), inspections(rows))

    def draw(rows: np.ndarray, levels: np.ndarray) -> Plans:
        return observer(rows).plans(levels)[0].in_full()

    def typical() -> tuple[Plans, np.ndarray]:
        most = _MOST_PLANS // 16 if widths.any() or bins.shape[1] > 64 else _MOST_PLANS
        rows, weights = thin(table.weights, most)
        copies = most // len(rows)
        count = np.arange(len(rows) * copies)
        levels = (count + 0.5) * _IRRATIONAL[:, None] % 1
        return draw(np.repeat(rows, copies), levels), np.repeat(weights / copies, copies)

    def of_rows(rows: np.ndarray) -> tuple[Plans, np.ndarray]:
        copies = int(np.clip(_MOST_PLANS // len(located), 8, 16 if widths.any() else 128))
        levels = (np.arange(copies) + 0.5) * np.append(1 / copies, _IRRATIONAL[:2])[:, None] % 1
        plans = draw(np.repeat(rows, copies), np.tile(levels, len(rows)))
        return plans, np.full((len(rows), copies), 1 / copies)

    censored = not table.exact.all()
    bounded = np.any(table.left | table.interval) or np.isfinite(table.cutoff).any()
    outcomes = Outcomes(
        bool(table.exact.any()), censored, censored and bool(bounded or not located.any())
    )
    return Scheme(observer, outcomes, typical, of_rows)


def one_plan_each(table: Table) -> Plans:
    """In a program: a plan for each row, drawn at levels that spread evenly over the rows.

    Every row is inspected at its own spacing, and none borrows another's.
    """
    xp, levels = namespace(*table), (np.arange(len(table.lower)) + 0.5) * _IRRATIONAL[:2, None] % 1

    def limit(table: Table, level: np.ndarray) -> Array:
        exits = xp.where(table.right, table.lower, table.upper)
        times, hazards, places = _censoring_hazards(exits, table.entry, table.right, table.weights)
        drawn = xp.searchsorted(hazards, hazards[places] - np.log1p(-level), side="right")
        return xp.where(table.right, exits, xp.append(times, np.inf)[drawn])

    first, last = -limit(_mirrored(table), levels[1]), limit(table, levels[0])
    anchor, end = (xp.where(table.interval, x, 0.0) for x in table[:2])
    return Plans(table.entry, table.cutoff, first, last, anchor, end - anchor, np.empty((2, 0)))


def _mirrored(table: Table) -> Table:
    return Table(-table.upper, -table.lower, -table.cutoff, -table.entry, table.weights)


@quiet
def _censoring_hazards(
    exits: Array, entry: Array, censored: Array, weights: Array
) -> tuple[Array, ...]:
    """The exits in order, with the cumulative hazard of censoring at each; and each row's place.

    At a tie the events come first, and so were not at risk of that censoring.
    """
    xp = namespace(exits, weights)
    weights = weights * (exits > entry)  # one that left as it entered was never at risk
    order, by_entry = xp.lexsort((censored, exits)), xp.argsort(entry)
    times, leaving = exits[order], (weights * censored)[order]

    def from_each(weights: Array) -> Array:
        return xp.append(xp.cumsum(weights[::-1])[::-1], 0.0)

    unseen = from_each(weights[by_entry])[xp.searchsorted(entry[by_entry], times)]
    staying = xp.maximum(from_each(weights[order])[1:] - unseen, 4 * precision(xp).eps * leaving)
    hazards = xp.where(leaving > 0, xp.log1p(leaving / staying), 0.0)
    return times, xp.cumsum(hazards), xp.argsort(order)


def _limit(table: Table, censored: np.ndarray) -> Callable[[np.ndarray], _Limit | None]:
    if not censored.any():
        return lambda _: None
    exits = np.where(censored, table.lower, table.upper)
    ordered, cumulative, places = _censoring_hazards(exits, table.entry, censored, table.weights)
    times = np.unique(exits[censored])
    hazards = GuideTable.of(cumulative[np.searchsorted(ordered, times, side="right") - 1])
    known = np.where(censored, np.searchsorted(times, exits), -1).astype(np.int32)
    times = pad(times, padded_size(len(times) + 1), np.inf)
    return lambda rows: _Limit(times, hazards, cumulative[places[rows]], known[rows])


def _common_bins(table: Table) -> np.ndarray:
    """The groups of grouped data: intervals that overlap neither each other nor an exact value."""
    (starts, ends), _ = distinct(table.lower[table.interval], table.upper[table.interval])

    def inside(x: np.ndarray) -> np.ndarray:
        index = np.minimum(np.searchsorted(ends, x), len(ends) - 1)
        return (starts[index] < x) & (x < ends[index])

    if not starts.size or np.any(starts[1:] < ends[:-1]) or inside(table.lower[table.exact]).any():
        return np.empty((2, 0))
    if table.exact.any():
        return np.stack([starts, ends])
    others = np.append(table.lower[table.right], table.upper[table.left])
    edges = np.unique(np.concatenate([[-np.inf, np.inf], starts, ends, others[~inside(others)]]))
    return np.stack([edges[:-1], edges[1:]])
