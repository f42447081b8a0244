"""One family, fitted to each of many groups in one vmapped call."""

import functools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from jaxsurv._errors import ConvergenceWarning, DataError
from jaxsurv._progress import progress_bar
from jaxsurv._types import Constraints, Devices
from jaxsurv.data._groups import read_groups
from jaxsurv.data._surv import Surv, as_surv
from jaxsurv.data._table import canonical
from jaxsurv.data._terms import Batch, batches
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.fitting._estimators import fit_problem
from jaxsurv.fitting._fit import precision_name
from jaxsurv.fitting._result import CONVERGED, ON_EDGE, Fit
from jaxsurv.likelihood._build import Request, build_problem
from jaxsurv.likelihood._problem import spread_over
from jaxsurv.likelihood.censored._end_events import step_inside
from jaxsurv.likelihood.predictor._constraints import declared, hold
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.numerics._programs import taken
from jaxsurv.resampling._engine import MEMORY, Resources, warn_of_host
from jaxsurv.resampling._origin import StartingPoint
from jaxsurv.resampling._replicates import Refitter
from jaxsurv.resampling.draws._source import Drawn, Draws, Given
from jaxsurv.results._covariance import errors_of
from jaxsurv.results._estimate import read_only
from jaxsurv.results._report import Report, Reported

_POOLED_ROWS = 320


@dataclass(frozen=True, repr=False, eq=False)
class GroupFits(Reported):
    """The result of `js.fit_groups`. Every array has one entry for each group.

    Attributes:
        family: The family that was fitted.
        groups: The labels of the groups.
        params: The estimates of each parameter.
        se: Their standard errors.
        loglik: The log-likelihoods.
        n: The numbers of observations.
        status: "converged", or the reason why a group did not converge.
    """

    family: Family
    groups: np.ndarray
    params: Mapping[str, np.ndarray]
    se: Mapping[str, np.ndarray]
    loglik: np.ndarray
    n: np.ndarray
    status: np.ndarray

    @property
    def converged(self) -> np.ndarray:
        """Whether each group passed the convergence checks."""
        return self.status == CONVERGED

    def _report(self) -> Report:
        columns = {"n": self.n}
        for name in self.params:
            columns |= {name: self.params[name], f"se({name})": self.se[name]}
        columns |= {"loglik": self.loglik, "status": self.status}
        title = f"{self.family.name} fits to {len(self.groups)} groups"
        return Report(
            f"{title}, {np.sum(~_is_maximum(self.status))} failed", self.groups.tolist(), columns
        )


def fit_groups(
    family: Family,
    y: Surv | ArrayLike,
    groups: ArrayLike,
    *,
    fixed: Constraints | None = None,
    dtype: DTypeLike = "float64",
    memory: float = MEMORY,
    progress: bool | None = None,
    devices: Devices | None = None,
) -> GroupFits:
    """Fit one family separately to each of many groups of rows.

    All groups are fitted together, starting from the estimate of the pooled rows, and pass the same
    convergence checks as `js.fit`. A group that fails them is fitted alone, which finds its maximum
    or says why there is none.

    Args:
        family: The family to fit.
        y: A `js.Surv`, or a plain column of exact values.
        groups: A label for each row of `y`.
        fixed: For each parameter to hold, a number, or a function of the dict of the others.
        dtype: The precision of the compiled loop, "float64" or "float32".
        memory: About how many bytes the run may use on each device.
        progress: Whether to show a progress bar. By default only long runs do.
        devices: JAX devices, or a mesh of them, to share the groups among.

    Returns:
        The estimates, standard errors and status of every group.

    Examples:
        >>> import jaxsurv as js
        >>> fits = js.fit_groups(js.families.exponential, [1, 3, 4, 6], ["a", "a", "b", "b"])
        >>> fits.params["rate"]
        array([0.5, 0.2])
    """
    definition, resources = definition_of(family), Resources(memory, progress, devices)
    coordinates, constants = hold(declared(definition), fixed or {})
    y = step_inside(as_surv(y), definition, constants.fixed)
    table = canonical(y, definition.support, definition.name)
    labels, codes = read_groups("groups", groups, len(y))
    count, totals = len(labels), np.bincount(codes, y.weights)

    def alone(rows: np.ndarray) -> Fit:
        sample = Surv.interval(
            y.lower[rows],
            y.upper[rows],
            entry=y.entry[rows],
            cutoff=y.cutoff[rows],
            weights=y.weights[rows],
        )
        return fit_problem(
            family, build_problem(Request(family, sample, fixed=fixed, dtype=precision_name(dtype)))
        )

    values, errors = np.full((2, count, len(coordinates.parameters)), np.nan)
    loglik, status = np.full(count, np.nan), np.full(count, "", dtype=object)
    whole = alone(spread_over(np.flatnonzero(y.weights), _POOLED_ROWS))
    pooled = whole._run
    if apart := _why_apart(whole):
        warn_of_host(f"each group is fitted alone, as {apart}")
    together = pooled.position.size and not apart
    start = pooled.attempt.path[0, :-1] if pooled.attempt.failure else pooled.position
    information = pooled.attempt.point.curvature
    origin = StartingPoint(
        pooled.problem.with_quadrature(fixed=True), start, information, near=False
    )
    with progress_bar(count, resources.progress) as tick:
        for batch in batches(table, codes, count) if together else ():
            refitter = _refitter(origin, batch, totals[batch.groups], resources)
            refits = refitter(np.arange(len(batch.groups))).refits
            if (sound := np.flatnonzero(refits.converged)).size:
                done, top = batch.groups[sound], refitter.at(sound, refits.position[sound])
                values[done], roots = pooled.problem.natural(
                    top.position, inverse_root(top.curvature).mT
                )
                errors[done], loglik[done], status[done] = errors_of(roots), top.value, CONVERGED
                tick(len(done))
        for group in np.flatnonzero(status == ""):
            try:
                fit = alone(np.flatnonzero(codes == group))
                values[group], errors[group] = fit._estimates.values, errors_of(fit._root)
                loglik[group], status[group] = fit.loglik, fit.status
            except DataError as error:
                status[group] = f"not fitted: {error}"
            tick(1)

    failed = np.flatnonzero(~_is_maximum(status))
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


def _is_maximum(status: np.ndarray) -> np.ndarray:
    return np.array([each.startswith((CONVERGED, ON_EDGE)) for each in status])


def _why_apart(pooled: Fit) -> str | None:
    if pooled._run.problem.definition.has_mixture:
        return "a mixture needs a search for starting values"
    if pooled._summary.edge:
        return "the maximum lies on an edge of the support"
    return "the likelihood has kinks" if pooled._run.attempt.kinked else None


def _refitter(
    origin: StartingPoint, batch: Batch, totals: np.ndarray, resources: Resources
) -> Refitter:
    groups = functools.partial(taken, Drawn(batch.weights, batch.terms, totals))
    censors = batch.terms.exact.shape[1] < batch.terms.size
    draws = Draws(Given(), batch.terms.size, censors=censors, tickets=groups)
    return Refitter(origin, draws, resources, rows=batch.weights.size / 8)
