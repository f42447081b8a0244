"""Expectations under a distribution: moments, information, and the E-step of a censored time."""

import functools
import math
from typing import NamedTuple

import numpy as np

from jaxsurv.data._scheme import Cells
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._derived import distrust
from jaxsurv.distributions._distribution import Distribution, Quadrature
from jaxsurv.numerics._arrays import Array, Function, broadcast, constant, constants
from jaxsurv.numerics._autodiff import Params, expand, hessian_of
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._jets import pair_places, pairs
from jaxsurv.numerics._logspace import Scaled, floored, log1mexp, log_add, replaced, scaled_add
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._axis import (
    Formula,
    Integrand,
    diverges,
    from_axis,
    held_still,
    on_axis,
    to_axis,
)
from jaxsurv.quadrature._fixed import FixedIntegral
from jaxsurv.quadrature._integral import MeshIntegral
from jaxsurv.quadrature._mesh import Mesh, refine
from jaxsurv.quadrature._shared import SharedIntegral, SharedRule, Span, plan


class Survey:
    """A distribution's density on the axis, with the nodes on which to take expectations."""

    def __init__(
        self,
        definition: Definition,
        params: Params,
        quadrature: Quadrature = Quadrature(),  # noqa: B008
        rule: SharedRule | None = None,
    ) -> None:
        self.definition, self.params, self.quadrature, self.rule = (
            definition,
            params,
            quadrature,
            rule,
        )
        self.distribution = definition.distribution(params, quadrature)
        self.plain = definition.distribution(constants(params), quadrature)
        self.xp, self.support = self.distribution.xp, self.distribution.support
        self.formula = Formula(self.xp, self.support, self.distribution.logpdf, self.plain.logpdf)

    @functools.cached_property
    def density(self) -> Integrand:
        return self._on_axis(self.formula)

    @functools.cached_property
    def mesh(self) -> Mesh:
        return refine(
            self.density, log_total=log1mexp(self.plain.log_cure), finer=self.quadrature.finer
        )

    @property
    def doubt(self) -> Array:
        if self.rule:
            return 0.0
        gap = self.xp.abs(self.mesh.log_total - log1mexp(self.plain.log_cure))
        return distrust(self.mesh, gap < precision(self.xp).trust)

    def integral(self, factor: Function | None = None) -> MeshIntegral | SharedIntegral:
        if self.rule:
            return SharedIntegral(self.density, self.rule, factor)
        return MeshIntegral(self.density, self.mesh.edges, factor=factor)

    def plan(self, span: Span) -> SharedRule:
        exact = MeshIntegral(self.density, self.mesh.edges)
        return plan(self.formula, exact, span, False, self.quadrature.finer)

    def height(self, other: Distribution) -> Function:
        """Another distribution's log-density, on this one's axis."""
        return self._on_axis(self.formula._replace(log=other.logpdf)).log

    def _on_axis(self, formula: Formula) -> Integrand:
        return on_axis(formula, self.rule is None or self.rule.continued)


def expected_log_density(
    before: Survey, now: Distribution, a: Array, b: Array | None = None
) -> Array:
    """Of `now`, up to a constant, where `before` puts an unseen value in (a, b] or beyond a."""
    xp, support = before.xp, before.support
    end = xp.full((1, 1), math.inf) if b is None else b
    if before.quadrature.fixed:
        between = functools.partial(
            FixedIntegral(before.formula, before.quadrature.finer).between, a, end
        )
        mass, moment, doubt = between(), between(lambda x: floored(now.logpdf(x))), 0.0
    else:
        height, ends = before.height(now), broadcast(to_axis(support, a), to_axis(support, end))
        integrals = (
            before.integral(),
            before.integral(lambda u: height(u) - before.density.log(u) + 1),
        )
        mass, moment = (i.above(ends[0]) if b is None else i.between(*ends) for i in integrals)
        doubt = before.doubt
    if b is None:
        cured = before.distribution.log_cure
        mass = scaled_add(mass, Scaled(cured, xp.ones_like(cured)))
        moment = scaled_add(moment, Scaled(cured, now.log_cure - cured + 1))
    return moment.in_units_of(mass.scale) / mass.value + doubt


def expected_information(survey: Survey, varying: dict[str, Domain], cells: Cells) -> Array:
    """Of one distribution, on the link scale, summed over the weights in `cells`.

    Seeing a value exactly gives the variance of the score. Seeing only that it lies in a cell
    loses the variance of the score within that cell.
    """
    xp, size, (i, j) = survey.xp, len(varying), pairs(len(varying))

    def at(params: Params) -> Distribution:
        return survey.definition.distribution(params, survey.quadrature)

    def scores(u: Array) -> Array:
        return expand(lambda p: survey.height(at(p))(u), survey.params, varying, 1)[1:, 0]

    def products(score: Array) -> Array:
        return xp.concatenate([xp.ones_like(score[:1]), score, score[i] * score[j]])

    lower, upper = (xp.asarray(end, float)[None] for end in (cells.lower, cells.upper))
    ends = to_axis(survey.support, lower), to_axis(survey.support, upper)
    cured = expand(lambda params: at(params).log_cure, survey.params, varying, 1)[:, 0]
    sums = scaled_add(
        survey.integral(lambda u: products(scores(u))).between(*ends),
        Scaled(xp.where(upper == math.inf, cured[:1], precision(xp).floor), products(cured[1:])),
    )
    sums = Scaled(*broadcast(*sums))
    log_mass = Scaled(sums.scale[0], sums.value[0]).log()
    means = sums.in_units_of(sums.scale[0]) / sums.value[0]
    variances = means[1 + size :] - means[1 + i] * means[1 + j]
    share = cells.weights * xp.exp(log_mass[cells.cell] - log_mass[cells.window])
    counted = (xp.abs(share) > 1e-100) & (log_mass[cells.cell] > 0.5 * precision(xp).floor)
    total = xp.where(counted, share * variances[:, cells.cell], 0.0).sum(axis=1)
    information = total[pair_places(size)] + survey.doubt
    if not survey.definition.moving:
        return information

    # A score may blow up too fast at an end that its parameter moves.
    def squared(x: Array) -> Array:
        value, *score = expand(lambda params: at(params).logpdf(x), survey.params, varying, 1)
        return value + 2 * xp.log(xp.abs(xp.concatenate(score)))

    def by_parameter(x: Array) -> Array:
        rows = xp.broadcast_to(x, (size, x.shape[1]))
        return xp.diagonal(squared(rows.reshape(1, -1)).reshape(size, size, -1)).T

    weighted = on_axis(Formula(xp, held_still(survey.support), by_parameter, by_parameter))
    endless = xp.logical_or(*diverges(weighted))
    return xp.where(endless & endless.T, math.inf, information)


def hidden_curvature(
    definition: Definition, params: Params, varying: dict[str, Domain]
) -> tuple[Array, Array]:
    """E[score²] + E[Hessian], which is zero unless a kink hides from autodiff; and E[score²]."""

    def log_total(params: Params) -> Array:
        survey = Survey(definition, params)
        return log_add(survey.integral().total.log(), survey.distribution.log_cure)[0, 0]

    whole = Cells(
        np.array([-np.inf]), np.array([np.inf]), np.zeros(1, int), np.zeros(1, int), np.ones(1)
    )
    shown = expected_information(Survey(definition, params), varying, whole)
    return hessian_of(expand(log_total, params, varying, 2), len(varying)), shown


class Power(NamedTuple):
    """The function |(x - centre) / scale| ** order, with the distance padded by `margin`."""

    centre: Array
    order: int
    scale: float = 1.0
    margin: float = 0.0

    def log(self, survey: Survey, support: Domain, u: Array) -> Array:
        xp, reach = survey.xp, precision(survey.xp).reach
        within = xp.clip(u, -reach, reach)
        length = xp.abs(from_axis(support, within) - self.centre) + self.margin
        # Past the largest float, log|x| goes on in step with the axis.
        unbounded = xp.where(u < 0, support.lower == -math.inf, support.upper == math.inf)
        return self.order * (xp.log(length / self.scale) + unbounded * xp.abs(u - within))


class Moment(NamedTuple):
    integrand: Integrand
    edges: Array
    doubt: Array  # zero, or NaN if the mesh does not resolve it

    @property
    def integral(self) -> MeshIntegral:
        return MeshIntegral(self.integrand, self.edges, cumulative=True)


def absolute_moment(survey: Survey, power: Power) -> Moment:
    xp, density, still = survey.xp, survey.density, held_still(survey.support)
    integrand = Integrand(
        xp,
        lambda u: floored(density.log(u) + power.log(survey, survey.support, u)),
        lambda u: floored(density.guide(u) + power.log(survey, still, u)),
    )
    # The density's own edges keep every mode in sight; the moment may weigh a tail far more.
    edges = survey.mesh.edges[:, 1:-1]
    centre = to_axis(still, power.centre) + xp.zeros_like(edges[:, :1])
    mesh = refine(integrand, cuts=xp.sort(xp.concatenate([edges, centre], axis=1), axis=1))
    return Moment(integrand, mesh.edges, distrust(mesh, xp.asarray(True)))


def scaled_moments(
    definition: Definition, params: Params, centre: float, scale: float, orders: np.ndarray
) -> Array:
    """E[((X - centre) / scale) ** order] for each order, on the host. NaN if one is infinite."""
    survey = Survey(definition, params)
    envelope = Power(np.full((1, 1), centre), int(orders.max()), scale, margin=scale)
    moment, reach = absolute_moment(survey, envelope), precision(np).reach

    def factor(order: int, u: Array) -> Array:
        shifted = from_axis(survey.support, np.clip(u, -reach, reach)) - centre
        rest = envelope._replace(order=order - envelope.order).log(survey, survey.support, u)
        return math.prod([shifted / (np.abs(shifted) + scale)] * order) * np.exp(rest)

    totals = [
        MeshIntegral(moment.integrand, moment.edges, factor=functools.partial(factor, k)).total
        for k in orders.tolist()
    ]
    found = np.concatenate([total.in_units_of(0.0) for total in totals], axis=1)
    lacking = np.logical_or(*diverges(moment.integrand)) | (
        constant(survey.distribution.log_cure) > -20
    )
    return replaced(found + moment.doubt + survey.doubt, lacking, np.nan)
