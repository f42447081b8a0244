"""Explain in a sentence why a fit did not converge."""

import math
from typing import Any

import numpy as np

from jaxsurv.distributions._broadcast import evaluate
from jaxsurv.distributions._definition import describe
from jaxsurv.distributions.checks._verify import REWRITE
from jaxsurv.distributions.quantities._quantities import support_ends
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.censored._expectations import Expectations
from jaxsurv.likelihood.predictor._coordinates import labels
from jaxsurv.likelihood.predictor._predictor import offset_of
from jaxsurv.likelihood.predictor._remote import is_remote
from jaxsurv.maximise._attempt import Attempt
from jaxsurv.maximise._certificate import Failure
from jaxsurv.maximise._components import collapse
from jaxsurv.maximise._firth import NOT_REGULAR
from jaxsurv.maximise._methods import Method
from jaxsurv.numerics._domains import contains, unconstrain, unit
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.solvers._driver import Status

_MOST_NAMED = 8
_FIRTH = "; firth=True gives a finite estimate"


def diagnose(problem: Problem, failed: Attempt, method: Method, interior: Attempt | None) -> str:
    reason = _reason(problem, failed, method)
    if interior is None:
        return reason
    top = interior.value
    return (
        f"{reason}. There is an interior local "
        f"maximum at {where_is(problem, interior.point.position)}, with log-likelihood {top:.4f} "
        f"against {failed.value:.4f}: pass those values as init= to use it"
    )


def diagnose_firth(expectations: Expectations, failed: Attempt, plain: str | None) -> str:
    """`plain` is the status of the likelihood's own search, if that failed too."""
    problem, position = expectations.problem, failed.point.position
    information, adjustment = expectations.cumulants(position[None])
    reason = "the adjusted score has no root that was found; the search ended"
    if failed.failure in (Failure.QUADRATURE, Failure.IMPROPER):
        reason = failed.failure.reason
    elif np.isnan(inverse_root(information)).any():
        reason = "the expected information is singular, or cannot be computed,"
    status = f"no Firth estimate: {reason} at {where_is(problem, position)}"
    if np.isnan(adjustment).any() and np.isfinite(inverse_root(information)).all():
        status = f"no Firth estimate: at {where_is(problem, position)}, {NOT_REGULAR}"
    if plain is None:
        return status
    return f"{status}. The likelihood itself has this status: {plain.removesuffix(_FIRTH)}"


def _reason(problem: Problem, failed: Attempt, method: Method) -> str:
    position = failed.point.position
    where = where_is(problem, position)
    stuck = (
        failed.stopped in (Status.BLOCKED, Status.STALLED) or failed.failure is Failure.QUADRATURE
    )
    noisy = failed.failure is Failure.NOISE
    lost = not _lack_in_data(problem) and without_digits(problem, position, stuck and not noisy)
    if lost:
        return lost
    if failed.failure is Failure.UNDEFINED:
        return (
            f"no start found: the log-likelihood is not finite wherever tried, as at {where}. "
            "Check that the family can produce every row, or pass init="
        )
    if failed.failure is Failure.QUADRATURE:
        return f"not accurate: {failed.failure.reason} at {where}; the density may be too rough"
    if failed.failure is Failure.IMPROPER:
        return f"not a distribution: {problem.invalidity(position)}"
    if failed.failure is Failure.SIZE:
        return f"not certified: {failed.failure.reason} ({len(position)})"

    lack = _lack_in_data(problem)
    running = _running(problem, failed)
    if lack:
        unknown = f"the data cannot determine {_listed(problem.coordinates.labels)}"
        course = f" ({_course(problem, running)})" if running else ""
        return f"no maximum: {lack}, so {unknown}{course}"
    limited = failed.stopped == Status.RUNNING
    if limited and (
        method.max_steps < 50 or (method.solver != "newton" and failed.failure is Failure.SCORE)
    ):
        return _step_limit(where)
    if failed.is_rising and (name := _out_of_range(problem, position)):
        return (
            f"stopped at {where}: in some rows {name} is beyond the range of floating point. Check "
            "that its offset is on the link scale, as in offset(log(exposure))"
        )
    collapsed = collapse(problem, position)
    if collapsed:
        return f"no interior maximum: {collapsed}. Try fewer components, or fix a parameter"
    confounded = _confounded(problem, failed)
    if confounded:
        how = "has no effect on" if len(confounded) == 1 else "act only in combination on"
        return (
            f"not identifiable: {_listed(confounded)} {how} the likelihood of these data. "
            f"Fix {'it' if len(confounded) == 1 else 'one'} with fixed="
        )
    edge = _at_edge(problem, failed)
    if edge:
        return f"no interior maximum: {edge}, at {where}. js.max_spacing gives an estimate"
    if noisy and failed.is_rising:
        return f"stopped at {where}: the likelihood still rises where its digits are lost"
    if noisy and not (running and _levels_off(problem, failed)):
        return (
            f"not accurate: the search leads to {where}, beside which {failed.failure.reason}. "
            f"{REWRITE.rstrip('.')}"
        )
    if limited and not running:
        return _step_limit(where)
    # A user's formula may give out while the likelihood is still on its way up to a maximum.
    cut_off = stuck and failed.is_rising and not problem.definition.trusted
    if running and not cut_off:
        hint = _simpler(problem.definition, running) or _separation(problem, failed)
        return f"no maximum: the likelihood keeps rising as {_course(problem, running)}{hint}"
    if failed.stopped == Status.BLOCKED:
        return (
            f"stopped at {where}: the likelihood rises towards values at which the density cannot "
            "be computed, or does not integrate to 1"
        )
    return f"no maximum found: {failed.failure.reason} at {where}"


def without_digits(problem: Problem, position: np.ndarray, stuck: bool = False) -> str | None:
    """The status of a fit that rests on a formula's rounding errors, or was stopped by them."""
    lost = problem.rows.lost_digits(problem, position, stuck)
    return lost and (
        f"not accurate: at {where_is(problem, position)}, the formula loses its digits to "
        f"cancellation {lost}. {REWRITE.rstrip('.')}"
    )


def where_is(problem: Problem, position: np.ndarray) -> str:
    values = np.concatenate([np.ravel(value) for value in problem.params(position).values()])
    shown = dict(zip(labels(problem.coordinates.parameters)[:_MOST_NAMED], values, strict=False))
    return describe(shown) + ", ..." * (len(values) > _MOST_NAMED)


def _out_of_range(problem: Problem, position: np.ndarray) -> str | None:
    """A parameter that its offset takes, in some row, to where floats lose it."""
    params, domains = problem.row_params(position), problem.definition.domains
    for name in (name for name in domains if offset_of(name) in problem.designs):
        rounded = not np.all(contains(domains[name], params[name]))
        if rounded or is_remote(params, {name: domains[name]}):
            return name
    return None


def _step_limit(where: str) -> str:
    return f"step limit reached at {where}: raise max_steps=, or pass init="


def _separation(problem: Problem, failed: Attempt) -> str:
    """A hint, if coefficients diverge because some rows have, for example, no events."""
    if not (problem.encodings and problem.has_distribution):
        return ""
    table = problem.rows.table
    lacking = {"no events": table.right, "only events": ~table.right}
    if problem.definition.discrete:
        lacking = {"only zeros": table.upper == 0, "no zeros": table.upper != 0}
    # The rows that ran off are those that still moved when next to nothing was left to gain.
    values, plain = (
        failed.path[:, -1],
        problem.rows_follow_family and not problem.weighting.is_pseudo,
    )
    late = min(int(np.argmax(values > values[-1] - 0.05)), max(len(values) - 3, 0))
    before, after = (problem.row_params(failed.path[k, :-1]) for k in (late, -1))
    for name in problem.encodings:
        domain = problem.definition.domains[name]
        with np.errstate(all="ignore"):
            travel = np.abs(unconstrain(domain, after[name]) - unconstrain(domain, before[name]))
        running = ~(travel < 0.2 * np.max(travel, where=np.isfinite(travel), initial=1e-9))
        for what, rows in lacking.items() if running.any() and not running.all() else ():
            if rows[running].all() and (what in ("no events", "only zeros") or domain == unit):
                return f". A level of a factor that has {what} does that" + _FIRTH * plain
    return ""


def _lack_in_data(problem: Problem) -> str | None:
    total, parameters = problem.total_weight, problem.coordinates.dimension
    table = problem.rows.table if problem.has_distribution else None
    if table is not None and table.right.all():
        return "all rows are censored, with no event"
    if table is not None and table.left.all():
        return "all rows are left-censored"
    if total < parameters and len(problem.weights) < parameters:
        count = "one observation" if total == 1 else f"{total:g} observations"
        return f"there {'is' if total == 1 else 'are'} only {count} for {parameters} parameters"
    if table is not None and table.lower.max() <= table.upper.min() and parameters > 1:
        if table.exact.all():
            return f"all values are equal ({table.lower[0]:g})"
        return f"every row is consistent with one single time ({table.upper.min():g})"
    return None


def _running(problem: Problem, failed: Attempt) -> dict[str, int]:
    """The parameters that were still travelling late in the run, and the sign of their travel."""
    positions, values = failed.path[:, :-1], failed.path[:, -1]
    basis = problem.constants.basis
    if basis is not None:  # undo the centring, under which an intercept runs with any coefficient
        positions = positions @ basis.T / np.diag(basis)
    positions = np.where(problem.coordinates.folded, np.abs(positions), positions)
    late = min(len(values) // 2, int(np.argmax(values > values[-1] - 0.05)))
    unitless, step = problem.coordinates.unitless, np.nan_to_num(failed.step)
    for begin in (positions[late], positions[0]):
        end = positions[-1]
        travel = end - begin
        if failed.stopped == Status.LEVELLED and basis is None:
            travel = travel + np.where(unitless, np.clip(step, -1, 1), 0) / 2
        far = np.abs(travel) > max(0.7, 0.1 * np.max(np.abs(travel[unitless]), initial=0))
        growing = (np.abs(end) > 1.5 * np.abs(begin)) & (np.abs(travel) > 0.3 * np.abs(end))
        moving = np.where(unitless, far, growing)
        if moving.any():
            break
    names = problem.coordinates.labels
    return {names[i]: int(np.sign(travel[i])) for i in np.flatnonzero(moving)}


def _levels_off(problem: Problem, failed: Attempt) -> bool:
    """Whether the run moved far for almost no gain, which suggests that it has no maximum."""
    positions, values = failed.path[:, :-1], failed.path[:, -1]
    travel = positions[-1] + failed.step - positions[np.argmax(values > values[-1] - 0.01)]
    far = np.where(problem.coordinates.unitless, 0.7, 0.3 * np.maximum(np.abs(positions[-1]), 1))
    return bool(np.any(np.abs(travel) > far))


def _course(problem: Problem, running: dict[str, int]) -> str:
    domains = dict(zip(problem.coordinates.labels, problem.coordinates.domains, strict=True))

    def goal(name: str) -> str:
        end = domains[name].upper if running[name] > 0 else domains[name].lower
        return f"its bound {end:g}" if math.isfinite(end) else "minus " * (end < 0) + "infinity"

    return _listed([f"{name} runs to {goal(name)}" for name in running])


def _simpler(definition: Any, running: dict[str, int]) -> str:
    limits = dict(definition.limits)
    for part in definition.parts:
        limits |= {
            (part.names[name], sign): to for (name, sign), to in part.definition.limits.items()
        }
    simpler = [limits[course] for course in running.items() if course in limits]
    return f". That suggests {simpler[-1]}" if simpler else ""


def _confounded(problem: Problem, failed: Attempt) -> list[str]:
    """Parameters whose scores are linearly dependent in every row, at the start and the end."""
    involved = np.ones(len(failed.point.position), dtype=bool)
    for position in failed.path[[0, -1], :-1]:
        scores = problem.scores(position)[0]
        if not np.isfinite(scores).all():
            return []
        size = np.abs(scores).max(axis=0)
        padded = np.vstack([scores / (size + (size == 0)), np.zeros((len(size), len(size)))])
        _, values, vectors = np.linalg.svd(padded, full_matrices=False)
        involved &= np.any(np.abs(vectors[values <= 1e-9 * values[0]]) > 1e-4, axis=0)
    return [problem.coordinates.labels[i] for i in np.flatnonzero(involved)]


def _at_edge(problem: Problem, failed: Attempt) -> str | None:
    if not problem.definition.moving:
        return None
    params = problem.typical_params(failed.point.position)
    ends = evaluate(support_ends, problem.definition, 0.0, params)
    extremes = problem.rows.table.upper.min(), problem.rows.table.lower.max()
    seen = np.append(problem.rows.table.lower, problem.rows.table.upper)
    spread = np.ptp(seen[np.isfinite(seen)])
    for end, extreme, word in zip(ends, extremes, ("smallest", "largest"), strict=True):
        # A censored row there would lose all its probability, and so keeps the end off.
        is_event = np.any(problem.rows.table.exact & (problem.rows.table.lower == extreme))
        if is_event and math.isfinite(end) and end != 0 and abs(end - extreme) < 1e-4 * spread:
            return f"an end of the support runs into the {word} value, {extreme:g}"
    return None


def _listed(items: list[str]) -> str:
    if len(items) > _MOST_NAMED:
        items = [*items[: _MOST_NAMED - 1], f"{len(items) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
