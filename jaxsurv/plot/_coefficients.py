"""Coefficients with their intervals."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsurv.data._formulas._encoding import INTERCEPT
from jaxsurv.fitting._result import Fit
from jaxsurv.fitting.predictions._predicting import Predicting, View
from jaxsurv.plot._canvas import INK, axes, dots, legend, log_axis
from jaxsurv.plot._names import chosen, labelled, plain
from jaxsurv.plot._sources import Fits, fit_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def coefficients(
    fits: Fits,
    names: str | Sequence[str] | None = None,
    *,
    ratios: bool = False,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a forest plot of estimates with their confidence intervals.

    Args:
        fits: One or more fits, bootstraps or results of other estimators.
        names: The parameters to show. The default is a regression's coefficients without the
            intercepts, or else all free parameters.
        ratios: Whether to show time, hazard or odds ratios, on a log scale.
        level: The confidence level of the intervals.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> import jaxsurv as js
        >>> ax = js.plot.coefficients(js.fit(js.families.weibull, js.datasets.aml()), "shape")
    """
    named = labelled(fits, Predicting, "fits or bootstraps")
    if any(isinstance(item, View) for item in named.values()):
        raise ValueError("Marginal and conditional predictions have no coefficients. Draw the fit.")
    intervals = {label: _intervals(item, level, ratios) for label, item in named.items()}
    known = list(dict.fromkeys(name for ends in intervals.values() for name in ends))
    if not known:
        raise ValueError(f"There is no {'ratio' if ratios else 'free parameter'} to draw.")
    slopes = [name for name in known if ":" in name and not name.endswith(f":{INTERCEPT}")]
    names = slopes or known if names is None else chosen(names, known)

    ax = axes(ax, (6.4, 1.1 + len(names) * (0.24 + 0.12 * len(intervals))))
    present = np.array([[name in ends for name in names] for ends in intervals.values()])
    shifts = (present.cumsum(axis=0) - (present.sum(axis=0) + 1) / 2) * 0.6 / len(intervals)
    for k, (label, ends) in enumerate(intervals.items()):
        value, lower, upper = np.transpose([ends.get(name, [np.nan] * 3) for name in names])
        rows = np.arange(len(names)) + shifts[k]
        ax.hlines(rows, lower, upper, color=f"C{k}")
        ax.plot(value, rows, label=label, **dots(k) | {"markersize": 6})
    ax.axvline(float(ratios), color=INK, linewidth=0.8, zorder=0)
    ax.set_yticks(range(len(names)), [plain(name) for name in names])
    what = "estimate"
    if ratios:
        kinds = (fit_of(item)._ratios for item in named.values())
        what = " or ".join(sorted({kind[n].kind for kind in kinds for n in names if n in kind}))
        log_axis(ax, "x")
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=f"{what}, with {100 * level:g}% interval")
    if len(intervals) > 1:
        legend(ax, loc="lower left", bbox_to_anchor=(0, 1), ncols=min(len(intervals), 4))
    return ax


def _intervals(item: Any, level: float, ratios: bool) -> dict[str, np.ndarray]:
    """The value and the two ends, by label."""
    fit: Fit = fit_of(item)
    values, ends = fit.params, item.confint(level)
    table: dict[str, np.ndarray] = {}
    for parameter in (p for p in fit._estimates.parameters if p.free):
        rows = np.reshape([values[parameter.name], *ends[parameter.name]], (3, -1)).T
        table |= dict(zip(parameter.labels, rows, strict=True))
    if not ratios:
        return table
    return {n: np.exp(ratio.sign * table[n]) for n, ratio in fit._ratios.items() if n in table}
