"""Weibull probability paper."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._surv import Surv
from jaxsurv.families._lifetimes import weibull
from jaxsurv.fitting._fit import fit as fit_family
from jaxsurv.fitting._result import Fit
from jaxsurv.plot._canvas import INK, axes, dots, labelled, legend, line, log_axis
from jaxsurv.plot._diagnostics import Pair
from jaxsurv.plot._empirical import empiricals

_PERCENTS = np.array([1e-4, 1e-3, 0.01, 0.1, 0.3, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.99])


def weibull_probability(fits: Any, *, level: float | None = 0.95, ax: Any = None) -> Any:
    """Axes on which a Weibull distribution is a straight line, whose slope is its shape.

    Given data in place of fits, it fits a Weibull to them. Truncated data say nothing of the share
    outside their window, so their points take that share from the fit.
    """
    listed = isinstance(fits, list | tuple) and any(isinstance(each, Fit | Surv) for each in fits)
    if isinstance(fits, Mapping):
        named = labelled({label: _as_fit(each) for label, each in fits.items()})
    else:
        named = labelled([_as_fit(each) for each in (fits if listed else [fits])])
    if any(fit._estimates.encodings for fit in named.values()):
        raise ValueError(
            "A regression has no single distribution to draw. Use js.plot.diagnostics."
        )
    seen = empiricals(named.values())
    shared, heights, ax = len(set(seen)) == 1, [], axes(ax)
    for k, ((label, fit), own) in enumerate(zip(named.items(), seen, strict=True)):
        times, shares = own.points()
        if not len(times) or times[0] <= 0:
            raise DataError("A Weibull plot needs at least one event, and only positive times.")
        if k == 0 or not shared:
            heights.append(_height(Pair(label, fit.family, fit.params, own).unconditional(shares)))
            style = dots(k, len(times)) | ({"color": INK} if shared else {})
            ax.plot(times, heights[-1], label=own.curve.name if shared else None, **style)
        x = np.geomspace(times[0] / 1.3, max(own.span[1], times[-1]) * 1.3, 128)
        risk = fit.cumhazard(x, level=level or 0.95)
        with np.errstate(divide="ignore"):
            value, lower, upper = np.log([risk.value, risk.lower, risk.upper])
        ax.plot(x, value, label=label, **line(k))
        if level is not None:
            ax.fill_between(x, lower, upper, color=f"C{k}", alpha=0.16, linewidth=0)
    low, high = np.hstack(heights).min() - 0.8, np.hstack(heights).max() + 0.7
    ax.set_yticks(_height(_PERCENTS / 100), [f"{percent:g}" for percent in _PERCENTS])
    ax.set(ylim=(low, high), xlabel="time", ylabel="percent failed")
    ax.margins(x=0)
    log_axis(ax, "x")
    ax.grid(which="both", color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    legend(ax, loc="upper left")
    return ax


def _as_fit(item: Any) -> Fit:
    return item if isinstance(item, Fit) else fit_family(weibull, item)


def _height(share: np.ndarray) -> np.ndarray:
    return np.log(-np.log1p(-share))
