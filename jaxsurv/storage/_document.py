"""The envelope of a saved fit: strict JSON with a version and a checksum, written atomically."""

import hashlib
import itertools
import json
import math
import os
import secrets
import shutil
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from jaxsurv._errors import DataError

FORMAT, VERSION = "jaxsurv.fit", 2
_MOST = {
    "bytes": 500_000_000,
    "parameter values": 5_000,
    "transitions": 200,
    "entries in its family": 10_000,
    "levels of nesting in its family": 50,
    "columns in its covariance's root": 5_000,
    "formulas": 5_000,
    "digits in a whole number": 300,  # so that each can be a float
}
# A prediction compiles the second derivatives in all of one family's parameters.
_LONGEST = {"knots": 200, "cuts": 200}

Record = dict[str, Any]


def numbers_out(values: Any) -> Any:
    """A number or an array as JSON, which has no NaN or infinity: those become words."""
    if np.ndim(values):
        return [numbers_out(value) for value in values]
    return float(values) if math.isfinite(values) else str(float(values))


def numbers_in(values: Any) -> np.ndarray:
    return np.array(values, dtype=object).astype(np.float64)


def write(path: Path, body: Record, version: int) -> None:
    """A reader finds the old file or the new one, never a part of either."""
    writer = f"jaxsurv {import_module('jaxsurv').__version__}"
    document = {"format": FORMAT, "version": version, "written_by": writer, **body}
    _check_content(path, document)  # write nothing that could not be read
    text = json.dumps(document | {"sha256": checksum(document)}, indent=1, allow_nan=False) + "\n"
    _check(path, "bytes", len(text))
    _parsed(path, text)
    path = path.resolve()  # write through a link, as open() would
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent} to save {path.name} in.")
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("x", encoding="ascii", newline="") as file:
            if path.is_file():
                shutil.copymode(path, draft)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def read(path: Path) -> Record:
    _check(path, "bytes", path.stat().st_size)
    document = _parsed(path, path.read_bytes())
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(f"{path.name} is JSON, but not a fit that js.save wrote.")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise DataError(f"{path.name} is damaged: its format version is {version!r}.")
    if version > VERSION:
        raise DataError(
            f"{path.name} has format version {version}, which is newer than this jaxsurv reads "
            f"(up to {VERSION}). Upgrade jaxsurv."
        )
    _check_content(path, document)
    try:
        intact = document.pop("sha256", None) == checksum(document)
    except RecursionError:
        intact = False
    if not intact:
        raise DataError(
            f"{path.name} is damaged, or was edited: it does not match its checksum. Restore it "
            "from a copy, or fit and save again."
        )
    return document


def _parsed(path: Path, text: str | bytes) -> Any:
    def whole_number(digits: str) -> int:
        _check(path, "digits in a whole number", len(digits.lstrip("-")))
        return int(digits)

    try:
        return json.loads(text, parse_int=whole_number)
    except DataError:
        raise
    except (ValueError, RecursionError) as error:
        raise DataError(
            f"{path.name} is damaged, or is not a saved fit: it is not JSON ({error})."
        ) from None


def _check_content(path: Path, document: Record) -> None:
    """A small file can describe a family, or a covariance, that no machine could hold."""
    fits = [each for each in [document, *_inside(document.get("fits"))] if isinstance(each, dict)]
    roots = [_inside(each.get("covariance_root")) for each in fits]
    _check(path, "parameter values", sum(map(len, roots)))
    roots += [_inside(each.get("unestimated")) for each in fits]
    widths = (max((len(_inside(row)) for row in root), default=0) for root in roots)
    _check(path, "columns in its covariance's root", sum(widths))
    _check(path, "formulas", sum(len(_inside(each.get("formulas"))) for each in fits))
    _check(path, "transitions", len(_inside(document.get("transitions"))))
    level, depth, entries = [each.get("family") for each in fits], 0, 0
    records: list[Record] = []
    while level := [inner for item in level for inner in _inside(item)]:
        _check(path, "levels of nesting in its family", depth := depth + 1)
        _check(path, "entries in its family", entries := entries + len(level))
        records += [item for item in level if isinstance(item, dict)]
    for record, what in itertools.product(records, _LONGEST):
        _check(path, what, len(_inside(record.get(what))))


def _inside(item: Any) -> Any:
    return item.values() if isinstance(item, dict) else item if isinstance(item, list) else ()


def _check(path: Path, what: str, count: int) -> None:
    if count > (most := _MOST[what] if what in _MOST else _LONGEST[what]):
        raise DataError(
            f"{path.name} is over a saved fit's limit of {most:,} {what}. Keep a fit of "
            "that size as its params and cov."
        )


def checksum(document: Record) -> str:
    """Of the content, so that other spacing or line ends do no harm."""
    canonical = json.dumps(document, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()
