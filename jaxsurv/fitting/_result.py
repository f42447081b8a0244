"""The result of a fit."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._arguments import check_choice
from jaxsurv._pickling import Unique
from jaxsurv._types import Values
from jaxsurv.data._formulas._encoding import INTERCEPT
from jaxsurv.fitting._estimates import Estimates, Function, Mapped, Target
from jaxsurv.fitting._ratios import Ratio
from jaxsurv.fitting.predictions._predicting import Predicting
from jaxsurv.fitting.profiles import _profile as profiles
from jaxsurv.fitting.profiles._modified_root import modified
from jaxsurv.fitting.profiles._profile_path import Surface
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood._weights import NO_LIKELIHOOD
from jaxsurv.likelihood.clusters._predicted import ClusterEffects
from jaxsurv.likelihood.predictor._coordinates import labels
from jaxsurv.maximise._attempt import Attempt
from jaxsurv.maximise._components import memberships
from jaxsurv.maximise._methods import Method
from jaxsurv.numerics._domains import Domain, positive, real
from jaxsurv.results._covariance import Loadings, errors_of
from jaxsurv.results._estimate import Estimate, read_only, wald
from jaxsurv.results._report import Report, Reported

CONVERGED, ON_EDGE = "converged", "maximum on the edge"


class Run(NamedTuple):
    """How a fit was found. Refitting needs it; prediction does not."""

    problem: Problem
    attempt: Attempt
    method: Method
    traced: bool
    given: Problem | None = None  # the user's rows, if `problem` has others that stand for them
    firth: bool = False

    @property
    def position(self) -> np.ndarray:
        return self.attempt.point.position

    def at_maximum(self, purpose: str) -> "Run":
        """This run, for a `purpose` that rests on the maximum of the likelihood."""
        if self.firth:
            raise ValueError(
                f"{purpose} needs the maximum of the likelihood, which Firth's estimate is not. "
                "Use its Wald intervals and js.wald_test, or fit again without firth=True."
            )
        return self


class Summary(NamedTuple):
    data: str
    method: str  # of the fit and of its errors, in sentences
    df: float  # the number of free parameters; the effective number under a penalty
    ratios: Mapping[str, Ratio]
    edge: tuple[str, ...] = ()  # the parameters that hold an end of the support on a row
    sampled: bool = False  # the rows had sampling weights


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Predicting, Reported, Unique):
    """A maximum-likelihood fit, as `js.fit` returns it.

    Attributes:
        family: The family or model that was fitted.
        status: "converged", or a sentence that says why the fit did not converge.
        loglik: The log-likelihood, without any penalty.
        n: The number of observations, which is the sum of the frequency weights.
        iterations: The number of steps that the solver took from the best starting point.
    """

    family: Any
    status: str
    loglik: float
    n: float
    iterations: int
    _estimates: Estimates
    _summary: Summary
    _source: Run | None  # None in a fit that was loaded from a file

    @property
    def converged(self) -> bool:
        """Whether the estimate passed the checks for an interior maximum.

        With `firth=True` the checks are for a root of the adjusted score. If the fit has not
        converged, its standard errors are NaN, unless the status begins "maximum on the edge".
        """
        return self.status == CONVERGED

    @property
    def params(self) -> dict[str, Any]:
        """The estimates, and any fixed values, in declared order."""
        return self._estimates.named(self._estimates.values)

    @property
    def se(self) -> dict[str, Any]:
        """Standard errors. That of a parameter fixed at a number is zero."""
        return self._estimates.named(errors_of(self._root))

    @functools.cached_property
    def cov(self) -> np.ndarray:
        """The covariance of the estimates, in the order of `params`."""
        with np.errstate(all="ignore"):
            return read_only(self._root @ self._root.T)

    @property
    def aic(self) -> float:
        """Akaike's information criterion: -2 `loglik` + 2 k, for k free parameters."""
        return self._criterion("AIC", 2.0)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion: -2 `loglik` + k log `n`, for k free parameters."""
        return self._criterion("BIC", math.log(self.n))

    @property
    def trace(self) -> dict[str, np.ndarray] | None:
        """With `trace=True`, each parameter and "loglik" at the start and after every step."""
        if self._source is None or not self._source.traced:
            return None
        problem, path = self._run.problem, self._run.attempt.path
        rows = [problem.params(row[:-1]) | {"loglik": row[-1]} for row in path]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def confint(
        self, level: float = 0.95, method: str = "wald"
    ) -> dict[str, tuple[Values, Values]]:
        """Compute a confidence interval for each parameter.

        Args:
            level: The confidence level of the intervals.
            method: "wald" gives an interval that is symmetric on the log or logit scale of the
                parameter's domain. "profile" gives the values that a likelihood-ratio test accepts.
                "rstar" inverts the modified signed likelihood root, which is more accurate in small
                samples.

        Returns:
            The lower and upper limit of each parameter, by name. A profile limit that does not
            exist is the bound of the domain. If the only free parameter has no finite estimate, as
            when no unit has failed, only "profile" gives limits.

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> fit.confint()["shape"]
            (0.6559301608571805, 1.7869606657052415)
            >>> fit.confint(method="profile")["shape"]
            (0.5943464968161131, 1.6716723818021024)

        References:
            Cox, D. R. and Hinkley, D. V. (1974). Theoretical Statistics. Chapman and Hall.

            Skovgaard, I. M. (1996). An explicit large-deviation approximation to one-parameter
            tests. Bernoulli 2, 145-165.
        """
        if surface := self._surface_for(method):
            names = labels(self._estimates.parameters)
            ends = [profiles.interval(profiles.parameter_path(surface, n), level) for n in names]
            lower, upper = map(
                self._estimates.named, np.where(self._on_edge, np.nan, np.transpose(ends))
            )
            return {name: (lower[name], upper[name]) for name in lower}
        values, errors, parameters = self.params, self.se, self._estimates.parameters
        walds = {p.name: wald(values[p.name], errors[p.name], p.domain, level) for p in parameters}
        return {name: (estimate.lower, estimate.upper) for name, estimate in walds.items()}

    def profile(
        self,
        of: str | Function,
        values: int | ArrayLike = 41,
        *,
        domain: Domain = real,
        level: float = 0.95,
    ) -> profiles.Profile:
        """Compute the profile log-likelihood of one quantity.

        This is the highest log-likelihood that can be reached while the quantity is held at a
        value.

        Args:
            of: A parameter's name, or a function from the dict of parameters to one number.
            values: The values at which to hold it, or the number of values to spread over its
                confidence interval and beyond.
            domain: The domain in which a function's values lie.
            level: The confidence level of the intervals.

        Returns:
            The curve, with its confidence interval.

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> fit.profile("shape", [0.8, 1.0, 1.5]).loglik
            array([-40.84291595, -40.30924525, -41.27128984])

        References:
            Cox, D. R. and Hinkley, D. V. (1974). Theoretical Statistics. Chapman and Hall.
        """
        if not self._is_maximum or of in self._summary.edge:
            raise ValueError(f"The fit did not converge, so it has no profile; {self.status}.")
        if isinstance(of, str):
            return profiles.curve(profiles.parameter_path(self._surface, of), of, values, level)
        name = getattr(of, "__name__", "<lambda>").replace("<lambda>", "a function")
        path = profiles.function_path(self._surface, self._estimates, of, domain)
        return profiles.curve(path, name, values, level)

    def ratios(self, *, level: float = 0.95) -> dict[str, Estimate]:
        """Exponentiate the coefficients of a regression into time, hazard or odds ratios.

        Args:
            level: The confidence level of the intervals.

        Returns:
            An estimate for each coefficient that has such a meaning, by name.

        Examples:
            >>> import jaxsurv as js
            >>> time, rows = [3, 5, 9, 7, 12, 20], {"treated": [0, 0, 0, 1, 1, 1]}
            >>> fit = js.fit(js.families.weibull, time, formula="treated", data=rows)
            >>> fit.ratios()["scale:treated"]
            Time ratio of scale:treated, with 95% limits
            <BLANKLINE>
              value        se    lower   upper
            2.25955  0.715716  1.21452  4.2038
        """
        estimates, ratios = self._estimates, {}
        roots = dict(zip(labels(estimates.parameters), estimates.root, strict=True))
        values = self.params
        for name, (kind, sign) in self._ratios.items():
            with np.errstate(over="ignore", invalid="ignore"):
                value = np.exp(sign * values[name])
                loadings = Loadings.of({estimates.source: sign * value * roots[name]})
            ratio = wald(value, loadings.errors(), positive, level)._with(variation=loadings)
            ratios[name] = ratio._about(f"{kind.capitalize()} of {name}", level)
        return ratios

    def membership(self) -> np.ndarray:
        """Compute the posterior probability that each row belongs to each component.

        Returns:
            An array with a row for each observation, and a column for each component of a mixture
            or each value of a discrete hidden variable. The columns of a cure model are for the
            units at risk and for the cured.

        Examples:
            >>> import jaxsurv as js
            >>> y = js.Surv.parse("1, 2, 2, 3, 5, 4+, 20+, 20+")
            >>> js.fit(js.cure(js.families.weibull), y).membership()[5]
            array([0.25908413, 0.74091587])
        """
        return memberships(self._run.problem, self._run.position)

    def cluster_effects(self) -> ClusterEffects:
        """Predict the effect of each cluster, in a fit with `frailty=` or `random=`.

        Returns:
            The posterior mean and standard deviation of each cluster's frailty or intercept.

        Examples:
            >>> import jaxsurv as js
            >>> time = [1, 2, 3, 8, 9, 12, 4, 6, 5, 20, 25, 14]
            >>> fit = js.fit(js.families.weibull, time, frailty=list("aaabbbcccddd"))
            >>> fit.cluster_effects().value
            array([3.66311341e+00, 2.87744684e-02, 3.06016753e-01, 2.09536695e-03])

        References:
            Duchateau, L. and Janssen, P. (2008). The Frailty Model. Springer.
        """
        return self._effects

    def _criterion(self, name: str, price: float) -> float:
        if self._summary.sampled:
            raise ValueError(
                f"{name} {NO_LIKELIHOOD}. Test within a larger family, by js.wald_test."
            )
        return price * self._summary.df - 2 * self.loglik

    @property
    def _is_maximum(self) -> bool:
        return self.converged or bool(self._summary.edge)

    @property
    def _on_edge(self) -> np.ndarray:
        return np.isin(labels(self._estimates.parameters), self._summary.edge)

    @property
    def _vanished(self) -> np.ndarray:
        """Which parameter is a variance that was estimated as 0."""
        estimates = self._estimates
        free = np.array([p.free for p in estimates.parameters for _ in p.labels])
        last = np.arange(len(free)) == len(free) - (estimates.effects is not None)
        return free & last & (estimates.values == 0)

    @property
    def _root(self) -> np.ndarray:
        """The covariance's root, with NaN for each parameter that has no standard error."""
        unknown = self._on_edge | self._vanished | self._estimates.unestimated
        return np.where(unknown[:, None], np.nan, self._estimates.root)

    @property
    def _run(self) -> Run:
        if self._source is None:
            raise ValueError(
                "That needs the data, which a saved fit does not hold. Fit them again."
            )
        return self._source

    @property
    def _ratios(self) -> dict[str, Ratio]:
        known = self._summary.ratios
        names = {p.name: p.name.partition(":") for p in self._estimates.parameters}
        owners = {name: owner for name, (owner, _, column) in names.items() if column != INTERCEPT}
        if effects := self._estimates.effects:
            del owners[effects._effect.name]
        return {name: known[owner] for name, owner in owners.items() if owner in known}

    def _summarise(
        self, target: Target, domain: Domain, level: float, method: str | None
    ) -> Estimate:
        surface = self._surface_for(method or "wald")
        inner, scale = target, domain
        if isinstance(target, Mapped):
            inner, scale = target.inner, target.domain
        value, slopes = self._estimates.at_estimate(inner)
        plain = wald(value, self._errors(slopes), scale, level)
        ends = np.array([plain.lower, plain.upper])
        if surface:
            for index in np.ndindex(value.shape):
                path = profiles.entry_path(surface, inner, index, scale)
                ends[:, *index] = profiles.interval(path, level)
        se = plain.se
        if isinstance(target, Mapped):
            value, slopes = target.applied(value, slopes)
            se, ends = np.where(np.isfinite(value), self._errors(slopes), np.nan), target.ends(ends)
            ends = np.where(np.isnan(ends) & (se == 0), value, ends)
        variation = Loadings.of({self._estimates.source: slopes})
        return Estimate(value, se, ends[0], ends[1])._with(variation=variation)

    def _errors(self, slopes: np.ndarray) -> np.ndarray:
        errors = Loadings.of({self._estimates.source: slopes}).errors()
        return errors if self._is_maximum else np.full(np.shape(errors), np.nan)

    def _surface_for(self, method: str) -> Surface | None:
        """None where the interval is Wald's, which is NaN for a fit that did not converge."""
        check_choice("method", method, ("wald", "profile", "rstar"))
        if method == "rstar" and self._is_maximum:
            return modified(self._surface, bool(self._summary.edge))
        one_sided = self._source is not None and profiles.is_one_sided(*self._source[:2])
        return self._surface if method == "profile" and (self._is_maximum or one_sided) else None

    @property
    def _surface(self) -> Surface:
        return profiles.surface_of(*self._run.at_maximum("A profile")[:2])

    def _report(self) -> Report:
        estimates, names = self._estimates, labels(self._estimates.parameters)
        heading = "estimate" if self._is_maximum else "last value"
        columns = {heading: estimates.values, "se": errors_of(self._root)}
        intervals = self.confint().values()
        for side, name in enumerate(["lower 95%", "upper 95%"]):
            columns[name] = np.concatenate([np.ravel(ends[side]) for ends in intervals])
        for name, estimate in self.ratios().items():
            column = columns.setdefault(self._ratios[name].kind, np.full(len(names), np.nan))
            column[names.index(name)] = estimate.value

        held = [
            p.name for p in estimates.parameters if not (p.free or p.name in self._summary.edge)
        ]
        notes = [f"log-likelihood {self.loglik:.4f}"]
        if self._summary.sampled:
            notes[0] = f"pseudo-{notes[0]}"
        else:
            notes[0] += f"   AIC {self.aic:.3f}   BIC {self.bic:.3f}"
        notes += [f"Fixed: {', '.join(held)}."] * bool(held)
        status = f"{self.status[0].upper()}{self.status[1:]}."
        notes += [status] * bool(self._summary.edge)
        notes.append(self._summary.method if self._is_maximum else f"NOT CONVERGED. {status}")
        if self.converged and self._vanished.any():
            notes.append(
                f"The clusters differ no more than chance allows, so {names[-1]} is 0. It has no "
                'standard error; confint(method="profile") bounds it.'
            )
        return Report(f"{self.family.name} fit to {self._summary.data}", names, columns, notes)
