"""Arithmetic on logarithms, with forward derivatives that survive zero and overflow."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsurv.numerics._precision import precision

# A term this far below the largest is dropped, and its possibly infinite derivatives with it.
_NEGLIGIBLE = -200.0


def floored(log_value: ArrayLike) -> Array:
    """Read NaN and overflow as log(0), and make that finite."""
    floor = precision().floor
    return jnp.where(jnp.abs(log_value) < -floor, log_value, floor)


def unfloored(log_value: Array) -> Array:
    return jnp.where(log_value < 0.5 * precision().floor, -jnp.inf, log_value)


def log_sum(terms: Array, weights: ArrayLike = 1.0) -> Array:
    """log(sum(weights * exp(terms))) of floored terms."""
    top = jnp.max(lax.stop_gradient(terms))
    return top + jnp.log(jnp.sum(weights * _exp(terms - top)))


def log_add(a: Array, b: Array) -> Array:
    """log(exp(a) + exp(b)) of floored terms."""
    top = lax.max(lax.stop_gradient(a), lax.stop_gradient(b))
    return top + lax.log(_exp(a - top) + _exp(b - top))


def log_running_sum(terms: Array, reverse: bool = False) -> Array:
    """For each term, the log-sum of those strictly before it (or after it)."""
    nothing = jnp.asarray(precision().floor, terms.dtype)
    return lax.scan(lambda sum_, x: (log_add(sum_, x), sum_), nothing, terms, reverse=reverse)[1]


def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)) for x <= 0."""
    near_zero = x > -math.log(2)
    return jnp.where(near_zero, jnp.log(-jnp.expm1(x)), jnp.log1p(-_exp(x, -745.0)))


def log_ndtr(z: Array) -> Array:
    """The log of the normal CDF, accurate in relative terms as it nears zero too."""
    small_side = jax.scipy.special.log_ndtr(jnp.where(z < 0, z, -z), series_order=8)
    return jnp.where(z < 0, small_side, jnp.log1p(-jnp.exp(small_side)))


def _exp(x: Array, negligible: float = _NEGLIGIBLE) -> Array:
    return lax.select(x < negligible, lax.full_like(x, 0), lax.exp(x))
