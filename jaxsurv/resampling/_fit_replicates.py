"""A fit with its bootstrap replicates."""

import functools
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsurv._arguments import check_count
from jaxsurv._errors import ConvergenceWarning, Interrupted, caller_level
from jaxsurv._pickling import Unique
from jaxsurv._progress import progress_bar
from jaxsurv._types import Values
from jaxsurv.data._surv import Surv
from jaxsurv.fitting._estimates import Estimates, Target, identity
from jaxsurv.fitting._result import Fit
from jaxsurv.fitting.predictions._predicting import Predicting
from jaxsurv.likelihood.predictor._coordinates import labels
from jaxsurv.maximise._components import relabellings
from jaxsurv.numerics._arrays import choose
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.numerics._programs import joined
from jaxsurv.resampling._intervals import interval
from jaxsurv.resampling._replicates import Refitter
from jaxsurv.resampling._summaries import bias_of, evidence_of, in_full, spread_of, summarised
from jaxsurv.resampling.draws._source import Resample
from jaxsurv.results._covariance import errors_of
from jaxsurv.results._estimate import Estimate, read_only
from jaxsurv.results._report import Report, Reported


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Predicting, Reported, Unique):
    """The result of `js.bootstrap`. Its summaries use the replicates that converged.

    It has the same predictions as its fit, with standard errors and intervals from the replicates.

    Attributes:
        fit: The fit that was resampled.
        kind: "case", "bayesian" or "parametric".
    """

    fit: Fit
    kind: str
    _refitter: Refitter
    _positions: np.ndarray  # NaN where a replicate failed
    _resampled = True

    @functools.cached_property
    def converged(self) -> np.ndarray:
        """Whether each replicate passed the convergence checks."""
        return read_only(~np.isnan(self._positions[:, 0]))

    @property
    def failed(self) -> int:
        """How many replicates did not converge."""
        return int(np.sum(~self.converged))

    @property
    def samples(self) -> dict[str, np.ndarray]:
        """Each parameter in every replicate; NaN where it failed."""
        return self._estimates.named(in_full(self._samples, self.converged))

    @property
    def se(self) -> dict[str, Any]:
        """The standard deviation of each parameter over the replicates."""
        return self._estimates.named(spread_of(self._samples))

    @property
    def bias(self) -> dict[str, Any]:
        """The mean of the replicates less the estimate."""
        return self._estimates.named(self._bias)

    @property
    def corrected(self) -> dict[str, Any]:
        """The estimate less its bias."""
        return self._estimates.named(self._estimates.values - self._bias)

    @property
    def cov(self) -> np.ndarray:
        """The covariance of the replicates, in the order of the parameters."""
        centred = self._samples - self._estimates.values - self._bias
        return centred.T @ centred / (len(centred) - 1 if len(centred) > 1 else np.nan)

    def confint(
        self, level: float = 0.95, method: str = "percentile"
    ) -> dict[str, tuple[Values, Values]]:
        """Compute a bootstrap confidence interval for each parameter.

        Args:
            level: The confidence level of the intervals.
            method: "percentile", "basic", "bca" (bias-corrected and accelerated) or "studentized".

        Returns:
            The lower and upper limit of each parameter, by name. They are cut to the parameter's
            domain.

        Examples:
            >>> import jaxsurv as js
            >>> boot = js.bootstrap(js.fit(js.families.weibull, js.datasets.aml()), 200)
            >>> boot.confint(method="bca")["shape"]
            (0.6958340865016082, 2.6351693416459647)

        References:
            Davison, A. C. and Hinkley, D. V. (1997). Bootstrap Methods and their Application.
            Cambridge University Press.

            Efron, B. (1987). Better bootstrap confidence intervals. Journal of the American
            Statistical Association 82, 171-185.
        """
        lower, upper = map(self._estimates.named, self._interval(level, method))
        return {name: (lower[name], upper[name]) for name in lower}

    def replicate(self, b: int) -> Surv | Resample | dict[str, np.ndarray] | np.ndarray:
        """Recover the data of one replicate, to inspect them or to fit them alone.

        Args:
            b: The number of the replicate, counted from 0.

        Returns:
            The data. Those of a regression keep the rows of its data frame, and count them by
            weights. A case replicate of a fit with `frailty=` or `random=` is a tuple of the
            observations, their positions in the original rows, and their new cluster labels.

        Examples:
            >>> import jaxsurv as js
            >>> boot = js.bootstrap(js.fit(js.families.weibull, js.datasets.aml()), 200)
            >>> boot.replicate(0).weights
            array([2., 1., 2., 1., 1., 2., 1., 2.])
        """
        count = len(self.converged)
        if not isinstance(b, int | np.integer) or not -count <= b < count:
            raise IndexError(f"There are {count} replicates, counted from 0, so none is {b!r}.")
        assert self._refitter.draws.data is not None
        return self._refitter.draws.data(int(b) % count)

    def extend(self, replicates: int) -> "Bootstrap":
        """Add more replicates to this bootstrap.

        Args:
            replicates: The number of replicates to add.

        Returns:
            A new bootstrap, equal to one longer run with the same seed.

        Examples:
            >>> import jaxsurv as js
            >>> boot = js.bootstrap(js.fit(js.families.weibull, js.datasets.aml()), 200)
            >>> len(boot.extend(100).converged)
            300
        """
        check_count("replicates", replicates, least=0)
        return grown(self.fit, self.kind, self._refitter, replicates, [self._positions])

    @property
    def _estimates(self) -> Estimates:  # type: ignore[override]
        return self.fit._estimates

    def _summarise(
        self, target: Target, domain: Domain, level: float, method: str | None
    ) -> Estimate:
        return summarised((self,), target, domain, level, method)

    def _report(self) -> Report:
        lower, upper = self._interval(0.95, "percentile")
        columns = {
            "estimate": self._estimates.values,
            "bias": self._bias,
            "se": spread_of(self._samples),
        }
        title = f"{self.kind} bootstrap of {self.fit.family.name}: {len(self.converged)} replicates"
        names = labels(self._estimates.parameters)
        return Report(
            f"{title}, {self.failed} failed", names, columns | {"2.5%": lower, "97.5%": upper}
        )

    def _interval(self, level: float, method: str) -> np.ndarray:
        bounds = self.fit._run.problem.coordinates.bounds
        ends = interval(evidence_of((self,), identity), level, method)
        return np.clip(ends, bounds.lower, bounds.upper)

    @property
    def _bias(self) -> np.ndarray:
        return bias_of(self._samples, self._estimates.values)

    @functools.cached_property
    def _samples(self) -> np.ndarray:
        """All parameters of the converged replicates, along the last axis."""
        return self._natural(None)[0]

    @functools.cached_property
    def _roots(self) -> np.ndarray:
        """A root of the covariance of each converged replicate."""
        run, positions = self.fit._run, self._positions[self.converged]
        if run.attempt.kinked:
            information = np.array([run.problem.expected_information(at) for at in positions])
        else:
            information = self._refitter.at(np.flatnonzero(self.converged), positions).curvature
        return self._natural(inverse_root(information).swapaxes(1, 2))[1]

    def _natural(self, roots: np.ndarray | None) -> tuple[np.ndarray, Any]:
        """Components that are alike are numbered so as to lie nearest to the estimate's."""
        problem = self.fit._run.problem
        values, roots = problem.natural(self._positions[self.converged], roots)
        choices = relabellings(problem)
        if len(choices) == 1:
            return values, roots
        errors = errors_of(self._estimates.root)
        moved = np.array([values @ choice.matrix.T + choice.shift for choice in choices])
        distances = np.abs(moved - self._estimates.values)[..., errors > 0] @ (
            1 / errors[errors > 0]
        )
        nearest = distances.argmin(axis=0)
        if roots is not None:
            roots = np.array([choice.matrix for choice in choices])[nearest] @ roots
        return moved[nearest, np.arange(len(values))], roots

    @property
    def _draw(self) -> Hashable:
        """Bootstraps for which this is equal drew the same units in each replicate."""
        seats = self._refitter.draws.seats
        return self if seats is None else seats.key


def grown(
    fit: Fit, kind: str, refitter: Refitter, more: int, earlier: Sequence[np.ndarray] = ()
) -> Bootstrap:
    """Add replicates chunk by chunk, so that an interruption loses little."""
    first, dimension = sum(map(len, earlier)), len(fit._run.position)
    refitter.resources.check_results(first + more, 8 * (dimension + 3))
    done, last = [np.empty((0, dimension)), *earlier], first + more

    def result() -> Bootstrap:
        return Bootstrap(fit, kind, refitter, joined(done))

    try:
        with progress_bar(more, refitter.resources.progress) as tick:
            for numbers, (refits, _) in refitter.chunks(np.arange(first, last)):
                done.append(choose(refits.converged, refits.position, np.nan))
                tick(len(numbers))
    except KeyboardInterrupt:
        kept = result()
        raise Interrupted(kept, len(kept.converged), last) from None
    whole = result()
    if whole.failed:
        warnings.warn(
            f"{whole.failed} of {last} bootstrap replicates did not converge, and are left out of "
            f"its errors and intervals. To see why, fit one alone: "
            f".replicate({np.argmin(whole.converged)}).",
            ConvergenceWarning,
            stacklevel=caller_level(),
        )
    return whole
