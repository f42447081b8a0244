"""Build the likelihood that the arguments of `fit` ask for, one part after another."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxsurv._errors import DataError, FamilyError, TracedError
from jaxsurv.data._columns import (
    WeightedRows,
    check_weights,
    has_nan,
    named_column,
    named_or_given,
    numbers,
    numeric_column,
    reject,
    same_length,
)
from jaxsurv.data._groups import read_clusters
from jaxsurv.data._surv import Surv, as_surv
from jaxsurv.data._table import canonical, check_right_censored, tabulate
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._design import Design, stops_at_a_failure
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.distributions._life_test import check_untied
from jaxsurv.distributions.checks._arguments import check_traceable
from jaxsurv.likelihood._likelihood import Likelihood, TermsPart
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood._weights import Weighting
from jaxsurv.likelihood.censored._contributions import BACKGROUND
from jaxsurv.likelihood.censored._end_events import step_inside
from jaxsurv.likelihood.censored._rows import CensoredRows
from jaxsurv.likelihood.censored._terms import CensoredTerms
from jaxsurv.likelihood.clusters._options import read_effect, with_effect
from jaxsurv.likelihood.models._model import Model, ModelDefinition
from jaxsurv.likelihood.models._rows import ModelRows, columns_read
from jaxsurv.likelihood.models._terms import ModelTerms
from jaxsurv.likelihood.predictor._constraints import pin
from jaxsurv.likelihood.predictor._regression import Regression, regression_of
from jaxsurv.numerics._autodiff import Params


class Request(NamedTuple):
    """The arguments of `fit` that say what the likelihood is."""

    family: Family | Model
    y: Any
    formula: Mapping[str, str] | str | None = None
    data: Any = None
    fixed: Any = None
    penalty: Callable | None = None
    weights: Any = None
    cluster: Any = None
    missing: str = "raise"
    design: Design | None = None
    dtype: str = "float64"
    background: Any = None
    sampled: bool = False  # the weights of `y` were given as sampling weights
    frailty: Any = None
    random: Any = None
    recurrent: bool | None = None

    @property
    def by_row(self) -> bool:
        """Whether each row has a distribution of its own, so that equal rows cannot be merged."""
        others = self.background, self.frailty, self.random
        return bool(self.formula) or any(each is not None for each in others)


class _Terms(NamedTuple):
    """The rows in use, with all that their terms need."""

    rows: Any
    weights: np.ndarray
    terms: TermsPart
    known: Params  # further entries of the design


class _Given(NamedTuple):
    """What a family or a model makes of the data, before any row is left out."""

    definition: Any
    weights: np.ndarray
    data: Any  # the frame in which terms and labels are looked up
    terms: Callable[[Regression, Params], _Terms]  # given the fixed parameters too
    incomplete: np.ndarray | bool = False  # rows whose outcome is missing


def build_problem(request: Request) -> Problem:
    family = request.family
    definition, weights, data, terms_of, incomplete = (
        _of_model(family._definition, request)
        if isinstance(family, Model)
        else _of_family(definition_of(family), request)
    )
    effect, labels = read_effect(definition, request.frailty, request.random, request.recurrent)
    drop = request.missing == "drop"
    regression = regression_of(definition, request.formula, data, weights, drop, incomplete)
    predictor, constants = regression.predictor(request.fixed, effect)
    rows, used, terms, known = terms_of(regression, constants.fixed)

    penalty = None
    if request.penalty is not None:
        penalty = pin("The penalty", request.penalty, predictor.coordinates.parameters)
    units = None
    if request.cluster is not None:
        units = read_clusters("cluster", request.cluster, data, len(weights), regression.source)
    problem = Problem(
        likelihood=Likelihood(predictor, terms, penalty=penalty),
        constants=constants,
        rows=rows,
        weights=used,
        weighting=Weighting(units, units is not None, request.sampled),
        designs={**regression.designs, **known},
        encodings=regression.encodings,
        dropped=regression.dropped,
        dtype=request.dtype,
    )
    if effect is None:
        return problem
    clusters = read_clusters(effect.argument, labels, data, len(weights), regression.source)
    return with_effect(problem, effect, clusters, request.recurrent)


def _of_family(definition: Definition, request: Request) -> _Given:
    if check_traceable(definition):
        raise TracedError(f"A value in the formula of {definition.name}")
    if request.weights is not None:
        raise ValueError("For a family, give the weights with the times: js.Surv(..., weights=).")
    if request.design is not None and not isinstance(request.design, Design):
        raise ValueError(
            f"design must be a js.Design, such as js.Design(end=365), not {request.design!r}."
        )
    if not (request.data is None or request.by_row or isinstance(request.cluster, str)):
        example = f'formula={{"{next(iter(definition.domains))}": "age"}}'
        raise ValueError(f"data= has no effect without a formula, such as {example}.")
    given = as_surv(request.y)

    def terms(regression: Regression, fixed: Params) -> _Terms:
        source: Any = regression.source
        known, has_background = {}, request.background is not None
        if has_background:
            known[BACKGROUND] = _background(definition, request, given, source)[:, None]
        y = step_inside(given, definition, fixed)
        if request.by_row or request.sampled or request.cluster is not None:
            table = canonical(y, definition.support, definition.name)
            table = table if len(source) == len(y) else table.take(source)
        else:
            table, source = tabulate(y, definition.support, definition.name), None
        rows = CensoredRows(definition, y, table, source, request.design)
        if stops_at_a_failure(request.design):
            _check_life_test(rows, request)
        part = CensoredTerms(definition, Quadrature(fixed=request.by_row), has_background)
        return _Terms(rows, table.weights, part, known)

    return _Given(definition, given.weights, request.data, terms)


def _check_life_test(rows: CensoredRows, request: Request) -> None:
    check_untied(rows.definition)
    subject, table = "A design that stops at a failure", rows.table
    if request.by_row or table.truncated.any():
        raise DataError(
            f"{subject} is for units of one distribution that start together, so it takes no "
            "covariates, effects, background or truncation. The estimates are the same without it."
        )
    if request.sampled or np.any(table.weights % 1):
        raise DataError(f"{subject} counts its units, so the weights must be whole numbers.")
    if not np.all(table.exact | table.right):
        raise DataError(f"{subject} gives only exact and right-censored rows.")
    assert rows.life_test
    rows.life_test.check_recorded(table)


def _of_model(definition: ModelDefinition, request: Request) -> _Given:
    for name in ("data", "design", "background"):
        if getattr(request, name) is not None:
            raise ValueError(
                f"{name}= is for families. A model takes its rows as js.fit(model, rows)."
            )
    if request.missing != "raise" and not request.formula:
        raise ValueError("missing= is for formulas. Drop a model's incomplete rows before the fit.")
    data = request.y
    reader = functools.partial(numeric_column, complete=request.missing == "raise")
    columns = columns_read(definition, data, reader, concrete=True)
    weights = data.weights if isinstance(data, WeightedRows) else 1.0
    weights = weights if request.weights is None else named_or_given(request.weights, data)
    length = len(next(iter(columns.values())))
    _, weights = same_length({"the data": np.empty(length), "weights": numbers("weights", weights)})
    check_weights(weights)

    def terms(regression: Regression, _: Params) -> _Terms:
        rows = ModelRows(definition, columns, regression.covariates, weights, regression.source)
        return _Terms(rows, weights[regression.source], ModelTerms(definition), {})

    return _Given(
        definition, weights, data, terms, np.any([*map(has_nan, columns.values())], axis=0)
    )


def _background(
    definition: Definition, request: Request, y: Surv, source: np.ndarray
) -> np.ndarray:
    """Only the hazard at the time of an event is used, so a censored row's may be missing."""
    if definition.discrete:
        raise FamilyError(
            f"background= adds to a hazard in time, but {definition.name} is for counts."
        )
    definition.check_no_atom("background=")
    given = numbers("background", named_column("background", request.background, request.data))
    hazard = same_length({"y": y.lower, "background": given})[1]
    used, exact = np.isin(np.arange(len(y)), source), y.lower == y.upper
    check_right_censored("background=", y, used)
    fix = "It is the hazard that the row would have had anyway, in the units of its time."
    reject(used & (hazard < 0), "The background hazard is negative", fix, hazard)
    reject(used & exact & ~np.isfinite(hazard), "The background hazard is NaN or infinite", fix)
    return np.where(exact, hazard, 0.0)[source]
