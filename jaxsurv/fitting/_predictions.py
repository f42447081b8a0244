"""A fitted family's curves and summaries, with their gradients in the free parameters."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jaxsurv.families import _quantities as derived
from jaxsurv.families._broadcast import Quantity
from jaxsurv.families._definition import Definition, Params
from jaxsurv.fitting._problem import Problem
from jaxsurv.likelihood._likelihood import Likelihood
from jaxsurv.numerics._autodiff import value_and_jacobian
from jaxsurv.numerics._programs import in_blocks, run

_BLOCK = 128


def predict(
    quantity: Quantity, problem: Problem, position: np.ndarray, x: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Values in the shape of `x`, and gradients along one more axis."""
    x = np.asarray(x, dtype=np.float64)
    if np.isnan(x).any():
        raise ValueError("Cannot predict at NaN.")
    program, flat = run(_block, quantity, problem.likelihood), x.ravel()
    both = np.empty((0, 1 + len(position)))
    if x.size:
        both = in_blocks(lambda i: program(problem.fixed, position, flat[i]), x.size, _BLOCK)
    return both[:, 0].reshape(x.shape), both[:, 1:].reshape(*x.shape, len(position))


def cumhazard(definition: Definition, x: Array, params: Params) -> Array:
    return 0.0 - derived.tails(definition, x, params)[1]


def hazard(definition: Definition, x: Array, params: Params) -> Array:
    logpdf = derived.logpdf(definition, x, params)
    value = jax.numpy.exp(logpdf + cumhazard(definition, x, params))
    return jax.numpy.where(logpdf == -np.inf, jax.lax.stop_gradient(value), value)


def _block(
    quantity: Quantity, likelihood: Likelihood, fixed: Params, position: Array, x: Array
) -> Array:
    def values(position: Array) -> Array:
        params = likelihood.coordinates.params(position, fixed)
        return jax.vmap(lambda x: quantity(likelihood.definition, x, params))(x)

    return jax.numpy.column_stack(value_and_jacobian(values, position))
