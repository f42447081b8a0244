"""One run of a solver from one start, with its verdict."""

from typing import Any, NamedTuple

import numpy as np

from jaxsurv.fitting._certificate import Flaw, find_flaw
from jaxsurv.fitting._problem import Problem
from jaxsurv.solvers._driver import Progress, Status


class Attempt(NamedTuple):
    point: Progress  # where it ended; the curvature is the information there
    path: np.ndarray  # the iterates, each followed by its value
    stopped: Status
    flaw: Flaw | None
    kinked: bool = False

    @property
    def value(self) -> float:
        return float(self.point.value)


def attempt(problem: Problem, method: Any, start: np.ndarray, max_steps: int) -> Attempt:
    end, path = problem.solve(method, start, problem.settings(max_steps))
    stopped = Status(int(end.status))
    point = problem.evaluate(end.position + (end.step if stopped == Status.CONVERGED else 0))
    if not np.isfinite(point.value):
        point = problem.evaluate(end.position)
    path = np.vstack([path[:-1], np.append(point.position, point.value)])
    return Attempt(point, path, stopped, find_flaw(problem, point))
