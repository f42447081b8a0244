"""From a formula and a data frame to a design matrix, by formulaic."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._columns import reject
from jaxsurv.data._frames import column, column_names

INTERCEPT = "Intercept"


@dataclass(frozen=True, eq=False)
class Encoding:
    """What a formula learned from the data it was fitted to: levels, knots, centres."""

    formula: str
    spec: Any  # formulaic's ModelSpec
    variables: tuple[str, ...]  # the columns that it reads
    names: tuple[str, ...]  # of the design's columns
    categorical: frozenset[str]  # the variables that did not hold numbers

    def matrix(self, data: Any) -> np.ndarray:
        """The design for new rows."""
        frame = read_frame(data, self.variables)
        missing_rows(frame, drop=False)
        for name in set(self.variables) - self.categorical:
            if not _holds_numbers(frame[name]):
                raise DataError(f"Column {name!r} held numbers in the fit, but now does not.")
        self._check_levels(frame)
        with _explained(self.formula):
            return _finite(self.spec.get_model_matrix(frame, context={}), self.names, frame)

    def _check_levels(self, frame: Any) -> None:
        for factor, (_, state) in self.spec.encoder_state.items():
            for name in self.variables:
                plain = factor == name or factor.startswith((f"C({name})", f"C({name},"))
                if not plain or "categories" not in state:
                    continue
                levels = list(state["categories"])
                known = f"The fit knows only {', '.join(map(str, levels))}."
                values = frame[name].to_numpy(dtype=object)
                reject(
                    ~frame[name].isin(levels).to_numpy(), f"{name} has a new level", known, values
                )


def variables_of(formula: Any, data: Any) -> tuple[str, ...]:
    """The columns that a formula reads."""
    from formulaic import Formula
    from formulaic.transforms import TRANSFORMS

    if not isinstance(formula, str) or "~" in formula.strip().removeprefix("~"):
        raise DataError(
            f'A formula is a right-hand side alone, such as "age + C(sex)", not {formula!r}.'
        )
    with _explained(formula):
        factors = [factor for term in Formula(formula) for factor in term.factors]
    names, found = column_names(data), []
    for factor in factors:
        for name in _read_by(factor, names, TRANSFORMS):
            column(data, name)
            found.append(name)
    return tuple(dict.fromkeys(found))


def _read_by(factor: Any, columns: list[str], transforms: Mapping[str, Any]) -> list[str]:
    if factor.eval_method.value != "python":
        return [factor.expr] if factor.eval_method.value == "lookup" else []
    from formulaic.utils.variables import get_expression_variables

    quoted = [name for name in columns if any(f"{q}{name}{q}" in factor.expr for q in "`'\"")]
    code = factor.expr
    for name in quoted:
        code = code.replace(f"`{name}`", "0")
    roots = [str(v).split(".")[0] for v in get_expression_variables(code, {})]
    return quoted + [name for name in roots if name in columns or name not in transforms]


def read_frame(data: Any, variables: tuple[str, ...]) -> Any:
    """Those columns as a pandas frame, indexed by position."""
    import pandas as pd

    columns = {name: _series(name, column(data, name)) for name in variables}
    if len({len(values) for values in columns.values()}) > 1:
        listed = ", ".join(f"{name} has {len(values)}" for name, values in columns.items())
        raise DataError(f"The columns have unequal lengths: {listed}.")
    length = len(_series("data", column(data, column_names(data)[0]))) if not columns else None
    return pd.DataFrame(columns, index=None if length is None else range(length), copy=False)


def missing_rows(frame: Any, drop: bool) -> np.ndarray:
    absent = np.zeros(len(frame), dtype=bool)
    for name in frame.columns:
        here = frame[name].isna().to_numpy()
        fix = 'Fill them in, or leave those rows out (js.fit takes missing="drop").'
        reject(here & (not drop), f"Column {name!r} has a missing value", fix)
        absent |= here
    return absent


def encode(formula: str, frame: Any, intercept: bool = True) -> tuple[Encoding, np.ndarray]:
    """Without `intercept`, factors are still coded against a reference level."""
    from formulaic import model_matrix

    variables = variables_of(formula, frame) if len(frame.columns) else ()
    frame = frame[list(variables)]
    for name in variables:
        if frame[name].dtype == "category":
            frame = frame.assign(**{name: frame[name].cat.remove_unused_categories()})
    with _explained(formula):
        matrix = model_matrix(formula, frame, context={}, na_action="ignore")
    names = tuple(name for name in matrix.columns if intercept or name != INTERCEPT)
    if not names:
        raise DataError(f"The formula {formula!r} gives no column to estimate a coefficient for.")
    categorical = frozenset(name for name in variables if not _holds_numbers(frame[name]))
    encoding = Encoding(formula, matrix.model_spec, variables, names, categorical)
    return encoding, _finite(matrix, names, frame)


def _series(name: str, values: Any) -> Any:
    import pandas as pd

    if type(getattr(values, "dtype", None)).__name__ == "Enum":  # polars's ordered levels
        return pd.Series(pd.Categorical(values.to_list(), values.dtype.categories.to_list()))
    if isinstance(values, pd.Series):
        series = values.reset_index(drop=True)
    elif np.ndim(values) > 1:
        raise DataError(f"Column {name!r} must be one column, but has shape {np.shape(values)}.")
    else:
        series = pd.Series(values if isinstance(values, list | tuple) else np.atleast_1d(values))
    if series.dtype.kind in "mM":
        raise DataError(f"Column {name!r} holds dates or durations. Convert them to numbers.")
    if series.dtype == "category":
        return series
    if pd.api.types.infer_dtype(series) in (
        "integer",
        "floating",
        "mixed-integer-float",
        "decimal",
    ):
        return (
            series
            if isinstance(series.dtype, np.dtype) and series.dtype != object
            else pd.to_numeric(series)
        )
    return series if series.dtype.kind == "b" else series.astype(object)


def _holds_numbers(series: Any) -> bool:
    return series.dtype.kind in "biuf"


def _finite(matrix: Any, names: tuple[str, ...], frame: Any) -> np.ndarray:
    """Column-major, since all that follows works a column at a time."""
    design = np.empty((len(frame), len(names)), order="F")
    for j, name in enumerate(names):
        design[:, j] = matrix[name].to_numpy(dtype=np.float64, na_value=np.nan)
        finite = np.isfinite(design[:, j])
        if not finite.all():
            bad = np.zeros(frame.index.max() + 1, dtype=bool)
            bad[frame.index[~finite]] = True
            reject(
                bad, f"The term {name} is NaN or infinite", "Check the values that it transforms."
            )
    return design


@contextlib.contextmanager
def _explained(formula: str) -> Iterator[None]:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", DataMismatchWarning)
        try:
            yield
        except DataError:
            raise
        except DataMismatchWarning as error:
            raise DataError(f"A factor of {formula!r} has a new level: {error}") from None
        except (FormulaicError, SyntaxError, ValueError) as error:
            reason = str(error).strip().splitlines()[0]
            raise DataError(f"The formula {formula!r} cannot be evaluated: {reason}") from None
