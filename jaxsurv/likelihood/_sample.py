"""The log-likelihood of a sample: one law for all rows."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.families._information import LawAt, expected_information, hidden_curvature
from jaxsurv.families._law import Effort
from jaxsurv.families._structure import needs_quadrature
from jaxsurv.likelihood._likelihood import (
    Inputs,
    Likelihood,
    summed,
    summed_in_use,
    trusted,
    weighted,
)
from jaxsurv.likelihood._readers import Ends, Kind, Reader, by_kind, joint, reader
from jaxsurv.solvers._objective import Objective, forward


class SampleLikelihood(Likelihood):
    """`Inputs.terms` is a `Terms`, and `Inputs.sampling` a `Cells`."""

    def terms(self, inputs: Inputs, position: Array) -> Array:
        read = reader(self.definition, self._effort(inputs), self.params(inputs, position), None)
        blocks = by_kind(inputs.terms, inputs.weights)
        return jnp.concatenate([jax.vmap(read, (None, 0, 0))(*block) for block in blocks])

    def total(self, inputs: Inputs, anchor: Array | None = None) -> Objective:
        anchored = None if anchor is None else self.params(inputs, anchor)

        def value(position: Array) -> Array:
            params = self.params(inputs, position)
            read = reader(self.definition, self._effort(inputs), params, anchored)
            return _total(read, inputs, functools.partial(self._is_dear, inputs, anchor))

        return forward(value)

    def memberships(self, inputs: Inputs, position: Array) -> Array:
        read = joint(self.definition, self._effort(inputs), self.params(inputs, position))
        blocks = by_kind(inputs.terms, inputs.weights)
        logs = [jax.vmap(functools.partial(read, kind))(ends) for kind, ends, _ in blocks]
        return jax.nn.softmax(jnp.concatenate(logs))

    def information(self, inputs: Inputs, position: Array) -> Array:
        return expected_information(self._law_at(inputs), position, inputs.sampling)

    def kink_curvature(self, inputs: Inputs, position: Array) -> Array:
        return hidden_curvature(self._law_at(inputs), position)

    def mesh(self, inputs: Inputs, position: Array) -> Any:
        exact, right, lower, upper = inputs.terms
        if self.definition.costly:  # then a density may ask for either tail
            lower, upper = jnp.append(lower, exact), jnp.append(upper, exact)
        span = upper.min(initial=jnp.inf), jnp.append(right, lower).max(initial=-jnp.inf)
        effort = self._effort(inputs)._replace(span=span)
        return self.definition.law(self.params(inputs, position), effort).mesh

    def _law_at(self, inputs: Inputs) -> LawAt:
        return lambda at: self.definition.law(self.params(inputs, at), self._effort(inputs))

    def _effort(self, inputs: Inputs) -> Effort:
        return Effort(inputs.finer, inputs.mesh, lean=self.lean)

    def _is_dear(self, inputs: Inputs, anchor: Array | None, kind: Kind) -> bool:
        """Whether each term of this kind takes an integral of its own."""
        definition = self.definition
        hidden_time = anchor is not None and definition.branches is None
        if inputs.mesh is not None or (kind == Kind.EXACT and not definition.costly):
            return False
        return hidden_time or needs_quadrature(definition)


def _total(read: Reader, inputs: Inputs, is_dear: Callable[[Kind], bool]) -> Array:
    def sums(kind: Kind, columns: tuple[Ends, Array]) -> Array:
        parts = weighted(columns[1], jax.vmap(functools.partial(read, kind))(*columns))
        windows = 0.0 if kind == Kind.EXACT else jnp.maximum(jax.lax.stop_gradient(parts), 0).sum()
        return jnp.array([parts.sum(), windows])

    totals = jnp.zeros(2)
    for kind, ends, weights in by_kind(inputs.terms, inputs.weights):
        own = functools.partial(sums, kind), (ends, weights)
        totals = summed_in_use(*own, weights, totals) if is_dear(kind) else totals + summed(*own)
    return trusted(*totals)
