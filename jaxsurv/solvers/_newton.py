"""Newton's method: the curvature is the function's own."""

from jaxsurv.solvers._ascent import LineSearch, ascent
from jaxsurv.solvers._driver import Settings, Solver
from jaxsurv.solvers._objective import Objective


def newton(objective: Objective, settings: Settings) -> Solver[LineSearch]:
    return ascent(lambda position: objective(position, 2), settings)
