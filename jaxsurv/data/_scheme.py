"""How units are observed, apart from when their events come.

Expected information and the parametric bootstrap both need to know what would have been
recorded had an event come at another time. A plan says that for one unit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsurv.data._table import distinct
from jaxsurv.numerics._arrays import Array

_GRID_REACH = 24  # inspections this many steps from a row's own count as exact, for information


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


class Cells(NamedTuple):
    """Intervals within which values cannot be told apart, as a signed and weighted sum."""

    lower: Array
    upper: Array
    cell: Array  # for each summand, the index of its interval
    window: Array  # and of the interval to which it is truncated
    weights: Array  # positive for a window itself, negative for a cell inside it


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
    entry, cutoff, first, last, anchor, step = (column[:, None] for column in columns)
    weights = np.bincount(group, weights)
    reach = _GRID_REACH if step.any() else 0
    grid = anchor + step * np.arange(-reach, reach + 1)
    starts = np.hstack([grid[:, :-1], np.tile(plans.bins[0], (len(grid), 1))])
    ends = np.hstack([grid[:, 1:], np.tile(plans.bins[1], (len(grid), 1))])
    lower = np.maximum(np.hstack([entry, entry, last, np.maximum(starts, first)]), entry)
    upper = np.minimum(np.hstack([cutoff, first, cutoff, np.minimum(ends, last)]), cutoff)

    plan, place = np.nonzero(lower < upper)
    (lower, upper), cell = distinct(lower[plan, place], upper[plan, place])
    (cell, window), summand = distinct(cell, cell[place == 0][plan])
    signed = np.bincount(summand, np.where(place == 0, 1, -1) * weights[plan])
    return Cells(lower, upper, cell, window, signed)


def thin(weights: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `most` evenly spread rows, with weights that stand for all of them."""
    if len(weights) <= most:
        return np.arange(len(weights)), weights
    total = np.cumsum(weights)
    picks = np.searchsorted(total, (np.arange(most) + 0.5) / most * total[-1])
    rows, counts = np.unique(picks, return_counts=True)
    return rows, counts * total[-1] / most
