"""Run a solver from enough starts to trust the best result."""

import itertools
from typing import NamedTuple

import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv.likelihood._problem import Problem, spread_over
from jaxsurv.likelihood._sample_problem import SampleProblem
from jaxsurv.maximise._attempt import Attempt, attempt
from jaxsurv.maximise._certificate import same_value
from jaxsurv.maximise._kinks import climb_kinks
from jaxsurv.maximise._methods import Method, is_first_order
from jaxsurv.maximise._starts import searched_starts, suggested_start
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.solvers._driver import Status

_PLENTY = 5000  # rows, with which local maxima are few and each run is dear
_VAST, _PILOT = 2**18, 2**14  # with that many rows, this many find the start
_FAR_BEHIND, _CRAWL = 2.0, 1e-3  # in log-likelihood: a deficit, and a brief run's gain
_BRIEF = Method("newton", 60)
_MOST_STARTS = 96  # with those at which the likelihood is undefined
_FEW_ROWS, _OUTWARD, _SCOUTING = 60, 15.0, Method("newton", 40)  # rows; standard errors
_LARGE = 64  # coordinates, with which another start is unlikely to mend a failure


class Outcome(NamedTuple):
    problem: Problem  # changed, if its fixed-order rule proved too coarse
    best: Attempt
    # Where the likelihood is highest at a boundary, but also has an interior maximum, whichever
    # of those two attempts is not `best`.
    rival: Attempt | None


def search(problem: Problem, method: Method, init: Params) -> Outcome:
    best, attempts = _search(problem, method, init)
    if (checked := problem.checked_at(best.point.position)) is not problem:
        problem, (best, attempts) = checked, _search(checked, method, init)
    _verify(problem, best, attempts)
    attempts = attempts + _towards_the_boundary(problem, best)
    if not best.failure and not best.kinked:
        best = _best(problem, [best, *(tried for tried in attempts if not tried.failure)])
    others = [tried for tried in attempts if bool(tried.failure) != bool(best.failure)]
    rival = max(others, key=lambda tried: tried.value, default=None)
    counts = rival and not best.kinked and (best.failure or rival.value > best.value + 1e-3)
    return Outcome(problem, best, rival if counts else None)


def _towards_the_boundary(problem: Problem, best: Attempt) -> list[Attempt]:
    """With few rows, a flexible family is often higher at a limit than at its interior maximum."""
    flexible = (
        type(problem) is SampleProblem and problem.shape_count > 2 and not problem.definition.parts
    )
    if best.failure or best.kinked or not flexible or problem.total_weight > _FEW_ROWS:
        return []
    position, errors = (
        best.point.position,
        np.linalg.norm(inverse_root(best.point.curvature), axis=0),
    )
    loosest = np.argmax(errors / np.where(problem.coordinates.unitless, 1, 1 + np.abs(position)))
    name, found = problem.coordinates.labels[loosest], []
    for side in (-_OUTWARD, _OUTWARD):
        starts = searched_starts(problem, {name: problem.params(position + side * errors)[name]})
        found += [attempt(problem, _SCOUTING, start) for start in itertools.islice(starts, 1)]
    return found


def _search(problem: Problem, method: Method, init: Params) -> tuple[Attempt, list[Attempt]]:
    if len(problem.weights) >= _VAST and not init and method.solver == "newton":
        pilot, _ = _search(
            problem.subset(spread_over(np.arange(len(problem.weights)), _PILOT)), method, {}
        )
        whole = (
            pilot
            if pilot.failure or pilot.kinked
            else attempt(problem, method, pilot.point.position)
        )
        if whole is not pilot and not whole.failure:
            return whole, [whole]

    attempts, start = [], suggested_start(problem, init)
    dimension = problem.coordinates.dimension
    once = is_first_order(method.solver) and dimension > _LARGE
    if start is not None:
        attempts.append(attempt(problem, method, start))
        best = _settled(problem, method, attempts)
        # A run that the user cut short is what the user asked for.
        cut_short = bool(init) and best.stopped == Status.RUNNING and np.isfinite(best.value)
        if not best.failure or not dimension or once or cut_short:
            return best, attempts

    count = problem.shape_count
    agreeing, most = (2, 4) if count < 3 else (4, min(4 * count, 20))
    if len(problem.weights) >= _PLENTY:
        agreeing, most = 1 + getattr(problem.definition, "is_mixture", False), min(most, 6)
    starts = searched_starts(problem, init if start is None else {})
    brief = method if once else method._replace(max_steps=-(-method.max_steps // 8))
    first = len(attempts)
    for start in itertools.islice(starts, 1 if once else _MOST_STARTS):
        # Newton's method is far quicker to confirm a maximum. Only another one is climbed in full.
        confirmed = method.solver in ("em", "fisher") and any(not a.failure for a in attempts)
        found = attempt(problem, _BRIEF, start) if confirmed else None
        known = found and not found.failure and found.value < _best(problem, attempts).value + 1e-6
        attempts.append(found if found and known else attempt(problem, brief, start))
        best = _best(problem, attempts)
        at_top = [not tried.failure and _level(problem, tried, best) for tried in attempts]
        if sum(at_top) >= agreeing or sum(a.value > -np.inf for a in attempts[first:]) >= most:
            break
    if not once:
        attempts[first:] = _finished(problem, method, brief, attempts[first:])
    attempts = attempts or [attempt(problem, method, np.zeros(dimension))]
    return _settled(problem, method, attempts), attempts


def _finished(
    problem: Problem, method: Method, brief: Method, tried: list[Attempt]
) -> list[Attempt]:
    """Go on with the runs that were cut short, for as long as they may yet come out on top."""
    to_beat = max((each.value for each in tried if not each.failure), default=-np.inf)
    hopeful = [each for each in tried if each.failure and each.value > to_beat - _FAR_BEHIND]
    finished: list[Attempt] = []
    for run in sorted(hopeful, key=lambda each: -each.value):
        if run.stopped != Status.RUNNING or any(
            abs(run.value - each.value) < 10 * _CRAWL for each in finished
        ):
            continue
        for left in reversed(range(method.max_steps // brief.max_steps)):
            more = attempt(problem, brief, run.point.position)
            gain, run = (
                more.value - run.value,
                more._replace(path=np.vstack([run.path, more.path[1:]])),
            )
            crawls = gain < _CRAWL and method.solver == "newton"
            if run.stopped != Status.RUNNING or crawls or run.value + 4 * left * gain < to_beat:
                break
        if len(finished := [*finished, run]) == 2:
            break
    return finished + tried


def _settled(problem: Problem, method: Method, attempts: list[Attempt]) -> Attempt:
    best = _best(problem, attempts)
    if not np.isfinite(best.value) or not problem.has_kink(best.point.position, not best.failure):
        return best
    highest = sorted(attempts, key=lambda tried: -tried.value)[:3]
    return _best(problem, [climb_kinks(problem, tried, method.max_steps) for tried in highest])


def _best(problem: Problem, attempts: list[Attempt]) -> Attempt:
    """The highest certified attempt, unless another shows that the supremum lies elsewhere."""
    highest = max(attempts, key=lambda tried: tried.value)
    certified = [tried for tried in attempts if not tried.failure]
    if not certified:
        # Among equals, one that levelled off has the clearest story to tell.
        equals = [tried for tried in attempts if tried.value >= highest.value - 1e-6]
        return next((tried for tried in equals if tried.stopped == Status.LEVELLED), highest)
    top = max(certified, key=lambda tried: tried.value)
    best = next(tried for tried in certified if _level(problem, tried, top))
    # A likelihood is unbounded where a support's end meets a row, or a component shrinks onto
    # one. That has no say in the matter: the estimate is, by convention, the interior maximum.
    unbounded = any(getattr(problem.definition, k, False) for k in ("is_mixture", "moving"))
    return best if unbounded or _level(problem, highest, top) else highest


def _level(problem: Problem, a: Attempt, b: Attempt) -> bool:
    return bool(same_value(a.value, b.value, problem.total_weight))


def _verify(problem: Problem, best: Attempt, attempts: list[Attempt]) -> None:
    """A formula that is at fault is an error, and not a failure to converge."""
    # A failed run may end where no formula holds up, so one sound start clears it.
    places = [tried.path[0, :-1] for tried in attempts] if best.failure else [best.point.position]
    faults = []
    for position in places:
        try:
            return problem.verify(position)
        except FamilyError as fault:
            faults.append(fault)
    raise faults[0]
