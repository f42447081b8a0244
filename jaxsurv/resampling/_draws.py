"""Ways to make a replicate. Replicate b depends on the seed and b, and on nothing else."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv._errors import DataError
from jaxsurv.data._terms import Layout, lay_out
from jaxsurv.fitting._problem import Problem
from jaxsurv.likelihood._likelihood import Inputs
from jaxsurv.numerics._programs import launch, pad, padded_size

_UNITS_PER_ROW = 64  # with heavier rows, counts are drawn directly and not unit by unit


class Draws(NamedTuple):
    inputs: Callable[[np.ndarray], Inputs]  # for a chunk of replicate numbers
    data: Callable[[int], Any]  # one replicate, as a user would pass it to `fit`
    own_terms: bool  # whether each replicate has its own terms, or only its own weights


class _Rows(NamedTuple):
    weights: Any  # padded with zeros
    units: Any  # how many to draw
    row_of_unit: Any  # None where every row is one unit


def case_draws(problem: Problem, key: Array) -> Draws:
    """Draw units with replacement. A row of weight 3 is three units."""
    weights, total = problem.table.weights, problem.total_weight
    if total < 1.5:
        raise DataError(f"The weights count units, and sum to {total:g}: too few to resample.")
    rows = _Rows(_padded(weights, 0.0), np.int64(round(total)), None)
    if np.any(weights % 1) or total > _UNITS_PER_ROW * len(weights):
        return _reweighting(problem, key, _multinomial, rows)
    if np.any(weights != 1):
        owners = np.repeat(np.arange(len(weights), dtype=np.int32), weights.astype(int))
        rows = rows._replace(row_of_unit=_padded(owners, 0))
    return _reweighting(problem, key, _counts, rows)


def bayesian_draws(problem: Problem, key: Array) -> Draws:
    """Rubin's flat Dirichlet weights on the units, scaled to their number."""
    weights = problem.table.weights
    rows = _Rows(_padded(weights, 0.0), None, None)
    return _reweighting(problem, key, _gammas if np.any(weights != 1) else _exponentials, rows)


def _reweighting(problem: Problem, key: Array, draw: Callable, rows: _Rows) -> Draws:
    table = problem.table
    layout = lay_out(table, tight=True)
    routes = _routes(layout, len(rows.weights))

    def weights(numbers: np.ndarray) -> tuple[Array, Array]:
        return launch(_weights, draw)(key, numbers, rows, *routes)

    def data(number: int) -> Any:
        on_rows = np.asarray(weights(np.array([number]))[0])[0, : len(table.weights)]
        return table._replace(weights=on_rows).for_user()

    return Draws(
        lambda numbers: Inputs(layout.terms, weights(numbers)[1], problem.fixed), data, False
    )


def _routes(layout: Layout, rows: int) -> tuple[np.ndarray, np.ndarray | None]:
    """For each term its row, and for each row its window's term. Past the end means none."""
    row_of_term = np.full(layout.size, rows, dtype=np.int32)
    row_of_term[layout.own] = np.arange(len(layout.own))
    return row_of_term, None if layout.window is None else pad(layout.window, rows, layout.size)


def _weights(
    draw: Callable,
    key: Array,
    numbers: Array,
    rows: _Rows,
    row_of_term: Array,
    window: Array | None,
) -> tuple[Array, Array]:
    def one(number: Array) -> tuple[Array, Array]:
        on_rows = draw(jax.random.fold_in(key, number), rows)
        on_terms = on_rows.at[row_of_term].get(mode="fill", fill_value=0)
        return on_rows, on_terms if window is None else on_terms.at[window].add(
            -on_rows, mode="drop"
        )

    return jax.vmap(one)(numbers)


def _counts(key: Array, rows: _Rows) -> Array:
    size = len(rows.weights if rows.row_of_unit is None else rows.row_of_unit)
    if size < 2**16:  # 32 bits favour no unit by over 2e-5, and halve the cost of the generator
        bits = jax.random.bits(key, (size // 2,), jnp.uint64)
        halves = jnp.concatenate([bits >> 32, bits & 0xFFFFFFFF])
        picks = ((halves * rows.units.astype(jnp.uint64)) >> 32).astype(jnp.int32)
    else:
        picks = (jax.random.uniform(key, (size,)) * rows.units).astype(jnp.int32)
    picks = picks if rows.row_of_unit is None else rows.row_of_unit[picks]
    wanted = (jnp.arange(size) < rows.units).astype(rows.weights.dtype)
    return jnp.zeros_like(rows.weights).at[picks].add(wanted, mode="promise_in_bounds")


def _multinomial(key: Array, rows: _Rows) -> Array:
    total = rows.weights.sum()
    counts = jax.random.multinomial(key, rows.units.astype(total.dtype), rows.weights / total)
    return counts * total / rows.units


def _exponentials(key: Array, rows: _Rows) -> Array:
    return _scaled(jax.random.exponential(key, rows.weights.shape), rows.weights)


def _gammas(key: Array, rows: _Rows) -> Array:
    return _scaled(
        jax.random.gamma(key, jnp.where(rows.weights > 0, rows.weights, 1)), rows.weights
    )


def _scaled(draws: Array, weights: Array) -> Array:
    draws = jnp.where(weights > 0, draws, 0)
    return draws * weights.sum() / draws.sum()


def _padded(values: np.ndarray, fill: float) -> np.ndarray:
    return pad(values, padded_size(len(values)), fill)
