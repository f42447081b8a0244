"""A Markov model's course over time. Panels are cut until all the rows are smooth on them."""

from typing import NamedTuple

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.events._graph import Graph
from jaxsurv.events.occupancy._collocation import Panels, accumulated, panels_of, solved
from jaxsurv.events.occupancy._hazards import Hazards
from jaxsurv.events.occupancy._piecewise import (
    DEGREE,
    DEPTHS,
    GOAL,
    INTEGRALS,
    POINTS,
    REACH,
    TRUST,
    Piecewise,
    cut,
    first_edges,
    roughness,
    span_of,
)

_MOST_ROUNDS, _MOST_PANELS, _MOST_CELLS = 200, 5_000, 100_000  # a cell is a panel of one row
_FEW_PANELS, _NARROWEST = 64, 1e-14
_SEARCHES = 4  # rounds in which to look for jumps. Cutting alone would find them, but slowly
_SETTLED = 1e-11  # what may be neglected before the first panel, and after the last


class RowsDiffer(Exception):
    """The rows need so many panels between them that they are better taken apart."""


class Process(NamedTuple):
    """A unit is in `start` at the time `since`, and moves on from there."""

    graph: Graph
    hazards: Hazards
    start: int
    since: float
    elapsed: np.ndarray  # the times that are asked for, counted from `since`
    timed: int | None = None  # a state in which the time spent is asked for


class Course(NamedTuple):
    process: Process
    panels: Panels
    values: np.ndarray  # by panel, row, state, point and channel
    endless: np.ndarray  # by row, whether the time in the timed state is infinite

    def probability(self, state: int) -> Piecewise:
        values = self.values[:, :, state]
        last, passing = values[-1, :, -1], state in self.process.graph.sources
        emptied = passing & (np.abs(last[:, :1]) < _SETTLED)
        return Piecewise(_edges(self.panels), values, np.where(emptied, 0.0, last))

    def time(self) -> Piecewise:
        assert self.process.timed is not None
        values = _time_in(self.panels, self.values, self.process.timed)
        limit = np.where(self.endless[:, None], np.inf, values[-1, :, -1])
        return Piecewise(_edges(self.panels), values, limit)


def markov(
    graph: Graph,
    hazards: Hazards,
    start: int,
    goal: int,
    since: float,
    elapsed: np.ndarray,
    duration: bool,
) -> np.ndarray:
    """By time, row and channel: the probability of `goal`, or with `duration` the time there."""
    leads = graph.reachable(staying=True)
    kept = np.flatnonzero(leads[start, graph.sources] & leads[graph.sources, goal])
    graph, hazards = graph.only(kept), hazards.only(kept)
    if not kept.size:
        values = np.zeros((len(elapsed), hazards.rows, 1 + len(hazards.owners)))
        values[..., 0] = (elapsed[:, None] if duration else 1.0) if start == goal else 0.0
        return values
    process = Process(graph, hazards, start, since, elapsed, goal if duration else None)
    if start == goal and not duration and start not in graph.targets:
        return _staying(process)
    course = course_of(process)
    return (course.time() if duration else course.probability(goal)).at(elapsed)


def course_of(process: Process) -> Course:
    graph, hazards, _, since, elapsed, _ = process
    lowest, first = _first_step(process)
    edges = first_edges(lowest, span_of(elapsed))
    panels, stride = panels_of(graph, hazards, since, edges[:-1], edges[1:]), 2.0
    endless = unsettled = np.zeros(hazards.rows, bool)
    for number in range(_MOST_ROUNDS):
        values = solved(graph, panels, first[..., :1], _no_inflow(graph, panels, 1))
        errors, tolerance = _errors(process, panels, values)
        room = panels.upper - panels.lower > _NARROWEST * (8 + np.abs(panels.upper))
        flagged = (errors > tolerance) & room[:, None]
        rough, top = flagged.any(axis=1), panels.upper[-1]
        _check_rows_are_alike(flagged, rough)
        if rough.any() and len(rough) < _MOST_PANELS:
            parts = 4 if number > 2 or hazards.rows < 16 else 2
            ends = panels.lower[rough], panels.upper[rough]
            new = cut(*ends, parts, hazards.jumps(since, *ends) if number < _SEARCHES else ())
        elif np.isinf(elapsed).any() and errors.max() < TRUST:
            unsettled, endless = _outlook(process, panels, values)
            if not unsettled.any() or top >= REACH:
                break
            new, stride = cut(np.array([top]), np.minimum([top + stride], REACH), 2), 2 * stride
        else:
            break
        panels = panels.replacing(rough, panels_of(graph, hazards, since, *new))
    else:
        raise _too_rough()
    if not errors.max() < TRUST:
        raise _too_rough()
    if unsettled.any():
        raise ArithmeticError(
            "The limit at an infinite time cannot be computed to 1e-6, as a tail is so heavy that "
            "the states still change at 1e300. Give a finite time."
        )
    slopes = _slopes(process, panels, values, first[..., 1:])
    return Course(process, panels, np.concatenate([values, slopes], axis=-1), endless)


def _staying(process: Process) -> np.ndarray:
    """The chance of not having left has a formula, which keeps its digits however small it is."""
    risks, slopes = _risks(process, process.elapsed)
    left = np.exp(-risks.sum(axis=-1, keepdims=True))
    return np.concatenate([left, np.where(left == 0, 0.0, -left * slopes)], axis=-1)


def _risks(process: Process, elapsed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cumulative hazards from `since`, and their slopes."""
    risks, slopes = process.hazards.cumulative(process.since + np.append(0.0, elapsed))
    if np.isinf(risks[0][:, process.graph.leaving(process.start)]).any():
        raise DataError(
            f"No unit can be in {process.graph.states[process.start]!r} at time {process.since:g}, "
            "which is beyond the support of a transition out of it."
        )
    return np.where(risks[1:] == np.inf, np.inf, risks[1:] - risks[0]), slopes[1:] - slopes[0]


def _first_step(process: Process) -> tuple[float, np.ndarray]:
    """A log time by which no unit has moved twice; the values then, by row, state and channel."""
    graph, hazards, start = process[:3]
    places = np.maximum(span_of(process.elapsed)[0] - DEPTHS[DEPTHS >= 10], -REACH)
    exits = graph.leaving(start)
    risks, slopes = _risks(process, np.exp(places))
    twice = (risks[..., exits].sum(axis=-1) * np.minimum(risks.sum(axis=-1), 1.0)).max(axis=1)
    best = np.argmax(np.append(twice[:-1] < _SETTLED, True))
    if not twice[best] < TRUST:
        raise _too_rough()
    first = np.zeros((hazards.rows, len(graph.states), 1 + len(hazards.owners)))
    for k in exits:
        moved = np.hstack([risks[best, :, k, None], slopes[best] * (hazards.owners == k)])
        first[:, graph.targets[k]] += moved
        first[:, start] -= moved
    first[:, start, 0] += 1.0
    return places[best], first


def _errors(process: Process, panels: Panels, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By panel and row: an estimate of the error, and what it should be."""
    graph, chances = process.graph, values[..., 0]
    asked = np.log(np.sort(process.elapsed))
    present = np.abs(chances).max(axis=-1)[..., graph.sources]
    errors = roughness(chances).max(axis=-1) + (panels.missed * present).sum(axis=-1)
    if panels.level.any():  # then the order of two moves is lost, and so is the time of one
        rises, width = INTEGRALS[-1] @ panels.rates, panels.upper - panels.lower
        first, last = asked.searchsorted(panels.lower, "right"), asked.searchsorted(panels.upper)
        others = rises.sum(axis=-1, keepdims=True) - rises + ((first < last) + width)[:, None, None]
        errors += (panels.level * present * np.minimum(rises, 1) * np.minimum(others, 1)).sum(-1)
    if process.timed is not None:
        spent, home = (_time_in(panels, values, k)[..., 0] for k in (process.timed, process.start))
        scale = np.abs(spent[..., -1]) + np.minimum(home[..., -1], np.abs(spent[-1, :, -1]))
        carried = roughness(chances[:, :, process.timed]) * np.exp(panels.lower)[:, None]
        doubt = roughness(spent) + carried
        errors = np.maximum(errors, doubt / np.maximum(scale, GOAL * home[..., -1]))
    # Where few have moved by the next time that is asked for, those few keep their digits.
    following = np.append(asked, np.inf)[np.searchsorted(asked, panels.lower, "right")]
    panel = np.minimum(np.searchsorted(panels.upper, following, "right"), len(errors) - 1)
    moved = np.delete(chances[..., 0], process.start, axis=-1).sum(axis=-1)[panel]
    return errors, GOAL * np.clip(100 * moved, 1e-5, 1.0)


def _outlook(process: Process, panels: Panels, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By row: whether more is to come after the last panel, and whether a stay has no end."""
    graph, top, (before, now) = process.graph, panels.upper[-1], values[-1, ..., [0, -1], 0]
    (reached, ever), _ = process.hazards.cumulative(process.since + np.exp([top, np.inf]))
    to_come = np.where(ever == np.inf, 1.0, np.minimum(ever - reached, 1.0))
    unsettled = (np.abs(now[:, graph.sources]) * to_come).sum(axis=-1) > _SETTLED
    if top >= REACH:  # a cycle without an exit turns for ever, but its shares may settle
        unsettled &= np.abs(now - before).max(axis=-1) > TRUST / 10
    if process.timed is None:
        return unsettled, np.zeros_like(unsettled)
    goal, spent = process.timed, _time_in(panels, values, process.timed)[-1, :, -1, 0]
    endless = (now[:, goal] > 0) & (ever[:, graph.leaving(goal)] < np.inf).all(axis=-1)
    gain = np.abs(now[:, goal]) * np.exp(top)  # for each unit of log time
    if top >= REACH:
        endless |= (gain > 0) & (gain >= (1 - 1e-6) * before[:, goal] * np.exp(panels.lower[-1]))
    unsettled |= gain > (TRUST / 100 if top >= REACH else _SETTLED) * spent
    return unsettled & ~endless, endless


def _slopes(process: Process, panels: Panels, values: np.ndarray, first: np.ndarray) -> np.ndarray:
    """They follow the same equations, and are fed by the change in each flow."""
    graph, owners = process.graph, process.hazards.owners
    inflow = _no_inflow(graph, panels, len(owners))
    for link in np.flatnonzero(owners >= 0):
        source, target = graph.sources[owners[link]], graph.targets[owners[link]]
        flow = values[:, :, source, 1:, 0] * panels.rates[..., owners[link]]
        change = flow * panels.slopes[..., link]
        inflow[:, :, source, :, link], inflow[:, :, target, :, link] = -change, change
    return solved(graph, panels, first, inflow) if owners.size else values[..., :0]


def _time_in(panels: Panels, values: np.ndarray, state: int) -> np.ndarray:
    width = (panels.upper - panels.lower)[:, None]
    stretch = width * np.exp(panels.lower[:, None] + width * POINTS[1:])
    first = values[0, :, state, 0] * np.exp(panels.lower[0])
    return accumulated(first, values[:, :, state, 1:] * stretch[:, None, :, None])


def _no_inflow(graph: Graph, panels: Panels, channels: int) -> np.ndarray:
    return np.zeros((*panels.rates.shape[:2], len(graph.states), DEGREE, channels))


def _edges(panels: Panels) -> np.ndarray:
    return np.append(panels.lower, panels.upper[-1])


def _check_rows_are_alike(flagged: np.ndarray, rough: np.ndarray) -> None:
    wasteful = len(rough) > _FEW_PANELS and rough.any() and flagged[rough].mean() < 0.1
    if wasteful or (flagged.size > _MOST_CELLS and flagged.shape[1] > 1):
        raise RowsDiffer


def _too_rough() -> ArithmeticError:
    return ArithmeticError(
        "The state probabilities cannot be computed to 1e-6: a hazard is NaN or too rough."
    )
