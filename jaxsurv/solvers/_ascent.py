"""Safeguarded ascent on a local quadratic model: the body of Newton's method and of scoring."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsurv.solvers._driver import (
    Progress,
    Settings,
    Solver,
    State,
    Status,
    choose,
    first_that_holds,
    rounding,
    unevaluated,
)

Model = Callable[[Array], tuple[Array, Array, Array]]  # value, gradient, curvature

_SUFFICIENT = 1e-4  # the share of the promised gain that a step must deliver
_CLOSE = 1e-4  # below this promised gain, rounding in the value may hide a real one
_PATIENCE = 30  # undefined trial points before giving up


class _Search(NamedTuple):
    length: Array  # of the next trial, in full steps
    level: Array  # iterations in a row that gained nothing yet moved far
    undefined: Array


def ascent(model: Model, settings: Settings) -> Solver:
    def init(start: Array) -> State:
        return State(unevaluated(start), _Search(jnp.ones((), start.dtype), *jnp.zeros(2, int)))

    def step(state: State) -> State:
        old, search = state
        move = search.length * old.step
        value, gradient, curvature = model(old.position + move)
        direction, concave = uphill(gradient, curvature)
        promise, old_promise = gradient @ direction, old.gradient @ old.step
        defined = jnp.isfinite(value + promise + curvature.sum())

        gain, close = value - old.value, _CLOSE + 10 * rounding(value)
        closing_in = (old_promise < close) & (promise < old_promise / 2) & (gain > -close)
        accepted = defined & ((gain > _SUFFICIENT * search.length * old_promise) | closing_in)

        stride = jnp.maximum(settings.stride, 2 * jnp.abs(move))
        onward = jnp.minimum(
            _secant_length(search.length, old_promise, gradient @ old.step),
            1 / jnp.max(jnp.abs(direction) / stride, initial=0.0),
        )
        back = _backtracked(search.length, old_promise, jnp.where(defined, gain, -jnp.inf))
        settled = concave & jnp.all(jnp.abs(direction) < 1e-2 * settings.scale)
        level = (promise < jnp.maximum(settings.tolerance, 1e-9)) & ~settled
        search = _Search(
            length=jnp.where(accepted, onward, back),
            level=jnp.where(accepted, level * (search.level + 1), search.level),
            undefined=search.undefined + ~defined,
        )
        exhausted = ~accepted & (back * old_promise < 1e-3 * settings.tolerance)
        status = first_that_holds(
            (accepted & settled & (promise <= settings.tolerance), Status.CONVERGED),
            (search.level >= 3, Status.LEVELLED),
            ((search.undefined >= _PATIENCE) | (exhausted & ~defined), Status.BLOCKED),
            (exhausted, Status.STALLED),
        )
        new = Progress(
            old.position + move, value, gradient, curvature, direction, old.iterations + 1, status
        )
        return State(choose(accepted, new, old._replace(status=status)), search)

    return Solver(init, step)


def uphill(gradient: Array, curvature: Array) -> tuple[Array, Array]:
    """The Newton step, turned uphill where the function is not concave; and whether it is.

    The matrix is scaled to a unit diagonal first, so the step does not depend on units.
    """
    if not len(gradient):
        return gradient, jnp.array(True)
    diagonal = jnp.abs(jnp.diag(curvature))
    size = jnp.where(diagonal > 0, jnp.sqrt(diagonal), jnp.abs(gradient) + (gradient == 0))
    scaled = curvature / jnp.outer(size, size) + jnp.diag(diagonal == 0)
    values, vectors = _eigen(scaled)
    least = 1e3 * jnp.finfo(gradient.dtype).eps
    along = ((gradient / size)[:, None] * vectors).sum(axis=0) / jnp.maximum(jnp.abs(values), least)
    return (vectors * along).sum(axis=1) / size, (values.min() > least) & jnp.all(diagonal > 0)


def _eigen(matrix: Array) -> tuple[Array, Array]:
    """Up to two rows, one rotation does it. That spares LAPACK, which is slow to load and batch."""
    if len(matrix) > 2:
        return jnp.linalg.eigh(matrix)
    if len(matrix) == 1:
        return matrix[0], jnp.ones_like(matrix)
    mean, half, off = jnp.trace(matrix) / 2, (matrix[0, 0] - matrix[1, 1]) / 2, matrix[0, 1]
    radius, angle = jnp.hypot(half, off), jnp.arctan2(off, half) / 2
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    return jnp.array([mean + radius, mean - radius]), jnp.array([[cos, -sin], [sin, cos]])


def _secant_length(length: Array, slope_before: Array, slope_after: Array) -> Array:
    """The length that would have suited the last step. Near 1, a full step is best."""
    ideal = length * slope_before / (slope_before - slope_after)
    ideal = jnp.where(slope_after < slope_before, jnp.clip(ideal, 0.05, 4.0), 1.0)
    return jnp.where(jnp.abs(ideal - 1) < 0.3, 1.0, ideal)


def _backtracked(length: Array, slope: Array, gain: Array) -> Array:
    """The top of the parabola through what is known, within a tenth to a half of the length."""
    top = slope * length / (2 * (slope * length - gain))
    return length * jnp.where(top > 0.1, jnp.minimum(top, 0.5), 0.1)
