"""Arrow's and polars's containers, known by their shape, so that neither need be installed."""

from typing import Any

from jaxsurv._errors import DataError
from jaxsurv.data._pandas import pd


def collected(data: Any) -> Any:
    """A lazy frame's rows, and anything else as it is.

    Collect before reading any column: two runs of a query need not give their rows in one order.
    """
    if not hasattr(type(data), "collect_schema") or not hasattr(type(data), "collect"):
        return data
    try:
        return data.collect()
    except Exception as error:  # a query may call anything
        reason = str(error).strip().partition("\n")[0]
        raise DataError(f"The lazy frame cannot be collected: {reason}") from error


def is_table(data: Any) -> bool:
    return hasattr(data, "columns")


def names_in(table: Any) -> list[str]:
    """The `columns` of an Arrow table are its arrays."""
    return list(table.column_names if _is_arrow(table) else table.columns)


def without_arrow(values: Any) -> Any:
    """Arrow's values as pandas's. NumPy would lose a dictionary's order, or fill its nulls."""
    values = collected(values)
    if hasattr(getattr(getattr(values, "dtype", None), "pyarrow_dtype", None), "ordered"):
        values = getattr(values, "array", values).__arrow_array__()  # a dictionary inside pandas
    if not _is_arrow(values):
        return values
    if hasattr(values, "as_py"):
        return values.as_py()
    if hasattr(getattr(values, "type", None), "ordered") and hasattr(values, "to_pylist"):
        return _categorical(values)
    return values.to_pandas(date_as_object=False) if hasattr(values, "to_pandas") else values


def _is_arrow(values: Any) -> bool:
    return any(kind.__module__.partition(".")[0] == "pyarrow" for kind in type(values).__mro__)


def _categorical(values: Any) -> "pd.Categorical":
    """An unordered dictionary lists its values as they first appeared, so its levels are sorted."""
    if not values.type.ordered:
        return pd.Categorical(values.to_pylist())
    orders = [
        [level for level in dict.fromkeys(chunk.dictionary.to_pylist()) if level is not None]
        for chunk in getattr(values, "chunks", [values])
    ]
    levels = max(orders, key=len, default=[])
    for order in orders:
        held = set(order)
        if order != [level for level in levels if level in held]:
            raise DataError(
                f"The chunks of an ordered Arrow column have different levels, {levels} and "
                f"{order}, so their order is unknown. Give every chunk the same dictionary."
            )
    return pd.Categorical(values.to_pylist(), levels, ordered=True)
