"""Replicates drawn from a fitted family, and observed as the data were."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._scheme import Observer, Outcomes, observe
from jaxsurv.data._surv import Surv
from jaxsurv.data._table import distinct
from jaxsurv.data._terms import Terms, masked, pack, padded_sizes, padding_resolved
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.clusters._members import MEMBERS
from jaxsurv.numerics._arrays import (
    Array,
    looked_up,
    namespace,
    pytree,
    quiet,
    static,
    stored,
    tallied,
)
from jaxsurv.numerics._domains import Domain, Integers
from jaxsurv.numerics._programs import pad, padded_size
from jaxsurv.numerics._random import Streams
from jaxsurv.resampling._engine import Resources
from jaxsurv.resampling.draws._life_tests import Tested
from jaxsurv.resampling.draws._source import REWEIGHT, Drawn, Draws, Sample
from jaxsurv.resampling.draws._times import EventTimes, event_times, may_never_come, obstacle_to


class Units(Protocol):
    """Draws what is recorded of some units. It is a tree of arrays, so a program can take it."""

    def sample(self, number: Array) -> tuple[Sample, Array]:
        """Also each unit's place among the simulator's `limits`, if it has any."""


class Simulator(NamedTuple):
    units: Units
    rows: np.ndarray  # for each unit, its row of the problem
    size: int  # of a sample, with its padding
    outcomes: Outcomes
    limits: np.ndarray | None = None  # the only times at which a unit can be right-censored
    obstacle: str | None = None  # see `Draws`

    def intervals(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        (lower, upper, weights), _ = self.units.sample(np.uint32(number))
        return lower[weights > 0], upper[weights > 0]


@pytree
class _Observed:
    """Each unit keeps its truncation and covariates, and gets a new time, censored by its plan."""

    seed: Array
    times: EventTimes
    observer: Observer | None  # None if every time is seen exactly
    weights: Array
    latest: Array  # at which one that is cured, and never lost to follow-up, is last seen
    support: Domain = static()

    @quiet
    def sample(self, number: Array) -> tuple[Sample, Array]:
        xp, first, support = namespace(number), self.times.draws, self.support
        draws = first + (self.observer.draws if self.observer else 0)
        levels = Streams(self.seed, number).uniform(draws, len(self.weights))
        time = stored(self.times.drawn(levels[:first]))
        if self.observer is None:
            return Sample(time, time, self.weights), None
        plans, place = self.observer.plans(levels[first:])
        lower, upper = observe(plans, time)
        lower = xp.where(lower == np.inf, self.latest, lower)
        if isinstance(support, Integers):
            lower, upper = xp.floor(lower), xp.floor(upper)
        censored = lower < upper
        lower = xp.where(censored & support.is_before(lower), -np.inf, lower)
        upper = xp.where(censored & (upper >= support.upper), np.inf, upper)
        return Sample(lower, upper, self.weights), place


def simulator(
    problem: Problem,
    position: np.ndarray,
    seed: np.ndarray,
    resources: Resources | None = None,
    size: int = 0,
) -> Simulator:
    """The samples are padded to at least this `size`."""
    problem = simulable(problem, with_effects=True)
    if resources:  # refuse too many units before any is listed
        resources.sizes(problem.working_bytes(int(problem.total_weight)))
    table, (rows, padded, weights) = problem.rows.table, padded_units(problem, size)
    times, support = event_times(problem, position, padded), problem.definition.support
    seen = np.abs(np.concatenate(table[:3]))
    latest = np.float64(seen[np.isfinite(seen)].max(initial=1.0))
    if test := problem.rows.life_test:
        tested = Tested.of(test, seed, times, weights, latest)
        return Simulator(tested, rows, len(padded), Outcomes(True, True, False))
    scheme = problem.rows.scheme
    exact, censored, bounded = scheme.outcomes
    # A small frailty can put a time beyond the range of floating point.
    censored = censored or may_never_come(times.family) or problem.needs_hazards
    observer = scheme.observer(padded) if censored else None
    limits = observer.limits if observer and not bounded else None
    if limits is not None:
        limits = np.where(limits == np.inf, latest, limits)
    return Simulator(
        _Observed(seed, times, observer, weights, latest, support),
        rows,
        len(padded),
        Outcomes(exact, censored, bounded),
        limits,
        obstacle_to(times.family, times.clusters),
    )


class _Resampled(NamedTuple):
    seed: Array
    data: Sample
    count: Array  # of its units

    def sample(self, number: Array) -> tuple[Sample, Array]:
        picks = Streams(self.seed, number).integers(len(self.data.weights), self.count)
        lower, upper = (looked_up(end, picks) for end in self.data[:2])
        return Sample(lower, upper, self.data.weights), None


def resampler(problem: Problem, seed: np.ndarray) -> Simulator:
    """Units drawn with replacement, for an estimator that is no weighted sum over rows."""
    table = simulable(problem, 'Use kind="bayesian".').rows.table
    rows, padded, weights = padded_units(problem)
    data = Sample(table.lower[padded], table.upper[padded], weights)
    units = _Resampled(seed, data, np.int32(len(rows)))
    return Simulator(units, rows, len(padded), problem.rows.scheme.outcomes)


def padded_units(problem: Problem, least: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row of each unit; the same, padded so that similar data share a program; the weights."""
    rows = np.repeat(np.arange(len(problem.weights)), problem.weights.astype(int))
    size = padded_size(max(len(rows), least))
    return rows, pad(rows, size), pad(np.ones(len(rows)), size, 0.0)


@pytree
class _Simulated:
    """Simulated units as terms. In each kind, the terms of their truncation intervals follow."""

    units: Units
    outcomes: Outcomes = static()
    limits: Array  # if given, right-censored units are counted at these, and have no terms
    filler: Array
    truncation: Terms  # with the designs of all the terms
    truncation_weights: list[Array]  # by kind

    @quiet
    def draw(self, number: Array) -> Drawn:
        xp, (sample, place) = namespace(number), self.units.sample(number)
        ends, weights = masked(*sample, self.outcomes, self.filler)
        if self.limits is not None:
            ends[1], weights[1] = self.limits, tallied(place, weights[1], len(self.limits))
        ends = [xp.concatenate(both) for both in zip(ends, self.truncation[:4], strict=True)]
        by_kind = zip(weights, self.truncation_weights, strict=True)
        signed = xp.concatenate([part for both in by_kind for part in both])
        return Drawn(signed, Terms(*ends, self.truncation.designs), sample=sample)  # type: ignore[call-arg]


def simulated(problem: Problem, source: Simulator) -> Draws:
    """Simulated rows as the terms of `problem`, which may be another on the same rows."""
    problem, rows = simulable(problem, with_effects=True), source.rows
    table, designs = problem.rows.table, problem.designs
    if problem.effect:  # each member is simulated as a row of its own
        designs = {**designs, MEMBERS: np.ones((len(problem.weights), 1))}
    limits = None if designs else source.limits
    truncation, weights, owners = _truncation(problem, rows, designs)
    own = [pad(rows, source.size)[: source.size * possible] for possible in source.outcomes]
    by_kind = [np.append(*both) for both in zip(own, owners, strict=True)]
    by_name = tuple({name: x[kind] for name, x in designs.items()} for kind in by_kind)
    times = np.where(np.isfinite(table.lower), table.lower, table.upper)
    filler = np.quantile(times[np.isfinite(times)], 0.5, method="lower")
    terms = _Simulated(
        source.units, source.outcomes, limits, filler, truncation._replace(designs=by_name), weights
    )

    def data(number: int) -> Surv:
        lower, upper = source.intervals(number)
        if problem.rows.source is None:
            return Surv.interval(lower, upper, entry=table.entry[rows], cutoff=table.cutoff[rows])
        if len(rows) > len(problem.rows.source):
            raise DataError(
                "A row of weight 2 is simulated as two units, so this replicate no longer matches "
                "the data frame. Repeat such rows in the frame, and fit without weights."
            )
        y = problem.rows.y
        columns = np.array([y.lower, y.upper, np.zeros(len(y))])
        columns[:, problem.rows.source] = lower, upper, np.ones(len(rows))
        return Surv.interval(*columns[:2], entry=y.entry, cutoff=y.cutoff, weights=columns[2])

    size = sum(map(len, by_kind)) + (0 if limits is None else len(limits) - source.size)
    censors = source.outcomes.censored
    return Draws(
        terms, size, data, censors=censors, bytes_each=64.0 * source.size, obstacle=source.obstacle
    )


def _truncation(
    problem: Problem, rows: np.ndarray, designs: Mapping[str, np.ndarray]
) -> tuple[Terms, list[np.ndarray], list[np.ndarray]]:
    """The terms that all replicates subtract; and by kind, their weights and their rows."""
    table = problem.rows.table
    rows = rows[table.truncated[rows]]
    (entry, cutoff, _), group = distinct(
        table.entry[rows], table.cutoff[rows], rows * bool(designs)
    )
    terms, (slots,) = pack(entry[None], cutoff[None], padded_sizes)
    owners = np.full(terms.size, -1)
    owners[slots[group]] = rows
    weights = -np.bincount(slots[group], minlength=terms.size).astype(float)
    cuts = [0, terms.right.size]
    return (
        Terms(*(ends[0] for ends in terms[:4])),
        np.split(weights, cuts),
        np.split(padding_resolved(terms, owners), cuts),
    )


def replicate_problem(problem: Problem, source: Simulator, number: int) -> Problem:
    """`problem`, with one replicate for its data."""
    lower, upper = source.intervals(number)
    units, ones = problem.subset(source.rows), np.ones(len(source.rows))
    table = units.rows.table._replace(lower=lower, upper=upper, weights=ones)
    return dataclasses.replace(
        units, rows=dataclasses.replace(units.rows, table=table), weights=ones
    )


def simulable(problem: Problem, other: str = REWEIGHT, with_effects: bool = False) -> Problem:
    """Refuse a problem that cannot be simulated. `other` is the advice that the error gives."""
    if not (problem.has_distribution or problem.definition.simulate):
        raise ValueError(
            f"A model does not say how to simulate its rows, unless it has simulate=. {other}"
        )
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
