"""Open intervals, and the links that carry them onto the whole line."""

import math
from dataclasses import dataclass
from numbers import Real

import jax

from jaxsurv._errors import FamilyError
from jaxsurv.numerics._arrays import Array, is_traced, namespace


@dataclass(frozen=True, repr=False)
class Domain:
    """An open interval. The ends are floats, or arrays where a support follows the parameters."""

    lower: Array
    upper: Array

    def __repr__(self) -> str:
        if is_traced(self.lower, self.upper):
            return f"between({self.lower}, {self.upper})"
        return _NAMES.get((self.lower, self.upper), f"between({self.lower:g}, {self.upper:g})")

    def is_before(self, x: Array) -> Array:
        """Whether every value is above x."""
        return x <= self.lower

    def just_before(self, x: Array) -> Array:
        """A value has all the probability between this and itself, which is none if continuous."""
        return x


class WithZero(Domain):
    """Zero, which has a probability of its own, and the continuous values above it."""

    def __repr__(self) -> str:
        return f"0 or {Domain(self.lower, self.upper)}"

    def is_before(self, x: Array) -> Array:
        return x < 0

    def just_before(self, x: Array) -> Array:
        return x - (x == 0)


class Integers(Domain):
    """The whole numbers inside an open interval."""

    @property
    def first(self) -> float:
        return self.lower + 1

    @property
    def last(self) -> float:
        return self.upper - 1

    def __repr__(self) -> str:
        return f"integers({self.first:.16g}, {self.last:.16g})"

    def just_before(self, x: Array) -> Array:
        return x - 1


@dataclass(frozen=True, repr=False)
class Folded(Domain):
    """Zero and the positive numbers: the size of a real number, or its square.

    A likelihood is an even function of that number. So a variance of 0 is an interior point for a
    solver, at which it has a maximum like any other.
    """

    lower: Array = 0.0
    upper: Array = math.inf
    power: int = 1

    def __repr__(self) -> str:
        return "0 or positive"


def integers(lower: float = 0, upper: float = math.inf) -> Domain:
    """Make the support of a family of counts.

    Args:
        lower: The smallest count.
        upper: The largest count, or infinity.

    Returns:
        A domain for `support=` that holds the whole numbers from `lower` to `upper`, both included.

    Examples:
        >>> import jaxsurv as js
        >>> js.integers(1)
        integers(1, inf)
    """
    numbers = not is_traced(lower, upper) and all(isinstance(x, Real) for x in (lower, upper))
    if not (numbers and lower % 1 == 0 and (upper == math.inf or upper % 1 == 0)):
        raise FamilyError(
            f"integers needs a whole number for lower, and a whole number or inf for upper, not "
            f"{lower!r} and {upper!r}. The ends cannot follow the parameters."
        )
    if lower >= upper:
        raise FamilyError(f"integers({lower:g}, {upper:g}) holds fewer than two numbers.")
    return Integers(float(lower) - 1, float(upper) + 1)


def between(a: float | jax.Array, b: float | jax.Array) -> Domain:
    """Make the domain of the numbers that lie strictly between two bounds.

    Args:
        a: The lower bound, which may be minus infinity.
        b: The upper bound, which may be infinity.

    Returns:
        A domain, for a parameter or for `support=`.

    Examples:
        >>> import jaxsurv as js
        >>> js.between(1, 5)
        between(1, 5)
    """
    a, b = (end if is_traced(end) else float(end) for end in (a, b))
    if not is_traced(a, b) and not a < b:
        raise FamilyError(f"between({a:g}, {b:g}) is empty: give the lower end first.")
    return Domain(a, b)


positive = Domain(0.0, math.inf)
real = Domain(-math.inf, math.inf)
unit = Domain(0.0, 1.0)

_NAMES = {(0, math.inf): "positive", (-math.inf, math.inf): "real", (0, 1): "unit"}


def contains(domain: Domain, value: Array) -> Array:
    above = domain.lower <= value if isinstance(domain, Folded) else domain.lower < value
    return above & (value < domain.upper)


def constrain(domain: Domain, free: Array) -> Array:
    """From the whole line into the domain, increasing: identity, exponential or logistic."""
    if isinstance(domain, Folded):
        return abs(free) if domain.power == 1 else free * free
    xp = namespace(free)
    lower, upper = domain.lower, domain.upper
    if math.isinf(upper):
        return free if math.isinf(lower) else lower + xp.exp(free)
    if math.isinf(lower):
        return upper - xp.exp(-free)
    return lower + (upper - lower) * xp.exp(-xp.logaddexp(0.0, -free))


def unconstrain(domain: Domain, value: Array) -> Array:
    """The inverse of `constrain`."""
    if isinstance(domain, Folded):
        return value ** (1 / domain.power)
    xp = namespace(value)
    lower, upper = domain.lower, domain.upper
    if math.isinf(upper):
        return value if math.isinf(lower) else xp.log(value - lower)
    if math.isinf(lower):
        return -xp.log(upper - value)
    return xp.log(value - lower) - xp.log(upper - value)


def link_derivatives(domain: Domain, value: Array) -> tuple[Array, Array]:
    """The first and second derivatives of `constrain`, at the point where it gives `value`."""
    if isinstance(domain, Folded):
        return domain.power * value ** (1 - 1 / domain.power), 2 * (domain.power - 1) + 0 * value
    above, below = value - domain.lower, domain.upper - value
    if math.isinf(domain.upper):
        one = namespace(value).ones_like(value)
        return (one, 0 * one) if math.isinf(domain.lower) else (above, above)
    if math.isinf(domain.lower):
        return below, -below
    length = domain.upper - domain.lower
    return above * below / length, above * below * (below - above) / length**2
