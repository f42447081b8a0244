"""What `converged=True` promises. The checks do not rest on what the solver believes.

They work on any leading axes, so that one fit and ten thousand are held to the same standard.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.likelihood._problem import Problem
from jaxsurv.numerics._domains import contains
from jaxsurv.solvers._driver import Progress


class Failure(enum.Enum):
    UNDEFINED = "the log-likelihood is not finite"
    BOUNDARY = "a parameter is at the end of its domain"
    CURVATURE = "the information is not positive definite"
    SCORE = "the score is not zero"
    FLAT = "the log-likelihood does not fall away on all sides"
    QUADRATURE = "a finer quadrature changes the result"
    IMPROPER = "these values give no distribution"
    SIZE = "there are too many parameters to form the information matrix"


class _Limits(NamedTuple):
    score: float  # it may point this many standard errors away
    probe: float  # in standard errors
    singular: float  # the least eigenvalue of the information, scaled to a unit diagonal
    value: float  # an error in the log-likelihood, for each observation


_LIMITS = {"float64": _Limits(1e-4, 1e-4, 1e-12, 1e-9), "float32": _Limits(3e-3, 2e-2, 1e-4, 1e-5)}


def find_flaw(problem: Problem, point: Progress) -> Failure | None:
    """Why `point` is not a smooth interior maximum, if it is not."""
    return (
        basic_flaw(problem, point.position, point.value)
        or smooth_flaws(
            problem.evaluate, point, problem.total_weight, problem.dtype, problem.integrates
        ).item()
    )


def smooth_flaws(
    evaluate: Callable[..., Progress], point: Progress, weight: Any, dtype: str, integrates: bool
) -> np.ndarray:
    """For each point its first failure, or None."""
    limits, flaws = _LIMITS[dtype], np.full(np.shape(point.value), None, dtype=object)
    axes = inverse_root(point.curvature, dtype)
    # With a total weight below 1, a standard error is no measure of what is near.
    near = np.sqrt(np.minimum(weight, 1.0))[..., None]

    def whitened(gradient: np.ndarray) -> np.ndarray:
        return (axes @ gradient[..., None])[..., 0] / near

    def falls_away() -> np.ndarray:
        # Where the supremum is at infinity, the score vanishes and the information stays positive
        # too. But a standard error is then so vast that a sliver of one changes the curvature.
        holds: Any = True
        for step in (limits.probe, -limits.probe):
            there = evaluate(point.position + step * near * np.nan_to_num(axes).sum(axis=-2))
            fall = whitened(point.gradient - there.gradient) / step
            holds = holds & np.isfinite(there.value) & np.all((fall > 0.8) & (fall < 1.25), axis=-1)
        return holds

    def finer_agrees() -> np.ndarray:
        finer = evaluate(point.position, finer=True) if integrates else point
        change = axes @ (finer.curvature - point.curvature) @ np.swapaxes(axes, -1, -2)
        return (
            same_value(finer.value, point.value, weight, dtype)
            & np.all(np.abs(whitened(finer.gradient - point.gradient)) < limits.score, axis=-1)
            & np.all(np.abs(change) < 10 * limits.score, axis=(-1, -2))
        )

    checks = {
        Failure.UNDEFINED: lambda: np.isfinite(point.value),
        Failure.CURVATURE: lambda: np.isfinite(axes).all(axis=(-1, -2)),
        Failure.SCORE: lambda: np.linalg.norm(whitened(point.gradient), axis=-1) <= limits.score,
        Failure.FLAT: falls_away,
        Failure.QUADRATURE: finer_agrees,
    }
    with np.errstate(all="ignore"):
        for failure, passes in checks.items():
            sound = ~flaws.astype(bool)
            if sound.any():
                flaws[sound & ~passes()] = failure
    return flaws


def basic_flaw(problem: Problem, position: np.ndarray, value: float) -> Failure | None:
    if not np.isfinite(value):
        return Failure.UNDEFINED
    params = problem.params(position)
    if not all(np.all(contains(p.domain, params[p.name])) for p in problem.coordinates.parameters):
        return Failure.BOUNDARY
    return Failure.IMPROPER if problem.invalidity(position) else None


def same_value(a: Any, b: Any, weight: Any, dtype: str) -> Any:
    return np.abs(a - b) <= 1e-6 * np.minimum(weight, 1.0) + _LIMITS[dtype].value * weight


def inverse_root(information: np.ndarray, dtype: str = "float64") -> np.ndarray:
    """Rows that are each one standard error long. NaN unless it is positive definite."""
    diagonal = np.diagonal(information, axis1=-2, axis2=-1)
    usable = np.isfinite(information).all(axis=(-1, -2)) & np.all(diagonal > 1e-300, axis=-1)
    size = np.sqrt(np.where(usable[..., None], diagonal, 1.0))[..., None, :]
    scaled = np.where(usable[..., None, None], information, 0.0) / size / np.swapaxes(size, -1, -2)
    values, vectors = np.linalg.eigh(scaled)
    values = np.where(
        np.all(values >= _LIMITS[dtype].singular, axis=-1, keepdims=True), values, np.nan
    )
    return np.swapaxes(vectors / np.sqrt(values)[..., None, :], -1, -2) / size
