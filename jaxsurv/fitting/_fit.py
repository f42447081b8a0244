"""The entry point: check the request, find the maximum, and report."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsurv._arguments import check_choice, check_count
from jaxsurv._errors import ConvergenceWarning
from jaxsurv.data._surv import as_surv
from jaxsurv.data._table import tabulate
from jaxsurv.families._checks import check_traceable
from jaxsurv.families._combinators import definition_of
from jaxsurv.families._design import Design
from jaxsurv.families._family import Family
from jaxsurv.families._structure import widest_support
from jaxsurv.fitting._attempt import Attempt
from jaxsurv.fitting._certificate import Flaw, inverse
from jaxsurv.fitting._diagnosis import diagnose
from jaxsurv.fitting._end_events import step_inside
from jaxsurv.fitting._methods import MAX_STEPS
from jaxsurv.fitting._problem import Problem, read_values, with_fixed
from jaxsurv.fitting._result import Fit
from jaxsurv.fitting._search import best_attempt

_METHODS = ("newton", "fisher")
_INFORMATION = ("observed", "expected", "sandwich")


def fit(
    family: Family,
    y: Any,
    *,
    method: Any = "newton",
    init: Mapping[str, Any] | None = None,
    fixed: Mapping[str, Any] | None = None,
    information: str = "observed",
    design: Design | None = None,
    trace: bool = False,
    max_steps: int = MAX_STEPS,
) -> Fit:
    """Fit a family by maximum likelihood.

    Args:
        family: A built-in or your own.
        y: A `js.Surv`, or a plain column of exact values.
        method: "newton", or "fisher" for scoring with the expected information.
        init: Starting values for some or all parameters. None are needed.
        fixed: For each parameter to hold, a number, or a function of the dict of the others.
        information: The source of standard errors: "observed", "expected" or "sandwich".
        design: How the study censors, for expected information and the parametric bootstrap.
            By default that is read off the data.
        trace: Keep the iterates, in `Fit.trace`.
        max_steps: The most evaluations of the likelihood from any one start.

    Warns:
        ConvergenceWarning: If the result is not a certified maximum. `Fit.status` says why.
    """
    check_choice("method", method, _METHODS)
    check_choice("information", information, _INFORMATION)
    check_count("max_steps", max_steps)
    if design is not None and not isinstance(design, Design):
        raise ValueError(f"design must be a js.Design, such as js.Design(end=365), not {design!r}.")
    definition = definition_of(family)
    check_traceable(definition)
    likelihood, numbers = with_fixed(definition, _as_mapping("fixed", fixed))
    start = read_values(definition, "init", _as_mapping("init", init))
    y = step_inside(as_surv(y), definition, numbers)
    table = tabulate(y, widest_support(definition), definition.name)
    problem = Problem(likelihood, table, numbers, design)

    best = best_attempt(problem, method, start, max_steps)
    covariance, source = _covariance(problem, best, information)
    status = "converged" if best.flaw is None else diagnose(problem, best)
    if best.flaw is None and np.isnan(covariance).any():
        best = best._replace(flaw=Flaw.CURVATURE)
        status = f"no standard errors: the {source} is singular or infinite at the maximum"
    if best.flaw is not None:
        warnings.warn(f"{definition.name} did not converge; {status}.", ConvergenceWarning, 2)
    return Fit(family, status, problem, best, covariance, method, source, trace)


def _as_mapping(name: str, values: Any) -> Mapping[str, Any]:
    if values is not None and not isinstance(values, Mapping):
        raise ValueError(f"{name} must be a dict from parameter names to values, not {values!r}.")
    return values or {}


def _covariance(problem: Problem, best: Attempt, kind: str) -> tuple[np.ndarray, str]:
    """Of the position, and the name of its source."""
    position, information = best.point.position, best.point.curvature
    if best.flaw is not None:
        return np.full_like(information, np.nan), f"{kind} information"
    if kind == "sandwich":
        scores, bread = problem.row_scores(position), inverse(information)
        return bread @ (scores.T * problem.table.weights) @ scores @ bread, "the sandwich formula"
    if best.kinked:
        return inverse(information), "expected information, as the density has a kink"
    if kind == "expected":
        information = problem.expected_information(position)
    return inverse(information), f"{kind} information"
