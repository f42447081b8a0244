"""After a family's first fit, its analyses compile nothing. And the fast paths are really taken."""

import warnings

import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest
from samples import own_gamma, weibull_rows
from scipy import stats

import jaxsurv as js
from jaxsurv.distributions.kernel import _blocks
from jaxsurv.families import weibull
from jaxsurv.likelihood._build import Request, build_problem
from jaxsurv.maximise._attempt import attempt, attempts_from
from jaxsurv.maximise._methods import LOOP_STEPS, NEWTON
from jaxsurv.quadrature._integral import MeshIntegral
from jaxsurv.resampling import _recipes, _replicates
from jaxsurv.resampling._recipes import Recipes

matplotlib.use("agg")


@js.hazard_family(level=js.positive, power=js.positive)
def own_hazard(x, level, power):
    return jnp.log(level * power) + (power - 1) * jnp.log(x)


def other_data(rows, seed):
    time, event = weibull_rows(rows, seed, scale=rows)
    yield time
    yield js.Surv(time, event, entry=time / 5)
    yield js.Surv.interval(np.where(event, time, 0.9 * time), time, cutoff=3 * time.max())


@pytest.mark.parametrize(
    "family",
    [weibull, own_gamma, pytest.param(own_hazard, marks=pytest.mark.thorough)],
    ids=lambda f: f.name,
)
def test_after_the_first_fit_nothing_compiles(family, compilations):
    y, first = js.Surv(*weibull_rows(200)), next(iter(family.domains))
    fit = js.fit(family, y)
    compilations.clear()
    str(fit), fit.sf([1, 5], given=0.5), fit.hazard(3), fit.quantile([0.1, 0.9]), fit.mean()
    fit.rmst(4), fit.derive(lambda p: 1 / p[first]), family.var(**fit.params), js.residuals(fit)
    fit.profile(first, 5), fit.median(method="profile"), family.expected_information(**fit.params)
    null = js.fit(family, y, fixed={first: 1.0})
    js.wald_test(fit, {first: 1.0}), js.lr_test(null, fit), js.score_test(null)
    for plot in (js.plot.survival, js.plot.hazard, js.plot.diagnostics):
        plot(fit)
    for method in ("em", "fisher"):
        js.fit(family, y, method=method)
    sizes = (31,) if family is own_hazard else (31, 3000)
    fits = [js.fit(family, each) for rows in sizes for each in other_data(rows, 1)]
    js.plot.survival(fits[2])
    matplotlib.pyplot.close("all")
    assert not compilations


def test_regressions_mixtures_and_cure_models_use_the_kernels_that_there_are(compilations):
    time, event = weibull_rows(400)
    y, rows = js.Surv(time, event), {"x": np.arange(400) % 7, "z": np.arange(400) % 2}
    js.fit(weibull, y), js.fit(own_gamma, y)
    compilations.clear()
    for family in (weibull, js.proportional_hazards(weibull)):
        fit = js.fit(family, y, formula="x + C(z)", data=rows)
        str(fit), fit.median(data=rows), fit.confint(method="profile")
    js.fit(own_gamma, y, formula={"theta": "x"}, data=rows).sf(3, data=rows, average=True)
    two = np.append(time, 100 + 3 * time)
    js.fit(js.mixture(weibull, own_gamma), two, method="em").membership()
    js.fit(js.cure(weibull), js.Surv(np.minimum(two, 90), two < 90)).sf(50)
    assert not compilations


@pytest.mark.parametrize("kind", ["case", "bayesian", "parametric"])
@pytest.mark.parametrize("family", [weibull, own_gamma], ids=lambda f: f.name)
def test_a_second_bootstrap_compiles_nothing(family, kind, compilations):
    fit = js.fit(family, js.Surv(*weibull_rows(300)))
    js.bootstrap(fit, 3, kind=kind)
    compilations.clear()
    for seed, replicates in [(1, 1), (2**40, 1500)]:
        result = js.bootstrap(fit, replicates, kind=kind, seed=seed)
    str(result), result.median(), result.confint(method="bca"), result.confint(method="studentized")
    assert not compilations


def test_a_second_goodness_of_fit_test_compiles_nothing(compilations):
    fit = js.fit(own_gamma, js.Surv(*weibull_rows(300)))
    js.gof(fit, 3)
    compilations.clear()
    assert not js.gof(fit, 200, seed=4).failed
    assert not compilations


@pytest.mark.thorough
@pytest.mark.parametrize("family", [weibull, own_gamma, own_hazard], ids=lambda f: f.name)
def test_the_replicates_of_a_large_sample_stay_in_the_compiled_loop(family, monkeypatch):
    """And their warm starts are so close that most pass the check without a step."""
    fit = js.fit(family, js.Surv(*weibull_rows(1000)))
    monkeypatch.setattr(_replicates, "_on_host", lambda *_: pytest.fail("one left the loop"))
    assert not js.bootstrap(fit, 512, kind="parametric").failed
    assert not js.bootstrap(fit, 512).failed
    monkeypatch.setitem(LOOP_STEPS, "undamped", 1)
    monkeypatch.setattr(Recipes, "unsettled", lambda *_: (np.False_, None))
    with warnings.catch_warnings(action="ignore", category=js.ConvergenceWarning):
        assert js.bootstrap(fit, 2048).failed < 205
        monkeypatch.setattr(_recipes, "warm_start", lambda *_: None)
        assert js.bootstrap(fit, 100).failed > 95


def test_a_regression_keeps_its_fixed_order_rule_where_that_holds():
    time, event = weibull_rows(200)
    fit = js.fit(own_gamma, js.Surv(time, event), formula={"theta": "x"}, data={"x": time % 1})
    assert fit._run.problem.likelihood.quadrature.fixed


def test_very_many_rows_get_a_tall_block_with_the_same_values(compilations):
    x, count = 2.0, _blocks.USUAL.many + 1
    kernel, scale = own_hazard._definition.kernel, np.linspace(1, 2, count)[:, None]
    kernel.prepare()
    compilations.clear()
    found = kernel(kernel.main, np.full((1, 1), x), {"level": scale, "power": scale})
    assert len(compilations) == 1
    np.testing.assert_allclose(found, 2 * np.log(scale) + (scale - 1) * np.log(x), rtol=1e-14)


def test_a_long_sample_takes_few_of_its_integrals_and_gets_them_all_right(monkeypatch):
    time = np.random.default_rng(0).gamma(2.0, 3.0, 30_000)
    problem = build_problem(Request(js.families.gamma, js.Surv(time, False)))
    above, asked = MeshIntegral.above, []
    monkeypatch.setattr(MeshIntegral, "above", lambda s, u: asked.append(u.size) or above(s, u))
    position, x = np.log([0.7, 4.0]), np.sort(time)
    exact = stats.gamma.logsf(x, 0.7, scale=4.0)
    np.testing.assert_allclose(problem.row_values(position), exact, rtol=1e-9, atol=1e-10)
    assert sum(asked) < len(time) / 5
    slope = x * np.exp(stats.gamma.logpdf(x, 0.7, scale=4.0) - exact)  # in the log of the scale
    np.testing.assert_allclose(problem.scores(position)[0][:, 1], slope, rtol=1e-8, atol=1e-10)


def test_starts_that_climb_side_by_side_end_where_each_would_alone():
    problem = build_problem(Request(own_gamma, js.Surv(*weibull_rows(100))))
    starts = np.array([[0.0, 0.0], [2.0, -1.0], [800.0, 0.0]])
    together = attempts_from(problem, NEWTON, starts)
    assert [bool(each.failure) for each in together] == [False, False, True]
    for start, found in zip(starts[:2], together, strict=False):
        np.testing.assert_allclose(found.path, attempt(problem, NEWTON, start).path, rtol=1e-8)
