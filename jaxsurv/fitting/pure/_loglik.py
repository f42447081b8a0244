"""The log-likelihood as a pure JAX function, for use in programs of the user's own."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._errors import DataError, FamilyError
from jaxsurv._types import Columns, Computed
from jaxsurv.data._columns import times
from jaxsurv.data._surv import Surv, as_weighted
from jaxsurv.data._table import canonical
from jaxsurv.data._terms import Block, Kind, RowTerms, lay_out
from jaxsurv.data._unchecked import holds_tracer
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.distributions.checks._arguments import check_traceable
from jaxsurv.fitting.pure._traced_rows import (
    FamilyRows,
    made_safe,
    model_columns,
    popped_weights,
    surv_columns,
)
from jaxsurv.likelihood.censored._contributions import observed
from jaxsurv.likelihood.censored._end_events import step_inside
from jaxsurv.likelihood.models._hidden import row_loglik
from jaxsurv.likelihood.models._model import Model, ModelDefinition
from jaxsurv.likelihood.models._rows import columns_read
from jaxsurv.numerics._arrays import Array, is_traced, namespace, quiet
from jaxsurv.numerics._autodiff import Params, forward_only
from jaxsurv.numerics._logspace import weighted
from jaxsurv.numerics._precision import real_array
from jaxsurv.numerics._programs import on_host, slices, to_host, usual_rules

_ROWS = 2**9  # how many rows, each with its own mesh, the host holds at once


def loglik(
    family: Family | Model, y: Surv | ArrayLike | Columns, *, pointwise: bool = False
) -> Callable[..., Computed]:
    """Make the log-likelihood of some data, as a function of the parameters.

    Args:
        family: A family or a model.
        y: The data, as for `js.fit`. They may be traced, and a row that `js.fit` would refuse then
            gives NaN.
        pointwise: Whether to give the weighted term of each row, in place of their sum.

    Returns:
        A function that takes the parameters by name or as one dict. For a family, each parameter is
        a single number or has one entry for each row, as when a network predicts it. The function
        works under `jax.jit`, `jax.grad` and `jax.vmap`, and gives NumPy float64 for concrete
        input.

    Examples:
        >>> import jaxsurv as js
        >>> loglik = js.loglik(js.families.weibull, js.datasets.aml())
        >>> print(loglik(shape=1.2, scale=40.0).round(4))
        -41.19
    """
    traced = bool(y._traced) if isinstance(y, Surv) else holds_tracer(y)
    if isinstance(family, Model):
        columns = (model_columns if traced else columns_read)(family._definition, y)
        rows = functools.partial(_model_rows, family._definition, columns)
    else:
        definition = definition_of(family)
        check_traceable(definition)
        rows = functools.partial(
            _family_rows, definition, (_traced if traced else _known)(definition, y)
        )

    @quiet
    def total(params: Params) -> Array:
        with usual_rules():
            values = rows(
                jax.tree.map(real_array, params) if traced or is_traced(params) else params
            )
            return values if pointwise else values.sum()

    compiled = jax.jit(total)

    def function(params: Mapping[str, Any] | None = None, /, **named: Any) -> Any:
        params = {**(params or {}), **named}
        if set(params) != set(family.domains):
            raise FamilyError(
                f"{family.name} takes the parameters {', '.join(family.domains)}, but was given "
                f"{', '.join(params) or 'none'}."
            )
        params = {k: v if is_traced(v) else times(k, v) for k, v in params.items()}
        if traced:
            return total(params)
        if is_traced(params):
            return compiled(params)
        if not isinstance(family, Model):
            return total(params)
        with on_host():
            return to_host(compiled(params))[()]

    return function


def _model_rows(
    definition: ModelDefinition, columns: Mapping[str, np.ndarray], params: Params
) -> Array:
    rows = {
        k: real_array(v) if v.dtype.kind == "f" else jnp.asarray(v, int) for k, v in columns.items()
    }
    return jax.vmap(lambda row: row_loglik(definition, params, row, Quadrature()))(rows)


class _Rows(NamedTuple):
    blocks: list[Block]  # with each term's row in place of its weight
    terms: RowTerms
    weights: Array


def _known(definition: Definition, y: Any) -> _Rows:
    y = step_inside(as_weighted(y), definition, {})
    layout = lay_out(canonical(y, definition.support, definition.name), by_row=True)
    return _Rows(layout.terms.blocks(layout.owners()), layout.rows, y.weights)


def _traced(definition: Definition, y: Any) -> _Rows:
    with usual_rules():
        rows, given = (
            FamilyRows(definition),
            surv_columns(definition, y if isinstance(y, Surv) else Surv(y)),
        )
        weights, _ = popped_weights(given)
        columns, usable = made_safe(rows, given)
        inputs, sound = rows.inputs(columns, weights), (usable | (weights == 0)) & (weights >= 0)
        assert inputs.rows
        blocks = inputs.terms.blocks(np.arange(inputs.terms.size) % len(weights))
        return _Rows(blocks, inputs.rows, jnp.where(sound, weights, np.nan))


def _family_rows(definition: Definition, rows: _Rows, params: Params) -> Array:
    count, blocks = len(rows.weights), rows.blocks
    for name, value in params.items():
        if value.shape not in ((), (count,)):
            raise DataError(
                f"{name} must be one number, or one for each of the {count} rows, but has "
                f"shape {value.shape}."
            )
    xp = namespace(*params.values())
    shape = (-1, 1) if any(value.ndim for value in params.values()) else (1, -1)

    def contribution(kind: Kind, *arrays: Array) -> Array:
        at, ends = dict(zip(params, arrays, strict=False)), arrays[len(params) :]
        with usual_rules():
            return observed(definition.distribution(at, Quadrature()), Block(kind, ends, None, {}))

    def terms(block: Block) -> Array:
        per_term = (value[block.weights] if value.ndim else value for value in params.values())
        function = functools.partial(contribution, block.kind)
        arrays = (xp.asarray(x, float).reshape(shape) for x in (*per_term, *block.ends))
        return (function if xp is np else forward_only(function))(*arrays).ravel()

    if xp is np and shape[1] == 1:
        blocks = [each.part(part) for each in blocks for part in slices(len(each.weights), _ROWS)]
    values = rows.terms.total(xp.concatenate([*map(terms, blocks)]))
    return weighted(xp.asarray(rows.weights, float), values)
