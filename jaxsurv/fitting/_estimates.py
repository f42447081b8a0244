"""Estimates with their covariance: all that prediction needs, and none of the data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxsurv._pickling import Portable
from jaxsurv.data._formulas._encoding import Encoding
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.clusters._predicted import ClusterEffects
from jaxsurv.likelihood.predictor._coordinates import Parameter, named
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._domains import Domain
from jaxsurv.results._covariance import Source, lacks_error

Function = Callable[[dict[str, Any]], Any]
# A quantity's values and loadings: its derivatives along the columns of a root of the covariance,
# whose norm is its error.
Linearised = tuple[np.ndarray, Any]
# A quantity at a batch of parameter vectors. It has loadings only if given a root for each.
Target = Callable[[np.ndarray, np.ndarray | None], Linearised]


@dataclass(frozen=True)
class Mapped:
    """A target that is a monotone function of another, on whose scale its interval is found.

    A survival of 1 - 1e-20 has no digits left, but its cumulative hazard has them all.
    """

    inner: Target
    domain: Domain  # of `inner`
    function: Callable[[np.ndarray], tuple[np.ndarray, Any]]  # gives the value and the slope

    def __call__(self, values: np.ndarray, roots: np.ndarray | None) -> Linearised:
        return self.applied(*self.inner(values, roots))

    @quiet
    def applied(self, inner: np.ndarray, loadings: np.ndarray) -> Linearised:
        value, slope = self.function(inner)
        slope = np.broadcast_to(slope, np.shape(value))[..., None]
        return value, np.where(slope == 0, 0.0, slope * loadings)

    @quiet
    def ends(self, inner: np.ndarray) -> np.ndarray:
        """The lower and upper ends of an interval, along the first axis."""
        ends, slope = self.function(inner)
        return ends[::-1] if np.any(slope < 0) else ends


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
    is_excess: bool = False  # the hazard comes on top of a known background hazard
    is_marginal: bool = False  # `definition` is that of a unit drawn from some rows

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
