"""The built-in families of one or two parameters for times and other positive values."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.distributions._decorators import family
from jaxsurv.families._built_in import built_in
from jaxsurv.families._special import (
    beta_tails,
    expm1_over,
    gamma_tails,
    gammaln,
    log1p_over,
    log_ndtr,
    log_ratio,
    softplus,
    standard_normal,
)
from jaxsurv.numerics._domains import between, positive, real, unit
from jaxsurv.numerics._logspace import log_chance


def _shape_and_scale(spread: float) -> Callable[[np.ndarray], dict[str, float]]:
    """A start for a family whose log has standard deviation `spread / shape`."""
    return lambda x: {"shape": spread / np.std(np.log(x)), "scale": np.median(x)}


@built_in()
@family(rate=positive, logsf=lambda x, rate: -rate * x, init=lambda x: {"rate": 1 / np.mean(x)})
def exponential(x: Array, rate: Array) -> Array:
    """A constant hazard, `rate`.

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.exponential.sf(2, rate=0.5).round(4))
        0.3679
    """
    return jnp.log(rate) - rate * x


@built_in()
@family(
    shape=positive,
    scale=positive,
    logsf=lambda x, shape, scale: -jnp.exp(shape * log_ratio(x, scale)),
    init=_shape_and_scale(math.pi / math.sqrt(6)),
)
def weibull(x: Array, shape: Array, scale: Array) -> Array:
    """Survival exp(-(x / scale) ** shape).

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.weibull.sf(2, shape=2, scale=3).round(4))
        0.6412
    """
    z = log_ratio(x, scale)
    return jnp.log(shape / scale) + (shape - 1) * z - jnp.exp(shape * z)


@built_in(tails=lambda x, shape, scale: gamma_tails(shape, x / scale), shape=(None, "normal"))
@family(shape=positive, scale=positive)
def gamma(x: Array, shape: Array, scale: Array) -> Array:
    """Density proportional to x ** (shape - 1) exp(-x / scale).

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.gamma.sf(2, shape=2, scale=3).round(4))
        0.8557
    """
    return (shape - 1) * log_ratio(x, scale) - x / scale - gammaln(shape) - jnp.log(scale)


@built_in()
@family(
    mu=real,
    sigma=positive,
    logsf=lambda x, mu, sigma: log_ndtr((mu - jnp.log(x)) / sigma),
    init=lambda x: {"mu": np.log(x).mean(), "sigma": np.log(x).std()},
)
def lognormal(x: Array, mu: Array, sigma: Array) -> Array:
    """log(x) is normal, with mean `mu` and standard deviation `sigma`.

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.lognormal.sf(2, mu=1, sigma=0.5).round(4))
        0.7303
    """
    return standard_normal((jnp.log(x) - mu) / sigma) - jnp.log(sigma) - jnp.log(x)


@built_in()
@family(
    shape=positive,
    scale=positive,
    logsf=lambda x, shape, scale: -softplus(shape * log_ratio(x, scale)),
    init=_shape_and_scale(math.pi / math.sqrt(3)),
)
def loglogistic(x: Array, shape: Array, scale: Array) -> Array:
    """Survival 1 / (1 + (x / scale) ** shape).

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.loglogistic.sf(2, shape=2, scale=3).round(4))
        0.6923
    """
    z = log_ratio(x, scale)
    return jnp.log(shape / scale) + (shape - 1) * z - 2 * softplus(shape * z)


@built_in()
@family(
    shape=positive,
    scale=positive,
    logsf=lambda x, shape, scale: log_chance(-shape * log_ratio(x, scale)),
    init=_shape_and_scale(math.pi / math.sqrt(6)),
)
def frechet(x: Array, shape: Array, scale: Array) -> Array:
    """The inverse Weibull, with CDF exp(-(x / scale) ** -shape).

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.frechet.sf(2, shape=2, scale=3).round(4))
        0.8946
    """
    z = log_ratio(x, scale)
    return jnp.log(shape / scale) - (shape + 1) * z - jnp.exp(-shape * z)


@built_in()
@family(
    shape=real,
    rate=positive,
    logsf=lambda x, shape, rate: -rate * expm1_over(shape, x),
    init=lambda x: {"shape": 0.0, "rate": 1 / np.mean(x)},
)
def gompertz(x: Array, shape: Array, rate: Array) -> Array:
    """Hazard rate exp(shape x). A negative shape leaves exp(rate / shape) at infinity.

    Examples:
        >>> import jaxsurv as js
        >>> js.families.gompertz.sf(2, shape=0.5, rate=0.5).round(4)
        np.float64(0.1794)
    """
    return jnp.log(rate) + shape * x - rate * expm1_over(shape, x)


@built_in(mean=(None, "a Lévy distribution (an inverse gamma with shape 1/2)"))
@family(mean=positive, shape=positive)
def inverse_gaussian(x: Array, mean: Array, shape: Array) -> Array:
    """The first passage of a drifting Brownian motion; the variance is mean ** 3 / shape.

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.inverse_gaussian.sf(2, mean=2, shape=2).round(4))
        0.3319
    """
    z = (x / mean - 1) * jnp.sqrt(shape) / jnp.sqrt(x)
    return standard_normal(z) + 0.5 * jnp.log(shape) - 1.5 * jnp.log(x)


@built_in()
@family(
    shape=positive,
    scale=positive,
    logsf=lambda x, shape, scale: log_ndtr(-2 * jnp.sinh(log_ratio(x, scale) / 2) / shape),
)
def birnbaum_saunders(x: Array, shape: Array, scale: Array) -> Array:
    """Fatigue life: (sqrt(x / scale) - sqrt(scale / x)) / shape is standard normal.

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.birnbaum_saunders.sf(2, shape=2, scale=3).round(4))
        0.5809
    """
    z = log_ratio(x, scale)
    slope = softplus(z) - z / 2 - jnp.log(2 * shape) - jnp.log(x)
    return standard_normal(2 * jnp.sinh(z / 2) / shape) + slope


@built_in(shape=(None, "exponential"))
@family(shape=positive, scale=positive, logsf=lambda x, shape, scale: -shape * jnp.log1p(x / scale))
def lomax(x: Array, shape: Array, scale: Array) -> Array:
    """Pareto's second kind, with survival (1 + x / scale) ** -shape.

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.lomax.sf(2, shape=2, scale=3).round(4))
        0.36
    """
    return jnp.log(shape / scale) - (shape + 1) * jnp.log1p(x / scale)


@built_in()
@family(
    shape=real,
    scale=positive,
    support=lambda shape, scale: between(0, jnp.where(shape < 0, -scale / shape, jnp.inf)),
    logsf=lambda x, shape, scale: -log1p_over(shape, x / scale),
)
def genpareto(x: Array, shape: Array, scale: Array) -> Array:
    """Survival (1 + shape x / scale) ** (-1 / shape). A negative shape bounds the support.

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.genpareto.sf(2, shape=2, scale=3).round(4))
        0.6547
    """
    return -(1 + shape) * log1p_over(shape, x / scale) - jnp.log(scale)


@built_in(tails=lambda x, a, b: beta_tails(a, b, x))
@family(a=positive, b=positive, support=unit)
def beta(x: Array, a: Array, b: Array) -> Array:
    """Density proportional to x ** (a - 1) (1 - x) ** (b - 1).

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.beta.sf(0.5, a=2, b=3).round(4))
        0.3125
    """
    # jax.scipy.special.betaln is good to only seven digits.
    log_beta = gammaln(a) + gammaln(b) - gammaln(a + b)
    return (a - 1) * jnp.log(x) + (b - 1) * jnp.log1p(-x) - log_beta
