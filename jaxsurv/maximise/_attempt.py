"""One run of a solver from one start, with its verdict."""

from typing import NamedTuple

import numpy as np

from jaxsurv.maximise._certificate import Failure, find_flaw, inverse_root
from jaxsurv.maximise._methods import Method, default_steps, is_first_order
from jaxsurv.likelihood._problem import Problem
from jaxsurv.solvers._driver import Progress, Status

_LARGEST_HESSIAN = 2000
_LARGEST_RESCALED = 64


class Attempt(NamedTuple):
    point: Progress  # where it ended; the curvature is the information there
    path: np.ndarray  # the iterates, each followed by its value
    stopped: Status
    failure: Failure | None
    kinked: bool = False
    polished: int = 0  # Newton steps that finished the work of a first-order method

    @property
    def value(self) -> float:
        return float(self.point.value)


def attempt(problem: Problem, method: Method, start: np.ndarray) -> Attempt:
    settings = problem.settings(method.max_steps)._replace(accelerate=method.accelerate)
    first_order = is_first_order(method.solver)
    if first_order:
        settings = settings._replace(scale=_units(problem, start))
    end, path = problem.solve(method.solver, start, settings)
    stopped = Status(int(end.status))
    if first_order and len(start) > _LARGEST_HESSIAN:
        return Attempt(end, path, stopped, Failure.SIZE)

    point = problem.evaluate(end.position + (end.step if stopped == Status.CONVERGED else 0))
    if not np.isfinite(point.value):
        point = problem.evaluate(end.position)
    path = np.vstack([path[:-1], np.append(point.position, point.value)])
    found = Attempt(point, path, stopped, find_flaw(problem, point))
    return _polished(problem, found) if first_order and found.failure is Failure.SCORE else found


def _polished(problem: Problem, rough: Attempt) -> Attempt:
    """A gradient method seldom gets the last digits. Within a standard error, Newton adds them."""
    axes = inverse_root(rough.point.curvature, problem.dtype)
    if np.linalg.norm(axes @ rough.point.gradient) > 1:
        return rough
    fine = attempt(problem, Method("newton", default_steps("newton")), rough.point.position)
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
