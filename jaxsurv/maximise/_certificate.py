"""What `converged=True` promises. The checks do not rest on what the solver believes.

They work on rows of points, so that one fit and ten thousand are held to the same standard.
"""

import enum
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxsurv.likelihood._problem import Problem
from jaxsurv.numerics._arrays import Array, choose, namespace, quiet
from jaxsurv.numerics._linalg import apply, dot, inverse_root
from jaxsurv.numerics._programs import taken
from jaxsurv.solvers._objective import Objective, Point


class Failure(enum.IntEnum):
    """Why a point is not a certified maximum. A code, so that replicates can have arrays of it."""

    NONE = 0
    UNDEFINED = enum.auto()
    BOUNDARY = enum.auto()
    IMPROPER = enum.auto()
    CURVATURE = enum.auto()
    SCORE = enum.auto()
    QUADRATURE = enum.auto()
    FLAT = enum.auto()
    SIZE = enum.auto()
    NOISE = enum.auto()

    @property
    def reason(self) -> str:
        return _REASONS[self]


_REASONS = {
    Failure.UNDEFINED: "the log-likelihood is not finite",
    Failure.BOUNDARY: "a parameter is at the end of its domain",
    Failure.IMPROPER: "these values give no distribution",
    Failure.CURVATURE: "the information is not positive definite",
    Failure.SCORE: "the score is not zero",
    Failure.QUADRATURE: "a finer quadrature changes the result",
    Failure.FLAT: "the log-likelihood does not fall away",
    Failure.SIZE: "there are too many parameters to form the information matrix",
    Failure.NOISE: "the formula loses its digits to cancellation",
}


class _Limits(NamedTuple):
    score: float  # how many standard errors away the score may put the maximum
    probe: float  # in standard errors
    value: float  # an error in the log-likelihood, for each observation


LIMITS = {"float64": _Limits(1e-4, 1e-4, 1e-9), "float32": _Limits(3e-3, 2e-2, 1e-5)}

Finer = Callable[[np.ndarray], Point]  # at rows of positions, of which those of NaN are not wanted


class _Checks:
    """The checks for a maximum: on one point in a program, or on rows of points on the host."""

    def __init__(self, point: Point, weight: Array, dtype: str) -> None:
        self.xp = xp = namespace(point.value)
        self.point, self.weight, self.dtype = point, weight, dtype
        self.limits, self.axes = LIMITS[dtype], inverse_root(point.curvature, dtype)
        # With a total weight below 1, a standard error is no measure of what is near.
        self.near = (xp.sqrt(xp.minimum(weight, 1.0)) * xp.ones_like(point.value))[..., None]
        self.distance = xp.linalg.norm(self._whitened(point.gradient), axis=-1)

    def probe(self, length: Array) -> Array:
        """The position so many standard errors along every axis."""
        return self.point.position + length[..., None] * self.near * self.axes.sum(axis=-2)

    def is_level(self, unitless: np.ndarray) -> Array:
        """Whether the point is far out on a level ridge, where derivatives are only rounding."""
        widest = (self.axes**2).sum(axis=-2)[..., unitless].max(axis=-1, initial=0.0)
        return widest * (abs(self.point.value) + self.weight) > 1e12

    def falls_away(self, here: Point, there: Point, length: Array) -> Array:
        # Where the supremum is at infinity, the score vanishes and the information stays positive
        # too. But a standard error is then so large that a small part of one changes the curvature.
        fall = self._whitened(here.gradient - there.gradient) / length[..., None]
        return self.xp.isfinite(there.value) & ((fall > 0.8) & (fall < 1.25)).all(axis=-1)

    def agrees(self, there: Point) -> Array:
        """Whether the point's quadratic model predicts what the finer quadrature finds."""
        point, step = self.point, there.position - self.point.position
        gradient = point.gradient - apply(point.curvature, step)
        value = point.value + dot(point.gradient + gradient, step) / 2
        return (
            same_value(there.value, value, self.weight, self.dtype)
            & (abs(self._whitened(there.gradient - gradient)) < self.limits.score).all(axis=-1)
            & self.same_curvature(point, there)
        )

    def same_curvature(self, here: Point, there: Point) -> Array:
        change = self.axes @ (there.curvature - here.curvature) @ self.axes.mT
        return (abs(change) < 10 * self.limits.score).all(axis=(-2, -1))

    def _whitened(self, gradient: Array) -> Array:
        return apply(self.axes, gradient) / self.near


@quiet
def failures(
    problem: Problem, point: Point, finer: Finer, weight: Array, dtype: str = "float64"
) -> np.ndarray:
    """For each row, the first reason why it is not a smooth interior maximum."""
    checks, limits = _Checks(point, weight, dtype), LIMITS[dtype]

    def probed(rows: np.ndarray, length: np.ndarray) -> Point:
        return finer(choose(rows, checks.probe(length), np.nan))

    reasons = basic_failures(problem, point)
    reasons[(reasons == 0) & np.isnan(checks.axes).any(axis=(1, 2))] = Failure.CURVATURE
    reasons[(reasons == 0) & ~(checks.distance <= limits.score)] = Failure.SCORE
    reasons[(reasons == 0) & checks.is_level(problem.coordinates.unitless)] = Failure.FLAT
    if reasons.all() or not checks.axes.size:
        return reasons
    # One evaluation, a little way off and by the finer quadrature, clears nearly all points.
    length, suspect = np.full(len(reasons), limits.probe), reasons == 0
    there = probed(suspect, length)
    suspect &= ~(checks.falls_away(point, there, length) & checks.agrees(there))
    if not suspect.any():
        return reasons
    here = probed(suspect, 0 * length)
    # So short a move changes nothing but the rounding errors.
    beside = probed(suspect, 1e-6 * length)
    reasons[suspect & ~checks.same_curvature(here, beside)] = Failure.NOISE
    reasons[suspect & ~checks.agrees(here)] = Failure.QUADRATURE
    if (flat := suspect & ~checks.falls_away(here, there, length)).any():
        # A very shallow maximum shows on a shorter probe, which still reaches well past its top.
        length = np.clip(100 * checks.distance, limits.probe / 1000, limits.probe)
        reasons[flat & ~checks.falls_away(here, probed(flat, length), length)] = Failure.FLAT
    return reasons


def is_maximum(
    point: Point, finer: Objective, unitless: np.ndarray, weight: Array, integrates: bool
) -> Array:
    """The same checks on one point, in a program. It makes no second try with a shorter probe."""
    checks = _Checks(point, weight, point.value.dtype.name)
    lengths = checks.xp.asarray([checks.limits.probe, 0.0], float)
    if integrates:
        both = jax.lax.map(lambda length: finer(checks.probe(length), 2), lengths)
        there, here = taken(both, 0), taken(both, 1)
    else:
        there, here = finer(checks.probe(lengths[0]), 1), point
    top = (checks.distance <= checks.limits.score) & ~checks.is_level(unitless)
    return top & checks.falls_away(here, there, lengths[0]) & checks.agrees(here)


def basic_failures(problem: Problem, point: Point) -> np.ndarray:
    """For each row, the first reason for failure that can be seen without derivatives."""
    inside = problem.coordinates.are_inside(problem.natural(point.position)[0])
    reasons = np.where(np.isfinite(point.value), ~inside * Failure.BOUNDARY, Failure.UNDEFINED)

    def examine(rows: np.ndarray) -> None:
        if len(rows) and problem.invalidity(point.position[rows]):
            reasons[rows] = Failure.IMPROPER * (len(rows) == 1)
            for half in np.array_split(rows, 2) if len(rows) > 1 else ():
                examine(half)

    examine(np.flatnonzero(reasons == 0))
    return reasons


def same_value(a: Array, b: Array, weight: Array, dtype: str = "float64") -> Array:
    return (
        abs(a - b) <= 1e-6 * namespace(weight).minimum(weight, 1.0) + LIMITS[dtype].value * weight
    )
