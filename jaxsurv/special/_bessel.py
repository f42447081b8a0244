"""The logarithms of the modified Bessel functions, each as an integral both ways from a mode.

They have a last axis of length 1, where a distribution has its two tails.
"""

import math

from jaxsurv.numerics._arrays import Array, Function, constant, namespace
from jaxsurv.special._elementary import accurate, log, reciprocal
from jaxsurv.special._gamma import lgamma, stirling_error
from jaxsurv.special._integral import integral, log_ratio

_SMALL = 0.1


def log_kv(v: Array, log_x: Array, x: Array) -> Array:
    """By parts, K is the integral of x sinh(t) exp(-x cosh(t)) sinh(v t) / v, for t above 0."""
    xp = namespace(v, x)
    v = xp.where(v < 0, -v, v)

    def height(t: Array) -> Array:
        gap = -xp.expm1(-t)
        rest = t * _falling_mean(2 * v * t) * gap * (2 - gap)
        return (v + 1) * t + log(rest) - x * xp.exp(t) * gap**2 / 2

    mode = constant(xp.arcsinh(xp.hypot((v + 1) / x, xp.sqrt(2 / x))))
    value = log_x - math.log(2) - x + _both_ways(height, mode, 1.25, 0.0)
    return xp.where(x == 0, math.inf, xp.where(x == math.inf, -math.inf, value))[..., None]


def log_iv(v: Array, log_x: Array, x: Array) -> Array:
    """For an order from 0 up, by Poisson's integral over the log-odds u of (1 + t) / 2."""
    xp, power = namespace(v, x), v + 0.5

    def height(u: Array) -> Array:
        less = xp.exp(-abs(u))
        share = xp.where(u < 0, less, 1.0) / (1 + less)
        return -power * (abs(u) + 2 * xp.log1p(less)) - 2 * x * share

    mode = constant(-xp.arcsinh(x / power))
    front = accurate(_front, _plain_front, v, log_x, x)
    value = front + _both_ways(height, mode, 2, -math.inf)
    return xp.where(x == math.inf, math.inf, value)[..., None]


def _front(v: Array, log_x: Array, x: Array) -> Array:
    """(2 x) ** v * exp(x) / (√π Γ(v + 1/2)), of which the factors are often vast."""
    xp, power = namespace(v, x), v + 0.5
    rising = xp.where((x == 0) & (v == 0), 0.0, v * log_ratio(log_x, x, power / 2))
    return rising + x + power - math.log(math.sqrt(2) * math.pi) - stirling_error(power)


def _plain_front(v: Array, log_x: Array, x: Array) -> Array:
    return v * (log_x + math.log(2)) + x - lgamma(v + 0.5)


def _both_ways(height: Function, mode: Array, multiple: float, start: float) -> Array:
    xp, top = namespace(mode), constant(height(mode))
    way = xp.asarray([-1.0, 1.0], float).reshape(2, *[1] * mode.ndim)
    end = xp.where(way < 0, mode - start, math.inf)
    sides = integral(lambda s: height(mode + way * s) - top, end, multiple, end)
    return top + log(sides[0] + sides[1])


def _falling_mean(y: Array) -> Array:
    """(1 - exp(-y)) / y"""
    xp, series = namespace(y), 0.0
    for k in range(11, 0, -1):
        series = 1 / math.factorial(k) - y * series
    return xp.where(y < _SMALL, series, -xp.expm1(-y) * reciprocal(y))
