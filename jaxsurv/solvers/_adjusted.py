"""The root of a score plus an adjustment, as in Firth's method. It runs on the host.

No function need have that sum for its gradient, so steps are judged by the size of the sum. The
score's derivative is exact, and the adjustment's is learned from the steps, by Broyden's update.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsurv.numerics._arrays import choose
from jaxsurv.numerics._linalg import apply, dot, inverse_root, outer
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

# From rows of positions to the expected information and the adjustment.
Adjustment = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_WORSE = 4.0  # a step may make the squared distance from the root so many times larger
_SHORTEST = 1e-4


class Secant(NamedTuple):
    adjustment: np.ndarray
    slope: np.ndarray  # of the adjustment
    distance: np.ndarray  # squared, in standard errors
    length: np.ndarray  # of the next trial, in full steps


def adjusted_score(objective: Objective, adjust: Adjustment, settings: Settings) -> Solver[Secant]:
    """Its points have the adjusted score for a gradient, and the information for a curvature."""

    def init(start: np.ndarray) -> State[Secant]:
        zero, far = 0 * start, filled(start, np.inf)
        return State(unevaluated(start), Secant(zero, outer(zero, zero), far, filled(start, 1.0)))

    def step(state: State[Secant]) -> State[Secant]:
        old, known = state
        move, first = known.length[:, None] * old.step, old.iterations < 0
        point = objective(old.point.position + move, 2)
        information, adjustment = adjust(choose(np.isfinite(point.value), point.position, np.nan))
        axes, score = inverse_root(information), point.gradient + adjustment
        distance = (apply(axes, score) ** 2).sum(axis=-1)
        accepted = distance < _WORSE * known.distance + settings.tolerance

        along, missed = apply(information, move), adjustment - known.adjustment
        update = outer(missed - apply(known.slope, move), along / dot(along, move)[:, None])
        slope = choose(~first, known.slope + update, 0.0)
        direction, trusted = _newton_step(point.curvature - slope, axes, score)
        longest = 1 / np.max(np.abs(direction) / settings.stride, axis=-1, initial=1.0)
        settled = np.all(np.abs(direction) < 1e-3 * settings.scale, axis=-1)
        status = first_that_holds(
            (accepted & settled & (distance <= settings.tolerance), Status.CONVERGED),
            (~accepted & (first | (known.length < _SHORTEST)), Status.BLOCKED),
        )
        point = point._replace(gradient=score, curvature=information)
        onward = Secant(adjustment, choose(trusted, slope, 0.0), distance, longest)
        return choose(
            accepted,
            State(Progress(point, direction, old.iterations + 1, status), onward),
            State(old._replace(status=status), known._replace(length=known.length / 4)),
        )

    return Solver(init, step)


def _newton_step(
    curvature: np.ndarray, axes: np.ndarray, score: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's step, or a scoring step if the curvature is unreliable; and where it is reliable."""
    whitened, identity = axes @ curvature @ axes.mT, np.eye(score.shape[-1])
    trusted = ~np.isnan(inverse_root(whitened + whitened.mT - 0.02 * identity)).any(axis=(1, 2))
    matrix = np.where(trusted[:, None, None], whitened, identity)
    return apply(axes.mT, np.linalg.solve(matrix, apply(axes, score)[..., None])[..., 0]), trusted
