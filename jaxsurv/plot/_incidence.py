"""State probabilities and cumulative incidence, over the Aalen-Johansen estimate."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._types import Columns
from jaxsurv.events._predictions import PredictingStates
from jaxsurv.nonparametric._aalen_johansen import Incidence
from jaxsurv.nonparametric._curve import known_times
from jaxsurv.plot._canvas import INK, STEPS, axes, band, legend, line
from jaxsurv.plot._names import entry

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def incidence(
    model: PredictingStates | Incidence,
    observed: Incidence | None = None,
    *,
    data: Columns | None = None,
    times: ArrayLike | None = None,
    level: float | None = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the probability of each state but the first, with pointwise bands.

    Under competing risks these are the cumulative incidences of the causes.

    Args:
        model: A result of `js.multistate`, its bootstrap, or the `marginal` of either. Or a result
            of `js.aalen_johansen`, to be drawn alone.
        observed: A result of `js.aalen_johansen`, drawn as steps. A cause that has a state's label
            gets that state's colour.
        data: One row of covariates, if a transition has any.
        times: The times at which the model is evaluated. By default they span the observed times.
        level: The confidence level of the bands, or None for no bands.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> import jaxsurv as js
        >>> curves = js.aalen_johansen([1, 2, 3, 4, 5], list("ab-ab"), censored="-")
        >>> ax = js.plot.incidence(curves)
    """
    fitted = model if isinstance(model, PredictingStates) else None
    observed = model if isinstance(model, Incidence) and observed is None else observed
    if not isinstance(observed, Incidence | None) or (fitted is None and observed is not model):
        raise ValueError("Give a result of js.multistate, and then any of js.aalen_johansen.")
    if times is None and observed is None:
        raise ValueError("Pass observed=, or times= to set the axis by.")
    if times is None and observed is not None:
        times = observed._follow_up.exit.max() * np.linspace(0, 1, 81) ** 1.5
    x = known_times("times", times).ravel()
    states = fitted._model.states[1:] if fitted else ()
    styles = list(dict.fromkeys([*states, *(observed.causes if observed else ())]))

    curves = [fitted.probability(x, s, data=data, level=level or 0.95) for s in states if fitted]
    if curves and np.size(curves[0].value) != len(x):
        raise ValueError(
            "data must have one row. For several, draw model.marginal(data), or each row alone."
        )
    ax = axes(ax)
    for k, (state, curve) in enumerate(zip(states, curves, strict=True)):
        ax.plot(x, curve.value.ravel(), label=entry(state), **line(k))
        if level is not None:
            band(ax, x, curve.lower.ravel(), curve.upper.ravel(), f"C{k}")
    if observed is not None:
        steps = np.append(min(x.min(), observed.times[0]), observed.times)
        steps = np.append(steps, observed._follow_up.exit.max())
        for cause in observed.causes:
            curve, k = observed.probability(steps, cause, level=level or 0.95), styles.index(cause)
            label = None if cause in states else entry(cause)
            ax.plot(steps, curve.value, color=f"C{k}", linewidth=0.9, label=label, **STEPS)
            if level is not None and not fitted:
                band(ax, steps, curve.lower, curve.upper, f"C{k}", step="post")
        ax.plot([], [], color=INK, linewidth=0.9, label="Aalen-Johansen")
    competing = not fitted or len({source for source, _ in fitted._model.transitions}) == 1
    label = "cumulative incidence" if competing else "probability of the state"
    if fitted is not None:
        net = any(each.is_excess for each in fitted._model._estimates)
        label = "marginal " * bool(fitted._drawn) + "net " * net + label
    ax.set(xlabel="time", ylabel=label)
    ax.set(xlim=(x.min(), x.max()), ylim=(0, None))
    legend(ax, loc="best")
    return ax
