"""Ways to hold a fit against its data, each valid under censoring and truncation."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._errors import DataError
from jaxsurv.data._surv import Surv
from jaxsurv.distributions._family import Family
from jaxsurv.families._lifetimes import weibull
from jaxsurv.fitting._fit import fit as fit_family
from jaxsurv.fitting.predictions._predicting import Marginal, Predicting
from jaxsurv.plot._canvas import (
    INK,
    SHADE,
    STEPS,
    axes,
    band,
    count_axis,
    dots,
    legend,
    line,
    log_axis,
    panels,
)
from jaxsurv.plot._counts import MOST_BARS, whole_numbers
from jaxsurv.plot._empirical import Empirical, grid
from jaxsurv.plot._names import labelled
from jaxsurv.plot._sources import Fits, distribution_of, empiricals, fit_of, is_discrete, residuals

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PERCENTS = np.array([1e-4, 1e-3, 0.01, 0.1, 0.3, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.99])


class _StandardExponential:
    """What residuals should follow. The family of that name would have to be compiled."""

    def sf(self, x: np.ndarray) -> np.ndarray:
        return np.exp(-x)

    pdf = sf

    def quantile(self, p: np.ndarray) -> np.ndarray:
        return -np.log1p(-p)


class Pair(NamedTuple):
    """A distribution and the data that should follow it, both conditional on the truncation."""

    label: str
    family: Family | _StandardExponential
    params: dict[str, Any]
    seen: Empirical

    def tails(self) -> np.ndarray:
        """Survival at the ends of the truncation interval: 1 and 0 at open ends."""
        ends = np.array(self.seen.truncation)
        finite = np.isfinite(ends)
        inside = self.family.sf(np.where(finite, ends, 1.0), **self.params) if finite.any() else 0
        return np.where(finite, inside, [1.0, 0.0])

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return self.family.pdf(x, **self.params) / np.ptp(self.tails())

    def cdf(self, x: np.ndarray) -> np.ndarray:
        first, last = self.tails()
        return (first - self.family.sf(x, **self.params)) / (first - last)

    def share(self, x: np.ndarray) -> np.ndarray:
        """The CDF, once each count is spread evenly over k ± 1/2."""
        if not self.seen.discrete:
            return self.cdf(x)
        count = np.floor(x + 0.5)
        return self.cdf(count) - (count + 0.5 - x) * self.pdf(count)

    def quantile(self, shares: np.ndarray) -> np.ndarray:
        """The inverse of `share`."""
        x = self.family.quantile(self.unconditional(shares), **self.params)
        return x + 0.5 - (self.cdf(x) - shares) / self.pdf(x) if self.seen.discrete else x

    def unconditional(self, shares: np.ndarray) -> np.ndarray:
        first, last = self.tails()
        return 1 - first + shares * (first - last)


class _Pairs(NamedTuple):
    """What the four panels share."""

    each: list[Pair]
    unit: str
    log: bool  # whether all the data want log axes

    @property
    def discrete(self) -> bool:
        return all(pair.seen.discrete for pair in self.each)

    def data(self) -> list[tuple[Empirical, str, str | None]]:
        """Each distinct data set, with its colour and label."""
        first = self.each[0].seen
        if all(pair.seen is first for pair in self.each):
            return [(first, INK, first.curve.name)]
        return [(pair.seen, f"C{k}", None) for k, pair in enumerate(self.each)]


def diagnostics(fits: Fits, *, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure":
    """Draw the density, CDF, Q-Q and P-P panels of one or more fits.

    The data are shown through their Kaplan-Meier or Turnbull estimate. For a regression they are
    its Cox-Snell residuals, which should follow the unit exponential distribution. The residuals of
    counts are randomised.

    Args:
        fits: One fit, a list of fits, or a dict of them whose keys become the labels.
        ax: Four matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The figure.

    Examples:
        >>> import jaxsurv as js
        >>> figure = js.plot.diagnostics(js.fit(js.families.weibull, js.datasets.aml()))
    """
    pairs, four = _pairs(fits), panels(ax, 4, across=2, size=(4.5, 3.5))
    for draw, each in zip((density, cdf, qq, pp), four, strict=True):
        if draw(cast(Fits, pairs), ax=each).get_xscale() == "linear":
            each.locator_params(axis="x", nbins=5)
    return four[0].figure


def density(fits: Fits, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the fitted densities over a histogram, or for counts the probabilities over bars.

    Args:
        fits: One fit, a list of fits, or a dict of them whose keys become the labels.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> import jaxsurv as js
        >>> ax = js.plot.density(js.fit(js.families.weibull, js.datasets.aml()))
    """
    pairs, ax, bars = _pairs(fits), axes(ax), []
    for seen, colour, label in pairs.data():
        edges, survival = seen.bins(log=pairs.log)
        widths = np.diff(edges)
        heights = -np.diff(survival) / widths
        bars += list(heights[heights > 0])
        if label:
            ax.bar(edges[:-1], heights, widths, align="edge", color=SHADE, edgecolor="white")
        else:
            ax.stairs(heights, edges, color=colour, alpha=0.6)
    peak = np.nanmax(_fitted_curves(ax, pairs, Pair.pdf), initial=0.0)
    if bars:
        top = np.clip(peak, max(bars), 1.8 * max(bars))  # a pole must not flatten the rest
        top = max(top, peak) if pairs.discrete else top
        long_tail = np.median(bars) < max(bars) / 10 and not (pairs.discrete and _few(pairs))
        if pairs.log or long_tail:  # nor a long tail vanish
            ax.set(yscale="log", ylim=(min(bars) / 3, 2 * top))
        else:
            ax.set_ylim(0, 1.06 * top)
    title, height = ("Probabilities", "probability") if pairs.discrete else ("Density", "density")
    ax.set(title=title, ylabel=height + pairs.each[0].seen.condition)
    legend(ax)
    return ax


def cdf(fits: Fits, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the fitted distribution functions over the empirical one.

    Args:
        fits: One fit, a list of fits, or a dict of them whose keys become the labels.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> import jaxsurv as js
        >>> ax = js.plot.cdf(js.fit(js.families.weibull, js.datasets.aml()))
    """
    pairs, ax = _pairs(fits), axes(ax)
    for seen, colour, label in pairs.data():
        x, survival = seen.outline
        ax.plot(x, 1 - survival, color=colour, linewidth=1.1, label=label)
    _fitted_curves(ax, pairs, Pair.cdf)
    ax.set(title="Distribution function", ylabel="probability" + pairs.each[0].seen.condition)
    legend(ax, loc="lower right")
    return ax


def qq(fits: Fits, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the observed quantiles against the fitted ones.

    Args:
        fits: One fit, a list of fits, or a dict of them whose keys become the labels.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> import jaxsurv as js
        >>> ax = js.plot.qq(js.fit(js.families.weibull, js.datasets.aml()))
    """
    pairs, ax = _pairs(fits), axes(ax)
    ax.set(title="Q-Q", xlabel="fitted quantile", ylabel=f"observed {pairs.unit}")
    if pairs.discrete:
        count_axis(ax, "x", pairs.log)
        count_axis(ax, "y", pairs.log)
    elif pairs.log:
        ax.set(xscale="log", yscale="log")
    return _about_the_diagonal(ax, pairs, lambda pair, t, shares: (pair.quantile(shares), t))


def pp(fits: Fits, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the observed probabilities against the fitted ones.

    Args:
        fits: One fit, a list of fits, or a dict of them whose keys become the labels.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> import jaxsurv as js
        >>> ax = js.plot.pp(js.fit(js.families.weibull, js.datasets.aml()))
    """
    pairs, ax = _pairs(fits), axes(ax)
    ax.set(title="P-P", xlabel="fitted probability", ylabel="observed probability")
    return _about_the_diagonal(ax, pairs, lambda pair, t, shares: (pair.share(t), shares))


def weibull_probability(
    fits: Fits | ArrayLike, *, level: float | None = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """Draw a Weibull probability plot, on which a Weibull distribution is a straight line.

    The slope of the line is the shape. Truncated data say nothing of the share outside their
    truncation interval, so their points take that share from the fit.

    Args:
        fits: One or more fits. Given data in place of a fit, it fits a Weibull to them.
        level: The confidence level of the bands, or None for no bands.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> import jaxsurv as js
        >>> ax = js.plot.weibull_probability(js.datasets.aml())
    """
    listed = isinstance(fits, list | tuple) and any(isinstance(x, Predicting | Surv) for x in fits)
    if isinstance(fits, Mapping):
        named = labelled({label: _as_fit(each) for label, each in fits.items()}, Predicting)
    else:
        named = labelled([*map(_as_fit, cast(list, fits) if listed else [fits])], Predicting)
    if any(fit._estimates.encodings for fit in named.values()):
        raise ValueError(
            "A regression has no single distribution to draw. Use js.plot.diagnostics."
        )
    if any(map(is_discrete, named.values())):
        raise ValueError("A Weibull plot is for times, not counts. Use js.plot.diagnostics.")
    seen = empiricals(map(fit_of, named.values()))
    shared, heights, ax = len(set(seen)) == 1, [], axes(ax)
    for k, ((label, item), data) in enumerate(zip(named.items(), seen, strict=True)):
        (times, shares), marginal = data.points(), isinstance(item, Marginal)
        if not len(times) or times[0] <= 0:
            raise DataError("A Weibull plot needs at least one event, and only positive times.")
        if k == 0 or not shared:
            heights.append(
                _height(
                    Pair(
                        label, *distribution_of(item if marginal else fit_of(item)), data
                    ).unconditional(shares)
                )
            )
            style = dots(k, len(times)) | ({"color": INK} if shared else {})
            name = data.curve.name + " of all rows" * marginal
            ax.plot(times, heights[-1], label=name if shared else None, **style)
        x = np.geomspace(times[0] / 1.3, max(data.span[1], times[-1]) * 1.3, 128)
        risk = item.cumhazard(x, level=level or 0.95)
        with np.errstate(divide="ignore"):
            value, lower, upper = np.log([risk.value, risk.lower, risk.upper])
        ax.plot(x, value, label=label, **line(k))
        if level is not None:
            band(ax, x, lower, upper, f"C{k}")
    low, high = np.hstack(heights).min() - 0.8, np.hstack(heights).max() + 0.7
    ax.set_yticks(_height(_PERCENTS / 100), [f"{percent:g}" for percent in _PERCENTS])
    ax.set(ylim=(low, high), xlabel="time", ylabel="percent failed")
    ax.margins(x=0)
    log_axis(ax, "x")
    ax.grid(which="both", color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    legend(ax, loc="upper left")
    return ax


def _pairs(fits: Any) -> _Pairs:
    if isinstance(fits, _Pairs):
        return fits
    items = labelled(fits, Predicting)
    named = {label: fit_of(item) for label, item in items.items()}
    marginals = {label: item for label, item in items.items() if isinstance(item, Marginal)}
    residual = any(fit._estimates.encodings for k, fit in named.items() if k not in marginals)
    if residual and marginals:
        raise ValueError(
            "A regression is drawn by its residuals, so draw a marginal apart from it."
        )
    seen = empiricals(residuals(fit) if residual else fit for fit in named.values())
    each = []
    for (label, fit), data in zip(named.items(), seen, strict=True):
        family, params = (
            (_StandardExponential(), {}) if residual else distribution_of(marginals.get(label, fit))
        )
        each.append(Pair(label, family, params, data))
    counts = any(map(is_discrete, named.values()))
    unit = "count" if counts else "time"
    if residual:
        unit = "randomised residual" if counts else "Cox-Snell residual"
        for data in seen if counts else ():
            data.unit = "residual"
    alike = len({data.discrete for data in seen}) == 1
    return _Pairs(each, unit, alike and all(data.log_span for data in seen))


def _few(pairs: _Pairs) -> bool:
    """Whether every count has a bar of its own."""
    return all(np.ptp(pair.seen.span) < MOST_BARS for pair in pairs.each)


def _fitted_curves(ax: Any, pairs: _Pairs, function: Callable) -> np.ndarray:
    """Returns all the heights drawn."""
    drawn, spans = [], [pair.seen.log_span or pair.seen.span for pair in pairs.each]
    for k, (pair, span) in enumerate(zip(pairs.each, spans, strict=True)):
        style = line(k)
        if not pair.seen.discrete:
            x = np.geomspace(*span, 128) if pairs.log else grid([pair.seen.span])
        elif function is Pair.cdf:
            x = np.append(whole_numbers(span[0] - 1, span[1], pairs.log), span[1] + 0.5)
            style |= STEPS
        else:
            x = whole_numbers(*span, pairs.log)
            heap = {
                "linestyle": style["linestyle"],
                "markevery": [0] * int(x[0] == pair.seen.first),
            }
            style |= dots(k) | ({"linestyle": ":", "linewidth": 0.7} if _few(pairs) else heap)
        drawn.append(function(pair, x))
        ax.plot(x, drawn[-1], label=pair.label, **style)
    ax.set_xlabel(pairs.unit)
    if pairs.discrete:
        count_axis(ax, "x", pairs.log)
        margin = 0.7 if pairs.log or _few(pairs) else 0.02 * np.ptp(spans)
        ax.set_xlim(np.min(spans) - margin, np.max(spans) + margin)
    elif pairs.log:
        ax.set_xlim(np.min(spans), 1.1 * np.max(spans))
        log_axis(ax, "x")
    return np.hstack(drawn)


def _about_the_diagonal(ax: Any, pairs: _Pairs, place: Callable) -> Any:
    for k, pair in enumerate(pairs.each):
        times, shares = pair.seen.points()
        x, y = place(pair, times, shares) if len(times) else ([], [])
        ax.plot(x, y, label=pair.label, alpha=0.75, **dots(k, len(times)))
    first, second = np.quantile(ax.get_ylim(), [0.4, 0.6])
    ax.axline((first, first), (second, second), color=INK, linewidth=0.8, zorder=1)
    if len(pairs.each) > 1:
        legend(ax, loc="lower right")
    return ax


def _as_fit(item: Any) -> Predicting:
    return item if isinstance(item, Predicting) else fit_family(weibull, item)


def _height(share: np.ndarray) -> np.ndarray:
    return np.log(-np.log1p(-share))
