"""Expected information, by the missing-information principle.

Seeing a value exactly gives the variance of the score. Seeing only that it lies in a cell loses
the variance of the score within that cell. Each such variance is the Hessian of a cumulant
generating function, so the ordinary quadrature computes it.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.data._scheme import Cells
from jaxsurv.distributions._distribution import Law, survey
from jaxsurv.numerics._autodiff import second_order
from jaxsurv.quadrature._axis import on_axis, to_axis
from jaxsurv.numerics._logspace import log_add, unfloored
from jaxsurv.numerics._precision import precision, real_array
from jaxsurv.numerics._programs import is_traced
from jaxsurv.quadrature._integral import diverges, integrate

LawAt = Callable[[Array], Law]


def expected_information(law_at: LawAt, point: Array, cells: Cells) -> Array:
    """In the coordinates of `point`, summed over the weights in `cells`."""
    law = law_at(point)
    _, mesh, doubt = survey(law)
    lower, upper = real_array(cells.lower), real_array(cells.upper)

    def generating(tilt: Array) -> Array:
        def tilted(read: Callable[[Law], Array]) -> Array:
            value, change = jax.jvp(lambda at: read(law_at(at)), (point,), (tilt,))
            return value + change

        density = on_axis(lambda x: tilted(lambda law: law.logpdf(x)), law.support)
        mass, never = integrate(density, mesh), tilted(lambda law: law.log_never)

        def cell(a: Array, b: Array) -> Array:
            finite = mass.between(to_axis(law.support, a), to_axis(law.support, b))
            return log_add(finite, jnp.where(b == jnp.inf, never, precision().floor))

        return jax.vmap(cell)(lower, upper)

    log_mass, _, variance = second_order(generating, jnp.zeros_like(point))
    share = real_array(cells.weights) * jnp.exp(log_mass[cells.cell] - log_mass[cells.window])
    counted = (jnp.abs(share) > 1e-100) & (unfloored(log_mass[cells.cell]) > -jnp.inf)
    terms = jnp.where(counted[:, None, None], share[:, None, None] * variance[cells.cell], 0.0)
    information = terms.sum(axis=0) + doubt
    if not is_traced(law.support.lower, law.support.upper):
        return information
    endless = _infinite_variance(law_at, point)
    return jnp.where(endless[:, None] & endless[None, :], jnp.inf, information)


def hidden_curvature(law_at: LawAt, point: Array) -> Array:
    """E[score²] + E[Hessian]: zero for a smooth density, and what a kink hides from autodiff."""
    _, mesh, _ = survey(law_at(point))

    def log_total(at: Array) -> Array:
        law = law_at(at)
        return log_add(integrate(on_axis(law.logpdf, law.support), mesh).total, law.log_never)

    return second_order(log_total, point)[2]


def _infinite_variance(law_at: LawAt, point: Array) -> Array:
    """For each parameter, whether its score blows up too fast at an end that it moves."""
    support = law_at(point).support

    def along(direction: Array) -> Array:
        def weighted(x: Array) -> Array:
            value, score = jax.jvp(lambda at: law_at(at).logpdf(x), (point,), (direction,))
            return value + 2 * jnp.log(jnp.abs(score))

        return diverges(on_axis(weighted, support)).any()

    return jax.vmap(along)(jnp.eye(len(point)))
