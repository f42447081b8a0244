"""The infinitesimal jackknife of a sum over event times: each unit's influence on it.

A row's influence at time t is a jump at its exit, less what the steps took from all who were at
risk while it was. A unit is a row or a cluster of rows. Between the entries and exits of its rows,
its influence is linear in the total of the steps. So sums of products over the units are running
totals, and no table of units by times is needed.
"""

from typing import NamedTuple

import numpy as np

from jaxsurv.nonparametric._risk import FollowUp


class Influence(NamedTuple):
    jumps: np.ndarray  # for each row
    steps: np.ndarray  # for each event time


class Jackknife(NamedTuple):
    """The rows, by how many event times have passed when each enters and when it leaves."""

    entry: np.ndarray
    exit: np.ndarray
    units: np.ndarray  # the code of each row's unit
    weights: np.ndarray  # of each row's influence in its unit's
    size: int  # the number of codes, of which some may have no row left

    @classmethod
    def of(
        cls, rows: FollowUp, times: np.ndarray, units: np.ndarray, weights: np.ndarray, size: int
    ) -> "Jackknife":
        entry, exit_ = (np.searchsorted(times, x, side="right") for x in (rows.entry, rows.exit))
        return cls(entry, exit_, units, weights, size)

    def at_exit(self, values: np.ndarray) -> np.ndarray:
        """For each row, the value at the last event time that it saw."""
        return np.append(0.0, values)[self.exit]

    def of_sum(self, influence: Influence, coefficients: np.ndarray) -> Influence:
        """The influence on the levels after each event time, summed with these coefficients."""
        later = np.cumsum(coefficients[::-1])[::-1]
        return Influence(influence.jumps * self.at_exit(later), influence.steps * later)

    def final(self, influence: Influence) -> np.ndarray:
        """Each unit's influence once all its rows have left."""
        taken = np.append(0.0, np.cumsum(influence.steps))
        of_rows = influence.jumps - (taken[self.exit] - taken[self.entry])
        return np.bincount(self.units, self.weights * of_rows, self.size)

    def squared_jumps(self, influence: Influence) -> np.ndarray:
        """After 0, 1, 2, ... event times, about the variance if nothing cancelled in any unit."""
        squares = (self.weights * influence.jumps) ** 2
        return np.cumsum(np.bincount(self.exit, squares, len(influence.steps) + 1))

    def covariances(self, *influences: Influence) -> np.ndarray:
        """For each two influences, their products summed over the units, after each event time."""
        count = len(influences[0].steps) + 1
        stretches = _Stretches.of(self, count)
        at_risk = stretches.accumulate(self.weights, -self.weights)
        taken = [np.append(0.0, np.cumsum(each.steps)) for each in influences]
        # On a stretch, a unit's influence is its intercept less its number at risk times `taken`.
        intercepts = [
            stretches.accumulate(
                self.weights * total[self.entry], self.weights * (each.jumps - total[self.exit])
            )
            for each, total in zip(influences, taken, strict=True)
        ]
        squares = stretches.total(at_risk**2)
        crossed = [stretches.total(at_risk * intercept) for intercept in intercepts]
        products = np.empty((len(influences), len(influences), count))
        for a, b in zip(*np.triu_indices(len(influences)), strict=True):
            products[a, b] = products[b, a] = (
                stretches.total(intercepts[a] * intercepts[b])
                - taken[b] * crossed[a]
                - taken[a] * (crossed[b] - taken[b] * squares)
            )
        return products[..., 1:]


class _Stretches(NamedTuple):
    """Each unit's runs of event times in which none of its rows enters or leaves."""

    order: np.ndarray  # sorts all entries and exits by unit and time
    first: np.ndarray  # in that order, where each stretch's unit begins
    last: np.ndarray  # and the change that opens the stretch
    start: np.ndarray
    end: np.ndarray
    size: int  # one more than the number of event times

    @classmethod
    def of(cls, rows: Jackknife, size: int) -> "_Stretches":
        keys = np.concatenate([rows.units * size + rows.entry, rows.units * size + rows.exit])
        order = np.argsort(keys, kind="stable")
        units, start = np.divmod(keys[order], size)
        end = np.append(np.where(units[1:] == units[:-1], start[1:], size), size)
        last = np.flatnonzero(start < end)
        return cls(order, np.searchsorted(units, units[last]), last, start[last], end[last], size)

    def accumulate(self, at_entry: np.ndarray, at_exit: np.ndarray) -> np.ndarray:
        """For each stretch, the sum of its unit's changes so far."""
        changes = np.concatenate([at_entry, at_exit])[self.order]
        totals = (np.append(0.0, np.cumsum(part)) for part in _split(changes))
        coarse, fine = (total[self.last + 1] - total[self.first] for total in totals)
        return coarse + fine

    def total(self, values: np.ndarray) -> np.ndarray:
        """After 0, 1, 2, ... event times, the sum over the stretches that hold that time."""

        def running(part: np.ndarray) -> np.ndarray:
            opened, closed = (np.bincount(at, part, self.size + 1) for at in (self.start, self.end))
            return np.cumsum(opened - closed)[:-1]

        coarse, fine = map(running, _split(values))
        return coarse + fine


def _split(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A part whose sums are exact, and the small rest.

    In a plain running total, the rounding of a large risk set would swamp a later small one.
    """
    large = 4 * np.abs(values).sum()
    coarse = (values + large) - large
    return coarse, values - coarse
