"""A user's function of the parameters, and its gradient."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxsurv.fitting._problem import Problem
from jaxsurv.numerics._autodiff import value_and_jacobian
from jaxsurv.numerics._precision import real_array

Function = Callable[[dict[str, Any]], Any]
_UNTRACEABLE = (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError)


def linearise(
    problem: Problem, function: Function, positions: np.ndarray, steps: np.ndarray | None
) -> tuple[np.ndarray, Any]:
    """A user's function of the parameters at many positions, with gradients if `steps` is given.

    One that JAX cannot trace, as when it calls SciPy, gets central differences over `steps`.
    """

    def traced(position: Array) -> Array:
        return real_array(function(problem.coordinates.params(position, problem.fixed)))

    def plain(position: np.ndarray) -> np.ndarray:
        return np.asarray(function(problem.params(position)), dtype=np.float64)

    def one(position: Array) -> tuple[Array, Any]:
        return (traced(position), None) if steps is None else value_and_jacobian(traced, position)

    with jax.enable_x64(True):
        try:
            # Never cached: the function may read variables that have changed since.
            program = jax.jit(lambda at: jax.lax.map(one, at, batch_size=min(len(at), 250)))
            return jax.tree.map(np.asarray, program(positions))
        except (*_UNTRACEABLE, NotImplementedError):
            values = np.array([plain(position) for position in positions])
            if steps is None:
                return values, None
            gradients = np.empty((*values.shape, len(steps)))
            for i, step in enumerate(np.diag(steps)):
                rises = [plain(at + step) - plain(at - step) for at in positions]
                gradients[..., i] = np.array(rises) / (2 * steps[i])
            return values, gradients
