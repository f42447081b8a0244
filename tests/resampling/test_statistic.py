import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsurv as js
from jaxsurv.numerics import _programs

X = np.random.default_rng(0).exponential(size=30)


def standard_error(x):
    return jnp.std(x) / len(x) ** 0.5


def test_the_mean_has_its_known_error_and_scipys_intervals():
    boot = js.bootstrap_statistic(jnp.mean, X, 40_000, se=standard_error)
    se = X.std() / np.sqrt(30)
    assert boot.value == pytest.approx(X.mean(), rel=1e-14)
    assert boot.se == pytest.approx(se, rel=0.02)
    assert abs(boot.bias) < 4 * se / 200
    for method in ("percentile", "basic", "bca"):
        theirs = stats.bootstrap((X,), np.mean, n_resamples=40_000, method=method, rng=0)
        assert_allclose(boot.confint(0.95, method), theirs.confidence_interval, atol=0.1 * se)
    draws = np.random.default_rng(1).choice(X, (40_000, 30))
    pivots = (draws.mean(axis=1) - X.mean()) / draws.std(axis=1)
    expected = X.mean() - X.std() * np.quantile(pivots, [0.95, 0.05])
    assert_allclose(boot.confint(0.9, "studentized"), expected, atol=0.1 * se)


def test_a_replicate_depends_only_on_the_seed_and_its_number():
    many = js.bootstrap_statistic(jnp.mean, X, 600, seed=3).samples
    few = js.bootstrap_statistic(jnp.mean, X, 70, seed=3, memory=1e5, devices=jax.devices())
    assert_allclose(few.samples, many[:70], rtol=1e-14)
    assert not np.any(js.bootstrap_statistic(jnp.mean, X, 600, seed=4).samples == many)


@pytest.mark.parametrize("factor", [2.0, np.full(400, 2.0)])
def test_a_changed_variable_is_never_stale(factor):
    def scaled(x):
        return jnp.mean(jnp.outer(x, jnp.asarray(factor)))

    before = js.bootstrap_statistic(scaled, X, 200)
    expected = js.bootstrap_statistic(scaled, X, 200).confint(method="bca")
    factor *= -2  # which would turn the sign of BCa's acceleration
    assert_allclose(js.bootstrap_statistic(scaled, X, 200).samples, -2 * before.samples)
    assert_array_equal(before.confint(method="bca"), expected)


def test_named_columns_strata_and_named_results():
    frame = pd.DataFrame({"x": X, "treated": np.arange(30) % 3 == 0})
    frame["arm"] = np.where(frame.treated, "new", "old")

    def summary(rows):
        means = [jnp.mean(rows["x"], where=side) for side in (rows["treated"], ~rows["treated"])]
        return {"gap": means[0] - means[1], "means": means, "treated": rows["treated"].sum()}

    boot = js.bootstrap_statistic(summary, frame, 20_000, strata="arm")
    arms = X[frame.treated], X[~frame.treated]
    assert_array_equal(boot.samples["treated"], 10)
    assert_allclose(boot.se["means"], [arm.std() / np.sqrt(len(arm)) for arm in arms], rtol=0.03)
    assert list(boot.to_frame().index) == ["gap", "means[0]", "means[1]", "treated"]

    def gap(a, b, axis):
        return a.mean(axis) - b.mean(axis)

    theirs = stats.bootstrap(arms, gap, n_resamples=20_000, rng=0).confidence_interval
    intervals = boot.confint(method="bca")
    assert_allclose(intervals["gap"], theirs, atol=0.12 * boot.se["gap"])
    assert intervals["treated"] == (10, 10)
    with pytest.raises(js.DataError, match="no numeric column 'arm'"):
        js.bootstrap_statistic(lambda rows: rows["arm"], frame, 10)


@pytest.mark.thorough
def test_clusters_of_unequal_size_are_drawn_whole():
    cluster = np.array([2, 0, 1, 2, 1, 2])
    members = np.eye(6)
    boot = js.bootstrap_statistic(lambda rows: rows.sum(axis=0), members, 3000, cluster=cluster)
    drawn = boot.samples[:, [1, 2, 0]]
    assert_array_equal(boot.samples, drawn[:, cluster])
    assert_array_equal(drawn.sum(axis=1), 3)
    assert_allclose(np.cov(drawn.T), np.eye(3) - 1 / 3, atol=0.06)
    weighted = js.bootstrap_statistic(lambda _, w: w, members, 3000, cluster=cluster, weighted=True)
    assert_array_equal(weighted.samples, boot.samples)
    assert_array_equal(weighted.confint(0.5, "bca"), boot.confint(0.5, "bca"))


def test_equal_clusters_within_strata():
    cluster, strata = np.arange(30) % 10, np.arange(30) % 2
    boot = js.bootstrap_statistic(jnp.mean, X, 20_000, cluster=cluster, strata=strata)
    means = X.reshape(3, 5, 2).mean(axis=0)
    assert boot.se == pytest.approx(np.sqrt(means.var(axis=0).sum() / 20), rel=0.03)


def test_replicates_that_give_nan_are_counted():
    with pytest.warns(UserWarning, match="gave NaN"):
        boot = js.bootstrap_statistic(lambda x: jnp.mean(x, where=x == X.max()), X, 1000)
    assert boot.failed == np.isnan(boot.samples).sum() == pytest.approx(362, abs=50)
    assert boot.se == pytest.approx(0)
    with pytest.raises(ValueError, match="se="):
        boot.confint(method="studentized")


@pytest.mark.parametrize(
    ("statistic", "data", "options", "message"),
    [
        (X, jnp.mean, {}, "comes first"),
        (lambda x: x[x > 1].mean(), X, {}, "where="),
        (np.median, X, {}, r"jax\.numpy"),
        (jnp.mean, [1.0], {}, "two rows"),
        (jnp.mean, ["a", "b"], {}, "not a number"),
        (jnp.mean, np.append(X[1:], np.nan), {}, "missing values"),
        (jnp.mean, js.Surv(X), {}, r"js\.bootstrap"),
        (jnp.mean, {"a": [1, 2], "b": [1, 2, 3]}, {}, "unequal lengths"),
        (jnp.mean, X, {"cluster": np.zeros(30)}, "only one cluster"),
        (jnp.mean, X, {"cluster": "site"}, "no column 'site'"),
        (jnp.mean, X, {"cluster": np.arange(30) // 2, "strata": X > 1}, "second stratum"),
    ],
)
def test_refusals(statistic, data, options, message):
    with pytest.raises(ValueError, match=message):
        js.bootstrap_statistic(statistic, data, 10, **options)


def test_programs_that_call_lapack_never_run_at_once(monkeypatch):
    """On two cores they would wait for each other for ever."""
    taken = []

    class Lock(contextlib.nullcontext):
        def __enter__(self):
            taken.append(True)

    monkeypatch.setattr(_programs, "_LAPACK", Lock())
    x = np.random.default_rng(0).normal(size=(20, 2))
    js.bootstrap_statistic(lambda x: jnp.trace(x.T @ x), x, 3)
    assert not taken
    js.bootstrap_statistic(lambda x: jnp.linalg.eigvalsh(x.T @ x), x, 3)
    assert len(taken) == 2  # for the data, and for their replicates
