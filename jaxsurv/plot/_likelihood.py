"""The likelihood around its maximum, and how solvers get there."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsurv.fitting._result import Fit
from jaxsurv.fitting.profiles._profile import Profile
from jaxsurv.likelihood.predictor._coordinates import Parameter, labels
from jaxsurv.numerics._domains import constrain, positive, unconstrain
from jaxsurv.plot._canvas import INK, axes, dots, legend, line, log_axis, panels
from jaxsurv.plot._names import chosen, for_panels, labelled, numbered, plain
from jaxsurv.plot._sources import Fits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_REGIONS = np.array([0.5, 0.95, 0.999])
_GREYS = ("0.7", "0.83", "0.94")
_REACH = 1 - 1e-5  # the level of the Wald interval that the finer half of the grid covers
_STEPS = 25


def profile(
    source: Fit | Profile,
    names: str | Sequence[str] | None = None,
    *,
    level: float = 0.95,
    ax: "Axes | Sequence[Axes] | None" = None,
) -> "Figure":
    """Draw profile log-likelihoods, each with its confidence interval.

    Args:
        source: A fit, or a result of `Fit.profile` such as the profile of a quantile.
        names: One or more of the fit's parameters; by default all that are free.
        level: The confidence level of the intervals.
        ax: Matplotlib axes, one for each name. By default a new figure is made.

    Returns:
        The figure.

    Examples:
        >>> import jaxsurv as js
        >>> figure = js.plot.profile(js.fit(js.families.weibull, js.datasets.aml()), "shape")
    """
    if isinstance(source, Profile):
        curves = [source]
    elif isinstance(source, Fit):
        free = labels([parameter for parameter in source._estimates.parameters if parameter.free])
        curves = [source.profile(name, level=level) for name in for_panels(names, free, free)]
    else:
        raise ValueError(f"Expected a fit or its profile, not {type(source).__name__}.")
    drawn = panels(ax, len(curves))
    for curve, each in zip(curves, drawn, strict=True):
        order, cutoff = np.argsort(curve.values), curve.cutoff - curve.maximum
        x = curve.values[order]
        each.plot(x, curve.loglik[order] - curve.maximum, **line(0))
        each.plot(curve.estimate, 0, "o", color="C0")
        each.axhline(cutoff, color=INK, linewidth=0.8, linestyle="--")
        each.axvspan(*np.clip(curve.interval, x[0], x[-1]), color="C0", alpha=0.12, linewidth=0)
        lower, upper = curve.interval
        title = f"{100 * curve.level:g}% interval: {lower:.4g} to {upper:.4g}"
        each.set_title(title, fontsize="medium")
        each.set(xlabel=plain(curve.name), ylabel="log-likelihood less its maximum")
        if 0 < 12 * x[0] < x[-1]:
            log_axis(each, "x")
    return drawn[0].figure


def contour(
    fits: Fits, names: str | Sequence[str] | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw likelihood-ratio regions for two parameters, with each solver's path to the maximum.

    Args:
        fits: A fit, or several of the same data from other methods or starts. The surface is the
            first one's. A path is drawn for each that was made with `trace=True`.
        names: The two parameters, by default the first two that are free. Any others are held at
            their estimates, so the picture is then a slice and not a confidence region.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> import jaxsurv as js
        >>> ax = js.plot.contour(js.fit(js.families.weibull, js.datasets.aml(), trace=True))
    """
    named = _by_method(fits)
    fit = next(iter(named.values()))
    free = {p.name: p for p in fit._estimates.parameters if p.free and not p.shape}
    names = list(free)[:2] if names is None else chosen(names, list(free))
    if len(set(names)) != 2:
        raise ValueError("A contour needs two free parameters. For one, use js.plot.profile.")
    traces = {label: trace for label, each in named.items() if (trace := each.trace)}
    paths = {label: [trace[name] for name in names] for label, trace in traces.items()}
    x, y = (_axis(fit, free[n], [path[k] for path in paths.values()]) for k, n in enumerate(names))

    problem, best = fit._run.problem, fit.params
    places = ([dict(zip(names, (a, b), strict=True)) for a in x] for b in y)
    positions = np.array([[problem.position(best | at) for at in row] for row in places])
    falls = np.ma.masked_invalid(fit._run.attempt.value - problem.evaluate(positions, 0).value)

    ax, whole = axes(ax), problem.coordinates.dimension == 2 and fit.converged
    levels = -np.log1p(-_REGIONS)  # half a chi-square on two degrees of freedom
    ax.contourf(x, y, falls, [-np.inf, *levels], colors=_GREYS)
    ax.contour(x, y, falls, levels, colors=INK, linewidths=0.7)
    ax.contour(x, y, falls, 10 * 2.0 ** np.arange(1, 12), colors="0.8", linewidths=0.6)
    for k, (label, path) in enumerate(paths.items()):
        ax.plot(*path, label=f"{label}, {len(path[0]) - 1} steps", **dots(k) | line(k))
        ax.plot(path[0][0], path[1][0], "o", color=f"C{k}", markersize=10, fillstyle="none")
    ax.plot(*(best[name] for name in names), "+", color="black", markersize=11, label="estimate")
    for which, name, ticks in zip("xy", names, (x, y), strict=True):
        if free[name].domain == positive and ticks[-1] > 8 * ticks[0]:
            log_axis(ax, which)
    for share, fall, grey in zip(_REGIONS, levels, _GREYS, strict=True):
        label = f"{100 * share:g}% region" if whole else f"within {fall:.1f}"
        ax.fill([], [], facecolor=grey, edgecolor=INK, linewidth=0.7, label=label)
    title = "Likelihood-ratio regions" if whole else "Log-likelihood, the rest held at the estimate"
    ax.set(xlabel=plain(names[0]), ylabel=plain(names[1]), title=title)
    legend(ax, frameon=True)
    return ax


def convergence(fits: Fits, *, ax: "Axes | None" = None) -> "Axes":
    """Draw how far below the maximum the log-likelihood is at each step of the solver.

    On this log scale plain EM is a straight line, and Newton's method curves downward.

    Args:
        fits: One or more fits that were made with `trace=True`.
        ax: The matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> import jaxsurv as js
        >>> ax = js.plot.convergence(js.fit(js.families.weibull, js.datasets.aml(), trace=True))
    """
    named = _by_method(fits)
    traces = {label: trace for label, fit in named.items() if (trace := fit.trace)}
    if len(traces) < len(named):
        raise ValueError("That needs the solver's path: pass trace=True to js.fit.")
    ax = axes(ax)
    for k, (label, trace) in enumerate(traces.items()):
        values = trace["loglik"]
        # The last steps differ by rounding alone.
        gaps = np.maximum(np.nanmax(values) - values, 1e-15 * (1 + abs(values[-1])))
        ax.semilogy(gaps, label=label, **dots(k, 2 * len(gaps)) | line(k))
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set(xlabel="step", ylabel="log-likelihood below its last value")
    legend(ax)
    return ax


def _by_method(fits: Any) -> dict[str, Fit]:
    named = labelled(fits)
    if isinstance(fits, Mapping):
        return named
    methods = numbered([fit._run.method.name for fit in named.values()])
    return labelled(dict(zip(methods, named.values(), strict=True)))


def _axis(fit: Fit, parameter: Parameter, paths: list[np.ndarray]) -> np.ndarray:
    """Close steps about the estimate, and wider ones to take in the paths."""
    domain, name = parameter.domain, parameter.name
    near = unconstrain(domain, fit.params[name]) + np.array([-1.0, 1.0])
    if fit.converged:
        near = unconstrain(domain, np.array(fit.confint(_REACH)[name]))
    far = np.hstack([near, *(unconstrain(domain, path) for path in paths)])
    margin = 0.06 * np.ptp(far)
    wide = np.linspace(far.min() - margin, far.max() + margin, _STEPS)
    outside = wide[(wide < near[0]) | (wide > near[1])]
    return constrain(domain, np.union1d(np.linspace(near[0], near[1], 2 * _STEPS - 9), outside))
