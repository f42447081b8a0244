"""Quoted values are from R's survival 3.5."""

import pickle

import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal

import jaxsurv as js

AML = js.datasets.aml()
EVENTS = [9, 13, 18, 23, 31, 34, 48]
LATE = js.Surv(
    AML.lower,
    AML.lower == AML.upper,
    entry=[0, 2, 9, 5, 13, 20, 0, 18, 31, 10, 34, 40],
    weights=[1, 2, 1, 3, 1, 1, 2, 1, 1, 2, 1, 1],
)


def test_the_aml_table():
    curve = js.kaplan_meier(AML)
    sf = curve.sf(EVENTS)
    assert_array_equal(curve.times, EVENTS)
    assert_array_equal(curve.censored_times, [13, 28, 45, 161])
    assert_array_equal(curve.at_risk([0, 13, 14, 161, 162]), [12, 11, 9, 1, 0])
    table = [
        [0.91667, 0.83333, 0.74074, 0.64815, 0.43210, 0.32407, 0.16204],
        [0.079786, 0.107583, 0.129483, 0.142611, 0.156838, 0.150295, 0.137022],
        [0.538977, 0.481715, 0.390676, 0.309662, 0.141010, 0.080095, 0.010841],
        [0.987826, 0.955509, 0.908624, 0.851798, 0.698076, 0.604762, 0.480917],
    ]
    assert_allclose([sf.value, sf.se, sf.lower, sf.upper], table, atol=5e-6)
    assert list(vars(curve.sf(8.9)).values()) == [1, 0, 1, 1]
    assert_array_equal(pickle.loads(pickle.dumps(curve)).to_frame().sf, sf.value)


def test_quantiles_and_the_restricted_mean():
    curve = js.kaplan_meier(AML)
    quantiles = curve.quantile([0.25, 0.5, 0.75, 0.9])
    assert_array_equal(quantiles.value, [18, 31, 48, np.inf])
    assert_array_equal(quantiles.lower, [9, 13, 31, 34])
    assert_array_equal(quantiles.upper, [31, 48, np.inf, np.inf])
    assert_allclose([curve.rmst(40).value, curve.rmst(40).se], [28.962962963, 3.151961501])
    assert list(vars(curve.rmst(5)).values()) == [5, 0, 5, 5]
    with pytest.warns(UserWarning, match="follow-up ends at 161"):
        curve.rmst(200)


def test_exact_values_give_the_sample_median_and_mean():
    x = np.random.default_rng(0).normal(size=30)
    curve = js.kaplan_meier(x)
    assert curve.median().value == pytest.approx(np.median(x))
    mean = curve.rmst(np.inf)
    assert_allclose([mean.value, mean.se], [x.mean(), x.std() / np.sqrt(30)])
    end = curve.sf(x.max())
    assert (end.value, end.lower, end.upper) == (0, 0, curve.sf(curve.times[-2]).upper)


def test_nelson_aalen():
    curve = js.nelson_aalen(AML)
    hazard = curve.cumhazard([9, 31, 48])
    assert_allclose(hazard.value, [0.08333333333, 0.74368686869, 1.49368686869])
    assert_allclose(hazard.se, [0.08333333333, 0.31422148530, 0.64127618217])
    assert curve.sf(48).value == pytest.approx(np.exp(-1.49368686869))


def test_late_entry_with_weights():
    curve = js.kaplan_meier(LATE)
    assert_allclose(curve.sf(EVENTS).value, [0.875, 0.7, 0.4375, 0.375, 0.15, 0.1, 0.05])
    assert_allclose(curve.sf([13, 48]).se, [0.14491376746, 0.05263870566])
    assert_array_equal(curve.at_risk(EVENTS), [8, 10, 8, 7, 5, 3, 2])


def test_edges_of_the_risk_set():
    assert js.kaplan_meier(js.Surv([0, 1, 2, 3], entry=0)).sf(0).value == pytest.approx(0.75)
    assert js.kaplan_meier(js.Surv([2, 3], entry=[2, 1])).sf(2).value == pytest.approx(0.5)
    curve = js.kaplan_meier(js.Surv([1, 2, 3, 4], weights=[0.1, 0.2, 0.7, 0]))
    assert_allclose(curve.sf([1, 2, 3]).value, [0.9, 0.7, 0])
    nothing = js.kaplan_meier(js.Surv([1, 2], False))
    assert (nothing.sf(2).value, nothing.median().value, nothing.rmst(2).value) == (1, np.inf, 2)
    assert "Kaplan-Meier" in repr(nothing)


def test_an_emptied_risk_set_is_reported_and_can_be_skipped():
    y = js.Surv([1, 5, 6], entry=[0, 3, 3])
    with pytest.warns(UserWarning, match="start="):
        assert js.kaplan_meier(y).sf(4).value == 0
    assert js.kaplan_meier(y, start=3).sf(5).value == pytest.approx(0.5)


@pytest.mark.parametrize("estimator", [js.kaplan_meier, js.nelson_aalen])
@pytest.mark.parametrize("y", [js.Surv.interval([0, 2], [1, 2]), js.Surv([1, 2], cutoff=3)])
def test_other_censoring_is_sent_to_turnbull(estimator, y):
    with pytest.raises(js.DataError, match=r"js\.turnbull"):
        estimator(y)


def test_bad_questions():
    curve = js.kaplan_meier(AML)
    with pytest.raises(ValueError, match="NaN"):
        curve.sf(np.nan)
    with pytest.raises(ValueError, match="between 0 and 1"):
        curve.quantile(50)


def test_logrank_on_the_lung_data():
    lung = reference.frame("data/lung.csv").dropna()
    y = js.Surv(lung.time, lung.status)
    test = js.logrank_test(y, lung.sex)
    assert (test.statistic, test.df) == (pytest.approx(10.00817381), 1)
    assert test.observed == {1: 111, 2: 53}
    assert test.expected == pytest.approx({1: 90.95790285, 2: 73.04209715})
    stratified = js.logrank_test(y, lung["ph.ecog"], strata=lung.sex)
    assert (stratified.statistic, stratified.df) == (pytest.approx(21.59623837), 3)
    assert js.logrank_test(y, lung["ph.ecog"], rho=1).statistic == pytest.approx(23.39529337)


def test_logrank_with_late_entry_and_weights_is_coxs_exact_score_test():
    test = js.logrank_test(LATE, pd.Categorical(list("abc") * 4))
    assert test.statistic == pytest.approx(5.05649167)
    assert test.p_value == pytest.approx(np.exp(-5.05649167 / 2))


def test_a_group_never_at_risk_adds_no_degree_of_freedom():
    test = js.logrank_test(js.Surv.parse("1+, 2, 3, 4, 5"), list("cabab"))
    alone = js.logrank_test([2, 3, 4, 5], list("abab"))
    assert (test.statistic, test.df) == (pytest.approx(alone.statistic), 1)


@pytest.mark.parametrize(
    ("groups", "strata", "message"),
    [
        ([1, 1, 1, 1], None, "one label only"),
        ([1, 2], None, "each of the 4 rows"),
        (["a", "b", np.nan, "a"], None, "missing in row 2"),
        ([1, "b", 1, "b"], None, "mixes kinds"),
        ([1, 2, 1, 2], [1, 2, 1, 2], "nothing to compare"),
    ],
)
def test_logrank_refusals(groups, strata, message):
    with pytest.raises(js.DataError, match=message):
        js.logrank_test([1, 2, 3, 4], groups, strata=strata)
