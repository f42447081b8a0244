"""The bootstrap of a fit."""

import numpy as np
import pytest
from samples import assert_same_estimates, own_gamma, values, weibull_by_hand, weibull_rows
from scipy import stats

import jaxsurv as js
from jaxsurv.families import exponential, weibull
from jaxsurv.resampling._replicates import Refitter

TIME, EVENT = weibull_rows(300)
Y = js.Surv(TIME, EVENT)


@pytest.fixture(scope="module")
def fit():
    return js.fit(weibull, Y)


@pytest.mark.parametrize("kind", ["case", "bayesian", "parametric"])
def test_every_replicate_is_the_maximum_of_its_own_data(fit, kind):
    result = js.bootstrap(fit, 600, kind=kind)
    samples, se = values(result.samples), values(fit.se)
    extreme = np.argsort(np.abs(samples.T - values(fit.params)) @ (1 / se))[-10:]
    for b in [*range(20), *extreme]:
        y = result.replicate(b)
        assert y.weights.sum() == pytest.approx(300)
        expected = weibull_by_hand(y.lower, y.lower == y.upper, y.weights)
        assert np.all(np.abs(samples[:, b] - expected) < 1e-5 * se)
    np.testing.assert_allclose(values(result.se), se, rtol=0.15)
    np.testing.assert_allclose(result.cov, np.cov(samples))
    np.testing.assert_allclose(
        values(result.corrected), 2 * values(fit.params) - samples.mean(axis=1)
    )


@pytest.mark.thorough
def test_a_density_alone_under_censoring_and_late_entry():
    y = js.Surv(TIME, EVENT, entry=np.floor(TIME / 4))
    result = js.bootstrap(js.fit(own_gamma, y), 40)
    for b in range(0, 40, 8):
        assert_same_estimates(js.fit(own_gamma, result.replicate(b)), values(result.samples)[:, b])


@pytest.mark.parametrize("kind", ["case", "parametric"])
def test_a_replicate_depends_only_on_the_seed_and_its_number(fit, kind):
    long = values(js.bootstrap(fit, 300, kind=kind, seed=5).samples)
    small = js.bootstrap(fit, 37, kind=kind, seed=5, memory=2e5)
    assert small._refitter.sizes.batch < 4
    np.testing.assert_allclose(values(small.samples), long[:, :37], rtol=1e-11)
    assert not np.isclose(
        values(js.bootstrap(fit, 37, kind=kind, seed=6).samples), long[:, :37], rtol=1e-9
    ).any()


@pytest.mark.thorough
@pytest.mark.parametrize(
    "weights",
    [
        [1] * 6,
        [1, 2, 3, 1, 4, 1],
        [900, 200, 300, 100, 400, 100],
        [0.5, 1.5, 2.25, 0.75, 4, 3],
        [9e4, 2e4, 3e4, 1e4, 4e4, 1e4],
    ],
)
@pytest.mark.parametrize("kind", ["case", "bayesian"])
def test_the_mean_has_its_exact_bootstrap_variance(kind, weights):
    x, n = np.array([1.0, 2, 4, 8, 16, 32]), sum(weights)
    result = js.bootstrap(js.fit(exponential, js.Surv(x, weights=weights)), 20_000, kind=kind)
    means, variance = 1 / result.samples["rate"], np.cov(x, aweights=weights, ddof=0)
    assert means.var() == pytest.approx(variance / (n + (kind == "bayesian")), rel=0.04)
    assert means.mean() == pytest.approx(x @ weights / n, abs=4 * means.std() / 20_000**0.5)


def test_intervals_by_their_definitions():
    x = np.random.default_rng(0).exponential(3, 40)
    result = js.bootstrap(js.fit(exponential, x), 2000)
    means, mean, tails = 1 / result.samples["rate"], x.mean(), np.array([0.05, 0.95])
    shift, influence = stats.norm.ppf(np.mean(means < mean)), x - mean
    z = shift + stats.norm.ppf(tails)
    speed = np.sum(influence**3) / (6 * np.sum(influence**2) ** 1.5)
    expected = {
        "percentile": np.quantile(means, tails),
        "basic": 2 * mean - np.quantile(means, 1 - tails),
        "bca": np.quantile(means, stats.norm.cdf(shift + z / (1 - speed * z))),
        "studentized": mean - mean * np.quantile((means - mean) / means, 1 - tails),
    }
    for method, ends in expected.items():
        found = result.derive(lambda p: 1 / p["rate"], level=0.9, method=method)
        np.testing.assert_allclose([found.lower, found.upper], ends, rtol=1e-5)
    np.testing.assert_allclose(
        result.confint(0.9, "bca")["rate"], 1 / expected["bca"][::-1], rtol=1e-5
    )
    np.testing.assert_allclose(result.mean().samples, means, rtol=1e-8)


def test_the_parametric_bootstrap_repeats_censoring_and_truncation():
    time = 2 + np.random.default_rng(0).exponential(5, 200)
    fit = js.fit(exponential, js.Surv(np.minimum(time, 8), time < 8, entry=2))
    result = js.bootstrap(fit, 30, kind="parametric")
    drawn = [result.replicate(b) for b in range(30)]
    lower, upper = (np.concatenate([getattr(y, end) for y in drawn]) for end in ("lower", "upper"))
    assert lower.min() > 2
    assert set(lower[upper == np.inf]) == {8}
    assert np.mean(lower == 8) == pytest.approx(np.exp(-6 * fit.params["rate"]), abs=0.02)
    rate = np.sum(upper[:200] < np.inf) / np.sum(lower[:200] - 2)
    assert result.samples["rate"][0] == pytest.approx(rate)


def test_failed_replicates_are_counted_flagged_and_warned_of():
    fit = js.fit(exponential, js.Surv(np.arange(1, 7), [1, 0, 0, 0, 0, 0]))
    with pytest.warns(js.ConvergenceWarning, match="of 50 bootstrap replicates did not converge"):
        result = js.bootstrap(fit, 50)
    has_event = [result.replicate(b).lower[0] == 1 for b in range(50)]
    assert result.converged.tolist() == has_event
    assert result.failed == 50 - sum(has_event) > 0
    np.testing.assert_array_equal(np.isnan(result.samples["rate"]), ~result.converged)


def test_an_interrupted_run_is_kept_and_extended_to_the_same_result(fit, monkeypatch):
    whole, chunks = js.bootstrap(fit, 4000), Refitter.chunks

    def stopped(self, numbers):
        yield from chunks(self, numbers[:1500])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Refitter, "chunks", stopped)
        with pytest.raises(js.Interrupted) as caught:
            js.bootstrap(fit, 4000)
    kept = caught.value.result
    assert len(kept.converged) == 1500
    np.testing.assert_array_equal(
        values(kept.extend(4000 - len(kept.converged)).samples), values(whole.samples)
    )


def test_float32_draws_the_same_replicates(fit):
    single = js.bootstrap(js.fit(weibull, Y, dtype="float32"), 100)
    difference = values(single.samples) - values(js.bootstrap(fit, 100).samples)
    assert np.all(np.abs(difference.T) < 0.01 * values(fit.se))


def test_requests_that_cannot_be_met(fit):
    with pytest.raises(MemoryError, match=r"10000000000 replicates need .* MB"):
        js.bootstrap(fit, 10**10)
    with pytest.raises(MemoryError, match=r"needs about .* MB"):
        js.bootstrap(fit, 10, memory=1000)
    with pytest.raises(ValueError, match="replicates must be a whole number"):
        js.bootstrap(fit, 0)
    with pytest.raises(ValueError, match="'case', 'bayesian', 'parametric'"):
        js.bootstrap(fit, 10, kind="wild")


def test_the_progress_bar_shows_only_when_watched_or_asked_for(fit, capsys):
    js.bootstrap(fit, 10)
    assert not capsys.readouterr().err
    js.bootstrap(fit, 10, progress=True)
    assert "refits" in capsys.readouterr().err


def test_groups_of_unequal_size_each_get_their_own_fit_and_status():
    sizes = np.random.default_rng(0).integers(15, 60, 40)
    rows = [
        weibull_rows(n, seed, 0.5 + seed / 10, 10.0 ** (seed % 7 - 3))
        for seed, n in enumerate(sizes)
    ]
    rows[3] = rows[3][0], np.zeros(sizes[3], dtype=bool)
    order, labels = (
        np.random.default_rng(1).permutation(sizes.sum()),
        np.repeat(np.arange(40) * 2, sizes),
    )
    y = js.Surv(*(np.concatenate(column)[order] for column in zip(*rows, strict=True)))
    with pytest.warns(js.ConvergenceWarning, match="1 of 40 groups.*The first is 6"):
        fits = js.fit_groups(weibull, y, labels[order])
    assert "all rows are censored" in fits.status[3]
    np.testing.assert_array_equal(fits.n, sizes)
    for g in np.flatnonzero(fits.converged):
        np.testing.assert_allclose(values(fits.params)[:, g], weibull_by_hand(*rows[g]), rtol=1e-7)
    np.testing.assert_allclose(
        values(fits.se)[:, 9], values(js.fit(weibull, js.Surv(*rows[9])).se), rtol=1e-4
    )


def test_groups_with_late_entry_and_weights():
    entry, weights, labels = (
        TIME / 3,
        1 + np.arange(300) % 3,
        np.array(["b", "a"])[np.arange(300) % 2],
    )
    fits = js.fit_groups(exponential, js.Surv(TIME, EVENT, entry=entry, weights=weights), labels)
    held = [weights * (labels == label) for label in fits.groups]
    np.testing.assert_allclose(
        fits.params["rate"], [w @ EVENT / (w @ (TIME - entry)) for w in held]
    )
