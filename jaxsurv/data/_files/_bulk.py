"""Read a long, regular text in bulk, with the result and the notes of reading it cell by cell.

The layout comes from the first lines and the last. pandas splits the rest and parses plain numbers,
and `convert` judges each other cell once. Whatever could make that differ raises a ValueError.
"""

import csv
import io
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxsurv.data._files._cells import NO_NUMBER, is_word, spelled, tidy
from jaxsurv.data._files._layout import find_table
from jaxsurv.data._files._limits import check_size
from jaxsurv.data._files._splitting import SEPARATORS, Options, split
from jaxsurv.data._files._values import USUAL_MARK, ColumnText, convert, readings
from jaxsurv.data._pandas import pd

_SAMPLE = 500  # lines, which leaves room for a title above the 200 rows that settle a layout
_HEAD = re.compile(rf"(?:.*\n){{{_SAMPLE}}}")
_ABSENT = ["NaN", *(case(word) for word in NO_NUMBER for case in (str, str.upper, str.title))]
_NOT_WORDS = "|".join(map(re.escape, sorted(NO_NUMBER - {""} | {"true", "false"})))
_PLAIN_WORD = re.compile(
    rf"(?!(?:{_NOT_WORDS}|[-+]?(?:inf|infinity|[\d.,][-+\d.,' e]*) ?\+?)\Z)"
    r"[!-~][ -~]{,999}(?<! )",
    re.I | re.A,
)


class _Unchecked(NamedTuple):
    """The distinct cells of a column that are still to be judged, in the file's order."""

    cells: list[str]
    lines: list[int]  # where each first appears
    rows: np.ndarray  # that hold any of them
    codes: np.ndarray  # which one each of those rows holds


def read_bulk(text: str, breaks: int, options: Options, notes: list[str]) -> dict[str, np.ndarray]:
    """The columns of a text with `breaks` line ends. Raises a ValueError if it is not regular."""
    end = len(text)
    while text.endswith("\n", 0, end) and len(text) - end < _SAMPLE:  # rstrip would copy it all
        end -= 1
    top = _HEAD.match(text, 0, end)
    if top is None or "\x00" in text or "\ufeff" in text:
        raise ValueError("The text is short, or has characters that pandas reads in its own way.")
    last_line, decimal = text[text.rindex("\n", 0, end) + 1 : end], options.decimal
    rows, sep = split(top[0] + last_line, options, notes)
    places, head, body = find_table(rows, sep, options, notes)
    lines, width = [row.line for row in body], len((head or body[0]).cells)
    _require(sep in SEPARATORS and lines[0] <= _SAMPLE // 2)
    _require(lines == [*range(lines[0], _SAMPLE + 2)] and {len(r.cells) for r in body} == {width})
    *above, first, _ = top[0].split("\n", lines[0])
    _require(not first.startswith(("#", "```")))  # which may have been read without its mark
    count = breaks + 1 - (len(text) - end) - len(above)
    check_size("cells", count * width)
    source = io.BytesIO(text.encode())
    source.seek(sum(len(line.encode()) + 1 for line in above))

    seen = {at: ([row.cells[at] for row in body], lines) for at in range(width)}
    usual = USUAL_MARK.get(sep, "" if "." in text or "," in text else ".")
    mark = _settled_mark(seen.values(), decimal, usual)
    plain = {at: seen[at][0] for at in seen if mark not in ("", sep) and _plain(seen[at][0], mark)}
    columns = _parse(source, (count, width), sep, plain, mark)
    pending = {at: _unchecked(columns[at], lines[0]) for at in seen if at not in plain}
    seen |= {at: (column.cells, column.lines) for at, column in pending.items()}
    _require(not plain or mark == _settled_mark(seen.values(), decimal, usual))
    _require(not any(any(seen[at][0]) for at in seen.keys() - places.values()))

    judged = convert({name: seen[at] for name, at in places.items()}, sep, decimal, notes)
    for name, at in places.items():
        if at in pending:
            columns[at] = _filled(columns[at], pending[at], judged[name])
    _require(not _has_empty_row([columns[at] for at in places.values()]))
    _require(head is None or any(_lacks(columns[at], head.cells[at]) for at in places.values()))
    return {name: columns[at] for name, at in places.items()}


def _require(regular: bool) -> None:
    if not regular:
        raise ValueError("The table is not regular.")


def _settled_mark(columns: Iterable[ColumnText], decimal: str | None, usual: str) -> str:
    """The decimal mark, if more numbers written with it could not change the choice."""
    fitting = (readings(cells, decimal) for cells, _ in columns)
    shown = {mark for marks in fitting if len(marks) == 1 for mark in marks} or {usual}
    return shown.pop() if len(shown) == 1 else ""


def _plain(cells: list[str], mark: str) -> bool:
    """Whether these are numbers with no thousands or censoring marks, and not long labels."""
    present = {cell for cell in cells if cell.lower() not in NO_NUMBER}
    return bool(present) and all(
        spelled(cell, mark) == cell.replace(mark, ".").rstrip("+")
        and not (cell.isdigit() and len(cell) > 15)
        for cell in present
    )


def _parse(
    source: io.BytesIO, shape: tuple[int, int], sep: str, plain: dict[int, list[str]], mark: str
) -> list[np.ndarray]:
    """The columns whose samples are in `plain` as numbers, and the others as raw cells."""
    (count, width), data, start = shape, source.getvalue(), source.tell()
    texts = [at for at in range(width) if at not in plain]
    exact = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
    frame = pd.read_csv(
        source,
        sep=sep,
        decimal=mark or ".",
        header=None,
        nrows=count,
        dtype=dict.fromkeys(texts, object),
        na_values=dict.fromkeys(plain, _ABSENT),
        keep_default_na=False,
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
        **({} if exact else {"float_precision": "round_trip"}),
    )
    _require(frame.shape == shape)
    columns = [frame[at].to_numpy(copy=at in texts) for at in range(width)]
    quoted = sum("".join(columns[at].tolist()).count(sep) for at in texts if b'"' in data)
    _require(data.count(sep.encode(), start) - quoted == count * (width - 1))  # no line is short
    for at, sample in plain.items():
        _require(columns[at].dtype.kind in "if")
        if not re.search(r"\d[.,e]|inf", " ".join(sample), re.I):  # a long one may be a label
            _require(not np.any((columns[at] >= 2**53) | (columns[at] <= -(2**53))))
    return columns


def _unchecked(cells: np.ndarray, first_line: int) -> _Unchecked:
    """Plain words stand as they are. Just enough of them are judged to outnumber the rest."""
    codes, distinct = pd.factorize(cells)
    asked = ~np.fromiter(map(bool, map(_PLAIN_WORD.fullmatch, distinct)), bool, len(distinct))
    asked[np.flatnonzero(~asked)[: asked.sum() + 1]] = True
    _require(max(map(len, distinct[asked])) <= csv.field_size_limit())
    lines = first_line + np.searchsorted(np.maximum.accumulate(codes), np.flatnonzero(asked))
    rows, place = np.flatnonzero(asked[codes]), np.cumsum(asked) - 1
    return _Unchecked([*map(tidy, distinct[asked])], lines.tolist(), rows, place[codes[rows]])


def _filled(cells: np.ndarray, pending: _Unchecked, judged: np.ndarray) -> np.ndarray:
    if len(pending.rows) == len(cells):
        return judged[pending.codes]
    cells[pending.rows] = judged[pending.codes]
    return cells


def _has_empty_row(columns: list[np.ndarray]) -> bool:
    """A row with nothing in it is skipped, unless its cells are NA."""
    rows = np.flatnonzero(columns[0] != columns[0])
    for column in columns[1:]:
        rows = rows[column[rows] != column[rows]]
    return bool(rows.size)


def _lacks(column: np.ndarray, name: str) -> bool:
    """Whether this column shows that the header is not repeated among the rows."""
    kind = column.dtype.kind
    return is_word(name) and (kind in "if" or (kind == "O" and name not in column))
