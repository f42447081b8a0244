"""What lets one algorithm run in NumPy on the host, and in JAX inside a compiled program."""

import functools
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, ParamSpec, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics._jax import Tracer
from jaxsurv.numerics._jets import Jet, value_of

Array: TypeAlias = Any  # a NumPy array, a `Jet` or a JAX array, which share no static type
Function = Callable[[Array], Array]
_HOST = np.ndarray, Jet, float, np.generic  # tested first, as testing for JAX's types is far slower
T = TypeVar("T")
P = ParamSpec("P")


def namespace(*values: Array) -> ModuleType:
    """`jax.numpy` if any value is JAX's, and otherwise `numpy`, which also takes jets."""
    for value in values:
        if not isinstance(value, _HOST) and isinstance(value, jax.Array):
            return jnp
    return np


def is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(values))


def constant(value: Array) -> Array:
    """The same value without its derivatives."""
    return value_of(value) if namespace(value) is np else jax.lax.stop_gradient(value)


def constants(values: Mapping[str, Array]) -> dict[str, Array]:
    return {name: constant(value) for name, value in values.items()}


def possibly(mask: Array) -> bool:
    """Whether any entry may be true. The host can look, and so skip work that no entry needs."""
    return mask if isinstance(mask, bool) else namespace(mask) is jnp or bool(mask.any())


def while_loop(condition: Callable[[T], Array], body: Callable[[T], T], state: T) -> T:
    if namespace(*jax.tree.leaves(state)) is jnp:
        return jax.lax.while_loop(condition, body, state)
    while condition(state):
        state = body(state)
    return state


def scan(step: Callable[[T], tuple[T, Array]], state: T, length: int) -> Array:
    """What each of `length` steps gives out, along a new last axis."""
    if namespace(*jax.tree.leaves(state)) is jnp:
        return jnp.moveaxis(jax.lax.scan(lambda at, _: step(at), state, length=length)[1], 0, -1)
    outputs = []
    for _ in range(length):
        state, value = step(state)
        outputs.append(value)
    return np.stack(outputs, axis=-1)


def choose(condition: Array, then: T, otherwise: Any) -> T:
    """A `where` over two trees of arrays, whose leading axes are those of `condition`."""
    xp = namespace(condition)

    def where(a: Array, b: Array) -> Array:
        trailing = max(xp.ndim(a), xp.ndim(b)) - condition.ndim
        return xp.where(condition[(..., *[None] * trailing)], a, b)

    return jax.tree.map(where, then, otherwise)


def broadcast(*values: Array) -> list[Array]:
    xp, shape = namespace(*values), np.broadcast_shapes(*map(np.shape, values))
    return [xp.broadcast_to(value, shape) for value in values]


def quiet(function: Callable[P, T]) -> Callable[P, T]:
    """Like JAX, do not warn of overflow or NaN in a branch that `where` then discards."""

    @functools.wraps(function)
    def quietly(*arguments: P.args, **options: P.kwargs) -> T:
        with np.errstate(all="ignore"):
            return function(*arguments, **options)

    return quietly
