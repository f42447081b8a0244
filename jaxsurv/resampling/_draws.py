"""Replicates that give the same rows other weights. Replicate b depends on the seed and b alone."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv._errors import DataError
from jaxsurv.likelihood._problem import Problem
from jaxsurv.numerics._programs import pad, padded_size, run

_UNITS_PER_ROW = 64  # with heavier rows, counts are drawn directly and not unit by unit


class Draws(NamedTuple):
    """`assemble(*static, state, own)` gives a replicate's terms and weights, inside its refit."""

    assemble: Callable[..., tuple[Any, Array]]
    static: tuple
    state: Any
    prepare: Callable[[np.ndarray], Any]  # on the host: `own`, for a chunk of replicate numbers
    data: Callable[[int], Any]  # one replicate, as a user would pass it to `fit`
    size: int  # about how many terms
    terms: Any = None  # if all replicates share them


class _Urn(NamedTuple):
    """Slots with their weights. A slot is a term, or a cluster."""

    weights: Any
    units: Any  # how many to draw
    slot_of_unit: Any  # None where the units are not listed one by one


class _Routes(NamedTuple):
    """From weights on slots to weights on terms. None where there is nothing to do."""

    weights: Any
    cluster: Any
    window: Any


def reweighting(problem: Problem, key: Array, bayesian: bool) -> Draws:
    """Draw units with replacement, or give them Rubin's flat Dirichlet weights.

    A row of weight 3 is three units. Where there are clusters, they are the units.
    """
    layout = problem.lay_out(tight=True)

    def on_terms(values: np.ndarray, fill: float) -> np.ndarray:
        spread = np.full(layout.size, fill, dtype=values.dtype)
        spread[layout.own] = values
        return spread

    slots, cluster = on_terms(problem.weights, 0.0), None
    routes = _Routes(None, None, None if layout.window is None else on_terms(layout.window, 0))
    if problem.clusters is not None:
        cluster, count = on_terms(problem.clusters, 0), problem.clusters.max() + 1
        routes = routes._replace(weights=slots, cluster=cluster)
        slots = pad(np.ones(count), padded_size(count), 0.0)
    total = slots.sum()
    if total < 1.5 and not bayesian:
        raise DataError(f"The weights count units, and sum to {total:g}: too few to resample.")

    urn, draw = _Urn(slots, np.int64(round(total)), None), _gammas if bayesian else _multinomial
    if not np.any(slots % 1) and total <= _UNITS_PER_ROW * len(slots):
        owners = np.repeat(np.arange(len(slots), dtype=np.int32), slots.astype(int))
        urn = urn._replace(slot_of_unit=pad(owners, padded_size(len(owners))))
        draw = _exponentials if bayesian else _counts

    def data(number: int) -> Any:
        state = key, urn, routes._replace(window=None), None
        _, weights = run(_assemble, draw, dtype=problem.dtype)(state, number)
        return problem.reweighted(weights[layout.own])

    state = key, urn, routes, layout.terms
    return Draws(_assemble, (draw,), state, np.asarray, data, layout.size, layout.terms)


def _assemble(draw: Callable, state: Any, number: Array) -> tuple[Any, Array]:
    key, urn, routes, terms = state
    # On a CPU, JAX runs its default generator as a loop, at three times the cost.
    key = jax.random.wrap_key_data(jnp.resize(jax.random.key_data(key), (4,)), impl="threefry4x32")
    weights = draw(jax.random.fold_in(key, number), urn)
    if routes.cluster is not None:
        weights = routes.weights * weights[routes.cluster]
    if routes.window is not None:
        weights = weights.at[routes.window].add(-weights, mode="drop")
    return terms, weights


def _counts(key: Array, urn: _Urn) -> Array:
    size = len(urn.slot_of_unit)
    if size >= 2**16:
        picks = jax.random.randint(key, (size,), 0, urn.units, jnp.int32)
    else:  # 32 bits a pick favour no unit by over 2e-5, at a quarter of the cost of `randint`
        bits = jax.random.bits(key, (size,), jnp.uint32)
        units = urn.units.astype(jnp.uint32)
        picks = ((bits >> 16) * units + ((bits & 0xFFFF) * units >> 16) >> 16).astype(jnp.int32)
    return _tally(urn, urn.slot_of_unit.at[picks].get(mode="promise_in_bounds"), jnp.int32(1))


def _exponentials(key: Array, urn: _Urn) -> Array:
    draws = jax.random.exponential(key, urn.slot_of_unit.shape)
    return _scaled(_tally(urn, urn.slot_of_unit, draws), urn)


def _tally(urn: _Urn, slots: Array, amounts: Any) -> Array:
    amounts = jnp.where(jnp.arange(len(slots)) < urn.units, amounts, 0)
    totals = (
        jnp.zeros(len(urn.weights), amounts.dtype).at[slots].add(amounts, mode="promise_in_bounds")
    )
    return totals.astype(urn.weights.dtype)


def _multinomial(key: Array, urn: _Urn) -> Array:
    total = urn.weights.sum()
    counts = jax.random.multinomial(key, urn.units.astype(total.dtype), urn.weights / total)
    return jnp.where(urn.weights > 0, counts * (total / urn.units), 0)


def _gammas(key: Array, urn: _Urn) -> Array:
    used = urn.weights > 0
    return _scaled(used * jax.random.gamma(key, jnp.where(used, urn.weights, 1)), urn)


def _scaled(draws: Array, urn: _Urn) -> Array:
    return draws * urn.weights.sum() / draws.sum()
