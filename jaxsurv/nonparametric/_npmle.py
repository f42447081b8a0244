"""Maximum likelihood over the hazards of ordered cells, by support reduction.

Cell j is survived with probability exp(-hazard[j]), and the last cell is never survived. In these
terms the log-likelihood is concave unless there is right truncation, and its information is sparse.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy

from jaxsurv.numerics._programs import joined

Sparse: TypeAlias = Any  # a matrix of scipy.sparse, which is loaded when it is first used
CERTAIN = 18.0  # under right truncation, a hazard beyond this is on its way to infinity
_TOLERANCE = 1e-9  # on each cell's score, relative to its parts
_LONGEST_RISE = 4.0  # of a hazard in one step, since the likelihood is flat far out
_WARM_UP = 15
_MOST_STEPS = 100


class Spans(NamedTuple):
    """Weighted runs of cells, each from `first` up to but not including `end`."""

    first: np.ndarray
    end: np.ndarray
    weights: np.ndarray

    def take(self, rows: np.ndarray) -> "Spans":
        return Spans(*(column[rows] for column in self))

    def covering(self, count: int, factor: Any = 1.0) -> np.ndarray:
        """For each of `count` cells, the total weight of the spans that hold it."""
        weights = self.weights * factor
        opened, closed = (np.bincount(at, weights, count)[:count] for at in (self.first, self.end))
        return np.cumsum(opened - closed, dtype=np.float64)

    def mirrored(self, count: int) -> "Spans":
        return Spans(count - self.end, count - self.first, self.weights)

    def totals(self, hazard: np.ndarray) -> np.ndarray:
        cumulative = np.append(0.0, np.cumsum(hazard))
        return cumulative[self.end] - cumulative[self.first]


class CellLikelihood(NamedTuple):
    """The chance of ending in each row's interval, given an end in its truncation interval."""

    exposure: np.ndarray  # the weight known to have survived each cell
    intervals: Spans  # these two leave out what reaches the last cell, and so is certain
    limits: Spans  # the truncation intervals

    def __call__(self, hazard: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            ended, seen = (
                spans.weights @ np.log(-np.expm1(-spans.totals(hazard)))
                for spans in (self.intervals, self.limits)
            )
            return ended - seen - self.exposure @ hazard


class Local(NamedTuple):
    """The score as gain less loss, and the information as a weight on each span."""

    gain: np.ndarray
    loss: np.ndarray
    intervals: Spans
    limits: Spans

    @property
    def scale(self) -> np.ndarray:
        """What a cell's score is measured against; never so small that rounding would count."""
        parts = self.gain + self.loss
        return parts + 1e-5 * parts.max(initial=1e-300)


def likelihood(intervals: Spans, limits: Spans, count: int) -> CellLikelihood:
    """For rows on the first `count` cells."""
    intervals, limits = (spans.take(limits.first < count) for spans in (intervals, limits))
    exposure = limits._replace(end=intervals.first).covering(count - 1)
    uncertain = (spans.take(spans.end < count) for spans in (intervals, limits))
    return CellLikelihood(exposure, *uncertain)


def maximise(loglik: CellLikelihood, start: np.ndarray | None = None) -> tuple[np.ndarray, bool]:
    """The hazards, and whether no cell's can be changed for the better."""
    hazard = _start(loglik) if start is None else start
    for _ in range(_MOST_STEPS):
        local = expand(loglik, hazard)
        excess = (local.gain - local.loss) / local.scale
        if np.all(np.where(hazard > 0, np.abs(excess), excess) <= _TOLERANCE):
            return _to_corner(loglik, hazard), True
        if len(loglik.limits.first) and np.any(hazard > CERTAIN):
            break
        target = _newton_target(local, hazard, (hazard > 0) | _best_of_gaps(excess, hazard))
        moved = None if target is None else _backtrack(loglik, hazard, target)
        if moved is None:
            break
        hazard = moved
    return hazard, False


def expand(loglik: CellLikelihood, hazard: np.ndarray) -> Local:
    parts = []
    for spans in (loglik.intervals, loglik.limits):
        with np.errstate(divide="ignore", over="ignore"):
            slope = 1 / np.expm1(spans.totals(hazard))  # of log(1 - exp(-total))
            information = spans._replace(weights=spans.weights * slope * (1 + slope))
        parts.append((spans.covering(len(hazard), slope), information))
    (gain, intervals), (loss, limits) = parts
    return Local(gain, loss + loglik.exposure, intervals, limits)


def information(spans: Spans, free: np.ndarray) -> Sparse:
    """On the cumulative hazard after each free cell, where a span joins just its two ends."""
    place = np.append(0, np.cumsum(free))
    first, end = place[spans.first], place[spans.end]
    weights = np.where(first < end, spans.weights, 0.0)
    entries = np.concatenate([weights, weights, -weights, -weights])
    at = np.concatenate([first, end, first, end]), np.concatenate([first, end, end, first])
    return scipy.sparse.csc_array((entries, at), shape=(place[-1] + 1,) * 2)[1:, 1:]


def factorise(matrix: Sparse, least: float = 0.0) -> Any:
    """Sparse factors, or None unless every pivot is above `least` times its diagonal entry."""
    options = {"SymmetricMode": True}
    try:
        factors = scipy.sparse.linalg.splu(matrix, "MMD_AT_PLUS_A", 0.0, options=options)
    except RuntimeError:
        return None
    pivots = factors.U.diagonal()[factors.perm_c]
    symmetric = np.array_equal(factors.perm_r, factors.perm_c)
    return factors if symmetric and np.all(pivots > least * np.abs(matrix.diagonal())) else None


def _start(loglik: CellLikelihood) -> np.ndarray:
    """The fewest cells that give every row a chance, after some steps of EM."""
    count, intervals = len(loglik.exposure), loglik.intervals
    hazard, reached = np.zeros(count), 0
    for first, end, _ in zip(*intervals.take(np.argsort(intervals.end)), strict=True):
        if first >= reached:
            hazard[end - 1], reached = 1.0, end
    hazard /= max(hazard.sum(), 1.0)
    held = intervals.covering(count)
    for _ in range(_WARM_UP):
        local, used = expand(loglik, hazard), hazard > 0
        hazard[used] *= (local.gain + held)[used] / (local.loss + held)[used]
    return hazard


def _best_of_gaps(excess: np.ndarray, hazard: np.ndarray) -> np.ndarray:
    """In each run of empty cells, the one that most wants a hazard, if any does."""
    gap = np.cumsum(hazard > 0)
    wanting = np.flatnonzero((hazard == 0) & (excess > _TOLERANCE))
    wanting = wanting[np.argsort(-excess[wanting])]
    best = np.zeros(len(hazard), dtype=bool)
    best[wanting[np.unique(gap[wanting], return_index=True)[1]]] = True
    return best


def _newton_target(local: Local, hazard: np.ndarray, free: np.ndarray) -> np.ndarray | None:
    """Maximise the quadratic model, and give up each cell whose hazard meets zero on the way."""
    if (model := _concave_model(local, hazard, free)) is None:
        return None
    target = hazard.copy()
    while free.any():
        if (factors := factorise(information(model, free))) is None:
            return None
        score = local.gain - local.loss - model.covering(len(free), model.totals(target - hazard))
        step = np.zeros(len(free))
        step[free] = np.diff(factors.solve(-np.diff(score[free], append=0.0)), prepend=0.0)
        room = np.divide(target, -step, out=np.full(len(step), np.inf), where=step < 0)
        if room.min() >= 1:
            return target + step
        free = free & (room > room.min())
        target = np.where(free, np.maximum(target + room.min() * step, 0.0), 0.0)
    return target


def _concave_model(local: Local, hazard: np.ndarray, free: np.ndarray) -> Spans | None:
    """The information, with as little damping as makes it definite (Levenberg and Marquardt)."""
    cells = np.flatnonzero(free)
    limits = local.limits._replace(weights=-local.limits.weights)
    for damping in (1e-8, *4.0 ** np.arange(-6, 12)):
        diagonal = Spans(cells, cells + 1, damping * local.scale[cells] / (1 + hazard[cells]))
        model = joined([local.intervals, limits, diagonal])
        if not len(limits.first) or factorise(information(model, free)) is not None:
            return model
    return None


def _backtrack(loglik: CellLikelihood, hazard: np.ndarray, target: np.ndarray) -> np.ndarray | None:
    current = loglik(hazard)
    rounding = 1e-13 * (abs(current) + loglik.intervals.weights.sum())
    longest = _LONGEST_RISE / max(np.max(target - hazard), _LONGEST_RISE)
    for share in longest * 0.5 ** np.arange(40):
        trial = (1 - share) * hazard + share * target
        if current - rounding <= loglik(trial) < np.inf:
            return trial
    return None


def _to_corner(loglik: CellLikelihood, hazard: np.ndarray) -> np.ndarray:
    """Levels of the curve that no span ties to its start are free: delay them as far as they go."""
    spans = joined([loglik.intervals, loglik.limits])
    while True:
        place = np.append(0, np.cumsum(hazard > 0))
        edges = place[spans.first], place[spans.end]
        graph = scipy.sparse.coo_array((spans.weights, edges), (place[-1] + 1,) * 2)
        count, part = scipy.sparse.csgraph.connected_components(graph, directed=False)
        if count == 1:
            return hazard
        rises = np.diff(1.0 * (part[place] == part[np.argmax(part != part[0])]))
        hazard = hazard - rises * hazard[rises > 0].min()
