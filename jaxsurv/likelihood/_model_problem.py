"""A model fitted to rows of named columns."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv._errors import DataError, FamilyError
from jaxsurv.data._columns import reject
from jaxsurv.data._frames import WeightedRows, column_names, numeric_column
from jaxsurv.data._terms import FEW_TERMS, Layout, shared_size
from jaxsurv.distributions._checks import trace
from jaxsurv.distributions._definition import Params
from jaxsurv.distributions._structure import branches
from jaxsurv.maximise._candidates import combinations, distinct_starts, offers, ranked
from jaxsurv.likelihood._constraints import declared, read_values
from jaxsurv.likelihood._problem import Problem, spread_over
from jaxsurv.maximise._summary import quantiles
from jaxsurv.likelihood._likelihood import Inputs
from jaxsurv.likelihood._model import ModelDefinition
from jaxsurv.likelihood._rowwise import row_loglik
from jaxsurv.numerics._domains import Domain, unconstrain
from jaxsurv.numerics._programs import pad, padded_size

_SEARCHED = 8  # with more coordinates than this, starts are small random numbers
_SKETCH_ROWS, _SCREENED = 64, 1024


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelProblem(Problem):
    columns: Mapping[str, np.ndarray]  # those that the model reads, for every row given
    source: np.ndarray  # the rows in use

    def lay_out(self, tight: bool = False) -> Layout:
        count = len(self.source)
        size = self.few * FEW_TERMS or (not tight and shared_size(count)) or padded_size(count)
        rows = pad(self.source, size)
        return Layout({k: v[rows] for k, v in self.columns.items()}, np.arange(count), None, size)

    def subset(self, rows: np.ndarray) -> Self:
        return dataclasses.replace(
            self, source=self.source[rows], weights=self.weights[rows], clusters=None
        )

    def reweighted(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        if np.any(weights % 1) or weights.sum() > 2 * len(weights):
            return WeightedRows({k: v[self.source] for k, v in self.columns.items()}, weights)
        rows = np.repeat(self.source, weights.astype(int))
        return {name: values[rows] for name, values in self.columns.items()}

    def summary(self) -> str:
        return f"{self.total_weight:.10g} observations"

    def suggested_start(self, init: Params) -> np.ndarray | None:
        init = self._known(init)
        complete = all(parameter.name in init for parameter in self.coordinates.free)
        return self.position(init) if complete else None

    def searched_starts(self, init: Params) -> Iterator[np.ndarray]:
        init = self._known(init) if init or self.suggested_start({}) is None else {}
        if self.coordinates.dimension > _SEARCHED:
            return self._random_starts(init)
        grid = []
        for p in self.coordinates.free:
            given = (
                np.ravel(unconstrain(p.domain, init[p.name]))[:, None] if p.name in init else None
            )
            grid += [self._offers(p.domain)] * p.size if given is None else list(given)
        candidates = np.vstack([combinations(grid, _SCREENED), next(self._random_starts(init))])
        rows = spread_over(np.arange(len(self.source)), _SKETCH_ROWS)
        terms = {k: v[pad(self.source[rows], _SKETCH_ROWS)] for k, v in self.columns.items()}
        weights = pad(self.weights[rows] / self.weights[rows].mean(), _SKETCH_ROWS, 0.0)
        inputs = Inputs(terms, weights, self.constants)
        return distinct_starts(
            self.coordinates, ranked(self.likelihood, inputs, candidates, self.dtype)
        )

    def verify(self, position: np.ndarray) -> None:
        values = self.layout.per_row(self.compute("terms", position))
        bad = np.zeros(self.source.max() + 1, dtype=bool)
        bad[self.source] = np.isnan(values)
        try:
            problem = f"The log-likelihood of {self.definition.name} is NaN"
            reject(
                bad, problem, "Look for a log, root or power of a negative number, or pass init=."
            )
        except DataError as error:
            raise FamilyError(str(error)) from None

    def has_kink(self, position: np.ndarray, certified: bool) -> bool:
        """A model gives no expectation to compare with, so a kink is suspected only on failure."""
        if certified or self.definition.hidden is not None or len(position) > 4 * _SEARCHED:
            return False
        return branches(self.definition.formula, self._first_row, **self.params(position))

    def hardest_rows(self, most: int) -> np.ndarray:
        """A spread of them, and those at the ends of each column."""
        columns = [values[self.source] for values in self.columns.values() if values.ndim == 1]
        ends = np.array([end for x in columns for end in (x.argmin(), x.argmax())], dtype=int)
        return np.union1d(ends[: most // 2], super().hardest_rows(most))

    @functools.cached_property
    def integrates(self) -> bool:
        hidden = self.definition.hidden
        with jax.enable_x64(True):
            return hidden is not None and isinstance(hidden(self._first_row), Domain)

    @property
    def _first_row(self) -> dict[str, np.ndarray]:
        return {name: values[self.source[0]] for name, values in self.columns.items()}

    def _known(self, init: Params) -> Params:
        own = read_values(declared(self.definition), "The model's init", self.definition.init)
        return {**own, **init}

    def _offers(self, domain: Domain) -> np.ndarray:
        """Nothing says which column a parameter belongs with, so each of a few has its say."""
        usable = [v for v in self.columns.values() if v.ndim == 1 and np.isfinite(v).all()]
        varied = [v for v in usable if len(np.unique(v[:1000])) > 2] or [np.array([0.5, 1, 2])]
        return np.unique(
            np.hstack([offers(domain, quantiles(v.astype(float))) for v in varied[:4]])
        )

    def _random_starts(self, init: Params) -> Iterator[np.ndarray]:
        """Not zeros, at which the units of a network or the classes of a mixture are all alike."""
        generator = np.random.default_rng(0)
        for _ in range(3):
            start = generator.normal(0, 0.1, self.coordinates.dimension)
            yield self.position(self.params(start) | dict(init))


class _Probe(Mapping):
    """A row that reads a column from the user's data when it is first asked for."""

    def __init__(self, data: Any) -> None:
        self.data, self.read = data, dict[str, np.ndarray]()

    def __getitem__(self, name: str) -> Any:
        if name not in self.read:
            self.read[name] = numeric_column(self.data, name)
        return jnp.zeros(self.read[name].shape[1:], self.read[name].dtype)

    def __contains__(self, name: Any) -> bool:
        return name in column_names(self.data)

    def __iter__(self) -> Iterator[str]:
        return iter(column_names(self.data))

    def __len__(self) -> int:
        return len(column_names(self.data))


def columns_read(definition: ModelDefinition, data: Any) -> dict[str, np.ndarray]:
    """Trace the model, and take the columns that it touches. The rest may hold anything."""
    column_names(data)
    row = _Probe(data)
    example = {name: np.ones(shape) for name, shape in definition.shapes.items()}
    subject = f"The log-likelihood of {definition.name}"
    trace(subject, lambda params: row_loglik(definition, params, row, True, False), example)
    lengths = {name: len(values) for name, values in row.read.items()}
    if not lengths:
        raise FamilyError(f'{subject} reads no column. Use row["name"] for a row\'s value.')
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise DataError(f"The columns have unequal lengths: {listed}.")
    if not any(lengths.values()):
        raise DataError("The data are empty: there must be at least one row.")
    return row.read
