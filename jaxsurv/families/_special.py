"""Pieces of formulas, written to keep their digits far out and through a removable zero."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfc

from jaxsurv.special._functions import BETA, GAMMA, STUDENT, applied
from jaxsurv.special._gamma import lgamma
from jaxsurv.special._known import READING

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_SMALL = 0.05


def _series(coefficients: list[float], z: Array) -> Array:
    total = jnp.full_like(z, coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total * z + coefficient
    return total


def gammaln(a: Array) -> Array:
    """Of a positive number. A formula that inlines this one can read only JAX's own."""
    return (lax.lgamma if READING.get() else lgamma)(jnp.asarray(a, float))


def expm1_over(a: Array, x: Array) -> Array:
    """(exp(a x) - 1) / a, which is x at a = 0."""
    series = x * _series([1 / math.factorial(k + 1) for k in range(10)], a * x)
    return jnp.where(jnp.abs(a * x) < _SMALL, series, jnp.expm1(a * x) / a)


def exp_remainder(a: Array, x: Array) -> Array:
    """(exp(a x) - 1 - a x) / a², which is x² / 2 at a = 0."""
    series = x**2 * _series([1 / math.factorial(k + 2) for k in range(10)], a * x)
    return jnp.where(jnp.abs(a * x) < _SMALL, series, (jnp.expm1(a * x) - a * x) / a**2)


def log1p_over(a: Array, x: Array) -> Array:
    """log(1 + a x) / a, which is x at a = 0."""
    series = x * _series([(-1) ** k / (k + 1) for k in range(14)], a * x)
    return jnp.where(jnp.abs(a * x) < _SMALL, series, jnp.log1p(a * x) / a)


def stirling_error(r: Array) -> Array:
    """What Stirling's formula misses of log Γ(1 / r). It is smooth, and zero at r = 0."""
    series = r * _series([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188], r**2)
    direct = gammaln(1 / r) + (1 / r - 0.5) * jnp.log(r) + 1 / r - LOG_ROOT_2PI
    return jnp.where(r < _SMALL, series, direct)


def gamma_cdf(a: Array, log_x: Array) -> Array:
    """To an absolute 1e-13, for `a` up to 2. It compiles sooner than `gammainc`."""
    x, steps = jnp.exp(log_x), jnp.arange(110.0, 0, -1)
    series, _ = lax.scan(
        lambda total, k: (1 + total * x / (a + k), None), jnp.ones_like(a * x), steps
    )
    return jnp.where(log_x > math.log(40), 1.0, jnp.exp(a * log_x - x - gammaln(a + 1)) * series)


def gamma_tails(shape: Array, x: Array) -> tuple[Array, Array]:
    return applied(GAMMA[0], shape, x), applied(GAMMA[1], shape, x)


def beta_tails(a: Array, b: Array, x: Array) -> tuple[Array, Array]:
    return applied(BETA[0], a, b, x), applied(BETA[1], a, b, x)


def t_tails(df: Array, t: Array) -> tuple[Array, Array]:
    return applied(STUDENT[0], df, t), applied(STUDENT[1], df, t)


def softplus(z: Array) -> Array:
    """log(1 + exp(z)). Its second derivative keeps its digits far out, unlike logaddexp's."""
    return jnp.where(z > 0, z + jnp.log1p(jnp.exp(-z)), jnp.log1p(jnp.exp(z)))


def log_ratio(x: Array, scale: Array) -> Array:
    """As a difference, so that log(x) is computed once for all replicates."""
    return jnp.log(x) - jnp.log(scale)


def standard_normal(z: Array) -> Array:
    return -0.5 * z**2 - LOG_ROOT_2PI


def log_ndtr(z: Array) -> Array:
    """The normal log-CDF. JAX's own loses digits in both tails, and is slow to trace."""
    size = jnp.where(z < 0, -z, z)
    tail = erfc(size / math.sqrt(2)) / 2
    mills = _series([(-1) ** k * math.prod(range(1, 2 * k, 2)) for k in range(8)], 1 / z**2) / size
    lower = jnp.log(jnp.where(z < -25, mills, tail)) + jnp.where(z < -25, standard_normal(z), 0.0)
    return jnp.where(z < 0, lower, jnp.log1p(-tail))
