"""What the text of one cell may mean."""

import re
import unicodedata
from typing import NamedTuple

MISSING = frozenset({"", "na", "n/a", "nan", "#n/a", "<na>", "null"})
NO_NUMBER = MISSING | {".", "-", "--", "?", "\u2014", "none"}  # missing too, among numbers

_PLAIN_DIGITS = str.maketrans(
    {0x2212: "-", 0x2013: "-"} | {ord(plain) + 0xFEE0: plain for plain in "0123456789+-.,"}
)
_INVISIBLE = str.maketrans(
    dict.fromkeys("\ufeff\u200b\x00") | dict.fromkeys("\xa0\u202f\u2009", " ")
)


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '\u2019])\d{{3}}(?:(?P=gap)\d{{3}})*"
    digits = rf"(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+]?(?:(?:{digits})(?:e[-+]?\d+)?|inf|infinity)(?: ?\+)?", re.I | re.A)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Row(NamedTuple):
    line: int  # counted from 1, as editors and spreadsheets do
    cells: list[str]

    @property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is filled."""
        return next((at for at in range(len(self.cells), 0, -1) if self.cells[at - 1]), 0)

    @property
    def numbers(self) -> int:
        return sum(map(is_number, self.cells))

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Stored(str):
    """A number that a workbook holds as a number, so that its spelling is not ambiguous."""


def tidy(cell: str) -> str:
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    return cell.strip()


def spelled(cell: str, mark: str) -> str | None:
    """The number as Python spells it, with any censoring plus, if `mark` is the decimal mark."""
    if isinstance(cell, Stored):
        return cell
    cell = cell if cell.isascii() else cell.translate(_PLAIN_DIGITS)
    match = _NUMBER[mark].fullmatch(cell)
    return match and cell.replace(match["gap"] or " ", "").replace(mark, ".").replace(" ", "")


def is_number(cell: str) -> bool:
    return bool(spelled(cell, ".") or spelled(cell, ","))


def is_word(cell: str) -> bool:
    return cell.lower() not in NO_NUMBER and not is_number(cell)
