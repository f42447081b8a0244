"""Any optax optimiser, L-BFGS among them, as a solver. It needs only gradients."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsurv.numerics._arrays import Array, choose
from jaxsurv.solvers._driver import (
    Settings,
    Solver,
    State,
    Status,
    first_that_holds,
    rounding,
    unevaluated,
)
from jaxsurv.solvers._objective import Objective, Point

_PATIENCE, _PATIENCE_WITH_LINE_SEARCH = 500, 5  # steps without a new best


class Walk(NamedTuple):
    """The optimiser may go downhill, so its own point is kept apart from the best."""

    point: Array
    state: Any
    idle: Array


def lbfgs(objective: Objective, settings: Settings, weight: Array) -> Solver[Walk]:
    import optax

    if not hasattr(optax, "lbfgs"):
        raise ImportError(
            f'method="lbfgs" needs a newer optax than {optax.__version__}: pip install -U optax.'
        )
    return from_optax(optax.lbfgs(), objective, settings, weight, _PATIENCE_WITH_LINE_SEARCH)


def from_optax(
    optimiser: Any,
    objective: Objective,
    settings: Settings,
    weight: Array,
    patience: int = _PATIENCE,
) -> Solver[Walk]:
    """The optimiser sees a mean loss, with each coordinate in units of `settings.scale`."""
    import optax

    optimiser = optax.with_extra_args_support(optimiser)

    @jax.custom_jvp
    def loss(point: Array) -> Array:
        return -objective(point * settings.scale, 0).value / weight

    @loss.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        _, value, gradient, _ = objective(primals[0] * settings.scale, 1)
        return -value / weight, -(gradient * settings.scale) @ tangents[0] / weight

    def init(start: Array) -> State[Walk]:
        point = start / settings.scale
        return State(
            unevaluated(start, curved=False),
            Walk(point, optimiser.init(point), jnp.asarray(0, int)),
        )

    def step(state: State[Walk]) -> State[Walk]:
        best, walk = state
        mean, slope = jax.value_and_grad(loss)(walk.point)
        try:
            move, memory = optimiser.update(
                slope, walk.state, walk.point, value=mean, grad=slope, value_fn=loss
            )
        except (AttributeError, TypeError, ValueError) as error:
            raise ValueError(
                "This optimiser cannot work from the parameters, the loss (as value and value_fn) "
                f"and its gradient alone: {str(error).splitlines()[0]}. Choose another, such as "
                'optax.adam(0.01) or method="lbfgs".'
            ) from error
        value, defined = -mean * weight, jnp.isfinite(mean + slope.sum())
        idle = (value <= best.point.value + settings.tolerance + rounding(value)) * (walk.idle + 1)
        status = first_that_holds((~defined, Status.BLOCKED), (idle >= patience, Status.LEVELLED))
        point = Point(walk.point * settings.scale, value, -slope * weight / settings.scale)
        here = best._replace(point=point, iterations=best.iterations + 1)
        best = choose(defined & (value > best.point.value), here, best)
        return State(best._replace(status=status), Walk(walk.point + move, memory, idle))

    return Solver(init, step)
