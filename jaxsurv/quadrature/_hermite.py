"""Integrals over the whole line of a function that is roughly a normal density.

A fit integrates each cluster's effect by it, and a simulation draws the effect from its nodes.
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


@functools.lru_cache(maxsize=32)
def skewed_nodes(order: int) -> Nodes:
    """The trapezoid rule, stretched for a left tail that falls only exponentially."""
    reach = 2.6 * order**0.25
    even, step = np.linspace(-reach, reach, order, retstep=True)
    return Nodes(even - 0.08 * np.expm1(-even), np.log(step * (1 + 0.08 * np.exp(-even))))


def centred(rule: Nodes, expansion: Callable[[Array], Array], signs: Array) -> Nodes:
    """For many integrands at once, each around its mode and scaled by the curvature there.

    `expansion` gives their logarithms with two derivatives. A sign of -1 mirrors the rule.
    """
    xp, mode = namespace(signs), _mode(expansion, 0 * signs)
    z, log_weights = (xp.asarray(x, float)[:, None] for x in rule)
    scale = xp.maximum(mode.curvature, _LEAST_CURVATURE) ** -0.5
    return Nodes(mode.z + mode.step + signs * scale * z, log_weights + xp.log(scale))


def _mode(expansion: Callable[[Array], Array], zero: Array) -> _Mode:
    """By Newton's method, until a step is a fifth of a width. One that does not rise is cut."""
    xp = namespace(zero)

    def step(state: tuple[_Mode, Array]) -> tuple[_Mode, Array]:
        old, count = state
        z = old.z + old.step
        height, slope, second = expansion(z)
        newton = slope / xp.maximum(-second, 1.0)
        # On the steep side of exp(-exp(z)), Newton's steps stay short, so they are doubled.
        steep = (newton * old.step > 0) & (-second < old.curvature / 2) & (-second * newton**2 > 20)
        onward = xp.clip(xp.where(steep, newton + 2 * old.step, newton), -2.0, 2.0)
        rose = (height >= old.height) & xp.isfinite(onward + second)
        shorter = old._replace(step=old.step / 4)
        return choose(rose, _Mode(z, height, -second, onward), shorter), count + 1

    def unfinished(state: tuple[_Mode, Array]) -> Array:
        mode, count = state
        moving = (mode.step**2 * xp.maximum(mode.curvature, 1.0) > 0.04).any()
        return (count == 0) | (moving & (count < _MOST_STEPS))

    start = _Mode(zero, zero - xp.inf, zero + 1, zero)
    return while_loop(unfinished, step, (start, xp.asarray(0)))[0]
