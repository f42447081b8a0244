"""Distributions that are derived from a kernel: from its density, its survival or its hazard."""

import functools
import math

import numpy as np

from jaxsurv.distributions._distribution import Distribution, Quadrature, Rules
from jaxsurv.distributions.kernel._kernel import DENSITY, HAZARD, SURVIVAL, Kernel
from jaxsurv.distributions.stable._formula import Guard
from jaxsurv.numerics._arrays import Array, broadcast, constant, constants, namespace, possibly
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Integers
from jaxsurv.numerics._logspace import floored, log1mexp, log_add, log_chance, replaced, unfloored
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._axis import to_axis
from jaxsurv.quadrature._fixed import FixedIntegral
from jaxsurv.quadrature._integral import MeshIntegral
from jaxsurv.quadrature._integrand import Integrand, OnSupport, diverges, on_axis
from jaxsurv.quadrature._mesh import Mesh, refine
from jaxsurv.quadrature._shared import Integral, SharedRule, Span, on_rule, plan
from jaxsurv.quadrature._sums import fixed_edges


def derived(
    kernel: Kernel, normalize: bool, params: Params, quadrature: Quadrature
) -> Distribution:
    closed, kernel = kernel.closed, kernel.tall if quadrature.tall else kernel
    if closed and quadrature.closed_forms:
        return FromSurvival(kernel, params)
    if kernel.main == HAZARD:
        return (FixedHazard if quadrature.fixed else FromHazard)(kernel, params, quadrature)
    fixed = FixedCounts if isinstance(kernel.widest, Integers) else FixedDensity
    return (fixed if quadrature.fixed else FromDensity)(kernel, params, quadrature, normalize)


def distrust(mesh: Mesh, proper: Array) -> Array:
    """Zero, or NaN to spoil whatever rests on an improper or unresolved integral."""
    xp = namespace(proper)
    return xp.where(proper & (mesh.error < precision(xp).trust), 0.0, xp.nan)


class _FromKernel(Distribution):
    def __init__(self, kernel: Kernel, params: Params) -> None:
        self.kernel, self.params, self.xp = kernel, params, namespace(*params.values())
        self.support, self.limits = kernel.support(params), precision(self.xp)
        log, guide = (
            functools.partial(kernel, kernel.main, params=p) for p in (params, constants(params))
        )
        if kernel.noise:
            self.noise = functools.partial(
                kernel.noise, kernel.noise.main, params=constants(params)
            )
        self.formula = OnSupport(self.xp, self.support, log, guide, self.noise)

    def log_hazard(self, x: Array) -> Array:
        if self.kernel.main == HAZARD:
            return self._inside(x, self.formula.log(x))
        if self.discrete:
            return self.logpdf(x) - unfloored(self.logsf(x - 1))
        logsf = self.logsf(x)
        value = self.logpdf(x) - unfloored(logsf)
        # The hazard is how fast log-survival falls. Far out the log-density falls as fast, to
        # within one part in the cumulative hazard, and that spares differentiating a quadrature.
        far = logsf < -(self.limits.eps ** (-0.375 if self.kernel.closed else -0.5))
        far &= x < self.support.upper
        if not possibly(far):
            return value
        slope = self.kernel.slope("slope", x, self.params)
        return self.xp.where(far & (slope < 0), self.xp.log(-slope), value)

    def _inside(self, x: Array, value: Array) -> Array:
        lower, upper = self.ends
        outside = (x < lower) | (x > upper)
        return replaced(
            value, outside | (self.xp.floor(x) < x) if self.discrete else outside, -math.inf
        )


class FromSurvival(_FromKernel):
    """Every probability from a closed-form log-survival function."""

    stated = True

    def logpdf(self, x: Array) -> Array:
        value = self.formula.log(x)
        if self.kernel.main == HAZARD:
            logsf = self.kernel(SURVIVAL, x, self.params)
            value = replaced(value + logsf, logsf == Guard.SURVIVAL.value, math.nan)
        return self._inside(x, value)

    def logsf(self, x: Array) -> Array:
        x = self.xp.floor(x) if self.discrete else x
        value = self.kernel(SURVIVAL, x, self.params)
        value = replaced(floored(value), value == Guard.SURVIVAL.value, math.nan)
        value = replaced(value, x >= self.support.upper - self.discrete, self.limits.floor)
        return replaced(value, x <= self.support.lower, 0.0)

    accurate_logsf = logsf

    def logcdf(self, x: Array) -> Array:
        return self.tails(x)[0]

    def tails(self, x: Array) -> tuple[Array, Array]:
        above = self.logsf(x)
        return floored(log1mexp(above)), above

    def logmass(self, a: Array, b: Array) -> Array:
        start = self.logsf(a)
        return floored(start + log1mexp(self.logsf(b) - start))

    @functools.cached_property
    def log_cure(self) -> Array:
        """Survival that has stopped falling, far beyond any scale, is mass at infinity."""
        xp, places = self.xp, np.exp(self.limits.reach * np.array([[0.35, 0.7]]))
        both = self.kernel(SURVIVAL, xp.asarray(places, float), self.params)
        far, change = both[:, :1], xp.abs(xp.diff(constant(both)))
        levelled = (self.support.upper == math.inf) & (change < self.limits.goal / 100)
        return xp.where(levelled & (far > -700), far, self.limits.floor)


class _Integrated(_FromKernel):
    cumulative: bool
    expected: Array | None = None  # the log of the whole integral, if that is known

    def __init__(self, kernel: Kernel, params: Params, quadrature: Quadrature) -> None:
        super().__init__(kernel, params)
        self.finer = quadrature.finer
        self.rule = quadrature.shared if isinstance(quadrature.shared, SharedRule) else None

    @functools.cached_property
    def integrand(self) -> Integrand:
        return on_axis(self.formula, self.rule is None or self.rule.continued)

    @functools.cached_property
    def mesh(self) -> Mesh:
        return refine(
            self.integrand, log_total=self.expected, cumulative=self.cumulative, finer=self.finer
        )

    @functools.cached_property
    def integral(self) -> Integral:
        if self.rule:
            return on_rule(self.integrand, self.rule)
        return MeshIntegral(self.integrand, self.mesh.edges, cumulative=self.cumulative)

    @functools.cached_property
    def fixed(self) -> FixedIntegral:
        return FixedIntegral(self.formula, self.finer, self.cumulative)

    def plan(self, span: Span) -> Rules:
        assert isinstance(self.integral, MeshIntegral)
        return plan(self.formula, self.integral, span, self.cumulative, self.finer)

    def _place(self, x: Array) -> Array:
        return to_axis(self.support, x)

    def _whole_support(self) -> list[Array]:
        origin = self.xp.zeros((1, 1))
        return broadcast(
            origin + constant(self.support.lower), origin + constant(self.support.upper)
        )


class FromDensity(_Integrated):
    """Every probability by quadrature of the density."""

    cumulative = False

    def __init__(self, kernel: Kernel, params: Params, quadrature: Quadrature, normalize: bool):
        assert kernel.main == DENSITY
        super().__init__(kernel, params, quadrature)
        self.normalize, self.log_cure = normalize, self.xp.full((1, 1), self.limits.floor)
        if kernel.closed:
            self.log_cure = FromSurvival(kernel, params).log_cure
        if not normalize:
            self.expected = log1mexp(constant(self.log_cure)) if kernel.closed else 0.0

    def logpdf(self, x: Array) -> Array:
        value = self.formula.log(x)
        return self._inside(x, value - self.total if self.normalize else value)

    def logsf(self, x: Array) -> Array:
        return self._with_cure(self.integral.above(self._place(x)).log()) - self.total

    def logcdf(self, x: Array) -> Array:
        return self.integral.below(self._place(x)).log() - self.total

    def logmass(self, a: Array, b: Array) -> Array:
        return self.integral.between(self._place(a), self._place(b)).log() - self.total

    @functools.cached_property
    def total(self) -> Array:
        """Dividing by the computed total also cancels the rounding in a large constant."""
        xp, total = self.xp, self.integral.total.log()
        if self.expected is not None:
            proper = xp.abs(constant(total) - self.expected) < self.limits.trust
        else:
            proper = total > 0.5 * self.limits.floor
            proper = proper if self.rule else proper & ~xp.logical_or(*diverges(self.integrand))
        nan_flag = xp.where(proper, 0.0, xp.nan) if self.rule else distrust(self.mesh, proper)
        return self._with_cure(total) + nan_flag

    def _with_cure(self, log_mass: Array) -> Array:
        return log_add(log_mass, self.log_cure) if self.kernel.closed else log_mass


class FixedDensity(FromDensity):
    """A tail is integrated on the side away from the mode, and the other is what is left."""

    def tails(self, x: Array) -> tuple[Array, Array]:
        tail, upward = self.fixed.outer_tail(x)
        tail = self.xp.where(upward, self._with_cure(tail), tail) - self.total
        rest = floored(log1mexp(tail))
        return self.xp.where(upward, rest, tail), self.xp.where(upward, tail, rest)

    def logsf(self, x: Array) -> Array:
        return self.tails(x)[1]

    def logcdf(self, x: Array) -> Array:
        return self.tails(x)[0]

    def logmass(self, a: Array, b: Array) -> Array:
        return self.fixed.between(a, b).log() - self.total

    @functools.cached_property
    def total(self) -> Array:
        return self.fixed.between(*self._whole_support()).log() if self.normalize else 0.0


class FixedCounts(FromDensity):
    """On one mesh for all rows. Survival is what the CDF leaves, unless that is little."""

    @functools.cached_property
    def integral(self) -> MeshIntegral:
        return MeshIntegral(self.integrand, self.xp.asarray(fixed_edges(self.finer), float))

    def logsf(self, x: Array) -> Array:
        below = self.logcdf(x)
        if self.xp is np and np.all(below < -1e-3):
            return log1mexp(below)
        return self.xp.where(below < -1e-3, log1mexp(below), super().logsf(x))

    @functools.cached_property
    def total(self) -> Array:
        return self.integral.total.log() if self.normalize else 0.0


class FromHazard(_Integrated):
    """Every probability from the cumulative hazard, itself by quadrature."""

    cumulative = True

    def logpdf(self, x: Array) -> Array:
        return self._inside(x, self.formula.log(x) + unfloored(self.logsf(x)))

    def logsf(self, x: Array) -> Array:
        value = floored(-self.xp.exp(self._log_risk(x)))
        return replaced(value, x >= self.support.upper, self.limits.floor) + self.nan_flag

    accurate_logsf = logsf

    def logcdf(self, x: Array) -> Array:
        return floored(log_chance(self._log_risk(x))) + self.nan_flag

    def logmass(self, a: Array, b: Array) -> Array:
        return self.logsf(a) + floored(log_chance(self._log_risk_between(a, b)))

    @functools.cached_property
    def log_cure(self) -> Array:
        return self._left_by(self.integral.total.log(), self._endless[1])

    @functools.cached_property
    def nan_flag(self) -> Array:
        if self.rule:
            return 0 * self.rule.edges[0]
        ends_well = (self.log_cure == self.limits.floor) | (self.support.upper == math.inf)
        return distrust(self.mesh, ~self._endless[0] & ends_well)

    @functools.cached_property
    def _endless(self) -> tuple[Array, Array]:
        return diverges(self.integrand)

    def _log_risk(self, x: Array) -> Array:
        return self.integral.below(self._place(x)).log()

    def _log_risk_between(self, a: Array, b: Array) -> Array:
        return self.integral.between(self._place(a), self._place(b)).log()

    def _left_by(self, log_risk: Array, endless: Array) -> Array:
        return self.xp.where(endless | (log_risk > 6), self.limits.floor, -self.xp.exp(log_risk))


class FixedHazard(FromHazard):
    nan_flag = 0.0

    @functools.cached_property
    def log_cure(self) -> Array:
        whole = self._log_risk_between(*self._whole_support())
        return self._left_by(whole, self.support.upper < math.inf)

    def _log_risk(self, x: Array) -> Array:
        return self._log_risk_between(self._whole_support()[0], x)

    def _log_risk_between(self, a: Array, b: Array) -> Array:
        return self.fixed.between(a, b).log()
