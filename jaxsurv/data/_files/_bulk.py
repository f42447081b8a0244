"""Read a long, regular text in bulk, with the result and the notes of reading it cell by cell.

The layout comes from the first lines and the last. pandas splits the rest, and `convert` judges
one cell of each kind. Whatever could make the whole differ from that raises a ValueError.
"""

import contextlib
import csv
import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.data._files._cells import NO_NUMBER, is_number, is_word, tidy
from jaxsurv.data._files._digits import read_numbers
from jaxsurv.data._files._layout import find_table
from jaxsurv.data._files._limits import check_size
from jaxsurv.data._files._splitting import SEPARATORS, split
from jaxsurv.data._files._values import convert

_SAMPLE = 500  # lines, which leaves room for a title above the 200 rows that settle a layout
_HEAD = re.compile(rf"(?:.*\n){{{_SAMPLE}}}")
_BLOCK = 2**15  # rows, so that the work on one column stays in the cache
_WIDEST = 32  # bytes of a number
_END = b"\x01"  # a cell added to each line, which moves if the line is short or long
_NOT_WORDS = "|".join(map(re.escape, sorted(NO_NUMBER - {""} | {"true", "false"})))
_PLAIN_WORD = re.compile(
    rf"(?!(?:{_NOT_WORDS}|[-+]?(?:inf|infinity|[\d.,][-+\d.,' e]*) ?\+?)\Z)"
    rf"[!-~][ -~]{{,999}}(?<! )",
    re.I | re.A,
)


class _Column(NamedTuple):
    """Values, of which those in `rows` are still to be judged."""

    values: np.ndarray
    rows: np.ndarray
    codes: np.ndarray  # of each such row's cell among `cells`, which are in the file's order
    cells: list[str]


def read_bulk(
    text: str,
    sep: str | None,
    decimal: str | None,
    header: int | None,
    footer: int | None,
    notes: list[str],
) -> dict[str, np.ndarray]:
    """The columns. Raises a ValueError if the text is short, or in any way irregular."""
    text = text.rstrip("\n")
    top = _HEAD.match(text)
    if top is None or any(char in text for char in "\x00\x01\ufeff"):
        raise ValueError("The text is short, or has characters that pandas reads in its own way.")
    rows, sep = split(top[0] + text[text.rindex("\n") + 1 :], sep, decimal, header, notes)
    places, head, body = find_table(rows, sep, header, footer, notes)
    first, width = body[0].line, len((head or body[0]).cells)
    _require(sep in SEPARATORS and first <= _SAMPLE // 2)
    _require(
        [(r.line, len(r.cells)) for r in body] == [(n, width) for n in range(first, _SAMPLE + 2)]
    )

    data = text[sum(len(line) + 1 for line in top[0].split("\n")[: first - 1]) :].encode() + b"\n"
    _require(not data.startswith((b"#", b"```")))  # which may have been read without its mark
    count = data.count(b"\n")
    check_size("cells", count * width)
    numeric = [_is_numeric([row.cells[at] for row in body]) for at in range(width)]
    found = _columns(data, sep, numeric, count)
    _require(all(not any(found[at].cells) for at in set(range(width)) - set(places.values())))

    cells = {name: (found[at].cells, _lines(found[at], first)) for name, at in places.items()}
    judged = convert(cells, sep, decimal, notes)
    columns = {at: _filled(found[at], judged[name]) for name, at in places.items()}
    _require(not _has_empty_row(list(columns.values())))
    _require(head is None or any(_lacks(own, head.cells[at]) for at, own in columns.items()))
    return dict(zip(places, columns.values(), strict=True))


def _require(regular: Any) -> None:
    if not regular:
        raise ValueError("The table is not regular.")


def _is_numeric(cells: list[str]) -> bool:
    present = [cell for cell in cells if cell.lower() not in NO_NUMBER]
    return bool(present) and all(
        is_number(cell) and cell[-1] != "+" and len(cell) < (16 if cell.isdigit() else _WIDEST)
        for cell in present
    )


def _columns(data: bytes, sep: str, numeric: list[bool], count: int) -> list[_Column]:
    kinds = [f"S{_WIDEST}" if number else object for number in numeric]
    parts: list[list] = [[] for _ in numeric]
    for block in _blocks(data.replace(b"\n", sep.encode() + _END + b"\n"), sep, [*kinds, "S2"]):
        _require(np.all(block.pop() == _END))
        for own, number, cells in zip(parts, numeric, block, strict=True):
            own.append(_sifted(cells) if number else [cells])
    joined = ([*map(np.concatenate, zip(*own, strict=True))] for own in parts)
    columns = [(_numbers if n else _words)(*own) for n, own in zip(numeric, joined, strict=True)]
    _require(len(columns[0].values) == count)  # or else a quote has joined lines
    return columns


def _blocks(data: bytes, sep: str, kinds: list[Any]) -> Iterator[list[np.ndarray]]:
    import pandas as pd

    options = {"skipinitialspace": True, "na_filter": False, "chunksize": _BLOCK, "header": None}
    with pd.read_csv(io.BytesIO(data), sep=sep, dtype=dict(enumerate(kinds)), **options) as reader:
        # A frame of pandas 2 would make an object of every string of bytes.
        old = pd.__version__.startswith("2.")
        with contextlib.suppress(StopIteration):
            while True:
                block = reader._engine.read(_BLOCK)[2] if old else next(reader)
                yield [np.ascontiguousarray(block[at], kind) for at, kind in enumerate(kinds)]


def _sifted(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, and which cells to judge: those not read, and the first of each form."""
    import pandas as pd

    _require(not cells.view(np.uint8)[_WIDEST - 1 :: _WIDEST].any())  # it may have been cut short
    values, forms = read_numbers(cells)
    asked = np.isnan(values) | ~pd.Index(forms).duplicated()
    return values, asked, cells[asked].astype(object)


def _numbers(values: np.ndarray, asked: np.ndarray, cells: np.ndarray) -> _Column:
    import pandas as pd

    codes, distinct = pd.factorize(cells)
    return _Column(values, np.flatnonzero(asked), codes, [tidy(c.decode()) for c in distinct])


def _words(cells: np.ndarray) -> _Column:
    """Plain words stand as they are. Just enough of them are judged to outnumber the rest."""
    import pandas as pd

    codes, distinct = pd.factorize(cells)
    asked = ~np.fromiter(map(bool, map(_PLAIN_WORD.fullmatch, distinct)), bool, len(distinct))
    asked[np.flatnonzero(~asked)[: asked.sum() + 1]] = True
    _require(max(map(len, distinct[asked])) <= csv.field_size_limit())
    rows = np.flatnonzero(asked[codes])
    return _Column(cells, rows, (np.cumsum(asked) - 1)[codes[rows]], [*map(tidy, distinct[asked])])


def _lines(column: _Column, first: int) -> list[int]:
    """Where each cell first appears."""
    places = np.searchsorted(np.maximum.accumulate(column.codes), np.arange(len(column.cells)))
    return (first + column.rows[places]).tolist()


def _filled(column: _Column, judged: np.ndarray) -> np.ndarray:
    values, rows, codes, _ = column
    if values.dtype != object:
        # A word makes the column text, and a mark that parts thousands gives other values.
        _require(judged.dtype.kind in "if")
        _require(np.all(np.isnan(values[rows]) | (values[rows] == judged[codes])))
    elif len(rows) == len(values):
        return judged[codes]
    values[rows] = judged[codes]
    return values.astype(judged.dtype, copy=False)


def _has_empty_row(columns: list[np.ndarray]) -> bool:
    """A row with nothing in it is skipped, unless its cells say NA."""
    rows = np.flatnonzero(columns[0] != columns[0])
    for column in columns[1:]:
        rows = rows[column[rows] != column[rows]]
    return bool(rows.size)


def _lacks(column: np.ndarray, name: str) -> bool:
    """Whether this column shows that the header is not repeated among the rows."""
    kind = column.dtype.kind
    return is_word(name) and (kind in "if" or (kind == "O" and name not in column))
