"""Newton's method: the curvature is the function's own."""

from jax import Array

from jaxsurv.numerics._autodiff import Scalar, second_order
from jaxsurv.solvers._ascent import ascent
from jaxsurv.solvers._driver import Settings, Solver


def newton(function: Scalar, settings: Settings) -> Solver:
    def model(position: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = second_order(function, position)
        return value, gradient, -hessian

    return ascent(model, settings)
