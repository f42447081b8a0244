"""A regression's expected information, against its closed forms."""

import numpy as np
import pandas as pd
import pytest
from samples import assert_same_estimates, own_gamma, values
from scipy import special, stats

import jaxsurv as js
from jaxsurv.families import exponential, gev, poisson, weibull

GENERATOR = np.random.default_rng(0)
ROWS = pd.DataFrame({"x": GENERATOR.normal(size=150), "arm": np.arange(150) % 3 == 0})
X = np.column_stack([np.ones(150), ROWS.x, 1.0 * ROWS.arm])
LIFE = GENERATOR.exponential(np.exp(X @ [1, 0.5, -0.4]))
GIVEN = {"formula": "x + I(1.0 * arm)", "data": ROWS, "information": "expected"}


def linear(fit):
    return X @ values(fit.params)[-3:]


def test_an_uncensored_exponential_has_the_inverse_of_xtx():
    fit = js.fit(exponential, LIFE, **GIVEN)
    np.testing.assert_allclose(fit.cov, np.linalg.inv(X.T @ X), rtol=1e-8)
    assert "from expected information" in " ".join(str(fit).split())


def test_the_design_and_late_entry_set_each_rows_chance_of_an_event():
    entry, counts = ROWS.arm * 1.0, 1 + np.arange(150) % 2
    y = js.Surv(np.minimum(LIFE + entry, 4), LIFE + entry < 4, entry=entry, weights=counts)
    fit = js.fit(exponential, y, design=js.Design(end=4), **GIVEN)
    seen = counts * -np.expm1(-np.exp(linear(fit)) * (4 - entry.values))
    np.testing.assert_allclose(fit.cov, np.linalg.inv(X.T * seen @ X), rtol=1e-8)


def test_a_poisson_with_an_offset():
    rows = ROWS.assign(years=1 + np.arange(150) % 4)
    counts = np.random.default_rng(1).poisson(rows.years * np.exp(0.3 * rows.x))
    formula = GIVEN["formula"] + " + offset(log(years))"
    fit = js.fit(poisson, counts, **GIVEN | {"formula": formula, "data": rows})
    means = rows.years.values * np.exp(linear(fit))
    np.testing.assert_allclose(fit.cov, np.linalg.inv(X.T * means @ X), rtol=1e-8)


def test_a_gamma_from_its_density_alone():
    fit = js.fit(own_gamma, LIFE, **GIVEN | {"formula": {"theta": GIVEN["formula"]}})
    shape, cross = fit.params["a"], X.sum(axis=0)
    corner = [[150 * special.polygamma(1, shape)]]
    information = np.block([[np.array(corner), cross[None]], [cross[:, None], shape * X.T @ X]])
    np.testing.assert_allclose(fit.cov, np.linalg.inv(information), rtol=1e-7, atol=1e-15)


def test_fisher_scoring_steps_by_it():
    start = {"rate:Intercept": -1.0, "rate:x": -0.4, "rate:I(1.0 * arm)": 0.3}
    fit = js.fit(exponential, LIFE, method="fisher", init=start, trace=True, **GIVEN)
    before, after = np.array([fit.trace[name][:2] for name in start]).T
    score = X.T @ (1 - LIFE * np.exp(X @ before))
    assert after == pytest.approx(before + np.linalg.solve(X.T @ X, score), rel=1e-7)
    assert "Fisher scoring with expected information" in " ".join(str(fit).split())


@pytest.mark.thorough
@pytest.mark.parametrize("formula", [None, "x"])
def test_scoring_passes_where_the_information_is_infinite(formula):
    z = stats.genextreme(0.6, loc=ROWS.x[:40] * bool(formula)).rvs(random_state=3)
    given = {"formula": formula, "data": ROWS[:40] if formula else None}
    newton = js.fit(gev, z, **given)
    assert newton.params["xi"] < -0.5
    assert_same_estimates(js.fit(gev, z, method="fisher", **given), newton)


@pytest.mark.thorough
def test_replicates_of_fisher_scoring_are_newtons():
    y = js.Surv(np.minimum(LIFE, 4), LIFE < 4)
    boots = [js.bootstrap(js.fit(weibull, y, method=m, **GIVEN), 20) for m in ("newton", "fisher")]
    assert_same_estimates(*(boot.fit for boot in boots))
    np.testing.assert_allclose(*(values(boot.samples) for boot in boots), atol=1e-5)
