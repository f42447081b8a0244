"""One family, fitted to each of many groups in one vmapped call."""

import dataclasses
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxsurv._errors import ConvergenceWarning, DataError
from jaxsurv.data._batches import Batch, batches
from jaxsurv.data._groups import read_groups
from jaxsurv.data._surv import Surv, as_surv
from jaxsurv.data._table import canonical
from jaxsurv.distributions._family import definition_of
from jaxsurv.distributions._family import Family
from jaxsurv.distributions._structure import has_mixture, widest_support
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.maximise._certificate import smooth_flaws
from jaxsurv.likelihood._constraints import declared, hold
from jaxsurv.fitting._covariance import all_natural
from jaxsurv.likelihood._end_events import step_inside
from jaxsurv.fitting._fit import fit_problem, precision_name
from jaxsurv.fitting._estimates import errors_of
from jaxsurv.maximise._methods import solve
from jaxsurv.likelihood._problem import Problem, spread_over
from jaxsurv.fitting._result import CONVERGED, Fit
from jaxsurv.fitting._setup import Request, pose
from jaxsurv.likelihood._likelihood import Inputs, Likelihood
from jaxsurv.numerics._domains import contains
from jaxsurv.resampling._engine import MEMORY, Job, Resources, sweep
from jaxsurv.resampling._progress import progress_bar
from jaxsurv.results._estimate import read_only
from jaxsurv.results._report import Report, Reported
from jaxsurv.solvers._driver import Progress, Status

_POOLED_ROWS = 320
_STEPS = (10, 100)  # the few groups that need many steps take them apart from the rest


@dataclass(frozen=True, repr=False, eq=False)
class GroupFits(Reported):
    """The result of `js.fit_groups`. Every array has one entry for each of `groups`."""

    family: Family
    groups: np.ndarray
    params: Mapping[str, np.ndarray]
    se: Mapping[str, np.ndarray]
    loglik: np.ndarray
    n: np.ndarray
    status: np.ndarray

    @property
    def converged(self) -> np.ndarray:
        return self.status == CONVERGED

    def _report(self) -> Report:
        columns = {"n": self.n}
        for name in self.params:
            columns |= {name: self.params[name], f"se({name})": self.se[name]}
        columns |= {"loglik": self.loglik, "status": self.status}
        title = f"{self.family.name} fits to {len(self.groups)} groups"
        return Report(f"{title}, {np.sum(~self.converged)} failed", self.groups.tolist(), columns)


def fit_groups(
    family: Family,
    y: Any,
    groups: Any,
    *,
    fixed: Mapping[str, Any] | None = None,
    dtype: Any = "float64",
    memory: float = MEMORY,
    progress: bool | None = None,
    devices: Any = None,
) -> GroupFits:
    """Fit `family` to each group of rows, with the certificate that `js.fit` gives.

    All groups climb together from the estimate of the pooled rows. One that is not certified that
    way is fitted alone, which finds its maximum or says why there is none.

    Args:
        groups: A label for each row of `y`.
        fixed, dtype: As for `js.fit`.
        memory, progress, devices: As for `js.bootstrap`.
    """
    definition, resources = definition_of(family), Resources(memory, progress, devices)
    coordinates, constants = hold(declared(definition), fixed or {})
    y = step_inside(as_surv(y), definition, constants.fixed)
    table = canonical(y, widest_support(definition), definition.name)
    labels, codes = read_groups("groups", groups, len(y))
    count, totals = len(labels), np.bincount(codes, y.weights)

    def alone(rows: np.ndarray) -> Fit:
        own = Surv.interval(
            y.lower[rows],
            y.upper[rows],
            entry=y.entry[rows],
            cutoff=y.cutoff[rows],
            weights=y.weights[rows],
        )
        return fit_problem(
            family, pose(Request(family, own, fixed=fixed, dtype=precision_name(dtype)))
        )

    values, errors = np.full((2, count, len(coordinates.parameters)), np.nan)
    loglik, status = np.full(count, np.nan), np.full(count, "", dtype=object)
    pooled = alone(spread_over(np.flatnonzero(y.weights), _POOLED_ROWS))._run
    # A mixture needs its own search for starts, and a kink its own solver.
    together = pooled.position.size and not (pooled.attempt.kinked or has_mixture(definition))
    start = pooled.position if pooled.attempt.failure is None else pooled.attempt.path[0, :-1]
    problem = dataclasses.replace(pooled.problem, table=table)  # type: ignore[call-arg]
    with progress_bar(count, resources.progress) as tick:
        for batch in batches(table, codes, count) if together else ():
            top, sound = _climb(problem, batch, start, totals[batch.groups], resources)
            own, axes = batch.groups[sound], inverse_root(top.curvature[sound])
            values[own], roots = all_natural(problem, (top.position + top.step)[sound], axes.mT)
            errors[own], loglik[own] = errors_of(roots), top.value[sound]
            status[own[_proper(problem, values[own])]] = CONVERGED
            tick(len(own))
        for group in np.flatnonzero(status == ""):
            try:
                fit = alone(np.flatnonzero(codes == group))
                values[group], errors[group] = fit._estimates.values, errors_of(fit._estimates.root)
                loglik[group], status[group] = fit.loglik, fit.status
            except DataError as error:
                status[group] = f"not fitted: {error}"
            tick(1)

    failed = np.flatnonzero(status != CONVERGED)
    if failed.size:
        first = f"The first is {labels[failed[0]]}; {status[failed[0]]}"
        warnings.warn(
            f"{failed.size} of {count} groups did not converge. {first}.", ConvergenceWarning, 2
        )
    params, se = (
        dict(zip(definition.domains, read_only(x.T), strict=True)) for x in (values, errors)
    )
    return GroupFits(
        family, read_only(labels), params, se, *map(read_only, (loglik, totals, status))
    )


def _climb(
    problem: Problem, batch: Batch, start: np.ndarray, totals: np.ndarray, resources: Resources
) -> tuple[Progress, np.ndarray]:
    """Where each group of a batch ends, and whether that is a smooth maximum."""
    everyone = np.arange(len(batch.groups))
    tolerance = np.float64(1e-10 if problem.dtype == "float64" else 1e-6)

    def newton(
        numbers: np.ndarray, starts: np.ndarray, steps: int, finer: bool = False
    ) -> Progress:
        settings = problem.settings(steps)._replace(tolerance=tolerance)
        job = Job(
            _newton,
            (problem.likelihood,),
            (Inputs(None, None, problem.constants, finer), settings),
            problem.working_bytes(batch.weights.shape[1], 2),
            lambda chunk: jax.tree.map(lambda x: x[chunk], (batch.terms, batch.weights, starts)),
            problem.dtype,
            largest=16 if problem.integrates else None,
        )
        pieces = [piece for _, piece in sweep(job, numbers, resources)]
        return jax.tree.map(lambda *parts: np.concatenate(parts, dtype=np.float64), *pieces)

    top = newton(everyone, np.tile(start, (len(everyone), 1)), _STEPS[0])
    slow = np.flatnonzero(top.status == Status.RUNNING)
    if slow.size:
        for whole, part in zip(top, newton(slow, top.position, _STEPS[1]), strict=True):
            whole[slow] = part

    def evaluate(positions: np.ndarray, finer: bool = False) -> Progress:
        return newton(everyone, positions, 1, finer)

    return top, ~smooth_flaws(evaluate, top, totals, problem.dtype, problem.integrates).astype(bool)


def _newton(likelihood: Likelihood, shared: Any, own: Any) -> Progress:
    (inputs, settings), (terms, weights, start) = shared, own
    return solve(
        likelihood, "newton", 0, inputs._replace(terms=terms, weights=weights), start, settings
    )[0]


def _proper(problem: Problem, values: np.ndarray) -> np.ndarray:
    """Which rows of parameters lie inside their domains and give a distribution."""
    domains, invalidity = problem.definition.domains, problem.definition.invalidity
    inside = np.all(
        [contains(d, x) for d, x in zip(domains.values(), values.T, strict=True)], axis=0
    )
    if invalidity is None:
        return inside
    return inside & np.array(
        [not invalidity(dict(zip(domains, row, strict=True))) for row in values], bool
    )
