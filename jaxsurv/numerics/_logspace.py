"""Arithmetic on logarithms, with forward derivatives that survive zero and overflow."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsurv.numerics._precision import precision

# A term this far below the largest is dropped, and its possibly infinite derivatives with it.
_NEGLIGIBLE = -200.0


class Integral(NamedTuple):
    """Floored logarithms of one integrand's mass."""

    total: Array
    below: Callable[[Array], Array]
    above: Callable[[Array], Array]
    between: Callable[[Array, Array], Array]


def floored(log_value: ArrayLike) -> Array:
    """Read NaN and overflow as log(0), and make that finite."""
    floor = precision().floor
    return jnp.where(jnp.abs(log_value) < -floor, log_value, floor)


def unfloored(log_value: Array) -> Array:
    return jnp.where(log_value < 0.5 * precision().floor, -jnp.inf, log_value)


def shifted_exp(terms: Array) -> tuple[Array, Array]:
    """The largest of some floored terms, with no gradient, and exp(terms - largest)."""
    top = jnp.max(lax.stop_gradient(terms))
    return top, _exp(terms - top)


def log_sum(terms: Array, weights: ArrayLike = 1.0) -> Array:
    """log(sum(weights * exp(terms))) of floored terms."""
    top, values = shifted_exp(terms)
    return top + jnp.log(jnp.sum(weights * values))


def log_add(a: Array, b: Array) -> Array:
    """log(exp(a) + exp(b)) of floored terms."""
    top = lax.max(lax.stop_gradient(a), lax.stop_gradient(b))
    return top + lax.log(_exp(a - top) + _exp(b - top))


class Scaled(NamedTuple):
    """The number `value * exp(scale)`, where the scale carries no gradient.

    Sums of these are linear in all that is differentiated, so their derivatives compile to far
    less than those of nested logarithms.
    """

    scale: Array
    value: Array

    def at(self, index: Any) -> "Scaled":
        return Scaled(self.scale[index], self.value[index])

    def log(self) -> Array:
        return floored(self.scale + jnp.log(self.value))

    def in_units_of(self, scale: Array) -> Array:
        gap = self.scale - scale
        return jnp.where(gap < _NEGLIGIBLE, 0.0, self.value * jnp.exp(gap))


def weighted_sum(terms: Array, weights: Array, width: Array) -> Scaled:
    """width * sum(weights * exp(terms)) of floored terms."""
    top, values = shifted_exp(terms)
    return Scaled(jnp.where(width > 0, top, precision().floor), width * jnp.sum(weights * values))


def scaled_sum(terms: Scaled, chosen: Array) -> Scaled:
    terms = terms._replace(scale=jnp.where(chosen, terms.scale, -jnp.inf))
    top = jnp.max(terms.scale, initial=precision().floor)
    return Scaled(top, jnp.sum(terms.in_units_of(top)))


def scaled_add(*terms: Scaled) -> Scaled:
    top = functools.reduce(lax.max, (term.scale for term in terms))
    return Scaled(top, functools.reduce(lax.add, (term.in_units_of(top) for term in terms)))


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
