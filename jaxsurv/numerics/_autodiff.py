"""Ways of differentiating that suit functions of a few parameters."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from jaxsurv.numerics._precision import real_array

Scalar = Callable[[Array], Array]


def value_and_jacobian(function: Scalar, at: Array) -> tuple[Array, Array]:
    jacobian, value = jax.jacfwd(lambda point: (function(point),) * 2, has_aux=True)(at)
    return value, jacobian


def second_order(function: Scalar, at: Array) -> tuple[Array, Array, Array]:
    """Value, gradient and Hessian in one forward pass."""

    def first_order(point: Array) -> tuple[Array, tuple[Array, Array]]:
        value, gradient = value_and_jacobian(function, point)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(first_order, has_aux=True)(at)
    return value, gradient, hessian


def forward_only(function: Callable[..., Array]) -> Callable[..., Array]:
    """The same function of scalars, differentiated in forward mode even under `jax.grad`.

    Forward mode discards the unused branch of a `where`. Reverse mode multiplies it by zero,
    which turns an overflow far out in a tail into a NaN gradient.
    """

    @jax.custom_jvp
    def wrapped(*arguments: Array) -> Array:
        return function(*arguments)

    def rule(arguments: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        zero = jax.custom_derivatives.SymbolicZero
        moving = tuple(i for i, tangent in enumerate(tangents) if not isinstance(tangent, zero))
        partials = forward_only(lambda *point: jnp.stack(jax.jacfwd(function, moving)(*point)))
        direction = jnp.stack([tangents[i] for i in moving])
        return wrapped(*arguments), jnp.tensordot(direction, partials(*arguments), axes=1)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def frozen(function: Scalar) -> Scalar:
    """The same scalar function, with no gradient flowing into what it closes over.

    Stopping the gradient of its result would do as much, but only after JAX had traced the
    derivatives of every loop that calls it.
    """
    traced = jax.make_jaxpr(function)(real_array(0.0))
    call = jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, jax.lax.stop_gradient(traced.consts)))
    return lambda x: call(x)[0]
