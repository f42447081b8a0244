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
# A chunk is one launch. On a CPU it is worked through in batches that stay in the cache.
_LARGEST_CHUNK, _CPU_BATCH, _CPU_CHUNK_BYTES = 512, 32, 2**26
_IN_FLIGHT = 4  # the host prepares one chunk while the device works on others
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
        """How many replicates one launch takes, on all devices together."""
        return self.sizes(job)[0] * (self.mesh.size if self.mesh else 1)

    def sizes(self, job: "Job") -> tuple[int, int]:
        """Of a chunk and of a batch, on each device. The number of replicates has no say."""
        if job.bytes_each > self.memory:
            raise MemoryError(
                f"One replicate needs about {job.bytes_each / 1e6:.3g} MB of working memory, but "
                f"the budget is {self.memory / 1e6:.3g} MB. Raise memory=."
            )
        chunk = _power_of_two(min(self.memory / _IN_FLIGHT / job.bytes_each, _LARGEST_CHUNK))
        if jax.default_backend() != "cpu":
            return chunk, chunk
        batch = min(chunk, job.largest or _CPU_BATCH)
        return min(chunk, max(_power_of_two(_CPU_CHUNK_BYTES / job.bytes_each), batch)), batch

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
    largest: int | None = None  # batch; loops of uneven length waste less in small ones
    hot: bool = False  # light, and run so often that it is worth a slower compilation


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
    static = job.function, job.static, resources.sizes(job)[1], mesh
    program = launch(each_replicate, *static, dtype=job.dtype, hot=job.hot)
    shared = _placed(job.shared, mesh, PartitionSpec(), job.dtype)
    waiting: collections.deque = collections.deque()
    for at in range(0, len(numbers), size):
        chunk = numbers[at : at + size]
        own = job.prepare(pad(chunk, size)), np.arange(size) < len(chunk)
        own = _placed(own, mesh, PartitionSpec(_AXIS), job.dtype) if mesh else own
        waiting.append((chunk, program(shared, own)))
        if len(waiting) == _IN_FLIGHT:
            yield _fetched(*waiting.popleft())
    yield from (_fetched(*launched) for launched in waiting)


def each_replicate(
    function: Callable[..., Any],
    static: tuple,
    batch: int,
    mesh: Mesh | None,
    shared: Any,
    own: Any,
) -> Any:
    local = functools.partial(_in_batches, functools.partial(function, *static), batch)
    if mesh is None:
        return local(shared, own)

    # Each device runs its own loops. Gathering gives every process the whole result.
    def gathered(shared: Any, own: Any) -> Any:
        return jax.lax.all_gather(local(shared, own), _AXIS, tiled=True)

    everywhere = PartitionSpec()
    specs = everywhere, PartitionSpec(_AXIS)
    return jax.shard_map(
        gathered, mesh=mesh, in_specs=specs, out_specs=everywhere, check_vma=False
    )(shared, own)


def _in_batches(function: Callable[[Any, Any], Any], size: int, shared: Any, own: Any) -> Any:
    """`own` comes with a mask of the replicates that are wanted. A batch with none is skipped."""
    batched = jax.jit(jax.vmap(function, (None, 0)))  # so that it is traced only once
    count = len(own[1]) // size
    if count == 1:
        return batched(shared, own[0])

    def one(batch: Any) -> Any:
        inputs, wanted = batch
        nothing = jax.tree.map(jnp.zeros_like, batched.eval_shape(shared, inputs))
        return jax.lax.cond(wanted.any(), lambda: batched(shared, inputs), lambda: nothing)

    found = jax.lax.map(one, jax.tree.map(lambda x: x.reshape(count, size, *x.shape[1:]), own))
    return jax.tree.map(lambda x: x.reshape(count * size, *x.shape[2:]), found)


def _power_of_two(most: float) -> int:
    return 2 ** int(np.log2(max(most, 1)))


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
