"""Fisher scoring: the curvature is an information matrix, which is never indefinite."""

from jaxsurv.numerics._arrays import Array, Function
from jaxsurv.solvers._ascent import LineSearch, ascent
from jaxsurv.solvers._driver import Settings, Solver
from jaxsurv.solvers._objective import Objective, Point


def fisher(objective: Objective, information: Function, settings: Settings) -> Solver[LineSearch]:
    def model(position: Array) -> Point:
        return objective(position, 1)._replace(curvature=information(position))

    return ascent(model, settings)
