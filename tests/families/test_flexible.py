"""The spline and piecewise families: their arguments, their fits and their objections."""

import json

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv.families import piecewise_exponential, royston_parmar

KNOTS = [-1.0, 0.2, 0.9, 2.0]


def knots_of(family):
    return family._definition.recipe[1]["knots"]


def lung():
    rows = reference.frame("data/lung.csv")
    return js.Surv(rows.time, rows.status)


def test_equal_arguments_give_the_same_family():
    assert royston_parmar(KNOTS) is royston_parmar(np.array(KNOTS), scale="hazard")
    assert royston_parmar(KNOTS) is not royston_parmar(KNOTS, scale="odds")
    assert piecewise_exponential([1, 2]) is piecewise_exponential(np.array([1.0, 2.0]))
    assert list(royston_parmar(KNOTS).domains) == ["gamma0", "gamma1", "gamma2", "gamma3"]
    assert list(piecewise_exponential([1, 2]).domains) == ["rate0", "rate1", "rate2"]


@pytest.mark.parametrize(
    "family",
    [royston_parmar(times=js.datasets.aml(), df=2, scale="odds"), piecewise_exponential([0.1, 2])],
)
def test_a_recipe_rebuilds_the_family_through_json(family):
    factory, arguments = json.loads(json.dumps(family._definition.recipe))
    assert getattr(js.families, factory)(**arguments) is family


def test_default_knots_are_those_of_flexsurv():
    expected = [1.609438, 5.123929, 5.825991, 6.783325]
    assert_allclose(knots_of(royston_parmar(times=lung())), expected, atol=1e-6)


@pytest.mark.parametrize("df", [1, 2, 5])
def test_default_knots_count_weights_as_rows_and_pass_over_censored_times(df):
    generator = np.random.default_rng(df)
    time, event = generator.exponential(size=40), generator.random(40) < 0.7
    weights = generator.integers(0, 4, 40)
    expected = np.quantile(np.log(np.repeat(time, weights * event)), np.linspace(0, 1, df + 1))
    family = royston_parmar(times=js.Surv(time, event, weights=weights), df=df)
    assert_allclose(knots_of(family), expected, rtol=1e-12)


def test_default_knots_take_the_middle_of_an_interval():
    y = js.Surv.interval([0, 2, 8, 50], [2, 6, 8, np.inf])
    assert_allclose(np.exp(knots_of(royston_parmar(times=y, df=2))), [1, 4, 8])


def test_default_knots_share_a_wide_interval_among_the_times_inside_it():
    y = js.Surv.interval([1, 2, 4, 0, 900], [1, 2, 4, 800, np.inf], weights=[1, 1, 1, 30, 1])
    assert_allclose(np.exp(knots_of(royston_parmar(times=y, df=2))), [1, 2, 4])


def test_default_knots_of_current_status_data_follow_the_isotonic_estimate():
    # Of four units seen at each of 2, 4, 8 and 16, those failed are 1, 3, 1 and 3. Pooled, the
    # shares are 1/4, 1/2, 1/2, 3/4: equal steps in (0, 2], (2, 4] and (8, 16]. The failed put 4, 3
    # and 1 units on them, whose middle ranks are 2, 5.5 and 7.5.
    seen, failed = [2, 4, 8, 16], np.array([1, 3, 1, 3])
    y = js.Surv.interval([0] * 4 + seen, seen + [np.inf] * 4, weights=[*failed, *4 - failed])
    expected = [1, 3 ** (2.75 / 3.5), 12]
    assert_allclose(np.exp(knots_of(royston_parmar(times=y, df=2))), expected)


@pytest.mark.parametrize("width", [0, 2])
@pytest.mark.parametrize("huge", [99, 1e6, 1e300])
def test_a_large_number_for_infinity_moves_no_knot(width, huge):
    generator = np.random.default_rng(0)
    time, limit = 10 * generator.weibull(1.5, 200), generator.uniform(0, 15, 200)
    lower = np.maximum(time - width * generator.random(200), 0)
    found, expected = (
        knots_of(royston_parmar(times=js.Surv.interval(*np.where(time < limit, seen, lost))))
        for seen in [[lower, time]]
        for lost in ([limit, limit + huge], [limit, limit + np.inf])
    )
    assert found == expected
    assert found[-1] < np.log(15)


def test_default_knots_from_a_single_step_reach_the_end_of_the_follow_up():
    y = js.Surv.interval([0, 0, 2, 9], [4, 5, np.inf, np.inf])
    assert_allclose(np.exp(knots_of(royston_parmar(times=y, df=1))), [3, 9])


@pytest.mark.parametrize(
    ("attempt", "error", "message"),
    [
        (
            lambda: royston_parmar(times=js.Surv.interval(0, [1, 2, 3, 4])),
            js.DataError,
            "overlap too much",
        ),
        (lambda: royston_parmar(), js.FamilyError, "either knots"),
        (lambda: royston_parmar(KNOTS, times=[1, 2]), js.FamilyError, "either knots"),
        (lambda: royston_parmar(js.datasets.aml()), js.FamilyError, "times=y"),
        (lambda: royston_parmar(3), js.FamilyError, "two boundary knots"),
        (lambda: royston_parmar([0, 2, 1]), js.FamilyError, "increase"),
        (lambda: royston_parmar([5, 170, 880]), js.FamilyError, "logarithms of time"),
        (lambda: royston_parmar(KNOTS, df=5), js.FamilyError, "give df=3, not 5"),
        (lambda: royston_parmar(KNOTS, scale="logit"), ValueError, "'hazard', 'odds', 'normal'"),
        (lambda: royston_parmar(times=[1, 2], df=0), ValueError, "df must be"),
        (lambda: royston_parmar(times=[1, 2, 3]), js.DataError, "4 distinct event times"),
        (lambda: royston_parmar(times=js.Surv([1, 2], False)), js.DataError, "there are 0"),
        (lambda: royston_parmar(times=[1] * 20 + [2, 3, 4]), js.DataError, "tied at 1"),
        (lambda: royston_parmar(times=[-1, 2, 3, 4]), js.DataError, "outside the support"),
        (lambda: piecewise_exponential([0, 1]), js.FamilyError, "starts at 0 by itself"),
        (lambda: piecewise_exponential([1, 1]), js.FamilyError, "increase"),
        (lambda: piecewise_exponential([1, np.inf]), js.FamilyError, "finite"),
        (lambda: piecewise_exponential("monthly"), js.FamilyError, "list of numbers"),
    ],
)
def test_wrong_arguments_are_refused(attempt, error, message):
    with pytest.raises(error, match=message):
        attempt()


def test_the_objection_is_raised_exactly_where_the_spline_falls():
    z = np.linspace(-2, 3, 50_001)[:, None]
    inner = np.array(KNOTS[1:-1])
    share = (KNOTS[-1] - inner) / (KNOTS[-1] - KNOTS[0])
    first, middle, last = (3 * np.maximum(z - k, 0) ** 2 for k in (KNOTS[0], inner, KNOTS[-1]))
    slopes = np.hstack([z**0, middle - share * first - (1 - share) * last])
    gammas = np.random.default_rng(0).normal([1, 0, 0], 0.7, (300, 3))
    falls = (slopes @ gammas.T).min(axis=0) < 0
    assert 50 < falls.sum() < 250

    def invalidity(rows):
        named = dict(zip(["gamma1", "gamma2", "gamma3"], rows.T, strict=True))
        return royston_parmar(KNOTS)._definition.invalidity({"gamma0": 0.0, **named})

    assert [invalidity(row) is not None for row in gammas] == falls.tolist()
    assert invalidity(gammas[~falls]) is None
    assert "hazard is negative around time" in invalidity(gammas)


@pytest.mark.parametrize("ratio", [{}, {"hazard_ratio": 2.0}])
def test_a_falling_spline_is_no_distribution(ratio):
    family = js.proportional_hazards(royston_parmar(KNOTS)) if ratio else royston_parmar(KNOTS)
    with pytest.raises(js.FamilyError, match=r"hazard is negative around time 7\.389"):
        family.sf(1, gamma0=0, gamma1=1, gamma2=1, gamma3=0, **ratio)


def test_a_spline_fit_reaches_the_maximum_that_r_finds():
    fit = js.fit(royston_parmar(times=lung()), lung())
    assert fit.converged
    assert fit.loglik == pytest.approx(-1146.8908258, abs=1e-6)  # by optim, on a basis from ns()


def test_piecewise_rates_are_events_over_exposure():
    y = js.datasets.aml()  # the events at 13 and at 31 count in the pieces that end there
    fit = js.fit(piecewise_exponential([13, 31]), y)
    events = np.array([2, 4, 2])
    exposure = np.clip(y.lower[:, None] - [0, 13, 31], 0, [13, 18, np.inf]).sum(axis=0)
    assert_allclose(list(fit.params.values()), events / exposure, rtol=1e-8)
    assert_allclose(list(fit.se.values()), np.sqrt(events) / exposure, rtol=1e-8)


def test_with_no_cuts_the_hazard_is_constant():
    assert_allclose(piecewise_exponential([]).hazard([0, 1, 50], rate0=0.3), 0.3)
