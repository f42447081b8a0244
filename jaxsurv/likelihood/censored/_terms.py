"""The terms of a family: log-densities, log-survivals and the log-probabilities of intervals."""

import functools
from dataclasses import dataclass

import numpy as np

from jaxsurv.data._terms import Block, Kind
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._distribution import Blend, Distribution, Quadrature
from jaxsurv.distributions.quantities._plan import QuadraturePlan
from jaxsurv.families._proportional import Proportional
from jaxsurv.likelihood._inputs import Inputs, added, each_position, summed
from jaxsurv.likelihood.censored._contributions import (
    BACKGROUND,
    FRAILTY,
    completed,
    joint,
    observed,
)
from jaxsurv.likelihood.predictor._predictor import Predictor, RowParams
from jaxsurv.likelihood.predictor._remote import continued, is_remote
from jaxsurv.likelihood.predictor._sums import Sums, sums_of
from jaxsurv.numerics._arrays import Array, namespace, quiet
from jaxsurv.numerics._autodiff import Params, expand
from jaxsurv.numerics._logspace import softmax
from jaxsurv.numerics._programs import slices
from jaxsurv.quadrature._interpolation import interpolated
from jaxsurv.solvers._objective import Objective, Point

_POINTS = 2**17  # at which the host evaluates a formula at once
_TOGETHER = 2**12  # up to this many terms of a sample are read off one distribution
_LONG = 2**13  # from this many terms of a kind, their integrals are interpolated


@dataclass(frozen=True)
class CensoredTerms:
    """See `TermsPart` for what each public method gives."""

    definition: Definition
    quadrature: Quadrature = Quadrature()  # noqa: RUF009
    background: bool = False

    def expanded(
        self,
        inputs: Inputs,
        params: RowParams,
        blocks: list[Block],
        order: int,
        anchor: RowParams | None = None,
    ) -> list[Array]:
        sums = [self._integrates(block.kind) for block in blocks]
        if len(set(sums)) > 1 and namespace(inputs.weights) is not np:
            parts = blocks[:1], blocks[1:]  # the densities, and then the integrals
            return [x for part in parts for x in self.expanded(inputs, params, part, order, anchor)]

        def terms(columns: Params) -> list[Array]:
            arranged = [_arranged(block, params) for block in blocks]
            if anchor is None:
                return self._of_blocks(inputs, columns, arranged)
            now = self._distribution(inputs, columns)
            before = self.quadrature_plan(inputs, anchor.columns)
            return [completed(before, now, block) for block in arranged]

        def expansions_with(changes: Params) -> list[Array]:
            return expand(terms, {**params.columns, **changes}, params.varying, order, sums[0])

        expansions, links = expansions_with({}), params.links
        if links and namespace(*links.values()) is np and is_remote(params.columns, params.varying):
            expansions = continued(expansions_with, links, self.definition.domains, expansions)
        return [packed.reshape(len(packed), params.positions, -1) for packed in expansions]

    def total(self, predictor: Predictor, inputs: Inputs, anchor: Array | None) -> Objective:
        def objective(position: Array, order: int) -> Point:
            total = functools.partial(self._total, predictor, order)
            return each_position(total, inputs, position, anchor, self._batch(predictor, inputs))

        return objective

    def values(self, predictor: Predictor, inputs: Inputs, position: Array) -> Array:
        def values(inputs: Inputs, at: Array, _: None) -> Array:
            each = self._by_block(predictor, inputs, at, 0)
            return namespace(at).hstack([packed[0] for _, packed in each])

        return each_position(values, inputs, position, None, self._batch(predictor, inputs))

    def scores(self, predictor: Predictor, inputs: Inputs, position: Array) -> Array:
        xp, at, scores = namespace(position), position[None], []
        for block, packed in self._by_block(predictor, inputs, at, 1):
            slopes = zip(predictor.varying, packed[1:, 0, :, None], strict=True)
            scores.append(xp.hstack([slope * block.design.get(k, 1.0) for k, slope in slopes]))
        return xp.concatenate(scores) @ predictor.chain(at, inputs.constants)[0][0]

    @quiet
    def memberships(self, predictor: Predictor, inputs: Inputs, position: Array) -> Array:
        def chances(block: Block) -> Array:
            params = predictor.of_terms(position[None], inputs.constants, block)
            blend = self._distribution(inputs, params.columns)
            assert isinstance(blend, Blend)
            shares = softmax(joint(blend, _arranged(block, params)))
            return shares.reshape(-1, shares.shape[-1])

        groups = self._groups(predictor, inputs)
        return np.concatenate([chances(block) for group in groups for block in group])

    def work(self, block: Block, by_term: bool) -> int:
        if not self._integrates(block.kind) or (not by_term and self._interpolates(block)):
            return 8 if by_term else 1
        return 128 if self.quadrature.fixed else 2048 if by_term else 32

    def quadrature_plan(self, inputs: Inputs, columns: Params) -> QuadraturePlan:
        quadrature = self.quadrature._replace(shared=inputs.shared)
        return QuadraturePlan(self.definition, columns, quadrature, inputs.density)

    def _total(
        self, predictor: Predictor, order: int, inputs: Inputs, at: Array, anchors: Array | None
    ) -> Point:
        def sums(group: list[Block]) -> Sums:
            params = predictor.of_terms(at, inputs.constants, group[0])
            before = None
            if anchors is not None:
                before = predictor.of_terms(anchors, inputs.constants, group[0])
            both = zip(group, self.expanded(inputs, params, group, order, before), strict=True)
            return added([sums_of(*each, list(params.varying), order) for each in both])

        def in_flat_memory(group: list[Block]) -> Sums:
            if namespace(at) is np or len(group) > 1:
                return sums(group)
            return summed(lambda rest: sums([Block(group[0].kind, *rest)]), group[0][1:])

        total = added([in_flat_memory(group) for group in self._groups(predictor, inputs)])
        return predictor.point(total, at, inputs.constants, order)

    def _by_block(
        self, predictor: Predictor, inputs: Inputs, positions: Array, order: int
    ) -> list[tuple[Block, Array]]:
        pairs: list[tuple[Block, Array]] = []
        for group in self._groups(predictor, inputs):
            params = predictor.of_terms(positions, inputs.constants, group[0])
            pairs += zip(group, self.expanded(inputs, params, group, order), strict=True)
        return pairs

    def _distribution(self, inputs: Inputs, columns: Params) -> Distribution:
        params = {name: columns[name] for name in self.definition.domains}
        plain = self.definition.distribution(params, self.quadrature._replace(shared=inputs.shared))
        return Proportional(plain, columns[FRAILTY]) if FRAILTY in columns else plain

    def _of_blocks(self, inputs: Inputs, columns: Params, blocks: list[Block]) -> list[Array]:
        distribution = self._distribution(inputs, columns)
        return [self._observed(distribution, block) for block in blocks]

    def _observed(self, distribution: Distribution, block: Block) -> Array:
        if not self._interpolates(block):
            return observed(distribution, block)

        def terms(x: Array) -> Array:
            return observed(distribution, block._replace(ends=(x,)))

        return interpolated(terms, block.ends[0], self.quadrature.finer)

    def _interpolates(self, block: Block) -> bool:
        """Whether the host has so many integrals of one distribution that it takes only some."""
        x = block.ends[0]
        many = block.size == x.size >= _LONG and len(block.ends) == 1
        smooth = not (self.definition.discrete or self.background)
        return many and smooth and namespace(x) is np and self._integrates(block.kind)

    def _groups(self, predictor: Predictor, inputs: Inputs) -> list[list[Block]]:
        """The blocks that are computed together. The host cuts long ones into equal parts."""
        blocks, by_term = inputs.terms.blocks(inputs.weights), bool(predictor.formulas)
        if not by_term and inputs.terms.size <= _TOGETHER:
            return [blocks]

        def parts(block: Block) -> list[Block]:
            count = -(-block.size * max(self.work(block, by_term), 8) // (4 * _POINTS))
            count = count if namespace(inputs.weights) is np else 1
            return [block.part(part) for part in slices(block.size, -(-block.size // count))]

        return [[part] for block in blocks for part in parts(block)]

    def _batch(self, predictor: Predictor, inputs: Inputs) -> int:
        """How many positions the host takes together."""
        blocks, by_term = inputs.terms.blocks(inputs.weights), bool(predictor.formulas)
        return max(_POINTS // sum(b.size * self.work(b, by_term) for b in blocks), 1)

    def _integrates(self, kind: Kind) -> bool:
        definition = self.definition
        survival = kind != Kind.EXACT or self.background
        return definition.density_needs_quadrature or (survival and definition.needs_quadrature)


def _arranged(block: Block, params: RowParams) -> Block:
    """With its ends and weights in rows that match those of the parameters."""

    def arranged(x: Array) -> Array:
        if not params.by_term:
            return x.reshape(-1, block.size)
        return namespace(x).broadcast_to(x, (params.positions, block.size)).reshape(-1, 1)

    known = {k: arranged(x[..., 0]) if k == BACKGROUND else x for k, x in block.design.items()}
    return Block(block.kind, tuple(map(arranged, block.ends)), arranged(block.weights), known)
