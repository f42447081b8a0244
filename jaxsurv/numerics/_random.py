"""Seeds."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics._arrays import Array, is_traced
from jaxsurv.numerics._programs import jax_settings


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
