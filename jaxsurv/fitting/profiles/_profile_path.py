"""The profile path: a likelihood's highest points, as one quantity is held at value after value.

The steps are taken on the host, on the family's kernel. So a profile compiles nothing,
whichever parameter or prediction it holds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.censored._expectations import Expectations
from jaxsurv.numerics._arrays import Array, quiet
from jaxsurv.numerics._domains import Domain, Folded, constrain, real, unconstrain

_MOST_STEPS, _MOST_HALVINGS, _MOST_CORRECTIONS = 100, 20, 30
_FIRST_STRIDE, _ESCAPE = 4.0, 0.3
_FIRST_REACH = 2.0  # on a log or logit scale
_NUDGE = 1e-4  # of the differences that give a quantity's curvature


class Surface(NamedTuple):
    """The log-likelihood by place: the offset from the estimate along `axes`, one error each."""

    problem: Problem
    centre: np.ndarray
    axes: np.ndarray
    top: float
    kinked: bool
    expectations: Expectations | None = None  # where intervals come from the modified root

    def position(self, place: np.ndarray) -> np.ndarray:
        return self.centre + place @ self.axes


class PathPoint(NamedTuple):
    place: np.ndarray
    value: float  # -inf where the quantity cannot be held; NaN where the likelihood is undefined
    shortfall: float = 0.0  # half the Newton decrement, where the solver got stuck


class WarmStart(NamedTuple):
    place: np.ndarray
    value: float
    gradient: np.ndarray
    curvature: np.ndarray
    slope: np.ndarray  # of the quantity


@dataclass
class ProfilePath:
    """A profile, by distance in standard errors on the link scale. Points start from neighbours."""

    surface: Surface
    # The quantity at a place, with its gradient. At the estimate it is 0, with a slope of 1.
    quantity: Callable[[np.ndarray], tuple[float, np.ndarray]]
    estimate: float
    domain: Domain
    unit: float
    linear: bool = False  # as a free parameter is

    def __post_init__(self) -> None:
        self._points = {0.0: PathPoint(np.zeros(len(self.surface.centre)), self.surface.top)}

    @property
    def varies(self) -> bool:
        """False if it is fixed, or is not finite."""
        return self.linear or 0 < self.unit < np.inf

    @property
    def first_reach(self) -> float:
        return np.inf if self.domain == real else _FIRST_REACH / self.unit

    @quiet
    def value(self, distance: Array) -> Array:
        origin = unconstrain(self.domain, self.estimate)
        link = origin + self.unit * distance
        return constrain(
            self.domain, np.maximum(link, 0) if isinstance(self.domain, Folded) else link
        )

    @quiet
    def distance(self, value: Array) -> Array:
        origin = unconstrain(self.domain, self.estimate)
        return (unconstrain(self.domain, value) - origin) / self.unit

    @quiet
    def __call__(self, held: float) -> PathPoint:
        if held in self._points:
            return self._points[held]
        starts = [self._warm_start(held, guess) for guess in self._guesses(held)]
        start = max(starts, key=lambda at: np.nan_to_num(at.value, nan=-1e300, neginf=-np.inf))
        if not np.isfinite(start.value):
            return PathPoint(start.place, start.value)
        solve = self._by_simplex if self.surface.kinked else self._by_newton
        self._points[held] = solve(held, start) if len(start.place) > 1 else PathPoint(*start[:2])
        return self._points[held]

    def root(self, held: float) -> float:
        """The signed root of the likelihood ratio, with the sign of the distance."""
        return float(
            np.sign(held) * np.sqrt(2 * np.maximum(self.surface.top - self(held).value, 0))
        )

    @quiet
    def polished(self, held: float) -> WarmStart:
        """The point after one more step, with the curvature of the Lagrangian."""
        here = self._warm_start(held, self(held).place)
        if np.isfinite(here.value) and len(here.place) > 1:
            here = self._warm_start(held, here.place + self._newton_step(here))
        if not np.isfinite(here.value) or len(here.place) == 1:
            return here
        level = _level_directions(here.slope)
        return here._replace(curvature=level.T @ self._level_curvature(here, level) @ level)

    def _guesses(self, held: float) -> list[np.ndarray]:
        """Starts: on the line through the two nearest points and, if far, the nearest itself."""
        near, *others = sorted(self._points, key=lambda known: abs(known - held))[:2]
        place = self._points[near].place
        if not others:
            return [place]
        share = (held - near) / (others[0] - near)
        along = place + share * (self._points[others[0]].place - place)
        return [along, place] if abs(held - near) > 0.3 else [along]

    def _warm_start(self, held: float, place: np.ndarray) -> WarmStart:
        """Move along the quantity's gradient until it has the value `held`, and evaluate there."""
        for _ in range(_MOST_CORRECTIONS):
            now, slope = self.quantity(place)
            place = place + slope * (held - now) / (slope @ slope)
            if not np.isfinite(place).all():
                break
            if self.linear or abs(held - now) < 1e-6 * (1 + abs(held)):
                axes = self.surface.axes
                there = self.surface.problem.evaluate(self.surface.position(place))
                value = float(there.value) if np.isfinite(there.value) else np.nan
                curvature = axes @ there.curvature @ axes.T
                return WarmStart(place, value, axes @ there.gradient, curvature, slope)
        return WarmStart(place, -np.inf, place, place, place)

    def _by_newton(self, held: float, here: WarmStart) -> PathPoint:
        # A gain this small is taken from the quadratic model, without another step.
        tolerance = 1e-7 + 10 * float(np.finfo(float).eps) * abs(self.surface.top)
        stride = _FIRST_STRIDE
        for _ in range(_MOST_STEPS):
            step = self._newton_step(here)
            decrement = here.gradient @ step
            if not decrement > tolerance and not self._is_saddle(step):
                return PathPoint(here.place, here.value + np.nan_to_num(decrement) / 2)
            step *= min(1.0, stride / np.linalg.norm(step))
            for _ in range(_MOST_HALVINGS):
                there = self._warm_start(held, here.place + step)
                if there.value > here.value:
                    break
                step /= 2
            else:
                break
            here, stride = there, max(stride, 2 * float(np.linalg.norm(step)))
        return PathPoint(here.place, here.value, decrement / 2)

    def _newton_step(self, here: WarmStart) -> np.ndarray:
        """For the Lagrangian, in the directions that leave the quantity as it is; always uphill."""
        level = _level_directions(here.slope)
        sizes, ways = np.linalg.eigh(self._level_curvature(here, level))
        along = ways.T @ level @ here.gradient / np.maximum(np.abs(sizes), 1e-12)
        if self.surface.problem.coordinates.folded.any():
            # A variance of 0 has no slope, even where it has ceased to be the maximum.
            along = np.where((sizes < -1e-4) & (np.abs(along) < _ESCAPE), _ESCAPE, along)
        return along @ ways.T @ level

    def _is_saddle(self, step: np.ndarray) -> bool:
        folded = self.surface.problem.coordinates.folded.any()
        return bool(folded and np.linalg.norm(step) > _ESCAPE / 2)

    def _level_curvature(self, here: WarmStart, level: np.ndarray) -> np.ndarray:
        curvature = level @ here.curvature @ level.T
        if self.linear:
            return curvature
        slopes = np.array([self.quantity(here.place + _NUDGE * way)[1] for way in level])
        hessian = np.nan_to_num((slopes - here.slope) @ level.T / _NUDGE, posinf=0, neginf=0)
        multiplier = here.gradient @ here.slope / (here.slope @ here.slope)
        return curvature + multiplier * (hessian + hessian.T) / 2

    def _by_simplex(self, held: float, start: WarmStart) -> PathPoint:
        """Across kinks derivatives mislead. A simplex can stall on one too, so it is restarted."""
        from scipy.optimize import minimize

        level, best = _level_directions(start.slope), PathPoint(*start[:2])
        simplex = np.vstack([np.zeros(len(level)), 0.3 * np.eye(len(level))])

        def depth(shift: np.ndarray, origin: np.ndarray) -> float:
            value = self._warm_start(held, origin + shift @ level).value
            return -value if np.isfinite(value) else np.inf

        options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": 1e-7}
        for _ in range(5):
            end = minimize(depth, simplex[0], (best.place,), "Nelder-Mead", options=options)
            gain = -end.fun - best.value
            best = PathPoint(*self._warm_start(held, best.place + end.x @ level)[:2])
            if gain < 1e-6 or len(level) == 1:
                break
        return best


def _level_directions(slope: np.ndarray) -> np.ndarray:
    """Orthonormal rows, at right angles to `slope`."""
    return np.linalg.svd(slope[None])[2][1:]
