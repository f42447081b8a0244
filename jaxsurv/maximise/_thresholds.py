"""Parameters that move an end of the support, and a maximum that lies very close to that end.

Without exact rows the likelihood is bounded, as a product of spacings is. But for a J-shaped
density its top can be so near the end that Newton's steps all overshoot. In the logarithm of the
end's distance from the rows it is a plain hill, so the end is held at one distance after another.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv.distributions._broadcast import packed_over
from jaxsurv.distributions._distribution import as_columns
from jaxsurv.distributions.quantities._quantities import support_ends
from jaxsurv.likelihood._problem import Problem
from jaxsurv.maximise._attempt import Attempt
from jaxsurv.maximise._methods import Method
from jaxsurv.maximise._search import SearchResult, search
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import contains, link_derivatives

_RATIO, _MOST_DISTANCES = 4.0, 40  # from one distance to the next, and how many in each direction


class Mover(NamedTuple):
    """A free parameter that alone moves an end of the support."""

    side: int  # 0 for the lower end, and 1 for the upper
    name: str
    on: float  # its value with the end on the extreme row
    outward: float  # its change for each unit by which the end moves away


def movers(problem: Problem, params: Params, extremes: Sequence[float]) -> Iterator[Mover]:
    definition, varying = problem.definition, list(problem.predictor.varying)

    def ends(params: Params) -> np.ndarray:
        origin = np.zeros((1, 1))
        return packed_over(support_ends, definition, origin, as_columns(params), varying)[:, 0, 0]

    for side, extreme in enumerate(extremes):
        moving = np.flatnonzero(ends(params)[1:, side])
        if len(moving) != 1 or (name := varying[moving[0]]) not in problem.coordinates.labels:
            continue
        value, domain = params[name], definition.domains[name]
        for _ in range(8):
            end, *slopes = ends({**params, name: value})[:, side]
            slope = slopes[moving[0]] / link_derivatives(domain, np.asarray(value))[0]
            value = extreme if end == value else value + (extreme - end) / slope
        yield Mover(side, name, value, (2 * side - 1) / slope)


def beside_edge(problem: Problem, failed: Attempt, method: Method) -> SearchResult | None:
    """A certified maximum that is no lower than `failed`, if one is found in that way."""
    table = problem.rows.table
    times = np.unique([table.lower, table.upper])
    times = times[(times >= table.upper.min()) & (times <= table.lower.max())]
    if len(times) < 2:
        return None
    params = problem.typical_params(failed.point.position)
    for mover in movers(problem, params, (times[0], times[-1])):
        start = _best_held(problem, method, mover, np.diff(times)[-mover.side], np.ptp(times))
        outcome = search(problem, method, start) if start else None
        if outcome and not outcome.best.failure and outcome.best.value > failed.value - 1e-6:
            return outcome
    return None


def _best_held(
    problem: Problem, method: Method, mover: Mover, first: float, farthest: float
) -> Params:
    """The parameters at the best of the distances, walking each way from `first`."""

    def held_at(distance: float, start: Params) -> tuple[float, Params]:
        value = mover.on + mover.outward * distance
        if distance > farthest or not contains(problem.definition.domains[mover.name], value):
            return -np.inf, {}
        held = problem.holding(mover.name, value)
        others = {p.name: start[p.name] for p in held.coordinates.free if start}
        outcome = search(held, method, others)
        if outcome.best.failure:  # the other end may be as close to its row
            outcome = beside_edge(held, outcome.best, method) or outcome
        params = outcome.problem.params(outcome.best.point.position)
        free = {p.name: params[p.name] for p in problem.coordinates.free}
        return (-np.inf, {}) if outcome.best.failure else (outcome.best.value, free)

    top, best = held_at(first, {})
    for ratio in (1 / _RATIO, _RATIO) if best else ():
        for count in range(1, _MOST_DISTANCES):
            value, params = held_at(first * ratio**count, best)
            if not value > top:
                break
            top, best = value, params
    return best
