"""The method of moments, for any family: its moments come from the quadrature."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxsurv._errors import DataError, FamilyError
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.fitting._setup import Request, pose
from jaxsurv.inference.estimators._equations import Equations
from jaxsurv.inference.estimators._estimation import Estimation, estimation
from jaxsurv.likelihood._sample_problem import SampleProblem
from jaxsurv.maximise._starts import suggested_start


def method_of_moments(
    family: Family,
    y: Any,
    *,
    fixed: Mapping[str, Any] | None = None,
    orders: Sequence[int] | None = None,
) -> Estimation:
    """Match the family's moments to those of a complete sample.

    Of several solutions, the one with the highest likelihood is the estimate.

    Args:
        family: Any family with enough finite moments.
        y: Exact values, or a `js.Surv` of them with weights.
        fixed: As for `js.fit`.
        orders: Of the moments about the sample mean, one for each free parameter. By default
            1, 2, 3 and so on. A symmetric family learns nothing from the third: give (1, 2, 4).

    Raises:
        DataError: If the family has no member with these moments.
    """
    definition_of(family)
    problem = pose(Request(family, y, fixed=fixed))
    assert isinstance(problem, SampleProblem)
    equations, roots = moment_roots(problem, orders)
    root = equations.covariance_roots(roots[0][None], problem.total_weight)[0]
    note = "Standard errors from the family's higher moments."
    if np.isnan(root).any():
        note = "No standard errors: a higher moment is infinite, or the equations are singular."
    if len(roots) > 1:
        note += f" The equations have {len(roots)} roots; this is the most likely."
    result = estimation("Method of moments", family, problem, roots[0], root, note)
    named = ({k: float(v) for k, v in problem.params(each).items()} for each in roots)
    return dataclasses.replace(result, roots=tuple(named))


def moment_roots(problem: SampleProblem, orders: Any = None) -> tuple[Equations, list[np.ndarray]]:
    """The most likely first."""
    if problem.censored:
        raise DataError(
            "Moments need a complete sample, but some rows are censored or truncated. Use js.fit, "
            "or js.one_step from a start of your own."
        )
    equations = equations_for(problem, orders)
    found = equations.all_roots(equations.observed(problem.table.lower, problem.weights))
    found = [root for root in found if not problem.invalidity(root)]
    if not found:
        if (start := suggested_start(problem, {})) is not None:
            problem.verify(start)
        listed = ", ".join(f"{order:g}" for order in equations.orders)
        raise DataError(
            f"No {problem.definition.name} was found whose moments of order {listed} are the "
            "sample's: they lie outside what the family can reach, or its own are infinite. "
            "Use js.fit."
        )
    return equations, sorted(found, key=lambda root: -problem.evaluate(root).value)


def equations_for(problem: SampleProblem, orders: Any = None) -> Equations:
    """Centred and scaled by the problem's own rows."""
    count = problem.coordinates.dimension
    given = np.arange(1, count + 1) if orders is None else np.asarray(orders)
    if not count:
        raise FamilyError("Every parameter is fixed, so there is nothing to estimate.")
    if (
        given.dtype.kind not in "iu"
        or given.shape != (count,)
        or len(set(given[given > 0])) < count
    ):
        raise ValueError(
            f"orders must be {count} different whole numbers from 1 up, not {orders!r}."
        )
    x = problem.table.lower
    centre = np.average(x, weights=problem.weights)
    scale = np.sqrt(np.average((x - centre) ** 2, weights=problem.weights))
    if len(x) == 1 and count > 1:
        raise DataError("All values are equal, so they have no moments beyond their mean.")
    return Equations(problem, centre, scale if len(x) > 1 else abs(centre) or 1.0, given)
