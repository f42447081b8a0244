"""EM, with Newton's method for the M-step, and SQUAREM (Varadhan and Roland, 2008).

A step tries one point: it computes the function there, and the EM update from there. A point is
kept only if the function has not fallen. SQUAREM makes every third point an extrapolation.
"""

from collections.abc import Callable
from typing import NamedTuple

from jaxsurv.numerics._arrays import Array, choose, namespace
from jaxsurv.numerics._linalg import apply, diagonal, dot
from jaxsurv.solvers._driver import (
    Progress,
    Settings,
    Solver,
    State,
    Status,
    filled,
    first_that_holds,
    maximise,
    rounding,
    unevaluated,
)
from jaxsurv.solvers._newton import newton
from jaxsurv.solvers._objective import Objective, Point

# From an anchor to the function's value there, and to a function that rises only where it does.
EStep = Callable[[Array], tuple[Array, Objective]]

_M_STEPS = 30
_ROUGH = 30.0  # the gain, doubled, below which an accelerated M-step ends
_ANCHOR, _SECOND, _LEAP = range(3)  # the points of a SQUAREM cycle
_SHORTEST = 1e-3  # the least share of an update that is tried
_PATIENCE = 30  # updates that gain nothing, yet move far


class Cycle(NamedTuple):
    phase: Array  # of the next point
    move: Array  # to it
    reach: Array  # the longest extrapolation allowed
    share: Array  # of the update that `move` is
    level: Array


def em(e_step: EStep, settings: Settings) -> Solver[Cycle]:
    def m_step(surrogate: Objective, anchor: Array) -> tuple[Array, Array]:
        # Close to the top, one Newton step is as good as a whole M-step (Lange, 1995).
        xp = namespace(anchor)
        tolerance = xp.where(settings.accelerate, _ROUGH, xp.maximum(settings.tolerance, 1e-11))
        scale = xp.where(settings.accelerate, 10 * settings.stride, settings.scale)
        inner = settings._replace(tolerance=tolerance, scale=scale)
        end, _ = maximise(newton(surrogate, inner), anchor, _M_STEPS)
        last = choose(end.status == int(Status.CONVERGED), end.step, 0.0)
        return end.point.position - anchor + last, end.point.curvature

    def init(start: Array) -> State[Cycle]:
        one, zero = filled(start, 1.0), filled(start, 0)
        return State(unevaluated(start), Cycle(zero + _ANCHOR, 0 * start, 4 * one, one, zero))

    def step(state: State[Cycle]) -> State[Cycle]:
        old, cycle = state
        xp, position = namespace(old.step), old.point.position + cycle.move
        value, surrogate = e_step(position)
        move, curvature = m_step(surrogate, position)

        def squared(vector: Array) -> Array:
            return xp.abs(dot(vector, apply(curvature, vector)))

        size = squared(move)
        defined = xp.isfinite(value + size) & (xp.abs(diagonal(curvature)).sum(axis=-1) > 0)
        accepted = defined & (value >= old.point.value - rounding(value))

        change = move - old.step
        length = xp.nan_to_num(xp.sqrt(squared(old.step) / squared(change)), nan=1.0)
        length = xp.clip(length, 1, cycle.reach)
        leap = (2 * length[..., None] - 1) * old.step + length[..., None] ** 2 * change
        leaping, leapt = cycle.phase == _SECOND, cycle.phase == _LEAP
        settled = xp.all(xp.abs(move) < 1e-2 * settings.scale, axis=-1)
        idle = (size < xp.maximum(settings.tolerance, 1e-9)) & ~settled
        onward = Cycle(
            phase=xp.where(settings.accelerate, (cycle.phase + 1) % 3, _ANCHOR),
            move=choose(leaping, leap, move),
            reach=xp.where(leaping & (length == cycle.reach), 4 * length, cycle.reach),
            share=xp.ones_like(size),
            level=idle * (cycle.level + 1),
        )
        # A failed leap gives way to the plain update. That can fail only by leaving the region
        # where the function is defined, and is then shortened.
        share, reach = xp.where(leapt, 1.0, cycle.share / 2), xp.maximum(cycle.reach / 4, 4)
        shortened = share[..., None] * old.step
        back = Cycle(0 * cycle.phase + _ANCHOR, shortened, reach, share, cycle.level)
        given_up = ~accepted & ((share < _SHORTEST) | (old.iterations < 0))
        status = first_that_holds(
            (accepted & settled & (size <= settings.tolerance), Status.CONVERGED),
            (accepted & (onward.level >= _PATIENCE), Status.LEVELLED),
            (given_up & ~defined, Status.BLOCKED),
            (given_up, Status.STALLED),
        )
        point = Point(position, value, apply(curvature, move), curvature)
        new = Progress(point, move, old.iterations + 1, status)
        return choose(accepted, State(new, onward), State(old._replace(status=status), back))

    return Solver(init, step)
