"""The logarithms of both tails of the gamma, beta and t distributions, along a last axis.

The tail that leads away from the mode is an integral, and the other is what is left. A small shape
would make that tail long, so it is first raised by integrating by parts.
"""

import math

from jaxsurv.numerics._arrays import Array, constant, namespace
from jaxsurv.special._elementary import accurate, log, log1mexp, log1p, reciprocal, rsqrt
from jaxsurv.special._gamma import lgamma, stirling_error
from jaxsurv.special._integral import integral, log_ratio

_LOG_2PI = math.log(2 * math.pi)
_PAST = 0.25  # added to a shape: how far past the mode the raised lower tail is still used


def gamma_tails(a: Array, log_x: Array, x: Array) -> Array:
    """The logarithm of x is given too, as x may have underflowed."""
    xp, lower = namespace(a, x), x < a + _PAST
    way, raised = xp.where(lower, -1.0, 1.0), xp.where(lower, a + 1, a)
    area = integral(lambda s: raised * way * s - x * xp.expm1(way * s), a + x)
    edge = accurate(_gamma_edge, lambda a, log_x, x: a * log_x - x - lgamma(a), a, log_x, x)
    tail = edge + log(xp.where(lower, (1 + x * area) * reciprocal(a), area))
    return _both(xp.where(x == math.inf, -math.inf, tail), lower, (a > 0) & (x >= 0))


def beta_tails(a: Array, b: Array, log_odds: Array) -> Array:
    xp = namespace(a, b, log_odds)
    lower = log_odds < xp.log(a + _PAST) - xp.log(b + _PAST)
    a, b, z = (xp.where(lower, *pair) for pair in ((a, b), (b, a), (log_odds, -log_odds)))
    # The integrand is written around whichever of x and 1 - x is smaller.
    way = xp.where(z < 0, -1.0, 1.0)
    log_larger = -log1p(xp.exp(-way * z))
    log_x, log_y = xp.where(z < 0, z, 0.0) + log_larger, xp.where(z < 0, 0.0, -z) + log_larger
    smaller, slope = xp.exp(log_larger - way * z), xp.where(z < 0, -a - 1, b)
    area = integral(
        lambda s: slope * s - (a + b + 1) * log1p(smaller * xp.expm1(way * s)), a + b + z
    )
    edge = accurate(_beta_edge, _plain_beta_edge, a, b, log_x, log_y)
    tail = edge + log1p((a + b) * xp.where(z < 0, smaller, 1 - smaller) * area)
    return _both(tail, lower, (a > 0) & (b > 0))


def t_tails(df: Array, t: Array) -> Array:
    """With t = √df sinh(u), the density of u is a power of cosh(u)."""
    xp, lower = namespace(df, t), t < 0
    size = xp.where(lower, -t, t) * rsqrt(df)
    unit = reciprocal(xp.maximum(constant(size), 1.0))  # so that no square overflows
    square = (size * unit) ** 2 + (unit**2 - 1)
    log_cosh, tanh = log1p(square) / 2 - xp.log(unit), size * unit * rsqrt(1 + square)

    def height(s: Array) -> Array:
        rise = xp.expm1(s)
        return -(df + 2) * log1p(rise / (2 * rise + 2) * (rise + tanh * (rise + 2)))

    rest = (df + 1) * xp.exp(-2 * log_cosh) * integral(height, df + t)
    front = accurate(lambda df: log_t_at_zero(df) - xp.log(df) / 2, _plain_t_front, df)
    tail = xp.where(xp.isinf(t), -math.inf, front - df * log_cosh + log(tanh + rest))
    return _both(tail, lower, df > 0)


def log_t_at_zero(df: Array) -> Array:
    """The log-density there."""
    errors = stirling_error((df + 1) / 2) - stirling_error(df / 2)
    return (df * namespace(df).log1p(1 / df) - 1 - _LOG_2PI) / 2 + errors


def _plain_t_front(df: Array) -> Array:
    return lgamma((df + 1) / 2) - lgamma(df / 2 + 1)


def _gamma_edge(a: Array, log_x: Array, x: Array) -> Array:
    """x ** a * exp(-x) / Γ(a)"""
    half = (namespace(a).log(a) - _LOG_2PI) / 2
    return a * log_ratio(log_x, x, a) - (x - a) + half - stirling_error(a)


def _beta_edge(a: Array, b: Array, log_x: Array, log_y: Array) -> Array:
    """x ** a * y ** b / (a B(a, b))"""
    xp = namespace(a, b)
    edge = a * (log_x + xp.log1p(b / a)) + b * (log_y + xp.log1p(a / b))
    errors = stirling_error(xp.stack([a + b, a, b]))
    return edge - (xp.log1p(a / b) + xp.log(a) + _LOG_2PI) / 2 + errors[0] - errors[1] - errors[2]


def _plain_beta_edge(a: Array, b: Array, log_x: Array, log_y: Array) -> Array:
    return a * log_x + b * log_y + lgamma(a + b) - lgamma(a + 1) - lgamma(b)


def _both(tail: Array, is_lower: Array, valid: Array) -> Array:
    xp = namespace(tail)
    tail = xp.where(valid, xp.where(tail > 0, 0.0, tail), math.nan)
    rest = log1mexp(tail)
    return xp.stack([xp.where(is_lower, tail, rest), xp.where(is_lower, rest, tail)], -1)
