"""The user's own estimator in a study: compiled if JAX can trace it, and otherwise in a loop."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsurv._errors import ConvergenceWarning, caller_level
from jaxsurv._progress import progress_bar
from jaxsurv.data._surv import Surv
from jaxsurv.inference.studies._samples import replicate_of
from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._programs import jax_settings
from jaxsurv.numerics.capture._traced import Traced, traced
from jaxsurv.resampling._engine import Job, Resources, collect
from jaxsurv.resampling.draws._simulation import Simulator, Units
from jaxsurv.resampling.draws._source import numbered

# How solvers report a sample that they cannot handle.
_FAILURES = ValueError, ArithmeticError, RuntimeError, ConvergenceWarning


@dataclass(frozen=True)
class OwnEstimator:
    name: str
    function: Callable[[Surv], Mapping[str, Any]]
    parameters: Sequence[str]  # of the family
    source: Simulator
    resources: Resources
    dtype: str

    def estimates(self, count: int) -> dict[str, np.ndarray]:
        """For each parameter that it estimates; NaN where it failed."""
        program = self._traced()
        if program is None:
            results = dict(enumerate(self._looped(range(count))))
            names = dict.fromkeys(name for each in results.values() for name in each)
            columns = {name: np.full(count, np.nan) for name in names}
        else:
            size = len(self.source.rows)
            memory = program.bytes_each + 64.0 * self.source.size
            job = Job(_replicate, (program, size), self.source.units, memory, numbered, self.dtype)
            compiled, undrawn = collect(job, count, self.resources)
            columns = {name: np.array(values, float) for name, values in compiled.items()}
            numbers = np.flatnonzero(undrawn).tolist()
            results = dict(zip(numbers, self._looped(numbers, some=True), strict=True))
        for name, column in columns.items():
            column[list(results)] = [each.get(name, np.nan) for each in results.values()]
        return {name: np.where(np.isfinite(x), x, np.nan) for name, x in columns.items()}

    def _traced(self) -> Traced | None:
        exact, censored, bounded = self.source.outcomes

        def estimate(lower: Array, upper: Array) -> dict[str, Array]:
            events = lower == upper if censored else None
            y = Surv.interval(lower, upper) if bounded or not exact else Surv(lower, events)
            return {k: jnp.asarray(v, float) for k, v in self._checked(self.function(y)).items()}

        if self.source.obstacle:
            return None
        try:
            with jax_settings(self.dtype), warnings.catch_warnings(action="error"):
                return traced(estimate, *np.ones((2, len(self.source.rows))))
        except Exception:  # the loop will meet any fault that is not due to tracing
            return None

    def _looped(self, numbers: Sequence[int], some: bool = False) -> list[Mapping[str, Any]]:
        results: list[Mapping[str, Any]] = []
        errors, title = [], f"{self.name}, n = {len(self.source.rows)}"
        progress = False if some else self.resources.progress
        with progress_bar(len(numbers), progress, title=title) as tick, jax_settings():
            for number in numbers:
                try:
                    with warnings.catch_warnings(action="error", category=ConvergenceWarning):
                        result = self.function(replicate_of(self.source, number))
                except _FAILURES as error:
                    errors.append(error)
                    results.append({})
                else:
                    results.append(self._checked(result))
                tick(1)
        if errors and len(errors) == len(numbers) and not some:
            raise errors[0]
        if errors:
            message = f"{title}: {len(errors)} samples count as failed. The first said: {errors[0]}"
            warnings.warn(message, ConvergenceWarning, stacklevel=caller_level())
        return results

    def _checked(self, result: Any) -> Mapping[str, Any]:
        known = isinstance(result, Mapping) and result and set(result) <= set(self.parameters)
        if not known or any(np.ndim(value) for value in result.values()):
            given = repr(result) if isinstance(result, Mapping) else f"a {type(result).__name__}"
            raise ValueError(
                f"The estimator {self.name!r} must return a dict with one number for some or all "
                f"of {', '.join(self.parameters)}, not {given}."
            )
        return result


def _replicate(estimator: Traced, size: int, units: Units, number: Array) -> tuple[Any, Array]:
    """Also whether the sample is one that only the host can draw."""
    lower, upper, _ = units.sample(number)[0]
    return estimator(lower[:size], upper[:size]), jnp.isnan(lower[:size]).any()
