"""All that a study could record of a unit, as a finite list of outcomes with their chances.

The exact values are the nodes of a quadrature, each weighted by the share of the units that would
be seen exactly there. The other outcomes are the cells in which values are censored or grouped. So
an expectation under the study's design is a weighted sum.
"""

from collections.abc import Mapping

import numpy as np

from jaxsurv.data._scheme import UnitKinds
from jaxsurv.distributions.quantities._plan import QuadraturePlan
from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._autodiff import Params, expand
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._axis import at_nodes, to_axis
from jaxsurv.quadrature._integral import rule_between

_RARE = 1e-22  # the chance below which an outcome is left out


class Outcomes:
    """Arrays have a row for each kind of unit, and the outcomes along the last axis.

    Attributes:
        chances: Under the plan's distribution, given the truncation interval.
        packed: Each outcome's log-likelihood, with its derivatives in the links of `varying`. It
            leaves out the truncation interval's term, which no covariance depends on.
    """

    def __init__(
        self, plan: QuadraturePlan, units: UnitKinds, varying: Mapping[str, Domain], order: int
    ) -> None:
        self._plan, self._units, self._varying = plan, units, varying
        self._nodes, weights = _exact_values(plan, units)
        atoms = (_seen_exactly(units, x) for x, _ in plan.distribution.atoms)
        weights = np.hstack([weights, units.right[2], units.bounded[2], *atoms])
        packed = self._expanded(plan.params, order)
        logs = np.where(weights == 0, -np.inf, packed[0])
        chances = weights * np.exp(logs - logs.max(axis=1, keepdims=True))
        chances = chances / chances.sum(axis=1, keepdims=True)
        self._kept = np.abs(chances) > _RARE
        self.chances = chances * self._kept + plan.nan_flag
        self.packed = np.where(self._kept, packed, 0.0)

    def under(self, params: Params) -> np.ndarray:
        """Each outcome's log-likelihood and score under other parameters."""
        packed = self._expanded(params, 1)
        possible = packed[0] > 0.5 * precision(np).floor
        return np.where(self._kept, np.where(possible, packed, np.nan), 0.0)

    def centred(self, values: np.ndarray) -> np.ndarray:
        return values - (self.chances * values).sum(axis=-1, keepdims=True)

    def covariances(self, values: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """By unit, of two stacks of functions of the outcome. The `scores` are centred already."""
        return values.swapaxes(0, 1) @ (self.chances * scores).transpose(1, 2, 0)

    def _expanded(self, params: Params, order: int) -> np.ndarray:
        plan, right, bounded = self._plan, self._units.right, self._units.bounded

        def logs(params: Params) -> Array:
            other = plan.definition.distribution(params, plan.quadrature)
            pieces = [plan.height(other)(self._nodes)]
            pieces += [other.logsf(right[0])] if right.size else []
            pieces += [other.logmass(*bounded[:2])] if bounded.size else []
            atoms = (np.broadcast_to(mass, (len(self._nodes), 1)) for _, mass in other.atoms)
            return np.concatenate([*pieces, *atoms], -1)

        return expand(logs, params, self._varying, order)


def _seen_exactly(units: UnitKinds, x: float) -> np.ndarray:
    """The share of each kind of unit that would report a value of x as it is."""
    lower, upper, shares = np.concatenate([units.right, units.bounded], axis=-1)
    left = 1 - (shares * ((lower < x) & (x <= upper))).sum(axis=1, keepdims=True)
    possible = (units.truncation[:, :1] < x) & (x <= units.truncation[:, 1:])
    return np.where(possible & (left > 1e-12), left, 0.0)


def _exact_values(plan: QuadraturePlan, units: UnitKinds) -> tuple[np.ndarray, np.ndarray]:
    """Nodes on the axis and their weights. The mesh is cut wherever a cell begins or ends."""
    lower, upper, shares = np.concatenate([units.right, units.bounded], axis=-1)
    truncation = to_axis(plan.support, units.truncation)
    edges = np.broadcast_to(plan.mesh.edges, (len(truncation), plan.mesh.edges.shape[1]))
    ends = to_axis(plan.support, np.hstack([lower, upper]))
    cuts = np.clip(np.hstack([edges, ends]), truncation[:, :1], truncation[:, 1:])
    order = np.argsort(cuts, axis=1)
    steps = np.take_along_axis(np.hstack([np.zeros(edges.shape), shares, -shares]), order, axis=1)
    cuts, seen = np.take_along_axis(cuts, order, axis=1), 1 - np.cumsum(steps, axis=1)[:, :-1]
    a, b = cuts[:, :-1], cuts[:, 1:]
    a, b, seen = _only((a < b) & (seen > 1e-12), a, b, seen * (a < b) * (seen > 1e-12))

    nodes, weights, width = rule_between(plan.density, a, b)
    weights = weights * (width * seen)[..., None]
    logs = np.where(weights == 0, -np.inf, at_nodes(plan.density.guide, nodes))
    masses = (np.abs(weights) * np.exp(logs - logs.max(axis=(1, 2), keepdims=True))).sum(axis=-1)
    nodes, weights = _only(masses > _RARE * masses.sum(axis=1, keepdims=True), nodes, weights)
    return nodes.reshape(len(nodes), -1), weights.reshape(len(nodes), -1)


def _only(wanted: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
    """Each row's wanted pieces, and as many others as it takes to keep a rectangle."""
    order = np.argsort(~wanted, axis=1, kind="stable")[:, : max(wanted.sum(axis=1).max(), 1)]
    return [x[np.arange(len(x))[:, None], order] for x in arrays]
