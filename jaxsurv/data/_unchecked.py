"""Observations that JAX may be tracing, so that their values cannot be looked at or refused."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._columns import numbers, shared_length
from jaxsurv.numerics._arrays import Array, is_traced
from jaxsurv.numerics._jax import Tracer


def holds_tracer(*columns: Any) -> bool:
    """Unlike `is_traced`, it takes whatever a user may give as a column."""
    return is_traced([each for each in columns if isinstance(each, Tracer | list | tuple | dict)])


def unchecked_columns(**given: Any) -> dict[str, Array]:
    """From the arguments of `Surv`, its columns. One that would hold nothing is left out.

    Single numbers are repeated for every row. A row that contradicts itself gets a NaN.
    """
    columns = {name: column(name, values) for name, values in given.items() if values is not None}
    length = shared_length({name: len(values) for name, values in columns.items() if values.ndim})
    if not length:
        raise DataError("The data are empty: there must be at least one row.")
    columns = {name: jnp.broadcast_to(values, (length,)) for name, values in columns.items()}
    if "time" not in columns:
        return columns
    time, sound = columns.pop("time"), True
    for name, seen in (("event", 1), ("censored", 0)):
        if name in columns:
            flags = columns.pop(name)
            columns["last"], sound = jnp.where(flags == seen, time, np.inf), flags * flags == flags
    sound &= jnp.isfinite(time) & (columns.get("entry", -np.inf) <= time)
    return columns | {"lower": jnp.where(sound, time, np.nan)}


def column(name: str, values: Any) -> Array:
    array = jnp.asarray(values if holds_tracer(values) else numbers(name, values), float)
    if array.ndim > 1:
        raise DataError(
            f"{name} must be one column, but has shape {array.shape}. For many samples, use "
            "jax.vmap."
        )
    return array


def five_columns(columns: Any) -> tuple[Array, ...]:
    """Those of a `Table`. "last" is an upper end that is either the lower one or infinite."""
    lower, upper = columns["lower"], columns.get("upper", columns.get("last", columns["lower"]))
    rest = ("entry", -np.inf), ("cutoff", np.inf), ("weights", 1.0)
    return lower, upper, *(columns.get(k, jnp.full(lower.shape, x)) for k, x in rest)
