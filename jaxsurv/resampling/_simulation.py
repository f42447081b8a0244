"""Replicates drawn from a fitted family, and observed as the data were."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._scheme import observe
from jaxsurv.data._surv import Surv
from jaxsurv.data._table import distinct
from jaxsurv.data._terms import Terms, pack, padded_sizes, padding_resolved
from jaxsurv.distributions._broadcast import evaluate
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions.quantities._quantities import quantile, tails
from jaxsurv.distributions.quantities._sampling import tabulated_quantile
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.clusters._members import MEMBERS
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._programs import pad, padded_size
from jaxsurv.resampling._draws import Drawn, Draws
from jaxsurv.resampling._engine import Resources

REWEIGHT = 'Use kind="case" or kind="bayesian".'
LEAST_LEVEL = 2.0**-54
_PILOT = 2**12  # units, from which the room for each kind of term is judged
_BLOCK, KEPT = 2**15, 2**20  # units that are drawn together, and that are remembered


class Simulator(NamedTuple):
    rows: np.ndarray  # for each unit, its row of the problem
    intervals: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # by replicate and unit
    pilot: Callable[[], tuple[np.ndarray, np.ndarray]]  # a few replicates, the same for every seed


def simulator(
    problem: Problem, position: np.ndarray, seed: np.ndarray, resources: Resources | None = None
) -> Simulator:
    """Each unit keeps its truncation and covariates, and gets a new time, censored by its plan."""
    problem = simulable(problem, with_effects=True)
    if resources:  # refuse too many units before any is listed
        resources.sizes(problem.working_bytes(int(problem.total_weight)))
    table, definition, params = problem.rows.table, problem.definition, problem.row_params(position)
    rows = np.repeat(np.arange(len(table.weights)), table.weights.astype(int))
    params = {k: params[k][rows] if np.ndim(params[k]) else params[k] for k in definition.domains}
    entry, cutoff, support = table.entry[rows], table.cutoff[rows], definition.support
    # Rounding must not put a time on or past an end, where its likelihood would be zero.
    least = np.nextafter(np.maximum(entry, support.lower), np.inf) + 1e-300
    most = np.minimum(cutoff, support.upper)
    most = np.where(np.isinf(most), most, np.nextafter(most, -np.inf))
    if definition.discrete:
        least, most = np.maximum(entry, support.lower) + 1, np.minimum(cutoff, support.upper - 1)
    seen = np.abs(np.append(table.lower, table.upper))
    latest = np.maximum(seen[np.isfinite(seen)].max(initial=1.0), entry)
    times = _event_times(problem, position, params, rows)
    complete = table.exact.all() and problem.rows.design is None

    def draw(seed: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        levels = _uniforms(seed, numbers, (1 if complete else 4, len(rows))).swapaxes(0, 1)
        time = np.clip(times(np.maximum(levels[0], LEAST_LEVEL), seed, numbers), least, most)
        if complete and np.isfinite(time).all():
            return time, time
        lower, upper = (
            (time, time) if complete else observe(problem.rows.scheme.draw(rows, levels[1:]), time)
        )
        lower = np.where(lower == np.inf, latest, lower)  # cured, and never lost to follow-up
        lower, upper = np.floor([lower, upper]) if definition.discrete else (lower, upper)
        open_ = lower < upper
        lower = np.where(open_ & (lower <= support.lower), -np.inf, lower)
        return lower, np.where(open_ & (upper >= support.upper), np.inf, upper)

    return _simulator(rows, draw, seed)


def _event_times(
    problem: Problem, position: np.ndarray, params: Params, rows: np.ndarray
) -> Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
    """From a uniform for each replicate and unit. Clusters also need the seed and the numbers."""
    definition, limits = problem.definition, np.array(problem.rows.table[2:4])[:, rows]

    def bounds_under(params: Params) -> np.ndarray | None:
        if not problem.rows.table.truncated.any():
            return None
        leading = max(map(np.ndim, params.values())) > 1
        at_ends = evaluate(tails, definition, limits[:, None] if leading else limits, params)
        at_ends[1, ..., limits[1] == np.inf, :] = 0.0, -np.inf  # that takes in the mass at infinity
        return at_ends

    bounds, times = bounds_under(params), _quantiles(definition, params)
    if problem.clusters is None:
        return lambda levels, *_: times(_log_odds(levels, bounds))
    effects = problem.aggregator.quantiles(problem.likelihood, problem.inputs, position)
    labels, clusters = problem.clusters.labels, problem.clusters.codes[rows]

    def in_clusters(levels: np.ndarray, seed: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        shared = _uniforms(np.append(seed, 1), numbers, labels.shape)
        drawn = effects(np.maximum(shared, LEAST_LEVEL))[:, clusters]
        given, frailties = problem.effect.applied(definition, params, drawn)
        if not problem.effect.is_frailty:
            return evaluate(quantile, definition, _log_odds(levels, bounds_under(given)), given)
        at_entry = 0.0 if bounds is None else -bounds[0, :, 1]
        with np.errstate(all="ignore"):
            return times(log_odds_of_risk(at_entry - np.log1p(-levels) / frailties))

    return in_clusters


def log_odds_of_risk(risk: np.ndarray) -> np.ndarray:
    """Of an event by the time at which the cumulative hazard is `risk`."""
    return risk + np.log(-np.expm1(-risk))


def resampler(problem: Problem, seed: np.ndarray) -> Simulator:
    """Units drawn with replacement, for an estimator that is no weighted sum over rows."""
    table = simulable(problem, 'Use kind="bayesian".').rows.table
    rows = np.repeat(np.arange(len(table.weights)), table.weights.astype(int))

    def draw(seed: np.ndarray, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        picks = rows[(_uniforms(seed, numbers, rows.shape) * len(rows)).astype(int)]
        return table.lower[picks], table.upper[picks]

    return _simulator(rows, draw, seed)


def _simulator(rows: np.ndarray, draw: Callable, seed: np.ndarray) -> Simulator:
    pilot = functools.partial(draw, np.zeros(1, int), np.arange(1 + _PILOT // len(rows)))
    return Simulator(rows, _remembered(functools.partial(draw, seed), len(rows)), pilot)


def _remembered(draw: Callable, units: int) -> Callable:
    """Cache the draws, since each statistic after a refit asks for the same replicates again."""
    size = max(_BLOCK // units, 1)

    @functools.lru_cache(maxsize=KEPT // (size * units) + 2)
    def block(index: int) -> tuple[np.ndarray, np.ndarray]:
        return draw(index * size + np.arange(size))

    def intervals(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        indices, places = np.divmod(numbers, size)
        lower, upper = np.empty((2, len(numbers), units))
        for index in np.unique(indices).tolist():
            inside = indices == index
            lower[inside], upper[inside] = (ends[places[inside]] for ends in block(index))
        return lower, upper

    return intervals


def replicate_problem(problem: Problem, source: Simulator, number: int) -> Problem:
    """`problem`, with one replicate for its data."""
    (lower,), (upper,) = source.intervals(np.array([number]))
    units, ones = problem.subset(source.rows), np.ones(len(source.rows))
    table = units.rows.table._replace(lower=lower, upper=upper, weights=ones)
    return dataclasses.replace(
        units, rows=dataclasses.replace(units.rows, table=table), weights=ones
    )


def simulated(problem: Problem, source: Simulator) -> Draws:
    """Simulated rows as the terms of `problem`, which may be another on the same rows."""
    problem, rows = simulable(problem, with_effects=True), source.rows
    designs = problem.designs or None
    if problem.effect:  # each member is simulated as a row of its own
        designs = {**problem.designs, MEMBERS: np.ones((len(problem.weights), 1))}
    entry, cutoff, truncated = (
        x[rows] for x in (*problem.rows.table[2:4], problem.rows.table.truncated)
    )
    limits, group = [entry[truncated], cutoff[truncated]], np.arange(truncated.sum())
    if designs is None:
        limits, group = distinct(*limits)
    signed = np.append(np.ones(len(rows)), -np.bincount(group, minlength=len(limits[0])))

    def with_truncation(ends: tuple[np.ndarray, np.ndarray]) -> list[np.ndarray]:
        return [
            np.hstack([x, np.tile(end, (len(x), 1))]) for x, end in zip(ends, limits, strict=True)
        ]

    # The room for each kind is the same whatever the seed, so that all runs share a program.
    lower, upper = with_truncation(source.pilot())
    kinds = lower == upper, (lower < upper) & (upper == np.inf), (lower < upper) & (upper < np.inf)
    means = [kind.sum(axis=1).mean() for kind in kinds]
    room = padded_sizes(
        [min(int(m + 6 * math.sqrt(m + 1) + 4), len(signed)) * bool(m) for m in means]
    )

    def roomy(counts: list[int]) -> list[int]:
        return [
            size if n <= size else padded_size(len(signed))
            for size, n in zip(room, counts, strict=True)
        ]

    def prepare(numbers: np.ndarray) -> Drawn:
        lower, upper = source.intervals(numbers)
        all_exact = not any(room[1:]) and np.array_equal(lower, upper)
        if all_exact and designs is None:  # so there is nothing to sort
            weights, none = np.tile(pad(signed, room[0], 0.0), (len(numbers), 1)), lower[:, :0]
            return Drawn(weights, Terms(pad(lower.T, room[0]).T, none, none, none))
        lower, upper = with_truncation((lower, upper))
        terms, slots = pack(lower, upper, roomy)
        weights = np.zeros((len(numbers), terms.size))
        np.put_along_axis(weights, slots, signed, axis=1)
        if designs is None:
            return Drawn(weights, terms)
        owners = np.full(weights.shape, -1)
        np.put_along_axis(owners, slots, np.append(rows, rows[truncated]), axis=1)
        return Drawn(weights, terms, padding_resolved(terms, owners))

    def data(number: int) -> Surv:
        (lower,), (upper,) = source.intervals(np.array([number]))
        if problem.rows.source is None:
            return Surv.interval(lower, upper, entry=entry, cutoff=cutoff)
        if len(rows) > len(problem.rows.source):
            raise DataError(
                "A row of weight 2 is simulated as two units, so this replicate no longer matches "
                "the data frame. Repeat such rows in the frame, and fit without weights."
            )
        y = problem.rows.y
        columns = np.array([y.lower, y.upper, np.zeros(len(y))])
        columns[:, problem.rows.source] = lower, upper, np.ones(len(rows))
        return Surv.interval(*columns[:2], entry=y.entry, cutoff=y.cutoff, weights=columns[2])

    return Draws(prepare, len(signed), data, designs=designs)


def _uniforms(seed: np.ndarray, numbers: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each replicate owns a stretch of one stream, so consecutive ones are drawn in one call."""
    stream = np.random.PCG64DXSM(seed.tolist()).advance(int(numbers[0]) * math.prod(shape))
    return np.random.Generator(stream).random((len(numbers), *shape))


def simulable(problem: Problem, other: str = REWEIGHT, with_effects: bool = False) -> Problem:
    """Refuse a problem that cannot be simulated. `other` is the advice that the error gives."""
    if not problem.has_distribution:
        raise ValueError(f"A model does not say how to simulate its rows. {other}")
    if problem.weighting.sampled:
        raise ValueError(f"Sampling weights do not say how to simulate the sampling. {other}")
    if problem.weighting.is_pseudo:
        raise ValueError(f"Simulated rows are independent, but these are in clusters. {other}")
    problem.check_no_background("Simulation from the fit", other)
    if not with_effects:
        problem.check_no_effect("Simulation from the fit", other)
    if np.any(problem.weights % 1):
        raise DataError(f"Each unit is simulated, so the weights must be whole numbers. {other}")
    return problem


def _quantiles(definition: Definition, params: Params) -> Callable[[np.ndarray], np.ndarray]:
    """From log-odds to times, with the units along the last axis."""
    if definition.discrete or not any(map(np.ndim, params.values())):
        return tabulated_quantile(definition, params)
    return lambda log_odds: evaluate(quantile, definition, log_odds, params)


def _log_odds(level: np.ndarray, bounds: np.ndarray | None) -> np.ndarray:
    """The log-odds at a share `level` of the probability within each truncation interval."""
    passed, left = np.log(level), np.log1p(-level)
    if bounds is None:
        return passed - left
    entry, cutoff = bounds
    below, above = (np.logaddexp(left + entry[..., i], passed + cutoff[..., i]) for i in (0, 1))
    return below - above
