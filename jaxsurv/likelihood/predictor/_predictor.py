"""From a position to each row's parameters, and from derivatives in those back to the position.

A parameter is one number for all rows, or has a formula: a design times coefficients, plus any
offset, behind the link of its domain. Terms are differentiated in the few links, and products with
the design carry those derivatives to the many coefficients.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.data._formulas._encoding import Encoding
from jaxsurv.data._terms import Block
from jaxsurv.likelihood.predictor._constraints import declared
from jaxsurv.likelihood.predictor._coordinates import Constants, Coordinates
from jaxsurv.likelihood.predictor._sums import Sums
from jaxsurv.numerics._arrays import Array, namespace, quiet
from jaxsurv.numerics._autodiff import Params, gradient_of, hessian_of
from jaxsurv.numerics._domains import Domain, constrain
from jaxsurv.numerics._linalg import product
from jaxsurv.solvers._objective import Point

HAZARD_RATIO = "hazard_ratio"  # its formula has no intercept: the baseline is that


def coefficient_names(parameter: str, encoding: Encoding) -> tuple[str, ...]:
    return tuple(f"{parameter}:{name}" for name in encoding.names)


def offset_of(parameter: str) -> str:
    """The name of a parameter's offset in a design. Brackets keep it apart from other names."""
    return f"(offset of {parameter})"


class RowParams(NamedTuple):
    """The parameters of a block of terms at several positions, as the terms take them."""

    columns: Params  # by label: a row for each position, or for each position and term, or just one
    positions: int
    by_term: bool
    varying: Mapping[str, Domain]  # those to differentiate in
    links: Params | None = None  # the linear predictors behind the columns that have formulas


@dataclass(frozen=True)
class Predictor:
    """Gives each row's parameters. Design columns of free coefficients are centred and scaled."""

    definition: Any  # of a family or of a model
    coordinates: Coordinates
    formulas: tuple[tuple[str, tuple[str, ...]], ...] = ()  # parameters, with their coefficients

    @functools.cached_property
    def varying(self) -> dict[str, Domain]:
        """By label, the definition's parameters that are not fixed at a number."""
        held = [p.name for p in self.coordinates.parameters if not (p.free or p.constraint)]
        moving = (p for p in declared(self.definition) if p.name not in held)
        return {label: p.domain for p in moving for label in p.labels}

    @functools.cached_property
    def coefficients(self) -> list[str]:
        """Those of `varying`, and last the size of a cluster's effect, if that is free."""
        of_formula, coordinates = dict(self.formulas), self.coordinates
        names = [each for name in self.varying for each in of_formula.get(name, (name,))]
        return names + coordinates.labels[-1:] * int(coordinates.folded.any())

    @quiet
    def params(self, position: Array, constants: Constants, design: Params) -> dict[str, Array]:
        """The definition's parameters. One with a formula gains a last axis over the rows."""
        params, domains = self.coordinates.params(position, constants), self.definition.domains
        links = self._links(position, params, design)
        return {k: constrain(d, links[k]) if k in links else params[k] for k, d in domains.items()}

    @quiet
    def of_terms(self, positions: Array, constants: Constants, block: Block | None) -> RowParams:
        """A block's parameters at rows of positions. Without formulas, no block is needed."""
        xp, count = namespace(positions), len(positions)
        params = self.coordinates.params(positions, constants)
        links = self._links(positions, params, block.design if block else {})
        links = {name: link.reshape(-1, 1) for name, link in links.items()}
        # For one position a number stays one, so what depends on it alone is computed once.
        repeats, columns = block.size if block and links and count > 1 else 1, {}
        for p in declared(self.definition):
            if p.name in links:
                columns[p.name] = constrain(p.domain, links[p.name])
                continue
            flat = xp.broadcast_to(params[p.name], (count, *p.shape)).reshape(count, -1)
            flat = xp.repeat(flat, repeats, axis=0) if repeats > 1 else flat
            columns |= {label: flat[:, k, None] for k, label in enumerate(p.labels)}
        return RowParams(columns, count, bool(links), self.varying, links)

    def chain(self, positions: Array, constants: Constants) -> tuple[Array, dict[int, Array]]:
        """The coefficients' Jacobian in the position, and the Hessians of the constrained ones."""
        names, size = np.array(self.coefficients, str)[:, None], self.coordinates.dimension
        jacobian = (names == np.array(self.coordinates.labels, str))[None] * 1.0
        if not (self.coordinates.constrained and size):
            return jacobian, {}
        packed = self.coordinates.expanded(positions, constants, 2)[..., 1, :]
        held = (names == np.array([p.name for p in self.coordinates.constrained])) * 1.0
        hessians = {k: hessian_of(packed[..., place], size) for k, place in np.argwhere(held)}
        return jacobian + held @ gradient_of(packed, size), hessians

    def point(self, sums: Sums, positions: Array, constants: Constants, order: int) -> Point:
        """From derivatives in the coefficients to those in the position."""
        value = sums.trusted_value
        if order and not self.coefficients:
            return Point(positions, value, positions, positions[..., None] @ positions[:, None])
        if not order or self.coefficients == self.coordinates.labels:
            return Point(positions, value, sums.gradient, -sums.hessian if order > 1 else None)
        jacobian, hessians = self.chain(positions, constants)
        gradient = (sums.gradient[..., None] * jacobian).sum(axis=1)
        if order == 1:
            return Point(positions, value, gradient)
        curved = sum(sums.gradient[:, k, None, None] * each for k, each in hessians.items())
        return Point(positions, value, gradient, -(jacobian.mT @ sums.hessian @ jacobian + curved))

    def _links(self, position: Array, params: Params, design: Params) -> dict[str, Array]:
        """The linear predictor of each formula. A fixed coefficient is read from `params`."""
        xp, labels, links = namespace(position), self.coordinates.labels, {}

        def coefficient(name: str) -> Array:
            value = position[..., labels.index(name)] if name in labels else params[name]
            return xp.broadcast_to(value, position.shape[:-1])

        for name, coefficients in self.formulas:
            column = xp.stack([*map(coefficient, coefficients)], axis=-1)[..., None]
            link = product(design[name], column)
            links[name] = (link + design.get(offset_of(name), 0.0))[..., 0]
        return links
