"""A model's log-likelihood of one row gives its regression and its mixed model."""

import functools
import pickle

import clustered
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import reference
from jax.scipy.stats import binom, norm
from samples import assert_same_estimates, values
from scipy import special, stats

import jaxsurv as js


@js.model(p=js.unit)
def binomial(row, p):
    return binom.logpmf(row["incidence"], row["size"], p)


@js.model(mu=js.real, sigma=js.positive)
def gaussian(row, mu, sigma):
    return norm.logpdf(row["y"], mu, sigma)


@js.latent(share=js.unit, mu=js.real, hidden=range(2))
def shifted(row, high, share, mu):
    return jnp.log(jnp.where(high, share, 1 - share)) + norm.logpdf(row["y"], mu + 4 * high)


@functools.cache
def cbpp():
    rows = reference.frame("data/cbpp.csv")
    return rows, js.fit(binomial, rows, formula={"p": "C(period)"}, random={"p": "herd"})


def simulated(count=90):
    generator = np.random.default_rng(0)
    rows = pd.DataFrame({"x": generator.normal(size=count), "id": np.arange(count) % 15})
    high = generator.random(count) < special.expit(rows.x)
    noise = generator.normal(size=count) + generator.normal(size=15)[rows.id]
    return rows.assign(y=1 + 4 * high + noise, arm=np.where(rows.id < 7, "old", "new"))


ROWS = simulated()


def test_the_herds_of_cbpp_match_lme4(tmp_path):
    _, fit = cbpp()
    assert fit.converged
    assert fit.loglik == pytest.approx(-91.983369, abs=1e-6)
    assert [fit.params["p:sd"], fit.params["p:Intercept"]] == pytest.approx(
        [0.64752, -1.39923], abs=1e-5
    )
    assert fit.se["p:Intercept"] == pytest.approx(0.2335, abs=1e-4)
    assert "odds ratio" in str(fit)
    js.save(fit, tmp_path / "fit.json")
    for other in (js.load(tmp_path / "fit.json", binomial), pickle.loads(pickle.dumps(fit))):
        assert str(other) == str(fit)
        assert str(other.cluster_effects()) == str(fit.cluster_effects())


def test_a_linear_model_is_least_squares_with_robust_errors():
    rows = ROWS.assign(x=ROWS.x.where(ROWS.index != 5), y=ROWS.y.where(~ROWS.index.isin([5, 8])))
    fit = js.fit(gaussian, rows, formula="x + arm + offset(id)", cluster="id", missing="drop")
    used = rows.dropna()
    design = np.column_stack([np.ones(88), used.x, used.arm == "old"])
    solution = np.linalg.lstsq(design, used.y - used.id)[0]
    scores = clustered.by_cluster(
        used, design * (used.y - used.id - design @ solution).values[:, None]
    )
    influence = scores @ np.linalg.inv(design.T @ design)
    names = ["mu:Intercept", "mu:x", "mu:arm[T.old]"]
    assert [fit.params[k] for k in names] == pytest.approx(solution)
    assert [fit.se[k] for k in names] == pytest.approx(np.linalg.norm(influence, axis=0))
    assert "2 rows with missing values dropped" in str(fit)


def test_an_intercept_beside_an_array_gives_the_linear_mixed_model():
    @js.model(mu=js.real, slopes=js.array(js.real, 2), sigma=js.positive)
    def linear(row, mu, slopes, sigma):
        return norm.logpdf(row["y"], mu + row["powers"] @ slopes, sigma)

    powers = np.column_stack([ROWS.x, ROWS.x**2])
    rows = {"y": ROWS.y + ROWS.id / 3, "powers": powers, "id": ROWS.id}
    fit, same = js.fit(linear, rows, random={"mu": "id"}), np.equal.outer(*[ROWS.id.values] * 2)

    def loglik(p):
        cov = p[3] ** 2 * np.eye(90) + p[4] ** 2 * same
        return stats.multivariate_normal(p[0] + powers @ p[1:3], cov).logpdf(rows["y"])

    point = np.hstack(list(fit.params.values()))
    assert fit.loglik == pytest.approx(loglik(point), abs=1e-8)
    assert clustered.gradient(loglik, point) == pytest.approx(0, abs=1e-5)
    for argument in ("formula", "random"):
        with pytest.raises(js.FamilyError, match="slopes is an array"):
            js.fit(linear, rows, **{argument: {"slopes": "id"}})


def mixture_logs(intercept, slope, mu):
    share, y = special.expit(intercept + slope * ROWS[["x"]].values), ROWS[["y"]].values
    return np.log(share * stats.norm.pdf(y, mu + 4) + (1 - share) * stats.norm.pdf(y, mu))


@pytest.mark.parametrize("method", ["newton", pytest.param("em", marks=pytest.mark.thorough)])
def test_a_latent_model_takes_a_formula(method):
    fit = js.fit(shifted, ROWS, formula={"share": "x"}, method=method)
    clustered.assert_is_maximum(fit, mixture_logs)
    intercept, slope, mu = values(fit.params)
    high = special.expit(intercept + slope * ROWS.x) * stats.norm.pdf(ROWS.y, mu + 4)
    expected = high / np.exp(mixture_logs(intercept, slope, mu))[:, 0]
    np.testing.assert_allclose(fit.membership()[:, 1], expected, atol=1e-9)


@pytest.mark.thorough
def test_a_latent_model_takes_an_intercept():
    def loglik(intercept, slope, mu, sd):
        logs = clustered.by_cluster(ROWS, mixture_logs(intercept, slope, mu + sd * clustered.GRID))
        return special.logsumexp(logs + clustered.LOG_WEIGHTS, axis=1)

    fit = js.fit(shifted, ROWS, formula={"share": "x"}, random={"mu": "id"})
    clustered.assert_is_maximum(fit, loglik)


@pytest.mark.thorough
def test_a_models_regression_and_mixed_model_can_be_resampled_and_tested():
    rows, mixed = cbpp()
    plain = js.fit(binomial, rows, formula="C(period)")
    boot = js.bootstrap(plain, 20)
    alone = js.fit(binomial, boot.replicate(2), formula="C(period)")
    assert_same_estimates(alone, values(boot.samples)[:, 2], within=1e-3)
    boot = js.bootstrap(mixed, 4)
    drawn, _, herds = boot.replicate(2)
    alone = js.fit(binomial, drawn, formula="C(period)", random={"p": herds})
    assert_same_estimates(alone, values(boot.samples)[:, 2], within=1e-3)
    statistic = 2 * (mixed.loglik - plain.loglik)
    assert js.lr_test(plain, mixed).p_value == pytest.approx(stats.chi2.sf(statistic, 1) / 2)
