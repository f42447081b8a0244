"""Read a table, however it was saved."""

import contextlib
import os
import warnings
from pathlib import Path

import numpy as np

from jaxsurv._arguments import check_choice, check_count
from jaxsurv._errors import DataError
from jaxsurv.data._files._bulk import read_bulk
from jaxsurv.data._files._cells import Row
from jaxsurv.data._files._decoding import decode
from jaxsurv.data._files._layout import find_table
from jaxsurv.data._files._limits import check_size, read_bytes
from jaxsurv.data._files._splitting import Options, split
from jaxsurv.data._files._values import convert
from jaxsurv.data._files._workbook import sheet_rows
from jaxsurv.data._pandas import pd

_ZIP = b"PK\x03\x04"


def read_table(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    footer: int | None = None,
    sheet: str | None = None,
) -> "pd.DataFrame":
    r"""Read a text file or an .xlsx workbook, and detect whatever layout is not given.

    A column becomes numbers if all its cells are numbers or missing, and booleans if all are true
    or false. Anything else, such as "13+", "yes" or a date, stays text.

    Args:
        path: The path of a local file.
        sep: The character between cells; " " is any run of spaces and tabs.
        decimal: The decimal mark, "." or ",". The other of the two may then separate thousands.
        encoding: The encoding of a text that is not Unicode, such as "cp1250".
        header: The line that names the columns, counted from 1, or 0 if none does.
        footer: The number of rows at the end that are not data.
        sheet: The name of a workbook's sheet. A hidden one is read only by name.

    Returns:
        A pandas frame.

    Raises:
        DataError: If the file is ambiguous, damaged or too large. The message names the way out.

    Warns:
        UserWarning: For each reading that is likely but not proven, and for each row below the
            header that is left out.

    Examples:
        >>> import jaxsurv as js
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "trial.csv")
        ...     _ = path.write_text("weeks;arm\n9,5;new\n13,25;old\n")
        ...     js.read_table(path)
           weeks  arm
        0   9.50  new
        1  13.25  old
    """
    _check_options(sep, decimal, header, footer)
    file, options = Path(path).expanduser(), Options(sep, decimal, header, footer)
    notes: list[str] = []
    try:
        content = read_bytes(file)
        if content.startswith(_ZIP):
            columns = _columns(sheet_rows(content, sheet, notes), None, options, notes)
        elif sheet is not None:
            raise DataError("This is not a workbook, so it has no sheets. Leave sheet= out.")
        else:
            columns = _text_columns(decode(content, encoding, notes), options, notes)
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from error.__cause__
    for note in notes:
        warnings.warn(f"{file.name}: {note}", stacklevel=2)
    return pd.DataFrame(columns)


def _text_columns(text: str, options: Options, notes: list[str]) -> dict[str, np.ndarray]:
    check_size("rows", breaks := text.count("\n"))
    bulk_notes: list[str] = []
    with contextlib.suppress(ValueError):  # only a reading of every cell can name the fault
        columns = read_bulk(text, breaks, options, bulk_notes)
        notes += bulk_notes
        return columns
    return _columns(*split(text, options, notes), options, notes)


def _columns(
    rows: list[Row], sep: str | None, options: Options, notes: list[str]
) -> dict[str, np.ndarray]:
    places, _, body = find_table(rows, sep, options, notes)
    lines = [row.line for row in body]
    cells = {name: ([row.cell(place) for row in body], lines) for name, place in places.items()}
    return convert(cells, sep, options.decimal, notes)


def _check_options(sep: object, decimal: object, header: object, footer: object) -> None:
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
        raise ValueError(f'sep must be one character, or " " for any spaces, not {sep!r}.')
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    for name, count in {"header": header, "footer": footer}.items():
        if count is not None:
            check_count(name, count, least=0)
