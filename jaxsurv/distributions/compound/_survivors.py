"""The distribution of a unit that is known to have survived to some time. It runs on the host."""

import dataclasses
import functools
import math

import numpy as np

from jaxsurv.distributions._definition import SINCE, Definition, Member, Part, Read
from jaxsurv.distributions._distribution import Distribution, Quadrature
from jaxsurv.numerics._arrays import Array, broadcast, constant, possibly
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain, real
from jaxsurv.numerics._logspace import (
    Scaled,
    floored,
    log1mexp,
    log_chance,
    replaced,
    scaled_exp,
    scaled_sum,
    unfloored,
)
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._axis import at_nodes
from jaxsurv.quadrature._panels import gauss_rule

_ROUNDING = 64 * precision(np).eps  # of a log-probability, and of a time's place on the axis
_FLOOR = precision(np).floor


def survivors(base: Definition) -> Definition:
    """The family with one more parameter, `SINCE`: the time that has been survived."""
    part = Part(base, {name: name for name in base.domains})

    def distribution(params: Params, quadrature: Quadrature) -> Distribution:
        return Survivor(part.distribution(params, quadrature), params[SINCE])

    def left(member: Member, since: Array) -> Scaled:
        return scaled_exp(member.distribution.logsf(since))

    def mean(read: Read, params: Params, *points: Array) -> Scaled:
        """The survivors of an average are an average of survivors, weighted by who is left."""

        def weighted(member: Member, since: Array, *points: Array) -> Scaled:
            survivor = Member(survivors(member.definition), {**member.params, SINCE: since})
            share, term = left(member, since), read(survivor, *points)
            return Scaled(share.scale + term.scale, share.value * term.value)

        assert base.mean is not None
        at = part.params(params), params[SINCE]
        return base.mean(weighted, *at, *points).over(base.mean(left, *at))

    return dataclasses.replace(
        base,
        domains={**base.domains, SINCE: real},
        distribution=distribution,
        kernel=None,
        parts=(part,),
        shares=None,
        average=mean if base.mean else None,
    )


class Survivor(Distribution):
    """`since` is a column, or has an entry for each point. All is NaN where nobody is left."""

    xp = np

    def __init__(self, base: Distribution, since: np.ndarray) -> None:
        self.base, self.since, self.noise, self.support = base, since, base.noise, base.support
        if not base.discrete:  # the ends of a support of counts are the same for all rows
            self.support = Domain(np.maximum(base.support.lower, since), base.support.upper)
        if base.log_zero is not None:
            self.log_zero = np.where(since < 0, base.log_zero, _FLOOR)

    @functools.cached_property
    def log_left(self) -> Array:
        value = unfloored(self.base.accurate_logsf(self.since))
        return replaced(value, (value == -math.inf) | (self.since == math.inf), math.nan)

    @property
    def ends(self) -> tuple[Array, Array]:
        first, last = self.base.ends
        since = np.floor(self.since) + 1 if self.discrete else self.since
        return np.maximum(first, since) + 0 * constant(self.log_left), last

    def logpdf(self, x: Array) -> Array:
        return self._after(x, self.base.logpdf(x)) - self.log_left

    def log_hazard(self, x: Array) -> Array:
        return self._after(x, self.base.log_hazard(x)) + 0 * constant(self.log_left)

    def logsf(self, x: Array) -> Array:
        above = self.base.accurate_logsf(x) - self.log_left
        return np.where(x <= self.since, 0 * constant(self.log_left), np.minimum(above, 0.0))

    def logcdf(self, x: Array) -> Array:
        return self.logmass(self.since, np.where(x < math.inf, x, self.since))

    def logmass(self, a: Array, b: Array) -> Array:
        a, b = broadcast(np.maximum(a, self.since), np.maximum(b, self.since))
        value = self.base.logmass(a, b) - self.log_left
        value = value if self.discrete else self._with_digits(value, a, b)
        return np.where(a < b, np.minimum(value, 0.0), _FLOOR) + 0 * constant(self.log_left)

    @functools.cached_property
    def log_cure(self) -> Array:
        """Where nearly all who are left are cured, the few others hold the digits."""
        value = np.minimum(self.base.log_cure - self.log_left, 0.0)
        if not possibly(value > -1e-3):
            return value
        rest = log1mexp(self.logcdf(np.full((1, 1), math.exp(precision(np).reach / 2))))
        return np.where(np.abs(rest - value) < _ROUNDING * (1 - self.log_left), rest, value)

    def _after(self, x: Array, value: Array) -> Array:
        has_mass = self.discrete or (self.log_zero is not None and x == 0)
        return np.where((x < self.since) | ((x == self.since) & has_mass), -math.inf, value)

    def _with_digits(self, log_mass: Array, a: Array, b: Array) -> Array:
        """A short stretch of a long life has lost digits to a difference of tails or of places.

        Its hazard is then integrated directly, if it is nearly level. That is kept if it is within
        the rounding of the first answer, so a jump of the hazard inside the stretch does no harm.
        """
        start, end, mass = constant(a), constant(b), np.exp(constant(log_mass))
        slack = _ROUNDING * (mass * np.abs(start) / (end - start) - constant(self.log_left))
        unsure = (slack > 1e-11 * mass) & (start < end) & (start == self.since)
        unsure &= end - start < np.abs(start)
        if not possibly(unsure):
            return log_mass
        nodes, weights = gauss_rule(8)
        x = start[..., None] + (end - start)[..., None] * nodes
        rates = floored(at_nodes(self.base.log_hazard, x))
        risk, level = scaled_sum(rates, weights), np.ptp(constant(rates), axis=-1) < 1
        direct = floored(log_chance(risk.log() + np.log(end - start)))
        agrees = np.abs(np.exp(constant(direct)) - mass) < slack
        return np.where(unsure & level & agrees, direct, log_mass)
