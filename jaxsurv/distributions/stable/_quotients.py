"""Operations whose derivatives divide. JAX 0.10 squares the divisor first, which may overflow."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxsurv.numerics._arrays import Array, Function
from jaxsurv.numerics._jax import operations

_quotient = jax.custom_jvp(lambda a, b: a / b)


@_quotient.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    value = _quotient(*primals)
    return value, _quotient(tangents[0] - value * tangents[1], primals[1])


def _with_divisor(function: Function, divisor: Function) -> Function:
    """A function whose slope is 1 / divisor."""
    safe = jax.custom_jvp(lambda u: function(u))
    safe.defjvp(lambda u, du: (safe(*u), _quotient(*du, divisor(*u))))
    return safe


DIVIDING: dict[str, Callable[..., Array]] = {
    "div": _quotient,
    "log": _with_divisor(jnp.log, lambda u: u),
    "log1p": _with_divisor(jnp.log1p, lambda u: 1 + u),
}


@functools.cache
def squares_divisors() -> bool:
    """The rules here are slow to trace, so they are used only where they are needed."""
    traced = jax.make_jaxpr(lambda b: jax.jvp(lambda b: jax.lax.div(1.0, b), (b,), (b,)))(1.0)
    return any(each.name == "integer_pow" for each in operations(traced))
