"""The result of an estimator that does not maximise the likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsurv._arguments import check_choice
from jaxsurv._types import Values
from jaxsurv.fitting._estimates import Estimates, Target, on_natural_scale
from jaxsurv.fitting._result import CONVERGED, Fit, Summary
from jaxsurv.fitting._sandwich import source_of
from jaxsurv.fitting.predictions._predicting import Predicting
from jaxsurv.likelihood._problem import Problem
from jaxsurv.numerics._domains import Domain
from jaxsurv.resampling._bootstrap import Drawing
from jaxsurv.results._estimate import Estimate
from jaxsurv.results._report import Report, Reported


@dataclass(frozen=True, repr=False, eq=False)
class Estimation(Predicting, Reported):
    """The result of an estimator other than `js.fit`. It predicts as a `Fit` does.

    Attributes:
        method: Which estimator this is, in words.
        roots: Every solution that was found of the moment equations, the most likely first.
    """

    method: str
    _fit: Fit  # only for its arithmetic: it is no maximum
    roots: tuple[dict[str, Any], ...] = ()
    _draws: Drawing | None = None  # if it can be bootstrapped

    @property
    def params(self) -> dict[str, Any]:
        """The estimates, and any fixed values, in declared order."""
        return self._fit.params

    @property
    def se(self) -> dict[str, Any]:
        """The asymptotic standard error of each parameter."""
        return self._fit.se

    @property
    def cov(self) -> np.ndarray:
        """The asymptotic covariance, in the order of `params`. NaN if it is not finite."""
        return self._fit.cov

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimates."""
        return self._fit.loglik

    def confint(self, level: float = 0.95) -> dict[str, tuple[Values, Values]]:
        """Compute a Wald confidence interval for each parameter.

        Args:
            level: The confidence level of the intervals.

        Returns:
            The lower and upper limit of each parameter, by name. The interval is symmetric on the
            log or logit scale of the parameter's domain.

        Examples:
            >>> import jaxsurv as js
            >>> js.max_spacing(js.families.weibull, js.datasets.claims()).confint()["shape"]
            (0.42142567736824776, 0.8179808828337294)
        """
        return self._fit.confint(level)

    @property
    def _estimates(self) -> Estimates:  # type: ignore[override]
        return self._fit._estimates

    def _summarise(
        self, target: Target, domain: Domain, level: float, method: str | None
    ) -> Estimate:
        check_choice("method", method or "wald", ("wald",))
        return self._fit._summarise(target, domain, level, method)

    def _report(self) -> Report:
        summary = self._fit._summary
        title = f"{self.method} for {self._fit.family.name}, from {summary.data}"
        notes = [f"log-likelihood {self.loglik:.4f}", summary.method]
        return self._fit._report()._replace(title=title, notes=notes)


def as_fit(family: Any, problem: Problem, position: np.ndarray, root: np.ndarray, note: str) -> Fit:
    """A `Fit` at this position. `root` is a square root of the position's covariance."""
    values, root = on_natural_scale(problem, position, None if np.isnan(root).any() else root)
    parameters = problem.coordinates.parameters
    source = source_of(problem, values, root)
    estimates = Estimates(problem.definition, parameters, values, root, source, problem.encodings)
    summary = Summary(problem.summary(), note, len(position), {})
    loglik, n = float(problem.evaluate(position).value), problem.total_weight
    return Fit(family, CONVERGED, loglik, n, 0, estimates, summary, _source=None)
