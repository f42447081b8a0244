"""BFGS with a weak Wolfe line search, for functions with kinks.

At a kink the Hessian shows nothing, but the gradient jumps. BFGS reads the jump as ever sharper
curvature, and so closes in on the kink while it goes on improving the smooth directions.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxsurv.solvers._driver import (
    Settings,
    Solver,
    State,
    Status,
    choose,
    first_that_holds,
    unevaluated,
)
from jaxsurv.solvers._objective import Objective

_SUFFICIENT, _FLATTER = 1e-4, 0.5  # the two Wolfe conditions


class _Memory(NamedTuple):
    inverse: Array  # of the curvature
    too_short: Array
    too_long: Array


def bfgs(objective: Objective, settings: Settings) -> Solver:
    def fresh(inverse: Array) -> _Memory:
        return _Memory(inverse, jnp.zeros((), inverse.dtype), jnp.full((), jnp.inf, inverse.dtype))

    def init(start: Array) -> State:
        return State(unevaluated(start), fresh(jnp.diag(settings.scale**2)))

    def step(state: State) -> State:
        old, (inverse, too_short, too_long) = state
        bracketed = too_long < jnp.inf
        length = jnp.where(bracketed, (too_short + too_long) / 2, jnp.maximum(2 * too_short, 1))
        move, slope = length * old.step, old.gradient @ old.step
        value, gradient = objective.first_order(old.position + move)

        defined, first = jnp.isfinite(value + gradient.sum()), old.iterations < 0
        rose = defined & (value - old.value > _SUFFICIENT * length * slope)
        closed = bracketed & ((too_long - too_short) * slope < settings.tolerance)
        wolfe = rose & (gradient @ old.step < _FLATTER * slope)
        accepted = wolfe | (rose & (first | closed))

        inverse = jnp.where(wolfe, _updated(inverse, move, old.gradient - gradient), inverse)
        direction = inverse @ gradient
        status = first_that_holds(
            (~defined & (first | closed), Status.BLOCKED),
            (closed | (accepted & (gradient @ direction <= settings.tolerance)), Status.CONVERGED),
        )
        moved = old._replace(
            position=old.position + move,
            value=value,
            gradient=gradient,
            step=direction,
            iterations=old.iterations + 1,
            status=status,
        )
        bracket = jnp.where(rose, length, too_short), jnp.where(rose, too_long, length)
        return choose(
            accepted,
            State(moved, fresh(inverse)),
            State(old._replace(status=status), _Memory(inverse, *bracket)),
        )

    return Solver(init, step)


def _updated(inverse: Array, move: Array, change: Array) -> Array:
    product = move @ change
    projection = jnp.eye(len(move)) - jnp.outer(move, change) / product
    return projection @ inverse @ projection.T + jnp.outer(move, move) / product
