"""Read columns from lists, arrays and data frames, and name the rows that are wrong."""

import contextlib
import datetime
from collections.abc import Iterator, Mapping, ValuesView
from typing import Any

import jax
import numpy as np

from jaxsurv._errors import DataError, TracedError
from jaxsurv.data._containers import collected, is_table, names_in, without_arrow

_SHOWN = 5
_CONVERT = "Convert it to numbers first."
_TEMPORAL = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)


class WeightedRows(dict):
    """Columns that carry their own weights, as the rows of a Bayesian replicate do."""

    def __init__(self, columns: Mapping[str, np.ndarray], weights: np.ndarray) -> None:
        super().__init__(columns)
        self.weights = weights


def reject(bad: np.ndarray, problem: str, fix: str, *shown: np.ndarray, index: Any = None) -> None:
    """Raise a DataError that names the first bad rows and their values, if there are any.

    `index` has each row's place in the caller's data, from before incomplete ones were left out.
    """
    rows = np.flatnonzero(bad)
    if not rows.size:
        return

    def cite(row: int) -> str:
        values = (column[row] for column in shown)
        text = ", ".join(f"{v:.10g}" if isinstance(v, float) else repr(v) for v in values)
        place = row if index is None else index[row]
        return f"{place} ({text})" if text else str(place)

    listed = ", ".join(cite(row) for row in rows[:_SHOWN])
    more = f" and {rows.size - _SHOWN} more" if rows.size > _SHOWN else ""
    noun = "row" if rows.size == 1 else "rows"
    raise DataError(f"{problem} in {noun} {listed}{more}, counting from 0. {fix}")


def concrete(name: str, values: Any) -> np.ndarray:
    try:
        return np.asarray(without_arrow(values))
    except jax.errors.TracerArrayConversionError:
        raise TracedError(name) from None
    except (TypeError, LookupError, NotImplementedError) as error:
        raise DataError(f"{name} cannot be read from a {type(values).__name__}: {error}") from error


def times(name: str, values: Any, hint: str = _CONVERT) -> np.ndarray:
    """A float64 copy of numbers in any shape, with missing and masked values as NaN.

    A plain cast would take 14 weeks as 14, and a pandas duration as nanoseconds.
    """
    if isinstance(values, Iterator | ValuesView):
        values = list(values)
    values = without_arrow(values)
    try:
        array = concrete(name, values)
    except DataError:
        raise
    except ValueError:
        raise DataError(f"{name} must be an array of numbers, but is ragged.") from None
    objects = array.flat if array.dtype == object else ()
    if array.dtype.kind in "mM" or any(isinstance(item, _TEMPORAL) for item in objects):
        raise DataError(
            f"{name} holds dates or durations. Convert them to numbers, in one unit throughout, "
            "as in (end - start) / np.timedelta64(1, 'D')."
        )
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        values = array = np.where(values.mask, np.array(None), array)
    if array.dtype.kind in "biuf" or array.dtype.name == "bfloat16":
        return array.astype(np.float64)
    items = np.asarray(values, dtype=object).ravel()
    read = [_number(item) for item in items]
    reject(np.array([x is None for x in read]), f"{name} is not a number", hint, items)
    return np.array(read, dtype=np.float64).reshape(array.shape)


def numbers(name: str, values: Any, hint: str = _CONVERT) -> np.ndarray:
    """A column or a single number, read as `times` are."""
    array = times(name, values, hint)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim > 1:
        raise DataError(f"{name} must be one column, but has shape {array.shape}.")
    return array


def shared_length(lengths: Mapping[str, int]) -> int:
    """One, if there are only single values."""
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise DataError(f"The columns have unequal lengths: {listed}.")
    return next(iter(lengths.values()), 1)


def same_length(columns: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    """Repeat single numbers to the length that the true columns share."""
    length = shared_length({name: len(column) for name, column in columns.items() if column.ndim})
    if length == 0:
        raise DataError("The data are empty: there must be at least one row.")
    return [np.broadcast_to(column, (length,)) for column in columns.values()]


def check_weights(
    weights: np.ndarray, meaning: str = "A weight is the number of units that a row stands for."
) -> None:
    reject(~np.isfinite(weights), "The weight is NaN or infinite", meaning, weights)
    reject(weights < 0, "The weight is negative", meaning, weights)
    if not weights.any():
        raise DataError("The data are empty: all weights are zero.")


def column_names(data: Any) -> list[str]:
    if isinstance(data, Mapping):
        return list(data)
    data = collected(data)
    with contextlib.suppress(TypeError):  # raised if `columns` is not a list
        if is_table(data):
            return names_in(data)
    raise _not_a_table(data)


def column(data: Any, name: str) -> Any:
    data = collected(data)
    names = column_names(data)
    if name not in names:
        listed = ", ".join(map(str, names))
        raise DataError(f"There is no column {name!r}. The columns are: {listed}.")
    if names.count(name) > 1:
        raise DataError(f"There are {names.count(name)} columns called {name!r}. Rename one.")
    try:
        values = data[name]
    except (TypeError, LookupError) as error:
        raise _not_a_table(data) from error
    return without_arrow(values)


def _not_a_table(data: Any) -> DataError:
    return DataError(
        f"Expected a data frame or a dict of columns, but got {type(data).__name__}. Convert it to "
        "a pandas or polars frame, or an Arrow table."
    )


def named_column(argument: str, values: Any, data: Any) -> Any:
    if isinstance(values, str) and data is None:
        raise DataError(f"{argument} names the column {values!r}, so pass its frame as data=.")
    return named_or_given(values, data)


def named_or_given(values: Any, data: Any) -> Any:
    """An argument that is either a column, or the name of one in `data`."""
    return column(data, values) if isinstance(values, str) else values


def column_array(name: str, values: Any) -> np.ndarray:
    try:
        return concrete(f"Column {name!r}", values)
    except DataError:
        raise
    except ValueError:
        raise DataError(f"Column {name!r} is ragged: its rows differ in length.") from None


def numeric_column(data: Any, name: str, complete: bool = True) -> np.ndarray:
    """Whole numbers stay whole, so that they can index. A row may itself be an array."""
    values = column(data, name)
    array = column_array(name, values)
    if array.dtype.kind not in "biuf" or np.ma.isMaskedArray(values):
        array = numbers(f"Column {name!r}", values)
    if not array.ndim:
        raise DataError(f"Column {name!r} must have one entry a row, but is a single number.")
    array = array.astype(np.float64 if array.dtype.kind == "f" else np.int64)
    fix = "Drop those rows, or fill them in."
    reject(has_nan(array) & complete, f"Column {name!r} is NaN (missing)", fix)
    return array


def has_nan(column: np.ndarray) -> np.ndarray:
    """For each row."""
    return np.isnan(column).any(axis=tuple(range(1, column.ndim)))


def _number(item: Any) -> float | None:
    if item is None or type(item).__name__ == "NAType":  # pandas's NA, without importing pandas
        return np.nan
    if isinstance(item, str | bytes | complex | np.complexfloating):
        return None
    try:
        return float(item)
    except (TypeError, ValueError, OverflowError):
        return None
