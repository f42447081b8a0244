"""The scaled total time on test, which shows the shape of the hazard."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._errors import DataError
from jaxsurv.data._surv import Surv, as_surv, has_sampling_weights
from jaxsurv.distributions._family import Family
from jaxsurv.fitting._result import Fit
from jaxsurv.inference.estimators._estimation import Estimation
from jaxsurv.plot._canvas import INK, SHADE, axes, legend, line
from jaxsurv.plot._empirical import Empirical
from jaxsurv.plot._names import labelled
from jaxsurv.plot._sources import Fits, family_of, fit_of
from jaxsurv.resampling._fit_replicates import Bootstrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHARES = np.sin(np.linspace(0, np.pi / 2, 101)) ** 2  # closer together at both ends


def ttt(y: Surv | ArrayLike, fits: Fits | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the scaled total time on test, with the curve of each fit.

    A constant hazard gives the diagonal. A rising hazard gives a concave curve, a falling one a
    convex curve, and a bathtub is first convex and then concave.

    Censored data enter through their Kaplan-Meier or Turnbull estimate. If that stops short of
    zero, both axes are scaled to the last failure, so a constant hazard still gives the diagonal.

    Args:
        y: Lifetimes.
        fits: One fit without covariates, a list of them, or a dict whose keys become the labels.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> import jaxsurv as js
        >>> y = js.datasets.aml()
        >>> ax = js.plot.ttt(y, js.fit(js.families.weibull, y))

    References:
        Aarset, M. V. (1987). How to identify a bathtub hazard rate. IEEE Transactions on
        Reliability 36, 106-108.
    """
    seen = Empirical(y if isinstance(y, Surv) and has_sampling_weights(y) else as_surv(y))
    (before, after), times = seen.steps, seen.curve.times
    fails = np.isfinite(times) & (after < before)
    before, after, times = before[fails], after[fails], times[fails]
    if not np.any(times > 0) or times[0] < 0:
        raise DataError("The total time on test needs failures, at times that are not negative.")
    named = {} if fits is None else labelled(fits, Fit | Estimation | Bootstrap)
    start, cutoff = max(seen.truncation[0], 0.0), seen.truncation[1]
    totals = np.cumsum(before * np.diff(times, prepend=start))
    horizon = cutoff if after[-1] < 1e-12 else times[-1]
    curves = {k: _fitted(fit_of(fit), start, horizon, times[-1]) for k, fit in named.items()}

    ax = axes(ax, (5.0, 4.8))
    points = np.append(0, (1 - after) / (1 - after[-1])), np.append(0, totals / totals[-1])
    ax.plot(*points, color=INK, marker="o" * (len(times) < 100), markersize=3, label="data")
    for k, (label, curve) in enumerate(curves.items()):
        ax.plot(_SHARES, curve, label=label, **line(k))
    ax.axline((0, 0), (1, 1), color=SHADE, zorder=0)
    ax.set(title="Total time on test", xlim=(0, 1.02), ylim=(0, 1.02))
    ax.set(xlabel="share of the failures", ylabel="share of the total time on test")
    legend(ax)
    return ax


def _fitted(fit: Any, start: float, horizon: float, last: float) -> np.ndarray:
    """For the units that are left at `start`. If the mean is infinite, it runs to `last`."""
    if fit._estimates.encodings or not isinstance(fit.family, Family):
        raise ValueError("A curve of total time on test needs a fit of a family, without formulas.")
    family, params = family_of(fit), fit.params
    if horizon == np.inf and not np.isfinite(family.mean(**params)):
        horizon = last
    first, reached = family.cdf([start, horizon], **params)
    times = family.quantile(np.minimum(first + _SHARES * (reached - first), 1), **params)
    times = np.clip(np.concatenate([[start], times[1:-1], [horizon]]), start, horizon)
    totals = family.rmst(times, **params)
    return (totals - totals[0]) / (totals[-1] - totals[0])
