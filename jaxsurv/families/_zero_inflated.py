"""Counts with more zeros than their family gives, and amounts that can be exactly zero."""

import functools
import math

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._distribution import Distribution, Rules
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.families._atom import with_atom
from jaxsurv.families._built_in import shared
from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._domains import contains
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._shared import Span


def zero_inflated(family: Family) -> Family:
    """Add zeros to a family of counts, or to a continuous family of positive values.

    A share of the units is always 0. The others follow `family`. Counts have zeros of their own
    too. For a continuous family, `pdf` at 0 is the probability of 0.

    Args:
        family: A family of counts that includes 0, or a continuous one with no negative values.

    Returns:
        A family with the parameters of `family`, followed by the share `zero`.

    Examples:
        >>> import jaxsurv as js
        >>> js.zero_inflated(js.families.poisson).pdf([0, 1], mean=2, zero=0.5)
        array([0.56766764, 0.13533528])
        >>> js.zero_inflated(js.families.exponential).cdf([0, 1], rate=1, zero=0.5)
        array([0.5       , 0.81606028])

    References:
        Lambert, D. (1992). Zero-inflated Poisson regression, with an application to defects in
        manufacturing. Technometrics 34, 1-14.
    """
    return _zero_inflated(definition_of(family))


@shared
def _zero_inflated(base: Definition) -> Family:
    if not (contains(base.support, 0) if base.discrete else base.support.lower >= 0):
        raise FamilyError(
            "zero_inflated needs a family of counts that can be 0, or a continuous one of positive "
            f"values; {base.name} has the support {base.support}."
        )

    def branches(rest: Distribution) -> list[Distribution]:
        return [rest if base.discrete else _Positive(rest), _Zero(rest)]

    none = "no extra zeros" if base.discrete else "no zeros"
    return with_atom(base, "zero_inflated", "zero", branches, none, not base.discrete)


class _Positive(Distribution):
    """A continuous distribution. Its density at 0 must not be added to the probability there."""

    def __init__(self, inner: Distribution) -> None:
        self.xp, self.support, self.noise, self.inner = inner.xp, inner.support, inner.noise, inner

    def logpdf(self, x: Array) -> Array:
        return self.xp.where(x == 0, -math.inf, self.inner.logpdf(x))

    def logsf(self, x: Array) -> Array:
        return self.inner.logsf(x)

    def logcdf(self, x: Array) -> Array:
        return self.inner.logcdf(x)

    def logmass(self, a: Array, b: Array) -> Array:
        return self.inner.logmass(a, b)

    def log_hazard(self, x: Array) -> Array:
        return self.inner.log_hazard(x)

    @functools.cached_property
    def log_cure(self) -> Array:
        return self.inner.log_cure

    def plan(self, span: Span) -> Rules:
        return self.inner.plan(span)


class _Zero(Distribution):
    """All the mass at 0."""

    def __init__(self, like: Distribution) -> None:
        self.xp, self.support, self.floor = like.xp, like.support, precision(like.xp).floor
        self.log_cure = like.xp.full((1, 1), self.floor)
        self.log_zero = None if like.discrete else like.xp.zeros((1, 1))

    def logpdf(self, x: Array) -> Array:
        return self.xp.where(x == 0, 0.0, -math.inf)

    log_hazard = logpdf

    def logsf(self, x: Array) -> Array:
        return self.logmass(x, math.inf)

    def logcdf(self, x: Array) -> Array:
        return self.logmass(-math.inf, x)

    def logmass(self, a: Array, b: Array) -> Array:
        return self.xp.where((a < 0) & (b >= 0), 0.0, self.floor)
