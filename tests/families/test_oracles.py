"""Derived scores, Hessians, information and moments against those worked by hand."""

import functools

import numpy as np
import oracles
import pytest
from inside import derivatives
from scipy import optimize

import jaxsurv as js
from jaxsurv.families import gamma, stacy

GAMMAS = [(1.9, 135.0), (0.55, 2561.0), (40.0, 1e-3)]
STACYS = [(2.0, 1.5, 0.3), (0.4, 3.0, 1e-3), (6.0, 0.5, 50.0)]
EVENT = np.arange(12) % 3 != 0

close = functools.partial(np.testing.assert_allclose, rtol=1e-8, equal_nan=False)


def named(family, point):
    return dict(zip(family.domains, point, strict=True))


def draws(alpha, beta, rate, n=12):
    return np.random.default_rng(0).gamma(alpha, size=n) ** (1 / beta) / rate


def censored_loglik(family, point, seen, censored):
    def loglik(distribution):
        return distribution.logpdf(seen[None]).sum(-1) + distribution.logsf(censored[None]).sum(-1)

    return derivatives(loglik, family, point)


@pytest.mark.parametrize("point", GAMMAS)
def test_gamma(point):
    x, params = draws(point[0], 1, 1 / point[1]), named(gamma, point)
    close(gamma.score(x, **params).sum(axis=0), oracles.gamma_score(x, *point))
    close(gamma.hessian(x, **params).sum(axis=0), oracles.gamma_hessian(x, *point))
    close(gamma.expected_information(**params), oracles.gamma_information(*point))


@pytest.mark.parametrize("point", STACYS)
def test_stacy(point):
    x, params = draws(*point), named(stacy, point)
    close(stacy.score(x, **params).sum(axis=0), oracles.stacy_score(x, *point))
    close(stacy.hessian(x, **params).sum(axis=0), oracles.stacy_hessian(x, *point))
    close(stacy.expected_information(**params), oracles.stacy_information(*point))
    close(stacy.hazard(x, **params), [oracles.stacy_hazard(t, *point) for t in x])


@pytest.mark.parametrize("point", STACYS)
def test_stacy_moments(point):
    close(stacy.mean(**named(stacy, point)), oracles.stacy_moment(1, *point))
    close(stacy.var(**named(stacy, point)), oracles.stacy_variance(*point))


@pytest.mark.parametrize("point", GAMMAS)
def test_censored_gamma(point):
    x = draws(point[0], 1, 1 / point[1])
    ours = censored_loglik(gamma, point, x[EVENT], x[~EVENT])
    for derived, by_hand in zip(ours, oracles.censored_gamma(x, EVENT, *point), strict=True):
        close(derived, by_hand)


@pytest.mark.parametrize("point", STACYS)
def test_censored_stacy(point):
    x = draws(*point)
    ours = censored_loglik(stacy, point, x[EVENT], x[~EVENT])
    for derived, by_hand in zip(ours, oracles.censored_stacy(x, EVENT, *point), strict=True):
        close(derived, by_hand)


@pytest.mark.parametrize("point", STACYS)
def test_the_share_that_a_weibull_censors(point):
    rate = oracles.stacy_censoring_rate(0.3, *point)
    risk = np.exp(np.arange(-60, 4, 0.125))  # the censoring time's cumulative hazard
    survival = stacy.sf(risk ** (1 / point[1]) / rate, **named(stacy, point))
    close(0.125 * survival @ (risk * np.exp(-risk)), 0.3)


def test_the_gamma_fit_is_the_top_of_its_profile():
    x = js.datasets.claims()
    fit = js.fit(gamma, x)
    shape, scale = fit.params.values()
    close(scale, x.mean() / shape)
    close(fit.loglik, oracles.gamma_profile(x, shape))
    close(shape, optimize.brentq(lambda a: oracles.gamma_score(x, a, x.mean() / a)[0], 0.1, 4))
    close(np.diag(fit.cov), oracles.gamma_variances(len(x), shape, scale))


def test_the_grouped_exponential_fit_is_the_root_of_its_score():
    y = js.datasets.grouped_payments()
    by_hand = functools.partial(oracles.grouped_exponential, y.lower, y.upper, y.weights)
    rate = optimize.brentq(lambda rate: by_hand(rate)[1], 1e-5, 1e-4, xtol=1e-20)
    loglik, _, hessian = by_hand(rate)
    fit = js.fit(js.families.exponential, y)
    close([fit.params["rate"], fit.loglik, fit.cov[0, 0]], [rate, loglik, -1 / hessian])


def test_the_stacy_fit_is_the_top_of_its_profile():
    x = draws(*STACYS[0], n=400)

    def remaining_score(beta):
        alpha, rate, _ = oracles.stacy_profile(x, beta)
        return oracles.stacy_score(x, alpha, beta, rate)[0]

    beta = optimize.brentq(remaining_score, 0.5, 4, xtol=1e-14)
    alpha, rate, loglik = oracles.stacy_profile(x, beta)
    fit = js.fit(stacy, x, init=named(stacy, STACYS[0]))
    close(list(fit.params.values()), [alpha, beta, rate])
    close(fit.loglik, loglik)
    close(np.linalg.inv(fit.cov), -oracles.stacy_hessian(x, alpha, beta, rate))
