"""Simulate, refit and take a statistic: what tests by simulation and simulation studies share."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxsurv._errors import ConvergenceWarning
from jaxsurv.maximise._methods import NEWTON
from jaxsurv.maximise._refit import Refit
from jaxsurv.numerics._programs import slices
from jaxsurv.resampling._engine import Resources, gathered
from jaxsurv.resampling._origin import StartingPoint
from jaxsurv.resampling._recipes import Summary
from jaxsurv.resampling._replicates import Refitter
from jaxsurv.resampling.draws._simulation import Simulator, simulated
from jaxsurv.solvers._driver import Status


def in_rounds(function: Callable[[np.ndarray], Any], count: int, refitter: Refitter) -> Any:
    """For a `function` of the replicates' numbers that refits each of them several times."""
    size = 2 * refitter.sizes.lanes * refitter.sizes.chunk
    rounds = (np.arange(count)[part] for part in slices(count, size))
    return gathered(((numbers, function(numbers)) for numbers in rounds), count, refitter.resources)


def refitter_from(
    origin: StartingPoint,
    source: Simulator,
    count: float,
    resources: Resources,
    summary: Summary | None = None,
) -> Refitter:
    """For `count` refits of simulated replicates in all, by Newton's method."""
    draws, rows = simulated(origin.problem, source), count * len(source.rows)
    return Refitter(replace(origin, method=NEWTON), draws, resources, summary, rows)


def highest(refitter: Refitter, numbers: np.ndarray, starts: Sequence[np.ndarray]) -> np.ndarray:
    """Each replicate's best value from the estimate and from `starts`; NaN if none came to rest."""
    return np.fmax.reduce([at_rest(refitter(numbers, start).refits) for start in (None, *starts)])


def at_rest(refits: Refit) -> np.ndarray:
    """The values that have stopped rising, and NaN for the others.

    A value that levels off counts, as when a mixture's extra component fades away. One that is
    still rising does not, as when a component shrinks onto a single row.
    """
    rested = np.isin(refits.status, (Status.CONVERGED, Status.LEVELLED))
    return np.where(refits.converged | rested, refits.value, np.nan)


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
