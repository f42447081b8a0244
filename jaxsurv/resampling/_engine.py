"""The one chunker under all resampling: a function of a replicate, vmapped, chunked and sharded."""

import collections
import contextlib
import functools
import math
import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxsurv._errors import caller_level
from jaxsurv._progress import progress_bar
from jaxsurv.numerics._programs import (
    Tuning,
    default_device,
    jax_settings,
    joined,
    launch,
    pad,
    slices,
    taken,
)

MEMORY = 2**30
# A chunk is one launch. On a CPU it is worked through in batches that stay in the cache.
_CPU_BATCH, _CPU_BATCHES, _CPU_BYTES, _CPU_WORK = 32, 128, 2**25, 2**30
_LARGEST_CHUNK = 2**16
_IN_FLIGHT = 4  # chunks that are launched before the first of them is fetched
_AXIS = "replicates"


class Sizes(NamedTuple):
    chunk: int  # on all devices together
    batch: int  # on each
    lanes: int = 1  # threads that launch chunks. A CPU runs the launches of one thread in turn


@dataclass(frozen=True)
class Resources:
    """What a run may use. None of it changes a result."""

    memory: float = MEMORY
    progress: bool | None = None
    devices: Mesh | Sequence[Any] | None = None
    default: Any = field(default_factory=default_device)  # threads do not inherit the caller's

    def __post_init__(self) -> None:
        if not self.memory > 0:
            raise ValueError(f"memory must be a positive number of bytes, not {self.memory!r}.")

    def __reduce__(self) -> tuple:
        """Devices belong to a process, so another one uses its own default."""
        return Resources, (self.memory, self.progress)

    @functools.cached_property
    def mesh(self) -> Mesh | None:
        if self.devices is None:
            return None
        devices = np.ravel(self.devices.devices if isinstance(self.devices, Mesh) else self.devices)
        if not len(devices) or not all(isinstance(device, jax.Device) for device in devices):
            raise ValueError(f"devices must be jax.devices() or a Mesh, not {self.devices!r}.")
        return Mesh(devices, (_AXIS,))

    @property
    def on_cpu(self) -> bool:
        return (self.mesh.devices[0] if self.mesh else self.default).platform == "cpu"

    def sizes(self, bytes_each: float, bytes_waiting: float | None = None) -> Sizes:
        """Chunk and batch sizes, from the bytes that a replicate needs at work and while waiting.

        They do not depend on the number of replicates, so runs of every length share a program.
        """
        if bytes_each > self.memory:
            raise MemoryError(
                f"One replicate needs about {bytes_each / 1e6:.3g} MB of working memory, but "
                f"the budget is {self.memory / 1e6:.3g} MB. Raise memory=."
            )
        room = self.memory / _IN_FLIGHT
        batch = chunk = _power_of_two(min(room / bytes_each, _LARGEST_CHUNK))
        lanes = 1
        if self.on_cpu:
            batch = min(batch, _CPU_BATCH, _power_of_two(_CPU_BYTES / bytes_each))
            waiting = min(room, _CPU_BYTES) / (bytes_waiting or bytes_each)
            most = min(waiting, _CPU_BATCHES * batch, _CPU_WORK / bytes_each)
            chunk = batch * _power_of_two(most / batch)
            held = batch * bytes_each + 2 * chunk * (bytes_waiting or bytes_each)
            lanes = max(min(_cores(), int(self.memory / held)), 1)
        if self.mesh and self.mesh.size > 1:  # its processes must agree on the order of launches
            return Sizes(chunk * self.mesh.size, batch)
        return Sizes(chunk, batch, lanes)

    def check_results(self, count: int, bytes_each: float) -> None:
        if count * bytes_each > self.memory:
            raise MemoryError(
                f"The results of {count} replicates need {count * bytes_each / 1e6:.3g} MB, but "
                f"the budget is {self.memory / 1e6:.3g} MB. Ask for fewer, or raise memory=."
            )


class Job(NamedTuple):
    """Replicate b is `function(*static, shared, one)`, where `one` is b's slice of `prepare`."""

    function: Callable[..., Any]
    static: tuple[Hashable, ...]  # with `function`, the key of the compiled program
    shared: Any
    bytes_each: float = 0.0  # of working memory
    prepare: Callable[[np.ndarray], Any] = np.asarray  # on the host, from replicate numbers
    dtype: str = "float64"
    brief: bool = False  # it ends sooner if the compiler does not optimise
    bytes_waiting: float | None = None  # of its input and its result, if that is much less


def sweep(job: Job, numbers: np.ndarray, resources: Resources) -> Iterator[tuple[np.ndarray, Any]]:
    """Chunk after chunk of the numbers, each with its results. Later chunks run meanwhile."""
    sizes, mesh = resources.sizes(job.bytes_each, job.bytes_waiting), resources.mesh
    static = job.function, job.static, sizes.batch, mesh
    tuning = Tuning(one_core=sizes.lanes > 1, brief=job.brief and resources.on_cpu)
    program = launch(each_replicate, *static, dtype=job.dtype, tuning=tuning)
    with jax.default_device(resources.default):
        shared = _placed(job.shared, mesh, PartitionSpec(), job.dtype)

    def launched(chunk: Any) -> Any:
        with jax.default_device(resources.default):
            return program(shared, *_placed(chunk, mesh, PartitionSpec(_AXIS), job.dtype))

    def finished() -> tuple[np.ndarray, Any]:
        part, results = waiting.popleft()
        return part, taken(_fetched(results.result()), slice(len(part)))

    waiting: collections.deque = collections.deque()
    with _threads(sizes.lanes) as submit:
        for k, part in enumerate(_parts(numbers, sizes)):
            chunk = (
                job.prepare(pad(part, sizes.chunk)),
                _batches_wanted(len(part), sizes, mesh.size if mesh else 1),
            )
            waiting.append((part, submit(k, launched, chunk)))
            if len(waiting) == max(_IN_FLIGHT, 2 * sizes.lanes):
                yield finished()
        while waiting:
            yield finished()


def gathered(pieces: Iterable[tuple[np.ndarray, Any]], count: int, resources: Resources) -> Any:
    """The results of chunks along one first axis, with a progress bar while they come."""
    results = []
    with progress_bar(count, resources.progress) as tick:
        for numbers, piece in pieces:
            results.append(piece)
            tick(len(numbers))
    return joined(results)


def collect(job: Job, count: int, resources: Resources) -> Any:
    """The results of replicates 0 to `count - 1`."""
    return gathered(sweep(job, np.arange(count), resources), count, resources)


def warn_of_host(reason: str) -> None:
    message = f"This run falls back from its compiled loop to the host, which is slower: {reason}."
    warnings.warn(message, RuntimeWarning, stacklevel=caller_level())


def _batches_wanted(count: int, sizes: Sizes, devices: int) -> np.ndarray:
    """On each device."""
    wanted = np.arange(0, sizes.chunk, sizes.batch) < count
    return wanted.reshape(devices, -1).sum(axis=1, dtype=np.int32)


def _parts(numbers: np.ndarray, sizes: Sizes) -> list[np.ndarray]:
    """Lanes get equal shares, in whole batches. A chunk need not be full."""
    size, _, lanes = sizes
    if lanes > 1 and len(numbers):
        count = lanes * math.ceil(len(numbers) / (lanes * size))
        size = sizes.batch * math.ceil(len(numbers) / (count * sizes.batch))
    return [numbers[part] for part in slices(len(numbers), size)]


@contextlib.contextmanager
def _threads(count: int) -> Iterator[Callable[..., Future]]:
    """Gives a function that makes launch k. The caller's thread makes the first, which compiles."""
    with contextlib.ExitStack() as stack:
        threads = [stack.enter_context(ThreadPoolExecutor(1)) for _ in range(count - 1)]

        def submit(k: int, launch: Callable[[Any], Any], chunk: Any) -> Future:
            if k % count:
                return threads[k % count - 1].submit(launch, chunk)
            done: Future = Future()
            done.set_result(launch(chunk))
            return done

        yield submit


def _fetched(results: Any) -> Any:
    """The results as NumPy arrays, gathered on the host of every process."""

    def fetch(array: Any) -> np.ndarray:
        if array.is_fully_addressable:
            return jax.device_get(array)
        from jax.experimental.multihost_utils import process_allgather

        return process_allgather(array, tiled=True)

    with jax_settings():
        return jax.tree.map(fetch, results)


def each_replicate(
    function: Callable[..., Any],
    static: tuple,
    batch: int,
    mesh: Mesh | None,
    shared: Any,
    chunk: Any,
    batches: Any,
) -> Any:
    local = functools.partial(_in_batches, functools.partial(function, *static), batch)
    if mesh is None:
        return local(shared, chunk, batches)
    split = PartitionSpec(_AXIS)  # each device runs its own loops
    specs = PartitionSpec(), split, split
    sharded = jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    return sharded(shared, chunk, batches)


def _in_batches(
    function: Callable[[Any, Any], Any], size: int, shared: Any, chunk: Any, batches: Any
) -> Any:
    """Only so many `batches` are wanted. The rest of the results stay zero."""
    batched = jax.jit(jax.vmap(function, (None, 0)))  # so that it is traced only once
    length = len(jax.tree.leaves(chunk)[0])
    if length == size:
        return batched(shared, chunk)

    def batch(start: Any) -> Any:
        return jax.tree.map(
            lambda x: jax.lax.dynamic_slice_in_dim(x, start, size, allow_negative_indices=False),
            chunk,
        )

    def advance(k: Any, results: Any) -> Any:
        insert = functools.partial(
            jax.lax.dynamic_update_slice_in_dim,
            start_index=k * size,
            axis=0,
            allow_negative_indices=False,
        )
        return jax.tree.map(insert, results, batched(shared, batch(k * size)))

    shapes = batched.eval_shape(shared, batch(0))
    empty = jax.tree.map(lambda x: jnp.zeros((length, *x.shape[1:]), x.dtype), shapes)
    return jax.lax.fori_loop(0, batches[0], advance, empty)


def _cores() -> int:
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


def _power_of_two(most: float) -> int:
    return 2 ** int(np.log2(max(most, 1)))


def _placed(arrays: Any, mesh: Mesh | None, spec: PartitionSpec, dtype: str) -> Any:
    """Every process has all the arrays, and gives its own devices their part."""

    def spread(array: Any) -> jax.Array:
        assert mesh is not None
        sharding = NamedSharding(mesh, spec)
        if isinstance(array, jax.Array) and jnp.issubdtype(array.dtype, jax.dtypes.prng_key):
            return jax.random.wrap_key_data(
                spread(jax.random.key_data(array)), impl=jax.random.key_impl(array)
            )
        if isinstance(array, jax.Array) and array.sharding.is_equivalent_to(sharding, array.ndim):
            return array
        whole = np.asarray(array)
        return jax.make_array_from_callback(whole.shape, sharding, whole.__getitem__)

    with jax_settings(dtype):
        return jax.device_put(arrays) if mesh is None else jax.tree.map(spread, arrays)
