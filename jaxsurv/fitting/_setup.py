"""From what a user passes to `fit`, to a `Problem`."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxsurv._errors import DataError, FamilyError, TracedError
from jaxsurv.data._columns import (
    WeightedRows,
    check_weights,
    named_or_given,
    numbers,
    reject,
    same_length,
)
from jaxsurv.data._formula import encode, missing_rows, read_frame, variables_of
from jaxsurv.data._groups import Clusters, Groups, read_groups
from jaxsurv.data._scaling import standardise
from jaxsurv.data._surv import Surv, as_surv
from jaxsurv.data._table import canonical, reject_unless_right_censored, tabulate
from jaxsurv.distributions._checks import check_traceable
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._design import Design
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.likelihood._censored import CensoredLikelihood
from jaxsurv.likelihood._constraints import check_names, declared, hold, pin
from jaxsurv.likelihood._contributions import BACKGROUND, offset_of
from jaxsurv.likelihood._coordinates import Coordinates, Parameter
from jaxsurv.likelihood._end_events import step_inside
from jaxsurv.likelihood._model import Model
from jaxsurv.likelihood._model_problem import ModelProblem, columns_read
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood._regression_problem import (
    HAZARD_RATIO,
    RegressionProblem,
    coefficient_names,
)
from jaxsurv.likelihood._rowwise import ModelLikelihood
from jaxsurv.likelihood._sample_problem import SampleProblem
from jaxsurv.numerics._domains import real
from jaxsurv.numerics.capture._traced import Pinned

# A formula given alone goes to the first of these that the family has.
_LOCATIONS = (HAZARD_RATIO, "scale", "mu", "rate", "gamma0", "mean")
_FIXED = Quadrature(fixed=True)  # where every row has its own integral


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
    by_row: bool = False  # keep the rows apart, as a regression does, even without a formula


def pose(request: Request) -> Problem:
    request = request._replace(fixed={} if request.fixed is None else request.fixed)
    if isinstance(request.family, Model):
        return _model(request.family, request)
    definition = definition_of(request.family)
    if check_traceable(definition):
        raise TracedError(f"A value in the formula of {definition.name}")
    if request.weights is not None:
        raise ValueError("For a family, give the weights with the times: js.Surv(..., weights=).")
    if request.design is not None and not isinstance(request.design, Design):
        raise ValueError(
            f"design must be a js.Design, such as js.Design(end=365), not {request.design!r}."
        )
    if request.formula or request.by_row or request.background is not None:
        return _regression(definition, request)
    if request.data is not None and not isinstance(request.cluster, str):
        example = f'formula={{"{next(iter(definition.domains))}": "age"}}'
        raise ValueError(f"data= has no effect without a formula, such as {example}.")
    return _sample(definition, request)


def _sample(definition: Definition, request: Request) -> SampleProblem:
    coordinates, constants = hold(declared(definition), request.fixed)
    y = step_inside(as_surv(request.y), definition, constants.fixed)
    arguments = y, definition.support, definition.name
    source = None if request.cluster is None and not request.sampled else np.flatnonzero(y.weights)
    table = tabulate(*arguments) if source is None else canonical(*arguments).take(source)
    return SampleProblem(
        likelihood=CensoredLikelihood(definition, coordinates, _penalty(request, coordinates)),
        constants=constants,
        weights=table.weights,
        **_clusters(request, request.data, len(y), source),
        sampled=request.sampled,
        dtype=request.dtype,
        y=y,
        table=table,
        source=source,
        design=request.design,
    )


def _regression(definition: Definition, request: Request) -> RegressionProblem:
    y, formulas = as_surv(request.y), _formulas(definition, request.formula or {})
    frame, absent = _covariates(formulas, request.data, len(y), request.missing == "drop")
    source = np.flatnonzero(~absent & (y.weights > 0))
    if not source.size:
        raise DataError("The data are empty: every row has a missing value.")
    encodings, designs, known, used = {}, {}, {}, y.weights[~absent] > 0
    for name, formula in formulas.items():
        encodings[name], design = encode(formula, frame, intercept=name != HAZARD_RATIO)
        designs[name] = design if used.all() else np.asfortranarray(design[used])
        if (offset := encodings[name].offset(frame)) is not None:
            known[offset_of(name)] = offset[used]
    if background := request.background is not None:
        known[BACKGROUND] = _background(definition, request, y, source)[:, None]
    names = {name: coefficient_names(name, encoding) for name, encoding in encodings.items()}

    parameters: list[Parameter] = []
    for own in declared(definition):
        coefficients, linked = names.get(own.name, ()), own.domain != real
        parameters += [Parameter(each, real, linked=linked) for each in coefficients] or [own]
    coordinates, constants = hold(parameters, request.fixed)
    basis = np.eye(coordinates.dimension)
    for name, design in designs.items():
        block = np.flatnonzero(np.isin(coordinates.labels, names[name]))
        free = np.isin(names[name], coordinates.labels)
        basis[np.ix_(block, block)] = standardise(design, free, names[name])

    fixed = {k: v for k, v in constants.fixed.items() if k in definition.domains}
    y = step_inside(y, definition, fixed)
    table = canonical(y, definition.support, definition.name)
    table = table if len(source) == len(y) else table.take(source)
    penalty = _penalty(request, coordinates)
    likelihood = CensoredLikelihood(
        definition, coordinates, penalty, _FIXED, tuple(names.items()), background
    )
    return RegressionProblem(
        likelihood=likelihood,
        constants=constants._replace(basis=basis),
        weights=table.weights,
        **_clusters(request, request.data, len(y), source),
        sampled=request.sampled,
        dtype=request.dtype,
        y=y,
        table=table,
        source=source,
        design=request.design,
        encodings=encodings,
        designs=designs | known,
        dropped=int(absent.sum()),
    )


def _model(model: Model, request: Request) -> ModelProblem:
    for name in ("formula", "data", "design", "background"):
        if getattr(request, name) is not None:
            raise ValueError(
                f"{name}= is for families. A model takes its rows as js.fit(model, rows)."
            )
    if request.missing != "raise":
        raise ValueError("missing= is for formulas. Drop a model's incomplete rows before the fit.")
    definition, rows = model._definition, request.y
    columns = columns_read(definition, rows, concrete=True)
    coordinates, constants = hold(declared(definition), request.fixed)
    weights = rows.weights if isinstance(rows, WeightedRows) else 1.0
    weights = weights if request.weights is None else named_or_given(request.weights, rows)
    length = len(next(iter(columns.values())))
    _, weights = same_length({"the data": np.empty(length), "weights": numbers("weights", weights)})
    check_weights(weights)
    source = np.flatnonzero(weights)
    return ModelProblem(
        likelihood=ModelLikelihood(definition, coordinates, _penalty(request, coordinates), _FIXED),
        constants=constants,
        weights=weights[source],
        **_clusters(request, rows, length, source),
        dtype=request.dtype,
        columns=columns,
        source=source,
    )


def _formulas(definition: Definition, formula: Any) -> dict[str, str]:
    if isinstance(formula, str):
        location = next((name for name in _LOCATIONS if name in definition.domains), None)
        if location is None:
            example = {next(iter(definition.domains)): formula}
            raise FamilyError(f"Say which parameter the formula is for, as in formula={example}.")
        formula = {location: formula}
    check_names(declared(definition), "formula", formula)
    return {name: formula[name] for name in definition.domains if name in formula}


def _covariates(
    formulas: Mapping[str, str], data: Any, length: int, drop: bool
) -> tuple[Any, np.ndarray]:
    """The complete rows of the columns that the formulas read, and which rows are not."""
    if not formulas:
        return None, np.zeros(length, bool)
    if data is None:
        raise DataError("A formula needs the frame that holds its columns: pass data=.")
    variables = [v for name, formula in formulas.items() for v in variables_of(formula, data, name)]
    frame = read_frame(data, tuple(dict.fromkeys(variables)))
    if len(frame) != length:
        raise DataError(f"The lengths are unequal: y has {length} rows and data has {len(frame)}.")
    absent = missing_rows(frame, drop)
    return frame[~absent] if absent.any() else frame, absent


def _background(
    definition: Definition, request: Request, y: Surv, source: np.ndarray
) -> np.ndarray:
    """Only the hazard at the time of an event is used, so a censored row's may be missing."""
    if definition.discrete:
        raise FamilyError(
            f"background= adds to a hazard in time, but {definition.name} is for counts."
        )
    given = numbers("background", named_column("background", request.background, request.data))
    hazard = same_length({"y": y.lower, "background": given})[1]
    used, exact = np.isin(np.arange(len(y)), source), y.lower == y.upper
    check_right_censored("background=", y, used)
    fix = "It is the hazard that the row would have had anyway, in the units of its time."
    reject(used & (hazard < 0), "The background hazard is negative", fix, hazard)
    reject(used & exact & ~np.isfinite(hazard), "The background hazard is NaN or infinite", fix)
    return np.where(exact, hazard, 0.0)[source]


def check_right_censored(option: str, y: Surv, used: np.ndarray, instead: str = "") -> None:
    fix = f"{option} takes exact and right-censored rows, with any late entry. {instead}".strip()
    reject_unless_right_censored(y, used, fix)


def named_column(argument: str, values: Any, data: Any) -> Any:
    if isinstance(values, str) and data is None:
        raise DataError(f"{argument} names the column {values!r}, so pass its frame as data=.")
    return named_or_given(values, data)


def _penalty(request: Request, coordinates: Coordinates) -> Pinned | None:
    if request.penalty is None:
        return None
    return pin("The penalty", request.penalty, coordinates.parameters)


def _clusters(request: Request, data: Any, length: int, source: Any) -> dict[str, Any]:
    if request.cluster is None:
        return {"clusters": np.arange(len(source)) if request.sampled else None}
    labels = clusters_of("cluster", request.cluster, data, length, source)
    return {"clusters": labels.used.codes, "unit_labels": labels}


def clusters_of(argument: str, values: Any, data: Any, length: int, source: Any) -> Clusters:
    """The rows in `source` are those in use."""
    given = read_groups(argument, named_column(argument, values, data), length)
    present, codes = np.unique(given.codes[source], return_inverse=True)
    if len(present) < 2:
        raise DataError(f"{argument} puts all rows in one cluster, which leaves nothing to vary.")
    return Clusters(Groups(given.labels[present], codes), given)
