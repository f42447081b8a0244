"""The limits of the floating-point type in force."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array


class Precision(NamedTuple):
    floor: float  # stands in for log(0), so that differences stay finite
    reach: float  # exp(reach) and exp(-reach) survive a change of scale
    horizon: float  # integrals on the axis run from -horizon to horizon
    gap: float  # the closest relative approach to a nonzero end of a support
    goal: float  # the relative error that a quadrature aims for
    panel: float  # and that of one panel: less, if rounding allows, as derivatives lose a digit
    trust: float  # the error beyond which its result is refused


_DOUBLE = Precision(
    floor=-1e300, reach=640.0, horizon=1e8, gap=2.0**-46, goal=1e-10, panel=1e-11, trust=1e-6
)
_SINGLE = Precision(
    floor=-1e30, reach=64.0, horizon=1e4, gap=2.0**-18, goal=1e-5, panel=1e-5, trust=1e-3
)


def precision() -> Precision:
    return _DOUBLE if jnp.result_type(float) == jnp.float64 else _SINGLE


def real_array(value: Any) -> Array:
    """Cast to the working type. A table must be, or JAX keeps the type of its first trace."""
    return jnp.asarray(value, dtype=jnp.result_type(float))
