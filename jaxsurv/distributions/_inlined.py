"""A family's methods inside another family's formula, as in a generator applied to a baseline.

They give plain formulas, which are read and rewritten together with the one that calls them. Where
a probability has no formula, it becomes a special function of its own.
"""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.distributions._broadcast import evaluate, packed_over
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._distribution import Distribution, Quadrature
from jaxsurv.distributions.checks._arguments import check_complete, check_traceable
from jaxsurv.distributions.kernel._kernel import DENSITY, HAZARD, SURVIVAL, as_typed, stated_support
from jaxsurv.distributions.quantities import _quantities as derived
from jaxsurv.numerics._arrays import (
    Array,
    Function,
    broadcast,
    constants,
    is_traced,
    namespace,
    quiet,
)
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import constrain, positive
from jaxsurv.numerics._logspace import unfloored
from jaxsurv.numerics._precision import real_array
from jaxsurv.quadrature._axis import from_axis, log_stretch
from jaxsurv.quadrature._fixed import FixedIntegral
from jaxsurv.quadrature._integrand import OnSupport
from jaxsurv.special._known import READING, Known, Scale, Special, both_tails

_TRIALS, _PLACES = 32, np.sinh(np.linspace(-3.5, 3.5, 512))[None]  # of the search for two modes


@dataclasses.dataclass(frozen=True)
class Inlined:
    """A family at single numbers that JAX is tracing."""

    definition: Definition
    x: Array
    params: Params

    def logpdf(self) -> Array:
        definition = self.definition
        if definition.discrete or definition.normalize or not definition.formulas:
            if definition.shares and not (definition.discrete or definition.has_atom):
                return jnp.log(self._blended(lambda part: jnp.exp(part.logpdf())))
            return evaluate(derived.logpdf, within_formula(definition), self.x, self.params)
        if DENSITY in definition.formulas:
            return self._inside(self._typed(DENSITY), -math.inf, -math.inf)
        return self._inside(self._typed(HAZARD), -math.inf, -math.inf) + self.logsf()

    def logsf(self) -> Array:
        if self._has_logsf:
            return self._inside(self._typed(SURVIVAL), 0.0, -math.inf)
        return jnp.log(self._tail(1))

    def cdf(self) -> Array:
        return -jnp.expm1(self.logsf()) if self._has_logsf else self._tail(0)

    @property
    def _has_logsf(self) -> bool:
        return SURVIVAL in self.definition.formulas

    @property
    def _count(self) -> Array:
        return jnp.floor(self.x) if self.definition.discrete else self.x

    def _tail(self, side: int) -> Array:
        definition = self.definition
        if definition.tails:
            return self._inside(definition.tails(self._count, **self.params)[side], side, 1 - side)
        if definition.is_mixture:
            return self._blended(lambda part: jnp.exp(part.logsf()) if side else part.cdf())
        values = (self.params[name] for name in definition.domains)
        return _integrated_tails(definition)[side](*values, self.x)

    def _blended(self, read: Any) -> Array:
        assert self.definition.shares
        parts = (
            Inlined(p.definition, self.x, p.params(self.params)) for p in self.definition.parts
        )
        both = zip(self.definition.shares(self.params), parts, strict=False)
        return functools.reduce(jnp.add, (share * read(part) for share, part in both))

    def _typed(self, role: str) -> Array:
        return as_typed(self.definition.formulas[role])(self._count, **self.params)

    def _inside(self, value: Array, before: float, after: float) -> Array:
        assert self.definition.kernel
        support = stated_support(self.definition.kernel.given_support, self.params)
        if is_traced(support.upper) or support.upper < math.inf:
            value = jnp.where(self.x > support.upper - self.definition.discrete, after, value)
        if is_traced(support.lower) or support.lower > -math.inf:
            value = jnp.where(self.x < support.lower + self.definition.discrete, before, value)
        return value


def inlined(definition: Definition, x: Any, params: Params) -> Inlined | None:
    """None unless the call comes from a formula, and has single numbers."""
    if not (READING.get() and is_traced(x, params)) or any(map(np.ndim, (x, *params.values()))):
        return None
    check_complete(definition, params)
    if check_traceable(definition) and definition.needs_quadrature:
        return None  # a special function could not close over the caller's tracers
    return Inlined(definition, *jax.tree.map(real_array, (x, dict(params))))


def within_formula(definition: Definition) -> Definition:
    """In a formula, a family is integrated by the fixed-order rule, if that suits it."""
    return _with_fixed_rule(definition) if READING.get() else definition


def inlined_mean(definition: Definition, params: Params) -> Array | None:
    """None unless the call comes from a formula, and the fixed-order rule suits it."""
    formula = inlined(definition, 0.0, params)
    plain = DENSITY in definition.formulas and definition.support == positive
    if not (formula and plain and not definition.moving and _has_one_mode(definition)):
        return None
    if SURVIVAL in definition.formulas and not definition.trusted:  # it may have mass at infinity
        return None
    return _integrated_mean(definition)(*(formula.params[name] for name in definition.domains))


@functools.lru_cache(maxsize=32)
def _with_fixed_rule(definition: Definition) -> Definition:
    def distribution(params: Params, quadrature: Quadrature) -> Distribution:
        return definition.distribution(params, quadrature._replace(fixed=True, finer=True))

    if not (definition.needs_quadrature and _has_one_mode(definition)):
        return definition
    return dataclasses.replace(definition, distribution=distribution)


@functools.lru_cache(maxsize=32)
@quiet
def _has_one_mode(definition: Definition) -> bool:
    """As far as a trial at many parameter values shows. A hazard must only be smooth."""
    if definition.discrete or definition.may_have_kink or check_traceable(definition):
        return False
    if definition.parts or definition.trusted or HAZARD in definition.formulas:
        return all(_has_one_mode(part.definition) for part in definition.parts)
    assert definition.kernel
    links = np.random.default_rng(0).normal(0, 1.5, (len(definition.domains), _TRIALS, 1))
    params = dict(
        zip(definition.domains, map(constrain, definition.domains.values(), links), strict=True)
    )
    support = definition.kernel.support(params)
    heights = definition.kernel(DENSITY, from_axis(support, _PLACES), params)
    if math.isfinite(definition.support.lower) or math.isfinite(definition.support.upper):
        heights = heights + log_stretch(support, _PLACES)
    heights = np.maximum(np.nan_to_num(heights, nan=-np.inf), np.nanmax(heights, 1)[:, None] - 40)
    before, after = (np.maximum.accumulate(heights[:, ::way], 1)[:, ::way] for way in (1, -1))
    return not np.any(heights < np.minimum(before, after) - 1e-3)


@functools.lru_cache(maxsize=32)
def _integrated_tails(definition: Definition) -> tuple[Known, Known]:
    names, quick = list(definition.domains), _with_fixed_rule(definition)
    on_log_scale = definition.support == positive

    def logs(*arguments: Array) -> Array:
        arguments = tuple(broadcast(*arguments))
        x, xp = arguments[-1], namespace(*arguments)
        params = {k: v.reshape(-1, 1) for k, v in zip(names, arguments, strict=False)}
        if xp is np:
            both = packed_over(derived.tails, quick, x.reshape(-1, 1), params)[0]
        else:
            both = unfloored(derived.tails(quick, x.reshape(-1, 1), params))
        return both.reshape(*x.shape, 2)

    def density(*arguments: Array) -> Array:
        *values, x = arguments
        params = dict(zip(names, values, strict=True))
        return jnp.exp(Inlined(definition, x, params).logpdf())

    scale = Scale.LOG if on_log_scale else Scale.PLAIN
    return both_tails(Special(logs, scale, is_cdf=True, is_exact=quick is definition), density)


@functools.lru_cache(maxsize=32)
def _integrated_mean(definition: Definition) -> Known:
    def logs(*values: Array) -> Array:
        xp, values = namespace(*values), tuple(broadcast(*values))
        params = {k: v.reshape(-1, 1) for k, v in zip(definition.domains, values, strict=True)}

        def weighted(params: Params) -> Function:
            distribution = _with_fixed_rule(definition).distribution(params, Quadrature())
            return lambda x: distribution.logpdf(x) + xp.log(x)

        formula = OnSupport(xp, positive, weighted(params), weighted(constants(params)))
        origin = xp.zeros((values[0].size, 1))
        mean = FixedIntegral(formula, finer=True).between(origin, origin + math.inf)
        return mean.log().reshape(*values[0].shape, 1)

    return Known(Special(logs, Scale.PLAIN))
