"""Integrals of a smooth integrand with one mode, at a fixed cost and with no mesh.

From any point the integrand falls away on one side. Bisection finds the distance at which it has
begun to fall and the distance at which nothing is left, and one Gauss rule spans the two on a
logarithmic scale. Nothing here checks the result.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from jaxsurv.numerics._autodiff import Scalar, frozen
from jaxsurv.quadrature._axis import either, from_axis, is_line, log_stretch, to_axis
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._logspace import Scaled, floored, scaled_add, weighted_sum
from jaxsurv.numerics._precision import precision, real_array

_FEW_NODES, _MANY_NODES = 32, 48
_FALLS = np.array([1.0, 24.0])  # of the log-integrand, at the near and at the far distance
_HALVINGS = 9
_LOG_RANGE = 80.0  # the near distance lies between exp(-_LOG_RANGE) and its inverse
_LOG_SPAN = 40.0  # the far distance is at most exp(_LOG_SPAN) times as long
_GRID, _ZOOMS = np.linspace(0, 1, 9), 24  # of the search for the mode


def outer_tail(log_integrand: Scalar, support: Domain, x: Array) -> tuple[Array, Array]:
    """The floored log-integral from `x` away from the mode, and whether that is upward."""
    integrand, start = _in_place(log_integrand, support), _place(support, x)
    point = lax.stop_gradient(start)
    height, slope = jax.jvp(frozen(integrand), (point,), (jnp.ones_like(point),))
    upward = jnp.where((height > precision().floor) & ~jnp.isnan(slope), slope < 0, point > 0)
    upward = (upward | (x >= support.upper)) & (x > support.lower)
    order = _FEW_NODES if is_line(support) is False else _MANY_NODES  # power tails are long there
    tail = _descent(integrand, support, start, jnp.where(upward, 1.0, -1.0), jnp.inf, order).log()
    return jnp.where((x <= support.lower) | (x >= support.upper), precision().floor, tail), upward


def mass_between(
    log_integrand: Scalar, support: Domain, a: Array, b: Array, *, cumulative: bool = False
) -> Array:
    """The floored log-integral from `a` to `b`, taken both ways from the highest point.

    A `cumulative` integrand may level off, and is then split where it does.
    """
    integrand, ends = _in_place(log_integrand, support), _place(support, jnp.stack([a, b]))
    mode = _mode(frozen(integrand), support, lax.stop_gradient(ends), 0.1 if cumulative else 0.0)

    def side(sign: Array, end: Array) -> Scaled:
        return _descent(integrand, support, mode, sign, sign * (end - mode), _MANY_NODES)

    sides = jax.vmap(side)(real_array([-1, 1]), ends)
    return scaled_add(sides.at(0), sides.at(1)).log()


def _place(support: Domain, x: Array) -> Array:
    """The axis, except on the whole line, where it would put a second mode across zero."""
    reach = precision().reach
    place = either(is_line(support), lambda: x, lambda: to_axis(support, x))
    limit = either(is_line(support), lambda: np.exp(reach / 2), lambda: reach)
    return jnp.clip(place, -real_array(limit), real_array(limit))


def _in_place(log_integrand: Scalar, support: Domain) -> Scalar:
    def integrand(u: Array) -> Array:
        x, stretch = either(
            is_line(support),
            lambda: (u, 0.0),
            lambda: (from_axis(support, u), log_stretch(support, u)),
        )
        return floored(log_integrand(x) + stretch)

    return integrand


def _descent(
    integrand: Scalar, support: Domain, start: Array, sign: Array, limit: Array | float, order: int
) -> Scaled:
    """The integral from `start` in the direction `sign`, for a length of at most `limit`."""
    nodes, weights = _rule(order)
    guide, origin = frozen(integrand), lax.stop_gradient(start)
    near, far = _distances(lambda distance: guide(origin + sign * distance))
    length = jnp.where(limit < far, limit, far)
    # The axis itself bends over a length of about 1.
    near = either(is_line(support), lambda: near, lambda: jnp.minimum(near, 1.0))
    growth = jnp.log1p(jnp.maximum(lax.stop_gradient(length) / near, 1.0))
    stretched = jnp.exp(growth * real_array(nodes))
    unit = length / (jnp.exp(growth) - 1)
    heights = jax.vmap(integrand)(start + sign * unit * (stretched - 1))
    return weighted_sum(heights, real_array(weights) * stretched, unit * growth)


def _rule(order: int) -> tuple[np.ndarray, np.ndarray]:
    """A Gauss rule on [0, 1], drawn towards 0, where the mass is."""
    nodes, weights = legendre.leggauss(order)
    return (nodes + 1) * (nodes + 3) / 8, weights * (nodes + 2) / 4


def _distances(height: Scalar) -> Array:
    """How far it is to each of `_FALLS`. The second counts the width that a slow tail gains."""
    top = height(real_array(0.0))

    def find(bracket: tuple[Array, ...], fall: Array) -> tuple[tuple, Array]:
        lower, span, log_near = bracket

        def halve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = state[0] + state[1] / 2
            level = height(jnp.exp(middle)) + jnp.maximum(middle - log_near, 0)
            return jnp.where(level >= top - fall, middle, state[0]), state[1] / 2

        lower, span = lax.fori_loop(0, _HALVINGS, halve, (lower, span))
        return (lower, real_array(_LOG_SPAN), lower), jnp.exp(lower + span)

    widest = tuple(map(real_array, (-_LOG_RANGE, 2 * _LOG_RANGE, np.inf)))
    return lax.scan(find, widest, real_array(_FALLS))[1]


def _mode(guide: Scalar, support: Domain, ends: Array, slack: float) -> Array:
    """Close in on the highest point between `ends`: of those within `slack` of it, the first."""
    line = is_line(support)

    def place(u: Array) -> Array:
        return either(line, lambda: jnp.sinh(u), lambda: u)

    def zoom(state: tuple[Array, ...]) -> tuple[Array, ...]:
        lower, width, _, count = state
        heights = jax.vmap(guide)(place(lower + width * real_array(_GRID)))
        best = jnp.clip(jnp.argmax(heights >= heights.max() - slack), 1, len(_GRID) - 2)
        around = lax.dynamic_slice_in_dim(heights, best - 1, 3)
        step = width / (len(_GRID) - 1)
        return lower + (best - 1) * step, 2 * step, jnp.ptp(around), count + 1

    first, last = either(line, lambda: jnp.arcsinh(ends), lambda: ends)
    start: tuple[Array, ...] = (first, last - first, real_array(np.inf), jnp.array(0))
    lower, width, _, _ = lax.while_loop(lambda s: (s[2] > 1) & (s[3] < _ZOOMS), zoom, start)
    return jnp.clip(place(lower + width / 2), ends[0], ends[1])
