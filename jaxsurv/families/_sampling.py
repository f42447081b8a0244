"""Many quantiles at the same parameters, from a table."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.families._broadcast import evaluate
from jaxsurv.families._definition import Definition, Params
from jaxsurv.families._law import Effort
from jaxsurv.families._quantities import quantile
from jaxsurv.numerics._axis import from_axis, to_axis
from jaxsurv.numerics._programs import in_blocks, run

TABLE_SIZE = 4096
_LIMIT = 18.0  # of the tabulated log-odds
_TOLERANCE = 1e-9  # in log-odds
_BLOCK = 2**15


def tabulated_quantile(
    definition: Definition, params: Params
) -> Callable[[np.ndarray], np.ndarray]:
    """From log-odds to quantiles: by cubic interpolation where that is exact, else by a root."""
    table = evaluate(quantile, definition, np.linspace(-_LIMIT, _LIMIT, TABLE_SIZE), params)
    params = {name: np.float64(value) for name, value in params.items()}
    interpolate = run(_interpolate, definition)

    def at(log_odds: np.ndarray) -> np.ndarray:
        flat = log_odds.ravel()
        x = in_blocks(lambda i: interpolate(params, table, flat[i]), len(flat), _BLOCK)
        rough = np.isnan(x)
        if rough.any():
            x[rough] = evaluate(quantile, definition, flat[rough], params)
        return x.reshape(log_odds.shape)

    return at


def _interpolate(definition: Definition, params: Params, table: Array, log_odds: Array) -> Array:
    """NaN marks what the table cannot give."""
    support = definition.law(params, Effort()).support
    u = jax.vmap(lambda x: to_axis(support, x))(table)
    spacing = 2 * _LIMIT / (TABLE_SIZE - 1)
    # The cubic's error is 3/128 of a fourth difference.
    error = jnp.abs(jnp.diff(u, 4)) * 3 / 128
    smooth = jnp.maximum(error[:-1], error[1:]) * spacing < _TOLERANCE * jnp.diff(u)[2:-2]

    place = (log_odds + _LIMIT) / spacing
    cell = jnp.clip(jnp.floor(place), 2, TABLE_SIZE - 4).astype(int)
    t = place - cell
    cubic = (t - 1) * (t - 2) * (3 * (t + 1) * u[cell] - t * u[cell - 1]) / 6
    cubic += t * (t + 1) * ((t - 1) * u[cell + 2] - 3 * (t - 2) * u[cell + 1]) / 6
    x = jax.vmap(lambda u: from_axis(support, u))(cubic)
    x = jnp.where(smooth[cell - 2] & (t >= 0) & (t <= 1), x, jnp.nan)
    return jnp.where((table[cell] == jnp.inf) & (t >= 0), jnp.inf, x)
