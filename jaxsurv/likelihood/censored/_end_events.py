"""Events that lie exactly on an end of the support, as at time 0."""

import numpy as np

from jaxsurv.data._columns import reject
from jaxsurv.data._surv import Surv
from jaxsurv.distributions._broadcast import packed_over
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._distribution import as_columns
from jaxsurv.distributions.quantities._quantities import logpdf
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import constrain

_ARBITRARY = (-0.37, 0.61)  # unconstrained values that are special to no family
_ZEROS = " If the zeros are real, as in rainfall or costs, fit js.zero_inflated(family)."


def step_inside(y: Surv, definition: Definition, fixed: Params) -> Surv:
    """Refuse such events unless the density has a finite limit there, as the exponential does.

    Those that stay move inside by a hair, because formulas like 0 * log(x) fail on the end itself.
    """
    support = definition.support
    if definition.discrete:
        return y
    for end, inward in ((support.lower, 1), (support.upper, -1)):
        on_end = (y.lower == end) & (y.upper == end) & (y.weights > 0)
        if not on_end.any() or (end == 0 and definition.has_atom):
            continue
        usable = all(np.isfinite(_logpdf(definition, end, fixed, free)) for free in _ARBITRARY)
        reject(
            on_end & (not usable),
            f"The density of {definition.name} is 0 or infinite at {end:g}, but an event is there",
            "If it came before the first look, censor it on that side with js.Surv.interval."
            + _ZEROS * (end == 0 and inward > 0),
        )
        inside = end + inward * max(1e-100, abs(end) * 2.0**-50)
        lower, upper = np.where(on_end, inside, y.lower), np.where(on_end, inside, y.upper)
        y = Surv.interval(lower, upper, entry=y.entry, cutoff=y.cutoff, weights=y.weights)
    return y


def _logpdf(definition: Definition, x: float, fixed: Params, free: float) -> np.ndarray:
    params = {name: fixed.get(name, constrain(d, free)) for name, d in definition.domains.items()}
    return packed_over(logpdf, definition, np.full((1, 1), x), as_columns(params))
