"""Cut the axis into panels on which one Gauss rule is accurate.

The worst panel is split until none is left, as in QUADPACK, with three differences. Errors are
relative to each panel's own mass, so tails get as many digits as the middle. The integrand is
a logarithm, in which a narrow peak shows from far away. And if the total is known, mass that
is still missing is searched for. A smooth half joins its neighbour where it can, so that closing
in on a jump or a kink leaves few panels behind.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxsurv.numerics._autodiff import Scalar, frozen
from jaxsurv.quadrature._panels import Panel, assess, midpoint, together
from jaxsurv.numerics._precision import precision, real_array
from jaxsurv.numerics._programs import pad, padded_size
from jaxsurv.numerics._table import Table

_SLOTS = 128  # the most panels that one refinement adds
_DEPTH = 60.0  # panels holding less than exp(-_DEPTH) of the mass are left as they are
_VITAL_DEPTH = 30.0  # errors count in full down to here
_MOST_SPLITS = 1024  # counting those that add none
_LONG_SEARCH, _SHORT_SEARCH = 2048, 32  # trial cuts in search of missing mass
_TINY = 1e-10  # the smallest scale that a search looks at, about the zero of the axis
_GOLDEN = (math.sqrt(5) - 1) / 2
_FIRST_CUTS = np.array([0.0, -30.0, 30.0, -700.0, 700.0])


class Mesh(NamedTuple):
    edges: Any  # sorted; unused slots are empty panels at the far end
    error: Array  # an estimate of the largest relative error
    log_total: Array
    extents: Any  # where in each panel the nodes go
    table: Table | None = None  # shorter panels, if they were planned


class _State(NamedTuple):
    table: Array  # a row for each `Panel`, in order along the axis
    used: Array
    splits: Array
    trials: Array
    error: Array
    log_total: Array
    unfinished: Array


def refine(
    log_integrand: Scalar,
    *,
    log_total: ArrayLike | None = None,
    cuts: Array | None = None,
    cumulative: bool = False,
    finer: ArrayLike = False,
    search: int = _SHORT_SEARCH,
) -> Mesh:
    """Find a mesh for a floored log-integrand on the axis. No gradient flows through it.

    Args:
        log_total: What the whole integral should come to, if that is known.
        cuts: Edges to start from, those in use first.
        cumulative: The integral may be infinite, and matters where its running value is moderate.
        finer: Start from other cuts and aim at a smaller error, to check a result.
        search: How many cuts to try for hidden peaks, unless the total shows that one is missing.
    """
    limits = precision()
    integrand = jax.vmap(frozen(log_integrand))
    if cuts is None:
        given: Any = len(_FIRST_CUTS)
        cuts = real_array(_FIRST_CUTS) + jnp.where(finer, 0.3, 0.0)
    else:
        cuts = lax.stop_gradient(cuts)
        given = jnp.sum(cuts < limits.horizon)
    slots = len(cuts) + _SLOTS
    goal = limits.panel * jnp.where(finer, 0.01, 1.0)
    expected = jnp.inf if log_total is None else lax.stop_gradient(log_total)
    patience = 0 if cumulative else search
    long_patience = patience if log_total is None else _LONG_SEARCH

    def split_next(state: _State) -> _State:
        """Make a given cut, or halve the worst panel, or try a cut that may reveal a peak."""
        table, used, splits, trials = state[:4]
        panels, next_cut = Panel(*table.T), cuts[jnp.minimum(used, given) - 1]
        total, errors = _weigh(panels, goal, cumulative)
        starting = used <= given
        holds = (panels.lower <= next_cut) & (next_cut < panels.upper)
        worst = jnp.argmax(jnp.where(starting, holds, errors))
        halving = ~starting & (errors[worst] > 0)
        needed = starting | halving

        index = jnp.where(needed, worst, trials % used)
        nearby = table[jnp.clip(index + np.arange(-1, 2), 0, slots - 1)]
        left, old, right = (Panel(*row) for row in nearby)
        cut = jnp.where(halving, midpoint(*old[:2]), _trial_cut(old, trials, used))
        cut = jnp.where(starting, next_cut, cut)
        # The two halves, and then each joined with its neighbour.
        new = jax.vmap(lambda a, b: assess(integrand, a, b, finer))(
            jnp.stack([old.lower, cut, left.lower, cut]),
            jnp.stack([cut, old.upper, cut, right.upper]),
        )
        smooth, widths = new.error <= goal, new.upper - new.lower
        joins = halving & smooth[:2] & smooth[2:] & ~smooth[1::-1] & (widths[2:] > 2 * widths[:2])
        joined = joins[0] | joins[1]
        revealing = (new.top > old.top + 0.5) | (new.peaked > old.peaked)
        revealing |= (old.error <= goal) & (new.error > 100 * goal) & (new.mass > total - _DEPTH)

        # A slight shortfall is more often the rounding in a normalising constant.
        most = jnp.where(expected - total > limits.trust / 10, long_patience, patience)
        searching = (expected - total > 10 * limits.goal) & (trials < most)
        unfinished = (used < slots) & (splits < _MOST_SPLITS) & (needed | searching)
        kept = unfinished & (needed | revealing[0] | revealing[1])
        rows = jnp.stack(new, axis=1)
        rows = jnp.where(joins[:, None], rows[2:], rows[:2])
        table = _put_rows(table, jnp.where(kept, index - joins[0], slots), rows, joined)
        error = jnp.maximum(errors[worst], goal)
        counts = used + (kept & ~joined), splits + halving, trials + ~needed
        return _State(table, *counts, error, total, unfinished)

    horizon, floor = limits.horizon, limits.floor
    table = np.tile([horizon, horizon, floor, floor, floor, 0, 0, 0], (slots, 1))
    table[0, 0] = -horizon
    zero, none = real_array(0.0), jnp.array(0)
    start = _State(real_array(table), jnp.array(1), none, none, zero, zero, jnp.array(True))
    end = lax.while_loop(lambda state: state.unfinished, split_next, start)
    panels = Panel(*end.table.T)
    return Mesh(jnp.append(panels.lower, horizon), end.error, end.log_total, panels.extent)


def reuse(log_integrand: Scalar, mesh: Mesh, *, cumulative: bool = False) -> Mesh:
    """The same edges, with the error that they leave in this integrand."""
    integrand, edges = jax.vmap(frozen(log_integrand)), real_array(mesh.edges)
    panels = jax.vmap(lambda a, b: assess(integrand, a, b))(edges[:-1], edges[1:])
    total, errors = _weigh(panels, 0.0, cumulative)
    return Mesh(edges, errors.max(), total, panels.extent)


def for_reuse(mesh: Mesh) -> Mesh | Table:
    """A concrete mesh's table if it has one, or else its panels, halved to suit its neighbours."""
    if mesh.table is not None and not np.isnan(mesh.table.edges).any():
        edges = np.unique(mesh.table.edges)
        return Table(pad(edges, padded_size(len(edges) - 1, 24) + 1))
    edges = np.unique(mesh.edges)
    edges = np.sort(np.concatenate([edges, (edges[:-1] + edges[1:]) / 2]))
    edges = pad(edges, padded_size(len(edges), 47) + 1)
    return Mesh(edges, mesh.error, mesh.log_total, extents=None)


def _weigh(panels: Panel, goal: ArrayLike, cumulative: bool) -> tuple[Array, Array]:
    """The log-total, and each panel's error, discounted by its depth. Zero if it may stay."""
    total, top = together(_log_add, precision().floor, panels.mass, panels.top)
    if cumulative:
        frontier = jnp.min(jnp.where(panels.mass > 4, panels.upper, jnp.inf))
        past = 1.5 * _VITAL_DEPTH + jnp.maximum(panels.bottom, 0) / 2
        depth, sharpness = jnp.where(panels.lower >= frontier, past, -panels.mass), real_array(1.0)
    else:
        depth, sharpness = total - panels.mass, jnp.exp(jnp.clip(top - total, 0, _DEPTH))
    # A panel around a jump never becomes smooth, but it does become too thin to matter.
    error = panels.error * jnp.minimum(30 * (panels.upper - panels.lower) * sharpness, 1)
    rough = (error > goal) & ((depth < _DEPTH) | (panels.peaked > 0))
    return total, jnp.where(rough, error * jnp.exp(-jnp.clip(depth - _VITAL_DEPTH, 0, _DEPTH)), 0)


def _log_add(a: Array, b: Array) -> Array:
    return lax.max(a, b) + lax.log1p(lax.exp(-lax.abs(a - b)))


def _trial_cut(panel: Panel, trials: Array, used: Array) -> Array:
    """Spread evenly over the panel in most sweeps, and over its magnitudes in the others."""
    share = (trials + 1) * _GOLDEN % 1
    start, end = (jnp.sign(edge) * jnp.log1p(jnp.abs(edge) / _TINY) for edge in panel[:2])
    magnitude = start + (end - start) * share
    uneven = jnp.sign(magnitude) * jnp.expm1(jnp.abs(magnitude)) * _TINY
    even = panel.lower + (panel.upper - panel.lower) * share
    return jnp.where(trials // used % 4 != 1, even, jnp.clip(uneven, panel.lower, panel.upper))


def _put_rows(table: Array, index: Array, rows: Array, overwrite: Array) -> Array:
    """Put two rows in the place of two, or else in the place of one and drop the last."""
    offset = np.arange(len(table))[:, None] - index
    rest = jnp.where((offset < 0) | overwrite, table, jnp.roll(table, 1, axis=0))
    return jnp.where(offset == 0, rows[0], jnp.where(offset == 1, rows[1], rest))
