"""Read `fixed=`, `init=` and `penalty=` against a list of parameters."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv.data._columns import concrete
from jaxsurv.distributions.checks._arguments import trace
from jaxsurv.likelihood.predictor._coordinates import Constants, Coordinates, Parameter
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import contains
from jaxsurv.numerics.capture._captured import captured
from jaxsurv.numerics.capture._traced import Pinned


def declared(definition: Any) -> list[Parameter]:
    shapes = definition.shapes
    return [Parameter(name, d, shapes.get(name, ())) for name, d in definition.domains.items()]


def hold(
    parameters: Sequence[Parameter], fixed: Any, argument: str = "fixed"
) -> tuple[Coordinates, Constants]:
    """Sort `fixed` into numbers, which are traced, and constraints, which are compiled in."""
    check_names(parameters, argument, fixed)
    functions = {name: value for name, value in fixed.items() if callable(value)}
    numbers = read_values(
        parameters, argument, {k: v for k, v in fixed.items() if k not in functions}
    )
    plain = [parameter for parameter in parameters if parameter.name not in functions]
    pinned = {
        name: pin(f"The function that fixes {name}", f, plain) for name, f in functions.items()
    }
    for parameter in parameters:
        if parameter.shape and parameter.name in functions:
            raise FamilyError(f"{parameter.name} is an array, so it can be fixed only at numbers.")
    held = (p._replace(free=p.name not in fixed, constraint=pinned.get(p.name)) for p in parameters)
    return Coordinates(tuple(held)), Constants(numbers)


def pin(subject: str, function: Callable[[Params], Any], parameters: Sequence[Parameter]) -> Pinned:
    """Check a user's function from a dict of these parameters to one number, and fix it."""
    if not callable(function):
        raise FamilyError(f"{subject} must be a function of the dict of parameters.")
    function = captured(function)
    example = {parameter.name: np.ones(parameter.shape) for parameter in parameters}
    try:
        trace(subject, function, example)
    except KeyError as error:
        raise FamilyError(
            f"{subject} asks for {error}, but can use only {', '.join(example) or 'nothing'}."
        ) from None
    return Pinned(function, example)


def read_values(parameters: Sequence[Parameter], argument: str, values: Any) -> dict[str, Any]:
    check_names(parameters, argument, values)
    return {p.name: _read(p, argument, values[p.name]) for p in parameters if p.name in values}


def check_names(parameters: Sequence[Parameter], argument: str, values: Any) -> None:
    known = [parameter.name for parameter in parameters]
    if not isinstance(values, Mapping):
        raise FamilyError(
            f"{argument} must be a dict, with keys among {', '.join(known)}; got {values!r}."
        )
    for name in values:
        if name not in known:
            raise FamilyError(
                f"{argument} names {name!r}, but the parameters are {', '.join(known)}."
            )


def check_single(parameters: Sequence[Parameter], argument: str, names: Collection[str]) -> None:
    for name in (p.name for p in parameters if p.shape and p.name in names):
        raise FamilyError(
            f"{argument}= takes a parameter that is one number, but {name} is an array."
        )


def _read(parameter: Parameter, argument: str, value: Any) -> np.ndarray:
    array = concrete(f"{parameter.name} in {argument}", value)
    if array.dtype.kind not in "iuf" or array.shape not in ((), parameter.shape):
        wanted = f"an array of shape {parameter.shape}" if parameter.shape else "one number"
        raise FamilyError(f"{argument} must give {parameter.name} {wanted}, not {value!r}.")
    outside = array[~contains(parameter.domain, array)]
    if outside.size:
        raise FamilyError(
            f"{argument} gives {parameter.name}={outside[0]:g}, which is outside its domain, "
            f"{parameter.domain}."
        )
    return np.broadcast_to(array, parameter.shape).astype(np.float64)
