"""A family, its data and what is fixed, checked and ready to be solved."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv.data._scheme import Scheme, cells_of
from jaxsurv.data._seen_scheme import seen_scheme
from jaxsurv.data._table import Table
from jaxsurv.data._terms import Layout, lay_out
from jaxsurv.families._checks import check_params, trace
from jaxsurv.families._definition import Definition, Params
from jaxsurv.families._design import Design, stated_scheme
from jaxsurv.fitting._methods import MAX_STEPS, default_settings, solve
from jaxsurv.likelihood._coordinates import Coordinates, Parameter
from jaxsurv.likelihood._likelihood import Inputs, Likelihood, information, term_scores
from jaxsurv.numerics._programs import run
from jaxsurv.solvers._driver import Progress, Settings


@dataclass(frozen=True, eq=False)
class Problem:
    likelihood: Likelihood
    table: Table
    fixed: Params
    design: Design | None = None

    @property
    def definition(self) -> Definition:
        return self.likelihood.definition

    @property
    def coordinates(self) -> Coordinates:
        return self.likelihood.coordinates

    @functools.cached_property
    def total_weight(self) -> float:
        return float(self.table.weights.sum())

    @functools.cached_property
    def layout(self) -> Layout:
        return lay_out(self.table)

    @functools.cached_property
    def inputs(self) -> Inputs:
        return Inputs(self.layout.terms, self.layout.spread(self.table.weights), self.fixed)

    @functools.cached_property
    def scheme(self) -> Scheme:
        if self.design is None:
            return seen_scheme(self.table)
        return stated_scheme(self.design, self.table.entry, self.table.cutoff, self.table.weights)

    @functools.cached_property
    def inputs_with_cells(self) -> Inputs:
        return self.inputs._replace(cells=cells_of(*self.scheme.typical()))

    def params(self, position: np.ndarray) -> dict[str, Any]:
        with np.errstate(all="ignore"), jax.enable_x64(True):
            return self.coordinates.params(position, self.fixed)

    def settings(self, max_steps: int) -> Settings:
        return default_settings(self.coordinates, self.total_weight, max_steps)

    def solve(
        self, method: Any, start: np.ndarray, settings: Settings, finer: bool = False
    ) -> tuple[Progress, np.ndarray]:
        """The last state, and the iterates with their values."""
        inputs = self.inputs_with_cells if method == "fisher" else self.inputs
        program = run(solve, self.likelihood, method, max(MAX_STEPS, int(settings.max_steps)))
        progress, path = program(inputs._replace(finer=np.bool_(finer)), start, settings)
        return progress, path[: max(progress.iterations, 0) + 1]

    def evaluate(self, position: np.ndarray, finer: bool = False) -> Progress:
        """Value, score and observed information: Newton's program, stopped before it moves."""
        return self.solve("newton", position, self.settings(1), finer)[0]

    def expected_information(self, position: np.ndarray) -> np.ndarray:
        return run(information, self.likelihood)(self.inputs_with_cells, position)

    def row_scores(self, position: np.ndarray) -> np.ndarray:
        return self.layout.per_row(run(term_scores, self.likelihood)(self.inputs, position))


def with_fixed(definition: Definition, fixed: Mapping[str, Any]) -> tuple[Likelihood, Params]:
    """Sort `fixed` into numbers, which are traced, and ties, which are compiled in."""
    ties = {name: value for name, value in fixed.items() if callable(value)}
    check_names(definition, "fixed", ties)
    numbers = read_values(definition, "fixed", {k: v for k, v in fixed.items() if k not in ties})
    parameters = tuple(
        Parameter(name, domain, (), name not in fixed, ties.get(name))
        for name, domain in definition.domains.items()
    )
    available = {name: 1.0 for name in definition.domains if name not in ties}
    for name, tie in ties.items():
        try:
            trace(f"The function that fixes {name}", tie, available)
        except KeyError as error:
            raise FamilyError(
                f"The function that fixes {name} asks for {error}, but can use only "
                f"{', '.join(available) or 'nothing'}."
            ) from None
    return Likelihood(definition, Coordinates(parameters)), numbers


def read_values(definition: Definition, argument: str, values: Mapping[str, Any]) -> Params:
    check_names(definition, argument, values)
    for name, value in values.items():
        if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf":
            raise FamilyError(f"{argument} must give {name} one number, not {value!r}.")
    numbers = {name: np.float64(value) for name, value in values.items()}
    check_params(definition, numbers)
    return numbers


def check_names(definition: Definition, argument: str, values: Any) -> None:
    known = ", ".join(definition.domains)
    if not isinstance(values, Mapping):
        raise FamilyError(f"{argument} must be a dict, with keys among {known}; got {values!r}.")
    for name in values:
        if name not in definition.domains:
            raise FamilyError(
                f"{argument} names {name!r}, but the parameters of {definition.name} are {known}."
            )
