"""Models that can simulate their rows."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import values

import jaxsurv as js

rng = np.random.default_rng(0)
YEARS, AGE = rng.uniform(0.5, 3, 150), rng.normal(size=150)
ROWS = {"count": rng.poisson(2 * YEARS), "years": YEARS, "age": AGE}


def loglik(row, rate):
    return row["count"] * jnp.log(rate) - rate * row["years"]


def draw(key, row, rate):
    return {"count": jax.random.poisson(key, rate * row["years"])}


claims = js.model(rate=js.positive, simulate=draw)(loglik)


def test_the_parametric_bootstrap_of_counted_rows():
    weights = 1 + np.arange(150) % 2
    fit = js.fit(claims, ROWS, weights=weights)
    boot = js.bootstrap(fit, 2000, kind="parametric")
    assert boot.se["rate"] == pytest.approx(np.sqrt(fit.params["rate"] / (weights @ YEARS)), 0.06)
    rows = boot.replicate(1999)
    assert_allclose(rows["years"], np.repeat(YEARS, weights))
    assert boot.samples["rate"][1999] == pytest.approx(rows["count"].sum() / rows["years"].sum())


@pytest.mark.thorough
def test_a_regression_and_its_bootstrap_test():
    null, full = js.fit(claims, ROWS), js.fit(claims, ROWS, formula={"rate": "age"})
    boot = js.bootstrap(full, 20, kind="parametric")
    alone = js.fit(claims, boot.replicate(3), formula={"rate": "age"})
    assert_allclose([x[3] for x in boot.samples.values()], values(alone.params), atol=1e-6)
    simulated = js.lr_test(null, full, replicates=1999)
    assert simulated.p_value == pytest.approx(js.lr_test(null, full).p_value, abs=0.04)


@pytest.mark.thorough
def test_a_mixture_whose_hard_replicates_are_finished_on_the_host():
    def draw(key, row, share, mu):
        first, second = jax.random.split(key)
        return {"x": mu * jax.random.bernoulli(first, share) + jax.random.normal(second)}

    @js.latent(share=js.unit, mu=js.positive, hidden=range(2), simulate=draw)
    def two(row, z, share, mu):
        return jnp.log(jnp.where(z, share, 1 - share)) - (row["x"] - z * mu) ** 2 / 2

    x = np.random.default_rng(2).normal(size=40) + 1.5 * (np.arange(40) < 8)
    with pytest.warns(js.ConvergenceWarning):
        boot = js.bootstrap(js.fit(two, {"x": x}), 300, kind="parametric")
    for b in np.flatnonzero(boot.converged)[:5]:
        start = {name: each[b] for name, each in boot.samples.items()}
        assert_allclose(
            values(js.fit(two, boot.replicate(b), init=start).params), values(start), 1e-4
        )


def test_a_simulation_that_disagrees_with_the_likelihood_is_warned_of():
    def high(key, row, rate):
        return draw(key, row, 1.05 * rate)

    fit = js.fit(js.model(rate=js.positive, simulate=high)(loglik), ROWS)
    with pytest.warns(UserWarning, match="score of rate does not average to zero"):
        js.bootstrap(fit, 10, kind="parametric")


@pytest.mark.parametrize(
    ("simulate", "message"),
    [
        (lambda key, row, rate: {"claims": rate}, "count, years"),
        (lambda key, row, rate: rate, "no dict"),
        (lambda key, row, rate: {"count": jnp.ones(2)}, "shape"),
        (lambda key, row, rate: {"count": np.log(rate)}, "NumPy"),
        (lambda key, rate: {}, "key, row"),
        (3, "must be a function"),
    ],
)
def test_a_wrong_simulation_is_refused(simulate, message):
    with pytest.raises(js.FamilyError, match=message):
        js.fit(js.model(rate=js.positive, simulate=simulate)(loglik), ROWS)


def test_a_parameter_may_still_be_called_simulate():
    @js.model(simulate=js.real, sd=js.positive)
    def located(row, simulate, sd):
        return -jnp.log(sd) - ((row["age"] - simulate) / sd) ** 2 / 2

    assert_allclose(values(js.fit(located, ROWS).params), [AGE.mean(), AGE.std()])
