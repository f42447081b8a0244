"""The built-in families. Each is written as a user would, with the public decorator."""

import dataclasses
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxsurv.families._combinators import definition_of
from jaxsurv.families._decorators import family
from jaxsurv.families._family import Family
from jaxsurv.families._special import (
    LOG_ROOT_2PI,
    exp_remainder,
    expm1_over,
    log1p_over,
    softplus,
    stirling_error,
)
from jaxsurv.numerics._domains import between, positive, real, unit
from jaxsurv.numerics._logspace import log1mexp, log_ndtr


def _built_in(smooth: bool = True, **limits: tuple[str | None, str | None]) -> Callable:
    """Vouch for a family, and name what it tends to as a parameter runs (down, up)."""
    simpler = {
        (name, sign): limit
        for name, ends in limits.items()
        for sign, limit in zip((-1, 1), ends, strict=True)
        if limit
    }

    def vouch(plain: Family) -> Family:
        known = dataclasses.replace(
            definition_of(plain), trusted=True, smooth=smooth, limits=simpler
        )
        return Family(known, plain.__doc__)

    return vouch


def _log_ratio(x: Array, scale: Array) -> Array:
    """As a difference, so that log(x) is computed once for all replicates."""
    return jnp.log(x) - jnp.log(scale)


def _log_moments(x: np.ndarray) -> tuple[float, float]:
    return np.mean(np.log(x)), np.std(np.log(x))


def _shape_and_scale(spread: float) -> Callable[[np.ndarray], dict[str, float]]:
    """A start for a family whose log has standard deviation `spread / shape`."""
    return lambda x: {"shape": spread / _log_moments(x)[1], "scale": np.median(x)}


def _location_and_scale(x: np.ndarray) -> dict[str, float]:
    return {"mu": np.mean(x), "sigma": np.std(x)}


def _standard_normal(z: Array) -> Array:
    return -0.5 * z**2 - LOG_ROOT_2PI


@_built_in()
@family(rate=positive, logsf=lambda x, rate: -rate * x, init=lambda x: {"rate": 1 / np.mean(x)})
def exponential(x: Array, rate: Array) -> Array:
    """A constant hazard, `rate`."""
    return jnp.log(rate) - rate * x


@_built_in()
@family(
    shape=positive,
    scale=positive,
    logsf=lambda x, shape, scale: -jnp.exp(shape * _log_ratio(x, scale)),
    init=_shape_and_scale(math.pi / math.sqrt(6)),
)
def weibull(x: Array, shape: Array, scale: Array) -> Array:
    """Survival exp(-(x / scale) ** shape)."""
    z = _log_ratio(x, scale)
    return jnp.log(shape / scale) + (shape - 1) * z - jnp.exp(shape * z)


@_built_in(shape=(None, "normal"))
@family(shape=positive, scale=positive)
def gamma(x: Array, shape: Array, scale: Array) -> Array:
    """Density proportional to x ** (shape - 1) exp(-x / scale)."""
    return (shape - 1) * _log_ratio(x, scale) - x / scale - gammaln(shape) - jnp.log(scale)


@_built_in()
@family(
    mu=real,
    sigma=positive,
    support=real,
    logsf=lambda x, mu, sigma: log_ndtr((mu - x) / sigma),
    init=_location_and_scale,
)
def normal(x: Array, mu: Array, sigma: Array) -> Array:
    """Mean `mu` and standard deviation `sigma`."""
    return _standard_normal((x - mu) / sigma) - jnp.log(sigma)


@_built_in()
@family(
    mu=real,
    sigma=positive,
    logsf=lambda x, mu, sigma: log_ndtr((mu - jnp.log(x)) / sigma),
    init=lambda x: _location_and_scale(np.log(x)),
)
def lognormal(x: Array, mu: Array, sigma: Array) -> Array:
    """log(x) is normal, with mean `mu` and standard deviation `sigma`."""
    return _standard_normal((jnp.log(x) - mu) / sigma) - jnp.log(sigma) - jnp.log(x)


@_built_in()
@family(
    shape=positive,
    scale=positive,
    logsf=lambda x, shape, scale: -softplus(shape * _log_ratio(x, scale)),
    init=_shape_and_scale(math.pi / math.sqrt(3)),
)
def loglogistic(x: Array, shape: Array, scale: Array) -> Array:
    """Survival 1 / (1 + (x / scale) ** shape)."""
    z = _log_ratio(x, scale)
    return jnp.log(shape / scale) + (shape - 1) * z - 2 * softplus(shape * z)


@_built_in(alpha=("beta on a bounded support", "lognormal, or gengamma with q <= 0"))
@family(alpha=positive, beta=positive, rate=positive)
def stacy(x: Array, alpha: Array, beta: Array, rate: Array) -> Array:
    """Stacy's generalised gamma: (rate x) ** beta is gamma with shape `alpha`."""
    z = jnp.log(x) + jnp.log(rate)
    return jnp.log(beta * rate) - gammaln(alpha) + (alpha * beta - 1) * z - jnp.exp(beta * z)


@_built_in()
@family(
    shape=real,
    rate=positive,
    logsf=lambda x, shape, rate: -rate * expm1_over(shape, x),
    init=lambda x: {"shape": 0.0, "rate": 1 / np.mean(x)},
)
def gompertz(x: Array, shape: Array, rate: Array) -> Array:
    """Hazard rate exp(shape x). A negative shape leaves exp(rate / shape) at infinity."""
    return jnp.log(rate) + shape * x - rate * expm1_over(shape, x)


@_built_in(q=("a Pareto law with a threshold", "beta on a bounded support"))
@family(mu=real, sigma=positive, q=real)
def gengamma(x: Array, mu: Array, sigma: Array, q: Array) -> Array:
    """Prentice's generalised gamma: lognormal at q = 0, Weibull at q = 1, gamma at q = sigma."""
    w = (jnp.log(x) - mu) / sigma
    return -LOG_ROOT_2PI - stirling_error(q**2) - exp_remainder(q, w) - jnp.log(sigma) - jnp.log(x)


@_built_in(p=("gengamma", "a log-Laplace law"))
@family(mu=real, sigma=positive, q=real, p=positive)
def genf(x: Array, mu: Array, sigma: Array, q: Array, p: Array) -> Array:
    """Prentice's generalised F: gengamma as p falls to 0, log-logistic at q = 0 and p = 1."""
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


@_built_in()
@family(
    mu=real,
    sigma=positive,
    support=real,
    logsf=lambda x, mu, sigma: -softplus((x - mu) / sigma),
    init=_location_and_scale,
)
def logistic(x: Array, mu: Array, sigma: Array) -> Array:
    """Survival 1 / (1 + exp((x - mu) / sigma))."""
    z = (x - mu) / sigma
    return z - 2 * softplus(z) - jnp.log(sigma)


def _laplace_logsf(x: Array, mu: Array, sigma: Array) -> Array:
    z = (x - mu) / sigma
    return jnp.where(z < 0, jnp.log1p(-0.5 * jnp.exp(z)), -z - math.log(2))


@_built_in(smooth=False)
@family(mu=real, sigma=positive, support=real, logsf=_laplace_logsf, init=_location_and_scale)
def laplace(x: Array, mu: Array, sigma: Array) -> Array:
    """Density proportional to exp(-|x - mu| / sigma)."""
    return -jnp.abs(x - mu) / sigma - jnp.log(2 * sigma)


def _log_chance(log_risk: Array) -> Array:
    """log(1 - exp(-risk)), also where the risk underflows."""
    return jnp.where(log_risk < -40, log_risk, log1mexp(-jnp.exp(log_risk)))


@_built_in()
@family(
    mu=real,
    sigma=positive,
    support=real,
    logsf=lambda x, mu, sigma: _log_chance((mu - x) / sigma),
    init=_location_and_scale,
)
def gumbel(x: Array, mu: Array, sigma: Array) -> Array:
    """The law of maxima, with CDF exp(-exp(-(x - mu) / sigma))."""
    z = (x - mu) / sigma
    return -z - jnp.exp(-z) - jnp.log(sigma)


@_built_in(df=(None, "normal"))
@family(mu=real, sigma=positive, df=positive, support=real)
def student_t(x: Array, mu: Array, sigma: Array, df: Array) -> Array:
    """(x - mu) / sigma is Student's t with `df` degrees of freedom."""
    errors = stirling_error(2 / (df + 1)) - stirling_error(2 / df)
    constant = 0.5 * (log1p_over(1 / df, jnp.ones_like(df)) - 1) + errors - LOG_ROOT_2PI
    return constant - (df + 1) / 2 * jnp.log1p(((x - mu) / sigma) ** 2 / df) - jnp.log(sigma)


@_built_in(mean=(None, "a Lévy law (an inverse gamma with shape 1/2)"))
@family(mean=positive, shape=positive)
def inverse_gaussian(x: Array, mean: Array, shape: Array) -> Array:
    """The first passage of a drifting Brownian motion; the variance is mean ** 3 / shape."""
    z = (x / mean - 1) * jnp.sqrt(shape) / jnp.sqrt(x)
    return _standard_normal(z) + 0.5 * jnp.log(shape) - 1.5 * jnp.log(x)


@_built_in()
@family(
    shape=positive,
    scale=positive,
    logsf=lambda x, shape, scale: log_ndtr(-2 * jnp.sinh(_log_ratio(x, scale) / 2) / shape),
)
def birnbaum_saunders(x: Array, shape: Array, scale: Array) -> Array:
    """Fatigue life: (sqrt(x / scale) - sqrt(scale / x)) / shape is standard normal."""
    z = _log_ratio(x, scale)
    slope = softplus(z) - z / 2 - jnp.log(2 * shape) - jnp.log(x)
    return _standard_normal(2 * jnp.sinh(z / 2) / shape) + slope


@_built_in(shape=(None, "exponential"))
@family(shape=positive, scale=positive, logsf=lambda x, shape, scale: -shape * jnp.log1p(x / scale))
def lomax(x: Array, shape: Array, scale: Array) -> Array:
    """Pareto's second kind, with survival (1 + x / scale) ** -shape."""
    return jnp.log(shape / scale) - (shape + 1) * jnp.log1p(x / scale)


@_built_in(k=("a Pareto law with a threshold", "weibull"))
@family(
    c=positive,
    k=positive,
    scale=positive,
    logsf=lambda x, c, k, scale: -k * softplus(c * _log_ratio(x, scale)),
)
def burr(x: Array, c: Array, k: Array, scale: Array) -> Array:
    """Burr's type XII, with survival (1 + (x / scale) ** c) ** -k."""
    z = c * _log_ratio(x, scale)
    return jnp.log(c * k) - jnp.log(x) - softplus(-z) - k * softplus(z)


def _exponentiated_weibull_logsf(x: Array, shape: Array, scale: Array, power: Array) -> Array:
    z = shape * _log_ratio(x, scale)
    return jnp.where(z > 6, jnp.log(power) - jnp.exp(z), log1mexp(power * _log_chance(z)))


@_built_in(power=("beta on a bounded support", "a Fréchet law (gengamma with q = -1)"))
@family(shape=positive, scale=positive, power=positive, logsf=_exponentiated_weibull_logsf)
def exponentiated_weibull(x: Array, shape: Array, scale: Array, power: Array) -> Array:
    """The Weibull CDF, raised to `power`."""
    z = shape * _log_ratio(x, scale)
    chance = _log_chance(z)
    return jnp.log(power * shape) - jnp.log(x) + power * chance + (z - chance) - jnp.exp(z)


@_built_in()
@family(
    shape=real,
    scale=positive,
    support=lambda shape, scale: between(0, jnp.where(shape < 0, -scale / shape, jnp.inf)),
    logsf=lambda x, shape, scale: -log1p_over(shape, x / scale),
)
def genpareto(x: Array, shape: Array, scale: Array) -> Array:
    """Survival (1 + shape x / scale) ** (-1 / shape). A negative shape bounds the support."""
    return -(1 + shape) * log1p_over(shape, x / scale) - jnp.log(scale)


@_built_in()
@family(a=positive, b=positive, support=unit)
def beta(x: Array, a: Array, b: Array) -> Array:
    """Density proportional to x ** (a - 1) (1 - x) ** (b - 1)."""
    # jax.scipy.special.betaln is good to only seven digits.
    log_beta = gammaln(a) + gammaln(b) - gammaln(a + b)
    return (a - 1) * jnp.log(x) + (b - 1) * jnp.log1p(-x) - log_beta


@_built_in(smooth=False, tau=(None, "a Box-Cox uniform law"))
@family(mu=positive, sigma=positive, nu=real, tau=positive, normalize=True)
def bcpe(x: Array, mu: Array, sigma: Array, nu: Array, tau: Array) -> Array:
    """Box-Cox power exponential: ((x / mu) ** nu - 1) / (nu sigma) has tails exp(-|z| ** tau)."""
    y = _log_ratio(x, mu)
    log_c = 0.5 * (gammaln(1 / tau) - gammaln(3 / tau)) - math.log(2) / tau  # for variance 1
    z = jnp.abs(expm1_over(nu, y)) / sigma
    return nu * y - jnp.log(x) - 0.5 * jnp.where(z == 0, 0.0, jnp.exp(tau * (jnp.log(z) - log_c)))
