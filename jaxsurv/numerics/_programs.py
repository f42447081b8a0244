"""Compiling and running JAX programs without touching the caller's settings."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

_NEW_EMITTERS = "xla_cpu_use_fusion_emitters"
_FASTER: dict[str, Any] = {
    # XLA's older CPU emitters compile several times faster, but are slower to scatter.
    _NEW_EMITTERS: False,
    # The kernel library gets the matrix products, but not the sums: it needs their terms stored.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_DOT",
}


def is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def run(
    function: Callable[..., Any], *static: Hashable, dtype: str = "float64"
) -> Callable[..., Any]:
    """`function` with its leading arguments bound, as a compiled program from NumPy to NumPy."""

    def call(*arrays: Any) -> Any:
        return to_host(launch(function, *static, dtype=dtype)(*arrays))

    return call


def launch(
    function: Callable[..., Any], *static: Hashable, dtype: str = "float64", hot: bool = False
) -> Callable[..., Any]:
    """Like `run`, but returns device arrays at once. A `hot` program compiles for speed."""

    def call(*arrays: Any) -> Any:
        # The arguments are concrete even if the caller is in the middle of tracing something.
        with jax.core.eval_context(), jax.enable_x64(dtype == "float64"):
            return _compiled(function, *static, hot=hot)(*arrays)

    return call


def to_host(arrays: Any) -> Any:
    """As NumPy, with real numbers in float64 whatever they were computed in."""

    def fetch(array: Any) -> np.ndarray:
        array = np.asarray(array)
        return array.astype(np.float64) if array.dtype == np.float32 else array

    return jax.tree.map(fetch, arrays)


def place(arrays: Any, dtype: str) -> Any:
    """Copy to the device once, in the working type, what many calls will read."""
    with jax.core.eval_context(), jax.enable_x64(dtype == "float64"):
        return jax.device_put(arrays)


def padded_size(count: int, smallest: int = 8) -> int:
    """Round up to one of eight sizes an octave, so that similar inputs share a program."""
    if count <= smallest:
        return smallest
    step = 2 ** max(math.ceil(math.log2(count)) - 4, 3)
    return -(-count // step) * step


def pad(values: np.ndarray, size: int, fill: float | None = None) -> np.ndarray:
    """Lengthen the first axis with `fill`, or else with copies of the last entry."""
    filler = values[-1] if fill is None else fill
    extra = np.full((size - len(values), *values.shape[1:]), filler, dtype=values.dtype)
    return np.concatenate([values, extra])


def in_blocks(program: Callable[..., np.ndarray], count: int, size: int) -> np.ndarray:
    """Call `program` on the indices below `count`, always `size` at a time."""
    blocks = (np.minimum(at + np.arange(size), count - 1) for at in range(0, count, size))
    return np.concatenate([program(block) for block in blocks])[:count]


@functools.lru_cache(maxsize=128)  # bounded, so that redefined families can be freed
def _compiled(function: Callable[..., Any], *static: Hashable, hot: bool) -> Callable[..., Any]:
    options = {k: v for k, v in _compiler_options().items() if not (hot and k == _NEW_EMITTERS)}
    return jax.jit(functools.partial(function, *static), compiler_options=options)


@functools.cache
def _compiler_options() -> dict[str, Any]:
    """Those of `_FASTER` that this version of XLA knows."""

    def known(name: str) -> bool:
        try:
            jax.jit(lambda x: x, compiler_options={name: _FASTER[name]}).lower(0.0).compile()
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name: value for name, value in _FASTER.items() if known(name)}
