"""A fit with its bootstrap replicates."""

import functools
import itertools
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
from jaxsurv.resampling._intervals import Evidence, interval
from jaxsurv.resampling._replicates import Refitter
from jaxsurv.resampling.draws._source import Resample
from jaxsurv.results._covariance import errors_of
from jaxsurv.results._estimate import Estimate, read_only
from jaxsurv.results._report import Report, Reported


@dataclass(frozen=True, repr=False, eq=False)
class BootstrapEstimate(Estimate):
    """An `Estimate` that also has its bias, the value less that bias, and its replicates."""

    bias: Any
    corrected: Any
    samples: Any
    _runs: tuple["Bootstrap", ...]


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
        return self._estimates.named(_in_full(self._samples, self.converged))

    @property
    def se(self) -> dict[str, Any]:
        """The standard deviation of each parameter over the replicates."""
        return self._estimates.named(_spread(self._samples))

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
            "se": _spread(self._samples),
        }
        title = f"{self.kind} bootstrap of {self.fit.family.name}: {len(self.converged)} replicates"
        names = labels(self._estimates.parameters)
        return Report(
            f"{title}, {self.failed} failed", names, columns | {"2.5%": lower, "97.5%": upper}
        )

    def _interval(self, level: float, method: str) -> np.ndarray:
        bounds = self.fit._run.problem.coordinates.bounds
        ends = interval(_evidence((self,), identity), level, method)
        return np.clip(ends, bounds.lower, bounds.upper)

    @property
    def _bias(self) -> np.ndarray:
        return _bias(self._samples, self._estimates.values)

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


def all_converged(runs: Sequence[Bootstrap]) -> np.ndarray:
    count = min(len(run.converged) for run in runs)
    return np.all([run.converged[:count] for run in runs], axis=0)


def summarised(
    runs: tuple[Bootstrap, ...], target: Target, domain: Domain, level: float, method: str | None
) -> BootstrapEstimate:
    """The target takes the parameters of one bootstrap, or of several joint ones, end to end."""
    evidence = _evidence(runs, target)
    value, samples = evidence.value, evidence.samples
    ends = np.clip(interval(evidence, level, method or "percentile"), domain.lower, domain.upper)
    bias, in_full = _bias(samples, value), _in_full(samples, all_converged(runs))
    with np.errstate(invalid="ignore"):
        corrected = value - bias
    return BootstrapEstimate(
        value, _spread(samples), ends[0], ends[1], bias, corrected, in_full, runs
    )


def _evidence(runs: Sequence[Bootstrap], target: Target) -> Evidence:
    fits, numbers = [run.fit._run for run in runs], np.flatnonzero(all_converged(runs))
    kept = [(run, np.cumsum(run.converged)[numbers] - 1) for run in runs]
    samples = np.hstack([run._samples[places] for run, places in kept])
    estimates = np.concatenate([run._estimates.values for run in runs])
    values, _ = target(np.vstack([estimates, samples]), None)
    # Both sides of a pivot must use one kind of information, whatever the fit reports.
    axes = [inverse_root(fit.attempt.point.curvature) for fit in fits]

    def loadings() -> np.ndarray:
        natural = [
            f.problem.natural(f.position[None], a.T[None]) for f, a in zip(fits, axes, strict=True)
        ]
        return target(np.hstack([x for x, _ in natural]), _diagonal([root for _, root in natural]))[
            1
        ][0]

    def errors() -> tuple[np.ndarray, np.ndarray]:
        roots = _diagonal([run._roots[places] for run, places in kept])
        return errors_of(loadings()), errors_of(target(samples, roots)[1])

    def acceleration() -> np.ndarray:
        """From the infinitesimal jackknife, which needs no refit."""
        scores, (counts, *_) = zip(*map(_unit_scores, runs), strict=True)
        influence = loadings() @ np.vstack([a @ x.T for a, x in zip(axes, scores, strict=True)])
        return (influence**3 @ counts) / (6 * (influence**2 @ counts) ** 1.5)

    return Evidence(values[0], values[1:], errors, acceleration)


def _unit_scores(run: Bootstrap) -> tuple[np.ndarray, np.ndarray]:
    """Of the units that were drawn from, and how often each counts."""
    fit, seats = run.fit._run, run._refitter.draws.seats
    scores, counts = fit.problem.unit_scores(fit.position)
    if seats is None:
        return scores, counts
    spread, (slots, places) = np.zeros((len(seats.units), scores.shape[1])), seats.scored
    spread[slots] = scores[places]
    return spread, seats.units


def _diagonal(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """Block-diagonal matrices, along a first axis."""
    ends = np.cumsum([0, *(block.shape[2] for block in blocks)])
    pads = [[(0, 0), (0, 0), (a, ends[-1] - b)] for a, b in itertools.pairwise(ends)]
    return np.concatenate(list(map(np.pad, blocks, pads)), axis=1)


def _in_full(samples: np.ndarray, converged: np.ndarray) -> np.ndarray:
    full = np.full((len(converged), *samples.shape[1:]), np.nan)
    full[converged] = samples
    return full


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


def _bias(samples: np.ndarray, value: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.mean(samples - value, axis=0) if len(samples) else value * np.nan


def _spread(samples: np.ndarray) -> np.ndarray:
    if len(samples) < 2:
        return np.full(samples.shape[1:], np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.std(samples - samples[0], axis=0, ddof=1)
