"""Expectations of any function, against closed forms and SciPy."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import own_gamma, values, weibull_rows
from scipy import special, stats

import jaxsurv as js
from jaxsurv import families
from jaxsurv.families import exponential, lomax, normal, poisson, weibull

LAW, PARAMS = stats.gamma(2.5, scale=40), {"a": 2.5, "theta": 40}
TIME, EVENT = weibull_rows(200)


def stop_loss(d):
    return 100 * stats.gamma.sf(d, 3.5, scale=40) - d * LAW.sf(d)


@pytest.mark.parametrize(
    ("g", "exact"),
    [
        (lambda x: 1, 1),
        (lambda x: x**3, LAW.moment(3)),
        (lambda x: (x - 100) ** 3, 2 * 2.5 * 40**3),
        (lambda x: x**-2.4, special.gamma(0.1) / special.gamma(2.5) * 40**-2.4),
        (jnp.log, special.digamma(2.5) + np.log(40)),
        (lambda x: -own_gamma.logpdf(x, **PARAMS), LAW.entropy()),
        (lambda x: jnp.exp(0.0249 * x), 0.004**-2.5),
        (lambda x: jnp.maximum(x - 130, 0), stop_loss(130)),
        (lambda x: jnp.maximum(x - 4000, 0), stop_loss(4000)),
        (lambda x: jnp.minimum(x, 77), 100 - stop_loss(77)),
        (lambda x: jnp.clip(x - 50, 0, 100), stop_loss(50) - stop_loss(150)),
        (lambda x: x > 123.4, LAW.sf(123.4)),
        (lambda x: (x > 100) & (x <= 100.001), LAW.cdf(100.001) - LAW.cdf(100)),
        (lambda x: abs(x - 70) < 1e-3, LAW.cdf(70.001) - LAW.cdf(69.999)),
        (lambda x: jnp.sign(x - 60), 1 - 2 * LAW.cdf(60)),
        (lambda x: jnp.floor(x / 100), LAW.sf(100 * np.arange(1, 50)).sum()),
        (lambda x: np.maximum(x - 130, 0), stop_loss(130)),
        (lambda x: max(x - 130, 0), stop_loss(130)),
        (lambda x: 1.0 if x > 55 else -2.0, 3 * LAW.sf(55) - 2),
        (math.log, special.digamma(2.5) + np.log(40)),
    ],
)
def test_smooth_kinked_and_jumping_functions_however_they_are_written(g, exact):
    assert own_gamma.expect(g, **PARAMS) == pytest.approx(exact, rel=1e-8, abs=0)


def test_other_supports_counts_and_masses():
    assert normal.expect(abs, mu=0, sigma=2) == pytest.approx(np.sqrt(8 / np.pi), 1e-9)
    assert normal.expect(jnp.cos, mu=1, sigma=1) == pytest.approx(np.cos(1) * np.exp(-0.5), 1e-8)
    entropy = families.beta.expect(lambda x: -families.beta.logpdf(x, a=0.6, b=3), a=0.6, b=3)
    assert entropy == pytest.approx(stats.beta.entropy(0.6, 3), 1e-8)
    assert poisson.expect(lambda k: k * (k - 1), mean=70) == pytest.approx(4900, 1e-9)
    assert poisson.expect(lambda k: k > 80, mean=70) == pytest.approx(stats.poisson.sf(80, 70))
    cured = js.cure(exponential).expect(lambda x: jnp.minimum(x, 2), rate=1, cured=0.25)
    assert cured == pytest.approx(0.5 + 0.75 * (1 - np.exp(-2)))
    assert js.cure(exponential).expect(lambda x: x, rate=1, cured=0.25) == np.inf
    mixed = js.mixture(exponential, exponential)
    assert mixed.expect(jnp.square, rate_1=1, rate_2=0.1, weight_1=0.5) == pytest.approx(101)


def test_an_expectation_that_diverges_says_so():
    assert_allclose(
        lomax.expect(jnp.square, shape=[1.5, 2, 2.1], scale=1), [np.inf] * 2 + [200 / 11]
    )
    assert lomax.expect(lambda x: 3 - x, shape=1, scale=1) == -np.inf
    assert exponential.expect(lambda x: 1 / x, rate=1) == np.inf
    for exp in (jnp.exp, np.exp, math.exp):
        assert exponential.expect(lambda x, exp=exp: exp(1.5 * x), rate=1) == np.inf
    assert np.isnan(families.student_t.expect(lambda x: x, mu=0, sigma=1, df=1))
    fit = js.fit(lomax, js.datasets.grouped_payments())
    assert fit.params["shape"] < 2
    assert (fit.expect(jnp.square).value, np.isnan(fit.expect(jnp.square).se)) == (np.inf, True)


def test_what_cannot_be_integrated_gives_its_reason():
    with pytest.warns(RuntimeWarning, match="pole inside the support"):
        assert not np.isfinite(exponential.expect(lambda x: 1 / (x - 1.7) ** 2, rate=1))
    with pytest.warns(RuntimeWarning, match="overflow where it still counts"):
        assert np.isnan(exponential.expect(lambda x: np.exp(0.99 * x), rate=1))
    with pytest.raises(ValueError, match="g is NaN at x=-"):
        normal.expect(jnp.log, mu=0, sigma=1)
    with pytest.raises(ValueError, match="g must be a function"):
        normal.expect(2, mu=0, sigma=1)


def test_an_array_of_limits_broadcasts_with_the_parameters():
    limits, rates = np.array([0.5, 2, 9]), np.array([[1.0], [3.0]])
    found = exponential.expect(lambda x: jnp.minimum(x, limits), rate=rates)
    assert_allclose(found, -np.expm1(-rates * limits) / rates, rtol=1e-9)


@pytest.mark.thorough
def test_under_jit_with_a_slope_in_a_value_that_g_closes_over():
    def excess(rate, d):
        return exponential.expect(lambda x: jnp.maximum(x - d, 0), rate=rate)

    with jax.enable_x64():
        value, slopes = jax.jit(jax.value_and_grad(excess, (0, 1)))(0.5, 2.0)
    assert_allclose([value, *slopes], np.exp(-1) * np.array([2, -8, -1]), rtol=1e-7)


@pytest.mark.parametrize("method", ["wald", "profile"])
def test_a_fit_gives_the_errors_and_limits_of_its_other_predictions(method, compilations):
    fit = js.fit(weibull, js.Surv(TIME, EVENT))
    compilations.clear()
    for g, same in [
        (lambda x: x, fit.mean),
        (lambda x: jnp.minimum(x, 9), lambda **k: fit.rmst(9, **k)),
    ]:
        found, wanted = (
            each.to_frame() for each in (fit.expect(g, method=method), same(method=method))
        )
        assert_allclose(found, wanted[found.columns], rtol=1e-6)
    assert fit.expect(lambda x: x > 12).se == pytest.approx(fit.sf(12).se, rel=1e-7)
    assert not compilations


def test_a_regression_a_bootstrap_and_a_support_that_moves():
    rows = {"x": TIME % 1}
    fit = js.fit(weibull, js.Surv(TIME, EVENT), formula="x", data=rows)
    new, capped = {"x": [0.1, 0.9]}, lambda x: jnp.minimum(x, 9)
    for each in (fit, js.bootstrap(fit, 30)):
        for average in (False, True):
            found, wanted = (
                each.expect(capped, data=new, average=average),
                each.rmst(9, data=new, average=average),
            )
            assert_allclose([found.value, found.se], [wanted.value, wanted.se], rtol=1e-8)
    shifted = js.fit(js.shifted(weibull), 5 + 10 * np.random.default_rng(0).weibull(3, 200))
    found, wanted = shifted.expect(lambda x: x > 16), shifted.sf(16)
    assert_allclose([found.value, found.se], [wanted.value, wanted.se], rtol=1e-5)


@pytest.mark.parametrize("by_expect", [False, True])
def test_a_tail_value_at_risk_compiles_no_quadrature(by_expect, compilations):
    def tail_value(p):
        q = own_gamma.quantile(0.95, **p)
        if by_expect:
            return q + own_gamma.expect(lambda x: jnp.maximum(x - q, 0), **p) / 0.05
        return q + (own_gamma.mean(**p) - own_gamma.rmst(q, **p)) / 0.05

    def by_hand(a, theta):
        return a * theta * special.gammaincc(a + 1, special.gammaincinv(a, 0.95)) / 0.05

    fit = js.fit(own_gamma, TIME)
    compilations.clear()
    found, top = fit.derive(tail_value), values(fit.params)
    assert len(compilations) == by_expect, "only a g that holds a column of quantiles"
    slopes = np.array([by_hand(*top + h) - by_hand(*top - h) for h in 1e-5 * np.eye(2)]) / 2e-5
    assert_allclose(
        [found.value, found.se], [by_hand(*top), (slopes @ fit.cov @ slopes) ** 0.5], 1e-6
    )
    replicates = js.bootstrap(fit, 40)
    wanted = by_hand(*values(replicates.samples))
    assert_allclose(replicates.derive(tail_value).samples, wanted, rtol=1e-8)


def test_heavy_tails_on_the_whole_line_and_a_pole_at_an_end():
    second = families.student_t.expect(jnp.square, mu=0, sigma=1, df=[1.5, 2, 2.02])
    assert_allclose(second, [np.inf, np.inf, 101], rtol=1e-7)
    found = families.beta.expect(lambda x: jnp.log1p(-x), a=2, b=0.7)
    assert found == pytest.approx(special.digamma(0.7) - special.digamma(2.7), 1e-8)
