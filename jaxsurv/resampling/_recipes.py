"""Choose the solvers, the quadrature and the warm start of a run, before any replicate is drawn."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.censored._information import KnownInformation
from jaxsurv.maximise._certificate import LIMITS, Failure
from jaxsurv.maximise._kinks import rings_around
from jaxsurv.maximise._methods import LOOP_STEPS, default_settings
from jaxsurv.maximise._refit import Procedure, Refit
from jaxsurv.numerics._arrays import Array, pytree
from jaxsurv.resampling._origin import StartingPoint
from jaxsurv.resampling._shared_rules import with_shared_rules
from jaxsurv.resampling._warm_start import Polynomials, is_nearly_quadratic, warm_start
from jaxsurv.resampling.draws._source import Drawn, Draws, Source
from jaxsurv.solvers._driver import Settings, Status

# A tree of arrays. It gives statistics along a last axis, or NaN if only the host can find them.
Summary = Callable[[Drawn, Refit], Array]
_FEW_STEPS = 16


@pytree
class Recipe:
    """All that the replicates of a run have in common."""

    source: Source
    inputs: Inputs  # without what is drawn
    units: Array  # how many the data have
    procedure: Procedure
    warm_start: Polynomials | None = None
    summary: Summary | None = None


class Recipes(NamedTuple):
    on_host: Recipe  # careful: damped steps, an adaptive quadrature and float64
    compiled: Recipe | None
    obstacle: str | None  # why there is no compiled one
    bytes_each: float  # of working memory
    hasty: bool = False  # the compiled one is undamped, or in single precision
    steps: bool = True

    def without_steps(self) -> "Recipes":
        """The same programs, but they only evaluate the likelihood at the start."""

        def still(recipe: Any) -> Any:
            return recipe and replace(
                recipe,
                procedure=recipe.procedure.without_steps(),
                warm_start=recipe.warm_start and recipe.warm_start.idle(),
            )

        return self._replace(
            on_host=still(self.on_host), compiled=still(self.compiled), steps=False
        )

    def with_few_steps(self) -> "Recipes":
        """The same program, with only as many of Newton's steps as most replicates need."""
        if not self._is_patient:
            return self
        recipe: Any = self.compiled
        few = recipe.procedure.settings[0]._replace(max_steps=np.int64(_FEW_STEPS))
        procedure = replace(recipe.procedure, settings=(few,))
        return self._replace(compiled=replace(recipe, procedure=procedure))

    def cut_short(self, refits: Refit) -> np.ndarray:
        """Which replicates of a run `with_few_steps` have more to take."""
        return (refits.status == Status.RUNNING) & ~refits.converged & self._is_patient

    @property
    def _is_patient(self) -> bool:
        solvers = self.compiled and self.compiled.procedure.solvers
        return solvers == ("newton",) and not self.hasty

    def unsettled(self, refits: Refit, summaries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of a program's replicates the host may do better; and which are near their tops."""
        if not self.steps:
            return ~np.isfinite(refits.point.value), np.zeros(len(summaries), bool)
        near = (refits.failure == Failure.UNCONFIRMED) | (refits.failure == Failure.QUADRATURE)
        near |= refits.converged & np.isnan(summaries).any(axis=1)
        ran_off = (refits.status == Status.LEVELLED) | (refits.status == Status.RUNNING)
        doubtful = self.hasty | (self.on_host.procedure.integrates & ~ran_off)
        return near | (~refits.converged & doubtful) | (refits.failure == Failure.UNDEFINED), near


def recipes(origin: StartingPoint, draws: Draws, summary: Summary | None) -> Recipes:
    problem = origin.problem.checked_at(*origin.around[-2:])
    integrates = problem.integrates or (draws.censors and problem.definition.needs_quadrature)
    inputs = Inputs(draws.layout.terms if draws.layout else {}, None, problem.constants)
    rings = rings_around(origin.information) if origin.kinked else None

    def procedure(problem: Problem, solvers: tuple[str, ...], dtype: str) -> Procedure:
        settings = tuple(_settings(origin, solver, dtype) for solver in solvers)
        return Procedure(problem.likelihood, solvers, settings, integrates, rings=rings)

    adaptive = problem.with_more_nodes().with_more_nodes().with_quadrature(fixed=False)
    careful = procedure(adaptive if integrates else problem, (_last_solver(origin),), "float64")
    on_host = Recipe(draws.source, inputs, np.float64(problem.total_weight), careful, None, summary)
    memory = origin.problem.working_bytes(draws.size) + draws.bytes_each

    solvers = _solvers(origin)
    rules = draws.obstacle or _with_rules(origin, problem, inputs, solvers[0], integrates)
    if isinstance(rules, str):
        return Recipes(on_host, None, rules, memory)
    inputs, finer = rules
    quick = replace(procedure(problem, solvers, problem.dtype), finer_rules=finer.shared)
    if solvers[0] == "fisher":
        inputs = inputs._replace(
            rows=draws.layout and draws.layout.rows, expectation=_study(origin)
        )
    polynomials = None
    if draws.layout and solvers in (("undamped",), ("newton",)):
        each = inputs._replace(weights=np.ones(draws.size))
        polynomials = warm_start(problem, each, origin.position, origin.axes)
    compiled = replace(on_host, inputs=inputs, procedure=quick, warm_start=polynomials)
    hasty = problem.dtype != "float64" or solvers == ("undamped",)
    return Recipes(on_host, compiled, None, memory, hasty)


def _solvers(origin: StartingPoint) -> tuple[str, ...]:
    """The fit's own method. Newton's comes last, because the check needs the Hessian."""
    if origin.method.solver in ("em", "fisher") and not origin.kinked:
        return origin.method.solver, "newton"
    close = origin.near and not origin.kinked and is_nearly_quadratic(origin.problem)
    return ("undamped" if close else _last_solver(origin),)


def _last_solver(origin: StartingPoint) -> str:
    return "bfgs" if origin.kinked else "newton"


def _settings(origin: StartingPoint, solver: str, dtype: str) -> Settings:
    """A replicate stops as soon as its score would pass the check."""
    problem, errors = origin.problem, np.linalg.norm(origin.axes, axis=0)
    settings = default_settings(problem.coordinates, problem.total_weight, LOOP_STEPS[solver])
    tolerance = np.float64(0.9 * LIMITS[dtype].score ** 2 * min(problem.total_weight, 1.0))
    if solver == "bfgs":
        return settings._replace(tolerance=tolerance * 1e-4, scale=errors)
    scale, accelerate = np.minimum(errors, 10 * settings.scale), np.bool_(origin.method.accelerate)
    return settings._replace(tolerance=tolerance, scale=scale, accelerate=accelerate)


def _with_rules(
    origin: StartingPoint, problem: Problem, inputs: Inputs, solver: str, integrates: bool
) -> tuple[Inputs, Inputs] | str:
    """The inputs of the solver and those of its check; or why no fixed rule would serve them."""
    name, hidden_time = problem.definition.name, solver == "em" and not problem.definition.shares
    expectations = hidden_time or (solver == "fisher" and problem.is_sample)
    if integrates and origin.kinked:
        return f"no fixed quadrature suits the kink of {name}, which moves with its parameters"
    if problem.likelihood.quadrature.fixed or not (integrates or expectations):
        return inputs, inputs
    if not (problem.is_sample and origin.near):
        return f"the integrals of {name} need an adaptive quadrature for each row"
    rules = with_shared_rules(problem, inputs, origin.around, integrates, expectations)
    return rules or f"no one quadrature suits {name} at all the likely values of its parameters"


def _study(origin: StartingPoint) -> Any:
    """No loop could afford a mesh for each row of a regression, or replanning a life test."""
    problem = origin.problem
    if (problem.is_sample and not problem.needs_planning) or not problem.rows_follow_family:
        return problem.study
    return KnownInformation(
        problem.with_likelihood(penalty=None).expected_information(origin.position)
    )
