"""The built-in families of three or four parameters, which hold simpler ones as special cases."""

import math

import jax.numpy as jnp
from jax import Array

from jaxsurv.distributions._decorators import family
from jaxsurv.families._built_in import built_in
from jaxsurv.families._special import (
    LOG_ROOT_2PI,
    exp_remainder,
    expm1_over,
    gamma_cdf,
    gamma_tails,
    gammaln,
    log_ratio,
    softplus,
    stirling_error,
)
from jaxsurv.numerics._domains import between, positive, real
from jaxsurv.numerics._logspace import log1mexp, log_chance


@built_in(
    tails=lambda x, alpha, beta, rate: gamma_tails(alpha, (rate * x) ** beta),
    alpha=("beta on a bounded support", "lognormal, or gengamma with q <= 0"),
)
@family(alpha=positive, beta=positive, rate=positive)
def stacy(x: Array, alpha: Array, beta: Array, rate: Array) -> Array:
    """Stacy's generalised gamma: (rate x) ** beta is gamma with shape `alpha`.

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.stacy.sf(2, alpha=2, beta=1.5, rate=0.5).round(4))
        0.7358
    """
    z = jnp.log(x) + jnp.log(rate)
    return jnp.log(beta * rate) - gammaln(alpha) + (alpha * beta - 1) * z - jnp.exp(beta * z)


@built_in(q=("a Pareto distribution with a threshold", "beta on a bounded support"))
@family(mu=real, sigma=positive, q=real)
def gengamma(x: Array, mu: Array, sigma: Array, q: Array) -> Array:
    """Prentice's generalised gamma: lognormal at q = 0, Weibull at q = 1, gamma at q = sigma.

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.gengamma.sf(2, mu=1, sigma=0.5, q=0.5).round(4))
        0.66
    """
    w = (jnp.log(x) - mu) / sigma
    return -LOG_ROOT_2PI - stirling_error(q**2) - exp_remainder(q, w) - jnp.log(sigma) - jnp.log(x)


@built_in(p=("gengamma", "a log-Laplace distribution"))
@family(mu=real, sigma=positive, q=real, p=positive)
def genf(x: Array, mu: Array, sigma: Array, q: Array, p: Array) -> Array:
    """Prentice's generalised F: gengamma as p falls to 0, log-logistic at q = 0 and p = 1.

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.genf.sf(2, mu=1, sigma=0.5, q=0.5, p=0.5).round(4))
        0.6455
    """
    delta = jnp.sqrt(q**2 + 2 * p)
    # The shares of the two degrees of freedom, (1 ∓ q / delta) / 2, without cancellation.
    minor = p / (delta * (delta + jnp.where(q < 0, -q, q)))
    first, second = jnp.where(q < 0, 1 - minor, minor), jnp.where(q < 0, minor, 1 - minor)
    v = delta * (jnp.log(x) - mu) / sigma
    # log(first exp(second v) + second exp(-first v)), which is of the order of p near p = 0
    near = first * second * (second * exp_remainder(second, v) + first * exp_remainder(-first, v))
    tilt = v + jnp.log(first) - jnp.log(second)
    far = jnp.log(second) - first * v + softplus(tilt)
    spread = jnp.where(near < 1e3, jnp.log1p(near), far)
    errors = stirling_error(p / 2 / first) + stirling_error(p / 2 / second) - stirling_error(p / 2)
    return -LOG_ROOT_2PI - errors - 2 * spread / p - jnp.log(sigma) - jnp.log(x)


@built_in(k=("a Pareto distribution with a threshold", "weibull"))
@family(
    c=positive,
    k=positive,
    scale=positive,
    logsf=lambda x, c, k, scale: -k * softplus(c * log_ratio(x, scale)),
)
def burr(x: Array, c: Array, k: Array, scale: Array) -> Array:
    """Burr's type XII, with survival (1 + (x / scale) ** c) ** -k.

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.burr.sf(2, c=2, k=1.5, scale=3).round(4))
        0.576
    """
    z = c * log_ratio(x, scale)
    return jnp.log(c * k) - jnp.log(x) - softplus(-z) - k * softplus(z)


def _exponentiated_weibull_logsf(x: Array, shape: Array, scale: Array, power: Array) -> Array:
    z = shape * log_ratio(x, scale)
    return jnp.where(z > 6, jnp.log(power) - jnp.exp(z), log1mexp(power * log_chance(z)))


@built_in(power=("beta on a bounded support", "a Fréchet distribution (gengamma with q = -1)"))
@family(shape=positive, scale=positive, power=positive, logsf=_exponentiated_weibull_logsf)
def exponentiated_weibull(x: Array, shape: Array, scale: Array, power: Array) -> Array:
    """The Weibull CDF, raised to `power`.

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.exponentiated_weibull.sf(2, shape=2, scale=3, power=2).round(4))
        0.8712
    """
    z = shape * log_ratio(x, scale)
    chance = log_chance(z)
    return jnp.log(power * shape) - jnp.log(x) + power * chance + (z - chance) - jnp.exp(z)


# Below tau = 1/2 the information is infinite, and the likelihood has a spike at every row.
@built_in(smooth=False, tau=(None, "a Box-Cox uniform distribution"))
@family(mu=positive, sigma=positive, nu=real, tau=between(0.5, math.inf))
def bcpe(x: Array, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
    """Box-Cox power exponential: ((x / mu) ** nu - 1) / (nu sigma) has tails exp(-|z| ** tau).

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.bcpe.sf(2, mu=1, sigma=0.5, nu=0.5, tau=2).round(4))
        0.0488
    """
    y = log_ratio(x, mu)
    log_width = jnp.log(sigma) + 0.5 * (gammaln(1 / tau) - gammaln(3 / tau))  # for variance 1
    z = jnp.abs(expm1_over(nu, y))
    exponent = jnp.where(z == 0, 0.0, jnp.exp(tau * (jnp.log(z) - log_width)))
    # One tail is cut off where x would turn negative. This is twice the mass that is left.
    kept = 1 + gamma_cdf(1 / tau, -tau * (jnp.log(jnp.abs(nu)) + log_width))
    return nu * y - jnp.log(x) - exponent - log_width - gammaln(1 + 1 / tau) - jnp.log(kept)
