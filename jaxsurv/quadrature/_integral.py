"""Integrals over any stretch of the axis, in log space.

The nodes carry no gradient, so a derivative of an integral is the integral of the derivative.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsurv.numerics._autodiff import Scalar, frozen
from jaxsurv.numerics._logspace import Integral, Scaled, scaled_add, scaled_sum, weighted_sum
from jaxsurv.quadrature._mesh import Mesh
from jaxsurv.quadrature._panels import GAUSS_NODES, GAUSS_WEIGHTS, end_probes, extent_of
from jaxsurv.numerics._precision import precision, real_array


def integrate(log_integrand: Scalar, mesh: Mesh, finer: ArrayLike = False) -> Integral:
    """Tabulate whole panels once. Each query then costs one Gauss rule for each of its ends."""
    integrand, guide = jax.vmap(log_integrand), jax.vmap(frozen(log_integrand))

    def panel(a: Array, b: Array, extent: Array) -> Scaled:
        start = jnp.where(extent < 0, b + extent, a)
        width = jnp.where(extent == 0, b - a, jnp.abs(extent))
        heights = integrand(start + width * real_array(GAUSS_NODES))
        return weighted_sum(heights, real_array(GAUSS_WEIGHTS), width)

    def piece(a: Array, b: Array) -> Scaled:
        start, width = lax.stop_gradient((a, b - a))
        return panel(a, b, extent_of(guide(start + width * real_array(end_probes())), width, finer))

    edges = real_array(mesh.edges)
    lower, upper, order = edges[:-1], edges[1:], np.arange(len(edges) - 1)
    masses = jax.vmap(panel)(lower, upper, mesh.extents)

    def whole_panels(first: ArrayLike, last: ArrayLike) -> Scaled:
        return scaled_sum(masses, jnp.greater(order, first) & jnp.less(order, last))

    # Row i sums the panels before panel i, or else those from panel i on.
    rows = jnp.arange(len(edges))
    before = jax.vmap(whole_panels, (None, 0))(-1, rows)
    onward = jax.vmap(whole_panels, (0, None))(rows - 1, len(edges))

    # A point on an edge goes to the panel that leaves a piece, so that it keeps its derivative.
    def opening(u: Array) -> Array:
        return jnp.argmax((u < upper) | (order == order[-1]))

    def closing(u: Array) -> Array:
        return jnp.argmax(u <= upper)

    def below(u: Array) -> Array:
        index = closing(u)
        return scaled_add(before.at(index), piece(lower[index], u)).log()

    def above(u: Array) -> Array:
        index = opening(u)
        return scaled_add(piece(u, upper[index]), onward.at(index + 1)).log()

    def between(a: Array, b: Array) -> Array:
        # Summed from its own pieces: a difference of tails loses a narrow interval's digits.
        first, last = opening(a), closing(b)
        apart = first < last
        pieces = jax.vmap(piece)(
            jnp.stack([a, jnp.where(apart, lower[last], b)]),
            jnp.stack([jnp.where(apart, upper[first], b), b]),
        )
        return scaled_add(pieces.at(0), pieces.at(1), whole_panels(first, last)).log()

    return Integral(onward.at(0).log(), below, above, between)


def diverges(log_integrand: Scalar) -> Array:
    """For the lower and the upper end, whether the integrand fails to die away there."""
    limits = precision()
    ends = real_array([[-limits.horizon, limits.horizon], [-limits.reach, limits.reach]])
    last, earlier = jnp.vectorize(frozen(log_integrand))(ends)
    return (last > earlier - 25) & (last > 0.5 * limits.floor)
