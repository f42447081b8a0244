"""Simulate, refit and take a statistic: what tests by simulation and simulation studies share."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxsurv._errors import ConvergenceWarning
from jaxsurv.maximise._methods import NEWTON
from jaxsurv.resampling._engine import Resources, chunks, gathered
from jaxsurv.resampling._refits import Refits, Refitter
from jaxsurv.resampling._simulation import KEPT, Simulator, simulated
from jaxsurv.resampling._solver import StartingPoint
from jaxsurv.solvers._driver import Status

_LONGEST_ROUND = 4096
_WORTH_COMPILING = 2**20  # terms; with fewer, the host finishes before a loop would compile


def in_rounds(
    function: Callable[[np.ndarray], Any], count: int, source: Simulator, resources: Resources
) -> Any:
    """`function` of the replicate numbers, as many at a time as `source` remembers."""
    units = min(KEPT, resources.memory / 256)
    size = int(np.clip(2 ** np.floor(np.log2(units / len(source.rows))), 1, _LONGEST_ROUND))
    size *= resources.mesh.size if resources.mesh else 1
    rounds = chunks(function, np.arange(count), size, resources, alone=count)
    return gathered(rounds, count, resources)


def refitter_from(
    origin: StartingPoint, source: Simulator, resources: Resources, count: float = np.inf
) -> Refitter:
    """A refitter for `count` simulated replicates, by Newton's method."""
    long = origin.problem.integrates or count * len(source.rows) > _WORTH_COMPILING
    draws, compiles = simulated(origin.problem, source), long or resources.devices is not None
    return Refitter(replace(origin, method=NEWTON), draws, resources, compiles)


def highest(refitter: Refitter, numbers: np.ndarray, starts: Sequence[np.ndarray]) -> np.ndarray:
    """Each replicate's best value from the estimate and from `starts`; NaN if none came to rest."""
    runs = [refitter(numbers)]
    runs += [refitter(numbers, np.tile(start, (len(numbers), 1))) for start in starts]
    return np.fmax.reduce([at_rest(refits) for refits in runs])


def at_rest(refits: Refits) -> np.ndarray:
    """The values that have stopped rising, and NaN for the others.

    A value that levels off counts, as when a mixture's extra component fades away. One that is
    still rising does not, as when a component shrinks onto a single row.
    """
    rested = np.isin(refits.status, (Status.CONVERGED, Status.LEVELLED))
    return np.where(refits.converged | rested, refits.values, np.nan)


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
