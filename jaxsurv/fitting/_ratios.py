"""Find out, by trying it, whether a parameter stretches time or multiplies the hazard."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.distributions._definition import Definition, Params
from jaxsurv.likelihood._regression_problem import HAZARD_RATIO, RegressionProblem
from jaxsurv.numerics._domains import constrain, positive, unconstrain, unit
from jaxsurv.numerics._programs import run

_SHIFT = 0.3  # of a linear predictor


class Ratio(NamedTuple):
    """What exp(sign * coefficient) means."""

    kind: str
    sign: int = 1


def ratios(problem: RegressionProblem, position: np.ndarray) -> Mapping[str, Ratio]:
    params, times = problem.typical_params(position), problem.sketches[0][[4, 16, 27]]
    read = {name: set(encoding.variables) for name, encoding in problem.encodings.items()}
    found = {}
    for name in read:
        rivals = {other for other in read if other != name and read[other] & read[name]}
        found[name] = _ratio(problem.definition, name, rivals, params, times)
    return {name: ratio for name, ratio in found.items() if ratio is not None}


def _ratio(
    definition: Definition, name: str, rivals: set[str], params: Params, times: np.ndarray
) -> Ratio | None:
    """A covariate that also moves a rival parameter does more than stretch or multiply."""
    domain = definition.domains[name]
    fallback = Ratio("ratio") if domain == positive else None
    if name == HAZARD_RATIO and not rivals:
        return Ratio("hazard ratio")
    if domain == unit:
        return Ratio("odds ratio")
    for part in definition.parts:
        for own, whole in part.names.items():
            if whole == name:  # a hazard within one component is not the hazard of the whole
                within = {inner for inner, outer in part.names.items() if outer in rivals}
                inner = _ratio(part.definition, own, within, part.params(params), times)
                return inner if inner is None or inner.kind == "time ratio" else None
    if rivals:
        return fallback
    shifted = {**params, name: constrain(domain, unconstrain(domain, params[name]) + _SHIFT)}
    gaps = run(_gaps, definition)(times, dict(params), shifted)
    kinds = [Ratio("hazard ratio"), Ratio("time ratio"), Ratio("time ratio", -1)]
    return next((kind for kind, gap in zip(kinds, gaps, strict=True) if gap < 1e-9), fallback)


def _gaps(definition: Definition, times: Array, params: Params, shifted: Params) -> Array:
    """How far the shift is from multiplying the hazard, stretching time, and shrinking it."""

    def at(role: str, x: Array, params: Params) -> Array:
        return jnp.stack([definition.formulas[role](each, **params) for each in x])

    main = next(iter(definition.formulas))
    base, proportional = at(main, times, params), jnp.array(jnp.inf)
    if main == "log-hazard":
        proportional = at(main, times, shifted) - base - _SHIFT
    elif "logsf" in definition.formulas:
        proportional = jnp.log(at("logsf", times, shifted) / at("logsf", times, params)) - _SHIFT
    stretched = [at(main, times * jnp.exp(s), shifted) + s - base for s in (_SHIFT, -_SHIFT)]
    return jnp.stack([jnp.max(jnp.abs(gap)) for gap in (proportional, *stretched)])
