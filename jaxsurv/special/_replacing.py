"""Put our functions in place of those that JAX has, but cannot differentiate twice."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._jax import Jaxpr, Operation, interpret, operations
from jaxsurv.special._functions import BETA, GAMMA, applied

# By the names of JAX's primitives.
REPLACEMENTS = {"igamma": GAMMA[0], "igammac": GAMMA[1], "regularized_incomplete_beta": BETA[0]}


def replacing(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same JAX function. If it holds none of them, it is only called from then on."""
    plain: list[bool] = []

    def replaced(*arguments: Any, **options: Any) -> Any:
        if plain:
            return function(*arguments, **options)
        call = functools.partial(function, *arguments, **options)
        jaxpr, shape = jax.make_jaxpr(lambda: call(), return_shape=True)()
        plain.extend([True] * (not _holds_one(jaxpr)))
        return jax.tree.unflatten(jax.tree.structure(shape), _run(jaxpr, []))

    return replaced


def bound(operation: Operation) -> Callable[..., Any]:
    """The operation as a function of arrays."""
    known = REPLACEMENTS.get(operation.name)
    return functools.partial(applied, known) if known else operation.bind


def _run(jaxpr: Jaxpr, inputs: list[Array]) -> list[Array]:
    def results(operation: Operation, arguments: list[Array]) -> list[Array]:
        if operation.name == "jit" and _holds_one(operation.inner[0]):
            return _run(operation.inner[0], arguments)
        outputs = bound(operation)(*arguments)
        return outputs if operation.gives_list else [outputs]

    return interpret(jaxpr, inputs, lambda value, kind: jnp.asarray(value, kind.dtype), results)


def _holds_one(jaxpr: Jaxpr) -> bool:
    return any(each.name in REPLACEMENTS for each in operations(jaxpr, inside={"jit"}))
