"""A semi-Markov model's state probabilities, where the clock starts again in each state.

From a state, the chance of being in the goal is the sum over its exits of a convolution: the
exit's cumulative incidence with the same chance from the state that it leads to. Without cycles
that recursion ends. The time spent in the goal follows the same recursion.
"""

import functools
from collections.abc import Callable

import numpy as np
import scipy  # loads its parts when they are first used

from jaxsurv.events._graph import Graph
from jaxsurv.events.occupancy._forward import Course, Process, course_of, markov
from jaxsurv.events.occupancy._hazards import Hazards
from jaxsurv.events.occupancy._piecewise import (
    DEGREE,
    DEPTHS,
    GOAL,
    POINTS,
    REACH,
    SLOPES,
    Piecewise,
    cut,
    first_edges,
    product,
    roughness,
    span_of,
)
from jaxsurv.numerics._programs import slices
from jaxsurv.quadrature._panels import gauss_rule

_NARROWEST, _MOST_ROUNDS, _TIMES = 1e-11, 50, 64
_CUTS = DEPTHS[DEPTHS <= 40]  # below half of a time, in its logarithm


def semi_markov(
    graph: Graph, hazards: Hazards, start: int, goal: int, elapsed: np.ndarray, duration: bool
) -> np.ndarray:
    """By time, row and channel: the probability of `goal`, or with `duration` the time there."""
    leads, is_final = graph.reachable(staying=True)[:, goal], not graph.leaving(goal).size

    @functools.cache
    def first_move(state: int) -> Course:
        """The course where only the exits from `state` are open."""
        exits, timed = (
            graph.leaving(state),
            goal if duration and (state == goal or is_final) else None,
        )
        return course_of(
            Process(graph.only(exits), hazards.only(exits), state, 0.0, elapsed, timed)
        )

    def in_goal(state: int) -> Piecewise:
        return first_move(state).time() if duration else first_move(state).probability(goal)

    def by_way_of(state: int, target: int, t: np.ndarray) -> np.ndarray:
        if target == goal and is_final:
            return in_goal(state).at(t)
        return _convolved(first_move(state).probability(target), entered(target), t)

    def onward(state: int) -> list[int]:
        return [target for target in graph.targets[graph.leaving(state)] if leads[target]]

    def from_state(state: int, t: np.ndarray) -> np.ndarray:
        return np.sum([by_way_of(state, target, t) for target in onward(state)], axis=0)

    @functools.cache
    def entered(state: int) -> Piecewise:
        if state == goal or (is_final and onward(state) == [goal]):
            return in_goal(state)
        return _sampled(functools.partial(from_state, state), elapsed, duration)

    if start == goal or not leads[start]:
        return markov(graph, hazards, start, goal, 0.0, elapsed, duration)
    return from_state(start, elapsed)


def _sampled(
    curve: Callable[[np.ndarray], np.ndarray], elapsed: np.ndarray, duration: bool
) -> Piecewise:
    """On panels that are halved until the curve is smooth on each."""
    span, kept = span_of(elapsed), []
    edges = first_edges(max(span[0] - 25, -REACH), span)
    lower, upper = edges[:-1], edges[1:]
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        values = curve(np.exp(lower[:, None] + (upper - lower)[:, None] * POINTS).ravel())
        values = values.reshape(len(lower), len(POINTS), *values.shape[1:]).swapaxes(1, 2)
        unit = np.maximum(values[..., -1, 0], np.exp(span[0]) / 100) if duration else 1.0
        # A time far below all that are asked for has little weight in a convolution.
        weight = np.minimum(100 * np.exp(upper - span[0]), 1.0)
        rough = (roughness(values[..., 0]) / unit).max(axis=1) * weight > GOAL
        rough &= (upper - lower > _NARROWEST) & bool(rounds_left)
        kept.append((lower[~rough], values[~rough]))
        lower, upper = cut(lower[rough], upper[rough], 2)
        if not lower.size:
            break
    starts, values = map(np.concatenate, zip(*kept, strict=True))
    [limit] = curve(np.array([np.inf]))
    return Piecewise(np.append(np.sort(starts), edges[-1]), values[np.argsort(starts)], limit)


def _convolved(incidence: Piecewise, later: Piecewise, times: np.ndarray) -> np.ndarray:
    """The integral of later(t - u) against incidence(u), for u from 0 to each of the times.

    It is a bilinear form in the values of the two, and the form is the same for all rows.
    """
    total = product(incidence.values[0, None, :, 0], later.at(times))  # before the first edge
    a, b = (np.hstack(list(each.values)) for each in (incidence, later))  # by row, point, channel
    for part in slices(len(times), _TIMES):
        t = np.clip(times[part], 1e-300, np.exp(incidence.edges[-1]))
        which, i, j, weights = _form(incidence, later, t)
        total[part] += _applied(len(t), which, i, j, weights, a, b[..., 0])
        if b.shape[-1] > 1:
            total[part, :, 1:] += _applied(len(t), which, j, i, weights, b[..., 1:], a[..., 0])
    return np.where((times == np.inf)[:, None, None], product(incidence.limit, later.limit), total)


def _applied(
    count: int,
    which: np.ndarray,
    i: np.ndarray,
    j: np.ndarray,
    weights: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
) -> np.ndarray:
    """By time, row and channel of `a`."""
    shape = count * a.shape[1], b.shape[1]
    form = scipy.sparse.csr_array((weights, (which * a.shape[1] + i, j)), shape=shape)
    halfway = (form @ b.T).reshape(count, a.shape[1], len(a))
    return (np.ascontiguousarray(halfway.transpose(2, 0, 1)) @ a).swapaxes(0, 1)


def _form(incidence: Piecewise, later: Piecewise, t: np.ndarray) -> list[np.ndarray]:
    """Its entries: the number of the time, a point of each curve, and the weight."""
    # Each half is integrated in the logarithm of the distance to its own end.
    early, u, early_weights = _nodes(t, incidence, later)
    late, v, late_weights = _nodes(t, later, incidence)
    which, rest = np.append(early, late), t[late, None] - v
    moved, left = np.log(np.vstack([u, rest])), np.log(np.vstack([t[early, None] - u, v]))
    weights = np.vstack([early_weights, late_weights * v / rest]) * (moved > incidence.edges[0])
    first, second = (
        curve.panel_of(x[:, [DEGREE // 2]]) for curve, x in [(incidence, moved), (later, left)]
    )
    slopes = incidence.basis(moved, first) @ SLOPES / np.diff(incidence.edges)[first, None]
    blocks = (slopes * weights[..., None]).swapaxes(1, 2) @ later.basis(left, second)
    i, j = (panel * len(POINTS) + np.arange(len(POINTS)) for panel in (first, second))
    entries = np.broadcast_arrays(which[:, None, None], i[..., None], j[:, None], blocks)
    return [each.ravel() for each in entries]


def _nodes(t: np.ndarray, near: Piecewise, far: Piecewise) -> tuple[np.ndarray, ...]:
    """By piece: the number of its time, distances up to t / 2, and weights in their logarithm.

    No piece crosses an edge of either curve.
    """
    top = np.log(t / 2)[:, None]
    gaps = t[:, None] - np.exp(far.edges)
    cuts = np.hstack([top - _CUTS, near.edges + 0 * top, np.where(gaps > 0, np.log(gaps), top)])
    cuts = np.sort(np.clip(cuts, -700.0, top), axis=1)
    which, piece = np.nonzero(np.diff(cuts))
    (nodes, weights), width = gauss_rule(DEGREE), np.diff(cuts)[which, piece, None]
    return which, np.exp(cuts[which, piece, None] + width * nodes), width * weights
