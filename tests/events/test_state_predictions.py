"""Later starts, infinite horizons and marginal predictions, against SciPy's integrals."""

import functools

import numpy as np
import pandas as pd
import pytest
from clustered import gradient
from numpy.testing import assert_allclose
from samples import values
from scipy import integrate, linalg, stats

import jaxsurv as js
from jaxsurv.families import (
    exponential,
    genpareto,
    gompertz,
    loglogistic,
    lognormal,
    lomax,
    piecewise_exponential,
    weibull,
)

PAIRS = [("well", "ill"), ("well", "dead"), ("ill", "dead")]
CLOCKS = pytest.mark.parametrize("clock", ["forward", "reset"])
ROWS, SHARES = pd.DataFrame({"x": [-1.0, 0.5, 1.5]}), np.array([0.5, 0.3, 0.2])


def held(family, *params):
    fixed = dict(zip(family.domains, params, strict=True))
    return js.fit(family, family.quantile([0.01, 0.02, 0.03], **fixed), fixed=fixed)


@functools.cache
def fits():
    rng = np.random.default_rng(4)
    x = {"x": rng.normal(size=100)}
    draws = [
        8 * np.exp(b * x["x"]) * rng.weibull(k, 100) for k, b in [(0.8, 0.6), (2, 0), (1.4, -0.5)]
    ]
    return [js.fit(weibull, each, formula={"scale": "x"}, data=x) for each in draws]


def model_of(clock):
    return js.multistate(dict(zip(PAIRS, fits(), strict=True)), clock)


def laws_at(point, x):
    return [stats.weibull_min(k, scale=np.exp(a + b * x)) for k, a, b in np.reshape(point, (3, 3))]


def area(function, a, b):
    return integrate.tanhsinh(function, a, b, atol=1e-13, rtol=1e-13).integral


def ill_at(clock, laws, t, s=0.0):
    """For a unit that is well at s."""
    onset, death, later = laws
    t, s = (t - s, 0.0) if clock == "reset" else (t, s)

    def density(u):
        stays = later.logsf(t - u) if clock == "reset" else later.logsf(t) - later.logsf(u)
        return np.exp(onset.logpdf(u) + death.logsf(u) + stays)

    return area(density, s, t) / (onset.sf(s) * death.sf(s))


def check(estimate, function):
    """Its value and its error, where `function` takes all the parameters."""
    point = np.ravel([values(fit.params) for fit in fits()])
    slopes, cov = gradient(function, point), linalg.block_diag(*(fit.cov for fit in fits()))
    assert_allclose(estimate.value, function(point), rtol=2e-7)
    assert_allclose(estimate.se, np.sqrt(slopes @ cov @ slopes), rtol=1e-5)
    assert 0 < estimate.lower < estimate.value < estimate.upper


@CLOCKS
def test_from_a_later_time(clock):
    model = model_of(clock)
    ill = model.probability(9, "ill", data=ROWS[:1], given=4)
    check(ill, lambda p: ill_at(clock, laws_at(p, -1), 9, 4))
    later = laws_at([values(fit.params) for fit in fits()], -1)[2]
    left = (
        (lambda t: later.sf(t - 4)) if clock == "reset" else (lambda t: later.sf(t) / later.sf(4))
    )
    stay = model.time_in([4, 9, np.inf], "ill", "ill", ROWS[:1], given=4)
    assert_allclose(stay.value[0], area(left, 4, np.array([4, 9, np.inf])), 1e-8)
    several = model.probability([[9], [12]], "ill", data=ROWS, given=[4, 0])
    assert_allclose(several.value[0, 0, 0], ill.value, 1e-8)
    assert_allclose(several.se[..., 1], model.probability([9, 12], "ill", data=ROWS).se, 1e-7)


@CLOCKS
def test_the_time_that_is_ever_spent_in_a_state(clock):
    def time_ill(point):
        onset, death, later = laws_at(point, 0.5)
        k, scale = later.args[0], later.kwds["scale"]

        def left(u):
            z = (u / scale) ** k if clock == "forward" else 0 * u
            return later.mean() * stats.gamma.sf(z, 1 / k) * np.exp(z)

        return area(lambda u: onset.pdf(u) * death.sf(u) * left(u), 0, 100)

    model, row = model_of(clock), ROWS[1:2]
    check(model.time_in(np.inf, "ill", data=row), time_ill)
    ends = [model.probability([5, np.inf], state, data=row).value[0, 1] for state in model.states]
    assert_allclose(ends, [0, 0, 1], 1e-9)
    assert model.marginal(ROWS).probability(np.inf, "dead").lower == pytest.approx(1, abs=1e-9)
    dead = model.time_in([5, np.inf], "dead", data=row)
    assert dead.value[0, 1] == np.inf
    assert np.isnan([dead.se[0], dead.lower[0]]).tolist() == [[False, True]] * 2


@CLOCKS
def test_the_lifetime_risk_of_a_cause(clock):
    def risk(point):
        onset, death, _ = laws_at(point, -1)
        return area(lambda u: onset.pdf(u) * death.sf(u), 0, 100)

    model = js.multistate(dict(zip(PAIRS[:2], fits(), strict=False)), clock)
    check(model.probability(np.inf, "ill", data=ROWS[:1]), risk)


@CLOCKS
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_an_infinite_horizon_with_a_cure_or_a_heavy_tail(clock, unit):
    def chain(first, second):
        return js.multistate({(0, 1): first, (1, 2): second}, clock)

    cured, quick = held(js.cure(exponential), 1 / unit, 0.3), held(exponential, 2 / unit)
    model = chain(cured, quick)
    assert_allclose(
        [model.probability(np.inf, k).value for k in range(3)], [0.3, 0, 0.7], atol=1e-9
    )
    assert_allclose(
        [model.time_in(np.inf, k).value for k in range(3)], [np.inf, 0.35 * unit, np.inf], 1e-8
    )
    for shape, mean in [(1.2, np.pi / 1.2 / np.sin(np.pi / 1.2)), (1, np.inf), (0.5, np.inf)]:
        model = chain(held(loglogistic, shape, unit), quick)
        assert_allclose(model.time_in(np.inf, 0).value, mean * unit, 1e-7)
        assert_allclose(model.time_in(np.inf, 1).value, unit / 2, 1e-7)


def test_a_tail_too_heavy_to_follow_is_refused():
    with pytest.raises(ArithmeticError, match="finite time"):
        js.multistate({(0, 1): held(lomax, 1.001, 1)}).time_in(np.inf, 0)


def test_a_cycle_for_ever():
    on, back = (js.fit(exponential, np.arange(1, 9) / k) for k in (1, 3))
    a, b = on.params["rate"], back.params["rate"]
    available = js.multistate({("up", "down"): on, ("down", "up"): back}).probability(np.inf, "up")
    assert_allclose([available.value, available.se], [b / (a + b), a * b / (a + b) ** 2 / 2], 1e-8)
    model = js.multistate(
        {(0, 1): held(exponential, 1e9), (1, 0): held(exponential, 3e9), (1, 2): on}
    )
    assert_allclose(model.time_in(np.inf, 0).value, (3e9 + a) / a / 1e9, 1e-8)


@CLOCKS
def test_a_marginal_is_the_mean_of_the_rows(clock):
    marginal = model_of(clock).marginal(ROWS.assign(w=SHARES * 7), "w")
    estimate = marginal.probability(6, "ill")
    check(estimate, lambda p: SHARES @ [ill_at(clock, laws_at(p, x), 6) for x in ROWS.x])
    assert str(estimate).startswith("Marginal probability of the state")
    rows = model_of(clock).time_in([3, np.inf], "ill", data=ROWS)
    assert_allclose(marginal.time_in([3, np.inf], "ill").value, SHARES @ rows.value, 1e-8)


@CLOCKS
def test_a_marginal_counts_the_rows_that_are_in_the_state(clock):
    def still_ill(point):
        weights, chances = [], []
        for laws in (laws_at(point, x) for x in ROWS.x):
            onset, death, later = laws
            weights.append(
                onset.pdf(4) * death.sf(4) if clock == "reset" else ill_at(clock, laws, 4)
            )
            chances.append(later.sf(5) if clock == "reset" else later.sf(9) / later.sf(4))
        return np.average(chances, weights=SHARES * weights)

    check(model_of(clock).marginal(ROWS, SHARES).probability(9, "ill", "ill", given=4), still_ill)


def test_with_two_states_the_marginal_is_that_of_the_fit():
    fit = fits()[2]
    states = js.multistate({(0, 1): fit}).marginal(ROWS, SHARES)
    pairs = [(states.probability(60, 0, given=50), fit.marginal(ROWS, SHARES).sf(60, given=50))]
    pairs += [(states.time_in(np.inf, 0), fit.marginal(ROWS, SHARES).mean())]
    for ours, theirs in pairs:
        assert_allclose([ours.value, ours.se], [theirs.value, theirs.se], 1e-7)


@CLOCKS
def test_small_probabilities_keep_their_digits(clock):
    model, t = model_of(clock), np.array([1e-12, 1e-7, 1e-3, 5])
    laws = laws_at([values(fit.params) for fit in fits()], -1)
    expected = [area(lambda p: laws[1].sf(laws[0].ppf(p)), 0, laws[0].cdf(each)) for each in t[:2]]
    assert_allclose(model.probability(t, "ill", data=ROWS[:1]).value[0, :2], expected, 1e-5)
    well = model.probability(90, "well", data=ROWS[:1])
    assert_allclose(well.value, laws[0].sf(90) * laws[1].sf(90), 1e-10)


HARD = {
    "bounded": (genpareto, (-0.8, 2.0), stats.genpareto(-0.8, scale=2)),
    "narrow": (lognormal, (0.7, 1e-6), stats.lognorm(1e-6, scale=np.exp(0.7))),
    "exploding": (gompertz, None, stats.gompertz(0.001 / 4, scale=1 / 4)),
    "pole inside": (js.shifted(weibull), (0.5, 2.0, 1.0), stats.weibull_min(0.5, 1, 2)),
}


@CLOCKS
@pytest.mark.parametrize("name", HARD)
def test_hard_hazards_before_and_after_another(name, clock):
    family, params, law = HARD[name]
    params = params or [{"shape": 4.0, "rate": 0.001}[each] for each in family.domains]
    hard, plain, t = held(family, *params), held(exponential, 0.5), np.array([1.0, 2.2, 30])
    first = js.multistate({(0, 1): hard, (0, 2): plain, (1, 2): plain}, clock)
    assert_allclose(first.probability(t, 1).value, law.cdf(t) * np.exp(-t / 2), atol=1e-7)
    second = js.multistate({(0, 1): plain, (1, 2): hard}, clock)
    if clock == "reset":
        dead = [area(lambda p, x=x: -np.expm1((law.ppf(p) - x) / 2), 0, law.cdf(x)) for x in t]
        assert_allclose(second.probability(t, 2).value, dead, atol=1e-7)
    else:

        def alive(u):
            return np.exp(law.logsf(2.2) - law.logsf(u) - u / 2) / 2

        edges = np.sort([0, 1, 2.2, *np.minimum(law.ppf([1e-12, 0.5, 1 - 1e-12]), 2.2)])
        ill = second.probability(t, 1).value
        assert_allclose(ill[1], area(alive, edges[:-1], edges[1:]).sum(), atol=1e-7)
        assert_allclose(ill + second.probability(t, 2).value, -np.expm1(-t / 2), atol=1e-7)


def test_rows_whose_supports_end_apart():
    x = {"x": np.linspace(-1, 1, 200)}
    times = stats.genpareto.rvs(-0.4, scale=np.exp(x["x"]), random_state=2)
    fit = js.fit(genpareto, times, formula={"scale": "x"}, data=x)
    model = js.multistate({(0, 1): fit, (1, 2): held(exponential, 1e-12)})
    rows = {"x": x["x"][::5]}
    ours, theirs = model.probability([1, 3], 1, data=rows), fit.cdf([1, 3], data=rows)
    assert_allclose(ours.value, theirs.value, atol=1e-7)
    assert_allclose(ours.se, theirs.se, atol=1e-6)
    with pytest.raises(js.DataError, match="No unit can be in 0 at time 50"):
        model.probability(60, 1, data=rows, given=50)


def test_many_rows_with_steps_and_longer_chains():
    x = {"x": np.linspace(-2, 2, 300)}
    family = piecewise_exponential([1.0, 2.5])
    steps = js.fit(family, np.tile([0.5, 2, 4], 100), formula={"rate1": "x"}, data=x)
    ours = js.multistate({(0, 1): steps}).probability([1, 2.5, 4], 1, data=x)
    theirs = steps.cdf([1, 2.5, 4], data=x)
    assert_allclose([ours.value, ours.se], [theirs.value, theirs.se], atol=1e-7)
    rates = {(0, 1): 1.0, (0, 2): 0.3, (1, 2): 2.0, (1, 4): 0.1, (2, 3): 0.5, (3, 4): 0.7}
    both = [
        js.multistate({k: js.fit(exponential, [0.5 / r, 1.5 / r]) for k, r in rates.items()}, c)
        for c in ("forward", "reset")
    ]
    for name in ("probability", "time_in"):
        for state in (3, 4):
            a, b = (getattr(model, name)([0.1, 4, np.inf], state) for model in both)
            assert_allclose([a.value, a.se], [b.value, b.se], atol=1e-7)


def test_no_rows_and_no_times():
    assert model_of("reset").probability([1, 2], "ill", data=ROWS[:0]).value.shape == (0, 2)
    assert model_of("forward").time_in([], "ill", data=ROWS).value.shape == (3, 0)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda m: m.probability(1, "ill", data=ROWS, given=2), "t=1 comes before given=2"),
        (lambda m: m.probability(np.inf, "ill", data=ROWS, given=np.inf), "given must be a finite"),
        (lambda m: m.time_in(1, "ill", data=ROWS, given=-1), "not -1"),
        (lambda m: m.probability(1, "ill", data=ROWS, method="profile"), "js.bootstrap"),
        (lambda m: m.marginal(ROWS).probability(1, "ill", data=ROWS), "drop data="),
        (lambda m: m.marginal(ROWS, [1, 2]), "2 weights for 3 rows"),
        (lambda m: m.marginal(ROWS).probability(901, "ill", "ill", given=900), "Almost no unit"),
    ],
)
def test_bad_questions(ask, message):
    with pytest.raises(ValueError, match=message):
        ask(model_of("forward"))
