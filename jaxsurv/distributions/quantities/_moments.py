"""Moments. Each has a mesh of its own, as it may weigh a tail far more than the density does."""

import functools
import math
from typing import NamedTuple

import numpy as np

from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._derived import distrust
from jaxsurv.distributions.quantities._plan import QuadraturePlan
from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._logspace import floored, replaced
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._axis import from_axis, held_still, to_axis
from jaxsurv.quadrature._integral import MeshIntegral
from jaxsurv.quadrature._integrand import Integrand, diverges
from jaxsurv.quadrature._mesh import refine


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
