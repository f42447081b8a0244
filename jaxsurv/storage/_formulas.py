"""A formula, and what it learned from its data, to and from JSON."""

import math
from typing import Any

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._formula import Encoding
from jaxsurv.storage._document import Record, numbers_in, numbers_out
from jaxsurv.storage._vetting import vet


def encoding_out(encoding: Encoding) -> Record:
    vet(encoding.formula, encoding.variables)
    factors = {
        factor: [_level_out(factor, level) for level in state["categories"]]
        if kind.value == "categorical"
        else None
        for factor, (kind, state) in sorted(encoding.spec.encoder_state.items())
        if kind.value != "constant"
    }
    return {
        "text": encoding.formula,
        "variables": list(encoding.variables),
        "not_numeric": sorted(encoding.categorical),
        "columns": list(encoding.names),
        "levels": factors,
        "transforms": _state_out(dict(sorted(encoding.spec.transform_state.items()))),
    }


def encoding_in(record: Record) -> Encoding:
    from formulaic import Formula, ModelSpec
    from formulaic.parser.types import Factor

    formula, variables = record["text"], tuple(record["variables"])
    vet(formula, variables)
    encoders = {
        factor: (Factor.Kind.NUMERICAL, {})
        if levels is None
        else (Factor.Kind.CATEGORICAL, {"categories": [_level_in(level) for level in levels]})
        for factor, levels in record["levels"].items()
    }
    spec = ModelSpec(
        Formula(formula),
        na_action="ignore",
        transform_state=_state_in(record["transforms"]),
        encoder_state=encoders,
    )
    names, categorical = tuple(record["columns"]), frozenset(record["not_numeric"])
    return Encoding(formula, spec, variables, names, categorical)


def _level_out(factor: str, level: Any) -> Any:
    import pandas as pd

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
    import pandas as pd

    if not isinstance(level, dict):
        return level
    left, right = (float(end) if isinstance(end, str) else end for end in level["interval"])
    return pd.Interval(left, right, level["closed"])


def _state_out(state: Any) -> Any:
    """Knots, centres and scales, in dicts whose keys are names or column numbers."""
    if isinstance(state, dict):
        return {str(key): _state_out(value) for key, value in state.items()}
    return state if state is None or isinstance(state, int) else numbers_out(state)


def _state_in(state: Any) -> Any:
    if isinstance(state, dict):
        return {int(k) if k.isdigit() else k: _state_in(value) for k, value in state.items()}
    return state if state is None or isinstance(state, int) else numbers_in(state)[()]
