"""Safeguarded ascent on a local quadratic model: the body of Newton's method and of scoring."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsurv.numerics._arrays import Array, choose, namespace
from jaxsurv.numerics._linalg import apply, diagonal, dot, eigen, outer, solved
from jaxsurv.numerics._precision import precision
from jaxsurv.solvers._driver import (
    Progress,
    Settings,
    Solver,
    State,
    Status,
    filled,
    first_that_holds,
    rounding,
    unevaluated,
)
from jaxsurv.solvers._objective import Point

_SUFFICIENT = 1e-4  # the share of the predicted gain that a step must deliver
_CLOSE = 1e-4  # below this predicted gain, rounding in the value may hide a real one
_PATIENCE = 30  # undefined trial points before giving up


class LineSearch(NamedTuple):
    length: Array  # of the next trial, in full steps
    level: Array  # iterations in a row that gained nothing yet moved far
    undefined: Array


def ascent(model: Callable[[Array], Point], settings: Settings) -> Solver[LineSearch]:
    def init(start: Array) -> State[LineSearch]:
        search = LineSearch(filled(start, 1.0), filled(start, 0), filled(start, 0))
        return State(unevaluated(start), search)

    def step(state: State[LineSearch]) -> State[LineSearch]:
        old, search = state
        xp, move = namespace(old.step), search.length[..., None] * old.step
        point = model(old.point.position + move)
        direction, concave = uphill(point.gradient, point.curvature)
        decrement, before = dot(point.gradient, direction), dot(old.point.gradient, old.step)
        defined = xp.isfinite(point.value + decrement + point.curvature.sum(axis=(-2, -1)))

        gain, close = point.value - old.point.value, _CLOSE + 10 * rounding(point.value)
        closing_in = (before < close) & (decrement < before / 2) & (gain > -close)
        accepted = defined & ((gain > _SUFFICIENT * search.length * before) | closing_in)

        stride = xp.maximum(settings.stride, 2 * xp.abs(move))
        onward = xp.minimum(
            _secant_length(search.length, before, dot(point.gradient, old.step)),
            1 / xp.max(xp.abs(direction) / stride, axis=-1, initial=0.0),
        )
        back = _backtracked(search.length, before, xp.where(defined, gain, -xp.inf))
        settled = concave & xp.all(xp.abs(direction) < 1e-2 * settings.scale, axis=-1)
        level = (decrement < xp.maximum(settings.tolerance, 1e-9)) & ~settled
        search = LineSearch(
            length=xp.where(accepted, onward, back),
            level=xp.where(accepted, level * (search.level + 1), search.level),
            undefined=search.undefined + ~defined,
        )
        vain = (back * before < 1e-3 * settings.tolerance) | (back < precision(xp).eps ** 2)
        exhausted = ~accepted & vain
        status = first_that_holds(
            (accepted & settled & (decrement <= settings.tolerance), Status.CONVERGED),
            (search.level >= 3, Status.LEVELLED),
            ((search.undefined >= _PATIENCE) | (exhausted & ~defined), Status.BLOCKED),
            (exhausted, Status.STALLED),
        )
        new = Progress(point, direction, old.iterations + 1, status)
        return State(choose(accepted, new, old._replace(status=status)), search)

    return Solver(init, step)


def uphill(gradient: Array, curvature: Array) -> tuple[Array, Array]:
    """The Newton step, turned uphill where the function is not concave; and whether it is.

    The matrix is scaled to a unit diagonal first, so the step does not depend on units.
    """
    xp, diag = namespace(gradient), abs(diagonal(curvature))
    size = xp.where(diag > 0, xp.sqrt(diag), xp.abs(gradient) + (gradient == 0))
    idle = (diag == 0)[..., None] * xp.eye(gradient.shape[-1])
    scaled, least = curvature / outer(size, size) + idle, 1e3 * precision(xp).eps
    if xp is np:
        values, vectors = eigen(scaled)
        step = apply(vectors, apply(vectors.mT, gradient / size) / np.maximum(abs(values), least))
        concave = np.all(values > least, axis=-1)
    else:  # cruder where it is not concave, but avoids LAPACK; compiled loops start near a maximum
        step, concave = solved(scaled, gradient / size, least)
    return step / size, concave & xp.all(diag > 0, axis=-1)


def _secant_length(length: Array, slope_before: Array, slope_after: Array) -> Array:
    """The length that would have suited the last step. Near 1, a full step is best."""
    xp, ideal = namespace(length), length * slope_before / (slope_before - slope_after)
    ideal = xp.where(slope_after < slope_before, xp.clip(ideal, 0.05, 4.0), 1.0)
    return xp.where(xp.abs(ideal - 1) < 0.3, 1.0, ideal)


def _backtracked(length: Array, slope: Array, gain: Array) -> Array:
    """The top of the parabola through what is known, within a tenth to a half of the length."""
    xp, top = namespace(length), slope * length / (2 * (slope * length - gain))
    return length * xp.where(top > 0.1, xp.minimum(top, 0.5), 0.1)
