"""The derivatives of a maximum in its data, by the implicit function theorem.

The score stays zero as the data change. So the maximum moves by the inverse information times the
change in the score, whatever steps the solver took to find it.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics._arrays import Array, choose
from jaxsurv.numerics._autodiff import forward_only, gradient_of, hessian_of, taylor
from jaxsurv.numerics._jax import SymbolicZero
from jaxsurv.numerics._linalg import solved
from jaxsurv.numerics._programs import usual_rules
from jaxsurv.solvers._objective import FEW, Point, differentiated

_MOST_CLOSED_OVER = 16  # numbers, each of which is a direction of forward mode

Rows = Callable[[list[Array], Array, Any], Array]  # of closed-over values, a position and columns


class Data(NamedTuple):
    closed_over: list[Array]
    columns: Any  # a tree of arrays, with the rows along the first axis
    weights: Array


def with_derivatives(rows: Rows, data: Data, top: Point, converged: Array, safe: Array) -> Point:
    """`top`, the maximum of the weighted sum of `rows`, as a differentiable function of `data`.

    Without a maximum the derivatives are zero, and are computed at the `safe` position. So a
    failure that the caller masks out leaves no NaN in a gradient.
    """

    @jax.custom_jvp
    def attached(top: Point, converged: Array, safe: Array, data: Data) -> Point:
        return top

    @functools.partial(attached.defjvp, symbolic_zeros=True)
    def _(primals: tuple, tangents: tuple) -> tuple[Point, Point]:
        (_, converged, safe, data), top = primals, attached(*primals)
        leaves, tree = jax.tree.flatten(data)
        changes = enumerate(jax.tree.leaves(tangents[-1]))
        moving = {i: t for i, t in changes if not isinstance(t, SymbolicZero)}
        values = {i: leaves[i] for i in moving}

        def expansion(order: int, position: Array, values: dict[int, Array]) -> Point:
            now = jax.tree.unflatten(tree, [values.get(i, leaf) for i, leaf in enumerate(leaves)])
            return _expansion(rows, now, position, order)

        with usual_rules():
            position = jnp.where(converged, top.position, safe)
            curvature = jnp.where(converged, top.curvature, jnp.eye(len(safe)))
            _, direct = jax.jvp(functools.partial(expansion, 1, position), (values,), (moving,))
            inverse = jax.vmap(lambda unit: solved(curvature, unit)[0])(jnp.eye(len(safe)))
            move = inverse @ direct.gradient
            # Apart from the rest, so that its third derivatives are dropped unless they are used.
            _, whole = jax.jvp(functools.partial(expansion, 2), (position, values), (move, moving))
            change = Point(move, direct.value, jnp.zeros_like(move), whole.curvature)
            return top, choose(converged, change, jax.tree.map(jnp.zeros_like, change))

    return attached(top, converged, jax.lax.stop_gradient(safe), data)


def _expansion(rows: Rows, data: Data, position: Array, order: int) -> Point:
    """The weighted sum with its derivatives in the position. A weight of 0 has a derivative too."""
    size, (columns, tree) = len(position), jax.tree.flatten(data.columns)
    shapes = [np.shape(value) for value in data.closed_over]
    count = sum(map(np.prod, shapes))

    def total(values: Array) -> Array:
        return data.weights @ jnp.where(jnp.isfinite(values), values, 0.0)

    if size > FEW or count > _MOST_CLOSED_OVER or any(column.ndim > 1 for column in columns):
        return differentiated(lambda at: total(rows(data.closed_over, at, data.columns)))(
            position, order
        )

    def each_row(*arrays: Array) -> Array:
        """Takes the columns, then the position and the closed-over values as single numbers."""
        block, numbers = (
            jax.tree.unflatten(tree, arrays[: len(columns)]),
            iter(arrays[len(columns) :]),
        )
        at, *values = (
            jnp.concatenate([next(numbers) for _ in np.ndindex(shape)]).reshape(shape)
            for shape in [(size,), *shapes]
        )
        return taylor(lambda shift: rows(values, at + shift, block), size, order).T

    numbers = [x for values in (position, *data.closed_over) for x in values.reshape(-1, 1)]
    packed = total(forward_only(each_row)(*columns, *numbers))
    curvature = -hessian_of(packed, size) if order > 1 else None
    return Point(position, packed[0], gradient_of(packed, size), curvature)
