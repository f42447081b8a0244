"""Near ties, and the times that a curve is asked about. Quoted values are from R's survival 3.5."""

import datetime

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxsurv as js
from jaxsurv.data._columns import times

ROW = np.arange(60)
BORN, TENTHS = 400 + ROW * 37 % 311, 1 + ROW * 7 % 12
TIME = (BORN + TENTHS) / 10 - BORN / 10
ENTRY = (BORN + (TENTHS - 1) // 2) / 10 - BORN / 10
EVENT = ROW % 5 < 3
BETWEEN = np.array([0.35, 0.75, 1.15])
SURVIVAL = [0.844290909091, 0.599784261818, 0.251237631590]


@pytest.mark.parametrize("unit", [1, 1e-12, 1e-200, 1e12])
def test_durations_made_by_subtraction_in_any_unit(unit):
    y, late = js.Surv(TIME * unit, EVENT), js.Surv(TIME * unit, EVENT, entry=ENTRY * unit)
    at = BETWEEN * unit
    for estimator in (js.kaplan_meier, js.turnbull):
        sf = estimator(y).sf(at)
        assert_allclose(sf.value, SURVIVAL)
        assert_allclose(sf.se, [0.0477807475047, 0.0689082517530, 0.0741049778432])
        assert_allclose(estimator(late).sf(at).value, [0.476, 0.31021056, 0.129940999373])
    hazard = js.nelson_aalen(y).cumhazard(at).value
    assert_allclose(hazard, [0.164545454545, 0.491926406926, 1.261926406926])
    assert js.logrank_test(y, ROW % 7 < 3).statistic == pytest.approx(0.959878488242)


def test_the_ends_of_intervals_and_windows_are_merged_too():
    def curve(at):
        ends = at(TENTHS - ROW // 12 % 2), at(TENTHS + ROW % 5 // 3)
        return js.turnbull(js.Surv.interval(*ends, cutoff=at(TENTHS + 1 + ROW // 7)))

    found, whole = curve(lambda t: (BORN + t) / 10 - BORN / 10), curve(lambda t: t)
    assert_allclose([found.starts, found.times], [whole.starts / 10, whole.times / 10])
    assert_allclose(found.sf(found.times).value, whole.sf(whole.times).value)


@pytest.mark.parametrize(
    "row",
    [
        (0.3, 0.1 + 0.2, -np.inf, np.inf),
        (0.0, 0.1 + 0.2, 0.3, np.inf),
        (0.3, np.inf, -np.inf, 0.1 + 0.2),
    ],
)
def test_an_interval_that_closes_up_is_an_exact_time(row):
    others = [(time, time, -np.inf, np.inf) for time in (0.1, 0.3, 1.0)]
    lower, upper, entry, cutoff = np.transpose([row, *others])
    curve = js.turnbull(js.Surv.interval(lower, upper, entry=entry, cutoff=cutoff))
    assert_array_equal([curve.starts, curve.times], [[0.1, 0.3, 1]] * 2)
    assert curve.at_risk(0.3) == 3


def test_every_spelling_of_a_merged_time_gets_one_answer():
    y = js.Surv(TIME, EVENT)
    curve = js.kaplan_meier(y)
    for asked in (TIME, TENTHS / 10):
        assert_array_equal(curve.at_risk(asked), (TENTHS[:, None] <= TENTHS).sum(axis=1))
        assert_array_equal(curve.sf(asked).value, curve.sf(TENTHS / 10 + 0.05).value)
    for start in (0.3, *TIME[TENTHS == 3]):
        given = js.kaplan_meier(y, start=start).sf(0.75).value
        assert given == pytest.approx(SURVIVAL[1] / SURVIVAL[0])


@pytest.mark.filterwarnings("error")
def test_a_typed_decimal_finds_a_lone_time_but_the_moment_before_does_not():
    curve = js.kaplan_meier(js.Surv([0.1 + 0.2, 0.5, 0.7 + 0.1], [1, 1, 0]))
    assert_allclose(curve.sf([0.3, 0.5 - 1e-10, np.nextafter(0.5, 0)]).value, 2 / 3)
    assert curve.at_risk(0.8) == 1
    assert curve.rmst(0.8).value == pytest.approx((0.3 + 0.5 + 0.8) / 3)


@pytest.mark.parametrize(
    ("time", "merged"),
    [
        ([1, 1 + 1e-9, 2, 2 + 1e-6], [1, 2, 2 + 1e-6]),
        ([0, 0.1 + 0.2 - 0.3, 1, 2], [0, 1, 2]),
        ([-2, -0.1 - 0.2, -0.3, 1], [-2, -0.1 - 0.2, 1]),
        ([0.3, 0.1 + 0.2], [0.3]),
    ],
)
def test_a_run_stands_for_its_first(time, merged):
    assert_array_equal(js.kaplan_meier(time).times, merged)


@pytest.mark.parametrize(
    "time",
    [
        [0, 1, 2, 1e30],
        [1, 5, 1e308, 1.7e308],
        np.append(0, np.logspace(-40, 10, 100)),
        1.7e9 + np.arange(0, 500, 0.5),
    ],
)
def test_times_that_plainly_differ_stay_apart(time):
    assert_array_equal(js.kaplan_meier(time).times, time)


def test_a_row_with_no_weight_merges_nothing():
    y = js.Surv([1, 1 + 2e-8, 1 + 4e-8, 3], weights=[1, 0, 1, 1])
    assert len(js.kaplan_meier(y).times) == 3


def test_turnbull_needs_no_jax_program(caplog):
    jax.clear_caches()
    with jax.log_compiles():
        js.turnbull(js.Surv.interval([0, 1, 2, 0], [2, 3, 4, 1])).sf(2)
    assert not caplog.records


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.timedelta64(14, "W"), "durations"),
        (np.datetime64("2024-01-02"), "dates"),
        (datetime.timedelta(14), "durations"),
        ([[1.5, np.timedelta64(14, "ns")]], "durations"),
        (pd.Timedelta(days=14), "durations"),
        (pd.Series(pd.to_timedelta([14], "D")), "durations"),
        (pd.date_range("2024", periods=1, tz="UTC"), "dates"),
        (pl.Series([datetime.timedelta(14)]), "durations"),
        (np.ma.array([14, 15], "m8[ns]", mask=[0, 1]), "durations"),
        ("14", "not a number"),
        ([[1], [2j]], "not a number"),
        (np.complex64(14), "not a number"),
        ([[1], [2, 3]], "ragged"),
        (np.ma.array([14.0, 15.0], mask=[0, 1]), "missing"),
    ],
)
def test_what_is_no_time_is_refused_wherever_a_time_is_taken(value, message):
    y = js.datasets.aml()
    curve = js.kaplan_meier(y)
    takers = [js.Surv, curve.sf, curve.cumhazard, curve.at_risk, curve.rmst]
    takers += [lambda t: js.nelson_aalen(y, start=t), lambda t: js.plot.hazard(y, times=t)]
    for take in takers:
        with pytest.raises(js.DataError, match=message):
            take(value)
    for take in (js.families.piecewise_exponential, js.families.royston_parmar):
        with pytest.raises(js.FamilyError, match=f"{message}|finite"):
            take(value)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (3, 3.0),
        ([], []),
        (np.ones((2, 1, 2), jax.numpy.bfloat16), [[[1.0, 1.0]]] * 2),
        (np.ma.array([[1], [2]], mask=[[0], [1]]), [[1], [np.nan]]),
        (np.ma.masked, np.nan),
        (pd.array([1, None]), [1, np.nan]),
    ],
)
def test_times_keep_their_shape(value, expected):
    assert_array_equal(times("t", value), np.array(expected), strict=True)
