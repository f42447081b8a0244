"""The expectation of any function. Its positive and its negative part each get a mesh."""

import functools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxsurv._errors import caller_level
from jaxsurv.distributions._broadcast import Quantity, check_may_trace, evaluate
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._derived import distrust
from jaxsurv.distributions.quantities._plan import QuadraturePlan, linear
from jaxsurv.distributions.stable._transform import Transform, transform_of
from jaxsurv.numerics._arrays import Array, Function, broadcast, constant, is_traced, quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._logspace import floored, unfloored
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._axis import SCAN, from_axis, held_still
from jaxsurv.quadrature._integral import MeshIntegral
from jaxsurv.quadrature._integrand import Integrand, diverges
from jaxsurv.quadrature._mesh import Mesh, refine

_STEPS = np.linspace(0, 1, 17)  # into which a stretch is cut, in search of a switch
_ZOOMS, _MOST_SWITCHES = 9, 32
_RETREATS = np.array([1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 22])  # shares of the reach
_SLIGHT, _REMOTE = 25.0, 90.0  # depths on the log scale, below which little and nothing is left

Parts = Callable[[Array], Sequence[Array]]  # those of a `Transform`, at x alone


def expect(definition: Definition, g: Callable[[Any], Any], params: Params) -> Any:
    if is_traced(params):
        check_may_trace()
    transform = transform_of(g, definition.support, is_traced(params))
    if transform.closed_over and not is_traced(params):
        transform = transform_of(g, definition.support, True)
    quantity, extras = expectation_of(transform), transform.closed_over
    return evaluate(quantity, definition, transform.places, params, extras)


def expectation_of(transform: Transform) -> Quantity:
    """Its points are the `places` of the transform."""
    return functools.partial(_expectation, transform._replace(closed_over=()))


@quiet
def is_never_negative(transform: Transform, support: Domain) -> bool:
    """As far as a scan of the support shows, and if it is not zero throughout."""
    x = from_axis(support, np.append(SCAN[:, ::16], -precision(np).horizon)[None])
    _, values = transform.parts(x, transform.places.reshape(-1, 1))
    return not np.any(values < 0) and bool(np.any(values > 0))


def _expectation(
    transform: Transform, definition: Definition, places: Array, params: Params, *extras: Array
) -> Array:
    def of_one(definition: Definition, places: Array, params: Params) -> Array:
        plan, width = QuadraturePlan(definition, params), places.shape[1]
        entries = [_entry(plan, transform, (places[:, [k]], *extras)) for k in range(width)]
        return plan.xp.concatenate(entries, axis=-1) + plan.nan_flag

    return linear(of_one)(definition, places, params)


def _entry(plan: QuadraturePlan, transform: Transform, columns: tuple[Array, ...]) -> Array:
    def parts(x: Array) -> Sequence[Array]:
        return transform.parts(x, *columns)

    # The density's own edges keep every mode in sight.
    xp, cuts = plan.xp, broadcast(plan.mesh.edges[:, 1:-1], constant(columns[0]))[0]
    if xp is np:
        _check_defined(plan, parts)
        turns = (_zeros(plan, switch, columns) for switch in transform.switches)
        cuts = np.sort(np.hstack([cuts, *(x + 0 * cuts[:, :1] for x in turns)]), axis=1)
    total = sum(sign * _one_sign(plan, parts, sign, cuts) for sign in transform.signs)
    for x, log_mass in plan.distribution.atoms:
        size, sign = parts(xp.full((1, 1), x))
        if x == math.inf:  # as x / (1 + x) has only a limit there
            far = parts(xp.full((1, 1), math.exp(precision(xp).reach)))
            size, sign = (
                xp.where(xp.isnan(size), *both) for both in zip(far, (size, sign), strict=True)
            )
        mass = xp.sign(constant(sign)) * xp.exp(size + log_mass)
        total = total + xp.where(unfloored(log_mass) == -math.inf, 0.0, mass)
    return total


def _one_sign(plan: QuadraturePlan, parts: Parts, sign: int, cuts: Array) -> Array:
    xp = plan.xp

    def at_places(u: Array) -> Array:
        log, value = parts(from_axis(held_still(plan.support) if xp is np else plan.support, u))
        return xp.where(sign * value > 0, log, -math.inf)

    size, density = _continued(xp, at_places), plan.density
    integrand = density._replace(
        log=lambda u: floored(density.log(u) + size(u)),
        guide=lambda u: floored(density.guide(u) + constant(size(u))),
        log_error=None,
    )
    endless, top = xp.logical_or(*diverges(integrand)), integrand.guide(cuts).max(axis=1)[:, None]

    def guide(u: Array) -> Array:  # so that no panel is spent on the waves of a remote tail
        return xp.maximum(integrand.guide(u), top - _REMOTE)

    mesh = refine(integrand._replace(guide=guide), cuts=cuts)
    endless |= mesh.log_total > precision(xp).reach
    flag = distrust(mesh, xp.asarray(True))
    if xp is np:
        rising, lost = _overflows(integrand, mesh, size)
        endless, flag = endless | rising, np.where(lost, np.nan, flag)
        _warn_unless_resolved(np.isnan(flag) & ~endless & ~np.isnan(plan.nan_flag))
    total = MeshIntegral(integrand, mesh.edges).total
    return xp.where(endless, math.inf, total.in_units_of(0.0) + flag)


def _continued(xp: Any, size: Function) -> Function:
    """A logarithm on the axis, carried on straight from where floats give out, as a power is."""
    trials = xp.asarray(precision(xp).reach * np.hstack([-_RETREATS, _RETREATS])[None], float)
    vast = math.exp(0.3 * precision(xp).reach)  # the density is continued from further out
    outer, inner = size(trials), size(trials - xp.sign(trials))
    slopes, ends = xp.where(xp.isfinite(outer - inner), outer - inner, 0.0), []
    for side in (slice(len(_RETREATS)), slice(len(_RETREATS), None)):
        first = xp.argmax(outer[:, side] < vast, axis=1)[:, None]
        ends += [trials[0, side][first], xp.take_along_axis(slopes[:, side], first, 1)]
    low, falling, high, rising = ends

    def continued(u: Array) -> Array:
        within = xp.clip(u, low, high)
        beyond = xp.where(u < low, falling, rising) * xp.abs(u - within)
        return size(within) + xp.where(u == within, 0.0, beyond)

    return continued


def _zeros(plan: QuadraturePlan, switch: Callable, columns: tuple[Array, ...]) -> np.ndarray:
    """Where a function changes its sign, on the axis. Other places fill up each row."""
    support, reach = held_still(plan.support), precision(np).reach
    edges = np.clip(plan.mesh.edges, -reach, reach)
    lower, width = edges[:, :-1], np.diff(edges)
    for _ in range(_ZOOMS):
        places = lower[..., None] + width[..., None] * _STEPS
        above = switch(from_axis(support, places.reshape(len(places), -1)), *columns)[0] > 0
        turns = np.diff(above.reshape(len(above), -1, len(_STEPS))).reshape(len(above), -1)
        kept = np.argsort(~turns, axis=1, kind="stable")[
            :, : min(turns.sum(1).max(), _MOST_SWITCHES)
        ]
        if not kept.size:
            return np.empty((len(above), 0))
        starts = np.broadcast_to(places[..., :-1].reshape(len(places), -1), turns.shape)
        lower = np.take_along_axis(starts, kept, 1)
        width = (
            np.take_along_axis(width + 0 * lower[:, :1], kept // (len(_STEPS) - 1), 1) * _STEPS[1]
        )
    return lower + width / 2


def _check_defined(plan: QuadraturePlan, parts: Parts) -> None:
    edges = plan.mesh.edges
    u = (edges[:, :-1] + edges[:, 1:]) / 2
    x, height = from_axis(held_still(plan.support), u), plan.density.guide(u)
    undefined = np.isnan(parts(x)[0]) & (height > -_SLIGHT)
    if undefined.any():
        at = np.broadcast_to(x, undefined.shape).flat[np.where(undefined, height, -np.inf).argmax()]
        raise ValueError(
            f"g is NaN at x={at:.6g}, where {plan.definition.name} has mass. Look for a log, root "
            "or power of a negative number."
        )


def _overflows(integrand: Integrand, mesh: Mesh, size: Function) -> tuple[np.ndarray, np.ndarray]:
    """Whether g turns infinite beside the integrand's highest point; and beside any real mass."""
    infinite = size(mesh.edges) == math.inf
    heights = np.where(infinite, -np.inf, integrand.guide(mesh.edges))
    beside = np.where(np.diff(infinite), np.maximum(heights[:, :-1], heights[:, 1:]), -np.inf)
    last = beside.max(axis=1, keepdims=True)
    heavy = last > np.maximum(mesh.log_total, 0.5 * precision(np).floor) - _SLIGHT
    return heavy & (last > heights.max(axis=1, keepdims=True) - 1e-3), heavy


def _warn_unless_resolved(unresolved: np.ndarray) -> None:
    if unresolved.any():
        warnings.warn(
            "The expectation is NaN, because g cannot be integrated accurately. It may have a pole "
            "inside the support or very many jumps, or overflow where it still counts.",
            RuntimeWarning,
            stacklevel=caller_level(),
        )
