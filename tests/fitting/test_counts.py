"""Families of counts, through every part of the package."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from jax.scipy.special import gammaln
from numpy.testing import assert_allclose
from samples import assert_same_estimates, failed_fit, values
from scipy import optimize, special, stats

import jaxsurv as js
from jaxsurv.cli._main import main
from jaxsurv.families import discrete_weibull, geometric, negative_binomial, poisson, weibull
from jaxsurv.resampling import _replicates

X = np.random.default_rng(0).poisson(4, 300)
SEEN = X[X > 0]
CUT = js.Surv(np.minimum(SEEN, 6), SEEN <= 6, entry=0)  # no zeros, and "more than 6"


@js.family(rate=js.positive, nu=js.positive, support=js.integers(), normalize=True)
def conway_maxwell(x, rate, nu):
    return x * jnp.log(rate) - nu * gammaln(x + 1)


def maximum(loglik, start):
    found = optimize.minimize(lambda p: -loglik(*p), start, method="Nelder-Mead", tol=1e-10)
    return found.x, -found.fun


def cut_loglik(mean):
    counts = stats.poisson(mean)
    return np.sum(np.where(SEEN <= 6, counts.logpmf(SEEN), counts.logsf(6)) - counts.logsf(0))


def test_absences_from_school():
    rows = reference.frame("histories/quine.csv")
    fit = js.fit(negative_binomial, rows.Days, formula="Eth + Sex + Age", data=rows)
    assert fit.loglik == pytest.approx(-547.826349, abs=1e-6)
    assert fit.params["size"] == pytest.approx(1.250704, abs=1e-6)
    assert fit.ratios()["mean:Eth[T.N]"].value == pytest.approx(np.exp(-0.567042), abs=1e-6)


@pytest.mark.parametrize("method", ["newton", "fisher", "em"])
def test_zero_truncated_and_censored(method):
    fit, (mean, top) = js.fit(poisson, CUT, method=method), maximum(cut_loglik, [3.0])
    assert_same_estimates(fit, mean)
    assert fit.loglik == pytest.approx(top, abs=1e-8)


def test_what_each_kind_of_row_means():
    y = js.Surv.interval(
        [2, 2, -np.inf, 0, 1, 3], [2, np.inf, 2, 3, 2, 3], cutoff=[np.inf] * 5 + [4]
    )
    p = stats.poisson.pmf(np.arange(60), 1.5)
    expected = [p[2], p[3:].sum(), p[:3].sum(), p[1:4].sum(), p[2], p[3] / p[:5].sum()]
    assert_allclose(js.loglik(poisson, y, pointwise=True)(mean=1.5), np.log(expected), rtol=1e-12)


def test_expected_information_under_censoring():
    k, counts = np.arange(4), stats.poisson(2.0)
    exact = counts.pmf(k) @ (k / 2 - 1) ** 2 + counts.pmf(3) ** 2 / counts.sf(3)
    assert poisson.expected_information(mean=2.0, design=js.Design(end=3)) == pytest.approx(exact)


def test_a_constant_found_by_summing():
    x, k = np.random.default_rng(0).binomial(20, 0.3, 200), np.arange(200)

    def loglik(log_rate, nu):
        terms = k * log_rate - nu * special.gammaln(k + 1)
        return np.sum(terms[x] - special.logsumexp(terms))

    (log_rate, nu), _ = maximum(loglik, [2.0, 1.2])
    assert_same_estimates(js.fit(conway_maxwell, x), [np.exp(log_rate), nu])
    assert conway_maxwell.sf(40, rate=3.0, nu=1.0) == pytest.approx(
        stats.poisson.sf(40, 3), rel=1e-10
    )


def test_a_power_tail_is_summed_to_infinity():
    zeta = js.from_pdf(s=js.between(1, np.inf), support=js.integers(1), normalize=True)(
        lambda x, s: x**-s
    )
    s = np.array([1.1, 1.5, 2.5])
    assert_allclose(zeta.sf(1e5, s=s), special.zeta(s, 1e5 + 1) / special.zeta(s), rtol=1e-7)
    assert_allclose(
        zeta.mean(s=s), [np.inf, np.inf, special.zeta(1.5) / special.zeta(2.5)], rtol=1e-8
    )


def test_a_bounded_count_whose_formula_is_minus_infinity_between_counts():
    @js.family(p=js.unit, support=js.integers(0, 500))
    def binomial(x, p):
        return jnp.where(x % 1 == 0, jax.scipy.stats.binom.logpmf(x, 500, p), -jnp.inf)

    k = np.array([0, 300, 480, 499, 500])
    assert_allclose(binomial.sf(k, p=0.97), stats.binom.sf(k, 500, 0.97), rtol=1e-9)
    assert binomial.quantile([0, 0.5, 1], p=0.97).tolist() == [
        0,
        stats.binom.median(500, 0.97),
        500,
    ]


def test_counts_from_a_cdf():
    own = js.from_cdf(p=js.unit, support=js.integers())(lambda x, p: 1 - (1 - p) ** (x + 1))
    k = np.array([0, 1, 5000])
    assert_allclose(own.logpdf(k, p=0.3), np.log(0.3) + k * np.log(0.7), rtol=1e-12)


@pytest.mark.thorough
def test_a_sum_has_a_gradient_under_jit():
    slope = jax.jit(jax.grad(lambda mean: poisson.sf(3, mean=mean)))(2.0)
    assert slope == pytest.approx(stats.poisson.pmf(3, 2), rel=1e-4)


def test_a_truncated_regression_keeps_its_fixed_mesh_only_where_that_holds():
    arm = np.arange(len(SEEN)) % 2
    fit = js.fit(poisson, CUT, formula="0 + C(arm)", data={"arm": arm})
    own = js.Surv(CUT.lower[arm == 1], CUT.upper[arm == 1] < np.inf, entry=0)
    assert np.exp(values(fit.params)[1]) == pytest.approx(js.fit(poisson, own).params["mean"])
    assert fit._run.problem.likelihood.quadrature.fixed

    x = np.random.default_rng(0).poisson(800, 20)
    fit = js.fit(poisson, js.Surv(np.minimum(x, 810), x <= 810), formula="1", data={"x": x})
    counts = stats.poisson(np.exp(values(fit.params)))
    assert fit.converged
    assert fit.loglik == pytest.approx(
        np.where(x <= 810, counts.logpmf(x), counts.logsf(810)).sum()
    )


def test_extra_zeros_and_mixtures_by_em():
    x = np.append(X, [0] * 100)
    fit = js.fit(js.zero_inflated(poisson), x, method="em")
    mean = optimize.brentq(lambda m: m / -np.expm1(-m) - SEEN.mean(), 1, 9)
    assert_same_estimates(fit, [mean, 1 - x.mean() / mean])
    zero = fit.params["zero"]
    assert fit.membership()[-1, 1] == pytest.approx(zero / (zero + (1 - zero) * np.exp(-mean)))

    def loglik(a, b, w):
        return np.log(w * stats.poisson.pmf(x, a) + (1 - w) * stats.poisson.pmf(x, b)).sum()

    x = np.append(X, np.random.default_rng(1).poisson(15, 100))
    assert_same_estimates(
        js.fit(js.mixture(poisson, poisson), x, method="em"), maximum(loglik, [4, 15, 0.7])[0]
    )


def test_too_little_spread_for_a_negative_binomial():
    x = np.random.default_rng(0).binomial(20, 0.3, 300)
    for init in ({}, {"mean": x.mean(), "size": 1e14}):
        assert "suggests poisson" in failed_fit(negative_binomial, x, init=init).status


def test_a_fitted_quantile_is_a_count_with_an_interval_of_counts():
    fit = js.fit(poisson, 10 * X[:10])
    found, ends = fit.quantile(0.9, method="profile"), fit.confint(method="profile")["mean"]
    expected = stats.poisson.ppf(0.9, [fit.params["mean"], *ends])
    assert [found.value, found.lower, found.upper] == expected.tolist()
    assert fit.quantile(0.9).lower < found.value < fit.quantile(0.9).upper


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["case", "parametric"])
def test_replicates_are_their_own_fits_and_stay_in_the_compiled_loop(kind, monkeypatch):
    monkeypatch.setattr(_replicates, "_on_host", lambda *_: pytest.fail("one left the loop"))
    fit = js.fit(poisson, CUT)
    result = js.bootstrap(fit, 400, kind=kind)
    assert result.se["mean"] == pytest.approx(fit.se["mean"], rel=0.15)
    assert_same_estimates(js.fit(poisson, result.replicate(3)), [result.samples["mean"][3]])
    assert set(result.replicate(3).lower) == {1, 2, 3, 4, 5, 6}


@pytest.mark.parametrize("count", [4000, 20_000])
def test_draws_have_the_right_frequencies(count):
    drawn = poisson.sample(count, mean=2.0), js.simulate(poisson, {"mean": 2.0}, count).lower
    expected = count * np.append(stats.poisson.pmf(range(6), 2), stats.poisson.sf(5, 2))
    for x in drawn:
        assert not np.any(x % 1)
        assert stats.chisquare(np.bincount(np.minimum(x, 6).astype(int)), expected).pvalue > 1e-3


def test_goodness_of_fit():
    k, fit = np.arange(60), js.fit(poisson, X)
    cdf, seen = stats.poisson.cdf(k, X.mean()), np.mean(X[:, None] <= k, axis=0)
    u = (np.arange(10**6) + 0.5) / 10**6
    gap = np.interp(u, [0, *cdf], [0, *seen]) - u
    right = js.gof(fit, 199)
    expected = np.abs(seen - cdf).max(), 300 * np.mean(gap**2), 300 * np.mean(gap**2 / u / (1 - u))
    assert_allclose(values(right.statistic), expected, rtol=1e-4)
    assert values(right.p_value).min() > 0.02
    assert values(js.gof(js.fit(geometric, X), 199).p_value).max() == 1 / 200


def test_a_regression_simulates_each_row_from_its_own_distribution():
    arm = np.arange(100) % 2
    fit = js.fit(
        poisson, np.random.default_rng(0).poisson(1 + 50 * arm), formula="arm", data={"arm": arm}
    )
    test = js.gof(fit, 99)
    assert not test.failed
    assert values(test.p_value).min() > 0.02


def test_residuals_are_spread_over_each_step():
    fit = js.fit(poisson, X)
    levels, counts = stats.norm.cdf(js.residuals(fit)), stats.poisson(X.mean())
    assert np.all((counts.cdf(X - 1) < levels) & (levels < counts.cdf(X)))
    assert stats.kstest(levels, "uniform").pvalue > 0.01
    risks = js.residuals(fit, "cox-snell")
    assert_allclose([risks.lower, risks.upper], -counts.logsf([X - 1, X]), atol=1e-12)


@pytest.mark.parametrize(
    "family", [js.zero_inflated(poisson), discrete_weibull, conway_maxwell], ids=str
)
def test_saving(family, tmp_path):
    fit = js.fit(family, np.append(X, [0] * 30))
    js.save(fit, tmp_path / "fit.json")
    loaded = js.load(tmp_path / "fit.json", family if family is conway_maxwell else None)
    assert (str(loaded), str(loaded.median())) == (str(fit), str(fit.median()))


def test_the_command(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(js, "enable_cache", lambda: None)
    np.savetxt(tmp_path / "visits.csv", X, "%d", header="visits", comments="")
    arguments = ["fit", str(tmp_path / "visits.csv"), "--time", "visits", "--family"]
    assert main([*arguments, "poisson", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["params"]["mean"] == pytest.approx(X.mean())
    assert main([*arguments, "poisson,exponential"]) == 2
    assert "cannot be compared" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: js.fit(poisson, [1, 2.5, 3]), r"not a whole number in row 1 \(2.5\)"),
        (lambda: js.fit(poisson, js.Surv.interval([1, 2], [1, 3.5])), "whole number in row 1"),
        (lambda: js.fit(poisson, [1, -1]), r"outside the support of poisson, integers\(0, inf\)"),
        (lambda: js.fit(poisson, js.Surv([0, 2], entry=0)), "not above its entry in row 0"),
        (lambda: js.fit(poisson, js.Surv([2, 2], [1, 0], cutoff=2.5)), "No count .* in row 1"),
        (lambda: js.compare([poisson, weibull], SEEN), "cannot be compared"),
        (lambda: js.lr_test(js.fit(poisson, SEEN), js.fit(weibull, SEEN)), "cannot be compared"),
        (lambda: js.mixture(poisson, weibull), "both a family of counts and a continuous"),
        (lambda: js.zero_inflated(js.families.normal), "needs a family of counts"),
        (lambda: js.proportional_hazards(poisson), "for continuous families"),
        (lambda: js.hazard_family(a=js.unit, support=js.integers()), "for continuous families"),
        (lambda: js.family(n=js.integers()), "n cannot be a whole number"),
        (lambda: js.integers(0.5), "needs a whole number for lower"),
        (lambda: js.integers(3, 3), "fewer than two"),
        (
            lambda: js.from_pdf(q=js.unit, support=js.integers())(lambda x, q: q**x).sf(1, q=0.5),
            "sums to 2",
        ),
    ],
)
def test_refusals(attempt, words):
    with pytest.raises(ValueError, match=words):
        attempt()
