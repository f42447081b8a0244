"""js.mle against closed forms, and against finite differences of refits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from samples import own_gamma, values, weibull_by_hand, weibull_rows
from scipy import optimize, stats

import jaxsurv as js
from jaxsurv.families import exponential, weibull
from jaxsurv.fitting.pure._traced_rows import FamilyRows

TIME, EVENT = weibull_rows(40)
INIT = {"shape": 1.0, "scale": 5.0}


@pytest.fixture
def double():
    with jax.enable_x64():
        yield


def test_the_exponential_and_all_its_derivatives_are_the_closed_forms(double):
    def by_solver(time, entry, weights):
        found = js.mle(exponential, time, EVENT, entry=entry, weights=weights, init={"rate": 1.0})
        return jnp.stack([found.params["rate"], found.se["rate"], found.cov[0, 0], found.loglik])

    def by_hand(time, entry, weights):
        events = weights @ EVENT
        rate = events / (weights @ (time - entry))
        return jnp.stack([rate, rate / events**0.5, rate**2 / events, events * (jnp.log(rate) - 1)])

    def everything(function):
        """A weight of 0 has a derivative too, and so has a derivative."""

        def stretched(factor):
            return function(TIME**factor, 0 * TIME, weights)[0]

        data = TIME, TIME / 3, weights
        second = jax.grad(jax.grad(stretched))(1.0)
        return function(*data), *jax.jacrev(function, (0, 1, 2))(*data), second

    weights = np.arange(40) % 3 * 0.7
    found, expected = (jax.jit(everything, static_argnums=0)(f) for f in (by_solver, by_hand))
    for ours, exact in zip(found, expected, strict=True):
        assert_allclose(ours, exact, rtol=1e-6, atol=1e-12)


@pytest.mark.thorough
@pytest.mark.parametrize("method", ["newton", "fisher", "em"])
def test_each_method_maps_over_samples_and_flags_those_that_fail(method, double):
    time, event = (x.reshape(10, 40) for x in weibull_rows(400))
    event, weights = event * 1.0, np.ones((10, 40))
    time[1, 30:], weights[1, 30:] = np.nan, 0  # padding
    event[3], time[4], time[5, 0], time[6, 0], event[7, 0], weights[8, 0] = 0, 2, -1, np.nan, 2, -1
    event[4], start = 1, np.where(np.arange(10) == 9, -1.0, 1.0)

    @jax.vmap
    def fits(time, event, weights, shape):
        init = INIT | {"shape": shape}
        return js.mle(weibull, time, event, weights=weights, init=init, method=method)

    found = fits(time, event, weights, start)
    assert found.converged.tolist() == [True] * 3 + [False] * 7
    assert np.isnan(found.se["shape"][3:]).all()
    for k, rows in enumerate([40, 30, 40]):
        own = time[k, :rows], event[k, :rows]
        estimates = [found.params[name][k] for name in weibull.domains]
        assert_allclose(estimates, weibull_by_hand(*own), rtol=1e-10)
        assert_allclose(found.cov[k], js.fit(weibull, js.Surv(*own)).cov, rtol=1e-5)


@pytest.mark.thorough
def test_a_scan_in_single_precision_hands_each_estimate_to_the_next():
    def step(init, rows):
        found = js.mle(weibull, TIME, EVENT, weights=jnp.arange(40) < rows, init=init)
        return found.params, found

    _, path = jax.lax.scan(step, jax.tree.map(jnp.float32, INIT), jnp.array([15, 25, 40]))
    assert path.converged.all()
    assert path.params["shape"].dtype == jnp.float32
    expected = [weibull_by_hand(TIME[:n], EVENT[:n])[0] for n in (15, 25, 40)]
    assert_allclose(path.params["shape"], expected, rtol=1e-4)


@pytest.mark.thorough
def test_a_density_alone_under_censoring_has_the_gradient_of_its_refits(double):
    def shape(time):
        found = js.mle(own_gamma, time, EVENT, init={"a": 1.0, "theta": 5.0})
        return found.params["a"], found.converged

    def refitted(time):
        return js.fit(own_gamma, js.Surv(time, EVENT)).params["a"]

    (value, converged), gradient = jax.jit(jax.value_and_grad(shape, has_aux=True))(TIME)
    seen = stats.CensoredData.right_censored(TIME, ~EVENT)
    assert converged
    assert value == pytest.approx(stats.gamma.fit(seen, floc=0)[0], rel=1e-4)
    for row in (np.argmax(EVENT), np.argmin(EVENT)):
        step = 1e-4 * (np.arange(40) == row)
        slope = (refitted(TIME + step) - refitted(TIME - step)) / 2e-4
        assert gradient[row] == pytest.approx(slope, rel=1e-5)


@pytest.mark.thorough
def test_a_value_that_a_family_closes_over_has_a_derivative(double):
    def scale(shape):
        known = js.from_sf(scale=js.positive)(lambda x, scale: jnp.exp(-((x / scale) ** shape)))
        return js.mle(known, TIME, EVENT, init={"scale": 5.0}).params["scale"]

    def by_hand(shape):
        return (jnp.sum(TIME**shape) / EVENT.sum()) ** (1 / shape)

    found, expected = (jax.jit(jax.value_and_grad(f))(1.5) for f in (scale, by_hand))
    assert_allclose(found, expected, rtol=1e-9)


def test_a_model_with_arrays_has_derivatives_in_its_columns_and_in_what_it_closes_over(double):
    generator = np.random.default_rng(0)
    x, y, mixing = (generator.normal(size=shape) for shape in [(30, 3), 30, (3, 2)])

    def by_solver(y, mixing):
        @js.model(beta=js.array(js.real, 2))
        def line(row, beta):
            return -((row["y"] - row["x"] @ mixing @ beta) ** 2) / 2

        return js.mle(line, {"x": x, "y": y, "note": ["unread"]}, init={"beta": 0}).params["beta"]

    def by_hand(y, mixing):
        return jnp.linalg.lstsq(x @ mixing, y)[0]

    found, expected = (jax.jit(jax.jacrev(f, (0, 1)))(y, mixing) for f in (by_solver, by_hand))
    for ours, exact in zip(found, expected, strict=True):
        assert_allclose(ours, exact, atol=1e-10)


def test_em_on_a_hidden_label(double):
    @js.latent(share=js.unit, hidden=range(2))
    def two(row, hidden, share):
        return jnp.log(jnp.where(hidden, share, 1 - share)) - (row["x"] - 2 * hidden) ** 2 / 2

    x = np.random.default_rng(0).normal(2 * (np.arange(60) < 20))
    ratio = np.exp(2 * x - 2)
    expected = optimize.brentq(lambda p: np.sum((ratio - 1) / (1 - p + p * ratio)), 0.01, 0.99)
    found = js.mle(two, {"x": x}, init={"share": 0.5}, method="em")
    assert found.converged
    assert found.params["share"] == pytest.approx(expected, rel=1e-9)


def test_a_failure_that_is_masked_out_leaves_no_nan_in_a_gradient():
    def total(time):
        fits = jax.vmap(lambda event: js.mle(exponential, time, event, init={"rate": 1.0}))
        found = fits(np.array([EVENT, 0 * EVENT]))
        return jnp.where(found.converged, found.params["rate"], 0).sum()

    assert_allclose(jax.jit(jax.grad(total))(TIME), -EVENT.sum() / TIME.sum() ** 2, rtol=1e-4)


@pytest.mark.thorough
def test_what_is_no_distribution_is_not_converged(double):
    doubled = js.family(rate=js.positive)(lambda x, rate: jnp.log(2 * rate) - rate * x)
    found = js.mle(doubled, TIME, init={"rate": 1.0})
    assert found.params["rate"] == pytest.approx(1 / TIME.mean())
    assert not found.converged

    spline = js.families.royston_parmar([0.0, 1.0, 2.0])._definition
    for gamma2 in (-1.0, 0.33, 0.34):
        params = {"gamma0": 0.0, "gamma1": 1.0, "gamma2": gamma2}
        valid = gamma2 < 1 / 3  # the slope falls to 1 - 3 gamma2
        assert spline.is_valid(jax.tree.map(jnp.asarray, params)) == valid


def test_a_second_call_compiles_nothing(compilations):
    js.mle(exponential, TIME, EVENT, init={"rate": 1.0})
    compilations.clear()
    found = js.mle(exponential, list(2 * TIME), list(EVENT), init={"rate": 3})
    assert compilations == []
    assert values(found.params) == pytest.approx(EVENT.sum() / (2 * TIME.sum()), rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((TIME,), {"init": {"shape": 1}}, "start for scale"),
        ((TIME,), {"init": INIT | {"rate": 1}}, "names 'rate'"),
        ((TIME,), {"init": INIT | {"shape": [1, 2]}}, "shape \\(2,\\)"),
        ((TIME,), {"init": INIT, "method": "lbfgs"}, "method must be one of"),
        ((TIME, EVENT[1:]), {"init": INIT}, "time has 40, event has 39"),
        ((js.Surv(TIME), EVENT), {"init": INIT}, "has its own event"),
        ((TIME.reshape(4, 10),), {"init": INIT}, "one column"),
        (([],), {"init": INIT}, "empty"),
    ],
)
def test_a_wrong_call_is_refused(arguments, options, words):
    with pytest.raises(ValueError, match=words):
        js.mle(weibull, *arguments, **options)


@pytest.mark.parametrize(
    "call",
    [
        lambda x: js.fit(weibull, x),
        lambda x: js.fit(weibull, js.Surv(TIME, weights=x)),
        lambda x: js.fit(weibull, TIME, fixed={"shape": x[0]}),
        lambda x: js.fit(weibull, TIME, formula="x", data={"x": x}),
        lambda x: js.fit(js.model(m=js.real)(lambda row, m: -((row["x"] - m) ** 2)), {"x": x}),
        lambda x: js.fit(js.from_sf(r=js.positive)(lambda t, r: jnp.exp(-r * x[0] * t)), TIME),
        lambda x: js.fit(
            js.model(m=js.real)(lambda row, m: -x[0] * (row["x"] - m) ** 2), {"x": TIME}
        ),
    ],
)
def test_a_traced_fit_points_to_mle(call):
    with pytest.raises(TypeError, match=r"Use js\.mle"):
        jax.jit(call)(TIME)


LOWER = np.where(np.arange(40) % 4 == 0, np.floor(TIME), TIME)
UPPER = np.where(np.arange(40) % 4 == 0, LOWER + 1, np.where(EVENT, TIME, np.inf))
WHOLE = {"entry": LOWER / 3, "cutoff": np.where(UPPER < 5, 30, np.inf)}


def by_scipy(params, lower=LOWER, weights=1.0):
    law = stats.weibull_min(params["shape"], scale=params["scale"])
    with np.errstate(divide="ignore", invalid="ignore"):
        seen = np.where(LOWER == UPPER, law.logpdf(lower), np.log(law.sf(lower) - law.sf(UPPER)))
    return weights * (seen - np.log(law.sf(WHOLE["entry"]) - law.sf(WHOLE["cutoff"])))


@pytest.mark.parametrize(
    ("method", "kind"),
    [
        ("newton", "sampling_weights"),
        pytest.param("fisher", "weights", marks=pytest.mark.thorough),
        pytest.param("em", "weights", marks=pytest.mark.thorough),
    ],
)
def test_any_surv_traced_or_not_gives_the_estimate_and_errors_of_a_fit(method, kind, double):
    def rows(weights):
        return js.Surv.interval(LOWER, UPPER, **WHOLE, **{kind: weights})

    def estimate(weights):
        return js.mle(weibull, rows(weights), init=INIT, method=method)

    weights = 1.0 + np.arange(40) % 3
    fit = js.fit(weibull, rows(weights))
    scaled = weights / (weights.mean() if kind == "sampling_weights" else 1)
    for found in (jax.jit(estimate)(weights), *[estimate(weights)] * (method != "newton")):
        assert found.converged
        assert_allclose([found.params[k] for k in INIT], values(fit.params), rtol=1e-6)
        assert_allclose(found.cov, fit.cov, rtol=1e-4)
        assert found.loglik == pytest.approx(by_scipy(fit.params, weights=scaled).sum())


@pytest.mark.thorough
def test_fisher_scoring_steps_with_the_expected_information(double):
    """For a complete Weibull sample that has a closed form, here in the two logarithms."""
    rows, k, euler = FamilyRows(weibull._definition), 1.7, 1 - np.euler_gamma
    columns, weights = {"lower": jnp.asarray(TIME)}, jnp.ones(40)

    @jax.jit
    def information(position):
        inputs = rows.inputs(columns, weights)._replace(
            expectation=rows.expectation(columns, weights)
        )
        return rows.likelihood.information(inputs, position)

    expected = [[np.pi**2 / 6 + euler**2, -k * euler], [-k * euler, k**2]]
    assert_allclose(information(jnp.log(jnp.array([k, 8.0]))) / 40, expected, rtol=1e-7)


def test_the_log_likelihood_of_traced_rows_has_their_derivatives(double):
    def terms(lower):
        y = js.Surv.interval(lower, jnp.where(LOWER == UPPER, lower, UPPER), **WHOLE)
        return js.loglik(weibull, y, pointwise=True)(INIT)

    moves = (LOWER > 0) * 1.0
    found, slopes = jax.jit(lambda lower: jax.jvp(terms, (lower,), (moves,)))(LOWER)
    assert_allclose(found, by_scipy(INIT), rtol=1e-10)
    rise = by_scipy(INIT, LOWER + 1e-6 * moves) - by_scipy(INIT, LOWER - 1e-6 * moves)
    assert_allclose(slopes, rise / 2e-6, rtol=1e-5, atol=1e-8)


def test_a_traced_row_that_a_fit_would_refuse_gives_nan_and_a_traced_surv_is_not_fitted():
    def terms(time):
        return js.loglik(weibull, js.Surv(time, [1, 0, 1], entry=1.0), pointwise=True)(INIT)

    assert np.isnan(jax.jit(terms)(jnp.array([2.0, 3.0, 0.5]))).tolist() == [False, False, True]
    with pytest.raises(jax.errors.TracerArrayConversionError, match=r"js\.mle"):
        jax.jit(lambda time: js.fit(weibull, js.Surv(time)))(TIME)
