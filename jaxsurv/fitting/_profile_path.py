"""The profile path: a likelihood's highest points, as one quantity is held at value after value.

The steps are taken on the host, on the family's kernel. So a profile compiles nothing,
whichever parameter or prediction it holds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsurv.likelihood._problem import Problem

_MOST_STEPS, _MOST_HALVINGS, _MOST_CORRECTIONS = 100, 20, 30
_FIRST_STRIDE = 4.0
_NUDGE = 1e-3  # of the differences that give a quantity's curvature


class Surface(NamedTuple):
    """The log-likelihood over places: steps from the estimate along axes one error long."""

    problem: Problem
    centre: np.ndarray
    axes: np.ndarray
    top: float
    kinked: bool

    def position(self, place: np.ndarray) -> np.ndarray:
        return self.centre + place @ self.axes

    @property
    def tolerance(self) -> float:
        """A gain so small that the quadratic model's word is taken for it."""
        return 1e-7 + 10 * float(np.finfo(float).eps) * abs(self.top)


class Quantity(NamedTuple):
    """A function of the place, with its gradient. At the estimate it is 0, with a slope of 1."""

    at: Callable[[np.ndarray], tuple[float, np.ndarray]]
    linear: bool = False


class Point(NamedTuple):
    place: np.ndarray
    value: float  # -inf where the quantity cannot be held; NaN where the likelihood is undefined
    shortfall: float = 0.0  # what a climb that got stuck still promised


class _Foothold(NamedTuple):
    place: np.ndarray
    value: float
    gradient: np.ndarray
    curvature: np.ndarray
    slope: np.ndarray  # of the quantity


class ProfilePath:
    """Each point starts from those found before it."""

    def __init__(self, surface: Surface, quantity: Quantity) -> None:
        self.surface, self.quantity = surface, quantity
        self._found = {0.0: Point(np.zeros(len(surface.centre)), surface.top)}

    def __call__(self, held: float) -> Point:
        if held in self._found:
            return self._found[held]
        with np.errstate(all="ignore"):
            starts = [self._foothold(held, guess) for guess in self._guesses(held)]
            start = max(starts, key=lambda at: np.nan_to_num(at.value, nan=-1e300, neginf=-np.inf))
            if not np.isfinite(start.value):
                return Point(start.place, start.value)
            climb = self._by_simplex if self.surface.kinked else self._by_newton
            self._found[held] = climb(held, start) if len(start.place) > 1 else Point(*start[:2])
        return self._found[held]

    def _guesses(self, held: float) -> list[np.ndarray]:
        """On the line through the two nearest points. Beyond them that may mislead."""
        near, *others = sorted(self._found, key=lambda known: abs(known - held))[:2]
        place = self._found[near].place
        if not others:
            return [place]
        share = (held - near) / (others[0] - near)
        along = place + share * (self._found[others[0]].place - place)
        return [along, place] if abs(held - near) > 0.3 else [along]

    def _foothold(self, held: float, place: np.ndarray) -> _Foothold:
        """Move along the quantity's gradient until it has the value `held`, and look around."""
        for _ in range(_MOST_CORRECTIONS):
            now, slope = self.quantity.at(place)
            place = place + slope * (held - now) / (slope @ slope)
            if not np.isfinite(place).all():
                break
            if self.quantity.linear or abs(held - now) < 1e-6 * (1 + abs(held)):
                axes = self.surface.axes
                there = self.surface.problem.evaluate(self.surface.position(place))
                value = float(there.value) if np.isfinite(there.value) else np.nan
                curvature = axes @ there.curvature @ axes.T
                return _Foothold(place, value, axes @ there.gradient, curvature, slope)
        return _Foothold(place, -np.inf, place, place, place)

    def _by_newton(self, held: float, here: _Foothold) -> Point:
        stride = _FIRST_STRIDE
        for _ in range(_MOST_STEPS):
            step = self._newton_step(here)
            decrement = here.gradient @ step
            if not decrement > self.surface.tolerance:
                return Point(here.place, here.value + np.nan_to_num(decrement) / 2)
            step *= min(1.0, stride / np.linalg.norm(step))
            for _ in range(_MOST_HALVINGS):
                there = self._foothold(held, here.place + step)
                if there.value > here.value:
                    break
                step /= 2
            else:
                break
            here, stride = there, max(stride, 2 * float(np.linalg.norm(step)))
        return Point(here.place, here.value, decrement / 2)

    def _newton_step(self, here: _Foothold) -> np.ndarray:
        """For the Lagrangian, in the directions that leave the quantity as it is; always uphill."""
        level = _level_directions(here.slope)
        curvature = level @ here.curvature @ level.T
        if not self.quantity.linear:
            slopes = np.array([self.quantity.at(here.place + _NUDGE * way)[1] for way in level])
            bend = np.nan_to_num((slopes - here.slope) @ level.T / _NUDGE, posinf=0, neginf=0)
            multiplier = here.gradient @ here.slope / (here.slope @ here.slope)
            curvature = curvature + multiplier * (bend + bend.T) / 2
        sizes, ways = np.linalg.eigh(curvature)
        along = ways.T @ level @ here.gradient / np.maximum(np.abs(sizes), 1e-12)
        return along @ ways.T @ level

    def _by_simplex(self, held: float, start: _Foothold) -> Point:
        """Across kinks derivatives mislead. A simplex can stall on one too, so it is restarted."""
        from scipy.optimize import minimize

        level, best = _level_directions(start.slope), Point(*start[:2])
        simplex = np.vstack([np.zeros(len(level)), 0.3 * np.eye(len(level))])

        def depth(shift: np.ndarray, origin: np.ndarray) -> float:
            value = self._foothold(held, origin + shift @ level).value
            return -value if np.isfinite(value) else np.inf

        options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": 1e-7}
        for _ in range(5):
            end = minimize(depth, simplex[0], (best.place,), "Nelder-Mead", options=options)
            gain = -end.fun - best.value
            best = Point(*self._foothold(held, best.place + end.x @ level)[:2])
            if gain < 1e-6 or len(level) == 1:
                break
        return best


def _level_directions(slope: np.ndarray) -> np.ndarray:
    """Orthonormal rows, at right angles to `slope`."""
    return np.linalg.svd(slope[None])[2][1:]
