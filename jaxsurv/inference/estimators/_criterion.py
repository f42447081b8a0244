"""Estimators that optimise something other than the likelihood, by the likelihood's own means."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._family import definition_of
from jaxsurv.fitting._result import Fit, Run
from jaxsurv.inference.estimators._estimation import Estimation
from jaxsurv.likelihood._build import Request, build_problem
from jaxsurv.likelihood._problem import Problem
from jaxsurv.resampling._engine import Resources
from jaxsurv.resampling.draws._simulation import Simulator, resampler, simulated, simulator
from jaxsurv.resampling.draws._source import Draws
from jaxsurv.solvers._objective import Point


class Criterion(Protocol):
    """What is optimised. It is no sum over the user's rows, so each replicate is rearranged."""

    @property
    def title(self) -> str: ...

    def problem(self, request: Request, plain: Problem) -> Problem:
        """From the `plain` likelihood that the request builds. Unsuitable rows are refused."""

    def fit(self, family: Any, problem: Problem, init: Mapping[str, Any] | None) -> Fit:
        """Raises a `DataError` with the reason, if there is no estimate."""

    def errors(self, problem: Problem, optima: Point) -> np.ndarray:
        """The standard errors of the positions of replicates, which are NaN where they failed."""

    def draws(self, problem: Problem, units: Simulator) -> Draws: ...

    def reweighted(self, problem: Problem, seed: np.ndarray) -> Draws:
        """For the Bayesian bootstrap."""


def estimated(criterion: Criterion, request: Request, init: Mapping[str, Any] | None) -> Estimation:
    plain = build_problem(request)
    fit = criterion.fit(request.family, criterion.problem(request, plain), init)
    fit = replace(
        fit,
        loglik=float(plain.evaluate(fit._run.position, 0).value),
        n=plain.total_weight,
        _summary=fit._summary._replace(data=plain.summary()),
        _source=fit._run._replace(given=plain),
    )
    return Estimation(criterion.title, fit, _draws=functools.partial(_draws, criterion))


def check_continuous(family: Any, subject: str, function: str) -> None:
    definition = definition_of(family)
    if definition.discrete:
        raise FamilyError(f"{subject} need a continuous family, but {family.name} is for counts.")
    definition.check_no_atom(function)


def _draws(criterion: Criterion, run: Run, kind: str, seed: Any, resources: Resources) -> Draws:
    rows = run.given
    assert rows
    if kind == "bayesian":
        return criterion.reweighted(run.problem, seed)
    units = (
        resampler(rows, seed) if kind == "case" else simulator(rows, run.position, seed, resources)
    )
    return criterion.draws(run.problem, units)._replace(data=simulated(rows, units).data)
