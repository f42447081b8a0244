"""EM, with Newton's method for the M-step, and SQUAREM (Varadhan and Roland, 2008).

A step tries one point: it computes the function there, and the EM update from there. A point is
kept only if the function has not fallen. SQUAREM makes every third point an extrapolation.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsurv.numerics._autodiff import Scalar
from jaxsurv.solvers._driver import (
    Progress,
    Settings,
    Solver,
    State,
    Status,
    choose,
    first_that_holds,
    maximise,
    rounding,
    unevaluated,
)
from jaxsurv.solvers._newton import newton
from jaxsurv.solvers._objective import Objective

_M_STEPS = 30
_ROUGH = 30.0  # the gain, doubled, below which an accelerated M-step ends
_ANCHOR, _SECOND, _LEAP = range(3)  # the points of a SQUAREM cycle
_SHORTEST = 1e-3  # the least share of an update that is tried
_PATIENCE = 30  # updates that gain nothing, yet move far


class _Cycle(NamedTuple):
    phase: Array  # of the next point
    move: Array  # to it
    reach: Array  # the longest extrapolation allowed
    share: Array  # of the update that `move` is
    level: Array


def em(function: Scalar, surrogate: Callable[[Array], Objective], settings: Settings) -> Solver:
    """`surrogate(anchor)` is the E-step: a function that rises only where `function` does."""

    def update(anchor: Array) -> tuple[Array, Array]:
        # Close to the top, one Newton step is as good as a whole M-step (Lange, 1995).
        tolerance = jnp.where(settings.accelerate, _ROUGH, jnp.maximum(settings.tolerance, 1e-11))
        scale = jnp.where(settings.accelerate, 10 * settings.stride, settings.scale)
        inner = settings._replace(tolerance=tolerance, scale=scale)
        end, _ = maximise(newton(surrogate(anchor), inner), anchor, jnp.array(_M_STEPS))
        last = jnp.where(end.status == Status.CONVERGED, end.step, 0)
        return end.position - anchor + last, end.curvature

    def init(start: Array) -> State:
        one, zero = jnp.ones((), start.dtype), jnp.array(0)
        return State(unevaluated(start), _Cycle(zero + _ANCHOR, 0 * start, 4 * one, one, zero))

    def step(state: State) -> State:
        old, cycle = state
        point = old.position + cycle.move
        value, (move, curvature) = function(point), update(point)
        size = jnp.abs(move @ curvature @ move)
        defined = jnp.isfinite(value + size) & (jnp.trace(jnp.abs(curvature)) > 0)
        accepted = defined & (value >= old.value - rounding(value))

        bend = move - old.step
        ratio = jnp.abs((old.step @ curvature @ old.step) / (bend @ curvature @ bend))
        length = jnp.clip(jnp.nan_to_num(jnp.sqrt(ratio), nan=1.0), 1, cycle.reach)
        leap = (2 * length - 1) * old.step + length**2 * bend
        leaping, leapt = cycle.phase == _SECOND, cycle.phase == _LEAP
        settled = jnp.all(jnp.abs(move) < 1e-2 * settings.scale)
        idle = (size < jnp.maximum(settings.tolerance, 1e-9)) & ~settled
        onward = _Cycle(
            phase=jnp.where(settings.accelerate, (cycle.phase + 1) % 3, _ANCHOR),
            move=jnp.where(leaping, leap, move),
            reach=jnp.where(leaping & (length == cycle.reach), 4 * length, cycle.reach),
            share=jnp.ones_like(size),
            level=idle * (cycle.level + 1),
        )
        # A failed leap gives way to the plain update. That can fail only by leaving the region
        # where the function is defined, and is then shortened.
        share = jnp.where(leapt, 1.0, cycle.share / 2)
        reach = jnp.maximum(cycle.reach / 4, 4)
        back = _Cycle(0 * cycle.phase + _ANCHOR, share * old.step, reach, share, cycle.level)
        given_up = ~accepted & ((share < _SHORTEST) | (old.iterations < 0))
        status = first_that_holds(
            (accepted & settled & (size <= settings.tolerance), Status.CONVERGED),
            (accepted & (onward.level >= _PATIENCE), Status.LEVELLED),
            (given_up & ~defined, Status.BLOCKED),
            (given_up, Status.STALLED),
        )
        new = Progress(point, value, curvature @ move, curvature, move, old.iterations + 1, status)
        return choose(accepted, State(new, onward), State(old._replace(status=status), back))

    return Solver(init, step)
