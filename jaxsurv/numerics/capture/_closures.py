"""Traced values that a function closes over, as a user's formula may."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax

from jaxsurv.numerics._arrays import Array, is_traced
from jaxsurv.numerics._jax import closure_of, replay

T = TypeVar("T")


def hoisted(function: Callable[..., T], *example: Any) -> tuple[Callable[..., T], list[Array]]:
    """The function with those values as a first argument, a list; and the values.

    It takes arguments of the example's shapes only. Unlike `jax.closure_convert`, this hoists every
    tracer, so the result can be called from a derivative rule that runs much later.
    """
    jaxpr, shape = jax.make_jaxpr(function, return_shape=True)(*example)
    tree, closure = jax.tree.structure(shape), closure_of(jaxpr)
    plain = [None if is_traced(value) else value for value in closure]

    def pure(values: list[Array], *arguments: Any) -> T:
        given = iter(values)
        closed_over = [next(given) if each is None else each for each in plain]
        results = replay(jaxpr, *jax.tree.leaves(arguments), closed_over=closed_over)
        return jax.tree.unflatten(tree, results)

    return pure, [value for value in closure if is_traced(value)]


def without_derivatives(function: Callable[..., T], *arguments: Any) -> T:
    """No tangent enters the function, so none of its loops is ever differentiated."""
    pure, values = hoisted(function, *arguments)
    return pure(*jax.lax.stop_gradient((values, *arguments)))
