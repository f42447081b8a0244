"""Shifted families, maxima on the edge of a support, and the maximum product of spacings."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import failed_fit, own_gamma, values
from scipy import optimize, stats

import jaxsurv as js
from jaxsurv.families import exponential, gev, weibull

BEARINGS = np.array([17.88, 28.92, 33, 41.52, 42.12, 45.6, 48.4, 51.84, 51.96, 54.12, 55.56, 67.8])
BEARINGS = np.append(BEARINGS, [68.64, 68.64, 68.88, 84.12, 93.12, 98.64, 105.12, 105.84, 127.92])
BEARINGS = np.append(BEARINGS, [128.04, 173.4])
EARLY = 5 + 2 * np.random.default_rng(0).weibull(0.7, 40)  # with a pole at the threshold
THREE, TWO = js.shifted(weibull), js.shifted(exponential)


def test_the_ball_bearings_have_a_three_parameter_weibull():
    fit = js.fit(THREE, BEARINGS)
    assert fit.converged
    assert_allclose(values(fit.params), [1.593999, 63.87235, 14.87835], rtol=1e-6)
    assert fit.loglik == pytest.approx(-112.850243, abs=1e-6)


def test_a_shifted_density_of_ones_own_is_fitted_and_saved(tmp_path):
    family, y = js.shifted(own_gamma), js.Surv(np.minimum(BEARINGS, 100), BEARINGS < 100)
    fit, seen = js.fit(family, y), BEARINGS[BEARINGS < 100]

    def loglik(a, theta, shift):
        gamma = stats.gamma(a, shift, theta)
        return gamma.logpdf(seen).sum() + 5 * gamma.logsf(100)

    best = optimize.minimize(lambda p: -loglik(*p), [2, 30, 10], method="Nelder-Mead", tol=1e-9)
    assert_allclose(values(fit.params), best.x, rtol=1e-5)
    js.save(fit, tmp_path / "fit.json")
    assert js.load(tmp_path / "fit.json", family).sf(50).value == fit.sf(50).value


def test_the_generalised_extreme_value_agrees_with_scipy():
    shape, location, scale = stats.genextreme.fit(BEARINGS)
    assert_allclose(values(js.fit(gev, BEARINGS).params), [location, scale, -shape], rtol=1e-4)


@pytest.mark.parametrize(
    ("family", "words"),
    [
        (THREE, "already has a parameter called shift"),
        (js.families.normal, "no fixed lower end"),
        (js.families.poisson, "is for counts"),
        (js.mixture(weibull, weibull), "Shift the components"),
    ],
)
def test_what_cannot_be_shifted(family, words):
    with pytest.raises(js.FamilyError, match=words):
        js.shifted(family)


def test_a_shifted_cure_model_waits_for_its_shift():
    sf = js.shifted(js.cure(exponential)).sf([1, 4], rate=0.5, cured=0.3, shift=2)
    assert_allclose(sf, [1, 0.3 + 0.7 / np.e])


def test_a_shifted_exponential_rests_on_the_first_failure(tmp_path):
    time = np.minimum(BEARINGS, 100)
    fit = js.fit(TWO, js.Surv(time, BEARINGS < 100))
    rate = 18 / np.sum(time - 17.88)
    assert fit.status.startswith("maximum on the edge: shift")
    assert not fit.converged
    assert fit.params == {"rate": pytest.approx(rate), "shift": 17.88}
    assert_allclose(values(fit.se), [rate / np.sqrt(18), np.nan])
    assert fit.aic == pytest.approx(4 - 36 * (np.log(rate) - 1))
    assert fit.mean().se == pytest.approx(1 / rate / np.sqrt(18))
    for method in ("wald", "profile"):
        assert np.isnan(values(fit.confint(method=method))).tolist() == [[False] * 2, [True] * 2]
    assert "NOT CONVERGED" not in str(fit)
    js.save(fit, tmp_path / "fit.json")
    assert str(js.load(tmp_path / "fit.json")) == str(fit)
    assert js.compare([fit]).aic.item() == fit.aic
    with pytest.raises(ValueError, match="max_spacing"):
        js.bootstrap(fit, 10)


def test_a_pareto_and_a_uniform_rest_on_their_extremes():
    @js.from_pdf(a=js.positive, m=js.positive, support=lambda m: js.between(m, jnp.inf))
    def pareto(x, a, m):
        return a * m**a / x ** (a + 1)

    uniform = js.from_pdf(a=js.real, b=js.real, support=js.between)(lambda x, a, b: 1 / (b - a))
    index = 1 / np.log(BEARINGS / 17.88).mean()
    assert js.fit(pareto, BEARINGS).params == {"a": pytest.approx(index), "m": 17.88}
    assert js.fit(uniform, BEARINGS).params == {"a": 17.88, "b": 173.4}


def test_an_edge_serves_a_known_shape_a_regression_and_groups():
    arm = np.arange(23) % 2
    assert js.fit(THREE, BEARINGS, fixed={"shape": 1}).params["shift"] == pytest.approx(17.88, 1e-9)
    fit = js.fit(TWO, BEARINGS, formula="arm", data={"arm": arm})
    ratio = np.mean(BEARINGS[arm == 0] - 17.88) / np.mean(BEARINGS[arm == 1] - 17.88)
    assert fit.params["rate:arm"] == pytest.approx(np.log(ratio))
    with pytest.warns(RuntimeWarning, match="fitted alone, as the maximum lies on an edge"):
        groups = js.fit_groups(TWO, BEARINGS, arm)
    assert groups.params["shift"].tolist() == [17.88, 28.92]
    assert np.isnan(groups.se["shift"]).all()


def test_a_pole_at_the_threshold_points_to_spacings():
    status = failed_fit(THREE, EARLY).status
    assert status.startswith("no interior maximum")
    assert "js.max_spacing" in status


@pytest.mark.parametrize(
    "x", [EARLY, np.round(EARLY, 1), BEARINGS], ids=["pole", "ties", "bearings"]
)
def test_spacings_agree_with_scipy(x):
    estimate = js.max_spacing(THREE, x)
    bounds = {"c": (0.1, 5), "loc": (-10, x.min()), "scale": (0.1, 200)}

    def polished(function, bounds, **_):
        rough = optimize.differential_evolution(function, bounds, seed=0, polish=False, popsize=5)
        return optimize.minimize(function, rough.x, method="Nelder-Mead", tol=1e-10)

    shape, shift, scale = stats.fit(
        stats.weibull_min, x, bounds, method="mse", optimizer=polished
    ).params
    assert_allclose(values(estimate.params), [shape, scale, shift], rtol=1e-5)
    assert estimate.loglik == pytest.approx(
        stats.weibull_min.logpdf(x, shape, shift, scale).sum(), 1e-4
    )


@pytest.mark.thorough
def test_spacings_of_censored_rows_and_their_bootstrap():
    time, event = np.minimum(EARLY, 9), EARLY < 9
    estimate = js.max_spacing(THREE, js.Surv(time, event))

    def objective(params):
        sf = stats.weibull_min(params[0], params[2], params[1]).sf
        with np.errstate(divide="ignore"):
            gaps = np.log(-np.diff([1, *sf(np.sort(time[event])), 0]))
        return -gaps.sum() - np.log(sf(time[~event])).sum()

    best = optimize.minimize(objective, [0.6, 2, 4.99], method="Nelder-Mead", tol=1e-10)
    assert_allclose(values(estimate.params), best.x, rtol=1e-5)
    for kind in ("case", "parametric"):
        result = js.bootstrap(estimate, 30, kind=kind)
        assert not result.failed
        alone = js.max_spacing(THREE, result.replicate(7))
        assert len(result.replicate(7)) == 40
        assert_allclose(values(result.samples)[:, 7], values(alone.params), rtol=1e-5)


@pytest.mark.parametrize(
    ("family", "y", "words"),
    [
        (weibull, js.Surv.interval([1, 2, 3], [1, 4, 3]), "interval-censored in row 1"),
        (weibull, js.Surv([2, 3, 4], entry=[0, 0, 1]), "truncated in row 2"),
        (weibull, js.Surv([2, 3], [0, 0]), "all rows are censored"),
        (js.families.poisson, [1, 2, 3], "need a continuous family"),
    ],
)
def test_what_spacings_refuse(family, y, words):
    with pytest.raises(ValueError, match=words):
        js.max_spacing(family, y)
