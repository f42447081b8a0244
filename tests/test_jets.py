"""Every rule by which jets carry derivatives, against JAX's own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxsurv.numerics import _jets
from jaxsurv.numerics._arrays import namespace
from jaxsurv.numerics._autodiff import expand, gradient_of, hessian_of
from jaxsurv.numerics._domains import between, constrain, positive, real
from jaxsurv.numerics._logspace import log1mexp, log1p_over, log_add, log_chance

DOMAINS = {"a": positive, "b": real, "c": between(0.2, 3)}
LINKS = np.array([[0.3, -1.1], [0.8, -0.6], [-0.4, 1.5]])  # two points
MATRIX = np.array([[1.0, -2.0], [0.5, 3.0]])

# Each takes the array module, and two vectors that depend on all the variables.
RULES = {
    "add": lambda xp, u, v: u + v + 2.0 + (MATRIX + u).sum(0),
    "subtract": lambda xp, u, v: u - v - (1 - u) * (v - 1),
    "multiply": lambda xp, u, v: 3 * u * v * MATRIX,
    "divide": lambda xp, u, v: u / v + 2 / u + v / 3,
    "power": lambda xp, u, v: u**v + u**2.5 + 2.0**v,
    "negative": lambda xp, u, v: -v,
    "absolute": lambda xp, u, v: abs(v),
    "matmul": lambda xp, u, v: v @ MATRIX,
    **{
        name: lambda xp, u, v, name=name: getattr(xp, name)(u)
        for name in ("exp", "expm1", "sinh", "arcsinh", "sqrt", "log", "log1p")
    },
    "maximum": lambda xp, u, v: xp.maximum(u, v) * xp.maximum(0.0, v),
    "minimum": lambda xp, u, v: xp.minimum(u, v) * xp.minimum(v, 0.0),
    "where": lambda xp, u, v: xp.where(v > 0, u, 1.0) * xp.where(MATRIX > 0, v, u),
    "clip": lambda xp, u, v: xp.clip(v, -1e-3, u),
    "stack": lambda xp, u, v: xp.stack([u, v], axis=-1)[:, ::-1].reshape(4),
    "concatenate": lambda xp, u, v: xp.concatenate([u, MATRIX[0], v], axis=0),
    "cumsum": lambda xp, u, v: xp.cumsum(v * MATRIX, 0),
    "take_along_axis": lambda xp, u, v: xp.take_along_axis(v, np.array([1, 1, 0]), -1),
    "broadcast_to": lambda xp, u, v: xp.broadcast_to(v, (3, *xp.shape(u))),
    "log_add": lambda xp, u, v: log_add(u, v) + log_add(v, u - 500),
    "log1mexp": lambda xp, u, v: log1mexp(-u) + log1mexp(-1e-9 * u),
    "log_chance": lambda xp, u, v: log_chance(v),
    "log1p_over": lambda xp, u, v: log1p_over(u, v * v) + log1p_over(1e-4 * u, v),
}


@pytest.mark.parametrize("name", RULES)
def test_a_rule_agrees_with_jax(name):
    def function(p):
        a, b, c = p.values()
        return RULES[name](namespace(a), a * c + b * b, a * b * c)

    def params(links):
        return {k: constrain(d, x) for (k, d), x in zip(DOMAINS.items(), links, strict=True)}

    def shifted(shift):
        return function(params(LINKS + shift[:, None]))

    with np.errstate(all="ignore"):
        first, second = (expand(function, params(LINKS), DOMAINS, order) for order in (1, 2))
    with jax.enable_x64():
        derivatives = jax.jit(lambda at: [d(shifted)(at) for d in (jax.jacfwd, jax.hessian)])
        gradient, hessian = derivatives(jnp.zeros(3))
    np.testing.assert_array_equal(first, second[:4])
    np.testing.assert_allclose(gradient_of(second, 3), gradient, rtol=1e-11, atol=1e-13)
    np.testing.assert_allclose(hessian_of(second, 3), hessian, rtol=1e-11, atol=1e-13)


def test_no_rule_is_left_out():
    rules = {each.__name__ for each in (*_jets._UNARY, *_jets._BINARY, *_jets._FUNCTIONS)}
    assert rules - RULES.keys() == {"shape", "ndim"}
