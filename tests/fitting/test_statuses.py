"""A status is a claim: it blames a formula, a boundary or a factor only where that is so."""

import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from jax.lax import zeta
from jax.scipy.special import gammaln
from samples import assert_same_estimates, failed_fit, own_gamma, own_weibull, weibull_rows
from scipy import optimize, stats

import jaxsurv as js
from jaxsurv.families import exponential, gengamma, weibull

HALF_CHI_SQUARE = stats.chi2.ppf(0.95, 1) / 2
UNFAILED = js.Surv([100, 200, 300], [0, 0, 0])


@js.family(
    shape=js.positive,
    scale=js.positive,
    start=js.real,
    support=lambda start: js.between(start, jnp.inf),
)
def threshold_weibull(x, shape, scale, start):
    z = (x - start) / scale
    return jnp.log(shape / scale) + (shape - 1) * jnp.log(z) - z**shape


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("family", "y", "words"),
    [
        (own_gamma, [5.0] * 30, "all values are equal"),
        (own_weibull, [5.0] * 30, "all values are equal"),
        (threshold_weibull, [500, 600, 700, 800], "runs into the smallest value, 500"),
    ],
)
def test_a_correct_density_is_not_blamed_where_a_search_runs_off(family, y, words):
    assert words in failed_fit(family, y).status


def test_a_wrong_density_is_still_blamed_there():
    @js.family(a=js.positive, theta=js.positive)
    def lacking(x, a, theta):
        return (a - 1) * jnp.log(x) - x / theta - gammaln(a) - (a - 1) * jnp.log(theta)

    with pytest.raises(js.FamilyError, match="does not integrate to 1"):
        js.fit(lacking, [5.0] * 30)


def limit_of_the_generalised_gamma(x):
    """As q runs off either way, log x is exponential from its least or its greatest value."""
    y = np.log(x)
    return max(-len(y) * (np.log(d.mean()) + 1) - y.sum() for d in (y - y.min(), y.max() - y))


@pytest.mark.parametrize("seed", [17, 21, 22, 38])
def test_a_local_maximum_is_given_and_called_local(seed):
    x = 10 * np.random.default_rng(seed).weibull(1.5, 12)
    fit = js.fit(gengamma, x)
    assert limit_of_the_generalised_gamma(x) > fit.loglik + 0.5
    assert "This maximum is local" in " ".join(str(fit).split())


def test_a_global_maximum_is_not_called_local():
    x = 10 * np.random.default_rng(1).weibull(1.5, 12)
    fit = js.fit(gengamma, x)
    assert limit_of_the_generalised_gamma(x) < fit.loglik
    assert "local" not in str(fit)


@js.model(t=js.real, depth=js.positive)
def bump(row, t, depth):
    """A maximum at 0, a dip at 1, and then a rise towards a higher level."""
    return row["w"] * depth * jnp.tanh(2 * t**3 - 3 * t**2)


def test_a_run_to_the_boundary_names_the_interior_maximum():
    fit = failed_fit(bump, {"w": [1.0, 1.0]}, fixed={"depth": 1.0}, init={"t": 1.3})
    assert "no maximum" in fit.status
    found = fit.status.partition("interior local maximum at t=")[2].partition(",")[0]
    assert float(found) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("depth", [1.0, 1e-4, 1e-8, 1e-10])
def test_a_start_at_a_shallow_maximum_converges_there(depth):
    fit = js.fit(bump, {"w": [1.0, 1.0]}, fixed={"depth": depth}, init={"t": 0.0})
    assert (fit.params["t"], fit.se["t"]) == pytest.approx((0, (12 * depth) ** -0.5))


def test_a_threshold_that_has_an_interior_maximum_gets_it():
    x = 50 + 10 * np.random.default_rng(1).weibull(2, 12)
    fit = js.fit(threshold_weibull, x)
    shape, start, scale = optimize.fmin(
        lambda at: stats.weibull_min.nnlf(at, x), [2, 49, 10], xtol=1e-9, ftol=1e-13, disp=False
    )
    assert_same_estimates(fit, [shape, scale, start])
    assert "This maximum is local" in " ".join(str(fit).split())


def test_a_factor_is_blamed_for_what_it_has():
    generator, level = np.random.default_rng(0), np.arange(200) % 2
    time = np.where((level == 0) & (generator.random(200) < 0.4), 6, generator.weibull(1.5, 200))
    options = {"data": {"level": level}, "y": js.Surv(time, time < 6)}
    status = failed_fit(js.cure(weibull), formula={"cured": "C(level)"}, **options).status
    assert "that has only events" in status
    options["y"] = js.Surv(time, (time < 6) & (level == 0))
    assert "that has no events" in failed_fit(weibull, formula="C(level)", **options).status


@pytest.mark.parametrize(("family", "shape"), [(weibull, "shape"), (own_weibull, "k")])
def test_with_no_failures_and_a_known_shape_intervals_have_one_end(family, shape):
    fit, least = failed_fit(family, UNFAILED, fixed={shape: 2}), (14e4 / HALF_CHI_SQUARE) ** 0.5
    assert [*fit.confint(method="profile").values()][1] == pytest.approx((least, np.inf), rel=1e-5)
    survival, life = fit.sf(150, method="profile"), fit.quantile(0.1, method="profile")
    assert (survival.lower, survival.upper) == pytest.approx(
        (np.exp(-((150 / least) ** 2)), 1), rel=1e-5
    )
    assert (life.lower, life.upper) == pytest.approx(
        (least * (-np.log(0.9)) ** 0.5, np.inf), rel=1e-5
    )


def test_so_have_those_of_a_rate_and_of_left_censored_rows():
    found = failed_fit(exponential, UNFAILED).confint(method="profile")["rate"]
    assert found == pytest.approx((0, HALF_CHI_SQUARE / 600), rel=1e-5)
    found = failed_fit(exponential, js.Surv.interval(0, [2, 2, 2])).confint(method="profile")[
        "rate"
    ]
    assert found == pytest.approx((-np.log(-np.expm1(-HALF_CHI_SQUARE / 3)) / 2, np.inf), rel=1e-5)


def test_with_two_free_parameters_there_is_still_no_interval():
    assert np.isnan([*failed_fit(weibull, UNFAILED).confint(method="profile").values()]).all()


DURATIONS = [np.timedelta64(14, "W"), pd.Timedelta(days=3), pd.Series(pd.to_timedelta([1, 2], "D"))]


@pytest.mark.parametrize("duration", DURATIONS, ids=lambda each: type(each).__name__)
def test_no_argument_takes_a_duration_for_a_number(duration):
    fit = js.fit(weibull, js.Surv(*weibull_rows(40)))
    calls = [fit.sf, fit.cumhazard, fit.hazard, fit.rmst, lambda t: fit.sf(99, given=t)]
    for name in ("pdf", "logpdf", "cdf", "sf", "hazard", "score", "rmst"):
        calls.append(lambda t, name=name: getattr(weibull, name)(t, shape=1, scale=1))
    calls += [lambda t: weibull.mean(shape=1, scale=t), lambda t: js.Design(end=t)]
    calls += [lambda t: js.loglik(weibull, [1, 2])(shape=1, scale=t)]
    calls += [lambda t: fit.profile("scale", np.atleast_1d(t))]
    for call in calls:
        with pytest.raises(js.DataError, match="dates or durations"):
            call(duration)


def test_a_function_without_a_derivative_is_named_unless_its_parameter_is_fixed():
    @js.family(a=js.positive, rate=js.positive, init={"a": 1, "rate": 0.1})
    def padded(x, a, rate):
        return jnp.log(rate) - rate * x + jnp.log(zeta(1 + a, 1.0) - zeta(1 + a, 2.0))

    time, event = weibull_rows(40)
    with pytest.raises(js.FamilyError, match="cannot differentiate the log-density twice in a"):
        js.fit(padded, time)
    fit = js.fit(padded, js.Surv(time, event), fixed={"a": 2})
    assert fit.params["rate"] == pytest.approx(event.sum() / time.sum())
    assert fit.median().value == pytest.approx(np.log(2) * time.sum() / event.sum())


def test_an_optimiser_that_cannot_work_says_so(monkeypatch):
    needy = optax.GradientTransformationExtraArgs(lambda _: (), lambda *_, hessian: None)
    with pytest.raises(ValueError, match="This optimiser cannot work"):
        js.fit(exponential, [1, 2, 4], method=needy)
    monkeypatch.delattr(optax, "lbfgs")
    with pytest.raises(ImportError, match="needs a newer optax"):
        js.fit(exponential, [1, 2, 4], method="lbfgs")
