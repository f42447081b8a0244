"""Expected information, by the missing-information principle.

Seeing a value exactly gives the variance of the score. Seeing only that it lies in a cell loses
the variance of the score within that cell. All is on the link scale.
"""

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np

from jaxsurv.data._scheme import Cells
from jaxsurv.distributions._distribution import Distribution
from jaxsurv.distributions.quantities._plan import QuadraturePlan
from jaxsurv.numerics._arrays import Array, broadcast, constant, quiet
from jaxsurv.numerics._autodiff import Params, expand
from jaxsurv.numerics._domains import Domain, real
from jaxsurv.numerics._jets import pair_places, pairs
from jaxsurv.numerics._logspace import Scaled, log_add, scaled_add
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._axis import held_still, to_axis
from jaxsurv.quadrature._integrand import OnSupport, diverges, on_axis

Varying = Mapping[str, Domain]

_UNCENSORED = Cells(*np.array([[-np.inf], [np.inf]]), *np.zeros((2, 1), int), np.ones(1))  # type: ignore[call-arg]


def expected_information(
    plan: QuadraturePlan, varying: Varying, cells: Cells = _UNCENSORED
) -> Array:
    """By pair of parameters and by distribution, summed over the weights in `cells`."""
    xp, size, floor = plan.xp, len(varying), precision(plan.xp).floor
    lower, upper = (xp.atleast_2d(xp.asarray(end, float)) for end in (cells.lower, cells.upper))
    ends = to_axis(plan.support, lower), to_axis(plan.support, upper)

    def cumulant_function(tilt: Params) -> Array:
        """The score's cumulant function in each cell. Its Hessian is the score's variance there."""

        def tilted(read: Callable[[Distribution], Array]) -> Array:
            value, *scores = _with_scores(plan, varying, read)
            return sum((tilt[k] * score for k, score in zip(varying, scores, strict=True)), value)

        finite = plan.integral(log=lambda u: tilted(lambda each: plan.height(each)(u)))
        masses = [finite.between(*ends)]
        for k, (x, _) in enumerate(plan.distribution.atoms):
            atom = tilted(functools.partial(_log_atom, k))
            scale = xp.where((lower < x) & (x <= upper), constant(atom), floor)
            masses.append(Scaled(*broadcast(scale, xp.exp(atom - constant(atom)))))
        return scaled_add(*masses).log()

    untilted = dict.fromkeys(varying, xp.zeros((1, 1)))
    packed = expand(cumulant_function, untilted, dict.fromkeys(varying, real), 2)
    log_mass, variances = packed[0][:, cells.cell], packed[1 + size :, :, cells.cell]
    share = cells.weights * xp.exp(log_mass - packed[0][:, cells.truncation])
    counted = (xp.abs(share) > 1e-100) & (log_mass > 0.5 * floor)
    information = (xp.where(counted, share * variances, 0.0) + plan.nan_flag).sum(axis=-1)
    if not plan.definition.moving:
        return information
    endless = xp.stack([_has_infinite_variance(plan, varying, k) for k in range(size)])
    return xp.where(endless[pairs(size)[0]] & endless[pairs(size)[1]], math.inf, information)


@quiet
def hides_curvature(plan: QuadraturePlan, varying: Varying) -> bool:
    """Whether the density has a kink. E[score²] + E[Hessian] is zero for a smooth one."""

    def log_total(params: Params) -> Array:
        moved = QuadraturePlan(plan.definition, params)
        return log_add(moved.integral().total.log(), moved.distribution.log_atoms)[0, 0]

    diagonal = np.diag(pair_places(len(varying)))
    hidden = expand(log_total, plan.params, varying, 2)[1 + len(varying) + diagonal]
    shown = expected_information(plan, varying)[diagonal, 0]
    return bool(np.any(np.abs(hidden) > 1e-3 * np.abs(shown)))


def _log_atom(k: int, distribution: Distribution) -> Array:
    return distribution.atoms[k][1]


def _with_scores(
    plan: QuadraturePlan, varying: Varying, read: Callable[[Distribution], Array]
) -> Array:
    def function(params: Params) -> Array:
        return read(plan.definition.distribution(params, plan.quadrature))

    return expand(function, plan.params, varying, 1)


def _has_infinite_variance(plan: QuadraturePlan, varying: Varying, k: int) -> Array:
    """For each distribution, whether score k blows up too fast at an end that it moves."""
    xp = plan.xp

    def weighted(x: Array) -> Array:
        packed = _with_scores(plan, varying, lambda each: each.logpdf(x))
        return packed[0] + 2 * xp.log(xp.abs(packed[1 + k]))

    formula = OnSupport(xp, held_still(plan.support), weighted, weighted)
    return xp.logical_or(*diverges(on_axis(formula)))[:, 0]
