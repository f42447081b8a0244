"""Quantile summaries: a few typical times that stand for censored data, for finding starts."""

import numpy as np

from jaxsurv.data._scheme import thin
from jaxsurv.data._table import Table
from jaxsurv.numerics._domains import Domain, Integers, WithZero, constrain, real, unconstrain

TIMES = 32
_MOST_ROWS = 2**14


def summaries(table: Table, support: Domain) -> list[np.ndarray]:
    """Quantiles of rough guesses at every row's time, and of the events alone if they differ."""
    if isinstance(support, WithZero) and np.any(table.upper > 0):  # zeros tell nothing of the rest
        table = table.take(table.upper > 0)
    if len(table.weights) > _MOST_ROWS:
        rows, weights = thin(table.weights, _MOST_ROWS)
        extremes = np.array([table.upper.argmin(), table.lower.argmax()])
        table = table.take(np.append(rows, extremes))
        table = table._replace(weights=np.append(weights, table.weights[-2:]))
    guesses = _guesses(table, support)
    if isinstance(support, Integers):
        guesses = np.clip(np.round(guesses), support.first, support.last)
    events = np.isfinite(table.upper)
    choices = [np.ones_like(events)] + [events] * bool(1 < events.sum() < len(events))
    return [quantiles(guesses[rows], table.weights[rows]) for rows in choices]


def quantiles(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """The extremes are kept, so that a support which follows the parameters must cover them."""
    order = np.argsort(values)
    shares = np.cumsum(np.ones(len(values)) if weights is None else weights[order])
    return values[order[np.searchsorted(shares[:-1], np.linspace(0, shares[-1], TIMES))]]


def _guesses(table: Table, support: Domain) -> np.ndarray:
    """The middle of each interval, with open sides closed a little way off."""
    with np.errstate(all="ignore"):
        lower, upper = (
            np.where(np.isfinite(x), unconstrain(support, x), x) for x in (table.lower, table.upper)
        )
        ends = np.append(lower, upper)
        ends = ends[np.abs(ends) < 200] if support != real else ends[np.isfinite(ends)]
        ends = ends if ends.size else np.zeros(1)
        spread = ends.std() if np.ptp(ends) else 1.0 if support != real else abs(ends[0]) or 1.0
        lower = np.where(table.exact, np.maximum(lower, ends.min() - spread), lower)
        upper = np.where(table.exact, np.minimum(lower, ends.max() + spread), upper)
        middle = (np.minimum(lower, upper) + upper) / 2
        middle = np.where(np.isinf(upper), lower + spread / 2, middle)
        middle = np.where(np.isinf(lower), upper - spread / 2, middle)
        return constrain(support, np.where(np.isfinite(middle), middle, ends.mean()))
