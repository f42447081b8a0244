"""Maxima of log-likelihoods with kinks, such as the Laplace's.

There the Hessian misses the curvature, so neither Newton's method nor the observed information
can be used. The expected information, as the variance of the score, still can.
"""

import numpy as np

from jaxsurv.maximise._attempt import Attempt
from jaxsurv.maximise._certificate import Failure, basic_flaw, inverse_root, same_value
from jaxsurv.likelihood._problem import Problem
from jaxsurv.solvers._driver import Status

_RADII = np.array([1e-4, 1e-2, 0.1, 0.3, 1.0])  # of the probes, in standard errors
_RESTARTS = 8


def climb_kinks(problem: Problem, smooth: Attempt, max_steps: int) -> Attempt:
    """Go on from where a smooth solver stuck, until no probe around the point is higher."""
    point, path = smooth.point, smooth.path
    start, failure, stopped = point.position, Failure.SCORE, Status.RUNNING
    axes = inverse_root(problem.expected_information(start))
    for _ in range(_RESTARTS):
        if np.isnan(axes).any():
            break
        settings = problem.settings(max_steps)._replace(scale=np.linalg.norm(axes, axis=0))
        end, steps = problem.solve("bfgs", start, settings)
        if not np.isfinite(end.value):
            break
        path, stopped = np.vstack([path, steps[1:]]), Status(int(end.status))
        point = end._replace(curvature=problem.expected_information(end.position))
        axes = inverse_root(point.curvature)
        if np.isnan(axes).any():
            break
        directions = np.vstack([axes, np.diag(np.diag(point.curvature) ** -0.5)])
        probes = point.position + _RADII[:, None, None] * np.vstack([directions, -directions])
        values = np.array([[problem.compute("value", at) for at in ring] for ring in probes])
        if values.max() <= point.value + 1e-9 + 500 * np.finfo(problem.dtype).eps * abs(
            point.value
        ):
            verdict = _verdict(problem, point.position, point.value, values)
            return Attempt(point, path, stopped, verdict, kinked=True)
        start = probes.reshape(-1, len(start))[values.argmax()]
    return Attempt(
        point, path, stopped, Failure.CURVATURE if np.isnan(axes).any() else failure, kinked=True
    )


def _verdict(
    problem: Problem, position: np.ndarray, value: float, around: np.ndarray
) -> Failure | None:
    # The top may be a flat stretch between two rows, so only the outer ring must be lower.
    opposite = around[-1].reshape(2, -1)
    if not np.isfinite(around[:2]).all() or np.any(opposite.min(axis=0) > value - 1e-3):
        return Failure.FLAT
    if not same_value(
        problem.evaluate(position, finer=True).value, value, problem.total_weight, problem.dtype
    ):
        return Failure.QUADRATURE
    return basic_flaw(problem, position, value)
