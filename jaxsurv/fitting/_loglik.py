"""The log-likelihood as a pure JAX function, for use in programs of the user's own."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv._errors import DataError, FamilyError
from jaxsurv.data._surv import as_surv
from jaxsurv.data._table import Table, canonical
from jaxsurv.data._terms import lay_out
from jaxsurv.distributions._checks import check_traceable
from jaxsurv.distributions._family import definition_of
from jaxsurv.distributions._definition import Definition, Params
from jaxsurv.distributions._family import Family
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.distributions._structure import widest_support
from jaxsurv.likelihood._end_events import step_inside
from jaxsurv.likelihood._model_problem import columns_read
from jaxsurv.likelihood._likelihood import weighted
from jaxsurv.likelihood._model import Model
from jaxsurv.likelihood._contributions import Ends, Kind, by_kind, reader
from jaxsurv.likelihood._rowwise import row_loglik
from jaxsurv.numerics._autodiff import forward_only
from jaxsurv.numerics._precision import real_array
from jaxsurv.numerics._programs import is_traced, to_host


def loglik(family: Family | Model, y: Any, *, pointwise: bool = False) -> Callable[..., Any]:
    """The log-likelihood of `y`, as a function of the parameters.

    The function takes them by name, or as one dict. For a family, each is a single number or has
    one entry a row, as when a network predicts it. It works under `jax.jit`, `jax.grad` and
    `jax.vmap`; concrete input gives NumPy float64.

    Args:
        family: A family or a model.
        y: Its data, as for `js.fit`.
        pointwise: Give each row's weighted term, and not their sum.
    """
    if isinstance(family, Model):
        rows = functools.partial(
            _model_rows, family._definition, columns_read(family._definition, y)
        )
    else:
        definition = definition_of(family)
        check_traceable(definition)
        y = step_inside(as_surv(y), definition, {})
        table = canonical(y, widest_support(definition), definition.name)
        rows = functools.partial(_family_rows, definition, table)

    @jax.jit
    def compiled(params: Params) -> Array:
        values = rows(jax.tree.map(real_array, params))
        return values if pointwise else values.sum()

    def function(params: Mapping[str, Any] | None = None, /, **named: Any) -> Any:
        params = {**(params or {}), **named}
        if set(params) != set(family.domains):
            raise FamilyError(
                f"{family.name} takes the parameters {', '.join(family.domains)}, but was given "
                f"{', '.join(params) or 'none'}."
            )
        params = {
            k: v if is_traced(v) else np.asarray(v, dtype=np.float64) for k, v in params.items()
        }
        if is_traced(params):
            return compiled(params)
        with jax.core.eval_context(), jax.enable_x64(True):
            return to_host(compiled(params))[()]

    return function


def _model_rows(definition: Any, columns: Mapping[str, np.ndarray], params: Params) -> Array:
    rows = {
        k: real_array(v) if v.dtype.kind == "f" else jnp.asarray(v, int) for k, v in columns.items()
    }
    return jax.vmap(lambda row: row_loglik(definition, params, row, False, False))(rows)


def _family_rows(definition: Definition, table: Table, params: Params) -> Array:
    count = len(table.weights)
    for name, value in params.items():
        if value.shape not in ((), (count,)):
            raise DataError(
                f"{name} must be one number, or one for each of the {count} rows, but has "
                f"shape {value.shape}."
            )
    layout = lay_out(table, tight=True, own_windows=True)

    def term(kind: Kind, ends: Ends, row: Array) -> Array:
        def of_params(*values: Array) -> Array:
            own = dict(zip(params, values, strict=False))
            return reader(definition, Quadrature(), own, None)(kind, values[len(params) :], row)

        own = (value[row] if value.ndim else value for value in params.values())
        return forward_only(of_params)(*own, *ends)

    blocks = by_kind(jax.tree.map(real_array, layout.terms), jnp.asarray(layout.rows(), int))
    terms = [jax.vmap(functools.partial(term, kind))(ends, rows) for kind, ends, rows in blocks]
    values = jnp.concatenate([*terms, jnp.zeros(1)])
    windows = 0 if layout.window is None else values[jnp.asarray(layout.window, int)]
    return weighted(real_array(table.weights), values[jnp.asarray(layout.own, int)] - windows)
