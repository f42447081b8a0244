"""Rows of named columns, and what a fit must ask of a model about them."""

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from jaxsurv._errors import DataError, FamilyError, TracedError
from jaxsurv.data._columns import WeightedRows, column_names, numeric_column, reject
from jaxsurv.data._containers import collected
from jaxsurv.data._terms import Layout, RowTerms
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.distributions.checks._arguments import trace
from jaxsurv.distributions.kernel._kernel import has_branches
from jaxsurv.likelihood._problem import Problem, spread_over
from jaxsurv.likelihood._rows import places_of
from jaxsurv.likelihood.models._hidden import row_loglik
from jaxsurv.likelihood.models._model import ModelDefinition
from jaxsurv.likelihood.models._terms import ModelColumns
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._programs import on_host, pad, padded_size
from jaxsurv.numerics._random import random_key

Reader = Callable[[Any, str], np.ndarray]  # of one column, by its name

_MOST_KINKED = 32  # coordinates


@dataclass(frozen=True, eq=False)
class ModelRows:
    """See `Rows` for what each public method gives. The columns hold every row that was given."""

    definition: ModelDefinition
    columns: Mapping[str, np.ndarray]  # those that the model reads
    covariates: Mapping[str, Any]  # those that the formulas read
    weights: np.ndarray
    source: np.ndarray

    scheme = design = life_test = None

    @property
    def length(self) -> int:
        return len(self.weights)

    def places(self) -> np.ndarray:
        return places_of(self.source, self.length)

    def lay_out(self, designs: Mapping[str, np.ndarray], padded: bool) -> Layout:
        count = len(self.source)
        size = padded_size(count) if padded else count
        values = {name: x[pad(self.source, size)] for name, x in self.columns.items()}
        columns = ModelColumns(values, {name: pad(x, size) for name, x in designs.items()})
        return Layout(columns, RowTerms(np.arange(count), None), size)

    def subset(self, rows: np.ndarray) -> Self:
        return replace(self, source=self.source[rows])

    def reweighted(self, weights: np.ndarray, sampled: bool) -> dict[str, np.ndarray]:
        if np.any(weights % 1) or weights.sum() > 2 * len(weights):
            return WeightedRows(self._at(self.source), weights)
        return self._at(np.repeat(self.source, weights.astype(int)))

    def repeated(self, places: np.ndarray, sampled: bool) -> dict[str, np.ndarray]:
        return WeightedRows(self._at(places), self.weights[places])

    def summary(self, weights: np.ndarray) -> str:
        return f"{weights.sum():.10g} observations"

    def integrates(self, problem: Problem) -> bool:
        return self._is_continuous

    def hardest(self, problem: Problem, most: int) -> np.ndarray:
        """Evenly spaced rows, and those with the extremes of each column."""
        columns = [values[self.source] for values in self.columns.values() if values.ndim == 1]
        columns += [column for design in problem.designs.values() for column in design.T]
        ends = np.array([end for x in columns for end in (x.argmin(), x.argmax())], dtype=int)
        return np.union1d(ends[: most // 2], spread_over(np.arange(len(self.source)), most // 2))

    def verify(self, problem: Problem, position: np.ndarray) -> None:
        bad = np.zeros(self.length, dtype=bool)
        bad[self.source] = np.isnan(problem.row_values(position))
        fix = "Look for a log, root or power of a negative number, or pass init=."
        try:
            reject(bad, f"The log-likelihood of {self.definition.name} is NaN", fix)
        except DataError as error:
            raise FamilyError(str(error)) from None

    def has_kink(
        self, problem: Problem, position: np.ndarray, links: Mapping[str, Domain], certified: bool
    ) -> bool:
        """A model gives no expectation to compare with, so a kink is suspected only on failure."""
        if certified or self.definition.hidden is not None or len(position) > _MOST_KINKED:
            return False
        params = problem.typical_params(position)
        return has_branches(self.definition.formula, self._first_row, **params)

    def lost_digits(self, problem: Problem, position: np.ndarray, everywhere: bool) -> None:
        return None

    @functools.cached_property
    def _is_continuous(self) -> bool:
        """Whether there is a hidden value that ranges over an interval."""
        hidden = self.definition.hidden
        with on_host():
            return hidden is not None and isinstance(hidden(self._first_row), Domain)

    @property
    def _first_row(self) -> dict[str, np.ndarray]:
        return {name: values[self.source[0]] for name, values in self.columns.items()}

    def _at(self, places: np.ndarray) -> dict[str, np.ndarray]:
        return {name: x[places] for name, x in {**self.columns, **self.covariates}.items()}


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
    if definition.simulate and concrete:
        _check_simulate(definition, row, example)
    lengths = {name: len(values) for name, values in row.read.items()}
    if not lengths:
        raise FamilyError(f'{subject} reads no column. Use row["name"] for a row\'s value.')
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise DataError(f"The columns have unequal lengths: {listed}.")
    if not any(lengths.values()):
        raise DataError("The data are empty: there must be at least one row.")
    return row.read


def _check_simulate(definition: ModelDefinition, row: _Probe, example: Mapping[str, Any]) -> None:
    """The columns that it reads are kept too."""
    subject, used = f"The simulate function of {definition.name}", dict(row.read)
    simulate: Any = definition.simulate

    def checked(params: Mapping[str, Any]) -> Any:
        new = simulate(random_key(0), row, **params)
        if not (isinstance(new, Mapping) and new and set(new) <= set(used)):
            given = f"the keys {list(new)}" if isinstance(new, Mapping) else "no dict"
            raise FamilyError(
                f"{subject} must return a dict of new values for some of the columns that the "
                f"log-likelihood reads ({', '.join(used)}), but it returns {given}."
            )
        for name, value in new.items():
            if jnp.shape(value) != used[name].shape[1:]:
                raise FamilyError(
                    f"{subject} gives {name} the shape {jnp.shape(value)}, but in one row it has "
                    f"the shape {used[name].shape[1:]}."
                )
        return jnp.zeros(())

    trace(subject, checked, example)
