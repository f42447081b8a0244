"""How units are observed, apart from when their events come.

Expected information and the parametric bootstrap both need to know what would have been
recorded had an event come at another time. A plan gives that for one unit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsurv.data._table import Table, distinct, weight_from
from jaxsurv.numerics._arrays import Array

_GRID_REACH = 24  # inspections this many steps from a row's own count as exact, for information
_MOST_PLANS = 2**14
_IRRATIONAL = np.array([0.6180339887, 0.4142135624, 0.7320508076])


class Plans(NamedTuple):
    entry: np.ndarray
    cutoff: np.ndarray
    first: np.ndarray  # an event before this is left-censored
    last: np.ndarray  # an event after this is right-censored
    anchor: np.ndarray  # between them, inspections come at anchor + k * step
    step: np.ndarray  # zero where events are seen exactly
    bins: np.ndarray  # groups common to all units: their lower ends above their upper ends


class Scheme(NamedTuple):
    """A distribution of plans for each row of a table."""

    draw: Callable[[np.ndarray, np.ndarray], Plans]  # from rows, and three uniforms for each
    typical: Callable[[], tuple[Plans, np.ndarray]]  # weighted plans that stand for it all
    # The same for each of some rows. The weights have a row for each, which sums to 1.
    of_rows: Callable[[np.ndarray], tuple[Plans, np.ndarray]]


class Cells(NamedTuple):
    """Intervals within which values cannot be told apart, as a signed and weighted sum.

    The ends and the weights may have a row for each distribution.
    """

    lower: Array
    upper: Array
    cell: Array  # for each summand, the index of its interval
    truncation: Array  # and of the interval to which it is truncated
    weights: Array  # positive for a truncation interval, negative for a cell inside it


class UnitKinds(NamedTuple):
    """Kinds of unit, along the last axis but one. Those of a kind differ only in their plans."""

    rows: np.ndarray  # a row that has their covariates
    counts: np.ndarray
    truncation: np.ndarray  # the two ends of their truncation interval
    # Cells that are open on the right, and the others. Each has three layers: the lower ends, the
    # upper ends, and the share of the units that would report that cell. Padding has no share.
    right: np.ndarray
    bounded: np.ndarray

    def take(self, kinds: np.ndarray) -> "UnitKinds":
        return UnitKinds(*(x[kinds] for x in self[:3]), *(x[:, kinds] for x in self[3:]))

    def cells(self) -> Cells:
        whole = np.array([*self.truncation.T, -np.ones(len(self.counts))])[..., None]
        *ends, shares = np.concatenate([whole, self.right, self.bounded], axis=-1)
        lower, upper = np.where(shares == 0, whole[:2], ends)
        each = np.arange(shares.shape[1])
        return Cells(lower, upper, each, 0 * each, -shares * self.counts[:, None])


def observe(plans: Plans, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval that each plan records for an event at `time`."""
    lower = upper = time
    if plans.step.any():
        inspected = (plans.step > 0) & np.isfinite(time)
        count = np.ceil(np.where(inspected, time - plans.anchor, 0) / (plans.step + ~inspected))
        lower = np.where(inspected, plans.anchor + (count - 1) * plans.step, time)
        upper = np.where(inspected, lower + plans.step, time)
    if plans.bins.size:
        starts, ends = plans.bins
        index = np.minimum(np.searchsorted(ends, time), len(ends) - 1)
        grouped = (starts[index] < time) & (time <= ends[index])
        lower = np.where(grouped, starts[index], lower)
        upper = np.where(grouped, ends[index], upper)
    early, late = time <= plans.first, time > plans.last
    lower = np.where(late, plans.last, np.where(early, -np.inf, np.maximum(lower, plans.first)))
    upper = np.where(late, np.inf, np.where(early, plans.first, np.minimum(upper, plans.last)))
    return np.maximum(lower, plans.entry), np.minimum(upper, plans.cutoff)


def cells_of(plans: Plans, weights: np.ndarray) -> Cells:
    columns, group = distinct(*plans[:-1])
    weights, (lower, upper) = np.bincount(group, weights), _intervals(columns, plans.bins)
    plan, place = np.nonzero(lower < upper)
    (lower, upper), cell = distinct(lower[plan, place], upper[plan, place])
    (cell, truncation), summand = distinct(cell, cell[place == 0][plan])
    signed = np.bincount(summand, np.where(place == 0, 1, -1) * weights[plan])
    return Cells(lower, upper, cell, truncation, signed)


def kinds_of(plans: Plans, weights: np.ndarray, rows: np.ndarray) -> UnitKinds:
    """Plans are merged where they have the same entry in `rows`, and the same truncation."""
    (rows, *columns), group = distinct(rows, *plans[:-1])
    weights, (lower, upper) = np.bincount(group, weights), _intervals(columns, plans.bins)
    (rows, *truncation), unit = distinct(rows, lower[:, 0], upper[:, 0])
    counts, lower, upper = np.bincount(unit, weights), lower[:, 1:], upper[:, 1:]

    def padded(kind: np.ndarray) -> np.ndarray:
        plan, place = np.nonzero(kind & (lower < upper))
        (owner, *ends), cell = distinct(unit[plan], lower[plan, place], upper[plan, place])
        rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
        layers = np.zeros((3, len(counts), rank.max(initial=-1) + 1))
        layers[:, owner, rank] = *ends, np.bincount(cell, weights[plan]) / counts[owner]
        return layers

    return UnitKinds(
        rows, counts, np.array(truncation).T, padded(upper == np.inf), padded(upper < np.inf)
    )


def _intervals(columns: list[np.ndarray], bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each plan its truncation interval, and then its cells, of which some are empty."""
    entry, cutoff, first, last, anchor, step = (column[:, None] for column in columns)
    reach = _GRID_REACH if step.any() else 0
    grid = anchor + step * np.arange(-reach, reach + 1)
    starts = np.hstack([grid[:, :-1], np.tile(bins[0], (len(grid), 1))])
    ends = np.hstack([grid[:, 1:], np.tile(bins[1], (len(grid), 1))])
    lower = np.maximum(np.hstack([entry, entry, last, np.maximum(starts, first)]), entry)
    return lower, np.minimum(np.hstack([cutoff, first, cutoff, np.minimum(ends, last)]), cutoff)


def thin(weights: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `most` evenly spread rows, with weights that stand for all of them."""
    if len(weights) <= most:
        return np.arange(len(weights)), weights
    total = np.cumsum(weights)
    picks = np.searchsorted(total, (np.arange(most) + 0.5) / most * total[-1])
    rows, counts = np.unique(picks, return_counts=True)
    return rows, counts * total[-1] / most


def seen_scheme(table: Table) -> Scheme:
    """Read the scheme off the data, where no design is stated.

    A censored row keeps its own limit. Any other row draws one from the Kaplan-Meier estimate of
    the censoring times, given that it lies beyond what the row showed (the conditional bootstrap
    of Davison and Hinkley). Left censoring is the mirror image.
    """
    mirrored = Table(-table.upper, -table.lower, -table.cutoff, -table.entry, table.weights)
    last, first = _limit(table, table.right), _limit(mirrored, table.left)
    bins = _common_bins(table)
    located = table.exact | table.interval
    widths = np.zeros(len(located))
    if not bins.size:
        widths[table.interval] = table.upper[table.interval] - table.lower[table.interval]
    seen_end = np.where(table.left, table.upper, table.lower)
    donors = np.flatnonzero(located)

    def draw(rows: np.ndarray, levels: np.ndarray) -> Plans:
        shape = levels[0].shape
        entry, cutoff, end = (np.broadcast_to(x[rows], shape) for x in (*table[2:4], seen_end))
        step = np.zeros(shape)
        if not donors.size:  # current status: one inspection, and no way to see more
            return Plans(entry, cutoff, end, end, step, step, bins)
        if widths.any():  # a row's inspections go on at its own spacing, or at another's
            shares = np.cumsum(table.weights[donors])
            lent = widths[donors[np.searchsorted(shares[:-1], levels[2] * shares[-1])]]
            step = np.where(located[rows], widths[rows], lent * np.isfinite(end))
        anchor = np.where(step > 0, end, 0.0)
        earliest, latest = -first(rows, levels[1]), last(rows, levels[0])
        return Plans(entry, cutoff, earliest, latest, anchor, step, bins)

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

    return Scheme(draw, typical, of_rows)


def _limit(table: Table, censored: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """The quantile function of each row's right-censoring time."""
    if not censored.any():
        return lambda _, level: np.full(level.shape, np.inf)
    lower, upper, entry, _, weights = table
    exit_ = np.where(censored, lower, upper)
    at_risk = exit_ > entry  # one that left as it entered never was
    followed, weights = censored & at_risk, weights * at_risk
    times, group = np.unique(exit_[followed], return_inverse=True)
    leaving = np.bincount(group, weights[followed], len(times))
    after = np.nextafter(times, np.inf)
    staying = weight_from(exit_, weights, after) - weight_from(entry, weights, times)
    hazard = np.minimum(leaving / (leaving + np.maximum(staying, 0)), 1 - 1e-15)
    cumulative = np.append(0.0, np.cumsum(-np.log1p(-hazard)))
    survived = cumulative[np.searchsorted(times, exit_)]
    times = np.append(times, np.inf)

    def quantile(rows: np.ndarray, level: np.ndarray) -> np.ndarray:
        index = np.searchsorted(cumulative[1:], survived[rows] - np.log1p(-level), side="right")
        return np.where(censored[rows], exit_[rows], times[index])

    return quantile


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
