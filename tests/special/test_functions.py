"""js.special against mpmath."""

import functools
import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import jaxsurv as js

SHAPES = np.array([0.01, 0.3, 1, 2, 7.5, 40, 1000])
LEVELS = np.array([1e-40, 1e-4, 0.2, 0.6])


def beta(a, b, x):
    """mpmath's series converges only on the near side of the mode."""
    if x < a / (a + b):
        return mp.betainc(a, b, 0, x, regularized=True)
    return 1 - mp.betainc(b, a, 0, 1 - x, regularized=True)


def student(df, t):
    half = mp.betainc(0.5, df / 2, 0, t**2 / (df + t**2), regularized=True) / 2
    far = beta(df / 2, mp.mpf(0.5), df / (df + t**2)) / 2 if t < -3 else None
    return 0.5 + mp.sign(t) * half if far is None else far


def bessel_k(v, x):
    """Upward from the fraction, as mpmath is very slow at large and at whole orders."""
    v = abs(v)
    low = v % 1 or mp.mpf(2) ** -(mp.mp.prec - 10)
    this, following = mp.besselk(low, x), mp.besselk(low + 1, x)
    for k in range(int(v)):
        this, following = following, this + 2 * (low + k + 1) / x * following
    return this


ORACLES = {
    "gammainc": lambda a, x: mp.gammainc(a, 0, x, regularized=True),
    "gammaincc": lambda a, x: mp.gammainc(a, x, mp.inf, regularized=True),
    "betainc": beta,
    "stdtr": student,
    "kv": bessel_k,
    "iv": mp.besseli,
}


def points(name):
    """Shapes with values from both tails and the middle, wherever floats hold the result."""
    if name.startswith("gamma"):
        inverses = special.gammaincinv, special.gammainccinv
        rows = [(a, f(a, p)) for a, p, f in itertools.product(SHAPES, LEVELS, inverses)]
    elif name == "betainc":
        cases = itertools.product(SHAPES, SHAPES, [1e-40, 0.002, 0.4, 0.999])
        rows = [(a, b, x) for a, b, p in cases if (x := special.betaincinv(a, b, p)) < 1 - 1e-9]
    elif name == "stdtr":
        rows = itertools.product(SHAPES, [-1e6, -30, -2, -1e-3, 0, 0.7, 8])
    else:
        orders = [0, *SHAPES, -0.3, -1, -2.5]
        rows = itertools.product(orders, [1e-12, 1e-3, 0.4, 3, 13, 90, 600])
    rows = np.array([row for row in rows if not 0 <= row[-1] < 1e-100 or name == "stdtr"], float)
    size = abs(getattr(special, name)(*rows.T))
    return rows[(size > 1e-250) & (size < 1e250)]


@functools.cache
def exact(name):
    with mp.workdps(30):
        return np.array([float(ORACLES[name](*map(mp.mpf, row))) for row in points(name)])


@pytest.fixture
def double():
    with jax.enable_x64():
        yield


@pytest.mark.parametrize("name", ORACLES)
def test_values_hold_to_twelve_digits_in_numpy_and_in_jax(name):
    function, columns = getattr(js.special, name), points(name).T
    assert len(columns[0]) > 35
    assert function(*columns).dtype == np.float64
    assert_allclose(function(*columns), exact(name), rtol=1e-12)
    with jax.enable_x64():
        assert_allclose(jax.jit(jax.vmap(function))(*columns), exact(name), rtol=1e-12)


@pytest.mark.thorough
@pytest.mark.parametrize("name", ORACLES)
def test_single_precision(name):
    rows = points(name).astype(np.float32)
    wanted = getattr(special, name)(*rows.astype(float).T)
    kept = (abs(wanted) > 1e-25) & (abs(wanted) < 1e25) & (abs(rows[:, -1]) > 1e-20)
    function, columns = getattr(js.special, name), jnp.asarray(rows[kept].T)
    found, slopes = jax.jit(jax.vmap(jax.value_and_grad(function)))(*columns)
    assert found.dtype == slopes.dtype == jnp.float32
    assert_allclose(found, wanted[kept], rtol=3e-4)
    assert np.isfinite(slopes).all()


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.thorough] * (name != "gammaincc")) for name in ORACLES],
)
def test_second_derivatives_in_every_argument_hold_to_eight_digits(name, double):
    rows = points(name)
    rows = rows[abs(rows[:, -1]) > 1e-60]
    rows = rows[np.random.default_rng(0).permutation(len(rows))[:14]]
    function, size = getattr(js.special, name), rows.shape[1]
    hessians = jax.jit(jax.vmap(jax.hessian(lambda row: function(*row))))(rows)
    for row, hessian in zip(rows, hessians, strict=True):
        for i, j in itertools.combinations_with_replacement(range(size), 2):
            orders = np.bincount([i, j], minlength=size)
            wanted = derivative(name, row, orders)
            # A derivative may vanish, as K's does at order 0 and a beta's in b where a is 1.
            least = 1e-14 * abs(function(*row)) * (row[0] in (0, 1) and abs(function(*row)) != 1)
            assert_allclose([hessian[i, j], hessian[j, i]], wanted, 1e-8, least, err_msg=str(row))


def derivative(name, row, orders):
    """A probability near 1 needs more digits to show its changes."""
    with mp.workdps(130 if abs(getattr(special, name)(*row) - 1) < 1e-9 else 80):
        steps = [mp.mpf(1e-12) * min(abs(x) or 1, 1) for x in row]
        total = 0
        for counts in itertools.product(*(range(n + 1) for n in orders)):
            each = list(zip(row, steps, orders.tolist(), counts, strict=True))
            weight = mp.fprod((-1) ** k * mp.binomial(n, k) / h**n for _, h, n, k in each)
            total += weight * ORACLES[name](*(x + h * (n / 2 - k) for x, h, n, k in each))
        return float(total)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("gammainc", (2.0, 1.3)),
        ("betainc", (0.7, 3.0, 0.4)),
        ("stdtr", (3.0, 0.0)),
        ("stdtr", (3.0, -1.2)),
        ("kv", (1.0, 0.8)),
        ("iv", (0.0, 2.5)),
    ],
)
def test_third_derivatives_in_reverse_mode(name, row, double):
    function = getattr(js.special, name)
    third = jax.jit(jax.grad(jax.grad(jax.grad(function, 0), len(row) - 1), 0))(*row)
    orders = np.bincount([0, 0, len(row) - 1])
    assert_allclose(third, derivative(name, row, orders), rtol=1e-8)


@pytest.mark.parametrize("name", ORACLES)
def test_ends_and_what_lies_outside_are_as_in_scipy(name):
    xs = [-2.0, 0.0, 1.0, np.nan] + [np.inf] * (name != "iv") + [-np.inf] * (name == "stdtr")
    shapes = [-1.5, 0.5, 1.0, 2.0, np.nan] + [0.0, -2.0] * (name in ("kv", "iv"))
    cases = np.array([*itertools.product(*[shapes] * (1 + (name == "betainc")), xs)])
    cases = cases[~((cases[:, 0] == -1.5) & (cases[:, -1] == 0))]  # where I is infinite
    cases = cases[~(np.isnan(cases[:, 0]) & (name == "kv"))]
    found, wanted = getattr(js.special, name)(*cases.T), getattr(special, name)(*cases.T)
    assert_allclose(found, wanted, rtol=1e-12)


@pytest.mark.thorough
def test_slopes_at_the_ends_are_their_limits(double):
    def slopes(function, *columns):
        both = jax.grad(function, (0, len(columns) - 1))
        return jax.jit(jax.vmap(both))(*np.array(columns, float))

    assert_array_equal(slopes(js.special.gammainc, [1, 2, 2], [0, 0, np.inf]), [[0] * 3, [1, 0, 0]])
    assert_allclose(slopes(js.special.betainc, [1, 3], [2, 1], [0, 1]), [[0, 0], [2, 3]], 1e-13)
    assert_allclose(slopes(js.special.iv, [0, 1, 2], [0, 0, 0])[1], [0, 0.5, 0], atol=1e-14)


def test_arguments_broadcast_and_keep_their_precision(double):
    assert js.special.betainc([[1], [2]], [1, 2, 3], 0.5).shape == (2, 3)
    assert isinstance(js.special.kv(1, 2), float)
    found = jax.jit(js.special.gammainc)(jnp.ones((2, 1), jnp.float32), jnp.arange(3))
    assert (found.shape, found.dtype) == ((2, 3), jnp.float32)
    assert_allclose(found[1], 1 - np.exp(-np.arange(3)), rtol=1e-6)
