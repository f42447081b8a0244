"""Linear fits by least squares and by least absolute residuals. NaN stands for no solution."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

_COLLINEAR = 1e-11  # of a column's length, left when those before it are taken out
_JITTER = 1e-10
_SLACK = 1e-9


def least_squares(design: Array, y: Array) -> Array:
    axes, triangle = _orthonormal(design)
    return solve_triangular(triangle, y @ axes)


def least_absolute(design: Array, y: Array) -> Array:
    """An exact minimiser, by the simplex method with long steps (Barrodale and Roberts).

    Some minimiser passes through as many rows as there are columns. Each step lets one of those
    rows go, and slides until the sum stops falling, which is at another row.
    """
    axes, triangle = _orthonormal(design)
    rest = y - axes @ (y @ axes)
    # With more rows than that on one plane the steps can cycle. A fixed jitter, used only in
    # choosing the rows, parts them.
    scale = jnp.mean(jnp.abs(rest))
    jitter = _JITTER * np.random.default_rng(0).uniform(-1, 1, len(y))
    rows, optimal = _best_rows(axes, rest / jnp.where(scale > 0, scale, 1) + jitter)
    coefficients = solve_triangular(triangle, y @ axes + jnp.linalg.solve(axes[rows], rest[rows]))
    return jnp.where(optimal, coefficients, jnp.nan)


def _orthonormal(design: Array) -> tuple[Array, Array]:
    axes, triangle = jnp.linalg.qr(design)
    independent = jnp.abs(jnp.diag(triangle)) > _COLLINEAR * jnp.abs(triangle).max(axis=0)
    return axes, jnp.where(independent.all(), triangle, jnp.nan)


def _best_rows(axes: Array, y: Array) -> tuple[Array, Array]:
    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rows, _, count = state
        shares = axes @ jnp.linalg.inv(axes[rows])  # each row as a blend of the chosen ones
        residuals = (y - shares @ y[rows]).at[rows].set(0.0)
        pulls = jnp.sign(residuals) @ shares
        leaving = jnp.argmax(jnp.abs(pulls))
        excess = jnp.abs(pulls[leaving]) - 1  # the rate at which letting it go lowers the sum
        rates = jnp.sign(pulls[leaving]) * shares[:, leaving]
        crossings = jnp.where(residuals * rates > 0, residuals / rates, jnp.inf)
        order = jnp.argsort(crossings)
        entering = order[jnp.argmax(2 * jnp.cumsum(jnp.abs(rates[order])) >= excess - _SLACK / 2)]
        return jnp.where(excess > _SLACK, rows.at[leaving].set(entering), rows), excess, count + 1

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        return (state[1] > _SLACK) & (state[2] < 100 * axes.shape[1] + len(y))

    start = _first_rows(axes / (1 + jnp.abs(y[:, None]))), jnp.array(jnp.inf), jnp.array(0)
    rows, excess, _ = lax.while_loop(unfinished, step, start)
    return rows, excess <= _SLACK


def _first_rows(vectors: Array) -> Array:
    """Independent rows: each the longest, once those before it are taken out."""

    def choose(vectors: Array, _: None) -> tuple[Array, Array]:
        row = jnp.argmax(jnp.sum(vectors**2, axis=1))
        unit = vectors[row] / jnp.linalg.norm(vectors[row])
        return vectors - jnp.outer(vectors @ unit, unit), row

    return lax.scan(choose, vectors, length=vectors.shape[1])[1]
