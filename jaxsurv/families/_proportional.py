"""Proportional hazards on any baseline."""

import functools
import math

import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._definition import Definition, Init, Part
from jaxsurv.distributions._distribution import Distribution, Quadrature, Rules
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.families._atom import ZEROS_LAST
from jaxsurv.families._built_in import shared
from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import positive
from jaxsurv.numerics._logspace import floored, log1mexp, log_chance, replaced, unfloored
from jaxsurv.quadrature._shared import Span


def proportional_hazards(family: Family) -> Family:
    r"""Make a proportional hazards model on a parametric baseline.

    The hazard is $r\,h(x)$ and survival is $S(x)^r$, where $r$ is the hazard ratio.

    Args:
        family: The baseline distribution.

    Returns:
        A family with the parameters of `family`, followed by `hazard_ratio`. Give that parameter a
        formula in `js.fit`.

    Examples:
        >>> import jaxsurv as js
        >>> family = js.proportional_hazards(js.families.weibull)
        >>> family.hazard(3, shape=2, scale=3, hazard_ratio=[1, 3])
        array([0.66666667, 2.        ])

    References:
        Lawless, J. F. (2003). Statistical Models and Methods for Lifetime Data, 2nd edition. Wiley.
    """
    base = definition_of(family)
    if "hazard_ratio" in base.domains:
        raise FamilyError(f"{base.name} already has a parameter called hazard_ratio.")
    if base.discrete:
        raise FamilyError(f"Proportional hazards are for continuous families, not {base.name}.")
    base.check_no_atom("js.proportional_hazards", ZEROS_LAST)
    return _proportional(base)


@shared
def _proportional(base: Definition) -> Family:
    part = Part(base, {name: name for name in base.domains})

    def distribution(params: Params, quadrature: Quadrature) -> Distribution:
        return Proportional(part.distribution(params, quadrature), params["hazard_ratio"])

    definition = Definition(
        name=f"proportional_hazards({base.name})",
        domains={**base.domains, "hazard_ratio": positive},
        distribution=distribution,
        init=_with_unit_ratio(base.init),
        parts=(part,),
        invalidity=base.invalidity,
        recipe=("proportional_hazards", {}),
        trusted=base.trusted,
    )
    return Family(definition, f"The hazard of {base.name}, times `hazard_ratio`.")


class Proportional(Distribution):
    def __init__(self, baseline: Distribution, ratio: Array) -> None:
        self.xp = baseline.xp
        self.support = baseline.support
        self.baseline = baseline
        self.noise = baseline.noise
        self.ratio = ratio
        self.log_ratio = self.xp.log(ratio)

    def logpdf(self, x: Array) -> Array:
        survival = unfloored(self.baseline.accurate_logsf(x))
        outside = (x < self.support.lower) | (survival == -math.inf) | (x > self.support.upper)
        return replaced(self.log_hazard(x) + self.ratio * survival, outside, -math.inf)

    def log_hazard(self, x: Array) -> Array:
        return self.log_ratio + self.baseline.log_hazard(x)

    def logsf(self, x: Array) -> Array:
        return self._power(self.baseline.accurate_logsf(x))

    def logcdf(self, x: Array) -> Array:
        below, above = self.baseline.tails(x)
        return self._floored(self._chance(below, -unfloored(above)), below)

    def logmass(self, a: Array, b: Array) -> Array:
        start, end = self.baseline.accurate_logsf(a), unfloored(self.baseline.accurate_logsf(b))
        if self.baseline.stated:
            return self._floored(self._power(start) + log1mexp(self.ratio * (end - start)), start)
        mass = self.baseline.logmass(a, b)
        return self._floored(self._power(start) + self._chance(mass - start, start - end), mass)

    @functools.cached_property
    def log_cure(self) -> Array:
        return self._power(self.baseline.log_cure)

    def plan(self, span: Span) -> Rules:
        return self.baseline.plan(span)

    def _power(self, log_survival: Array) -> Array:
        return self._floored(self.ratio * unfloored(log_survival), log_survival)

    def _chance(self, log_share: Array, fall: Array) -> Array:
        """Of an event where the baseline loses this share, and its log-survival falls so far."""
        risk = self.xp.where(log_share < -1, -log1mexp(log_share), fall)
        log_risk = self.xp.where(log_share < -40, log_share, self.xp.log(risk))
        return log_chance(self.log_ratio + unfloored(log_risk))

    def _floored(self, value: Array, source: Array) -> Array:
        """Keeps the NaN by which `source` shows an untrusted quadrature."""
        return replaced(floored(value), self.xp.isnan(source), math.nan)


def _with_unit_ratio(init: Init | None) -> Init | None:
    if init is None:
        return None

    def start(times: np.ndarray) -> dict[str, float]:
        return {**(init(times) if callable(init) else init), "hazard_ratio": 1.0}

    return start
