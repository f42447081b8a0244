"""What a family becomes when its units lie in clusters with a hidden effect.

The population's distribution is the average over that effect. These serve predictions alone, so
they run on the host and carry first derivatives only.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxsurv.distributions._definition import Definition, Part
from jaxsurv.distributions._distribution import Distribution, Quadrature
from jaxsurv.families._proportional import Proportional
from jaxsurv.likelihood.clusters._effect import Effect
from jaxsurv.numerics._arrays import Array, constant, constants
from jaxsurv.numerics._autodiff import Params, expand
from jaxsurv.numerics._domains import constrain, real, unconstrain
from jaxsurv.numerics._jets import Jet
from jaxsurv.numerics._logspace import floored, log1mexp, log1p_over, log_add, replaced, unfloored
from jaxsurv.numerics._programs import slices

_REACH, _FINEST = 9.0, 2.0**-5  # of the nodes for a standard normal
_POINTS = 2**18  # that are worked on together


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
        return _Averaged(base, part.params(params), parameter, params[spread])

    domains = {**base.domains, spread: real}  # so that a spread of 0 has a derivative
    inherited = {"invalidity": base.invalidity, "trusted": base.trusted, "has_atom": base.has_atom}
    return Definition(base.name, domains, distribution, parts=(part,), **inherited)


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


class _Averaged(Distribution):
    """By the trapezoid rule over the intercept. Its step is halved until that changes nothing.

    A fit's rule would not do. A mean integrates this in turn, and needs nodes that stay put.
    """

    def __init__(self, base: Definition, params: Params, parameter: str, sd: Array) -> None:
        self.xp, self.support = np, base.distribution(params, Quadrature()).support
        self.base, self.params, self.parameter, self.sd = base, params, parameter, sd
        if base.has_atom:
            self.log_zero = self._mean(lambda each, zero: each.log_zero + zero, np.zeros((1, 1)))

    def logpdf(self, x: Array) -> Array:
        return unfloored(self._mean(lambda each, x: floored(each.logpdf(x)), x))

    def logsf(self, x: Array) -> Array:
        return self._mean(lambda each, x: each.logsf(x), x)

    def logcdf(self, x: Array) -> Array:
        return self._mean(lambda each, x: each.logcdf(x), x)

    def logmass(self, a: Array, b: Array) -> Array:
        return self._mean(lambda each, a, b: each.logmass(a, b), a, b)

    def log_hazard(self, x: Array) -> Array:
        return self.logpdf(x) - unfloored(self.logsf(x - self.discrete))

    @functools.cached_property
    def log_cure(self) -> Array:
        return self._mean(lambda each, zero: each.log_cure + zero, np.zeros((1, 1)))

    def _mean(self, read: Callable[..., Array], *points: Array) -> Array:
        """The logarithm of the mean of what `read` gives the floored logarithm of."""
        step = 1.0
        total, _ = self._sum(read, points, np.arange(-_REACH, _REACH + 1))
        while True:
            between, relevance = self._sum(read, points, np.arange(step / 2 - _REACH, _REACH, step))
            gap = np.abs(constant(total) - constant(between)) * relevance
            total, step = log_add(total, between), step / 2
            if not np.any(gap > 1e-5) or step <= _FINEST:  # halving the step squares the error
                return replaced(total + math.log(step), gap > 1e-2, math.nan)

    def _sum(
        self, read: Callable[..., Array], points: tuple[Array, ...], z: np.ndarray
    ) -> tuple[Array, np.ndarray]:
        """Over some nodes. Also how much each point's error counts: little, far out in a tail."""
        shape = np.broadcast_shapes(*map(np.shape, (*points, self.sd, *self.params.values())))
        log_weights = Effect(self.parameter).log_density(z, self.sd)[:, None, None]
        sums, tops, places = [], [], []
        for part in slices(len(z), max(_POINTS // math.prod(shape), 1)):
            logs = self._at(read, points, z[part], shape) + log_weights[part]
            top = constant(logs).max(axis=0)
            shares = replaced(np.exp(logs - top), constant(logs) < top - 100, 0.0)
            sums.append(top + np.log(shares.sum(axis=0)))
            tops.append(top)
            places.append(z[part][constant(logs).argmax(axis=0)])
        peak = np.take_along_axis(np.array(places), np.argmax(tops, axis=0)[None], axis=0)[0]
        relevance = np.exp(-(peak**2) / 4) * (np.max(tops, axis=0) > -700)
        return functools.reduce(log_add, sums), relevance

    def _at(
        self,
        read: Callable[..., Array],
        points: tuple[Array, ...],
        z: np.ndarray,
        shape: tuple[int, ...],
    ) -> Array:
        """By node, row and point. The kernel gives slopes in the links, which are chained on."""

        def stacked(x: Array) -> np.ndarray:
            return np.broadcast_to(x, (len(z), shape[0], x.shape[-1])).reshape(-1, x.shape[-1])

        domains = self.base.domains
        links = {name: unconstrain(domains[name], x) for name, x in self.params.items()}
        links[self.parameter] = links[self.parameter] + self.sd * z[:, None, None]
        params = {name: stacked(x) for name, x in constants(self.params).items()}
        params[self.parameter] = stacked(
            constrain(domains[self.parameter], constant(links[self.parameter]))
        )
        varying = {name: domains[name] for name, link in links.items() if isinstance(link, Jet)}
        at = [stacked(constant(x)) for x in points]
        packed = expand(
            lambda p: read(self.base.distribution(p, Quadrature()), *at), params, varying, 1
        )
        value, *slopes = packed.reshape(len(packed), len(z), *shape)
        for name, slope in zip(varying, slopes, strict=True):
            value = value + slope * (links[name] - constant(links[name]))
        return value
