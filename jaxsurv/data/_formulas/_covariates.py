"""Read covariates from any container, and read new rows as the fitted rows were read."""

import enum
from collections.abc import Hashable, Iterator, Mapping, Sequence, ValuesView
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxsurv._errors import DataError, TracedError
from jaxsurv.data._columns import (
    column,
    column_array,
    column_names,
    reject,
    shared_length,
)
from jaxsurv.data._containers import collected
from jaxsurv.data._pandas import pd
from jaxsurv.numerics._jax import Tracer

Rows: TypeAlias = "pd.Index"  # the places of a frame's rows in the caller's data

# "numbers" and "labels" are for a column of which no more is known.
NUMERIC = ("bool", "int64", "float16", "float32", "float64", "numbers")
LABELLED = ("text", "codes", "labels")
_WHOLE = {"b": "bool", "i": "int64", "u": "int64"}  # by NumPy's letter for the type
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")  # as pandas infers them


class Kind(NamedTuple):
    """What a column held in the fit."""

    holds: str
    categories: "pd.CategoricalDtype | None" = None


def read_frame(data: Any, variables: tuple[str, ...]) -> "pd.DataFrame":
    """Those columns as a pandas frame, indexed by position. A single value serves every row."""
    data = collected(data)
    given = {name: column(data, name) for name in variables or column_names(data)[:1]}
    for name in (name for name, values in given.items() if isinstance(values, Tracer)):
        raise TracedError(f"Column {name!r}")
    columns = {name: _series(name, values) for name, values in given.items()}
    lengths = {name: len(columns[name]) for name in given if not np.isscalar(given[name])}
    length = shared_length(lengths)
    for name in given.keys() - lengths.keys():
        columns[name] = columns[name].repeat(length).reset_index(drop=True)
    return pd.DataFrame({name: columns[name] for name in variables}, range(length), copy=False)


def missing_rows(frame: "pd.DataFrame", drop: bool, fitting: bool = True) -> np.ndarray:
    absent = np.zeros(len(frame), dtype=bool)
    for name in frame.columns:
        here = frame[name].isna().to_numpy()
        fix = "Fill them in, or leave those rows out"
        fix += ' (js.fit takes missing="drop").' if fitting else "."
        reject(here & (not drop), f"Column {name!r} has a missing value", fix)
        absent |= here
    return absent


def kind_held(values: "pd.Series") -> Kind:
    if values.dtype == "category":
        # A level that no row has still takes its place in an order.
        values = values if values.cat.ordered else values.cat.remove_unused_categories()
        return Kind(_labelled(values), values.dtype)
    if values.dtype.kind == "f":
        return Kind(f"float{8 * min(np.asarray(values).itemsize, 8)}")
    return Kind(_WHOLE.get(values.dtype.kind) or _labelled(values))


def conformed(frame: "pd.DataFrame", kinds: Mapping[str, Kind]) -> "pd.DataFrame":
    """Complete rows, with each column in the type that it had in the fit."""
    columns = {
        name: (_as_numbers if kind.holds in NUMERIC else _as_labels)(name, frame[name], kind)
        for name, kind in kinds.items()
    }
    return pd.DataFrame(columns, frame.index, copy=False)


def no_rows(kinds: Mapping[str, Kind]) -> "pd.DataFrame":
    types = dict.fromkeys(LABELLED, "object") | {"numbers": "int64"}
    dtypes = {name: dtype or types.get(holds, holds) for name, (holds, dtype) in kinds.items()}
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in dtypes.items()})


def level_codes(name: str, values: Any, levels: Sequence[Hashable], rows: Rows) -> np.ndarray:
    """Each value's place among the levels. Values are matched, whatever their type or order."""
    codes = _places(values, levels)
    if len(codes) != len(rows):
        raise ValueError(f"{name} does not have one value for each row")
    if (codes < 0).any():
        known = f"The fit knows only {', '.join(map(str, levels))}."
        reject(codes < 0, f"{name} has a new level", known, np.asarray(values, object), index=rows)
    return codes


def _series(name: str, values: Any) -> "pd.Series":
    if type(getattr(values, "dtype", None)).__name__ == "Enum":  # polars's ordered levels
        values = pd.Categorical(values.to_list(), values.dtype.categories.to_list(), ordered=True)
    if not isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        values = list(values) if isinstance(values, Iterator | ValuesView) else values
        if len(shape := _shape(name, values)) > 1:
            raise DataError(f"Column {name!r} must be one column, but has shape {shape}.")
        values = values if isinstance(values, list | tuple) else np.atleast_1d(values)
        if str(getattr(values, "dtype", "")) == "bfloat16":
            values = values.astype(np.float32)
    series = pd.Series(values, copy=False).reset_index(drop=True)
    if series.dtype.kind in "mM":
        raise DataError(f"Column {name!r} holds dates or durations. Convert them to numbers.")
    if series.dtype == "category" or series.dtype.kind in "biuf":
        return series
    if pd.api.types.infer_dtype(series) not in _NUMBERS:
        return series.astype(object)
    series = pd.to_numeric(series.astype(object))
    return series.astype(np.float64) if series.dtype == object else series


def _shape(name: str, values: Any) -> tuple[int, ...]:
    """Of a column or a single value. NumPy would take any other object for a single value."""
    array = column_array(name, values)
    known = isinstance(values, np.ndarray | enum.Enum) or pd.api.types.is_scalar(values)
    if array.dtype == object and not array.ndim and not known:
        raise DataError(
            f"Column {name!r} must be a list, an array or a single value, not a "
            f"{type(values).__name__}."
        )
    return array.shape


def _as_numbers(name: str, values: "pd.Series", kind: Kind) -> "pd.Series":
    """In the fit's type if that loses nothing. Floats are widened only to compute with them."""
    array = np.asarray(values)
    if array.dtype == object and pd.api.types.infer_dtype(array) in (*_NUMBERS, "boolean", "empty"):
        array = np.asarray(pd.to_numeric(array))
    if array.dtype.kind not in "biuf":
        raise DataError(f"Column {name!r} held numbers in the fit, but now does not.")
    given = _WHOLE.get(array.dtype.kind, array.dtype.name)
    wanted = np.dtype(given if kind.holds == "numbers" else kind.holds)
    narrower = array.dtype.kind == wanted.kind == "f" and array.itemsize < wanted.itemsize
    if array.dtype != wanted and not narrower:
        if np.array_equal(cast := array.astype(wanted), array):
            array = cast
        elif array.dtype.kind != "f" and array.dtype != np.uint64:  # which may be exact labels
            array = array.astype(np.float64)
    return pd.Series(array, values.index, copy=False)


def _as_labels(name: str, values: "pd.Series", kind: Kind) -> "pd.Series":
    dtype = kind.categories
    if dtype is not None:
        levels = list(dtype.categories)
        if not dtype.ordered:  # a term such as I(arm == "a") can do with a new level
            new = values[_places(values, levels) < 0].drop_duplicates().tolist()
            levels += new
            dtype = pd.CategoricalDtype(levels) if new else dtype
        codes = level_codes(name, values, levels, values.index)
        result = pd.Series(pd.Categorical.from_codes(codes, dtype=dtype), values.index)
    else:
        result = values if kind.holds == "labels" else values.astype(object)
    if len(values) and {kind.holds, _labelled(values)} == {"text", "codes"}:
        then, now = ("text", "does not") if kind.holds == "text" else ("no text", "does")
        raise DataError(
            f"Column {name!r} has a new level: it held {then} in the fit, but now {now}. "
            "Give its values as they were fitted."
        )
    return result


def _labelled(values: "pd.Series") -> str:
    labels = values.cat.categories if values.dtype == "category" else values
    dtype = pd.api.types.infer_dtype(labels)
    return "text" if dtype == "string" else "labels" if dtype.startswith("mixed") else "codes"


def _places(values: Any, levels: Sequence[Hashable]) -> np.ndarray:
    """-1 for a value that is no level."""

    def single(level: Hashable) -> Hashable:
        """0.1 is the same level in float32 as in float64."""
        narrow = float(np.float32(level)) if isinstance(level, float) and abs(level) < 1e7 else 0.0
        return level if narrow.is_integer() else narrow

    labels = pd.Series(values, copy=False).astype("category").cat
    places = {single(level): j for j, level in enumerate(levels)}
    places |= {level: j for j, level in enumerate(levels)}
    codes = [places.get(label, places.get(single(label), -1)) for label in labels.categories]
    return np.array([*codes, -1], dtype=np.int32)[labels.codes.to_numpy()]
