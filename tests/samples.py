"""Simulated data and users' families that several tests share, so that they compile once."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln

import jaxsurv as js


@js.family(k=js.positive, lam=js.positive)
def own_weibull(x, k, lam):
    return jnp.log(k / lam) + (k - 1) * jnp.log(x / lam) - (x / lam) ** k


@js.family(a=js.positive, theta=js.positive)
def own_gamma(x, a, theta):
    return (a - 1) * jnp.log(x) - x / theta - gammaln(a) - a * jnp.log(theta)


@js.family(m=js.real, s=js.positive)
def own_lognormal(x, m, s):
    return -((jnp.log(x) - m) ** 2) / (2 * s**2) - jnp.log(x * s * jnp.sqrt(2 * jnp.pi))


@js.family(b=js.positive, a=js.positive)
def own_loglogistic(x, b, a):
    return jnp.log(b / a) + (b - 1) * jnp.log(x / a) - 2 * jnp.log1p((x / a) ** b)


def weibull_rows(count=200, seed=0, shape=1.5, scale=10.0):
    """Times and events, about 30% censored."""
    life, limit = scale * np.random.default_rng(seed).weibull(shape, (2, count))
    limit *= (7 / 3) ** (1 / shape)
    return np.minimum(life, limit), life <= limit


def weibull_by_hand(time, event, weights=1.0):
    """Shape and scale, from the root of the profile score."""
    from scipy.optimize import brentq

    weights, logs = weights * np.ones(len(time)), np.log(time / time.max())
    events = weights @ event

    def score(k):
        powers = weights * np.exp(k * logs)
        return 1 / k + (weights * event) @ logs / events - powers @ logs / powers.sum()

    k = brentq(score, 1e-3, 1e4, xtol=1e-14)
    return k, time.max() * (weights @ np.exp(k * logs) / events) ** (1 / k)


def values(named):
    return np.array(list(named.values()))


def assert_same_estimates(fit, expected, within=1e-4):
    """To that many standard errors."""
    assert fit.converged, fit.status
    expected = values(expected.params) if hasattr(expected, "params") else np.array(expected)
    assert np.all(np.abs(values(fit.params) - expected) <= within * values(fit.se)), (fit, expected)


def failed_fit(*arguments, **options):
    """A fit that must warn, be flagged, and invent no standard error."""
    with pytest.warns(js.ConvergenceWarning):
        fit = js.fit(*arguments, **options)
    assert not fit.converged
    assert not np.any(values(fit.se) > 0)
    return fit
