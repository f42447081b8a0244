"""Minimum-distance estimates, and studies of any estimator."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import own_gamma, values
from scipy import optimize, stats

import jaxsurv as js
from jaxsurv.families import exponential, normal, weibull

# Lieblein and Zelen's ball bearings.
BEARINGS = np.array([
    17.88, 28.92, 33, 41.52, 42.12, 45.6, 48.4, 51.84, 51.96, 54.12, 55.56, 67.8, 68.64, 68.64,
    68.88, 84.12, 93.12, 98.64, 105.12, 105.84, 127.92, 128.04, 173.4,
])  # fmt: skip
NAMES = ["ls", "wls", "cvm", "ad", "ad_right", "percentile"]
MIDDLES = (np.arange(23) + 0.5) / 23


@np.errstate(divide="ignore")
def textbook(name, law, x):
    x, n = np.sort(x), len(x)
    i, u = np.arange(1, n + 1), law.cdf(x)
    above, squares = law.logsf(x)[::-1], (u - i / (n + 1)) ** 2
    return {
        "ls": squares.sum(),
        "wls": squares @ ((n + 1) ** 2 * (n + 2) / (i * (n - i + 1))),
        "cvm": np.sum((u - (2 * i - 1) / (2 * n)) ** 2),
        "ad": -n - (2 * i - 1) @ (np.log(u) + above) / n,
        "ad_right": n / 2 - 2 * u.sum() - (2 * i - 1) @ above / n,
        "percentile": np.sum((x - law.ppf(i / (n + 1))) ** 2),
    }[name]


def by_scipy(distance, start):
    options = {"xatol": 1e-9, "fatol": 1e-14, "maxfev": 4000}
    found = optimize.minimize(
        lambda at: distance(*np.exp(at)), np.log(start), method="Nelder-Mead", options=options
    )
    return np.exp(found.x)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ls", [1.967644, 79.70938]),
        ("wls", [1.997612, 80.81267]),
        ("cvm", [2.090864, 78.80698]),
        ("ad", [2.064141, 80.40856]),
        ("ad_right", [1.910712, 79.89427]),
        ("percentile", [1.779286, 81.89882]),
    ],
)
def test_the_bearings_in_any_order_unit_and_grouping(name, expected):
    assert_allclose(values(js.min_distance(weibull, BEARINGS, name).params), expected, rtol=5e-7)
    times, counts = np.unique(BEARINGS * 1e6, return_counts=True)
    counted = js.min_distance(weibull, js.Surv(times[::-1], weights=counts[::-1]), name)
    assert_allclose(values(counted.params), np.multiply(expected, [1, 1e6]), rtol=5e-7)


@pytest.mark.parametrize("name", ["cvm", "ad", "percentile"])
def test_a_family_with_only_a_density(name):
    estimate = js.min_distance(own_gamma, BEARINGS, name)
    expected = by_scipy(lambda a, s: textbook(name, stats.gamma(a, scale=s), BEARINGS), [4, 18])
    assert_allclose(values(estimate.params), expected, rtol=1e-5)
    law = stats.gamma(expected[0], scale=expected[1])
    assert estimate.loglik == pytest.approx(law.logpdf(BEARINGS).sum())
    assert estimate.median().value == pytest.approx(law.median(), rel=1e-5)


@pytest.mark.parametrize("name", ["ad", "percentile"])
def test_a_threshold_and_a_fixed_parameter(name):
    x = 40 + 10 * np.random.default_rng(1).weibull(2, 60)
    estimate = js.min_distance(js.shifted(weibull), x, name, fixed={"shape": 2}).params
    expected = by_scipy(lambda s, c: textbook(name, stats.weibull_min(2, c, s), x), [10, 39.5])
    assert_allclose([estimate["scale"], estimate["shift"]], expected, rtol=1e-5)


@pytest.mark.parametrize("name", ["ls", "cvm", "percentile"])
def test_the_error_of_a_normal_mean_is_the_asymptotic_one(name):
    """For a location, the CvM estimate has the variance Var(∫f²) / (∫f³)², and least squares on
    the percentiles is the mean."""
    grid = np.linspace(-9, 9, 20001)
    f, step, variance = stats.norm.pdf(grid), grid[1] - grid[0], 1.0
    if name != "percentile":
        influence = np.cumsum(f**2) * step
        variance = np.cov(influence, aweights=f, ddof=0) / (np.sum(f**3) * step) ** 2
    x = np.random.default_rng(0).normal(3, 1, 4000)
    estimate = js.min_distance(normal, x, name, fixed={"sigma": 1})
    assert estimate.se["mu"] ** 2 * 4000 == pytest.approx(variance, rel=5e-3)


def test_an_own_distance_has_the_estimates_and_errors_of_the_one_that_it_spells():
    def anderson_darling(u):
        return -1e-9 * jnp.sum(MIDDLES * jnp.log(u) + (1 - MIDDLES) * jnp.log1p(-u))

    own, named = (js.min_distance(weibull, BEARINGS, d) for d in (anderson_darling, "ad"))
    assert_allclose(values(own.params), values(named.params), rtol=1e-8)
    assert_allclose(own.cov, named.cov, rtol=1e-7)


@pytest.mark.thorough
def test_a_distance_with_kinks_gets_simulated_errors():
    estimate = js.min_distance(weibull, BEARINGS, lambda u: jnp.max(abs(u - MIDDLES)))

    def largest(shape, scale):
        return abs(stats.weibull_min(shape, scale=scale).cdf(BEARINGS) - MIDDLES).max()

    assert largest(*values(estimate.params)) <= largest(*by_scipy(largest, [2.2, 76])) + 1e-6
    assert "simulated samples" in repr(estimate)
    assert 1 < estimate.se["shape"] / js.fit(weibull, BEARINGS).se["shape"] < 2


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("family", "name", "kind"),
    [(weibull, "ad", "case"), (weibull, "percentile", "parametric"), (own_gamma, "cvm", "case")],
)
def test_a_replicate_is_the_estimate_from_its_data(family, name, kind):
    x = 80 * np.random.default_rng(0).weibull(2, 70)
    boot = js.bootstrap(js.min_distance(family, x, name), 40, kind=kind)
    for b in (0, 39):
        alone = js.min_distance(family, boot.replicate(b), name)
        assert_allclose([each[b] for each in boot.samples.values()], values(alone.params), 1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((weibull, js.Surv([1, 2, 3], [1, 0, 1])), "censored"),
        ((weibull, js.Surv([1, 2, 3], entry=0.5)), "truncated"),
        ((weibull, js.Surv([1, 2, 3], weights=[1, 0.5, 2])), "whole"),
        ((js.families.poisson, [1, 2, 3]), "continuous"),
        ((weibull, [4, 4, 4, 4]), "no minimum: all values are equal"),
        ((weibull, BEARINGS, "ks"), "ad_right"),
        ((weibull, BEARINGS, lambda u: u - MIDDLES), "one number"),
        ((weibull, BEARINGS, lambda u: np.log(u).sum()), "jax.numpy"),
        ((weibull, BEARINGS, lambda u: -jnp.sum((u - MIDDLES) ** 2)), "change its sign"),
    ],
)
def test_what_has_no_estimate_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        js.min_distance(*arguments)


@pytest.mark.thorough
def test_a_study_gives_each_estimator_the_same_samples_and_valid_intervals():
    truth, names = {"shape": 1.5, "scale": 10}, ["spacings", *NAMES]
    study = js.simulation_study(weibull, truth, [90, 200], 1500, estimators=names)
    y = study.replicate(90, 7)
    assert_allclose(study.replicate(90, 0).lower, js.simulate(weibull, truth, 90).lower)
    for name in names:
        alone = js.min_distance(weibull, y, name) if name in NAMES else js.max_spacing(weibull, y)
        drawn = [x[7] for x in study.samples[90][name].values()]
        assert_allclose(drawn, values(alone.params), rtol=1e-6)
    table = study.to_frame().query("n == 200")
    assert not table.failed.any()
    assert_allclose(table.coverage, 0.95, atol=0.025)


def test_an_own_estimator_is_compiled_if_it_can_be_and_otherwise_looped():
    calls = []

    def in_jax(y):
        calls.append(isinstance(y.lower, jax.core.Tracer))
        return {"rate": jnp.sum(y.lower == y.upper) / y.lower.sum()}

    def in_numpy(y):
        return {"rate": float(np.sum(y.lower == y.upper)) / y.lower.sum()}

    estimators = {"ours": "mle", "jax": in_jax, "numpy": in_numpy}
    study = js.simulation_study(
        exponential, {"rate": 2}, 30, 50, design=js.Design(end=1), estimators=estimators
    )
    assert calls == [True]
    for name in ("jax", "numpy"):
        assert_allclose(study.samples[30][name]["rate"], study.samples[30]["ours"]["rate"], 1e-7)
    table = study.to_frame().set_index("estimator")
    assert table.failed.tolist() == [0, 0, 0]
    assert table.coverage.isna().tolist() == [False, True, True]


def test_an_own_estimator_may_fail_on_some_samples_but_not_on_all():
    def study(estimator):
        return js.simulation_study(exponential, {"rate": 1}, 30, 20, estimators=estimator)

    def fussy(y):
        if y.lower[0] > 1:
            raise ValueError("too large")
        return {"rate": 1.0}

    with pytest.warns(js.ConvergenceWarning, match="too large"):
        result = study(fussy)
    assert result.to_frame().failed[0] == sum(
        result.replicate(30, b).lower[0] > 1 for b in range(20)
    )
    with pytest.raises(ZeroDivisionError):
        study(lambda y: 1 / 0)
    with pytest.raises(ValueError, match="some or all of rate"):
        study(lambda y: {"mean": y.lower.mean()})
    with pytest.raises(js.DataError, match="complete samples"):
        js.simulation_study(exponential, {"rate": 1}, 30, censored=0.2, estimators="ad")


def test_the_comparison_has_hqic_and_the_starred_distances():
    times, counts = np.unique(BEARINGS, return_counts=True)
    for y in (BEARINGS, js.Surv(times, weights=counts)):
        table = js.compare([weibull], y, criterion="hqic")
        assert list(table.columns[-4:]) == ["status", "hqic", "w_star", "a_star"]
        assert_allclose(table.iloc[0, -3:].astype(float), [231.955065, 0.0619818, 0.3478352], 2e-6)
    estimate = js.min_distance(weibull, BEARINGS, "ad")
    held = js.compare([js.fit(weibull, BEARINGS, fixed=estimate.params)])
    law = stats.weibull_min(estimate.params["shape"], scale=estimate.params["scale"])
    assert held.ad.item() == pytest.approx(textbook("ad", law, BEARINGS))
    with pytest.raises(js.FamilyError, match="another estimator"):
        js.compare([estimate])
    censored = js.compare([weibull], js.datasets.aml()).iloc[0]
    assert np.isnan(censored.w_star)
    assert censored.hqic == pytest.approx(4 * np.log(np.log(12)) - 2 * censored.loglik)
