"""Solve an equation on the axis."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.numerics._autodiff import Scalar, frozen
from jaxsurv.quadrature._panels import midpoint
from jaxsurv.numerics._precision import precision, real_array

_MAX_STEPS = 200


def find_root(increasing: Scalar, guess: Array) -> Array:
    """The zero of an increasing function, by Newton steps that fall back on bisection.

    The root carries the derivatives, to second order, that the implicit function theorem gives.
    """
    function, limits = frozen(increasing), precision()
    horizon = real_array(limits.horizon)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        u, lower, upper, previous, count, _ = state
        value, slope = jax.jvp(function, (u,), (jnp.ones_like(u),))
        lower, upper = jnp.where(value < 0, u, lower), jnp.where(value < 0, upper, u)
        newton = u - value / slope
        useful = (lower <= newton) & (newton <= upper) & (jnp.abs(value) < 0.7 * previous)
        following = jnp.where(useful, newton, jnp.where(value == 0, u, midpoint(lower, upper)))
        # Newton's last step squares the residual that it starts from.
        done = (useful & (value**2 < 1e-4 * limits.goal)) | (following == u)
        return following, lower, upper, jnp.abs(value), count + 1, done

    start: tuple[Array, ...] = (
        lax.stop_gradient(guess),
        -horizon,
        horizon,
        horizon,
        jnp.array(0),
        jnp.array(False),
    )
    root = lax.while_loop(lambda state: ~state[-1] & (state[-2] < _MAX_STEPS), step, start)[0]
    return _with_implicit_derivatives(increasing, function, root)


def _with_implicit_derivatives(function: Scalar, guide: Scalar, root: Array) -> Array:
    """Chord steps of length zero. Each makes one more order of the root's derivatives exact."""
    slope = jax.jvp(guide, (root,), (jnp.ones_like(root),))[1]
    for _ in range(2):
        root = root - _tangent_only(function(root) / slope)
    return root


@jax.custom_jvp
def _tangent_only(x: Array) -> Array:
    """Zero, with the derivatives of `x`. XLA prunes `x` where none is asked for."""
    return jnp.zeros_like(x)


_tangent_only.defjvp(lambda primals, tangents: (_tangent_only(*primals), tangents[0]))
