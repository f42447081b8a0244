"""A family fitted to censored rows, with formulas for some of its parameters."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from jaxsurv.data._formula import Encoding
from jaxsurv.data._terms import Layout, lay_out
from jaxsurv.likelihood._censored import CensoredLikelihood
from jaxsurv.likelihood._constraints import declared, hold
from jaxsurv.likelihood._contributions import offset_of
from jaxsurv.likelihood._likelihood import RowTerms
from jaxsurv.likelihood._problem import Problem, spread_over
from jaxsurv.likelihood._remote import is_remote
from jaxsurv.likelihood._sample_problem import SampleProblem
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import constrain, contains, unconstrain

HAZARD_RATIO = "hazard_ratio"  # its formula has no intercept: the baseline is that
_WIDE = 10.0  # a range of offsets


def coefficient_names(parameter: str, encoding: Encoding) -> tuple[str, ...]:
    return tuple(f"{parameter}:{name}" for name in encoding.names)


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionProblem(SampleProblem):
    information_name = Problem.information_name

    encodings: Mapping[str, Encoding]
    # By parameter, with the columns of free coefficients centred and scaled. Offsets, and whatever
    # else a likelihood needs to know of each row, are further entries.
    designs: Mapping[str, np.ndarray]
    dropped: int = 0  # rows left out for missing values

    def lay_out(self, padded: bool = False) -> Layout:
        layout = lay_out(self.table, padded, own_windows=True)
        return layout._replace(terms=layout.terms.with_designs(layout.rows(), self.designs))

    def subset(self, rows: np.ndarray) -> Self:
        designs = {name: design[rows] for name, design in self.designs.items()}
        return dataclasses.replace(super().subset(rows), designs=designs)

    def summary(self) -> str:
        dropped = f"; {self.dropped} rows with missing values dropped" if self.dropped else ""
        return super().summary() + dropped

    @quiet
    def row_params(self, position: np.ndarray) -> dict[str, Any]:
        params = self.params(position)
        inner = params | dict(zip(self.coordinates.labels, position.T, strict=True))

        def values(name: str) -> Any:
            if name not in self.designs:
                return params[name]
            own = [inner[each] for each in coefficient_names(name, self.encodings[name])]
            coefficients = [np.broadcast_to(each, position.shape[:-1]) for each in own]
            link = (self.designs[name] @ coefficients).T + self._offset(name)
            return constrain(self.definition.domains[name], link.T)

        return {name: values(name) for name in self.definition.domains}

    def out_of_range(self, position: np.ndarray) -> str | None:
        params, domains = self.row_params(position), self.definition.domains
        for name in (name for name in domains if offset_of(name) in self.designs):
            rounded = not np.all(contains(domains[name], params[name]))
            if rounded or is_remote(params, {name: domains[name]}):
                return name
        return None

    def _offset(self, name: str) -> np.ndarray:
        found = self.designs.get(offset_of(name))
        return np.zeros(len(self.weights)) if found is None else found[:, 0]

    @property
    def option(self) -> str | None:
        return "background=" if self.likelihood.background else None

    @functools.cached_property
    def censored(self) -> bool:
        """Under any option, an event's term needs survival too."""
        return bool(self.option or not self.table.exact.all() or self.table.truncated.any())

    def hardest_rows(self, most: int) -> np.ndarray:
        """Those that need an integral, spread over the times and at the ends of each covariate."""
        table = self.table
        every = bool(self.option) or self.definition.density_needs_quadrature
        rows = np.flatnonzero(every | ~table.exact | table.truncated)
        columns = np.hstack([np.empty((len(rows), 0)), *(x[rows] for x in self.designs.values())])
        ends = np.append(columns.argmin(axis=0), columns.argmax(axis=0))[: most // 2]
        by_time = np.argsort(np.where(np.isinf(table.lower), table.upper, table.lower)[rows])
        return rows[np.union1d(ends, spread_over(by_time, most - len(ends)))]

    def sampling(self, layout: Layout) -> RowTerms:
        return RowTerms(layout.own, layout.window)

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
            likelihood=CensoredLikelihood(self.definition, coordinates),
            constants=constants,
            weights=self.weights,
            dtype=self.dtype,
            y=self.y,
            table=self.table,
            design=self.design,
        )

    def embedded(self, start: np.ndarray, init: Params) -> np.ndarray:
        """The position at which every row has, as nearly as it can, the marginal's parameters."""
        flat = self.marginal.params(start)
        inner = {name: unconstrain(self.definition.domains[name], flat[name]) for name in flat}
        rows = spread_over(np.arange(len(self.weights)), 4096)
        moves = []
        for name, encoding in self.encodings.items():
            names, design = coefficient_names(name, encoding), self.designs[name]
            held = np.array([self.constants.fixed.get(each, 0.0) for each in names])
            free = np.isin(names, self.coordinates.labels)
            target = inner[name] - design[rows] @ held - self._offset(name)[rows]
            columns = design[rows][:, free]
            found = np.linalg.lstsq(columns, target, rcond=None)[0]
            inner |= dict(zip(np.array(names)[free], found, strict=True))
            # Where offsets differ widely, the rows at one extreme may decide the likelihood.
            if np.ptp(left := target - columns @ found) > _WIDE:
                level = np.linalg.lstsq(columns, np.ones(len(rows)), rcond=None)[0]
                along = level @ (np.array(names)[free, None] == np.array(self.coordinates.labels))
                moves.append(np.outer([0, left.min(), left.max()], along))
        position = np.array([inner[label] for label in self.coordinates.labels], dtype=float)
        for move in moves:
            values = self.evaluate(position + move, 0).value
            position = position + move[np.argmax(np.nan_to_num(values, nan=-np.inf))]
        return self.position(self.params(position) | dict(init)) if init else position
