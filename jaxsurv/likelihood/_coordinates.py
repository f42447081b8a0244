"""The unconstrained vector that a solver moves, and the named parameters that it stands for."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxsurv.distributions._definition import Params
from jaxsurv.numerics._domains import Domain, constrain, contains, real, unconstrain
from jaxsurv.numerics._precision import real_array
from jaxsurv.numerics._programs import is_traced


class Parameter(NamedTuple):
    name: str
    domain: Domain
    shape: tuple[int, ...] = ()
    free: bool = True
    tie: Callable[[Params], Any] | None = None  # its value, from those that are not tied
    linked: bool = False  # a coefficient behind a log or logit link, and so free of units

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def labels(self) -> list[str]:
        if not self.shape:
            return [self.name]
        return [f"{self.name}{list(index)}" for index in np.ndindex(self.shape)]


class Constants(NamedTuple):
    """The traced half of the coordinates, so that other values reuse the same program."""

    fixed: Params
    basis: Any = None  # from coefficients of a centred and scaled design to the user's own


@dataclass(frozen=True)
class Coordinates:
    parameters: tuple[Parameter, ...]

    @property
    def free(self) -> tuple[Parameter, ...]:
        return tuple(parameter for parameter in self.parameters if parameter.free)

    @property
    def dimension(self) -> int:
        return sum(parameter.size for parameter in self.free)

    @property
    def labels(self) -> list[str]:
        return labels(self.free)

    @property
    def domains(self) -> list[Domain]:
        return [parameter.domain for parameter in self.free for _ in range(parameter.size)]

    @property
    def unitless(self) -> np.ndarray:
        """Which coordinates are logarithms or log-odds. The others carry the user's units."""
        flags = [p.linked or p.domain != real for p in self.free for _ in range(p.size)]
        return np.array(flags, dtype=bool)

    def params(self, position: Any, constants: Constants) -> dict[str, Any]:
        """Every parameter, on its natural scale, in declared order."""
        linked = position if constants.basis is None else constants.basis @ position
        known = {
            parameter.name: constrain(parameter.domain, values)
            for parameter, values in zip(self.free, split(self.free, linked), strict=True)
        } | dict(constants.fixed)

        def value(parameter: Parameter) -> Any:
            if parameter.tie is None:
                return known[parameter.name]
            xp, tied = jnp if is_traced(position) else np, parameter.tie(known)
            return xp.where(contains(parameter.domain, tied), tied, xp.nan)

        return {parameter.name: value(parameter) for parameter in self.parameters}

    def flat(self, position: Any, constants: Constants) -> Any:
        values = self.params(position, constants).values()
        return jnp.concatenate([real_array(value).ravel() for value in values])

    def position(self, params: Mapping[str, Any], constants: Constants) -> np.ndarray:
        with np.errstate(all="ignore"):
            pieces = [
                np.broadcast_to(unconstrain(p.domain, np.asarray(params[p.name], float)), p.shape)
                for p in self.free
            ]
        linked = np.concatenate([np.empty(0), *(values.ravel() for values in pieces)])
        return linked if constants.basis is None else np.linalg.solve(constants.basis, linked)


def labels(parameters: Sequence[Parameter]) -> list[str]:
    return [label for parameter in parameters for label in parameter.labels]


def named(parameters: Sequence[Parameter], flat: Any) -> dict[str, Any]:
    """From a last axis over the parameters to a dict. Single concrete numbers become floats."""
    traced = is_traced(flat)
    pieces = split(parameters, flat if traced else np.array(flat))
    return {
        parameter.name: values if traced or values.ndim else float(values)
        for parameter, values in zip(parameters, pieces, strict=True)
    }


def split(parameters: Sequence[Parameter], flat: Any) -> list[Any]:
    ends = np.cumsum([parameter.size for parameter in parameters], dtype=int)
    return [
        flat[..., end - parameter.size : end].reshape(flat.shape[:-1] + parameter.shape)
        for parameter, end in zip(parameters, ends, strict=True)
    ]
