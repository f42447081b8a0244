"""How far a sample's fitted probabilities are from uniform.

The sample's side is the Kaplan-Meier estimate on that scale, and a distance runs as far as the
estimate does. Without censoring these are the textbook statistics.
"""

import numpy as np
import scipy

from jaxsurv.data._table import Table
from jaxsurv.fitting._result import Fit
from jaxsurv.inference._fits import family_problem
from jaxsurv.inference.diagnostics._residuals import Tails, complement, fitted_tails, within
from jaxsurv.numerics._arrays import Array, namespace, quiet
from jaxsurv.numerics._sorting import ordered, ordered_with_flags

NAMES = ("ks", "cvm", "ad")
_NARROWEST = 1e-8  # step of a count, on the scale of probability


def has_distances(table: Table) -> bool:
    return bool(np.all(table.exact | table.right))


def fitted_distances(fit: Fit) -> dict[str, float]:
    problem = family_problem(fit, "A distance")
    table, definition = problem.rows.table, problem.definition
    feet = _log_odds(fit, table.spread(definition.support).lower) if definition.has_steps else None
    statistics = distances(_log_odds(fit, table.lower), table.exact, table.weights, feet)
    return dict(zip(NAMES, statistics.tolist(), strict=True))


@quiet
def starred_distances(fit: Fit) -> dict[str, float]:
    """W* and A*: the corrected distances of the sample's normal scores from their own normal fit.

    They are defined for a complete continuous sample only.
    """
    table, n = fit._run.problem.rows.table, fit._run.problem.total_weight
    if fit._run.problem.definition.has_steps or not table.exact.all() or n <= 1:
        return {}
    odds = _log_odds(fit, table.lower)
    scores = -np.sign(odds) * scipy.special.ndtri_exp(-np.logaddexp(0, abs(odds)))
    scores -= table.weights @ scores / n
    scores /= np.sqrt(table.weights @ scores**2 / (n - 1))
    normal = scipy.special.log_ndtr(scores) - scipy.special.log_ndtr(-scores)
    _, cvm, ad = distances(normal, table.exact, table.weights).tolist()
    return {"w_star": cvm * (1 + 0.5 / n), "a_star": ad * (1 + 0.75 / n + 2.25 / n**2)}


def _log_odds(fit: Fit, x: np.ndarray) -> np.ndarray:
    """Of each row's fitted probability at `x`, within its truncation interval."""
    table = fit._run.problem.rows.table
    ends = fitted_tails(fit, np.array([x, table.entry, table.cutoff]))
    levels = within(*(Tails(*pair) for pair in zip(*ends, strict=True)))
    return levels.below - levels.above


@quiet
def distances(log_odds: Array, seen: Array | None, weights: Array, feet: Array = None) -> Array:
    """The three statistics, along a last axis that replaces the rows.

    Without `seen`, every row is an event. Then, and in a program, the weights are 1 or 0. A count
    has a whole step of the CDF, which rises from the log-odds in `feet`.
    """
    xp, total = namespace(log_odds), weights.sum(axis=-1)
    log_odds = xp.where(weights > 0, log_odds, -np.inf)  # so that padding comes first, at 0
    if seen is None and feet is None:
        later = np.arange(log_odds.shape[-1])[::-1]
        # Padding must rise by exactly 0, and XLA may compute 1 - n / n as a rounding error.
        after = xp.where(later < total[..., None], 1 - later / total[..., None], 0.0)
        return _from_steps(ordered(log_odds), after, total)
    seen = weights > 0 if seen is None else seen
    # A unit that is censored at the time of an event was at risk, so it comes after the event.
    if xp is not np and feet is None:
        log_odds, lost = ordered_with_flags(log_odds, ~seen | (weights == 0))
        at_risk = xp.arange(len(weights), 0, -1)
        return _from_steps(log_odds, 1 - xp.cumprod(1 - ~lost / at_risk), total)
    order = xp.lexsort([~seen, log_odds])
    log_odds, seen, weights = (xp.take_along_axis(x, order, -1) for x in (log_odds, seen, weights))
    at_risk = xp.cumsum(weights[..., ::-1], -1)[..., ::-1]
    after = 1 - xp.cumprod(1 - seen * weights / at_risk, -1)
    if feet is None:
        return _from_steps(log_odds, after, total)
    feet = xp.minimum(xp.take_along_axis(feet, order, -1), log_odds)
    return _from_ramps(feet, log_odds, after, total)


@quiet
def _from_ramps(feet: Array, tops: Array, after: Array, total: Array) -> Array:
    """For a function that rises evenly over each count's step (Czado, Gneiting and Held, 2009)."""
    xp = namespace(tops)
    start = xp.minimum(1 / (1 + xp.exp(-feet)), 1 - 2 * _NARROWEST)
    stop = xp.clip(1 / (1 + xp.exp(-tops)), start + _NARROWEST, 1)
    slopes = xp.diff(after, prepend=0 * after[..., :1]) / (stop - start)
    end = xp.where(after[..., -1:] > 1 - 1e-12, 1.0, stop.max(axis=-1, keepdims=True))
    u, none = xp.concatenate([0 * end, start, stop, end], axis=-1), 0 * end
    order = xp.argsort(u, axis=-1, stable=True)
    changes = xp.take_along_axis(xp.concatenate([none, slopes, -slopes, none], axis=-1), order, -1)
    u = xp.take_along_axis(u, order, -1)
    width, slope = xp.diff(u), xp.cumsum(changes, axis=-1)[..., :-1] - 1
    right = xp.cumsum(slope * width, axis=-1)  # the gap from the diagonal, at each end of a piece
    left = right - slope * width
    square = (left**2 + left * right + right**2) / 3
    below, above = (xp.diff(xp.log(xp.maximum(x, _NARROWEST**2))) for x in (u, 1 - u))
    at_zero = left - slope * u[..., :-1]
    exact = at_zero**2 * below - (at_zero + slope) ** 2 * above - slope**2 * width
    ad = xp.where(xp.abs(slope) < 1e4, exact, square * (below - above)).sum(axis=-1)
    return xp.stack(
        [xp.abs(right).max(axis=-1), total * (square * width).sum(axis=-1), total * ad], -1
    )


def _from_steps(log_odds: Array, after: Array, total: Array) -> Array:
    """For a step function that rises to `after` at each point. Integrals are summed by parts."""
    xp = namespace(log_odds)
    before = xp.concatenate([0 * after[..., :1], after[..., :-1]], axis=-1)
    spill = xp.log1p(xp.exp(-xp.abs(log_odds)))
    below, above = xp.minimum(log_odds, 0) - spill, xp.minimum(-log_odds, 0) - spill
    u, top = xp.exp(below), after[..., -1]
    under, over = u - before, u - after
    ks = xp.maximum(xp.abs(under), xp.abs(over)).max(axis=-1)

    last = xp.where(top == 1, 0.0, below[..., -1])  # the log of where the estimate ends
    end = xp.exp(last)
    cvm = xp.sum(under * under * under - over * over * over, axis=-1) + (end - top) ** 3
    rise, middle = after - before, after + before
    steps = _times(rise * middle, below) + _times(rise * (2 - middle), above)
    ad = _times(top**2, last) - _times((1 - top) ** 2, complement(last)) - end - steps.sum(axis=-1)
    return xp.stack([ks, total * cvm / 3, total * ad], axis=-1)


def _times(weight: Array, logarithm: Array) -> Array:
    """A weight of zero cancels the logarithm of zero."""
    return weight * namespace(logarithm).where(weight == 0, 0.0, logarithm)
