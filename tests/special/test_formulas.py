"""Special functions, and other families' methods, inside a formula."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from jax.numpy import exp, log, sqrt
from jax.scipy import special as of_jax
from numpy.testing import assert_allclose
from reference import guinea_pigs
from samples import own_gamma, values
from scipy import integrate, optimize, special, stats

import jaxsurv as js
from jaxsurv import families
from jaxsurv.distributions import _inlined
from jaxsurv.families import gamma, weibull
from jaxsurv.special import betainc, gammainc, gammaincc, iv, kv, stdtr

P = js.positive
thorough = pytest.mark.thorough


@js.from_cdf(a=P, c=P, s=P)
def gamma_lomax(x, a, c, s):
    return of_jax.gammainc(a, c * log(1 + x / s))


@js.from_cdf(a=P, c=P, s=P)
def gamma_lomax_by_a_method(x, a, c, s):
    return gamma.cdf(c * log(1 + x / s), shape=a, scale=1.0)


@js.from_pdf(k=P, s=P, support=js.between(0, 1000))
def cut_gamma(x, k, s):
    return x ** (k - 1) * exp(-x / s - of_jax.gammaln(k)) / s**k / of_jax.gammainc(k, 1000 / s)


@js.from_cdf(a=P, b=P, s=P)
def beta_prime(x, a, b, s):
    return betainc(a, b, x**2 / (x**2 + s**2))


@js.from_pdf(p=js.real, b=P, s=P)
def inverse_gaussian(x, p, b, s):
    return (x / s) ** (p - 1) * exp(-b * (x / s + s / x) / 2) / (2 * s * kv(p, b))


@pytest.mark.parametrize(
    ("family", "loglik", "params"),
    [
        (gamma_lomax, -971.769905, [3.88029, 1.93041, 55.7442]),
        (gamma_lomax_by_a_method, -971.769905, [3.88029, 1.93041, 55.7442]),
        (cut_gamma, -991.121565, [1.10904, 622.929]),
        pytest.param(beta_prime, -970.066975, [1.35625, 0.411290, 108.283], marks=thorough),
        pytest.param(inverse_gaussian, -883.534928, [1.56482, 0.672195, 51.3802], marks=thorough),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_the_guinea_pigs(family, loglik, params):
    rows = guinea_pigs()
    time, died = rows.lifetime, rows.censored == 0
    fit = js.fit(family, time[died] if family is inverse_gaussian else js.Surv(time, died))
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik, abs=1e-6)
    assert_allclose(values(fit.params), params, rtol=1e-5)


def in_mpmath(function, xs):
    with mp.workdps(30):
        return [float(mp.log(function(mp.mpf(x)))) for x in xs]


def typed(formula, support=P):
    """The formula's logarithm as it is read, without the check that it is a density."""
    stable = js.from_pdf(a=P, support=support)(formula)._definition.formulas["log-density"]
    return lambda x, a: stable.in_numpy(np.array([x], float), {"a": np.array([[a]])})[0]


def upper(a, x):
    return mp.gammainc(a, x, mp.inf, regularized=True)


@pytest.mark.parametrize(
    ("formula", "exact", "xs"),
    [
        (lambda x, a: gammaincc(a, x), lambda x: upper(2.5, x), [1e-9, 900, 1e12]),
        (lambda x, a: 1 - of_jax.gammainc(a, x), lambda x: upper(2.5, x), [3, 900, 1e12]),
        (lambda x, a: 1 - gammainc(a, x) ** 3, lambda x: 3 * upper(2.5, x), [60, 2000]),
        (
            lambda x, a: gammainc(a, exp(-1 / x)),
            lambda x: mp.gammainc(2.5, 0, mp.exp(-1 / x), regularized=True),
            [1e-5, 1],
        ),
        (
            lambda x, a: 1 - of_jax.betainc(a, 0.7, 1 - exp(-x)),
            lambda x: mp.betainc(0.7, 2.5, 0, mp.exp(-x), regularized=True),
            [0.1, 50, 5000],
        ),
        (
            lambda x, a: stdtr(100 * a, -x),
            lambda x: mp.betainc(125, 0.5, 0, 250 / (250 + x**2), regularized=True) / 2,
            [9, 1e3, 1e200],
        ),
        (lambda x, a: kv(a, x) * exp(x), lambda x: mp.besselk(2.5, x) * mp.exp(x), [1e-200, 1e4]),
        (lambda x, a: iv(a, x) / iv(0, x), lambda x: mp.besseli(2.5, x) / mp.besseli(0, x), [1e3]),
        (lambda x, a: iv(a / 5 - 1, x), lambda x: mp.besseli(-0.5, x), [1e-250, 2, 1e5]),
    ],
)
def test_logarithms_stay_right_where_the_values_leave_the_range_of_floats(formula, exact, xs):
    assert_allclose(typed(formula)(xs, 2.5), in_mpmath(exact, xs), rtol=1e-11, atol=1e-11)


@js.from_pdf(m=js.real, s=P, a=js.real, n=P, support=js.real)
def skew_t(x, m, s, a, n):
    z = (x - m) / s
    base = families.student_t.pdf(x, mu=m, sigma=s, df=n)
    return 2 * base * stdtr(n + 1, a * z * sqrt((n + 1) / (n + z**2)))


@js.from_pdf(df=P, nc=P)
def noncentral(x, df, nc):
    return exp(-(x + nc) / 2) / 2 * (x / nc) ** (df / 4 - 0.5) * iv(df / 2 - 1, sqrt(nc * x))


def assert_maximises(fit, loglik):
    """With the errors that differences of SciPy's log-likelihood give."""
    assert fit.converged, fit.status
    top, errors = values(fit.params), values(fit.se)
    axes = np.linalg.cholesky(fit.cov).T * 1e-3
    assert fit.loglik == pytest.approx(loglik(*top), abs=1e-7)
    up, down = np.array([[loglik(*(top + way * axis)) for axis in axes] for way in (1, -1)])
    assert_allclose((up - down) / 2e-3, 0, atol=2e-4, err_msg=str(errors))
    assert_allclose((up + down - 2 * loglik(*top)) / 1e-6, -1, atol=2e-3)


@thorough
def test_a_skew_t_under_censoring():
    def density(x, m, s, a, n):
        z = (x - m) / s
        return 2 / s * stats.t.pdf(z, n) * stats.t.cdf(a * z * np.sqrt((n + 1) / (n + z**2)), n + 1)

    def loglik(*params):
        beyond = integrate.quad(density, 4, np.inf, params, epsabs=0, epsrel=1e-13)[0]
        return np.log(density(x[x < 4], *params)).sum() + np.sum(x >= 4) * np.log(beyond)

    generator = np.random.default_rng(0)
    normal = generator.normal(size=(2, 300))
    x = (abs(normal[0]) + 0.6 * normal[1]) / np.sqrt(generator.chisquare(3, 300) / 3)
    assert_maximises(js.fit(skew_t, js.Surv(np.minimum(x, 4), x < 4)), loglik)


@thorough
def test_a_bessel_function_of_an_order_that_may_be_negative():
    x = stats.ncx2.rvs(1.3, 4, size=300, random_state=0)
    assert_maximises(js.fit(noncentral, x), lambda df, nc: stats.ncx2.logpdf(x, df, nc).sum())


@thorough
def test_a_special_function_in_a_bootstrap_a_correction_and_mle():
    x = stats.gamma.rvs(2, scale=400, size=150, random_state=1)
    fit = js.fit(cut_gamma, x := x[x < 1000])
    replicates = js.bootstrap(fit, 20, kind="parametric")
    alone = js.fit(cut_gamma, replicates.replicate(3))
    assert_allclose(values(replicates.samples)[:, 3], values(alone.params), rtol=1e-6)
    truncated = js.fit(gamma, js.Surv(x, cutoff=1000))
    corrected = (values(js.bias_corrected(each).params) for each in (fit, truncated))
    assert_allclose(*corrected, rtol=1e-6)
    with jax.enable_x64():
        found = js.mle(cut_gamma, x, init={"k": 1.0, "s": 500.0})
    assert_allclose([found.params["k"], found.params["s"]], values(fit.params), rtol=1e-6)


@thorough
def test_survival_by_a_special_function_may_leave_mass_at_infinity():
    @js.from_sf(a=P, s=P, c=js.unit)
    def cured(x, a, s, c):
        return c + (1 - c) * of_jax.gammaincc(a, x / s)

    assert_allclose(cured.sf([2, np.inf], a=2, s=1, c=0.3), [0.3 + 0.7 * 3 * np.exp(-2), 0.3])


@thorough
def test_a_model_and_an_array_of_shapes_get_our_functions_too():
    @js.model(k=P)
    def grouped(row, k):
        return log(jnp.diff(of_jax.gammainc(k, jnp.array([row["a"], row["a"] + 1])))[0])

    @js.from_pdf(k=P, support=js.between(1, 4))
    def window(x, k):
        return gamma.pdf(x, shape=k, scale=1) / jnp.diff(of_jax.gammainc(k, jnp.array([1, 4.0])))[0]

    a = np.array([1.0, 1, 2, 3, 1, 2, 2.5])
    fit = js.fit(grouped, {"a": a})
    assert_maximises(fit, lambda k: np.log(np.diff(special.gammainc(k, [a, a + 1]), axis=0)).sum())
    fit = js.fit(window, a + 0.3)
    mass = lambda k: np.diff(special.gammainc(k, [1, 4]))[0]  # noqa: E731
    assert_maximises(fit, lambda k: np.log(stats.gamma.pdf(a + 0.3, k) / mass(k)).sum())


@js.from_pdf(shape=P, scale=P)
def wald(x, shape, scale):
    """It has only a density."""
    z = x / scale
    return sqrt(shape / (2 * np.pi * z**3)) * exp(-shape * (z - 1) ** 2 / (2 * z)) / scale


BASELINES = {
    "weibull": (weibull, lambda s: stats.weibull_min(1.5, scale=s)),
    "gamma": (gamma, lambda s: stats.gamma(1.5, scale=s)),
    "wald": (wald, lambda s: stats.invgauss(1 / 1.5, scale=1.5 * s)),
}
# The CDF as printed; and with SciPy, survival and the CDF's slope, from G and S = 1 - G.
GENERATORS = {
    "exponentiated": (lambda G, a: G**a, lambda G, S, a: (1 - G**a, a * G ** (a - 1))),
    "kumaraswamy": (
        lambda G, a: 1 - (1 - G**a) ** 0.7,
        lambda G, S, a: ((1 - G**a) ** 0.7, 0.7 * a * G ** (a - 1) * (1 - G**a) ** -0.3),
    ),
    "beta": (
        lambda G, a: betainc(a, 0.7, G),
        lambda G, S, a: (stats.beta.cdf(S, 0.7, a), stats.beta.pdf(S, 0.7, a)),
    ),
    "gamma": (
        lambda G, a: gamma.cdf(-log(1 - G), shape=a, scale=1.0),
        lambda G, S, a: (stats.gamma.sf(-np.log(S), a), stats.gamma.pdf(-np.log(S), a) / S),
    ),
    "marshall-olkin": (
        lambda G, a: G / (1 - (1 - a) * (1 - G)),
        lambda G, S, a: (a * S / (G + a * S), a / (G + a * S) ** 2),
    ),
}


@pytest.mark.parametrize(
    ("generator", "baseline"),
    [
        pytest.param(g, b, marks=[thorough] * ((g, b) != ("exponentiated", "wald")))
        for g in GENERATORS
        for b in BASELINES
    ],
)
def test_a_generator_over_a_baseline(generator, baseline):
    (cdf, by_hand), (base, law) = GENERATORS[generator], BASELINES[baseline]
    family = js.from_cdf(a=P, s=P)(lambda x, a, s: cdf(base.cdf(x, shape=1.5, scale=s), a))

    def loglik(a, s):
        survival, slope = by_hand(law(s).cdf(time), law(s).sf(time), a)
        return np.log(np.where(x < 7, slope * law(s).pdf(time), survival)).sum()

    x = law(3).ppf(np.random.default_rng(0).beta(1.6, 1, 120))
    time = np.minimum(x, 7)
    assert_maximises(js.fit(family, js.Surv(time, x < 7)), loglik)
    # So far out that 1 - G is 0 in floats, the last two leave a multiple of the baseline's tail.
    far = family.logsf(9000.0, a=2.0, s=3.0)
    tail = float(base.logsf(9000.0, shape=1.5, scale=3.0))
    wanted = {
        "exponentiated": tail + np.log(2),
        "kumaraswamy": 0.7 * (tail + np.log(2)),
        "beta": 0.7 * tail + np.log(1.7),
        "gamma": tail + np.log1p(-tail),
        "marshall-olkin": tail + np.log(2),
    }
    assert far == pytest.approx(wanted[generator], rel=1e-9)


@thorough
@pytest.mark.parametrize(
    ("base", "params", "law"),
    [
        (families.stacy, {"alpha": 2.0, "beta": 1.5, "rate": 0.5}, stats.gengamma(2, 1.5, scale=2)),
        (families.beta, {"a": 2.0, "b": 3.0}, stats.beta(2, 3)),
        (families.student_t, {"mu": 1.0, "sigma": 2.0, "df": 3.0}, stats.t(3, 1, 2)),
        (families.inverse_gaussian, {"mean": 2.0, "shape": 2.0}, stats.invgauss(1, scale=2)),
        (families.poisson, {"mean": 2.0}, stats.poisson(2)),
        (families.negative_binomial, {"mean": 2.0, "size": 3.0}, stats.nbinom(3, 0.6)),
        (js.shifted(own_gamma), {"a": 2.0, "theta": 1.0, "shift": -1.0}, stats.gamma(2, -1)),
        (
            js.mixture(gamma, gamma),
            {"shape_1": 2.0, "scale_1": 1.0, "shape_2": 2.0, "scale_2": 1.0, "weight_1": 0.3},
            stats.gamma(2),
        ),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_every_kind_of_family_gives_its_tails_to_a_formula(base, params, law):
    xs = np.array([0.2, 0.9, 3.0, 40.0])
    with np.errstate(divide="ignore"):
        assert_allclose(np.exp(typed(lambda x, a: base.sf(x * a, **params))(xs, 1)), law.sf(xs))
        assert_allclose(np.exp(typed(lambda x, a: base.cdf(x * a, **params))(xs, 1)), law.cdf(xs))


@thorough
def test_a_baseline_with_two_modes_gets_an_adaptive_mesh():
    @js.from_pdf(m=P)
    def twin(x, m):
        return (exp(-(log(x) ** 2) / 0.02) + exp(-((log(x) - m) ** 2) / 0.02)) / (x * 0.50132565493)

    xs, logs = [0.5, 1.0, 3.0, 7.5], np.log([0.5, 1.0, 3.0, 7.5])
    wanted = (stats.norm.cdf(logs, 0, 0.1) + stats.norm.cdf(logs, 2, 0.1)) / 2
    assert_allclose(np.exp(typed(lambda x, a: twin.cdf(x, m=a))(xs, 2.0)), wanted, rtol=1e-8)


@thorough
def test_a_mean_and_a_quantile_inside_a_formula():
    @js.from_pdf(k=P, s=P)
    def length_biased(x, k, s):
        return x * gamma.pdf(x, shape=k, scale=s) / gamma.mean(shape=k, scale=s)

    x = stats.gamma.rvs(4, size=60, random_state=0)
    assert_maximises(
        js.fit(length_biased, x), lambda k, s: stats.gamma.logpdf(x, k + 1, 0, s).sum()
    )
    median = typed(lambda x, a: x * own_gamma.quantile(0.5, a=a, theta=1.0))([1.0], 2.0)
    assert_allclose(np.exp(median), optimize.brentq(lambda x: special.gammainc(2, x) - 0.5, 0, 9))


@pytest.mark.parametrize("a", [3.0, 900.0, 2500.0, 1e14])
def test_a_ratio_of_gamma_functions_keeps_its_digits(a):
    ratio = typed(lambda x, a: of_jax.gamma((a + 1) / 2) / of_jax.gamma(a / 2) * exp(-x))
    rising = typed(lambda x, a: exp(of_jax.gammaln(x + a) - of_jax.gammaln(a)))
    with mp.workdps(40):
        wanted = mp.log(mp.rf(mp.mpf(a) / 2, 0.5)) - 7, mp.log(mp.rf(mp.mpf(a), 7))
    assert_allclose([ratio([7], a)[0], rising([7], a)[0]], np.array(wanted, float), atol=2e-12)


def test_a_root_that_cancels_on_one_side_of_the_line():
    skewed = typed(lambda x, a: 1 - (x - 1) / sqrt(a + (x - 1) ** 2), js.real)
    xs = [-1e9, -0.5, 0, 1, 4, 1e9, 1e100]
    with mp.workdps(260):
        wanted = [float(mp.log(1 - (x - 1) / mp.sqrt(2.5 + (x - 1) ** 2))) for x in map(mp.mpf, xs)]
    assert_allclose(skewed(xs, 2.5), wanted, rtol=1e-12, atol=1e-15)


@thorough
def test_a_baseline_that_its_quick_rule_does_not_suit_is_refused(monkeypatch):
    @js.from_pdf(m=P)
    def twin(x, m):
        return (exp(-(log(x) ** 2) / 0.02) + exp(-((log(x) - m) ** 2) / 0.02)) / (x * 0.50132565493)

    monkeypatch.setattr(_inlined, "_has_one_mode", lambda _: True)
    squared = js.from_cdf(m=P)(lambda x, m: twin.cdf(x, m=m) ** 2)
    with pytest.raises(js.FamilyError, match=r"not integrated accurately|not monotone"):
        squared.cdf(1.0, m=2.0)
