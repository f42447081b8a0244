"""A likelihood together with its data: checked, arranged, and ready to be solved."""

import abc
import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np

from jaxsurv.data._terms import FEW_TERMS, Layout
from jaxsurv.distributions._definition import Params
from jaxsurv.maximise._methods import default_settings, default_steps, solve
from jaxsurv.likelihood._coordinates import Constants, Coordinates
from jaxsurv.likelihood._likelihood import UNBLOCKED, Inputs, Likelihood, Rows
from jaxsurv.numerics._programs import pad, place, run
from jaxsurv.solvers._driver import Progress, Settings

_NODES = 32  # of quadrature, on average over the terms


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(abc.ABC):
    """What fitting and resampling need, be the rows a sample, a regression's or a model's."""

    information_name = "the outer product of scores"

    likelihood: Likelihood
    constants: Constants
    weights: np.ndarray  # of the rows in use, all positive
    clusters: np.ndarray | None = None  # for each of those rows, counted from 0
    dtype: str = "float64"
    few: bool = False  # pad to `FEW_TERMS`, which the rows must fit

    @abc.abstractmethod
    def lay_out(self, tight: bool = False) -> Layout:
        """With `tight`, pad little: for many refits, where running outweighs compiling."""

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
    def suggested_start(self, init: Params) -> np.ndarray | None:
        """The start that the caller and the definition give between them, if it is complete."""

    @abc.abstractmethod
    def searched_starts(self, init: Params) -> Iterator[np.ndarray]:
        """Starts that differ from each other, the most promising first. Computed as asked for."""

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
        """Why these parameter values, though inside their domains, give no distribution."""
        return None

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
        weights = self.layout.spread(self.weights)
        return place(Inputs(self.layout.terms, weights, self.constants), self.dtype)

    @functools.cached_property
    def sampling(self) -> Any:
        """What `Likelihood.information` needs."""
        return self.rows

    @property
    def rows(self) -> Rows:
        own, window, size = self.layout.own, self.layout.window, self.layout.size
        window = np.full_like(own, size) if window is None else window
        return Rows(pad(own, size), pad(window, size), pad(self.weights, size, 0.0))

    def params(self, position: np.ndarray) -> dict[str, Any]:
        with np.errstate(all="ignore"), jax.enable_x64(True):
            return self.coordinates.params(position, self.constants)

    def position(self, params: Params) -> np.ndarray:
        return self.coordinates.position(params, self.constants)

    def settings(self, max_steps: int) -> Settings:
        return default_settings(self.coordinates, self.total_weight, max_steps, self.dtype)

    def solve(
        self, solver: Any, start: np.ndarray, settings: Settings, **changes: Any
    ) -> tuple[Progress, np.ndarray]:
        """The last state, and the iterates with their values. `changes` are to the inputs."""
        if solver == "fisher":
            changes["sampling"] = self.sampling
        keep = max(default_steps(solver), int(settings.max_steps))
        keep = min(keep, max(2**24 // (len(start) + 1), 2))
        program = run(solve, self.likelihood, solver, keep, dtype=self.dtype)
        progress, path = program(self.inputs._replace(**changes), start, settings)
        return progress, path[: max(progress.iterations, 0) + 1]

    def evaluate(self, position: np.ndarray, **changes: Any) -> Progress:
        """Value, score and observed information: Newton's program, stopped before it moves."""
        return self.solve("newton", position, self.settings(1), **changes)[0]

    def compute(self, method: str, position: np.ndarray, **changes: Any) -> Any:
        """Run one of the likelihood's methods."""
        program = run(getattr(type(self.likelihood), method), self.likelihood, dtype=self.dtype)
        return program(self.inputs._replace(**changes), position)

    def expected_information(self, position: np.ndarray) -> np.ndarray:
        """Or, where there is none, what `information_name` says."""
        return self.compute("scoring_matrix", position, sampling=self.sampling)

    def row_scores(self, position: np.ndarray) -> np.ndarray:
        return self.layout.per_row(self.compute("scores", position))

    def unit_scores(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores of the independent units, rows or clusters, and how often each occurs."""
        scores = self.row_scores(position)
        if self.clusters is None:
            return scores, self.weights
        totals = np.column_stack([np.bincount(self.clusters, self.weights * s) for s in scores.T])
        return totals, np.ones(len(totals))

    def working_bytes(self, terms: int, order: int) -> float:
        """Roughly what one evaluation holds at once, with derivatives up to this order."""
        held = min(terms, UNBLOCKED)
        numbers = held * (_NODES if self.integrates else 1) * (1 + self.shape_count) ** order
        return 8.0 * (4 * terms + 2 * numbers + held * self.coordinates.dimension * (order - 1))

    def with_likelihood(self, **changes: Any) -> Self:
        return dataclasses.replace(self, likelihood=dataclasses.replace(self.likelihood, **changes))

    def fixed_rule_holds(self, position: np.ndarray) -> bool:
        """Whether the adaptive quadrature agrees with the lean one, on a spread of rows."""
        if not (self.likelihood.lean and self.integrates):
            return True
        some = self._checked
        lean, adaptive = (p.layout.per_row(p.compute("terms", position)) for p in some)
        tolerance = 1e-8 if self.dtype == "float64" else 1e-4
        with np.errstate(invalid="ignore"):
            close = np.abs(lean - adaptive) <= tolerance * (1 + np.abs(adaptive))
        return bool(np.all(close | ~np.isfinite(adaptive)))

    def hardest_rows(self, most: int) -> np.ndarray:
        """The rows on which to check a quadrature."""
        return spread_over(np.arange(len(self.weights)), most // 2)

    @functools.cached_property
    def _checked(self) -> tuple["Problem", "Problem"]:
        some = dataclasses.replace(self.subset(self.hardest_rows(FEW_TERMS)), few=True)
        return some, some.with_likelihood(lean=False)


def spread_over(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of them, evenly spaced from the first to the last."""
    return rows[np.unique(np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int))]
