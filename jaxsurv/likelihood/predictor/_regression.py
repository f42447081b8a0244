"""Read `formula=` into designs, and those into a predictor."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxsurv._errors import DataError, FamilyError
from jaxsurv.data._formulas._encoding import (
    Encoding,
    encode,
    missing_rows,
    read_frame,
    variables_of,
)
from jaxsurv.data._scaling import standardise
from jaxsurv.likelihood.predictor._constraints import check_names, check_single, declared, hold
from jaxsurv.likelihood.predictor._coordinates import Constants, Parameter
from jaxsurv.likelihood.predictor._predictor import (
    HAZARD_RATIO,
    Predictor,
    coefficient_names,
    offset_of,
)
from jaxsurv.numerics._domains import real

# A formula given alone goes to the first of these that the family has.
_LOCATIONS = (HAZARD_RATIO, "scale", "mu", "rate", "gamma0", "mean")


class Regression(NamedTuple):
    """The formulas' designs and the rows in use. Without formulas, just the rows with a weight."""

    definition: Any
    source: np.ndarray  # the rows in use
    encodings: Mapping[str, Encoding]
    designs: Mapping[str, np.ndarray]
    dropped: int
    covariates: Mapping[str, Any]  # the columns that the formulas read, for all the rows

    def predictor(self, fixed: Any, effect: Any) -> tuple[Predictor, Constants]:
        """Centres and scales the designs in place. The size of any `Effect` comes last."""
        names = {name: coefficient_names(name, each) for name, each in self.encodings.items()}
        parameters: list[Parameter] = []
        for p in declared(self.definition):
            linked = p.domain != real
            parameters += [Parameter(k, real, linked=linked) for k in names.get(p.name, ())] or [p]
        fixed = {} if fixed is None else fixed
        if effect:
            if effect.name in (p.name for p in parameters):
                raise FamilyError(
                    f"{effect.argument}= adds {effect.name}, but the fit has that name already."
                )
            if isinstance(fixed, Mapping) and callable(fixed.get(effect.name)):
                raise FamilyError(f"{effect.name} can be fixed at a number, but not by a function.")
            parameters.append(Parameter(effect.name, effect.domain))
        coordinates, constants = hold(parameters, fixed)
        basis = np.eye(coordinates.dimension) if names or effect else None
        for name, coefficients in names.items():
            block = np.flatnonzero(np.isin(coordinates.labels, coefficients))
            free = np.isin(coefficients, coordinates.labels)
            basis[np.ix_(block, block)] = standardise(self.designs[name], free, coefficients)  # type: ignore[index]
        predictor = Predictor(self.definition, coordinates, tuple(names.items()))
        return predictor, constants._replace(basis=basis)


def regression_of(
    definition: Any, formula: Any, data: Any, weights: np.ndarray, drop: bool, incomplete: Any
) -> Regression:
    formulas = _by_parameter(definition, formula or {})
    if not formulas:
        return Regression(definition, np.flatnonzero(weights), {}, {}, 0, {})
    if data is None:
        raise DataError("A formula needs the frame that holds its columns: pass data=.")
    variables = [v for name, each in formulas.items() for v in variables_of(each, data, name)]
    frame = read_frame(data, tuple(dict.fromkeys(variables)))
    if len(frame) != len(weights):
        lengths = f"y has {len(weights)} rows and data has {len(frame)}"
        raise DataError(f"The lengths are unequal: {lengths}.")
    absent = missing_rows(frame, drop) | incomplete
    source, used = np.flatnonzero(~absent & (weights > 0)), weights[~absent] > 0
    if not source.size:
        raise DataError("The data are empty: every row has a missing value.")
    complete, encodings, designs = frame[~absent] if absent.any() else frame, {}, {}
    for name, each in formulas.items():
        encodings[name], design = encode(each, complete, intercept=name != HAZARD_RATIO)
        designs[name] = design if used.all() else np.asfortranarray(design[used])
        if (offset := encodings[name].offset(complete)) is not None:
            designs[offset_of(name)] = offset[used]
    covariates = {name: frame[name].array for name in frame}
    return Regression(definition, source, encodings, designs, int(absent.sum()), covariates)


def _by_parameter(definition: Any, formula: Any) -> dict[str, str]:
    names = list(definition.domains)
    if isinstance(formula, str):
        only = names[0] if len(names) == 1 and not definition.has_distribution else None
        location = next((name for name in _LOCATIONS if name in names), only)
        if location is None:
            example = {names[0]: formula}
            raise FamilyError(f"Say which parameter the formula is for, as in formula={example}.")
        formula = {location: formula}
    check_names(declared(definition), "formula", formula)
    check_single(declared(definition), "formula", formula)
    return {name: formula[name] for name in names if name in formula}
