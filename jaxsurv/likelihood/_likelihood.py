"""What every log-likelihood is: a weighted sum of terms, as a pure function of arrays.

A fit, a replicate, a profile point and a simulation run differ only in their `Inputs`. In a
compiled program a likelihood takes one position. On the host it takes any number, along leading
axes, and then the inputs may have a row for each.
"""

import abc
import dataclasses
import functools
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

import jax
import numpy as np

from jaxsurv.data._scheme import Cells
from jaxsurv.data._terms import Terms
from jaxsurv.distributions._distribution import Quadrature, Rules
from jaxsurv.likelihood._coordinates import Constants, Coordinates
from jaxsurv.numerics._arrays import Array, namespace, quiet
from jaxsurv.numerics._logspace import replaced
from jaxsurv.numerics._programs import joined, over_rows, slices, taken
from jaxsurv.numerics.capture._traced import Pinned
from jaxsurv.quadrature._shared import SharedRule
from jaxsurv.solvers._objective import FEW, Objective, Point, differentiated, minus

T = TypeVar("T")

_BLOCK, UNBLOCKED = 2**13, 2**16  # long data are summed a block at a time, in flat memory


class RowTerms(NamedTuple):
    """Which terms make up each row."""

    own: Array
    window: Array | None  # one past the last term where a row has none


class Inputs(NamedTuple):
    """All that is traced."""

    terms: Terms | Mapping[str, Array]  # a model's are its columns
    weights: Array  # one for each term; negative for a truncation window
    constants: Constants
    shared: Rules = None  # panels that were planned around a nearby position
    density: SharedRule | None = None  # the same, for expectations
    sampling: Cells | RowTerms | None = None  # what `information` needs to know of the rows

    def taken(self, rows: np.ndarray) -> "Inputs":
        """Of those that have a row for each position."""
        own = isinstance(self.terms, Terms) and self.terms.exact.ndim > 1
        terms = taken(self.terms, rows) if own else self.terms
        return self._replace(
            terms=terms, weights=self.weights[rows if self.weights.ndim > 1 else ...]
        )


@dataclass(frozen=True)
class Likelihood(abc.ABC):
    """All that is static, and so the key of a compiled program."""

    definition: Any  # of a family or of a model
    coordinates: Coordinates
    penalty: Pinned | None = None
    quadrature: Quadrature = Quadrature()  # noqa: RUF009

    @abc.abstractmethod
    def terms(self, inputs: Inputs, position: Array) -> Array:
        """The value of each term."""

    @abc.abstractmethod
    def scores(self, inputs: Inputs, position: Array) -> Array:
        """The gradient of each term."""

    @abc.abstractmethod
    def total(self, inputs: Inputs, anchor: Array | None = None) -> Objective:
        """The log-likelihood. Given an anchor, the expected complete one under it: EM's Q."""

    @abc.abstractmethod
    def memberships(self, inputs: Inputs, position: Array) -> Array:
        """For each term, the probability of each value of a discrete hidden variable."""

    @property
    def finer(self) -> Self:
        return dataclasses.replace(self, quadrature=self.quadrature._replace(finer=True))

    def objective(self, inputs: Inputs, anchor: Array | None = None) -> Objective:
        total = self.total(inputs, anchor)
        return total if self.penalty is None else minus(total, functools.partial(self.cost, inputs))

    def cost(self, inputs: Inputs, position: Array, order: int) -> Point:
        """The penalty."""
        if namespace(position) is not np:
            return _cost(self.coordinates, self.penalty, order, inputs.constants, position)
        few, flat = position.shape[-1] <= FEW, np.atleast_2d(position)
        program = over_rows(
            _cost, self.coordinates, self.penalty, 2 if few else order, size=16 if few else 1
        )
        found = Point(*program(inputs.constants, flat)[: 2 + order])
        return jax.tree.map(lambda x: x.reshape(position.shape[:-1] + x.shape[1:]), found)

    def information(self, inputs: Inputs, position: Array) -> Array:
        """Where no expectation can be taken, the outer product of the rows' scores."""
        rows, scores = inputs.sampling, self.scores(inputs, position)
        assert isinstance(rows, RowTerms)
        xp, each, weights = namespace(scores), scores[rows.own], inputs.weights[rows.own]
        if rows.window is not None:
            each = each - xp.concatenate([scores, xp.zeros_like(scores[:1])])[rows.window]
        return weighted(weights, each.T) @ xp.where(weights[:, None] == 0, 0.0, each)

    @quiet
    def scoring_matrix(self, inputs: Inputs, position: Array) -> Array:
        """The information, with the curvature of any penalty."""
        found = self.information(inputs, position)
        return found if self.penalty is None else found - self.cost(inputs, position, 2).curvature


@quiet
def each_position(
    function: Callable[[Inputs, Array, Array | None], T],
    inputs: Inputs,
    position: Array,
    anchor: Array | None,
    most: int,
) -> T:
    """`function` takes positions as rows, at `most` so many. One of NaN costs the host nothing."""
    leading, count = position.shape[:-1], int(np.prod(position.shape[:-1]))
    flat = position.reshape(count, position.shape[-1])
    anchors: Array = None if anchor is None else anchor.reshape(flat.shape)
    if not leading:
        return taken(function(inputs, flat, anchors), 0)
    wanted = np.flatnonzero(~np.isnan(flat).any(axis=1))
    wanted = wanted if wanted.size else np.zeros(1, int)
    batches = (wanted[batch] for batch in slices(len(wanted), most))
    found = [
        function(inputs.taken(b), flat[b], anchors if anchor is None else anchors[b])
        for b in batches
    ]

    def in_place(values: np.ndarray) -> np.ndarray:
        whole = np.full((count, *values.shape[1:]), np.nan)
        whole[wanted] = values
        return whole.reshape(leading + values.shape[1:])

    return jax.tree.map(in_place, joined(found))


def weighted(weights: Array, values: Array) -> Array:
    """Not a plain product: a row left out of a replicate may be impossible under its fit."""
    return replaced(weights * values, weights == 0, 0.0)


def added(trees: list[T]) -> T:
    return jax.tree.map(lambda *parts: functools.reduce(operator.add, parts), *trees)


def summed(function: Callable[[Any], T], columns: Any) -> T:
    """In a program, the sum of `function` over blocks of rows. Padding makes them divide evenly."""
    length = len(jax.tree.leaves(columns)[0])
    if length <= UNBLOCKED or length % _BLOCK:
        return function(columns)
    blocks = jax.tree.map(lambda x: x.reshape(-1, _BLOCK, *x.shape[1:]), columns)
    return jax.tree.map(lambda x: x.sum(axis=0), jax.lax.map(function, blocks))


def _cost(
    coordinates: Coordinates, penalty: Any, order: int, constants: Constants, position: Array
) -> Point:
    return differentiated(lambda at: penalty(coordinates.params(at, constants)))(position, order)
