"""A Markov model's state probabilities, as a product integral (Aalen and Johansen, 1978).

Over a short panel of time the transition matrix is nearly the exponential of the increments of the
cumulative hazards. That needs no hazard, so one that is infinite at 0, or jumps, does no harm.
Each panel is taken in one, two and four steps. Richardson's extrapolation then gives its matrix to
fourth order, and an estimate of the error, by which panels are cut until the total is small.
"""

import numpy as np

from jaxsurv.events._graph import Graph, Hazards
from jaxsurv.numerics._arrays import quiet

_GOAL, _TRUST = 2e-8, 5e-7  # of the summed errors: what is aimed for, and what is accepted
_MOST_ROUNDS, _MOST_PANELS = 80, 20_000
_SATURATED = 1e9  # an increment that empties a state, to within rounding
_FIRST = np.append(0.0, 4.0 ** np.arange(-6, 0))  # edges, as shares of the longest time
_STEP = 1e-30  # imaginary: the derivative of a real function is its imaginary part, over this


@quiet
def occupancy(graph: Graph, hazards: Hazards, start: int, times: np.ndarray) -> np.ndarray:
    """By channel and time: the probability of each state, and then the time spent in each."""
    size, longest = len(graph.states), times.max(initial=0.0) or 1.0
    edges = np.unique(np.append(times, [*(longest * _FIRST), longest]))
    panels = _Panels(graph, hazards, edges[:-1], edges[1:], longest)
    for _ in range(_MOST_ROUNDS):
        before = _products(start, panels.matrices)[:-1, :size]
        errors = np.einsum("pi,pij->p", np.abs(before), panels.errors)
        rough = (errors > _GOAL / len(errors)) & (panels.points[:, 1] > panels.points[:, 0])
        if not errors.sum() > _GOAL or not rough.any() or len(errors) > _MOST_PANELS:
            break
        panels = panels.cut(rough)
    if not errors.sum() < _TRUST:
        raise ArithmeticError(
            "The state probabilities cannot be computed to 1e-6: a cumulative hazard is NaN or "
            "too rough, or the states are left and entered again too often by that time."
        )
    places = np.searchsorted(panels.points[:, -1], times, side="right")
    channels = [_products(start, panels.matrices)[places]]
    for slopes in panels.risks[1:]:
        moved = (
            panels.extrapolated(panels.risks[0] + 1j * _STEP * slopes)[0] if slopes.any() else None
        )
        channels.append(
            0 * channels[0] if moved is None else _products(start, moved)[places].imag / _STEP
        )
    return np.array(channels) * np.repeat([1.0, longest], size)


class _Panels:
    """Sorted panels of time. Each has five points, with the cumulative hazards there."""

    def __init__(
        self, graph: Graph, hazards: Hazards, lower: np.ndarray, upper: np.ndarray, unit: float
    ) -> None:
        self.graph, self.hazards, self.unit = graph, hazards, unit
        self.points = lower[:, None] + (upper - lower)[:, None] * np.linspace(0, 1, 5)
        self.points[:, -1] = upper
        risks = hazards(self.points.ravel())
        self.risks = risks.reshape(*risks.shape[:2], *self.points.shape)  # by channel, transition
        self.matrices, self.errors = self.extrapolated(self.risks[0])
        # Near 0 the hazards may be powers of any order, and the error in steps is no guide.
        first = (lower == 0) * np.minimum(self.risks[0, ..., -1].sum(axis=0), 1.0) ** 2
        self.errors = self.errors + first[:, None, None] / self.errors.shape[-1]

    def cut(self, rough: np.ndarray) -> "_Panels":
        """Each rough panel gives way to its quarters; the first, to ever shorter pieces."""
        edges = self.points[rough]
        edges = np.where(edges[:, :1] == 0, edges[:, -1:] * [0, 1e-3, 1e-2, 1e-1, 1], edges)
        new = _Panels(
            self.graph, self.hazards, edges[:, :-1].ravel(), edges[:, 1:].ravel(), self.unit
        )
        order = np.argsort(np.append(self.points[~rough, -1], new.points[:, -1]), kind="stable")
        for name, axis in {"points": 0, "risks": 2, "matrices": 0, "errors": 0}.items():
            kept = np.compress(~rough, getattr(self, name), axis)
            setattr(new, name, np.concatenate([kept, getattr(new, name)], axis).take(order, axis))
        return new

    def extrapolated(self, risks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each panel's matrix, and the size of its error. The rows are the states alone."""
        one, two, four = (self._stepped(risks[..., ::k], self.points[:, ::k]) for k in (4, 2, 1))
        coarse, fine = (4 * two - one) / 3, (4 * four - two) / 3
        return fine, np.abs(fine - coarse) / 3

    def _stepped(self, risks: np.ndarray, points: np.ndarray) -> np.ndarray:
        """A second block of columns gathers the time in each state."""
        size, sources, states = (
            len(self.graph.states),
            self.graph.sources,
            np.arange(len(self.graph.states)),
        )
        increments = np.diff(risks)
        increments = np.where(risks.real[..., 1:] == np.inf, _SATURATED, increments)
        rates = np.zeros((*increments.shape[1:], size, 2 * size), increments.dtype)
        rates[..., sources, self.graph.targets] = np.moveaxis(increments, 0, -1)
        rates /= np.maximum(rates.real.sum(axis=-1, keepdims=True) / _SATURATED, 1.0)
        rates[..., states, states] = -rates.sum(axis=-1)
        rates[..., states, size + states] = np.diff(points)[..., None] / self.unit
        total, *later = _expm1(rates).swapaxes(0, 1)
        for step in later:
            total = _composed(total, step)
        return total + np.eye(size, 2 * size)


def _composed(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Of two matrices less the identity, whose lower rows are zero and are left out."""
    return a + b + a[..., : a.shape[-2]] @ b


def _expm1(rates: np.ndarray) -> np.ndarray:
    """The matrix exponential less the identity, by scaling and squaring."""
    norms = np.nan_to_num(np.abs(rates.real).sum(axis=-1).max(axis=-1), nan=1.0)
    halvings = np.ceil(np.log2(np.maximum(8 * norms, 1.0)))
    scaled, series = rates / 2 ** halvings[..., None, None], 0 * rates
    for k in range(8, 0, -1):
        series = (scaled + scaled[..., : rates.shape[-2]] @ series) / k
    for count in range(int(halvings.max(initial=0))):
        left = halvings > count
        series[left] = _composed(series[left], series[left])
    return series


def _products(start: int, matrices: np.ndarray) -> np.ndarray:
    """The row of `start` before each panel, and after the last."""
    size = matrices.shape[-2]
    rows = np.zeros((len(matrices) + 1, 2 * size), matrices.dtype)
    rows[0, start] = 1.0
    for k, matrix in enumerate(matrices):
        rows[k + 1] = rows[k, :size] @ matrix
        rows[k + 1, size:] += rows[k, size:]
    return rows
