"""The unconstrained vector that a solver moves, and the named parameters that it stands for."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics._arrays import Array, is_traced, namespace, quiet
from jaxsurv.numerics._autodiff import Params, gradient_of, taylor
from jaxsurv.numerics._domains import (
    Domain,
    Folded,
    constrain,
    contains,
    link_derivatives,
    real,
    unconstrain,
)
from jaxsurv.numerics._programs import over_rows
from jaxsurv.solvers._objective import Point

_ZERO = 1e-6  # a folded coordinate that converges to 0 ends far below this
_FEW = 16  # up to this many coordinates, one program gives a constraint with all its derivatives


class Parameter(NamedTuple):
    name: str
    domain: Domain
    shape: tuple[int, ...] = ()
    free: bool = True
    constraint: Callable[[Params], Array] | None = None  # its value, from those that have none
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
    basis: Array = None  # from coefficients of a centred and scaled design to the user's own


@dataclass(frozen=True)
class Coordinates:
    parameters: tuple[Parameter, ...]

    @functools.cached_property
    def free(self) -> tuple[Parameter, ...]:
        return tuple(parameter for parameter in self.parameters if parameter.free)

    @functools.cached_property
    def constrained(self) -> tuple[Parameter, ...]:
        return tuple(parameter for parameter in self.parameters if parameter.constraint)

    @property
    def dimension(self) -> int:
        return sum(parameter.size for parameter in self.free)

    @functools.cached_property
    def labels(self) -> list[str]:
        return labels(self.free)

    @property
    def domains(self) -> list[Domain]:
        return [parameter.domain for parameter in self.free for _ in range(parameter.size)]

    @property
    def bounds(self) -> Domain:
        """Of all the parameters, as vectors."""
        domains = [p.domain for p in self.parameters for _ in range(p.size)]
        return Domain(np.array([d.lower for d in domains]), np.array([d.upper for d in domains]))

    @property
    def unitless(self) -> np.ndarray:
        """Which coordinates are logarithms or log-odds. The others carry the user's units."""
        flags = [p.linked or p.domain != real for p in self.free for _ in range(p.size)]
        return np.array(flags, dtype=bool)

    @functools.cached_property
    def folded(self) -> np.ndarray:
        """Which coordinates give the same likelihood with either sign."""
        return np.array([isinstance(domain, Folded) for domain in self.domains], dtype=bool)

    def is_inside(self, position: Array, constants: Constants) -> Array:
        """Whether every parameter is inside its domain. Takes leading axes."""
        xp, params = namespace(position), self.params(position, constants)
        inside = xp.ones(position.shape[:-1], bool)
        for p in (*self.free, *self.constrained):
            inside &= contains(p.domain, params[p.name]).all(axis=tuple(range(-len(p.shape), 0)))
        return inside

    @quiet
    def params(self, position: Array, constants: Constants) -> dict[str, Array]:
        """Every parameter, on its natural scale, in declared order. Takes leading axes."""
        known = self._known(position, constants)
        if self.constrained:
            values = self.expanded(position, constants, 0)[0, ..., 0, :]
            known |= {p.name: values[..., k] for k, p in enumerate(self.constrained)}
        return {parameter.name: known[parameter.name] for parameter in self.parameters}

    def expanded(self, position: Array, constants: Constants, order: int) -> Array:
        """The constrained parameters, natural and then linked, with packed derivatives."""
        xp, leading, size = namespace(position), position.shape[:-1], self.dimension
        flat, order = position.reshape(math.prod(leading), size), order * bool(size)
        if xp is np:
            few = 0 < size <= _FEW
            program = over_rows(_expanded, self, 2 if few else order, size=32 if few else 1)
            packed = program(constants, flat)
        else:
            packed = jax.vmap(functools.partial(_expanded, self, order, constants))(flat)
        return xp.moveaxis(packed, 1, 0).reshape(packed.shape[1], *leading, *packed.shape[2:])

    @quiet
    def natural(
        self, positions: np.ndarray, constants: Constants, roots: np.ndarray | None = None
    ) -> tuple[np.ndarray, Array]:
        """For rows of positions: all parameters as vectors, and the roots of their covariances."""
        count = len(positions)
        flags = [(p.free, p.constraint) for p in self.parameters for _ in p.labels]
        values = np.empty((count, len(flags)))
        carried = None if roots is None else np.zeros((count, len(flags), roots.shape[-1]))
        if not count:
            return values, carried
        positions = np.where(self.folded & (np.abs(positions) < _ZERO), 0.0, positions)
        params, slopes = self.params(positions, constants), [np.empty((count, 0))]
        for p, places in zip(
            self.parameters, split(self.parameters, np.arange(len(flags))), strict=True
        ):
            values[:, places] = params[p.name]
            if p.free:
                slopes.append(link_derivatives(p.domain, values[:, places.ravel()])[0])
        if carried is not None and roots is not None and self.dimension:
            linked = roots if constants.basis is None else constants.basis @ roots
            signs = np.where(self.folded, np.sign(positions), 1.0)
            carried[:, [free for free, _ in flags]] = (signs * np.hstack(slopes))[
                ..., None
            ] * linked
            if self.constrained:
                gradient = gradient_of(
                    self.expanded(positions, constants, 1)[..., 0, :], self.dimension
                )
                carried[:, [held is not None for _, held in flags]] = gradient @ roots
        return values, carried

    def curvatures(self, position: np.ndarray) -> np.ndarray:
        """For each coordinate, its link's second derivative over the first. Takes leading axes."""
        ratios = np.zeros(position.shape)
        for i, domain in enumerate(self.domains):
            slope, curvature = link_derivatives(domain, constrain(domain, position[..., i]))
            ratios[..., i] = curvature / slope
        return ratios

    def declared_curvature(self, point: Point) -> np.ndarray:
        """The observed information of the declared parameters, carried to these coordinates.

        It differs from theirs by the curvature of the links, wherever the score is not zero.
        """
        extra = point.gradient * self.curvatures(point.position)
        return point.curvature + extra[..., None] * np.eye(self.dimension)

    def _known(self, position: Array, constants: Constants) -> dict[str, Array]:
        linked = position if constants.basis is None else position @ constants.basis.T
        free = zip(self.free, split(self.free, linked), strict=True)
        return {p.name: constrain(p.domain, values) for p, values in free} | dict(constants.fixed)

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


def _expanded(coordinates: Coordinates, order: int, constants: Constants, position: Array) -> Array:
    def both(p: Parameter, known: Params) -> Array:
        assert p.constraint is not None
        value = p.constraint(known)
        value = jnp.where(contains(p.domain, value), value, jnp.nan)
        return jnp.stack([value, unconstrain(p.domain, value)])

    def values(shift: Array) -> Array:
        known = coordinates._known(position + shift, constants)
        return jnp.stack([both(p, known) for p in coordinates.constrained], axis=-1)

    return taylor(values, len(position), order) if order else values(0.0)[None]
