"""Run a solver from enough starts to trust the best result."""

import itertools
from typing import Any

import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv.families._checks import verify
from jaxsurv.families._definition import Params
from jaxsurv.fitting._attempt import Attempt, attempt
from jaxsurv.fitting._certificate import same_value
from jaxsurv.fitting._kinks import climb_kinks, has_kink
from jaxsurv.fitting._problem import Problem
from jaxsurv.fitting._starts import searched_starts, suggested_start
from jaxsurv.solvers._driver import Status


def best_attempt(problem: Problem, method: Any, init: Params, max_steps: int) -> Attempt:
    def settle(attempts: list[Attempt]) -> Attempt:
        best = _best(problem, attempts)
        if np.isfinite(best.value) and has_kink(problem, best.point.position):
            highest = sorted(attempts, key=lambda tried: -tried.value)[:3]
            return _best(problem, [climb_kinks(problem, tried, max_steps) for tried in highest])
        return best

    attempts, start = [], suggested_start(problem, init)
    if start is not None:
        attempts.append(attempt(problem, method, start, max_steps))
        best = settle(attempts)
        if best.flaw is None or not len(start):
            return _verified(problem, best, attempts)

    dimension = len(problem.coordinates.labels)
    agreeing, most = (2, 4) if dimension < 3 else (4, 4 * dimension)
    partial = init if start is None else {}
    for start in itertools.islice(searched_starts(problem, partial), most):
        attempts.append(attempt(problem, method, start, max_steps))
        top = max(tried.value for tried in attempts)
        at_top = [
            tried.flaw is None and same_value(problem, tried.value, top) for tried in attempts
        ]
        if sum(at_top) >= agreeing:
            break
    attempts = attempts or [attempt(problem, method, np.zeros(dimension), max_steps)]
    return _verified(problem, settle(attempts), attempts)


def _best(problem: Problem, attempts: list[Attempt]) -> Attempt:
    """The highest certified attempt, unless another shows that the supremum lies elsewhere."""
    highest = max(attempts, key=lambda tried: tried.value)
    certified = [tried for tried in attempts if tried.flaw is None]
    if not certified:
        # Among equals, one that levelled off has the clearest story to tell.
        equals = [tried for tried in attempts if tried.value >= highest.value - 1e-6]
        return next((tried for tried in equals if tried.stopped == Status.LEVELLED), highest)
    top = max(tried.value for tried in certified)
    best = next(tried for tried in certified if same_value(problem, tried.value, top))
    # A likelihood that is unbounded where a support's end meets a row has no say in the matter:
    # the estimate there is, by convention, the interior maximum.
    unbounded = callable(problem.definition.support)
    return best if unbounded or same_value(problem, highest.value, top) else highest


def _verified(problem: Problem, best: Attempt, attempts: list[Attempt]) -> Attempt:
    """A family that is no distribution is an error, and not a failure to converge."""
    if problem.definition.trusted:
        return best
    if best.flaw is None:
        verify(problem.definition, problem.params(best.point.position))
        return best
    # A failed run may end where no formula holds up, so one sound start clears the family.
    faults = []
    for tried in attempts:
        try:
            verify(problem.definition, problem.params(tried.path[0, :-1]))
        except FamilyError as fault:
            faults.append(fault)
        else:
            return best
    raise faults[0]
