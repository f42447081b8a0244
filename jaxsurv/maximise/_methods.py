"""The one solver path, for the host and for compiled loops: a likelihood, a method, a start."""

import functools
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._likelihood import Likelihood
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.predictor._coordinates import Coordinates
from jaxsurv.numerics._arrays import Array, namespace
from jaxsurv.numerics._programs import run, stacked
from jaxsurv.solvers._bfgs import bfgs
from jaxsurv.solvers._driver import Progress, Settings, Solver, maximise, racing
from jaxsurv.solvers._em import em
from jaxsurv.solvers._fisher import fisher
from jaxsurv.solvers._newton import newton
from jaxsurv.solvers._objective import Objective
from jaxsurv.solvers._optax import from_optax, lbfgs


class Method(NamedTuple):
    """How a fit is to be found."""

    solver: Any  # a name, or an optax optimiser
    max_steps: int
    accelerate: bool = True
    to_beat: float | None = None  # if runs that cannot reach the best so far are to be cut short

    @property
    def name(self) -> str:
        if self.solver == "em":
            return "EM with SQUAREM" if self.accelerate else "plain EM"
        return _NAMES[self.solver] if isinstance(self.solver, str) else "optax"


_NAMES = {"newton": "Newton", "fisher": "Fisher scoring", "lbfgs": "L-BFGS"}
NAMED_METHODS = (*_NAMES, "em")
NEWTON = Method("newton", 500)
LOOP_STEPS = {"undamped": 12, "newton": 200, "fisher": 200, "bfgs": 500, "em": 2000}  # compiled


def default_steps(solver: Any) -> int:
    return NEWTON.max_steps if solver in ("newton", "fisher", "bfgs") else 10_000


def is_first_order(solver: Any) -> bool:
    return solver == "lbfgs" or not isinstance(solver, str)


def solve(
    likelihood: Likelihood, solver: Any, keep: int, inputs: Inputs, start: Array, settings: Settings
) -> tuple[Progress, Array]:
    return maximise(_solver(likelihood, solver, inputs, settings), start, settings.max_steps, keep)


def solve_from(
    problem: Problem,
    solver: Any,
    starts: np.ndarray,
    settings: Settings,
    to_beat: float | None = None,
) -> tuple[Progress, list[np.ndarray]]:
    """For each start, the last state and the iterates with their values. Only optax compiles."""
    keep = max(default_steps(solver), int(settings.max_steps))
    keep = min(keep, max(2**24 // (starts.shape[1] + 1), 2))
    if is_first_order(solver):
        layout = problem.lay_out(padded=True)
        inputs = Inputs(layout.terms, layout.spread(problem.weights), problem.constants)
        program = run(solve, problem.likelihood, solver, keep, dtype=problem.dtype)
    else:
        inputs = problem.scoring_inputs if solver == "fisher" else problem.inputs
        program = functools.partial(solve, problem.likelihood, solver, keep)
    if solver == "newton":  # on few rows, an evaluation costs little more for several positions
        stepper = _solver(problem.likelihood, solver, inputs, settings)
        stepper = stepper if to_beat is None else racing(stepper, to_beat)
        end, paths = maximise(stepper, starts, settings.max_steps, keep)
    else:
        end, paths = stacked([program(inputs, start, settings) for start in starts])
    return end, [path[: max(n, 0) + 1] for path, n in zip(paths, end.iterations, strict=True)]


def default_settings(coordinates: Coordinates, total_weight: Array, max_steps: int) -> Settings:
    """Stop within 1e-7 standard errors. Only a unitless coordinate has a natural length."""
    length = np.where(coordinates.unitless, 1.0, np.inf)
    tolerance = 1e-14 * namespace(total_weight).minimum(total_weight, 1.0)
    return Settings(np.int64(max_steps), tolerance, scale=0.1 * length, stride=3 * length)


def _solver(likelihood: Likelihood, solver: Any, inputs: Inputs, settings: Settings) -> Solver:
    def e_step(anchor: Array) -> tuple[Array, Objective]:
        return objective(anchor, 0).value, likelihood.objective(inputs, anchor)

    objective = likelihood.objective(inputs)
    if solver == "newton":
        return newton(objective, settings)
    if solver == "fisher":
        return fisher(objective, functools.partial(likelihood.information, inputs), settings)
    if solver == "em":
        return em(e_step, settings)
    if solver == "bfgs":
        return bfgs(objective, settings)
    weight = inputs.weights.clip(0).sum()
    if solver == "lbfgs":
        return lbfgs(objective, settings, weight)
    return from_optax(solver, objective, settings, weight)
