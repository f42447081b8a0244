"""From an .xlsx workbook to rows of cells."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from jaxsurv._errors import DataError
from jaxsurv.data._files._cells import Row, Stored, tidy
from jaxsurv.data._files._limits import check_size

Sheet = dict[int, dict[int, Any]]  # the values, by line and then column

_CELLS = "cells in a workbook, empty ones included"


def sheet_rows(content: bytes, sheet: str | None, notes: list[str]) -> list[Row]:
    """The rows that are not blank, of the sheet named or else the first visible with numbers."""
    values, hidden = _load(content, sheet, computed=True)
    tables = {name: _rows(cells) for name, cells in values.items()}
    numeric = [name for name in tables if sum(row.numbers > 0 for row in tables[name][:200]) > 1]
    if hidden and not numeric:
        advice = f"The hidden sheets {hidden} are read only if you pass one as sheet=."
        if not any(tables.values()):
            raise DataError(f"No visible sheet has any cells. {advice}")
        notes.append(f"No visible sheet has a table of numbers. {advice}")
    chosen, *others = numeric or [name for name in tables if tables[name]] or list(tables)
    if others:
        notes.append(f"Sheet {chosen!r} was read, and not {others}. Pass sheet= to choose.")
    for line, sources in _load(content, chosen, computed=False)[0][chosen].items():
        if sources.keys() - values[chosen].get(line, {}).keys():
            notes.append(
                f"Formulas with no saved value, the first in line {line}, were read as missing. "
                "If they should have one, open the workbook in a spreadsheet and save it again."
            )
            break
    return tables[chosen]


def _load(content: bytes, sheet: str | None, computed: bool) -> tuple[dict[str, Sheet], list[str]]:
    """The sheet named, or else the visible ones and the names of the others."""
    try:
        import openpyxl
    except ImportError:
        raise ImportError('Reading .xlsx needs openpyxl: pip install "jaxsurv[excel]".') from None
    try:
        members = zipfile.ZipFile(io.BytesIO(content)).infolist()
        check_size("bytes when unpacked", sum(member.file_size for member in members))
        with warnings.catch_warnings(action="ignore"):  # of styles and other things not read here
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
            names = [each.title for each in book.worksheets]
            if sheet is not None and sheet not in names:
                raise DataError(f"There is no sheet {sheet!r}. Pass one of {names} as sheet=.")
            if sheet is not None:
                return _filled([book[sheet]]), []
            hidden = [each.title for each in book.worksheets if each.sheet_state != "visible"]
            return _filled([each for each in book.worksheets if each.title not in hidden]), hidden
    except DataError:
        raise
    except Exception as error:  # a damaged archive can fail in any of the parsers beneath
        raise DataError(
            "This is an archive, but no .xlsx workbook that can be read. Unpack it, or save it "
            "again as .xlsx or .csv."
        ) from error


def _filled(sheets: list[Any]) -> dict[str, Sheet]:
    """Only cells with values are kept, since a format alone can stretch a sheet to its corners."""
    by_title: dict[str, Sheet] = {}
    passed = spanned = 0
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs record them wrongly
        rows = by_title[sheet.title] = {}
        for line, row in enumerate(sheet.values, 1):
            check_size("rows in a sheet", line)
            check_size(_CELLS, passed := passed + (len(row) or 1))
            if cells := {at: value for at, value in enumerate(row) if value is not None}:
                rows[line] = cells
        check_size(_CELLS, spanned := spanned + len(rows) * _width(rows))
    return by_title


def _width(sheet: Sheet) -> int:
    return max(map(max, sheet.values()), default=-1) + 1


def _rows(sheet: Sheet) -> list[Row]:
    columns = range(_width(sheet))
    rows = (Row(line, [_text(cells.get(at)) for at in columns]) for line, cells in sheet.items())
    return [row for row in rows if any(row.cells)]


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(repr(value))
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else tidy(str(value))
