"""The log-likelihood, as a pure function of a position and arrays.

In a compiled program it takes one position. On the host it takes any number, along leading axes.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import jax
import numpy as np

from jaxsurv.data._terms import Block
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.likelihood._inputs import Inputs, each_position
from jaxsurv.likelihood.predictor._coordinates import Constants, Coordinates
from jaxsurv.likelihood.predictor._predictor import Predictor, RowParams
from jaxsurv.numerics._arrays import Array, namespace, quiet
from jaxsurv.numerics._logspace import weighted
from jaxsurv.numerics._programs import over_rows
from jaxsurv.numerics.capture._traced import Pinned
from jaxsurv.solvers._objective import FEW, Objective, Point, differentiated, minus


class TermsPart(Protocol):
    """From a row's parameters to its log-likelihood: `CensoredTerms` or `ModelTerms`."""

    @property
    def quadrature(self) -> Quadrature: ...

    def expanded(
        self, inputs: Inputs, params: RowParams, blocks: list[Block], order: int
    ) -> list[Array]:
        """For each block, its terms with their derivatives in the links, by position and term."""

    def values(self, predictor: Predictor, inputs: Inputs, position: Array) -> Array:
        """The value of every term."""

    def scores(self, predictor: Predictor, inputs: Inputs, position: Array) -> Array:
        """The gradient of every term in the position."""

    def total(self, predictor: Predictor, inputs: Inputs, anchor: Array | None) -> Objective:
        """The terms' weighted sum. Given an anchor, EM's Q: the expected complete-data sum."""

    def memberships(self, predictor: Predictor, inputs: Inputs, position: Array) -> Array:
        """For each term, the probability of each value of a discrete hidden variable."""

    def work(self, block: Block, by_term: bool) -> int:
        """About how many evaluations of a formula one term of the block takes."""


@dataclass(frozen=True)
class Aggregator:
    """From rows to independent units. Here each row is one; `clusters/` has the other kinds."""

    effect: Any = None  # that the rows of a unit share
    order: int = 1  # how many times a term is evaluated

    def total(self, likelihood: "Likelihood", inputs: Inputs, anchor: Array | None) -> Objective:
        return likelihood.terms.total(likelihood.predictor, inputs, anchor)

    def scores(self, likelihood: "Likelihood", inputs: Inputs, at: Array) -> tuple[Array, Array]:
        """Of each unit, and how often it is counted."""
        assert inputs.rows is not None
        scores = likelihood.terms.scores(likelihood.predictor, inputs, at)
        return inputs.rows.total(scores), inputs.weights[inputs.rows.observed]

    def orders(
        self, likelihood: "Likelihood", inputs: Inputs, positions: Sequence[np.ndarray]
    ) -> np.ndarray | None:
        """For each unit, the nodes that it needs at these positions. None if it has enough."""
        return None


@dataclass(frozen=True)
class Likelihood:
    """All that is static, and so the key of a compiled program. The weights are in `Inputs`."""

    predictor: Predictor
    terms: TermsPart
    aggregator: Aggregator = Aggregator()
    penalty: Pinned | None = None

    @property
    def coordinates(self) -> Coordinates:
        return self.predictor.coordinates

    @property
    def quadrature(self) -> Quadrature:
        return self.terms.quadrature

    @property
    def finer(self) -> Self:
        return self.with_quadrature(finer=True)

    def with_quadrature(self, **changes: Any) -> Self:
        terms: Any = self.terms
        return replace(self, terms=replace(terms, quadrature=self.quadrature._replace(**changes)))

    def objective(self, inputs: Inputs, anchor: Array | None = None) -> Objective:
        """The log-likelihood less any penalty. Given an anchor, EM's lower bound on it."""
        total = self.aggregator.total(self, inputs, anchor)
        return total if self.penalty is None else minus(total, functools.partial(self.cost, inputs))

    def term_values(self, inputs: Inputs, position: Array) -> Array:
        """In a cluster, these are for an effect of zero."""
        return self.terms.values(self.predictor, inputs, position)

    @quiet
    def scores(self, inputs: Inputs, position: Array) -> tuple[Array, Array]:
        """Of each row or cluster, and how often it is counted."""
        return self.aggregator.scores(self, inputs, position)

    @quiet
    def information(self, inputs: Inputs, position: Array) -> Array:
        """The expected information, or else the outer product of the scores; and the penalty's."""
        if inputs.expectation is not None:
            matrix = inputs.expectation.information(self, inputs, position)
        else:
            scores, counts = self.scores(inputs, position)
            counted = namespace(scores).where(counts[:, None] == 0, 0.0, scores)
            matrix = weighted(counts, scores.T) @ counted
        return matrix if self.penalty is None else matrix - self.cost(inputs, position, 2).curvature

    def is_valid(self, inputs: Inputs, position: Array) -> Array:
        """Whether parameters that are inside their domains give every row a distribution."""
        definition, xp = self.predictor.definition, namespace(position)
        if not definition.invalidity:
            return np.True_

        def validity(inputs: Inputs, at: Array, _: None) -> Array:
            valid = xp.ones(len(at), bool)
            for block in inputs.terms.blocks(inputs.weights):
                columns = self.predictor.of_terms(at, inputs.constants, block).columns
                valid &= definition.validity(columns).reshape(len(at), -1).all(axis=1)
            return valid

        return each_position(validity, inputs, position, None, 1 + 2**16 // inputs.terms.size) == 1

    def cost(self, inputs: Inputs, position: Array, order: int) -> Point:
        """The penalty."""
        if namespace(position) is not np:
            return _cost(self.coordinates, self.penalty, order, inputs.constants, position)
        few, flat = position.shape[-1] <= FEW, np.atleast_2d(position)
        program = over_rows(
            _cost, self.coordinates, self.penalty, 2 if few else order, size=16 if few else 1
        )
        costs = Point(*program(inputs.constants, flat)[: 2 + order])
        return jax.tree.map(lambda x: x.reshape(position.shape[:-1] + x.shape[1:]), costs)


def _cost(
    coordinates: Coordinates, penalty: Any, order: int, constants: Constants, position: Array
) -> Point:
    return differentiated(lambda at: penalty(coordinates.params(at, constants)))(position, order)
