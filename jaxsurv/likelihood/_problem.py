"""A likelihood together with its data: checked, arranged, and ready to be solved."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from jaxsurv.data._formulas._encoding import Encoding
from jaxsurv.data._groups import Groups
from jaxsurv.data._terms import Layout
from jaxsurv.likelihood._inputs import UNBLOCKED, Inputs
from jaxsurv.likelihood._likelihood import Likelihood
from jaxsurv.likelihood._rows import Rows
from jaxsurv.likelihood._weights import Weighting
from jaxsurv.likelihood.censored._contributions import BACKGROUND
from jaxsurv.likelihood.censored._information import Study, study_of
from jaxsurv.likelihood.predictor._coordinates import Constants, Coordinates
from jaxsurv.likelihood.predictor._predictor import HAZARD_RATIO, Predictor
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.quadrature._hermite import MOST_NODES, more_nodes
from jaxsurv.solvers._objective import Point

_CHECKED = 32  # rows on which a fixed-order rule is compared with the adaptive one
_NODES, _SHARED_NODES = 32, 3  # of quadrature, on average over the terms

R = TypeVar("R", bound=Rows)


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(Generic[R]):
    """What fitting and resampling need. Arrays have an entry for each row in use."""

    likelihood: Likelihood
    constants: Constants
    rows: R
    weights: np.ndarray  # all positive
    weighting: Weighting = field(default_factory=Weighting)
    # By parameter. Offsets, and whatever else a part must know of each row, are further entries.
    designs: Mapping[str, np.ndarray] = field(default_factory=dict)
    encodings: Mapping[str, Encoding] = field(default_factory=dict)
    dropped: int = 0  # rows left out for missing values
    clusters: Groups | None = None  # that share an effect
    orders: np.ndarray | None = None  # see `Inputs`
    dtype: str = "float64"  # of compiled loops; the host always works in float64

    # What kind of problem it is.

    @property
    def predictor(self) -> Predictor:
        return self.likelihood.predictor

    @property
    def definition(self) -> Any:
        return self.predictor.definition

    @property
    def coordinates(self) -> Coordinates:
        return self.predictor.coordinates

    @property
    def aggregator(self) -> Any:
        return self.likelihood.aggregator

    @property
    def effect(self) -> Any:
        """The `Effect` that the rows of a cluster share, if any. Its parameter comes last."""
        return self.aggregator.effect

    @property
    def has_distribution(self) -> bool:
        """Whether a row's outcome has a distribution, and not just a likelihood."""
        return self.definition.has_distribution

    @property
    def has_background(self) -> bool:
        return BACKGROUND in self.designs

    @property
    def rows_follow_family(self) -> bool:
        """Whether each row is a draw from the family, at the parameters that it is given."""
        return self.has_distribution and not (self.effect or self.has_background)

    @property
    def is_sample(self) -> bool:
        """Whether all the rows are draws from one distribution."""
        return self.has_distribution and not self.designs

    @property
    def is_recurrent(self) -> bool:
        """Whether the rows of a cluster are read as the spells of one history."""
        return bool(self.effect and self.aggregator.recurrent)

    @property
    def needs_hazards(self) -> bool:
        """Whether an event's term needs survival as well as the density."""
        return self.has_background or bool(self.effect and self.effect.is_frailty)

    @functools.cached_property
    def integrates(self) -> bool:
        return self.aggregator.order > 1 or self.rows.integrates(self)

    @property
    def shape_count(self) -> int:
        """How many coordinates the search for a start has to cover."""
        if not self.designs:
            return self.coordinates.dimension
        return len(self.predictor.varying) - (HAZARD_RATIO in self.designs)

    @functools.cached_property
    def total_weight(self) -> float:
        return float(self.weights.sum())

    @property
    def units(self) -> np.ndarray | None:
        return self.weighting.units(len(self.weights))

    def summary(self) -> str:
        """The data, in a few words."""
        sampled = self.weighting.sampled
        text = self.rows.summary(np.ones(len(self.weights)) if sampled else self.weights)
        text += f" in {len(self.clusters.labels)} clusters" if self.clusters else ""
        text += ", with sampling weights" * sampled
        return text + f"; {self.dropped} rows with missing values dropped" * bool(self.dropped)

    def check_no_effect(self, purpose: str, instead: str = "") -> None:
        if self.effect:
            argument = self.effect.argument
            raise ValueError(f"{purpose} is not supported with {argument}=. {instead}".strip())

    def check_no_background(self, purpose: str, instead: str = "") -> None:
        if self.has_background:
            raise ValueError(f"{purpose} is not supported with background=. {instead}".strip())

    # Parameters and positions.

    def params(self, position: np.ndarray) -> dict[str, Any]:
        return self.coordinates.params(position, self.constants)

    def position(self, params: Params) -> np.ndarray:
        return self.coordinates.position(params, self.constants)

    def natural(
        self, positions: np.ndarray, roots: np.ndarray | None = None
    ) -> tuple[np.ndarray, Any]:
        return self.coordinates.natural(positions, self.constants, roots)

    def row_params(self, position: np.ndarray) -> dict[str, Any]:
        """The definition's parameters. One with a formula has a first axis over the rows."""
        params = self.predictor.params(position, self.constants, self.designs)
        return params | {name: params[name].T for name in self.encodings}

    def typical_params(self, position: np.ndarray) -> dict[str, Any]:
        params = self.row_params(position)
        return params | {name: np.median(params[name]) for name in self.encodings}

    def invalidity(self, position: np.ndarray) -> str | None:
        """Why a position inside the domains, or any of some rows of them, gives no distribution."""
        invalidity = self.definition.invalidity
        return invalidity and invalidity(self.row_params(position))

    # The log-likelihood and its derivatives.

    def lay_out(self, padded: bool = False) -> Layout:
        return self.rows.lay_out(self.designs, padded)

    @functools.cached_property
    def layout(self) -> Layout:
        return self.lay_out()

    @functools.cached_property
    def inputs(self) -> Inputs:
        terms, rows, _ = self.layout
        weights = self.layout.spread(self.weights)
        return Inputs(terms, weights, self.constants, rows, orders=self.orders)

    @functools.cached_property
    def study(self) -> "Study | _Replanned | None":
        """What expectations are taken over. None where they cannot be."""
        if not self.rows_follow_family:
            return None
        if self.needs_planning:
            return _Replanned(self)
        covariates = self.designs if self.encodings else {}
        return study_of(self.rows.scheme, self.weights, covariates)

    @property
    def needs_planning(self) -> bool:
        """Whether the censoring depends on the parameters, as in a test that stops at a failure."""
        rows: Any = self.rows
        return rows.life_test is not None and rows.planned_at is None

    def planned_at(self, position: np.ndarray) -> Self:
        """With independent censoring times, of the law that its life test has at this position."""
        rows: Any = self.rows
        return replace(self, rows=replace(rows, planned_at=self.row_params(position)))

    @property
    def scoring_inputs(self) -> Inputs:
        return self.inputs._replace(expectation=self.study)

    def evaluate(self, position: np.ndarray, order: int = 2, finer: bool = False) -> Point:
        """Value, score and observed information, at one position or along leading axes."""
        likelihood = self.likelihood.finer if finer and self.integrates else self.likelihood
        return likelihood.objective(self.inputs)(position, order)

    def expected_information(self, position: np.ndarray) -> np.ndarray:
        """The expected information, or the outer product of scores where there is none."""
        return self.likelihood.information(self.scoring_inputs, position)

    @property
    def information_name(self) -> str:
        return "expected information" if self.rows_follow_family else "the outer product of scores"

    @quiet
    def row_values(self, position: np.ndarray) -> np.ndarray:
        return self.layout.rows.total(self.likelihood.term_values(self.inputs, position))

    def scores(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score of each row, or of each cluster with an effect, and how often it counts."""
        return self.likelihood.scores(self.inputs, position)

    def unit_scores(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score of each independent unit, and how often it counts."""
        (scores, counts), units = self.scores(position), self.units
        if units is None:
            return scores, counts
        if self.clusters:
            units = units[np.unique(self.clusters.codes, return_index=True)[1]]
        totals = np.column_stack([np.bincount(units, counts * score) for score in scores.T])
        return totals, np.ones(len(totals))

    def memberships(self, position: np.ndarray) -> np.ndarray:
        chances = self.likelihood.terms.memberships(self.predictor, self.inputs, position)
        return chances[self.layout.rows.observed]

    def verify(self, position: np.ndarray) -> None:
        self.rows.verify(self, position)

    def has_kink(self, position: np.ndarray, certified: bool) -> bool:
        links = self.predictor.varying if position.size else {}
        return self.rows.has_kink(self, position, links, certified)

    def working_bytes(self, terms: int) -> float:
        """Roughly what one compiled evaluation holds at once, with its derivatives."""
        # The terms of clusters are not summed a block at a time.
        held = terms * max(self.aggregator.order, 2) if self.effect else terms
        held = held if self.effect else min(held, UNBLOCKED)
        nodes = _NODES if self.likelihood.quadrature.fixed else _SHARED_NODES
        numbers = held * (nodes if self.rows.integrates(self) else 1)
        numbers *= (1 + self.shape_count + bool(self.effect)) ** 2
        size = self.coordinates.dimension
        return 8.0 * (4 * terms + 2 * numbers + held * size + 8 * size**2)

    # Problems like it.

    def subset(self, rows: np.ndarray) -> Self:
        """On some of the rows, each a unit of its own."""
        return replace(
            self,
            rows=self.rows.subset(rows),
            weights=self.weights[rows],
            weighting=Weighting(),
            designs={name: design[rows] for name, design in self.designs.items()},
        )

    def with_likelihood(self, **changes: Any) -> Self:
        return replace(self, likelihood=replace(self.likelihood, **changes))

    def with_quadrature(self, **changes: Any) -> Self:
        return replace(self, likelihood=self.likelihood.with_quadrature(**changes))

    def with_coordinates(self, coordinates: Coordinates, constants: Constants) -> Self:
        """With other parameters fixed. A column that is newly free was never centred or scaled."""
        if self.constants.basis is not None:
            new, old = coordinates.labels, self.coordinates.labels
            basis, here, there = np.eye(len(new)), np.isin(new, old), np.isin(old, new)
            basis[np.ix_(here, here)] = self.constants.basis[np.ix_(there, there)]
            constants = constants._replace(basis=basis)
        predictor = replace(self.predictor, coordinates=coordinates)
        return replace(self.with_likelihood(predictor=predictor), constants=constants)

    def holding(self, name: str, value: float) -> Self:
        """With one more parameter fixed, which has no formula."""
        held = (p._replace(free=p.free and p.name != name) for p in self.coordinates.parameters)
        fixed = {**self.constants.fixed, name: np.array(value)}
        return self.with_coordinates(Coordinates(tuple(held)), Constants(fixed))

    def checked_at(self, *positions: np.ndarray) -> Self:
        """The same problem if its quadrature is fine enough at these positions, or else a finer."""
        problem = self
        if self.likelihood.quadrature.fixed and self.rows.integrates(self):
            some = self.subset(self.rows.hardest(self, _CHECKED))
            adaptive = some.with_quadrature(fixed=False)
            for position in positions:
                quick, sure = some.row_values(position), adaptive.row_values(position)
                if not np.all(np.isclose(quick, sure, 1e-8, 1e-8) | ~np.isfinite(sure)):
                    problem = self.with_quadrature(fixed=False)
                    break
        orders = problem.aggregator.orders(problem.likelihood, problem.inputs, positions)
        return problem if orders is None else problem.with_orders(orders)

    def with_more_nodes(self) -> Self:
        """With more quadrature nodes for each cluster, unless they have none or the most."""
        if not (self.clusters and 1 < self.aggregator.order < MOST_NODES):
            return self
        orders = self.aggregator.order if self.orders is None else self.orders
        return self.with_orders(more_nodes(orders) + np.zeros(len(self.clusters.labels), int))

    def with_orders(self, orders: np.ndarray) -> Self:
        """With so many nodes for each cluster. A compiled loop gives them all the most."""
        aggregator = replace(self.aggregator, order=int(orders.max()))
        return replace(self.with_likelihood(aggregator=aggregator), orders=orders)


class _Replanned(NamedTuple):
    """The `Study` of a life test. It is for the host alone."""

    problem: Problem

    def information(self, likelihood: Likelihood, inputs: Inputs, position: np.ndarray) -> Any:
        study: Any = self.problem.planned_at(position).study
        return study.information(likelihood, inputs, position)


def spread_over(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of them, evenly spaced from the first to the last."""
    return rows[np.unique(np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int))]
