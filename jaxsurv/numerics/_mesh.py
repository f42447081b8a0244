"""Cut the axis into panels on which one Gauss rule is accurate.

The worst panel is split until none is left, as in QUADPACK, with three differences. Errors are
relative to each panel's own mass, so tails get as many digits as the middle. The integrand is
a logarithm, in which a narrow peak shows from far away. And if the total is known, mass that
is still missing is searched for.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.polynomial import legendre

from jaxsurv.numerics._autodiff import Scalar, frozen
from jaxsurv.numerics._logspace import log_sum
from jaxsurv.numerics._precision import precision, real_array
from jaxsurv.numerics._programs import pad, padded_size

ORDER = 16
STEEP = 35.0  # the Gauss rule cannot follow a larger fall in the log-integrand
_SLOTS = 128  # the most panels that one refinement adds
_DEPTH = 60.0  # panels holding less than exp(-_DEPTH) of the mass are left as they are
_VITAL_DEPTH = 30.0  # errors count in full down to here
_PROBES, _ROUNDS = 32, 64  # of the search for missing mass, in each panel
_FIRST_CUTS = np.array([0.0, -30.0, 30.0, -700.0, 700.0])


def _paired_rules() -> tuple[np.ndarray, np.ndarray]:
    """Interleaved Gauss and Lobatto rules on [0, 1]: equal in degree, opposite in error."""
    polynomial = legendre.Legendre.basis(ORDER)
    nodes, weights = np.zeros(2 * ORDER + 1), np.zeros((2, 2 * ORDER + 1))
    nodes[1::2], weights[0, 1::2] = legendre.leggauss(ORDER)
    nodes[::2] = np.concatenate([[-1.0], polynomial.deriv().roots(), [1.0]])
    weights[1, ::2] = 2 / (ORDER * (ORDER + 1) * polynomial(nodes[::2]) ** 2)
    return (nodes + 1) / 2, weights / 2


_NODES, _WEIGHTS = _paired_rules()
GAUSS_NODES, GAUSS_WEIGHTS = _NODES[1::2], _WEIGHTS[0, 1::2]


class Mesh(NamedTuple):
    edges: Any  # sorted; unused slots are empty panels at the far end
    error: Array  # the largest estimated relative error
    log_total: Array


class _Panels(NamedTuple):
    lower: Array
    upper: Array
    mass: Array  # this, top and bottom are logarithms
    top: Array
    bottom: Array
    error: Array
    peaked: Array  # positive if the integrand rises and falls inside


def refine(
    log_integrand: Scalar,
    *,
    log_total: ArrayLike | None = None,
    cuts: Array | None = None,
    cumulative: bool = False,
    finer: ArrayLike = False,
) -> Mesh:
    """Find a mesh for a floored log-integrand on the axis. No gradient flows through it.

    Args:
        log_total: What the whole integral should come to, if that is known.
        cuts: Edges to start from, those in use first.
        cumulative: The integral may be infinite, and matters where its running value is moderate.
        finer: Start from other cuts and aim at a smaller error, to check a result.
    """
    limits = precision()
    integrand = jnp.vectorize(frozen(log_integrand))
    if cuts is None:
        cuts = real_array(_FIRST_CUTS) + jnp.where(finer, 0.3, 0.0)
    cuts = lax.stop_gradient(cuts)
    given, slots = jnp.sum(cuts < limits.horizon), len(cuts) + _SLOTS
    goal = limits.goal * jnp.where(finer, 0.01, 1.0)
    # Without a known total nothing says when to stop searching, so the search is short.
    rounds = _ROUNDS if log_total is not None else 0 if cumulative else 2
    enough = jnp.inf if log_total is None else lax.stop_gradient(log_total) - limits.trust / 10

    def split_next(state: tuple[_Panels, Array, Array]) -> tuple[_Panels, Array, Array]:
        panels, used, _ = state
        error, depth = _weigh(panels, cumulative)
        rough = (error > goal) & ((depth < _DEPTH) | (panels.peaked > 0))
        urgency = jnp.log(error) - jnp.clip(depth - _VITAL_DEPTH, 0, _DEPTH)
        worst = jnp.argmax(jnp.where(rough, urgency, -jnp.inf))
        cut = jnp.where(rough[worst], midpoint(panels.lower[worst], panels.upper[worst]), jnp.nan)
        cut = jnp.where(used <= given, cuts[jnp.minimum(used, given) - 1], cut)
        if rounds:
            cut = _search(integrand, panels, cut, rounds * (log_sum(panels.mass) < enough))
        return _split(integrand, panels, used, cut), used + 1, ~jnp.isnan(cut)

    empty = real_array(np.full(slots, limits.horizon))
    nothing, zero = jnp.full_like(empty, limits.floor), jnp.zeros_like(empty)
    whole = _Panels(empty.at[0].set(-limits.horizon), empty, nothing, nothing, nothing, zero, zero)
    panels, _, _ = lax.while_loop(
        lambda state: state[2] & (state[1] < slots),
        split_next,
        (whole, jnp.asarray(1), jnp.asarray(True)),
    )
    return _judged(jnp.append(jnp.sort(panels.lower), empty[0]), panels, cumulative)


def reuse(log_integrand: Scalar, mesh: Mesh, *, cumulative: bool = False) -> Mesh:
    """The same edges, with the error that they leave in this integrand."""
    integrand = jnp.vectorize(frozen(log_integrand))
    return _judged(mesh.edges, _assess_all(integrand, mesh.edges), cumulative)


def for_reuse(mesh: Mesh) -> Mesh:
    """A concrete mesh without its empty slots, and halved to suit nearby integrands too."""
    edges = np.unique(mesh.edges)
    edges = np.sort(np.concatenate([edges, (edges[:-1] + edges[1:]) / 2]))
    return mesh._replace(edges=pad(edges, padded_size(len(edges), 47) + 1))


def midpoint(lower: Array, upper: Array) -> Array:
    """Arithmetic for a short interval, nearly geometric for one that spans magnitudes."""
    pull_low, pull_high = lax.rsqrt(1 + jnp.abs(lower)), lax.rsqrt(1 + jnp.abs(upper))
    return lower + (upper - lower) * pull_high / (pull_low + pull_high)


def _judged(edges: Array, panels: _Panels, cumulative: bool) -> Mesh:
    error, depth = _weigh(panels, cumulative)
    worst = jnp.max(error * jnp.exp(-jnp.maximum(depth - _VITAL_DEPTH, 0)))
    return Mesh(edges, worst, log_sum(panels.mass))


def _weigh(panels: _Panels, cumulative: bool) -> tuple[Array, Array]:
    """Each panel's error, and how far its mass lies below what matters, as a logarithm."""
    if cumulative:
        frontier = jnp.min(jnp.where(panels.mass > 4, panels.upper, jnp.inf))
        past = 1.5 * _VITAL_DEPTH + jnp.maximum(panels.bottom, 0) / 2
        depth, breadth = jnp.where(panels.lower >= frontier, past, -panels.mass), real_array(1.0)
    else:
        total = log_sum(panels.mass)
        depth, breadth = total - panels.mass, jnp.exp(jnp.minimum(total - panels.top.max(), 0))
    # A panel around a jump never becomes smooth, but it does become too thin to matter.
    return panels.error * jnp.minimum(30 * (panels.upper - panels.lower) / breadth, 1), depth


def _split(integrand: Scalar, panels: _Panels, free_slot: Array, cut: Array) -> _Panels:
    """Cut the panel that holds `cut` in two. A NaN lies in no panel, and changes nothing."""
    holds = (panels.lower <= cut) & (cut < panels.upper)
    index = jnp.argmax(holds)
    edges = jnp.stack([panels.lower[index], cut, panels.upper[index]])
    halves = _assess_all(integrand, edges)
    fresh = (jnp.arange(len(holds)) == free_slot) & holds[index]
    return jax.tree.map(
        lambda old, new: jnp.where(holds, new[0], jnp.where(fresh, new[1], old)), panels, halves
    )


def _assess_all(integrand: Scalar, edges: Array) -> _Panels:
    return jax.vmap(lambda a, b: _assess(integrand, a, b))(edges[:-1], edges[1:])


def _assess(integrand: Scalar, lower: Array, upper: Array) -> _Panels:
    floor, nodes = precision().floor, real_array(_NODES)
    height = integrand(lower + (upper - lower) * nodes)
    fall = height[0] - height[-1]
    # Levelled, the panel also shows what goes on at its low end, where a tail may start.
    levelled = height + jnp.where(jnp.abs(fall) < STEEP, fall, 0) * nodes
    both = jnp.stack([height, levelled])
    top = both.max(axis=1)
    gauss, lobatto = real_array(_WEIGHTS) @ jnp.exp(both - top[:, None]).T
    error = jnp.max(jnp.abs(gauss - lobatto) / (gauss + lobatto))
    rise = jnp.diff(height)
    return _Panels(
        lower=lower,
        upper=upper,
        mass=jnp.maximum(top[0] + jnp.log((upper - lower) * (gauss + lobatto)[0] / 2), floor),
        top=top[0],
        bottom=jnp.minimum(height[0], height[-1]),
        error=jnp.where(jnp.abs(fall) < STEEP, error, jnp.maximum(error, 1e-8)),
        peaked=real_array(jnp.any((rise[:-1] > 1) & (rise[1:] < 0))),
    )


def _search(integrand: Scalar, panels: _Panels, cut: Array, rounds: Array) -> Array:
    """Unless there is a cut to make already, look for a point well above all its panel showed."""
    golden = (math.sqrt(5) - 1) / 2

    def probe(state: tuple[Array, Array]) -> tuple[Array, Array]:
        done, _ = state
        fractions = (jnp.arange(_PROBES) + ((done + 1) * golden) % 1) / _PROBES
        points = panels.lower[:, None] + (panels.upper - panels.lower)[:, None] * fractions
        height = integrand(points)
        surprising = (height > panels.top[:, None] + 0.5) & (panels.upper > panels.lower)[:, None]
        best = jnp.argmax(jnp.where(surprising, height, -jnp.inf))
        return done + 1, jnp.where(surprising.any(), points.ravel()[best], jnp.nan)

    searching = lambda state: jnp.isnan(state[1]) & (state[0] < rounds)  # noqa: E731
    return lax.while_loop(searching, probe, (jnp.asarray(0), cut))[1]
