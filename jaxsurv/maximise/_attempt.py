"""One run of a solver from one start, with its verdict."""

from typing import NamedTuple

import numpy as np

from jaxsurv.likelihood._problem import Problem
from jaxsurv.maximise._certificate import Failure, failure_of
from jaxsurv.maximise._methods import NEWTON, Method, default_settings, is_first_order, solve_once
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.solvers._driver import Status
from jaxsurv.solvers._objective import Point

_LARGEST_HESSIAN = 2000
_LARGEST_RESCALED = 64


class Attempt(NamedTuple):
    point: Point  # where it ended; the curvature is the information there
    step: np.ndarray  # the one that it would have taken next
    path: np.ndarray  # the iterates, each followed by its value
    stopped: Status
    failure: Failure
    kinked: bool = False
    polished: int = 0  # Newton steps that finished the work of a first-order method

    @property
    def value(self) -> float:
        return float(self.point.value) if np.isfinite(self.point.value) else -np.inf


def attempt(problem: Problem, method: Method, start: np.ndarray) -> Attempt:
    settings = default_settings(problem.coordinates, problem.total_weight, method.max_steps)
    settings = settings._replace(accelerate=method.accelerate)
    first_order = is_first_order(method.solver)
    if first_order:
        settings = settings._replace(scale=_units(problem, start))
    end, path = solve_once(problem, method.solver, start, settings)
    stopped, point = Status(int(end.status)), end.point
    if first_order and len(start) > _LARGEST_HESSIAN:
        return Attempt(point, end.step, path, stopped, Failure.SIZE)

    onward = problem.evaluate(point.position + end.step) if stopped == Status.CONVERGED else None
    point = onward if onward and np.isfinite(onward.value) else problem.evaluate(point.position)
    path = np.vstack([path[:-1], np.append(point.position, point.value)])
    found = Attempt(point, end.step, path, stopped, failure_of(problem, point))
    return _polished(problem, found) if first_order and found.failure is Failure.SCORE else found


def _polished(problem: Problem, rough: Attempt) -> Attempt:
    """A gradient method seldom gets the last digits. Within a standard error, Newton adds them."""
    axes = inverse_root(rough.point.curvature)
    if np.linalg.norm(axes @ rough.point.gradient) > 1:
        return rough
    fine = attempt(problem, NEWTON, rough.point.position)
    path = np.vstack([rough.path, fine.path[1:]])
    return fine._replace(path=path, polished=len(fine.path) - 1)


def _units(problem: Problem, start: np.ndarray) -> np.ndarray:
    """A gradient method is not indifferent to units, so a few coordinates get unit scores."""
    if len(start) > _LARGEST_RESCALED:
        return np.ones(len(start))
    with np.errstate(all="ignore"):
        size = np.sqrt(problem.weights @ problem.row_scores(start) ** 2 / problem.total_weight)
        usable = np.isfinite(size) & (np.abs(np.log10(size)) > 1.5) & (size > 0)
        return np.where(usable & ~problem.coordinates.unitless, 1 / size, 1.0)
