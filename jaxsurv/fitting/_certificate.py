"""What `converged=True` promises. The checks do not rest on what the solver believes."""

import enum

import numpy as np

from jaxsurv.fitting._problem import Problem
from jaxsurv.numerics._domains import contains
from jaxsurv.solvers._driver import Progress

_SCORE = 1e-4  # the score may point this many standard errors away
_PROBE = 1e-4  # in standard errors
_SINGULAR = 1e-12  # the least eigenvalue of the information, scaled to a unit diagonal


class Flaw(enum.Enum):
    UNDEFINED = "the log-likelihood is not finite"
    BOUNDARY = "a parameter is at the end of its domain"
    CURVATURE = "the information is not positive definite"
    SCORE = "the score is not zero"
    FLAT = "the log-likelihood does not fall away on all sides"
    QUADRATURE = "a finer quadrature changes the result"


def find_flaw(problem: Problem, point: Progress) -> Flaw | None:
    """Why `point` is not a smooth interior maximum, if it is not."""
    flaw = basic_flaw(problem, point.position, point.value)
    if flaw:
        return flaw
    axes = principal_axes(point.curvature)
    if axes is None:
        return Flaw.CURVATURE
    # With a total weight below 1, a standard error is no measure of what is near.
    near = np.sqrt(min(problem.total_weight, 1.0))
    if np.linalg.norm(axes @ point.gradient) > _SCORE * near:
        return Flaw.SCORE
    # Where the supremum is at infinity, the score vanishes and the information stays positive
    # too. But the standard errors are then so vast that a sliver of one changes the curvature.
    for probe in np.concatenate([axes, -axes]) * _PROBE * near:
        there = problem.evaluate(point.position + probe)
        fall = (point.gradient - there.gradient) @ probe / (_PROBE * near) ** 2
        if not (np.isfinite(there.value) and 0.8 < fall < 1.25):
            return Flaw.FLAT
    finer = problem.evaluate(point.position, finer=True)
    same = (
        same_value(problem, finer.value, point.value)
        and np.all(np.abs(axes @ (finer.gradient - point.gradient)) < _SCORE * near)
        and np.all(np.abs(axes @ (finer.curvature - point.curvature) @ axes.T) < 1e-3)
    )
    return None if same else Flaw.QUADRATURE


def basic_flaw(problem: Problem, position: np.ndarray, value: float) -> Flaw | None:
    if not np.isfinite(value):
        return Flaw.UNDEFINED
    params = problem.params(position)
    inside = (np.all(contains(p.domain, params[p.name])) for p in problem.coordinates.parameters)
    return None if all(inside) else Flaw.BOUNDARY


def same_value(problem: Problem, a: float, b: float) -> bool:
    weight = problem.total_weight
    return bool(abs(a - b) <= 1e-6 * min(weight, 1.0) + 1e-9 * weight)


def principal_axes(information: np.ndarray) -> np.ndarray | None:
    """Rows that are each one standard error long, or None if it is not positive definite."""
    diagonal = np.diag(information)
    if not (np.isfinite(information).all() and np.all(diagonal > 1e-300)):
        return None
    size = np.sqrt(diagonal)
    values, vectors = np.linalg.eigh(information / np.outer(size, size))
    if np.any(values < _SINGULAR):
        return None
    return (vectors / np.sqrt(values)).T / size


def inverse(information: np.ndarray) -> np.ndarray:
    """NaN unless it is positive definite."""
    axes = principal_axes(information)
    return np.full_like(information, np.nan) if axes is None else axes.T @ axes
