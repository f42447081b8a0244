"""The event times of simulated units, each within its truncation interval."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxsurv.distributions._broadcast import evaluate
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions.quantities._quantities import quantile
from jaxsurv.distributions.quantities._sampling import (
    Inverted,
    Tabulated,
    log_odds_of_risk,
    log_odds_within,
    truncation_tails,
)
from jaxsurv.distributions.quantities._tables import REACH
from jaxsurv.likelihood._problem import Problem, spread_over
from jaxsurv.likelihood.clusters._effect import Effect
from jaxsurv.likelihood.clusters._sampled import Effects
from jaxsurv.numerics._arrays import Array, looked_up, namespace, pytree, quiet, static
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._programs import taken
from jaxsurv.quadrature._axis import to_axis

_CHECKED = 16  # rows on which the fixed-order rule is tried
_TRIED = np.array([-10.0, -3.0, 0.0, 3.0, 10.0])  # log-odds
_TOLERANCE = 1e-6  # in probability


@pytree
class Clusters:
    """The effects that units share."""

    effect: Effect = static()
    effects: Effects
    codes: Array  # each unit's cluster
    count: int = static()

    @classmethod
    def of(cls, problem: Problem, position: np.ndarray, rows: np.ndarray) -> "Clusters | None":
        if problem.clusters is None:
            return None
        effects = problem.aggregator.sampled(problem.likelihood, problem.inputs, position)
        labels, codes = problem.clusters
        return cls(problem.effect, effects, codes[rows], len(labels))

    def applied(self, family: Inverted, levels: Array) -> tuple[Inverted, Array]:
        """From a level for each cluster: each unit's family, and the factor on its hazard."""
        values = looked_up(self.effects.drawn(levels[: self.count]), self.codes)
        params, factors = self.effect.applied(family.definition, family.params, values)
        return replace(family, params=params), factors


@pytree
class EventTimes:
    family: Any  # `Tabulated`, or `Inverted` where the units' parameters differ
    least: Array
    most: Array
    bounds: Array = None  # the `truncation_tails`, if there is truncation
    limits: Array = None  # in their place, the entries and cutoffs, if an effect moves those tails
    clusters: Clusters | None = None

    @property
    def draws(self) -> int:
        """How many uniforms a unit needs."""
        return 2 if self.clusters else 1

    @quiet
    def drawn(self, levels: Array) -> Array:
        xp, family, bounds, factors = namespace(levels), self.family, self.bounds, None
        if self.clusters:
            family, factors = self.clusters.applied(family, levels[1])
        if self.clusters and self.clusters.effect.is_frailty:
            at_entry = 0.0 if bounds is None else -bounds[0, 1]
            log_odds = log_odds_of_risk(at_entry - xp.log1p(-levels[0]) / factors)
        else:
            bounds = bounds if self.limits is None else truncation_tails(family, *self.limits)
            log_odds = log_odds_within(levels[0], bounds)
        return xp.clip(family.quantile(log_odds), self.least, self.most)


def event_times(problem: Problem, position: np.ndarray, rows: np.ndarray) -> EventTimes:
    """For units that have these rows."""
    definition, table, support = problem.definition, problem.rows.table, problem.definition.support
    entry, cutoff, family = table.entry[rows], table.cutoff[rows], inverted(problem, position, rows)
    clusters = Clusters.of(problem, position, rows)
    varies = any(map(np.ndim, family.params.values()))
    drawn: Any = family
    if not clusters and (definition.discrete or not varies):
        drawn = Tabulated.of(definition, family.params)
    # Rounding must not put a time on or past an end, where its likelihood would be zero.
    least = np.nextafter(np.maximum(entry, support.lower), np.inf) + 1e-300
    least = np.where(support.is_before(entry) & definition.has_atom, 0.0, least)
    most = np.minimum(cutoff, support.upper)
    most = np.where(np.isinf(most), most, np.nextafter(most, -np.inf))
    if definition.discrete:
        least, most = np.maximum(entry, support.lower) + 1, np.minimum(cutoff, support.upper - 1)
    times = EventTimes(drawn, least, most, clusters=clusters)
    if not table.truncated.any():
        return times
    if clusters and not clusters.effect.is_frailty:
        return replace(times, limits=np.array([entry, cutoff]))
    return replace(times, bounds=truncation_tails(family, entry, cutoff))


def inverted(problem: Problem, position: np.ndarray, rows: np.ndarray) -> Inverted:
    definition, params, table = problem.definition, problem.row_params(position), problem.rows.table
    params = {k: np.asarray(params[k], float) for k in definition.domains}
    typical = np.median(np.where(np.isfinite(table.lower), table.lower, table.upper))
    guess = to_axis(definition.support, typical)
    guess = guess if abs(guess) < 700 and not definition.moving else 0.0
    return Inverted(definition, _of_units(params, rows), np.float64(guess))


def may_never_come(family: Inverted | Tabulated) -> bool:
    """Whether some times may be infinite, as those of the cured are."""
    if isinstance(family, Tabulated) and not family.definition.discrete:
        return bool(np.isinf(family.quantile(np.array([REACH - 0.1]))).any())
    return bool(np.isinf(evaluate(quantile, family.definition, REACH, _some(family.params))).any())


def obstacle_to(family: Inverted | Tabulated, clusters: Clusters | None) -> str | None:
    """Why no program can find these quantiles, if that is so."""
    definition: Definition = family.definition
    if isinstance(family, Tabulated) or not definition.needs_quadrature:
        return None
    params = _some(family.params)
    if clusters:  # in turn, effects that are low and high
        levels = np.resize([1e-3, 1 - 1e-3], clusters.count)
        params = _some(clusters.applied(family, levels)[0].params)
    count = max(np.size(value) for value in params.values())
    some = Inverted(definition, _of_units(params, np.repeat(np.arange(count), len(_TRIED))))
    x = some.quantile(np.tile(_TRIED, count))
    x = np.where(np.isfinite(x), x, x[0])
    errors = abs(np.exp(some.fixed_tails(x)[1]) - np.exp(some.tails(x)[1]))
    if np.all(errors < _TOLERANCE):
        return None
    return f"the quantiles of {definition.name} need an adaptive quadrature for each row"


def _of_units(params: Params, rows: np.ndarray) -> Params:
    return {name: taken(value, rows) if np.ndim(value) else value for name, value in params.items()}


def _some(params: Params) -> Params:
    """Those of a spread of units, and of the units with the extremes."""
    columns = [value for value in params.values() if np.ndim(value)]
    if not columns:
        return params
    spread = spread_over(np.arange(len(columns[0])), _CHECKED)
    return _of_units(params, np.union1d(spread, [[x.argmin(), x.argmax()] for x in columns]))
