"""Moment equations for any family, solved from many starts or for many samples at once."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from jaxsurv.distributions._broadcast import packed_over
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._moments import scaled_moments
from jaxsurv.likelihood._sample_problem import SampleProblem
from jaxsurv.maximise._candidates import combinations, distinct_starts, starting_grid
from jaxsurv.maximise._starts import searched_starts, suggested_start
from jaxsurv.numerics._arrays import Array, quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._linalg import inverse_root

_SCREENED, _STARTS = 128, 16
_MOST_STEPS, _STRIDE = 40, 1.5
_SOLVED, _NEARLY = 1e-10, 1e-8


@dataclass(frozen=True, eq=False)
class Equations:
    """Moments of (X - centre) / scale. All methods take many positions, along a first axis."""

    problem: SampleProblem
    centre: float
    scale: float
    orders: np.ndarray

    def observed(self, x: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        powers = ((x - self.centre) / self.scale)[..., None] ** self.orders
        return np.average(powers, axis=-2, weights=weights)

    @quiet
    def expected(
        self, positions: np.ndarray, orders: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The moments, and their derivatives in the position."""
        problem, orders = self.problem, self.orders if orders is None else orders
        likelihood, definition = problem.likelihood, problem.definition
        params = likelihood.columns(problem.inputs, positions)

        def moments(definition: Definition, _: np.ndarray, params: Params) -> Array:
            return scaled_moments(definition, params, self.centre, self.scale, orders)[:, None]

        packed = packed_over(moments, definition, np.zeros((1, 1)), params, likelihood.varying)[
            :, :, 0
        ]
        return packed[0], np.moveaxis(packed[1:], 0, -1) @ likelihood.chain(
            problem.inputs, positions
        )[0]

    def solved(self, starts: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """By damped Newton steps, for each start and its row of `targets`. NaN if none is found."""
        positions, unitless = starts.copy(), self.problem.coordinates.unitless
        steps, lengths = np.zeros(starts.shape), np.ones(len(starts))
        misses, active = np.full(len(starts), np.inf), np.arange(len(starts))
        for _ in range(_MOST_STEPS):
            trials = positions[active] + lengths[active, None] * steps[active]
            found, slopes = self.expected(trials)
            miss, step = _newton(found, slopes, targets[active], unitless)
            better = miss < misses[active] * (1 - 1e-3 * lengths[active])
            moved = active[better]
            positions[moved] = trials[better]
            misses[moved] = miss[better]
            steps[moved] = step[better]
            lengths[active] = np.minimum(lengths[active] * np.where(better, 2, 0.25), 1)
            hopeful = np.isfinite(misses) & (lengths > np.where(misses < _NEARLY, 0.9, 1e-3))
            active = np.flatnonzero(hopeful & (misses > _SOLVED))
            if not active.size:
                break
        return np.where(misses[:, None] < _NEARLY, positions, np.nan)

    def covariance_roots(self, positions: np.ndarray, count: float) -> np.ndarray:
        """Of the estimator's position, from the family's own moments of up to twice the order."""
        own, slopes = self.expected(positions)
        sums, places = np.unique(self.orders[:, None] + self.orders, return_inverse=True)
        products = self.expected(positions, sums)[0][:, places.reshape(len(self.orders), -1)]
        whitening = inverse_root(products - own[:, :, None] * own[:, None]) @ slopes
        return inverse_root(count * whitening.swapaxes(1, 2) @ whitening).swapaxes(1, 2)

    def all_roots(self, target: np.ndarray) -> list[np.ndarray]:
        problem = self.problem
        starts = self._starts
        found = self.solved(starts, np.tile(target, (len(starts), 1)))
        found = found[~np.isnan(found).any(axis=1)]
        roots: list[np.ndarray] = []
        for root in found:
            unit = np.where(
                problem.coordinates.unitless, 1, np.abs(found).max(axis=0) + 1e-3 * self.scale
            )
            if all(np.any(np.abs(root - old) > 1e-4 * unit) for old in roots):
                roots.append(root)
        return roots

    @functools.cached_property
    def _starts(self) -> np.ndarray:
        """The most likely, and varied, points of a grid over all scales, whose moments exist."""
        problem, count = self.problem, len(self.orders)
        grid = [starting_grid(p.domain, problem.summaries[0]) for p in problem.coordinates.free]
        # The fit's own start may have tails too heavy, so each of its coordinates is varied alone.
        points = [
            np.where(np.arange(count) == i, x, self._likely) for i in range(count) for x in grid[i]
        ]
        points += [self._likely, *combinations(grid, _SCREENED)]
        points = list(
            np.array(points)[
                np.argsort(-problem.evaluate(np.array(points), 0).value, kind="stable")
            ]
        )
        varied = np.array(
            [*itertools.islice(distinct_starts(problem.coordinates, points), 2 * _STARTS)]
        )
        lacking = np.isnan(self.expected(varied)[0]).any(axis=1)
        return varied[np.argsort(lacking, kind="stable")[:_STARTS]]

    @functools.cached_property
    def _likely(self) -> np.ndarray:
        own, zeros = suggested_start(self.problem, {}), np.zeros(len(self.orders))
        return next(searched_starts(self.problem, {}), zeros) if own is None else own


def _newton(
    found: np.ndarray, slopes: np.ndarray, targets: np.ndarray, unitless: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The miss and the next step. arcsinh tames moments that are off by powers of ten."""
    with np.errstate(all="ignore"):
        gap = np.arcsinh(targets) - np.arcsinh(found)
        slopes = slopes / np.hypot(1, found)[..., None]
        size = np.abs(slopes).max(axis=1)
        usable = np.isfinite(gap + size).all(axis=1) & np.all(size > 1e-200, axis=1)
        scaled = np.where(usable[:, None, None], slopes / size[:, None], 0.0)
        step = (np.linalg.pinv(scaled, 1e-10) @ gap[..., None])[..., 0] / size
        step /= np.maximum(np.abs(step * unitless).max(axis=1, keepdims=True) / _STRIDE, 1)
    return np.where(usable, np.linalg.norm(gap, axis=1), np.inf), step
