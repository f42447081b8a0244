"""Solve many equations at once."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics._arrays import Array, Function, namespace, while_loop
from jaxsurv.numerics._jets import Jet
from jaxsurv.numerics._precision import precision

_MAX_STEPS = 200


class _Bracket(NamedTuple):
    point: Array
    lower: Array
    upper: Array
    residual: Array
    done: Array
    steps: Array


def find_root(increasing: Callable[[Array], tuple[Array, Array]], guess: Array) -> Array:
    """The zeros of a function that also gives its slope, by Newton's method and bisection."""
    xp = namespace(guess)
    limits = precision(xp)

    def step(old: _Bracket) -> _Bracket:
        u, (value, slope) = old.point, increasing(old.point)
        lower, upper = xp.where(value < 0, u, old.lower), xp.where(value < 0, old.upper, u)
        newton = u - value / slope
        useful = (lower <= newton) & (newton <= upper) & (xp.abs(value) < 0.7 * old.residual)
        useful &= xp.isfinite(slope)
        following = xp.where(useful, newton, xp.where(value == 0, u, midpoint(lower, upper)))
        following = xp.where(old.done, u, xp.where(xp.isnan(value), xp.nan, following))
        # Newton's last step squares the residual that it starts from.
        done = (useful & (value**2 < 1e-4 * limits.goal)) | ~(xp.abs(following - u) > 0)
        return _Bracket(following, lower, upper, xp.abs(value), done, old.steps + 1)

    far = xp.full_like(guess, limits.horizon)
    start = _Bracket(guess, -far, far, far, far < 0, xp.asarray(0))
    return while_loop(lambda at: ~at.done.all() & (at.steps < _MAX_STEPS), step, start).point


def root_between(function: Callable[[float], float], a: float, b: float, tolerance: float) -> float:
    """One zero, by the Anderson-Björck method. SciPy's take longer to import than to run."""
    at_a, at_b = function(a), function(b)
    for _ in range(_MAX_STEPS):
        c = b - at_b * (b - a) / (at_b - at_a)
        if abs(c - b) <= tolerance:
            break
        at_c = function(c)
        if at_c * at_b < 0:
            a, at_a = b, at_b
        else:
            at_a *= 1 - at_c / at_b if abs(at_c) < abs(at_b) else 0.5
        b, at_b = c, at_c
    return c


def with_implicit_derivatives(function: Function, root: Array, slope: Array) -> Array:
    """Give a root its derivatives, by chord steps of length zero. Each makes one more order exact.

    The host needs the first order only.
    """
    if namespace(root) is jnp:
        for _ in range(2):
            root = root - tangent_only(function(root) / slope)
        return root
    step = function(root) / slope
    if not isinstance(step, Jet):
        return root
    step.packed[0] = 0.0
    return root - step


def midpoint(lower: Array, upper: Array) -> Array:
    """Arithmetic for a short interval, nearly geometric for one that spans magnitudes."""
    xp = namespace(lower)
    return lower + (upper - lower) / (1 + xp.sqrt((1 + xp.abs(upper)) / (1 + xp.abs(lower))))


@jax.custom_jvp
def tangent_only(x: Array) -> Array:
    """Zero, with the derivatives of `x`. XLA prunes `x` where none is asked for."""
    # Under `vmap` the value must be batched wherever its tangent is, or JAX mistakes their shapes.
    return jnp.where(np.False_, x, 0)


tangent_only.defjvp(lambda primals, tangents: (tangent_only(*primals), tangents[0]))
