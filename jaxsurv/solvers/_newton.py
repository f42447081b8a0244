"""Newton's method: the curvature is the function's own."""

from jax import Array

from jaxsurv.solvers._ascent import ascent
from jaxsurv.solvers._driver import Settings, Solver
from jaxsurv.solvers._objective import Objective


def newton(objective: Objective, settings: Settings) -> Solver:
    def model(position: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = objective.second_order(position)
        return value, gradient, -hessian

    return ascent(model, settings)
