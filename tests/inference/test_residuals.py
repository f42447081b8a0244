import numpy as np
import pytest
from scipy import stats

import jaxsurv as js
from jaxsurv.families import exponential, weibull


def test_residuals_of_a_regression_keep_the_order_of_its_rows(sample):
    data = sample.data | {"age": np.where(np.arange(60) == 3, np.nan, sample.data["age"])}
    fit = js.fit(weibull, sample.y, formula="age + arm", data=data, missing="drop")
    shape, *coefficients = fit.params.values()
    risk = (sample.time / np.exp(coefficients @ np.array([np.ones(60), *data.values()]))) ** shape
    hazards, scores, used = js.residuals(fit, "cox-snell"), js.residuals(fit), ~np.isnan(risk)
    np.testing.assert_array_equal(hazards.weights, used)
    np.testing.assert_allclose(hazards.lower[used], risk[used])
    np.testing.assert_array_equal((hazards.upper == np.inf)[used], ~sample.event[used])
    at_the_time = stats.norm.isf(np.exp(-risk))
    np.testing.assert_allclose(scores[sample.event], at_the_time[sample.event])
    assert np.all((scores > at_the_time)[used & ~sample.event])
    np.testing.assert_array_equal(np.isnan(scores), ~used)
    np.testing.assert_array_equal((js.residuals(fit, seed=1) != scores)[used], ~sample.event[used])


def test_they_are_standard_under_every_censoring_and_truncation():
    generator = np.random.default_rng(0)
    time, entry = generator.exponential(2, 900), generator.uniform(0, 1, 900)
    seen = np.flatnonzero((entry < time) & (time < entry + 3))[:150]
    time, entry, kind = time[seen], entry[seen], np.arange(150) % 3
    lower = np.where(kind == 0, time, np.floor(time))
    upper = np.where(kind == 0, time, np.where((kind == 1) & (time > 2), np.inf, np.ceil(time)))
    lower = np.where(upper == np.inf, 2, lower)
    fit = js.fit(exponential, js.Surv.interval(lower, upper, entry=entry, cutoff=entry + 3))
    rate, levels = fit.params["rate"], stats.norm.cdf(js.residuals(fit))
    least, most = stats.truncexpon(3 * rate).cdf(rate * (np.array([lower, upper]) - entry))
    np.testing.assert_allclose(levels[kind == 0], least[kind == 0])
    shares = (levels - least)[kind > 0] / (most - least)[kind > 0]
    assert 0 < shares.min() < shares.max() < 1
    assert stats.kstest(shares, "uniform").pvalue > 0.05
    assert js.fit(exponential, js.residuals(fit, "cox-snell")).params["rate"] == pytest.approx(1)


def test_far_tails_keep_their_digits():
    x = np.array([1e-30, 1.0, 900.0])
    scores = js.residuals(js.fit(exponential, x, fixed={"rate": 1.0}))
    np.testing.assert_allclose(stats.norm.logsf(scores), -x)


def test_refusals(fit, pairs):
    with pytest.raises(ValueError, match="kind must be"):
        js.residuals(fit, "pearson")
    with pytest.raises(ValueError, match="a model does not have"):
        js.residuals(pairs.fit)
