"""From a result to the rows that it was fitted to."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from jaxsurv.data._surv import Surv
from jaxsurv.data._table import Table
from jaxsurv.distributions._family import Family
from jaxsurv.fitting._result import Fit
from jaxsurv.fitting.predictions._predicting import Conditional, Marginal, View
from jaxsurv.inference.estimators._estimation import Estimation
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.clusters._predicted import row_distributions
from jaxsurv.nonparametric._curve import SurvivalCurve
from jaxsurv.plot._counts import EmpiricalCounts, randomised
from jaxsurv.plot._empirical import Empirical
from jaxsurv.resampling._fit_replicates import Bootstrap

#: A result that can be drawn.
Source: TypeAlias = Fit | Bootstrap | Estimation | Conditional | Marginal | SurvivalCurve | Surv
#: One such result, a list of them, or a dict whose keys become the labels.
Fits: TypeAlias = Source | Sequence[Source] | Mapping[Any, Source]


def fit_of(item: Any) -> Any:
    """The fit inside a bootstrap or an `Estimation`; anything else as it is."""
    if isinstance(item, View):
        return fit_of(item._source)
    return getattr(item, "fit", getattr(item, "_fit", item))


def family_of(fit: Fit) -> Family:
    """With clusters, that of the population."""
    return fit.family if fit._estimates.effects is None else Family(fit._estimates.definition)


def distribution_of(item: Fit | Marginal) -> tuple[Family, dict[str, Any]]:
    """A family and its parameters. Those of a marginal are the regression's coefficients."""
    if isinstance(item, Fit):
        return family_of(item), item.params
    return Family(item._estimates.definition), item._estimates.named(item._estimates.values)


def has_rows(fit: Fit) -> bool:
    """Whether it holds data that its predictions can be drawn over."""
    return fit._source is not None and not fit._run.problem.has_background


def is_discrete(item: Any) -> bool:
    fit = fit_of(item)
    return isinstance(fit, Fit) and fit._estimates.definition.discrete


def empiricals(sources: Iterable[Any]) -> list[Any]:
    """One for each source, shared among those with the same rows. None stays None."""
    made: dict[Any, Empirical] = {}

    def of(source: Any) -> Empirical:
        if is_discrete(source):
            rows, first = _rows_of(source), source._support.lower
            return made.setdefault((np.array(rows).tobytes(), first), EmpiricalCounts(rows, first))
        y = _rows_of(source).for_user() if isinstance(source, Fit) else source
        key = np.array(y.__getstate__()).tobytes() if isinstance(y, Surv) else id(y)
        seen = made.setdefault(key, Empirical(y))
        seen.shifted |= isinstance(source, Fit) and "shift" in source.params
        return seen

    return [None if source is None else of(source) for source in sources]


def residuals(fit: Fit) -> Surv:
    """Each row's interval and truncation, on the scale of its cumulative hazard."""
    definition, params, factor = row_distributions(_problem_of(fit), fit._run.position)
    family, rows = Family(definition), _problem_of(fit).rows.table

    def moved(times: np.ndarray) -> np.ndarray:
        finite = np.isfinite(times)
        if not finite.any():
            return times
        risks = factor * family.cumhazard(np.where(finite, times, 1.0), **params)
        return np.where(finite, risks, times)

    table = rows.spread(definition.support)
    lower, upper, entry, cutoff = map(moved, table[:4])
    if definition.has_steps:
        return randomised(Table(lower, upper, entry, cutoff, table.weights), rows.exact)
    return Surv.interval(lower, upper, entry=entry, cutoff=cutoff, weights=table.weights)


def _problem_of(fit: Fit) -> Problem:
    if fit._source is None:
        raise ValueError(
            "That needs the data, which neither a saved fit nor this estimator holds. Fit them "
            "again with js.fit, or draw js.plot.survival with times=."
        )
    problem = fit._run.given or fit._run.problem
    if not problem.has_distribution:
        raise ValueError(f"{fit.family.name} is a model: it has no distribution of times to draw.")
    problem.check_no_background("A picture of the data", "Draw js.plot.survival with times=.")
    return problem


def _rows_of(fit: Fit) -> Table:
    """A left-censored lifetime was at risk at the start, which an open end would not say."""
    problem, start = _problem_of(fit), fit._estimates.definition.support.lower
    table = problem.rows.table
    if problem.is_recurrent and problem.clusters:  # the fit predicts the time to a first event
        firsts, codes = np.full(len(problem.clusters.labels), np.inf), problem.clusters.codes
        np.minimum.at(firsts, codes, table.upper)
        table = table.take(table.entry < firsts[codes])
    return table._replace(lower=np.maximum(table.lower, start)).take(table.weights > 0)
