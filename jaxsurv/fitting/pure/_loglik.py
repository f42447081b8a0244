"""The log-likelihood as a pure JAX function, for use in programs of the user's own."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._errors import DataError, FamilyError
from jaxsurv._types import Columns, Computed
from jaxsurv.data._columns import times
from jaxsurv.data._surv import Surv, as_weighted
from jaxsurv.data._table import Table, canonical
from jaxsurv.data._terms import Block, Kind, lay_out
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.distributions.checks._arguments import check_traceable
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
        y: The data, as for `js.fit`.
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
    if isinstance(family, Model):
        columns = columns_read(family._definition, y)
        rows = functools.partial(_model_rows, family._definition, columns)
    else:
        definition = definition_of(family)
        check_traceable(definition)
        y = step_inside(as_weighted(y), definition, {})
        table = canonical(y, definition.support, definition.name)
        rows = functools.partial(_family_rows, definition, table)

    @quiet
    def total(params: Params) -> Array:
        with usual_rules():
            values = rows(jax.tree.map(real_array, params) if is_traced(params) else params)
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


def _family_rows(definition: Definition, table: Table, params: Params) -> Array:
    count = len(table.weights)
    for name, value in params.items():
        if value.shape not in ((), (count,)):
            raise DataError(
                f"{name} must be one number, or one for each of the {count} rows, but has "
                f"shape {value.shape}."
            )
    xp, layout = namespace(*params.values()), lay_out(table, by_row=True)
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

    blocks = layout.terms.blocks(layout.owners())  # with each term's row in place of its weight
    if xp is np and shape[1] == 1:
        blocks = [each.part(part) for each in blocks for part in slices(len(each.weights), _ROWS)]
    values = layout.rows.total(xp.concatenate([*map(terms, blocks)]))
    return weighted(xp.asarray(table.weights, float), values)
