"""Integrals over any stretch of the axis, in log space.

The nodes carry no gradient, so a derivative of an integral is the integral of the derivative.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsurv.numerics._autodiff import Scalar, frozen
from jaxsurv.numerics._logspace import floored, log_add, log_running_sum, log_sum
from jaxsurv.numerics._mesh import GAUSS_NODES, GAUSS_WEIGHTS, STEEP, Mesh
from jaxsurv.numerics._precision import precision, real_array


class Integral(NamedTuple):
    """Floored logarithms of one integrand's mass."""

    total: Array
    below: Scalar
    above: Scalar
    between: Callable[[Array, Array], Array]


def integrate(log_integrand: Scalar, mesh: Mesh, finer: ArrayLike = False) -> Integral:
    """Tabulate whole panels once. Each query then costs one Gauss rule for each of its ends."""
    panel = _panel_rule(log_integrand, finer)
    lower, upper = mesh.edges[:-1], mesh.edges[1:]
    masses = jax.vmap(panel)(lower, upper)
    before, after = log_running_sum(masses), log_running_sum(masses, reverse=True)

    # A point on an edge goes to the panel that leaves a piece, so that it keeps its derivative.
    def opening(u: Array) -> Array:
        return jnp.searchsorted(mesh.edges[1:-1], u, side="right", method="compare_all")

    def closing(u: Array) -> Array:
        return jnp.searchsorted(mesh.edges[1:-1], u, side="left", method="compare_all")

    def below(u: Array) -> Array:
        index = closing(u)
        return log_add(before[index], panel(lower[index], u))

    def above(u: Array) -> Array:
        index = opening(u)
        return log_add(panel(u, upper[index]), after[index])

    def between(a: Array, b: Array) -> Array:
        # Summed from its own pieces: a difference of tails loses a narrow interval's digits.
        first, last = opening(a), closing(b)
        apart = first < last
        pieces = jax.vmap(panel)(
            jnp.stack([a, jnp.where(apart, lower[last], b)]),
            jnp.stack([jnp.where(apart, upper[first], b), b]),
        )
        index = jnp.arange(len(masses))
        whole = log_sum(jnp.where((first < index) & (index < last), masses, precision().floor))
        return log_add(log_add(pieces[0], pieces[1]), whole)

    return Integral(log_add(masses[0], after[0]), below, above, between)


def diverges(log_integrand: Scalar) -> Array:
    """For the lower and the upper end, whether the integrand fails to die away there."""
    limits = precision()
    ends = real_array([[-limits.horizon, limits.horizon], [-limits.reach, limits.reach]])
    last, earlier = jnp.vectorize(frozen(log_integrand))(ends)
    return (last > earlier - 25) & (last > 0.5 * limits.floor)


def _panel_rule(log_integrand: Scalar, finer: ArrayLike) -> Callable[[Array, Array], Array]:
    guide = jax.vmap(frozen(log_integrand))
    kept_fall = jnp.where(finer, 30.0, 26.0)

    def panel(a: Array, b: Array) -> Array:
        # The mesh leaves far tails steep. Their mass sits against the high end, within a
        # distance that the slope there gives, and the nodes go there.
        ends = lax.stop_gradient(jnp.stack([a, b]))
        height, slope = jax.jvp(guide, (ends,), (jnp.ones_like(ends),))
        falls = height[0] > height[1]
        extent = kept_fall / jnp.where(falls, -slope[0], slope[1])
        narrow = (jnp.abs(height[0] - height[1]) > STEEP) & (extent > 0) & (extent < b - a)
        start = jnp.where(narrow & ~falls, b - extent, a)
        width = jnp.where(narrow, extent, b - a)
        heights = jax.vmap(log_integrand)(start + width * real_array(GAUSS_NODES))
        return floored(log_sum(heights, real_array(GAUSS_WEIGHTS)) + jnp.log(width))

    return panel
