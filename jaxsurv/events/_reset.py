"""A semi-Markov model's state probabilities, where the clock starts again in each state.

From a state, the chance of being in the goal is the sum over its exits of a convolution: the
exit's cumulative incidence with the same chance from the state that it leads to. Without cycles
that recursion ends. Both factors are kept as piecewise polynomials in the logarithm of time, in
which a power law at 0 is smooth. The time spent in the goal follows the same recursion.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from jaxsurv.events._forward import occupancy
from jaxsurv.events._graph import Graph, Hazards
from jaxsurv.numerics._programs import slices
from jaxsurv.quadrature._panels import gauss_rule

Curve = Callable[[np.ndarray], np.ndarray]  # from times to values, by channel and time

_DEGREE, _GOAL, _NARROWEST, _MOST_ROUNDS = 12, 2e-8, 1e-11, 50
_POINTS = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE))
_DEPTHS = np.array([640, 320, 160, 80, 40, 20, 10, 5, 2.5, 1, 0])  # in the logarithm of time


def semi_markov(
    graph: Graph, hazards: Hazards, start: int, goal: int, times: np.ndarray, duration: bool
) -> np.ndarray:
    """By channel and time, the probability of `goal`, or with `duration` the time spent there."""
    longest, leads = times.max(initial=0.0) or 1.0, graph.reachable()[:, goal]

    def first_move(state: int, column: int) -> Curve:
        """A column of `occupancy` where only the exits from `state` are open."""
        exits = graph.leaving(state)
        star = graph._replace(sources=graph.sources[exits], targets=graph.targets[exits])
        return lambda t: occupancy(star, lambda x: hazards(x)[:, exits], state, t)[..., column]

    def from_state(state: int, t: np.ndarray) -> np.ndarray:
        if state == goal or not leads[state]:
            return first_move(state, goal + duration * len(graph.states))(t)
        onward = [k for k in graph.targets[graph.leaving(state)] if k == goal or leads[k]]
        return np.sum([_convolved(incidence(state, k), entered(k), t) for k in onward], axis=0)

    @functools.cache
    def incidence(state: int, target: int) -> _Piecewise:
        return _Piecewise(first_move(state, target), longest)

    @functools.cache
    def entered(state: int) -> _Piecewise:
        return _Piecewise(functools.partial(from_state, state), longest, longest**duration)

    return from_state(start, times)


class _Piecewise:
    """Chebyshev series on panels of log time, which are halved until each series has died away."""

    def __init__(self, curve: Curve, longest: float, unit: float = 1.0) -> None:
        edges, kept = np.unique(np.maximum(np.log(longest) - _DEPTHS, -690.0)), []
        lower, upper = edges[:-1], edges[1:]
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            middle, half = (lower + upper) / 2, (upper - lower) / 2
            values = curve(np.exp(middle[:, None] + half[:, None] * _POINTS).ravel())
            series = values.reshape(len(values), len(lower), -1) @ _TO_SERIES.T
            rough = np.abs(series[0, :, -3:]).max(axis=1) > _GOAL * unit
            rough &= (half > _NARROWEST) & bool(rounds_left)
            kept.append((lower[~rough], series[:, ~rough]))
            lower, upper = (
                np.append(a[rough], b[rough]) for a, b in [(lower, middle), (middle, upper)]
            )
            if not lower.size:
                break
        starts = np.concatenate([each for each, _ in kept])
        self.edges = np.append(np.sort(starts), edges[-1])
        self.series = np.concatenate([each for _, each in kept], axis=1)[:, np.argsort(starts)]

    def at(self, log_time: np.ndarray, slope: bool = False) -> np.ndarray:
        """The values by channel, or their slopes in log time. Beyond the ends it is constant."""
        panel = np.clip(np.searchsorted(self.edges, log_time) - 1, 0, len(self.edges) - 2)
        half = np.diff(self.edges)[panel] / 2
        place = np.clip((log_time - self.edges[panel]) / half - 1, -1, 1)
        series = chebyshev.chebder(self.series, axis=-1) if slope else self.series
        basis = chebyshev.chebvander(place, series.shape[-1] - 1)
        values = np.einsum("c...k,...k->c...", series[:, panel], basis)
        return values / half * (log_time > self.edges[0]) if slope else values


def _convolved(incidence: _Piecewise, later: _Piecewise, times: np.ndarray) -> np.ndarray:
    """The integral of later(t - u) against incidence(u), for u from 0 to each of the times."""
    total = np.zeros((len(later.series), len(times)))
    for part in slices(len(times), 16):
        t = np.maximum(times[part], 1e-300)[:, None]
        # Each half is integrated in the logarithm of the distance to its own end.
        u, weights = _nodes(t, incidence, later)
        total[:, part] = _product(incidence.at(np.log(u), True), later.at(np.log(t - u)), weights)
        v, weights = _nodes(t, later, incidence)
        slopes = incidence.at(np.log(t - v), True)
        total[:, part] += _product(slopes, later.at(np.log(v)), weights * v / (t - v))
    return total * (times > 0)


def _nodes(t: np.ndarray, near: _Piecewise, far: _Piecewise) -> tuple[np.ndarray, np.ndarray]:
    """Distances up to t / 2, and weights in their logarithm. No piece crosses either's edges."""
    top = np.log(t / 2)
    mirrored = np.log(np.clip(t - np.exp(far.edges), 1e-300, None))
    cuts = np.hstack([top - _DEPTHS, near.edges + 0 * t, mirrored])
    cuts = np.sort(np.clip(cuts, np.maximum(top - _DEPTHS[0], -700.0), top), axis=1)
    widths = np.diff(cuts)
    order = np.argsort(widths == 0, axis=1, kind="stable")[:, : np.count_nonzero(widths, 1).max()]
    starts, widths = (np.take_along_axis(x, order, 1)[..., None] for x in (cuts, widths))
    nodes, weights = gauss_rule(_DEGREE)
    return np.exp(starts + widths * nodes).reshape(len(t), -1), (widths * weights).reshape(
        len(t), -1
    )


def _product(a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted sum of a product, with its derivatives in the further channels."""
    return (np.concatenate([a[:1] * b[:1], a[1:] * b[0] + a[0] * b[1:]]) * weights).sum(axis=-1)
