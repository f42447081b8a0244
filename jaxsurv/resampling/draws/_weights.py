"""Replicates that give the same rows other weights. Replicate b depends on the seed and b alone."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._terms import Layout
from jaxsurv.likelihood._problem import Problem
from jaxsurv.numerics._arrays import (
    Array,
    looked_up,
    namespace,
    pytree,
    quiet,
    static,
    tallied,
    while_loop,
)
from jaxsurv.numerics._guide import GuideTable
from jaxsurv.numerics._programs import pad, padded_size
from jaxsurv.numerics._random import Streams
from jaxsurv.resampling.draws._source import Drawn, Draws, Given, Resample, Seats

_UNITS_PER_ROW, _FEW_UNITS = 64, 2**14  # with more than both, units are not drawn one by one
_MOST_TRIES = 32  # of a rejection sampler that accepts 19 times in 20


@pytree
class _Urn:
    """Slots with their weights. A slot is a term, or a cluster. What is not needed is None."""

    sampler: Callable[["_Urn", Streams], Array] = static()
    size: int = static()  # room for the units
    seed: Array
    weights: Array
    units: Array  # how many to draw
    slot_of_unit: Array = None  # where the weights are whole
    bounds: GuideTable | None = None  # where they are not: their running share
    # From weights on slots to weights on terms:
    factors: Array = None
    slot_of_entry: Array = None
    term_of_entry: Array = None  # unless the entries are the terms
    terms: int = static(default=0)
    truncation: Array = None  # for each term, that of its truncation interval

    @quiet
    def draw(self, number: Array) -> Drawn:
        weights = self.sampler(self, Streams(self.seed, number))
        if self.slot_of_entry is not None:
            weights = self.factors * looked_up(weights, self.slot_of_entry)
        if self.term_of_entry is not None:
            weights = tallied(self.term_of_entry, weights, self.terms)
        if self.truncation is not None:
            weights -= tallied(self.truncation, weights, len(weights) + 1)[:-1]
        return Drawn(weights)

    def tally(self, slots: Array, amounts: Array) -> Array:
        xp = namespace(slots, amounts)
        amounts = xp.where(xp.arange(self.size, dtype=np.int32) < self.units, amounts, 0)
        return xp.asarray(tallied(slots, amounts, len(self.weights)), float)

    def scaled(self, draws: Array) -> Array:
        draws = namespace(draws).where(self.weights > 0, draws, 0.0)
        return draws * (self.weights.sum() / draws.sum())


def reweighting(
    problem: Problem, seed: np.ndarray, bayesian: bool, seats: Seats | None = None
) -> Draws:
    """Draw units with replacement, or give them Rubin's flat Dirichlet weights.

    A row of weight 3 is three units. Where there are clusters, they are the units. With
    `seats`, the units are those of several fits, and a replicate draws the same ones for each.
    """
    layout, units = problem.lay_out(padded=True), problem.units
    observed, truncation = layout.rows

    def on_terms(values: np.ndarray) -> np.ndarray:
        spread = np.zeros(layout.size, dtype=values.dtype)
        spread[observed] = values
        return spread

    slots, routes = on_terms(problem.weights), dict[str, Any]()
    if seats is not None:
        slots = pad(seats.units, padded_size(len(seats.units)), 0.0)
        routes = _routes(seats, observed) | {"terms": layout.size}
    elif units is not None:
        routes = {"factors": slots, "slot_of_entry": on_terms(units)}
        slots = pad(np.ones(units.max() + 1), padded_size(units.max() + 1), 0.0)
    total = slots.sum()
    if total < 1.5 and not bayesian:
        raise DataError(f"The weights count units, and sum to {total:g}: too few to resample.")

    few, whole = total <= max(_UNITS_PER_ROW * len(slots), _FEW_UNITS), not np.any(slots % 1)
    if not (few or bayesian):
        return _by_multinomial(problem, layout, seed, seats)
    size = padded_size(round(total)) if few else 0
    urn = _Urn(_gammas, size, seed, slots, np.int32(round(total) * few), **routes)
    if few and whole:
        owners = pad(np.repeat(np.arange(len(slots), dtype=np.int32), slots.astype(int)), size)
        urn = replace(urn, sampler=_exponentials if bayesian else _counts, slot_of_unit=owners)
    elif not bayesian:
        urn = replace(urn, sampler=_shares, bounds=GuideTable.of(np.cumsum(slots[:-1]) / total))

    def data(number: int) -> Any:
        return _as_data(problem, urn.draw(np.uint32(number)).weights[observed])

    source = urn if truncation is None else replace(urn, truncation=on_terms(truncation))
    return Draws(source, layout.size, data, layout, bytes_each=12.0 * size, seats=seats)


def _routes(seats: Seats, terms: np.ndarray) -> dict[str, Any]:
    entries = {
        "factors": seats.factors,
        "slot_of_entry": seats.slots,
        "term_of_entry": terms[seats.rows],
    }
    return {name: pad(x, padded_size(len(x)), 0) for name, x in entries.items()}


def _by_multinomial(
    problem: Problem, layout: Layout, seed: np.ndarray, seats: Seats | None
) -> Draws:
    """On the host, for rows that stand for very many units. JAX's own sampler is far too slow."""
    slots = problem.weights if seats is None else seats.units
    total, units = slots.sum(), round(slots.sum())

    def weights(number: int) -> np.ndarray:
        generator = np.random.default_rng([*seed.tolist(), number])
        drawn = generator.multinomial(units, slots / total) * (total / units)
        return (
            drawn if seats is None else np.bincount(seats.rows, seats.factors * drawn[seats.slots])
        )

    def tickets(numbers: np.ndarray) -> Drawn:
        distinct, places = np.unique(numbers, return_inverse=True)
        return Drawn(np.array([layout.spread(weights(b)) for b in distinct.tolist()])[places])

    def data(number: int) -> Any:
        return _as_data(problem, weights(number))

    return Draws(Given(), layout.size, data, layout, tickets=tickets, seats=seats)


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


def _counts(urn: _Urn, streams: Streams) -> Array:
    picks = streams.integers(urn.size, urn.units)
    return urn.tally(looked_up(urn.slot_of_unit, picks), np.int32(1))


def _exponentials(urn: _Urn, streams: Streams) -> Array:
    [levels] = streams.uniform(1, urn.size)
    return urn.scaled(urn.tally(urn.slot_of_unit, -namespace(levels).log(levels)))


def _shares(urn: _Urn, streams: Streams) -> Array:
    assert urn.bounds
    [levels] = streams.uniform(1, urn.size)
    return urn.scaled(urn.tally(urn.bounds.count(levels), np.int32(1)))


def _gammas(urn: _Urn, streams: Streams) -> Array:
    """Marsaglia and Tsang (2000), on all slots at once. JAX's own loops over each alone."""
    xp = namespace(streams.number)
    d = urn.weights + 2 / 3  # for a shape that is larger by 1, and is brought back by the last log

    def tried(state: tuple[Array, Array]) -> tuple[Array, Array]:
        count, logs = state
        radius, angle, test, last = streams.uniform(4, len(d), count)
        z = xp.sqrt(-2 * xp.log(radius)) * xp.cos(2 * np.pi * angle)
        log_cube = 3 * xp.log1p(z / xp.sqrt(9 * d))
        accepted = xp.log(test) < z**2 / 2 + d * (log_cube - xp.expm1(log_cube))
        drawn = xp.log(d) + log_cube + xp.log(last) / urn.weights
        return count + 1, xp.where(accepted & xp.isnan(logs), drawn, logs)

    first = xp.asarray(0), xp.full(d.shape, np.nan)
    _, logs = while_loop(lambda at: xp.isnan(at[1]).any() & (at[0] < _MOST_TRIES), tried, first)
    return urn.scaled(xp.exp(logs - logs.max()))
