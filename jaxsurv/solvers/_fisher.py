"""Fisher scoring: the curvature is an information matrix, which is never indefinite."""

from jax import Array

from jaxsurv.numerics._autodiff import Scalar, value_and_jacobian
from jaxsurv.solvers._ascent import ascent
from jaxsurv.solvers._driver import Settings, Solver


def fisher(function: Scalar, information: Scalar, settings: Settings) -> Solver:
    def model(position: Array) -> tuple[Array, Array, Array]:
        return *value_and_jacobian(function, position), information(position)

    return ascent(model, settings)
