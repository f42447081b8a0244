"""An event at its own entry time. The values are counted by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js

TIME = np.array([1, 1.5, 2, 3, 5, 9])


@pytest.mark.parametrize("origin", [0, -1, -3, 1000])
def test_all_who_enter_with_such_a_row_are_at_risk_beside_it(origin):
    time, entry, at = TIME + origin, 1 + origin, np.array([1.2, 2.5]) + origin
    y = js.Surv(time, entry=entry)
    for estimator in (js.kaplan_meier, js.turnbull):
        sf = estimator(y).sf(at)
        assert_allclose(sf.value, [5 / 6, 3 / 6])
        assert_allclose(sf.se, np.sqrt(sf.value * (1 - sf.value) / 6))
        assert estimator(y).at_risk(entry) == 6
    assert_allclose(js.nelson_aalen(y).cumhazard(at).value, [1 / 6, 1 / 6 + 1 / 5 + 1 / 4])
    curves = js.aalen_johansen(time, list("ababab"), censored=None, entry=entry)
    assert_allclose(curves.probability(at, "a").value, [1 / 6, 2 / 6])
    assert js.logrank_test(y, list("ababab")).expected["b"] == pytest.approx(
        3 / 6 + 3 / 5 + 2 / 4 + 2 / 3 + 1 / 2 + 1
    )


def test_only_that_entry_time_changes_its_meaning():
    # At 2 the first five are at risk, one of them censored there. At 3 the last row is not yet.
    y = js.Surv([3, 6, 2, 2, 4, 5], [1, 0, 1, 0, 1, 1], entry=[0, 0, 2, 2, 2, 3])
    for estimator in (js.kaplan_meier, js.turnbull):
        assert_allclose(estimator(y).sf([2, 3]).value, [4 / 5, 4 / 5 * 2 / 3])
    assert js.kaplan_meier(y, start=2).sf(3).value == pytest.approx(2 / 3)


def test_the_entry_may_differ_from_the_event_by_rounding():
    y = js.Surv([0.1 + 0.2, 1, 2], entry=[0.3, 0.1 + 0.2, 0.3])
    assert js.kaplan_meier(y).sf(0.5).value == pytest.approx(2 / 3)


def test_a_row_with_no_weight_lets_nobody_in_early():
    y = js.Surv([2, 2, 3, 4], entry=[2, 0, 0, 2], weights=[0, 1, 1, 1])
    for estimator in (js.kaplan_meier, js.turnbull):
        assert estimator(y).sf(2).value == pytest.approx(1 / 2)


def test_turnbull_with_intervals_and_cutoffs():
    y = js.Surv.interval([1, 1, 2, 3], [1, 2, 3, 3], entry=1, cutoff=5)
    assert_allclose(js.turnbull(y).sf([1, 2, 3]).value, [3 / 4, 2 / 4, 0])


def test_a_fit_also_counts_the_row_as_an_event_among_all_who_entered():
    fit = js.fit(js.families.exponential, js.Surv(TIME, entry=1))
    assert fit.mean().value == pytest.approx(np.mean(TIME - 1))
    assert js.kaplan_meier(js.Surv(TIME, entry=1)).rmst(9).value == pytest.approx(TIME.mean())
