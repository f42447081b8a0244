"""Fisher scoring: the curvature is an information matrix, which is never indefinite."""

from jax import Array

from jaxsurv.numerics._autodiff import Scalar
from jaxsurv.solvers._ascent import ascent
from jaxsurv.solvers._driver import Settings, Solver
from jaxsurv.solvers._objective import Objective


def fisher(objective: Objective, information: Scalar, settings: Settings) -> Solver:
    def model(position: Array) -> tuple[Array, Array, Array]:
        return *objective.first_order(position), information(position)

    return ascent(model, settings)
