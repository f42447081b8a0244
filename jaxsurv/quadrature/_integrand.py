"""A formula, carried onto the axis, and continued there to where floats do not reach."""

import functools
import math
from types import ModuleType
from typing import NamedTuple

import numpy as np

from jaxsurv.numerics._arrays import Array, Function, broadcast, constant, namespace, possibly
from jaxsurv.numerics._domains import Domain, Integers
from jaxsurv.numerics._logspace import floored, log_add
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._axis import (
    ends_round,
    from_axis,
    held_still,
    is_finite,
    log_stretch,
    to_axis,
)

# A formula may overflow short of the largest number. These fractions of the reach are tried.
_RETREATS = np.array([1, 1 / 2, 1 / 4, 1 / 8, 1 / 16])
# Beside a nonzero end it may lose its digits, as log(1 - x / end) does. These powers of the
# closest approach are tried.
_STANDOFFS = np.array([1, 0.8, 0.7, 0.63, 0.57])
_INWARD = 4.0  # the slope at an end is measured over this distance
NOISY = 3e-9  # the error in a logarithm from which the formula is no longer used
_DISTANCES, _ZOOM = np.geomspace(0.02, 320, 33), np.linspace(0, 1, 33)


class OnSupport(NamedTuple):
    """The logarithm of a function on a support."""

    xp: ModuleType
    support: Domain
    log: Function
    guide: Function  # the same without derivatives, which is all that choosing nodes needs
    noise: Function | None = None  # the error that rounding leaves in it, if that is ever large


class Integrand(NamedTuple):
    """A floored logarithm on the axis, with its guide."""

    xp: ModuleType
    log: Function
    guide: Function
    counts: Integers | None = None  # the support, if the integral is to be a sum
    log_error: Array = None  # of the mass that its continuation stands for


class _End(NamedTuple):
    position: Array  # the last point at which the formula is used
    slope: Array  # of the log-integrand there, outward


def on_axis(formula: OnSupport, continued: bool = True) -> Integrand:
    """Carry a formula onto the axis, and continue it straight where floats give out.

    A gamma density with shape 0.01 has a thousandth of its mass below the smallest float, and a
    beta density with a pole at 1 has much of its own closer to 1 than any float.
    """
    xp, support, still = formula.xp, formula.support, held_still(formula.support)
    if isinstance(support, Integers):
        return _on_counts(formula, support, continued)
    if not continued:
        return Integrand(
            xp,
            lambda u: _sample(formula.log, support, u)[1],
            lambda u: _sample(formula.guide, still, u)[1],
        )
    ends, log_error = _ends(xp, formula.log, support), None
    if formula.noise is not None:
        ends, log_error = _short_of_noise(formula, formula.noise, ends)
    plain = [_End(end.position, constant(end.slope)) for end in ends]
    log = functools.partial(_continued, formula.log, support, *ends)
    guide = functools.partial(_continued, formula.guide, still, *plain)
    return Integrand(xp, log, guide, log_error=log_error)


def diverges(integrand: Integrand) -> tuple[Array, Array]:
    """For the lower and the upper end, whether the integrand fails to die away there."""
    xp, limits = integrand.xp, precision(integrand.xp)
    places = [[-limits.horizon, limits.horizon, -limits.reach, limits.reach]]
    heights = integrand.guide(xp.asarray(places, float))
    endless = (heights[:, :2] > heights[:, 2:] - 25) & (heights[:, :2] > 0.5 * limits.floor)
    return endless[:, :1], endless[:, 1:]


def _on_counts(formula: OnSupport, support: Integers, endless: bool) -> Integrand:
    """Far out, where gammaln has few digits left, a power law takes over."""
    xp, floor = formula.xp, precision(formula.xp).floor
    far = precision(xp).counts

    def height(function: Function, u: Array) -> Array:
        return floored(function(from_axis(support, u)) + u)

    def continued(function: Function, u: Array) -> Array:
        value = height(function, xp.minimum(u, far))
        if endless and support.upper == math.inf and possibly(u > far):
            outer = height(function, xp.asarray([[far, far - _INWARD]], float))
            slope = xp.where(outer[:, :1] > floor, (outer[:, :1] - outer[:, 1:]) / _INWARD, -1.0)
            value = xp.where(u > far, floored(value + slope * (u - far)), value)
        return xp.where((u < -1) | (u > math.log(support.upper - support.lower)), floor, value)

    log, guide = (functools.partial(continued, each) for each in (formula.log, formula.guide))
    return Integrand(xp, log, guide, support)


def _short_of_noise(
    formula: OnSupport, noise: Function, ends: tuple[_End, _End]
) -> tuple[tuple[_End, _End], Array]:
    """The ends, drawn in to where the formula has its digits, and the error of that."""
    xp, still, floor = formula.xp, held_still(formula.support), precision(formula.xp).floor
    grid = xp.asarray(np.concatenate([-_DISTANCES, _DISTANCES])[None], float)
    quiet = noise(from_axis(still, grid)) <= NOISY
    peak = grid[0][
        xp.argmax(xp.where(quiet, _sample(formula.guide, still, grid)[1], floor), axis=1)
    ]
    # On each side, the places where the noise passes three levels, the outermost first.
    side, level = (
        np.repeat([-1.0, 1.0], 3)[:, None],
        np.tile(NOISY / 4.0 ** np.arange(3), 2)[:, None],
    )
    trials = xp.broadcast_to(xp.asarray(np.append(0, _DISTANCES), float), (len(peak), 6, 34))
    for _ in range(3):
        x = from_axis(still, (peak[:, None, None] + side * trials).reshape(len(peak), -1))
        loud = noise(x).reshape(trials.shape) > level
        first = xp.maximum(xp.argmax(loud, axis=-1), 1)[..., None]
        near, far = (xp.take_along_axis(trials, first - k, axis=-1) for k in (1, 0))
        trials = near + (far - near) * xp.asarray(_ZOOM, float)
    places, heights = _sample(formula.log, formula.support, peak[:, None] + (side * near)[..., 0])
    places, drawn, log_error = constant(places), [], floor
    for end, k, outward in zip(ends, (0, 3), (-1, 1), strict=True):
        u, height = places[:, k : k + 3], heights[:, k : k + 3]
        slopes = (height[:, :2] - height[:, 1:]) / xp.abs(u[:, :2] - u[:, 1:])
        slope, inner = constant(slopes)[:, :1], constant(slopes)[:, 1:]
        cut = loud[:, k].any(axis=-1, keepdims=True) & (outward * u[:, :1] < outward * end.position)
        share = xp.where(slope < 0, xp.abs(slope - inner) / slope**2, 1 / precision(xp).eps)
        error = floored(constant(height)[:, :1] + xp.log(share))
        log_error = xp.where(cut, log_add(log_error, error), log_error)
        steady = xp.where(slope < 0, slopes[:, :1], -1.0)
        drawn.append(_End(xp.where(cut, u[:, :1], end.position), xp.where(cut, steady, end.slope)))
    return (drawn[0], drawn[1]), log_error


def _sample(function: Function, support: Domain, u: Array) -> tuple[Array, Array]:
    """The place where `u` lands once x is rounded to a float, and the height there."""
    x = from_axis(support, u)
    if ends_round(support):
        u = u + (to_axis(held_still(support), constant(x)) - constant(u))
    return u, floored(function(x) + log_stretch(support, u))


def _continued(function: Function, support: Domain, low: _End, high: _End, u: Array) -> Array:
    xp = namespace(u, low.position)
    below, above = u < low.position, u > high.position
    inside = xp.where(below, low.position, xp.where(above, high.position, u))
    landed, height = _sample(function, support, inside)
    within = 0.0
    if ends_round(support):  # slide back along the slope, from the float that x landed on
        first = constant(u) - low.position < high.position - constant(u)
        nearer = xp.where(first, -low.slope, high.slope)
        within = xp.where(xp.abs(nearer) < 100, nearer, 0.0)
    elif not possibly(below | above):
        return height
    slope = xp.where(below, -low.slope, xp.where(above, high.slope, within))
    return floored(height + slope * (u - landed))


def _ends(xp: ModuleType, function: Function, support: Domain) -> tuple[_End, _End]:
    """At each end, the farthest point where the integrand can be computed, and its slope."""
    limits, still, count = precision(xp), held_still(support), len(_RETREATS)
    low, high = broadcast(_farthest(xp, still, -1.0), _farthest(xp, still, 1.0))
    points = xp.concatenate([low, high, low + _INWARD, high - _INWARD], axis=-1)
    landed, height = (x.reshape(-1, 2, 2, count) for x in _sample(function, support, points))
    landed, outer = constant(landed), xp.stack([low, high], axis=1)
    slopes = (height[:, 0] - height[:, 1]) / xp.abs(landed[:, 0] - landed[:, 1])
    slope, computed = constant(slopes), constant(height).min(axis=1) > limits.floor
    # Short of the farthest point, a rising integrand may only be on its way up to a peak.
    usable = computed & ((slope < 0) | (_RETREATS == 1))
    choice = xp.argmax(usable, axis=-1)
    if ends_round(support):
        choice = _steadiest(slope, usable, still, choice)
    # Second derivatives square x, which overflows past half the reach. So if the integrand is
    # already straight there, it is continued from there.
    straight = usable[..., 1] & (xp.abs(slope[..., 0] / slope[..., 1] - 1) < 100 * limits.goal)
    straight &= xp.abs(outer[..., 0]) >= limits.reach - 1
    best = xp.where((choice == 0) & straight, 1, choice)[..., None] == np.arange(count)
    position = xp.where(best, outer, 0.0).sum(axis=-1)
    end_slope = xp.where(best, xp.where(usable, slopes, -1.0), 0.0).sum(axis=-1)
    return _End(position[:, :1], end_slope[:, :1]), _End(position[:, 1:], end_slope[:, 1:])


def _steadiest(slope: Array, usable: Array, support: Domain, otherwise: Array) -> Array:
    """At a nonzero end, stand off to where successive slopes agree best, if they do agree."""
    xp = namespace(slope)
    trust, origin = precision(xp).trust, xp.zeros((1, 1))
    change = xp.where(usable[..., 1:] & usable[..., :-1], xp.abs(xp.diff(slope)), xp.inf)
    ends = xp.concatenate(broadcast(origin + support.lower, origin + support.upper), axis=-1)
    noisy = (change[..., 0] > trust) & (change.min(axis=-1) < 10 * trust)
    return xp.where(noisy & is_finite(ends) & (ends != 0), xp.argmin(change, axis=-1), otherwise)


def _farthest(xp: ModuleType, support: Domain, outward: float) -> Array:
    """The points on the axis at which to try the formula towards one end, outermost first."""
    limits, end = precision(xp), support.lower if outward < 0 else support.upper
    if not ends_round(support):
        return xp.asarray(outward * limits.reach * _RETREATS[None], float)
    far = xp.asarray(np.exp(limits.reach * _RETREATS[None]), float)
    gap = xp.maximum(1 / far, xp.abs(end) * xp.asarray(limits.gap**_STANDOFFS, float))
    return to_axis(support, xp.where(xp.isinf(end), outward * far, end - outward * gap))
