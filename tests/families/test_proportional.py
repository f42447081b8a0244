"""Proportional hazards, on baselines of each kind and at ratios far from 1."""

import functools

import jax.numpy as jnp
import numpy as np
import pytest
from inside import ask
from scipy import special

import jaxsurv as js
from jaxsurv.families import exponential, gamma, weibull
from jaxsurv.numerics._logspace import unfloored

close = functools.partial(np.testing.assert_allclose, rtol=1e-8, atol=1e-300, equal_nan=False)


def probabilities(distribution, a, b):
    at_a = distribution.logpdf(a), distribution.logsf(a), distribution.logcdf(a)
    return [unfloored(x) for x in (*at_a, distribution.logmass(a, b), distribution.log_cure)]


@js.hazard_family(slope=js.positive)
def rayleigh(x, slope):
    return jnp.log(slope * x)


def erlang_risk(x):
    return np.where(x < 1, -np.log1p(-special.gammainc(2, np.minimum(x, 1))), x - np.log1p(x))


CURE = js.cure(exponential)
BASELINES = {  # the family, its parameters, its hazard and its cumulative hazard
    "closed": (weibull, {"shape": 2.0, "scale": 1.0}, lambda x: 2 * x, np.square),
    "integrated": (gamma, {"shape": 2.0, "scale": 1.0}, lambda x: x / (1 + x), erlang_risk),
    "hazard": (rayleigh, {"slope": 2.0}, lambda x: 2 * x, np.square),
}


@pytest.mark.parametrize("ratio", [1e-12, 1e-3, 0.3, 1.0, 40.0, 1e14])
@pytest.mark.parametrize("kind", BASELINES)
def test_every_probability_keeps_its_digits(kind, ratio):
    base, params, hazard, risk = BASELINES[kind]
    a = np.array([1e-9, 1e-7, 1e-3, 0.5, 2.0, 30.0, 1e3, 1e12])
    b = a * [1.5, 100, 1.01, 1.001, 3, 1.1, 2, 2]
    ours = ask(probabilities, js.proportional_hazards(base), [*params.values(), ratio], a, b)
    logpdf, logsf, logcdf, logmass, never = ours
    close(logsf, -ratio * risk(a))
    close(logpdf, np.log(ratio * hazard(a)) - ratio * risk(a), atol=1e-8)
    close(np.exp(logcdf), -np.expm1(-ratio * risk(a)))
    chance = -np.expm1(-ratio * (risk(b) - risk(a)))
    close(logmass, np.log(chance) - ratio * risk(a), atol=1e-8)
    assert never == -np.inf


@pytest.mark.parametrize("ratio", [0.01, 3.0])
def test_mass_at_infinity_is_raised_to_the_ratio(ratio):
    a, b = np.array([-1, 0, 2.0, 2.0]), np.array([0, np.inf, np.inf, 2.0])
    family = js.proportional_hazards(CURE)
    _, logsf, logcdf, logmass, never = ask(probabilities, family, [0.5, 0.2, ratio], a, b)
    survival = (0.2 + 0.8 * np.exp(-1)) ** ratio
    close(never, ratio * np.log(0.2))
    close(np.exp(logsf), [1, 1, survival, survival])
    close(np.exp(logcdf), [0, 0, 1 - survival, 1 - survival])
    close(np.exp(logmass), [0, 1 - 0.2**ratio, survival - 0.2**ratio, 0])


def test_the_density_at_and_beyond_the_ends():
    density = js.proportional_hazards(weibull).pdf
    close(density([-1, 0, 1e200, np.inf], shape=1, scale=2, hazard_ratio=3), [0, 1.5, 0, 0])


def test_the_ratio_comes_last_and_the_family_is_shared():
    family = js.proportional_hazards(weibull)
    assert list(family.domains) == ["shape", "scale", "hazard_ratio"]
    assert family.domains["hazard_ratio"] == js.positive
    assert family is js.proportional_hazards(weibull)
    with pytest.raises(js.FamilyError, match="already has a parameter called hazard_ratio"):
        js.proportional_hazards(family)


def test_against_a_known_baseline_the_ratio_is_observed_over_expected():
    y = js.datasets.aml()
    fit = js.fit(js.proportional_hazards(weibull), y, fixed={"shape": 1.5, "scale": 60.0})
    ratio = 8 / np.sum((y.lower / 60) ** 1.5)
    close([fit.params["hazard_ratio"], fit.se["hazard_ratio"]], [ratio, ratio / np.sqrt(8)])
