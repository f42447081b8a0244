"""Textbook notation, in which a plus marks a censored time: "9, 13, 13+"."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._columns import reject

_TIME = re.compile(r"(-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) *([+\u207a]?)")
_WITH_DECIMAL_COMMA = re.compile(r"-?\d+(,\d+)?[+\u207a]?")


def read_notation(text: Any) -> tuple[list[float], list[bool]]:
    """The times, and whether each is an event."""
    if isinstance(text, bytes | Mapping) or not isinstance(text, Iterable):
        raise DataError(
            f'Surv.parse takes a string, such as "9, 13+", or a column, not {type(text).__name__}.'
        )
    if len(shape := getattr(text, "shape", ())) > 1:
        raise DataError(f"Surv.parse takes one column, not a table of shape {shape}.")
    cells = _split(text) if isinstance(text, str) else [str(cell).strip() for cell in text]
    matches = [_TIME.fullmatch(cell) for cell in cells]
    reject(
        np.array([match is None for match in matches]),
        "No time can be read",
        'Write numbers apart, with a plus after each censored one: "9, 13, 13+".',
        np.array(cells, dtype=object),
    )
    read = [match.groups() for match in matches if match]
    return [float(time) for time, _ in read], [not plus for _, plus in read]


def _split(text: str) -> list[str]:
    text = re.sub(r"\s+\+(?![\d.])", "+", text).strip().rstrip(",;")
    _check_commas(text)
    return re.split(r"\s*[,;]\s*|\s+", text) if text else []


def _check_commas(text: str) -> None:
    """A comma always separates. Refuse text in which it could as well be part of a number."""
    pieces = re.split(r"\s*;\s*|,?\s+", text)
    decimal = ";" in text or (len(pieces) > 1 and all(map(_WITH_DECIMAL_COMMA.fullmatch, pieces)))
    spaced = re.search(r"[\d+],? +\d", text)
    grouping = re.search(r"\b\d{1,3},\d{3}\b" if spaced else r"\d,0\d\d\b", text)
    if doubtful := (decimal and re.search(r"\d+,\d+", text)) or grouping:
        raise DataError(
            f"{doubtful.group()!r} could be one time or two. Write a decimal point as a dot, "
            "leave out thousands separators, and put a space after each comma between times."
        )
