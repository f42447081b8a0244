"""What the rest of the package knows of a family."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jax import Array

from jaxsurv.distributions._distribution import Quadrature, Law
from jaxsurv.numerics._domains import Domain

Params = Mapping[str, Any]
Formula = Callable[..., Array]
Support = Domain | Callable[..., Any]
Branch = tuple[Array, Law]  # the log of a share of all units, and the law that they follow
Init = Mapping[str, float] | Callable[[np.ndarray], Mapping[str, float]]


@dataclass(frozen=True, eq=False)  # hashed by identity, as the key of its compiled programs
class Definition:
    name: str
    domains: Mapping[str, Domain]
    support: Support
    law: Callable[[Params, Quadrature], Law]
    formulas: Mapping[str, Formula]  # the user's functions of x, by their role
    init: Init | None = None
    costly: bool = False  # even the density needs a quadrature
    parts: tuple["Part", ...] = ()
    branches: Callable[[Params, Quadrature], list[Branch]] | None = None  # if it is a blend of laws
    # Why parameter values inside their domains, maybe arrays over rows, give no distribution.
    invalidity: Callable[[Params], str | None] | None = None
    recipe: tuple[str, Mapping[str, Any]] | None = None  # the call that made it, for saving
    # What only the catalogue can say of a family:
    trusted: bool = False  # the contract test has checked it, so users need not wait for that
    smooth: bool = False  # its branches join smoothly
    limits: Mapping[tuple[str, int], str] = field(default_factory=dict)  # by (parameter, sign)


@dataclass(frozen=True)
class Part:
    """A family inside another."""

    definition: Definition
    names: Mapping[str, str]  # from its own name for a parameter to the whole's

    def params(self, whole: Params) -> dict[str, Any]:
        return {own: whole[name] for own, name in self.names.items() if name in whole}


def describe(params: Params) -> str:
    return ", ".join(f"{name}={float(value):.6g}" for name, value in params.items())
