"""A gamma frailty with mean 1 and variance v, whose integral has a closed form.

With D events and a summed cumulative hazard H, the integral over the frailty is the product of the
events' hazards, times (1 + v H)^-(D + 1/v), times the product of 1 + v l for l from 0 to D - 1.
"""

import functools
from dataclasses import dataclass

import numpy as np
import scipy

from jaxsurv.data._terms import Kind
from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._likelihood import Likelihood
from jaxsurv.likelihood.clusters._aggregator import (
    ClusterAggregator,
    Integrals,
    Integrand,
    subtracted,
)
from jaxsurv.likelihood.clusters._members import TRUNCATION, Members
from jaxsurv.likelihood.clusters._sampled import Effects, ScaledEffects
from jaxsurv.likelihood.predictor._sums import summed_hessian
from jaxsurv.numerics._arrays import Array, namespace
from jaxsurv.numerics._autodiff import Params, expand
from jaxsurv.numerics._domains import positive, real
from jaxsurv.numerics._logspace import log1p_over, weighted

_OUTER = {"risk": real, "sd": real}


@dataclass(frozen=True)
class GammaFrailty(ClusterAggregator):
    largest: int = 0  # no cluster has more members than this

    def integrals(self, integrand: Integrand, anchor: Array | None, order: int) -> Integrals:
        members, links = integrand.members, list(integrand.likelihood.predictor.varying)
        xp, events, (sd, unit) = namespace(integrand.position), _events(members), integrand.sd
        hazards, risks = _terms(integrand, order)
        before = None if anchor is None else _risk(integrand._replace(position=anchor))

        def outer(at: Params) -> Array:
            variance, risk = at["sd"] * at["sd"], at["risk"]
            exponent = log1p_over(variance, risk)
            if before is not None:  # its tangent, which puts the frailty's posterior mean for it
                tangent = log1p_over(variance, before) + (risk - before) / (1 + variance * before)
                exponent = xp.where(members.weights > 0, tangent, exponent)
            rising = xp.log1p(variance * np.maximum(np.arange(self.largest + 1) - 1.0, 0.0))
            products = xp.cumsum(rising, -1)[xp.round(events).astype(int)]
            return products - (1 + variance * events) * exponent

        risk = members.totals([x[0] for x in risks])
        packed = expand(outer, {"risk": risk, "sd": sd + xp.zeros(1)}, _OUTER, order)
        values = members.totals([x[0] for x in hazards]) + packed[0]
        inside = subtracted(members, [x[0] for x in risks]) if self.recurrent else 0.0
        if not order:
            return Integrals(values, inside)
        by_sd = unit * packed[2:3]
        if not links:
            corner = unit**2 * weighted(members.weights, packed[-1]).sum()
            return Integrals(values, inside, by_sd, corner[None, None])
        of_hazards, of_risk = (
            members.gradients([x[1:] for x in terms], links) for terms in (hazards, risks)
        )
        gradients = xp.concatenate([of_hazards + packed[1] * of_risk, by_sd])
        if order == 1:
            return Integrals(values, inside, gradients)

        _, by_risk, _, twice_by_risk, mixed, twice_by_sd = weighted(members.weights, packed)
        hessian, second = weighted(twice_by_risk, of_risk) @ of_risk.T, 1 + len(links)
        for block, slots, hazard, risk in zip(
            members.blocks, members.slots, hazards, risks, strict=True
        ):
            each = weighted(block.weights * members.weights[slots], hazard[second:])
            each += weighted(block.weights * by_risk[slots], risk[second:])
            hessian += summed_hessian(block.design, each[:, None], links)[0]
        cross, corner = unit * of_risk @ mixed, unit**2 * twice_by_sd.sum()
        hessian = xp.block([[hessian, cross[:, None]], [cross[None], corner[None, None]]])
        return Integrals(values, inside, gradients, hessian)

    def posterior(self, integrand: Integrand) -> Array:
        variance = integrand.sd[0] ** 2
        shape, rate = 1 + variance * _events(integrand.members), 1 + variance * _risk(integrand)
        return np.array([shape, np.sqrt(variance * shape)]) / rate

    def sampled(self, likelihood: Likelihood, inputs: Inputs, position: np.ndarray) -> Effects:
        means = self.by_cluster(
            lambda each: self.posterior(each)[0][TRUNCATION], likelihood, inputs, position
        )
        shape = 1 / max(self.effect.sd(position, inputs.constants)[0] ** 2, 1e-12)
        inverses = scipy.special.gammaincinv, scipy.special.gammainccinv
        lower, upper = (functools.partial(inverse, shape) for inverse in inverses)
        return ScaledEffects.of(lower, upper, positive, means / shape)


def _terms(integrand: Integrand, order: int) -> tuple[list[Array], list[Array]]:
    """For each block, the packed log-hazards of any events, and the cumulative hazards."""
    likelihood, inputs, position, members = integrand
    hazards, risks = [], []
    for block in members.blocks:
        exact = block.kind == Kind.EXACT
        params = likelihood.predictor.of_terms(position[None], inputs.constants, block)
        both = [block._replace(kind=Kind.RIGHT), *[block] * exact]
        logsf, *logpdf = (x[:, 0] for x in likelihood.terms.expanded(inputs, params, both, order))
        hazards.append(logpdf[0] - logsf if exact else namespace(logsf).zeros_like(logsf))
        risks.append(-logsf)
    return hazards, risks


def _risk(integrand: Integrand) -> Array:
    return integrand.members.totals([x[0] for x in _terms(integrand, 0)[1]])


def _events(members: Members) -> Array:
    return members.totals([float(block.kind == Kind.EXACT) for block in members.blocks])
