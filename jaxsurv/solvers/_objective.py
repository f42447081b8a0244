"""The function to be maximised, with its derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsurv.numerics._arrays import Array, Function
from jaxsurv.numerics._autodiff import gradient_of, hessian_of, taylor

FEW = 8  # up to this many coordinates, forward mode is the cheaper
_DIRECTIONS = 32  # columns of a large Hessian that are computed together


class Point(NamedTuple):
    """A function at one position, or at many along leading axes. What was not asked for is None."""

    position: Array
    value: Array
    gradient: Array = None
    curvature: Array = None  # minus the Hessian


# Of a position, and of the order of derivative that is wanted. The host skips a position of NaN.
Objective = Callable[[Array, int], Point]


def differentiated(function: Function) -> Objective:
    """A JAX function of one position, in the mode that suits the number of coordinates."""

    def objective(at: Array, order: int) -> Point:
        size = len(at)
        if not order or not size:
            return Point(at, function(at), *(at, jnp.diag(at))[:order])
        if size <= FEW:
            packed = taylor(lambda shift: function(at + shift), size, order)
            curvature = -hessian_of(packed, size) if order > 1 else None
            return Point(at, packed[0], gradient_of(packed, size), curvature)
        if order == 1:
            return Point(at, *jax.value_and_grad(function)(at))
        (value, gradient), along = jax.linearize(jax.value_and_grad(function), at)
        columns = jax.lax.map(lambda v: along(v)[1], jnp.eye(size), batch_size=_DIRECTIONS)
        return Point(at, value, gradient, -columns)

    return objective


def minus(objective: Objective, penalty: Objective) -> Objective:
    def difference(position: Array, order: int) -> Point:
        both = zip(objective(position, order), penalty(position, order), strict=True)
        return Point(position, *[a - b for a, b in list(both)[1 : 2 + order]])

    return difference
