"""The one program that draws, refits and checks, against the same work on the host."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from repeated import EVENT, JOBS, TIME, Y, sample
from samples import own_gamma, values
from scipy import stats

import jaxsurv as js
from jaxsurv.families import laplace, weibull
from jaxsurv.inference.diagnostics._distances import fitted_distances
from jaxsurv.numerics._programs import run
from jaxsurv.numerics._random import Streams, seed_words
from jaxsurv.numerics._sorting import ordered, ordered_with_flags
from jaxsurv.resampling import _replicates
from jaxsurv.resampling._recipes import Recipes
from jaxsurv.resampling.draws._simulation import simulator

AWKWARD = np.array([2, -np.inf, 0.1, -3, 2, np.inf, -3, -1e-300, 0.1, -np.inf, 1e300, -0.7])


@pytest.mark.thorough
@pytest.mark.parametrize("job", JOBS)
def test_the_program_needs_no_host_and_the_host_would_find_the_same(job, monkeypatch):
    replicates = JOBS[job]("float64")
    with monkeypatch.context() as patch:
        patch.setattr(_replicates, "_on_host", lambda *_: pytest.fail("one left the program"))
        compiled = replicates(12)
    monkeypatch.setattr(Recipes, "unsettled", lambda _, r, __: (r.status >= 0, r.status < 0))
    spread = compiled.std(axis=-1, keepdims=True)
    assert_allclose((compiled - replicates(12)) / spread, 0, atol=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("job", ["parametric", "density, case", "gof", "study", "groups"])
def test_single_precision_gives_the_same_replicates(job):
    single, double = (JOBS[job](dtype)(40) for dtype in ("float32", "float64"))
    assert_allclose((single - double) / double.std(axis=-1, keepdims=True), 0, atol=0.01)


@pytest.mark.parametrize("y", [TIME, Y], ids=["complete", "censored"])
def test_the_distances_of_a_replicate_are_those_of_its_own_fit(y):
    fit = sample("float64", y=y)
    samples = js.gof(fit, 5, seed=3).samples
    source = simulator(fit._run.problem, fit._run.position, seed_words(3))
    for b in range(5):
        lower, upper = source.intervals(b)
        alone = js.fit(weibull, js.Surv.interval(lower, upper))
        assert_allclose(values(samples)[:, b], values(fitted_distances(alone)), rtol=1e-6)
        if y is TIME:
            law = stats.weibull_min(alone.params["shape"], scale=alone.params["scale"])
            assert samples["ks"][b] == pytest.approx(stats.kstest(lower, law.cdf).statistic)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_sorting_by_integers_is_sorting(dtype):
    with np.errstate(over="ignore"):
        x, flags = AWKWARD.astype(dtype), np.arange(len(AWKWARD)) < 5
    assert_array_equal(run(ordered, dtype=dtype)(x), np.sort(x))
    found, moved = run(ordered_with_flags, dtype=dtype)(x, flags)
    assert_allclose(found, np.sort(x), rtol=np.finfo(dtype).eps)
    assert_array_equal(moved, flags[np.lexsort([flags, x])])


def test_the_random_numbers_are_uniform_and_the_same_on_the_host():
    def draws(number):
        streams = Streams(seed_words(7), number)
        return streams.uniform(2, 5000), streams.integers(10_000, np.int32(7))

    (levels, picks), (others, _) = draws(np.uint32(4)), draws(np.uint32(5))
    assert stats.kstest(levels.ravel(), "uniform").pvalue > 0.01
    assert stats.chisquare(np.bincount(picks, minlength=7)).pvalue > 0.01
    assert np.abs(np.corrcoef([*levels, *others]) - np.eye(4)).max() < 0.05
    with jax.enable_x64():
        for ours, theirs in zip(jax.jit(draws)(jnp.uint32(4)), (levels, picks), strict=True):
            assert_array_equal(ours, theirs)


def test_a_run_that_no_program_suits_says_why_and_is_still_right():
    fit = js.fit(laplace_density, js.Surv(TIME[:41], EVENT[:41]))
    with pytest.warns(RuntimeWarning, match="to the host.*kink of laplace_density") as caught:
        result = js.bootstrap(fit, 2)
    assert caught[0].filename == __file__
    y, found = (
        result.replicate(1),
        dict(zip(("mu", "b"), values(result.samples)[:, 1], strict=True)),
    )
    closed = js.fit(laplace, y)
    reached = js.loglik(laplace_density, y)(found)
    assert reached == pytest.approx(closed.loglik, abs=1e-6)


@js.family(mu=js.real, b=js.positive, support=js.real)
def laplace_density(x, mu, b):
    return -jnp.abs(x - mu) / b - jnp.log(2 * b)


def test_groups_that_are_fitted_one_by_one_say_why():
    x = np.tile(np.append(TIME[:30], 100 + TIME[30:60]), 2)
    with pytest.warns(RuntimeWarning, match="each group is fitted alone, as a mixture needs"):
        fits = js.fit_groups(js.mixture(weibull, own_gamma), x, np.arange(120) // 60)
    assert fits.converged.all()
