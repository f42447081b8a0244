"""The rows of `js.mle` and `js.loglik`, which may be traced. Their values cannot be refused."""

import abc
import functools
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._columns import numeric_column
from jaxsurv.data._scheme import Outcomes, cells_of_each
from jaxsurv.data._seen_scheme import one_plan_each
from jaxsurv.data._surv import Surv, as_weighted
from jaxsurv.data._table import Table, canonical, cut_to
from jaxsurv.data._terms import RowTerms, Terms, masked
from jaxsurv.data._unchecked import five_columns
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.distributions.checks._arguments import check_traceable
from jaxsurv.distributions.quantities._plan import QuadraturePlan
from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._likelihood import Likelihood, TermsPart
from jaxsurv.likelihood.censored._end_events import step_inside
from jaxsurv.likelihood.censored._information import Study
from jaxsurv.likelihood.censored._terms import CensoredTerms
from jaxsurv.likelihood.models._model import ModelDefinition
from jaxsurv.likelihood.models._rows import columns_read
from jaxsurv.likelihood.models._terms import ModelColumns, ModelTerms
from jaxsurv.likelihood.predictor._constraints import declared
from jaxsurv.likelihood.predictor._coordinates import Constants, Coordinates
from jaxsurv.likelihood.predictor._predictor import Predictor
from jaxsurv.numerics._arrays import Array, choose
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._jax import Tracer
from jaxsurv.numerics._programs import taken
from jaxsurv.quadrature._axis import from_axis

Columns = Mapping[str, Array]

NO_CONSTANTS = Constants({})


class TracedRows(abc.ABC):
    """What is static of a family's or a model's rows."""

    def __init__(self, definition: Any, terms: TermsPart) -> None:
        predictor = Predictor(definition, Coordinates(tuple(declared(definition))))
        self.definition, self.likelihood = definition, Likelihood(predictor, terms)

    @abc.abstractmethod
    def inputs(self, columns: Columns, weights: Array) -> Inputs: ...

    def values(self, position: Array, columns: Columns) -> Array:
        """Each row's log-likelihood."""
        inputs = self.inputs(columns, jnp.ones(len(next(iter(columns.values())))))
        assert inputs.rows
        return inputs.rows.total(self.likelihood.term_values(inputs, position))

    @abc.abstractmethod
    def integrates(self, columns: Columns) -> bool: ...

    def expectation(self, columns: Columns, weights: Array) -> Study | None:
        """What Fisher scoring takes its expectations over, if there is anything."""
        return None

    def are_usable(self, columns: Columns) -> Array:
        """For each row, whether `js.fit` would take it."""
        return jnp.ones(len(next(iter(columns.values()))), bool)

    def is_verified(self, params: Params) -> Array:
        """What a fit verifies of the user's formula, as far as a program can."""
        return True


class FamilyRows(TracedRows):
    """The columns are those of `unchecked_columns`, without the weights."""

    def __init__(self, definition: Definition) -> None:
        check_traceable(definition)
        super().__init__(definition, CensoredTerms(definition, Quadrature(fixed=True)))

    def inputs(self, columns: Columns, weights: Array) -> Inputs:
        """Each row has a term of every kind that it may be, and all but one have no weight."""
        table, count = self._table(columns, weights), len(weights)
        outcomes, truncations = _outcomes(columns)
        inner = from_axis(self.definition.support, jnp.zeros(()))
        filler = functools.reduce(
            lambda a, b: jnp.where(jnp.isfinite(b), b, a), table[1::-1], inner
        )
        seen = masked(table.lower, table.upper, weights, outcomes, filler)
        cut = masked(table.entry, table.cutoff, -weights, truncations, filler)
        exact, right, lower, upper = map(jnp.concatenate, zip(seen[0], cut[0], strict=True))
        parts = [part for both in zip(seen[1], cut[1], strict=True) for part in both]
        starts = jnp.asarray(np.cumsum([0, *map(len, parts)]))

        def places(lower: Array, upper: Array, side: int) -> Array:
            kinds = (lower != upper) * (2 - (upper == np.inf))
            return starts[2 * kinds + side] + jnp.arange(count)

        truncation = places(table.entry, table.cutoff, 1) if truncations.censored else None
        rows = RowTerms(places(table.lower, table.upper, 0), truncation)
        return Inputs(Terms(exact, right, lower, upper), jnp.concatenate(parts), NO_CONSTANTS, rows)

    def integrates(self, columns: Columns) -> bool:
        censored = len(columns) > 1 and self.definition.needs_quadrature
        return censored or self.definition.density_needs_quadrature

    def expectation(self, columns: Columns, weights: Array) -> Study:
        plans = one_plan_each(self._table(columns, weights))
        return Study([(cells_of_each(plans, weights, "upper" in columns), {})])

    def are_usable(self, columns: Columns) -> Array:
        (lower, upper, entry, cutoff, _), support = five_columns(columns), self.definition.support
        usable = (entry < cutoff) & (lower <= cutoff) & (entry <= upper)
        usable &= jnp.where(
            lower == upper,
            jnp.isfinite(lower),
            (lower < upper) & (lower < cutoff) & (entry < upper),
        )
        for end in (lower, upper):
            inside = (support.lower <= end) & (end <= support.upper)
            usable &= jnp.isinf(end) | (
                inside & (end % 1 == 0) if self.definition.discrete else inside
            )
        return usable & (entry < upper) if self.definition.discrete else usable

    def is_verified(self, params: Params) -> Array:
        return _integrates_to_one(self.definition, params)

    def _table(self, columns: Columns, weights: Array) -> Table:
        table = Table(*five_columns({**columns, "weights": weights}))
        return cut_to(table, self.definition.support)


class ModelRows(TracedRows):
    def __init__(self, definition: ModelDefinition) -> None:
        super().__init__(definition, ModelTerms(definition))

    def inputs(self, columns: Columns, weights: Array) -> Inputs:
        rows = RowTerms(jnp.arange(len(weights)), None)
        return Inputs(ModelColumns(columns, {}), weights, NO_CONSTANTS, rows)

    def integrates(self, columns: Columns) -> bool:
        return self.definition.hidden is not None


def surv_columns(definition: Definition, y: Surv) -> dict[str, Array]:
    """Its `unchecked_columns`. One that is not traced is checked first, as `js.fit` would."""
    if y._traced:
        return dict(y._traced)
    weights = y.weights if y.sampling_weights is None else y.sampling_weights
    rows = step_inside(as_weighted(y), definition, {})
    canonical(rows, definition.support, definition.name)
    columns = {
        "lower": rows.lower,
        "weights" if weights is y.weights else "sampling_weights": weights,
    }
    if np.any(censored := rows.lower < rows.upper):
        columns["upper" if np.isfinite(rows.upper[censored]).any() else "last"] = rows.upper
    columns |= {k: x for k in ("entry", "cutoff") if np.isfinite(x := getattr(rows, k)).any()}
    return {name: jnp.asarray(values, float) for name, values in columns.items()}


def popped_weights(columns: dict[str, Array]) -> tuple[Array, bool]:
    """Also whether they are sampling weights, which get a mean of 1 over the rows that have any."""
    if "sampling_weights" not in columns:
        return columns.pop("weights", jnp.ones_like(columns["lower"])), False
    weights = columns.pop("sampling_weights")
    return weights * (jnp.count_nonzero(weights) / abs(weights).sum()), True


def made_safe(rows: TracedRows, columns: Columns) -> tuple[Columns, Array]:
    """A row that is not usable borrows the values of one that is, so that it leaves no NaN."""
    usable = rows.are_usable(columns)
    return choose(usable, columns, taken(columns, jnp.argmax(usable))), usable


def _outcomes(columns: Columns) -> tuple[Outcomes, Outcomes]:
    """The kinds that the rows may be, and those of their truncation intervals."""
    censored, ends = "last" in columns or "upper" in columns, "cutoff" in columns
    return (
        Outcomes(True, censored, "upper" in columns or (censored and ends)),
        Outcomes(False, "entry" in columns or ends, ends),
    )


def model_columns(definition: ModelDefinition, data: Any) -> dict[str, Array]:
    """Those that the model reads. Whole numbers stay whole."""

    def read(data: Any, name: str) -> Array:
        traced = isinstance(data, Mapping) and isinstance(data.get(name), Tracer)
        if traced and not data[name].ndim:
            raise DataError(f"Column {name!r} must have one entry a row, but is a single number.")
        return data[name] if traced else numeric_column(data, name)

    return {
        name: jnp.asarray(values, float if jnp.issubdtype(values.dtype, jnp.floating) else int)
        for name, values in columns_read(definition, data, read).items()
    }


def _integrates_to_one(definition: Definition, params: Params) -> Array:
    inner = [_integrates_to_one(p.definition, p.params(params)) for p in definition.parts]
    inner += [_integrates_to_one(base, params) for base in definition.bases]
    if not (inner or definition.trusted or definition.is_valid):
        columns = {name: jnp.reshape(params[name], (1, 1)) for name in definition.domains}
        inner.append(QuadraturePlan(definition, columns).nan_flag[0, 0] == 0)
    return functools.reduce(jnp.logical_and, inner, jnp.asarray(True))
