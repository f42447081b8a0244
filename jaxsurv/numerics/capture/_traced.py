"""Functions that are equal if they compute the same thing, to serve as the keys of programs.

So a lambda that is written again compiles nothing, and one whose constants differ is never
mistaken for it.
"""

import functools
import hashlib
import os
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv._pickling import Portable, dumps
from jaxsurv.numerics._arrays import is_traced
from jaxsurv.numerics._jax import Jaxpr, constants_in, operations, replay
from jaxsurv.numerics._precision import real_array
from jaxsurv.numerics._programs import jax_settings
from jaxsurv.numerics.capture._captured import captured


@dataclass(frozen=True)
class Traced:
    """A function for arguments of one structure, shape and precision."""

    digest: bytes
    structures: tuple[Any, Any]  # of the arguments, and of the result
    jaxpr: Jaxpr = field(compare=False)
    argument_bytes: int = field(compare=False)

    def __call__(self, *arguments: Any) -> Any:
        return self.structures[1].unflatten(replay(self.jaxpr, *jax.tree.leaves(arguments)))

    @property
    def bytes_each(self) -> float:
        """A bound on the working memory of one call, as if every intermediate array were kept."""
        made = (kind for operation in operations(self.jaxpr) for kind in operation.outputs)
        return self.argument_bytes + 8.0 * sum(getattr(kind, "size", 0) for kind in made)


def traced(function: Callable[..., Any], *arguments: Any) -> Traced:
    """Trace at the precision in force. The lambda is new, so JAX has no earlier trace to reuse."""
    jaxpr, result = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)
    structures = jax.tree.structure(arguments), jax.tree.structure(result)
    size = sum(map(np.size, jax.tree.leaves(arguments)))
    return Traced(_digest(jaxpr), structures, jaxpr, 8 * size)


class Pinned(Portable):
    """A real function of one pytree, in either precision: a penalty, or a constraint."""

    def __init__(self, function: Callable[[Any], Any], example: Any) -> None:
        self._function, self._example = captured(function), example

    def __call__(self, tree: Any) -> Array:
        trace = self._double if jnp.result_type(float) == jnp.float64 else self._single
        return trace(jax.tree.map(real_array, tree))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pinned) and self._double == other._double

    def __hash__(self) -> int:
        return hash(self._double)

    @functools.cached_property
    def _double(self) -> Traced:
        return self._trace("float64")

    @functools.cached_property
    def _single(self) -> Traced:
        return self._trace("float32")

    def _parts(self) -> tuple:
        try:
            dumps(self._function)
        except TypeError as error:
            raise pickle.PicklingError(f"A penalty or constraint is at fault: {error}") from error
        return super()._parts()

    def _trace(self, dtype: str) -> Traced:
        with jax_settings(dtype):
            return traced(lambda tree: real_array(self._function(tree)), self._example)


def _digest(jaxpr: Jaxpr) -> bytes:
    """Of the operations and of every constant in full, since JAX's own text leaves arrays out."""
    constants = list(constants_in(jaxpr))
    if is_traced(constants) or any("callback" in each.name for each in operations(jaxpr)):
        return os.urandom(32)  # what it computes cannot be seen, so it equals no other
    digest = hashlib.sha256(str(jaxpr).encode())
    for value in constants:
        is_key = jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(value) if is_key else value).tobytes())
    return digest.digest()
