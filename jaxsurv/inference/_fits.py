"""Checks on the fits and the true values that inference is given."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv.data._table import distinct
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.fitting._result import Fit
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.censored._contributions import BACKGROUND
from jaxsurv.likelihood.predictor._constraints import declared, read_values


def check_fit(fit: Any, role: str = "fit", converged: bool = True, on_edge: bool = False) -> None:
    if not isinstance(fit, Fit):
        raise ValueError(f"The {role} must be a result of js.fit, not {type(fit).__name__}.")
    if converged and not (fit.converged or (on_edge and fit._summary.edge)):
        raise ValueError(f"The {role} did not converge; {fit.status}.")


def true_values(family: Any, params: Any) -> dict[str, Any]:
    definition = definition_of(family)
    truth = read_values(declared(definition), "params", {} if params is None else params)
    if len(truth) < len(definition.domains):
        names = ", ".join(family.domains)
        raise FamilyError(f"params must give the true value of each of {names}.")
    return truth


def family_problem(fit: Fit, purpose: str) -> Problem:
    problem = fit._run.problem
    if not problem.has_distribution:
        raise ValueError(f"{purpose} needs a distribution function, which a model does not have.")
    problem.check_no_background(purpose)
    return problem


def check_same_measure(families: Sequence[Any]) -> None:
    kinds = {f._definition.discrete: f.name for f in families if isinstance(f, Family)}
    if len(kinds) > 1:
        raise ValueError(
            f"{kinds[True]} is for counts and {kinds[False]} is continuous. A probability and a "
            "density are in different units, so their likelihoods cannot be compared."
        )


def check_same_data(first: Fit, second: Fit) -> None:
    """The order of the rows does not matter, nor whether equal ones are counted by weights."""
    check_same_measure([first.family, second.family])
    problems = first._run.problem, second._run.problem
    if sum(each.definition.has_atom for each in problems) == 1 and any(map(_has_zero, problems)):
        raise ValueError(
            "Only one of the families gives the zeros a probability. The other gives them a "
            "density, which is in other units, so the likelihoods cannot be compared."
        )
    one, other = (f._run.problem.designs.get(BACKGROUND, 0) for f in (first, second))
    if not np.array_equal(np.unique(one), np.unique(other)):
        raise ValueError(
            "The fits have different background hazards. Each log-likelihood leaves out its "
            "background's own survival, so they cannot be compared."
        )
    if not _same_rows(first._run.problem, second._run.problem):
        raise ValueError(
            f"The fits are to different data: {first.family.name} to {first._summary.data}, and "
            f"{second.family.name} to {second._summary.data}. Likelihoods compare only on the "
            "same rows, in the same units."
        )


def _has_zero(problem: Problem) -> bool:
    return problem.definition.has_atom and bool(np.any(problem.rows.table.upper == 0))


def _same_rows(a: Problem, b: Problem) -> bool:
    if a.has_distribution and b.has_distribution:
        # Tables differ with the family's support; what was given, with how a row is spelled.
        return _equal(a.rows.table, b.rows.table) or _equal(_as_given(a), _as_given(b))
    if not (a.has_distribution or b.has_distribution):
        shared = [name for name in a.rows.columns if name in b.rows.columns]
        return bool(shared) and _equal(_columns(a, shared), _columns(b, shared))
    raise ValueError(
        "One fit is of a family and the other of a model, so it cannot be told that their data "
        "are the same. State both as models."
    )


def _as_given(problem: Problem) -> list[np.ndarray]:
    y = problem.rows.y
    rows = np.flatnonzero(y.weights) if problem.rows.source is None else problem.rows.source
    return [column[rows] for column in (y.lower, y.upper, y.entry, y.cutoff, y.weights)]


def _columns(problem: Problem, names: list[str]) -> list[np.ndarray]:
    blocks = (problem.rows.columns[name][problem.rows.source] for name in names)
    flat = np.hstack([block.reshape(len(block), -1) for block in blocks]).astype(np.float64)
    return [*np.nan_to_num(flat, nan=-np.inf).T, problem.weights]


def _equal(a: Sequence[np.ndarray], b: Sequence[np.ndarray]) -> bool:
    """Of two lists of columns, the weights last."""

    def merged(columns: Sequence[np.ndarray]) -> np.ndarray:
        rows, group = distinct(*columns[:-1])
        return np.array([*rows, np.bincount(group, columns[-1])])

    first, second = merged(a), merged(b)
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-12, atol=1e-90)
