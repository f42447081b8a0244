"""One run of a solver from one start, with its verdict."""

import functools
from typing import NamedTuple

import numpy as np

from jaxsurv.likelihood._problem import Problem
from jaxsurv.maximise._certificate import Failure, failures
from jaxsurv.maximise._methods import NEWTON, Method, default_settings, is_first_order, solve_from
from jaxsurv.maximise._noise import before_noise, is_noisy, on_plateau
from jaxsurv.numerics._arrays import choose
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.numerics._programs import taken
from jaxsurv.solvers._ascent import uphill
from jaxsurv.solvers._driver import Progress, Status
from jaxsurv.solvers._objective import Point

_LARGEST_HESSIAN = 2000
_LARGEST_RESCALED = 64
_LEVEL = 0.1  # a Newton decrement


class Attempt(NamedTuple):
    point: Point  # where it ended; the curvature is the information there
    step: np.ndarray  # the step that the solver would have taken next
    path: np.ndarray  # the iterates, each followed by its value
    stopped: Status
    failure: Failure
    kinked: bool = False
    polished: int = 0  # Newton steps that finished the work of another method

    @property
    def value(self) -> float:
        return float(self.point.value) if np.isfinite(self.point.value) else -np.inf

    @property
    def is_rising(self) -> bool:
        """Whether the next step still promised a real gain."""
        return not self.point.gradient @ self.step < _LEVEL


def attempt(problem: Problem, method: Method, start: np.ndarray) -> Attempt:
    return attempts_from(problem, method, start[None])[0]


def attempts_from(problem: Problem, method: Method, starts: np.ndarray) -> list[Attempt]:
    settings = default_settings(problem.coordinates, problem.total_weight, method.max_steps)
    settings = settings._replace(accelerate=method.accelerate)
    first_order = is_first_order(method.solver)
    if first_order:
        settings = settings._replace(scale=_units(problem, starts[0]))
    end, paths = solve_from(problem, method.solver, starts, settings, method.to_beat)
    if first_order and starts.shape[1] > _LARGEST_HESSIAN:
        points, verdicts = end.point, np.full(len(starts), Failure.SIZE)
    else:
        points = _after_last_step(problem, end)
        finer = functools.partial(problem.evaluate, finer=True)
        verdicts = failures(problem.likelihood, problem.inputs, points, finer, problem.total_weight)

    def one(k: int) -> Attempt:
        point = taken(points, k)
        path = np.vstack([paths[k][:-1], np.append(point.position, point.value)])
        tried = Attempt(point, end.step[k], path, Status(end.status[k]), Failure(verdicts[k]))
        rough = first_order and tried.failure is Failure.SCORE
        # Where the support moves, the expected information may become infinite on the way.
        if tried.failure and method.solver == "fisher" and problem.definition.moving:
            return tried if tried.stopped == Status.RUNNING else _finished_by_newton(problem, tried)
        suspect = not rough if tried.failure else on_plateau(problem, point).any()
        if suspect and is_noisy(problem, point):
            return _short_of_noise(problem, tried)
        return _polished(problem, tried) if rough else tried

    return [one(k) for k in range(len(starts))]


def _after_last_step(problem: Problem, end: Progress) -> Point:
    """A run that has converged still takes the step that it has in hand, if it can."""
    moves, position = end.status == Status.CONVERGED, end.point.position
    points = problem.evaluate(position + choose(moves, end.step, 0.0))
    if not (back := moves & ~np.isfinite(points.value)).any():
        return points
    return choose(back, problem.evaluate(position), points)


def _short_of_noise(problem: Problem, noisy: Attempt) -> Attempt:
    """Take a run that was led on by rounding errors back to where its gains were real."""
    path = before_noise(problem, noisy.path)
    point = problem.evaluate(path[-1, :-1])
    with np.errstate(all="ignore"):
        step, _ = uphill(point.gradient, point.curvature)
    stopped = Status.LEVELLED if noisy.stopped == Status.LEVELLED else Status.STALLED
    return Attempt(point, step, path, stopped, Failure.NOISE)


def _polished(problem: Problem, rough: Attempt) -> Attempt:
    """A gradient method seldom gets the last digits. Within a standard error, Newton adds them."""
    axes = inverse_root(rough.point.curvature)
    if np.linalg.norm(axes @ rough.point.gradient) > 1:
        return rough
    return _finished_by_newton(problem, rough)


def _finished_by_newton(problem: Problem, rough: Attempt) -> Attempt:
    fine = attempt(problem, NEWTON, rough.point.position)
    path = np.vstack([rough.path, fine.path[1:]])
    return fine._replace(path=path, polished=len(fine.path) - 1)


def _units(problem: Problem, start: np.ndarray) -> np.ndarray:
    """A gradient method depends on units. If the coordinates are few, scale their scores to 1."""
    if len(start) > _LARGEST_RESCALED:
        return np.ones(len(start))
    with np.errstate(all="ignore"):
        scores, counts = problem.scores(start)
        size = np.sqrt(counts @ scores**2 / problem.total_weight)
        usable = np.isfinite(size) & (np.abs(np.log10(size)) > 1.5) & (size > 0)
        return np.where(usable & ~problem.coordinates.unitless, 1 / size, 1.0)
