"""Random rows and orders, which are the same with 32 bits as with 64."""

import jax
import jax.numpy as jnp
from jax import Array


def integers_below(key: Array, bounds: Array) -> Array:
    """For each bound, one of the whole numbers from 0 up to it."""
    if _has_64_bits():
        return (jax.random.uniform(key, bounds.shape) * bounds).astype(int)
    # A float32 uniform has too few values to be fair to millions of rows, so multiply in integers.
    (high, low), bounds = _words(key, len(bounds)), bounds.astype(jnp.uint32)
    fraction = high * bounds
    carry = fraction + _high_product(low, bounds) < fraction
    return (_high_product(high, bounds) + carry).astype(int)


def random_order(key: Array, count: int) -> Array:
    """Random high bits over row numbers: XLA sorts one array much faster than a pair."""
    kind = jnp.uint64 if _has_64_bits() else jnp.uint32
    mask, rows = kind(2 ** count.bit_length() - 1), jnp.arange(count, dtype=kind)
    *high, low = [jax.random.bits(key, (count,), kind)] if _has_64_bits() else _words(key, count)
    keys = (*high, low & ~mask | rows)
    return (jax.lax.sort(keys, is_stable=False, num_keys=len(keys))[-1] & mask).astype(int)


def _has_64_bits() -> bool:
    return jnp.result_type(float) == jnp.float64


def _words(key: Array, count: int) -> list[Array]:
    """The high and the low halves of the 64 random bits that the key gives for each place."""
    return list(jax.random.key_data(jax.random.split(key, count)).T)


def _high_product(a: Array, b: Array) -> Array:
    """The upper 32 bits of a product."""
    (a1, a0), (b1, b0) = ((x >> 16, x & 0xFFFF) for x in (a, b))
    middle = a1 * b0 + (a0 * b0 >> 16)
    return a1 * b1 + (middle >> 16) + (a0 * b1 + (middle & 0xFFFF) >> 16)
