"""The one loop that runs every solver.

A solver takes positions along any leading axes. On the host those are a batch of starts or of data
sets, and in a compiled program `vmap` supplies them.
"""

import contextlib
import contextvars
import enum
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from jaxsurv.numerics._arrays import Array, choose, namespace, quiet, while_loop
from jaxsurv.numerics._linalg import dot, outer
from jaxsurv.numerics._precision import precision
from jaxsurv.solvers._objective import Point

Memory = TypeVar("Memory")

_FAIR_CHANCE, _HOPE = 12, 30  # steps; and the Newton decrements that a run might still gain
_WATCHER = contextvars.ContextVar[Callable | None]("watcher", default=None)


class Status(enum.IntEnum):
    """Why a solver stopped. A code, unlike an exception, survives `vmap`."""

    RUNNING = 0  # after the loop: it ran out of steps
    CONVERGED = 1
    LEVELLED = 2  # the value has stopped rising, but the position has not settled
    STALLED = 3  # no step, however short, raises the value
    BLOCKED = 4  # the function is undefined at the start, or wherever the steps lead


class Settings(NamedTuple):
    """All traced, so changing them compiles nothing."""

    max_steps: Array  # each evaluates the function once
    tolerance: Array  # on the Newton decrement, which is twice the gain that a step predicts
    scale: Array  # for each coordinate, a distance that counts as large; inf if unknown
    stride: Array  # for each coordinate, the longest first step
    accelerate: Array = True  # for EM


class Progress(NamedTuple):
    """What every solver reports."""

    point: Point  # its curvature is whatever the solver takes for that
    step: Array  # the next one, in full
    iterations: Array
    status: Array


class State(NamedTuple, Generic[Memory]):
    progress: Progress
    memory: Memory  # the solver's own


class Solver(NamedTuple, Generic[Memory]):
    """`init` evaluates nothing, so the function is traced and compiled once, inside `step`."""

    init: Callable[[Array], State[Memory]]
    step: Callable[[State[Memory]], State[Memory]]


def filled(start: Array, value: float) -> Array:
    """One number for each position."""
    return namespace(start).full(start.shape[:-1], value, type(value))


def unevaluated(start: Array, curved: bool = True) -> Progress:
    zero = namespace(start).zeros_like(start)
    point = Point(start, filled(start, -np.inf), zero, outer(zero, zero) if curved else None)
    return Progress(point, zero, filled(start, -1), filled(start, int(Status.RUNNING)))


def rounding(value: Array) -> Array:
    """A change in the value that may be rounding error alone."""
    return 16 * precision(namespace(value)).eps * (1 + abs(value))


def first_that_holds(*cases: tuple[Array, Status]) -> Array:
    xp, status = namespace(cases[0][0]), int(Status.RUNNING)
    for condition, outcome in reversed(cases):
        status = xp.where(condition, int(outcome), status)
    return xp.asarray(status, int)


@contextlib.contextmanager
def watched_by(watcher: Callable[[int, Point], None]) -> Iterator[None]:
    """After each step of any run on the host, it is given that step's number and its points."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


@quiet
def maximise(
    solver: Solver, start: Array, max_steps: Array, keep: int = 0
) -> tuple[Progress, Array]:
    """Step until the solver stops. Also returns the first `keep` iterates, values last."""
    xp = namespace(start)
    path = xp.full((*start.shape[:-1], keep, start.shape[-1] + 1), xp.nan)

    def unfinished(carry: tuple[State, Array, Array]) -> Array:
        state, steps, _ = carry
        return (state.progress.status == int(Status.RUNNING)).any() & (steps < max_steps)

    def advance(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, steps, path = carry
        state = _step_those_running(solver, state) if xp is np else solver.step(state)
        if xp is np and (watcher := _WATCHER.get()):
            watcher(steps, state.progress.point)
        return state, steps + 1, _recorded(path, state.progress) if keep else path

    state, _, path = while_loop(unfinished, advance, (solver.init(start), xp.asarray(0), path))
    return state.progress, path


def racing(solver: Solver, to_beat: float) -> Solver:
    """On the host, for many starts: one that creeps along far below a finished one is stopped."""

    def step(state: State) -> State:
        old = state.progress
        top = np.max(old.point.value, where=old.status == Status.CONVERGED, initial=to_beat)
        (point, move, iterations, status), memory = solver.step(state)
        hopeless = point.value + _HOPE * dot(point.gradient, move) < top - 0.1
        hopeless &= (status == Status.RUNNING) & (iterations >= _FAIR_CHANCE)
        return State(
            Progress(point, move, iterations, np.where(hopeless, Status.LEVELLED, status)), memory
        )

    return solver._replace(step=step)


def _step_those_running(solver: Solver, state: State) -> State:
    """Those that have stopped are sent to NaN, where the objective spends nothing on them."""
    progress, running = state.progress, state.progress.status == Status.RUNNING
    if running.all():
        return solver.step(state)
    point = progress.point._replace(position=choose(running, progress.point.position, np.nan))
    return choose(running, solver.step(State(progress._replace(point=point), state.memory)), state)


def _recorded(path: Array, now: Progress) -> Array:
    xp = namespace(path)
    entry = xp.concatenate([now.point.position, now.point.value[..., None]], axis=-1)
    row = xp.clip(now.iterations, 0, path.shape[-2] - 1)
    if xp is not np:
        return path.at[row].set(entry)
    np.put_along_axis(path, row[..., None, None], entry[..., None, :], axis=-2)
    return path
