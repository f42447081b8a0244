"""Sorting in a program. XLA sorts one array of integers several times as fast as anything else."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics._arrays import Array, namespace


def ordered(values: Array) -> Array:
    """In rising order along the last axis. In a program, NaN may come at either end."""
    if namespace(values) is np:
        return np.sort(values)
    return _floats(jax.lax.sort(_keys(values), is_stable=False), values.dtype)


def ordered_with_flags(values: Array, flags: Array) -> tuple[Array, Array]:
    """Of equal values, those with a flag come last. A flag replaces the last bit of a value."""
    keys = jax.lax.sort(_keys(values) & -2 | flags, is_stable=False)
    # The bits of a negative number are flipped, so its own last bit is 0 if the key's is 1.
    return _floats(keys & -2 | (keys < 0), values.dtype), keys & 1 == 1


def _keys(values: Array) -> Array:
    """Integers that are in the same order."""
    return _flipped(jax.lax.bitcast_convert_type(values, f"int{8 * values.dtype.itemsize}"))


def _floats(keys: Array, dtype: np.dtype) -> Array:
    return jax.lax.bitcast_convert_type(_flipped(keys), dtype)


def _flipped(bits: Array) -> Array:
    return jnp.where(bits < 0, bits ^ jnp.iinfo(bits.dtype).max, bits)
