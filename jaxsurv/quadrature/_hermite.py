"""Integrals over the whole line of a function that is roughly a normal density.

This is the one rule for a cluster's effect: a fit, its predictions and its simulations all use it.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsurv.numerics._arrays import Array, choose, namespace, while_loop

FEWEST_NODES, MOST_NODES = 8, 1021  # the first and the last that `more_nodes` gives
_MOST_HERMITE = 60
_MOST_STEPS, _LEAST_CURVATURE = 60, 0.3


class Nodes(NamedTuple):
    """With the nodes along the first axis. The weights are those for a flat integrand."""

    z: Array
    log_weights: Array


class _Mode(NamedTuple):
    z: Array
    height: Array
    curvature: Array
    step: Array


def more_nodes(order: Array) -> Array:
    return order * 3 // 2


@functools.lru_cache(maxsize=32)
def standard_nodes(order: int) -> Nodes:
    """Gauss-Hermite's, if they are few.

    An integrand that needs many has a long tail or a steep side. The trapezoid rule, stretched by
    a hyperbolic sine, converges faster on those.
    """
    if order <= _MOST_HERMITE:
        z, weights = np.polynomial.hermite_e.hermegauss(order)
        return Nodes(z, np.log(weights) + z**2 / 2)
    even, step = np.linspace(-1, 1, order, retstep=True)
    reach = 0.55 * np.cbrt(order)
    return Nodes(4 * np.sinh(reach * even), np.log(4 * reach * step * np.cosh(reach * even)))


def centred_nodes(expansion: Callable[[Array], Array], zero: Array, order: int) -> Nodes:
    """For many integrands at once, each around its mode and scaled by the curvature there.

    `expansion` gives their logarithms with two derivatives, at a vector like `zero`.
    """
    xp, mode = namespace(zero), _mode(expansion, zero)
    z, log_weights = (xp.asarray(x, float)[:, None] for x in standard_nodes(order))
    scale = xp.maximum(mode.curvature, _LEAST_CURVATURE) ** -0.5
    return Nodes(mode.z + mode.step + scale * z, log_weights + xp.log(scale))


def _mode(expansion: Callable[[Array], Array], zero: Array) -> _Mode:
    """By Newton's method, until a step is a fifth of a width. One that does not rise is cut."""
    xp = namespace(zero)

    def step(state: tuple[_Mode, Array]) -> tuple[_Mode, Array]:
        old, count = state
        z = old.z + old.step
        height, slope, second = expansion(z)
        onward = xp.clip(slope / xp.maximum(-second, 1.0), -2.0, 2.0)
        rose = (height >= old.height) & xp.isfinite(onward + second)
        shorter = old._replace(step=old.step / 4)
        return choose(rose, _Mode(z, height, -second, onward), shorter), count + 1

    def unfinished(state: tuple[_Mode, Array]) -> Array:
        mode, count = state
        moving = (mode.step**2 * xp.maximum(mode.curvature, 1.0) > 0.04).any()
        return (count == 0) | (moving & (count < _MOST_STEPS))

    start = _Mode(zero, zero - xp.inf, zero + 1, zero)
    return while_loop(unfinished, step, (start, xp.asarray(0)))[0]
