"""Designs that stop at a failure: type II, progressive and hybrid censoring."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import own_gamma, values
from scipy import stats

import jaxsurv as js
from jaxsurv.families import exponential, weibull

REMOVALS = [[0, 0, 0, 0, 15], [15, 0, 0, 0, 0], [3] * 5, [0] * 5, [7], [0, 2] * 40]
PROGRESSIVE = js.Design(removals=[3] * 5)


def by_hand(rng, removals, end, count):
    """Run the test on unit exponentials, failure by failure. Gives times and events by unit."""
    n = len(removals) + sum(removals)
    lives, left = rng.exponential(size=(count, n)), np.ones((count, n), bool)
    times, events, rows = np.zeros((count, n)), np.zeros((count, n), bool), np.arange(count)
    for withdrawn in removals:
        first = np.where(left, lives, np.inf).argmin(axis=1)
        events[rows, first], before, left[rows, first] = True, left.copy(), False
        picks = np.where(left, rng.random(left.shape), 2).argsort(axis=1)[:, :withdrawn]
        left[rows[:, None], picks] = False
        times = np.where(before & ~left, lives[rows, first, None], times)
    return np.minimum(times, end), events & (times <= end)


@pytest.mark.parametrize("removals", REMOVALS)
def test_an_exponential_has_the_information_of_its_failures(removals):
    information = exponential.expected_information(design=js.Design(removals=removals), rate=2)
    assert information[0, 0] == pytest.approx(len(removals) / 4, rel=1e-8)


@pytest.mark.parametrize("end", [1e-3, 0.2, 1.0, 30.0])
def test_a_hybrid_test_has_the_information_of_its_expected_failures(end):
    design = js.Design(removals=[0] * 5 + [14], end=end)
    failures = np.minimum(np.arange(21), 6) @ stats.binom.pmf(np.arange(21), 20, -np.expm1(-end))
    assert exponential.expected_information(design=design, rate=1) == pytest.approx(failures, 1e-7)


@pytest.mark.parametrize("end", [np.inf, 0.5])
def test_a_weibulls_information_is_the_variance_of_its_score(end):
    removals = [2, 0, 5, 0, 0, 1, 3]
    t, seen = by_hand(np.random.default_rng(0), removals, end, 100_000)
    scores = np.stack([seen * (1 + np.log(t)) - t * np.log(t), t - seen]).sum(axis=-1)
    design = js.Design(removals=removals, end=end)
    information = weibull.expected_information(design=design, shape=1, scale=1)
    assert_allclose(information, np.cov(scores), rtol=0.03, atol=0.05)


def test_a_study_finds_the_bias_and_the_bound_and_the_correction_removes_the_bias():
    estimators = {"mle": "mle", "unbiased": lambda y: {"rate": 4 / y.lower.sum()}}
    for design in (PROGRESSIVE, js.Design(failures=5)):
        study = js.simulation_study(
            exponential, {"rate": 2}, 20, 20_000, design=design, estimators=estimators
        )
        table = study.to_frame()
        assert np.all(abs(table.bias - [2 / 4, 0]) < 4 * table.bias_se)
        assert_allclose(table.cramer_rao, 4 / 5)
        assert study.censored[20] == pytest.approx(0.75)
        y = study.replicate(20, 3)
        fit = js.fit(exponential, y, design=design, information="expected", method="fisher")
        assert fit.se["rate"] == pytest.approx(5 / y.lower.sum() / np.sqrt(5))
        assert js.bias_corrected(fit).params["rate"] == pytest.approx(4 / y.lower.sum(), rel=1e-6)


def test_the_bootstrap_and_the_test_of_fit_repeat_the_design():
    design = js.Design(removals=[2, 0, 5, 0, 0, 1, 3], end=0.5)
    fit = js.fit(
        exponential, js.simulate(exponential, {"rate": 1}, 18, design=design), design=design
    )
    rate = fit.params["rate"]
    with pytest.warns(js.ConvergenceWarning):  # a few tests end without a failure
        boot = js.bootstrap(fit, 30_000, kind="parametric")
    t, seen = by_hand(np.random.default_rng(1), design.removals, 0.5 * rate, 5000)
    expected = rate * (seen.sum(axis=1) / t.sum(axis=1))[seen.any(axis=1)]
    assert stats.ks_2samp(boot.samples["rate"][boot.converged], expected).pvalue > 0.001
    alone = js.fit(exponential, boot.replicate(5), design=design)
    assert alone.params["rate"] == pytest.approx(boot.samples["rate"][5])


@pytest.mark.thorough
def test_a_density_alone_under_a_life_test_in_every_use():
    design, truth = js.Design(removals=[1] * 60), {"a": 3, "theta": 2}
    y = js.simulate(own_gamma, truth, 120, design=design)
    fit = js.fit(own_gamma, y, design=design, information="expected", method="fisher")
    boot = js.bootstrap(fit, 600, kind="parametric")
    assert_allclose(values(boot.se), values(fit.se), rtol=0.2)
    assert min(js.gof(fit, 199).p_value.values()) > 0.01
    assert max(js.gof(js.fit(exponential, y, design=design), 199).p_value.values()) < 0.02


def test_power_depends_on_the_failures_alone_for_an_exponential():
    plan = {"params": {"rate": 1.5}}
    powers = js.power(exponential, {"rate": 1}, [30, 90], design=js.Design(failures=30), **plan)
    assert_allclose(powers, js.power(exponential, {"rate": 1}, 30, **plan))


def fitted(text, **design):
    return js.fit(exponential, js.Surv.parse(text), design=js.Design(**design))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.Design(failures=0), "whole number"),
        (lambda: js.Design(failures=2.5), "whole number"),
        (lambda: js.Design(removals=[1, -1]), "0 or more"),
        (lambda: js.Design(removals=3), "for each failure"),
        (lambda: js.Design(failures=3, removals=[1, 1]), "lists 2"),
        (lambda: js.Design(failures=3, bounds=[1, 2]), "not with bounds"),
        (lambda: js.simulate(exponential, {"rate": 1}, 19, design=PROGRESSIVE), "20 units, not 19"),
        (lambda: js.simulate(exponential, {"rate": 1}, 4, design=js.Design(failures=5)), "of 4"),
        (lambda: js.simulate(js.families.poisson, {"mean": 3}, 20, design=PROGRESSIVE), "tied"),
        (
            lambda: exponential.expected_information(design=js.Design(failures=5), rate=1),
            "removals",
        ),
        (lambda: fitted("1 2 3 3+", failures=2), "2 failures, but the data have 3"),
        (lambda: fitted("1 2 2+ 3+", failures=2), "censors 2 of the units at 2, but .* 1"),
        (lambda: fitted("1 2 2+ 2+", removals=[1, 1]), "censors 1 of the units at 1"),
        (lambda: fitted("1 2", removals=[1, 1]), "censored rows"),
        (lambda: fitted("1 2 2+", failures=2, end=1.5), "ends at 1.5"),
        (
            lambda: js.fit(exponential, js.Surv([1, 2], entry=0.5), design=js.Design(failures=2)),
            "start together",
        ),
    ],
)
def test_a_design_that_does_not_fit_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
