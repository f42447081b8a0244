"""Find out, by trying it, whether a parameter stretches time or multiplies the hazard."""

from typing import NamedTuple

import numpy as np

from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._distribution import as_columns
from jaxsurv.distributions.kernel._kernel import HAZARD, SURVIVAL, Kernel
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.predictor._predictor import HAZARD_RATIO
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import constrain, positive, unconstrain, unit

_SHIFT = 0.3  # of a linear predictor


class Ratio(NamedTuple):
    """What exp(sign * coefficient) means."""

    kind: str
    sign: int = 1


def ratios(problem: Problem, position: np.ndarray) -> dict[str, Ratio]:
    if not problem.encodings:
        return {}
    params = problem.typical_params(position)
    times = problem.rows.summaries[0][[4, 16, 27]] if problem.has_distribution else np.empty(0)
    read = {name: set(encoding.variables) for name, encoding in problem.encodings.items()}
    by_name = {}
    for name in read:
        rivals = {other for other in read if other != name and read[other] & read[name]}
        if ratio := _ratio(problem.definition, name, rivals, params, times):
            by_name[name] = ratio
    return by_name


def _ratio(
    definition: Definition, name: str, rivals: set[str], params: Params, times: np.ndarray
) -> Ratio | None:
    """The kind of ratio, if any. `rivals` are other parameters that share covariates with it."""
    domain = definition.domains[name]
    fallback = Ratio("ratio") if domain == positive else None
    if name == HAZARD_RATIO and not rivals:
        return Ratio("hazard ratio")
    if domain == unit:
        return Ratio("odds ratio")
    for part in definition.parts:
        for inner_name, whole in part.names.items():
            if whole == name:  # a hazard within one component is not the hazard of the whole
                within = {inner for inner, outer in part.names.items() if outer in rivals}
                inner = _ratio(part.definition, inner_name, within, part.params(params), times)
                kept = inner is None or inner.kind == "time ratio" or definition.discrete
                return inner if kept else None
    if rivals or definition.kernel is None or definition.discrete:
        return fallback
    shifted = {**params, name: constrain(domain, unconstrain(domain, params[name]) + _SHIFT)}
    gaps = _gaps(definition.kernel, times, params, shifted)
    kinds = [Ratio("hazard ratio"), Ratio("time ratio"), Ratio("time ratio", -1)]
    return next((kind for kind, gap in zip(kinds, gaps, strict=True) if gap < 1e-9), fallback)


@quiet
def _gaps(kernel: Kernel, times: np.ndarray, params: Params, shifted: Params) -> list[float]:
    """How far the shift is from multiplying the hazard, stretching time, and shrinking it."""

    def at(role: str, x: np.ndarray, params: Params) -> np.ndarray:
        return kernel(role, x[None], as_columns(params))

    base, proportional = at(kernel.main, times, params), np.array(np.inf)
    if kernel.main == HAZARD:
        proportional = at(HAZARD, times, shifted) - base - _SHIFT
    elif SURVIVAL in kernel.formulas:
        proportional = np.log(at(SURVIVAL, times, shifted) / at(SURVIVAL, times, params)) - _SHIFT
    stretched = [at(kernel.main, times * np.exp(s), shifted) + s - base for s in (_SHIFT, -_SHIFT)]
    return [np.abs(gap).max() for gap in (proportional, *stretched)]
