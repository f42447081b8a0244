"""The distributions that resampling gives."""

from typing import Any

import numpy as np

from jaxsurv.likelihood._coordinates import labels
from jaxsurv.plot._canvas import INK, axes, chosen, legend, panels, plain
from jaxsurv.resampling._fit_replicates import Bootstrap
from jaxsurv.resampling._replicates import StatisticBootstrap
from jaxsurv.results._hypothesis import HypothesisTest

_MOST_PANELS = 12


def bootstrap(
    result: Bootstrap | StatisticBootstrap,
    names: Any = None,
    *,
    level: float = 0.95,
    method: str = "percentile",
    ax: Any = None,
) -> Any:
    """The replicates of each parameter, with its estimate and interval. Returns the figure.

    Args:
        result: Of `js.bootstrap` or `js.bootstrap_statistic`.
        names: One or more rows of its printed table; by default all that vary.
        level, method: Of the interval, as in its `confint`.
        ax: One axes for each name.
    """
    if isinstance(result, Bootstrap):
        known, values = labels(result._fitted.parameters), result._fitted.values
    elif isinstance(result, StatisticBootstrap):
        known, values = result._labels(), result._value
    else:
        raise ValueError(f"Expected a bootstrap's result, not {type(result).__name__}.")
    samples, ends = result._samples.T, result._interval(level, method)
    varying = [name for name, row in zip(known, samples, strict=True) if np.any(row != row[:1])]
    if names is None and len(varying) > _MOST_PANELS:
        raise ValueError(f"There are {len(varying)} parameters. Choose some, with names=.")
    names = chosen(varying or known if names is None else names, known)
    drawn = panels(ax, len(names))
    for name, each in zip(names, drawn, strict=True):
        k = known.index(name)
        _histogram(each, samples[k], [values[k], *ends[:, k]], plain(name))
        each.axvline(values[k], color=INK, label="estimate")
        each.axvline(ends[0, k], color="C3", linestyle="--", label=f"{100 * level:g}% {method}")
        each.axvline(ends[1, k], color="C3", linestyle="--")
    legend(drawn[0], loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return drawn[0].figure


def permutation(test: HypothesisTest, *, ax: Any = None) -> Any:
    """The resampled statistics of a test, with the observed one and its p-value."""
    if not isinstance(test, HypothesisTest) or test.samples is None:
        raise ValueError("Expected a test that resamples, such as js.permutation_test.")
    ax = axes(ax)
    _histogram(ax, test.samples, [test.statistic], "statistic")
    label = f"observed {test.statistic:.4g}, p = {test.p_value:.3g}"
    ax.axvline(test.statistic, color="C3", label=label)
    ax.set_title(plain(test.name))
    legend(ax, frameon=True, edgecolor="none", framealpha=0.9)
    return ax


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
