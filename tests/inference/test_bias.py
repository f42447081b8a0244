"""Cox and Snell's correction, and Firth's, against formulas derived by hand."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import failed_fit, own_gamma, values, weibull_rows
from scipy import special

import jaxsurv as js
from jaxsurv.families import exponential, gev, laplace, normal, poisson, weibull

X = 10 * np.random.default_rng(1).weibull(1.5, 14)
N = len(X)


def bias(fit):
    return values(fit.params) - values(js.bias_corrected(fit).params)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e8])
def test_the_exponentials_rate_and_the_normals_sigma(unit):
    x = X * unit
    for found in (js.bias_corrected(js.fit(exponential, x)), js.fit(exponential, x, firth=True)):
        assert found.params["rate"] == pytest.approx((N - 1) / x.sum(), rel=1e-8)
        assert found.se["rate"] == pytest.approx(found.params["rate"] / N**0.5, rel=1e-8)
    corrected, firth = js.bias_corrected(js.fit(normal, x)), js.fit(normal, x, firth=True)
    assert_allclose(values(corrected.params), [x.mean(), x.std() * (1 + 0.75 / N)], rtol=1e-8)
    assert_allclose(values(firth.params), [x.mean(), x.std(ddof=1.5)], rtol=1e-7)
    assert corrected.median().value == pytest.approx(x.mean())


def test_the_closed_forms_for_the_gamma_and_the_weibull():
    fit = js.fit(own_gamma, X)
    a, theta = values(fit.params)
    first, second = special.polygamma([1, 2], a)
    terms = [a * (first - a * second) - 2, theta * (a * second + first)]
    assert_allclose(bias(fit), np.divide(terms, 2 * N * (a * first - 1) ** 2), rtol=1e-7)

    fit = js.fit(weibull, X)
    k, scale = values(fit.params)
    of_shape = 18 * (np.pi**2 - 2 * special.zeta(3)) / np.pi**4 * k
    assert_allclose(N * bias(fit), [of_shape, scale * (0.5543324 / k - 0.3698145) / k], rtol=2e-5)


@pytest.mark.parametrize("kind", ["stated end", "end in the data", "late entry", "random"])
def test_a_censored_exponential(kind):
    """With p(rate) expected events, the bias is rate / p - rate² p' / p²."""
    entry = X / 5 * (kind == "late entry")
    y, random = js.Surv(np.minimum(X, 11), X < 11, entry=entry), {"rate": 0.04}
    designs = {"random": js.Design(censoring=exponential, params=random), "end in the data": None}
    fit = js.fit(exponential, y, design=designs.get(kind, js.Design(end=11)))
    rate, left = fit.params["rate"], np.exp(-fit.params["rate"] * (11 - entry))
    events, slope = np.sum(1 - left), np.sum((11 - entry) * left)
    if kind == "random":
        events, slope = N * rate / (rate + 0.04), N * 0.04 / (rate + 0.04) ** 2
    assert bias(fit) == pytest.approx(rate / events - rate**2 * slope / events**2, rel=1e-7)


def test_grouped_rows_have_the_bias_of_a_multinomial():
    y = js.datasets.grouped_payments()
    fit, ends = js.fit(exponential, y), np.append(y.lower, 1e9)
    p, slope, bend = (-np.diff((-ends) ** k * np.exp(-fit.params["rate"] * ends)) for k in range(3))
    expected = -np.sum(slope * bend / p) / (2 * 227 * np.sum(slope**2 / p) ** 2)
    assert bias(fit) == pytest.approx(expected, rel=1e-7)


def test_a_cured_share_is_a_proportion_where_everyone_is_followed_for_long():
    y = js.Surv(np.append(X, [1e4] * 6), np.arange(N + 6) < N)
    fit = js.fit(js.cure(exponential), y)
    assert_allclose(bias(fit), [fit.params["rate"] / N, 0], atol=1e-9)


def test_a_regression_has_the_bias_of_a_generalised_linear_model():
    """For the log of an exponential's rate, that is half the leverages, regressed on the design."""
    z = np.random.default_rng(0).normal(50, 10, N)
    design = np.column_stack([np.ones(N), z])
    inverse = np.linalg.pinv(design)
    fit = js.fit(exponential, X, formula="z", data={"z": z})
    assert_allclose(bias(fit), inverse @ np.diag(design @ inverse) / 2, rtol=1e-7)
    firth = js.fit(exponential, X, formula="z", data={"z": z}, firth=True)
    scores = 1 - X * np.exp(design @ values(firth.params)) - np.diag(design @ inverse) / 2
    assert_allclose(design.T @ scores, 0, atol=1e-5)


def test_a_constraint_gives_the_bias_of_the_smaller_family():
    tied = js.from_sf(scale=js.positive)(
        lambda x, scale: jnp.exp(-((x / scale) ** (scale**2 / 70)))
    )
    y = js.Surv(*weibull_rows(20))
    held = js.fit(weibull, y, fixed={"shape": lambda p: p["scale"] ** 2 / 70})
    assert bias(held)[1] == pytest.approx(bias(js.fit(tied, y))[0], rel=1e-6)


def test_firths_estimate_adds_half_a_count_to_each_level():
    counts, level = np.array([0, 0, 0, 0, 2, 5, 1, 3, 0]), list("aaaabbbcc")
    options = {"formula": "level", "data": {"level": level}}
    assert "only zeros does that; firth=True" in failed_fit(poisson, counts, **options).status
    fit = js.fit(poisson, counts, firth=True, **options)
    means = fit.mean(data={"level": list("abc")}).value
    assert_allclose(means, [0.5 / 4, 8.5 / 3, 3.5 / 2], rtol=1e-6)


@pytest.mark.parametrize("family", [weibull, own_gamma], ids=lambda f: f.name)
@pytest.mark.parametrize("empty", ["a", "c"])
def test_firths_estimate_is_finite_for_a_level_with_no_events(family, empty, tmp_path):
    (time, event), level = weibull_rows(30), np.array(list("abc") * 10)
    y, scale = js.Surv(time, event & (level != empty)), list(family.domains)[1]
    options = {"formula": {scale: "level"}, "data": {"level": level}}
    if family is weibull:
        assert "no events does that; firth=True" in failed_fit(family, y, **options).status
    fit = js.fit(family, y, firth=True, **options)
    medians = fit.median(data={"level": list("abc")})
    assert fit.converged
    assert "abc"[np.argmax(medians.value)] == empty
    assert np.isfinite(medians.upper).all()
    assert medians.value.max() < 2 * time[level == empty].sum()  # the exposure over half an event
    js.save(fit, tmp_path / "fit.json")
    assert str(js.load(tmp_path / "fit.json", family)) == str(fit)
    assert "Firth" in str(fit)


def test_firths_errors_from_observed_information_are_in_the_declared_parameters():
    fit = js.fit(exponential, X, firth=True, information="observed", trace=True)
    assert fit.se["rate"] == pytest.approx(fit.params["rate"] / N**0.5)
    assert fit.trace["rate"][[0, -1]] == pytest.approx(np.array([N, N - 1]) / X.sum())


def test_an_equation_whose_root_is_on_the_boundary_has_no_estimate():
    assert failed_fit(exponential, [3.0], firth=True).status.startswith("no Firth estimate")
    with pytest.raises(js.DataError, match="rate outside its domain"):
        js.bias_corrected(js.fit(exponential, js.Surv([3.0], weights=0.8)))


def test_a_support_that_moves_serves_while_the_score_has_three_moments():
    levels = (np.arange(60) + 0.5) / 60
    regular, steep = (js.fit(gev, gev.quantile(levels, mu=0, sigma=1, xi=xi)) for xi in (0, -0.42))
    assert np.all(np.abs(bias(regular)) < values(regular.se) / 3)
    with pytest.raises(js.FamilyError, match="not regular"):
        js.bias_corrected(steep)
    assert "not regular" in failed_fit(gev, steep._run.problem.rows.y, firth=True).status


@pytest.mark.parametrize(
    ("family", "options", "words"),
    [
        (weibull, {"cluster": np.arange(N) // 2}, "in clusters"),
        (weibull, {"penalty": lambda p: p["shape"]}, "without a penalty"),
        (laplace, {}, "has a kink"),
    ],
)
def test_what_has_no_such_correction_is_refused(family, options, words):
    with pytest.raises(ValueError, match=words):
        js.bias_corrected(js.fit(family, X, **options))
    with pytest.raises(ValueError, match=words):
        js.fit(family, X, firth=True, **options)


@pytest.mark.parametrize(
    "use",
    [
        js.bias_corrected,
        js.gof,
        lambda fit: js.bootstrap(fit, 10),
        lambda fit: fit.confint(method="profile"),
        lambda fit: js.lr_test(js.fit(exponential, X), fit),
    ],
)
def test_what_needs_the_maximum_refuses_firths_estimate(use):
    with pytest.raises(ValueError, match="which Firth's estimate is not"):
        use(js.fit(weibull, X, firth=True))
