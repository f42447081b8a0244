"""What lets one algorithm run in NumPy on the host, and in JAX inside a compiled program."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, ParamSpec, TypeAlias, TypeVar, dataclass_transform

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


def static(**options: Any) -> Any:
    """A field of a `pytree` that is not traced, and so is part of a program's key."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """An immutable record that a compiled program can take as an argument."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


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


def mapped(function: Callable[[Array], T], rows: Array) -> T:
    """The results for each row, stacked. A program traces the function only once."""
    if namespace(rows) is jnp:
        return jax.lax.map(function, rows)
    return jax.tree.map(lambda *parts: np.stack(parts), *map(function, rows))


def stored(arrays: T) -> T:
    """In a program, computed in a loop of their own.

    XLA would fuse them into a look-up, a tally or a concatenation, which it cannot vectorise.
    """
    return (
        arrays
        if namespace(*jax.tree.leaves(arrays)) is np
        else jax.lax.optimization_barrier(arrays)
    )


def looked_up(values: Array, index: Array) -> Array:
    """`values[index]`, for indices that are known to be in range and not negative."""
    if namespace(values, index) is np:
        return values[index]
    return (
        jnp.asarray(values)
        .at[stored(index)]
        .get(mode="promise_in_bounds", wrap_negative_indices=False)
    )


def tallied(index: Array, amounts: Array, size: int) -> Array:
    """The sum of the amounts at each index, which must be in range."""
    if namespace(index, amounts) is np:
        return np.bincount(index, amounts, size)
    index, amounts = stored((index, amounts))
    totals = jnp.zeros(size, amounts.dtype).at[index]
    return totals.add(amounts, mode="promise_in_bounds", wrap_negative_indices=False)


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
