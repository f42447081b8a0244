"""The one engine under all resampling: a function of a replicate, vmapped, chunked and sharded."""

import collections
import functools
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxsurv.numerics._programs import launch, pad, place
from jaxsurv.resampling._progress import progress_bar

MEMORY = 2**30
_LARGEST_CHUNK = 256
_IN_FLIGHT = 2  # the host prepares one chunk while the device works on another
_AXIS = "replicates"


@dataclass(frozen=True)
class Resources:
    """What a run may use. None of it changes a result."""

    memory: float = MEMORY
    progress: bool | None = None
    devices: Mesh | Sequence[Any] | None = None

    def __post_init__(self) -> None:
        if not self.memory > 0:
            raise ValueError(f"memory must be a positive number of bytes, not {self.memory!r}.")

    @functools.cached_property
    def mesh(self) -> Mesh | None:
        if self.devices is None:
            return None
        devices = np.ravel(self.devices.devices if isinstance(self.devices, Mesh) else self.devices)
        if not len(devices) or not all(isinstance(device, jax.Device) for device in devices):
            raise ValueError(f"devices must be jax.devices() or a Mesh, not {self.devices!r}.")
        return Mesh(devices, (_AXIS,))

    def chunk(self, job: "Job") -> int:
        """How many replicates run at once, on all devices together."""
        size = min(chunk_size(job.bytes_each, self.memory), job.largest or _LARGEST_CHUNK)
        return size * (self.mesh.size if self.mesh else 1)

    def check_results(self, count: int, bytes_each: float) -> None:
        if count * bytes_each > self.memory:
            raise MemoryError(
                f"The results of {count} replicates need {count * bytes_each / 1e6:.3g} MB, but "
                f"the budget is {self.memory / 1e6:.3g} MB. Ask for fewer, or raise memory=."
            )


class Job(NamedTuple):
    """Replicate b is `function(*static, shared, own)`, where `own` is b's slice of `prepare`."""

    function: Callable[..., Any]
    static: tuple[Hashable, ...]  # with `function`, the key of the compiled program
    shared: Any
    bytes_each: float  # of working memory
    prepare: Callable[[np.ndarray], Any] = np.asarray  # on the host, from replicate numbers
    dtype: str = "float64"
    largest: int | None = None  # chunk; loops of uneven length waste less in small ones


def collect(job: Job, count: int, resources: Resources) -> Any:
    """The results of replicates 0 to `count - 1`, stacked along a first axis."""
    pieces = []
    with progress_bar(count, resources.progress) as tick:
        for numbers, piece in sweep(job, np.arange(count), resources):
            pieces.append(piece)
            tick(len(numbers))
    return jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)


def sweep(job: Job, numbers: np.ndarray, resources: Resources) -> Iterator[tuple[np.ndarray, Any]]:
    """Chunk after chunk: its replicate numbers, and their results."""
    if not len(numbers):
        return
    mesh, size = resources.mesh, resources.chunk(job)
    program = launch(each_replicate, job.function, job.static, mesh, dtype=job.dtype)
    shared = _placed(job.shared, mesh, PartitionSpec(), job.dtype)
    waiting: collections.deque = collections.deque()
    for at in range(0, len(numbers), size):
        chunk = numbers[at : at + size]
        own = _placed(job.prepare(pad(chunk, size)), mesh, PartitionSpec(_AXIS), job.dtype)
        waiting.append((chunk, program(shared, own)))
        if len(waiting) == _IN_FLIGHT:
            yield _fetched(*waiting.popleft())
    yield from (_fetched(*launched) for launched in waiting)


def chunk_size(bytes_each: float, memory: float) -> int:
    """A power of two, set by the data and the budget but never by the number of replicates."""
    if bytes_each > memory:
        raise MemoryError(
            f"One replicate needs about {bytes_each / 1e6:.3g} MB of working memory, but the "
            f"budget is {memory / 1e6:.3g} MB. Raise memory=."
        )
    fitting = max(memory / (_IN_FLIGHT * bytes_each), 1)
    return int(min(2 ** np.floor(np.log2(fitting)), _LARGEST_CHUNK))


def each_replicate(
    function: Callable[..., Any], static: tuple, mesh: Mesh | None, shared: Any, own: Any
) -> Any:
    batch = jax.vmap(functools.partial(function, *static), (None, 0))
    if mesh is None:
        return batch(shared, own)

    # Each device runs its own loops. Gathering gives every process the whole result.
    def gathered(shared: Any, own: Any) -> Any:
        return jax.lax.all_gather(batch(shared, own), _AXIS, tiled=True)

    everywhere = PartitionSpec()
    specs = everywhere, PartitionSpec(_AXIS)
    return jax.shard_map(
        gathered, mesh=mesh, in_specs=specs, out_specs=everywhere, check_vma=False
    )(shared, own)


def _placed(arrays: Any, mesh: Mesh | None, spec: PartitionSpec, dtype: str) -> Any:
    """Every process has all the arrays, and gives its own devices their part."""
    if mesh is None:
        return place(arrays, dtype)

    def spread(array: Any) -> jax.Array:
        if isinstance(array, jax.Array) and jnp.issubdtype(array.dtype, jax.dtypes.prng_key):
            words = spread(jax.random.key_data(array))
            return jax.random.wrap_key_data(words, impl=jax.random.key_impl(array))
        whole = np.asarray(array)
        return jax.make_array_from_callback(
            whole.shape, NamedSharding(mesh, spec), whole.__getitem__
        )

    with jax.enable_x64(dtype == "float64"):
        return jax.tree.map(spread, arrays)


def _fetched(numbers: np.ndarray, results: Any) -> tuple[np.ndarray, Any]:
    return numbers, jax.tree.map(lambda values: np.asarray(values)[: len(numbers)], results)
