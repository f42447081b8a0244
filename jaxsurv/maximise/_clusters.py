"""The search for the maximum of a marginal likelihood. It starts from the fit without effects."""

from dataclasses import replace

import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv.likelihood._likelihood import Aggregator
from jaxsurv.likelihood._problem import Problem
from jaxsurv.maximise._attempt import Attempt, attempt
from jaxsurv.maximise._certificate import Failure
from jaxsurv.maximise._components import in_order
from jaxsurv.maximise._kinks import maximise_over_kinks
from jaxsurv.maximise._methods import NEWTON, Method
from jaxsurv.maximise._search import SearchResult, search
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import real
from jaxsurv.solvers._objective import Point

_STARTS = (0.7, 2.0)  # of the effect's coordinate; the second is for a failure or a variance of 0


def search_clusters(problem: Problem, method: Method, init: Params) -> SearchResult:
    name = problem.effect.name
    others = {k: v for k, v in init.items() if k != name}
    pooled = problem.holding(name, 0.0).with_likelihood(aggregator=Aggregator(), penalty=None)
    pooled, plain, _ = search(replace(pooled, clusters=None), NEWTON, others)
    start = plain.path[0, :-1] if plain.failure else in_order(pooled, plain).point.position
    kinked = plain.kinked and not plain.failure
    if not problem.effect.is_frailty:
        _check_smooth(pooled, start, problem.effect.parameter, kinked)
        problem = _in_natural_units(problem, start)
    params = pooled.params(start)
    params |= {k: v for k, v in others.items() if k in params}
    first = problem.position(params)
    starts = [np.where(problem.coordinates.folded, each, first) for each in _STARTS]
    if not problem.effect.is_frailty and problem.coordinates.folded.any():
        starts[0] = _with_sd_of_intercepts(problem, starts[0])
    if init.get(name):
        starts.insert(0, problem.position({**params, name: init[name]}))

    attempts: list[Attempt] = []
    for start in starts if problem.coordinates.folded.any() else starts[:1]:
        problem, tried = _with_enough_nodes(problem, method, start)
        tried = maximise_over_kinks(problem, tried, method.max_steps) if kinked else tried
        attempts.append(_with_positive_sd(problem, tried))
        varies = problem.natural(tried.point.position[None])[0][0, -1]
        if tried.failure is Failure.QUADRATURE or (varies and not tried.failure):
            break
    top = max(tried.value for tried in attempts)
    level = [tried for tried in attempts if tried.value >= top - 1e-6]
    return SearchResult(problem, min(level, key=lambda tried: bool(tried.failure)), None)


def _check_smooth(pooled: Problem, position: np.ndarray, parameter: str, kinked: bool) -> None:
    links = {parameter: pooled.definition.domains[parameter]}
    if pooled.rows.has_kink(pooled, position, links, not kinked):
        raise FamilyError(
            f"random= cannot take {parameter}: the log-likelihood of {pooled.definition.name} has "
            "a kink at every row, so no quadrature over the intercept is accurate. Use a smooth "
            'family, or cluster="id" for robust errors.'
        )


def _in_natural_units(problem: Problem, start: np.ndarray) -> Problem:
    """An intercept is counted in the standard errors that one row would give for its link."""
    effect, (fixed, basis) = problem.effect, problem.constants
    if effect.name in fixed:
        return problem
    position = np.append(start, 0.0)
    information = problem.aggregator.link_information(problem.likelihood, problem.inputs, position)
    unit = np.clip(information, 1e-200, 1e200) ** -0.5 if information > 0 else 1.0
    if problem.definition.domains[effect.parameter] != real:
        unit = min(unit, 1.0)
    basis = basis * np.append(np.ones(len(start)), unit)
    return replace(problem, constants=problem.constants._replace(basis=basis))


def _with_sd_of_intercepts(problem: Problem, start: np.ndarray) -> np.ndarray:
    """From too small an sd Newton gains only a third a step, so it starts at their spread."""
    means, errors = problem.aggregator.effects(problem.likelihood, problem.inputs, start)
    sd = np.sqrt(np.var(means) + np.mean(errors**2)) / problem.constants.basis[-1, -1]
    return np.append(start[:-1], sd) if sd > 0 else start


def _with_enough_nodes(
    problem: Problem, method: Method, start: np.ndarray
) -> tuple[Problem, Attempt]:
    """Where the nodes prove too few, the solver goes on with more."""
    path, checked = np.empty((0, len(start) + 1)), problem.checked_at(start)
    while True:
        problem, tried = checked, attempt(checked, method, start)
        if len(path):  # the earlier values take the correction that the new nodes make
            path[:, -1] += tried.path[0, -1] - path[-1, -1]
        start, path = tried.point.position, np.vstack([path[:-1], tried.path])
        checked = problem.checked_at(start) if np.isfinite(tried.value) else problem
        if checked is problem and tried.failure is Failure.QUADRATURE:
            checked = problem.with_more_nodes()
        if checked is problem:
            return problem, tried._replace(path=path)


def _with_positive_sd(problem: Problem, tried: Attempt) -> Attempt:
    """The sign of the effect's coordinate means nothing."""
    position, value, gradient, curvature = tried.point
    signs = np.where(problem.coordinates.folded & (position < 0), -1.0, 1.0)
    point = Point(signs * position, value, signs * gradient, curvature * np.outer(signs, signs))
    return tried._replace(point=point, step=signs * tried.step)
