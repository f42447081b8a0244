"""Replicates drawn from a fitted family, and observed as the data were."""

import math

import jax
import numpy as np
from jax import Array

from jaxsurv._errors import DataError
from jaxsurv.data._scheme import observe
from jaxsurv.data._surv import Surv
from jaxsurv.data._table import Table, distinct
from jaxsurv.data._terms import pack, tight_sizes
from jaxsurv.families._broadcast import evaluate
from jaxsurv.families._quantities import tails
from jaxsurv.families._sampling import tabulated_quantile
from jaxsurv.families._structure import widest_support
from jaxsurv.fitting._problem import Problem
from jaxsurv.likelihood._likelihood import Inputs
from jaxsurv.resampling._draws import Draws


def parametric_draws(problem: Problem, key: Array, position: np.ndarray) -> Draws:
    """Each unit keeps its truncation window, gets a new event time, and is censored by its plan."""
    table, definition, params = problem.table, problem.definition, problem.params(position)
    if np.any(table.weights % 1):
        raise DataError(
            "A parametric bootstrap simulates each unit, so the weights must be whole numbers. "
            'Use kind="case" or kind="bayesian".'
        )
    rows = np.repeat(np.arange(len(table.weights)), table.weights.astype(int))
    quantile, support = tabulated_quantile(definition, params), widest_support(definition)
    entry, cutoff = table.entry[rows], table.cutoff[rows]
    truncated = table.truncated[rows]
    windows, group = distinct(entry[truncated], cutoff[truncated])
    window_weights = -np.bincount(group, minlength=len(windows[0])).astype(float)
    bounds = evaluate(tails, definition, np.stack([entry, cutoff]), params) if group.size else None
    if bounds is not None:  # a window open to the right takes in the mass at infinity
        bounds[1, cutoff == np.inf] = 0.0, -np.inf
    # Rounding must not put a time on or past an end, where its likelihood would be zero.
    least = np.nextafter(np.maximum(entry, support.lower), np.inf) + 1e-300
    most = np.minimum(cutoff, support.upper)
    most = np.where(np.isinf(most), most, np.nextafter(most, -np.inf))
    seen = np.abs(np.append(table.lower, table.upper))
    latest = np.maximum(seen[np.isfinite(seen)].max(initial=1.0), entry)
    words = np.asarray(jax.random.key_data(key)).tolist()
    room = [0, 0, 0]

    def simulate(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        streams = (np.random.default_rng([*words, number]) for number in numbers)
        levels = np.stack([stream.random((4, len(rows))) for stream in streams], axis=1)
        time = quantile(_log_odds(np.maximum(levels[3], 2.0**-54), bounds))
        lower, upper = observe(problem.scheme.draw(rows, levels[:3]), np.clip(time, least, most))
        lower = np.where(lower == np.inf, latest, lower)  # cured, and never lost to follow-up
        open_ = lower < upper
        lower = np.where(open_ & (lower <= support.lower), -np.inf, lower)
        return lower, np.where(open_ & (upper >= support.upper), np.inf, upper)

    def roomy(counts: list[int]) -> list[int]:
        """Sizes only grow, and with a margin, so that later chunks reuse the program."""
        limit = len(rows) + len(window_weights)
        wanted = tight_sizes([min(count + 3 * math.isqrt(count), limit) for count in counts])
        room[:] = [
            old if old >= n else new for old, n, new in zip(room, counts, wanted, strict=True)
        ]
        return room

    def inputs(numbers: np.ndarray) -> Inputs:
        lower, upper = (
            np.hstack([own, np.tile(shared, (len(numbers), 1))])
            for own, shared in zip(simulate(numbers), windows, strict=True)
        )
        terms, slots = pack(lower, upper, roomy)
        weights = np.zeros((len(numbers), terms.size))
        np.put_along_axis(weights, slots, np.append(np.ones(len(rows)), window_weights), axis=1)
        return Inputs(terms, weights, problem.fixed)

    def data(number: int) -> Surv:
        lower, upper = simulate(np.array([number]))
        return Table(lower[0], upper[0], entry, cutoff, np.ones(len(rows))).for_user()

    return Draws(inputs, data, own_terms=True)


def _log_odds(level: np.ndarray, bounds: np.ndarray | None) -> np.ndarray:
    """Of the probability that lies a share `level` of the way through each window."""
    passed, left = np.log(level), np.log1p(-level)
    if bounds is None:
        return passed - left
    entry, cutoff = bounds
    below, above = (np.logaddexp(left + entry[:, i], passed + cutoff[:, i]) for i in (0, 1))
    return below - above
