"""How far a sample's fitted probabilities are from uniform.

The sample's side is the Kaplan-Meier estimate on that scale, and a distance runs as far as the
estimate does. Without censoring these are the textbook statistics.
"""

from typing import Any

import numpy as np

from jaxsurv.data._table import Table
from jaxsurv.fitting._result import Fit
from jaxsurv.inference._fits import family_problem
from jaxsurv.inference.diagnostics._residuals import Tails, complement, fitted_tails, within
from jaxsurv.numerics._arrays import quiet

NAMES = ("ks", "cvm", "ad")
_NARROWEST = 1e-8  # step of a count, on the scale of probability


def has_distances(table: Table) -> bool:
    return bool(np.all(table.exact | table.right))


def fitted_distances(fit: Fit) -> dict[str, float]:
    problem = family_problem(fit, "A distance")
    table = problem.rows.table

    def log_odds(x: np.ndarray) -> np.ndarray:
        ends = fitted_tails(fit, np.array([x, table.entry, table.cutoff]))
        levels = within(*(Tails(*pair) for pair in zip(*ends, strict=True)))
        return levels.below - levels.above

    feet = log_odds(table.spread().lower) if problem.definition.discrete else None
    statistics = distances(log_odds(table.lower), table.exact, table.weights, feet)
    return dict(zip(NAMES, statistics.tolist(), strict=True))


def distances(
    log_odds: np.ndarray, seen: np.ndarray, weights: Any = None, feet: np.ndarray | None = None
) -> np.ndarray:
    """The three statistics, along a last axis that replaces the rows.

    A count has a whole step of the CDF, which rises from the log-odds in `feet`.
    """
    count = log_odds.shape[-1]
    if weights is None and seen.all() and feet is None:
        return _from_steps(np.sort(log_odds), np.arange(1, count + 1) / count, count)
    order = np.lexsort([~seen, log_odds])  # a unit censored at an event's time was at risk
    log_odds, seen = (np.take_along_axis(column, order, -1) for column in (log_odds, seen))
    weights = np.ones(count) if weights is None else weights[order]
    at_risk = np.cumsum(weights[::-1])[::-1]
    after = 1 - np.cumprod(1 - seen * weights / at_risk, -1)
    if feet is None:
        return _from_steps(log_odds, after, at_risk[0])
    return _from_ramps(np.take_along_axis(feet, order, -1), log_odds, after, at_risk[0])


@quiet
def _from_ramps(feet: np.ndarray, tops: np.ndarray, after: np.ndarray, total: float) -> np.ndarray:
    """For a function that rises evenly over each count's step (Czado, Gneiting and Held, 2009)."""
    start = np.minimum(1 / (1 + np.exp(-feet)), 1 - 2 * _NARROWEST)
    stop = np.clip(1 / (1 + np.exp(-tops)), start + _NARROWEST, 1)
    slopes = np.diff(after, prepend=0) / (stop - start)
    end = np.where(after[..., -1:] > 1 - 1e-12, 1.0, stop.max(axis=-1, keepdims=True))
    u, none = np.concatenate([0 * end, start, stop, end], axis=-1), 0 * end
    order = np.argsort(u, axis=-1, kind="stable")
    changes = np.take_along_axis(np.concatenate([none, slopes, -slopes, none], axis=-1), order, -1)
    u = np.take_along_axis(u, order, -1)
    width, slope = np.diff(u), np.cumsum(changes, axis=-1)[..., :-1] - 1
    right = np.cumsum(slope * width, axis=-1)  # the gap from the diagonal, at each end of a piece
    left = right - slope * width
    square = (left**2 + left * right + right**2) / 3
    below, above = (np.diff(np.log(np.maximum(x, _NARROWEST**2))) for x in (u, 1 - u))
    at_zero = left - slope * u[..., :-1]
    exact = at_zero**2 * below - (at_zero + slope) ** 2 * above - slope**2 * width
    ad = np.where(np.abs(slope) < 1e4, exact, square * (below - above)).sum(axis=-1)
    return np.stack(
        [np.abs(right).max(axis=-1), total * (square * width).sum(axis=-1), total * ad], -1
    )


def _from_steps(log_odds: np.ndarray, after: np.ndarray, total: float) -> np.ndarray:
    """For a step function that rises to `after` at each point. Integrals are summed by parts."""
    before = np.concatenate([0 * after[..., :1], after[..., :-1]], axis=-1)
    spill = np.log1p(np.exp(-np.abs(log_odds)))
    below, above = np.minimum(log_odds, 0) - spill, np.minimum(-log_odds, 0) - spill
    u, top = np.exp(below), after[..., -1]
    under, over = u - before, u - after
    ks = np.maximum(np.abs(under), np.abs(over)).max(axis=-1)

    last = np.where(top == 1, 0.0, below[..., -1])  # the log of where the estimate ends
    end = np.exp(last)
    cvm = np.sum(under * under * under - over * over * over, axis=-1) + (end - top) ** 3
    rise, middle = after - before, after + before
    steps = _times(rise * middle, below) + _times(rise * (2 - middle), above)
    ad = _times(top**2, last) - _times((1 - top) ** 2, complement(last)) - end - steps.sum(axis=-1)
    return np.stack([ks, total * cvm / 3, total * ad], axis=-1)


def _times(weight: np.ndarray, logarithm: np.ndarray) -> np.ndarray:
    """A weight of zero cancels the logarithm of zero."""
    return weight * (logarithm if np.all(weight) else np.where(weight == 0, 0.0, logarithm))
