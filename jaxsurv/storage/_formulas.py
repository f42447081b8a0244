"""Formulas, and what they learned from their data, to and from JSON."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._formulas._covariates import LABELLED, NUMERIC, Kind
from jaxsurv.data._formulas._encoding import Encoding
from jaxsurv.data._formulas._limits import Budget, Refusal
from jaxsurv.data._formulas._syntax import parse
from jaxsurv.data._pandas import pd
from jaxsurv.storage._document import Record, numbers_in, numbers_out


def encodings_out(encodings: Mapping[str, Encoding]) -> Record:
    records = {name: _encoding_out(encoding) for name, encoding in encodings.items()}
    encodings_in(records)  # write nothing that could not be read
    return records


def encodings_in(records: Record, budget: Budget | None = None) -> dict[str, Encoding]:
    """Each is rehearsed, so that what loads can predict, and at a bounded cost for each row."""
    budget, encodings = budget or Budget(), {}
    for name, record in records.items():
        shown = _shortened(repr(record["text"]))
        try:
            encodings[name] = _encoding_in(record, budget)
            encodings[name].rehearse(budget)
        except (Refusal, RecursionError, MemoryError) as error:  # Python's parser raises both
            part = _shortened(str(error)) if isinstance(error, Refusal) else "such deep nesting"
            raise DataError(
                f"The formula {shown} holds {part}, which is not allowed in a saved fit: only "
                "columns, arithmetic and common transforms such as log, C, bs and poly are, "
                "within limits of size. Compute that term as a column of the data, and fit again."
            ) from None
        except Exception as error:  # NumPy's, pandas's or formulaic's, on arguments of any kind
            reason = _shortened(f"{type(error).__name__}: {error}")
            raise DataError(
                f"The formula {shown} is damaged, or is not allowed in a saved fit ({reason})."
            ) from error
    return encodings


def _encoding_out(encoding: Encoding) -> Record:
    kinds = encoding.kinds
    record = {
        "text": encoding.formula.text,
        "variables": list(kinds),
        "not_numeric": sorted(name for name in kinds if kinds[name].holds in LABELLED),
        "columns": list(encoding.names),
        "levels": {
            factor: None if levels is None else [_level_out(factor, level) for level in levels]
            for factor, levels in sorted(encoding.levels.items())
        },
        "transforms": _state_out(dict(sorted(encoding.states.items()))),
    }
    if encoding.counts_booleans:
        record["types"] = {name: kind.holds for name, kind in kinds.items()}
        record["orders"] = {
            name: [_level_out(name, level) for level in kind.categories.categories]
            for name, kind in kinds.items()
            if kind.categories is not None and kind.categories.ordered
        }
    return record


def _encoding_in(record: Record, budget: Budget) -> Encoding:
    formula, typed = parse(record["text"], budget), "types" in record
    levels = {
        factor: None if saved is None else [_level_in(level) for level in saved]
        for factor, saved in record["levels"].items()
    }
    labelled, kinds = set(record["not_numeric"]), {}
    for name in dict.fromkeys(record["variables"]):
        budget.spend(20, "so many columns")
        if typed:
            holds, order = record["types"][name], record["orders"].get(name)
        else:
            holds, order = _implied(name, record) if name in labelled else ("numbers", None)
        if holds not in NUMERIC + LABELLED:
            raise ValueError(f"{name} has the type {holds!r}")
        budget.spend(len(order or ()), "so many levels")
        dtype = order and pd.CategoricalDtype([_level_in(level) for level in order], ordered=True)
        kinds[name] = Kind(holds, dtype or None)
    states = {key: _state_in(state) for key, state in record["transforms"].items()}
    return Encoding(formula, kinds, tuple(record["columns"]), levels, states, typed)


def _implied(name: str, record: Record) -> tuple[str, list | None]:
    """What the levels tell of a column of labels, in a file without types."""
    levels = record["levels"].get(name) or record["levels"].get(f"C({name})") or []
    text = levels and all(isinstance(level, str) for level in levels)
    # Text is sorted, so levels in another order came from a categorical column.
    return "text" if text else "labels", None if levels == sorted(levels, key=str) else levels


def _shortened(text: str) -> str:
    return text if len(text) <= 200 else f"{text[:200]}..."


def _level_out(factor: str, level: Any) -> Any:
    level = level.item() if isinstance(level, np.generic) else level
    if isinstance(level, str | int) or (isinstance(level, float) and math.isfinite(level)):
        return level
    if isinstance(level, pd.Interval) and isinstance(level.left, int | float | np.number):
        ends = (level.left, level.right)
        written = [int(e) if isinstance(e, int | np.integer) else numbers_out(e) for e in ends]
        return {"interval": written, "closed": level.closed}
    raise DataError(
        f"{factor} has the level {level!r}, which cannot be saved. Make its levels text or "
        "finite numbers, and fit again."
    )


def _level_in(level: Any) -> Any:
    if not isinstance(level, dict):
        return level
    left, right = (float(end) if isinstance(end, str) else end for end in level["interval"])
    return pd.Interval(left, right, level["closed"])


def _state_out(state: Any) -> Any:
    """Knots, centres and scales, in dicts whose keys are names or column numbers."""
    if isinstance(state, dict):
        return {str(key): _state_out(value) for key, value in state.items()}
    return state if state is None or isinstance(state, int) else numbers_out(state)


def _state_in(state: Any, key: str = "") -> Any:
    if isinstance(state, dict):
        return {int(k) if k.isdigit() else k: _state_in(value, k) for k, value in state.items()}
    if state is None or isinstance(state, int):
        return state
    numbers = numbers_in(state)
    if numbers.ndim > 1 + (key == "constraints"):  # more axes would multiply by broadcasting
        raise ValueError(f"{key} has the shape {numbers.shape}")
    return numbers[()]
