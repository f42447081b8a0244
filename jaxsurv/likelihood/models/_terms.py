"""The terms of a model: one for each row, with any hidden value summed or integrated out.

A model may have thousands of parameters in arrays, so JAX differentiates its total in the position
directly. The host has each function compiled for a block of rows, and calls it on each block.
"""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.data._terms import Block, Kind
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.likelihood._inputs import UNBLOCKED, Inputs, added, each_position, summed
from jaxsurv.likelihood.censored._contributions import expectation
from jaxsurv.likelihood.models._hidden import HiddenNodes, Row, joint, posterior, row_loglik
from jaxsurv.likelihood.models._model import ModelDefinition
from jaxsurv.likelihood.predictor._constraints import declared
from jaxsurv.likelihood.predictor._predictor import Predictor, RowParams
from jaxsurv.numerics._arrays import Array, is_traced, namespace
from jaxsurv.numerics._autodiff import Params, expand
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._jets import packed_length
from jaxsurv.numerics._logspace import softmax, weighted
from jaxsurv.numerics._programs import over_rows, pad, padded_size, run, slices
from jaxsurv.solvers._objective import FEW, Objective, Point, differentiated

_BLOCK, _ADAPTIVE_BLOCK, _MANY_ROWS = 128, 32, 2**12
_PACKED = 2**14  # numbers that one call gives, where each row has derivatives of its own


class ModelColumns(NamedTuple):
    """What `Terms` is to a family. The rows run along the first axis."""

    values: Mapping[str, Array]  # that the model reads
    design: Mapping[str, Array]

    @property
    def is_batch(self) -> bool:
        return False

    def blocks(self, weights: Array) -> list[Block]:
        ends = {k: namespace(x).moveaxis(x, 0, -1) for k, x in self.values.items()}
        return [Block(Kind.EXACT, (ends,), weights, self.design)]


@dataclass(frozen=True)
class ModelTerms:
    """See `TermsPart` for what each public method gives."""

    definition: ModelDefinition
    quadrature: Quadrature = Quadrature(fixed=True)  # noqa: RUF009

    def expanded(
        self, inputs: Inputs, params: RowParams, blocks: list[Block], order: int
    ) -> list[Array]:
        [block], links = blocks, tuple(params.varying.items())
        xp, shape = namespace(*params.columns.values()), (params.positions, block.size)
        rows = {k: xp.moveaxis(x, -1, 0) for k, x in block.ends[0].items()}
        rows = {k: xp.concatenate([x] * params.positions) for k, x in rows.items()}
        numbers = {k: xp.broadcast_to(x[:, 0], np.prod(shape)) for k, x in params.columns.items()}
        if xp is np:  # one program serves every order
            size = max(_PACKED // packed_length(len(links), 2), 1)
            size = size if self.quadrature.fixed else _ADAPTIVE_BLOCK
            packed = over_rows(_expanded, self, links, 2, size=size)(None, (rows, numbers))
        else:
            each = functools.partial(_expanded, self, links, order, None)
            packed = jax.vmap(each)((rows, numbers))
        return [packed.T[: packed_length(len(links), order)].reshape(-1, *shape)]

    def total(self, predictor: Predictor, inputs: Inputs, anchor: Array | None) -> Objective:
        if not is_traced(inputs.weights):
            return lambda at, order: each_position(
                functools.partial(self._on_host, predictor, order), inputs, at, anchor, 1
            )
        rows: Any = inputs.terms
        if anchor is not None:  # the E-step is done here, once for all the steps of the M-step
            rows = rows, _each_row(_posterior, self, predictor, inputs, anchor)
        term = functools.partial(_value if anchor is None else _completed, self, predictor, inputs)

        def value(position: Array) -> Array:
            def sums(block: tuple[Any, Array]) -> Array:
                return weighted(block[1], jax.vmap(term, (None, 0))(position, block[0])).sum()

            return summed(sums, (rows, inputs.weights))

        return differentiated(value)

    def values(self, predictor: Predictor, inputs: Inputs, position: Array) -> Array:
        return self._by_row(_value, predictor, inputs, position)

    def scores(self, predictor: Predictor, inputs: Inputs, position: Array) -> Array:
        return self._by_row(_score, predictor, inputs, position)

    def memberships(self, predictor: Predictor, inputs: Inputs, position: Array) -> Array:
        return self._by_row(_membership, predictor, inputs, position)

    def work(self, block: Block, by_term: bool) -> int:
        return 8

    def _on_host(
        self, predictor: Predictor, order: int, inputs: Inputs, at: Array, anchors: Array | None
    ) -> Point:
        program = run(_total, self, predictor, 2 if at.shape[1] <= FEW else order)
        anchor = None if anchors is None else anchors[0]
        total = added([program(block, at[0], anchor) for block in self._blocks(predictor, inputs)])
        return Point(at, *(x[None] for x in total[1 : 2 + order]))

    def _by_row(
        self, function: Callable[..., Array], predictor: Predictor, inputs: Inputs, position: Array
    ) -> Array:
        if is_traced(inputs.weights):
            return _each_row(function, self, predictor, inputs, position)

        def rows(inputs: Inputs, positions: Array, _: None) -> Array:
            program = run(_each_row, function, self, predictor)
            pieces = [program(block, positions[0]) for block in self._blocks(predictor, inputs)]
            return np.concatenate(pieces)[None, : inputs.weights.size]

        return each_position(rows, inputs, position, None, 1)

    def _blocks(self, predictor: Predictor, inputs: Inputs) -> Iterator[Inputs]:
        weights = inputs.weights.ravel()
        small = len(weights) <= _MANY_ROWS and predictor.coordinates.dimension <= FEW
        size = _BLOCK if small else min(padded_size(len(weights)), UNBLOCKED)
        size = size if self.quadrature.fixed else _ADAPTIVE_BLOCK
        for rows in slices(len(weights), size):
            columns = jax.tree.map(lambda x, rows=rows: pad(x[rows], size), inputs.terms)
            yield Inputs(columns, pad(weights[rows], size, 0.0), inputs.constants)


def _total(
    terms: ModelTerms, predictor: Predictor, order: int, inputs: Inputs, at: Array, anchor: Array
) -> Point:
    return terms.total(predictor, inputs, anchor)(at, order)


def _expanded(
    terms: ModelTerms,
    links: tuple[tuple[str, Domain], ...],
    order: int,
    _: None,
    one: tuple[Row, Params],
) -> Array:
    """One row's term and its derivatives, from a number for each label of each parameter."""
    row, numbers = one

    def term(numbers: Params) -> Array:
        params = {
            p.name: jnp.stack([numbers[label] for label in p.labels]).reshape(p.shape)
            for p in declared(terms.definition)
        }
        return row_loglik(terms.definition, params, row, terms.quadrature)

    return expand(term, numbers, dict(links), order)


# Each of the rest takes the terms, the predictor, the inputs, a position and one row.


def _each_row(
    function: Callable[..., Any], terms: ModelTerms, predictor: Predictor, inputs: Inputs, at: Array
) -> Any:
    return jax.vmap(functools.partial(function, terms, predictor, inputs, at))(inputs.terms)


def _value(terms: ModelTerms, predictor: Predictor, inputs: Inputs, at: Array, row: Any) -> Array:
    params = predictor.params(at, inputs.constants, row.design)
    return row_loglik(terms.definition, params, row.values, terms.quadrature)


def _score(terms: ModelTerms, predictor: Predictor, inputs: Inputs, at: Array, row: Any) -> Array:
    return differentiated(lambda at: _value(terms, predictor, inputs, at, row))(at, 1).gradient


def _posterior(
    terms: ModelTerms, predictor: Predictor, inputs: Inputs, at: Array, row: Any
) -> HiddenNodes:
    params = predictor.params(at, inputs.constants, row.design)
    return posterior(terms.definition, params, row.values, terms.quadrature)


def _membership(*arguments: Any) -> Array:
    return softmax(_posterior(*arguments).log_weights)


def _completed(
    terms: ModelTerms, predictor: Predictor, inputs: Inputs, at: Array, known: Any
) -> Array:
    row, (values, log_weights) = known
    params = predictor.params(at, inputs.constants, row.design)
    return expectation(log_weights, joint(terms.definition, params, row.values, values))
