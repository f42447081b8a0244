"""The public special functions."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import ArrayLike

from jaxsurv._types import Computed
from jaxsurv.numerics._arrays import Array, namespace, quiet
from jaxsurv.numerics._precision import precision, real_array
from jaxsurv.numerics._programs import usual_rules
from jaxsurv.special._bessel import log_iv, log_kv
from jaxsurv.special._known import READING, Known, Scale, Special, both_tails
from jaxsurv.special._tails import beta_tails, gamma_tails, log_t_at_zero, t_tails


def gammainc(a: ArrayLike, x: ArrayLike) -> Computed:
    """Compute the regularised lower incomplete gamma function, which is the gamma CDF.

    Args:
        a: The shape, above 0.
        x: The upper limit of the integral, from 0 up.

    Returns:
        P(a, x), or NaN outside those domains.

    Examples:
        >>> import jaxsurv as js
        >>> js.special.gammainc(2, [1, 3])
        array([0.26424112, 0.80085173])
    """
    return applied(GAMMA[0], a, x)


def gammaincc(a: ArrayLike, x: ArrayLike) -> Computed:
    """Compute the regularised upper incomplete gamma function, which is the gamma's survival.

    Args:
        a: The shape, above 0.
        x: The lower limit of the integral, from 0 up.

    Returns:
        1 - P(a, x), with all its digits where it is small. NaN outside those domains.

    Examples:
        >>> import jaxsurv as js
        >>> js.special.gammaincc(2, [1, 3])
        array([0.73575888, 0.19914827])
    """
    return applied(GAMMA[1], a, x)


def betainc(a: ArrayLike, b: ArrayLike, x: ArrayLike) -> Computed:
    """Compute the regularised incomplete beta function, which is the beta CDF.

    Args:
        a: The first shape, above 0.
        b: The second shape, above 0.
        x: The upper limit of the integral, from 0 to 1.

    Returns:
        I(x; a, b), or NaN outside those domains.

    Examples:
        >>> import jaxsurv as js
        >>> js.special.betainc(2, 3, [0.1, 0.5])
        array([0.0523, 0.6875])
    """
    return applied(BETA[0], a, b, x)


def stdtr(df: ArrayLike, t: ArrayLike) -> Computed:
    """Compute the distribution function of Student's t.

    Args:
        df: The degrees of freedom, above 0 and finite. They need not be whole.
        t: The value.

    Returns:
        P(T <= t), or NaN for other degrees of freedom.

    Examples:
        >>> import jaxsurv as js
        >>> js.special.stdtr(1, [-1, 0])
        array([0.25, 0.5 ])
    """
    return applied(STUDENT[0], df, t)


def kv(v: ArrayLike, x: ArrayLike) -> Computed:
    """Compute the modified Bessel function of the second kind.

    Args:
        v: The order, which may be any real number.
        x: The argument, from 0 up.

    Returns:
        K(v, x), or NaN for a negative `x`.

    Examples:
        >>> import jaxsurv as js
        >>> js.special.kv(0.5, [1, 2])
        array([0.4610685 , 0.11993777])
    """
    return applied(_K, v, x)


def iv(v: ArrayLike, x: ArrayLike) -> Computed:
    """Compute the modified Bessel function of the first kind.

    Args:
        v: The order, which may be any real number.
        x: The argument. It may be negative only for a whole order.

    Returns:
        I(v, x), or NaN where that is not real.

    Examples:
        >>> import jaxsurv as js
        >>> js.special.iv(0, [0, 1])
        array([1.        , 1.26606588])
    """
    reflected = not (isinstance(v, int | float) and v >= 0)
    return applied(lambda v, x: _iv(v, x, reflected), v, x)


@quiet
def applied(function: Callable[..., Array], *given: ArrayLike) -> Array:
    """NumPy gives float64. JAX's arrays keep their precision, as in JAX's own functions."""
    if namespace(*jax.tree.leaves(given)) is np:
        return function(*np.broadcast_arrays(*(np.asarray(each, float) for each in given)))[()]
    with usual_rules():
        dtype = jnp.result_type(*map(jnp.asarray, given), float)
        return function(*jnp.broadcast_arrays(*map(real_array, given))).astype(dtype)


def _times_log(factor: Array, x: Array) -> Array:
    """0 log(0) is 0. A formula is read without that guard, which would hide its logarithms."""
    return factor * jnp.log(x if READING.get() else jnp.where((factor == 0) & (x == 0), 1.0, x))


def _gamma_density(a: Array, x: Array) -> Array:
    x = x if READING.get() else jnp.where(x == math.inf, jnp.finfo(x.dtype).max, x)
    return jnp.exp(_times_log(a - 1, x) - x - lax.lgamma(a))


def _beta_density(a: Array, b: Array, x: Array) -> Array:
    log_beta = lax.lgamma(a) + lax.lgamma(b) - lax.lgamma(a + b)
    return jnp.exp(_times_log(a - 1, x) + _times_log(b - 1, 1 - x) - log_beta)


def _t_density(df: Array, t: Array) -> Array:
    return jnp.exp(log_t_at_zero(df) - (df + 1) / 2 * jnp.log1p(t**2 / df))


def _iv(v: Array, x: Array, reflected: bool) -> Array:
    """I(-v) is I(v) + 2 / π sin(π v) K(v), and a whole order is an even or an odd function."""
    xp = namespace(v, x)
    order, size = xp.where(v < 0, -v, v), xp.where(x < 0, -x, x)
    whole, value = xp.floor(order + 0.5), _I(order, size)
    parity = 1 - 2 * (whole - 2 * xp.floor(whole / 2))
    if reflected:
        sine = parity * xp.sin(np.pi * (order - whole))
        second = _K(xp.where(v < 0, order, 0.0), xp.where(v < 0, size, 1.0))
        if not READING.get():  # 0 times an overflow
            second = xp.where((sine == 0) & (second == math.inf), 0.0, second)
        value = xp.where(v < 0, value + 2 / np.pi * sine * second, value)
    return xp.where(x < 0, xp.where(order == whole, parity * value, np.nan), value)


def _slope_of_iv(power: int) -> Callable[[Array, Array], Array]:
    """Of I(v, x) / x ** power. Unlike a derivative of the logarithm, this never cancels."""
    return lambda v, x: _iv_over(power)(v + 1, x) + (v - power) * _iv_over(power + 1)(v, x)


@functools.lru_cache(maxsize=8)
def _iv_over(power: int) -> Known:
    def logs(v: Array, log_x: Array, x: Array) -> Array:
        xp = namespace(x)
        least = math.exp(-precision(xp).reach / 4)  # stands in for 0, where only a limit exists
        log_x, x = xp.where(x == 0, math.log(least), log_x), xp.where(x == 0, least, x)
        return log_iv(v, log_x, x) - power * log_x[..., None]

    return Known(Special(logs if power else log_iv, Scale.LOG), 0, _slope_of_iv(power))


GAMMA = both_tails(Special(gamma_tails, Scale.LOG, is_cdf=True), _gamma_density)
BETA = both_tails(Special(beta_tails, Scale.ODDS, is_cdf=True), _beta_density)
STUDENT = both_tails(Special(t_tails, Scale.PLAIN, is_cdf=True), _t_density)
_K, _I = Known(Special(log_kv, Scale.LOG)), _iv_over(0)
