"""Find the table among the rows: its header, and what stands above and below it."""

import re
import statistics
from collections.abc import Callable

from jaxsurv._errors import DataError
from jaxsurv.data._files._cells import Row, is_number, is_word
from jaxsurv.data._files._limits import check_size
from jaxsurv.data._files._splitting import SPACES, Options

_SAMPLE = 200
_MOST_DETAILS = 20
_UNIT = re.compile(
    r"|-|%|[(\[]\D*[)\]]|(second|minute|hour|day|week|month|year|cycle|mile)s?"
    r"|[smhd]|ms|min|hrs?|yrs?|[mck]m|[mk]?g|m?l|\u00b0[cf]",
    re.I,
)
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|median):?", re.I)
_VALUE = re.compile(r"^[#<>~(]|(^|\s)[-+]?\d")  # such as "#DIV/0!", "<5" or "about 12"


def find_table(
    rows: list[Row], sep: str | None, options: Options, notes: list[str]
) -> tuple[dict[str, int], Row | None, list[Row]]:
    """Each column's name and place, the header, and the rows of data."""
    if not rows:
        raise DataError("The file is empty.")
    header, footer = options.header, options.footer
    width = max(len(row.cells) for row in rows)
    check_size("columns", width)
    check_size("cells", width * len(rows))
    head = _find_header(rows, notes) if header is None else _given_header(rows, header)
    body = [row for row in rows if head is None or row.line > head.line]
    lines = [row.line for row in ([head, *body] if head else body)]
    numeric = _numeric_columns(body)
    if head and header is None:
        _note_lost_rows([row for row in rows if row.line < head.line], head, numeric, notes)
    if head and body and _is_units(body[0], numeric):
        notes.append(f"{_cited(body[0])}, was left out as a row of units.")
        body = body[1:]
    if head and head.extent > 1:
        body = [row for row in body if not _is_comment(row, sep)]
    if head and numeric:  # files that were joined repeat their header
        body = [row for row in body if row.cells != head.cells]
    if footer is None:
        _drop_footer(body, numeric, notes)
    body = body[: max(len(body) - (footer or 0), 0)]
    if not body:
        raise DataError("There are no rows of data below the header.")
    names = head.cells[: head.extent] if head else [""] * max(row.extent for row in body)
    if head and _has_row_names(head, body, sep):
        names = ["", *names]
    _check_widths(body, len(names), sep, notes)
    if len(names) == 1 and lines[-1] - lines[0] >= len(lines):
        notes.append("Blank lines in the only column were skipped. Write NA for a missing value.")
    return _named(names, body, notes), head, body


def _given_header(rows: list[Row], line: int) -> Row | None:
    head = next((row for row in rows if row.line == line), None)
    if line and head is None:
        raise DataError(f"Line {line} is blank or absent. header= counts lines from 1.")
    return head


def _find_header(rows: list[Row], notes: list[str]) -> Row | None:
    """The fullest row that has words above the columns of numbers."""
    rows, numeric = rows[:_SAMPLE], _numeric_columns(rows)
    if not numeric:
        return max(rows, key=lambda row: row.filled)
    usual = statistics.median_low(row.filled for row in rows[len(rows) // 2 :])

    def count(row: Row, kind: Callable[[str], bool]) -> int:
        return sum(kind(row.cell(column)) for column in numeric)

    def is_data(row: Row) -> bool:
        return row.filled >= usual and count(row, is_number) > 0 and not count(row, is_word)

    def is_names(row: Row) -> bool:
        return row.filled >= usual and count(row, is_word) == len(numeric) and not row.numbers

    # Details such as "Rows, 228" look like data, but then names follow a blank line.
    names = next((at for at, row in enumerate(rows[:-1][:_MOST_DETAILS]) if is_names(row)), 0)
    if names and rows[names].line > rows[names - 1].line + 1:
        rows = rows[names:]
    first = next(filter(is_data, rows), rows[-1])
    above = [r for r in rows if r.line < first.line and count(r, is_word) and 2 * r.filled >= usual]
    if not above:
        notes.append(
            "No header was found, so the columns are column1, column2 "
            "and so on. Pass header=0 to confirm that, or the number of the header's line."
        )
        return None
    above = [row for row in above if not count(row, is_number)] or above[:1]
    # Only the first can be a header if the rest are units, or values that are not plain numbers.
    above[1:] = [
        row
        for row in above[1:]
        if not _is_units(row, numeric) and not all(_VALUE.search(row.cell(c)) for c in numeric)
    ]
    # A title may have more cells than the table, once it is split at its spaces or commas.
    above = [row for row in above if row.extent <= len(first.cells)] or above
    fullest = max(row.filled for row in above)
    *rivals, head = (row for row in above if row.filled == fullest)
    if rivals and rivals[-1].line + 1 == head.line:
        notes.append(
            f"{_cited(head)}, was taken as the header, and line "
            f"{rivals[-1].line} as a title. Pass header= with the right line's number."
        )
    return head


def _note_lost_rows(above: list[Row], head: Row, numeric: list[int], notes: list[str]) -> None:
    """A title goes without a word, but not a row of numbers, or of words in a table of words."""
    lost = [row for row in above if row.filled > 1 and (row.numbers == row.filled or not numeric)]
    if lost:
        notes.append(
            f"{_cited(lost[0])}, was left out, and line {head.line} taken as the header. Pass "
            "header= with the right line's number."
        )


def _numeric_columns(rows: list[Row]) -> list[int]:
    sample = rows[:_SAMPLE]
    sample = sample[len(sample) // 2 :]  # clear of any title
    columns = range(max((row.extent for row in sample), default=0))
    cells = ([row.cell(column) for row in sample] for column in columns)
    counts = ((sum(map(is_number, texts)), sum(map(is_word, texts))) for texts in cells)
    return [column for column, (numbers, words) in enumerate(counts) if numbers >= max(words, 1)]


def _is_units(row: Row, numeric: list[int]) -> bool:
    under_numbers = [row.cell(column) for column in numeric]
    return (
        any(under_numbers)
        and all(map(_UNIT.fullmatch, under_numbers))
        and not row.numbers
        and (any(map(is_word, under_numbers)) or not any(map(is_word, row.cells)))
    )


def _is_comment(row: Row, sep: str | None) -> bool:
    return row.cells[0].startswith("#") and (
        len(row.cells) == 1 or (sep == SPACES and row.cells[0] == "#")
    )


def _drop_footer(body: list[Row], numeric: list[int], notes: list[str]) -> None:
    """Totals, and remarks that have words where the table has numbers or no cells at all."""
    while len(body) > 2:
        last, before = body[-1], body[-2]
        label = next(cell for cell in last.cells if cell)
        misplaced = last.cells.index(label) in numeric and is_word(label)
        sparse = last.filled < body[0].filled
        apart = last.line > before.line + 1
        total = _SUMMARY.fullmatch(label) and not any(label in row.cells for row in body[:-1])
        remark = not last.numbers and (
            (misplaced and (sparse or apart)) or (last.filled == 1 and sparse and apart)
        )
        if not total and not remark:
            return
        notes.append(
            f"{_cited(last)}, was left out as a total or a remark. Pass "
            "footer= with the number of such rows, which may be 0."
        )
        body.pop()


def _has_row_names(head: Row, body: list[Row], sep: str | None) -> bool:
    """R's write.table starts each row with a name, and gives that column no header."""
    return (
        sep in {SPACES, "\t", ";"}
        and all(len(row.cells) == len(head.cells) + 1 for row in body)
        and any(row.cells[-1] for row in body)
        and (
            all(row.cells[0] == str(number) for number, row in enumerate(body, 1))
            or len({row.cells[0] for row in body if is_word(row.cells[0])}) == len(body)
        )
    )


def _check_widths(body: list[Row], width: int, sep: str | None, notes: list[str]) -> None:
    uneven = [row for row in body if len(row.cells) != width]
    for row in uneven:
        if row.extent > width or sep == SPACES:
            raise DataError(
                f"{_cited(row)}, has {row.extent} cells where the table has "
                f"{width} columns. Quote any cell that holds the separator and write NA in an "
                "empty one, align the columns, or pass sep=, header= or footer=."
            )
    short = [row for row in uneven if len(row.cells) < width]
    if short:
        notes.append(
            f"Line {short[0].line} has fewer than {width} cells ({len(short)} such in all). The "
            "last columns were read as missing there."
        )


def _named(names: list[str], body: list[Row], notes: list[str]) -> dict[str, int]:
    places: dict[str, int] = {}
    for column, given in enumerate(names):
        if not given and not any(row.cell(column) for row in body):
            continue
        name = wanted = " ".join(given.split()) or f"column{column + 1}"
        while name in places:
            name += "_"
        if name != wanted:
            check_size("columns of one name", len(name) - len(wanted) + 1)
            notes.append(f"Column {column + 1} repeats the name {wanted!r}, and is now {name!r}.")
        places[name] = column
    return places


def _cited(row: Row) -> str:
    text = " | ".join(cell for cell in row.cells if cell)
    shown = text if len(text) <= 40 else f"{text[:37]}..."
    return f"Line {row.line}, {shown!r}"
