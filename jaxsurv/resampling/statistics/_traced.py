"""A user's statistic, and the arrays that it is given."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._columns import column, column_names, numbers
from jaxsurv.data._containers import collected, is_table, without_arrow
from jaxsurv.data._surv import Surv
from jaxsurv.numerics._programs import jax_settings
from jaxsurv.numerics.capture._traced import Traced, traced

Rows: TypeAlias = Any  # an array with rows along its first axis, or a dict of such columns

_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


def trace(function: Callable[..., Any], *arguments: Any, dtype: str = "float64") -> Traced:
    """`function` of rows, and any more arrays, of these shapes. It gives an array or a dict."""

    def arrays(rows: Rows, *more: Any) -> Any:
        result = function(_Columns(rows) if isinstance(rows, dict) else rows, *more)
        if isinstance(result, Mapping):
            return {name: jnp.asarray(value) for name, value in result.items()}
        return jnp.asarray(result)

    with jax_settings(dtype):
        try:
            return traced(arrays, *arguments)
        except _UNTRACEABLE as error:
            raise ValueError(
                "The statistic must be a function that jax.jit can compile: use jax.numpy for "
                "numpy, jnp.where for `if`, and where= for a mask, as in jnp.mean(x, where=x > 0)."
            ) from error


class _Columns(dict):
    """The numeric columns of a table, which explain the absence of any other."""

    def __missing__(self, name: Any) -> NoReturn:
        raise DataError(
            f"There is no numeric column {name!r}; there are {', '.join(map(repr, self))}. "
            "Code a column of text as numbers first."
        )


def read_rows(name: str, data: Any) -> Rows:
    """An array with rows along its first axis, or a dict of a table's numeric columns."""
    if isinstance(data, Surv):
        raise DataError(f"{name} must be an array or named columns. For a Surv, use js.bootstrap.")
    rows: Rows
    data = collected(data)
    if isinstance(data, Mapping) or is_table(data):
        given = {key: _numeric(column(data, key)) for key in column_names(data)}
        rows = {key: values for key, values in given.items() if values is not None}
        lengths = {key: values.shape[:1] for key, values in rows.items()}
    else:
        rows = _numeric(without_arrow(data))
        rows = numbers(name, data) if rows is None else rows
        lengths = {name: rows.shape[:1]}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{key} has {sum(length)}" for key, length in lengths.items())
        raise DataError(f"The columns have unequal lengths: {listed}.")
    if max(lengths.values(), default=()) < (2,):
        raise DataError(f"{name} must hold at least two rows of numbers.")
    return rows


def row_count(rows: Rows) -> int:
    return len(jax.tree.leaves(rows)[0])


def take(rows: Rows, index: Any) -> Rows:
    return jax.tree.map(lambda column: column[index], rows)


def _numeric(values: Any) -> np.ndarray | None:
    """A copy in 64 bits, since JAX would work in 32 for anything narrower. None for text."""
    array = np.asarray(values)
    if array.dtype.kind in "biuf" and not np.ma.isMaskedArray(values):
        return array.astype({"b": np.bool_, "f": np.float64}.get(array.dtype.kind, np.int64))
    try:
        return numbers("", values)
    except DataError:
        return None
