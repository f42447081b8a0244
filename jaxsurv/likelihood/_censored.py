"""The log-likelihood of a regression: each row has a law of its own.

A row is differentiated in its few linear predictors, and products with the design carry those
derivatives to the many coefficients.
"""

import functools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.data._terms import Terms
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.likelihood._likelihood import Inputs, Likelihood, summed, trusted, weighted
from jaxsurv.likelihood._contributions import Ends, Kind, by_kind, joint, reader
from jaxsurv.numerics._autodiff import second_order, value_and_jacobian
from jaxsurv.numerics._domains import constrain, unconstrain
from jaxsurv.solvers._objective import Objective

Design = Mapping[str, Array]  # for each parameter with a formula, its columns
Coefficients = list[Array]  # for each varying parameter; a single number where it has no formula
_ADAPTIVE_BLOCK = 2**8  # rows whose adaptive meshes are held at once


class RegressionTerms(NamedTuple):
    times: Terms
    designs: tuple[Design, ...]  # for each kind of term


@dataclass(frozen=True)
class RegressionLikelihood(Likelihood):
    """`Inputs.sampling` is a `Rows`. The columns of free coefficients are centred and scaled."""

    # Each parameter that is not fixed at a number, with the coefficients of its formula, if any.
    varying: tuple[tuple[str, tuple[str, ...]], ...] = ()

    def terms(self, inputs: Inputs, position: Array) -> Array:
        return self._each(inputs, position, lambda term, _: term(self._origin))

    def scores(self, inputs: Inputs, position: Array) -> Array:
        def score(term: Callable, design: Design) -> Array:
            slopes = jax.jacfwd(term)(self._origin)
            return jnp.hstack([slopes[k] * design.get(name, 1.0) for k, name in self._numbered])

        chain = jax.jacfwd(lambda at: jnp.hstack(self._coefficients(inputs, at)))(position)
        return self._each(inputs, position, score) @ chain

    def memberships(self, inputs: Inputs, position: Array) -> Array:
        coefficients = self._coefficients(inputs, position)

        def row(kind: Kind, ends: Ends, _: Array, design: Design) -> Array:
            params = self._row_params(inputs, coefficients, design, self._origin)
            return jax.nn.softmax(joint(self.definition, self._effort(inputs), params)(kind, ends))

        return jnp.concatenate([self._map(row, *block) for block in _blocks(inputs)])

    def total(self, inputs: Inputs, anchor: Array | None = None) -> Objective:
        anchored = None if anchor is None else self._coefficients(inputs, anchor)

        def expansion(differentiate: Callable, position: Array) -> Any:
            coefficients = self._coefficients(inputs, position)

            def row(kind: Kind, *columns: Any) -> tuple[Array, ...]:
                term = self._term(inputs, coefficients, anchored, kind, *columns)
                found = differentiate(term, self._origin)
                return tuple(weighted(columns[1], values) for values in found)

            def sums(kind: Kind, columns: Any) -> tuple[Array, ...]:
                values, *derivatives = self._map(row, kind, *columns)
                windows = jnp.maximum(values, 0).sum() * (kind != Kind.EXACT)
                return values.sum(), windows, *self._assembled(columns[2], *derivatives)

            totals = [
                summed(functools.partial(sums, kind), rest) for kind, *rest in _blocks(inputs)
            ]
            value, windows, *derivatives = jax.tree.map(
                lambda *x: functools.reduce(operator.add, x), *totals
            )
            value = trusted(value, windows)
            if not derivatives:
                return value
            return value, *differentiate(
                self._local_model(inputs, position, *derivatives), position
            )[1:]

        orders = (lambda term, at: (term(at),), value_and_jacobian, second_order)
        return Objective(*(functools.partial(expansion, order) for order in orders))

    def _local_model(
        self, inputs: Inputs, position: Array, gradient: Array, hessian: Array | None = None
    ) -> Callable[[Array], Array]:
        """A function of the position with these derivatives in the coefficients."""

        def model(at: Array) -> Array:
            change = jnp.hstack(self._coefficients(inputs, at)) - centre
            return change @ (gradient if hessian is None else gradient + hessian @ change / 2)

        centre = jnp.hstack(self._coefficients(inputs, position))
        return model

    def _assembled(self, design: Design, *derivatives: Array) -> list[Array]:
        """From each row's derivatives in its predictors to their sums in the coefficients."""
        if not derivatives:
            return []
        ones = jnp.ones((len(derivatives[0]), 1))
        columns = [design.get(name, ones) for name, _ in self.varying]
        found = [jnp.hstack([derivatives[0][:, k] @ x for k, x in enumerate(columns)])]
        if len(derivatives) == 2:

            @functools.cache
            def block(j: int, k: int) -> Array:
                if (columns[j].shape[1], j) > (columns[k].shape[1], k):
                    return block(k, j).T
                return (columns[j].T * derivatives[1][:, j, k]) @ columns[k]

            indices = range(len(columns))
            found.append(jnp.block([[block(j, k) for k in indices] for j in indices]))
        return found

    def _each(self, inputs: Inputs, position: Array, function: Callable) -> Array:
        coefficients = self._coefficients(inputs, position)

        def row(kind: Kind, *columns: Any) -> Array:
            return function(self._term(inputs, coefficients, None, kind, *columns), columns[2])

        return jnp.concatenate([self._map(row, *block) for block in _blocks(inputs)])

    def _map(self, row: Callable, kind: Kind, *columns: Any) -> Any:
        if self.lean or (kind == Kind.EXACT and not self.definition.costly):
            return jax.vmap(functools.partial(row, kind))(*columns)
        # A batch that divides the rows evenly leaves no remainder to be compiled apart.
        length = len(columns[1])
        size = next(n for n in range(min(length, _ADAPTIVE_BLOCK), 0, -1) if length % n == 0)
        return jax.lax.map(lambda own: row(kind, *own), columns, batch_size=size)

    def _term(
        self,
        inputs: Inputs,
        coefficients: Coefficients,
        anchored: Coefficients | None,
        kind: Kind,
        ends: Ends,
        weight: Array,
        design: Design,
    ) -> Callable[[Array], Array]:
        """One term, as a function of a shift in its linear predictors."""
        anchor = anchored and self._row_params(inputs, anchored, design, self._origin)

        def term(shift: Array) -> Array:
            params = self._row_params(inputs, coefficients, design, shift)
            return reader(self.definition, self._effort(inputs), params, anchor or None)(
                kind, ends, weight
            )

        return term

    def _row_params(
        self, inputs: Inputs, coefficients: Coefficients, design: Design, shift: Array
    ) -> dict[str, Array]:
        # A parameter with no formula stays unbatched, so what depends on it alone is done once.
        params = dict(inputs.constants.fixed)
        for k, name in self._numbered:
            linked = design[name] @ coefficients[k] if name in design else coefficients[k]
            params[name] = constrain(self.definition.domains[name], linked + shift[k])
        return {name: params[name] for name in self.definition.domains}

    def _coefficients(self, inputs: Inputs, position: Array) -> Coefficients:
        params = self.params(inputs, position)
        places = {name: i for i, name in enumerate(self.coordinates.labels)}
        domains = {parameter.name: parameter.domain for parameter in self.coordinates.parameters}

        def linked(name: str) -> Array:
            return (
                position[places[name]]
                if name in places
                else unconstrain(domains[name], params[name])
            )

        return [
            jnp.stack([linked(each) for each in names]) if names else linked(name)
            for name, names in self.varying
        ]

    @property
    def _numbered(self) -> list[tuple[int, str]]:
        return [(k, name) for k, (name, _) in enumerate(self.varying)]

    @property
    def _origin(self) -> Array:
        return jnp.zeros(len(self.varying))

    def _effort(self, inputs: Inputs) -> Quadrature:
        return Quadrature(inputs.finer, lean=self.lean)


def _blocks(inputs: Inputs) -> list[tuple[Kind, Ends, Array, Design]]:
    times, designs = inputs.terms
    return [(*block, designs[block[0]]) for block in by_kind(times, inputs.weights)]
