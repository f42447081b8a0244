"""A distribution, prepared for taking expectations."""

import functools
import math
from collections.abc import Callable

from jaxsurv.distributions._definition import SINCE, Definition, Member
from jaxsurv.distributions._derived import distrust
from jaxsurv.distributions._distribution import Distribution, Quadrature
from jaxsurv.numerics._arrays import Array, Function, broadcast, constants, namespace
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._logspace import Scaled, floored, log1mexp, scaled_add
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._axis import to_axis
from jaxsurv.quadrature._fixed import FixedIntegral
from jaxsurv.quadrature._integral import MeshIntegral
from jaxsurv.quadrature._integrand import Integrand, OnSupport, on_axis
from jaxsurv.quadrature._mesh import Mesh, refine
from jaxsurv.quadrature._shared import Integral, SharedRule, Span, on_rule, plan
from jaxsurv.quadrature._sums import fixed_edges


class QuadraturePlan:
    """A distribution's density on the axis, with the nodes on which to take expectations."""

    def __init__(
        self,
        definition: Definition,
        params: Params,
        quadrature: Quadrature = Quadrature(),  # noqa: B008
        rule: SharedRule | None = None,
    ) -> None:
        self.definition, self.params = definition, params
        self.quadrature, self.rule = quadrature, rule
        self.distribution = definition.distribution(params, quadrature)
        self.plain = definition.distribution(constants(params), quadrature)
        self.xp, self.support = self.distribution.xp, self.distribution.support
        logs = self.distribution.logpdf, self.plain.logpdf
        self.formula = OnSupport(self.xp, self.support, *logs, self.plain.noise)

    @functools.cached_property
    def density(self) -> Integrand:
        return self._on_axis(self.formula)

    @functools.cached_property
    def mesh(self) -> Mesh:
        total = log1mexp(self.plain.log_atoms)
        return refine(self.density, log_total=total, finer=self.quadrature.finer)

    @property
    def nan_flag(self) -> Array:
        if self.rule or self.quadrature.fixed:
            return 0.0
        total, expected = self.mesh.log_total, log1mexp(self.plain.log_atoms)
        proper = self.xp.abs(total - expected) < precision(self.xp).trust
        if SINCE in self.params:  # all who are left may be cured, to within rounding
            proper |= self.xp.abs(self.xp.exp(total) - self.xp.exp(expected)) < 1e-13
        return distrust(self.mesh, proper)

    def integral(self, factor: Function | None = None, log: Function | None = None) -> Integral:
        """The integral of the density times a `factor`, or of exp(`log`), if near the density."""
        density = self.density if log is None else self.density._replace(log=log)
        if self.rule:
            return on_rule(density, self.rule, factor)
        if self.quadrature.fixed and self.definition.discrete:
            edges = self.xp.asarray(fixed_edges(self.quadrature.finer), float)
            return MeshIntegral(density, edges, factor=factor)
        return MeshIntegral(density, self.mesh.edges, factor=factor)

    def shared_rule(self, span: Span) -> SharedRule:
        exact = MeshIntegral(self.density, self.mesh.edges)
        return plan(self.formula, exact, span, False, self.quadrature.finer)

    def height(self, other: Distribution) -> Function:
        """Another distribution's log-density, on this one's axis."""
        return self._on_axis(self.formula._replace(log=other.logpdf)).log

    def _on_axis(self, formula: OnSupport) -> Integrand:
        return on_axis(formula, self.rule is None or self.rule.continued)


def linear(functional: Callable[[Definition, Array, Params], Array]) -> Callable[..., Array]:
    """An expectation under an average of distributions is the average of theirs.

    So each of them gets nodes of its own, which follow its own support.
    """

    def read(member: Member, x: Array) -> Scaled:
        value = whole(member.definition, x, member.params)
        return Scaled(namespace(value).zeros((1, 1)), value)

    def whole(definition: Definition, x: Array, params: Params) -> Array:
        if definition.mean is None:
            return functional(definition, x, params)
        return definition.mean(read, params, x).in_units_of(0.0)

    return whole


def expected_log_density(
    before: QuadraturePlan, now: Distribution, a: Array, b: Array | None = None
) -> Array:
    """An E-step: the mean log-density of `now`, where `before` has a value in (a, b] or beyond a.

    A constant is added, so that it is 1 where the two agree, and the sums stay well scaled.
    """
    xp, end = before.xp, before.xp.full((1, 1), math.inf) if b is None else b
    if before.quadrature.fixed and not before.definition.discrete:
        rule, nan_flag = FixedIntegral(before.formula, before.quadrature.finer), 0.0
        mass, moment = rule.between(a, end), rule.between(a, end, lambda x: floored(now.logpdf(x)))
    else:
        height, nan_flag = before.height(now), before.nan_flag
        ends = broadcast(to_axis(before.support, a), to_axis(before.support, end))
        both = before.integral(), before.integral(lambda u: height(u) - before.density.log(u) + 1)
        mass, moment = (each.above(ends[0]) if b is None else each.between(*ends) for each in both)
    if b is None:
        cured = before.distribution.log_cure
        mass = scaled_add(mass, Scaled(cured, xp.ones_like(cured)))
        moment = scaled_add(moment, Scaled(cured, now.log_cure - cured + 1))
    return moment.in_units_of(mass.scale) / mass.value + nan_flag
