"""The one solver path: a likelihood, a method, and a start."""

import functools
from typing import Any

import numpy as np
from jax import Array

from jaxsurv.likelihood._coordinates import Coordinates
from jaxsurv.likelihood._likelihood import Inputs, Likelihood, information, loglik
from jaxsurv.solvers._bfgs import bfgs
from jaxsurv.solvers._driver import Progress, Settings, maximise
from jaxsurv.solvers._fisher import fisher
from jaxsurv.solvers._newton import newton

MAX_STEPS = 500


def solve(
    likelihood: Likelihood, method: Any, keep: int, inputs: Inputs, start: Array, settings: Settings
) -> tuple[Progress, Array]:
    function = functools.partial(loglik, likelihood, inputs)
    if method == "fisher":
        solver = fisher(function, functools.partial(information, likelihood, inputs), settings)
    elif method == "bfgs":
        solver = bfgs(function, settings)
    else:
        solver = newton(function, settings)
    return maximise(solver, start, settings.max_steps, keep)


def default_settings(coordinates: Coordinates, total_weight: float, max_steps: int) -> Settings:
    """Stop within 1e-7 standard errors. Only a unitless coordinate has a natural length."""
    length = np.where(coordinates.unitless, 1.0, np.inf)
    tolerance = np.float64(1e-14 * min(total_weight, 1.0))
    return Settings(np.int64(max_steps), tolerance, scale=0.1 * length, stride=3 * length)
