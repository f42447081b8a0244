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

_UNITS_PER_ROW = 64  # with heavier rows, counts are drawn directly and not unit by unit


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


class _Urn(NamedTuple):
    """Slots with their weights. A slot is a term, or a cluster."""

    key: Array
    weights: Array
    units: Array  # how many to draw
    slot_of_unit: Array = None  # where the weights are whole, and light enough to list the units


class _Routes(NamedTuple):
    """From weights on slots to weights on terms. None where there is nothing to do."""

    weights: Array
    cluster: Array
    window: Array


def reweighting(problem: Problem, seed: np.ndarray, bayesian: bool) -> Draws:
    """Draw units with replacement, or give them Rubin's flat Dirichlet weights.

    A row of weight 3 is three units. Where there are clusters, they are the units.
    """
    layout = problem.lay_out(padded=True)

    def on_terms(values: np.ndarray) -> np.ndarray:
        spread = np.zeros(layout.size, dtype=values.dtype)
        spread[layout.own] = values
        return spread

    slots = on_terms(problem.weights)
    routes = _Routes(None, None, None if layout.window is None else on_terms(layout.window))
    if problem.clusters is not None:
        routes, count = (
            routes._replace(weights=slots, cluster=on_terms(problem.clusters)),
            problem.clusters.max() + 1,
        )
        slots = pad(np.ones(count), padded_size(count), 0.0)
    total = slots.sum()
    if total < 1.5 and not bayesian:
        raise DataError(f"The weights count units, and sum to {total:g}: too few to resample.")

    urn = _Urn(np.resize(seed, 4), slots, np.float64(round(total)))
    draw: tuple = (_gammas if bayesian else _binomials,)
    if total <= _UNITS_PER_ROW * len(slots) and not np.any(slots % 1):
        owners = np.repeat(np.arange(len(slots), dtype=np.int32), slots.astype(int))
        urn = urn._replace(
            units=np.uint32(total), slot_of_unit=pad(owners, padded_size(len(owners)))
        )
        draw = (_exponentials if bayesian else _counts,)

    def data(number: int) -> Any:
        shared = urn, routes._replace(window=None)
        return problem.reweighted(
            run(_weights, *draw, dtype=problem.dtype)(shared, number)[layout.own]
        )

    return Draws(
        Job(_weights, draw, (urn, routes), dtype=problem.dtype, hot=True), layout.size, data, layout
    )


def _weights(
    draw: Callable[[Array, _Urn], Array], shared: tuple[_Urn, _Routes], number: Array
) -> Array:
    urn, routes = shared
    # On a CPU, JAX runs its default generator as a loop, at three times the cost.
    weights = draw(
        jax.random.fold_in(jax.random.wrap_key_data(urn.key, impl="threefry4x32"), number), urn
    )
    if routes.cluster is not None:
        weights = routes.weights * weights[routes.cluster]
    if routes.window is not None:
        weights = weights.at[routes.window].add(-weights, mode="drop")
    return weights


def _counts(key: Array, urn: _Urn) -> Array:
    size, units = len(urn.slot_of_unit), urn.units
    if size >= 2**16:
        picks = jax.random.randint(key, (size,), 0, units.astype(jnp.int32), jnp.int32)
    else:  # 32 bits a pick favour no unit by over 2e-5, at a quarter of the cost of `randint`
        bits = jax.random.bits(key, (size,), jnp.uint32)
        picks = ((bits >> 16) * units + ((bits & 0xFFFF) * units >> 16) >> 16).astype(jnp.int32)
    return _tally(urn, urn.slot_of_unit.at[picks].get(mode="promise_in_bounds"), jnp.int32(1))


def _exponentials(key: Array, urn: _Urn) -> Array:
    draws = jax.random.exponential(key, urn.slot_of_unit.shape)
    return _scaled(_tally(urn, urn.slot_of_unit, draws), urn)


def _tally(urn: _Urn, slots: Array, amounts: Array) -> Array:
    amounts = jnp.where(jnp.arange(len(slots), dtype=jnp.uint32) < urn.units, amounts, 0)
    totals = (
        jnp.zeros(len(urn.weights), amounts.dtype).at[slots].add(amounts, mode="promise_in_bounds")
    )
    return totals.astype(urn.weights.dtype)


def _binomials(key: Array, urn: _Urn) -> Array:
    counts = jax.random.multinomial(key, urn.units, urn.weights / urn.weights.sum())
    return _scaled(jnp.where(urn.weights > 0, counts, 0), urn)


def _gammas(key: Array, urn: _Urn) -> Array:
    used = urn.weights > 0
    return _scaled(used * jax.random.gamma(key, jnp.where(used, urn.weights, 1)), urn)


def _scaled(draws: Array, urn: _Urn) -> Array:
    return draws * (urn.weights.sum() / draws.sum())
