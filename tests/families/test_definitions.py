"""The other ways to define a family: by hazard, up to a constant, on a moving support, by cure."""

import functools

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxsurv as js

close = functools.partial(np.testing.assert_allclose, rtol=1e-8, equal_nan=False)
X = np.array([1e-8, 0.01, 0.5, 3.0, 20.0, 60.0])


@js.hazard_family(early=js.real, rate=js.positive, wear=js.real)
def bathtub(x, early, rate, wear):
    return jnp.log(rate) - early * jnp.log(x) + wear * x


def test_a_bathtub_hazard():
    params = {"early": 0.5, "rate": 0.1, "wear": 0.1}
    hazard = 0.1 * np.exp(0.1 * X) / np.sqrt(X)
    cumulative = np.sqrt(0.1 * np.pi) * special.erfi(np.sqrt(0.1 * X))
    close(bathtub.hazard(X, **params), hazard)
    close(bathtub.cumhazard(X, **params), cumulative)
    close(bathtub.cdf(X, **params), -np.expm1(-cumulative))
    close(bathtub.logpdf(X, **params), np.log(hazard) - cumulative)
    close(bathtub.quantile(-np.expm1(-cumulative[:5]), **params), X[:5])


def test_a_hazard_with_a_finite_integral_leaves_mass_at_infinity():
    params = {"early": 0, "rate": 0.5, "wear": -0.25}
    close(bathtub.sf([4, np.inf], **params), np.exp([2 * np.expm1(-1), -2]))
    close(bathtub.quantile([0.5, 0.9], **params), [-4 * np.log1p(np.log(0.5) / 2), np.inf])


def test_a_hazard_with_no_integral_from_zero_is_refused():
    with pytest.raises(js.FamilyError, match=r"log-hazard of bathtub does not define a dist"):
        bathtub.sf(1, early=1.5, rate=1, wear=0)


def test_a_hazard_may_come_with_its_integral_which_is_checked():
    @js.hazard_family(
        rate=js.positive, slope=js.positive, logsf=lambda x, rate, slope: -rate * x - x**2
    )
    def linear(x, rate, slope):
        return jnp.log(rate + slope * x)

    with pytest.raises(js.FamilyError, match="disagrees with its logsf"):
        linear.pdf(1, rate=0.5, slope=1)
    close(linear.logpdf(X, rate=0.5, slope=2), np.log(0.5 + 2 * X) - 0.5 * X - X**2)


@js.family(shape=js.real, rate=js.real, normalize=True)
def kernel(x, shape, rate):
    return (shape - 1) * jnp.log(x) - rate * x


def test_a_density_known_up_to_a_constant():
    law = stats.gamma(0.7, scale=4)
    close(kernel.logpdf(X, shape=0.7, rate=0.25), law.logpdf(X))
    close(kernel.cdf(X, shape=0.7, rate=0.25), law.cdf(X))
    score = [np.log(X / 4) - special.digamma(0.7), 0.7 * 4 - X]  # the constant's part included
    close(kernel.score(X, shape=0.7, rate=0.25), np.transpose(score))


@pytest.mark.parametrize(("shape", "rate"), [(2, -1), (2, 0), (-1, 1), (0, 1)])
def test_a_density_with_no_finite_integral_is_refused(shape, rate):
    with pytest.raises(js.FamilyError, match="cannot be normalised"):
        kernel.cdf(1, shape=shape, rate=rate)


@js.family(shape=js.positive, start=js.positive, support=lambda start: js.between(start, jnp.inf))
def pareto(x, shape, start):
    return jnp.log(shape / start) - (shape + 1) * jnp.log(x / start)


def test_a_support_that_follows_the_parameters():
    start = np.array([[1e-3], [0.5], [10.0]])
    law = stats.pareto(1.5, scale=start)
    close(pareto.pdf(X, shape=1.5, start=start), law.pdf(X))
    close(pareto.sf(X, shape=1.5, start=start), law.sf(X))


def test_a_support_that_is_bounded_for_some_parameters_only():
    shape, x = np.array([[-1.5], [-0.5], [0.5]]), [0.5, 1.2, 3.9, 4.1]
    law = stats.genpareto(shape, scale=2)
    close(js.families.genpareto.pdf(x, shape=shape, scale=2), law.pdf(x))
    close(js.families.genpareto.sf(x, shape=shape, scale=2), law.sf(x))
    close(js.families.genpareto.quantile([0, 0.3, 1], shape=shape, scale=2), law.ppf([0, 0.3, 1]))


def test_a_cured_share_never_has_the_event():
    family, params = js.cure(js.families.exponential), {"rate": 0.5, "cured": 0.3}
    assert list(family.domains.items()) == [("rate", js.positive), ("cured", js.unit)]
    close(family.sf([*X, np.inf], **params), [*(0.3 + 0.7 * np.exp(-X / 2)), 0.3])
    close(family.cdf(X, **params), -0.7 * np.expm1(-X / 2))
    close(family.quantile([0.35, 0.71], **params), [2 * np.log(2), np.inf])
    close(family.rmst(X, **params), 0.3 * X - 1.4 * np.expm1(-X / 2))
    assert family.mean(**params) == np.inf
    assert np.isinf(family.sample(2000, **params)).mean() == pytest.approx(0.3, abs=0.04)
