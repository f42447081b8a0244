"""Seeds, and the random numbers of a replicate."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics._arrays import Array, is_traced, namespace, stored
from jaxsurv.numerics._precision import precision
from jaxsurv.numerics._programs import jax_settings, run

_FEWEST_BITS = 2**12  # that the host asks for, so that short draws share a program


class Streams(NamedTuple):
    """A replicate's random numbers, which depend on the seed and its number alone.

    They are the same on the host and on any device, and a longer stream begins as a shorter does.
    """

    seed: Array  # two words
    number: Array

    def bits(self, size: int, stream: Array = 0) -> Array:
        if namespace(self.number) is jnp:
            return stored(_bits(size, self, stream))
        program = run(_bits, max(1 << (size - 1).bit_length(), _FEWEST_BITS))
        return program(self._replace(number=np.uint32(self.number)), np.uint32(stream))[:size]

    def uniform(self, rows: int, size: int, stream: Array = 0) -> Array:
        """Strictly between 0 and 1, in steps of 2 ** -32."""
        xp, bits = namespace(self.number), self.bits(rows * size, stream)
        levels = (xp.asarray(bits, float) + 0.5) * 2.0**-32
        return xp.minimum(levels, 1 - precision(xp).eps).reshape(rows, size)

    def integers(self, size: int, limit: Array) -> Array:
        """Below `limit`: the upper word of its product with 32 bits."""
        bits = self.bits(size)
        (a, b), (c, d) = ((x >> 16, x & 0xFFFF) for x in (bits, limit.astype(np.uint32)))
        middle = a * d + (b * d >> 16)
        return (a * c + (middle >> 16) + (b * c + (middle & 0xFFFF) >> 16)).astype(np.int32)


def _bits(size: int, streams: Streams, stream: Array) -> Array:
    # On a CPU, JAX runs its default generator as a loop, at three times the cost. This one is
    # unrolled, and two in a row, as with `fold_in`, take seconds to compile without AVX-512.
    words = jnp.hstack([streams.seed, jnp.uint32(streams.number), jnp.uint32(stream)])
    key = jax.random.wrap_key_data(words, impl="threefry4x32")
    return jax.random.bits(key, (size,), jnp.uint32)


def seed_words(seed: Any) -> np.ndarray:
    """The two words of a Threefry key, from an integer or from a key of any generator."""
    if _is_key(seed):
        with jax_settings():
            words = np.asarray(jax.random.key_data(seed))
        if words.ndim > 1:
            raise ValueError(f"seed must be one JAX key, not an array of {len(words)}.")
        return words if len(words) == 2 else np.random.SeedSequence(words).generate_state(2)
    if not isinstance(seed, int | np.integer | jax.Array):
        raise ValueError(f"seed must be an integer or a JAX key, not {seed!r}.")
    return np.array(divmod(int(seed) % 2**64, 2**32), dtype=np.uint32)


def random_key(seed: Any) -> Array:
    """The generator is fixed: under `vmap`, some others draw by the batch and not by the key."""
    if is_traced(seed):
        return seed if _is_key(seed) else jax.random.key(seed, impl="threefry2x32")
    words: Array = seed_words(seed)
    with jax_settings():
        return jax.random.wrap_key_data(words, impl="threefry2x32")


def _is_key(seed: Any) -> bool:
    return isinstance(seed, jax.Array) and bool(
        seed.ndim or not jnp.issubdtype(seed.dtype, jnp.integer)
    )
