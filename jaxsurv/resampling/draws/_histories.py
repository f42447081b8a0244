"""Simulated histories of recurrent events.

Each subject draws an effect. Its events are then a Poisson process with the fitted hazard, during
the periods for which it was at risk, and with the covariates that it had in each.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._surv import Surv
from jaxsurv.data._table import check_right_censored
from jaxsurv.data._terms import Terms
from jaxsurv.distributions.quantities._sampling import Inverted, log_odds_of_risk
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.clusters._options import are_spells
from jaxsurv.numerics._arrays import Array, namespace, pytree, quiet, static
from jaxsurv.numerics._programs import padded_size
from jaxsurv.numerics._random import Streams
from jaxsurv.resampling.draws._simulation import simulable
from jaxsurv.resampling.draws._source import REWEIGHT, Drawn, Draws, Resample
from jaxsurv.resampling.draws._times import Clusters, inverted, obstacle_to

_PILOT = 32  # replicates, from which the room for events is judged


class _Events(NamedTuple):
    times: Array
    rows: Array  # the period in which each falls
    weights: Array  # 1, or 0 for padding. NaN if there was too little room


@pytree
class _Histories:
    """A unit Poisson process runs along the cumulative hazards of the periods, laid end to end."""

    seed: Array
    family: Inverted
    clusters: Clusters
    starts: Array
    stops: Array
    late: Array  # the periods that have an entry time
    designs: Any
    room: int = static()

    @quiet
    def events(self, number: Array) -> _Events:
        xp, count = namespace(number), self.clusters.count
        [levels] = Streams(self.seed, number).uniform(1, count + self.room)
        family, factors = self.clusters.applied(self.family, levels)
        before, after = (-family.tails(x)[1] for x in (self.starts, self.stops))
        means = factors * xp.maximum(after - before, 0.0)
        ends, arrivals = xp.cumsum(means), xp.cumsum(-xp.log(levels[count:]))
        if xp is np and arrivals[-1] < ends[-1] < np.inf:
            return replace(self, room=2 * self.room).events(number)
        seen = arrivals < ends[-1]
        rows = xp.searchsorted(ends, xp.where(seen, arrivals, ends[-1] / 2))
        left = xp.where(seen, (ends[rows] - arrivals) / means[rows], 0.5)
        params = {k: x[rows] if np.ndim(x) else x for k, x in family.params.items()}
        odds = log_odds_of_risk(after[rows] - left * (after - before)[rows])
        times = replace(family, params=params).quantile(odds)
        times = xp.clip(times, xp.nextafter(self.starts, np.inf)[rows] + 1e-300, self.stops[rows])
        return _Events(times, rows, xp.where(arrivals[-1] >= ends[-1], seen, np.nan))

    def draw(self, number: Array) -> Drawn:
        """An event ends one spell and starts the next, so it has a truncation term too."""
        xp, (times, rows, seen), late = namespace(number), self.events(number), self.late
        weights = xp.hstack([seen, xp.ones(len(self.stops)), -xp.ones(len(late)), -seen])
        owners = xp.hstack([rows, xp.arange(len(self.stops)), late, rows])
        right = xp.hstack([self.stops, self.starts[late], times])
        terms = Terms(times, right, times[:0], times[:0])
        return Drawn(weights, terms.with_designs(owners, self.designs))


def has_histories(problem: Problem) -> bool:
    if not (problem.is_recurrent and problem.clusters):
        return False
    spells = are_spells(problem.rows.table, problem.clusters.codes, problem.weights)
    return spells and not problem.definition.discrete


def simulated_histories(problem: Problem, position: np.ndarray, seed: np.ndarray) -> Draws:
    _check(simulable(problem, with_effects=True))
    table, periods = problem.rows.table, np.arange(len(problem.weights))
    family, clusters = inverted(problem, position, periods), Clusters.of(problem, position, periods)
    assert clusters
    starts, stops = np.maximum(table.entry, problem.definition.support.lower), table.lower
    late, room = np.flatnonzero(np.isfinite(table.entry)), padded_size(2 * len(stops))
    pilot = _Histories(0 * seed, family, clusters, starts, stops, late, dict(problem.designs), room)
    # The room is the same whatever the seed, so that all runs share a program.
    counts = [pilot.events(b).weights.sum() for b in np.arange(_PILOT)]
    room = padded_size(int(np.mean(counts) + 6 * np.std(counts)) + 4)
    histories = replace(pilot, seed=seed, room=room)

    def data(number: int) -> Resample:
        times, rows, weights = histories.events(np.uint32(number))
        times, rows = times[weights > 0], rows[weights > 0]
        ends, rows = np.append(times, stops), np.append(rows, periods)
        order = np.lexsort([ends, rows])
        ends, rows = ends[order], rows[order]
        entry = np.where(np.diff(rows, prepend=-1) > 0, starts[rows], np.roll(ends, 1))
        y = Surv(ends, order < len(times), entry=entry)
        return Resample(y, problem.rows.source[rows], clusters.codes[rows])

    size = 2 * room + len(stops) + len(late)
    return Draws(histories, size, data, censors=True, obstacle=obstacle_to(family, clusters))


def _check(problem: Problem) -> None:
    rows, table = problem.rows, problem.rows.table
    used = np.isin(np.arange(rows.length), rows.source)
    check_right_censored("Simulating recurrent events", rows.y, used, REWEIGHT)
    assert problem.clusters
    ends = np.full(len(problem.clusters.labels), -np.inf)
    np.maximum.at(ends, problem.clusters.codes, table.lower)
    if not np.any(table.exact & (table.lower < ends[problem.clusters.codes])):
        raise DataError(
            "No history goes on after an event, so the data do not say for how long a subject "
            f"would have been followed without it. {REWEIGHT}"
        )
