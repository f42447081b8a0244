"""The built-in families on the whole line."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.distributions._decorators import family
from jaxsurv.families._built_in import built_in
from jaxsurv.families._special import (
    LOG_ROOT_2PI,
    log1p_over,
    log_ndtr,
    softplus,
    standard_normal,
    stirling_error,
    t_tails,
)
from jaxsurv.numerics._domains import Domain, between, positive, real
from jaxsurv.numerics._logspace import log_chance


def _location_and_scale(x: np.ndarray) -> dict[str, float]:
    return {"mu": np.mean(x), "sigma": np.std(x)}


@built_in()
@family(
    mu=real,
    sigma=positive,
    support=real,
    logsf=lambda x, mu, sigma: log_ndtr((mu - x) / sigma),
    init=_location_and_scale,
)
def normal(x: Array, mu: Array, sigma: Array) -> Array:
    """Mean `mu` and standard deviation `sigma`.

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.normal.sf(2, mu=1, sigma=0.5).round(4))
        0.0228
    """
    return standard_normal((x - mu) / sigma) - jnp.log(sigma)


@built_in()
@family(
    mu=real,
    sigma=positive,
    support=real,
    logsf=lambda x, mu, sigma: -softplus((x - mu) / sigma),
    init=_location_and_scale,
)
def logistic(x: Array, mu: Array, sigma: Array) -> Array:
    """Survival 1 / (1 + exp((x - mu) / sigma)).

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.logistic.sf(2, mu=1, sigma=0.5).round(4))
        0.1192
    """
    z = (x - mu) / sigma
    return z - 2 * softplus(z) - jnp.log(sigma)


def _laplace_logsf(x: Array, mu: Array, sigma: Array) -> Array:
    z = (x - mu) / sigma
    return jnp.where(z < 0, jnp.log1p(-0.5 * jnp.exp(z)), -z - math.log(2))


@built_in(smooth=False)
@family(mu=real, sigma=positive, support=real, logsf=_laplace_logsf, init=_location_and_scale)
def laplace(x: Array, mu: Array, sigma: Array) -> Array:
    """Density proportional to exp(-|x - mu| / sigma).

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.laplace.sf(2, mu=1, sigma=0.5).round(4))
        0.0677
    """
    return -jnp.abs(x - mu) / sigma - jnp.log(2 * sigma)


@built_in()
@family(
    mu=real,
    sigma=positive,
    support=real,
    logsf=lambda x, mu, sigma: log_chance((mu - x) / sigma),
    init=_location_and_scale,
)
def gumbel(x: Array, mu: Array, sigma: Array) -> Array:
    """The distribution of maxima, with CDF exp(-exp(-(x - mu) / sigma)).

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.gumbel.sf(2, mu=1, sigma=0.5).round(4))
        0.1266
    """
    z = (x - mu) / sigma
    return -z - jnp.exp(-z) - jnp.log(sigma)


def _gev_support(mu: Array, sigma: Array, xi: Array) -> Domain:
    """Distances from a very remote end would have few digits, so that one counts as infinite."""
    end = mu - sigma / xi
    return between(jnp.where(xi > 1e-4, end, -jnp.inf), jnp.where(xi < -1e-4, end, jnp.inf))


def _as_gumbel(x: Array, mu: Array, sigma: Array, xi: Array) -> Array:
    z = (x - mu) / sigma
    return jnp.where(xi * z > -1, log1p_over(xi, z), jnp.where(xi > 0, -1e3, jnp.inf))


@built_in()
@family(
    mu=real,
    sigma=positive,
    xi=real,
    support=_gev_support,
    logsf=lambda x, mu, sigma, xi: log_chance(-_as_gumbel(x, mu, sigma, xi)),
    init=lambda x: {"mu": np.quantile(x, 0.37), "sigma": 0.78 * np.std(x), "xi": 0.0},
)
def gev(x: Array, mu: Array, sigma: Array, xi: Array) -> Array:
    """The generalised extreme value, with CDF exp(-(1 + xi (x - mu) / sigma) ** (-1 / xi)).

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.gev.sf(2, mu=1, sigma=0.5, xi=0.1).round(4))
        0.1491
    """
    z = _as_gumbel(x, mu, sigma, xi)
    return jnp.where(z == jnp.inf, -jnp.inf, -(1 + xi) * z - jnp.exp(-z) - jnp.log(sigma))


@built_in(tails=lambda x, mu, sigma, df: t_tails(df, (x - mu) / sigma), df=(None, "normal"))
@family(mu=real, sigma=positive, df=positive, support=real)
def student_t(x: Array, mu: Array, sigma: Array, df: Array) -> Array:
    """(x - mu) / sigma is Student's t with `df` degrees of freedom.

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.student_t.sf(2, mu=1, sigma=0.5, df=5).round(4))
        0.051
    """
    errors = stirling_error(2 / (df + 1)) - stirling_error(2 / df)
    constant = 0.5 * (log1p_over(1 / df, jnp.ones_like(df)) - 1) + errors - LOG_ROOT_2PI
    return constant - (df + 1) / 2 * jnp.log1p(((x - mu) / sigma) ** 2 / df) - jnp.log(sigma)
