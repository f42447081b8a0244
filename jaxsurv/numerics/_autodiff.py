"""Derivatives in a few parameters: by jets on the host, and by JAX's forward mode in a program.

They are taken on each parameter's link scale, and come packed along a first axis as in a `Jet`.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics._arrays import Array, Function, choose, namespace, stored
from jaxsurv.numerics._domains import Domain, link_derivatives
from jaxsurv.numerics._jax import SymbolicZero
from jaxsurv.numerics._jets import Jet, lifted, packed_length, pair_places, pairs

Params = Mapping[str, Array]


class Variable(Jet):
    """A parameter, as a function of its own unconstrained value, which is variable `index`."""

    def __init__(self, value: np.ndarray, domain: Domain, index: int, size: int, order: int):
        super().__init__(np.zeros((packed_length(size, order), *np.shape(value))), size)
        self.index, (slope, curvature) = index, link_derivatives(domain, value)
        self.packed[0], self.packed[1 + index] = value, slope
        if order > 1:
            self.packed[1 + size + pair_places(size)[index, index]] = curvature


def seeded(params: Params, varying: Mapping[str, Domain], order: int) -> Params:
    """The parameters, with those that are `varying` as the variables of jets, in that order."""
    numbered = enumerate(varying.items())
    seeds = {name: Variable(params[name], d, k, len(varying), order) for k, (name, d) in numbered}
    return {**params, **seeds}


def expand(
    function: Callable[[Params], Array],
    params: Params,
    varying: Mapping[str, Domain],
    order: int,
    sums: bool = False,
) -> Array:
    """The packed derivatives of `function`, up to `order`, in the parameters that are `varying`.

    It gives an array, or a list of them. Say if it `sums` over many nodes.
    """
    size, numbered = len(varying), list(enumerate(varying.items()))
    if not size or not order:
        return jax.tree.map(lambda value: value[None], function(params))
    if namespace(*params.values()) is np:
        jets = function(seeded(params, varying, order))
        return jax.tree.map(lambda each: lifted(each, packed_length(size, order), 0), jets)

    def shifted(shift: Array) -> Array:
        moved = {name: nudged(params[name], d, shift[k]) for k, (name, d) in numbered}
        return function({**params, **moved})

    return _taylor_of_sums(shifted, size) if sums and order > 1 else taylor(shifted, size, order)


def nudged(value: Array, domain: Domain, shift: Array) -> Array:
    """`value`, moved along its link scale. It is right to second order, and exact at no shift."""
    slope, curvature = link_derivatives(domain, value)
    return value + shift * (slope + shift * curvature / 2)


def taylor(function: Function, size: int, order: int) -> Array:
    """The packed derivatives of a function of a vector, at zero.

    Every entry is the same sum along two other directions, so that XLA compiles one loop for all.
    """
    (i, j), units, zero = pairs(size), np.eye(size), jnp.zeros(size)
    first, second = (np.vstack([0 * units[:1], units, units[k]]) for k in (i, j))
    degrees = np.repeat([0, 1, 2], [1, size, len(i)])

    def entry(a: Array, b: Array, degree: Array) -> Array:
        def along(at: Array) -> tuple[Array, Array]:
            return jax.jvp(function, (at,), (a,))

        if order == 1:
            return choose(degree == 0, *along(zero))
        (value, slope), (_, curvature) = jax.jvp(along, (zero,), (b,))
        return choose(degree == 0, value, choose(degree == 1, slope, curvature))

    length = packed_length(size, order)
    return jax.vmap(entry)(*(jnp.asarray(x[:length], float) for x in (first, second, degrees)))


def _taylor_of_sums(function: Function, size: int) -> Array:
    """To second order. `taylor` would take each sum three times for every entry, and this once."""
    units, zero = jnp.eye(size), jnp.zeros(size)

    def with_slopes(function: Callable, at: Array) -> tuple[Any, Any]:
        return jax.vmap(lambda unit: jax.jvp(function, (at,), (unit,)), out_axes=(None, 0))(units)

    def packed(value: Array, slopes: Array, second: Array) -> Array:
        parts = [value[None], slopes, *(second[i, i:] for i in range(size))]
        return stored(jnp.concatenate(stored(parts)))

    (value, slopes), (_, second) = with_slopes(functools.partial(with_slopes, function), zero)
    return jax.tree.map(packed, value, slopes, second)


def taylor_sum(packed: Array, shift: Array) -> Array:
    """The polynomial in `shift` that has these packed derivatives at zero."""
    if len(packed) == 1:
        return packed[0]
    i, j = pairs(len(shift))
    monomials = (1.0, *shift, *(shift[i] * shift[j] / (1 + (i == j))))
    return sum(entry * monomial for entry, monomial in zip(packed, monomials, strict=False))


def gradient_of(packed: Array, size: int) -> Array:
    """With the variables along the last axis."""
    return namespace(packed).moveaxis(packed[1 : 1 + size], 0, -1)


def hessian_of(packed: Array, size: int) -> Array:
    xp, places = namespace(packed), 1 + size + pair_places(size)
    if xp is np or not 0 < size <= 3:
        return xp.moveaxis(packed[places], (0, 1), (-2, -1))
    # Unlike a look-up, these choices are fused into whatever uses them.
    entries = packed[..., None, None]
    return functools.reduce(
        lambda rest, k: xp.where(places == k, entries[k], rest), range(1 + size, len(packed)), 0.0
    )


def forward_only(function: Callable[..., Array]) -> Callable[..., Array]:
    """The same elementwise function, differentiated in forward mode even under `jax.grad`.

    Forward mode discards the unused branch of a `where`. Reverse mode multiplies it by zero,
    which turns an overflow far out in a tail into a NaN gradient. The arguments have one rank, and
    the result may have further axes at its end.
    """
    wrapped = jax.custom_jvp(lambda *arguments: function(*arguments))

    def partials(moving: list[int], *point: Array) -> Array:
        def shifted(shift: Array) -> Array:
            moved = {i: point[i] + shift[k] for k, i in enumerate(moving)}
            return function(*(moved.get(i, value) for i, value in enumerate(point)))

        return jax.jacfwd(shifted)(jnp.zeros(len(moving)))

    def rule(arguments: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        value = wrapped(*arguments)
        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
        slopes = forward_only(functools.partial(partials, moving))(*arguments)
        axes = tuple(range(arguments[0].ndim, value.ndim))
        changes = [
            slopes[..., k] * jnp.expand_dims(tangents[i], axes) for k, i in enumerate(moving)
        ]
        return value, functools.reduce(jnp.add, changes)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped
