"""Newton's method: the curvature is the function's own."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._linalg import dot, solved
from jaxsurv.solvers._ascent import LineSearch, ascent
from jaxsurv.solvers._driver import Progress, Settings, Solver, Status
from jaxsurv.solvers._objective import Objective, Point


def newton(objective: Objective, settings: Settings) -> Solver[LineSearch]:
    return ascent(lambda position: objective(position, 2), settings)


def undamped_newton(objective: Objective, start: Array, settings: Settings) -> Array:
    """Full steps with no safeguard, in a compiled loop: for starts that are already close.

    It compiles in half the time of `newton`, partly because its state is one vector, which
    `unpacked` reads. It stops where the function is not concave.
    """
    size = len(start)

    def advance(state: Array) -> Array:
        point = objective(state[:size] + state[size : 2 * size], 2)
        step, _ = solved(point.curvature, point.gradient)
        left = jnp.where(dot(point.gradient, step) > settings.tolerance, state[-1] - 1, 0)
        return jnp.hstack(
            [point.position, step, point.gradient, point.curvature.ravel(), point.value, left]
        )

    first = jnp.hstack([start, jnp.zeros(size * (size + 2) + 1), settings.max_steps])
    return jax.lax.while_loop(lambda state: state[-1] > 0, advance, first)


def unpacked(states: np.ndarray, size: int) -> Progress:
    """Rows of `undamped_newton`'s results. Whether they are maxima is left to be checked."""
    position, step, gradient, curvature, rest = np.split(
        states, size * np.array([1, 2, 3, 3 + size]), axis=1
    )
    point = Point(position, rest[:, 0], gradient, curvature.reshape(-1, size, size))
    zero = np.zeros(len(rest), int)
    return Progress(point, step, zero, zero + Status.CONVERGED)
