"""The chord method: Newton's steps with one fixed curvature, for a start near the maximum."""

import jax.numpy as jnp
from jax import Array

from jaxsurv.solvers._driver import Settings, Solver, State, Status, first_that_holds, unevaluated
from jaxsurv.solvers._objective import Objective


def chord(objective: Objective, inverse_curvature: Array, settings: Settings) -> Solver:
    """It has no safeguard: it gives up as soon as a step promises more than the last."""

    def init(start: Array) -> State:
        return State(unevaluated(start, curved=False), jnp.asarray(jnp.inf, start.dtype))

    def step(state: State) -> State:
        old, old_promise = state
        position = old.position + old.step
        value, gradient = objective.first_order(position)
        direction = (inverse_curvature * gradient).sum(axis=1)
        promise = (gradient * direction).sum()
        status = first_that_holds(
            (~jnp.isfinite(value + promise), Status.BLOCKED),
            (promise <= settings.tolerance, Status.CONVERGED),
            (promise > old_promise, Status.STALLED),
        )
        new = old._replace(position=position, value=value, gradient=gradient, step=direction)
        return State(new._replace(iterations=old.iterations + 1, status=status), promise)

    return Solver(init, step)
