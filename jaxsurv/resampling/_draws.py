"""Replicates that give the same rows other weights. Replicate b depends on the seed and b alone."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._terms import Layout, Terms
from jaxsurv.likelihood._problem import Problem
from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._programs import pad, padded_size, run
from jaxsurv.resampling._engine import Job

_UNITS_PER_ROW, _FEW_UNITS = 64, 2**14  # with more than both, units are not drawn one by one
_MOST_TRIES = 32  # of a rejection sampler that accepts 19 times in 20

Keys = Callable[..., Array]  # one replicate's independent streams, by their number


class Drawn(NamedTuple):
    """A chunk of replicates, along the first axis."""

    weights: Array  # of the terms
    terms: Terms | None = None  # unless all share them
    owners: Array = None  # in a regression, the row behind each of those terms


class Draws(NamedTuple):
    """Where replicates come from: a program that gives weights, or a function on the host."""

    source: Job | Callable[[np.ndarray], Drawn]  # of the replicates' numbers
    size: int  # about how many terms each has
    data: Callable[[int], Any] | None = None  # one replicate, as a user would pass it to `fit`
    layout: Layout | None = None  # if all share their terms
    designs: Mapping[str, np.ndarray] | None = None  # by row, for those that do not
    totals: np.ndarray | None = None  # each replicate's weight, unless it is that of the data


class Resample(NamedTuple):
    """A replicate of a fit with an effect. A cluster that was drawn twice is two clusters.

    Attributes:
        y: The times of its rows, or a model's columns.
        rows: Their places in the data that were fitted.
        clusters: A label for each row.
    """

    y: Any
    rows: np.ndarray
    clusters: np.ndarray


class _Urn(NamedTuple):
    """Slots with their weights. A slot is a term, or a cluster."""

    seed: Array
    weights: Array
    units: Array  # how many to draw
    slot_of_unit: Array  # where the weights are whole
    bounds: Array  # where they are not: the running total, out of 2 ** 32


class _Routes(NamedTuple):
    """From weights on slots to weights on terms. None where there is nothing to do."""

    weights: Array
    unit: Array
    truncation: Array


def reweighting(problem: Problem, seed: np.ndarray, bayesian: bool) -> Draws:
    """Draw units with replacement, or give them Rubin's flat Dirichlet weights.

    A row of weight 3 is three units. Where there are clusters, they are the units.
    """
    layout, units = problem.lay_out(padded=True), problem.units
    observed, truncation = layout.rows

    def on_terms(values: np.ndarray) -> np.ndarray:
        spread = np.zeros(layout.size, dtype=values.dtype)
        spread[observed] = values
        return spread

    slots = on_terms(problem.weights)
    routes = _Routes(None, None, None if truncation is None else on_terms(truncation))
    if units is not None:
        routes = routes._replace(weights=slots, unit=on_terms(units))
        count = units.max() + 1
        slots = pad(np.ones(count), padded_size(count), 0.0)
    total = slots.sum()
    if total < 1.5 and not bayesian:
        raise DataError(f"The weights count units, and sum to {total:g}: too few to resample.")

    few, whole = total <= max(_UNITS_PER_ROW * len(slots), _FEW_UNITS), not np.any(slots % 1)
    if not (few or bayesian):
        return _by_multinomial(problem, layout, seed)
    size = padded_size(round(total)) if few else 0
    urn = _Urn(seed, slots, np.uint32(round(total) * few), None, None)
    draw: Callable[..., Array]
    if few and whole:
        owners = np.repeat(np.arange(len(slots), dtype=np.int32), slots.astype(int))
        urn = urn._replace(slot_of_unit=pad(owners, size))
        draw = _exponentials if bayesian else _counts
    else:
        bounds = np.cumsum(slots[:-1]) / total * (2**32 - 1)
        urn, draw = urn._replace(bounds=bounds.astype(np.uint32)), _gammas if bayesian else _shares

    def data(number: int) -> Any:
        program = run(_weights, draw, size, dtype=problem.dtype)
        return _as_data(problem, program((urn, routes._replace(truncation=None)), number)[observed])

    job = Job(_weights, (draw, size), (urn, routes), 12.0 * size, dtype=problem.dtype, hot=True)
    return Draws(job, layout.size, data, layout)


def _by_multinomial(problem: Problem, layout: Layout, seed: np.ndarray) -> Draws:
    """On the host, for rows that stand for very many units. JAX's own sampler is far too slow."""
    total, units = problem.total_weight, round(problem.total_weight)

    def weights(number: int) -> np.ndarray:
        generator = np.random.default_rng([*seed.tolist(), number])
        return generator.multinomial(units, problem.weights / total) * (total / units)

    def source(numbers: np.ndarray) -> Drawn:
        distinct, places = np.unique(numbers, return_inverse=True)
        return Drawn(np.array([layout.spread(weights(b)) for b in distinct.tolist()])[places])

    return Draws(source, layout.size, lambda number: _as_data(problem, weights(number)), layout)


def _as_data(problem: Problem, weights: np.ndarray) -> Any:
    """The rows with other weights, as a user would pass them to `fit`."""
    sampled, clusters = problem.weighting.sampled, problem.clusters
    if clusters is None:
        return problem.rows.reweighted(weights, sampled)
    counts = np.round(weights / problem.weights).astype(int)
    if not np.allclose(counts * problem.weights, weights, rtol=1e-5):
        raise DataError("A Bayesian replicate weights whole clusters, which no js.Surv can say.")
    drawn = np.repeat(np.arange(len(counts)), counts)
    copies, places = (
        np.arange(len(drawn)) - np.searchsorted(drawn, drawn),
        problem.rows.source[drawn],
    )
    labels = clusters.codes[drawn] + len(clusters.labels) * copies
    return Resample(problem.rows.repeated(places, sampled), places, labels)


def _weights(
    draw: Callable[..., Array], size: int, shared: tuple[_Urn, _Routes], number: Array
) -> Array:
    urn, routes = shared

    def key(stream: Array = 0) -> Array:
        # On a CPU, JAX runs its default generator as a loop, at three times the cost. This one is
        # unrolled, and two in a row, as with `fold_in`, take seconds to compile without AVX-512.
        words = jnp.hstack([urn.seed, jnp.uint32(number), jnp.uint32(stream)])
        return jax.random.wrap_key_data(words, impl="threefry4x32")

    weights = draw(key, urn, size)
    if routes.unit is not None:
        weights = routes.weights * weights[routes.unit]
    if routes.truncation is not None:
        weights = weights.at[routes.truncation].add(-weights, mode="drop")
    return weights


def _counts(key: Keys, urn: _Urn, size: int) -> Array:
    units = urn.units
    if size >= 2**16:
        picks = jax.random.randint(key(), (size,), 0, units.astype(jnp.int32), jnp.int32)
    else:  # 32 bits a pick favour no unit by over 2e-5, at a quarter of the cost of `randint`
        bits = jax.random.bits(key(), (size,), jnp.uint32)
        picks = ((bits >> 16) * units + ((bits & 0xFFFF) * units >> 16) >> 16).astype(jnp.int32)
    picks = jax.lax.optimization_barrier(
        picks
    )  # or the look-up keeps the generator from vectorising
    return _tally(urn, urn.slot_of_unit.at[picks].get(mode="promise_in_bounds"), jnp.int32(1))


def _exponentials(key: Keys, urn: _Urn, size: int) -> Array:
    draws = jax.random.exponential(key(), (size,))
    return _scaled(_tally(urn, urn.slot_of_unit, draws), urn)


def _tally(urn: _Urn, slots: Array, amounts: Array) -> Array:
    amounts = jnp.where(jnp.arange(len(slots), dtype=jnp.uint32) < urn.units, amounts, 0)
    empty = jnp.zeros(len(urn.weights), amounts.dtype)
    return empty.at[slots].add(amounts, mode="promise_in_bounds").astype(urn.weights.dtype)


def _shares(key: Keys, urn: _Urn, size: int) -> Array:
    picks = jnp.searchsorted(urn.bounds, jax.random.bits(key(), (size,), jnp.uint32), side="right")
    return _scaled(jnp.where(urn.weights > 0, _tally(urn, picks, jnp.int32(1)), 0), urn)


def _gammas(key: Keys, urn: _Urn, _: int) -> Array:
    """Marsaglia and Tsang (2000), on all slots at once. JAX's own loops over each alone."""
    d = urn.weights + 2 / 3  # for a shape that is larger by 1, and is brought back at the end

    def tried(state: tuple[Array, Array]) -> tuple[Array, Array]:
        count, gammas = state
        u, v = jax.random.uniform(key(count), (2, len(d)), minval=1e-30)
        z = jax.scipy.special.ndtri(u)
        log_cube = 3 * jnp.log1p(z / jnp.sqrt(9 * d))
        accepted = jnp.log(v) < z**2 / 2 + d * (log_cube - jnp.expm1(log_cube))
        return count + 1, jnp.where(accepted & (gammas == 0), d * jnp.exp(log_cube), gammas)

    _, gammas = jax.lax.while_loop(
        lambda at: (at[1] == 0).any() & (at[0] < _MOST_TRIES), tried, (1, 0 * d)
    )
    logs = jnp.log(gammas) - jax.random.exponential(key(), d.shape) / urn.weights
    return _scaled(jnp.where(urn.weights > 0, jnp.exp(logs - jnp.nanmax(logs)), 0), urn)


def _scaled(draws: Array, urn: _Urn) -> Array:
    return draws * (urn.weights.sum() / draws.sum())
