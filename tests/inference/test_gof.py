import itertools

import numpy as np
import pytest
import reference
from scipy import integrate, stats

import jaxsurv as js
from jaxsurv.families import exponential, gamma, lognormal, normal, weibull


def by_quadrature(u, event):
    """The distances of a Kaplan-Meier curve from the diagonal, from their definitions."""
    curve = stats.ecdf(stats.CensoredData.right_censored(u, ~event)).cdf
    end = 1.0 if curve.probabilities[-1] == 1 else u.max()
    edges = np.unique([0, *u, end])
    ks = cvm = ad = 0
    for a, b in itertools.pairwise(edges):
        c = curve.evaluate(a)
        ks = max(ks, abs(c - a), abs(c - b), abs(curve.evaluate(b) - b))
        cvm += integrate.quad(lambda v, c=c: (c - v) ** 2, a, b)[0]
        ad += integrate.quad(lambda v, c=c: (c - v) ** 2 / (v * (1 - v)), a, b)[0]
    return pytest.approx({"ks": ks, "cvm": len(u) * cvm, "ad": len(u) * ad}, rel=2e-5)


def lifetimes():
    return reference.guinea_pigs().query("censored == 0").lifetime.to_numpy(float)


def test_compare_gives_the_table_of_the_guinea_pigs():
    """The gamma's "cvm" and "ad" are SciPy's at the exact maximum; a loose one shifts them."""
    table = js.compare([normal, exponential, gamma, lognormal], lifetimes())
    assert list(table.index) == ["gamma", "lognormal", "exponential", "normal"]
    wanted = {
        "ks": ([0.097773, 0.063978, 0.195109, 0.180177], 1e-6),
        "cvm": ([0.35736, 0.14117, 0.90434, 1.28357], 1e-5),
        "ad": ([2.1165, 1.1485, 5.7269, 7.3342], 1e-4),
        "aic": ([1772.009, 1774.691, 1798.393, 1831.232], 1e-3),
        "bic": ([1777.849, 1780.531, 1801.313, 1837.072], 1e-3),
        "aicc": ([1772.099, 1774.781, 1798.423, 1831.322], 1e-3),
        "weight": ([0.7927, 0.2073, 0, 0], 1e-4),
    }
    for column, (values, tolerance) in wanted.items():
        np.testing.assert_allclose(table[column], values, atol=tolerance, rtol=0)


@pytest.mark.thorough
def test_the_gamma_is_rejected_for_the_guinea_pigs():
    fit = js.fit(gamma, lifetimes())
    result = js.gof(fit, 9999)
    assert result.p_value["ks"] == pytest.approx(0.0038, abs=0.002)
    assert result.failed == 0
    replicates = js.bootstrap(fit, 9999, kind="parametric")
    least = [replicates.replicate(b).lower.min() for b in range(3000)]
    # The last two lie at or beyond the edge of what is interpolated.
    for b in (0, 9998, np.argmin(least), replicates.samples["shape"].argmax()):
        x = replicates.replicate(b).lower
        u = stats.gamma(*stats.gamma.fit(x, floc=0)).cdf(x)
        assert {k: v[b] for k, v in result.samples.items()} == by_quadrature(u, u > 0)


def test_for_the_normal_it_is_lilliefors_test():
    """The 5% points are Stephens's (1974), which estimate the variance with n - 1."""
    x = np.random.default_rng(0).normal(5, 2, 137)
    result, n = js.gof(js.fit(normal, x), 4999), 137
    assert result.statistic["ks"] == pytest.approx(
        stats.kstest(x, stats.norm(x.mean(), x.std()).cdf).statistic
    )
    points = {"ks": 0.895 / (n**0.5 - 0.01 + 0.85 / n**0.5), "cvm": 0.126, "ad": 0.752}
    for name, point in points.items():
        assert np.quantile(result.samples[name], 0.95) == pytest.approx(point, rel=0.04)


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["censored", "late entry", "regression"])
def test_data_and_replicates_are_measured_against_their_own_fits(sample, kind):
    entry = 0.3 * sample.time * (np.arange(60) % 2) if kind == "late entry" else None
    options = {"formula": "age + arm", "data": sample.data} if kind == "regression" else {}

    def wanted(y):
        p = js.fit(weibull, y, **options).params
        linear = sum(p.get(f"scale:{name}", 0) * x for name, x in sample.data.items())
        scale = np.exp(p["scale:Intercept"] + linear) if options else p["scale"]
        risks = (np.maximum([y.entry, y.lower], 0) / scale) ** p["shape"]
        return by_quadrature(-np.expm1(risks[0] - risks[1]), y.lower == y.upper)

    y = js.Surv(sample.time, sample.event, entry=entry)
    fit = js.fit(weibull, y, **options)
    result, replicates = js.gof(fit, 99, seed=4), js.bootstrap(fit, 3, kind="parametric", seed=4)
    assert result.statistic == wanted(y)
    for b in range(3):
        assert {k: v[b] for k, v in result.samples.items()} == wanted(replicates.replicate(b))
    assert (
        result.p_value["ad"] == (1 + np.sum(result.samples["ad"] >= result.statistic["ad"])) / 100
    )
    np.testing.assert_allclose(js.gof(fit, 5, seed=4).samples["ks"], result.samples["ks"][:5])


def test_with_every_parameter_fixed_it_is_the_plain_test():
    x = np.random.default_rng(0).exponential(1.2, 60)
    result = js.gof(js.fit(exponential, x, fixed={"rate": 1.0}), 4999)
    assert result.p_value["ks"] == pytest.approx(stats.kstest(x, "expon").pvalue, abs=0.02)
    assert result.p_value["cvm"] == pytest.approx(stats.cramervonmises(x, "expon").pvalue, abs=0.02)


def test_where_no_distance_applies_it_says_so(sample, clustered, pairs):
    for fit, message in [
        (js.fit(exponential, js.datasets.grouped_payments()), "interval-censored or grouped"),
        (js.fit(weibull, js.Surv(sample.time, sample.event, weights=0.5)), "whole numbers"),
        (clustered, "clusters"),
        (pairs.fit, "a model does not have"),
    ]:
        with pytest.raises(ValueError, match=message):
            js.gof(fit)


def test_a_family_that_fails_keeps_its_row(sample, fit):
    table = js.compare([js.families.beta, exponential, weibull], sample.y, criterion="bic")
    assert table.index[-1] == "beta"
    assert "outside the support" in table.status["beta"]
    assert list(table.converged) == [True, True, False]
    assert table.weight.sum() == pytest.approx(1)
    assert table.delta.iloc[1] == pytest.approx(table.bic.iloc[1] - table.bic.iloc[0])
    with pytest.warns(js.ConvergenceWarning):
        stopped = js.fit(weibull, sample.y, init={"shape": 9, "scale": 99}, max_steps=1)
    table = js.compare({"stopped": stopped, "whole": fit})
    assert list(table.status) == ["converged", stopped.status]
    assert table.loc["stopped", ["aic", "weight"]].isna().all()


def test_compare_takes_formulas_fits_and_grouped_data(sample, fit, regression):
    table = js.compare([weibull], sample.y, formula="age + arm", data=sample.data)
    assert (table.df["weibull"], table.aic["weibull"]) == (4, regression.aic)
    assert js.compare([fit, regression]).loglik.to_dict() == {
        "weibull [0]": fit.loglik,
        "weibull [1]": regression.loglik,
    }
    grouped = js.compare([exponential], js.datasets.grouped_payments())
    assert grouped.loglik["exponential"] == pytest.approx(-406.026734)
    assert grouped.ks.isna().all()
    for arguments, message in [
        (([fit, js.fit(weibull, js.Surv(sample.time[1:], sample.event[1:]))],), "different data"),
        (([weibull, exponential], [1.0, np.nan]), "NaN"),
        (([weibull],), "Give the data"),
        (([fit], sample.y), "finished fits"),
        ((["weibull"], sample.y), "Expected a family"),
        ((weibull, sample.y), "list"),
    ]:
        with pytest.raises(ValueError, match=message):
            js.compare(*arguments)


@pytest.mark.parametrize("n", [49, 137])
def test_padding_adds_nothing_to_a_replicates_distances(n):
    fit = js.fit(js.families.exponential, np.random.default_rng(0).exponential(size=n))
    x = js.bootstrap(fit, 1, kind="parametric").replicate(0).lower
    expected = stats.goodness_of_fit(stats.expon, x, known_params={"loc": 0}, n_mc_samples=1)
    samples = js.gof(fit, 300).samples["ad"]
    assert np.isfinite(samples).all()
    assert samples[0] == pytest.approx(expected.statistic, rel=1e-6)
