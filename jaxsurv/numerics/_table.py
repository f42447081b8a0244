"""Integrals of many nearby integrands on one fixed set of panels.

The integrand is evaluated once, at each panel's Chebyshev points. A query integrates the
polynomial through them, with weights that depend on where it is asked and on nothing else. That
takes shorter panels than a Gauss rule for each query, so it suits queries in no remote tail.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev

from jaxsurv.numerics._autodiff import Scalar, frozen
from jaxsurv.numerics._logspace import Integral, floored, shifted_exp
from jaxsurv.numerics._panels import midpoint
from jaxsurv.numerics._precision import precision, real_array

_ORDER = 16  # XLA vectorises a whole number of registers: 13 nodes take longer
_NODES = chebyshev.chebpts2(_ORDER)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1))
_TO_PRIMITIVE = chebyshev.chebint(_TO_SERIES)[1:]  # the integral's series, but for its constant
_WHOLE = np.arange(1, _ORDER + 1) % 2  # `_slopes` from one end of a panel to the other
_REMOTE = 1e-12  # a smaller tail changes too much from one integrand to the next
_ROUNDS = 12  # of halving


class Table(NamedTuple):
    edges: Any  # sorted; unused slots are empty panels at the far end


def plan(log_integrand: Scalar, edges: Array, earliest: Array, latest: Array) -> Table:
    """Halve panels until they suit the tails below `earliest` and above `latest`, and all larger.

    The edges are NaN if one is remote, or if that takes more slots than there are.
    """
    integrand, limits = frozen(log_integrand), precision()

    def halve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        edges, _, rounds, _ = state
        lower, upper = edges[:-1], edges[1:]
        values = _sample(integrand, edges)[1]
        before, onward = _running(_dot(values, _WHOLE @ _TO_PRIMITIVE))
        least = before[jnp.argmax(earliest <= upper)], onward[jnp.argmax(latest < upper) + 1]
        low, high = (1e-3 * tail * jnp.sqrt(tail / onward[0]) for tail in least)  # room to vary
        nearer = jnp.minimum(jnp.maximum(before[:-1], low), jnp.maximum(onward[1:], high))
        rough = _errors(values) > limits.goal / 10 * nearer
        cuts = jnp.where(rough, midpoint(lower, upper), limits.horizon)
        edges = jnp.sort(jnp.append(edges, cuts))[: len(edges)]
        return edges, rough.any(), rounds + 1, jnp.minimum(*least) / onward[0]

    start: tuple[Array, ...] = (edges, jnp.array(True), jnp.array(0), real_array(1.0))
    edges, rough, _, least = lax.while_loop(lambda s: s[1] & (s[2] < _ROUNDS), halve, start)
    suited = ~rough & (edges[-1] == limits.horizon) & (least > _REMOTE)
    return Table(jnp.where(suited, edges, jnp.nan))


def tabulate(log_integrand: Scalar, table: Table) -> Integral:
    """Each result has an error bound of its own, and is NaN if that is too large."""
    limits, edges = precision(), real_array(table.edges)
    lower, upper, order = edges[:-1], edges[1:], np.arange(len(edges) - 1)
    tolerance = (limits.goal * limits.trust) ** 0.5
    scale, values = _sample(log_integrand, edges)
    errors = _errors(lax.stop_gradient(values))
    # Looked up by panel, `values` would be fused into every query and computed there afresh.
    series = _dot(values, _TO_PRIMITIVE.T)
    before, onward = _running(_dot(series, _WHOLE))
    error_before, error_onward = _running(errors)

    def piece(index: Array, a: Array, b: Array) -> tuple[Array, Array]:
        width = jnp.where(upper > lower, upper - lower, 1.0)[index]
        slopes = _slopes(*(2 * (end - lower[index]) / width - 1 for end in (a, b)))
        share = (b - a) / width
        return share * jnp.sum(slopes * series[index]), share * errors[index]

    def checked(mass: Array, error: Array) -> Array:
        return jnp.where(error <= tolerance * mass, floored(scale + jnp.log(mass)), jnp.nan)

    def opening(u: Array) -> Array:
        return jnp.argmax((u < upper) | (order == order[-1]))

    def closing(u: Array) -> Array:
        return jnp.argmax(u <= upper)

    def below(u: Array) -> Array:
        index = closing(u)
        mass, error = piece(index, lower[index], u)
        return checked(mass + before[index], error + error_before[index])

    def above(u: Array) -> Array:
        index = opening(u)
        mass, error = piece(index, u, upper[index])
        return checked(mass + onward[index + 1], error + error_onward[index + 1])

    def between(a: Array, b: Array) -> Array:
        first, last = opening(a), closing(b)
        apart = first < last
        masses, bounds = jax.vmap(piece)(
            jnp.stack([first, last]),
            jnp.stack([a, jnp.where(apart, lower[last], b)]),
            jnp.stack([jnp.where(apart, upper[first], b), b]),
        )
        # The whole panels are a difference of running sums, from the side where those are smaller.
        early = before[last] < onward[first + 1]
        outer = jnp.where(early, before[last], onward[first + 1])
        whole = outer - jnp.where(early, before[first + 1], onward[last])
        error = jnp.where(early, error_before[last], error_onward[first + 1])
        error += outer * jnp.finfo(outer.dtype).eps
        whole, error = (jnp.where(first + 1 < last, part, 0.0) for part in (whole, error))
        return checked(masses[0] + masses[1] + whole, bounds[0] + bounds[1] + error)

    return Integral(checked(onward[0], error_onward[0]), below, above, between)


def _sample(log_integrand: Scalar, edges: Array) -> tuple[Array, Array]:
    """A common log-scale, and in its units the integrand times the width: a row for each panel."""
    widths = jnp.diff(edges)[:, None]
    nodes = edges[:-1, None] + widths * real_array((_NODES + 1) / 2)
    scale, values = shifted_exp(jax.vmap(jax.vmap(log_integrand))(nodes))
    return scale, widths * values


def _errors(values: Array) -> Array:
    """The last two terms of each panel's series stand for those that are left out."""
    return jnp.abs(_dot(values, _TO_SERIES[-2:].T)).sum(axis=1) / _ORDER


def _running(masses: Array) -> tuple[Array, Array]:
    """Entry i sums the panels before panel i, or else those from panel i on."""
    earlier = np.tri(len(masses) + 1, len(masses), -1).T
    return _dot(masses, earlier), _dot(masses, 1 - earlier)


def _slopes(a: Array, b: Array) -> Array:
    """(T(b) - T(a)) / (b - a) for each Chebyshev polynomial T, with its digits as a nears b."""

    def advance(state: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], Array]:
        last_value, value, last_slope, slope = state
        next_value, next_slope = 2 * a * value - last_value, 2 * (b * slope + value) - last_slope
        return (value, next_value, slope, next_slope), slope

    one = jnp.ones_like(a)
    start: tuple[Array, ...] = (one, a, 0 * one, one)
    return lax.scan(advance, start, length=_ORDER)[1]


def _dot(values: Array, constants: np.ndarray) -> Array:
    return jnp.dot(values, real_array(constants), precision="highest")
