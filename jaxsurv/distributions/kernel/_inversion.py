"""A family that is given by its quantile function. Its probabilities are roots, in log-odds."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp

from jaxsurv.distributions.kernel._conversions import slope
from jaxsurv.distributions.kernel._kernel import DENSITY, SURVIVAL, Kernel, Support, UserFunction
from jaxsurv.distributions.stable._formula import Stable
from jaxsurv.numerics._arrays import Array, constant, constants
from jaxsurv.numerics._domains import Domain, real, unconstrain
from jaxsurv.numerics._precision import precision, real_array
from jaxsurv.numerics._roots import find_root, with_implicit_derivatives


def of_log_odds(quantile: UserFunction) -> UserFunction:
    return lambda t, /, **params: real_array(quantile(1 / (1 + jnp.exp(-t)), **params))


def inverted(quantile: UserFunction, domains: Mapping[str, Domain], support: Support) -> Kernel:
    at, fixed = of_log_odds(quantile), support if isinstance(support, Domain) else real
    # On the support's link scale, a quantile that underflows still tells its probability.
    linked = Stable(lambda t, /, **p: unconstrain(fixed, at(t, **p)), domains, lambda _: real)
    log_slope = Stable(lambda t, /, **p: jnp.log(slope(at, t, p)), domains, lambda _: real)

    def log_odds(x: Array, params: dict[str, Array]) -> Array:
        still, target, reach = constants(params), unconstrain(fixed, x), precision(jnp).reach + 10
        unit: Array = 1.0
        if fixed == real:
            unit = jnp.ptp(jax.vmap(lambda t: linked(t, **still))(real_array([-1, 1])))

        def excess(s: Array) -> Array:
            gap = linked(jnp.sinh(jnp.clip(s, -reach, reach)), **still) - constant(target)
            return jnp.arcsinh(gap / unit)

        solution = find_root(lambda s: jax.jvp(excess, (s,), (jnp.ones_like(s),)), real_array(0.0))
        root = jnp.sinh(jnp.clip(solution, -reach, reach))
        steepness = slope(linked, root, still)
        return with_implicit_derivatives(lambda t: linked(t, **params) - target, root, steepness)

    def both(x: Array, /, **params: Array) -> tuple[Array, Array]:
        t = log_odds(x, params)
        shared = jnp.log1p(jnp.exp(jnp.where(t < 0, t, -t)))
        below, above = jnp.where(t < 0, t, 0.0) - shared, jnp.where(t < 0, 0.0, -t) - shared
        return below + above - log_slope(t, **params), above

    formulas = {
        DENSITY: lambda x, /, **p: both(x, **p)[0],
        SURVIVAL: lambda x, /, **p: both(x, **p)[1],
    }
    return Kernel(dict(domains), formulas, support, both=both)
