"""Compile and run JAX programs, whatever the caller's settings and without touching them."""

import contextlib
import functools
import math
import threading
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsurv.numerics._jax import operations, outside_any_trace

Program = Callable[..., Any]

# These only save time. Any that XLA does not know is dropped, with those that follow it.
_OPTIONS = {
    # The kernel library gets the matrix products, but not the sums: it needs their terms stored.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_DOT",
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 1,  # as fast as higher levels here, and quicker to compile
    "xla_cpu_use_fusion_emitters": False,  # which halves the time to compile
}
# A batched LAPACK call holds one of XLA's threads while it waits for the others. So on two cores,
# two programs that make such calls at once wait for each other for ever.
_LAPACK = threading.Lock()


class Tuning(NamedTuple):
    """How a program for the CPU will be used."""

    one_core: bool = False  # several launches run side by side, so sharing out each is a loss
    brief: bool = False  # for less time than optimising it would take

    @property
    def options(self) -> dict[str, Any]:
        passes = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"} if self.one_core else {}
        return passes | _OPTIONS | ({"xla_backend_optimization_level": 0} if self.brief else {})


_USUAL = Tuning()


@contextlib.contextmanager
def usual_rules() -> Iterator[None]:
    """NumPy's rules of promotion, and matrix products with all their digits on any device."""
    with (
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.default_matmul_precision("highest"),
    ):
        yield


@contextlib.contextmanager
def jax_settings(dtype: str = "float64") -> Iterator[None]:
    """JAX's settings for concrete arrays, even while the caller is tracing. NaN is no error."""
    with (
        outside_any_trace(),
        jax.enable_x64(dtype == "float64"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
        usual_rules(),
    ):
        yield


@contextlib.contextmanager
def on_host() -> Iterator[None]:
    """For float64 work that serves the host. A TPU could not do it, and a GPU is too far away."""
    with jax_settings(), jax.default_device(_cpu()):
        yield


def run(function: Program, *static: Hashable, dtype: str | None = None) -> Program:
    """`function` with its leading arguments bound, as a compiled program from NumPy to NumPy.

    With a `dtype` it runs on the default device. Without, it runs in float64 on the host's CPU.
    """

    def call(*arrays: Any) -> Any:
        with on_host() if dtype is None else jax_settings(dtype):
            return to_host(_cached(function, *static, tuning=_USUAL)(*arrays))

    return call


def launch(function: Program, *static: Hashable, dtype: str, tuning: Tuning = _USUAL) -> Program:
    """Like `run`, but leaves the results on the device."""

    def call(*arrays: Any) -> Any:
        with jax_settings(dtype):
            return _cached(function, *static, tuning=tuning)(*arrays)

    return call


def over_rows(function: Program, *static: Hashable, size: int) -> Program:
    """Like `run`, for `function(*static, shared, one)` for each one along a first axis."""

    def call(shared: Any, many: Any) -> Any:
        program, count = run(_mapped, function, static), len(jax.tree.leaves(many)[0])
        padded = jax.tree.map(lambda x: pad(x, -(-count // size) * size), many)
        pieces = [
            program(shared, taken(padded, np.s_[k : k + size])) for k in range(0, count, size)
        ]
        return taken(joined(pieces), slice(count))

    return call


def compiled(function: Program, tuning: Tuning = _USUAL) -> Program:
    jitted = jax.jit(function, compiler_options=_known(tuple(tuning.options.items())))
    alone: list[bool] = []

    def call(*arrays: Any) -> Any:
        if not alone:
            alone.append(any(each.is_lapack for each in operations(jitted.trace(*arrays).jaxpr)))
        if not alone[0]:
            return jitted(*arrays)
        with _LAPACK:
            return jax.block_until_ready(jitted(*arrays))

    return call


def to_host(arrays: Any) -> Any:
    """As NumPy, with real numbers in float64 whatever they were computed in."""

    def fetch(array: Any) -> np.ndarray:
        array = np.asarray(array)
        return array.astype(np.float64) if array.dtype == np.float32 else array

    return jax.tree.map(fetch, arrays)


def padded_size(count: int, smallest: int = 8) -> int:
    """Round up to one of eight sizes an octave, so that similar inputs share a program."""
    if count <= smallest:
        return smallest
    step = 2 ** max(math.ceil(math.log2(count)) - 4, 3)
    return -(-count // step) * step


def pad(values: np.ndarray, size: int, fill: float | None = None) -> np.ndarray:
    """Lengthen the first axis with `fill`, or else with copies of the last entry."""
    if len(values) == size:
        return values
    filler = values[-1] if fill is None else fill
    extra = np.full((size - len(values), *values.shape[1:]), filler, dtype=values.dtype)
    return np.concatenate([values, extra])


def slices(count: int, size: int) -> list[slice]:
    return [slice(at, min(at + size, count)) for at in range(0, count, size)]


def joined(pieces: list[Any], axis: int = 0) -> Any:
    """Trees of arrays, laid end to end."""
    if len(pieces) == 1:
        return pieces[0]
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis), *pieces)


def stacked(pieces: list[Any]) -> Any:
    """Trees of arrays, as the rows of one."""
    return jax.tree.map(lambda *parts: np.stack(parts), *pieces)


def taken(arrays: Any, rows: Any) -> Any:
    return jax.tree.map(lambda x: x[rows], arrays)


def _mapped(function: Program, static: tuple, shared: Any, many: Any) -> Any:
    return jax.vmap(functools.partial(function, *static, shared))(many)


@functools.lru_cache(maxsize=128)  # bounded, so that redefined families can be freed
def _cached(function: Program, *static: Hashable, tuning: Tuning) -> Program:
    return compiled(functools.partial(function, *static), tuning)


@functools.lru_cache(maxsize=8)
def _known(options: tuple[tuple[str, Any], ...]) -> dict[str, Any]:
    try:
        with jax_settings():
            jax.jit(lambda: None, compiler_options=dict(options)).lower().compile()
    except jax.errors.JaxRuntimeError:
        return _known(options[:-1])
    return dict(options)


def default_device() -> Any:
    chosen = jax.config.jax_default_device
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def _cpu() -> Any:
    """The caller's default device if that is a CPU, or if JAX was started without one."""
    if (chosen := default_device()).platform == "cpu":
        return chosen
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return chosen
