"""Run a solver from enough starts to trust the best result."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv.likelihood._problem import Problem, spread_over
from jaxsurv.maximise._attempt import Attempt, attempt, attempts_from
from jaxsurv.maximise._certificate import Failure, same_value
from jaxsurv.maximise._kinks import maximise_over_kinks
from jaxsurv.maximise._methods import Method, is_first_order
from jaxsurv.maximise.starts._starts import searched_starts, suggested_start
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import contains
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.solvers._driver import Status

_PLENTY = 5000  # from this many rows, local maxima are few and each run is slow
_FEW = 60  # up to this many rows, a boundary is often higher than an interior maximum
_VAST, _PILOT = 2**18, 2**14  # from _VAST rows, the start comes from a fit to _PILOT of them
_FAR_BEHIND, _CRAWL = 2.0, 1e-3  # in log-likelihood: a deficit, and a brief run's gain
_OUTWARD = 15.0  # standard errors, from where a boundary is looked for
_MOST_STARTS = 96  # counting those at which the likelihood is undefined
_LARGE = 64  # beyond this many coordinates, another start is unlikely to mend a failure
_SCOUT = Method("newton", 40)


class SearchResult(NamedTuple):
    problem: Problem  # changed, if its fixed-order rule proved too coarse
    best: Attempt
    # Where the likelihood is highest at a boundary, but also has an interior maximum, whichever
    # of those two attempts is not `best`.
    rival: Attempt | None


def search(problem: Problem, method: Method, init: Params) -> SearchResult:
    best, attempts = _search(problem, method, init)
    if (checked := problem.checked_at(best.point.position)) is not problem:
        problem, (best, attempts) = checked, _search(checked, method, init)
    _verify(problem, best, attempts)
    if best.kinked:
        return SearchResult(problem, best, None)
    if best.failure:
        return SearchResult(
            problem, best, _highest(tried for tried in attempts if not tried.failure)
        )
    attempts = attempts + _towards_the_boundary(problem, best)
    rival = _highest(tried for tried in attempts if tried.value > best.value + _CRAWL)
    if rival and not rival.failure and not init:
        return SearchResult(problem, rival, None)
    return SearchResult(problem, best, rival)


def _search(problem: Problem, method: Method, init: Params) -> tuple[Attempt, list[Attempt]]:
    if len(problem.weights) >= _VAST and not init and method.solver == "newton":
        some = problem.subset(spread_over(np.arange(len(problem.weights)), _PILOT))
        pilot, _ = _search(some, method, {})
        if not (pilot.failure or pilot.kinked):
            whole = attempt(problem, method, pilot.point.position)
            if not whole.failure:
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

    starts = searched_starts(problem, init if start is None else {})
    if once:
        attempts += [attempt(problem, method, start) for start in itertools.islice(starts, 1)]
    else:
        brief = method._replace(max_steps=-(-method.max_steps // 8))
        tried = _until_they_agree(problem, brief, starts, attempts)
        # At a kink Newton's method can only crawl, and `_settled` goes on by another.
        top = _highest(each for each in tried if each.value > -np.inf)
        kinked = top and problem.has_kink(top.point.position, not top.failure)
        attempts += ([] if kinked else _finished(problem, method, brief, tried)) + tried
    attempts = attempts or [attempt(problem, method, np.zeros(dimension))]
    return _settled(problem, method, attempts), attempts


def _until_they_agree(
    problem: Problem, brief: Method, starts: Iterator[np.ndarray], earlier: list[Attempt]
) -> list[Attempt]:
    count, tried = problem.shape_count, list[Attempt]()
    agreeing, most = (2, 4) if count < 3 else (4, min(4 * count, 20))
    if len(problem.weights) >= _PLENTY:
        agreeing, most = 1 + problem.definition.is_mixture, min(most, 6)

    def run(starts: np.ndarray) -> list[Attempt]:
        # Newton's method is far quicker to confirm a maximum. Only a new one is solved in full.
        known = _highest(each for each in tried if not each.failure)
        if not (known and scouted):
            to_beat = None if _is_unbounded(problem) else known.value if known else -np.inf
            return attempts_from(problem, brief._replace(to_beat=to_beat), starts)
        scouts = zip(attempts_from(problem, _SCOUT, starts), starts, strict=True)
        top = known.value + 1e-6
        return [
            s if not s.failure and s.value < top else attempt(problem, brief, x) for s, x in scouts
        ]

    # Runs go side by side, as many as it takes before the search could end.
    starts, scouted = itertools.islice(starts, _MOST_STARTS), brief.solver in ("em", "fisher")
    needed = agreeing if brief.solver == "newton" else 1
    while needed > 0 and (some := list(itertools.islice(starts, needed))):
        tried += run(np.array(some))
        best = _best(problem, earlier + tried)
        at_top = sum(not each.failure and _level(problem, each, best) for each in tried)
        ran_off = sum(abs(each.value - best.value) < 10 * _CRAWL for each in tried)
        defined = sum(np.isfinite(each.value) for each in tried)
        needed = min(agreeing - at_top, 2 * agreeing - ran_off, most - defined)
        needed = min(needed, 1) if is_first_order(brief.solver) else needed
    return tried


def _finished(
    problem: Problem, method: Method, brief: Method, tried: list[Attempt]
) -> list[Attempt]:
    """Go on with two of the runs that were cut short, for as long as they may come out on top."""
    to_beat = max((each.value for each in tried if not each.failure), default=-np.inf)
    hopeful = [each for each in tried if each.failure and each.value > to_beat - _FAR_BEHIND]
    finished: list[Attempt] = []
    for run in sorted(hopeful, key=lambda each: -each.value):
        repeats = any(abs(run.value - each.value) < 10 * _CRAWL for each in finished)
        if run.stopped != Status.RUNNING or repeats or len(finished) == 2:
            continue
        for left in reversed(range(method.max_steps // brief.max_steps)):
            more = attempt(problem, brief, run.point.position)
            gain = more.value - run.value
            run = more._replace(path=np.vstack([run.path, more.path[1:]]))
            crawls = gain < _CRAWL and method.solver == "newton"
            if run.stopped != Status.RUNNING or crawls or run.value + 4 * left * gain < to_beat:
                break
        finished.append(run)
    return finished


def _towards_the_boundary(problem: Problem, best: Attempt) -> list[Attempt]:
    """Two runs for a flexible family on few rows, from far out in its least certain parameter."""
    plain = problem.is_sample and not problem.definition.parts
    if not (plain and problem.shape_count > 2 and problem.total_weight <= _FEW):
        return []
    position = best.point.position
    errors = np.linalg.norm(inverse_root(best.point.curvature), axis=0)
    loosest = np.argmax(errors / np.where(problem.coordinates.unitless, 1, 1 + np.abs(position)))
    name, far = problem.coordinates.labels[loosest], position + [[-_OUTWARD], [_OUTWARD]] * errors
    with np.errstate(over="ignore"):  # so far out, a value may round to the end of its domain
        values = problem.params(far)[name]
    values = values[contains(problem.definition.domains[name], values)]
    sides = (searched_starts(problem, {name: value}) for value in values)
    starts = [start for side in sides for start in itertools.islice(side, 1)]
    scout = _SCOUT._replace(to_beat=best.value)
    return attempts_from(problem, scout, np.array(starts)) if starts else []


def _highest(attempts: Iterable[Attempt]) -> Attempt | None:
    return max(attempts, key=lambda tried: tried.value, default=None)


def _settled(problem: Problem, method: Method, attempts: list[Attempt]) -> Attempt:
    best = _best(problem, attempts)
    if not np.isfinite(best.value) or not problem.has_kink(best.point.position, not best.failure):
        return best
    highest = sorted((a for a in attempts if a.value > -np.inf), key=lambda a: -a.value)[:3]
    gaps = -np.diff([np.inf, *(tried.value for tried in highest)])
    apart = (tried for tried, gap in zip(highest, gaps, strict=True) if gap > _CRAWL)
    return _best(
        problem, [maximise_over_kinks(problem, tried, method.max_steps) for tried in apart]
    )


def _best(problem: Problem, attempts: list[Attempt]) -> Attempt:
    """The highest certified attempt, unless another shows that the supremum lies elsewhere."""
    highest = max(attempts, key=lambda tried: tried.value)
    certified = [tried for tried in attempts if not tried.failure]
    if not certified:
        # Among equals, prefer one that levelled off, since its path gives the clearest diagnosis.
        equals = [tried for tried in attempts if tried.value >= highest.value - 1e-6]
        return next((tried for tried in equals if tried.stopped == Status.LEVELLED), highest)
    top = max(certified, key=lambda tried: tried.value)
    best = next(tried for tried in certified if _level(problem, tried, top))
    # A run that still rises where its digits are lost is on a spike, such as a pole on a row.
    spike = highest.failure is Failure.NOISE and highest.is_rising
    return best if spike or _is_unbounded(problem) or _level(problem, highest, top) else highest


def _is_unbounded(problem: Problem) -> bool:
    """Whether the likelihood is unbounded, as where an end of the support can meet a row.

    So is a mixture's. By convention, the estimate is then the highest interior maximum.
    """
    return problem.definition.is_mixture or problem.definition.moving


def _level(problem: Problem, a: Attempt, b: Attempt) -> bool:
    return bool(same_value(a.value, b.value, problem.total_weight))


def _verify(problem: Problem, best: Attempt, attempts: list[Attempt]) -> None:
    """Raise an error if the user's formula is at fault, rather than report no convergence."""
    # A failed run may end where no formula holds up, so one sound start clears it.
    places = [tried.path[0, :-1] for tried in attempts] if best.failure else [best.point.position]
    faults = []
    for position in places:
        try:
            return problem.verify(position)
        except FamilyError as fault:
            faults.append(fault)
    raise faults[0]
