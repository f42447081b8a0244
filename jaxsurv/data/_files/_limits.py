"""How much a file may ask for. A small one can describe more than any machine holds."""

from pathlib import Path

from jaxsurv._errors import DataError

_MOST = {
    "bytes": 2_000_000_000,
    "bytes when unpacked": 2_000_000_000,
    "rows": 50_000_000,
    "rows in a sheet": 1_048_576,  # as in Excel
    "columns": 100_000,
    "columns of one name": 1_000,
    "cells": 250_000_000,
    "cells in a workbook, empty ones included": 50_000_000,
}


def check_size(what: str, count: int) -> None:
    if count > _MOST[what]:
        raise DataError(
            f"The file is over the limit of {_MOST[what]:,} {what}. Save just the rows and "
            "columns that you need as a new file, or read it with pandas or polars."
        )


def read_bytes(path: Path) -> bytes:
    check_size("bytes", path.stat().st_size)
    blocks, size = [], 0
    with path.open("rb") as file:
        while block := file.read(2**26):  # a pipe does not tell its size beforehand
            blocks.append(block)
            check_size("bytes", size := size + len(block))
    return b"".join(blocks)
