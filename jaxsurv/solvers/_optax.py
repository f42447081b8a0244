"""Any optax optimiser, L-BFGS among them, as a solver. It needs only gradients."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.solvers._driver import (
    Settings,
    Solver,
    State,
    Status,
    choose,
    first_that_holds,
    rounding,
    unevaluated,
)
from jaxsurv.solvers._objective import Objective

_PATIENCE, _PATIENCE_WITH_LINE_SEARCH = 500, 5  # steps without a new best


class _Walk(NamedTuple):
    """The optimiser may go downhill, so its own point is kept apart from the best."""

    point: Array
    state: Any
    idle: Array


def lbfgs(objective: Objective, settings: Settings, weight: Array) -> Solver:
    import optax

    return from_optax(optax.lbfgs(), objective, settings, weight, _PATIENCE_WITH_LINE_SEARCH)


def from_optax(
    optimiser: Any,
    objective: Objective,
    settings: Settings,
    weight: Array,
    patience: int = _PATIENCE,
) -> Solver:
    """The optimiser sees a mean loss, with each coordinate in units of `settings.scale`."""
    import optax

    optimiser = optax.with_extra_args_support(optimiser)

    @jax.custom_jvp
    def loss(point: Array) -> Array:
        return -objective.value(point * settings.scale) / weight

    @loss.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, gradient = objective.first_order(primals[0] * settings.scale)
        return -value / weight, -(gradient * settings.scale) @ tangents[0] / weight

    def init(start: Array) -> State:
        point = start / settings.scale
        return State(
            unevaluated(start, curved=False), _Walk(point, optimiser.init(point), jnp.array(0))
        )

    def step(state: State) -> State:
        best, walk = state
        mean, slope = jax.value_and_grad(loss)(walk.point)
        move, memory = optimiser.update(
            slope, walk.state, walk.point, value=mean, grad=slope, value_fn=loss
        )
        value, defined = -mean * weight, jnp.isfinite(mean + slope.sum())
        idle = (value <= best.value + settings.tolerance + rounding(value)) * (walk.idle + 1)
        status = first_that_holds((~defined, Status.BLOCKED), (idle >= patience, Status.LEVELLED))
        here = best._replace(
            position=walk.point * settings.scale,
            value=value,
            gradient=-slope * weight / settings.scale,
            iterations=best.iterations + 1,
        )
        best = choose(defined & (value > best.value), here, best)
        return State(best._replace(status=status), _Walk(walk.point + move, memory, idle))

    return Solver(init, step)
