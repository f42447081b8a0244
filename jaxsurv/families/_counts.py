"""The built-in families for counts, which start at 0."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.distributions._decorators import family
from jaxsurv.families._built_in import built_in
from jaxsurv.families._special import beta_tails, gamma_tails, gammaln, log_ratio, stirling_error
from jaxsurv.numerics._domains import integers, positive, unit
from jaxsurv.numerics._logspace import log_chance


def _mean(x: np.ndarray) -> float:
    return max(np.mean(x), 0.01)


@built_in(tails=lambda x, mean: gamma_tails(x + 1, mean)[::-1])
@family(mean=positive, support=integers(), init=lambda x: {"mean": _mean(x)})
def poisson(x: Array, mean: Array) -> Array:
    """The number of events that come independently, at a constant rate.

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.poisson.sf(2, mean=2).round(4))
        0.3233
    """
    return x * jnp.log(mean) - mean - gammaln(x + 1)


@built_in(
    tails=lambda x, mean, size: beta_tails(size, x + 1, size / (size + mean)),
    size=(None, "poisson"),
)
@family(
    mean=positive, size=positive, support=integers(), init=lambda x: {"mean": _mean(x), "size": 1.0}
)
def negative_binomial(x: Array, mean: Array, size: Array) -> Array:
    """A Poisson count with a gamma mean, of shape `size`. Its variance is mean + mean² / size.

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.negative_binomial.sf(2, mean=2, size=3).round(4))
        0.3174
    """
    # By Stirling's formula, so that it keeps its digits as it nears the Poisson.
    errors = stirling_error(1 / (size + x)) - stirling_error(1 / size)
    rising = (size + x - 0.5) * jnp.log1p(x / size) - x + errors
    return rising + x * jnp.log(mean) - gammaln(x + 1) - (size + x) * jnp.log1p(mean / size)


@built_in()
@family(
    p=unit,
    support=integers(),
    logsf=lambda x, p: (x + 1) * jnp.log1p(-p),
    init=lambda x: {"p": 1 / (1 + _mean(x))},
)
def geometric(x: Array, p: Array) -> Array:
    """The number of failures before the first success, which has the chance `p` at each trial.

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.geometric.sf(2, p=0.5).round(4))
        0.125
    """
    return jnp.log(p) + x * jnp.log1p(-p)


@built_in()
@family(
    shape=positive,
    scale=positive,
    support=integers(),
    logsf=lambda x, shape, scale: -jnp.exp(shape * log_ratio(x + 1, scale)),
    init=lambda x: {"shape": 1.0, "scale": _mean(x) + 0.5},
)
def discrete_weibull(x: Array, shape: Array, scale: Array) -> Array:
    """A Weibull time, rounded down: P(X >= x) is exp(-(x / scale) ** shape).

    Examples:
        >>> import jaxsurv as js
        >>> print(js.families.discrete_weibull.sf(2, shape=2, scale=3).round(4))
        0.3679
    """
    at = jnp.where(x > 0, x, 1.0)
    z = shape * log_ratio(x + 1, scale)
    share = jnp.where(
        x > 0, -jnp.expm1(-shape * jnp.log1p(1 / at)), 1.0
    )  # of the risk, in this step
    return log_chance(z + jnp.log(share)) - jnp.where(
        x > 0, jnp.exp(shape * log_ratio(at, scale)), 0.0
    )
