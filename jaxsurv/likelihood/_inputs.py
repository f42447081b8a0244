"""The arrays that a likelihood is evaluated on, and how they are cut into batches.

A fit, a replicate, a profile point and a simulation run differ only in their `Inputs`.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxsurv.data._terms import RowTerms
from jaxsurv.distributions._distribution import Rules
from jaxsurv.likelihood.predictor._coordinates import Constants
from jaxsurv.numerics._arrays import Array, quiet
from jaxsurv.numerics._programs import joined, slices, taken
from jaxsurv.quadrature._shared import SharedRule

T = TypeVar("T")

_BLOCK, UNBLOCKED = 2**13, 2**16  # long data are summed a block at a time, in flat memory


class Inputs(NamedTuple):
    """All that a compiled program traces."""

    terms: Any  # `Terms`, or a model's `Columns`
    weights: Array  # one for each term; see `Block.is_truncation`
    constants: Constants
    rows: RowTerms | None = None  # only scores need to know which terms make up a row
    expectation: Any = None  # what the expected information is taken over, if there is one
    shared: Rules = None  # panels that were planned around a nearby position
    density: SharedRule | None = None  # the same, for expectations
    orders: np.ndarray | None = None  # on the host, how many nodes each cluster's integral takes

    def taken(self, replicates: np.ndarray | int) -> "Inputs":
        """On the host, the terms and the weights may have a first axis over replicates."""
        return self._replace(
            terms=taken(self.terms, replicates) if self.terms.is_batch else self.terms,
            weights=self.weights[replicates if self.weights.ndim > 1 else ...],
        )


@quiet
def each_position(
    function: Callable[[Inputs, Array, Array | None], T],
    inputs: Inputs,
    position: Array,
    anchor: Array | None,
    most: int,
) -> T:
    """Apply a function of at `most` so many rows of positions to any number. NaN is skipped."""
    leading, count = position.shape[:-1], int(np.prod(position.shape[:-1]))
    flat = position.reshape(count, position.shape[-1])
    anchors: Array = None if anchor is None else anchor.reshape(flat.shape)
    if not leading:
        return taken(function(inputs, flat, anchors), 0)
    wanted = np.flatnonzero(~np.isnan(flat).any(axis=1))
    wanted = wanted if wanted.size else np.zeros(1, int)
    batches = (wanted[batch] for batch in slices(len(wanted), most))
    results = [
        function(inputs.taken(b), flat[b], anchors if anchor is None else anchors[b])
        for b in batches
    ]

    def in_place(values: np.ndarray) -> np.ndarray:
        whole = np.full((count, *values.shape[1:]), np.nan)
        whole[wanted] = values
        return whole.reshape(leading + values.shape[1:])

    return jax.tree.map(in_place, joined(results))


def added(trees: list[T]) -> T:
    return jax.tree.map(lambda *parts: functools.reduce(operator.add, parts), *trees)


def summed(function: Callable[[Any], T], columns: Any) -> T:
    """In a program, the sum of `function` over blocks of rows. Padding makes them divide evenly."""
    length = len(jax.tree.leaves(columns)[0])
    if length <= UNBLOCKED or length % _BLOCK:
        return function(columns)
    blocks = jax.tree.map(lambda x: x.reshape(-1, _BLOCK, *x.shape[1:]), columns)
    return jax.tree.map(lambda x: x.sum(axis=0), jax.lax.map(function, blocks))
