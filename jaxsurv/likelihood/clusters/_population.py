"""What a family becomes when its units lie in clusters with a hidden effect.

The population's distribution is the average over that effect. These serve predictions alone, so
they run on the host and carry first derivatives only.
"""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from jaxsurv.distributions._definition import Definition, Part, Read
from jaxsurv.distributions._distribution import Distribution, Quadrature
from jaxsurv.distributions.compound._average import Average, Members
from jaxsurv.families._proportional import Proportional
from jaxsurv.likelihood.clusters._effect import Effect
from jaxsurv.numerics._arrays import Array, constant, constants
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import constrain, real, unconstrain
from jaxsurv.numerics._logspace import (
    Scaled,
    floored,
    log1mexp,
    log1p_over,
    replaced,
    unfloored,
)

_REACH, _FINEST = 9.0, 2.0**-5  # of the nodes for a standard normal


@functools.lru_cache(maxsize=32)
def population(base: Any, effect: Effect) -> Any:
    """A model has no distribution to average, and stays as it is."""
    if not base.has_distribution:
        return base
    spread, parameter = effect.name, effect.parameter
    part = Part(base, {name: name for name in base.domains})

    def distribution(params: Params, quadrature: Quadrature) -> Distribution:
        if parameter is None:
            return _Frail(part.distribution(params, quadrature), params[spread])
        return _Intercepts(base, effect, params, False)

    def mean(read: Read, params: Params, *points: Array) -> Scaled:
        return _Intercepts(base, effect, params, True).mean(read, *points)

    domains = {**base.domains, spread: real}  # so that a spread of 0 has a derivative
    known = {"invalidity": base.invalidity, "trusted": base.trusted, "has_atom": base.has_atom}
    known |= {} if parameter is None else {"average": mean, "size": 2 * int(_REACH) + 1}
    return Definition(base.name, domains, distribution, parts=(part,), **known)


def with_frailty(base: Definition, frailty: float) -> Definition:
    """The family in one cluster, whose frailty is taken as known."""

    def distribution(params: Params, quadrature: Quadrature) -> Distribution:
        return Proportional(base.distribution(params, quadrature), np.full((1, 1), frailty))

    part = Part(base, {name: name for name in base.domains})
    return dataclasses.replace(
        base, distribution=distribution, kernel=None, parts=(part,), shares=None
    )


class _Frail(Distribution):
    """Survival is (1 + v H)^(-1/v), for a cumulative hazard H and a variance v."""

    def __init__(self, baseline: Distribution, variance: Array) -> None:
        self.xp, self.support, self.noise = np, baseline.support, baseline.noise
        self.baseline, self.variance = baseline, variance

    def logpdf(self, x: Array) -> Array:
        survival = unfloored(self.logsf(x))
        outside = (x < self.support.lower) | (survival == -math.inf) | (x > self.support.upper)
        return replaced(self.log_hazard(x) + survival, outside, -math.inf)

    def log_hazard(self, x: Array) -> Array:
        risk = -self.baseline.accurate_logsf(x)
        return self.baseline.log_hazard(x) - np.log1p(self.variance * risk)

    def logsf(self, x: Array) -> Array:
        return self._averaged(self.baseline.accurate_logsf(x))

    accurate_logsf = logsf

    def logcdf(self, x: Array) -> Array:
        return floored(log1mexp(self.logsf(x)))

    def logmass(self, a: Array, b: Array) -> Array:
        start = self.logsf(a)
        return floored(start + log1mexp(self.logsf(b) - start))

    @functools.cached_property
    def log_cure(self) -> Array:
        return self._averaged(self.baseline.log_cure)

    def _averaged(self, log_survival: Array) -> Array:
        value = floored(-log1p_over(self.variance, -unfloored(log_survival)))
        return replaced(value, np.isnan(log_survival + constant(value)), math.nan)


class _Intercepts(Average):
    """By the trapezoid rule over the intercept. Its step is halved until that changes nothing.

    A fit's rule would not do. A quantile solves for this in turn, and needs nodes that stay put.
    """

    def __init__(self, base: Definition, effect: Effect, params: Params, meshed: bool) -> None:
        self.base, self.effect, self.meshed = base, effect, meshed
        self.params, self.sd = {name: params[name] for name in base.domains}, params[effect.name]
        self.support = base.distribution(self.params, Quadrature()).support
        self._levels: dict[tuple[float, ...], Members] = {}  # which keep their meshes
        super().__init__(base)

    def mean(self, read: Read, *points: Array) -> Scaled:
        peak = self.effect.log_density(0.0, self.sd)
        step, whole = 1.0, self._members(0.0, 1.0).sum(read, *points)
        while True:
            between = self._members(step / 2, step).sum(read, *points)
            both, step = whole.plus(between), step / 2
            old, new = (constant(s.total.in_units_of(both.log_size)) for s in (whole, between))
            # An error counts for little far out in a tail, where a remote node has the most weight.
            gap = 2 * np.abs(old - new) * np.exp((between.heaviest - peak) / 2)
            gap, whole = np.where(both.log_size > -700, gap, 0.0), both
            if not np.any(gap > 1e-5) or step <= _FINEST:  # halving the step squares the error
                scale, value = whole.total
                return Scaled(scale, replaced(value * step, gap > 1e-2, math.nan))

    def _members(self, *level: float) -> Members:
        if level not in self._levels:
            self._levels[level] = self._nodes(*level)
        return self._levels[level]

    def _nodes(self, offset: float, step: float) -> Members:
        z = np.arange(offset - _REACH, _REACH + step / 4, step)
        domains, name = self.base.domains, str(self.effect.parameter)
        links = {each: unconstrain(domains[each], x) for each, x in self.params.items()}
        links[name] = links[name] + self.sd * z[:, None, None]
        params = constants(self.params) | {name: constrain(domains[name], constant(links[name]))}
        return Members(self.base, params, links, self.effect.log_density(z, self.sd), self.meshed)
