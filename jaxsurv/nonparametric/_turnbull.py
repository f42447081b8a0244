"""Turnbull's estimator, for any censoring and truncation."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._errors import ConvergenceWarning, DataError
from jaxsurv.data._surv import Surv, as_surv
from jaxsurv.data._table import Table, distinct
from jaxsurv.nonparametric import _npmle
from jaxsurv.nonparametric._curve import SurvivalCurve
from jaxsurv.nonparametric._npmle import Spans, Sparse
from jaxsurv.nonparametric._risk import are_lifetimes, follow_up, merge_ties

_BLOCK = 256  # columns of an inverse at a time
_MOST_ENDINGS = 12
_FIRST_SHARE = 4.0  # the hazard that passes 2% of the last cell's mass to a new one
_VANISHING = 1e-7  # a truncation interval with less chance than this is on its way to none


def turnbull(y: Surv | ArrayLike) -> SurvivalCurve:
    """Estimate the survival function by nonparametric maximum likelihood.

    With truncation, the curve is conditional on the span of the truncation intervals. Standard
    errors come from the observed information of the steps that were found. For right-censored data
    they are Greenwood's.

    Args:
        y: Observations with any censoring and truncation. A censored row lies in (lower, upper],
            and could be observed only within (entry, cutoff].

    Returns:
        The curve, with methods such as `sf`, `median` and `rmst`.

    Warns:
        ConvergenceWarning: If no single maximum can be certified. Errors are then NaN.

    Examples:
        >>> import jaxsurv as js
        >>> js.turnbull(js.Surv.interval([0, 1, 2, 4], [2, 3, 5, 6])).sf([2, 3]).value
        array([0.5, 0.5])

    References:
        Turnbull, B. W. (1976). The empirical distribution function with arbitrarily grouped,
        censored and truncated data. Journal of the Royal Statistical Society B 38, 290-295.
    """
    y, ties = merge_ties(as_surv(y))
    starts, times, intervals, limits = _cells(y)
    # Right truncation alone is left truncation in reversed time, where the problem is concave.
    backwards = bool(np.any(limits.end < len(times)) and not np.any(limits.first > 0))
    if backwards:
        intervals, limits = intervals.mirrored(len(times)), limits.mirrored(len(times))
    count = _cells_reached(intervals, limits, len(times))
    if count < len(times):
        edge = times[-count] if backwards else times[count - 1]
        side, bound = ("before", "earlier cutoffs") if backwards else ("after", "later entries")
        warnings.warn(
            f"No row whose window holds {edge:g} is known to end {side} it, so the curve has no "
            f"mass {side} that time and {bound} count for nothing. Drop the few rows at that edge, "
            "or fit a family.",
            stacklevel=2,
        )
    hazard, matrix = _solve(intervals, limits, count)
    steps = np.append(np.flatnonzero(hazard), len(hazard))
    cumhazard = np.cumsum(hazard[hazard > 0])
    slopes = np.ones(len(cumhazard))
    if backwards:
        steps = len(times) - 1 - steps[::-1]
        slopes = 1 / np.expm1(cumhazard[::-1])
        cumhazard = np.log1p(slopes)
        matrix = None if matrix is None else matrix[::-1, ::-1]
    starts = np.maximum(starts[steps], 0.0 if are_lifetimes(y) else -np.inf)
    cumhazard, errors = np.append(cumhazard, np.inf), _Information(matrix, slopes)
    return SurvivalCurve(
        "Turnbull", times[steps], starts, matrix is not None, cumhazard, errors, follow_up(y), ties
    )


def expected_events(y: Surv) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each step, and its share of the rows that are not right-censored.

    Each such row is spread over the steps in its interval, in proportion to their masses.
    """
    curve, (rows, _) = turnbull(y), merge_ties(y)
    rows = rows.take(np.isfinite(rows.upper))
    sf = np.exp(-np.append(0.0, curve._cumhazard))
    first, end = np.searchsorted(curve.times, [rows.lower, rows.upper], side="right")
    first -= rows.exact
    held = Spans(first, end, rows.weights).covering(len(curve.times), 1 / (sf[first] - sf[end]))
    placed = Spans(first, end, np.ones(len(first))).covering(len(curve.times)) > 0
    return (curve.starts + curve.times)[placed] / 2, (held * -np.diff(sf))[placed]


class _Information(NamedTuple):
    """The errors of all steps but the last, which ends the curve."""

    matrix: Sparse  # None without a maximum
    slopes: np.ndarray  # from the matrix's coordinates to the cumulative hazard

    def variances(self) -> np.ndarray:
        count = len(self.slopes)
        diagonal = np.full(count, np.nan)
        if self.matrix is not None and count:
            factors = _npmle.factorise(self.matrix)
            for at in range(0, count, _BLOCK):
                units = np.eye(count, min(_BLOCK, count - at), -at)
                diagonal[at : at + _BLOCK] = factors.solve(units).diagonal(-at)
        return np.append(diagonal * self.slopes**2, np.nan)

    def variance_of(self, coefficients: np.ndarray) -> float:
        if self.matrix is None:
            return np.nan
        scaled = coefficients[:-1] * self.slopes
        return float(scaled @ _npmle.factorise(self.matrix).solve(scaled)) if scaled.any() else 0.0


def _cells(y: Table) -> tuple[np.ndarray, np.ndarray, Spans, Spans]:
    """The ends of the cells that can hold mass, and each row's interval and truncation in them.

    Mass is best inside intervals and outside truncations. So it gathers between a lower end or
    cutoff and an upper end or entry that comes next (Turnbull 1976, Frydman 1994).
    """
    rows = follow_up(y)
    used = (y.weights > 0) & ((rows.exit > rows.entry) | (y.upper < y.cutoff))
    if not used.any():
        raise DataError("Every row's interval fills its whole window, so the data say nothing.")
    ends = np.array([rows.exit, np.minimum(y.upper, y.cutoff), rows.entry, y.cutoff])[:, used]
    values, ranks = np.unique(ends, return_inverse=True)
    # Mark 2k + 1 is just after the kth value, and mark 2k just before it.
    lower, upper, entry, cutoff = 2 * ranks.reshape(ends.shape) + 1
    lower = lower - rows.event[used]
    marks = np.unique([lower, upper, entry, cutoff])
    opens, closes = np.isin(marks[:-1], [lower, cutoff]), np.isin(marks[1:], [upper, entry])
    held = Spans(lower, upper, np.ones(len(lower))).covering(2 * len(values))[marks[:-1]] > 0
    left, right = marks[:-1][opens & closes & held], marks[1:][opens & closes & held]
    columns, row = distinct(*np.searchsorted(left, [lower, upper, entry, cutoff]))
    weights = np.bincount(row, y.weights[used])
    intervals, limits = (Spans(first, end, weights) for first, end in (columns[:2], columns[2:]))
    telling = (intervals.first > limits.first) | (intervals.end < limits.end)
    return values[left // 2], values[right // 2], intervals.take(telling), limits.take(telling)


def _cells_reached(intervals: Spans, limits: Spans, count: int) -> int:
    """Without right truncation, the curve ends in the first cell that none is known to survive."""
    if np.any(limits.end < count):
        return count
    survived = Spans(limits.first, intervals.first, np.ones(len(limits.first))).covering(count)
    return int(np.argmin(survived > 0)) + 1


def _solve(intervals: Spans, limits: Spans, count: int) -> tuple[np.ndarray, Sparse]:
    """The hazards, and their information if they are a strict maximum."""
    hazard, converged = _npmle.maximise(_npmle.likelihood(intervals, limits, count))
    if np.any(limits.end < count):
        hazard, converged = _settle_last_cell(intervals, limits, hazard, converged)
    if converged:
        local = _npmle.expand(_npmle.likelihood(intervals, limits, len(hazard) + 1), hazard)
        gained, lost = (_npmle.information(s, hazard > 0) for s in (local.intervals, local.limits))
        if not hazard.any() or _npmle.factorise(gained - lost, 1e-9) is not None:
            return hazard, gained - lost
    warnings.warn(
        "Turnbull's likelihood has no single maximum that can be certified, so there are no "
        "errors. This comes of truncation windows that overlap too little to say how the mass is "
        "shared among them. Drop the rows whose windows stand apart, or fit a family.",
        ConvergenceWarning,
        stacklevel=3,
    )
    return hazard, None


def _settle_last_cell(
    intervals: Spans, limits: Spans, hazard: np.ndarray, converged: bool
) -> tuple[np.ndarray, bool]:
    """Under double truncation the last cells may have no mass, which no finite hazard gives.

    So end the curve where its mass runs out, and extend it to any later cell that is owed some.
    """
    count = len(hazard) + 1
    for _ in range(_MOST_ENDINGS):
        if np.any(hazard > _npmle.CERTAIN):
            hazard, converged = hazard[: np.argmax(hazard > _npmle.CERTAIN)], False
        elif not converged:
            break
        sf = np.zeros(count + 1)
        sf[: len(hazard) + 1] = np.exp(-np.append(0.0, np.cumsum(hazard)))
        inside, seen = (sf[spans.first] - sf[spans.end] for spans in (intervals, limits))
        if seen.min() < _VANISHING or inside.min() <= 0:
            break
        if converged:
            gain, loss = intervals.covering(count, 1 / inside), limits.covering(count, 1 / seen)
            owed = (gain - (1 + 1e-7) * loss)[len(hazard) :]
            if owed.max() <= 1e-7:
                return hazard, True
            skipped = max(int(np.argmax(owed)) - 1, 0)
            hazard = np.concatenate([hazard, [_FIRST_SHARE], np.zeros(skipped)])[: count - 1]
        loglik = _npmle.likelihood(intervals, limits, len(hazard) + 1)
        hazard, converged = _npmle.maximise(loglik, hazard)
    return hazard, False
