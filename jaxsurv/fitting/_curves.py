"""A family's curves and summaries for given covariates, as functions of a fit's parameters."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv._errors import DataError
from jaxsurv.distributions import _quantities as derived
from jaxsurv.distributions._broadcast import Quantity
from jaxsurv.distributions._definition import Definition, Params
from jaxsurv.fitting._estimates import Estimates, Target
from jaxsurv.likelihood._regression_problem import coefficient_names
from jaxsurv.numerics._autodiff import value_and_jacobian
from jaxsurv.numerics._domains import constrain
from jaxsurv.numerics._programs import run
from jaxsurv.results._estimate import link_slope

_ONE_LAW, _MANY_LAWS = (1, 128), (64, 4)  # the two shapes of block: laws by points


def cumhazard(definition: Definition, x: Array, params: Params) -> Array:
    return 0.0 - derived.tails(definition, x, params)[1]


def hazard(definition: Definition, x: Array, params: Params) -> Array:
    logpdf = derived.logpdf(definition, x, params)
    value = jnp.exp(logpdf + cumhazard(definition, x, params))
    return jnp.where(logpdf == -np.inf, jax.lax.stop_gradient(value), value)


def designs_for(fitted: Estimates, data: Any) -> dict[str, np.ndarray]:
    if not isinstance(fitted.definition, Definition):
        raise ValueError("A model has no survival curve to predict from. Use derive().")
    if not fitted.encodings:
        return {}
    if data is None:
        variables = dict.fromkeys(v for e in fitted.encodings.values() for v in e.variables)
        if variables:
            raise DataError(
                f"A regression predicts for given rows: pass data= with {', '.join(variables)}."
            )
        data = {"": [0]}
    return {name: encoding.matrix(data) for name, encoding in fitted.encodings.items()}


def curve(fitted: Estimates, quantity: Quantity, x: np.ndarray, designs: Params, rows: int) -> Target:
    """Its values have the axes (batch, row, point)."""
    definition = fitted.definition
    places = {parameter.name: i for i, parameter in enumerate(fitted.parameters)}

    def law_parameter(
        name: str, values: np.ndarray, roots: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if name not in designs:
            return values[:, [places[name]]], roots[:, [places[name]]]
        own = [places[each] for each in coefficient_names(name, fitted.encodings[name])]
        domain, linked = definition.domains[name], values[:, own] @ designs[name].T
        slopes = link_slope(domain, linked) if roots.size else linked
        return constrain(domain, linked), slopes[..., None] * (designs[name] @ roots[:, own])

    def target(values: np.ndarray, roots: np.ndarray | None) -> tuple[np.ndarray, Any]:
        given = np.empty((*values.shape, 0)) if roots is None else roots
        with np.errstate(all="ignore"):
            params, loadings = zip(
                *(law_parameter(n, values, given) for n in definition.domains), strict=True
            )
            sets = np.stack(np.broadcast_arrays(*params), axis=-1)
            found = over_laws(
                quantity, definition, sets.reshape(-1, len(params)), x[None], roots is not None
            )
            found = found.reshape(*sets.shape[:2], *found.shape[1:])
            found = np.broadcast_to(found, (len(values), rows, *found.shape[2:]))
            if roots is None:
                return found[..., 0], None
            # A fixed parameter has no say, even where the derivative in it is infinite.
            parts = (
                np.where(load[:, :, None] == 0, 0.0, found[..., 1 + k, None] * load[:, :, None])
                for k, load in enumerate(loadings)
            )
            return found[..., 0], sum(parts)

    return target


def over_laws(
    quantity: Quantity, definition: Definition, sets: np.ndarray, x: np.ndarray, gradient: bool
) -> np.ndarray:
    """For each set of parameters, at its row of `x`: the value, then its derivatives if asked."""
    x = np.broadcast_to(x, (len(sets), x.shape[1]))
    laws, points = _ONE_LAW if len(sets) <= 16 or x.shape[1] >= 64 else _MANY_LAWS
    program = run(_block, quantity, definition, gradient)
    result = np.empty((*x.shape, 1 + gradient * sets.shape[1]))
    for i in range(0, x.shape[0], laws):
        for j in range(0, x.shape[1], points):
            down = np.minimum(i + np.arange(laws), x.shape[0] - 1)
            across = np.minimum(j + np.arange(points), x.shape[1] - 1)
            result[np.ix_(down, across)] = program(sets[down], x[np.ix_(down, across)])
    return result


def _block(
    quantity: Quantity, definition: Definition, gradient: bool, sets: Array, x: Array
) -> Array:
    def one_law(vector: Array, x: Array) -> Array:
        def values(vector: Array) -> Array:
            params = derived.as_params(definition, vector)
            return jax.vmap(lambda x: quantity(definition, x, params))(x)

        return jnp.column_stack(
            value_and_jacobian(values, vector) if gradient else [values(vector)]
        )

    return one_law(sets[0], x[0])[None] if len(sets) == 1 else jax.vmap(one_law)(sets, x)
