"""Neither rounding, nor the unit of time, nor the range of floats decides a fit."""

import jax.numpy as jnp
import numpy as np
import printed
import pytest
from jax.numpy import exp
from jax.scipy.special import betaln, gammaln
from printed import AARSET, hypoexponential
from samples import failed_fit
from scipy import optimize, special, stats

import jaxsurv as js
from jaxsurv import families
from jaxsurv.distributions._units import unit_change

POSITIVE = js.positive
OFFSETS = np.array([50.0, 400, 800])
LEVELS = np.arange(1, 101) / 101
thorough = pytest.mark.thorough


def assert_stops_at_the_gamma(fit, y, stages, within):
    top = stats.gamma.logpdf(y, stages, scale=y.mean() / stages).sum()
    assert top - within < fit.loglik < top + 1e-7
    assert fit.status.startswith("not accurate")
    assert "cancellation" in fit.status


@pytest.mark.parametrize(
    ("seed", "unit"), [(0, 1.0), (1, 1e-6), (2, 1e6), pytest.param(3, 7.0, marks=thorough)]
)
def test_a_maximum_at_equal_rates_is_not_surpassed_by_noise(seed, unit):
    y = unit * np.random.default_rng(seed).gamma(4, size=80)
    assert_stops_at_the_gamma(failed_fit(hypoexponential(2), y), y, 2, 1e-5)


@thorough
def test_nor_with_three_stages_or_in_a_model():
    y = np.random.default_rng(0).gamma(6, size=80)
    assert_stops_at_the_gamma(failed_fit(hypoexponential(3), y), y, 3, 1e-3)
    model = js.model(a=POSITIVE, b=POSITIVE)(
        lambda row, a, b: jnp.log(printed.HYPOEXPONENTIAL[2](printed.JAX, row["y"], a, b))
    )
    assert_stops_at_the_gamma(failed_fit(model, {"y": y}), y, 2, 1e-5)


def test_rates_that_differ_are_still_found():
    y = np.random.default_rng(0).exponential([[1.0], [6.0]], (2, 200)).sum(axis=0)
    best = optimize.minimize(
        lambda at: -np.log(printed.HYPOEXPONENTIAL[2](np, y, *np.exp(at))).sum(), [0.0, -2.0]
    )
    fit = js.fit(hypoexponential(2), y)
    assert fit.converged
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-7)


@thorough
@pytest.mark.parametrize("seed", range(5))
def test_a_run_that_levels_off_before_the_noise_has_no_maximum(seed):
    @js.family(m=POSITIVE, k=POSITIVE, support=js.integers())
    def counts(x, m, k):
        ways = gammaln(x + k) - gammaln(k) - gammaln(x + 1)
        return ways + k * jnp.log(k / (k + m)) + x * jnp.log(m / (k + m))

    y = np.random.default_rng(seed).binomial(10, 0.4, 100)
    fit = failed_fit(counts, y)
    assert fit.status == "no maximum: the likelihood keeps rising as k runs to infinity"
    assert fit.loglik < stats.poisson.logpmf(y, y.mean()).sum()


@js.from_cdf(a=POSITIVE, b=POSITIVE, k=POSITIVE, s=POSITIVE)
def kumaraswamy_weibull(x, a, b, k, s):
    return 1 - (1 - (1 - exp(-((x / s) ** k))) ** a) ** b


@thorough
@pytest.mark.parametrize("unit", [1e-6, 1e-3, 1, 60, 1e3, 1e6])
def test_aarsets_devices_have_one_fit_in_every_unit(unit):
    fit = js.fit(kumaraswamy_weibull, unit * AARSET)
    assert fit.converged
    assert fit.loglik + 50 * np.log(unit) == pytest.approx(-204.732985, abs=1e-6)


@thorough
def test_the_unit_does_not_choose_between_a_local_maximum_and_a_boundary():
    y = np.random.default_rng(0).gamma(4, size=80)
    fits = [js.fit(kumaraswamy_weibull, unit * y) for unit in (1e-3, 1, 7)]
    assert len({fit.status for fit in fits}) == 1


def test_a_vast_standard_error_leads_to_no_start_outside_a_domain():
    time = [342.8, 11.38, 703.2, 2512.9, 7235.55, 4059.7, 8185.6, 452.6, 764.69, 1832.23, 3806.5]
    time += [1889.24, 430.2, 1617.3, 4767.64, 122.42, 395.6, 3946.7, 212.78, 621.6]
    y = js.Surv(time, np.isin(np.arange(20), [1, 4, 8, 9, 11, 14, 15, 18]))
    fit = js.fit(families.exponentiated_weibull, y)
    shape, scale, power = (fit.params[name] for name in ("shape", "scale", "power"))
    law, events = stats.exponweib(power, shape, scale=scale), y.upper < np.inf
    assert fit.loglik == pytest.approx(np.where(events, law.logpdf(time), law.logsf(time)).sum())


@pytest.mark.parametrize(
    ("family", "params", "expected"),
    [
        (families.weibull, {"shape": 2, "scale": 3}, {"shape": 2, "scale": 30}),
        (families.lognormal, {"mu": 1, "sigma": 2}, {"mu": 1 + np.log(10), "sigma": 2}),
        (families.gompertz, {"shape": -2, "rate": 3}, {"shape": -0.2, "rate": 0.3}),
        (
            js.from_cumhazard(a=POSITIVE, k=POSITIVE)(lambda x, a, k: a * x**k),
            {"a": 5, "k": 2},
            {"a": 0.05, "k": 2},
        ),
    ],
    ids=["scale", "log-location", "rates", "power"],
)
def test_how_parameters_follow_the_unit(family, params, expected):
    assert unit_change(family._definition)(params, 10.0) == pytest.approx(expected)


def test_a_family_without_a_scale_does_not_follow_it():
    lindley = js.from_pdf(r=POSITIVE)(lambda x, r: r**2 / (1 + r) * (1 + x) * exp(-r * x))
    assert unit_change(lindley._definition) is None


def with_offsets(offsets):
    return {"formula": "offset(o)", "data": {"o": offsets}}


@pytest.mark.parametrize("offsets", [OFFSETS, -OFFSETS, 10 * OFFSETS, OFFSETS / 10])
def test_a_poisson_with_vast_offsets(offsets):
    y, intercept = np.array([1, 0, 2]), np.log(3) - special.logsumexp(offsets)
    fit = js.fit(families.poisson, y, **with_offsets(offsets))
    assert fit.params["mean:Intercept"] == pytest.approx(intercept, abs=1e-8)
    assert fit.se["mean:Intercept"] == pytest.approx(3**-0.5)
    assert fit.loglik == pytest.approx(y @ (intercept + offsets) - 3 - np.log(2), abs=1e-8)


def test_censored_times_with_vast_offsets():
    time = np.array([1.0, 3, 2])
    fit = js.fit(families.exponential, js.Surv(time, [1, 0, 1]), **with_offsets(OFFSETS))
    expected = np.log(2) - special.logsumexp(OFFSETS + np.log(time))
    assert fit.params["rate:Intercept"] == pytest.approx(expected, abs=1e-8)


def test_a_free_shape_with_vast_offsets():
    generator = np.random.default_rng(0)
    time, offsets = generator.weibull(2, 40), generator.uniform(0, 900, 40)
    scaled = np.log(time) - offsets  # of a gamma with one scale, whose mean is shape * scale
    log_mean = special.logsumexp(scaled) - np.log(40)
    shape = optimize.brentq(
        lambda a: np.log(a) - special.digamma(a) - log_mean + scaled.mean(), 1e-6, 1, xtol=1e-15
    )
    fit = js.fit(families.gamma, time, **with_offsets(offsets))
    assert list(fit.params.values()) == pytest.approx([shape, log_mean - np.log(shape)], rel=1e-6)


def test_a_term_that_cannot_be_continued_is_not_taken_for_a_missing_maximum():
    status = failed_fit(families.weibull, [1, 3, 2], **with_offsets(OFFSETS)).status
    assert status.startswith("stopped at")
    assert "scale is beyond the range of floating point" in status


@pytest.mark.parametrize(
    ("family", "y", "expected"),
    [
        (families.weibull, (-np.log(1 - LEVELS)) ** 4, [0.25, 1]),
        pytest.param(
            families.weibull, 1e6 * (-np.log(1 - LEVELS)) ** 10, [0.1, 1e6], marks=thorough
        ),
        pytest.param(families.loglogistic, (LEVELS / (1 - LEVELS)) ** 4, [0.25, 1], marks=thorough),
        pytest.param(families.gamma, stats.gamma.ppf(LEVELS, 0.2), [0.2, 1], marks=thorough),
    ],
)
def test_spacings_of_a_j_shaped_sample(family, y, expected):
    """Equal spacings have the largest product, and the true parameters give them."""
    *params, shift = js.max_spacing(js.shifted(family), y).params.values()
    assert params == pytest.approx(expected, rel=1e-6)
    assert abs(shift) < 1e-4 * y[0]


@thorough
def test_spacings_with_a_pole_at_each_end():
    @js.family(
        a=POSITIVE, b=POSITIVE, low=js.real, high=js.real, support=lambda low, high: (low, high)
    )
    def beta(x, a, b, low, high):
        kernel = (a - 1) * jnp.log(x - low) + (b - 1) * jnp.log(high - x)
        return kernel - betaln(a, b) - (a + b - 1) * jnp.log(high - low)

    params = js.max_spacing(beta, stats.beta.ppf(LEVELS, 0.3, 0.35)).params
    assert list(params.values()) == pytest.approx([0.3, 0.35, 0, 1], abs=1e-8)
