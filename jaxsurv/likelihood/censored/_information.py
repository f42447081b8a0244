"""The expected information of a sample or a regression, under the design of its study.

Covariates and truncation stay as they are. Units that have the same covariates and the same
truncation interval are of one kind, and share their integrals.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.data._scheme import Cells, Scheme, UnitKinds, cells_of, kinds_of
from jaxsurv.data._table import distinct
from jaxsurv.data._terms import Block, Kind
from jaxsurv.distributions.quantities._information import expected_information
from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood.predictor._sums import summed_hessian
from jaxsurv.numerics._arrays import Array, broadcast, namespace
from jaxsurv.numerics._programs import slices

KINDS = 128  # kinds of unit that are worked on together


class Study(NamedTuple):
    """Batches of kinds of unit: what can be recorded of them, and their covariates."""

    batches: list[tuple[Cells, Mapping[str, Array]]]

    def information(self, likelihood: Any, inputs: Inputs, position: Array) -> Array:
        predictor, at, total = likelihood.predictor, position[None], 0.0
        # A regression's fixed-order rule suits one term, but not the moments of a score.
        terms = likelihood.with_quadrature(fixed=False).terms if self.by_row else likelihood.terms
        for cells, design in self.batches:
            kinds = Block(Kind.EXACT, (), None, design)
            columns = predictor.of_terms(at, inputs.constants, kinds).columns
            columns = dict(zip(columns, broadcast(*columns.values()), strict=True))
            links = expected_information(
                terms.quadrature_plan(inputs, columns), predictor.varying, cells
            )
            total += summed_hessian(design, links[:, None], list(predictor.varying))[0]
        jacobian = predictor.chain(at, inputs.constants)[0][0]
        return jacobian.T @ total @ jacobian

    @property
    def by_row(self) -> bool:
        return bool(self.batches[0][1])


class KnownInformation(NamedTuple):
    """A regression's information at its estimate, by which its replicates take scoring steps."""

    matrix: Array

    def information(self, likelihood: Any, inputs: Inputs, position: Array) -> Array:
        return namespace(position).asarray(self.matrix, float)


def study_of(scheme: Scheme, weights: np.ndarray, designs: Mapping[str, np.ndarray]) -> Study:
    if not designs:
        return Study([(cells_of(*scheme.typical()), {})])
    batches = kinds_by_covariates(scheme, weights, designs)
    return Study([(b.cells(), {k: x[b.rows] for k, x in designs.items()}) for b in batches])


def kinds_by_covariates(
    scheme: Scheme, weights: np.ndarray, designs: Mapping[str, np.ndarray]
) -> list[UnitKinds]:
    _, patterns = distinct(*np.hstack([*designs.values()]).T)
    _, first = np.unique(patterns, return_index=True)

    def batch(rows: np.ndarray) -> UnitKinds:
        plans, shares = scheme.of_rows(rows)
        owners = np.repeat(first[patterns[rows]], shares.shape[1])
        return kinds_of(plans, (shares * weights[rows, None]).ravel(), owners)

    order = np.argsort(patterns, kind="stable")
    return [batch(order[part]) for part in slices(len(patterns), KINDS)]
