"""The shared rule: integrals of many nearby integrands, on one fixed set of panels.

The integrand is evaluated once, at each panel's Chebyshev points. A query integrates the
polynomial through them, with weights that depend on where it is asked and on nothing else. So a
compiled loop takes the panels as an argument, and holds no search.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from jaxsurv.numerics._arrays import (
    Array,
    Function,
    broadcast,
    constant,
    namespace,
    pytree,
    scan,
    static,
)
from jaxsurv.numerics._logspace import Scaled, replaced
from jaxsurv.numerics._precision import precision
from jaxsurv.numerics._programs import pad, padded_size
from jaxsurv.numerics._roots import midpoint
from jaxsurv.quadrature._axis import at_nodes, ends_round, to_axis
from jaxsurv.quadrature._integral import MeshIntegral
from jaxsurv.quadrature._integrand import Integrand, OnSupport, on_axis
from jaxsurv.quadrature._sums import TERMS, terms

_ORDER = 16  # XLA vectorises a whole number of registers: 13 nodes take longer
_NODES = (chebyshev.chebpts2(_ORDER) + 1) / 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _ORDER - 1))
# From the values in a panel to the Chebyshev series of their integral, less its constant.
_TO_PRIMITIVE = chebyshev.chebint(_TO_SERIES)[1:]
_WHOLE = np.arange(1, _ORDER + 1) % 2  # `_slopes` from one end of a panel to the other
_TRIAL_CUTS = np.array([0, 0.3, 0.62, 1])
_GOAL, _FINER_GOAL, _REMOTE, _MOST_PANELS = 3e-9, 2e-11, 1e-12, 256
_MOST_COUNTS = 2**13


class Span(NamedTuple):
    """The queries to come: the least x below which, and the greatest above which, mass is asked."""

    earliest: float
    latest: float


@pytree
class SharedRule:
    edges: Array  # on the axis; NaN where no panels would do
    scale: Array  # the logarithm of a typical value of the integral
    continued: bool = static()  # past the reach of floats
    weights: Array = None  # for counts, whose `edges` are then the nodes themselves


class SharedIntegral:
    """It answers as a `MeshIntegral` does. Nothing here checks it: a second rule has to."""

    def __init__(self, integrand: Integrand, rule: SharedRule, factor: Function | None = None):
        xp = self.xp = integrand.xp
        self.edges, self.widths, self.scale = rule.edges, xp.diff(rule.edges), rule.scale
        nodes = (rule.edges[:-1, None] + self.widths[:, None] * xp.asarray(_NODES, float))[None]
        heights = at_nodes(integrand.log, nodes) - rule.scale
        values = xp.exp(heights) * self.widths[:, None]
        values = values if factor is None else values * at_nodes(factor, nodes)
        self.series = replaced(values, heights < -200, 0.0) @ xp.asarray(_TO_PRIMITIVE.T, float)
        masses, count = self.series @ xp.asarray(_WHOLE, float), len(self.widths)
        earlier = xp.asarray(np.tri(count + 1, count, -1).T, float)
        self.before, self.onward = masses @ earlier, masses @ (1 - earlier)

    @property
    def total(self) -> Scaled:
        return Scaled(self.scale, self.onward[:, :1])

    def below(self, u: Array) -> Scaled:
        index, t = self._located(u)
        return Scaled(self.scale, _at(self.before, index) + self._piece(index, -1.0, t))

    def above(self, u: Array) -> Scaled:
        index, t = self._located(u)
        return Scaled(self.scale, self._piece(index, t, 1.0) + _at(self.onward, index + 1))

    def between(self, a: Array, b: Array) -> Scaled:
        xp, (first, s), (last, t) = self.xp, self._located(a), self._located(b)
        # The whole panels are a difference of running sums, from the side where those are smaller.
        early, late = _at(self.before, last), _at(self.onward, first + 1)
        whole = xp.where(
            abs(early) < abs(late),
            early - _at(self.before, first + 1),
            late - _at(self.onward, last),
        )
        apart = first < last
        rest = xp.where(apart, whole + self._piece(last, -1.0, t), 0.0)
        return Scaled(self.scale, self._piece(first, s, xp.where(apart, 1.0, t)) + rest)

    def _located(self, u: Array) -> tuple[Array, Array]:
        """Each point's panel, and its place there from -1 to 1."""
        u = self.xp.clip(u, self.edges[0], self.edges[-1])
        index = (self.edges[1:-1] < constant(u)[..., None]).sum(axis=-1)
        return index, 2 * (u - self.edges[index]) / self.widths[index] - 1

    def _piece(self, index: Array, a: Array, b: Array) -> Array:
        weights = _slopes(*broadcast(a, b)) * ((b - a) / 2)[..., None]
        return (weights * _at(self.series, index)).sum(axis=-1)


class SharedSums:
    """The same for counts. Within the span of the queries, every count is a node."""

    def __init__(self, integrand: Integrand, rule: SharedRule, factor: Function | None = None):
        xp, places = integrand.xp, rule.edges[None]
        self.xp, self.places, self.scale = xp, rule.edges, rule.scale
        heights = integrand.log(places) - rule.scale
        values = xp.exp(heights) * rule.weights
        values = replaced(
            values if factor is None else values * factor(places), heights < -200, 0.0
        )
        none = xp.zeros((values.shape[0], 1))
        self.before = xp.concatenate([none, xp.cumsum(values, -1)], -1)
        self.onward = xp.concatenate([xp.cumsum(values[:, ::-1], -1)[:, ::-1], none], -1)

    @property
    def total(self) -> Scaled:
        return Scaled(self.scale, self.onward[:, :1])

    def below(self, u: Array) -> Scaled:
        return Scaled(self.scale, _at(self.before, self.xp.searchsorted(self.places, u)))

    def above(self, u: Array) -> Scaled:
        return Scaled(self.scale, _at(self.onward, self.xp.searchsorted(self.places, u)))

    def between(self, a: Array, b: Array) -> Scaled:
        early, late = self.below(b).value, self.above(a).value
        both = early - self.below(a).value, late - self.above(b).value
        return Scaled(self.scale, self.xp.where(abs(early) < abs(late), *both))


Integral = MeshIntegral | SharedIntegral | SharedSums


def on_rule(integrand: Integrand, rule: SharedRule, factor: Function | None = None) -> Integral:
    return (SharedSums if integrand.counts else SharedIntegral)(integrand, rule, factor)


def plan(
    formula: OnSupport, exact: MeshIntegral, span: Span, cumulative: bool, finer: bool
) -> SharedRule:
    """Halve panels until they suit every row of `exact`, for all queries within `span`."""
    goal, limits = _FINER_GOAL if finer else _GOAL, precision(np)
    first, last = (to_axis(formula.support, np.full((1, 1), x)) for x in span)
    scale = np.zeros((1, 1)) if cumulative else exact.total.log()[:1]

    def amount(integral: Scaled) -> np.ndarray:
        return integral.in_units_of(scale)

    low = np.clip(amount(exact.below(first)), _REMOTE, 1)
    high = np.inf if cumulative else np.clip(amount(exact.above(last)), _REMOTE, 1)
    cuts = np.unique(np.append(exact.lower, limits.horizon))[None]
    before = ~np.any(amount(exact.below(cuts)) > goal * low / 10, axis=0)
    start = cuts[:, before].max(initial=-np.inf)
    if cumulative:
        end = last.max() + 0.5
    else:
        beyond = ~np.any(amount(exact.above(cuts)) > goal * high / 10, axis=0)
        end = cuts[:, beyond].min(initial=np.inf)
    if exact.integrand.counts:
        a, b = np.clip([first.item(), last.item()], max(start, -1), min(end, limits.counts))
        return _counted(exact.integrand, cuts[(start <= cuts) & (cuts <= end)], a, b, scale[0, 0])
    edges = np.array([start, end]) + finer * (end - start) * np.array([-0.2, 0.02])
    remote = bool(np.abs(edges).max() > limits.reach / 2)
    continued = remote or ends_round(formula.support) or formula.noise is not None
    integrand = on_axis(formula, continued)
    while len(edges) <= _MOST_PANELS and edges[0] < edges[-1] < np.inf:
        rule = SharedRule(edges, scale[0, 0], continued)
        points = edges[:-1, None] + np.diff(edges)[:, None] * _TRIAL_CUTS
        a, b = points[:, :-1].reshape(1, -1), points[:, 1:].reshape(1, -1)
        pieces = SharedIntegral(integrand, rule).between(a, b).value
        masses = amount(exact.between(a, b))
        below = np.maximum(np.cumsum(masses, axis=1), low)
        above = np.maximum(np.cumsum(masses[:, ::-1], axis=1)[:, ::-1], high)
        rough = (
            (abs(pieces - masses) > goal * np.minimum(below, above))
            .any(axis=0)
            .reshape(-1, 3)
            .any(axis=1)
        )
        if not rough.any():
            return rule
        edges = np.sort(np.append(edges, midpoint(edges[:-1], edges[1:])[rough]))
    return SharedRule(np.full(2, np.nan), scale[0, 0], continued)


def _counted(
    integrand: Integrand, cuts: np.ndarray, first: float, last: float, scale: float
) -> SharedRule:
    """The panels of a mesh, with those from `first` to `last` summed term by term."""
    if not (len(cuts) > 1 and np.exp(last) - np.exp(first) < _MOST_COUNTS):
        return SharedRule(np.full(2, np.nan), scale, False)
    short = np.log(np.arange(np.floor(np.exp(first)) + 0.5, np.exp(last) + TERMS, TERMS))
    edges = np.unique(np.append(cuts[(cuts < short[0]) | (cuts > short[-1])], short))
    places, weights, _ = terms(integrand, edges[None, :-1], edges[None, 1:])
    used = weights != 0
    return SharedRule(places[used], scale, bool(edges[-1] > precision(np).counts), weights[used])


def alike(rule: SharedRule, other: SharedRule) -> SharedRule:
    """The same rule, cut to fit the program that runs `other` too."""
    edges, continued = rule.edges, rule.continued or other.continued
    if rule.weights is not None:
        size = padded_size(max(len(edges), len(other.edges)), 64)
        return SharedRule(pad(edges, size), rule.scale, continued, pad(rule.weights, size, 0.0))
    while len(edges) - 1 < -(-(max(len(rule.edges), len(other.edges)) - 1) // 4) * 4:
        widest = np.argmax(np.diff(edges) / (1 + np.abs(edges[1:] - np.median(edges))))
        edges = np.insert(edges, widest + 1, midpoint(edges[widest], edges[widest + 1]))
    return SharedRule(edges, rule.scale, continued)


def _at(values: Array, index: Array) -> Array:
    rows = slice(None) if index.shape[0] == 1 else np.arange(values.shape[0])[:, None]
    return values[rows, index[0] if index.shape[0] == 1 else index]


def _slopes(a: Array, b: Array) -> Array:
    """(T(b) - T(a)) / (b - a) for each Chebyshev polynomial T, with its digits as a nears b."""

    def advance(state: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        last_value, value, last_slope, slope = state
        next_value, next_slope = 2 * a * value - last_value, 2 * (b * slope + value) - last_slope
        return (value, next_value, slope, next_slope), slope

    one = namespace(a, b).ones(a.shape)
    return scan(advance, (one, a * one, 0 * one, one), _ORDER)
