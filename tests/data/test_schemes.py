"""What would have been recorded had an event come at another time: stated, or read off the data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsurv as js
from jaxsurv.data._scheme import cells_of, observe, thin
from jaxsurv.data._seen_scheme import seen_scheme
from jaxsurv.data._table import tabulate
from jaxsurv.distributions._design import stated_scheme

INF = np.inf
LEVELS = np.tile((np.arange(1200) + 0.5) / 1200, (3, 1))


def drawn_plans(scheme, rows, levels):
    return scheme.observer(rows).plans(levels)[0].in_full()


def seen(y):
    return seen_scheme(tabulate(y, js.positive, "a lifetime"))


def stated(entry=-INF, cutoff=INF, **design):
    return stated_scheme(js.Design(**design), np.array([entry]), np.array([cutoff]), np.ones(1))


def recorded(scheme, row, times):
    """The intervals recorded for this row of the sorted table, at each of `times`."""
    plans = drawn_plans(scheme, np.full(len(times), row), np.full((3, len(times)), 0.5))
    return np.transpose(observe(plans, np.array(times, float))).tolist()


def limits(scheme, row, side="last"):
    """The distribution of this row's censoring time."""
    drawn = getattr(drawn_plans(scheme, np.full(1200, row), LEVELS), side)
    values, counts = np.unique(drawn, return_counts=True)
    return pytest.approx(dict(zip(values.tolist(), counts / 1200, strict=True)), abs=1e-3)


def share_not_exact(scheme, law):
    """The chance that a unit falls in some cell, and so is not seen exactly."""
    plans, weights = scheme.typical()
    cells = cells_of(plans, weights / weights.sum())
    mass = law.cdf(cells.upper) - law.cdf(cells.lower)
    return 1 - cells.weights @ (mass[cells.cell] / mass[cells.truncation])


def test_exact_data_stay_exact():
    assert recorded(seen(js.Surv([1, 2])), 0, [0.1, 50]) == [[0.1, 0.1], [50, 50]]


def test_censoring_times_follow_their_own_kaplan_meier_curve():
    scheme = seen(js.Surv.parse("1, 2+, 3, 4+, 5"))
    assert limits(scheme, 0) == {2: 1 / 4, 4: 3 / 8, INF: 3 / 8}
    assert limits(scheme, 1) == {2: 1}
    assert limits(scheme, 2) == {4: 1 / 2, INF: 1 / 2}
    assert limits(scheme, 4) == {INF: 1}


def test_left_censoring_is_the_mirror_image():
    scheme = seen(js.Surv.interval([0, 0, 1, 3, 5], [2, 4, 1, 3, 5]))
    assert limits(scheme, 4, "first") == {4: 1 / 4, 2: 3 / 8, -INF: 3 / 8}
    assert recorded(scheme, 1, [3, 7]) == [[-INF, 4], [7, 7]]


def test_weights_and_late_entry_change_who_could_be_censored():
    y = js.Surv([1, 2, 5, 6], [1, 0, 1, 1], entry=[0, 0, 0, 3], weights=[1, 3, 1, 9])
    assert limits(seen(y), 0) == {2: 3 / 4, INF: 1 / 4}


def test_the_end_of_a_study_is_found():
    scheme = seen(js.Surv([1, 2, 6, 6], [1, 1, 0, 0], weights=[1, 1, 1, 97]))
    assert recorded(scheme, 0, [6, 7, INF]) == [[6, 6], [6, INF], [6, INF]]
    assert share_not_exact(scheme, stats.expon(scale=4)) == pytest.approx(np.exp(-1.5))


def test_grouped_data_keep_their_groups():
    scheme = seen(js.datasets.grouped_payments())
    expected = [[-INF, 7_500], [7_500, 17_500], [125_000, 300_000], [300_000, INF]]
    for row in range(7):
        assert recorded(scheme, row, [7_500, 7_501, 2e5, 1e9]) == expected
    assert share_not_exact(scheme, stats.expon(scale=3e4)) == pytest.approx(1)


def test_current_status_data_keep_their_one_inspection():
    scheme = seen(js.Surv.interval([0, 3], [2, INF]))
    assert recorded(scheme, 0, [1, 2.5]) == [[-INF, 2], [2, INF]]
    assert recorded(scheme, 1, [2.5, 4]) == [[-INF, 3], [3, INF]]


def test_inspections_go_on_at_each_rows_own_spacing():
    scheme = seen(js.Surv.interval([2, 3], [4, 8]))
    assert recorded(scheme, 0, [3, 4, 9]) == [[2, 4], [2, 4], [8, 10]]
    assert recorded(scheme, 1, [3.5, 9]) == [[3, 8], [8, 13]]


def test_a_record_stays_inside_its_window():
    scheme = stated(entry=1.0, cutoff=9.0, bounds=[2, 5])
    assert recorded(scheme, 0, [1.5, 5, 7]) == [[1, 2], [2, 5], [5, 9]]


@pytest.mark.parametrize("seed", range(4))
def test_any_mix_of_rows_records_intervals_that_hold_the_event(seed):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 3, 200)
    lower = entry + rng.integers(1, 9, 200)
    kind = rng.integers(0, 4, 200)
    upper = lower + np.choose(kind, [0, INF, 0, rng.integers(1, 4, 200)])
    y = js.Surv.interval(np.where(kind == 2, 0, lower), upper, entry=entry, cutoff=20)
    table = tabulate(y, js.positive, "a lifetime")
    rows = rng.integers(0, len(table.lower), 5000)
    time = rng.uniform(np.maximum(table.entry[rows], 0), 20)
    lower, upper = observe(drawn_plans(seen_scheme(table), rows, rng.random((3, 5000))), time)
    assert np.all((table.entry[rows] <= lower) & (lower <= time) & (time <= upper) & (upper <= 20))
    assert 0 < np.mean(lower == upper) < 1


@pytest.mark.parametrize("entry", [-INF, 2.0])
@pytest.mark.parametrize("end", [5.0, INF])
def test_a_stated_design_censors_the_share_that_it_should(entry, end):
    scheme = stated(entry, end=end, censoring=js.families.exponential, params={"rate": 0.25})
    both = np.exp(-0.75 * (end - max(entry, 0)))  # neither the event nor the censoring by the end
    assert share_not_exact(scheme, stats.expon(scale=2)) == pytest.approx((1 + 2 * both) / 3, 1e-8)
    last = drawn_plans(scheme, np.zeros(1200, int), LEVELS).last
    assert_allclose(last, np.minimum(max(entry, 0) - 4 * np.log1p(-LEVELS[0]), end))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: js.Design(end=[1, 2]), "one number"),
        (lambda: js.Design(end=np.nan), "one number"),
        (lambda: js.Design(bounds=[2, 1]), "must increase"),
        (lambda: js.Design(censoring=js.families.exponential), "together with its parameters"),
        (lambda: js.Design(censoring="exponential", params={"rate": 1}), "must be a family"),
        (lambda: js.Design(censoring=js.families.exponential, params={"rate": -1}), "domain"),
        (lambda: stated(entry=3.0, end=2), "ends at 2, but a row enters at 3"),
    ],
)
def test_a_wrong_design_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_thinning_keeps_the_total_and_its_spread():
    rows, weights = thin(np.array([1.0] * 50 + [50.0]), 10)
    assert_array_equal(rows, [4, 14, 24, 34, 44, 50])
    assert_array_equal(weights, [10, 10, 10, 10, 10, 50])
