"""From the values of factors to the columns of a design, named and ordered as by formulaic."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from jaxsurv.data._columns import reject
from jaxsurv.data._formulas._covariates import Rows, level_codes
from jaxsurv.data._formulas._expressions import Labels, Value, kind_of
from jaxsurv.data._formulas._limits import Budget
from jaxsurv.data._formulas._syntax import Formula, factors_in
from jaxsurv.data._pandas import pd

INTERCEPT = "Intercept"

Column = Callable[[], np.ndarray]  # made when it is needed: a factor may have many levels
Piece = tuple[tuple[str, bool], ...]  # of a term: factors, and whether each leaves a column out
Levels = Mapping[str, list[Hashable] | None]  # of each factor; None if it is numeric
Products = dict[str, tuple[float, list[Column]]]


class Block(NamedTuple):
    """A factor's columns by the ends of their names: all, or reduced if they sum to one."""

    spans_intercept: bool
    columns: Callable[[bool], Mapping[str, Column]]


def levels_of(value: Value) -> list[Hashable] | None:
    """None if the factor is numeric."""
    if isinstance(value, Labels) and value.levels is not None:
        return list(value.levels)
    if isinstance(value, Labels):
        value = value.data
    elif isinstance(value, pd.Series | pd.Categorical):
        if kind_of(value) in "biuf":
            return None
    elif not isinstance(value, np.ndarray) or pd.api.types.infer_dtype(value) != "string":
        return None
    labels = pd.Series(value).astype("category").cat
    used = np.bincount(labels.codes.to_numpy(np.intp) + 1, minlength=len(labels.categories) + 1)
    return list(labels.categories[used[1:] > 0])


def numeric_columns(value: Value) -> dict[str, np.ndarray]:
    """A column, or those of a basis, by the ends of their names."""
    if np.ndim(value) == 2 and not hasattr(value, "items"):
        names = getattr(_metadata(value), "column_names", None) or range(np.shape(value)[1])
        value = dict(zip(names, np.asarray(value).T, strict=True))
    if isinstance(value, dict) or np.ndim(value) == 2:
        parts = {key: numeric_columns(part) for key, part in value.items()}
        return {f"[{key}]{end}": column for key in parts for end, column in parts[key].items()}
    return {"": np.asarray(value, np.float64)}


def products_of(
    formula: Formula, values: Mapping[str, Value], levels: Levels, rows: Rows, budget: Budget
) -> Products:
    """Each column's name, and the number and the factors' columns whose product it is."""
    blocks = {text: _block(text, values[text], levels[text], rows, budget) for text in values}
    products: Products = {}
    spanned: set[frozenset] = set()
    for term in formula.terms:
        # A factor that spans the intercept is its reduced columns plus the intercept.
        choices = [
            [((f, True),), ()] if blocks[f].spans_intercept else [((f, False),)]
            for f in factors_in(term)
        ]
        budget.spend(len(term) ** 2, "so many interactions")
        budget.spend(math.prod(map(len, choices)) * len(term), "so many interactions")
        pieces = [sum(chosen, ()) for chosen in itertools.product(*choices)]
        number = math.prod(f for f in term if isinstance(f, float))
        new = [(piece, number) for piece in pieces if frozenset(piece) not in spanned]
        spanned.update(map(frozenset, pieces))
        for piece, scale in _merged(new, budget).values():
            parts = [blocks[factor].columns(reduced) for factor, reduced in piece]
            budget.spend(sum(map(len, parts)) / 10, "so many columns")
            for backwards in itertools.product(*reversed(parts)):  # the first varies fastest
                ends = backwards[::-1]
                name = ":".join(f + end for (f, _), end in zip(piece, ends, strict=True))
                budget.spend(len(piece) + len(name) / 100, "so many columns")
                columns = [part[end] for part, end in zip(parts, ends, strict=True)]
                products[name or INTERCEPT] = scale, columns
    return products


def design_matrix(products: Products, names: tuple[str, ...], rows: Rows) -> np.ndarray:
    """Column-major, since all that follows works a column at a time."""
    design = np.empty((len(rows), len(names)), order="F")
    for name, values in zip(names, design.T, strict=True):
        values[:], parts = products[name]
        for part in parts:
            values *= part()
        fix = "Check the values that it transforms."
        reject(~np.isfinite(values), f"The term {name} is NaN or infinite", fix, index=rows)
    return design


def _block(
    text: str, value: Value, levels: Sequence[Hashable] | None, rows: Rows, budget: Budget
) -> Block:
    if levels is None:
        numeric = numeric_columns(value)
        if any(column.shape not in ((), (len(rows),)) for column in numeric.values()):
            raise ValueError(f"{text} does not have one value for each row")
        columns = [(end, partial(np.asarray, column)) for end, column in numeric.items()]
        spans = getattr(_metadata(value), "spans_intercept", False)
        return Block(spans, lambda reduced: dict(columns[reduced:]))
    labels = value if isinstance(value, Labels) else Labels(value)
    budget.spend(50 + len(levels), "so many levels")
    codes = level_codes(getattr(labels.data, "name", None) or text, labels.data, levels, rows)
    if labels.contrasts is None:
        return Block(labels.spans_intercept, cache(partial(_indicators, codes, levels)))
    budget.spend(len(levels) ** 2 / 20, "a contrast of so many levels")
    coding = partial(_contrasts, codes, levels, labels.contrasts)
    return Block(labels.spans_intercept, cache(coding))


def _merged(
    pieces: Iterable[tuple[Piece, float]], budget: Budget
) -> dict[frozenset, tuple[Piece, float]]:
    """Join a piece with a reduced factor to the piece without it, which gives the full factor."""
    kept: dict[frozenset, tuple[Piece, float]] = {}
    for piece, scale in sorted(pieces, key=lambda each: len(each[0])):
        budget.spend(1 + len(kept) / 100, "so many interactions")
        key = frozenset(piece)
        without = {key - {(f, reduced)}: f for f, reduced in piece if reduced}
        partner = next((other for other in kept if other in without), None)
        if partner is None:
            kept.setdefault(key, (piece, scale))
        else:
            full = tuple((f, reduced and f != without[partner]) for f, reduced in piece)
            scale *= kept.pop(partner)[1]
            kept = _merged([*kept.values(), (full, scale)], budget)
    return kept


def _indicators(codes: np.ndarray, levels: Sequence[Hashable], reduced: bool) -> dict[str, Column]:
    mark, first = ("T.", 1) if reduced else ("", 0)
    return {f"[{mark}{levels[j]}]": partial(np.equal, codes, j) for j in range(first, len(levels))}


def _contrasts(
    codes: np.ndarray, levels: Sequence[Hashable], contrasts: Value, reduced: bool
) -> dict[str, Column]:
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts

    if len(levels) == 1 and reduced:
        return {}
    contrasts = contrasts() if isinstance(contrasts, type) else contrasts
    contrasts = contrasts if isinstance(contrasts, Contrasts) else CustomContrasts(contrasts)
    matrix = contrasts.get_coding_matrix(levels, reduced).to_numpy(np.float64)
    fields = contrasts.get_coding_column_names(levels, reduced)
    end = contrasts.get_factor_format(levels, reduced)
    return {
        end.format(name="", field=field): partial(np.take, column, codes)
        for field, column in zip(fields, matrix.T, strict=True)
    }


def _metadata(value: Value) -> object:
    return getattr(value, "__formulaic_metadata__", None)
