"""One row's log-likelihood. Nodes turn the integral over a hidden value into a sum."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.likelihood.models._model import ModelDefinition
from jaxsurv.numerics._arrays import Function, constant, is_traced
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain, contains
from jaxsurv.numerics._logspace import floored, scaled_sum, unfloored
from jaxsurv.numerics._precision import precision, real_array
from jaxsurv.quadrature._axis import from_axis, log_stretch
from jaxsurv.quadrature._fixed import FixedIntegral
from jaxsurv.quadrature._integrand import OnSupport, on_axis
from jaxsurv.quadrature._mesh import refine
from jaxsurv.quadrature._panels import ORDER, gauss_rule

Row = Mapping[str, Array]

_BOUNDED_ORDER, _FINER_ORDER = 20, 32


class HiddenNodes(NamedTuple):
    values: Array
    log_weights: Array  # NaN if the rule cannot be trusted


def row_loglik(
    definition: ModelDefinition, params: Params, row: Row, quadrature: Quadrature
) -> Array:
    if definition.hidden is None:
        return real_array(definition.loglik(row, **params))
    scale, value = scaled_sum(posterior(definition, params, row, quadrature).log_weights, 1.0)
    return unfloored(scale + jnp.log(value))


def posterior(
    definition: ModelDefinition, params: Params, row: Row, quadrature: Quadrature
) -> HiddenNodes:
    """The hidden value's distribution, unnormalised: its total is the row's likelihood."""
    assert definition.hidden is not None
    where = definition.hidden(row)
    values, log_weights = _nodes(lambda h: definition.loglik(row, h, **params), where, quadrature)
    return HiddenNodes(values, log_weights + joint(definition, params, row, values))


def joint(definition: ModelDefinition, params: Params, row: Row, values: Array) -> Array:
    logs = jax.vmap(lambda hidden: real_array(definition.loglik(row, hidden, **params)))(values)
    # Overflow at an outlying node is no mass, but with NaN at every node the formula is wrong.
    return jnp.where(jnp.isnan(logs).all(), jnp.nan, floored(logs))


def _nodes(log_joint: Function, where: Any, quadrature: Quadrature) -> HiddenNodes:
    """Nodes for the hidden value. They have no gradient, so they serve the E-step too."""
    if not isinstance(where, Domain):
        values = jnp.asarray(list(where) if isinstance(where, range) else where)
        if values.ndim != 1 or not len(values):
            raise FamilyError(
                f"hidden must give a domain, such as js.between(0, 1), or a sequence of values, "
                f"such as range(2), not {where!r}."
            )
        return HiddenNodes(values, jnp.zeros(len(values)))
    if quadrature.fixed and all(
        is_traced(end) or np.isfinite(end) for end in (where.lower, where.upper)
    ):
        order = _FINER_ORDER if quadrature.finer else _BOUNDED_ORDER
        return HiddenNodes(*_gauss(real_array(where.lower), real_array(where.upper), order))

    def guide(x: Array) -> Array:
        return constant(jax.vmap(lambda h: real_array(log_joint(h)))(x[0])[None])

    formula = OnSupport(jnp, where, guide, guide)
    if quadrature.fixed:
        rule = FixedIntegral(formula, quadrature.finer)
        places, weights = rule.nodes(
            *(jnp.full((1, 1), end, float) for end in (where.lower, where.upper))
        )
        values, stretch = rule.values(places.ravel())
        return _inside(where, values, jnp.log(weights.ravel()) + stretch)
    mesh = refine(on_axis(formula), finer=quadrature.finer)
    u, log_weights = _gauss(mesh.edges[0, :-1, None], mesh.edges[0, 1:, None], ORDER)
    values, log_weights = _inside(where, from_axis(where, u), log_weights + log_stretch(where, u))
    spoilt = jnp.where(mesh.error[0] < precision(jnp).trust, 0.0, jnp.nan)
    return HiddenNodes(values, log_weights + spoilt)


def _gauss(lower: Array, upper: Array, order: int) -> tuple[Array, Array]:
    (points, weights), width = map(real_array, gauss_rule(order)), upper - lower
    return (lower + width * points).ravel(), (jnp.log(width) + jnp.log(weights)).ravel()


def _inside(where: Domain, values: Array, log_weights: Array) -> HiddenNodes:
    """A node that rounds to an end of the domain moves inside, and loses its weight."""
    usable = contains(where, values) & jnp.isfinite(log_weights)
    harmless = values[jnp.argmin(jnp.where(usable, jnp.abs(log_weights), jnp.inf))]
    return HiddenNodes(
        jnp.where(usable, values, harmless), jnp.where(usable, log_weights, precision(jnp).floor)
    )
