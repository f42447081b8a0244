"""Read a table, however it was saved."""

import os
import warnings
from pathlib import Path
from typing import Any

from jaxsurv._arguments import check_choice, check_count
from jaxsurv._errors import DataError
from jaxsurv.data._files._decoding import decode
from jaxsurv.data._files._layout import find_table
from jaxsurv.data._files._splitting import split
from jaxsurv.data._files._values import convert
from jaxsurv.data._files._workbook import sheet_rows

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
) -> Any:
    """A text file or an .xlsx workbook as a pandas frame. What is not given is detected.

    A column becomes numbers if all its cells are numbers or missing, and booleans if all are true
    or false. Anything else, such as "13+", "yes" or a date, stays text.

    Args:
        path: A local file.
        sep: The character between cells; " " is any run of spaces and tabs.
        decimal: The decimal mark, "." or ",". The other may then part thousands.
        encoding: Such as "cp1250", for text that is not Unicode.
        header: The line that names the columns, counted from 1, or 0 if none does.
        footer: How many rows at the end are not data.
        sheet: The name of a workbook's sheet.

    Raises:
        DataError: If the file is ambiguous or damaged. The message names the option to pass.

    Warns:
        UserWarning: Of each likely but unproven reading, and each row left out below the header.
    """
    import pandas as pd

    _check_options(sep, decimal, header, footer)
    file = Path(path).expanduser()
    content = file.read_bytes()
    notes: list[str] = []
    try:
        if content.startswith(_ZIP):
            rows, sep = sheet_rows(content, sheet, notes), None
        elif sheet is not None:
            raise DataError("This is not a workbook, so it has no sheets. Leave sheet= out.")
        else:
            rows, sep = split(decode(content, encoding, notes), sep, decimal, header, notes)
        places, body = find_table(rows, sep, header, footer, notes)
        cells = {name: [row.cell(place) for row in body] for name, place in places.items()}
        columns = convert(cells, [row.line for row in body], sep, decimal, notes)
    except DataError as error:
        raise DataError(f"{file.name}: {error}") from error.__cause__
    for note in notes:
        warnings.warn(f"{file.name}: {note}", stacklevel=2)
    return pd.DataFrame(columns)


def _check_options(sep: Any, decimal: Any, header: Any, footer: Any) -> None:
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
        raise ValueError(f'sep must be one character, or " " for any spaces, not {sep!r}.')
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    for name, count in {"header": header, "footer": footer}.items():
        if count is not None:
            check_count(name, count, least=0)
