"""What `converged=True` promises. The checks do not rest on what the solver believes.

They take rows of points on the host, and one point in a compiled program. So a fit, a replicate
and `js.mle` are held to the same standard.
"""

import enum
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._likelihood import Likelihood
from jaxsurv.numerics._arrays import Array, choose, mapped, namespace, quiet
from jaxsurv.numerics._linalg import apply, dot, every, inverse_root, sandwiched
from jaxsurv.numerics._programs import taken
from jaxsurv.solvers._objective import Point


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
    UNCONFIRMED = enum.auto()  # by the first probe. A second look gives the verdict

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

Finer = Callable[[Array], Point]  # by the finer quadrature. A position of NaN is not wanted


class Checks:
    """The checks for a smooth maximum at a point."""

    def __init__(self, point: Point, weight: Array, dtype: str) -> None:
        self.xp = xp = namespace(point.value)
        self.point, self.weight, self.dtype = point, weight, dtype
        self.limits, self.axes = LIMITS[dtype], inverse_root(point.curvature, dtype)
        # With a total weight below 1, a standard error is no measure of what is near.
        self.near = (xp.sqrt(xp.minimum(weight, 1.0)) * xp.ones_like(point.value))[..., None]
        self.distance = xp.sqrt(dot(*[self._whitened(point.gradient)] * 2))

    def at_the_point(self, likelihood: Likelihood, inputs: Inputs) -> Array:
        """The first failure that shows without another evaluation."""
        return first_failure(
            basic_failures(likelihood, inputs, self.point),
            (~every(every(self.axes == self.axes)), Failure.CURVATURE),
            (~(self.distance <= self.limits.score), Failure.SCORE),
            (self._is_level(likelihood.coordinates.unitless), Failure.FLAT),
        )

    def probe(self, length: Array = None) -> Array:
        """The position so many standard errors along every axis."""
        length = self.xp.asarray(self.limits.probe if length is None else length)
        return self.point.position + length[..., None] * self.near * dot(self.axes.mT, 1.0)

    def at_the_probe(self, reasons: Array, there: Point) -> Array:
        """One evaluation, a little way off and by the finer quadrature, clears nearly all."""
        confirmed = self._falls_away(self.point, there, self.limits.probe) & self._agrees(there)
        return first_failure(reasons, (~confirmed, Failure.UNCONFIRMED))

    def second_look(self, reasons: Array, there: Point, finer: Finer) -> Array:
        """The verdict on those that the probe left unconfirmed."""
        xp, suspect, length = self.xp, reasons == int(Failure.UNCONFIRMED), self.limits.probe
        # A very shallow maximum shows on a shorter probe, which still reaches well past its top.
        short = xp.clip(100 * self.distance, length / 1000, length)
        # A millionth of a probe changes nothing but the rounding errors.
        lengths = xp.stack([0 * short, 0 * short + 1e-6 * length, short])
        points = mapped(lambda each: finer(choose(suspect, self.probe(each), np.nan)), lengths)
        here, beside, near = (taken(points, k) for k in range(3))
        falls = self._falls_away(here, there, length) | self._falls_away(here, near, short)
        return first_failure(
            xp.where(suspect, 0, reasons),
            (suspect & ~falls, Failure.FLAT),
            (suspect & ~self._agrees(here), Failure.QUADRATURE),
            (suspect & ~self._same_curvature(here, beside), Failure.NOISE),
        )

    def _is_level(self, unitless: np.ndarray) -> Array:
        """Whether the point is far out on a level ridge, where derivatives are only rounding."""
        variances, size = dot(self.axes.mT, self.axes.mT), abs(self.point.value) + self.weight
        return ~every((variances * size[..., None] <= 1e12) | ~unitless)

    def _falls_away(self, here: Point, there: Point, length: Array) -> Array:
        # Where the supremum is at infinity, the score vanishes and the information stays positive
        # too. But a standard error is then so large that a small part of one changes the curvature.
        fall = (
            self._whitened(here.gradient - there.gradient)
            * (1 / self.xp.asarray(length))[..., None]
        )
        return self.xp.isfinite(there.value) & every((fall > 0.8) & (fall < 1.25))

    def _agrees(self, there: Point) -> Array:
        """Whether the point's quadratic model predicts what the finer quadrature finds."""
        point, step = self.point, there.position - self.point.position
        gradient = point.gradient - apply(point.curvature, step)
        value = point.value + dot(point.gradient + gradient, step) / 2
        return (
            same_value(there.value, value, self.weight, self.dtype)
            & every(abs(self._whitened(there.gradient - gradient)) < self.limits.score)
            & self._same_curvature(point, there)
        )

    def _same_curvature(self, here: Point, there: Point) -> Array:
        change = sandwiched(self.axes, there.curvature - here.curvature)
        return every(every(abs(change) < 10 * self.limits.score))

    def _whitened(self, gradient: Array) -> Array:
        return apply(self.axes, gradient) * (1 / self.near)


@quiet
def failures(
    likelihood: Likelihood, inputs: Inputs, point: Point, finer: Finer, weight: Array
) -> np.ndarray:
    """On the host: for each row, the first reason why it is not a smooth interior maximum."""
    checks = Checks(point, weight, "float64")
    reasons = checks.at_the_point(likelihood, inputs)
    if reasons.all() or not checks.axes.size:
        return reasons
    there = finer(choose(reasons == 0, checks.probe(), np.nan))
    reasons = checks.at_the_probe(reasons, there)
    return checks.second_look(reasons, there, finer) if Failure.UNCONFIRMED in reasons else reasons


def basic_failures(likelihood: Likelihood, inputs: Inputs, point: Point) -> Array:
    """The first reason for failure that can be seen without derivatives."""
    inside = likelihood.coordinates.is_inside(point.position, inputs.constants)
    return first_failure(
        0,
        (~namespace(point.value).isfinite(point.value), Failure.UNDEFINED),
        (~inside, Failure.BOUNDARY),
        (~likelihood.is_valid(inputs, point.position), Failure.IMPROPER),
    )


def first_failure(earlier: Array, *cases: tuple[Array, Failure]) -> Array:
    xp, code = namespace(*(failed for failed, _ in cases)), 0
    for failed, failure in reversed(cases):
        code = xp.where(failed, int(failure), code)
    return xp.where(earlier == 0, code, earlier)


def same_value(a: Array, b: Array, weight: Array, dtype: str = "float64") -> Array:
    return (
        abs(a - b) <= 1e-6 * namespace(weight).minimum(weight, 1.0) + LIMITS[dtype].value * weight
    )
