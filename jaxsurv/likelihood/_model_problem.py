"""A model fitted to rows of named columns."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from jaxsurv._errors import DataError, FamilyError, TracedError
from jaxsurv.data._columns import WeightedRows, column_names, numeric_column, reject
from jaxsurv.data._containers import collected
from jaxsurv.data._terms import Layout
from jaxsurv.distributions._checks import trace
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.distributions._kernel import has_branches
from jaxsurv.likelihood._model import ModelDefinition
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood._rowwise import row_loglik
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._programs import on_host, pad, padded_size

Reader = Callable[[Any, str], np.ndarray]  # of one column, by its name

_MOST_KINKED = 32  # coordinates


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelProblem(Problem):
    columns: Mapping[str, np.ndarray]  # those that the model reads, for every row given
    source: np.ndarray  # the rows in use

    def lay_out(self, padded: bool = False) -> Layout:
        count = len(self.source)
        size = padded_size(count) if padded else count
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

    def verify(self, position: np.ndarray) -> None:
        values = self.row_values(position)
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
        if certified or self.definition.hidden is not None or len(position) > _MOST_KINKED:
            return False
        return has_branches(self.definition.formula, self._first_row, **self.params(position))

    def hardest_rows(self, most: int) -> np.ndarray:
        """A spread of them, and those at the ends of each column."""
        columns = [values[self.source] for values in self.columns.values() if values.ndim == 1]
        ends = np.array([end for x in columns for end in (x.argmin(), x.argmax())], dtype=int)
        return np.union1d(ends[: most // 2], super().hardest_rows(most // 2))

    @functools.cached_property
    def integrates(self) -> bool:
        hidden = self.definition.hidden
        with on_host():
            return hidden is not None and isinstance(hidden(self._first_row), Domain)

    @property
    def _first_row(self) -> dict[str, np.ndarray]:
        return {name: values[self.source[0]] for name, values in self.columns.items()}


class _Probe(Mapping):
    """A row that reads a column from the user's data when it is first asked for."""

    def __init__(self, data: Any, reader: Reader) -> None:
        self.data, self.reader, self.read = data, reader, dict[str, np.ndarray]()

    def __getitem__(self, name: str) -> Any:
        if name not in self.read:
            self.read[name] = self.reader(self.data, name)
        return jnp.zeros(self.read[name].shape[1:], self.read[name].dtype)

    def __contains__(self, name: Any) -> bool:
        return name in column_names(self.data)

    def __iter__(self) -> Iterator[str]:
        return iter(column_names(self.data))

    def __len__(self) -> int:
        return len(column_names(self.data))


def columns_read(
    definition: ModelDefinition, data: Any, reader: Reader = numeric_column, concrete: bool = False
) -> dict[str, np.ndarray]:
    """Trace the model, and take the columns that it touches. The rest may hold anything."""
    data = collected(data)
    column_names(data)
    row = _Probe(data, reader)
    example = {name: np.ones(shape) for name, shape in definition.shapes.items()}
    subject = f"The log-likelihood of {definition.name}"
    fixed = Quadrature(fixed=True)
    if trace(subject, lambda p: row_loglik(definition, p, row, fixed), example) and concrete:
        raise TracedError(f"A value in the formula of {definition.name}")
    lengths = {name: len(values) for name, values in row.read.items()}
    if not lengths:
        raise FamilyError(f'{subject} reads no column. Use row["name"] for a row\'s value.')
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise DataError(f"The columns have unequal lengths: {listed}.")
    if not any(lengths.values()):
        raise DataError("The data are empty: there must be at least one row.")
    return row.read
