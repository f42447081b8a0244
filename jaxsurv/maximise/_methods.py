"""The one solver path: a likelihood, a method, and a start."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.likelihood._coordinates import Coordinates
from jaxsurv.likelihood._likelihood import Inputs, Likelihood
from jaxsurv.solvers._bfgs import bfgs
from jaxsurv.solvers._driver import Progress, Settings, Solver, maximise
from jaxsurv.solvers._em import em
from jaxsurv.solvers._fisher import fisher
from jaxsurv.solvers._newton import newton
from jaxsurv.solvers._optax import from_optax, lbfgs


class Method(NamedTuple):
    """How a fit is to be found."""

    solver: Any  # a name, or an optax optimiser
    max_steps: int
    accelerate: bool = True

    @property
    def name(self) -> str:
        if self.solver == "em":
            return "EM with SQUAREM" if self.accelerate else "plain EM"
        return _NAMES[self.solver] if isinstance(self.solver, str) else "optax"


_NAMES = {"newton": "Newton", "fisher": "Fisher scoring", "lbfgs": "L-BFGS"}
NAMED_METHODS = (*_NAMES, "em")


def default_steps(solver: Any) -> int:
    return 500 if solver in ("newton", "fisher", "bfgs") else 10_000


def is_first_order(solver: Any) -> bool:
    return solver == "lbfgs" or not isinstance(solver, str)


def solve(
    likelihood: Likelihood, solver: Any, keep: int, inputs: Inputs, start: Array, settings: Settings
) -> tuple[Progress, Array]:
    return maximise(_solver(likelihood, solver, inputs, settings), start, settings.max_steps, keep)


def default_settings(
    coordinates: Coordinates, total_weight: float, max_steps: int, dtype: str = "float64"
) -> Settings:
    """Stop within 1e-7 standard errors, or 1e-3 in float32.

    Only a unitless coordinate has a natural length.
    """
    length = np.where(coordinates.unitless, 1.0, np.inf)
    tolerance = np.float64((1e-14 if dtype == "float64" else 1e-6) * min(total_weight, 1.0))
    return Settings(np.int64(max_steps), tolerance, scale=0.1 * length, stride=3 * length)


def _solver(likelihood: Likelihood, solver: Any, inputs: Inputs, settings: Settings) -> Solver:
    objective = likelihood.objective(inputs)
    if solver == "newton":
        return newton(objective, settings)
    if solver == "fisher":
        return fisher(objective, functools.partial(likelihood.scoring_matrix, inputs), settings)
    if solver == "em":
        return em(objective.value, functools.partial(likelihood.objective, inputs), settings)
    if solver == "bfgs":
        return bfgs(objective, settings)
    weight = jnp.maximum(inputs.weights, 0).sum()
    if solver == "lbfgs":
        return lbfgs(objective, settings, weight)
    return from_optax(solver, objective, settings, weight)
