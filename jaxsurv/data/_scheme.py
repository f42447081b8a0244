"""How units are observed, apart from when their events come.

Expected information and the parametric bootstrap both need to know what would have been
recorded had an event come at another time. A plan gives that for one unit.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from jaxsurv.data._table import distinct
from jaxsurv.numerics._arrays import Array, namespace, possibly, quiet

_GRID_REACH = 24  # inspections this many steps from a row's own count as exact, for information


class Plans(NamedTuple):
    """For each unit. An observer may give one number for all."""

    entry: Array
    cutoff: Array
    first: Array  # an event before this is left-censored
    last: Array  # an event after this is right-censored
    anchor: Array  # between them, inspections come at anchor + k * step
    step: Array  # zero where events are seen exactly
    bins: Array  # groups common to all units: their lower ends above their upper ends

    def in_full(self) -> "Plans":
        return Plans(*np.broadcast_arrays(*self[:-1]), self.bins)  # type: ignore[call-arg]


class Observer(Protocol):
    """Draws the plans of some units. It is a tree of arrays, so a program can take it."""

    @property
    def draws(self) -> int:
        """How many uniforms a unit needs."""

    @property
    def limits(self) -> Array | None:
        """The times at which a unit can be right-censored, if they can be listed."""

    def plans(self, levels: Array) -> tuple[Plans, Array]:
        """From a row of levels for each draw. Also the place of each `last` among the limits."""


class Outcomes(NamedTuple):
    """What a scheme can record of an event."""

    exact: bool
    censored: bool
    bounded: bool  # censored, and known to come by some time


class Scheme(NamedTuple):
    """A distribution of plans for each row of a table."""

    observer: Callable[[np.ndarray], Observer]  # of units that have these rows
    outcomes: Outcomes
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


@quiet
def observe(plans: Plans, time: Array) -> tuple[Array, Array]:
    """The interval that each plan records for an event at `time`."""
    xp, lower, upper = namespace(time), time, time
    if possibly(plans.step > 0):
        inspected = (plans.step > 0) & xp.isfinite(time)
        count = xp.ceil((time - plans.anchor) / plans.step)
        lower = xp.where(inspected, plans.anchor + (count - 1) * plans.step, time)
        upper = xp.where(inspected, lower + plans.step, time)
    if plans.bins.size:
        starts, ends = plans.bins
        index = xp.minimum(xp.searchsorted(ends, time), len(ends) - 1)
        grouped = (starts[index] < time) & (time <= ends[index])
        lower = xp.where(grouped, starts[index], lower)
        upper = xp.where(grouped, ends[index], upper)
    early, late = time <= plans.first, time > plans.last
    lower = xp.where(late, plans.last, xp.where(early, -np.inf, xp.maximum(lower, plans.first)))
    upper = xp.where(late, np.inf, xp.where(early, plans.first, xp.minimum(upper, plans.last)))
    return xp.maximum(lower, plans.entry), xp.minimum(upper, plans.cutoff)


def cells_of(plans: Plans, weights: np.ndarray) -> Cells:
    columns, group = distinct(*plans[:-1])
    weights = np.bincount(group, weights)
    lower, upper = _intervals(columns, plans.bins, bool(plans.step.any()))
    plan, place = np.nonzero(lower < upper)
    (lower, upper), cell = distinct(lower[plan, place], upper[plan, place])
    (cell, truncation), summand = distinct(cell, cell[place == 0][plan])
    signed = np.bincount(summand, np.where(place == 0, 1, -1) * weights[plan])
    return Cells(lower, upper, cell, truncation, signed)


def kinds_of(plans: Plans, weights: np.ndarray, rows: np.ndarray) -> UnitKinds:
    """Plans are merged where they have the same entry in `rows`, and the same truncation."""
    (rows, *columns), group = distinct(rows, *plans[:-1])
    weights = np.bincount(group, weights)
    lower, upper = _intervals(columns, plans.bins, bool(plans.step.any()))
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


def cells_of_each(plans: Plans, weights: Array, inspected: bool) -> Cells:
    """The same as `cells_of`, in a program, which cannot merge the plans or drop empty cells."""
    xp, (lower, upper) = namespace(weights), _intervals(list(plans[:-1]), plans.bins, inspected)
    empty, each = ~(lower < upper), np.arange(lower.size).reshape(lower.shape)
    signed = xp.where(each == each[:, :1], 1.0, -1.0) * weights[:, None] * ~empty
    lower, upper = (xp.where(empty, end[:, :1], end) for end in (lower, upper))
    return Cells(*(x.ravel() for x in (lower, upper, each, each[:, :1] + 0 * each, signed)))


def _intervals(columns: list[Array], bins: Array, inspected: bool) -> tuple[Array, Array]:
    """For each plan its truncation interval, and then its cells, of which some are empty."""
    xp = namespace(*columns)
    entry, cutoff, first, last, anchor, step = (column[:, None] for column in columns)
    grid = anchor + step * np.arange(-_GRID_REACH * inspected, _GRID_REACH * inspected + 1)
    starts = xp.hstack([grid[:, :-1], xp.tile(bins[0], (len(grid), 1))])
    ends = xp.hstack([grid[:, 1:], xp.tile(bins[1], (len(grid), 1))])
    lower = xp.maximum(xp.hstack([entry, entry, last, xp.maximum(starts, first)]), entry)
    return lower, xp.minimum(xp.hstack([cutoff, first, cutoff, xp.minimum(ends, last)]), cutoff)


def thin(weights: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `most` evenly spread rows, with weights that stand for all of them."""
    if len(weights) <= most:
        return np.arange(len(weights)), weights
    total = np.cumsum(weights)
    picks = np.searchsorted(total, (np.arange(most) + 0.5) / most * total[-1])
    rows, counts = np.unique(picks, return_counts=True)
    return rows, counts * total[-1] / most
