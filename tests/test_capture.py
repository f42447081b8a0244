"""A user's function means what it meant when it was handed over."""

# ruff: noqa: B023

import dataclasses
import functools
import pickle
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxsurv as js
from jaxsurv.numerics.capture._captured import captured

X = stats.weibull_min(2.0, scale=3.0).rvs(60, random_state=0)
POWER = 1.0


def penalised_shape(weight):
    def loss(p):
        return weight * (p[0] - 1) ** 2 - stats.weibull_min(p[0], scale=p[1]).logpdf(X).sum()

    options = {"xatol": 1e-10, "fatol": 1e-13}
    return optimize.minimize(loss, [1.5, 3.0], method="Nelder-Mead", options=options).x[0]


@pytest.mark.parametrize("array", [np.asarray, jnp.asarray])
def test_penalties_that_differ_only_in_a_large_array_are_told_apart(array):
    for weight in (1.0, 1000.0):
        grid = array(np.full(400, weight))
        fit = js.fit(
            js.families.weibull, X, penalty=lambda p: jnp.mean(grid * (p["shape"] - 1) ** 2)
        )
        assert fit.params["shape"] == pytest.approx(penalised_shape(weight), rel=1e-6)


def test_a_numpy_matrix_keeps_its_digits():
    """In float32 the 3 is lost."""
    matrix = 1e8 * np.array([[1.0, -1.0], [-1.0, 1.0]]) + np.diag([3.0, 0.0])

    def penalty(p):
        twice = jnp.stack([p["shape"] - 1, p["shape"] - 1])
        return twice @ matrix @ twice

    jax.jit(penalty)({"shape": 2.0})  # the user's own float32 call must leave no mark either
    fit = js.fit(js.families.weibull, X, penalty=penalty)
    assert fit.params["shape"] == pytest.approx(penalised_shape(3.0), rel=1e-6)


# Each makes the Weibulls of shapes 1 and 3, with the loop's variable read late.
LOOPS = {
    "sf": lambda: [
        js.from_sf(s=js.positive)(lambda x, s: jnp.exp(-((x / s) ** k))) for k in (1.0, 3.0)
    ],
    "hazard": lambda: [
        js.from_cumhazard(s=js.positive)(lambda x, s: (x / s) ** k) for k in (1.0, 3.0)
    ],
    "quantile": lambda: [
        js.from_quantile(s=js.positive)(lambda p, s: s * (-jnp.log1p(-p)) ** (1 / k))
        for k in (1.0, 3.0)
    ],
    "logsf": lambda: [
        js.family(s=js.positive, logsf=lambda x, s: -((x / s) ** k))(
            lambda x, s: jnp.log(k / s) + (k - 1) * jnp.log(x / s) - (x / s) ** k
        )
        for k in (1.0, 3.0)
    ],
}


@pytest.mark.parametrize("kind", LOOPS)
def test_families_made_in_a_loop_keep_their_own_constant(kind):
    for family, k in zip(LOOPS[kind](), (1.0, 3.0), strict=True):
        assert family.sf(3.0, s=2.0) == pytest.approx(np.exp(-(1.5**k)), rel=1e-8)


def test_a_support_is_captured_too():
    low = 1.0
    family = js.family(r=js.positive, support=lambda: js.between(low, np.inf))(
        lambda x, r: jnp.log(r) - r * (x - low)
    )
    low = 5.0
    assert family.logpdf(2.0, r=0.5) == pytest.approx(np.log(0.5) - 0.5)


def test_a_pickled_fit_keeps_its_median(monkeypatch):
    monkeypatch.setitem(globals(), "POWER", 2.0)
    fit = js.fit(js.from_sf(s=js.positive)(lambda x, s: jnp.exp(-((x / s) ** POWER))), X)
    monkeypatch.setitem(globals(), "POWER", 3.0)
    payload = pickle.dumps(fit)
    js._pickling._KNOWN.clear()  # as in a new process
    expected = np.sqrt(np.mean(X**2) * np.log(2))
    assert pickle.loads(payload).median().value == pytest.approx(expected, rel=1e-8)


def test_a_model_keeps_the_global_that_it_was_given(monkeypatch):
    def make():
        return js.model(m=js.real)(lambda row, m: -((row["x"] ** POWER - m) ** 2))

    first = make()
    monkeypatch.setitem(globals(), "POWER", 2.0)
    for model, power in ((make(), 2), (first, 1)):
        assert js.fit(model, {"x": X}).params["m"] == pytest.approx(np.mean(X**power))


def test_a_helper_may_be_defined_further_down():
    @js.family(rate=js.positive)
    def early(x, rate):
        return later(x, rate)

    def later(x, rate):
        return jnp.log(rate) - rate * x

    assert js.fit(early, X).params["rate"] == pytest.approx(1 / X.mean())


def test_a_placeholder_may_be_filled_before_the_first_use():
    shift = None
    function = captured(lambda x: x + shift)
    shift = 2.0
    assert function(1.0) == 3.0
    shift = 7.0
    assert function(1.0) == 3.0


def test_gradients_pass_through_a_closed_over_value():
    def rate(k):
        family = js.family(r=js.positive)(lambda x, r: jnp.log(k * r) - k * r * x)
        return js.mle(family, X, init={"r": 0.2}).params["r"]

    with jax.enable_x64():
        assert jax.grad(rate)(2.0) == pytest.approx(-1 / (4 * X.mean()), rel=1e-8)


@dataclasses.dataclass
class Settings:
    k: float

    def __call__(self, x):
        return self.k * x


def _module():
    module = types.ModuleType("settings_of_a_user")
    module.k = 2.0
    return module


HOLDERS = {  # how to make it, to read 2 from it, and to change it
    "array": (lambda: np.array([2.0]), lambda h: h[0], lambda h: h.fill(9)),
    "dict": (lambda: {"k": [2.0]}, lambda h: h["k"][0], lambda h: h["k"].insert(0, 9)),
    "object": (lambda: Settings(2.0), lambda h: h(1.0), lambda h: setattr(h, "k", 9)),
    "namespace": (lambda: types.SimpleNamespace(k=2), lambda h: h.k, lambda h: setattr(h, "k", 9)),
}


@pytest.mark.parametrize("kind", HOLDERS)
def test_a_value_that_is_changed_in_place_is_kept(kind):
    make, read, change = HOLDERS[kind]
    holder = make()
    function = captured(lambda: read(holder))
    change(holder)
    assert (function(), read(holder)) == (2, 9)


def test_modules_partials_callable_objects_and_jitted_helpers_are_reached():
    module, settings, k = _module(), Settings(2.0), 2.0
    helper = jax.jit(lambda x: k * x)
    functions = [
        captured(lambda x: module.k * x),
        captured(settings),
        captured(functools.partial(Settings.__call__, settings)),
        captured(lambda x: helper(x)),
        captured(helper),
    ]
    module.k = settings.k = k = 9.0
    assert [float(function(1.0)) for function in functions] == [2.0] * 5


def test_a_function_that_keeps_state_on_purpose_still_does():
    calls, seen = 0, []

    def counted(x):
        nonlocal calls
        calls += 1
        seen.append(x)

    captured(counted)(4)
    assert (calls, seen) == (1, [4])


def test_a_statistic_that_is_written_again_compiles_nothing(compilations):
    js.bootstrap_statistic(lambda x: jnp.mean(x**2) / 7, X, 50)
    compilations.clear()
    js.bootstrap_statistic(lambda x: jnp.mean(x**2) / 7, X + 1, 50, seed=2)
    assert not compilations


def test_a_jax_that_has_moved_its_internals_is_named(monkeypatch):
    from jaxsurv.numerics import _jax

    monkeypatch.setitem(sys.modules, "jax.extend.core", types.ModuleType("jax.extend.core"))
    with pytest.raises(ImportError, match=f"JAX {jax.__version__}.*jax.extend.core.Jaxpr"):
        _jax._internal("jax.extend.core", "Jaxpr")


def test_a_function_or_an_object_is_still_found_as_a_key():
    kind, token = _module, type("Token", (), {})()
    weights, chosen = {kind: 2.0, token: 3.0}, {token}
    assert captured(lambda: (weights.get(kind), weights[token], token in chosen))() == (2, 3, True)


def test_counters_and_logs_go_on_working_beside_a_captured_constant():
    seen, log, state, k = {"n": 0}, ["start"], types.SimpleNamespace(calls=0), [2.0]

    def counted(x):
        seen["n"] += 1
        state.calls += 1
        log.append(x)
        return k[0] * x

    function = captured(counted)
    k[0] = 9.0
    assert function(4) == 8
    assert (seen, state.calls, log) == ({"n": 1}, 1, ["start", 4])


def test_what_cannot_be_copied_is_shared():
    class Config:
        def __init__(self, **values):
            self.values = values

        def __getattr__(self, name):
            return self.values[name]

    config, chain = Config(k=2.0), None
    for _ in range(2000):
        chain = Settings(chain)
    assert captured(lambda: (config.k, chain.k is not None))() == (2.0, True)


def test_a_global_can_be_read_by_its_name():
    assert captured(lambda: globals().get("POWER"))() == 1.0


def test_a_large_array_is_copied_once_until_it_changes():
    large = np.zeros(200_000)
    first, second = (captured(lambda: large) for _ in range(2))
    large[0] = 1.0
    assert first() is second()
    assert (first()[0], captured(lambda: large)()[0]) == (0, 1)
