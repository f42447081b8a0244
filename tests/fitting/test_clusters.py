"""Shared frailties and random intercepts, against marginal likelihoods that are written out."""

import functools

import clustered
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import reference
from clustered import GRID, LOG_WEIGHTS, assert_is_maximum, by_cluster, clusters, outcome
from samples import assert_same_estimates, own_gamma, own_weibull, values
from scipy import integrate, optimize, special, stats

import jaxsurv as js
from jaxsurv.families import exponential, gev, lognormal, poisson, weibull
from jaxsurv.plot import _sources

OPTIONS = {"frailty": {"frailty": "id"}, "random": {"random": {"scale": "id"}}}
TERMS = {"frailty": clustered.frailty_terms, "random": clustered.intercept_terms}
NAMES = {"frailty": "frailty_variance", "random": "scale:sd"}
NEW = pd.DataFrame({"x": [0.5]})
both = pytest.mark.parametrize("kind", OPTIONS)


def fit_to(rows, kind, **options):
    given = {"formula": {"scale": "x"}, "data": rows} | OPTIONS.get(kind, {}) | options
    return js.fit(weibull, outcome(rows), **given)


@functools.cache
def fitted(kind, late=False):
    rows = clusters(late=late)
    return rows, fit_to(rows, kind)


def test_the_kidney_data():
    rows = reference.frame("histories/kidney.csv")
    y, given = js.Surv(rows.time, rows.status), {"formula": {"scale": "sex"}, "data": rows}
    shared = js.fit(weibull, y, frailty="id", **given)
    shape, _, sex, variance = values(shared.params)
    expected = [-332.355611, 1.205963, 0.496925, -1.878434]
    assert [shared.loglik, shape, variance, -shape * sex] == pytest.approx(expected, abs=2e-6)
    mixed = js.fit(weibull, y, random={"scale": "id"}, **given)
    shape, _, sex, sd = values(mixed.params)
    expected = [-333.142848, 1.173311, 0.653229, 1.386353]
    assert [mixed.loglik, shape, sd, sex] == pytest.approx(expected, abs=2e-6)


@both
@pytest.mark.parametrize("late", [False, True])
def test_the_marginal_likelihood_is_maximised(kind, late):
    rows, fit = fitted(kind, late)
    assert list(fit.params)[-1] == NAMES[kind]
    assert_is_maximum(fit, functools.partial(TERMS[kind], rows))
    assert f"in {rows.id.nunique()} clusters" in str(fit)


@both
@pytest.mark.parametrize("late", [False, True])
def test_em_rises_to_the_same_maximum(kind, late):
    rows, fit = fitted(kind, late)
    found = fit_to(rows, kind, method="em", trace=True)
    assert_same_estimates(found, fit)
    assert np.diff(found.trace["loglik"]).min() > -1e-7


@both
def test_sandwich_errors_sum_the_scores_of_clusters(kind):
    rows, fit = fitted(kind, True)
    scores = clustered.gradient(lambda p: TERMS[kind](rows, *p), values(fit.params))
    expected = np.sqrt(np.diag(fit.cov @ scores @ scores.T @ fit.cov))
    found = values(fit_to(rows, kind, information="sandwich").se)
    assert found == pytest.approx(expected, rel=1e-4)


def test_a_frailty_on_a_density_alone():
    rows = clusters(late=True)
    fit = js.fit(own_gamma, outcome(rows), frailty=rows.id.map("patient {}".format))

    def loglik(a, theta, variance):
        law, k = stats.gamma(a, scale=theta), 1 / variance
        risk = -law.logsf(rows.time)
        logs = rows.event * (law.logpdf(rows.time) + risk)
        columns = np.transpose([rows.event, logs, risk, -law.logsf(rows.entry)])
        events, logs, risk, before = by_cluster(rows, columns).T
        rising = special.gammaln(k + events) - special.gammaln(k) - events * np.log(k)
        return logs + rising - (k + events) * np.log1p(risk / k) + k * np.log1p(before / k)

    assert_is_maximum(fit, loglik)


def test_an_intercept_on_a_density_alone():
    rows, fit = fitted("random")
    found = js.fit(
        own_weibull, outcome(rows), formula={"lam": "x"}, data=rows, random={"lam": "id"}
    )
    assert_same_estimates(found, fit)
    assert values(found.se) == pytest.approx(values(fit.se), rel=1e-5)


def test_an_intercept_on_the_spread_of_interval_censored_rows():
    generator, rows = np.random.default_rng(1), pd.DataFrame({"id": np.arange(240) % 30})
    life = np.exp(2 + np.exp(0.5 * generator.normal(size=30))[rows.id] * generator.normal(size=240))
    lower = np.minimum(np.floor(life / 2) * 2, 40)[:, None]
    upper = np.where(lower < 40, lower + 2, np.inf)
    fit = js.fit(lognormal, js.Surv.interval(lower[:, 0], upper[:, 0]), random={"sigma": rows.id})

    def loglik(mu, sigma, sd):
        law = stats.lognorm(sigma * np.exp(sd * GRID), scale=np.exp(mu))
        logs = np.log(np.maximum(law.sf(lower) - law.sf(upper), 1e-300))
        return special.logsumexp(by_cluster(rows, logs) + LOG_WEIGHTS, axis=1)

    assert list(fit.params) == ["mu", "sigma", "sigma:sd"]
    assert_is_maximum(fit, loglik)


def test_counts_with_an_offset_and_clusters_that_are_far_from_normal():
    """Most clusters have only zeros, so the first rule has too few nodes."""
    generator, rows = np.random.default_rng(2), pd.DataFrame({"id": np.arange(120) // 2})
    rows["years"] = generator.uniform(0.5, 2, 120)
    counts = generator.poisson(rows.years * np.exp(-1.5 + 2.5 * generator.normal(size=60))[rows.id])
    formula = {"mean": "offset(log(years))"}
    fit = js.fit(poisson, counts, formula=formula, data=rows, random={"mean": "id"})
    fine = np.linspace(-9, 9, 3601)

    def loglik(intercept, sd):
        means = rows[["years"]].to_numpy() * np.exp(intercept + sd * fine)
        logs = by_cluster(rows, stats.poisson.logpmf(counts[:, None], means))
        return special.logsumexp(logs + stats.norm.logpdf(fine), axis=1, b=0.005)

    assert_is_maximum(fit, loglik)


@both
def test_a_weight_counts_members_of_the_cluster(kind):
    rows = clusters(late=True)
    counts = np.arange(len(rows)) % 3
    given = {"formula": {"scale": "x"}, "data": rows} | OPTIONS[kind]
    fit = js.fit(weibull, outcome(rows, weights=counts), **given)
    assert_is_maximum(fit, functools.partial(TERMS[kind], rows.loc[rows.index.repeat(counts)]))


@pytest.mark.thorough
@both
def test_large_and_small_clusters_across_several_passes(kind):
    rows = clusters(150, most=500).query("id > 9 or x > 2.3")
    fit = fit_to(rows, kind)
    assert fit.converged
    if kind == "frailty":
        assert_is_maximum(fit, functools.partial(TERMS[kind], rows))
    assert abs(fit.params["shape"] - 1.5) < 3 * fit.se["shape"] < 0.03


def test_predicted_frailties():
    rows, fit = fitted("frailty", True)
    *params, variance = values(fit.params)
    events, _, risk, _ = clustered.frailty_sums(rows, *params)
    law, found = (
        stats.gamma(1 / variance + events, scale=1 / (1 / variance + risk)),
        fit.cluster_effects(),
    )
    assert found.clusters.tolist() == sorted(set(rows.id))
    np.testing.assert_allclose([found.value, found.se], [law.mean(), law.std()], rtol=1e-9)
    assert found.to_frame().loc[7, "value"] == found.value[found.clusters == 7]


def test_predicted_intercepts():
    rows, fit = fitted("random", True)
    chances = special.softmax(clustered.intercept_logs(rows, *values(fit.params))[0], axis=1)
    effects, found = fit.params["scale:sd"] * GRID, fit.cluster_effects()
    mean = chances @ effects
    expected = [mean, np.sqrt(chances @ effects**2 - mean**2)]
    np.testing.assert_allclose([found.value, found.se], expected, atol=1e-6)


def population_sf(kind, t, shape, intercept, slope, spread):
    scale = np.exp(intercept + 0.5 * slope)
    if kind == "frailty":
        return (1 + spread * (t / scale) ** shape) ** (-1 / spread)
    return np.exp(LOG_WEIGHTS - (t / scale / np.exp(spread * GRID)) ** shape).sum()


@both
def test_predictions_are_of_the_population(kind):
    _, fit = fitted(kind)
    point, sf = values(fit.params), functools.partial(population_sf, kind)
    found, slopes = fit.sf(12.0, data=NEW), clustered.gradient(lambda p: sf(12.0, *p), point)
    assert found.value == pytest.approx([sf(12.0, *point)], rel=1e-7)
    assert found.se == pytest.approx([np.sqrt(slopes @ fit.cov @ slopes)], rel=1e-5)
    hazard = -clustered.gradient(lambda t: np.log(sf(t[0], *point)), np.array([12.0]))
    assert fit.hazard(12.0, data=NEW).value == pytest.approx(hazard, rel=1e-6)
    assert sf(fit.median(data=NEW).value[0], *point) == pytest.approx(0.5, abs=1e-7)
    area = integrate.quad(sf, 0, 20, tuple(point))[0]
    assert fit.rmst(20, data=NEW).value == pytest.approx([area], rel=1e-7)


@both
def test_predictions_within_a_cluster(kind):
    _, fit = fitted(kind)
    (shape, intercept, slope, _), effect = values(fit.params), fit.cluster_effects().value[3]
    risk = (12 / np.exp(intercept + 0.5 * slope)) ** shape
    own = risk * (effect if kind == "frailty" else np.exp(-shape * effect))
    assert fit.conditional().sf(12, data=NEW).value == pytest.approx([np.exp(-risk)])
    assert fit.conditional(3).sf(12, data=NEW).value == pytest.approx([np.exp(-own)])
    with pytest.raises(js.DataError, match="no cluster 'a'"):
        fit.conditional("a")


@both
def test_residuals_are_those_of_the_population(kind):
    rows, fit = fitted(kind)
    expected = -np.log(fit.sf(rows.time.iloc[3], data=rows[3:4]).value)
    assert js.residuals(fit, "cox-snell").lower[3] == pytest.approx(expected.item())
    assert _sources.residuals(fit).lower[3] == pytest.approx(expected.item())


def laplace(x, mu, b):
    return -abs(x - mu) / b - jnp.log(2 * b)


@pytest.mark.parametrize("kind", ["family", pytest.param("model", marks=pytest.mark.thorough)])
def test_an_intercept_on_a_kink_is_refused(kind):
    y, domains = np.log(ROWS.time[:24]), {"mu": js.real, "b": js.positive}
    family = js.family(**domains, support=js.real)(laplace)
    if kind == "model":
        family, y = js.model(**domains)(lambda row, mu, b: laplace(row["y"], mu, b)), {"y": y}
    with pytest.raises(js.FamilyError, match=r"random= cannot take mu.* kink"):
        js.fit(family, y, random={"mu": np.arange(24) // 4})


@pytest.mark.thorough
def test_a_frailty_on_a_kink_reaches_the_maximum():
    y = np.log(ROWS.time) + 0.5 * np.sin(7 * ID)
    fit = js.fit(js.family(mu=js.real, b=js.positive, support=js.real)(laplace), y, frailty=ID)

    def loglik(p):
        law, k = stats.laplace(p[0], p[1]), 1 / p[2]
        risk = -law.logsf(y)
        events, logs, risk = by_cluster(ROWS, np.c_[y**0, law.logpdf(y) + risk, risk]).T
        rising = special.gammaln(k + events) - special.gammaln(k) - events * np.log(k)
        return np.sum(logs + rising - (k + events) * np.log1p(risk / k))

    best = optimize.minimize(lambda p: -loglik(p), values(fit.params), method="Nelder-Mead")
    assert fit.converged
    assert [fit.loglik, fit.loglik] == pytest.approx([loglik(values(fit.params)), -best.fun])


@pytest.mark.thorough
def test_clusters_of_many_sizes_have_the_nodes_that_each_needs():
    rows = clusters(60, most=120, late=True).query("id > 19 or x > 1.8")
    fit = fit_to(rows, "random")
    assert len(set(fit._run.problem.orders)) > 1
    assert_is_maximum(fit, functools.partial(TERMS["random"], rows))


@both
def test_the_likelihood_ratio_has_the_law_of_a_boundary(kind):
    rows = clusters(variance=0.15, seed=3)
    fit, pooled = fit_to(rows, kind), fit_to(rows, None)
    statistic = 2 * (fit.loglik - pooled.loglik)
    assert statistic > 0.5
    for null in (pooled, fit_to(rows, kind, fixed={NAMES[kind]: 0})):
        test = js.lr_test(null, fit)
        assert test.statistic == pytest.approx(statistic)
        assert test.p_value == pytest.approx(stats.chi2.sf(statistic, 1) / 2)


@both
def test_a_variance_of_zero_is_a_plain_result(kind):
    rows = clusters(variance=1e-9)
    rows["id"] = (rows.time / np.exp(0.4 * rows.x)).rank().astype(int) % 20  # each spans the times
    fit, pooled, name = fit_to(rows, kind), fit_to(rows, None), NAMES[kind]
    assert fit.converged
    assert fit.params[name] == 0
    assert values(fit.params)[:3] == pytest.approx(values(pooled.params), rel=1e-6)
    assert values(fit.se)[:3] == pytest.approx(values(pooled.se), rel=1e-5)
    assert js.lr_test(pooled, fit).p_value == 1
    assert fit.sf(9, data=NEW).se == pytest.approx(pooled.sf(9, data=NEW).se, rel=1e-5)
    assert np.all(fit.cluster_effects().value == (kind == "frailty"))
    lower, upper = fit.confint(method="profile")[name]
    held = optimize.minimize(lambda p: -TERMS[kind](rows, *p, upper).sum(), values(pooled.params))
    assert (lower, 2 * (fit.loglik + held.fun)) == pytest.approx((0, 3.841459), abs=1e-4)


@pytest.mark.thorough
@both
def test_the_bootstrap_draws_clusters(kind):
    rows, fit = fitted(kind, True)
    boot = js.bootstrap(fit, 100)
    y, places, labels = boot.replicate(4)
    drawn = rows.iloc[places].assign(id=labels)
    assert drawn.id.nunique() == rows.id.nunique()
    assert np.array_equal(y.lower, drawn.time)
    assert_same_estimates(fit_to(drawn, kind), values(boot.samples)[:, 4], within=1e-3)
    assert boot.failed == 0
    assert boot.sf(12, data=NEW).se == pytest.approx(fit.sf(12, data=NEW).se, rel=0.3)


@pytest.mark.thorough
@pytest.mark.parametrize(("kind", "late"), [("frailty", True), ("random", False)])
def test_the_parametric_bootstrap_simulates_clusters(kind, late):
    _, fit = fitted(kind, late)
    boot = js.bootstrap(fit, 200, kind="parametric")
    assert np.all(np.abs(values(boot.bias)) < 0.45 * values(fit.se))
    assert values(boot.se) == pytest.approx(values(fit.se), rel=0.25)


@both
def test_a_saved_fit_knows_its_clusters(kind, tmp_path):
    rows = clusters()
    fit = fit_to(rows.assign(id=rows.id.map("ward {}".format)), kind)
    js.save(fit, tmp_path / "fit.json")
    loaded = js.load(tmp_path / "fit.json")
    for ask in (
        lambda f: f,
        lambda f: f.cluster_effects(),
        lambda f: f.sf([3, 12], data=NEW),
        lambda f: f.conditional("ward 3").median(data=NEW),
    ):
        assert str(ask(loaded)) == str(ask(fit))


ROWS = clusters()
Y, ID = outcome(ROWS), ROWS.id.to_numpy()


@pytest.mark.parametrize(
    ("family", "y", "options", "message"),
    [
        (weibull, Y, {"frailty": np.where(ID == 3, np.nan, ID)}, "frailty.* missing"),
        (weibull, Y, {"random": {"scale": [None, *ID[1:]]}}, "random.* missing"),
        (weibull, Y, {"frailty": "ward", "data": ROWS}, "ward"),
        (weibull, Y, {"frailty": ID[1:]}, "frailty"),
        (weibull, Y, {"frailty": 0 * ID}, "(one|two) cluster"),
        (weibull, Y, {"random": {"rate": ID}}, "rate"),
        (weibull, Y, {"random": "id", "data": ROWS}, "one parameter"),
        (weibull, Y, {"random": {"shape": ID, "scale": ID}}, "one parameter"),
        (weibull, Y, {"frailty": ID, "random": {"scale": ID}}, "together with frailty="),
        (weibull, Y, {"frailty": ID, "firth": True}, "frailty="),
        (weibull, Y, {"frailty": ID, "method": "fisher"}, "frailty="),
        (weibull, Y, {"frailty": ID, "information": "expected"}, "frailty="),
        (weibull, Y, {"frailty": ID, "fixed": {"frailty_variance": -1}}, "frailty_variance"),
        (weibull, outcome(ROWS, weights=0.5 + ID), {"frailty": ID}, "fraction"),
        (exponential, js.Surv.interval(ROWS.time, ROWS.time + 1), {"frailty": ID}, "random="),
        (poisson, ID % 4, {"frailty": ID}, "for counts"),
        (gev, Y, {"random": {"mu": ID}}, "support"),
    ],
)
def test_bad_input_is_refused_by_name(family, y, options, message):
    with pytest.raises(ValueError, match=message):
        js.fit(family, y, **options)


@pytest.mark.parametrize(
    "ask", [js.gof, js.bias_corrected, lambda fit: fit.confint(method="rstar")]
)
def test_what_takes_rows_for_independent_refuses_clusters(ask):
    with pytest.raises(ValueError, match="frailty="):
        ask(fitted("frailty")[1])
