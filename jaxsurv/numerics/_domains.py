"""Open intervals, and the links that carry them onto the whole line."""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv.numerics._programs import is_traced


@dataclass(frozen=True, repr=False)
class Domain:
    """An open interval. The ends are floats, or traced where a support follows the parameters."""

    lower: Any
    upper: Any

    def __repr__(self) -> str:
        if is_traced(self.lower, self.upper):
            return f"between({self.lower}, {self.upper})"
        return _NAMES.get((self.lower, self.upper), f"between({self.lower:g}, {self.upper:g})")


def between(a: Any, b: Any) -> Domain:
    """The open interval from `a` to `b`. Either end may be infinite."""
    a, b = (end if is_traced(end) else float(end) for end in (a, b))
    if not is_traced(a, b) and not a < b:
        raise FamilyError(f"between({a:g}, {b:g}) is empty: give the lower end first.")
    return Domain(a, b)


positive = Domain(0.0, math.inf)
real = Domain(-math.inf, math.inf)
unit = Domain(0.0, 1.0)

_NAMES = {(0, math.inf): "positive", (-math.inf, math.inf): "real", (0, 1): "unit"}


def contains(domain: Domain, value: Any) -> Any:
    return (domain.lower < value) & (value < domain.upper)


def constrain(domain: Domain, free: Any) -> Any:
    """From the whole line into the domain, increasing: identity, exponential or logistic."""
    xp = jnp if is_traced(free) else np
    lower, upper = domain.lower, domain.upper
    if math.isinf(upper):
        return free if math.isinf(lower) else lower + xp.exp(free)
    if math.isinf(lower):
        return upper - xp.exp(-free)
    return lower + (upper - lower) * xp.exp(-xp.logaddexp(0.0, -free))


def unconstrain(domain: Domain, value: Any) -> Any:
    """The inverse of `constrain`."""
    xp = jnp if is_traced(value) else np
    lower, upper = domain.lower, domain.upper
    if math.isinf(upper):
        return value if math.isinf(lower) else xp.log(value - lower)
    if math.isinf(lower):
        return -xp.log(upper - value)
    return xp.log(value - lower) - xp.log(upper - value)
