"""Operations on columns, in a form that does not wrap round."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Value = Any  # of an expression: a literal, a column, a basis of columns or a contrast

_GROWING: set[Callable] = {operator.add, operator.sub, operator.mul, operator.pow, operator.neg}
_GROWING |= {np.power, np.square}


def kind_of(value: Value) -> str:
    """NumPy's letter for the type: one of "biuf" for numbers."""
    if hasattr(value, "dtype"):
        return getattr(value.dtype, "kind", "O")
    return {bool: "b", int: "i", float: "f"}.get(type(value), "O")


def floats(value: Value) -> Value:
    if kind_of(value) == "f" and getattr(value, "dtype", None) == np.float64:
        return value
    return value.astype(np.float64) if hasattr(value, "astype") else np.float64(value)


def compute(function: Callable[..., Value], operands: Sequence[Value], **options: Value) -> Value:
    """Whole numbers stay whole while they are exact, since they may be the levels of a factor."""
    kinds = set(map(kind_of, operands))
    conjunction = function is operator.mul and kinds == {"b"}
    single = any(getattr(each, "dtype", None) == np.float32 for each in operands)
    if conjunction or single or not kinds <= set("biuf"):
        return function(*operands, **options)
    if function not in _GROWING and function is not operator.truediv:
        result = function(*operands, **options)
        if getattr(result, "dtype", None) != np.float16:  # as NumPy makes of a boolean's root
            return result
    result = function(*map(floats, operands), **options)
    if function in _GROWING and "f" not in kinds:
        numbers = np.asarray(result)
        if np.all((np.abs(numbers) < 2**53) & (numbers == np.floor(numbers))):
            result = result.astype(np.int64)
    return result.item() if isinstance(result, np.generic) else result
