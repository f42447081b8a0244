"""A family fitted to censored rows."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jaxsurv.data._scheme import Scheme, cells_of, thin
from jaxsurv.data._seen_scheme import seen_scheme
from jaxsurv.data._surv import Surv
from jaxsurv.data._table import Table
from jaxsurv.data._terms import Layout, lay_out
from jaxsurv.distributions._checks import verify
from jaxsurv.distributions._definition import Params
from jaxsurv.distributions._design import Design, stated_scheme
from jaxsurv.distributions._structure import has_mixture, may_have_kink, needs_quadrature, widest_support
from jaxsurv.maximise._candidates import distinct_starts, ranked
from jaxsurv.likelihood._problem import Problem
from jaxsurv.maximise._summary import sketches
from jaxsurv.maximise._starts import SPLITS, own_start, starts

_THINNED = 150  # rows on which the starts of a mixture compete


@dataclass(frozen=True, eq=False, kw_only=True)
class SampleProblem(Problem):
    information_name = "expected information"

    y: Surv  # as the user gave it
    table: Table
    source: np.ndarray | None = None  # the row of `y` behind each; None where ties were merged
    design: Design | None = None

    def lay_out(self, tight: bool = False) -> Layout:
        return lay_out(self.table, tight, few=self.few)

    def subset(self, rows: np.ndarray) -> Self:
        table = self.table.take(rows)
        return dataclasses.replace(
            self, table=table, weights=table.weights, clusters=None, source=None
        )

    def reweighted(self, weights: np.ndarray) -> Surv:
        """Rows that were not merged keep their places, so that they still match the data frame."""
        if self.source is None:
            return self.table._replace(weights=weights).for_user()
        y, weights = self.y, np.bincount(self.source, weights, len(self.y))
        return Surv.interval(y.lower, y.upper, entry=y.entry, cutoff=y.cutoff, weights=weights)

    def summary(self) -> str:
        return self.table.summary()

    def suggested_start(self, init: Params) -> np.ndarray | None:
        wanted = [parameter.name for parameter in self.coordinates.free]
        if any(name not in init for name in wanted):
            init = {**own_start(self.definition, self.sketches[0]), **init}
        return self.position(init) if all(name in init for name in wanted) else None

    def searched_starts(self, init: Params) -> Iterator[np.ndarray]:
        known = {**init, **self.constants.fixed}
        rankings = [starts(self.definition, known, times, self.dtype) for times in self.sketches]
        found = (params for group in itertools.zip_longest(*rankings) for params in group if params)
        positions: Iterator[np.ndarray] = map(self.position, found)
        if has_mixture(self.definition):
            positions = self._competing(list(itertools.islice(positions, 4 * SPLITS)))
        return distinct_starts(self.coordinates, positions)

    def verify(self, position: np.ndarray) -> None:
        if not self.definition.trusted:
            verify(self.definition, self.typical_params(position))

    def has_kink(self, position: np.ndarray, certified: bool) -> bool:
        """Whether the two forms of the expected information disagree."""
        if not may_have_kink(self.definition):
            return False
        hidden = self.compute("kink_curvature", position)
        shown = np.diag(self.expected_information(position)) / self.total_weight
        return bool(np.any(np.abs(np.diag(hidden)) > 1e-3 * shown))

    def invalidity(self, position: np.ndarray) -> str | None:
        invalidity = self.definition.invalidity
        return invalidity and invalidity(self.row_params(position))

    def row_params(self, position: np.ndarray) -> dict[str, Any]:
        """The family's parameters: numbers, or arrays over the rows."""
        return self.params(position)

    def typical_params(self, position: np.ndarray) -> dict[str, Any]:
        return {name: np.median(values) for name, values in self.row_params(position).items()}

    @property
    def integrates(self) -> bool:
        return (self.definition.costly or self.censored) and needs_quadrature(self.definition)

    @functools.cached_property
    def censored(self) -> bool:
        """Whether there is any term other than a density."""
        return bool(not self.table.exact.all() or self.table.truncated.any())

    @functools.cached_property
    def sketches(self) -> list[np.ndarray]:
        return sketches(self.table, widest_support(self.definition))

    @functools.cached_property
    def scheme(self) -> Scheme:
        if self.design is None:
            return seen_scheme(self.table)
        return stated_scheme(self.design, self.table.entry, self.table.cutoff, self.weights)

    @functools.cached_property
    def sampling(self) -> Any:
        return cells_of(*self.scheme.typical())

    def _competing(self, candidates: list[np.ndarray]) -> Iterator[np.ndarray]:
        """A mixture has many local maxima, so all its starts climb the censored likelihood."""
        if candidates:
            order = np.lexsort([self.table.upper, self.table.lower, self.table.exact])
            rows, weights = thin(self.weights[order], _THINNED)
            layout = lay_out(self.table.take(order[rows]))
            inputs = self.inputs._replace(terms=layout.terms, weights=layout.spread(weights))
            yield from ranked(self.likelihood, inputs, np.array(candidates), self.dtype, SPLITS)
