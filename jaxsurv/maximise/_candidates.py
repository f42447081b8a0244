"""Candidate starts for any likelihood, and the vmapped search that ranks them.

Each parameter is offered the values that a shape, a scale, a rate or a location would take on
the data. Every combination is screened, and the best are improved together by Newton's method.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.maximise._methods import default_settings
from jaxsurv.likelihood._coordinates import Coordinates
from jaxsurv.likelihood._likelihood import Inputs, Likelihood
from jaxsurv.numerics._domains import Domain, real, unconstrain
from jaxsurv.numerics._programs import in_blocks, pad, run
from jaxsurv.solvers._driver import Settings, maximise
from jaxsurv.solvers._newton import newton
from jaxsurv.solvers._objective import forward, minus

IMPROVED = 32
_SEARCH_STEPS = 30
_LEASH = 0.1  # a weak pull to each candidate, which keeps it off the family's limits


def ranked(
    likelihood: Likelihood,
    inputs: Inputs,
    candidates: np.ndarray,
    dtype: str,
    batch: int = IMPROVED,
) -> Iterator[np.ndarray]:
    """Improve the best candidates, and give them best first, then as they were."""
    program = run(_improve, likelihood, dtype=dtype)
    settings = default_settings(likelihood.coordinates, 1.0, _SEARCH_STEPS)
    settings = settings._replace(tolerance=np.float64(1e-4), scale=settings.scale * np.inf)
    screening = settings._replace(max_steps=np.int64(1))

    candidates = np.unique(candidates, axis=0)
    values = in_blocks(
        lambda i: program(inputs, candidates[i], screening)[1], len(candidates), batch
    )
    order = np.argsort(-values, kind="stable")
    best = candidates[order[np.isfinite(values[order])][:batch]]
    if len(best):
        improved, values = program(inputs, pad(best, batch), settings)
        yield from improved[np.argsort(-values, kind="stable")]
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


def offers(domain: Domain, times: np.ndarray) -> np.ndarray:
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


def combinations(offers: list, most: int) -> np.ndarray:
    """All of them if they are few, else a fixed random choice."""
    if math.prod(map(len, offers)) <= most:
        return np.array(list(itertools.product(*offers)), dtype=np.float64)
    generator = np.random.default_rng(0)
    return np.stack([generator.choice(values, most) for values in offers], axis=1)


def _improve(
    likelihood: Likelihood, inputs: Inputs, starts: Array, settings: Settings
) -> tuple[Array, Array]:
    def improve(start: Array) -> tuple[Array, Array]:
        unit = jnp.where(likelihood.coordinates.unitless, 1.0, jnp.maximum(jnp.abs(start), 1))

        def pull(position: Array) -> Array:
            return _LEASH * jnp.sum(((position - start) / unit) ** 2)

        solver = newton(minus(likelihood.objective(inputs), forward(pull)), settings)
        end, _ = maximise(solver, start, settings.max_steps)
        return end.position, end.value + pull(end.position)

    return jax.vmap(improve)(starts)
