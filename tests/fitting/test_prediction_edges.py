"""Predictions in the tails, at the ends of a support, with their labels, and on bad input."""

import pickle

import jax.numpy as jnp
import mpmath
import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose
from scipy import stats

import jaxsurv as js

F = js.families
RNG = np.random.default_rng(3)
ROWS = pd.DataFrame({"x": RNG.normal(size=80), "w": RNG.integers(0, 4, 80)})
TIMES = np.exp(1 + 0.5 * ROWS.x.to_numpy()) * RNG.weibull(2, 80)


@js.family(rate=js.positive)
def by_density(x, rate):
    return jnp.log(rate) - rate * x


@pytest.fixture(scope="module")
def regression():
    return js.fit(F.weibull, TIMES, formula={"scale": "x"}, data=ROWS)


@pytest.mark.parametrize("method", ["wald", "profile", "percentile"])
@pytest.mark.parametrize("family", [F.exponential, by_density], ids=["formula", "quadrature"])
def test_both_tails_keep_their_digits(family, method):
    fit = js.fit(family, TIMES)
    source = js.bootstrap(fit, 41) if method == "percentile" else fit
    rates = np.array([fit.params["rate"], *source.confint(method=method)["rate"]])
    if method == "percentile":  # of 41, the ends are two replicates, which any function keeps
        rates[1:] = np.sort(source.samples["rate"])[[1, -2]]

    def check(estimate, expected, rtol=1e-6):
        expected = [expected[0], *np.sort(expected[1:])]
        assert_allclose([estimate.value, estimate.lower, estimate.upper], expected, rtol=rtol)

    options = {"method": method}
    for t, s in [(1e-9, 0), (1e-200, 0), (50 + 1e-9, 50), (900 + 1e-11, 900)]:
        check(source.cdf(t, given=s or None, **options), -np.expm1(-rates * (t - s)))
    check(source.sf(900, **options), np.exp(-rates * 900), 1e-4)
    check(source.sf(1e4 + 5, given=1e4, **options), np.exp(-rates * 5))
    for left, expected in [(source.mean, 1 / rates), (source.median, np.log(2) / rates)]:
        estimate = left(given=1e4, **options)
        check(
            js.Estimate(estimate.value - 1e4, 0, estimate.lower - 1e4, estimate.upper - 1e4),
            expected,
        )


@pytest.mark.parametrize("age", [1e-6, 3.0, 40.0, 300.0])
@pytest.mark.parametrize("name", ["weibull", "gamma", "lognormal"])
def test_a_short_mission_and_the_life_left_at_any_age(name, age):
    fit = js.fit(getattr(F, name), TIMES)
    a, b = map(mpmath.mpf, fit.params.values())
    sf = {
        "weibull": lambda t: mpmath.exp(-((t / b) ** a)),
        "gamma": lambda t: mpmath.gammainc(a, t / b, regularized=True),
        "lognormal": lambda t: mpmath.ncdf((a - mpmath.log(t)) / b),
    }[name]
    end, mean = age * (1 + 1e-10), fit.mean(given=age)
    with mpmath.workdps(120):
        failing = 1 - sf(mpmath.mpf(end)) / sf(mpmath.mpf(age))
    with mpmath.workdps(20):
        left = mpmath.quad(lambda u: sf(age + u) / sf(age), [0, 0.01, 0.1, 1, 10, 100, mpmath.inf])
    assert_allclose(fit.cdf(end, given=age).value, float(failing), rtol=1e-8)
    assert_allclose(mean.value - age, float(left), rtol=1e-8)
    assert age < mean.lower < mean.value < mean.upper


def test_a_jump_of_the_hazard_inside_a_short_mission():
    fit = js.fit(F.piecewise_exponential([3.0]), TIMES)
    early, late = fit.params.values()
    assert_allclose(fit.cumhazard(3 + 7e-6, given=3 - 1e-6).value, early * 1e-6 + late * 7e-6, 1e-8)


def test_those_who_have_outlived_the_disease():
    y = js.Surv(np.append(TIMES, [50] * 20), np.arange(100) < 80)
    fit = js.fit(js.cure(F.exponential), y)
    rate, cured = fit.params.values()
    ill = (1 - cured) * np.exp(-rate * 150) / cured
    assert_allclose(
        fit.cdf([151, np.inf], given=150).value, ill * -np.expm1([-rate, -np.inf]), 1e-9
    )
    assert_allclose(fit.rmst([200, 9000], given=[150, 8000]).value, [200, 9000], 1e-12)
    assert fit.median(given=150).value == fit.mean(given=150).value == np.inf


@pytest.mark.parametrize(
    "family",
    [
        F.poisson,
        *(
            pytest.param(f, marks=pytest.mark.thorough)
            for f in (F.weibull, F.gamma, F.normal, js.zero_inflated(F.gamma))
        ),
    ],
)
def test_many_ages_at_once_are_each_age_alone(family):
    times = np.ceil(TIMES) - 1 if family in (F.poisson,) or "zero" in family.domains else TIMES
    name = next(each for each in ("scale", "mu", "mean") if each in family.domains)
    fit = js.fit(family, times, formula={name: "x"}, data=ROWS)
    ages, points = np.array([-np.inf, -1, 0, 1.5, 6]), np.array([[0.0], [2.0], [7.0]])
    for source, rows in [(fit, {"data": ROWS[:2]}), (fit.marginal(ROWS[:3]), {})]:
        for name in ["sf", "pdf", "hazard", "rmst", "quantile"]:
            predict, x = getattr(source, name), points / 8 if name == "quantile" else points
            together = predict(x, given=ages, **rows)
            for k, age in enumerate(ages):
                alone = predict(x[:, 0], given=None if k == 0 else age, **rows)
                assert_allclose(together.value[..., k], alone.value, 1e-9, 1e-12, err_msg=name)
                assert_allclose(together.se[..., k], alone.se, 1e-7, 1e-10, err_msg=name)


def test_before_the_given_time_nothing_is_uncertain():
    fit, counts = js.fit(F.gamma, TIMES), js.fit(F.poisson, np.ceil(TIMES))
    cases = [(fit.sf, 1, 1), (fit.cdf, 1, 0), (fit.pdf, 1, 0), (fit.hazard, 1, 0), (fit.rmst, 1, 1)]
    cases += [
        (fit.quantile, 0, 2),
        (counts.quantile, 0, 3),
        (counts.pdf, 2, 0),
        (counts.rmst, 3, 3),
    ]
    for predict, x, value in cases:
        estimate = predict(x, given=2)
        assert (estimate.value, estimate.se, estimate.lower, estimate.upper) == (
            value,
            0,
            value,
            value,
        )
    assert_allclose(fit.hazard(2, given=2).value, fit.pdf(2, given=2).value)
    assert_allclose(fit.hazard(2, given=2).value, fit.hazard(2).value)


def test_where_nobody_is_left_the_table_says_so():
    fit = js.fit(F.beta, TIMES / 20)
    for estimate in [
        fit.sf(3, given=[0.5, 2]),
        fit.mean(given=[0.5, 2]),
        fit.median(given=[0.5, 2]),
    ]:
        assert np.isnan(estimate.value).tolist() == [False, True]
        assert "no unit survives" in str(estimate)
    median = fit.median(given=0.99)
    assert 0.99 < median.lower < median.upper < 1


def test_the_marginal_of_a_support_that_moves():
    excess = stats.genpareto.rvs(-0.2, scale=np.exp(0.3 * ROWS.x), random_state=1)
    fit, rows = js.fit(F.genpareto, excess, formula={"scale": "x"}, data=ROWS), ROWS[:3]
    marginal, ends = fit.marginal(rows), fit.quantile(1, data=rows)
    last = ends.value.argmax()
    assert_allclose(marginal.quantile(1).value, ends.value[last])
    assert_allclose(marginal.quantile(1).se, ends.se[last])
    age = np.sort(ends.value)[:2].mean()  # by which one row has died out
    left, means = fit.sf(age, data=rows).value, fit.mean(given=age, data=rows).value
    assert_allclose(marginal.mean(given=age).value, np.nansum(left * means) / left.sum())
    median = marginal.median()
    at = marginal.cdf(median.value)
    assert_allclose([at.value, at.se], [0.5, median.se * marginal.pdf(median.value).value], 1e-8)


def test_the_marginal_hazard_tends_to_that_of_the_hardiest():
    fit = js.fit(F.exponential, TIMES, formula="x", data=ROWS)
    rates, hazards = fit.hazard(1, data=ROWS), fit.marginal(ROWS).hazard([0, 1e9])
    assert_allclose(hazards.value, [rates.value.mean(), rates.value.min()], 1e-12)
    assert_allclose(hazards.se[1], rates.se[rates.value.argmin()], 1e-6)


def test_the_mean_of_counts_with_a_wide_intercept():
    groups = np.arange(120) // 4
    counts = RNG.poisson(np.exp(2 + np.random.default_rng(1).normal(0, 2.2, 30))[groups])
    fit = js.fit(F.poisson, counts, random={"mean": groups})
    mean, sd = fit.params.values()
    assert_allclose(fit.mean().value, mean * np.exp(sd**2 / 2), 1e-7)


def test_a_cluster_then_its_rows():
    groups = np.arange(80) // 8
    times = TIMES * np.exp(np.linspace(-1, 1, 10))[groups]
    for effect in [{"frailty": groups}, {"random": {"scale": groups}}]:
        fit = js.fit(F.weibull, times, formula={"scale": "x"}, data=ROWS, **effect)
        within = fit.conditional(2)
        marginal, mean = within.marginal(ROWS).sf(2), within.sf(2, data=ROWS, average=True)
        assert_allclose([marginal.value, marginal.se], [mean.value, mean.se], 1e-10)
        with pytest.raises(ValueError, match="Choose the cluster first"):
            fit.marginal(ROWS).conditional(2)


def test_the_standardised_median_of_the_colon_data():
    rows = reference.frame("histories/colon.csv")
    y = js.Surv(rows.death_years, rows.died)
    fit = js.fit(F.weibull, y, formula={"scale": "rx + age + node4"}, data=rows)
    observed = rows.assign(rx="Obs")
    assert fit.loglik == pytest.approx(-1408.794075, abs=1e-6)
    assert fit.marginal(observed).median().value == pytest.approx(5.619416, abs=2e-6)
    assert fit.median(data=observed, average=True).value == pytest.approx(6.186770, abs=2e-6)


def test_a_marginal_hazard_ratio(regression):
    arms = [regression.marginal(ROWS.assign(x=ROWS.x + shift)) for shift in (1, 0)]
    ratio = js.contrast(*(arm.hazard([1e-6, 3]) for arm in arms), kind="ratio")
    conditional = regression.derive(lambda p: np.e ** (-p["shape"] * p["scale:x"]))
    assert_allclose([ratio.value[0], ratio.se[0]], [conditional.value, conditional.se], 1e-7)
    assert ratio.value[0] < ratio.value[1] < 1
    assert str(ratio).startswith("Ratio in marginal hazard")


def test_weights_are_repeated_rows(regression):
    repeated = regression.marginal(ROWS.loc[ROWS.index.repeat(ROWS.w)]).median()
    for weights in ["w", ROWS.w * 1e300, list(ROWS.w)]:
        weighted = pickle.loads(pickle.dumps(regression.marginal(ROWS, weights))).median()
        assert_allclose([weighted.value, weighted.se], [repeated.value, repeated.se], 1e-10)


def test_a_fit_without_covariates_is_its_own_marginal():
    fit = js.fit(F.weibull, TIMES, fixed={"shape": 2})
    assert_allclose(fit.marginal(ROWS).mean().upper, fit.mean().upper)


def test_labels(regression):
    averaged = str(regression.median(data=ROWS, average=True))
    assert averaged.startswith("Mean over the rows of each row's median")
    assert "marginal(data)" in averaged
    assert str(regression.marginal(ROWS).cdf([1, 2])).startswith("Marginal failure probability")
    assert list(regression.mean(data=ROWS[:2], given=[1, 2]).to_frame()["given"]) == [1, 2, 1, 2]


def test_a_background_shows_in_the_labels(tmp_path):
    fit = js.fit(F.weibull, TIMES, background=np.full(80, 0.02))
    js.save(fit, tmp_path / "fit.json")
    for source in [fit, js.load(tmp_path / "fit.json"), js.bootstrap(fit, 5)]:
        assert str(source.sf([1, 2])).startswith("Relative survival,")
        assert str(source.hazard([1, 2])).startswith("Excess hazard,")
        assert str(source.cumhazard([1, 2])).startswith("Cumulative excess hazard,")
        assert str(source.marginal(ROWS).quantile([0.5])).startswith("Marginal net quantile,")


@pytest.mark.parametrize(
    ("rows", "weights", "message"),
    [
        (ROWS[:0], None, "at least one row"),
        (ROWS, [1, 2], "2 weights for 80 rows"),
        (ROWS, "x", "weight is negative"),
        (ROWS, 0 * ROWS.w, "all weights are zero"),
        (ROWS, "size", "no column 'size'"),
        (ROWS[["w"]], None, "x"),
        (None, None, "pass data="),
    ],
)
def test_bad_rows_for_a_marginal(regression, rows, weights, message):
    with pytest.raises(js.DataError, match=message):
        regression.marginal(rows, weights)


def test_bad_questions(regression):
    with pytest.raises(ValueError, match="drop data="):
        regression.marginal(ROWS).sf(1, data=ROWS)
    with pytest.raises(ValueError, match="does not broadcast"):
        regression.rmst([1, 2, 3], given=[1, 2], data=ROWS)
    with pytest.raises(ValueError, match="NaN"):
        regression.mean(given=np.nan, data=ROWS)


def test_a_single_value_holds_for_every_row_in_every_formula():
    fit = js.fit(F.weibull, TIMES, formula={"shape": "w", "scale": "x + w"}, data=ROWS)
    some = {"x": [0.0, 1.0], "w": 2, "share": [1, 3]}
    assert_allclose(fit.sf(2, data=some).value, fit.sf(2, data=pd.DataFrame(some)).value)
    assert_allclose(
        fit.marginal(some, "share").sf(2).value, fit.sf(2, data=some).value @ [0.25, 0.75]
    )
    alike = some | {"x": 0.0}
    assert_allclose(fit.marginal(alike, "share").sf(2).value, fit.sf(2, data=alike).value[0])
    with pytest.raises(js.DataError, match="length"):
        fit.sf(2, data={"x": [0.0, 1.0], "w": [1, 2, 3]})
    with pytest.warns(UserWarning, match="different orders"):
        fit.marginal(ROWS, ROWS.w.sort_values())


def test_the_life_left_to_the_very_last_survivors():
    fit = js.fit(F.weibull, 100 * np.random.default_rng(0).weibull(12, 50))
    ages = np.array([300, 500, 900])
    mean, hazard = fit.mean(given=ages), fit.hazard(ages[:2])
    assert_allclose(mean.value[:2] - ages[:2], 1 / hazard.value, 1e-5)
    assert_allclose(mean.se[:2], hazard.se / hazard.value**2, 1e-4)
    last = (mean.value[2] - 900) * fit.hazard(900).value  # rounding may leave it no digits
    assert np.isnan(last) or last == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("shape", [3.0, 1.05, 1.0, 0.7])
def test_the_means_of_many_rows_with_heavy_tails(shape):
    fit = js.fit(F.loglogistic, TIMES, formula="x", data=ROWS, fixed={"shape": shape})
    scales = np.exp(fit.params["scale:Intercept"] + fit.params["scale:x"] * ROWS.x)
    expected = stats.fisk.mean(shape, scale=scales) if shape > 1 else np.inf
    assert_allclose(fit.mean(data=ROWS).value, expected, 1e-8)
