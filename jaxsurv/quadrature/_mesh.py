"""Cut the axis into panels on which one Gauss rule is accurate.

Each round halves all the panels that fail, and assesses the halves in one call. Errors are
relative to each panel's own mass, so tails get as many digits as the middle. The integrand is a
logarithm, in which a narrow peak shows from far away. Mass that may still be missing is searched
for by cutting panels that look smooth.
"""

import itertools
from typing import NamedTuple

import numpy as np

from jaxsurv.numerics._arrays import Array, constant, namespace, while_loop
from jaxsurv.numerics._precision import precision
from jaxsurv.numerics._roots import midpoint
from jaxsurv.quadrature._integrand import Integrand
from jaxsurv.quadrature._panels import Panels, assess
from jaxsurv.quadrature._sums import first_cuts

_HOST_PANELS = 2048
_TRACED_PANELS, _TRACED_CUTS = 256, 16  # a traced mesh has a fixed size, and so has each round
_MOST_ROUNDS, _FEW_CUTS = 100, 36
_DEPTH = 30.0  # errors count in full down to exp(-_DEPTH) of the mass, and not at all twice as far
_LONG_SEARCH, _SHORT_SEARCH = 5, 3  # halvings, in search of missing mass
_CUTS = np.array([1, 2, 3, 4, 6, 8, 10, 13, 16, 20, 25, 30, 60, 150, 700.0])
_FIRST_CUTS = np.concatenate([-_CUTS[::-1], [0.0], _CUTS])[None]


class Mesh(NamedTuple):
    edges: Array  # sorted; unused slots are empty panels at the far end
    error: Array  # an estimate of the largest relative error
    log_total: Array


class _Round(NamedTuple):
    panels: Panels
    urgency: Array  # positive for a panel that is to be cut
    count: Array


def refine(
    integrand: Integrand,
    *,
    log_total: Array | None = None,
    cuts: Array | None = None,
    cumulative: bool = False,
    finer: bool = False,
) -> Mesh:
    """Find a mesh for each row of an integrand. No derivative flows through it.

    Args:
        log_total: What the whole integral should come to, if that is known.
        cuts: Sorted edges to start from, which already keep every peak in sight.
        cumulative: The integral may be infinite, and matters where its running value is moderate.
        finer: Start from other cuts and aim at a smaller error, to check a result.
    """
    xp, limits, searches = integrand.xp, precision(integrand.xp), cuts is None and not cumulative
    goal = limits.panel * (0.01 if finer else 1.0)
    usual = first_cuts(limits.counts, finer) if integrand.counts else _FIRST_CUTS + 0.3 * finer
    cuts = xp.asarray(usual, float) if cuts is None else constant(cuts)
    most = _HOST_PANELS if xp is np else max(_TRACED_PANELS, cuts.shape[1] + 4 * _TRACED_CUTS)

    def judged(panels: Panels, count: Array) -> _Round:
        total, errors = _weigh(panels, goal, cumulative)
        urgency = xp.where(panels.noisy > 0, 0.0, errors)
        used = (panels.lower < limits.horizon).sum(axis=1, keepdims=True)
        if searches:
            settled = ~(urgency > 0).any(axis=1, keepdims=True) & (used < 0.8 * most)
            suspect = settled & _suspects(panels, total, log_total)
            urgency = xp.where(suspect, 1 + 0.5**panels.trials, urgency)
        return _Round(panels, xp.where(used < most, urgency, 0.0), count)

    def halve(old: _Round) -> _Round:
        return judged(_halved(integrand, old, most), old.count + 1)

    end = xp.full((cuts.shape[0], 1), limits.horizon)
    edges = xp.concatenate([-end, cuts, end], axis=1)
    first = assess(integrand, edges[:, :-1], edges[:, 1:])
    if xp is not np:
        spare = _emptied(first, xp.ones((len(first.lower), most - first.lower.shape[1]), bool))
        first = Panels(*(xp.concatenate(x, axis=1) for x in zip(first, spare, strict=True)))
    panels = while_loop(
        lambda at: (at.urgency > 0).any() & (at.count < _MOST_ROUNDS),
        halve,
        judged(first, xp.asarray(0)),
    ).panels
    total, errors = _weigh(panels, goal, cumulative)
    edges = xp.concatenate([panels.lower, xp.broadcast_to(end, total.shape)], axis=1)
    if integrand.log_error is not None:
        goal = xp.maximum(goal, xp.exp(integrand.log_error - (0 if cumulative else total)))
    return Mesh(edges, xp.maximum(errors.max(axis=1, keepdims=True), goal), total)


def _halved(integrand: Integrand, old: _Round, most: int) -> Panels:
    """Replace the most urgent panels by their halves, as far as there is room."""
    xp, horizon, panels = integrand.xp, precision(integrand.xp).horizon, old.panels
    ranking = xp.argsort(-old.urgency, axis=1)
    room = most - (panels.lower < horizon).sum(axis=1, keepdims=True)
    width = int((old.urgency > 0).sum(axis=1).max()) if xp is np else _TRACED_CUTS
    panels, urgency = _taken(panels, ranking), xp.take_along_axis(old.urgency, ranking, axis=1)
    cut = (urgency > 0) & (np.arange(urgency.shape[1]) < xp.minimum(room, width))
    parent, searched = Panels(*(column[:, :width] for column in panels)), urgency[:, :width] > 1
    edges = [parent.lower, midpoint(parent.lower, parent.upper), parent.upper]
    # With few cuts the call is all the cost, so it may as well take more parts.
    while (
        xp is np and cut.sum() * len(edges) <= _FEW_CUTS and len(edges) < 9 and not searched.any()
    ):
        halves = ((midpoint(a, b), b) for a, b in itertools.pairwise(edges))
        edges = [edges[0], *itertools.chain(*halves)]
    error, trials, searched, wanted = (
        xp.concatenate([x] * (len(edges) - 1), axis=1)
        for x in (parent.error, parent.trials, searched, cut[:, :width])
    )
    new = assess(integrand, xp.concatenate(edges[:-1], axis=1), xp.concatenate(edges[1:], axis=1))
    # Rounding is all that is left if a cut has not helped, or has left every part of a slight
    # error in place. A kink is in one part only.
    parts = new.error.reshape(len(error), -1, width)
    everywhere = (parts.min(axis=1) > parent.error / 100) & (parts.max(axis=1) < 1e-2)
    everywhere &= urgency[:, :width] < 1e-8
    stuck = (new.error > error / 4) & (xp.maximum(new.error, error) < 1e-8)
    stuck |= xp.concatenate([everywhere] * (len(edges) - 1), axis=1)
    new = new._replace(
        trials=new.trials + trials + searched, noisy=xp.asarray(stuck & ~searched, float)
    )
    both = zip(_emptied(panels, cut), _emptied(new, ~wanted), strict=True)
    panels = Panels(*(xp.concatenate(pair, axis=1) for pair in both))
    used = int((panels.lower < horizon).sum(axis=1).max()) if xp is np else most
    return _taken(panels, xp.argsort(panels.lower, axis=1)[:, :used])


def _taken(panels: Panels, index: Array) -> Panels:
    xp = namespace(index)
    return Panels(*xp.take_along_axis(xp.stack(panels), index[None], axis=-1))


def _emptied(panels: Panels, mask: Array) -> Panels:
    """Empty panels at the far end where `mask` holds, which may be everywhere in any shape."""
    xp = namespace(mask)
    horizon, floor = precision(xp).horizon, precision(xp).floor
    empty = Panels(horizon, horizon, floor, floor, floor, 0.0, 0.0, 0.0, 0.0)
    kept = panels if mask.shape == panels.lower.shape else empty
    return Panels(*(xp.where(mask, a, b) for a, b in zip(empty, kept, strict=True)))


def _weigh(panels: Panels, goal: float, cumulative: bool) -> tuple[Array, Array]:
    """The log-total, and each panel's error, discounted by its depth. Zero if it may stay."""
    xp, mass = namespace(panels.mass), panels.mass
    heaviest = mass.max(axis=1, keepdims=True)
    total = heaviest + xp.log(xp.exp(mass - heaviest).sum(axis=1, keepdims=True))
    if cumulative:
        frontier = xp.where(mass > 4, panels.upper, xp.inf).min(axis=1, keepdims=True)
        past = 1.5 * _DEPTH + xp.maximum(panels.bottom, 0) / 2
        depth, sharpness = xp.where(panels.lower >= frontier, past, -mass), 1.0
    else:
        peak = panels.top.max(axis=1, keepdims=True)
        depth, sharpness = total - mass, xp.exp(xp.clip(peak - total, 0, 2 * _DEPTH))
    # A panel around a jump never becomes smooth, but it does become too thin to matter.
    error = panels.error * xp.minimum(30 * (panels.upper - panels.lower) * sharpness, 1)
    rough = (error > goal) & ((depth < 2 * _DEPTH) | (panels.peaked > 0))
    return total, xp.where(rough, error * xp.exp(-xp.clip(depth - _DEPTH, 0, 2 * _DEPTH)), 0.0)


def _suspects(panels: Panels, total: Array, expected: Array | None) -> Array:
    """The panels in which to look for a hidden peak."""
    limits = precision(namespace(total))
    heavy = (panels.mass > total - 15) & (panels.trials < _SHORT_SEARCH)
    if expected is None:
        return heavy & (panels.lower < limits.horizon)
    # A slight shortfall is more often the rounding in a normalising constant.
    shortfall = constant(expected) - total
    anywhere = (shortfall > limits.trust / 10) & (panels.trials < _LONG_SEARCH)
    return (anywhere | (heavy & (shortfall > 10 * limits.goal))) & (panels.lower < limits.horizon)
