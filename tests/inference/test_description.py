import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import stats

import jaxsurv as js

X = np.random.default_rng(0).gamma(3, size=137)


def test_the_guinea_pigs():
    rows = reference.guinea_pigs()
    summary = js.describe(rows.lifetime[rows.censored == 0])
    assert_allclose([summary.skewness, summary.kurtosis], [0.993353, 2.768597], atol=1e-6)
    assert "137 observations" in repr(summary)


def test_the_summary_and_its_bootstrap_match_scipy():
    summary = js.describe(X, 4000)
    assert_allclose([summary.median, summary.sd], [np.median(X), X.std(ddof=1)])
    draws = np.random.default_rng(1).choice(X, (4000, 137))
    for name, measure in {
        "skewness": lambda x: stats.skew(x, axis=-1, bias=False),
        "kurtosis": lambda x: stats.kurtosis(x, axis=-1, fisher=False, bias=False),
    }.items():
        assert getattr(summary, name) == pytest.approx(measure(X))
        assert stats.ks_2samp(summary.samples[name], measure(draws)).pvalue > 0.001


def test_weights_count_units_and_the_bootstrap_is_optional():
    weighted = js.describe(js.Surv([1, 2, 7], weights=[100, 30, 7], entry=0), 0)
    assert weighted.skewness == pytest.approx(
        stats.skew([1] * 100 + [2] * 30 + [7] * 7, bias=False)
    )
    assert list(weighted.to_frame()) == ["value"]


def test_the_kurtosis_test_is_one_sided():
    noise = np.random.default_rng(0).normal(size=137)
    approximate = stats.kurtosistest(noise, alternative="less").pvalue
    assert js.kurtosis_test(noise).p_value == pytest.approx(approximate, abs=0.02)
    assert js.kurtosis_test(noise + 5 * (np.arange(137) % 2), 999).p_value == 0.001
    assert js.kurtosis_test(noise**3, 999).p_value > 0.99


@pytest.mark.parametrize("function", [js.describe, js.kurtosis_test])
@pytest.mark.parametrize(
    ("x", "message"),
    [
        (js.datasets.aml(), "kaplan_meier"),
        (js.Surv([2, 3, 4, 5], entry=1), "truncated"),
        (js.Surv([2, 3, 4, 5], weights=1.5), "fraction"),
        ([1, 2, 3], "four or more"),
        ([1, 1, 1, 1], "not all the same"),
    ],
)
def test_refusals(function, x, message):
    with pytest.raises(js.DataError, match=message):
        function(x)
