"""The two cheap rules, lean and tabulated, against SciPy and mpmath."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from jax.scipy.special import gammaln
from scipy import stats

from jaxsurv.distributions._distribution import Quadrature, from_density, from_hazard
from jaxsurv.numerics._autodiff import second_order
from jaxsurv.numerics._domains import positive, real, unit
from jaxsurv.quadrature._mesh import Mesh, for_reuse
from jaxsurv.numerics._programs import launch, run
from jaxsurv.numerics._table import Table

SMALL = np.array([1e-12, 1e-6, 1e-3, 0.05, 0.2, 0.35, 0.45])


def gamma(at, effort):
    def logpdf(x):
        return (at[0] - 1) * jnp.log(x / at[1]) - x / at[1] - gammaln(at[0]) - jnp.log(at[1])

    return from_density(logpdf, positive, effort)


def student(at, effort):
    def kernel(x):
        return -(at[0] + 1) / 2 * jnp.log1p((x - at[1]) ** 2 / at[0])

    return from_density(kernel, real, effort, normalize=True)


def beta(at, effort):
    def logpdf(x):
        constant = gammaln(at.sum()) - gammaln(at).sum()
        return constant + (at[0] - 1) * jnp.log(x) + (at[1] - 1) * jnp.log1p(-x)

    return from_density(logpdf, unit, effort)


def log_logistic(at, effort):
    def log_hazard(x):
        return jnp.log(at[0] / x) - jnp.logaddexp(0, at[0] * jnp.log(at[1] / x))

    return from_hazard(log_hazard, positive, effort)


def probabilities(law_at, lean, mesh, at, x):
    """Below each of some sorted points, above each, and between neighbours."""
    law = law_at(at, Quadrature(lean=lean, mesh=mesh))
    return jax.vmap(law.logcdf)(x), jax.vmap(law.logsf)(x), jax.vmap(law.logmass)(x[:-1], x[1:])


def expected(law, x):
    early = law.cdf(x[1:]) < 0.5
    between = np.where(early, np.diff(law.cdf(x)), -np.diff(law.sf(x)))
    return np.log(law.cdf(x)), np.log(law.sf(x)), np.log(between)


def spread(law, small=SMALL):
    return np.concatenate([law.ppf(small), law.isf(small[::-1])])


def assert_close(found, wanted, tolerance):
    np.testing.assert_allclose(np.hstack(found), np.hstack(wanted), tolerance, tolerance)


@pytest.mark.parametrize(
    ("law_at", "at", "law"),
    [
        *((gamma, (a, s), stats.gamma(a, scale=s)) for a, s in [(0.1, 1), (2, 1e9), (900, 1e-6)]),
        *((student, at, stats.t(*at)) for at in [(1, 0), (4, -300), (60, 2)]),
        *((beta, at, stats.beta(*at)) for at in [(0.5, 5), (40, 9)]),
        *((log_logistic, (c, s), stats.fisk(c, scale=s)) for c, s in [(0.5, 1e3), (6, 1)]),
    ],
)
def test_lean_rule(law_at, at, law):
    x = spread(law, SMALL[1:] if law_at is log_logistic else SMALL)  # SciPy's own limit
    found = run(probabilities, law_at, True)(None, np.array(at, float), x)
    assert_close(found, expected(law, x), 1e-9)


def planned(at, span):
    return gamma(at, Quadrature(finer=True, span=span)).mesh


def shared(at, earliest, latest):
    return for_reuse(run(planned)(np.array(at, float), np.array([earliest, latest], float)))


@pytest.mark.parametrize("at", [(0.2, 1), (2, 1e9), (900, 1e-6)])
def test_a_table_serves_nearby_laws(at):
    x = spread(stats.gamma(at[0], scale=at[1]), SMALL**0.5 / 1.5)
    table = shared(at, x[0], x[-1])
    assert isinstance(table, Table)
    for change in np.array([(0, 0), (0.2, 0), (-0.2, 0.1), (0, -0.2)]):
        near = at * np.exp(change / max(at[0], 1) ** 0.5)
        found = run(probabilities, gamma, False)(table, near, x)
        assert_close(found, expected(stats.gamma(near[0], scale=near[1]), x), 1e-10)


def test_a_table_keeps_the_digits_of_a_narrow_interval():
    x = np.repeat(2.0 ** np.arange(-3, 4), 2) * np.tile([1, 1 + 2.0**-20], 7)
    found = run(probabilities, gamma, False)(shared((2, 1), x[0], x[-1]), np.array([2.0, 1]), x)
    wanted = stats.gamma.logpdf((x[::2] + x[1::2]) / 2, 2) + np.log(x[1::2] - x[::2])
    assert_close(found[2][::2], wanted, 1e-9)


def test_a_table_is_right_or_nan_however_far_the_law_strays():
    x = spread(stats.gamma(2))
    table, refused = shared((2, 1), 0.1, 8), []
    for at in np.exp(np.random.default_rng(0).uniform(-1.5, 2.5, (200, 2))):
        found = np.hstack(run(probabilities, gamma, False)(table, at, x))
        wanted = np.hstack(expected(stats.gamma(at[0], scale=at[1]), x))
        refused.append(np.isnan(found))
        np.testing.assert_allclose(found[~refused[-1]], wanted[~refused[-1]], 1e-8, 1e-8)
    assert 0.05 < np.mean(refused) < 0.95


def test_a_remote_tail_gets_a_mesh_and_not_a_table():
    mesh, x = shared((2, 1), np.inf, 600), np.geomspace(1, 600, 2 * len(SMALL))
    assert isinstance(mesh, Mesh)
    found = run(probabilities, gamma, False)(mesh, np.array([2.0, 1]), x)
    assert_close(found[1], np.log1p(x) - x, 1e-10)


def derivatives(lean, mesh, at, x):
    def logsf(x):
        return second_order(lambda at: gamma(at, Quadrature(lean=lean, mesh=mesh)).logsf(x), at)

    return jax.vmap(logsf)(x)


@pytest.mark.parametrize("lean", [True, False])
def test_derivatives(lean):
    at, x = (1.7, 2.0), np.array([0.01, 1.4, 3.4, 9.0, 30.0])
    mesh = None if lean else shared(at, np.inf, x[-1])
    _, gradient, hessian = run(derivatives, lean)(mesh, np.array(at), x)
    for i, point in enumerate(x):

        def logsf(shape, scale, point=point):
            return mp.log(mp.gammainc(shape, point / scale, regularized=True))

        wanted = [mp.diff(logsf, at, n) for n in [(1, 0), (0, 1), (2, 0), (1, 1), (1, 1), (0, 2)]]
        assert_close([gradient[i], *hessian[i]], np.array(wanted, float), 1e-8)


@pytest.mark.parametrize("lean", [True, False])
def test_float32(lean):
    law = stats.gamma(3, scale=50)
    at, x = np.array([3.0, 50]), spread(law, SMALL[2:])
    mesh = None if lean else for_reuse(run(planned, dtype="float32")(at, x[[0, -1]]))
    found = launch(probabilities, gamma, lean, dtype="float32")(mesh, at, x)
    assert found[0].dtype == np.float32
    assert_close(found, expected(law, x), 1e-5)
