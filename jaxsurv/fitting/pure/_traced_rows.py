"""The rows that `js.mle` is given, which may be traced. Their values cannot be refused."""

import abc
import functools
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._columns import numbers, numeric_column, shared_length
from jaxsurv.data._terms import RowTerms, Terms
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.distributions.checks._arguments import check_traceable
from jaxsurv.distributions.quantities._plan import QuadraturePlan
from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._likelihood import Likelihood, TermsPart
from jaxsurv.likelihood.censored._terms import CensoredTerms
from jaxsurv.likelihood.models._model import ModelDefinition
from jaxsurv.likelihood.models._rows import columns_read
from jaxsurv.likelihood.models._terms import ModelColumns, ModelTerms
from jaxsurv.likelihood.predictor._constraints import declared
from jaxsurv.likelihood.predictor._coordinates import Constants, Coordinates
from jaxsurv.likelihood.predictor._predictor import Predictor
from jaxsurv.numerics._arrays import Array, is_traced
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._jax import Tracer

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

    def are_usable(self, columns: Columns) -> Array:
        """For each row, whether `js.fit` would take it."""
        return jnp.ones(len(next(iter(columns.values()))), bool)

    def is_distribution(self, params: Params) -> Array:
        return True


class FamilyRows(TracedRows):
    """Any row may be an event or censored, so each has both terms, one of them with no weight."""

    def __init__(self, definition: Definition) -> None:
        super().__init__(definition, CensoredTerms(definition, Quadrature(fixed=True)))

    def inputs(self, columns: Columns, weights: Array) -> Inputs:
        time, count = columns["time"], len(weights)
        right, signed, observed, truncation = [time[:0]], [weights], jnp.arange(count), None
        if "event" in columns:
            seen = columns["event"] == 1
            signed = [jnp.where(seen, weights, 0.0), jnp.where(seen, 0.0, weights)]
            right, observed = [time], observed + count * ~seen
        if "entry" in columns:
            truncation = jnp.arange(count) + count * len(signed)
            right, signed = [*right, columns["entry"]], [*signed, -weights]
        terms = Terms(time, jnp.concatenate(right), time[:0], time[:0])
        return Inputs(terms, jnp.concatenate(signed), NO_CONSTANTS, RowTerms(observed, truncation))

    def integrates(self, columns: Columns) -> bool:
        censored = len(columns) > 1 and self.definition.needs_quadrature
        return censored or self.definition.density_needs_quadrature

    def are_usable(self, columns: Columns) -> Array:
        time, event, support = columns["time"], columns.get("event", 1), self.definition.support
        entry = columns.get("entry", -np.inf)
        usable = jnp.isfinite(time) & (time >= support.lower) & (time <= support.upper)
        usable &= ((event == 0) | (event == 1)) & (entry <= time)
        if self.definition.discrete:
            usable &= (time % 1 == 0) & ((entry < time) | (event == 0))
        return usable

    def is_distribution(self, params: Params) -> Array:
        return _is_distribution(self.definition, params)


class ModelRows(TracedRows):
    def __init__(self, definition: ModelDefinition) -> None:
        super().__init__(definition, ModelTerms(definition))

    def inputs(self, columns: Columns, weights: Array) -> Inputs:
        rows = RowTerms(jnp.arange(len(weights)), None)
        return Inputs(ModelColumns(columns, {}), weights, NO_CONSTANTS, rows)

    def integrates(self, columns: Columns) -> bool:
        return self.definition.hidden is not None


def family_columns(definition: Definition, **given: Any) -> dict[str, Array]:
    """Single numbers are repeated for every row."""
    check_traceable(definition)
    columns = {name: column(name, values) for name, values in given.items() if values is not None}
    length = shared_length({name: len(values) for name, values in columns.items() if values.ndim})
    if not length:
        raise DataError("The data are empty: there must be at least one row.")
    return {name: jnp.broadcast_to(values, (length,)) for name, values in columns.items()}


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


def column(name: str, values: Any) -> Array:
    array = jnp.asarray(values if is_traced(values) else numbers(name, values), float)
    if array.ndim > 1:
        raise DataError(
            f"{name} must be one column, but has shape {array.shape}. For many samples, use "
            "jax.vmap."
        )
    return array


def _is_distribution(definition: Definition, params: Params) -> Array:
    """What a fit's verification and validity check show, as far as a program can."""
    inner = [_is_distribution(p.definition, p.params(params)) for p in definition.parts]
    inner += [_is_distribution(base, params) for base in definition.bases]
    if not inner and definition.is_valid:
        inner.append(definition.is_valid(params))
    elif not (inner or definition.trusted):
        columns = {name: jnp.reshape(params[name], (1, 1)) for name in definition.domains}
        inner.append(QuadraturePlan(definition, columns).nan_flag[0, 0] == 0)
    return functools.reduce(jnp.logical_and, inner, jnp.asarray(True))
