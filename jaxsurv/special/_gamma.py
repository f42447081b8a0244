"""The log-gamma function of a positive number, and what Stirling's formula misses of it."""

import functools
from math import factorial

import jax
import jax.numpy as jnp

from jaxsurv.numerics._arrays import Array, Function, namespace
from jaxsurv.special._elementary import with_rule

_BERNOULLI = [1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510]
_LARGE = 8  # from where Stirling's series is exact


def _polygamma(n: int) -> Function:
    return with_rule(
        functools.partial(_raised_series, n), lambda a, _, da: _polygamma(n + 1)(a) * da
    )


# XLA compiles each of these derivatives as one loop, and JAX's own second one as a dozen.
lgamma = with_rule(jax.lax.lgamma, lambda a, _, da: _polygamma(0)(a) * da)


@functools.partial(jax.jit, static_argnums=0)
def _raised_series(n: int, a: Array) -> Array:
    """A polygamma function, by its recurrence and Stirling's series, with only three quotients."""
    series: Array = 0.0
    steps, above, below = _LARGE + 2 * n, 0.0, 1.0
    z = jnp.where(a < steps, a + steps, a)
    r = 1 / z
    for k, bernoulli in reversed(list(enumerate(_BERNOULLI, 1))):
        series = (series + bernoulli * factorial(2 * k + n - 1) / factorial(2 * k)) * r * r
    for k in range(1, steps):  # the sum of 1 / (a + k) ** (n + 1), as one fraction
        power = ((a + k) * (1 / (k + 2))) ** (n + 1)
        above, below = above * power + below * (k + 2.0) ** (-n - 1), below * power
    recurrence = jnp.where(a < steps, above / below + 1 / a ** (n + 1), 0.0)
    first = factorial(n - 1) if n else -jnp.log(z)
    total = (first + factorial(n) / 2 * r + series) * r**n + factorial(n) * recurrence
    return (-1) ** (n + 1) * total


def stirling_error(a: Array) -> Array:
    """log Γ(a) less Stirling's formula, so that the large terms can be cancelled by hand."""
    xp, small = namespace(a), a < _LARGE
    r, product, series = 1 / xp.where(small, a + _LARGE, a), 1.0, 0.0
    for k in range(1, _LARGE):
        product *= (a + k) * r
    for k, bernoulli in reversed(list(enumerate(_BERNOULLI, 1))):
        series = series * r * r + bernoulli / (2 * k * (2 * k - 1))
    recurrence = (a + 0.5) * xp.log1p(_LARGE / a) - xp.log(product) - _LARGE
    return series * r + xp.where(small, recurrence, 0.0)
