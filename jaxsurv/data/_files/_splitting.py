"""From text to rows of cells."""

import csv
import itertools
import re
import statistics
from collections.abc import Iterator
from typing import NamedTuple

from jaxsurv._errors import DataError
from jaxsurv.data._files._aligned import aligned_rows
from jaxsurv.data._files._cells import Row, is_number, tidy
from jaxsurv.data._files._limits import check_size

SPACES = " "  # any run of spaces and tabs
_UNSPLIT = "\x1f"  # a separator that no file has, for a single column
_MARKS = "\t;,|"
SEPARATORS = (*_MARKS, _UNSPLIT)  # the usual ones, each of which ends a cell wherever it stands
_SAMPLE = 200
_END = "\x1e"  # a last line, which only an open quote can swallow
_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')


class Options(NamedTuple):
    """The caller's options for a file. Whatever is None is detected."""

    sep: str | None
    decimal: str | None
    header: int | None
    footer: int | None


def split(text: str, options: Options, notes: list[str]) -> tuple[list[Row], str]:
    """The rows that are not blank, and their separator."""
    lines, sep, header = text.split("\n"), options.sep, options.header
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[0], re.I)
    if declared:
        lines[0], sep = "", sep or declared[1]
    _blank_out_framing(lines, header)
    if not re.search(r"[^\s,;|\"]", text):
        return [], SPACES
    longest = max(lines, key=len)
    check_size("columns", max(_width(longest, each) for each in sep or _MARKS + SPACES))
    sep = sep or _separator(lines[(header or 1) - 1 :], options.decimal)
    check_size("cells", sum(_width(line, sep) for line in lines))
    spaced = options.sep == SPACES
    undecided = spaced or not (options.sep or declared)
    if undecided and (aligned := aligned_rows(lines, sep, header, options.footer, spaced)):
        return aligned, SPACES
    try:
        rows = list(_rows([*lines, _END], sep))
    except csv.Error:
        raise DataError('A quote (") is opened and never closed, or a cell is huge.') from None
    if not rows or rows[-1].line <= len(lines):
        raise DataError(f'A quote (") is opened in line {rows[-1].line} and never closed.')
    for row, following in itertools.pairwise(rows):
        if following.line > row.line + 1 and _swallows_rows(row, sep):
            notes.append(f"A quote in line {row.line} joins what look like rows into one cell.")
            break
    return _with_quoted_blanks(rows[:-1], lines), sep


def _width(line: str, sep: str) -> int:
    """About how many cells a line has, so that too many are refused before they are made."""
    return len(line.split(None, 10**6)) if sep == SPACES else line.count(sep) + bool(line)


def _with_quoted_blanks(rows: list[Row], lines: list[str]) -> list[Row]:
    """In a single column, a missing value is written as "" to tell it from a blank line."""
    if any(len(row.cells) > 1 for row in rows):
        return rows
    blanks = [Row(line, ["NA"]) for line, text in enumerate(lines, 1) if text == '""']
    return sorted(rows + blanks)


def _swallows_rows(row: Row, sep: str) -> bool:
    inner = (line for cell in row.cells for line in cell.split("\n")[1:])
    return any(line.count(sep) >= max(len(row.cells) - 1, 1) for line in inner)


def _blank_out_framing(lines: list[str], header: int | None) -> None:
    """Code fences, and comments above the table. The last may be its header, as NumPy writes it."""
    used = [at for at, line in enumerate(lines) if line.strip()]
    for at in used[:1] + used[-1:]:
        lines[at] = "" if lines[at].startswith("```") else lines[at]
    above = list(itertools.takewhile(lambda at: lines[at][:1] in {"#", ""}, used))
    following = lines[used[len(above)]] if len(above) < len(used) else ""
    numbers_follow = any(map(is_number, re.split(r"[\s,;|]+", following)))
    for at in above:
        kept = at + 1 == header if header else at == above[-1] and numbers_follow
        lines[at] = re.sub(r"^#+ *(?=[\w\"])", "", lines[at]) if kept else ""


def _rows(lines: list[str], sep: str) -> Iterator[Row]:
    for line, cells in _words(lines) if sep == SPACES else _fields(lines, sep):
        tidied = list(map(tidy, cells))
        if any(tidied) or cells == [_END]:
            yield Row(line, tidied)


def _words(lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    for line, text in enumerate(lines, 1):
        yield line, [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(text)]


def _fields(lines: list[str], sep: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=sep, skipinitialspace=True)
    line = 1
    for cells in reader:
        yield line, cells
        line = reader.line_num + 1


class _Trial(NamedTuple):
    """What a separator makes of the first lines."""

    sep: str
    splits: bool  # most lines
    numbers: float  # their share of the cells
    names: int  # the cells of the line above the first numbers
    width: int


def _separator(lines: list[str], decimal: str | None) -> str:
    trials = [_trial(lines, sep) for sep in (*_MARKS, SPACES, _UNSPLIT)]
    marks = [trial for trial in trials[: len(_MARKS)] if trial.splits]
    spaces, unsplit = trials[-2:]
    if headed := [trial for trial in marks if trial.names > 1]:
        best = max(headed, key=lambda trial: (trial.numbers, trial.width))
        poor = not best.numbers or (best.sep == "\t" and best.names < best.width)
        return SPACES if poor and spaces.numbers and spaces.names == spaces.width else best.sep
    # Spaces are also found inside text, so they must reveal numbers to count as separators.
    others = [trial for trial in marks if trial.sep != decimal] + [unsplit]
    others += [spaces] * (spaces.splits and (spaces.numbers > 0 or spaces.names == spaces.width))

    def merit(trial: _Trial) -> tuple[bool, bool, float]:
        return trial.numbers > 0, trial.names == trial.width, trial.numbers

    best = max(others, key=merit)
    if best.sep == "," and decimal is None and merit(best) == merit(unsplit):
        raise DataError(
            'The commas may part two columns or mark decimals. Pass sep="," or decimal=",".'
        )
    return best.sep


def _trial(lines: list[str], sep: str) -> _Trial:
    try:
        rows = list(itertools.islice(_rows(lines, sep), _SAMPLE))
    except csv.Error:
        rows = []
    if not rows:
        return _Trial(sep, False, 0.0, 0, 0)
    body = rows[len(rows) // 2 :]  # clear of any title
    cells = [cell for row in body for cell in row.cells if cell]
    width = max(statistics.multimode(row.extent for row in body))
    usual = max(statistics.median_low(row.numbers for row in body), 1)
    whole = (at for at, row in enumerate(rows) if row.extent >= width and row.numbers >= usual)
    above = rows[: next(whole, len(rows))] or [r for r in rows[:-1] if not r.numbers][:1]
    head = min(reversed(above), key=lambda row: row.numbers, default=None)
    return _Trial(
        sep,
        2 * sum(len(row.cells) > 1 for row in body) >= len(body),
        sum(map(is_number, cells)) / len(cells),
        head.extent if head else 0,
        width,
    )
