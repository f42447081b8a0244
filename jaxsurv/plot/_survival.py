"""Fitted survival and hazard curves, over what the data show."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._types import Columns
from jaxsurv.data._containers import collected
from jaxsurv.data._formulas._encoding import read_frame
from jaxsurv.data._surv import Surv
from jaxsurv.fitting._result import Fit
from jaxsurv.fitting.predictions._predicting import Marginal, Predicting
from jaxsurv.fitting.predictions._rows import ALREADY_MARGINAL
from jaxsurv.nonparametric._curve import SurvivalCurve, known_times
from jaxsurv.plot._canvas import INK, STEPS, axes, band, count_axis, dots, legend, line
from jaxsurv.plot._counts import MOST_BARS, whole_numbers
from jaxsurv.plot._empirical import Empirical, grid
from jaxsurv.plot._names import entry, labelled
from jaxsurv.plot._sources import Fits, empiricals, fit_of, has_rows, is_discrete
from jaxsurv.results._estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKS = 150  # of censoring, beyond which they would blot the curve out


class _Curve(NamedTuple):
    label: str
    style: int
    x: np.ndarray
    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    discrete: bool
    excess: bool


class _Layer(NamedTuple):
    """A data set, as it is drawn."""

    seen: Empirical
    label: str
    colour: str
    alone: bool  # no fit is drawn over it


def survival(
    fits: Fits,
    *,
    data: Columns | None = None,
    average: bool = False,
    times: ArrayLike | None = None,
    level: float | None = 0.95,
    at_risk: bool = True,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw survival curves with pointwise bands, over the Kaplan-Meier or Turnbull estimate.

    Args:
        fits: One or more fits, bootstraps or results of `marginal`, in a list or in a dict whose
            keys become the labels. A `js.Surv` or a `js.SurvivalCurve` is drawn without a fit.
        data: For a regression, rows of covariates. Each row gets a curve.
        average: Whether to draw the average of those curves instead.
        times: The times at which the fits are evaluated. By default they span the data.
        level: The confidence level of the bands, or None for no bands.
        at_risk: Whether to write the numbers at risk under the axis.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> import jaxsurv as js
        >>> ax = js.plot.survival(js.fit(js.families.weibull, js.datasets.aml()))
    """
    ax, layers, curves = _draw(_conditional_sf, fits, data, average, times, level, ax)
    for seen, label, colour, alone in layers:
        curve, shown = seen.curve, label if alone or colour == INK else None
        ax.plot(*seen.outline, color=colour, linewidth=1.6 if alone else 1.0, label=shown)
        marks = curve.censored_times
        if np.array_equal(seen.starts, curve.times) and len(marks) <= _MOST_MARKS:
            ax.plot(marks, curve.sf(marks).value, "|", color=colour, markersize=6)
        if alone and level is not None:
            x = np.unique(seen.outline[0])
            after = np.append(x[:-1] + np.diff(x) / 2, x[-1] + np.ptp(x))
            estimate = curve.sf(after, level=level)
            band(ax, x, estimate.lower, estimate.upper, colour, step="post")
    conditions = {layer.seen.condition for layer in layers}
    condition = conditions.pop() if len(conditions) == 1 else ", given entry" * bool(layers)
    ax.set(ylim=(0, 1.03), ylabel=_axis_label(curves, "survival") + condition)
    legend(ax)
    if at_risk and layers and all(math.isinf(layer.seen.truncation[1]) for layer in layers):
        _numbers_at_risk(ax, layers)
    return ax


def hazard(
    fits: Fits,
    *,
    data: Columns | None = None,
    average: bool = False,
    times: ArrayLike | None = None,
    level: float | None = 0.95,
    at_risk: bool = True,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw hazards with pointwise bands, over the mean hazard of the data in a few bins.

    The hazard of a count is P(X = x | X >= x).

    Args:
        fits: One or more fits, bootstraps or results of `marginal`, in a list or in a dict whose
            keys become the labels.
        data: For a regression, rows of covariates. Each row gets a curve.
        average: It must be false for a regression. For the hazard of all the rows together, draw
            `fit.marginal(data)`.
        times: The times at which the fits are evaluated. By default they span the data.
        level: The confidence level of the bands, or None for no bands.
        at_risk: Whether to write the numbers at risk under the axis.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> import jaxsurv as js
        >>> ax = js.plot.hazard(js.fit(js.families.weibull, js.datasets.aml()))
    """
    ax, layers, curves = _draw(_hazard, fits, data, average, times, level, ax)
    layers = [layer for layer in layers if math.isinf(layer.seen.truncation[1])]
    tops = [np.quantile(c.value, 0.9) for c in curves if np.isfinite(c.value).all()]
    tops += [np.median(c.upper) / 1.4 for c in curves if level and np.isfinite(c.upper).all()]
    for seen, label, colour, alone in layers:
        edges, levels = seen.bins()
        kept = np.count_nonzero(levels)  # where the curve ends at 0, the hazard is infinite
        heights = -np.diff(np.log(levels[:kept])) / np.diff(edges[:kept])
        heights = -np.expm1(-heights) if seen.discrete else heights
        shown = label if alone else f"from {label}" if colour == INK else None
        ax.stairs(heights, edges[:kept], baseline=None, color=colour, label=shown)
        heap = int(seen.discrete and np.ptp(seen.span) >= MOST_BARS)  # would flatten the rest
        tops.append(heights[heap:].max(initial=0.0) / 1.5)
    most = 1.03 if curves and all(c.discrete for c in curves) else math.inf
    ax.set(
        ylim=(0, min(1.7 * max(tops, default=0.0), most) or None),
        ylabel=_axis_label(curves, "hazard"),
    )
    legend(ax)
    if at_risk and layers:
        _numbers_at_risk(ax, layers)
    return ax


def _draw(
    predict: Any, fits: Any, data: Any, average: bool, times: Any, level: float | None, ax: Any
) -> tuple[Any, list[_Layer], list[_Curve]]:
    """Draw the fitted curves. Returns the axes, the data sets to add, and those curves."""
    data = collected(data)
    items = labelled(fits, (Predicting, Surv, SurvivalCurve), "fits, curves or js.Surv")
    seen = empiricals(map(_rows_behind, items.values()))
    distinct = list(dict.fromkeys(filter(None, seen)))
    if times is None and not distinct:
        raise ValueError(
            "A loaded fit, an estimation or a relative survival has no data to set the axis by. "
            "Pass times=."
        )
    spans = [each.span for each in distinct]
    x = grid(spans) if times is None else known_times("times", times).ravel()
    ends = (np.min(spans), np.max(spans)) if times is None else (x.min(), x.max())
    grey = len(distinct) == 1 and any(isinstance(item, Predicting) for item in items.values())
    marginal = any(isinstance(item, Marginal) for item in items.values())
    if data is not None and all(isinstance(item, Marginal) for item in items.values()):
        raise ValueError(ALREADY_MARGINAL)

    curves: list[_Curve] = []
    layers, style = {}, 0
    for (label, item), shown in zip(items.items(), seen, strict=True):
        fitted = isinstance(item, Predicting)
        if shown is not None and shown not in layers:
            name = shown.curve.name if len(distinct) == 1 else label
            name += " of all rows" * (grey and (marginal or (data is not None and not average)))
            layers[shown] = _Layer(shown, name, INK if grey else f"C{style}", not (fitted or grey))
        if not fitted:
            style += not grey
            continue
        rows = {"data": data, "average": average} if item._estimates.encodings else {}
        inside = x if shown is None else x[(x > shown.truncation[0]) & (x < shown.truncation[1])]
        if is_discrete(item):
            inside = _counts_within(ends, item, shown, with_step=predict is not _hazard)
        estimate = predict(item, inside, shown, level=level or 0.95, **rows)
        names = [label]
        if np.ndim(estimate.value) > 1:
            names = [f"{label}, " * (len(items) > 1) + row for row in _row_labels(item, data)]
        parts = np.reshape([estimate.value, estimate.lower, estimate.upper], (3, len(names), -1))
        for k, name in enumerate(names):
            value, lower, upper = parts[:, k]
            kind = is_discrete(item), item._estimates.is_excess
            curves.append(_Curve(name, style + k, inside, value, lower, upper, *kind))
        style += len(names)

    if len({curve.excess for curve in curves}) > 1:  # the axis cannot say which is which
        remark = " (excess)" if predict is _hazard else " (relative)"
        curves = [curve._replace(label=curve.label + remark * curve.excess) for curve in curves]
    ax = axes(ax)
    for curve in curves:
        _draw_curve(ax, curve, level is not None, at_counts=predict is _hazard)
    if any(curve.discrete for curve in curves):
        margin = max(0.5, 0.01 * np.ptp(ends))
        ax.set(xlabel="count", xlim=(ends[0] - margin, ends[1] + margin))
        count_axis(ax, "x")
    else:
        start = min(spans)[0] if times is None else x.min()
        ax.set(xlabel="time", xlim=(start, x.max() + 0.01 * np.ptp(x)))
    return ax, list(layers.values()), curves


def _axis_label(curves: list[_Curve], quantity: str) -> str:
    excess = bool(curves) and all(curve.excess for curve in curves)
    return {"survival": "relative ", "hazard": "excess "}[quantity] * excess + quantity


def _draw_curve(ax: Any, curve: _Curve, banded: bool, at_counts: bool) -> None:
    """A count's survival falls in steps, and its hazard is at the counts alone."""
    x, style, colour = curve.x, line(curve.style), f"C{curve.style}"
    points = curve.discrete and at_counts and len(x) <= MOST_BARS
    stepped = STEPS if curve.discrete and not at_counts else {}
    ax.plot(x, curve.value, label=curve.label, **dots(curve.style) if points else style | stepped)
    upper = np.minimum(curve.upper, 1.0) if curve.discrete else curve.upper
    if banded and points:
        ax.vlines(x, curve.lower, upper, color=colour, alpha=0.3, linewidth=4)
    elif banded:
        band(ax, x, curve.lower, upper, colour, step="post" if stepped else None)


def _counts_within(
    ends: tuple[float, float], fit: Predicting, seen: Empirical | None, with_step: bool
) -> np.ndarray:
    """`with_step` adds room for the steps at the first and last counts."""
    entry, cutoff = (-math.inf, math.inf) if seen is None else seen.truncation
    first = max(np.ceil(ends[0]), entry + 1, fit._support.lower)
    last = min(np.floor(ends[1]), cutoff, fit._support.upper)
    return whole_numbers(first - with_step, last + (with_step and last < cutoff))


def _rows_behind(item: Any) -> Fit | Surv | SurvivalCurve | None:
    """What holds an item's data; None for a loaded fit."""
    source = fit_of(item)
    return None if isinstance(source, Fit) and not has_rows(source) else source


def _conditional_sf(fit: Any, x: np.ndarray, seen: Empirical | None, **options: Any) -> Estimate:
    """Survival given the data's truncation interval, to match their nonparametric curve."""
    first, last = (-math.inf, math.inf) if seen is None else seen.truncation
    if math.isinf(last):
        return fit.sf(x, given=first if math.isfinite(first) else None, **options)
    if "data" in options:
        raise ValueError("For a right-truncated regression, draw js.plot.diagnostics instead.")
    return fit._sf_within(x, first, last, options.get("level", 0.95))


def _hazard(fit: Predicting, x: np.ndarray, _: Empirical | None, **options: Any) -> Estimate:
    if options.get("average"):
        raise ValueError(
            "A mean of hazards is not the population's hazard. Draw fit.marginal(data)."
        )
    return fit.hazard(x, **options)


def _row_labels(fit: Predicting, data: Any) -> list[str]:
    """The covariates that tell the rows apart."""
    read = fit._estimates.variables
    frame = read_frame(data, read)
    names = [name for name in read if frame[name].nunique() > 1] or read
    texts = [
        [f"{n}={v:g}" if isinstance(v, float) else f"{n}={v}" for v in frame[n]] for n in names
    ]
    return [entry(", ".join(column[k] for column in texts)) for k in range(len(frame))]


def _numbers_at_risk(ax: Any, layers: list[_Layer]) -> None:
    first, last = ax.get_xlim()
    # A tick at 0.30000000000000004 would miss those who leave at 0.3.
    ticks = [float(f"{tick:.15g}") for tick in ax.get_xticks() if first <= tick <= last]
    ax.set_xticks(ticks)
    options = {"textcoords": "offset points", "fontsize": "small", "annotation_clip": False}

    def heading(text: str, drop: float, **style: Any) -> None:
        ax.annotate(text, (0, 0), (-20, drop), "axes fraction", ha="right", **options, **style)

    several = len(layers) > 1
    heading("at risk", -44, fontweight="bold")
    for row, (seen, label, colour, _) in enumerate(layers):
        drop = -44 - 13 * (row + several)
        if several:
            heading(label, drop, color=colour)
        for tick, count in zip(ticks, np.ravel(seen.curve.at_risk(ticks)), strict=True):
            where = (tick, 0), (0, drop), ("data", "axes fraction")
            ax.annotate(f"{count:.0f}", *where, ha="center", color=colour, **options)
