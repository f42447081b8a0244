"""What every log-likelihood is: a weighted sum of terms, as a pure function of arrays.

A fit, a replicate, a profile point and a simulation run differ only in their `Inputs`.
"""

import abc
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.likelihood._coordinates import Constants, Coordinates
from jaxsurv.solvers._objective import Objective, differentiated, minus

# Past this ratio of rounding error to what is left after subtracting windows, nothing is left.
_CANCELLATION = 1e-7
_BLOCK, UNBLOCKED = 2**13, 2**16  # long data are summed a block at a time, in flat memory
_SHORT_BLOCK = 64


class Inputs(NamedTuple):
    """All that is traced."""

    terms: Any
    weights: Any  # one for each term; negative for a truncation window
    constants: Constants
    finer: Any = False
    mesh: Any = None  # of a nearby point, to spare the search for one
    sampling: Any = None  # what `information` needs to know of how the rows came about


class Rows(NamedTuple):
    """Which terms make up each row."""

    own: Any
    window: Any  # one past the last term where a row has none
    weights: Any


@dataclass(frozen=True)
class Likelihood(abc.ABC):
    """All that is static, and so the key of a compiled program."""

    definition: Any
    coordinates: Coordinates
    penalty: Callable[[Any], Array] | None = None
    lean: bool = False  # integrate by a rule of fixed cost, to be checked against the adaptive one

    @abc.abstractmethod
    def terms(self, inputs: Inputs, position: Array) -> Array:
        """The value of each term."""

    @abc.abstractmethod
    def total(self, inputs: Inputs, anchor: Array | None = None) -> Objective:
        """The log-likelihood. Given an anchor, the expected complete one under it: EM's Q."""

    @abc.abstractmethod
    def memberships(self, inputs: Inputs, position: Array) -> Array:
        """For each term, the probability of each value of a discrete hidden variable."""

    def objective(self, inputs: Inputs, anchor: Array | None = None) -> Objective:
        total = self.total(inputs, anchor)
        return total if self.penalty is None else minus(total, self._cost(inputs))

    def value(self, inputs: Inputs, position: Array) -> Array:
        return self.objective(inputs).value(position)

    def penalty_value(self, inputs: Inputs, position: Array) -> Array:
        assert self.penalty is not None
        return self.penalty(self.params(inputs, position))

    def cost(self, inputs: Inputs, position: Array) -> tuple[Array, Array, Array]:
        """The penalty, with its gradient and Hessian."""
        return self._cost(inputs).second_order(position)

    def scores(self, inputs: Inputs, position: Array) -> Array:
        """The gradient of each term."""
        return jax.jacfwd(lambda at: self.terms(inputs, at))(position)

    def information(self, inputs: Inputs, position: Array) -> Array:
        """Where no expectation can be taken, the outer product of the rows' scores."""
        rows, scores = inputs.sampling, self.scores(inputs, position)
        each = scores[rows.own] - scores.at[rows.window].get(mode="fill", fill_value=0)
        return (each.T * rows.weights) @ each

    def scoring_matrix(self, inputs: Inputs, position: Array) -> Array:
        """The information, with the curvature of any penalty."""
        information = self.information(inputs, position)
        return information if self.penalty is None else information + self.cost(inputs, position)[2]

    def mesh(self, inputs: Inputs, position: Array) -> Any:
        """What nearby points can reuse as `Inputs.mesh`."""
        return None

    def params(self, inputs: Inputs, position: Array) -> dict[str, Any]:
        return self.coordinates.params(position, inputs.constants)

    def _cost(self, inputs: Inputs) -> Objective:
        return differentiated(
            functools.partial(self.penalty_value, inputs), self.coordinates.dimension
        )


def weighted(weights: Array, values: Array) -> Array:
    """`where` and not a product: a row left out of a replicate may be impossible under its fit."""
    return jnp.where(weights == 0, 0.0, weights * values)


def trusted(value: Array, windows: Array) -> Array:
    """NaN if subtracting truncation windows of this total size has left only rounding error."""
    eps = jnp.finfo(value.dtype).eps
    return jnp.where(
        windows * eps > max(_CANCELLATION, 1e3 * eps) * (1 + jnp.abs(value)), jnp.nan, value
    )


def summed(function: Callable[[Any], Any], columns: Any) -> Any:
    """The sum of `function` over blocks of rows. Padding makes long columns divide evenly."""
    length = len(jax.tree.leaves(columns)[0])
    if length <= UNBLOCKED or length % _BLOCK:
        return function(columns)

    starts = jnp.arange(0, length, _BLOCK)
    totals = jax.lax.map(lambda start: function(_rows(columns, start, _BLOCK)), starts)
    return jax.tree.map(lambda x: x.sum(axis=0), totals)


def summed_in_use(
    function: Callable[[Any], Array], columns: Any, weights: Array, total: Array
) -> Array:
    """Add dear terms to `total`, and stop short of the padding. For forward mode only."""
    length = len(weights)
    size = _SHORT_BLOCK if length <= 32 * _SHORT_BLOCK else 4 * _SHORT_BLOCK
    if length % size:
        return total + function(columns)

    def add(index: Array, total: Array) -> Array:
        return total + function(_rows(columns, index * size, size))

    used = length - jnp.argmax(weights[::-1] != 0)
    return jax.lax.fori_loop(0, -(-used // size), add, total)


def _rows(columns: Any, start: Array, size: int) -> Any:
    return jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, start, size), columns)
