"""The hazard, also where survival is so small that density over survival has lost its digits."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxsurv.families._definition import Definition, Params
from jaxsurv.families._law import Effort, Law
from jaxsurv.numerics._logspace import unfloored

FAR = -1e4  # a log-survival beyond which `far_log_hazard` is worth its program


def far_log_hazard(definition: Definition, x: Array, params: Params) -> Array:
    law = definition.law(params, Effort())
    return log_hazard(definition, params, law, x, law.logsf(x))


def log_hazard(definition: Definition, params: Params, law: Law, x: Array, logsf: Array) -> Array:
    """Inside the support. `law` is the family at `params`, and `logsf` is its value at `x`."""
    if "log-hazard" in definition.formulas:
        return definition.formulas["log-hazard"](x, **params)
    digits = float(jnp.finfo(logsf.dtype).eps)
    # The hazard is how fast log-survival falls. Far out the log-density falls as fast, to within
    # one part in the cumulative hazard, and that spares differentiating a quadrature.
    falling, far = (law.logsf, digits**-0.25) if law.mesh is None else (law.logpdf, digits**-0.5)
    slope = jax.jvp(falling, (x,), (jnp.ones_like(x),))[1]
    return jnp.where(
        (logsf < -far) & (slope < 0), jnp.log(-slope), law.logpdf(x) - unfloored(logsf)
    )
