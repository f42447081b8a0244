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

NAMES = ("ks", "cvm", "ad")


def has_distances(table: Table) -> bool:
    return bool(np.all(table.exact | table.right))


def fitted_distances(fit: Fit) -> dict[str, float]:
    table = family_problem(fit, "A distance").table
    ends = fitted_tails(fit, np.array([table.lower, table.entry, table.cutoff]))
    levels = within(*(Tails(*pair) for pair in zip(*ends, strict=True)))
    odds = levels.below - levels.above
    return dict(zip(NAMES, distances(odds, table.exact, table.weights).tolist(), strict=True))


def distances(log_odds: np.ndarray, seen: np.ndarray, weights: Any = None) -> np.ndarray:
    """The three statistics, along a last axis that replaces the rows."""
    count = log_odds.shape[-1]
    if weights is None and seen.all():
        return _from_steps(np.sort(log_odds), np.arange(1, count + 1) / count, count)
    order = np.lexsort([~seen, log_odds])  # a unit censored at an event's time was at risk
    log_odds, seen = (np.take_along_axis(column, order, -1) for column in (log_odds, seen))
    weights = np.ones(count) if weights is None else weights[order]
    at_risk = np.cumsum(weights[::-1])[::-1]
    return _from_steps(log_odds, 1 - np.cumprod(1 - seen * weights / at_risk, -1), at_risk[0])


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
