"""Estimates with their covariance: all that prediction needs, and none of the data."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxsurv._pickling import Portable
from jaxsurv.data._formulas._encoding import Encoding
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.clusters._predicted import ClusterEffects
from jaxsurv.likelihood.predictor._coordinates import Parameter, named, split
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._jets import Jet
from jaxsurv.numerics._precision import real_array
from jaxsurv.numerics._programs import on_host
from jaxsurv.numerics.capture._captured import captured
from jaxsurv.results._covariance import Source, lacks_error

Function = Callable[[dict[str, Any]], Any]
# A quantity's values and loadings: its derivatives along the columns of a root of the covariance,
# whose norm is its error.
Linearised = tuple[np.ndarray, Any]
# A quantity at a batch of parameter vectors. It has loadings only if given a root for each.
Target = Callable[[np.ndarray, np.ndarray | None], Linearised]

_UNTRACEABLE = (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError)
_STEP = 1e-4  # of central differences, in standard errors


@dataclass(frozen=True, eq=False)
class Estimates(Portable):
    definition: Any
    parameters: tuple[Parameter, ...]
    values: np.ndarray  # of all parameters, fixed ones too, on their natural scale
    # The covariance is root @ root.T. Kept as a root, it loses half as many digits to covariates
    # that are far from zero. NaN without a certificate.
    root: np.ndarray
    source: Source
    encodings: Mapping[str, Encoding]
    effects: ClusterEffects | None = None  # with these, `definition` is the population's
    shifts: Mapping[str, float] = field(default_factory=dict)  # of links, within one cluster

    @property
    def family_definition(self) -> Any:
        """Of the family that was fitted."""
        averaged = self.effects is not None and self.definition.has_distribution
        return self.definition.parts[0].definition if averaged else self.definition

    @property
    def variables(self) -> tuple[str, ...]:
        """The covariates that the formulas read."""
        return tuple(dict.fromkeys(v for each in self.encodings.values() for v in each.variables))

    @property
    def unestimated(self) -> np.ndarray:
        """Which parameters have too few units behind them for the sandwich."""
        return lacks_error(self.root, self.source.unestimated)

    def named(self, flat: Any) -> dict[str, Any]:
        return named(self.parameters, flat)

    def at_estimate(self, target: Target) -> Linearised:
        (value,), (loadings,) = target(self.values[None], self.root[None])
        return value, loadings


def on_natural_scale(
    problem: Problem, position: np.ndarray, root: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """All parameters as one vector, and the root of their covariance."""
    roots = root[None] if root is not None and root.size else None
    values, roots = problem.natural(position[None], roots)
    if roots is not None:
        return values[0], roots[0]
    entries = [p for p in problem.coordinates.parameters for _ in p.labels]
    unknown = [root is None and (p.free or p.constraint is not None) for p in entries]
    return values[0], np.where(unknown, np.nan, 0.0)[:, None]


def identity(values: np.ndarray, roots: np.ndarray | None) -> Linearised:
    """The parameters themselves, as a `Target`."""
    return values, roots


def function_target(estimates: Estimates, function: Function) -> Target:
    """Plain arithmetic is differentiated by jets, and whatever else JAX can trace, by JAX.

    The rest, as when it calls SciPy, gets central differences.
    """
    if not callable(function):
        raise ValueError(f"Expected a function of the dict of parameters, not {function!r}.")
    function = captured(function)

    def traced(flat: Array) -> Array:
        return real_array(function(estimates.named(flat)))

    def one(point: tuple[Array, Array | None]) -> tuple[Array, Any]:
        flat, root = point
        if root is None:
            return traced(flat), None
        return jax.vmap(lambda column: jax.jvp(traced, (flat,), (column,)), 1, (None, -1))(root)

    @jax.jit
    def program(values: Array, roots: Array | None) -> tuple[Array, Any]:
        return jax.lax.map(one, (values, roots), batch_size=min(len(values), 250))

    def plain(flat: np.ndarray) -> np.ndarray:
        return np.asarray(function(estimates.named(flat)), dtype=np.float64)

    def differences(flat: np.ndarray, root: np.ndarray) -> np.ndarray:
        if np.isnan(root).any():
            return plain(flat)[..., None] * np.full(root.shape[1], np.nan)
        rises = [plain(flat + step) - plain(flat - step) for step in _STEP * root.T]
        return np.stack(rises, axis=-1) / (2 * _STEP)

    def by_jets(flat: np.ndarray, root: np.ndarray) -> np.ndarray:
        pieces = split(estimates.parameters, np.vstack([flat, root.T]))
        pairs = zip(estimates.parameters, pieces, strict=True)
        return function({p.name: Jet(packed, root.shape[1]) for p, packed in pairs}).packed

    @quiet
    def target(values: np.ndarray, roots: np.ndarray | None) -> Linearised:
        if roots is not None and len(values) <= 2:
            with contextlib.suppress(Exception):  # a true fault in the function shows below
                packed = np.array([*map(by_jets, values, roots)])
                return packed[:, 0], np.moveaxis(packed[:, 1:], 1, -1)
        with on_host():
            try:
                return jax.tree.map(np.asarray, program(values, roots))
            except (*_UNTRACEABLE, NotImplementedError):
                value = np.array([plain(flat) for flat in values])
                if roots is None:
                    return value, None
                return value, np.array([differences(*at) for at in zip(values, roots, strict=True)])

    return target
