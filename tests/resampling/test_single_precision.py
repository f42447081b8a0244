"""Statistics in float32, against float64 and SciPy."""

import contextlib
import functools
from contextlib import nullcontext

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import jaxsurv as js
from jaxsurv.numerics._programs import run
from jaxsurv.resampling.statistics._draws import integers_below, random_order

X = np.random.default_rng(0).gamma(2, size=41)


def test_32_bits_draw_what_64_bits_do_even_from_two_billion_rows():
    key, bounds = jax.random.key(3), np.repeat([1, 2, 41, 2**16 + 1, 10**7, 2**31 - 1], 2000)
    assert_array_equal(*(run(integers_below, dtype=d)(key, bounds) for d in ("float32", "float64")))
    shuffle = functools.partial(random_order, count=300_000)  # some tie in their first 32 bits
    assert_array_equal(*(run(shuffle, dtype=d)(key) for d in ("float32", "float64")))


@pytest.mark.parametrize("x", [1e9 + X, 1e60 * X, np.append(X[1:], -1e10)])
def test_describe_loses_nothing_to_the_origin_or_the_unit(x):
    single, double = js.describe(x, 50, dtype=np.float32), js.describe(x, 50)
    assert single.skewness == pytest.approx(scipy.stats.skew(x, bias=False), rel=1e-6)
    for name, samples in single.samples.items():
        assert samples.dtype == np.float64
        assert_allclose(samples, double.samples[name], rtol=1e-5, atol=1e-5)


def falling_back(expected):
    return pytest.warns(RuntimeWarning, match="too few digits") if expected else nullcontext()


def one_pass_variance(x):
    return jnp.mean(x**2) - jnp.mean(x) ** 2


@pytest.mark.parametrize(
    ("statistic", "x", "lost"),
    [
        (jnp.mean, 1e9 + X, True),
        (jnp.median, X, False),
        pytest.param(jnp.mean, 1e3 + X, False, marks=pytest.mark.thorough),
        pytest.param(one_pass_variance, 1e4 + X, True, marks=pytest.mark.thorough),
        pytest.param(jnp.mean, 1e60 * X, True, marks=pytest.mark.thorough),
        pytest.param(jnp.mean, (1e10 * X).astype(int), True, marks=pytest.mark.thorough),
    ],
)
def test_a_bootstrap_is_as_in_float64_whatever_the_statistic_loses(statistic, x, lost):
    with falling_back(lost):
        single, double = (
            js.bootstrap_statistic(statistic, x, 200, dtype=d) for d in ("float32", "float64")
        )
    assert single.value == double.value
    assert_allclose(single.samples, double.samples, rtol=0, atol=0.01 * double.se)
    assert_array_equal(single.samples == single.value, double.samples == double.value)
    with falling_back(lost):
        limits = [each.confint(method="bca") for each in (single, double)]
    assert_allclose(*limits, rtol=0, atol=0.01 * double.se)


@pytest.mark.thorough
def test_a_bootstrap_of_columns_with_strata_clusters_and_failures():
    def ratio(rows):
        return {"log": jnp.log(jnp.mean(rows["x"] * grid, where=rows["keep"]) - 1.6), "n": 3}

    grid, rows = np.array(1.0), {"x": X[:40], "keep": np.arange(40) % 7 > 0}
    design = {"strata": np.arange(40) // 20, "cluster": np.arange(40) // 2}
    with pytest.warns(UserWarning, match="gave NaN"):
        single, double = [
            js.bootstrap_statistic(ratio, rows, 200, **design, dtype=d)
            for d in ("float32", "float64")
        ]
    assert single.failed == double.failed > 0
    assert_allclose(single.samples["log"], double.samples["log"], atol=1e-3)


@pytest.mark.parametrize("gap", [0.0, 0.1, 1e4, 1e8])
def test_an_exact_test_counts_the_same_ties(gap):
    groups = np.repeat([0, 1], 5)
    x = 1e6 + np.array([1, 2, 2, 4, 7, 2, 3, 4, 7, 9]) / 8 + gap * groups
    expected = scipy.stats.permutation_test(
        ((x - 1e6)[:5], (x - 1e6)[5:]), lambda a, b: abs(a.mean() - b.mean()), alternative="greater"
    )
    on_host = pytest.warns(RuntimeWarning, match="too few digits")
    with on_host if gap == 1e8 else contextlib.nullcontext():
        test = js.permutation_test(x, groups, dtype="float32")
    assert test.p_value == pytest.approx(expected.pvalue)


@pytest.mark.thorough
@pytest.mark.parametrize("origin", [0, 1e9])
@pytest.mark.parametrize(
    "statistic", ["f", lambda x, g: x[g == 0].mean(), lambda x, g: jnp.sum(x[g == 0] > x.mean())]
)
def test_random_permutations_give_the_same_p_value(statistic, origin):
    x, options = origin + X.round(1), {"statistic": statistic, "alternative": "two-sided"}
    with falling_back(origin and statistic != "f"):
        single, double = (
            js.permutation_test(x, np.arange(41) % 2, **options, dtype=d)
            for d in ("float32", "float64")
        )
    assert (single.statistic, single.p_value) == (double.statistic, double.p_value)
    assert_allclose(single.samples, double.samples, rtol=1e-4, atol=1e-5)


def test_another_precision_is_refused():
    with pytest.raises(ValueError, match="dtype must be one of"):
        js.describe(X, 0, dtype="float16")
    with pytest.raises(ValueError, match="dtype must be one of"):
        js.bootstrap_statistic(jnp.mean, X, 9, dtype=int)
    with pytest.raises(ValueError, match="dtype must be one of"):
        js.permutation_test(X, X > 2, dtype="single")
