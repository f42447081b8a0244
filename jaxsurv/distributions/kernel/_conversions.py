"""From a CDF, a survival function or a cumulative hazard, to a log-density and a log-survival."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxsurv.distributions.kernel._kernel import DENSITY, SURVIVAL, Support, UserFunction
from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._domains import Integers
from jaxsurv.numerics._precision import real_array

PDF, CDF, SF, CUMHAZARD = "density", "CDF", "survival function", "cumulative hazard"
QUANTILE = "quantile function"

_SURVIVAL: dict[str, Callable[[Array], Array]] = {
    CDF: lambda value: 1 - value,
    SF: lambda value: value,
    CUMHAZARD: lambda value: jnp.exp(-value),
}


def converted(role: str, given: UserFunction, support: Support) -> dict[str, UserFunction]:
    """Written in the plainest way, as they will be made stable."""
    if role == PDF:
        return {DENSITY: lambda x, /, **params: jnp.log(given(x, **params))}

    def survival(x: Array, /, **params: Array) -> Array:
        return _SURVIVAL[role](real_array(given(x, **params)))

    def log_density(x: Array, /, **params: Array) -> Array:
        if not isinstance(support, Integers):
            return jnp.log(-slope(survival, x, params))
        later = x > support.first
        before = jnp.where(later, survival(jnp.where(later, x - 1, x), **params), 1.0)
        return jnp.log(before - survival(x, **params))

    return {DENSITY: log_density, SURVIVAL: lambda x, /, **params: jnp.log(survival(x, **params))}


def slope(function: UserFunction, x: Array, params: dict[str, Array]) -> Array:
    return jax.jvp(lambda x: function(x, **params), (real_array(x),), (real_array(1.0),))[1]
