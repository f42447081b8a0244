"""The log-likelihood of censored rows, with or without covariates.

A term is differentiated in the links of the family's few parameters. In a regression, products
with the design carry those derivatives to the many coefficients.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxsurv.data._scheme import Cells
from jaxsurv.data._terms import Terms
from jaxsurv.distributions._distribution import Blend, Quadrature
from jaxsurv.distributions._expectations import Survey, expected_information
from jaxsurv.likelihood._contributions import (
    Block,
    Contribution,
    Kind,
    by_kind,
    completed,
    joint,
    observed,
)
from jaxsurv.likelihood._likelihood import (
    UNBLOCKED,
    Inputs,
    Likelihood,
    added,
    each_position,
    summed,
    weighted,
)
from jaxsurv.numerics._arrays import Array, broadcast, constant, namespace, quiet
from jaxsurv.numerics._autodiff import Params, expand, gradient_of, hessian_of
from jaxsurv.numerics._domains import Domain, constrain
from jaxsurv.numerics._jets import pair_places
from jaxsurv.numerics._logspace import softmax
from jaxsurv.numerics._precision import precision
from jaxsurv.numerics._programs import slices
from jaxsurv.solvers._objective import Objective, Point

# Past this ratio of rounding error to what is left after subtracting windows, nothing is left.
_CANCELLATION = 1e-7
_POINTS = 2**17  # at which the host evaluates a formula at once


class _Sums(NamedTuple):
    """With derivatives in the coefficients, of which a parameter without a formula has one."""

    value: Array
    windows: Array  # the size of what was subtracted
    gradient: Array = None
    hessian: Array = None


@dataclass(frozen=True)
class CensoredLikelihood(Likelihood):
    """The columns of free coefficients are centred and scaled."""

    formulas: tuple[tuple[str, tuple[str, ...]], ...] = ()  # parameters, with their coefficients

    def total(self, inputs: Inputs, anchor: Array | None = None) -> Objective:
        def objective(position: Array, order: int) -> Point:
            total = functools.partial(self._total, order)
            return each_position(total, inputs, position, anchor, self._batch(inputs))

        return objective

    def terms(self, inputs: Inputs, position: Array) -> Array:
        def values(inputs: Inputs, positions: Array, _: None) -> Array:
            found = [
                self._terms(inputs, positions, None, 0, block)[0] for block in self._blocks(inputs)
            ]
            return namespace(positions).concatenate(found, axis=-1)

        return each_position(values, inputs, position, None, self._batch(inputs))

    @quiet
    def scores(self, inputs: Inputs, position: Array) -> Array:
        def score(block: Block) -> Array:
            slopes = self._terms(inputs, position[None], None, 1, block)[1:, 0, :, None]
            return xp.hstack(
                [
                    slope * block.design.get(k, 1.0)
                    for k, slope in zip(self.varying, slopes, strict=True)
                ]
            )

        xp, (jacobian, _) = namespace(position), self.chain(inputs, position[None])
        return xp.concatenate([score(block) for block in self._blocks(inputs)]) @ jacobian[0]

    @quiet
    def memberships(self, inputs: Inputs, position: Array) -> Array:
        def chances(block: Block) -> Array:
            params = self.columns(inputs, position[None], block)
            blend = self.definition.distribution(params, self._quadrature(inputs))
            assert isinstance(blend, Blend)
            found = softmax(joint(blend, block.kind, self._arranged(block, 1)[0]))
            return found.reshape(-1, found.shape[-1])

        return np.concatenate([chances(block) for block in self._blocks(inputs)])

    def information(self, inputs: Inputs, position: Array) -> Array:
        if not isinstance(inputs.sampling, Cells):
            return super().information(inputs, position)
        survey = self.survey(inputs, position[None])
        jacobian = self.chain(inputs, position[None])[0][0]
        return jacobian.T @ expected_information(survey, self.varying, inputs.sampling) @ jacobian

    def survey(self, inputs: Inputs, positions: Array, block: Block | None = None) -> Survey:
        params = self.columns(inputs, positions, block)
        return Survey(self.definition, params, self._quadrature(inputs), inputs.density)

    @functools.cached_property
    def varying(self) -> dict[str, Domain]:
        """The family's parameters that are not fixed at a number."""
        held = [p.name for p in self.coordinates.parameters if not (p.free or p.constraint)]
        return {name: d for name, d in self.definition.domains.items() if name not in held}

    def _total(self, order: int, inputs: Inputs, positions: Array, anchors: Array | None) -> Point:
        xp, blocks = namespace(positions), self._blocks(inputs)
        sums = functools.partial(
            self._by_rows if self.formulas else self._at_once, inputs, positions, anchors, order
        )

        def in_part(kind: Kind, rest: tuple) -> _Sums:
            return sums(Block(kind, *rest))

        if sum(block.weights.shape[-1] for block in blocks) <= _POINTS / 32 and not self.formulas:
            found = sums(*blocks)
        elif xp is np:
            found = added([sums(block) for block in blocks])
        else:
            found = added([summed(functools.partial(in_part, b.kind), b[1:]) for b in blocks])
        eps = precision(xp).eps
        cancelled = found.windows * eps > max(_CANCELLATION, 1e3 * eps) * (1 + xp.abs(found.value))
        point = Point(positions, xp.where(cancelled, xp.nan, found.value))
        if not order:
            return point
        if not self.varying:
            return Point(*point[:2], positions, positions[..., None] @ positions[:, None])
        if self._coefficients == self.coordinates.labels:
            return Point(*point[:2], found.gradient, -found.hessian if order > 1 else None)
        jacobian, bends = self.chain(inputs, positions)
        gradient = (found.gradient[..., None] * jacobian).sum(axis=1)
        if order == 1:
            return Point(*point[:2], gradient)
        bent = sum(found.gradient[:, k, None, None] * bend for k, bend in bends.items())
        return Point(*point[:2], gradient, -(jacobian.mT @ found.hessian @ jacobian + bent))

    def _at_once(
        self, inputs: Inputs, positions: Array, anchors: Array | None, order: int, *blocks: Block
    ) -> _Sums:
        """One distribution serves all the terms of a position."""
        xp, size = namespace(positions), len(self.varying)

        def totals(params: Params) -> Array:
            contribution = self._contribution(inputs, params, anchors, None)
            value, windows = 0.0, xp.zeros(1)
            for block in blocks:
                parts = weighted(
                    block.weights, contribution(block.kind, *self._arranged(block, len(positions)))
                )
                value = value + parts.sum(axis=-1)
                windows = windows + _subtracted(block, parts)
            return xp.stack(broadcast(value, windows), axis=-1)

        packed = expand(totals, self.columns(inputs, positions, None), self.varying, order)
        derivatives = (gradient_of, hessian_of)[: order * bool(size)]
        return _Sums(
            packed[0, :, 0], packed[0, :, 1], *(of(packed[..., 0], size) for of in derivatives)
        )

    def _by_rows(
        self, inputs: Inputs, positions: Array, anchors: Array | None, order: int, block: Block
    ) -> _Sums:
        xp, size = namespace(positions), len(self.varying)
        packed = weighted(block.weights, self._terms(inputs, positions, anchors, order, block))
        found = _Sums(packed[0].sum(axis=-1), _subtracted(block, packed[0]) + xp.zeros(1))
        columns = [block.design.get(name, xp.ones((packed.shape[-1], 1))) for name in self.varying]

        @functools.cache
        def product(j: int, k: int) -> Array:
            if (columns[j].shape[-1], j) > (columns[k].shape[-1], k):
                return product(k, j).mT
            return (columns[j].mT * packed[1 + size + pair_places(size)[j, k], :, None]) @ columns[
                k
            ]

        if order:
            slopes = [(packed[1 + k, :, None] @ x)[:, 0] for k, x in enumerate(columns)]
            found = found._replace(gradient=xp.concatenate(slopes, axis=-1))
        if order > 1:
            found = found._replace(
                hessian=xp.block([[product(j, k) for k in range(size)] for j in range(size)])
            )
        return found

    def _terms(
        self, inputs: Inputs, positions: Array, anchors: Array | None, order: int, block: Block
    ) -> Array:
        """Packed, by position and term."""

        def terms(params: Params) -> Array:
            contribution = self._contribution(inputs, params, anchors, block)
            return contribution(block.kind, *self._arranged(block, len(positions)))

        packed = expand(terms, self.columns(inputs, positions, block), self.varying, order)
        return packed.reshape(len(packed), len(positions), -1)

    def _contribution(
        self, inputs: Inputs, params: Params, anchors: Array | None, block: Block | None
    ) -> Contribution:
        now = self.definition.distribution(params, self._quadrature(inputs))
        if anchors is None:
            return functools.partial(observed, now)
        return functools.partial(completed, self.survey(inputs, anchors, block), now)

    def columns(self, inputs: Inputs, positions: Array, block: Block | None = None) -> Params:
        """The family's parameters: a row for each position, or for each position and term."""
        xp, count = namespace(positions), len(positions)
        params = self.coordinates.params(positions, inputs.constants)
        columns = {k: xp.broadcast_to(v, (count,))[:, None] for k, v in params.items()}
        if not self.formulas or block is None:
            return columns
        free = {label: positions[:, k, None] for k, label in enumerate(self.coordinates.labels)}

        def column(name: str, domain: Domain) -> Array:
            if name not in block.design:  # what depends on it alone is done once
                return (
                    columns[name]
                    if count == 1
                    else xp.repeat(columns[name], block.weights.shape[-1], axis=0)
                )
            own = xp.stack([free.get(k, columns[k]) for k in dict(self.formulas)[name]], axis=1)
            return constrain(domain, block.design[name] @ own).reshape(-1, 1)

        return {name: column(name, domain) for name, domain in self.definition.domains.items()}

    def _arranged(self, block: Block, count: int) -> tuple[tuple[Array, ...], Array]:
        """The ends and the weights, in rows that match those of the parameters."""

        def arranged(x: Array) -> Array:
            if not self.formulas:
                return x.reshape(-1, x.shape[-1])
            return namespace(x).broadcast_to(x, (count, x.shape[-1])).reshape(-1, 1)

        return tuple(map(arranged, block.ends)), arranged(block.weights)

    @functools.cached_property
    def _coefficients(self) -> list[str]:
        return [each for name in self.varying for each in dict(self.formulas).get(name, (name,))]

    def chain(self, inputs: Inputs, positions: Array) -> tuple[Array, dict[int, Array]]:
        """The coefficients' Jacobian in the position, and the Hessians of the constrained ones."""
        names, coordinates = np.array(self._coefficients, str)[:, None], self.coordinates
        jacobian, size = (
            (names == np.array(coordinates.labels, str))[None] * 1.0,
            coordinates.dimension,
        )
        if not (coordinates.constrained and size):
            return jacobian, {}
        packed = coordinates.expanded(positions, inputs.constants, 2)[..., 1, :]
        held = (names == np.array([p.name for p in coordinates.constrained])) * 1.0
        bends = {
            k: hessian_of(packed[..., own], size) for k, own in zip(*np.nonzero(held), strict=True)
        }
        return jacobian + held @ gradient_of(packed, size), bends

    def _quadrature(self, inputs: Inputs) -> Quadrature:
        return self.quadrature._replace(shared=inputs.shared)

    def _blocks(self, inputs: Inputs) -> list[Block]:
        """On the host, long ones are cut into equal parts."""
        assert isinstance(inputs.terms, Terms)
        blocks = by_kind(inputs.terms, inputs.weights)
        if namespace(inputs.weights) is not np:
            return blocks

        def parts(block: Block) -> list[Block]:
            length, points = block.weights.shape[-1], self._points(block.kind)
            count = -(-length // (UNBLOCKED if points <= 8 else 4 * _POINTS // points))
            return [block.part(part) for part in slices(length, -(-length // count))]

        return [part for block in blocks for part in parts(block)]

    def _batch(self, inputs: Inputs) -> int:
        """How many positions the host takes together."""
        assert isinstance(inputs.terms, Terms)
        points = sum(
            b.weights.shape[-1] * self._points(b.kind)
            for b in by_kind(inputs.terms, inputs.weights)
        )
        return max(_POINTS // points, 1)

    def _points(self, kind: Kind) -> int:
        """About how many a term costs."""
        definition = self.definition
        if not (definition.density_needs_quadrature or (kind and definition.needs_quadrature)):
            return 8 if self.formulas else 1
        return 128 if self.quadrature.fixed else 2048 if self.formulas else 32


def _subtracted(block: Block, parts: Array) -> Array:
    if block.kind == Kind.EXACT:
        return 0.0
    return namespace(parts).maximum(constant(parts), 0.0).sum(axis=-1)
