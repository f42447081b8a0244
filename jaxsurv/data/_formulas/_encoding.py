"""From a formula and a data frame to a design matrix."""

import ast
import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._columns import column, column_names
from jaxsurv.data._containers import collected
from jaxsurv.data._formulas import _coding, _covariates
from jaxsurv.data._formulas._coding import INTERCEPT, Levels, Products
from jaxsurv.data._formulas._covariates import Kind, missing_rows, read_frame
from jaxsurv.data._formulas._expressions import Interpreter, Labels, State, Value, kind_of
from jaxsurv.data._formulas._from_r import IsLogical, advice_on, check_no_clusters, in_python
from jaxsurv.data._formulas._limits import Budget
from jaxsurv.data._formulas._python import PythonInterpreter, columns_read
from jaxsurv.data._formulas._syntax import Formula, parse
from jaxsurv.data._pandas import pd

__all__ = ["INTERCEPT", "Encoding", "encode", "missing_rows", "read_frame", "variables_of"]


@dataclass(frozen=True, eq=False)
class Encoding:
    """What a formula learned from the data it was fitted to: types, levels, knots, centres."""

    formula: Formula
    kinds: Mapping[str, Kind]  # of the columns that it reads
    names: tuple[str, ...]  # of the design's columns
    levels: Levels
    states: dict[str, State]
    counts_booleans: bool = True
    # Only `encode` sets this, for a formula that needs Python. No file can.
    fitted_rows: "pd.DataFrame | None" = None

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.kinds)

    def matrix(self, data: Any) -> np.ndarray:
        """The design for new rows."""
        return self._columns(data, self.names)

    def offset(self, data: Any) -> np.ndarray | None:
        """What is added to the linear predictor of each row, as a column."""
        offsets = self.formula.offsets
        return self._columns(data, offsets).sum(axis=1, keepdims=True) if offsets else None

    def _columns(self, data: Any, names: tuple[str, ...]) -> np.ndarray:
        frame = read_frame(data, self.variables)
        missing_rows(frame, drop=False, fitting=False)
        with _explained(self.formula.text):
            products = self._products(_covariates.conformed(frame, self.kinds), Budget(math.inf))
            return _coding.design_matrix(products, names, frame.index)

    def rehearse(self, budget: Budget) -> None:
        """Interpret the formula on no rows. That takes the same steps as on any number of them.

        Raises:
            Refusal: If the interpreter lacks a part of it, or it costs more than the budget.
        """
        budget.spend(20 * len(self.kinds), "so many columns")
        with np.errstate(all="ignore"):
            names = _with_coefficients(
                self.formula, self._products(_covariates.no_rows(self.kinds), budget)
            )
        if list(self.names) not in (names, [name for name in names if name != INTERCEPT]):
            raise ValueError("its columns are not those that its terms give")

    def _products(self, frame: "pd.DataFrame", budget: Budget) -> Products:
        interpreter = Interpreter(frame, self.states, budget, counts_booleans=self.counts_booleans)
        if self.fitted_rows is None:
            values = {text: interpreter.factor(tree) for text, tree in self.formula.factors.items()}
        else:
            values = {text: self._checked(text, frame) for text in self.formula.factors}
        return _coding.products_of(self.formula, values, self.levels, frame.index, budget)

    def _checked(self, text: str, frame: "pd.DataFrame") -> Value:
        """A factor's value, if rows have the same values apart as they have together."""

        def value_on(rows: pd.DataFrame) -> Value:
            return PythonInterpreter(rows, self.states, Budget(math.inf)).factor(tree)

        def comparable(value: Value) -> np.ndarray:
            if self.levels[text] is not None:
                return np.asarray(value.data if isinstance(value, Labels) else value, object)
            return np.column_stack(list(_coding.numeric_columns(value).values()))

        assert self.fitted_rows is not None
        tree = self.formula.factors[text]
        value, read = value_on(frame), list(dict.fromkeys(columns_read(tree, self.kinds)))
        old, new = self.fitted_rows[read], frame[read]
        if isinstance(tree, ast.Name) or not read:
            return value
        if all(np.array_equal(old[name], new[name]) for name in read):
            return value
        # The new rows' categories are the fitted ones, and perhaps more.
        wider = {name: new[name].dtype for name in read if new[name].dtype == "category"}
        joined = pd.concat([self.fitted_rows.astype(wider), frame], ignore_index=True)
        with contextlib.suppress(ValueError):
            fitted = comparable(value_on(self.fitted_rows))
            # Joining can leave a split at the median as it was, so two unlike rows go alone too.
            unlike = pd.DataFrame(fitted).drop_duplicates().index[:2]
            alone = [comparable(value_on(self.fitted_rows.iloc[[row]])) for row in unlike]
            together = np.concatenate([comparable(value_on(joined)), fitted[unlike]])
            if _agree(np.concatenate([fitted, comparable(value), *alone]), together):
                return value
        raise DataError(
            f"The term {text} gives a row a value that depends on the other rows, so it does not "
            "mean for new rows what it meant in the fit. Use center() or scale(), which keep what "
            "they learned, or compute the term as a column of the data, and fit again."
        )


def variables_of(formula: object, data: Any, parameter: str = "<parameter>") -> tuple[str, ...]:
    """The columns that the formula of a parameter reads."""
    if not isinstance(formula, str):
        raise DataError(
            f'A formula is a right-hand side alone, such as "age + C(sex)", not {formula!r}.'
        )
    data = collected(data)
    with _explained(formula):
        check_no_clusters(formula, parameter)
    return _variables(_parsed(formula, lambda _: False), data)


def encode(text: str, frame: "pd.DataFrame", intercept: bool = True) -> tuple[Encoding, np.ndarray]:
    """Without `intercept`, factors are still coded against a reference level."""
    formula, budget = _parsed(text, partial(_is_logical, frame)), Budget(math.inf)
    kinds = {name: _covariates.kind_held(frame[name]) for name in _variables(formula, frame)}
    with _explained(text):
        frame = _covariates.conformed(frame, kinds)
        interpreter = PythonInterpreter(frame, {}, budget, learning=True)
        values = {text: interpreter.factor(tree) for text, tree in formula.factors.items()}
        levels = {text: _coding.levels_of(value) for text, value in values.items()}
        products = _coding.products_of(formula, values, levels, frame.index, budget)
        names = tuple(
            name for name in _with_coefficients(formula, products) if intercept or name != INTERCEPT
        )
        design = _coding.design_matrix(products, names, frame.index)
    if not names:
        raise DataError(f"The formula {text!r} gives no column to estimate a coefficient for.")
    encoding = Encoding(formula, kinds, names, levels, interpreter.states)
    try:
        encoding.rehearse(Budget(math.inf))
    except Exception:  # whatever the tables cannot do alone may depend on other rows
        encoding = replace(encoding, fitted_rows=frame.reset_index(drop=True).copy())
    return encoding, design


def _with_coefficients(formula: Formula, products: Products) -> list[str]:
    if wrong := [text for text in formula.offsets if text not in products]:
        raise ValueError(f"{wrong[0]} must be one column of numbers")
    return [name for name in products if name not in formula.offsets]


def _parsed(text: str, is_logical: IsLogical) -> Formula:
    with _explained(text):
        return parse(in_python(text, is_logical), Budget(math.inf))


def _is_logical(frame: "pd.DataFrame", tree: ast.expr) -> bool:
    try:
        value = PythonInterpreter(frame, {}, Budget(math.inf), learning=True).value(tree)
    except Exception:  # a part of a term need not have a value alone
        return False
    return kind_of(value) == "b" or pd.api.types.infer_dtype(np.ravel(value)) == "boolean"


def _variables(formula: Formula, data: Any) -> tuple[str, ...]:
    names = set(column_names(data))
    read = [name for tree in formula.factors.values() for name in columns_read(tree, names)]
    for name in (name for name in read if name not in names):
        dotted = [each for each in map(str, names) if each.startswith(f"{name}.")]
        advice = (
            f"Inside a call, quote such a name: `{min(dotted)}`." if dotted else advice_on(name)
        )
        if advice:
            raise DataError(f"There is no column {name!r}. {advice}")
    for name in read:
        column(data, name)
    return tuple(dict.fromkeys(read))


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    if first.dtype == object or first.shape != second.shape:
        return np.array_equal(first, second)
    rounding = 1e-13 * np.abs(first).max(axis=0, where=np.isfinite(first), initial=0)
    return np.allclose(first, second, rtol=1e-10, atol=rounding, equal_nan=True)


@contextlib.contextmanager
def _explained(text: str) -> Iterator[None]:
    with np.errstate(all="ignore"):
        try:
            yield
        except DataError:
            raise
        except Exception as error:  # a term may call anything
            reason = str(error).strip().partition("\n")[0] or type(error).__name__
            raise DataError(f"The formula {text!r} cannot be evaluated: {reason}") from error
