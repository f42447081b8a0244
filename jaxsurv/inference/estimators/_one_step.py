"""One full Newton or scoring step from a consistent start is as efficient as the maximum."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._arguments import check_choice, check_count
from jaxsurv._errors import DataError, FamilyError
from jaxsurv._types import Columns, Constraints, Labels, ParamValues
from jaxsurv.data._surv import Surv
from jaxsurv.distributions._design import Design
from jaxsurv.distributions._family import Family
from jaxsurv.fitting._result import Fit
from jaxsurv.inference.estimators._estimation import Estimation, as_fit
from jaxsurv.inference.estimators._moments import moment_roots
from jaxsurv.likelihood._build import Request, build_problem
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.models._model import Model
from jaxsurv.likelihood.predictor._constraints import read_values
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._domains import constrain, contains, link_derivatives, unconstrain
from jaxsurv.numerics._linalg import inverse_root


def one_step(
    family: Family | Model,
    y: Surv | ArrayLike | Columns,
    init: ParamValues | Estimation | Fit | None = None,
    *,
    steps: int = 1,
    method: str = "newton",
    formula: Mapping[str, str] | str | None = None,
    data: Columns | None = None,
    fixed: Constraints | None = None,
    design: Design | None = None,
    weights: Labels | None = None,
) -> Estimation:
    """Improve an estimate by full Newton steps on the likelihood equation.

    One step from a root-n consistent start is asymptotically efficient. The steps are taken in the
    parameters as they are declared.

    Args:
        family: A family or a model.
        y: The data, as for `js.fit`.
        init: A value for every free parameter, or an earlier result. By default the method of
            moments, which needs a complete sample.
        steps: The number of steps.
        method: "newton" steps with the observed information and "fisher" with the expected. The
            same matrix, at the last point, gives the standard errors.
        formula: The formula of each parameter that depends on covariates, as for `js.fit`.
        data: The columns that the formulas read.
        fixed: For each parameter to hold, a number, or a function of the dict of the others.
        design: How the study censors, for the expected information.
        weights: For a model, the frequency of each row, or the name of that column.

    Returns:
        The estimates after the last step.

    Raises:
        DataError: If a step leaves a domain, or the information is not positive definite.

    Examples:
        >>> import jaxsurv as js
        >>> js.one_step(js.families.weibull, js.datasets.aml(), {"shape": 1, "scale": 50}).params
        {'shape': 1.0831957512360852, 'scale': 56.05092427038914}

    References:
        van der Vaart, A. W. (1998). Asymptotic Statistics. Cambridge University Press.
    """
    check_count("steps", steps)
    check_choice("method", method, ("newton", "fisher"))
    problem = build_problem(
        Request(family, y, formula, data, fixed, weights=weights, design=design)
    )
    position = _start(problem, init)
    problem.verify(position)
    problem = problem.checked_at(position)
    if method == "newton" and problem.has_kink(position, True):
        raise FamilyError('The density has a kink, which a Hessian misses. Use method="fisher".')
    source = "observed information" if method == "newton" else problem.information_name

    def derivatives(position: np.ndarray, where: str) -> tuple[np.ndarray, np.ndarray]:
        point = problem.evaluate(position)
        if not np.isfinite(point.value):
            raise DataError(
                f"The log-likelihood is not finite {where}. Use js.fit, or another init=."
            )
        if method == "fisher":
            return point.gradient, problem.expected_information(position)
        return point.gradient, problem.coordinates.declared_curvature(point)

    for count in range(1, steps + 1):
        where = "at the start" if count == 1 else f"after step {count - 1}"
        gradient, information = derivatives(position, where)
        if np.isnan(inverse_root(information)).any():
            raise DataError(
                f"No step leads uphill: {where}, {source} is not positive definite. Try the other "
                "method=, or use js.fit."
            )
        position = stepped(problem, position, gradient, information)
        if outside := np.array(problem.coordinates.labels)[np.isnan(position)].tolist():
            raise DataError(
                f"Step {count} takes {', '.join(outside)} outside its domain. Start nearer, or use "
                "js.fit, which shortens such a step."
            )
    root = inverse_root(derivatives(position, f"after step {steps}")[1]).T
    note = f"Standard errors from {source}."
    if np.isnan(root).any():
        note = f"No standard errors: {source} is not positive definite here."
    name = f"{steps} {'Newton' if method == 'newton' else 'scoring'} step{'s' * (steps > 1)}"
    return Estimation(name, as_fit(family, problem, position, root, note))


@quiet
def stepped(
    problem: Problem, position: np.ndarray, gradient: np.ndarray, information: np.ndarray
) -> np.ndarray:
    """A straight step in the declared parameters; NaN outside a domain. Takes leading axes."""
    root = inverse_root(information)
    step = (root.mT @ root @ gradient[..., None])[..., 0]
    reached = np.empty(position.shape)
    for i, domain in enumerate(problem.coordinates.domains):
        value = constrain(domain, position[..., i])
        value = value + link_derivatives(domain, value)[0] * step[..., i]
        reached[..., i] = unconstrain(domain, np.where(contains(domain, value), value, np.nan))
    return reached


def _start(problem: Problem, init: Any) -> np.ndarray:
    if not problem.coordinates.dimension:
        raise FamilyError("Every parameter is fixed, so there is nothing to estimate.")
    if init is None and problem.is_sample and not problem.rows.censored:
        return moment_roots(problem)[1][0]
    given = {} if init is None else getattr(init, "params", init)
    start = read_values(problem.coordinates.parameters, "init", given)
    if missing := [p.name for p in problem.coordinates.free if p.name not in start]:
        raise FamilyError(
            f"init must give a start for {', '.join(missing)}. Only a complete sample without "
            "covariates has one by default, from its moments."
        )
    return problem.position(start)
