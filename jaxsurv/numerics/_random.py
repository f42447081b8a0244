"""Seeds."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def random_key(seed: Any) -> Array:
    """A key from an integer, or the key given. The generator is fixed, whatever JAX's default."""
    if isinstance(seed, jax.Array) and (seed.ndim or not jnp.issubdtype(seed.dtype, jnp.integer)):
        return seed
    if not isinstance(seed, int | np.integer | jax.Array):
        raise ValueError(f"seed must be an integer or a JAX key, not {seed!r}.")
    return jax.random.key(seed, impl="threefry2x32")
