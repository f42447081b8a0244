"""The maximum product of spacings (Cheng and Amin, 1983; Ranneby, 1984).

The probabilities between successive events are the likelihood of interval-censored rows, so the
estimate is a fit to those rows. Unlike a density, none of them can grow without bound.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._errors import DataError
from jaxsurv._types import Constraints
from jaxsurv.data._columns import reject
from jaxsurv.data._scheme import Outcomes
from jaxsurv.data._surv import Surv, as_surv
from jaxsurv.distributions._family import Family
from jaxsurv.fitting._estimators import fit_problem
from jaxsurv.fitting._result import Fit
from jaxsurv.inference.estimators._criterion import check_continuous, estimated
from jaxsurv.inference.estimators._estimation import Estimation
from jaxsurv.likelihood._build import Request, build_problem
from jaxsurv.likelihood._problem import Problem
from jaxsurv.numerics._arrays import Array, namespace, quiet
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.resampling.draws._simulation import Simulator, Units, simulated
from jaxsurv.resampling.draws._source import Draws, Sample
from jaxsurv.resampling.draws._weights import reweighting
from jaxsurv.results._covariance import errors_of
from jaxsurv.solvers._objective import Point

_TIED = 1e-9  # events closer than this share of their size differ only by rounding


def max_spacing(
    family: Family,
    y: Surv | ArrayLike,
    *,
    init: Mapping[str, Any] | None = None,
    fixed: Constraints | None = None,
) -> Estimation:
    """Estimate the parameters by the maximum product of spacings.

    The spacings are the probabilities between successive events. The method is asymptotically as
    efficient as maximum likelihood, and it still gives an estimate where the likelihood is
    unbounded, as that of a shifted Weibull often is.

    Args:
        family: A continuous family.
        y: Exact or right-censored rows. Tied events share the spacing below them, and a censored
            row adds its probability of survival.
        init: Starting values for some or all of the parameters.
        fixed: For each parameter to hold, a number, or a function of the dict of the others.

    Returns:
        The estimates. They predict as a fit does, and `js.bootstrap` takes them.

    Raises:
        DataError: If the product has no maximum either.

    Examples:
        >>> import jaxsurv as js
        >>> js.max_spacing(js.families.weibull, js.datasets.claims()).params
        {'shape': 0.5871270285231993, 'scale': 1011.2265784608829}

    References:
        Cheng, R. C. H. and Amin, N. A. K. (1983). Estimating parameters in continuous univariate
        distributions with a shifted origin. Journal of the Royal Statistical Society B 45, 394-403.

        Ranneby, B. (1984). The maximum spacing method: an estimation method related to the maximum
        likelihood method. Scandinavian Journal of Statistics 11, 93-112.
    """
    check_continuous(family, "Spacings", "js.max_spacing")
    return estimated(Spacings(), Request(family, as_surv(y), fixed=fixed), init)


class Spacings(NamedTuple):
    """See `Criterion`."""

    title: str = "Maximum product of spacings"

    def problem(self, request: Request, plain: Problem) -> Problem:
        y, table = request.y, plain.rows.table
        fix = "Spacings take exact and right-censored rows. Use js.fit."
        bounded = (y.lower < y.upper) & (y.upper < np.inf)
        reject(bounded, "A row is left- or interval-censored", fix)
        truncated = (y.entry > plain.definition.support.lower) | (y.cutoff < np.inf)
        reject(truncated, "A row is truncated", fix)
        if not table.exact.any():
            raise DataError("Spacings lie between events, but all rows are censored.")
        lower, upper, weights = _spacings(Sample(table.lower, table.upper, plain.weights))
        spacings = Surv.interval(lower, upper, weights=weights)
        return build_problem(request._replace(y=spacings, design=None))

    def fit(self, family: Any, problem: Problem, init: Mapping[str, Any] | None) -> Fit:
        fit = fit_problem(family, problem, init=init)
        if not fit.converged:
            status = fit.status.replace("likelihood", "product of spacings")
            raise DataError(
                f"The product of spacings of {family.name} gives no estimate; {status}."
            )
        note = "Standard errors from the curvature of the log spacings."
        return replace(fit, _summary=fit._summary._replace(method=note))

    def errors(self, problem: Problem, optima: Point) -> np.ndarray:
        return errors_of(inverse_root(optima.curvature).mT)

    def draws(self, problem: Problem, units: Simulator) -> Draws:
        rows, outcomes = np.zeros(len(units.rows) + 1, int), Outcomes(False, True, True)
        source = Simulator(_Spacings(units.units), rows, units.size + 1, outcomes)
        return simulated(problem, source._replace(obstacle=units.obstacle))

    def reweighted(self, problem: Problem, seed: np.ndarray) -> Draws:
        return reweighting(problem, seed, bayesian=True)


@quiet
def _spacings(sample: Sample) -> Sample:
    """Each event as the interval below it, and one row more above the last."""
    xp = namespace(*sample)
    events = xp.where(sample.weights > 0, sample.upper, np.inf)
    order = xp.argsort(events)
    lower, events, weights = sample.lower[order], events[order], sample.weights[order]
    before, seen = xp.append(-np.inf, events[:-1]), events != np.inf
    starts = xp.where(events - before > _TIED * abs(events), before, -np.inf)
    starts = xp.where(seen, xp.maximum.accumulate(starts), lower)
    last = xp.where(seen, events, -np.inf).max()
    return Sample(xp.append(starts, last), xp.append(events, np.inf), xp.append(weights, 1.0))


class _Spacings(NamedTuple):
    units: Units

    def sample(self, number: Array) -> tuple[Sample, None]:
        return _spacings(self.units.sample(number)[0]), None
