"""Censored rows, and what a fit must ask of a family about them."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from jaxsurv.data._scheme import Outcomes, Scheme
from jaxsurv.data._seen_scheme import seen_scheme
from jaxsurv.data._summaries import summaries
from jaxsurv.data._surv import Surv
from jaxsurv.data._table import Table, canonical, distinct
from jaxsurv.data._terms import Layout, lay_out
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._design import Design, life_test_of, stated_scheme, stops_at_a_failure
from jaxsurv.distributions._distribution import Quadrature, as_columns
from jaxsurv.distributions._life_test import LifeTest
from jaxsurv.distributions.checks._verify import verify, where_digits_end
from jaxsurv.distributions.quantities._information import hides_curvature
from jaxsurv.distributions.quantities._plan import QuadraturePlan
from jaxsurv.likelihood._problem import Problem, spread_over
from jaxsurv.likelihood._rows import places_of
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._precision import precision


@dataclass(frozen=True, eq=False)
class CensoredRows:
    """See `Rows` for what each public method gives."""

    definition: Definition
    y: Surv  # as the user gave it
    table: Table  # the rows in use
    source: np.ndarray | None = None  # the row of `y` behind each; None where ties were merged
    design: Design | None = None
    planned_at: Params | None = None  # the parameters that set a life test's censoring times

    @property
    def length(self) -> int:
        return len(self.y)

    @property
    def weights(self) -> np.ndarray:
        return self.y.weights

    def places(self) -> np.ndarray:
        if self.source is not None:
            return places_of(self.source, self.length)
        used, table = (
            np.flatnonzero(self.weights > 0),
            canonical(self.y, self.definition.support, ""),
        )
        return np.append(distinct(*table.take(used)[:4])[1], -1)[places_of(used, self.length)]

    @functools.cached_property
    def censored(self) -> bool:
        """Whether there is any term other than a density."""
        return bool(not self.table.exact.all() or self.table.truncated.any())

    @functools.cached_property
    def summaries(self) -> list[np.ndarray]:
        return summaries(self.table, self.definition.support)

    @functools.cached_property
    def scheme(self) -> Scheme:
        table = self.table
        if self.design is None:
            return seen_scheme(table)
        if test := self.life_test:
            plans = functools.partial(test.plans, self.definition, self.planned_at or {})
            return seen_scheme(table)._replace(typical=plans, outcomes=Outcomes(True, True, False))
        return stated_scheme(self.design, table.entry, table.cutoff, table.weights)

    @functools.cached_property
    def life_test(self) -> LifeTest | None:
        """The design, if it stops at a failure."""
        design = self.design
        return (
            life_test_of(design, self.table.weights.sum()) if stops_at_a_failure(design) else None
        )

    def lay_out(self, designs: Mapping[str, np.ndarray], padded: bool) -> Layout:
        layout = lay_out(self.table, padded, by_row=bool(designs))
        if not designs:
            return layout
        return layout._replace(terms=layout.terms.with_designs(layout.owners(), designs))

    def subset(self, rows: np.ndarray) -> Self:
        design = None if self.life_test else self.design  # which is for all its units together
        return replace(self, table=self.table.take(rows), source=None, design=design)

    def reweighted(self, weights: np.ndarray, sampled: bool) -> Surv:
        """Rows that were not merged keep their places, so that they still match the data frame."""
        if self.source is None:
            return self.table._replace(weights=weights).for_user()
        return self._given(slice(None), np.bincount(self.source, weights, len(self.y)), sampled)

    def repeated(self, places: np.ndarray, sampled: bool) -> Surv:
        return self._given(places, self.y.weights[places], sampled)

    def summary(self, weights: np.ndarray) -> str:
        return self.table._replace(weights=weights).summary()

    def integrates(self, problem: Problem) -> bool:
        needs_survival = self.censored or problem.needs_hazards
        definition = self.definition
        return definition.density_needs_quadrature or (
            needs_survival and definition.needs_quadrature
        )

    def hardest(self, problem: Problem, most: int) -> np.ndarray:
        """Rows that need an integral, spread over the times and at the ends of each covariate."""
        table = self.table
        every = problem.needs_hazards or self.definition.density_needs_quadrature
        rows = np.flatnonzero(every | ~table.exact | table.truncated)
        if not (rows.size and problem.designs):
            return spread_over(np.arange(len(table.lower)), most)
        columns = np.hstack([x[rows] for x in problem.designs.values()])
        ends = np.append(columns.argmin(axis=0), columns.argmax(axis=0))[: most // 2]
        by_time = np.argsort(np.where(np.isinf(table.lower), table.upper, table.lower)[rows])
        return rows[np.union1d(ends, spread_over(by_time, most - len(ends)))]

    def verify(self, problem: Problem, position: np.ndarray) -> None:
        if not self.definition.trusted:
            verify(self.definition, problem.typical_params(position))

    def has_kink(
        self, problem: Problem, position: np.ndarray, links: Mapping[str, Domain], certified: bool
    ) -> bool:
        if not (self.definition.may_have_kink and links):
            return False
        plan = QuadraturePlan(self.definition, as_columns(problem.typical_params(position)))
        return hides_curvature(plan, links)

    @quiet
    def lost_digits(self, problem: Problem, position: np.ndarray, everywhere: bool) -> str | None:
        if not any(kernel.noise for kernel in self.definition.kernels):
            return None
        # A little to one side: a spoilt factor to the power 0 spoils only the derivatives.
        params = problem.typical_params(position + 0.03 * problem.coordinates.unitless)
        typical = self.definition.distribution(as_columns(params), Quadrature())
        assert typical.noise
        times = np.concatenate(self.table[:4])
        spoilt = np.any(typical.noise(times[None, np.isfinite(times)]) > precision(np).trust)
        return where_digits_end(typical) if spoilt or everywhere else None

    def _given(self, places: Any, weights: np.ndarray, sampled: bool) -> Surv:
        y, named = self.y, {"sampling_weights" if sampled else "weights": weights}
        ends = y.lower[places], y.upper[places]
        return Surv.interval(*ends, entry=y.entry[places], cutoff=y.cutoff[places], **named)
