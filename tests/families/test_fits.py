"""Each way to define a family also fits, to a maximum that is known by other means."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxsurv as js

RNG = np.random.default_rng(0)
TIME = RNG.exponential(2, size=60)
END = 3.0
Y = js.Surv(np.minimum(TIME, END), TIME < END)
SEEN = TIME[TIME < END]


def assert_fit(fit, params, se=None):
    assert fit.converged
    assert_allclose(list(fit.params.values()), params, rtol=1e-6)
    if se is not None:
        assert_allclose(list(fit.se.values()), se, rtol=1e-6)


@pytest.mark.parametrize(
    "family",
    [
        js.hazard_family(rate=js.positive)(lambda x, rate: jnp.log(rate)),
        js.family(rate=js.positive, normalize=True)(lambda x, rate: -rate * x),
    ],
    ids=["hazard", "normalize"],
)
def test_a_constant_hazard_is_events_over_exposure(family):
    rate = len(SEEN) / Y.lower.sum()
    assert_fit(js.fit(family, Y), [rate], [rate / np.sqrt(len(SEEN))])


def test_a_cure_model_under_one_end_of_study_is_a_truncated_fit_and_a_share():
    y = js.Surv([*SEEN, END], [*[1] * len(SEEN), 0], weights=[*[1] * len(SEEN), 100])
    rate = optimize.brentq(lambda r: 1 / r - END / np.expm1(r * END) - SEEN.mean(), 0.01, 10)
    cured = 1 + len(SEEN) / (len(SEEN) + 100) / np.expm1(-rate * END)
    assert_fit(js.fit(js.cure(js.families.exponential), y), [rate, cured])


def test_a_support_that_ends_just_beyond_the_data():
    x = stats.genpareto(-0.3, scale=2).rvs(60, random_state=0)

    def score(point):
        k, z = point[0], x / point[1]
        pull = (1 + k) * np.sum(z / (1 + k * z))
        return [np.log1p(k * z).sum() / k**2 - pull / k, pull - len(x)]

    shape, _, scale = stats.genpareto.fit(x, floc=0)
    assert shape < 0
    assert_fit(js.fit(js.families.genpareto, x), optimize.fsolve(score, [shape, scale]))


def test_laplace_is_the_median_with_errors_that_see_through_the_kink():
    x = np.random.default_rng(0).laplace(3, 2, size=61)
    sigma = np.abs(x - np.median(x)).mean()
    assert_fit(js.fit(js.families.laplace, x), [np.median(x), sigma], [sigma / np.sqrt(61)] * 2)
