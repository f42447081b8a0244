"""A hazard that is constant between given times."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._decorators import family
from jaxsurv.distributions._family import Family
from jaxsurv.distributions.checks._arguments import increasing
from jaxsurv.families._built_in import as_trusted, shared
from jaxsurv.numerics._domains import positive
from jaxsurv.numerics._precision import real_array


def piecewise_exponential(cuts: ArrayLike) -> Family:
    """Make a family whose hazard is constant between given times.

    Args:
        cuts: The increasing, positive times at which the hazard changes. An event exactly at a cut
            belongs to the piece that ends there.

    Returns:
        A family with the hazard `rate0` up to the first cut, `rate1` from there to the second, and
        so on.

    Examples:
        >>> import jaxsurv as js
        >>> steps = js.families.piecewise_exponential([20, 40])
        >>> steps.hazard([20, 21, 100], rate0=0.01, rate1=0.05, rate2=0.02)
        array([0.01, 0.05, 0.02])
    """
    times = increasing("cuts", cuts)
    if times and times[0] <= 0:
        raise FamilyError(
            f"cuts must be positive, but the first is {times[0]:g}. The first piece starts at 0 "
            "by itself: give only the times at which the hazard changes."
        )
    return _piecewise(times)


@shared
def _piecewise(cuts: tuple[float, ...]) -> Family:
    names = [f"rate{piece}" for piece in range(len(cuts) + 1)]
    starts, ends = (0.0, *cuts), (*cuts, np.inf)

    def logsf(x: Array, **rates: Array) -> Array:
        lower, upper = real_array(starts), real_array(ends)
        exposure = jnp.where(x <= lower, 0.0, jnp.where(x <= upper, x, upper) - lower)
        return -exposure @ jnp.stack([rates[name] for name in names])

    def piecewise_exponential(x: Array, **rates: Array) -> Array:
        """A hazard that is constant between cuts."""
        piece = jnp.sum(x > real_array(cuts))
        return jnp.log(jnp.stack([rates[name] for name in names]))[piece] + logsf(x, **rates)

    options: dict[str, Any] = dict.fromkeys(names, positive)
    define = family(logsf=logsf, init=lambda x: dict.fromkeys(names, 1 / np.mean(x)), **options)
    recipe = ("piecewise_exponential", {"cuts": list(cuts)})
    # The jumps stay where they are as the rates change, so the likelihood has no kink.
    return as_trusted(define(piecewise_exponential), smooth=True, recipe=recipe)
