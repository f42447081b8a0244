"""Continuous amounts with exact zeros, against likelihoods that are written out with SciPy."""

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest
from clustered import GRID, LOG_WEIGHTS, assert_is_maximum
from numpy.testing import assert_allclose
from samples import assert_same_estimates, values
from scipy import special, stats

import jaxsurv as js
from jaxsurv.families import exponential, gamma, normal, weibull

matplotlib.use("agg")

GAMMA, DECAY = js.zero_inflated(gamma), js.zero_inflated(exponential)
GENERATOR = np.random.default_rng(0)
Z = GENERATOR.normal(size=240)
X = GENERATOR.gamma(0.8, 5, 240) * (GENERATOR.random(240) > special.expit(Z - 0.8))
CAPPED = js.Surv(np.minimum(X, 8), X < 8)
AT, LAW = {"shape": 0.8, "scale": 5.0, "zero": 0.3}, stats.gamma(0.8, scale=5)


def by_hand(shape, scale, zero):
    law = stats.gamma(shape, scale=scale)
    positive = np.log1p(-zero) + np.where(X < 8, law.logpdf(X + (X == 0)), law.logsf(8))
    return np.where(X == 0, np.log(zero), positive)


@pytest.fixture(scope="module")
def fit():
    return js.fit(GAMMA, CAPPED)


def test_the_methods_count_the_mass_at_zero():
    x = np.array([-1.0, 0, 2])
    assert_allclose(GAMMA.pdf(x, **AT), [0, 0.3, 0.7 * LAW.pdf(2)])
    assert_allclose(GAMMA.cdf(x, **AT), [0, 0.3, 0.3 + 0.7 * LAW.cdf(2)])
    assert_allclose(GAMMA.hazard(x, **AT), [0, 0.3, LAW.pdf(2) / LAW.sf(2)])
    assert_allclose(GAMMA.quantile([0, 0.2, 0.3, 0.65, 1], **AT), [0, 0, 0, LAW.median(), np.inf])
    assert_allclose([GAMMA.mean(**AT), GAMMA.var(**AT)], [2.8, 0.7 * LAW.moment(2) - 2.8**2])
    assert_allclose(DECAY.rmst([-1, 0, 2], rate=1, zero=0.3), [-1, 0, 0.7 * (1 - np.exp(-2))])
    assert GAMMA.expect(lambda x: jnp.exp(-x), **AT) == pytest.approx(0.3 + 0.7 * 6**-0.8)
    assert DECAY.pdf(0, rate=9, zero=0.3) == pytest.approx(0.3)
    information = DECAY.expected_information(design=js.Design(end=1), rate=2, zero=0.3)
    assert_allclose(information, np.diag([0.7 * (1 - np.exp(-2)) / 4, 1 / 0.21]), atol=1e-9)
    for size in (3000, 20_000):  # by roots, and from a table
        draws = GAMMA.sample(size, **AT)
        assert stats.binomtest(np.sum(draws == 0), size, 0.3).pvalue > 0.01
        assert stats.kstest(draws[draws > 0], LAW.cdf).pvalue > 0.01


@pytest.mark.parametrize("method", ["newton", "em", "fisher"])
def test_a_censored_fit(method):
    fit = js.fit(GAMMA, CAPPED, method=method)
    assert_is_maximum(fit, by_hand)
    assert fit.params["zero"] == pytest.approx(np.mean(X == 0))
    assert fit.quantile(0.1).value == fit.quantile(0.1).upper == 0
    assert fit.sf(0).se == pytest.approx(np.std(X == 0) / np.sqrt(240))


def test_formulas_on_the_zeros_and_on_the_amounts():
    def loglik(shape, a, b, c, d):
        return by_hand(shape, np.exp(a + b * Z), special.expit(c + d * Z))

    fit = js.fit(GAMMA, CAPPED, formula={"scale": "z", "zero": "z"}, data={"z": Z})
    assert_is_maximum(fit, loglik)
    shape, a, b, c, d = values(fit.params)
    mean = shape * np.exp(a + b) * special.expit(-c - d)
    assert_allclose(fit.mean(data={"z": [1]}).value, [mean])


def test_an_interval_from_zero_leaves_it_out_and_an_open_one_holds_it():
    lower = [0, 0, -np.inf, 0, 1.5, 2, 0.7, 3.0]
    upper = [0, 1, 1, np.inf, 1.5, np.inf, 0.7, 3.0]
    y = js.Surv.interval(lower, upper, entry=[-np.inf] * 6 + [0, 1])
    r, z = 0.6, 0.3
    early, rest = 1 - np.exp(-r), 1 - z
    chances = [z, rest * early, z + rest * early, rest, rest * r * np.exp(-1.5 * r)]
    chances += [rest * np.exp(-2 * r), r * np.exp(-0.7 * r), r * np.exp(-2 * r)]
    assert_allclose(js.loglik(DECAY, y, pointwise=True)(rate=r, zero=z), np.log(chances))


@pytest.mark.parametrize(
    "kind",
    ["parametric", *(pytest.param(k, marks=pytest.mark.thorough) for k in ("case", "bayesian"))],
)
def test_each_bootstrap(fit, kind):
    result = js.bootstrap(fit, 400, kind=kind)
    assert not result.failed
    assert_allclose(values(result.se), values(fit.se), rtol=0.2)
    assert abs(result.bias["zero"]) < 0.006
    for b in range(3):
        assert_same_estimates(js.fit(GAMMA, result.replicate(b)), values(result.samples)[:, b])


@pytest.mark.thorough
def test_a_regression_is_simulated_row_by_row():
    fit = js.fit(js.zero_inflated(weibull), X, formula={"zero": "z"}, data={"z": Z})
    result = js.bootstrap(fit, 300, kind="parametric")
    assert not result.failed
    assert_allclose(values(result.se), values(fit.se), rtol=0.2)


@pytest.mark.thorough
def test_checks_of_the_fit_spread_the_zeros_over_their_step(fit):
    assert min(js.gof(fit, 199).p_value.values()) > 0.05
    assert (
        max(js.gof(js.fit(js.zero_inflated(js.families.lognormal), X), 199).p_value.values()) < 0.05
    )
    assert stats.kstest(js.residuals(fit), "norm").pvalue > 0.05
    assert js.compare([GAMMA, DECAY], X).ks.max() < 0.1
    for plot in (js.plot.survival, js.plot.hazard, js.plot.diagnostics):
        plot(fit)
    matplotlib.pyplot.close("all")


@pytest.mark.thorough
def test_other_estimators_and_a_saved_fit(tmp_path):
    fit, count = js.fit(DECAY, X), np.sum(X > 0)
    corrected = js.bias_corrected(fit).params
    assert_allclose(
        values(corrected), [fit.params["rate"] * (1 - 1 / count), np.mean(X == 0)], 1e-3
    )
    rate = 2 * X.mean() / np.mean(X**2)
    assert_allclose(
        values(js.method_of_moments(DECAY, X).params), [rate, 1 - rate * X.mean()], 1e-6
    )
    with jax.enable_x64():
        found = js.mle(DECAY, X, init={"rate": 1.0, "zero": 0.5})
    assert_allclose(values(found.params), values(fit.params), rtol=1e-7)
    js.save(fit, tmp_path / "fit.json")
    assert js.load(tmp_path / "fit.json").mean().value == pytest.approx(X.mean())


@pytest.mark.thorough
def test_a_random_intercept_on_the_zeros():
    def loglik(rate, zero, sd):
        chance = special.expit(special.logit(zero) + sd * GRID)
        zeros = np.bincount(labels, X == 0)[:, None]
        joint = zeros * np.log(chance) + (8 - zeros) * np.log1p(-chance) + LOG_WEIGHTS
        return (
            special.logsumexp(joint, axis=1).sum() + np.sum(X > 0) * np.log(rate) - rate * X.sum()
        )

    labels = np.argsort(np.argsort(Z)) // 8
    fit = js.fit(DECAY, X, random={"zero": labels})
    assert_is_maximum(fit, loglik)
    rate, zero, sd = values(fit.params)
    positive = special.expit(-special.logit(zero) - sd * GRID) @ np.exp(LOG_WEIGHTS)
    assert_allclose([fit.sf(0).value, fit.mean().value], [positive, positive / rate], rtol=1e-7)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: js.fit(gamma, X), r"fit js\.zero_inflated\(family\)"),
        (lambda: js.zero_inflated(normal), "continuous one of positive values"),
        (lambda: js.mixture(GAMMA, gamma), "Apply js.zero_inflated last"),
        (lambda: js.cure(GAMMA), "Apply js.zero_inflated last"),
        (lambda: js.proportional_hazards(GAMMA), "has mass at 0"),
        (lambda: js.fit(GAMMA, X, frailty=np.arange(240) % 9), "has mass at 0"),
        (lambda: js.max_spacing(GAMMA, X), "has mass at 0"),
        (lambda: js.fit(GAMMA, js.Surv(X, entry=0)), "zeros could not be seen"),
        (lambda: js.fit(GAMMA, X - 1), "outside the support"),
        (lambda: js.compare([DECAY, exponential], X), "gives the zeros a probability"),
    ],
)
def test_what_makes_no_sense_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()
