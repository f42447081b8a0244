"""Four ways to hold a fit against its data, each valid under censoring and truncation."""

from typing import Any, NamedTuple

import numpy as np

from jaxsurv.data._surv import Surv
from jaxsurv.distributions._family import Family
from jaxsurv.families._lifetimes import exponential
from jaxsurv.fitting._result import Fit
from jaxsurv.plot._canvas import INK, SHADE, axes, dots, labelled, legend, line, log_axis, panels
from jaxsurv.plot._empirical import Empirical, empiricals, grid, problem_of


class Pair(NamedTuple):
    """A distribution and the data that should follow it, both conditional on the data's window."""

    label: str
    family: Family
    params: dict[str, Any]
    seen: Empirical

    def tails(self) -> np.ndarray:
        """Survival at the ends of the window; all that is left counts as beyond an open one."""
        ends = np.array(self.seen.window)
        finite = np.isfinite(ends)
        inside = self.family.sf(np.where(finite, ends, 1.0), **self.params) if finite.any() else 0
        return np.where(finite, inside, [1.0, 0.0])

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return self.family.pdf(x, **self.params) / np.ptp(self.tails())

    def cdf(self, x: np.ndarray) -> np.ndarray:
        first, last = self.tails()
        return (first - self.family.sf(x, **self.params)) / (first - last)

    def unconditional(self, shares: np.ndarray) -> np.ndarray:
        first, last = self.tails()
        return 1 - first + shares * (first - last)


def diagnostics(fits: Any, *, ax: Any = None) -> Any:
    """Density, CDF, Q-Q and P-P panels, on four axes. Returns the figure.

    The data are shown through their Kaplan-Meier or Turnbull estimate. For a regression they are
    its Cox-Snell residuals, which should follow the standard exponential distribution.
    """
    pairs, unit = _pairs(fits)
    four = panels(ax, 4, across=2, size=(4.5, 3.5))
    for draw, each in zip((_density, _cdf, _qq, _pp), four, strict=True):
        if draw(each, pairs, unit).get_xscale() == "linear":
            each.locator_params(axis="x", nbins=5)
    return four[0].figure


def density(fits: Any, *, ax: Any = None) -> Any:
    """The first panel of `diagnostics`: densities over a histogram."""
    return _density(*_alone(fits, ax))


def cdf(fits: Any, *, ax: Any = None) -> Any:
    """The second panel of `diagnostics`: fitted and empirical distribution functions."""
    return _cdf(*_alone(fits, ax))


def qq(fits: Any, *, ax: Any = None) -> Any:
    """The third panel of `diagnostics`: observed against fitted quantiles."""
    return _qq(*_alone(fits, ax))


def pp(fits: Any, *, ax: Any = None) -> Any:
    """The fourth panel of `diagnostics`: observed against fitted probabilities."""
    return _pp(*_alone(fits, ax))


def _alone(fits: Any, ax: Any) -> tuple[Any, list[Pair], str]:
    pairs, unit = _pairs(fits)
    return axes(ax), pairs, unit


def _pairs(fits: Any) -> tuple[list[Pair], str]:
    named = labelled(fits)
    if any(fit._estimates.encodings for fit in named.values()):
        seen = empiricals(map(_residuals, named.values()))
        standard = [(exponential, {"rate": 1.0})] * len(named)
        unit = "Cox-Snell residual"
    else:
        seen, unit = empiricals(named.values()), "time"
        standard = [(fit.family, fit.params) for fit in named.values()]
    rows = zip(named, standard, seen, strict=True)
    return [Pair(label, *fitted, data) for label, fitted, data in rows], unit


def _residuals(fit: Fit) -> Surv:
    """Each row's interval and window, on the scale of its own cumulative hazard."""
    problem = problem_of(fit)
    params, table = problem.row_params(fit._run.position), problem.table

    def moved(times: np.ndarray) -> np.ndarray:
        finite = np.isfinite(times)
        if not finite.any():
            return times
        return np.where(finite, fit.family.cumhazard(np.where(finite, times, 1.0), **params), times)

    lower, upper, entry, cutoff = map(moved, table[:4])
    return Surv.interval(lower, upper, entry=entry, cutoff=cutoff, weights=table.weights)


def _data(pairs: list[Pair]) -> list[tuple[Empirical, str, str | None]]:
    """Each distinct data set, with its colour and label."""
    if all(pair.seen is pairs[0].seen for pair in pairs):
        return [(pairs[0].seen, INK, pairs[0].seen.curve.name)]
    return [(pair.seen, f"C{k}", None) for k, pair in enumerate(pairs)]


def _on_log_axes(pairs: list[Pair]) -> bool:
    return all(pair.seen.log_span for pair in pairs)


def _laws(ax: Any, pairs: list[Pair], unit: str, method: str) -> list[np.ndarray]:
    drawn, spans = [], [pair.seen.log_span or pair.seen.span for pair in pairs]
    for k, (pair, span) in enumerate(zip(pairs, spans, strict=True)):
        x = np.geomspace(*span, 128) if _on_log_axes(pairs) else grid([pair.seen.span])
        drawn.append(getattr(pair, method)(x))
        ax.plot(x, drawn[-1], label=pair.label, **line(k))
    ax.set_xlabel(unit)
    if _on_log_axes(pairs):
        ax.set_xlim(np.min(spans), 1.1 * np.max(spans))
        log_axis(ax, "x")
    return drawn


def _density(ax: Any, pairs: list[Pair], unit: str) -> Any:
    bars = []
    for seen, colour, label in _data(pairs):
        edges, survival = seen.bins(log=_on_log_axes(pairs))
        heights = -np.diff(survival) / np.diff(edges)
        bars += list(heights[heights > 0])
        if label:
            widths = np.diff(edges)
            ax.bar(edges[:-1], heights, widths, align="edge", color=SHADE, edgecolor="white")
        else:
            ax.stairs(heights, edges, color=colour, alpha=0.6)
    peak = np.nanmax(_laws(ax, pairs, unit, "pdf"), initial=0.0)
    if bars:
        top = np.clip(peak, max(bars), 1.8 * max(bars))  # a pole must not flatten the rest
        if _on_log_axes(pairs) or np.median(bars) < max(bars) / 10:  # nor a long tail vanish
            ax.set(yscale="log", ylim=(min(bars) / 3, 2 * top))
        else:
            ax.set_ylim(0, 1.06 * top)
    ax.set(title="Density", ylabel="density" + pairs[0].seen.condition)
    legend(ax)
    return ax


def _cdf(ax: Any, pairs: list[Pair], unit: str) -> Any:
    for seen, colour, label in _data(pairs):
        x, survival = seen.outline
        ax.plot(x, 1 - survival, color=colour, linewidth=1.1, label=label)
    _laws(ax, pairs, unit, "cdf")
    ax.set(title="Distribution function", ylabel="probability" + pairs[0].seen.condition)
    legend(ax, loc="lower right")
    return ax


def _qq(ax: Any, pairs: list[Pair], unit: str) -> Any:
    def place(pair: Pair, times: np.ndarray, shares: np.ndarray) -> tuple:
        return pair.family.quantile(pair.unconditional(shares), **pair.params), times

    ax.set(title="Q-Q", xlabel="fitted quantile", ylabel=f"observed {unit}")
    if _on_log_axes(pairs):
        ax.set(xscale="log", yscale="log")
    return _about_the_diagonal(ax, pairs, place)


def _pp(ax: Any, pairs: list[Pair], unit: str) -> Any:
    ax.set(title="P-P", xlabel="fitted probability", ylabel="observed probability")
    return _about_the_diagonal(ax, pairs, lambda pair, times, shares: (pair.cdf(times), shares))


def _about_the_diagonal(ax: Any, pairs: list[Pair], place: Any) -> Any:
    for k, pair in enumerate(pairs):
        times, shares = pair.seen.points()
        x, y = place(pair, times, shares) if len(times) else ([], [])
        ax.plot(x, y, label=pair.label, alpha=0.75, **dots(k, len(times)))
    first, second = np.quantile(ax.get_ylim(), [0.4, 0.6])
    ax.axline((first, first), (second, second), color=INK, linewidth=0.8, zorder=1)
    if len(pairs) > 1:
        legend(ax, loc="lower right")
    return ax
