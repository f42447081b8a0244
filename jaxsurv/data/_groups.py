"""Labels that sort rows into groups, strata or clusters."""

from typing import Any, NamedTuple

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._columns import concrete, named_column, reject
from jaxsurv.data._containers import without_arrow


class Groups(NamedTuple):
    labels: np.ndarray  # distinct and sorted
    codes: np.ndarray  # for each row, the place of its label


class Clusters(NamedTuple):
    """The labels of a fit's units, by which another fit can be paired with it."""

    used: Groups  # of the rows in the likelihood, in the order of `Problem.unit_scores`
    given: Groups  # of all the rows, also those that were dropped or have no weight


def read_groups(name: str, values: Any, rows: int) -> Groups:
    """One label a row, of any kind. `None` puts all rows in one group."""
    if values is None:
        return Groups(np.zeros(1, dtype=int), np.zeros(rows, dtype=int))
    column = concrete(name, values := without_arrow(values))
    if column.shape not in {(rows,), (rows, 1)}:
        raise DataError(
            f"{name} must hold one label for each of the {rows} rows, but has shape {column.shape}."
        )
    if column.dtype.kind in "US":  # NumPy would have spelled a NaN among words as "nan"
        column = np.asarray(values, dtype=object)
    column = column.ravel()
    missing = np.array([*map(_missing, column)]) if column.dtype == object else column != column
    reject(missing, f"{name} is missing", "Drop those rows, or give them a label.")
    try:
        return Groups(*np.unique(column, return_inverse=True))
    except TypeError:
        raise DataError(f"{name} mixes kinds of label, such as numbers and text.") from None


def _missing(label: Any) -> bool:
    return label is None or type(label).__name__ == "NAType" or bool(label != label)


def read_clusters(argument: str, values: Any, data: Any, rows: int, used: np.ndarray) -> Clusters:
    """From labels, or the name of their column in `data`."""
    given = read_groups(argument, named_column(argument, values, data), rows)
    present, codes = np.unique(given.codes[used], return_inverse=True)
    if len(present) < 2:
        raise DataError(f"{argument} puts all rows in one cluster, which leaves nothing to vary.")
    return Clusters(Groups(given.labels[present], codes), given)
