"""Measure the rounding noise in a likelihood, by moving its parameters in their last digits."""

import bisect

import numpy as np

from jaxsurv.likelihood._problem import Problem
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._linalg import diagonal, dot, outer
from jaxsurv.solvers._objective import Point

_JITTER, _TRIES = 2.0**-48, 6
_VALUE, _VALUE_PER_ROW, _CURVATURE = 1e-8, 1e-12, 1e-3  # the noise that is tolerated
_FLAT, _STAIR = 1e-3, 1e-7  # a curvature, and a step, on the log or logit scale
_MOST_COORDINATES = 64


def is_noisy(problem: Problem, point: Point) -> bool:
    """Whether rounding decides the value there, or the curvature. Built-in formulas are spared."""
    if problem.definition.trusted or not np.isfinite(point.value):
        return False
    if not 0 < problem.coordinates.dimension <= _MOST_COORDINATES:
        return False
    near = _beside(problem, point, 2)
    # On a plateau the curvature is next to nothing, and its noise misleads no one.
    floor = problem.coordinates.unitless * min(problem.total_weight, 1.0)
    size = np.sqrt(np.maximum(np.abs(diagonal(point.curvature)), floor))
    with np.errstate(all="ignore"):
        unsteady = np.abs(near.curvature - point.curvature) > _CURVATURE * outer(size, size)
    return bool(unsteady[np.isfinite(near.value)].any()) or _value_is_noisy(problem, point, near)


def before_noise(problem: Problem, path: np.ndarray) -> np.ndarray:
    """The iterates up to the last whose value is reliable. Later gains were rounding errors."""

    def is_spoilt(iterate: np.ndarray) -> bool:
        point = problem.evaluate(iterate[:-1])
        near = _beside(problem, point, 1)
        return not np.isfinite(near.value).all() or _value_is_noisy(problem, point, near)

    return path[: max(bisect.bisect(path, False, key=is_spoilt), 1)]


def on_plateau(problem: Problem, point: Point) -> np.ndarray:
    """The coordinates in which a smooth family's likelihood hardly curves."""
    smooth = problem.has_distribution and not problem.definition.may_have_kink
    flat = np.abs(diagonal(point.curvature)) < _FLAT * min(problem.total_weight, 1.0)
    return smooth & flat & problem.coordinates.unitless


def _beside(problem: Problem, point: Point, order: int) -> Point:
    """On a plateau a rounded ratio such as k / (k + m) moves in stairs, so steps are longer."""
    size = np.maximum(np.abs(point.position), problem.coordinates.unitless)
    size = np.where(on_plateau(problem, point), _STAIR / _JITTER, size)
    moves = np.random.default_rng(0).normal(0, _JITTER, (_TRIES, len(size)))
    return problem.evaluate(point.position + size * moves, order)


@quiet
def _value_is_noisy(problem: Problem, point: Point, near: Point) -> bool:
    unexplained = near.value - point.value - dot(near.position - point.position, point.gradient)
    tolerance = _VALUE + _VALUE_PER_ROW * (problem.total_weight + abs(point.value))
    return bool(np.any(np.abs(unexplained[np.isfinite(unexplained)]) > tolerance))
