"""The unconstrained vector that a solver moves, and the named parameters that it stands for."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxsurv.families._definition import Params
from jaxsurv.numerics._domains import Domain, constrain, contains, real, unconstrain
from jaxsurv.numerics._precision import real_array
from jaxsurv.numerics._programs import is_traced


class Parameter(NamedTuple):
    name: str
    domain: Domain
    shape: tuple[int, ...] = ()
    free: bool = True
    tie: Callable[[Params], Any] | None = None  # its value, from the free parameters

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def labels(self) -> list[str]:
        if not self.shape:
            return [self.name]
        return [f"{self.name}{list(index)}" for index in np.ndindex(self.shape)]


@dataclass(frozen=True)
class Coordinates:
    """Says which parameters are fixed but not at what, so other values reuse the same program."""

    parameters: tuple[Parameter, ...]

    @property
    def free(self) -> tuple[Parameter, ...]:
        return tuple(parameter for parameter in self.parameters if parameter.free)

    @property
    def labels(self) -> list[str]:
        return [label for parameter in self.free for label in parameter.labels]

    @property
    def domains(self) -> list[Domain]:
        return [parameter.domain for parameter in self.free for _ in range(parameter.size)]

    @property
    def unitless(self) -> np.ndarray:
        """Which coordinates are logarithms or log-odds. The others carry the user's units."""
        return np.array([domain != real for domain in self.domains], dtype=bool)

    def params(self, position: Any, fixed: Params) -> dict[str, Any]:
        """Every parameter, on its natural scale, in declared order."""
        free = {
            parameter.name: constrain(parameter.domain, values)
            for parameter, values in zip(self.free, split(self.free, position), strict=True)
        }
        known = {**free, **fixed}

        def value(parameter: Parameter) -> Any:
            if parameter.tie is None:
                return known[parameter.name]
            xp, tied = jnp if is_traced(position) else np, parameter.tie(dict(known))
            return xp.where(contains(parameter.domain, tied), tied, xp.nan)

        return {parameter.name: value(parameter) for parameter in self.parameters}

    def flat(self, position: Any, fixed: Params) -> Any:
        values = self.params(position, fixed).values()
        return jnp.concatenate([real_array(value).ravel() for value in values])

    def position(self, params: Mapping[str, Any]) -> np.ndarray:
        with np.errstate(all="ignore"):
            linked = [
                np.broadcast_to(unconstrain(p.domain, np.asarray(params[p.name], float)), p.shape)
                for p in self.free
            ]
        return np.concatenate([np.empty(0), *(values.ravel() for values in linked)])

    def named(self, flat: np.ndarray) -> dict[str, Any]:
        """From a last axis over all parameters to a dict. Single numbers become floats."""
        pieces = split(self.parameters, np.array(flat))
        return {
            parameter.name: values if values.ndim else float(values)
            for parameter, values in zip(self.parameters, pieces, strict=True)
        }


def split(parameters: tuple[Parameter, ...], flat: Any) -> list[Any]:
    ends = np.cumsum([parameter.size for parameter in parameters], dtype=int)
    return [
        flat[..., end - parameter.size : end].reshape(flat.shape[:-1] + parameter.shape)
        for parameter, end in zip(parameters, ends, strict=True)
    ]
