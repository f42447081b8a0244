"""Maxima of log-likelihoods with kinks, such as the Laplace's.

There the Hessian misses the curvature, so neither Newton's method nor the observed information
can be used. The expected information, as the variance of the score, still can. The certificate
comes from values on rings around the point.
"""

from collections.abc import Callable

import numpy as np

from jaxsurv.likelihood._problem import Problem
from jaxsurv.maximise._attempt import Attempt
from jaxsurv.maximise._certificate import Failure, basic_failures, same_value
from jaxsurv.maximise._methods import default_settings, solve_from
from jaxsurv.numerics._arrays import Array, quiet
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.numerics._programs import taken
from jaxsurv.solvers._driver import Status
from jaxsurv.solvers._objective import Point

_RADII = np.array([1e-4, 1e-2, 0.1, 0.3, 1.0])  # in standard errors
RESTARTS = 8


def maximise_over_kinks(problem: Problem, smooth: Attempt, max_steps: int) -> Attempt:
    """Go on from where a smooth solver stuck, until no probe around the point is higher."""
    latest, start = smooth._replace(stopped=Status.RUNNING, kinked=True), smooth.point.position
    settings = default_settings(problem.coordinates, problem.total_weight, max_steps)
    information = problem.expected_information(start)
    weight = problem.total_weight

    def value_at(positions: np.ndarray, finer: bool) -> np.ndarray:
        return problem.evaluate(positions, 0, finer).value

    for _ in range(RESTARTS):
        if np.isnan(axes := inverse_root(information)).any():
            break
        settings = settings._replace(scale=np.linalg.norm(axes, axis=0))
        end, (steps,) = solve_from(problem, "bfgs", start[None], settings)
        point, step, _, status = taken(end, 0)
        if not np.isfinite(point.value):
            break
        information = problem.expected_information(point.position)
        point, path = point._replace(curvature=information), np.vstack([latest.path, steps[1:]])
        (failure,), (start,) = ring_failures(problem, end.point, information, value_at, weight)
        latest = Attempt(point, step, path, Status(status), Failure(failure), True)
        if failure != Failure.SCORE:
            return latest
    singular = np.isnan(inverse_root(information)).any()
    return latest._replace(failure=Failure.CURVATURE if singular else Failure.SCORE)


@quiet
def ring_failures(
    problem: Problem,
    point: Point,
    information: np.ndarray,
    value_at: Callable[[np.ndarray, bool], np.ndarray],
    weight: Array,
    dtype: str = "float64",
) -> tuple[np.ndarray, np.ndarray]:
    """For each row its failure, and its highest probe, from which to go on if that is `SCORE`."""
    directions = np.vstack([inverse_root(information), np.diag(np.diag(information) ** -0.5)])
    steps = np.vstack([sign * radius * directions for radius in _RADII for sign in (1, -1)])
    values = np.array([value_at(point.position + step, False) for step in steps])
    rise, rings = values - point.value, values.reshape(len(_RADII), 2, len(directions), -1)
    higher = np.any(rise > 1e-9 + 500 * np.finfo(dtype).eps * np.abs(point.value), axis=0)
    # The top may be a flat stretch between two rows, so only the outer ring must be lower.
    level = np.any(rings[-1].min(axis=0) > point.value - 1e-3, axis=0)
    reasons = basic_failures(problem, point)
    steady = same_value(value_at(point.position, True), point.value, weight, dtype)
    reasons[~steady] = Failure.QUADRATURE
    reasons[level | ~np.isfinite(rings[:2]).all(axis=(0, 1, 2))] = Failure.FLAT
    reasons[higher] = Failure.SCORE
    reasons[:] = Failure.CURVATURE if np.isnan(directions).any() else reasons
    return reasons, point.position + steps[np.nan_to_num(rise, nan=-np.inf).argmax(axis=0)]
