"""Replicates drawn from a fitted family, and observed as the data were."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxsurv._errors import DataError
from jaxsurv.data._scheme import observe
from jaxsurv.data._surv import Surv
from jaxsurv.data._table import distinct
from jaxsurv.data._terms import Terms, pack, padding_resolved, tight_sizes
from jaxsurv.distributions._broadcast import evaluate
from jaxsurv.distributions._quantities import quantile, tails
from jaxsurv.distributions._sampling import tabulated_quantile
from jaxsurv.distributions._structure import widest_support
from jaxsurv.fitting._curves import over_laws
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood._regression_problem import RegressionProblem, with_designs
from jaxsurv.likelihood._sample_problem import SampleProblem
from jaxsurv.numerics._programs import pad
from jaxsurv.resampling._draws import Draws

_BLOCK, KEPT = 2**15, 2**20  # units that are drawn together, and that are remembered


class Simulator(NamedTuple):
    rows: np.ndarray  # for each unit, its row of the problem
    intervals: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # by replicate and unit


def simulator(problem: Problem, position: np.ndarray, key: Array) -> Simulator:
    """Each unit keeps its window and covariates, gets a new time, and is censored by its plan."""
    problem = simulable(problem)
    table, definition, params = problem.table, problem.definition, problem.row_params(position)
    rows = np.repeat(np.arange(len(table.weights)), table.weights.astype(int))
    params = {name: values[rows] if np.ndim(values) else values for name, values in params.items()}
    entry, cutoff, support = table.entry[rows], table.cutoff[rows], widest_support(definition)
    bounds = None
    if table.truncated.any():
        bounds = evaluate(tails, definition, np.stack([entry, cutoff]), params)
        bounds[1, cutoff == np.inf] = 0.0, -np.inf  # an open window takes in the mass at infinity
    # Rounding must not put a time on or past an end, where its likelihood would be zero.
    least = np.nextafter(np.maximum(entry, support.lower), np.inf) + 1e-300
    most = np.minimum(cutoff, support.upper)
    most = np.where(np.isinf(most), most, np.nextafter(most, -np.inf))
    seen = np.abs(np.append(table.lower, table.upper))
    latest = np.maximum(seen[np.isfinite(seen)].max(initial=1.0), entry)
    times, complete = _quantiles(definition, params), table.exact.all() and problem.design is None
    seed = np.random.SeedSequence(np.asarray(jax.random.key_data(key)).tolist())

    def draw(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        levels = _uniforms(seed, numbers, (1 if complete else 4, len(rows))).swapaxes(0, 1)
        time = np.clip(times(_log_odds(np.maximum(levels[0], 2.0**-54), bounds)), least, most)
        if complete and np.isfinite(time).all():
            return time, time
        lower, upper = (
            (time, time) if complete else observe(problem.scheme.draw(rows, levels[1:]), time)
        )
        lower = np.where(lower == np.inf, latest, lower)  # cured, and never lost to follow-up
        open_ = lower < upper
        lower = np.where(open_ & (lower <= support.lower), -np.inf, lower)
        return lower, np.where(open_ & (upper >= support.upper), np.inf, upper)

    return Simulator(rows, _remembered(draw, len(rows)))


def _remembered(draw: Callable, units: int) -> Callable:
    """Each stage of a refit, and each statistic after it, asks for the same replicates again."""
    size = max(_BLOCK // units, 1)

    @functools.lru_cache(maxsize=KEPT // (size * units) + 2)
    def block(index: int) -> tuple[np.ndarray, np.ndarray]:
        return draw(index * size + np.arange(size))

    def intervals(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        indices, places = np.divmod(numbers, size)
        lower, upper = np.empty((2, len(numbers), units))
        for index in np.unique(indices).tolist():
            own = indices == index
            lower[own], upper[own] = (ends[places[own]] for ends in block(index))
        return lower, upper

    return intervals


def replicate_problem(problem: SampleProblem, source: Simulator, number: int) -> SampleProblem:
    """`problem`, with one replicate for its data."""
    (lower,), (upper,) = source.intervals(np.array([number]))
    units, ones = problem.subset(source.rows), np.ones(len(source.rows))
    table = units.table._replace(lower=lower, upper=upper, weights=ones)
    return dataclasses.replace(units, table=table, weights=ones)


def simulated(problem: Problem, source: Simulator) -> Draws:
    """Simulated rows as the terms of `problem`, which may be another on the same rows."""
    problem, rows = simulable(problem), source.rows
    designs = problem.designs if isinstance(problem, RegressionProblem) else None
    entry, cutoff, truncated = (x[rows] for x in (*problem.table[2:4], problem.table.truncated))
    windows, group = [entry[truncated], cutoff[truncated]], np.arange(truncated.sum())
    if designs is None:
        windows, group = distinct(*windows)
    signed = np.append(np.ones(len(rows)), -np.bincount(group, minlength=len(windows[0])))
    room = [0, 0, 0]

    def roomy(counts: list[int]) -> list[int]:
        """Sizes only grow, and with a margin, so that later chunks reuse the program."""
        wanted = tight_sizes([min(count + 3 * math.isqrt(count), len(signed)) for count in counts])
        room[:] = [
            old if old >= n else new for old, n, new in zip(room, counts, wanted, strict=True)
        ]
        return room

    def prepare(numbers: np.ndarray) -> Any:
        lower, upper = source.intervals(numbers)
        if designs is None and not truncated.any() and np.array_equal(lower, upper):
            size, none = roomy([len(rows), 0, 0])[0], lower[:, :0]
            if not any(room[1:]):  # all exact, so there is nothing to sort
                weights = np.tile(pad(signed, size, 0.0), (len(numbers), 1))
                return Terms(pad(lower.T, size).T, none, none, none), weights, None
        lower, upper = (
            np.hstack([own, np.tile(shared, (len(numbers), 1))])
            for own, shared in zip((lower, upper), windows, strict=True)
        )
        terms, slots = pack(lower, upper, roomy)
        weights = np.zeros((len(numbers), terms.size))
        np.put_along_axis(weights, slots, signed, axis=1)
        if designs is None:
            return terms, weights, None
        owners = np.full(weights.shape, -1)
        np.put_along_axis(owners, slots, np.append(rows, rows[truncated]), axis=1)
        return terms, weights, padding_resolved(terms, owners)

    def data(number: int) -> Surv:
        (lower,), (upper,) = source.intervals(np.array([number]))
        if problem.source is None:
            return Surv.interval(lower, upper, entry=entry, cutoff=cutoff)
        if len(rows) > len(problem.source):
            raise DataError(
                "A row of weight 2 is simulated as two units, so this replicate no longer matches "
                "the data frame. Repeat such rows in the frame, and fit without weights."
            )
        y = problem.y
        columns = np.array([y.lower, y.upper, np.zeros(len(y))])
        columns[:, problem.source] = lower, upper, np.ones(len(rows))
        return Surv.interval(*columns[:2], entry=y.entry, cutoff=y.cutoff, weights=columns[2])

    return Draws(_assemble, (), designs, prepare, data, len(signed))


def _uniforms(
    seed: np.random.SeedSequence, numbers: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Each replicate owns a stretch of one stream, so consecutive ones are drawn in one call."""
    stream = np.random.PCG64DXSM(seed).advance(int(numbers[0]) * math.prod(shape))
    return np.random.Generator(stream).random((len(numbers), *shape))


def simulable(
    problem: Problem, other: str = 'Use kind="case" or kind="bayesian".'
) -> SampleProblem:
    """`other` says what to do instead."""
    if not isinstance(problem, SampleProblem):
        raise ValueError(f"A model does not say how to simulate its rows. {other}")
    if problem.clusters is not None:
        raise ValueError(f"Simulated rows are independent, but these are in clusters. {other}")
    if np.any(problem.weights % 1):
        raise DataError(f"Each unit is simulated, so the weights must be whole numbers. {other}")
    return problem


def _assemble(designs: Any, own: Any) -> tuple[Any, Array]:
    terms, weights, owners = own
    return terms if designs is None else with_designs(terms, owners, designs), weights


def _quantiles(definition: Any, params: dict[str, Any]) -> Callable[[np.ndarray], np.ndarray]:
    """From log-odds to times, with the units along the last axis."""
    if not any(map(np.ndim, params.values())):
        return tabulated_quantile(definition, params)
    sets = np.stack(np.broadcast_arrays(*params.values()), axis=-1)
    return lambda log_odds: over_laws(quantile, definition, sets, log_odds.T, False)[..., 0].T


def _log_odds(level: np.ndarray, bounds: np.ndarray | None) -> np.ndarray:
    """Of the probability that lies a share `level` of the way through each window."""
    passed, left = np.log(level), np.log1p(-level)
    if bounds is None:
        return passed - left
    entry, cutoff = bounds
    below, above = (np.logaddexp(left + entry[:, i], passed + cutoff[:, i]) for i in (0, 1))
    return below - above
