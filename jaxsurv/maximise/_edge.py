"""A maximum at which an end of the support sits on an observation, as a Pareto's does.

Where the density is finite at that end, the likelihood rises until the end meets the observation,
and is zero beyond. So the parameter that moves the end is held there, and the others are fitted.
"""

from collections.abc import Iterator

import numpy as np

from jaxsurv.likelihood._problem import Problem
from jaxsurv.maximise._methods import Method
from jaxsurv.maximise._search import SearchResult, search
from jaxsurv.maximise._thresholds import beside_edge, movers
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import contains

_NEAR, _FAR = 1e-11, 1e-7  # of the data's range: two distances at which to keep the end off


def on_edge(failed: SearchResult, method: Method) -> tuple[SearchResult, dict[str, str]] | None:
    """The fit of the other parameters, and for each that is held, what it rests on in words."""
    problem = failed.problem
    if not problem.rows_follow_family or problem.definition.has_mixture:
        return None
    if not problem.definition.moving:
        return None
    if not problem.rows.table.exact.any():
        inside = beside_edge(problem, failed.best, method)
        return inside and (inside, {})
    position = failed.best.point.position
    for name, values, words in _contacts(problem, problem.typical_params(position)):
        params = problem.params(position)
        if not _rises_to_a_limit(problem, params, name, values):
            continue
        for value in values[:2]:  # exactly on it, unless the formula reads 0 * log(0) there
            held = problem.holding(name, value)
            if np.isfinite(held.evaluate(held.position(params), 0).value):
                break
        refit = search(held, method, {p.name: params[p.name] for p in held.coordinates.free})
        outcome, others = (refit.best.failure and on_edge(refit, method)) or (refit, {})
        params = outcome.problem.params(outcome.best.point.position)
        higher = outcome.best.value > failed.best.value - 1e-6
        if higher and not outcome.best.failure and _rises_to_a_limit(problem, params, name, values):
            return outcome, {name: words} | others
    return None


def _contacts(problem: Problem, params: Params) -> Iterator[tuple[str, np.ndarray, str]]:
    """Each parameter that alone moves an end, and its values that put the end on and near a row."""
    exact = problem.rows.table.lower[problem.rows.table.exact]
    extremes, spread = (exact.min(), exact.max()), np.ptp(exact) or abs(exact[0]) or 1.0
    for side, name, on, outward in movers(problem, params, extremes):
        gaps = np.maximum(
            spread * np.array([_NEAR, _FAR]), np.abs(extremes[side]) * np.array([1e-15, 1e-11])
        )
        values = on + outward * np.append(0, gaps)
        if contains(problem.definition.domains[name], values).all():
            yield name, values, f"the {('smallest', 'largest')[side]} value, {extremes[side]:g}"


def _rises_to_a_limit(problem: Problem, params: Params, name: str, values: np.ndarray) -> bool:
    """Whether the likelihood rises with a steady slope up to the end, unlike at a pole or zero."""
    positions = np.array([problem.position({**params, name: value}) for value in values[1:]])
    near, far = problem.evaluate(positions, 1).gradient[:, problem.coordinates.labels.index(name)]
    return bool(near * (values[0] - values[2]) > 0 and abs(near - far) < 1e-2 * abs(far))
