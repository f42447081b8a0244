"""Formulas that are typed as papers print them keep their digits, and fit with no start."""

import functools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import printed
import pytest
from jax.numpy import exp, log
from jax.scipy import special
from numpy.testing import assert_allclose
from printed import AARSET, AARSET_CENSORED
from samples import failed_fit, own_gamma, weibull_by_hand
from scipy import stats

import jaxsurv as js
from jaxsurv.families import exponentiated_weibull, weibull

POSITIVE = js.positive
TIMES = np.array([1e-300, 1e-120, 1e-17, 1e-8, 1e-3, 0.7, 2.5, 6, 26, 40, 900, 1e9, 1e40, 1e200])


def by_mpmath(name, x, params):
    """The log-density with its gradient and Hessian, by differences. None beyond 400 digits."""
    baseline, inner = printed.BASELINES[name.split()[1]], printed.parameters(name)[1]
    if (name.endswith("gompertz") and x > 900) or (name.endswith("frechet") and x < 1e-8):
        return None
    with mp.workdps(550):
        point, step = {k: mp.mpf(v) for k, v in params.items()}, mp.mpf(10) ** -25
        below = baseline(printed.MPMATH, mp.mpf(x), *(point[k] for k in inner))[0]
        if min(below, 1 - below) < mp.mpf(10) ** (-100 if name.startswith("weibull") else -400):
            return None

        @functools.cache
        def at(*moved):
            shifted = {k: v + step * moved.count(k) for k, v in point.items()}
            return mp.log(printed.density(name, printed.MPMATH, mp.mpf(x), **shifted))

        def bend(j, k):
            return (at(*sorted((j, k))) - at(j) - at(k) + at()) / step**2

        score = [(at(k) - at()) / step for k in point]
        return [
            np.array(v, float) for v in (at(), score, [[bend(j, k) for j in point] for k in point])
        ]


@pytest.mark.thorough
@pytest.mark.parametrize("name", printed.NAMES)
def test_a_family_from_the_literature_agrees_with_mpmath(name):
    family = printed.family(name)
    for point in ([0.3, 0.45, 0.9, 1.7], [2.5, 0.2, 1.3, 0.6]):
        params = dict(zip(family.domains, point, strict=False))
        ours = [method(TIMES, **params) for method in (family.logpdf, family.score, family.hessian)]
        exact = {i: found for i, x in enumerate(TIMES) if (found := by_mpmath(name, x, params))}
        assert len(exact) >= 6
        for i, expected in exact.items():
            for found, wanted in zip(ours, expected, strict=True):
                assert np.abs(found[i] - wanted).max() < 1e-9 * (1 + np.abs(wanted).max()), TIMES[i]
        # The quadrature visits the far tails, and gives NaN unless the whole comes to 1.
        assert family.cdf(1.0, **params) + family.sf(1.0, **params) == pytest.approx(1)


@js.family(a=POSITIVE, r=POSITIVE)
def exponentiated_exponential(x, a, r):
    return log(a * r * (1 - exp(-r * x)) ** (a - 1) * exp(-r * x))


@js.from_pdf(a=POSITIVE, b=POSITIVE, r=POSITIVE)
def beta_exponential(x, a, b, r):
    return r / special.beta(a, b) * exp(-b * r * x) * (1 - exp(-r * x)) ** (a - 1)


@js.from_pdf(a=POSITIVE, r=POSITIVE)
def exponentiated_lindley(x, a, r):
    cdf = 1 - (1 + r + r * x) / (1 + r) * exp(-r * x)
    return a * r**2 / (1 + r) * (1 + x) * exp(-r * x) * cdf ** (a - 1)


@js.from_pdf(k=POSITIVE, v=POSITIVE, s=POSITIVE)
def odd_weibull(x, k, v, s):
    z = (x / s) ** k
    return k * v / x * z * exp(z) * (exp(z) - 1) ** (v - 1) / (1 + (exp(z) - 1) ** v) ** 2


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("family", "complete", "censored"),
    [
        (exponentiated_exponential, -239.995148, -204.290488),
        (beta_exponential, -238.119978, -202.652149),
        (exponentiated_lindley, -238.990868, -203.840295),
        (odd_weibull, -211.369536, -182.974197),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_aarsets_devices(family, complete, censored):
    for y, expected in ((AARSET, complete), (AARSET_CENSORED, censored)):
        fit = js.fit(family, y)
        assert fit.converged
        assert fit.loglik == pytest.approx(expected, abs=1e-6)


def test_where_an_exponent_overflows_nothing_is_left():
    assert odd_weibull.pdf(1e9, k=57.0, v=0.01, s=78.0) == 0


def test_the_beta_function_has_its_digits_at_every_size():
    b = np.array([0.3, 9.0, 999.0, 1001.0, 1e7, 1e13])
    with mp.workdps(60):
        exact = [float(-mp.log(mp.beta(2.5, each))) for each in b]
    found = beta_exponential.logpdf(1e-30, a=2.5, b=b, r=1.0) - 1.5 * np.log(1e-30)
    assert_allclose(found, exact, rtol=0, atol=1e-11)


def test_a_printed_formula_works_under_jit_and_grad_in_single_precision():
    x = np.array([1e-20, 1.0, 200.0])
    slope = jax.jit(jax.grad(lambda a: exponentiated_exponential.logpdf(x, a=a, r=1.0).sum()))(0.5)
    assert slope.dtype == jnp.float32
    assert slope == pytest.approx(np.sum(2 + np.log(-np.expm1(-x))), rel=1e-5)


@pytest.mark.thorough
def test_a_rewritten_formula_is_differentiated_inside_a_mapped_loop():
    @js.from_pdf(k=POSITIVE, s=POSITIVE)
    def typed(x, k, s):
        return k / s * (x / s) ** (k - 1) * exp(-((x / s) ** k))

    replicates = js.bootstrap(js.fit(typed, np.arange(1.0, 19)), 20)
    rows = replicates.replicate(3)
    expected = weibull_by_hand(rows.lower, np.ones(len(rows)), rows.weights)
    assert_allclose([each[3] for each in replicates.samples.values()], expected, rtol=1e-6)


def test_a_parameter_keeps_its_slope_where_a_term_vanishes():
    @js.from_cdf(tilt=js.between(-1, 1))
    def transmuted(x, tilt):
        return (1 + tilt) * (1 - exp(-x)) - tilt * (1 - exp(-x)) ** 2

    x = np.array([1e-200, 1.0, 3000.0])
    assert_allclose(transmuted.score(x, tilt=0.0)[:, 0], 2 * np.exp(-x) - 1, rtol=1e-12)
    assert_allclose(transmuted.logsf(x, tilt=0.4), np.log1p(0.4 * np.expm1(-x)) - x, rtol=1e-12)


def test_a_stable_formula_is_computed_as_it_was_typed():
    def primitives(formula):
        traced = jax.make_jaxpr(lambda x, a, theta: formula(x, a=a, theta=theta))(1.0, 2.0, 3.0)
        names = [each.params.get("call_jaxpr", each.primitive.name) for each in traced.eqns]
        names = ["lgamma" if " lgamma " in str(name) else name for name in names]
        return sorted(n for n in names if n not in ("add", "sub", "mul", "convert_element_type"))

    stable = own_gamma._definition.formulas["log-density"]
    assert primitives(stable) == primitives(stable.typed)


def test_the_logarithm_of_a_ratio_keeps_its_last_digits():
    @js.family(median=POSITIVE, width=POSITIVE)
    def narrow(x, median, width):
        return -0.5 * (log(x / median) / width) ** 2 - log(x * width * np.sqrt(2 * np.pi))

    x = 2.0**60 + 2.0**30  # so that the ratio is exact
    exact = stats.norm.logpdf(np.log1p(2.0**-30), scale=1e-9) - np.log(x)
    found = js.loglik(narrow, [x])(median=2.0**60, width=1e-9)
    assert found == pytest.approx(exact, abs=1e-12)


def test_one_line_on_another_familys_cdf():
    family = js.from_cdf(shape=POSITIVE, scale=POSITIVE, power=POSITIVE)(
        lambda x, shape, scale, power: weibull.cdf(x, shape=shape, scale=scale) ** power
    )
    x, params = [1e-200, 1.0, 500.0], {"shape": 3.0, "scale": 2.0, "power": 0.05}
    for method in ("logpdf", "logsf", "hessian"):
        found, exact = (getattr(f, method)(x, **params) for f in (family, exponentiated_weibull))
        assert_allclose(found, exact, rtol=1e-10, atol=1e-10)
    assert not family._definition.needs_quadrature


@jax.custom_jvp
def doubled(x):
    """Its author's derivative is not autodiff's, which would be 0."""
    return 2 * jax.lax.stop_gradient(x)


doubled.defjvp(lambda primals, tangents: (doubled(*primals), 2 * tangents[0]))
WEIGHTS = np.array([0.25, 0.75])


@pytest.mark.parametrize(
    "rate_times",
    [
        lambda x, r: doubled(r * x) / 2,
        lambda x, r: jnp.sum(WEIGHTS * r * x),
        lambda x, r: jax.lax.cond(x > 1, lambda: r * x, lambda: x * r),
        lambda x, r: jax.lax.fori_loop(0, 4, lambda _, total: total + r * x / 4, 0 * x),
        lambda x, r: sum(r * x / 200 for _ in range(200)),
    ],
    ids=["custom derivative", "array", "cond", "loop", "long sum"],
)
def test_what_has_no_rule_is_computed_as_it_stands(rate_times):
    family = js.from_pdf(r=POSITIVE)(lambda x, r: r * exp(-rate_times(x, r)))
    x = np.array([0.5, 3.0])
    assert_allclose(family.score(x, r=2.0)[:, 0], 0.5 - x, atol=1e-13)


@pytest.mark.thorough
def test_a_cdf_that_jax_differentiates_only_in_x_gets_its_tails_by_quadrature():
    family = js.from_cdf(a=POSITIVE, theta=POSITIVE)(
        lambda x, a, theta: special.gammainc(a, x / theta)
    )
    ours, known = (js.fit(each, AARSET_CENSORED) for each in (family, own_gamma))
    assert ours.loglik == pytest.approx(known.loglik, abs=1e-8)


@js.from_pdf(a=POSITIVE, r=POSITIVE)
def hidden(x, a, r):
    """An exponentiated exponential whose difference cannot be rewritten."""
    survival = jnp.sum(WEIGHTS * exp(-r * x))
    return a * r * survival * (1 - survival) ** (a - 1)


def test_where_digits_cannot_be_saved_a_power_law_goes_on():
    x = np.array([1e-30, 1e-3, 4.0])
    exact = 0.3 * np.log(-np.expm1(-x))
    assert_allclose(hidden.logcdf(x[1:], a=0.3, r=1.0), exact[1:], atol=1e-7)
    assert hidden.logcdf(x[0], a=0.3, r=1.0) == pytest.approx(exact[0], rel=1e-6)
    assert js.fit(hidden, AARSET_CENSORED).loglik == pytest.approx(-204.290488, abs=1e-6)


@pytest.mark.parametrize("earliest", [1e-12, 1e-30])
def test_a_fit_that_rests_on_lost_digits_says_where_they_are_lost(earliest):
    status = failed_fit(hidden, np.append(AARSET, earliest)).status
    assert status.startswith("not accurate")
    assert 1e-9 < float(status.partition("cancellation below x=")[2].partition(". ")[0]) < 1e-4


@pytest.mark.parametrize(
    ("define", "formula", "words"),
    [
        (
            js.from_cdf,
            lambda x, r: exp(-r * x),
            "CDF of lambda is not monotone: it falls from 1 at x=",
        ),
        (js.from_cdf, lambda x, r: 2 - 2 * exp(-r * x), "is above 1, or NaN, at x=0.69"),
        (js.from_cdf, lambda x, r: (1 - exp(-r * x)) / 2, "must tend to 1, but tends to 0.5 at"),
        (js.from_sf, lambda x, r: exp(-r * x) / 2, "must start from 1, but is 0.5 at the lower"),
        (
            js.from_sf,
            lambda x, r: exp(-r * x) * (1 - jnp.sin(9 * x) / 2),
            "rises from .* at x=0.18",
        ),
        (js.from_cumhazard, lambda x, r: 1 + r * x, "must start from 0, but is 1 at"),
        (js.from_quantile, lambda p, r: -log(p) / r, "is not monotone: it falls from"),
        (js.from_quantile, lambda p, r: r * p, "tends to 1 at p=1, but the support ends at inf"),
        (js.from_pdf, lambda x, r: 2 * exp(-r * x), "density of lambda does not integrate to 1"),
        (js.from_sf, lambda x, r: np.exp(-r * x), "survival function of lambda calls NumPy"),
    ],
)
def test_a_function_of_the_wrong_shape_is_refused(define, formula, words):
    with pytest.raises(js.FamilyError, match=words):
        define(r=POSITIVE)(formula).sf(1.0, r=1.0)


def test_survival_that_levels_off_leaves_mass_at_infinity():
    gompertz = js.from_cdf(b=js.real)(lambda x, b: 1 - exp(-(exp(b * x) - 1) / b))
    assert gompertz.sf(np.inf, b=-2.0) == pytest.approx(np.exp(-0.5))


def test_a_quantile_function_on_the_whole_line():
    @js.from_quantile(mu=js.real, s=POSITIVE, support=js.real)
    def logistic(p, mu, s):
        return mu + s * log(p / (1 - p))

    x = 1e-6 * np.array([-900.0, 0.0, 2.0, 1e5])
    assert_allclose(
        logistic.logpdf(x, mu=1e-6, s=1e-6), stats.logistic.logpdf(x, 1e-6, 1e-6), 1e-12
    )
