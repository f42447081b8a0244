"""Simulated histories of recurrent events.

Each subject draws an effect. Its events are then a Poisson process with the fitted hazard, during
the periods for which it was at risk, and with the covariates that it had in each.
"""

from typing import NamedTuple

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._surv import Surv
from jaxsurv.data._table import check_right_censored
from jaxsurv.data._terms import Terms
from jaxsurv.distributions._broadcast import evaluate
from jaxsurv.distributions.quantities._quantities import quantile, tails
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.clusters._options import are_spells
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._programs import pad, padded_size
from jaxsurv.resampling._draws import Drawn, Draws, Resample
from jaxsurv.resampling._simulation import LEAST_LEVEL, REWEIGHT, log_odds_of_risk, simulable

_PILOT = 32  # replicates, from which the room for events is judged


class _Events(NamedTuple):
    times: np.ndarray
    rows: np.ndarray  # the period in which each falls


def has_histories(problem: Problem) -> bool:
    if not (problem.is_recurrent and problem.clusters):
        return False
    spells = are_spells(problem.rows.table, problem.clusters.codes, problem.weights)
    return spells and not problem.definition.discrete


def simulated_histories(problem: Problem, position: np.ndarray, seed: np.ndarray) -> Draws:
    _check(simulable(problem, with_effects=True))
    assert problem.clusters
    definition, table, codes = problem.definition, problem.rows.table, problem.clusters.codes
    starts, stops = np.maximum(table.entry, definition.support.lower), table.lower
    effects = problem.aggregator.quantiles(problem.likelihood, problem.inputs, position)
    params, late = problem.row_params(position), np.flatnonzero(np.isfinite(table.entry))

    @quiet
    def events(seed: np.ndarray, numbers: np.ndarray) -> list[_Events]:
        generators = [np.random.default_rng([*seed.tolist(), b]) for b in numbers.tolist()]
        levels = np.array([each.random(codes.max() + 1) for each in generators])
        drawn = effects(np.maximum(levels, LEAST_LEVEL))[:, codes]
        given, factors = problem.effect.applied(definition, params, drawn)
        given = {name: np.broadcast_to(x, drawn.shape) for name, x in given.items()}
        before, after = (-evaluate(tails, definition, x, given)[..., 1] for x in (starts, stops))
        means = factors * np.maximum(after - before, 0.0)
        counts = np.array([each.poisson(x) for each, x in zip(generators, means, strict=True)])
        totals = counts.sum(axis=1)
        shares = np.hstack([each.random(n) for each, n in zip(generators, totals, strict=True)])
        place = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), len(codes))
        odds = log_odds_of_risk(before[place] + (1 - shares) * (after - before)[place])
        times = evaluate(quantile, definition, odds, {k: x[place] for k, x in given.items()})
        times = np.clip(times, np.nextafter(starts, np.inf)[place[1]] + 1e-300, stops[place[1]])
        cuts = np.cumsum(totals)[:-1]
        return [*map(_Events, np.split(times, cuts), np.split(place[1], cuts))]

    # The room is the same whatever the seed, so that all runs share a program.
    pilot = [len(each.times) for each in events(np.zeros(1, int), np.arange(_PILOT))]
    room = padded_size(int(np.mean(pilot) + 6 * np.std(pilot)) + 4)

    def terms_of(history: _Events, size: int) -> tuple[np.ndarray, ...]:
        """An event ends one spell and starts the next, so it has a truncation term too."""
        times, rows = (pad(x, size, fill) for x, fill in zip(history, (stops[0], 0), strict=True))
        seen = pad(np.ones(len(history.times)), size, 0.0)
        weights = np.hstack([seen, np.ones(len(stops)), -np.ones(len(late)), -seen])
        owners = np.hstack([rows, np.arange(len(stops)), late, rows])
        return times, np.hstack([stops, starts[late], times]), weights, owners

    def prepare(numbers: np.ndarray) -> Drawn:
        distinct, places = np.unique(numbers, return_inverse=True)
        histories, size = events(seed, distinct), room
        while size < max(len(each.times) for each in histories):
            size *= 2
        by_part = zip(*(terms_of(each, size) for each in histories), strict=True)
        exact, right, weights, owners = (np.array(part)[places] for part in by_part)
        return Drawn(weights, Terms(exact, right, exact[:, :0], exact[:, :0]), owners)

    def data(number: int) -> Resample:
        [(times, rows)] = events(seed, np.array([number]))
        ends, rows = np.append(times, stops), np.append(rows, np.arange(len(stops)))
        order = np.lexsort([ends, rows])
        ends, rows = ends[order], rows[order]
        entry = np.where(np.diff(rows, prepend=-1) > 0, starts[rows], np.roll(ends, 1))
        y = Surv(ends, order < len(times), entry=entry)
        return Resample(y, problem.rows.source[rows], codes[rows])

    return Draws(prepare, 2 * room + len(stops) + len(late), data, designs=problem.designs)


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
