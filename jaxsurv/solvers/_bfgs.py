"""BFGS with a weak Wolfe line search, for functions with kinks.

At a kink the Hessian shows nothing, but the gradient jumps. BFGS reads the jump as ever sharper
curvature, and so closes in on the kink while it goes on improving the smooth directions.
"""

from typing import NamedTuple

from jaxsurv.numerics._arrays import Array, choose, namespace
from jaxsurv.numerics._linalg import apply, dot, outer
from jaxsurv.solvers._driver import (
    Progress,
    Settings,
    Solver,
    State,
    Status,
    filled,
    first_that_holds,
    unevaluated,
)
from jaxsurv.solvers._objective import Objective

_SUFFICIENT, _FLATTER = 1e-4, 0.5  # the two Wolfe conditions


class Bracket(NamedTuple):
    inverse: Array  # of the curvature
    too_short: Array
    too_long: Array


def bfgs(objective: Objective, settings: Settings) -> Solver[Bracket]:
    def fresh(inverse: Array) -> Bracket:
        return Bracket(inverse, filled(inverse[..., 0], 0.0), filled(inverse[..., 0], float("inf")))

    def init(start: Array) -> State[Bracket]:
        xp = namespace(start)
        inverse = xp.ones_like(start)[..., None] * xp.diag(settings.scale**2)
        return State(unevaluated(start, curved=False), fresh(inverse))

    def step(state: State[Bracket]) -> State[Bracket]:
        old, (inverse, too_short, too_long) = state
        xp = namespace(inverse)
        bracketed = too_long < xp.inf
        length = xp.where(bracketed, (too_short + too_long) / 2, xp.maximum(2 * too_short, 1))
        move, slope = length[..., None] * old.step, dot(old.point.gradient, old.step)
        point = objective(old.point.position + move, 1)._replace(curvature=None)

        defined, first = xp.isfinite(point.value + point.gradient.sum(axis=-1)), old.iterations < 0
        rose = defined & (point.value - old.point.value > _SUFFICIENT * length * slope)
        closed = bracketed & ((too_long - too_short) * slope < settings.tolerance)
        wolfe = rose & (dot(point.gradient, old.step) < _FLATTER * slope)
        accepted = wolfe | (rose & (first | closed))

        updated = _updated(inverse, move, old.point.gradient - point.gradient)
        inverse = choose(wolfe, updated, inverse)
        direction = apply(inverse, point.gradient)
        flat = dot(point.gradient, direction) <= settings.tolerance
        status = first_that_holds(
            (~defined & (first | closed), Status.BLOCKED),
            (closed | (accepted & flat), Status.CONVERGED),
        )
        bracket = xp.where(rose, length, too_short), xp.where(rose, too_long, length)
        return choose(
            accepted,
            State(Progress(point, direction, old.iterations + 1, status), fresh(inverse)),
            State(old._replace(status=status), Bracket(inverse, *bracket)),
        )

    return Solver(init, step)


def _updated(inverse: Array, move: Array, change: Array) -> Array:
    product = dot(move, change)[..., None, None]
    projection = namespace(move).eye(move.shape[-1]) - outer(move, change) / product
    return projection @ inverse @ projection.mT + outer(move, move) / product
