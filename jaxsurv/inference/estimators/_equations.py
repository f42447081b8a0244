"""Moment equations for any family, solved from many starts or for many samples at once."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jax import Array

from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.distributions._moments import Powers, moment_edges, moments
from jaxsurv.maximise._candidates import combinations, distinct_starts, offers
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.likelihood._sample_problem import SampleProblem
from jaxsurv.likelihood._coordinates import Coordinates
from jaxsurv.numerics._autodiff import value_and_jacobian
from jaxsurv.numerics._programs import pad
from jaxsurv.resampling._engine import Job, Resources, sweep

_SCREENED, _STARTS = 128, 16
_MOST_STEPS, _STRIDE, _CHUNK = 40, 1.5, 16
_SOLVED, _NEARLY = 1e-10, 1e-8
_EDGES = 128


@dataclass(frozen=True, eq=False)
class Equations:
    """Moments of (X - centre) / scale. All methods take many positions, along a first axis."""

    problem: SampleProblem
    centre: float
    scale: float
    orders: np.ndarray
    resources: Resources = field(default_factory=Resources)

    def observed(self, x: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        powers = ((x - self.centre) / self.scale)[..., None] ** self.orders
        return np.average(powers, axis=-2, weights=weights)

    def expected(self, positions: np.ndarray, orders: np.ndarray | None = None) -> Any:
        """The moments, and their derivatives in the position."""
        powers = self._powers(self.orders if orders is None else orders)
        found, slopes = self._each(_with_slopes, powers, positions, self._shared_edges)
        again = np.flatnonzero(np.isnan(found).any(axis=1))
        if again.size:
            edges = _trimmed(self._each(_edges, powers, positions[again])[0])
            found[again], slopes[again] = self._each(_with_slopes, powers, positions[again], edges)
        return found, slopes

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
            positions[moved], misses[moved], steps[moved] = (
                trials[better],
                miss[better],
                step[better],
            )
            lengths[active] = np.minimum(lengths[active] * np.where(better, 2, 0.25), 1)
            hopeful = np.isfinite(misses) & (lengths > np.where(misses < _NEARLY, 0.9, 1e-3))
            active = np.flatnonzero(hopeful & (misses > _SOLVED))
            if not active.size:
                break
        return np.where(misses[:, None] < _NEARLY, positions, np.nan)

    def covariance_roots(self, positions: np.ndarray, count: float) -> np.ndarray:
        """Of the estimator's position, from the family's own moments of up to twice the order."""
        own, slopes = self.expected(positions)
        products = np.stack([self.expected(positions, self.orders + k)[0] for k in self.orders], 1)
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
        grid = [offers(p.domain, problem.sketches[0]) for p in problem.coordinates.free]
        # The fit's own start may have tails too heavy, so each of its coordinates is varied alone.
        points = [
            np.where(np.arange(count) == i, x, self._likely) for i in range(count) for x in grid[i]
        ]
        points += [self._likely, *combinations(grid, _SCREENED)]
        points.sort(key=lambda at: -problem.evaluate(at).value)
        varied = np.array(
            [*itertools.islice(distinct_starts(problem.coordinates, points), 2 * _STARTS)]
        )
        lacking = np.isnan(self.expected(varied)[0]).any(axis=1)
        return varied[np.argsort(lacking, kind="stable")[:_STARTS]]

    @functools.cached_property
    def _likely(self) -> np.ndarray:
        own, zeros = self.problem.suggested_start({}), np.zeros(len(self.orders))
        return next(self.problem.searched_starts({}), zeros) if own is None else own

    @functools.cached_property
    def _shared_edges(self) -> np.ndarray:
        """Those of a likely law, halved to suit its neighbours too."""
        edges = np.unique(self._each(_edges, self._powers(self.orders), self._likely[None]))
        return _trimmed(np.sort(np.append(edges, (edges[:-1] + edges[1:]) / 2))[None])

    def _powers(self, orders: Any) -> Powers:
        return Powers(*map(np.asarray, (self.centre, self.scale, orders)))  # type: ignore[arg-type]

    def _each(self, function: Callable, powers: Powers, *columns: np.ndarray) -> list[np.ndarray]:
        """A column with one row serves all positions."""
        problem, count = self.problem, len(columns[0])
        job = Job(
            function,
            (problem.definition, problem.coordinates),
            (problem.constants, powers),
            bytes_each=1e5 * (1 + len(self.orders)) ** 2,
            prepare=lambda chunk: [column[chunk % len(column)] for column in columns],
            largest=1 if function is _edges else _CHUNK,  # a search is as slow as its slowest
        )
        pieces = [piece for _, piece in sweep(job, np.arange(count), self.resources)]
        return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]


def _newton(
    found: np.ndarray, slopes: np.ndarray, targets: np.ndarray, unitless: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The miss and the next step. arcsinh tames moments that are off by powers of ten."""
    with np.errstate(all="ignore"):
        gap, slopes = (
            np.arcsinh(targets) - np.arcsinh(found),
            slopes / np.hypot(1, found)[..., None],
        )
        size = np.abs(slopes).max(axis=1)
        usable = np.isfinite(gap + size).all(axis=1) & np.all(size > 1e-200, axis=1)
        scaled = np.where(usable[:, None, None], slopes / size[:, None], 0.0)
        step = (np.linalg.pinv(scaled, 1e-10) @ gap[..., None])[..., 0] / size
        step /= np.maximum(np.abs(step * unitless).max(axis=1, keepdims=True) / _STRIDE, 1)
    return np.where(usable, np.linalg.norm(gap, axis=1), np.inf), step


def _trimmed(edges: np.ndarray) -> np.ndarray:
    """Each row without most of its unused slots, which lie at the far end."""
    used = np.sum(edges < edges[:, -1:], axis=1).max() + 1
    return pad(edges.T[:used], -(-used // _EDGES) * _EDGES).T


def _edges(definition: Definition, coordinates: Coordinates, shared: Any, own: Any) -> tuple[Array]:
    (constants, powers), (position,) = shared, own
    return (
        moment_edges(definition.law(coordinates.params(position, constants), Quadrature()), powers),
    )


def _with_slopes(
    definition: Definition, coordinates: Coordinates, shared: Any, own: Any
) -> tuple[Array, Array]:
    (constants, powers), (position, edges) = shared, own

    def at(position: Array) -> Array:
        return moments(
            definition.law(coordinates.params(position, constants), Quadrature()), powers, edges
        )

    return value_and_jacobian(at, position)
