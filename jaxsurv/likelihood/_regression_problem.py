"""A family fitted to censored rows, with formulas for some of its parameters."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jaxsurv.data._formula import Encoding
from jaxsurv.data._terms import Layout, Terms, lay_out
from jaxsurv.distributions._definition import Params
from jaxsurv.distributions._structure import may_have_kink
from jaxsurv.likelihood._constraints import declared, hold
from jaxsurv.likelihood._problem import Problem, spread_over
from jaxsurv.likelihood._sample_problem import SampleProblem
from jaxsurv.likelihood._censored import RegressionTerms
from jaxsurv.likelihood._sample import SampleLikelihood
from jaxsurv.numerics._domains import constrain, unconstrain

HAZARD_RATIO = "hazard_ratio"  # its formula has no intercept: the baseline is that


def coefficient_names(parameter: str, encoding: Encoding) -> tuple[str, ...]:
    return tuple(f"{parameter}:{name}" for name in encoding.names)


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionProblem(SampleProblem):
    information_name = Problem.information_name

    encodings: Mapping[str, Encoding]
    designs: Mapping[str, np.ndarray]  # with the columns of free coefficients centred and scaled
    dropped: int = 0  # rows left out for missing values

    def lay_out(self, tight: bool = False) -> Layout:
        layout = lay_out(self.table, tight, own_windows=True, few=self.few)
        return layout._replace(terms=with_designs(layout.terms, layout.rows(), self.designs))

    def subset(self, rows: np.ndarray) -> Self:
        designs = {name: design[rows] for name, design in self.designs.items()}
        return dataclasses.replace(super().subset(rows), designs=designs)

    def summary(self) -> str:
        dropped = f"; {self.dropped} rows with missing values dropped" if self.dropped else ""
        return self.table.summary() + dropped

    def suggested_start(self, init: Params) -> np.ndarray | None:
        if all(parameter.name in init for parameter in self.coordinates.free):
            return self.position(init)
        start = self.marginal.suggested_start(self._marginal_part(init))
        return None if start is None else self._embedded(start, init)

    def searched_starts(self, init: Params) -> Iterator[np.ndarray]:
        for start in self.marginal.searched_starts(self._marginal_part(init)):
            yield self._embedded(start, init)

    def has_kink(self, position: np.ndarray, certified: bool) -> bool:
        if not may_have_kink(self.definition):
            return False
        return self.marginal.has_kink(
            self.marginal.position(self.typical_params(position)), certified
        )

    def row_params(self, position: np.ndarray) -> dict[str, Any]:
        params = self.params(position)
        inner = params | dict(zip(self.coordinates.labels, position, strict=True))

        def values(name: str) -> Any:
            if name not in self.designs:
                return params[name]
            coefficients = [inner[each] for each in coefficient_names(name, self.encodings[name])]
            with np.errstate(all="ignore"):
                return constrain(self.definition.domains[name], self.designs[name] @ coefficients)

        return {name: values(name) for name in self.definition.domains}

    def hardest_rows(self, most: int) -> np.ndarray:
        """Those that need an integral, spread over the times and at the ends of each covariate."""
        table = self.table
        rows = np.flatnonzero(self.definition.costly | ~table.exact | table.truncated)
        columns = np.hstack([design[rows] for design in self.designs.values()])
        ends = np.append(columns.argmin(axis=0), columns.argmax(axis=0))[: most // 4]
        by_time = np.argsort(np.where(np.isinf(table.lower), table.upper, table.lower)[rows])
        return rows[np.union1d(ends, spread_over(by_time, most // 2 - len(ends)))]

    @functools.cached_property
    def sampling(self) -> Any:
        return self.rows

    @property
    def shape_count(self) -> int:
        return self.marginal.shape_count

    @functools.cached_property
    def marginal(self) -> SampleProblem:
        """The same rows without their covariates."""
        fixed = {k: v for k, v in self.constants.fixed.items() if k in self.definition.domains}
        fixed |= {HAZARD_RATIO: np.array(1.0)} if HAZARD_RATIO in self.designs else {}
        coordinates, constants = hold(declared(self.definition), fixed)
        return SampleProblem(
            likelihood=SampleLikelihood(self.definition, coordinates),
            constants=constants,
            weights=self.weights,
            dtype=self.dtype,
            y=self.y,
            table=self.table,
            design=self.design,
        )

    def _marginal_part(self, init: Params) -> Params:
        return {name: value for name, value in init.items() if name in self.definition.domains}

    def _embedded(self, start: np.ndarray, init: Params) -> np.ndarray:
        """The position at which every row has, as nearly as it can, the marginal's parameters."""
        flat = self.marginal.params(start)
        inner = {name: unconstrain(self.definition.domains[name], flat[name]) for name in flat}
        rows = spread_over(np.arange(len(self.weights)), 4096)
        for name, design in self.designs.items():
            names = coefficient_names(name, self.encodings[name])
            held = np.array([self.constants.fixed.get(each, 0.0) for each in names])
            free = np.isin(names, self.coordinates.labels)
            target = inner[name] - design[rows] @ held
            found = np.linalg.lstsq(design[rows][:, free], target, rcond=None)[0]
            inner |= dict(zip(np.array(names)[free], found, strict=True))
        position = np.array([inner[label] for label in self.coordinates.labels], dtype=float)
        return self.position(self.params(position) | dict(init)) if init else position


def with_designs(times: Terms, rows: Any, designs: Mapping[str, Any]) -> RegressionTerms:
    """Give each term the covariates of its row."""
    first, second = len(times.exact), len(times.exact) + len(times.right)
    blocks = rows[:first], rows[first:second], rows[second:]
    return RegressionTerms(
        times, tuple({k: x[block] for k, x in designs.items()} for block in blocks)
    )
