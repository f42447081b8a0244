"""Newton's method: the curvature is the function's own."""

import jax
import jax.numpy as jnp

from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._linalg import dot, solved
from jaxsurv.solvers._ascent import LineSearch, ascent
from jaxsurv.solvers._driver import Progress, Settings, Solver, Status
from jaxsurv.solvers._objective import Objective, Point


def newton(objective: Objective, settings: Settings) -> Solver[LineSearch]:
    return ascent(lambda position: objective(position, 2), settings)


def undamped_newton(objective: Objective, start: Array, settings: Settings) -> Progress:
    """Full steps with no safeguard, in a compiled loop: for starts that are already close.

    It compiles in half the time of `newton`, partly because its state is one vector. It stops
    where the function is not concave. Whether it found a maximum is left to be checked.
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
    last = jax.lax.while_loop(lambda state: state[-1] > 0, advance, first)
    position, step, gradient = (last[k * size : (k + 1) * size] for k in range(3))
    point = Point(position, last[-2], gradient, last[3 * size : -2].reshape(size, size))
    return Progress(point, step, jnp.asarray(0), jnp.asarray(int(Status.CONVERGED)))
