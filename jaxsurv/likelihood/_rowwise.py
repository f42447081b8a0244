"""The log-likelihood of a model on rows, with or without a hidden value."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.distributions._definition import Params
from jaxsurv.likelihood._hidden import Nodes, nodes
from jaxsurv.likelihood._likelihood import Inputs, Likelihood, summed, weighted
from jaxsurv.likelihood._model import ModelDefinition
from jaxsurv.likelihood._contributions import expectation
from jaxsurv.numerics._logspace import floored, log_sum, unfloored
from jaxsurv.numerics._precision import real_array
from jaxsurv.solvers._objective import Objective, differentiated

Row = Mapping[str, Array]


class ModelLikelihood(Likelihood):
    """`Inputs.terms` maps names to columns, and `Inputs.sampling` is a `Rows`."""

    def terms(self, inputs: Inputs, position: Array) -> Array:
        return jax.vmap(functools.partial(self._term, inputs, position))(inputs.terms)

    def total(self, inputs: Inputs, anchor: Array | None = None) -> Objective:
        if anchor is None:
            columns, term = inputs.terms, functools.partial(self._term, inputs)
        else:  # the E-step is done here, once for all the steps of the M-step
            posteriors = jax.vmap(functools.partial(self._posterior, inputs, anchor))(inputs.terms)
            columns, term = (inputs.terms, posteriors), functools.partial(self._completed, inputs)

        def value(position: Array) -> Array:
            def sums(block: tuple[Any, Array]) -> Array:
                return weighted(block[1], jax.vmap(term, (None, 0))(position, block[0])).sum()

            return summed(sums, (columns, inputs.weights))

        return differentiated(value, self.coordinates.dimension)

    def memberships(self, inputs: Inputs, position: Array) -> Array:
        posteriors = jax.vmap(functools.partial(self._posterior, inputs, position))(inputs.terms)
        return jax.nn.softmax(posteriors.log_weights)

    def _term(self, inputs: Inputs, position: Array, row: Row) -> Array:
        return row_loglik(
            self.definition, self.params(inputs, position), row, self.lean, inputs.finer
        )

    def _posterior(self, inputs: Inputs, position: Array, row: Row) -> Nodes:
        return posterior(
            self.definition, self.params(inputs, position), row, self.lean, inputs.finer
        )

    def _completed(self, inputs: Inputs, position: Array, completed: tuple[Row, Nodes]) -> Array:
        row, (values, log_weights) = completed
        return expectation(
            log_weights, _joint(self.definition, self.params(inputs, position), row, values)
        )


def row_loglik(
    definition: ModelDefinition, params: Params, row: Row, lean: bool, finer: Any
) -> Array:
    if definition.hidden is None:
        return real_array(definition.formula(row, **params))
    return unfloored(log_sum(posterior(definition, params, row, lean, finer).log_weights))


def posterior(
    definition: ModelDefinition, params: Params, row: Row, lean: bool, finer: Any
) -> Nodes:
    """The hidden value's distribution, unnormalised: its total is the row's likelihood."""
    assert definition.hidden is not None
    rule = nodes(
        lambda h: definition.formula(row, h, **params), definition.hidden(row), lean, finer
    )
    return Nodes(rule.values, rule.log_weights + _joint(definition, params, row, rule.values))


def _joint(definition: ModelDefinition, params: Params, row: Row, values: Array) -> Array:
    joint = jax.vmap(lambda hidden: real_array(definition.formula(row, hidden, **params)))(values)
    # Overflow at an outlying node is no mass, but with NaN at every node the formula is wrong.
    return jnp.where(jnp.isnan(joint).all(), jnp.nan, floored(joint))
