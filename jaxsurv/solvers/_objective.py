"""The function to be maximised, with its derivatives."""

import functools
import operator
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.numerics._autodiff import Scalar, second_order, value_and_jacobian

_FEW = 8  # up to this many coordinates, forward mode is the cheaper
_DIRECTIONS = 32  # columns of a large Hessian that are computed together


class Objective(NamedTuple):
    """Three views of one function. A caller that knows its structure can supply cheaper ones."""

    value: Scalar
    first_order: Callable[[Array], tuple[Array, Array]]
    second_order: Callable[[Array], tuple[Array, Array, Array]]


def forward(function: Scalar) -> Objective:
    """Differentiated in forward mode, which ignores the unused branch of a `where`."""
    first = functools.partial(value_and_jacobian, function)
    return Objective(function, first, functools.partial(second_order, function))


def differentiated(function: Scalar, dimension: int) -> Objective:
    """Differentiated in the mode that suits the number of coordinates."""
    if dimension <= _FEW:
        return forward(function)

    def second(at: Array) -> tuple[Array, Array, Array]:
        (value, gradient), along = jax.linearize(jax.value_and_grad(function), at)
        columns = jax.lax.map(lambda v: along(v)[1], jnp.eye(dimension), batch_size=_DIRECTIONS)
        return value, gradient, columns

    return Objective(function, jax.value_and_grad(function), second)


def minus(objective: Objective, penalty: Objective) -> Objective:
    def difference(a: Callable, b: Callable) -> Callable:
        return lambda at: jax.tree.map(operator.sub, a(at), b(at))

    return Objective(*map(difference, objective, penalty))
