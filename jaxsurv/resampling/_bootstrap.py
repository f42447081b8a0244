"""The bootstrap of a fit."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxsurv._arguments import check_choice, check_count
from jaxsurv._errors import ConvergenceWarning
from jaxsurv.fitting._certificate import inverse
from jaxsurv.fitting._delta import Function, linearise
from jaxsurv.fitting._result import Fit
from jaxsurv.numerics._programs import pad, run
from jaxsurv.numerics._random import random_key
from jaxsurv.resampling._draws import Draws, bayesian_draws, case_draws
from jaxsurv.resampling._intervals import Evidence, interval
from jaxsurv.resampling._refits import Refits, refit
from jaxsurv.resampling._simulation import parametric_draws
from jaxsurv.results._estimate import Estimate, read_only, standard_error
from jaxsurv.results._report import Report, Reported
from jaxsurv.solvers._driver import Status


def bootstrap(
    fit: Fit,
    replicates: int,
    *,
    kind: str = "case",
    seed: Any = 0,
    memory: float = 2**29,
    progress: bool | None = None,
) -> "Bootstrap":
    """Refit resampled data, each replicate in full.

    Args:
        fit: A converged fit.
        replicates: How many. Replicate b depends only on the seed and b.
        kind: "case" draws units with replacement, "bayesian" gives them Dirichlet weights, and
            "parametric" simulates from the fit under the data's censoring and truncation.
        seed: An integer or a JAX key.
        memory: About how many bytes of working memory one vmapped chunk may use.
        progress: Show a progress bar. By default long runs do, in a terminal or a notebook.

    Warns:
        ConvergenceWarning: If some replicates have no maximum.
    """
    check_choice("kind", kind, ("case", "bayesian", "parametric"))
    check_count("replicates", replicates)
    check_refittable(fit)
    if not memory > 0:
        raise ValueError(f"memory must be a positive number of bytes, not {memory!r}.")
    with jax.enable_x64(True):
        key = random_key(seed)
    if kind == "parametric":
        draws = parametric_draws(fit._problem, key, fit._position)
    else:
        draws = (case_draws if kind == "case" else bayesian_draws)(fit._problem, key)
    result = Bootstrap(fit, kind, draws, refit(fit, draws, replicates, memory, progress))
    if result.failed:
        first = int(np.argmin(result.converged))
        warnings.warn(
            f"{result.failed} of {replicates} bootstrap replicates did not converge, and are left "
            f"out of its errors and intervals. To see why, fit one alone: .replicate({first}).",
            ConvergenceWarning,
            stacklevel=2,
        )
    return result


def check_refittable(fit: Fit) -> None:
    if not isinstance(fit, Fit):
        raise ValueError(f"Expected the result of js.fit, not {type(fit).__name__}.")
    if not fit.converged:
        raise ValueError(f"The fit did not converge, so it cannot be resampled; {fit.status}.")


@dataclass(frozen=True, repr=False, eq=False)
class BootstrapEstimate(Estimate):
    """An `Estimate` that also has its bias, the value less that bias, and its replicates."""

    bias: Any
    corrected: Any
    samples: Any


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Reported):
    """The result of `js.bootstrap`. Summaries use the replicates that converged."""

    fit: Fit
    kind: str
    _draws: Draws
    _refits: Refits

    @functools.cached_property
    def converged(self) -> np.ndarray:
        """One flag for each replicate."""
        return read_only(self._refits.status == Status.CONVERGED)

    @property
    def failed(self) -> int:
        """How many replicates did not converge."""
        return int(np.sum(~self.converged))

    @property
    def samples(self) -> dict[str, np.ndarray]:
        """Each parameter in every replicate; NaN where it failed."""
        return self._named(self._in_full(self._samples))

    @property
    def se(self) -> dict[str, Any]:
        return self._named(_spread(self._samples))

    @property
    def bias(self) -> dict[str, Any]:
        """The mean of the replicates less the estimate."""
        return self._named(_bias(self._samples, self._estimate))

    @property
    def corrected(self) -> dict[str, Any]:
        """The estimate less its bias."""
        return self._named(self._estimate - _bias(self._samples, self._estimate))

    @property
    def cov(self) -> np.ndarray:
        """The covariance of the replicates, in the order of the parameters."""
        centred = self._samples - self._estimate - _bias(self._samples, self._estimate)
        return centred.T @ centred / (len(centred) - 1 if len(centred) > 1 else np.nan)

    def confint(self, level: float = 0.95, method: str = "percentile") -> dict[str, tuple]:
        """Intervals by "percentile", "basic", "bca" or "studentized", cut to the domains."""
        jacobians = lambda: self._linearised(self._flattened)[1]  # noqa: E731
        evidence = self._evidence(self._estimate, self._samples, self.fit._natural[1], jacobians)
        parameters = self.fit._problem.coordinates.parameters
        bounds = np.array([(p.domain.lower, p.domain.upper) for p in parameters for _ in p.labels])
        lower, upper = map(self._named, np.clip(interval(evidence, level, method), *bounds.T))
        return {name: (lower[name], upper[name]) for name in lower}

    def derive(
        self, function: Function, *, level: float = 0.95, method: str = "percentile"
    ) -> BootstrapEstimate:
        """Any function of the dict of parameters, with the same choice of intervals."""
        fit = self.fit
        (value,), (gradient,) = linearise(fit._problem, function, fit._position[None], fit._steps)
        samples = np.empty((0, *value.shape))
        if len(self._positions):
            samples, _ = linearise(fit._problem, function, self._positions, None)
        evidence = self._evidence(value, samples, gradient, lambda: self._linearised(function)[1])
        lower, upper = interval(evidence, level, method)
        bias, spread = _bias(samples, value), _spread(samples)
        with np.errstate(invalid="ignore"):
            corrected = value - bias
        return BootstrapEstimate(
            value, spread, lower, upper, bias, corrected, self._in_full(samples)
        )

    def replicate(self, b: int) -> Any:
        """The data of replicate `b`, to look at or to fit alone."""
        count = len(self.converged)
        if not isinstance(b, int | np.integer) or not -count <= b < count:
            raise IndexError(f"There are {count} replicates, counted from 0, so none is {b!r}.")
        return self._draws.data(int(b) % count)

    def _report(self) -> Report:
        coordinates, intervals = self.fit._problem.coordinates, self.confint().values()
        columns = {
            "estimate": self._estimate,
            "bias": _bias(self._samples, self._estimate),
            "se": _spread(self._samples),
        }
        for side, name in enumerate(["2.5%", "97.5%"]):
            columns[name] = np.concatenate([np.ravel(ends[side]) for ends in intervals])
        labels = [label for parameter in coordinates.parameters for label in parameter.labels]
        title = f"{self.kind} bootstrap of {self.fit.family.name}: {len(self.converged)} replicates"
        return Report(f"{title}, {self.failed} failed", labels, columns)

    @property
    def _estimate(self) -> np.ndarray:
        return self.fit._natural[0]

    @property
    def _positions(self) -> np.ndarray:
        return self._refits.positions[self.converged]

    @functools.cached_property
    def _samples(self) -> np.ndarray:
        """All parameters of the converged replicates, along the last axis."""
        problem, count = self.fit._problem, len(self._positions)
        if not count:
            return np.empty((0, len(self._estimate)))
        positions = pad(self._positions, 4 ** int(np.ceil(np.log2(max(count, 2**14)) / 2)))
        return run(_flat_params, problem.coordinates)(problem.fixed, positions)[:count]

    def _flattened(self, params: dict[str, Any]) -> Any:
        return jax.numpy.concatenate([jax.numpy.ravel(value) for value in params.values()])

    def _linearised(self, function: Function) -> tuple[np.ndarray, np.ndarray]:
        return linearise(self.fit._problem, function, self._positions, self.fit._steps)

    def _named(self, flat: np.ndarray) -> dict[str, Any]:
        return self.fit._problem.coordinates.named(flat)

    def _in_full(self, samples: np.ndarray) -> np.ndarray:
        full = np.full((len(self.converged), *samples.shape[1:]), np.nan)
        full[self.converged] = samples
        return full

    def _evidence(
        self, value: np.ndarray, samples: np.ndarray, gradient: np.ndarray, gradients: Callable
    ) -> Evidence:
        problem, attempt = self.fit._problem, self.fit._attempt
        # Both sides of a pivot must use one kind of information, whatever the fit reports.
        covariance = inverse(attempt.point.curvature)

        def errors() -> tuple[np.ndarray, np.ndarray]:
            if attempt.kinked:
                each = np.array([problem.expected_information(at) for at in self._positions])
            else:
                each = self._refits.information[self.converged]
            each = np.linalg.inv(each).reshape(len(each), *[1] * value.ndim, *covariance.shape)
            return standard_error(gradient, covariance), standard_error(gradients(), each)

        def acceleration() -> np.ndarray:
            """From the infinitesimal jackknife, which needs no refit."""
            influence = gradient @ covariance @ problem.row_scores(self.fit._position).T
            weights = problem.table.weights
            return (influence**3 @ weights) / (6 * (influence**2 @ weights) ** 1.5)

        return Evidence(value, samples, errors, acceleration)


def _flat_params(coordinates: Any, fixed: Any, positions: jax.Array) -> jax.Array:
    return jax.vmap(lambda position: coordinates.flat(position, fixed))(positions)


def _bias(samples: np.ndarray, value: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.mean(samples - value, axis=0) if len(samples) else value * np.nan


def _spread(samples: np.ndarray) -> np.ndarray:
    if len(samples) < 2:
        return np.full(samples.shape[1:], np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.std(samples - samples[0], axis=0, ddof=1)
