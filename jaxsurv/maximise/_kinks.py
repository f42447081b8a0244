"""Maxima of log-likelihoods with kinks, such as the Laplace's.

There the Hessian misses the curvature, so neither Newton's method nor the observed information
can be used. The expected information, as the variance of the score, still can. The certificate
comes from values on rings around the point.
"""

import functools

import numpy as np

from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._likelihood import Likelihood
from jaxsurv.likelihood._problem import Problem
from jaxsurv.maximise._attempt import Attempt
from jaxsurv.maximise._certificate import Failure, basic_failures, first_failure, same_value
from jaxsurv.maximise._methods import default_settings, solve_from
from jaxsurv.numerics._arrays import Array, mapped, namespace, quiet
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.numerics._precision import precision
from jaxsurv.numerics._programs import taken
from jaxsurv.solvers._driver import Status
from jaxsurv.solvers._objective import Objective, Point

_RADII = np.array([1e-4, 1e-2, 0.1, 0.3, 1.0])  # in standard errors
RESTARTS = 8


def maximise_over_kinks(problem: Problem, smooth: Attempt, max_steps: int) -> Attempt:
    """Go on from where a smooth solver stuck, until no probe around the point is higher."""
    latest, start = smooth._replace(stopped=Status.RUNNING, kinked=True), smooth.point.position
    settings = default_settings(problem.coordinates, problem.total_weight, max_steps)
    information = problem.expected_information(start)
    finer = functools.partial(problem.evaluate, finer=True) if problem.integrates else None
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
        (failure,), (start,) = ring_failures(
            problem.likelihood,
            problem.inputs,
            end.point,
            rings_around(information),
            finer,
            problem.total_weight,
        )
        latest = Attempt(point, step, path, Status(status), Failure(failure), True)
        if failure != Failure.SCORE:
            return latest
    singular = np.isnan(inverse_root(information)).any()
    return latest._replace(failure=Failure.CURVATURE if singular else Failure.SCORE)


@quiet
def rings_around(information: np.ndarray) -> np.ndarray:
    """The steps to the probes, by radius, sign and direction."""
    directions = np.vstack([inverse_root(information), np.diag(np.diag(information) ** -0.5)])
    return np.multiply.outer(np.outer(_RADII, [1, -1]), directions)


@quiet
def ring_failures(
    likelihood: Likelihood,
    inputs: Inputs,
    point: Point,
    rings: Array,
    finer: Objective | None,
    weight: Array,
) -> tuple[Array, Array]:
    """The failure, and the highest probe, from which to go on if that is `SCORE`."""
    xp, objective = namespace(point.value), likelihood.objective(inputs)
    steps = rings.reshape(-1, rings.shape[-1])
    if xp is np and inputs.weights.ndim == 1:  # one data set takes any number of positions at once
        values = objective(point.position + steps[:, None], 0).value
    else:
        values = mapped(lambda step: objective(point.position + step, 0).value, steps)
    rise, values = values - point.value, values.reshape(*rings.shape[:-1], *point.value.shape)
    higher = xp.any(rise > 1e-9 + 500 * precision(xp).eps * abs(point.value), axis=0)
    # The top may be a flat stretch between two rows, so only the outer ring must be lower.
    level = xp.any(values[-1].min(axis=0) > point.value - 1e-3, axis=0)
    checked = finer(point.position, 0).value if finer else point.value
    reasons = first_failure(
        0,
        (xp.isnan(rings).any(), Failure.CURVATURE),
        (higher, Failure.SCORE),
        (level | ~xp.isfinite(values[:2]).all(axis=(0, 1, 2)), Failure.FLAT),
        (~same_value(checked, point.value, weight, point.value.dtype.name), Failure.QUADRATURE),
    )
    reasons = xp.where(reasons == 0, basic_failures(likelihood, inputs, point), reasons)
    return reasons, point.position + steps[xp.nan_to_num(rise, nan=-np.inf).argmax(axis=0)]
