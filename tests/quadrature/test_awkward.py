"""Integrands with jumps, kinks or hidden modes, and formulas that lose their digits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from inside import derivatives, distribution
from samples import own_loglogistic
from scipy import stats

import jaxsurv as js

SCALES = [1e-6, 1.3, 1e9]
STEPS = np.arange(1.0, 11.0)


def assert_logsf(family, at, x, expected, tolerance=1e-8):
    found = family.logsf(x, **dict(zip(family.domains, at, strict=True)))
    np.testing.assert_allclose(found, expected, tolerance, tolerance)


@js.hazard_family(rate=js.positive, scale=js.positive)
def staircase(x, rate, scale):
    return jnp.log(rate / scale * (1 + jnp.sum(x / scale > STEPS)))


@pytest.mark.parametrize("scale", SCALES)
def test_a_hazard_with_ten_jumps(scale):
    z = np.linspace(0.01, 15, 40)
    risk = z + np.maximum(z[:, None] - STEPS, 0).sum(axis=1)
    assert_logsf(staircase, (0.2, scale), z * scale, -0.2 * risk)


@js.family(mu=js.real, scale=js.positive, support=js.real)
def laplace(x, mu, scale):
    return jax.scipy.stats.laplace.logpdf(x, mu, scale)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("mu", [0, -3.3, 1e4])
def test_a_kink(mu, scale):
    x = (mu + np.linspace(-27, 27, 41)) * scale
    assert_logsf(laplace, (mu * scale, scale), x, stats.laplace.logsf(x, mu * scale, scale))


@js.family(
    a=js.real,
    s=js.positive,
    b=js.real,
    t=js.positive,
    share=js.unit,
    support=js.real,
    normalize=True,
)
def two_bells(x, a, s, b, t, share):
    """Not normalised, and not in log space: it underflows 38 widths from each mode."""
    bell = jax.scipy.stats.norm.pdf
    return jnp.log(7 * ((1 - share) * bell(x, a, s) + share * bell(x, b, t)))


@pytest.mark.parametrize(
    "at",
    [(1e-6, 1e-8, 2e-6, 1e-7, 0.5), (0, 2, 3, 0.002, 0.01), (0, 1, 3, 0.01, 1e-4)],
    ids=["tiny scale", "spike", "low bump"],
)
def test_modes_are_found_without_a_known_total(at):
    a, s, b, t, share = at
    x = np.concatenate([a + s * np.linspace(-6, 6, 9), b + t * np.linspace(-6, 6, 9)])
    survival = (1 - share) * stats.norm.sf(x, a, s) + share * stats.norm.sf(x, b, t)
    assert_logsf(two_bells, at, x, np.log(survival))


@js.family(power=js.positive, end=js.positive, support=lambda end: js.between(0, end))
def rounded_pole(x, power, end):
    return jnp.log(power / end) + (power - 1) * jnp.log1p(-x / end)


@pytest.mark.parametrize("end", SCALES)
@pytest.mark.parametrize(("power", "tolerance"), [(0.1, 1e-6), (0.5, 1e-8), (3, 1e-8)])
def test_a_pole_beside_which_the_formula_loses_its_digits(power, tolerance, end):
    """At power 0.1, a fifth of the mass lies where the formula has under nine digits left."""
    share = np.array([1e-9, 0.01, 0.5, 0.99, 1 - 1e-6])
    assert_logsf(rounded_pole, (power, end), share * end, power * np.log1p(-share), tolerance)


def test_derivatives_that_overflow_in_a_remote_tail_spoil_nothing():
    """(x / a) ** b is finite up to 1e308, but its square is not."""
    x = np.array([[900.0, 1000.0]])
    _, _, found = derivatives(lambda each: each.logsf(x), own_loglogistic, (14.6, 1013.0))
    _, _, closed = derivatives(lambda each: each.logsf(x), js.families.loglogistic, (14.6, 1013.0))
    np.testing.assert_allclose(found, closed, rtol=1e-7, equal_nan=False)


@pytest.mark.parametrize("shape", [-0.8, -0.6, -0.45])
def test_rounding_beside_an_end_does_not_multiply_the_panels(shape):
    with np.errstate(all="ignore"):
        mesh = distribution(js.families.genpareto, np.array([shape, 1.8]), closed_forms=False).mesh
    assert mesh.edges.size < 200
    assert js.families.genpareto.mean(shape=shape, scale=1.8) == pytest.approx(
        1.8 / (1 - shape), 1e-9
    )
