"""Moments of any order, for solving moment equations.

Finding a mesh costs many times more than using one, so the two are apart: laws that are near each
other share a mesh, and each checks its own error on it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.distributions._distribution import Law, survey
from jaxsurv.quadrature._axis import from_axis, on_axis
from jaxsurv.numerics._logspace import floored
from jaxsurv.quadrature._mesh import refine
from jaxsurv.quadrature._panels import NODES, PAIRED_WEIGHTS
from jaxsurv.numerics._precision import precision, real_array


class Powers(NamedTuple):
    """Of (X - centre) / scale."""

    centre: Array
    scale: Array
    orders: Array


def moment_edges(law: Law, powers: Powers) -> Array:
    """Panels that suit the density, and the tails as the highest order weighs them."""
    density, mesh, _ = survey(law)

    def envelope(u: Array) -> Array:
        return floored(density(u) + powers.orders.max() * _size_and_sign(law, powers, u)[0])

    return refine(envelope, cuts=mesh.edges[1:-1]).edges


def moments(law: Law, powers: Powers, edges: Array) -> Array:
    """NaN if one is infinite, or if these panels do not suit the law."""
    density, widths = on_axis(law.logpdf, law.support), jnp.diff(edges)[:, None]
    orders = jnp.append(0, powers.orders)

    def terms(u: Array, width: Array) -> Array:
        size, sign = _size_and_sign(law, powers, u)
        signs = jnp.append(1.0, sign**powers.orders)
        return jnp.where(width > 0, width * jnp.exp(density(u) + orders * size) * signs, 0.0)

    heights = jax.vmap(jax.vmap(terms, (0, None)))(
        edges[:-1, None] + widths * real_array(NODES), widths
    )
    gauss, lobatto = jnp.einsum("rn,pnk->rpk", real_array(PAIRED_WEIGHTS), heights)
    found = gauss.sum(axis=0)
    resolved = jnp.abs(gauss - lobatto).sum(axis=0) < 1e-9 * jnp.abs(gauss).sum(axis=0)
    sound = resolved.all() & (jnp.abs(found[0] - 1) < precision().trust)
    return jnp.where(sound, found[1:] / found[0], jnp.nan)


def _size_and_sign(law: Law, powers: Powers, u: Array) -> tuple[Array, Array]:
    """z as exp(size) * sign, where both are smooth and sign lies between -1 and 1."""
    reach, support = precision().reach, law.support
    within = jnp.clip(u, -reach, reach)
    shifted = from_axis(support, within) - powers.centre
    length = jnp.hypot(shifted, powers.scale)
    # Past the largest float, log|x| goes on in step with the axis.
    unbounded = jnp.where(u < 0, support.lower == -jnp.inf, support.upper == jnp.inf)
    size = jnp.log(length) - jnp.log(powers.scale) + unbounded * jnp.abs(u - within)
    return size, shifted / length
