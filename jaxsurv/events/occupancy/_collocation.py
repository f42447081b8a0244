"""Kolmogorov's forward equations on panels of log time, by collocation at Radau's nodes.

That rule is of high order, and stays stable however fast a state is left.
The states are solved for in the order in which they can be reached, and those of a cycle together.
"""

from typing import NamedTuple

import numpy as np

from jaxsurv.events._graph import Graph
from jaxsurv.events.occupancy._hazards import Hazards
from jaxsurv.events.occupancy._piecewise import DEGREE, INTEGRALS, POINTS

_NARROW = 2e-5  # a panel so narrow that is still rough holds a jump or a pole of a hazard
_INSTANT = 230.0  # the logarithm of a rate that empties a state


class Panels(NamedTuple):
    """The first axes run over the panels and the rows."""

    lower: np.ndarray
    upper: np.ndarray
    rates: np.ndarray  # by node and transition, with the panel's width as the unit of time
    slopes: np.ndarray  # of their logarithms, by node and link
    missed: np.ndarray  # by transition: the share of the cumulative hazard's rise that they miss
    level: np.ndarray  # by transition: whether they are just that rise, spread evenly
    inverses: np.ndarray  # of each class's equations, flattened and laid end to end

    def replacing(self, rough: np.ndarray, new: "Panels") -> "Panels":
        order = np.argsort(np.append(self.lower[~rough], new.lower), kind="stable")
        both = zip(self, new, strict=True)
        return Panels(*(np.concatenate([old[~rough], each])[order] for old, each in both))


def panels_of(
    graph: Graph, hazards: Hazards, since: float, lower: np.ndarray, upper: np.ndarray
) -> Panels:
    width = (upper - lower)[:, None]
    places = lower[:, None] + width * POINTS[1:]
    logs, slopes = (
        each.reshape(*places.shape, *each.shape[1:]).swapaxes(1, 2)
        for each in hazards.logs(since + np.exp(places).ravel())
    )
    edges, ends = np.unique([lower, upper], return_inverse=True)
    (before, after), (early, late) = (
        x[ends.reshape(2, -1)] for x in hazards.cumulative(since + np.exp(edges))
    )
    logs = logs + (places + np.log(width))[:, None, :, None]
    logs = np.where(np.isnan(logs) & (after > 1e3)[:, :, None], np.inf, logs)  # it has overflowed
    rise = np.where(after == np.inf, 1e100, np.clip(after - before, 0.0, 1e100))
    missed = np.abs(INTEGRALS[-1] @ np.exp(np.minimum(logs, _INSTANT)) - rise) - 1e-12 * before
    missed = np.where(before < 1e90, np.maximum(missed, 0.0), 0.0)
    level = (width < _NARROW)[..., None] & (missed > 1e-6 * rise)
    if level.any():
        logs = np.where(level[:, :, None], np.log(rise)[:, :, None], logs)
        even = (late - early) / hazards.by_link(rise)
        slopes = np.where(hazards.by_link(level)[:, :, None], even[:, :, None], slopes)
    if not np.isfinite(slopes).all():
        slopes = np.where(np.isfinite(slopes) | hazards.by_link(np.abs(logs) < 200), slopes, 0.0)
    rates = _capped(graph, logs)
    missed = np.where(level | (rise > 1e90), 0.0, np.minimum(missed / np.maximum(rise, 1.0), 1.0))
    inverses = [
        _inverse(graph, states, rates) for states in graph.classes() if graph.leaving(states).size
    ]
    flat = np.concatenate([each.reshape(*rates.shape[:2], -1) for each in inverses], axis=-1)
    return Panels(lower, upper, rates, slopes, missed, level, flat)


def solved(graph: Graph, panels: Panels, first: np.ndarray, inflow: np.ndarray) -> np.ndarray:
    """By panel, row, state, point and channel.

    Args:
        first: The values at the first edge, by row, state and channel.
        inflow: What flows into each state at each node besides. It is added to.
    """
    (count, rows, *_), used = inflow.shape, 0
    values = np.empty((*inflow.shape[:3], DEGREE + 1, inflow.shape[-1]))
    for states in graph.classes():
        size, exits = len(states) * DEGREE, graph.leaving(states)
        if not exits.size:
            values[:, :, states[0]] = accumulated(first[:, states[0]], inflow[:, :, states[0]])
            continue
        inverse = panels.inverses[..., used : used + size**2].reshape(count, rows, size, size)
        used, total = used + size**2, _with_total(np.eye(len(states)), 0)
        rises = INTEGRALS @ _with_total(inflow[:, :, states], 2)
        forced = inverse @ rises.reshape(count, rows, size, -1)
        free = inverse @ np.repeat(total, DEGREE, axis=0)
        starts, ends = [first[:, states]], slice(DEGREE - 1, None, DEGREE)
        for carried, added in zip(free[:-1, :, ends], forced[:-1, :, ends], strict=True):
            starts.append(carried @ starts[-1] + added)
        values[:, :, states, 0] = at_starts = np.array(starts)
        values[:, :, states, 1:] = (forced + free @ at_starts).reshape(rises.shape)
        for k in exits[~np.isin(graph.targets[exits], states)]:
            flow = values[:, :, graph.sources[k], 1:] * panels.rates[..., k, None]
            inflow[:, :, graph.targets[k]] += flow
    return values


def accumulated(first: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The running integral, by panel, row, point and channel."""
    rises = INTEGRALS @ rates
    starts = np.cumsum(np.concatenate([first[None], rises[:-1, :, -1]]), axis=0)[:, :, None]
    return np.concatenate([starts, starts + rises], axis=2)


def _capped(graph: Graph, logs: np.ndarray) -> np.ndarray:
    """Rates that would overflow are scaled down together, so that they keep their proportions."""
    if (logs > _INSTANT).any():
        logs = np.minimum(logs, 1e300)
        for exits in map(graph.leaving, graph.classes()):
            top = logs[..., exits].max(axis=-1, keepdims=True, initial=-np.inf)
            logs[..., exits] = np.where(
                top > _INSTANT, logs[..., exits] - top + _INSTANT, logs[..., exits]
            )
    return np.exp(logs)


def _inverse(graph: Graph, states: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The last state's equations are replaced by the sum of all, in which a cycle's flows cancel.

    So no probability is lost to rounding, however fast the cycle turns.
    """
    size = len(states) * DEGREE
    same = np.kron(_with_total(np.eye(len(states)), 0), np.eye(DEGREE))
    matrix = np.tile(same, (*rates.shape[:2], 1, 1))
    blocks = matrix.reshape(*rates.shape[:2], len(states), DEGREE, len(states), DEGREE)
    for k in graph.leaving(states):
        loss = (states == graph.sources[k]) * 1.0 - (states == graph.targets[k])
        source, flow = np.argmax(loss), INTEGRALS * rates[:, :, None, :, k]
        for equation, sign in enumerate(_with_total(loss, 0)):
            if sign:
                blocks[:, :, equation, :, source] += sign * flow
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return np.full((*rates.shape[:2], size, size), np.nan)


def _with_total(values: np.ndarray, axis: int) -> np.ndarray:
    """With the sum over an axis in place of its last entry."""
    if values.shape[axis] == 1:
        return values
    return np.concatenate([np.delete(values, -1, axis), values.sum(axis, keepdims=True)], axis)
