"""A likelihood together with its data: checked, arranged, and ready to be solved."""

import abc
import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jaxsurv.data._groups import Clusters
from jaxsurv.data._scheme import Cells
from jaxsurv.data._terms import Layout
from jaxsurv.likelihood._coordinates import Constants, Coordinates
from jaxsurv.likelihood._likelihood import UNBLOCKED, Inputs, Likelihood, RowTerms
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.solvers._objective import Point

NO_LIKELIHOOD = "needs a likelihood, but with sampling weights there is only a pseudo-likelihood"
_CHECKED = 32  # rows on which a fixed-order rule is compared with the adaptive one
_NODES, _SHARED_NODES = 32, 3  # of quadrature, on average over the terms


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(abc.ABC):
    """What fitting and resampling need, be the rows a sample, a regression's or a model's."""

    information_name = "the outer product of scores"

    likelihood: Likelihood
    constants: Constants
    weights: np.ndarray  # of the rows in use, all positive
    clusters: np.ndarray | None = None  # for each of those rows, counted from 0
    unit_labels: Clusters | None = None  # if the user gave any
    sampled: bool = (
        False  # the weights are sampling weights, and a row is a cluster if none is given
    )
    dtype: str = "float64"  # of compiled loops; the host always works in float64

    @abc.abstractmethod
    def lay_out(self, padded: bool = False) -> Layout:
        """Padded, data of about the same size share a compiled loop."""

    @abc.abstractmethod
    def subset(self, rows: np.ndarray) -> Self:
        """The same problem on some of the rows."""

    @abc.abstractmethod
    def reweighted(self, weights: np.ndarray) -> Any:
        """The rows with other weights, as a user would pass them to `fit`."""

    @abc.abstractmethod
    def summary(self) -> str:
        """The data, in a few words."""

    @abc.abstractmethod
    def verify(self, position: np.ndarray) -> None:
        """Raise a FamilyError if the user's formula is at fault there."""

    @abc.abstractmethod
    def has_kink(self, position: np.ndarray, certified: bool) -> bool:
        """Whether the Hessian there misses some of the curvature."""

    @property
    @abc.abstractmethod
    def integrates(self) -> bool:
        """Whether any term needs a quadrature."""

    def invalidity(self, position: np.ndarray) -> str | None:
        """Why a position inside the domains, or any of some rows of them, gives no distribution."""
        return None

    @property
    def option(self) -> str | None:
        """The argument of `fit`, if any, under which rows are not plain draws from the family."""
        return None

    @property
    def is_pseudo(self) -> bool:
        """Whether the sum is no likelihood, so that only robust errors hold."""
        return self.clusters is not None

    def check_likelihood(self, purpose: str, instead: str = "") -> None:
        reason = "takes the rows to be independent, but these are in clusters"
        if self.sampled:
            reason = NO_LIKELIHOOD
        if self.is_pseudo:
            raise ValueError(f"{purpose} {reason}. {instead}".strip())

    def check_plain(self, purpose: str, instead: str = "") -> None:
        if self.option:
            raise ValueError(f"{purpose} is not supported with {self.option}. {instead}".strip())

    def restart(self, position: np.ndarray) -> np.ndarray:
        """Where to start on other data that are like these."""
        return position

    @property
    def population(self) -> Any:
        """The definition of a row's distribution, given only its covariates."""
        return self.definition

    @property
    def shape_count(self) -> int:
        """How many coordinates the search for a start has to cover."""
        return self.coordinates.dimension

    @property
    def definition(self) -> Any:
        return self.likelihood.definition

    @property
    def coordinates(self) -> Coordinates:
        return self.likelihood.coordinates

    @functools.cached_property
    def total_weight(self) -> float:
        return float(self.weights.sum())

    @functools.cached_property
    def layout(self) -> Layout:
        return self.lay_out()

    @functools.cached_property
    def inputs(self) -> Inputs:
        return Inputs(self.layout.terms, self.layout.spread(self.weights), self.constants)

    def sampling(self, layout: Layout) -> Cells | RowTerms:
        """What `Likelihood.information` needs."""
        return RowTerms(layout.own, layout.window)

    @functools.cached_property
    def scoring_inputs(self) -> Inputs:
        return self.inputs._replace(sampling=self.sampling(self.layout))

    def params(self, position: np.ndarray) -> dict[str, Any]:
        return self.coordinates.params(position, self.constants)

    def position(self, params: Params) -> np.ndarray:
        return self.coordinates.position(params, self.constants)

    def natural(
        self, positions: np.ndarray, roots: np.ndarray | None = None
    ) -> tuple[np.ndarray, Any]:
        return self.coordinates.natural(positions, self.constants, roots)

    def evaluate(self, position: np.ndarray, order: int = 2, finer: bool = False) -> Point:
        """Value, score and observed information, at one position or along leading axes."""
        likelihood = self.likelihood.finer if finer and self.integrates else self.likelihood
        return likelihood.objective(self.inputs)(position, order)

    def expected_information(self, position: np.ndarray) -> np.ndarray:
        """Or, where there is none, what `information_name` says."""
        return self.likelihood.scoring_matrix(self.scoring_inputs, position)

    @quiet
    def row_values(self, position: np.ndarray) -> np.ndarray:
        return self.layout.per_row(self.likelihood.terms(self.inputs, position))

    @quiet
    def row_scores(self, position: np.ndarray) -> np.ndarray:
        return self.layout.per_row(self.likelihood.scores(self.inputs, position))

    def memberships(self, position: np.ndarray) -> np.ndarray:
        return self.likelihood.memberships(self.inputs, position)[self.layout.own]

    def unit_scores(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores of the independent units, rows or clusters, and how often each occurs."""
        scores = self.row_scores(position)
        if self.clusters is None:
            return scores, self.weights
        totals = np.column_stack([np.bincount(self.clusters, self.weights * s) for s in scores.T])
        return totals, np.ones(len(totals))

    def working_bytes(self, terms: int) -> float:
        """Roughly what one compiled evaluation holds at once, with its derivatives."""
        held, own = min(terms, UNBLOCKED), self.likelihood.quadrature.fixed
        nodes = (_NODES if own else _SHARED_NODES) if self.integrates else 1
        numbers = held * nodes * (1 + self.shape_count) ** 2
        size = self.coordinates.dimension
        return 8.0 * (4 * terms + 2 * numbers + held * size + 8 * size**2)

    def holding(self, name: str, value: float) -> Self:
        """With one more parameter fixed, which has no formula."""
        parameters, (fixed, basis) = self.coordinates.parameters, self.constants
        held = Coordinates(tuple(p._replace(free=p.free and p.name != name) for p in parameters))
        rest = np.array(self.coordinates.labels) != name
        constants = Constants(
            {**fixed, name: np.array(value)}, None if basis is None else basis[rest][:, rest]
        )
        return dataclasses.replace(self.with_likelihood(coordinates=held), constants=constants)

    def lost_digits(self, position: np.ndarray, everywhere: bool = False) -> str | None:
        """Where the formula has lost its digits, if that is at a row or is asked for anyway."""
        return None

    def out_of_range(self, position: np.ndarray) -> str | None:
        """A parameter that floats cannot tell from an end of its domain, in some row."""
        return None

    def with_likelihood(self, **changes: Any) -> Self:
        return dataclasses.replace(self, likelihood=dataclasses.replace(self.likelihood, **changes))

    def with_quadrature(self, **changes: Any) -> Self:
        return self.with_likelihood(quadrature=self.likelihood.quadrature._replace(**changes))

    def checked_at(self, *positions: np.ndarray) -> Self:
        """With adaptive quadrature, if the fixed-order rule disagrees with it on some rows."""
        if not (self.likelihood.quadrature.fixed and self.integrates):
            return self
        some = self.subset(self.hardest_rows(_CHECKED))
        for position in positions:
            fixed, adaptive = (
                p.row_values(position) for p in (some, some.with_quadrature(fixed=False))
            )
            if not np.all(np.isclose(fixed, adaptive, 1e-8, 1e-8) | ~np.isfinite(adaptive)):
                return self.with_quadrature(fixed=False)
        return self

    def hardest_rows(self, most: int) -> np.ndarray:
        """The rows on which to check a quadrature."""
        return spread_over(np.arange(len(self.weights)), most)


def spread_over(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of them, evenly spaced from the first to the last."""
    return rows[np.unique(np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int))]
