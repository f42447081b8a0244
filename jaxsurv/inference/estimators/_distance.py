"""Minimum-distance estimates: the parameters that bring the fitted CDF nearest to the sample's."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from jaxsurv._arguments import check_choice
from jaxsurv._errors import DataError, FamilyError
from jaxsurv._types import Constraints
from jaxsurv.data._columns import reject
from jaxsurv.data._surv import Surv, as_surv
from jaxsurv.distributions._family import Family
from jaxsurv.distributions.checks._arguments import trace
from jaxsurv.distributions.kernel._kernel import has_branches
from jaxsurv.fitting._estimators import result, searched
from jaxsurv.fitting._result import CONVERGED, Fit, Run
from jaxsurv.fitting._sandwich import Covariance
from jaxsurv.inference.estimators._criterion import check_continuous, estimated
from jaxsurv.inference.estimators._estimation import Estimation
from jaxsurv.likelihood._build import Request
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.censored._distances import (
    DISTANCES,
    OwnDistance,
    ranked_terms,
    with_distance,
)
from jaxsurv.maximise._components import in_order
from jaxsurv.maximise._diagnosis import diagnose, where_is, without_digits
from jaxsurv.maximise._methods import NEWTON
from jaxsurv.numerics._arrays import Array, namespace, pytree, quiet
from jaxsurv.numerics._linalg import diagonal, inverse_root
from jaxsurv.numerics._programs import run
from jaxsurv.numerics._random import seed_words
from jaxsurv.numerics._sorting import ordered
from jaxsurv.numerics.capture._traced import Pinned
from jaxsurv.resampling._engine import Resources
from jaxsurv.resampling._origin import StartingPoint
from jaxsurv.resampling._replicates import Refitter
from jaxsurv.resampling.draws._simulation import Simulator, Units, simulator
from jaxsurv.resampling.draws._source import Drawn, Draws
from jaxsurv.solvers._objective import Point

_TITLES = {
    "ls": "Least squares",
    "wls": "Weighted least squares",
    "cvm": "Minimum Cramér-von Mises distance",
    "ad": "Minimum Anderson-Darling distance",
    "ad_right": "Minimum right-tail Anderson-Darling distance",
    "percentile": "Least squares on the percentiles",
}
_REPLICATES = 500  # behind the errors of a distance that is not nearly quadratic
_MOST_UNITS = 10**8
# The search speaks of a likelihood.
_WORDS = {
    "log-likelihood": "distance",
    "likelihood": "distance",
    "maximum": "minimum",
    "rising": "falling",
    "rises": "falls",
    "fall away": "rise again",
    "score": "gradient",
    "information": "Hessian",
    "raise max_steps=, or pass": "pass",
    ". js.max_spacing gives an estimate": "",
}


def min_distance(
    family: Family,
    y: Surv | ArrayLike,
    distance: str | Callable[[Any], Any] = "cvm",
    *,
    init: Mapping[str, Any] | None = None,
    fixed: Constraints | None = None,
) -> Estimation:
    """Estimate the parameters by minimising a distance between the sample and the family.

    The minimum is searched for and checked as a fit's maximum is. The standard errors come from the
    covariance of the order statistics, and assume that the family is right.

    Args:
        family: A continuous family.
        y: A complete sample: no row is censored or truncated, and any weights are whole numbers.
        distance: "ls" or "wls" for plain or weighted least squares on the CDF, "cvm" for
            Cramér-von Mises, "ad" for Anderson-Darling, "ad_right" for its right-tail form, or
            "percentile" for least squares on the quantiles. It may also be a JAX function from the
            sorted fitted probabilities to one number.
        init: Starting values for some or all of the parameters.
        fixed: For each parameter to hold, a number, or a function of the dict of the others.

    Returns:
        The estimates. They predict as a fit does, and `js.bootstrap` takes them.

    Raises:
        DataError: If the sample is not complete, or the distance has no minimum.

    Examples:
        >>> import jaxsurv as js
        >>> js.min_distance(js.families.weibull, js.datasets.claims(), "ad").params
        {'shape': 0.7619133071378716, 'scale': 815.3696074621574}

    References:
        Luceño, A. (2006). Fitting the generalized Pareto distribution to data using maximum
        goodness-of-fit estimators. Computational Statistics and Data Analysis 51, 904-917.

        Swain, J. J., Venkatraman, S. and Wilson, J. R. (1988). Least-squares estimation of
        distribution functions in Johnson's translation system. Journal of Statistical Computation
        and Simulation 29, 271-297.
    """
    if not callable(distance):
        check_choice("distance", distance, DISTANCES)
    check_continuous(family, "Distances", "js.min_distance")
    return estimated(Distance(distance), Request(family, as_surv(y), fixed=fixed), init)


@pytree
class _Ranked:
    """A `Source`: the units in rising order, and then the padding."""

    units: Units
    coefficients: Array

    def draw(self, number: Array) -> Drawn:
        xp, (x, _, weights) = namespace(number), self.units.sample(number)[0]
        x, weights = x[: len(self.coefficients)], weights[: len(self.coefficients)]
        x, weights = xp.where(weights > 0, x, np.inf), xp.where(xp.isnan(x).any(), np.nan, weights)
        x = ordered(x)
        return Drawn(weights, ranked_terms(xp.where(weights > 0, x, x[0]), self.coefficients))


class Distance(NamedTuple):
    """See `Criterion`."""

    distance: Any  # a name, or the user's function

    @property
    def title(self) -> str:
        return "Minimum distance" if callable(self.distance) else _TITLES[self.distance]

    def problem(self, request: Request, plain: Problem) -> Problem:
        _check_complete(request.y, plain)
        if callable(self.distance):
            return _with_own(plain, self.distance)
        spread = float(np.cov(plain.rows.table.lower, aweights=plain.weights, ddof=0))
        on_quantiles = self.distance == "percentile" and 0 < spread < np.inf
        return with_distance(plain, self.distance, 0.5 / spread if on_quantiles else 1.0)

    def fit(self, family: Any, problem: Problem, init: Mapping[str, Any] | None) -> Fit:
        problem, best, rival = searched(problem, NEWTON, init)
        best = in_order(problem, best)
        position = best.point.position
        fault = (
            diagnose(problem, best, NEWTON, None)
            if best.failure
            else without_digits(problem, position)
        )
        if fault:
            fault = re.sub("|".join(map(re.escape, _WORDS)), lambda word: _WORDS[word[0]], fault)
            if rival and best.failure:
                where = where_is(problem, rival.point.position)
                fault += f". There is a local minimum at {where}: pass those as init= to use it"
            raise DataError(f"{self.title} gives no estimate for {family.name}; {fault}.")
        solved = Run(problem, best, NEWTON, False)
        covariance = self._covariance(solved)
        note = f"Standard errors from {covariance.name}."
        if rival:
            where = where_is(problem, rival.point.position)
            note += f" This minimum is local: the distance is smaller at {where}."
        return result(family, solved, CONVERGED, covariance, note)

    @quiet
    def errors(self, problem: Problem, optima: Point) -> np.ndarray:
        terms: Any = problem.likelihood.terms
        return np.sqrt(
            diagonal(terms.covariance(problem.predictor, problem.inputs, optima.position))
        )

    def draws(self, problem: Problem, units: Simulator) -> Draws:
        size = len(units.rows) if callable(self.distance) else units.size
        source = _Ranked(units.units, problem.rows.coefficients(size))
        return Draws(source, size, censors=True, bytes_each=128.0 * size, obstacle=units.obstacle)

    def reweighted(self, problem: Problem, seed: np.ndarray) -> Draws:
        raise ValueError(
            "A distance ranks whole units, so they cannot take the Bayesian bootstrap's weights. "
            'Use kind="case" or kind="parametric".'
        )

    def _covariance(self, solved: Run) -> Covariance:
        problem, position = solved.problem, solved.position
        terms: Any = problem.likelihood.terms
        if not position.size:
            return Covariance(np.zeros((0, 0)), "no free parameter")
        name = "the covariance of the order statistics"
        covariance = terms.covariance(problem.predictor, problem.inputs, position)
        if callable(self.distance):  # a quadratic has the same Hessian halfway to the data
            halfway = replace(terms, towards_data=0.5)
            other = halfway.covariance(problem.predictor, problem.inputs, position)
            same = np.allclose(diagonal(covariance), diagonal(other), rtol=0.4, atol=0)
            if problem.rows.rough or not same:
                kept = self._simulated(solved)
                name = f"{len(kept)} simulated samples, as the distance is not quadratic"
                covariance = np.atleast_2d(np.cov(kept.T)) if len(kept) > 20 else other * np.nan
        return Covariance(covariance @ inverse_root(covariance).T, name)

    def _simulated(self, solved: Run) -> np.ndarray:
        """The positions of a parametric bootstrap."""
        units = simulator(solved.problem, solved.position, seed_words(0))
        draws, resources = self.draws(solved.problem, units), Resources(progress=False)
        refits = Refitter(StartingPoint.of(solved), draws, resources)(np.arange(_REPLICATES)).refits
        return refits.position[refits.converged]


def _check_complete(y: Surv, plain: Problem) -> None:
    used = y.weights > 0
    fix = "A distance needs the rank of every unit. Use js.fit, or js.max_spacing."
    reject(used & (y.lower < y.upper), "The time is censored", fix)
    truncated = (y.entry > plain.definition.support.lower) | (y.cutoff < np.inf)
    reject(used & truncated, "The time is truncated", "Distances need whole samples. Use js.fit.")
    reject(y.weights % 1 > 0, "A weight is not a whole number", "A distance ranks whole units.")
    if plain.total_weight > _MOST_UNITS:
        raise DataError(f"A distance ranks each unit, and {plain.total_weight:g} are too many.")


def _with_own(plain: Problem, function: Callable[[Any], Any]) -> Problem:
    """Its scale is measured by shifting evenly spread probabilities, on the logit scale."""
    n = int(plain.total_weight)
    even, shift = np.arange(1, n + 1) / (n + 1), 3 / np.sqrt(n)
    trace("The distance", function, even)
    pinned = Pinned(function, even)
    shifted = scipy.special.expit(scipy.special.logit(even) + shift * np.c_[[-1, 0, 1]])
    rise = np.array([run(_value, pinned)(u) for u in shifted]) @ [1, -2, 1]
    if not 0 < rise < np.inf:
        raise FamilyError(
            "The distance must be finite, and grow as the probabilities leave an even spread, but "
            "this one does not. If it is to be maximised, change its sign."
        )
    own = OwnDistance(plain.definition, function=pinned, count=n)
    return with_distance(plain, "ls", 0.5 / rise, own, has_branches(function, even))


def _value(function: Pinned, probabilities: Array) -> Array:
    return function(probabilities)
