"""The distributions that resampling gives."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsurv.inference.studies._study import SimulationStudy
from jaxsurv.likelihood.predictor._coordinates import labels
from jaxsurv.plot._canvas import INK, axes, dots, legend, line, log_axis, panels
from jaxsurv.plot._names import entry, for_panels, plain
from jaxsurv.resampling._fit_replicates import Bootstrap
from jaxsurv.resampling.statistics._replicates import StatisticBootstrap
from jaxsurv.results._hypothesis import HypothesisTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def bootstrap(
    result: Bootstrap | StatisticBootstrap,
    names: str | Sequence[str] | None = None,
    *,
    level: float = 0.95,
    method: str = "percentile",
    ax: "Axes | Sequence[Axes] | None" = None,
) -> "Figure":
    """Draw a histogram of each parameter's replicates, with its estimate and interval.

    Args:
        result: The result of `js.bootstrap` or `js.bootstrap_statistic`.
        names: One or more rows of its printed table. The default is all those that vary.
        level: The confidence level of the intervals.
        method: How the interval is found, as in the result's `confint`.
        ax: Matplotlib axes, one for each name. By default a new figure is made.

    Returns:
        The figure.

    Examples:
        >>> import jaxsurv as js
        >>> boot = js.bootstrap(js.fit(js.families.weibull, js.datasets.aml()), 200)
        >>> figure = js.plot.bootstrap(boot)
    """
    if isinstance(result, Bootstrap):
        known, values = labels(result._estimates.parameters), result._estimates.values
    elif isinstance(result, StatisticBootstrap):
        known, values = result._labels(), result._value
    else:
        raise ValueError(f"Expected a bootstrap's result, not {type(result).__name__}.")
    samples, ends = result._samples.T, result._interval(level, method)
    varying = [name for name, row in zip(known, samples, strict=True) if np.any(row != row[:1])]
    names = for_panels(names, known, varying or known)
    drawn = panels(ax, len(names))
    for name, each in zip(names, drawn, strict=True):
        k = known.index(name)
        _histogram(each, samples[k], [values[k], *ends[:, k]], plain(name))
        each.axvline(values[k], color=INK, label="estimate")
        each.axvline(ends[0, k], color="C3", linestyle="--", label=f"{100 * level:g}% {method}")
        each.axvline(ends[1, k], color="C3", linestyle="--")
    legend(drawn[0], loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return drawn[0].figure


def permutation(test: HypothesisTest, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the resampled statistics of a test, with the observed one and its p-value.

    Args:
        test: A test that has `samples`, such as the result of `js.permutation_test`.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> import jaxsurv as js
        >>> ax = js.plot.permutation(js.permutation_test([1, 2, 3, 7, 8, 9], list("aaabbb")))
    """
    if not isinstance(test, HypothesisTest) or test.samples is None:
        raise ValueError("Expected a test that resamples, such as js.permutation_test.")
    ax = axes(ax)
    _histogram(ax, test.samples, [test.statistic], "statistic")
    label = f"observed {test.statistic:.4g}, p = {test.p_value:.3g}"
    ax.axvline(test.statistic, color="C3", label=label)
    ax.set_title(plain(test.name))
    legend(ax, frameon=True, edgecolor="none", framealpha=0.9)
    return ax


def mse(
    study: SimulationStudy,
    names: str | Sequence[str] | None = None,
    *,
    ax: "Axes | Sequence[Axes] | None" = None,
) -> "Figure":
    """Draw the mean squared error against the sample size, beside the Cramér-Rao bound.

    The error bars reach two Monte Carlo standard errors.

    Args:
        study: The result of `js.simulation_study`.
        names: The parameters to show, by default all of them.
        ax: Matplotlib axes, one for each name. By default a new figure is made.

    Returns:
        The figure.

    Examples:
        >>> import jaxsurv as js
        >>> study = js.simulation_study(js.families.exponential, {"rate": 1}, 10, 500)
        >>> figure = js.plot.mse(study)
    """
    if not isinstance(study, SimulationStudy):
        raise ValueError(f"Expected the result of js.simulation_study, not {type(study).__name__}.")
    frame = study.to_frame().sort_values("n", kind="stable")
    known = list(frame["parameter"].unique())
    names = for_panels(names, known, known)
    drawn = panels(ax, len(names))
    for name, each in zip(names, drawn, strict=True):
        figures = frame[frame["parameter"] == name]
        for k, (estimator, rows) in enumerate(figures.groupby("estimator", sort=False)):
            each.plot(rows["n"], rows["mse"], label=entry(estimator), **dots(k) | line(k))
            reach = 2 * rows["mse_se"]
            lower = np.maximum(rows["mse"] - reach, rows["mse"] / 10)  # a log axis has no zero
            each.vlines(rows["n"], lower, rows["mse"] + reach, color=f"C{k}", linewidth=1)
        each.plot(rows["n"], rows["cramer_rao"], "_:", color=INK, label="Cramér-Rao bound")
        each.set(title=plain(name), xlabel="sample size", ylabel="mean squared error")
        log_axis(each, "x")
        log_axis(each, "y")
    legend(drawn[0])
    return drawn[0].figure


def _histogram(ax: Any, samples: np.ndarray, marks: list[float], label: str) -> None:
    """A few wild replicates would squeeze the rest into one bar, so they are counted apart."""
    samples, marks = samples[~np.isnan(samples)], [mark for mark in marks if np.isfinite(mark)]
    finite = samples[np.isfinite(samples)]
    if not finite.size:
        raise ValueError("No replicate gave a finite value to draw.")
    low, high = np.quantile(finite, [0.01, 0.99])
    near = finite[(finite >= low - (high - low)) & (finite <= high + (high - low))]
    span = np.min([*marks, near.min()]), np.max([*marks, near.max()])
    count = int(np.clip(np.sqrt(len(finite)), 8, 50))
    counts, *_ = ax.hist(finite, count, range=span, color="C0", alpha=0.5)
    beyond = len(samples) - int(counts.sum())
    ax.set(xlabel=label + f" ({beyond} more beyond the axis)" * bool(beyond), ylabel="replicates")
