"""The log-likelihood of censored rows, with or without covariates.

A term is differentiated in the links of the family's few parameters. In a regression, products
with the design carry those derivatives to the many coefficients.
"""

import functools
from dataclasses import dataclass

import numpy as np

from jaxsurv.data._scheme import Cells
from jaxsurv.data._terms import Terms
from jaxsurv.distributions._distribution import Blend, Distribution
from jaxsurv.distributions._information import expected_information
from jaxsurv.distributions._survey import Survey
from jaxsurv.likelihood._contributions import (
    BACKGROUND,
    Block,
    Kind,
    by_kind,
    completed,
    joint,
    observed,
    offset_of,
)
from jaxsurv.likelihood._likelihood import Inputs, Likelihood, added, each_position, summed
from jaxsurv.likelihood._remote import continued, is_remote
from jaxsurv.likelihood._sums import Sums, sums_of
from jaxsurv.numerics._arrays import Array, namespace, quiet
from jaxsurv.numerics._autodiff import Params, expand, gradient_of, hessian_of
from jaxsurv.numerics._domains import Domain, constrain
from jaxsurv.numerics._logspace import softmax
from jaxsurv.numerics._programs import slices
from jaxsurv.quadrature._interpolation import interpolated
from jaxsurv.solvers._objective import Objective, Point

_POINTS = 2**17  # at which the host evaluates a formula at once
_TOGETHER = 2**12  # up to this many terms of a sample are read off one distribution
_LONG = 2**13  # from this many terms of a kind, their integrals are interpolated


@dataclass(frozen=True)
class CensoredLikelihood(Likelihood):
    """The columns of free coefficients are centred and scaled."""

    formulas: tuple[tuple[str, tuple[str, ...]], ...] = ()  # parameters, with their coefficients
    background: bool = False

    def total(self, inputs: Inputs, anchor: Array | None = None) -> Objective:
        def objective(position: Array, order: int) -> Point:
            total = functools.partial(self._total, order)
            return each_position(total, inputs, position, anchor, self._batch(inputs))

        return objective

    def terms(self, inputs: Inputs, position: Array) -> Array:
        def values(inputs: Inputs, at: Array, _: None) -> Array:
            groups = (self._packed(inputs, at, None, 0, group) for group in self._groups(inputs))
            return namespace(at).hstack([packed[0] for group in groups for packed in group])

        return each_position(values, inputs, position, None, self._batch(inputs))

    @quiet
    def scores(self, inputs: Inputs, position: Array) -> Array:
        xp, at, found = namespace(position), position[None], []
        for group in self._groups(inputs):
            for block, packed in zip(group, self._packed(inputs, at, None, 1, group), strict=True):
                slopes = zip(self.varying, packed[1:, 0, :, None], strict=True)
                found.append(xp.hstack([slope * block.design.get(k, 1.0) for k, slope in slopes]))
        return xp.concatenate(found) @ self.chain(inputs, at)[0][0]

    @quiet
    def memberships(self, inputs: Inputs, position: Array) -> Array:
        def chances(block: Block) -> Array:
            blend = self._distribution(inputs, self.columns(inputs, position[None], block))
            assert isinstance(blend, Blend)
            found = softmax(joint(blend, self._arranged(block, 1)))
            return found.reshape(-1, found.shape[-1])

        return np.concatenate([chances(block) for group in self._groups(inputs) for block in group])

    def information(self, inputs: Inputs, position: Array) -> Array:
        if not isinstance(inputs.sampling, Cells):
            return super().information(inputs, position)
        survey = self.survey(inputs, position[None])
        (jacobian, _) = self.chain(inputs, position[None])
        linked = expected_information(survey, self.varying, inputs.sampling)
        return jacobian[0].T @ linked @ jacobian[0]

    @functools.cached_property
    def varying(self) -> dict[str, Domain]:
        """The family's parameters that are not fixed at a number."""
        held = [p.name for p in self.coordinates.parameters if not (p.free or p.constraint)]
        return {name: d for name, d in self.definition.domains.items() if name not in held}

    def survey(self, inputs: Inputs, positions: Array, block: Block | None = None) -> Survey:
        params = self.columns(inputs, positions, block)
        quadrature = self.quadrature._replace(shared=inputs.shared)
        return Survey(self.definition, params, quadrature, inputs.density)

    def columns(self, inputs: Inputs, positions: Array, block: Block | None = None) -> Params:
        """The family's parameters: a row for each position, or for each position and term."""
        xp, count = namespace(positions), len(positions)
        params = self.coordinates.params(positions, inputs.constants)
        columns = {k: xp.broadcast_to(v, (count,))[:, None] for k, v in params.items()}
        if not self.formulas or block is None:
            return columns
        links = self._links(positions, columns, block)

        def column(name: str, domain: Domain) -> Array:
            if name in links:
                return constrain(domain, links[name])
            # For one position it stays one number, so what depends on it alone is done once.
            return xp.repeat(columns[name], block.size if count > 1 else 1, axis=0)

        return {name: column(name, domain) for name, domain in self.definition.domains.items()}

    def _links(self, positions: Array, columns: Params, block: Block) -> Params:
        """The linear predictor of each parameter that has a formula."""
        free = {label: positions[:, k, None] for k, label in enumerate(self.coordinates.labels)}

        def link(name: str, names: tuple[str, ...]) -> Array:
            own = namespace(positions).stack([free.get(k, columns[k]) for k in names], axis=1)
            return block.design[name] @ own + block.design.get(offset_of(name), 0.0)

        return {k: link(k, names).reshape(-1, 1) for k, names in self.formulas if k in block.design}

    def chain(self, inputs: Inputs, positions: Array) -> tuple[Array, dict[int, Array]]:
        """The coefficients' Jacobian in the position, and the Hessians of the constrained ones."""
        names, size = np.array(self._coefficients, str)[:, None], self.coordinates.dimension
        jacobian = (names == np.array(self.coordinates.labels, str))[None] * 1.0
        if not (self.coordinates.constrained and size):
            return jacobian, {}
        packed = self.coordinates.expanded(positions, inputs.constants, 2)[..., 1, :]
        held = (names == np.array([p.name for p in self.coordinates.constrained])) * 1.0
        bends = {k: hessian_of(packed[..., own], size) for k, own in np.argwhere(held)}
        return jacobian + held @ gradient_of(packed, size), bends

    def _total(self, order: int, inputs: Inputs, positions: Array, anchors: Array | None) -> Point:
        def sums(group: list[Block]) -> Sums:
            both = zip(group, self._packed(inputs, positions, anchors, order, group), strict=True)
            return added([sums_of(*each, list(self.varying), order) for each in both])

        def in_flat_memory(group: list[Block]) -> Sums:
            if namespace(positions) is np or len(group) > 1:
                return sums(group)
            return summed(lambda rest: sums([Block(group[0].kind, *rest)]), group[0][1:])

        found = added([in_flat_memory(group) for group in self._groups(inputs)])
        return self._at_positions(found, inputs, positions, order)

    def _at_positions(self, found: Sums, inputs: Inputs, positions: Array, order: int) -> Point:
        """From derivatives in the coefficients, to those in the position."""
        value = found.trusted_value
        if order and not self.varying:
            return Point(positions, value, positions, positions[..., None] @ positions[:, None])
        if not order or self._coefficients == self.coordinates.labels:
            return Point(positions, value, found.gradient, -found.hessian if order > 1 else None)
        jacobian, bends = self.chain(inputs, positions)
        gradient = (found.gradient[..., None] * jacobian).sum(axis=1)
        if order == 1:
            return Point(positions, value, gradient)
        bent = sum(found.gradient[:, k, None, None] * bend for k, bend in bends.items())
        return Point(positions, value, gradient, -(jacobian.mT @ found.hessian @ jacobian + bent))

    def _packed(
        self,
        inputs: Inputs,
        positions: Array,
        anchors: Array | None,
        order: int,
        group: list[Block],
    ) -> list[Array]:
        """For each block, its terms with their derivatives, by position and term."""
        count = len(positions)

        def terms(params: Params) -> list[Array]:
            now = self._distribution(inputs, params)
            blocks = (self._arranged(b, count) for b in group)
            if anchors is None:
                return [self._observed(now, block) for block in blocks]
            before = self.survey(inputs, anchors, group[0])
            return [completed(before, now, block) for block in blocks]

        def expanded(changes: Params) -> list[Array]:
            return expand(terms, {**params, **changes}, self.varying, order)

        params = self.columns(inputs, positions, group[0])
        found = expanded({})
        if self.formulas and namespace(positions) is np and is_remote(params, self.varying):
            links = self._links(positions, self.columns(inputs, positions), group[0])
            found = continued(expanded, links, self.definition.domains, found)
        return [packed.reshape(len(packed), count, -1) for packed in found]

    def _observed(self, distribution: Distribution, block: Block) -> Array:
        if not self._interpolates(block):
            return observed(distribution, block)

        def terms(x: Array) -> Array:
            return observed(distribution, block._replace(ends=(x,)))

        return interpolated(terms, block.ends[0], self.quadrature.finer)

    def _interpolates(self, block: Block) -> bool:
        """Whether the host has so many integrals of one distribution that it takes only some."""
        x = block.ends[0]
        many = block.size == x.size >= _LONG and len(block.ends) == 1 and not self.formulas
        smooth = not (self.definition.discrete or self.background)
        return many and smooth and namespace(x) is np and self._integrates(block.kind)

    def _distribution(self, inputs: Inputs, params: Params) -> Distribution:
        return self.definition.distribution(params, self.quadrature._replace(shared=inputs.shared))

    def _arranged(self, block: Block, count: int) -> Block:
        """With its ends and weights in rows that match those of the parameters."""

        def arranged(x: Array) -> Array:
            if not self.formulas:
                return x.reshape(-1, block.size)
            return namespace(x).broadcast_to(x, (count, block.size)).reshape(-1, 1)

        known = {k: arranged(x[..., 0]) for k, x in block.design.items() if k == BACKGROUND}
        return Block(block.kind, tuple(map(arranged, block.ends)), arranged(block.weights), known)

    @functools.cached_property
    def _coefficients(self) -> list[str]:
        return [each for name in self.varying for each in dict(self.formulas).get(name, (name,))]

    def _groups(self, inputs: Inputs) -> list[list[Block]]:
        """The blocks that are computed together. The host cuts long ones into equal parts."""
        assert isinstance(inputs.terms, Terms)
        blocks = by_kind(inputs.terms, inputs.weights)
        if not self.formulas and inputs.terms.size <= _TOGETHER:
            return [blocks]

        def parts(block: Block) -> list[Block]:
            count = -(-block.size * max(self._points(block), 8) // (4 * _POINTS))
            count = count if namespace(inputs.weights) is np else 1
            return [block.part(part) for part in slices(block.size, -(-block.size // count))]

        return [[part] for block in blocks for part in parts(block)]

    def _batch(self, inputs: Inputs) -> int:
        """How many positions the host takes together."""
        assert isinstance(inputs.terms, Terms)
        points = sum(b.size * self._points(b) for b in by_kind(inputs.terms, inputs.weights))
        return max(_POINTS // points, 1)

    def _points(self, block: Block) -> int:
        """About how many a term costs."""
        if not self._integrates(block.kind) or self._interpolates(block):
            return 8 if self.formulas else 1
        return 128 if self.quadrature.fixed else 2048 if self.formulas else 32

    def _integrates(self, kind: Kind) -> bool:
        definition = self.definition
        survival = kind != Kind.EXACT or self.background
        return definition.density_needs_quadrature or (survival and definition.needs_quadrature)
