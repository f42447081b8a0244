"""Simulate, refit and take a statistic: what tests by simulation and simulation studies share."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxsurv._errors import ConvergenceWarning
from jaxsurv.maximise._attempt import Attempt
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.maximise._methods import Method, default_steps
from jaxsurv.likelihood._problem import Problem
from jaxsurv.fitting._result import Run
from jaxsurv.likelihood._likelihood import Likelihood
from jaxsurv.resampling._engine import Resources
from jaxsurv.resampling._progress import progress_bar
from jaxsurv.resampling._refits import Refits, Refitter
from jaxsurv.resampling._simulation import KEPT, Simulator, simulated
from jaxsurv.solvers._driver import Status

_LONGEST_ROUND = 4096


def in_rounds(
    function: Callable[[np.ndarray], Any], count: int, source: Simulator, resources: Resources
) -> Any:
    """`function` of the replicate numbers, as many at a time as `source` remembers."""
    units = min(KEPT, resources.memory / 256)
    size = int(np.clip(2 ** np.floor(np.log2(units / len(source.rows))), 1, _LONGEST_ROUND))
    size, pieces = size * (resources.mesh.size if resources.mesh else 1), []
    with progress_bar(count, resources.progress) as tick:
        for first in range(0, count, size):
            pieces.append(function(np.arange(first, min(first + size, count))))
            tick(min(size, count - first))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)


def refitter_at(
    problem: Problem,
    position: np.ndarray,
    information: np.ndarray,
    kinked: bool,
    source: Simulator,
    resources: Resources,
) -> Refitter:
    """Refits by Newton from `position`, which need not be a maximum of `problem`'s own data."""
    if np.isnan(inverse_root(information)).any():  # it only sets the scale of the tolerances
        size = problem.weights @ np.nan_to_num(problem.row_scores(position)) ** 2
        information = np.diag(np.maximum(size, 1e-12))
    point = problem.evaluate(position)._replace(position=position, curvature=information)
    attempt = Attempt(point, np.append(position, point.value)[None], Status.CONVERGED, None, kinked)
    run = Run(problem, attempt, Method("newton", default_steps("newton")), False)
    return Refitter(run, simulated(problem, source), resources)


def refitter_of(run: Run, source: Simulator, resources: Resources) -> Refitter:
    point, kinked = run.attempt.point, run.attempt.kinked
    return refitter_at(run.problem, point.position, point.curvature, kinked, source, resources)


def refit(refitter: Refitter, numbers: np.ndarray) -> Refits:
    """Also where every parameter is fixed, and there is only the likelihood to evaluate."""
    if refitter.run.position.size:
        return refitter(numbers)
    positions = np.empty((len(numbers), 0))
    values = refitter.at(Likelihood.value, numbers, positions)
    return Refits(positions, values, np.full(len(numbers), int(Status.CONVERGED)))


def highest(refitter: Refitter, numbers: np.ndarray, starts: Sequence[np.ndarray]) -> np.ndarray:
    """Each replicate's best value from the estimate and from `starts`; NaN if none came to rest.

    A value that levels off counts, as when a mixture's extra component fades away. One that is
    still rising does not, as when a component shrinks onto a single row.
    """
    runs = [refit(refitter, numbers)]
    runs += [refitter(numbers, np.tile(start, (len(numbers), 1))) for start in starts]
    rested = (Status.CONVERGED, Status.LEVELLED)
    return np.fmax.reduce([np.where(np.isin(r.status, rested), r.values, np.nan) for r in runs])


def p_value(observed: float, samples: np.ndarray) -> float:
    """The data count as one more replicate, and ties as hits. Failed replicates are left out."""
    kept = samples[~np.isnan(samples)]
    hits = np.sum((kept >= observed) | np.isclose(kept, observed, rtol=1e-9, atol=1e-6))
    return float((1 + hits) / (1 + len(kept))) if len(kept) else np.nan


def warn_of_failures(samples: np.ndarray) -> None:
    if failed := int(np.isnan(samples).sum()):
        warnings.warn(
            f"{failed} of {len(samples)} simulated samples could not be refitted, and are left "
            "out of the p-value.",
            ConvergenceWarning,
            stacklevel=3,
        )
