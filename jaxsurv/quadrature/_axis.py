"""The axis on which integrals are taken: a support, stretched over the whole line.

The axis is logarithmic in the distance to a finite end and in the size of a large value. So a
change of scale is a shift, and a pole or a power tail is a straight line in the log-integrand.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv.numerics._autodiff import Scalar
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._logspace import floored
from jaxsurv.numerics._precision import precision, real_array
from jaxsurv.numerics._programs import is_traced

# A formula may overflow short of the largest number. These fractions of the reach are tried.
_RETREATS = np.array([1, 1 / 2, 1 / 4, 1 / 8, 1 / 16])
# Beside a nonzero end it may lose its digits, as log(1 - x / end) does. These powers of the
# closest approach are tried.
_STANDOFFS = np.array([1, 0.8, 0.7, 0.63, 0.57])
_OUTWARD = np.array([[-1.0], [1.0]])
_INWARD = np.array([[[0.0]], [[4.0]]])  # the slope at an end is measured between these distances


def to_axis(support: Domain, x: Array) -> Array:
    """Where `x` lies on the axis. The ends of the support, and beyond, map to the horizon."""
    horizon = precision().horizon
    inner = either(is_line(support), lambda: jnp.arcsinh(x), lambda: _log_odds(support, x))
    return jnp.where(x <= support.lower, -horizon, jnp.where(x >= support.upper, horizon, inner))


def from_axis(support: Domain, u: Array) -> Array:
    def from_an_end() -> Array:
        origin, sign = _origin(support)
        distance = either(
            _is_bounded(support),
            lambda: 1 / (jnp.exp(-u) + 1 / (support.upper - support.lower)),
            lambda: jnp.exp(sign * u),
        )
        return origin + sign * distance

    return either(is_line(support), lambda: jnp.sinh(u), from_an_end)


def log_stretch(support: Domain, u: Array) -> Array:
    """The log of the length of support that a unit of the axis covers at `u`."""

    def from_an_end() -> Array:
        return either(
            _is_bounded(support),
            lambda: u - 2 * jnp.log1p(jnp.exp(u) / (support.upper - support.lower)),
            lambda: _origin(support)[1] * u,
        )

    return either(is_line(support), lambda: jnp.logaddexp(u, -u) - math.log(2), from_an_end)


class _End(NamedTuple):
    position: Array  # the last point at which the formula is used
    slope: Array  # of the log-integrand there, outward


def on_axis(log_integrand: Scalar, support: Domain) -> Scalar:
    """Carry an integrand onto the axis, and continue it straight where floats give out.

    A gamma density with shape 0.01 has a thousandth of its mass below the smallest float, and a
    beta density with a pole at 1 has much of its own closer to 1 than any float.
    """
    rounds = _ends_round(support)

    def sample(u: Array) -> tuple[Array, Array]:
        x = from_axis(support, u)
        landed = to_axis(support, x) if rounds else u
        return landed, floored(log_integrand(x) + log_stretch(support, landed))

    low, high = _ends(sample, support)

    def continued(u: Array) -> Array:
        below, above = u < low.position, u > high.position
        landed, height = sample(jnp.where(below, low.position, jnp.where(above, high.position, u)))
        beyond = jnp.where(below, -low.slope, high.slope)
        within = real_array(0.0)
        if rounds:  # x landed on a float beside the one asked for: slide back along the slope
            nearer = jnp.where(u - low.position < high.position - u, -low.slope, high.slope)
            within = jnp.where(jnp.abs(nearer) < 100, nearer, 0.0)
        return floored(height + jnp.where(below | above, beyond, within) * (u - landed))

    return continued


def _ends(sample: Callable[[Array], tuple[Array, Array]], support: Domain) -> tuple[_End, _End]:
    """At each end, the farthest point where the integrand can be computed, and its slope."""
    outer = _farthest(support)
    points = outer - real_array(_OUTWARD * _INWARD)
    landed, height = (values.reshape(points.shape) for values in jax.vmap(sample)(points.ravel()))
    slope = (height[0] - height[1]) / jnp.abs(landed[0] - landed[1])
    computed = jnp.minimum(height[0], height[1]) > precision().floor
    # Short of the farthest point, a rising integrand may only be on its way up to a peak.
    usable = computed & ((slope < 0) | (_RETREATS == 1))
    choice = jnp.argmax(usable, axis=1)
    if _ends_round(support):
        choice = _steadiest(lax.stop_gradient(slope), usable, support, choice)
    # Second derivatives square x, which overflows past half the reach. So if the integrand is
    # already straight there, it is continued from there.
    straight = usable[:, 1] & (jnp.abs(slope[:, 0] / slope[:, 1] - 1) < 100 * precision().goal)
    choice = jnp.where(
        (choice == 0) & straight & (jnp.abs(outer[:, 0]) >= precision().reach - 1), 1, choice
    )
    best = choice[:, None] == np.arange(len(_RETREATS))
    position = jnp.where(best, outer, 0.0).sum(axis=1)
    found = jnp.where(best, jnp.where(usable, slope, -1.0), 0.0).sum(axis=1)
    return _End(position[0], found[0]), _End(position[1], found[1])


def _steadiest(slope: Array, usable: Array, support: Domain, otherwise: Array) -> Array:
    """At a nonzero end, stand off to where successive slopes agree best, if they do agree."""
    change = jnp.where(usable[:, 1:] & usable[:, :-1], jnp.abs(jnp.diff(slope)), jnp.inf)
    ends = jnp.stack([real_array(support.lower), real_array(support.upper)])
    noisy = (change[:, 0] > precision().trust) & (change.min(axis=1) < 10 * precision().trust)
    return jnp.where(noisy & _finite(ends) & (ends != 0), jnp.argmin(change, axis=1), otherwise)


def _farthest(support: Domain) -> Array:
    """For each end, the points on the axis at which to try the formula, outermost first."""
    limits = precision()
    if not _ends_round(support):
        return real_array(_OUTWARD * limits.reach * _RETREATS)
    outward = real_array(_OUTWARD)
    ends = jnp.stack([real_array(support.lower), real_array(support.upper)])[:, None]
    far = real_array(np.exp(limits.reach * _RETREATS))
    near = ends - outward * jnp.maximum(1 / far, jnp.abs(ends) * real_array(limits.gap**_STANDOFFS))
    tries = jnp.where(jnp.isinf(ends), outward * far, near)
    return lax.stop_gradient(to_axis(support, tries))


def _log_odds(support: Domain, x: Array) -> Array:
    origin, sign = _origin(support)

    def log_remainder() -> Array:
        # Written to stay smooth as the upper end leaves for infinity.
        length = support.upper - support.lower
        used = (x - support.lower) / length
        return jnp.where(used < 0.5, jnp.log1p(-used), jnp.log((support.upper - x) / length))

    remainder = either(_is_bounded(support), log_remainder, lambda: 0.0)
    return sign * jnp.log(sign * (x - origin)) - remainder


def _origin(support: Domain) -> tuple[Any, Any]:
    """The finite end from which distance is measured, and the direction away from it."""
    return either(
        _finite(support.lower), lambda: (support.lower, 1.0), lambda: (support.upper, -1.0)
    )


def _ends_round(support: Domain) -> bool:
    """Whether an end may be a nonzero number, beside which floats are too sparse."""
    ends = (support.lower, support.upper)
    return is_traced(ends) or any(end != 0 and math.isfinite(end) for end in ends)


def _finite(end: Any) -> Any:
    return abs(end) < math.inf


def _is_bounded(support: Domain) -> Any:
    return _finite(support.lower) & _finite(support.upper)


def is_line(support: Domain) -> Any:
    if not is_traced(support.lower) and _finite(support.lower):
        return False
    return (support.lower == -math.inf) & (support.upper == math.inf)


def either(condition: Any, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
    """A `where` that traces one branch only, if the condition is known."""
    if not is_traced(condition):
        return then() if condition else otherwise()
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), then(), otherwise())
