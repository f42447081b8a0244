"""What a fit says of each cluster."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.distributions._definition import Definition
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.clusters._effect import Effect
from jaxsurv.likelihood.clusters._population import population, with_frailty
from jaxsurv.numerics._autodiff import Params
from jaxsurv.results._estimate import read_only
from jaxsurv.results._report import Report, Reported


@dataclass(frozen=True, repr=False, eq=False)
class ClusterEffects(Reported):
    """Each cluster's effect, given its own rows and with the fit's parameters taken as known.

    Attributes:
        clusters: Their labels, sorted.
        value: The posterior mean: of the frailty, or of the intercept on its parameter's link.
        se: The posterior standard deviation.
    """

    clusters: np.ndarray
    value: np.ndarray
    se: np.ndarray
    _effect: Effect

    def __post_init__(self) -> None:
        for name in ("clusters", "value", "se"):
            object.__setattr__(self, name, read_only(getattr(self, name)))

    def _within(self, base: Definition, cluster: Any) -> dict[str, Any]:
        """What changes in `Estimates`, for one cluster or for one with no effect."""
        known, parameter = self.clusters.tolist(), self._effect.parameter
        if cluster is None:
            return {"definition": base}
        if np.ndim(cluster) or cluster not in known:
            some = ", ".join(map(repr, known[:5])) + ", ..." * (len(known) > 5)
            raise DataError(f"There is no cluster {cluster!r}. The clusters are: {some}.")
        value = float(self.value[known.index(cluster)])
        if parameter is None:
            return {"definition": with_frailty(base, value)}
        return {"definition": base, "shifts": {parameter: value}}

    def _report(self) -> Report:
        parameter = self._effect.parameter
        what = "frailties" if parameter is None else f"intercepts of {parameter}, on its link scale"
        return Report(
            f"Predicted {what}", self.clusters.tolist(), {"value": self.value, "se": self.se}
        )


def effects_of(problem: Problem, position: np.ndarray) -> ClusterEffects:
    if not problem.natural(position[None])[0][0, -1]:
        position = np.where(problem.coordinates.folded, 0.0, position)
    assert problem.clusters
    value, se = problem.aggregator.effects(problem.likelihood, problem.inputs, position)
    return ClusterEffects(problem.clusters.labels, value, se, problem.effect)


def row_distributions(problem: Problem, position: np.ndarray) -> tuple[Definition, Params, Any]:
    """What each row's residual is measured against: a family, parameters, a factor on its hazard.

    That is the population's distribution. But a later spell is no draw from the population, so in
    a history of recurrent events it is the subject's own, at its predicted effect.
    """
    definition, params, effect = problem.definition, problem.row_params(position), problem.effect
    if problem.clusters is None:
        return definition, params, 1.0
    if problem.is_recurrent:
        effects = effects_of(problem, position).value[problem.clusters.codes]
        return definition, *effect.applied(definition, params, effects)
    spread = {effect.name: problem.params(position)[effect.name]}
    return population(definition, effect), params | spread, 1.0
