"""From an .xlsx workbook to rows of cells."""

import datetime
import io
import warnings
from typing import Any

from jaxsurv._errors import DataError
from jaxsurv.data._files._cells import Row, Stored, tidy


def sheet_rows(content: bytes, sheet: str | None, notes: list[str]) -> list[Row]:
    """The rows that are not blank, of the sheet named or else the first with numbers."""
    values, formulas = _load(content, computed=True), _load(content, computed=False)
    if sheet is not None and sheet not in values:
        raise DataError(f"There is no sheet {sheet!r}. Pass one of {list(values)} as sheet=.")
    tables = {name: _rows(values[name]) for name in (values if sheet is None else [sheet])}
    numeric = [
        name for name, rows in tables.items() if sum(row.numbers > 0 for row in rows[:200]) > 1
    ]
    chosen, *others = numeric or [name for name in tables if tables[name]] or list(tables)
    if others:
        notes.append(f"Sheet {chosen!r} was read, and not {others}. Pass sheet= to choose.")
    for line, pair in enumerate(zip(values[chosen], formulas[chosen], strict=True), 1):
        if any(value is None and source is not None for value, source in zip(*pair, strict=True)):
            notes.append(
                f"Formulas with no saved value, the first in line {line}, were read as missing. "
                "If they should have one, open the workbook in a spreadsheet and save it again."
            )
            break
    return tables[chosen]


def _load(content: bytes, computed: bool) -> dict[str, list[tuple]]:
    try:
        import openpyxl
    except ImportError:
        raise ImportError('Reading .xlsx needs openpyxl: pip install "jaxsurv[excel]".') from None
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and other things not read here
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record them wrongly
            return {sheet.title: list(sheet.values) for sheet in book.worksheets}
    except Exception as error:  # a damaged archive can fail in any of the parsers beneath
        raise DataError(
            "This is an archive, but no .xlsx workbook that can be read. Unpack it, or save it "
            "again as .xlsx or .csv."
        ) from error


def _rows(values: list[tuple]) -> list[Row]:
    width = max(map(len, values), default=0)
    cells = ([*map(_text, row), *[""] * (width - len(row))] for row in values)
    return [Row(line, row) for line, row in enumerate(cells, 1) if any(row)]


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else tidy(str(value))
