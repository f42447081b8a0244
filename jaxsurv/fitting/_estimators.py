"""From a problem to its `Fit`: by maximum likelihood, or by Firth's adjusted score."""

import collections
import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxsurv._errors import Interrupted
from jaxsurv._progress import progress_bar
from jaxsurv.data._surv import FRACTIONAL
from jaxsurv.distributions._family import Family
from jaxsurv.fitting._estimates import Estimates, on_natural_scale
from jaxsurv.fitting._ratios import ratios
from jaxsurv.fitting._result import CONVERGED, ON_EDGE, Fit, Run, Summary
from jaxsurv.fitting._sandwich import Covariance, sandwich, source_of
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.censored._expectations import expectations_of
from jaxsurv.likelihood.clusters._population import population
from jaxsurv.likelihood.clusters._predicted import effects_of
from jaxsurv.likelihood.models._model import Model
from jaxsurv.likelihood.predictor._constraints import declared, read_values
from jaxsurv.likelihood.predictor._coordinates import labels
from jaxsurv.maximise._attempt import Attempt
from jaxsurv.maximise._certificate import Failure
from jaxsurv.maximise._clusters import search_clusters
from jaxsurv.maximise._components import in_order
from jaxsurv.maximise._diagnosis import diagnose, diagnose_firth, where_is, without_digits
from jaxsurv.maximise._edge import on_edge
from jaxsurv.maximise._firth import check_smooth, firth_attempt
from jaxsurv.maximise._methods import NEWTON, Method
from jaxsurv.maximise._search import SearchResult, search
from jaxsurv.numerics._domains import positive
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.numerics._programs import taken
from jaxsurv.results._covariance import lacks_error
from jaxsurv.solvers._driver import Status, watched_by
from jaxsurv.solvers._objective import Point

_REMEMBERED = 8  # runs
_SPELLS = "Rows are read as the spells of recurrent events (recurrent=True)."
_SELECTED = "Clusters are read as sampled because all their rows were seen (recurrent=False)."


def fit_problem(
    family: Family | Model,
    problem: Problem,
    method: Method = NEWTON,
    init: Mapping[str, Any] | None = None,
    information: str = "observed",
    trace: bool = False,
) -> Fit:
    """All of `fit` that follows its checks, without the warning."""
    outcome = searched(problem, method, init)
    edge: dict[str, str] = {}
    if outcome.best.failure and (held := on_edge(outcome, method)):
        outcome, edge = held
    problem, best, rival = outcome
    best = in_order(problem, best)
    position = best.point.position

    status, covariance = CONVERGED, None
    if best.failure:
        status = diagnose(problem, best, method, rival)
    elif lost := without_digits(problem, position):
        status = lost
    else:
        status, covariance = _with_errors(problem, best, information)
    edge = {} if covariance is None else edge
    if edge:
        rests = "; ".join(
            f"{name} puts an end of the support on {row}" for name, row in edge.items()
        )
        status = f"{ON_EDGE}: {rests}. Such a parameter has no standard error"

    account = _account(problem, best, rival, method, covariance.name if covariance else "")
    return result(
        family, Run(problem, best, method, trace), status, covariance, account, tuple(edge)
    )


def fit_by_firth(
    family: Family | Model,
    problem: Problem,
    method: Method,
    init: Mapping[str, Any] | None,
    information: str,
    trace: bool,
) -> Fit:
    expectations_of(problem, "firth=True")
    if not problem.coordinates.dimension:
        return fit_problem(family, problem, method, init, information, trace)
    problem, plain, rival = searched(problem, method, init)
    check_smooth(plain.kinked, "firth=True")
    expectations = expectations_of(problem, "firth=True")
    best = firth_attempt(expectations, in_order(problem, plain), method.max_steps)
    status, covariance = CONVERGED, None
    if best.failure:
        plain_status = diagnose(problem, plain, method, rival) if plain.failure else None
        status = diagnose_firth(expectations, best, plain_status)
    elif information == "expected":
        covariance = Covariance(inverse_root(best.point.curvature).T, "expected information")
    else:
        point = problem.evaluate(best.point.position)
        point = point._replace(curvature=problem.coordinates.declared_curvature(point))
        status, covariance = _with_errors(problem, best._replace(point=point), information)
    account = f"Firth's adjusted score equations were solved in {len(best.path) - 1} iterations."
    account += f" Standard errors from {covariance.name}." if covariance else ""
    return result(
        family, Run(problem, best, method, trace, firth=True), status, covariance, account
    )


@contextlib.contextmanager
def interruptible(
    family: Family | Model, problem: Problem, method: Method, progress: bool | None
) -> Iterator[None]:
    """Show the progress of a search, and on Ctrl-C keep the best of its latest positions."""
    latest: collections.deque[np.ndarray] = collections.deque(maxlen=_REMEMBERED)
    steps, size = 0, problem.coordinates.dimension

    def watcher(number: int, point: Point) -> None:
        nonlocal steps
        steps += 1
        if size and point.position.shape[-1] == size and np.isfinite(point.value).any():
            if number and latest:  # only the last step of each run is kept
                latest.pop()
            latest.append(point.position.reshape(-1, size)[np.nanargmax(point.value)])
        tick(1)

    try:
        title = f"Seeking the maximum for {family.name}"
        with progress_bar(None, progress, "steps", title) as tick, watched_by(watcher):
            yield
    except KeyboardInterrupt:
        best = _unfinished(family, problem, method, np.array(latest)) if latest else None
        raise Interrupted(best, steps, None) from None


def _unfinished(
    family: Family | Model, problem: Problem, method: Method, positions: np.ndarray
) -> Fit:
    points = problem.evaluate(positions)
    point = taken(points, np.argmax(np.nan_to_num(points.value, nan=-np.inf)))
    path = np.append(point.position, point.value)[None]
    best = Attempt(point, 0 * point.position, path, Status.RUNNING, Failure.SCORE)
    status = f"interrupted at {where_is(problem, point.position)}"
    return result(family, Run(problem, best, method, False), status, None, "")


def searched(problem: Problem, method: Method, init: Mapping[str, Any] | None) -> SearchResult:
    # A parameter that has a formula can be started as a whole, or coefficient by coefficient.
    known = {p.name: p for p in (*declared(problem.definition), *problem.coordinates.parameters)}
    start = read_values(list(known.values()), "init", {} if init is None else init)
    return (search_clusters if problem.effect else search)(problem, method, start)


def result(
    family: Family | Model,
    run: Run,
    status: str,
    covariance: Covariance | None,
    account: str,
    edge: tuple[str, ...] = (),
) -> Fit:
    problem, best, total = run.problem, run.attempt, run.problem.total_weight
    cost, df = _penalised(problem, best)
    values, root = on_natural_scale(problem, run.position, covariance.root if covariance else None)
    source = source_of(problem, values, root, covariance)
    parameters, encodings = problem.coordinates.parameters, problem.encodings
    effects = effects_of(problem, run.position) if problem.effect else None
    if effects:  # its interval is on the log scale, like that of any positive parameter
        parameters = (*parameters[:-1], parameters[-1]._replace(domain=positive))
    definition = population(problem.definition, problem.effect) if effects else problem.definition
    excess = problem.has_distribution and problem.has_background
    estimates = Estimates(
        definition, parameters, values, root, source, encodings, effects, is_excess=excess
    )
    total = round(total) * 1.0 if problem.weighting.sampled else total
    kinds = ratios(problem, run.position) if status == CONVERGED or edge else {}
    return Fit(
        family,
        status,
        loglik=best.value + cost,
        n=int(total) if total.is_integer() else total,
        iterations=len(best.path) - 1,
        _estimates=estimates,
        _summary=Summary(
            problem.summary(),
            account + _too_few_units(estimates) + _remarks(problem),
            df + len(edge),
            kinds,
            edge,
            problem.weighting.sampled,
        ),
        _source=run,
    )


def _too_few_units(estimates: Estimates) -> str:
    names = ", ".join(np.array(labels(estimates.parameters))[estimates.unestimated])
    return f" There are too few units to estimate the error of {names}." if names else ""


def _remarks(problem: Problem) -> str:
    """What a reader of the estimates must know, in sentences that each begin with a space."""
    if not problem.has_distribution:
        return " The parameters describe one cluster." if problem.effect else ""
    remarks = [FRACTIONAL] if np.any(problem.rows.y.weights % 1) else []
    remarks = [] if problem.weighting.sampled else remarks
    if problem.effect:
        remarks.append(
            "The parameters describe one cluster, and predictions average over clusters."
        )
    if problem.effect and problem.rows.table.truncated.any():
        remarks.append(_SPELLS if problem.is_recurrent else _SELECTED)
    if problem.has_background:
        remarks.append("The family is that of the excess hazard, and predicts relative survival.")
    return "".join(f" {remark}" for remark in remarks)


def _with_errors(problem: Problem, best: Attempt, kind: str) -> tuple[str, Covariance | None]:
    """The status, and the position's covariance if it has one."""
    covariance = _covariance(problem, best, kind)
    root, name, _, unestimated = covariance
    if np.isnan(root).any():
        return f"no standard errors: {name} is singular or infinite at the maximum", None
    if unestimated:
        root = on_natural_scale(problem, best.point.position, root)[1]
        if np.all(lacks_error(root, unestimated) | ~root.any(axis=1)):
            return (
                f"no standard errors: there are too few units for {name}. It needs more rows or "
                "clusters than parameters, and they must differ in what they say of each"
            ), None
    return CONVERGED, covariance


def _covariance(problem: Problem, best: Attempt, kind: str) -> Covariance:
    if kind == "sandwich":
        return sandwich(problem, best.point)
    information, name = best.point.curvature, "observed information"
    if best.kinked:
        name = f"{problem.information_name}, as the density has a kink"
    elif kind == "expected":
        information = problem.expected_information(best.point.position)
        name = problem.information_name
    return Covariance(inverse_root(information).T, name)


def _penalised(problem: Problem, best: Attempt) -> tuple[float, float]:
    """The penalty at the estimate, and the effective number of parameters."""
    position = best.point.position
    if problem.likelihood.penalty is None:
        return 0.0, len(position)
    cost = problem.likelihood.cost(problem.inputs, position, 0 if best.failure else 2)
    if best.failure:
        return float(cost.value), len(position)
    axes = inverse_root(best.point.curvature)
    return float(cost.value), len(position) + float(np.trace(axes @ cost.curvature @ axes.T))


def _account(
    problem: Problem, best: Attempt, rival: Attempt | None, method: Method, source: str
) -> str:
    how = method.name
    if method.solver == "fisher":
        how += f" with {problem.information_name}"
    if best.polished:
        how += f"; the last {best.polished} by Newton"
    if best.kinked:
        how += ", then BFGS"
    if problem.dtype != "float64":
        how += f", with compiled loops in {problem.dtype}"
    penalised = "" if problem.likelihood.penalty is None else ", with the penalty's curvature"
    steps = len(best.path) - 1
    taken = f"{steps} iteration" + "s" * (steps != 1)
    account = f"Converged in {taken} ({how}). Standard errors from {source}{penalised}."
    if rival is None:
        return account
    where = where_is(problem, rival.point.position)
    return f"{account} This maximum is local: it is surpassed, as at {where}."
