"""From columns of cells to columns of numbers or text."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._files._cells import MISSING, NO_NUMBER, Stored, spelled

USUAL_MARK = {",": ".", ";": ","}  # for each separator
_SETTLE = 'Pass decimal="." or decimal=",".'

ColumnText = tuple[list[str], list[int]]  # its cells, and the line of each


class _Column(NamedTuple):
    name: str
    cells: Sequence[str]
    lines: Sequence[int]
    readings: dict[str, dict[str, str]]  # for each decimal mark that fits, every distinct number

    def cite(self, cell: str) -> str:
        return f"{cell!r} in line {self.lines[self.cells.index(cell)]} of column {self.name!r}"

    @property
    def ambiguous(self) -> str | None:
        """A cell, such as 1,250, that is a different number under each mark."""
        if len(self.readings) < 2:
            return None
        point, comma = self.readings.values()
        return next((cell for cell in point if point[cell] != comma[cell]), None)


def convert(
    cells: dict[str, ColumnText], sep: str | None, decimal: str | None, notes: list[str]
) -> dict[str, np.ndarray]:
    """From each column's cells and their lines. It is numbers if all are numbers or missing."""
    columns = [_Column(name, *text, readings(text[0], decimal)) for name, text in cells.items()]
    shown = {mark for column in columns if len(column.readings) == 1 for mark in column.readings}
    values = {}
    for column in columns:
        if not column.readings:
            values[column.name] = _text(column, decimal, notes)
            continue
        mark = _mark(column, shown, sep, notes) if column.ambiguous else next(iter(column.readings))
        values[column.name] = _numbers(column.cells, column.readings[mark])
    return values


def _present(cells: Sequence[str]) -> list[str]:
    return [cell for cell in dict.fromkeys(cells) if cell.lower() not in NO_NUMBER]


def readings(cells: Sequence[str], decimal: str | None) -> dict[str, dict[str, str]]:
    present, by_mark = _present(cells), {}
    if not present and any(cell.lower() not in MISSING for cell in cells):
        return {}
    for mark in decimal or ".,":
        numbers = {}
        for cell in present:
            if (number := spelled(cell, mark)) is None:
                break
            numbers[cell] = number
        else:
            by_mark[mark] = numbers
    return by_mark


def _mark(column: _Column, shown: set[str], sep: str | None, notes: list[str]) -> str:
    """The decimal mark of a column that fits both: the rest of the file's, or the separator's."""
    cell = column.ambiguous or ""
    mark = "." if "." in cell else ","
    usual = USUAL_MARK.get(sep or "")
    problem = f"The {mark!r} of {column.cite(cell)} may mark decimals or thousands"
    if shown == {mark} or (not shown and mark == usual):
        return mark
    if len(shown) == 1 and mark != usual:
        if usual is None:
            notes.append(f"{problem}. Other columns say thousands, so it was read so. {_SETTLE}")
        return next(iter(shown))
    # Whole numbers beside others with exactly three digits after the mark suggest thousands.
    whole = any(c.isdigit() and not isinstance(c, Stored) for c in column.readings[mark])
    if shown or mark == "," or (whole and sep == ";"):
        raise DataError(f"{problem}. {_SETTLE}")
    if whole or sep == ";":
        notes.append(f"{problem}, and was read as decimal. {_SETTLE}")
    return mark


def _numbers(cells: Sequence[str], numbers: dict[str, str]) -> np.ndarray:
    texts = [numbers.get(cell, np.nan) for cell in cells]
    column, joined = np.array(texts, dtype=object), "\n".join(numbers.values()) + "\n"
    if "+\n" in joined:  # censored times stay text, in a spelling that Surv.parse reads
        return column
    if not re.search("[.eEiI]", joined):
        if any(len(number) > 15 and abs(int(number)) > 2**53 for number in numbers.values()):
            return column  # labels, whose last digits a float would lose
        if np.nan not in texts:
            return column.astype(np.int64)
    return column.astype(np.float64)


def _text(column: _Column, decimal: str | None, notes: list[str]) -> np.ndarray:
    cells, present = column.cells, _present(column.cells)
    if {cell.lower() for cell in set(cells)} <= {"true", "false"}:
        return np.array([cell.lower() == "true" for cell in cells])
    misfits = [[c for c in present if spelled(c, mark) is None] for mark in decimal or ".,"]
    words = [cell for cell in present if all(spelled(cell, m) is None for m in decimal or ".,")]
    if present and not words:
        raise DataError(
            f"Decimal commas and points are mixed: {column.cite(misfits[0][0])}, but "
            f"{misfits[1][0]!r} too. Correct the file, or pass decimal= to keep the column as text."
        )
    if words and 2 * len(words) <= len(present):
        notes.append(f"{column.cite(words[0])} is not a number, so that column stays text.")
    return np.array([np.nan if c.lower() in MISSING else str(c) for c in cells], dtype=object)
