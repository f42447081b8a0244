"""One panel of the axis: its Gauss rule, and how well that suits an integrand."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.polynomial import legendre

from jaxsurv.numerics._autodiff import Scalar
from jaxsurv.numerics._precision import precision, real_array

ORDER = 16
_STEEP = 35.0  # the Gauss rule cannot follow a larger fall in the log-integrand


def _paired_rules() -> tuple[np.ndarray, np.ndarray]:
    """Interleaved Gauss and Lobatto rules on [0, 1]: equal in degree, opposite in error."""
    polynomial = legendre.Legendre.basis(ORDER)
    nodes, weights = np.zeros(2 * ORDER + 1), np.zeros((2, 2 * ORDER + 1))
    nodes[1::2], weights[0, 1::2] = legendre.leggauss(ORDER)
    nodes[::2] = np.concatenate([[-1.0], polynomial.deriv().roots(), [1.0]])
    weights[1, ::2] = 2 / (ORDER * (ORDER + 1) * polynomial(nodes[::2]) ** 2)
    return (nodes + 1) / 2, weights / 2


NODES, PAIRED_WEIGHTS = _paired_rules()
GAUSS_NODES, GAUSS_WEIGHTS = NODES[1::2], PAIRED_WEIGHTS[0, 1::2]


class Panel(NamedTuple):
    lower: Array
    upper: Array
    mass: Array  # this, top and bottom are logarithms
    top: Array
    bottom: Array
    error: Array
    peaked: Array  # positive if the integrand rises and falls inside
    extent: Array  # see `extent_of`


def assess(integrand: Scalar, lower: Array, upper: Array, finer: ArrayLike = False) -> Panel:
    """`integrand` is a floored logarithm, and takes arrays."""
    width = upper - lower
    sampled = integrand(lower + width * real_array(np.append(NODES, end_probes())))
    height, ends = sampled[: len(NODES)], sampled[len(NODES) :]
    fall = ends[0] - ends[3]
    gentle = jnp.abs(fall) < _STEEP
    # Levelled, the panel also shows what goes on at its low end, where a tail may start.
    levelled = height + jnp.where(gentle, fall, 0) * real_array(NODES)
    before, after = sampled[:-6], sampled[2:-4]
    peaks = (height[1:-1] > before + 1) & (after < height[1:-1])

    top, level = together(lax.max, -np.inf, height, levelled)
    gauss, lobatto, level_gauss, level_lobatto = together(
        lax.add,
        0.0,
        *(
            real_array(w) * jnp.exp(h)
            for h in (height - top, levelled - level)
            for w in PAIRED_WEIGHTS
        ),
    )
    error = jnp.maximum(_discord(gauss, lobatto), _discord(level_gauss, level_lobatto))
    return Panel(
        lower=lower,
        upper=upper,
        mass=jnp.maximum(top + jnp.log(width * (gauss + lobatto) / 2), precision().floor),
        top=top,
        bottom=jnp.minimum(ends[0], ends[3]),
        error=jnp.where(gentle, error, jnp.maximum(error, 1e-8)),
        peaked=real_array(peaks.any()),
        extent=extent_of(ends, width, finer),
    )


def midpoint(lower: Array, upper: Array) -> Array:
    """Arithmetic for a short interval, nearly geometric for one that spans magnitudes."""
    return lower + (upper - lower) / (1 + jnp.sqrt((1 + jnp.abs(upper)) / (1 + jnp.abs(lower))))


def end_probes() -> np.ndarray:
    """The fractions of a panel at which to look for the height and slope of both ends."""
    step = precision().trust
    return np.array([0, step, 1 - step, 1])


def extent_of(ends: Array, width: Array, finer: ArrayLike) -> Array:
    """How far a steep panel's mass reaches from its lower end, or if negative, from its upper.

    The mesh leaves far tails steep. Their mass sits against the high end, within a distance that
    the slope there gives, and the nodes go there. Zero means that they take the whole panel.
    """
    falls = ends[0] > ends[3]
    drop = jnp.where(falls, ends[0] - ends[1], ends[3] - ends[2]) / precision().trust
    kept = jnp.where(finer, 30.0, 26.0)
    narrow = (jnp.abs(ends[0] - ends[3]) > _STEEP) & (drop > kept)
    return jnp.where(narrow, jnp.where(falls, kept, -kept) * width / drop, 0.0)


def together(combine: Callable[..., Array], start: float, *arrays: Array) -> tuple[Array, ...]:
    """Reduce several vectors in one pass, which XLA compiles as one kernel and not as many."""
    starts = tuple(np.array(start, array.dtype) for array in arrays)
    return lax.reduce(arrays, starts, lambda a, b: tuple(map(combine, a, b)), (0,))


def _discord(a: Array, b: Array) -> Array:
    return jnp.abs(a - b) / (a + b)
