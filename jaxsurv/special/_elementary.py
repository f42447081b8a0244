"""Elementary functions whose derivatives never divide.

XLA compiles a loop for each quotient that is used twice, and JAX's own rules make three of those
in a second derivative. These take one reciprocal, and then only multiply.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics import _logspace
from jaxsurv.numerics._arrays import Array, Function, constant, namespace
from jaxsurv.numerics._roots import tangent_only


def with_rule(function: Function, change: Callable[[Array, Array, Array], Array]) -> Function:
    """`change` gives the tangent, from the argument, the value and the argument's tangent."""
    ruled = jax.custom_jvp(lambda x: function(x))
    ruled.defjvp(lambda x, dx: (value := ruled(x[0]), change(x[0], value, dx[0])))
    return lambda x: function(x) if namespace(x) is np else ruled(x)


def accurate(value: Callable[..., Array], slopes: Callable[..., Array], *arguments: Array) -> Array:
    """The value of one formula, with the derivatives of a plainer one."""
    if namespace(*arguments) is np:
        return value(*arguments)
    return value(*map(constant, arguments)) + tangent_only(slopes(*arguments))


reciprocal = with_rule(lambda x: 1 / x, lambda _, r, dx: -dx * r * r)
log = with_rule(lambda x: namespace(x).log(x), lambda x, _, dx: dx * reciprocal(x))
log1p = with_rule(lambda x: namespace(x).log1p(x), lambda x, _, dx: dx * reciprocal(1 + x))
rsqrt = with_rule(lambda x: 1 / namespace(x).sqrt(x), lambda _, r, dx: -dx * r * r * r / 2)
_odds = with_rule(lambda x: 1 / jnp.expm1(-x), lambda _, r, dx: _unless_zero(r, dx * r * (1 + r)))
log1mexp = with_rule(_logspace.log1mexp, lambda x, _, dx: _unless_zero(r := _odds(x), -dx * r))


def _unless_zero(factor: Array, product: Array) -> Array:
    return jnp.where(factor == 0, 0.0, product)
