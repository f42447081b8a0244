"""The one loop that runs every solver."""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax


class Status(enum.IntEnum):
    """Why a solver stopped. A code, unlike an exception, survives `vmap`."""

    RUNNING = 0  # after the loop: it ran out of steps
    CONVERGED = 1
    LEVELLED = 2  # the value has stopped rising, but the position has not settled
    STALLED = 3  # no step, however short, raises the value
    BLOCKED = 4  # the function is undefined at the start, or wherever the steps lead


class Settings(NamedTuple):
    """All traced, so changing them compiles nothing."""

    max_steps: Any  # each evaluates the function once
    tolerance: Any  # on twice the gain that another step promises
    scale: Any  # for each coordinate, a distance that counts as large; inf if unknown
    stride: Any  # for each coordinate, the longest first step
    accelerate: Any = True  # for EM


class Progress(NamedTuple):
    """What every solver reports."""

    position: Any
    value: Any
    gradient: Any
    curvature: Any  # minus the Hessian, or what the solver takes for it
    step: Any  # the next one, in full
    iterations: Any
    status: Any


class State(NamedTuple):
    progress: Progress
    memory: Any  # the solver's own


class Solver(NamedTuple):
    """`init` evaluates nothing, so the function is traced and compiled once, inside `step`."""

    init: Callable[[Array], State]
    step: Callable[[State], State]


def unevaluated(start: Array, curved: bool = True) -> Progress:
    zero, lowest = jnp.zeros_like(start), jnp.asarray(-jnp.inf, start.dtype)
    curvature = jnp.diag(zero) if curved else None
    return Progress(start, lowest, zero, curvature, zero, jnp.array(-1), code(Status.RUNNING))


def rounding(value: Array) -> Array:
    """A change in the value that may be rounding error alone."""
    return 16 * jnp.finfo(value.dtype).eps * (1 + jnp.abs(value))


def choose(condition: Array, then: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), then, otherwise)


def code(status: Status) -> Array:
    return jnp.asarray(int(status), jnp.int32)


def first_that_holds(*cases: tuple[Array, Status]) -> Array:
    status = code(Status.RUNNING)
    for condition, outcome in reversed(cases):
        status = jnp.where(condition, code(outcome), status)
    return status


def maximise(
    solver: Solver, start: Array, max_steps: Array, keep: int = 0
) -> tuple[Progress, Array]:
    """Step until the solver stops. Also returns the first `keep` iterates, values last."""

    def unfinished(carry: tuple[State, Array, Array]) -> Array:
        state, steps, _ = carry
        return (state.progress.status == Status.RUNNING) & (steps < max_steps)

    def advance(carry: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, steps, path = carry
        state = solver.step(state)
        if keep:
            now = state.progress
            row = jnp.clip(now.iterations, 0, keep - 1)
            path = path.at[row].set(jnp.append(now.position, now.value))
        return state, steps + 1, path

    path = jnp.full((keep, len(start) + 1), jnp.nan, start.dtype)
    state, _, path = lax.while_loop(unfinished, advance, (solver.init(start), jnp.array(0), path))
    return state.progress, path
