"""Candidate starts for any likelihood, and the search that ranks them.

Each parameter's grid holds the values that a shape, a scale, a rate or a location would take on
the data. Every combination is screened, and the best are improved together by Newton's method.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._likelihood import Likelihood
from jaxsurv.likelihood.predictor._coordinates import Coordinates
from jaxsurv.maximise._methods import default_settings
from jaxsurv.numerics._domains import Domain, real, unconstrain
from jaxsurv.solvers._driver import maximise
from jaxsurv.solvers._newton import newton
from jaxsurv.solvers._objective import Point, minus

_IMPROVED, _SEARCH_STEPS = 32, 30
_LEASH = 0.1  # a weak pull to each candidate, which keeps it off the family's limits


def ranked(
    likelihood: Likelihood, inputs: Inputs, candidates: np.ndarray, count: int = _IMPROVED
) -> Iterator[np.ndarray]:
    """Improve the best candidates, and give them best first, then as they were."""
    objective, candidates = likelihood.objective(inputs), np.unique(candidates, axis=0)
    values = objective(candidates, 0).value
    order = np.argsort(-values, kind="stable")
    best = candidates[order[np.isfinite(values[order])][:count]]
    if not len(best):
        return
    stiffness = (
        2
        * _LEASH
        / np.where(likelihood.coordinates.unitless, 1.0, np.maximum(np.abs(best), 1)) ** 2
    )

    def pull(position: np.ndarray, _: int) -> Point:
        slope = stiffness * (position - best)
        hessian = stiffness[..., None] * np.eye(best.shape[1])
        return Point(position, np.sum(slope * (position - best), axis=1) / 2, slope, -hessian)

    settings = default_settings(likelihood.coordinates, 1.0, _SEARCH_STEPS)
    settings = settings._replace(tolerance=1e-4, scale=settings.scale * np.inf)
    end = maximise(newton(minus(objective, pull), settings), best, _SEARCH_STEPS)[0].point
    yield from end.position[np.argsort(-end.value - pull(end.position, 0).value, kind="stable")]
    yield from best


def distinct_starts(coordinates: Coordinates, starts: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    def differ(a: np.ndarray, b: np.ndarray) -> bool:
        unit = np.where(coordinates.unitless, 1.0, np.minimum(np.abs(a) + np.abs(b), 1))
        return bool(np.any(np.abs(a - b) > 0.5 * unit))

    seen: list[np.ndarray] = []
    for start in starts:
        if all(differ(start, old) for old in seen):
            seen.append(start)
            yield start


def starting_grid(domain: Domain, times: np.ndarray) -> np.ndarray:
    """On the unconstrained scale."""
    centre, size = np.median(times), np.median(np.abs(times)) or 1.0
    spread = np.ptp(np.quantile(times, [0.16, 0.84])) / 2 or times.std() or size
    logs = np.log(np.abs(times[times != 0])) if times.any() else np.zeros(1)
    log_spread = logs.std() or 1.0
    edges = [times.min() - spread / 10, times.max() + spread / 10]
    if domain == real:
        rates = [0.1 / size, -0.1 / size, 1 / spread]
        return np.array([0, 0.5, -0.5, 2, centre, logs.mean(), -logs.mean(), *rates, *edges])
    if math.isfinite(domain.lower) and math.isfinite(domain.upper):
        inside = [x for x in (centre, *edges) if domain.lower < x < domain.upper]
        return np.array([0, -2, 2, *unconstrain(domain, np.array(inside))])
    units = [size, 1 / size, spread, 1 / spread, spread**2, size**-2.0, log_spread, 1 / log_spread]
    sizes = np.log([1, 0.3, 3, *units, np.exp(logs.min()) / 2, 2 * np.exp(logs.max())])
    return sizes if math.isfinite(domain.lower) else -sizes


def combinations(grids: list, most: int) -> np.ndarray:
    """All of them if they are few, else a fixed random choice."""
    if math.prod(map(len, grids)) <= most:
        return np.array(list(itertools.product(*grids)), dtype=np.float64)
    generator = np.random.default_rng(0)
    return np.stack([generator.choice(values, most) for values in grids], axis=1)
