"""Plain-text tables for printed results."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_MOST_ROWS = 30


def table(labels: Sequence[str] | None, columns: Mapping[str, Any]) -> str:
    """Right-aligned columns of numbers or words. A missing number prints as a dash."""
    count = len(next(iter(columns.values())))
    cells = [[name, *map(_cell, values[:_MOST_ROWS])] for name, values in columns.items()]
    aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    if labels is not None:
        names = ["", *labels[:_MOST_ROWS]]
        aligned.insert(0, [name.ljust(max(map(len, names))) for name in names])
    lines = ["  ".join(row).rstrip() for row in zip(*aligned, strict=True)]
    return "\n".join(lines + [f"... and {count - _MOST_ROWS} more rows"] * (count > _MOST_ROWS))


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    return "-" if np.isnan(value) else f"{value:.6g}"
