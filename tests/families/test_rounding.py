"""A formula gives the right value or NaN, and is not blamed for its rounding errors."""

import jax
import mpmath as mp
import numpy as np
import printed
import pytest
import reference
from jax.numpy import exp, log
from jax.scipy.special import betainc
from numpy.testing import assert_allclose
from printed import HYPOEXPONENTIAL, hypoexponential
from scipy import special

import jaxsurv as js

POSITIVE = js.positive
GAPS = 10.0 ** -np.arange(1, 15.9, 0.35)
thorough = pytest.mark.thorough


def assert_right_or_nan(values, exact):
    """The first values are easy, and the last have no digits."""
    kept = ~np.isnan(values)
    assert kept[:3].all()
    assert not kept[-1]
    assert_allclose(values[kept], np.array(exact, float)[kept], rtol=2e-6, atol=2e-6)


def test_terms_of_a_logarithm_that_cancel_give_nan():
    family, r = printed.family("kumaraswamy exponential"), 10.0 ** np.arange(2, 18)
    for x in (1.0, 5.0):
        exact = (1 / r) * np.log(2) - x  # of 2 * exp(-r * x) * (2 * exp(-r * x)) ** (1 / r - 1)
        assert_right_or_nan(family.logpdf(x, a=2.0, b=1 / r, r=r), exact)
    assert np.isnan(family.score(1.0, a=2.0, b=1e-17, r=1e17)).all()


@pytest.mark.parametrize("stages", [2, pytest.param(3, marks=thorough)])
def test_rates_that_nearly_agree_give_the_density_or_nan(stages):
    rates = [0.7 * (1 + k * GAPS) for k in (0, 1, -0.6)][:stages]
    for x in (0.4, 3.0, 40.0):
        with mp.workdps(80):
            exact = [
                mp.log(HYPOEXPONENTIAL[stages](printed.MPMATH, x, *map(mp.mpf, each)))
                for each in zip(*rates, strict=True)
            ]
        values = hypoexponential(stages).logpdf(x, **dict(zip("abc", rates, strict=False)))
        assert_right_or_nan(values, exact)


def test_the_same_holds_under_jit_in_single_precision():
    logpdf = jax.jit(lambda b: hypoexponential(2).logpdf(1.3, a=0.7, b=b))
    assert logpdf(1.4) == pytest.approx(np.log(1.4 * (np.exp(-0.91) - np.exp(-1.82))), rel=1e-5)
    assert np.isnan(logpdf(0.700001))


@thorough
def test_survival_that_is_lost_is_nan_and_the_cdf_is_not_blamed():
    family = js.from_cdf(a=POSITIVE, b=POSITIVE)(
        lambda x, a, b: 1 - (b * exp(-a * x) - a * exp(-b * x)) / (b - a)
    )
    b = 1 + GAPS
    exact = np.log1p(-np.expm1(-1.3 * (b - 1)) / (b - 1)) - 1.3
    assert_right_or_nan(family.logsf(1.3, a=1.0, b=b), exact)


@thorough
def test_a_power_of_a_base_near_one():
    family = js.from_cdf(a=POSITIVE)(lambda x, a: (a ** (1 - exp(-x)) - 1) / (a - 1))
    a = 1 + GAPS
    exact = np.log1p(-np.expm1(-np.expm1(-1.3) * np.log(a)) / (a - 1))
    assert_right_or_nan(family.logsf(1.3, a=a), exact)
    density = np.log(np.log(a) / (a - 1)) - np.expm1(-1.3) * np.log(a) - 1.3
    assert_allclose(family.logpdf(1.3, a=a), density, rtol=1e-9)


def test_errors_that_cancel_exactly_cost_nothing():
    family = js.hazard_family(a=POSITIVE)(lambda x, a: log(a * exp(-a * x) / exp(-a * x)))
    assert family.hazard(3.0, a=1e14) == pytest.approx(1e14)


@pytest.mark.parametrize(
    "cdf",
    [
        lambda x, a, b: 1 - exp(-((x / b) ** a)),
        lambda x, a, b: 1 - (1 + x / b) ** -a,
        lambda x, a, b: 1 - exp(-a / b * (exp(b * x) - 1)),
    ],
    ids=["weibull", "lomax", "gompertz"],
)
def test_an_ordinary_formula_has_no_guard_to_compile(cdf):
    formulas = js.from_cdf(a=POSITIVE, b=POSITIVE)(cdf)._definition.formulas
    assert not any(formula.is_guarded for formula in formulas.values())


@thorough
@pytest.mark.parametrize(
    "level",
    [lambda x: x**2 / (x**2 + 108.0**2), lambda x: 1 / (1 + (x / 7) ** -0.8)],
    ids=["squares", "power"],
)
def test_a_steep_special_function_is_not_blamed_for_its_argument(level):
    for a, b in ((1.36, 0.41), (0.3, 0.15)):
        family = js.from_cdf(a=POSITIVE)(lambda x, a, b=b: betainc(a, b, level(x)))
        exact = special.betainc(a, b, level(50.0))
        assert family.cdf(50.0, a=a) == pytest.approx(exact, rel=1e-8)


@thorough
@pytest.mark.parametrize(
    ("cdf", "words"),
    [
        (lambda x, a: betainc(a, 0.4, 1 / (1 + x)), "is not monotone"),
        (lambda x, a: betainc(a, 0.4, x / (1 + x)) / 2, "must tend to 1, but tends to 0.5"),
    ],
)
def test_a_wrong_one_still_is(cdf, words):
    with pytest.raises(js.FamilyError, match=words):
        js.from_cdf(a=POSITIVE)(cdf).cdf(1.0, a=1.3)


@thorough
def test_a_beta_cdf_fits_the_guinea_pigs():
    family = js.from_cdf(a=POSITIVE, b=POSITIVE, s=POSITIVE)(
        lambda x, a, b, s: betainc(a, b, x**2 / (x**2 + s**2))
    )
    fit = js.fit(family, reference.lifetimes("guinea_pigs.csv"))
    assert fit.converged
    assert fit.loglik == pytest.approx(-970.066975, abs=1e-6)
