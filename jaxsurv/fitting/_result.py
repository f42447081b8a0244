"""The result of a fit."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from jax import Array

from jaxsurv.families import _quantities as derived
from jaxsurv.families._broadcast import Quantity
from jaxsurv.families._definition import Params
from jaxsurv.families._family import Family, log_odds
from jaxsurv.families._structure import widest_support
from jaxsurv.fitting import _predictions as predictions
from jaxsurv.fitting._attempt import Attempt
from jaxsurv.fitting._delta import Function, linearise
from jaxsurv.fitting._problem import Problem
from jaxsurv.likelihood._coordinates import Coordinates
from jaxsurv.numerics._autodiff import value_and_jacobian
from jaxsurv.numerics._domains import Domain, positive, real
from jaxsurv.numerics._programs import run
from jaxsurv.results._estimate import Estimate, read_only, standard_error, wald
from jaxsurv.results._report import Report, Reported


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Reported):
    """A maximum-likelihood fit, as `js.fit` returns it.

    Attributes:
        family: What was fitted.
        status: "converged", or a sentence that says why not.
    """

    family: Family
    status: str
    _problem: Problem
    _attempt: Attempt
    _covariance: np.ndarray  # of the position; NaN without a certificate
    _method: Any
    _information: str
    _traced: bool

    @property
    def converged(self) -> bool:
        """Whether this is a certified interior maximum. If not, standard errors are NaN."""
        return self._attempt.flaw is None

    @property
    def params(self) -> dict[str, Any]:
        """The estimates, and any fixed values, in declared order."""
        return self._problem.coordinates.named(self._natural[0])

    @property
    def se(self) -> dict[str, Any]:
        """Standard errors. That of a parameter fixed at a number is zero."""
        return self._problem.coordinates.named(np.sqrt(np.diag(self.cov)))

    @functools.cached_property
    def cov(self) -> np.ndarray:
        """The covariance of the estimates, in the order of `params`."""
        jacobian = self._natural[1]
        with np.errstate(invalid="ignore"):
            return read_only(jacobian @ self._covariance @ jacobian.T)

    @property
    def loglik(self) -> float:
        return self._attempt.value

    @property
    def n(self) -> float:
        """The number of observations: the sum of the weights."""
        total = self._problem.total_weight
        return int(total) if total.is_integer() else total

    @property
    def aic(self) -> float:
        return 2 * len(self._position) - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.n) * len(self._position) - 2 * self.loglik

    @property
    def iterations(self) -> int:
        """The steps that the solver took from the start that won."""
        return len(self._attempt.path) - 1

    @property
    def trace(self) -> dict[str, np.ndarray] | None:
        """With `trace=True`, each parameter and "loglik" at the start and after every step."""
        if not self._traced:
            return None
        rows = [self._problem.params(row[:-1]) | {"loglik": row[-1]} for row in self._attempt.path]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def confint(self, level: float = 0.95, method: str = "wald") -> dict[str, tuple[Any, Any]]:
        """Intervals that are symmetric on each domain's log or logit scale."""
        if method != "wald":
            raise ValueError(f'method must be "wald", not {method!r}.')
        values, errors = self.params, self.se
        estimates = {
            name: wald(np.asarray(values[name]), errors[name], domain, level)
            for name, domain, *_ in self._problem.coordinates.parameters
        }
        return {name: (estimate.lower, estimate.upper) for name, estimate in estimates.items()}

    def derive(self, function: Function, *, level: float = 0.95, domain: Domain = real) -> Estimate:
        """Any function of the dict of parameters, by the delta method.

        The interval stays inside `domain`; by default it is the value ± z standard errors.
        """
        value, gradient = linearise(self._problem, function, self._position[None], self._steps)
        return wald(value[0], self._error(gradient[0]), domain, level)

    def sf(self, t: Any, *, level: float = 0.95) -> Estimate:
        """Survival beyond `t`. The interval is symmetric in log(-log(sf))."""
        risk = self.cumhazard(t, level=level)
        survival = np.exp(-risk.value)
        ends = np.exp(-risk.upper), np.exp(-risk.lower)
        if not self.converged:
            return Estimate(survival, risk.se, *ends)
        return Estimate(
            survival, *(np.where(survival, x, 0.0) for x in (survival * risk.se, *ends))
        )

    def cumhazard(self, t: Any, *, level: float = 0.95) -> Estimate:
        """The cumulative hazard at `t`."""
        return self._predict(predictions.cumhazard, t, positive, level)

    def hazard(self, t: Any, *, level: float = 0.95) -> Estimate:
        """The hazard at `t`."""
        return self._predict(predictions.hazard, t, positive, level)

    def quantile(self, p: Any, *, level: float = 0.95) -> Estimate:
        """The time by which a share `p` have had the event."""
        return self._predict(derived.quantile, log_odds(p), self._support, level)

    def rmst(self, tau: Any, *, level: float = 0.95) -> Estimate:
        """The mean survival time, restricted to `tau`."""
        return self._predict(derived.rmst, tau, self._support, level)

    def mean(self, *, level: float = 0.95) -> Estimate:
        """The mean. One that does not exist is infinite or NaN, with no standard error."""
        return self.rmst(math.inf, level=level)

    def _report(self) -> Report:
        parameters = self._problem.coordinates.parameters
        intervals = self.confint().values()
        errors = [
            error if parameter.free or parameter.tie else "fixed"
            for parameter, values in zip(parameters, self.se.values(), strict=True)
            for error in np.ravel(values)
        ]
        columns = {"estimate" if self.converged else "last value": self._natural[0], "se": errors}
        for side, name in enumerate(["lower 95%", "upper 95%"]):
            columns[name] = np.concatenate([np.ravel(ends[side]) for ends in intervals])
        verdict = f"NOT CONVERGED. {self.status[0].upper()}{self.status[1:]}."
        if self.converged:
            verdict = (
                f"Converged in {self.iterations} iterations ({self._method}). "
                f"Standard errors from {self._information}."
            )
        labels = [label for parameter in parameters for label in parameter.labels]
        quality = f"log-likelihood {self.loglik:.4f}   AIC {self.aic:.3f}   BIC {self.bic:.3f}"
        title = f"{self.family.name} fit to {self._problem.table.summary()}"
        return Report(title, labels, columns, [quality, verdict])

    @property
    def _position(self) -> np.ndarray:
        return self._attempt.point.position

    @property
    def _support(self) -> Domain:
        return widest_support(self._problem.definition)

    @property
    def _steps(self) -> np.ndarray:
        """For central differences."""
        return 1e-4 * np.sqrt(np.nan_to_num(np.diag(self._covariance), nan=1.0))

    @functools.cached_property
    def _natural(self) -> tuple[np.ndarray, np.ndarray]:
        return run(natural, self._problem.coordinates)(self._problem.fixed, self._position)

    def _error(self, gradient: np.ndarray) -> np.ndarray:
        return standard_error(gradient, self._covariance)

    def _predict(self, quantity: Quantity, x: Any, domain: Domain, level: float) -> Estimate:
        value, gradient = predictions.predict(quantity, self._problem, self._position, x)
        return wald(value, self._error(gradient), domain, level)


def natural(coordinates: Coordinates, fixed: Params, position: Array) -> tuple[Array, Array]:
    """All parameters as one vector, and its Jacobian in the position."""
    return value_and_jacobian(lambda at: coordinates.flat(at, fixed), position)
