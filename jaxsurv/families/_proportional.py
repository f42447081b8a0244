"""Proportional hazards on any baseline."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._family import definition_of
from jaxsurv.distributions._definition import Definition, Init, Params, Part
from jaxsurv.distributions._family import Family
from jaxsurv.families._hazard import log_hazard
from jaxsurv.distributions._distribution import Quadrature, Law
from jaxsurv.families._special import log_chance
from jaxsurv.numerics._domains import positive
from jaxsurv.numerics._logspace import log1mexp, unfloored
from jaxsurv.numerics._precision import precision


def proportional_hazards(family: Family) -> Family:
    """The hazard of `family` times `hazard_ratio`, which is to say its survival to that power.

    The parameters are those of `family`, then `hazard_ratio`. Give that one a formula.
    """
    base = definition_of(family)
    if "hazard_ratio" in base.domains:
        raise FamilyError(f"{base.name} already has a parameter called hazard_ratio.")
    return _proportional(base)


@functools.lru_cache(maxsize=32)  # one family for a baseline, so that its programs are shared
def _proportional(base: Definition) -> Family:
    part = Part(base, {name: name for name in base.domains})

    def law(params: Params, effort: Quadrature) -> Law:
        return _scaled(base, part.params(params), effort, params["hazard_ratio"])

    definition = Definition(
        name=f"proportional_hazards({base.name})",
        domains={**base.domains, "hazard_ratio": positive},
        support=base.support,
        law=law,
        formulas={},
        init=_with_unit_ratio(base.init),
        costly=not _closed(base),
        parts=(part,),
        invalidity=base.invalidity,
        recipe=("proportional_hazards", {}),
        trusted=base.trusted,
    )
    return Family(definition, f"The hazard of {base.name}, times `hazard_ratio`.")


def _scaled(base: Definition, params: Params, effort: Quadrature, ratio: Array) -> Law:
    inner, log_ratio = base.law(params, effort), jnp.log(ratio)
    stated = inner.mesh is None and not base.parts  # all probabilities come from a stated logsf

    def baseline(x: Array) -> Array:
        """Log-survival with relative accuracy near zero, where a large ratio magnifies it."""
        if stated or "log-hazard" in base.formulas:
            return inner.logsf(x)
        below = inner.logcdf(x)
        return jnp.where(below < -1, log1mexp(below), inner.logsf(x))

    def power(log_survival: Array) -> Array:
        return _floor(ratio * unfloored(log_survival), log_survival)

    def logpdf(x: Array) -> Array:
        survival = baseline(x)
        value = log_ratio + log_hazard(base, params, inner, x, survival) + ratio * survival
        outside = (x < inner.support.lower) | (unfloored(survival) == -jnp.inf)
        return jnp.where(outside | (x > inner.support.upper), -jnp.inf, value)

    def chance(log_share: Array, fall: Array) -> Array:
        """Of an event where the baseline loses this share, and its log-survival falls so far."""
        risk = jnp.where(log_share < -1, -log1mexp(log_share), fall)
        log_risk = jnp.where(log_share < -40, log_share, jnp.log(risk))
        return log_chance(log_ratio + unfloored(log_risk))

    def logcdf(x: Array) -> Array:
        below = inner.logcdf(x)
        return _floor(chance(below, -unfloored(inner.logsf(x))), below)

    def logmass(a: Array, b: Array) -> Array:
        start, end = baseline(a), unfloored(baseline(b))
        if stated:
            return _floor(power(start) + log1mexp(ratio * (end - start)), start)
        mass = inner.logmass(a, b)
        return _floor(power(start) + chance(mass - start, start - end), mass)

    return inner._replace(
        logpdf=logpdf,
        logsf=lambda x: power(baseline(x)),
        logcdf=logcdf,
        logmass=logmass,
        log_never=power(inner.log_never),
    )


def _floor(value: Array, source: Array) -> Array:
    """Like `floored`, but keeps the NaN by which `source` shows an untrusted quadrature."""
    floor = precision().floor
    return jnp.where(value > floor, value, jnp.where(jnp.isnan(source), jnp.nan, floor))


def _closed(definition: Definition) -> bool:
    if definition.parts:
        return all(_closed(part.definition) for part in definition.parts)
    return "logsf" in definition.formulas


def _with_unit_ratio(init: Init | None) -> Init | None:
    if init is None:
        return None

    def start(times: np.ndarray) -> dict[str, float]:
        return {**(init(times) if callable(init) else init), "hazard_ratio": 1.0}

    return start
