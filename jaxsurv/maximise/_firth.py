"""Firth's estimate: the root of a score that is adjusted to remove the first-order bias."""

import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv.likelihood.censored._expectations import Expectations
from jaxsurv.maximise._attempt import Attempt
from jaxsurv.maximise._certificate import LIMITS, Failure, basic_failures
from jaxsurv.maximise._methods import default_settings
from jaxsurv.numerics._arrays import choose, quiet
from jaxsurv.numerics._linalg import apply, inverse_root
from jaxsurv.numerics._programs import taken
from jaxsurv.solvers._adjusted import adjusted_score
from jaxsurv.solvers._driver import Progress, Status, maximise
from jaxsurv.solvers._objective import Objective

MOST_STEPS = 60
NOT_REGULAR = (
    "the family is not regular there: its score has no third moment that can be computed, as when "
    "an end of the support follows the parameters and the density falls to it too steeply"
)


def check_smooth(kinked: bool, purpose: str) -> None:
    if kinked:
        raise FamilyError(f"{purpose} needs two derivatives of the density, but it has a kink.")


def firth_attempt(expectations: Expectations, best: Attempt, max_steps: int) -> Attempt:
    """Solve from the maximum or, if there is none, from where the search had 0.5 left to gain."""
    problem, values = expectations.problem, best.path[:, -1]
    start = best.path[np.argmax(values >= best.value - 0.5) if best.failure else -1, None, :-1]
    objective = problem.likelihood.objective(problem.inputs)
    end, (path,) = solved(expectations, objective, start, min(max_steps, MOST_STEPS))
    finer = problem.likelihood.finer.objective(problem.inputs)
    failure, end = Failure(verdicts(expectations, finer, end)[0]), taken(end, 0)
    path = path[: max(end.iterations, 0) + 1]
    return Attempt(end.point, end.step, path, Status(end.status), failure)


def solved(
    expectations: Expectations, objective: Objective, starts: np.ndarray, steps: int = MOST_STEPS
) -> tuple[Progress, np.ndarray]:
    problem = expectations.problem
    settings = default_settings(problem.coordinates, problem.total_weight, steps)
    settings = settings._replace(stride=settings.stride / 3)
    return maximise(
        adjusted_score(objective, expectations.cumulants, settings), starts, steps, steps
    )


@quiet
def verdicts(expectations: Expectations, finer: Objective, end: Progress) -> np.ndarray:
    """The certificate: inside the domains, the adjusted score is zero by a finer quadrature too."""
    problem = expectations.problem
    reasons = basic_failures(problem.likelihood, problem.inputs, end.point)
    reasons[(reasons == 0) & (end.status != Status.CONVERGED)] = Failure.SCORE
    positions = choose(reasons == 0, end.point.position, np.nan)
    information, adjustment = Expectations(problem, finer=True).cumulants(positions)
    score = apply(inverse_root(information), finer(positions, 1).gradient + adjustment)
    near = np.linalg.norm(score, axis=1) <= LIMITS["float64"].score
    return np.where((reasons == 0) & ~near, Failure.QUADRATURE, reasons)
