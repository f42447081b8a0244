"""Many quantiles at the same parameters, from a table."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.distributions._broadcast import evaluate
from jaxsurv.distributions._definition import Definition, Params
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.distributions._quantities import quantile
from jaxsurv.quadrature._axis import from_axis, to_axis
from jaxsurv.numerics._programs import launch, pad, run

TABLE_SIZE = 1024
_LIMIT = 18.0  # of the tabulated log-odds
_SPACING = 2 * _LIMIT / (TABLE_SIZE - 1)
_TOLERANCE = 1e-9  # in log-odds
_BLOCK = 2**15
_STENCIL = np.arange(-2, 4)  # the entries around a cell, through which its quintic passes
_TO_POWERS = np.linalg.inv(np.vander(_STENCIL))


def tabulated_quantile(
    definition: Definition, params: Params
) -> Callable[[np.ndarray], np.ndarray]:
    """From log-odds to quantiles: by interpolation where that is exact, else by a root."""
    table = evaluate(quantile, definition, np.linspace(-_LIMIT, _LIMIT, TABLE_SIZE), params)
    params = {name: np.float64(value) for name, value in params.items()}
    quintics = launch(_quintics, definition)(params, table)
    interpolate = run(_interpolate, definition)

    def at(log_odds: np.ndarray) -> np.ndarray:
        flat = log_odds.ravel()
        blocks = pad(flat, -(-len(flat) // _BLOCK) * _BLOCK).reshape(-1, _BLOCK)
        x = np.concatenate([interpolate(params, quintics, block) for block in blocks])[: len(flat)]
        rough = np.isnan(x)
        if rough.any():
            x[rough] = evaluate(quantile, definition, flat[rough], params)
        return x.reshape(log_odds.shape)

    return at


def _quintics(definition: Definition, params: Params, table: Array) -> Array:
    """For each cell, the coefficients of its place on the axis; NaN where they would not do."""
    support = definition.law(params, Quadrature()).support
    u = jax.vmap(lambda x: to_axis(support, x))(table)
    cells = np.arange(3, TABLE_SIZE - 4)
    # A quintic's error is 5/1024 of a sixth difference.
    error = jnp.abs(jnp.diff(u, 6)) * 5 / 1024
    smooth = jnp.maximum(error[:-1], error[1:]) * _SPACING < _TOLERANCE * jnp.diff(u)[cells]
    powers = (u[cells[:, None] + _STENCIL] - u[cells, None]) @ _TO_POWERS.T
    powers = jnp.where(smooth[:, None], powers.at[:, -1].set(u[cells]), jnp.nan)
    powers = jnp.where(table[cells, None] == jnp.inf, np.where(_STENCIL == 3, np.inf, 0), powers)
    return jnp.pad(powers, ((3, 4), (0, 0)), constant_values=jnp.nan).T


def _interpolate(definition: Definition, params: Params, quintics: Array, log_odds: Array) -> Array:
    """NaN marks what the table cannot give."""
    support = definition.law(params, Quadrature()).support
    place = (log_odds + _LIMIT) / _SPACING
    cell = jnp.clip(place, 0, TABLE_SIZE - 1).astype(jnp.int32)
    powers = (row.at[cell].get(mode="promise_in_bounds") for row in quintics)
    u = functools.reduce(lambda total, power: total * (place - cell) + power, powers)
    return jnp.where(u == jnp.inf, u, jax.vmap(lambda u: from_axis(support, u))(u))
