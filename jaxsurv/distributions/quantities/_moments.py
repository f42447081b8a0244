"""Moments. Each has a mesh of its own, as it may weigh a tail far more than the density does."""

import functools
import math
from typing import NamedTuple

import numpy as np

from jaxsurv.distributions._definition import SINCE, Definition
from jaxsurv.distributions._derived import distrust
from jaxsurv.distributions.quantities._plan import QuadraturePlan
from jaxsurv.numerics._arrays import Array, constant, constants
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._logspace import floored, replaced, unfloored
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._axis import from_axis, held_still, is_finite, to_axis
from jaxsurv.quadrature._fixed import FixedIntegral
from jaxsurv.quadrature._integral import MeshIntegral
from jaxsurv.quadrature._integrand import Integrand, OnSupport, diverges
from jaxsurv.quadrature._mesh import refine

_MANY, _FEW = 16, 8  # rows, and horizons, for which the fixed-order rule is the quicker
_AGREED = 1e-9


class Power(NamedTuple):
    """The function |(x - centre) / scale| ** order, with the distance padded by `margin`."""

    centre: Array
    order: int
    scale: float = 1.0
    margin: float = 0.0

    def log(self, plan: QuadraturePlan, support: Domain, u: Array) -> Array:
        xp, reach = plan.xp, precision(plan.xp).reach
        within = xp.clip(u, -reach, reach)
        length = xp.abs(from_axis(support, within) - self.centre) + self.margin
        # Past the largest float, log|x| goes on in step with the axis.
        unbounded = xp.where(u < 0, support.lower == -math.inf, support.upper == math.inf)
        return self.order * (xp.log(length / self.scale) + unbounded * xp.abs(u - within))


class Moment(NamedTuple):
    integrand: Integrand
    edges: Array
    nan_flag: Array  # zero, or NaN if the mesh does not resolve it

    @property
    def integral(self) -> MeshIntegral:
        return MeshIntegral(self.integrand, self.edges, cumulative=True)


def absolute_moment(plan: QuadraturePlan, power: Power) -> Moment:
    xp, density, still = plan.xp, plan.density, held_still(plan.support)
    integrand = density._replace(
        log=lambda u: floored(density.log(u) + power.log(plan, plan.support, u)),
        guide=lambda u: floored(density.guide(u) + power.log(plan, still, u)),
        log_error=None,
    )
    # The density's own edges keep every mode in sight.
    edges = plan.mesh.edges[:, 1:-1]
    centre = to_axis(still, power.centre) + xp.zeros_like(edges[:, :1])
    mesh = refine(integrand, cuts=xp.sort(xp.concatenate([edges, centre], axis=1), axis=1))
    return Moment(integrand, mesh.edges, distrust(mesh, xp.asarray(True)))


def area_under_survival(plan: QuadraturePlan, tau: Array) -> Array | None:
    """From the start of the support, by the fixed-order rule. NaN unless a finer rule agrees.

    Where survival has a formula this spares two meshes for each of many distributions. It also
    serves the last few survivors, whose density has too much rounding in it for a mesh. It gives
    None where it does not apply.
    """
    definition, plain, support = plan.definition, plan.plain, plan.support
    if plan.xp is not np or definition.needs_quadrature or definition.has_steps:
        return None
    many = max(map(len, constants(plan.params).values()), default=1) >= _MANY
    endless = (tau == math.inf) & (unfloored(plain.log_cure) > -math.inf)
    if not (many or SINCE in plan.params) or tau.shape[1] > _FEW or endless.any():
        return None
    if not np.all(is_finite(support.lower)):
        return None
    lower, rounding = np.zeros((1, 1)) + support.lower, -64 * precision(np).eps * plain.log_left
    fine = FixedIntegral(OnSupport(np, support, plan.distribution.logsf, plain.logsf), True)
    coarse = FixedIntegral(OnSupport(np, plain.support, plain.logsf, plain.logsf), False)
    area, check = fine.between(lower, tau).log(), coarse.between(constant(lower), tau).log()
    empty, far = tau <= constant(lower), np.exp(precision(np).reach * np.array([[0.25, 0.5]]))
    before, last = np.split(plain.logsf(far) + np.log(far), 2, axis=1)
    agree = np.abs(constant(area) - check) < np.clip(rounding, _AGREED, 1e-5)
    agree &= (tau < far[0, 1]) | (last <= np.minimum(before - 1, check - 30))  # the tail dies away
    return np.where(empty, 0.0, np.where(agree, np.exp(area), np.nan))


def scaled_moments(
    definition: Definition, params: Params, centre: float, scale: float, orders: np.ndarray
) -> Array:
    """E[((X - centre) / scale) ** order] for each order, on the host. NaN if one is infinite."""
    plan = QuadraturePlan(definition, params)
    envelope = Power(np.full((1, 1), centre), int(orders.max()), scale, margin=scale)
    moment, reach = absolute_moment(plan, envelope), precision(np).reach

    def factor(order: int, u: Array) -> Array:
        shifted = from_axis(plan.support, np.clip(u, -reach, reach)) - centre
        rest = envelope._replace(order=order - envelope.order).log(plan, plan.support, u)
        return math.prod([shifted / (np.abs(shifted) + scale)] * order) * np.exp(rest)

    totals = [
        MeshIntegral(moment.integrand, moment.edges, factor=functools.partial(factor, k)).total
        for k in orders.tolist()
    ]
    moments = np.concatenate([total.in_units_of(0.0) for total in totals], axis=1)
    if plan.distribution.log_zero is not None:
        moments = moments + np.exp(plan.distribution.log_zero) * (-centre / scale) ** orders
    lacking = np.logical_or(*diverges(moment.integrand)) | (plan.plain.log_cure > -20)
    return replaced(moments + moment.nan_flag + plan.nan_flag, lacking, np.nan)
