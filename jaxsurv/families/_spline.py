"""Royston and Parmar's family: a transform of survival is a natural cubic spline in log time."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxsurv._arguments import check_choice, check_count
from jaxsurv._errors import DataError, FamilyError
from jaxsurv.data._surv import Surv, as_weighted
from jaxsurv.data._table import Table, distinct, tabulate
from jaxsurv.distributions._decorators import family
from jaxsurv.distributions._family import Family
from jaxsurv.distributions.checks._arguments import increasing
from jaxsurv.families._built_in import as_trusted, shared
from jaxsurv.families._special import log_ndtr, softplus, standard_normal
from jaxsurv.nonparametric._turnbull import expected_events
from jaxsurv.numerics._arrays import broadcast, namespace, quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import positive, real

Knots = tuple[float, ...]

_USUAL_DF = 3


class _Scale(NamedTuple):
    """The distribution of the spline's value at the time of the event."""

    logpdf: Callable[[Array], Array]
    logsf: Callable[[Array], Array]
    mean: float
    sd: float


_SCALES = {
    "hazard": _Scale(
        lambda s: s - jnp.exp(s), lambda s: -jnp.exp(s), -np.euler_gamma, math.pi / math.sqrt(6)
    ),
    "odds": _Scale(lambda s: s - 2 * softplus(s), lambda s: -softplus(s), 0, math.pi / 3**0.5),
    "normal": _Scale(standard_normal, lambda s: log_ndtr(-s), 0, 1),
}


def royston_parmar(
    knots: ArrayLike | None = None,
    *,
    times: Surv | ArrayLike | None = None,
    df: int = _USUAL_DF,
    scale: str = "hazard",
) -> Family:
    """Make a family in which a transform of survival is a natural cubic spline in log time.

    Args:
        knots: The knots, as increasing logarithms of time. They include the two boundary knots.
        times: In place of `knots`, a `js.Surv` or a column of times. The knots then go at evenly
            spaced quantiles of the log event times, from the first to the last.
        df: The number of knots less one, if `times` is given.
        scale: What the spline is: "hazard" for the log cumulative hazard, "odds" for the log odds
            of the event, or "normal" for its probit. With two knots these give the Weibull, the
            log-logistic and the lognormal.

    Returns:
        A family with the parameters `gamma0`, `gamma1` and so on, one for each knot.

    Examples:
        >>> import jaxsurv as js
        >>> list(js.families.royston_parmar(times=js.datasets.aml(), df=2).domains)
        ['gamma0', 'gamma1', 'gamma2']

    References:
        Royston, P. and Parmar, M. K. B. (2002). Flexible parametric proportional-hazards and
        proportional-odds models for censored survival data, with application to prognostic
        modelling and estimation of treatment effects. Statistics in Medicine 21, 2175-2197.
    """
    check_choice("scale", scale, tuple(_SCALES))
    check_count("df", df)
    if (knots is None) == (times is None):
        raise FamilyError(
            "Give royston_parmar either knots, on the scale of log time, or the data from which "
            "to place them, as in royston_parmar(times=y, df=3)."
        )
    if isinstance(knots, Surv):
        raise FamilyError("To place the knots from data, write royston_parmar(times=y).")
    knots = increasing("knots", knots) if times is None else _default_knots(times, df)
    if len(knots) < 2:
        raise FamilyError(f"knots must include the two boundary knots, but are {list(knots)}.")
    if max(-knots[0], knots[-1]) > 100:
        raise FamilyError(
            f"knots are logarithms of time, but run from {knots[0]:g} to {knots[-1]:g}. Pass "
            "np.log(knots), or times=y to have them placed."
        )
    if df not in (_USUAL_DF, len(knots) - 1):
        raise FamilyError(f"{len(knots)} knots give df={len(knots) - 1}, not {df}: leave df out.")
    return _royston_parmar(knots, scale)


def _default_knots(times: Any, df: int) -> Knots:
    """Evenly spaced quantiles of the log event times, with a weight as repeated rows."""
    table = tabulate(as_weighted(times), positive, "royston_parmar")
    events = table.take(~table.right & (table.upper > 0))
    count = len(distinct(events.lower, events.upper)[0][0])
    if count <= df:
        raise DataError(
            f"df={df} needs at least {df + 1} distinct event times, but there are {count}. "
            "Lower df, or give knots."
        )
    # An end beyond every time that anyone is known to reach says no more than infinity does.
    bounded = ~table.right & (table.upper <= table.lower.max())
    if np.any(bounded & ~table.exact):
        ranks, logs = _estimated_ranks(table, bounded)
    else:
        ranks, logs = _exact_ranks(events.take(events.exact))
    if not logs.size or logs[0] == logs[-1]:
        raise DataError("The intervals overlap too much to say where events fall. Give knots.")
    knots = np.interp(np.linspace(ranks[0], ranks[-1], df + 1), ranks, logs)
    if np.any(np.diff(knots) <= 0):
        tied = np.exp(knots[np.argmin(np.diff(knots))])
        raise DataError(
            f"So many events are tied at {tied:g} that two knots fall there. "
            "Lower df, or give knots."
        )
    return tuple(knots.tolist())


def _exact_ranks(events: Table) -> tuple[np.ndarray, np.ndarray]:
    """Each log time fills a run of ranks, as it would in the sorted column of repeated rows."""
    weights = events.weights / events.weights.min(initial=1)
    after = np.cumsum(weights)
    ranks = np.stack([after - weights, after - 1], axis=1).ravel()
    return ranks, np.repeat(np.log(events.lower), 2)


def _estimated_ranks(table: Table, bounded: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each step of Turnbull's curve takes the middle rank of its events, so no two knots tie.

    Truncation is left out, because knots belong where events were seen.
    """
    lower, upper = np.maximum(table.lower, 0), np.where(bounded, table.upper, np.inf)
    middles, counts = expected_events(Surv.interval(lower, upper, weights=table.weights))
    middles, counts = middles[middles > 0], counts[middles > 0]
    if len(middles) == 1:  # the only other time that the curve knows is the end of the follow-up
        return np.arange(2.0), np.log([middles[0], lower.max()])
    return np.cumsum(counts) - counts / 2, np.log(middles)


@shared
def _royston_parmar(knots: Knots, scale: str) -> Family:
    names, standard = [f"gamma{i}" for i in range(len(knots))], _SCALES[scale]

    def curve(x: Array, gammas: Params) -> tuple[Array, Any]:
        """The spline and its slope in log time."""
        z = jnp.log(x)
        # Beyond the last knot the cubes cancel to a line, which is drawn without them.
        within = jnp.where(z > knots[-1], knots[-1], z)
        basis, slopes = jax.jvp(lambda z: _basis(knots, z), (within,), (jnp.ones_like(z),))
        terms = list(zip(names[1:], basis, slopes, strict=True))
        value = sum(gammas[name] * b for name, b, _ in terms)
        slope = sum(gammas[name] * b for name, _, b in terms)
        return gammas["gamma0"] + value + slope * (z - within), slope

    def royston_parmar(x: Array, **gammas: Array) -> Array:
        """A transform of survival is a natural cubic spline in log time."""
        value, slope = curve(x, gammas)
        return standard.logpdf(value) + jnp.log(slope) - jnp.log(x)

    def init(x: np.ndarray) -> dict[str, float]:
        """A straight line, whose hazard is positive everywhere."""
        slope = standard.sd / (np.std(np.log(x)) or 1.0)
        line = {"gamma0": standard.mean - slope * np.mean(np.log(x)), "gamma1": slope}
        return dict.fromkeys(names, 0.0) | line

    options: dict[str, Any] = dict.fromkeys(names, real)
    define = family(
        logsf=lambda x, **gammas: standard.logsf(curve(x, gammas)[0]), init=init, **options
    )
    return as_trusted(
        define(royston_parmar),
        name="royston_parmar" if scale == "hazard" else f"royston_parmar({scale})",
        smooth=True,
        invalidity=lambda params: _negative_hazard(knots, [params[name] for name in names[1:]]),
        is_valid=lambda params: _has_positive_hazard(knots, [params[k] for k in names[1:]]),
        recipe=("royston_parmar", {"knots": list(knots), "scale": scale}),
    )


def _basis(knots: Knots, z: Any) -> list[Any]:
    """What `gamma1`, `gamma2`, ... multiply, up to the last knot."""
    first, *inner, last = knots

    def cube(knot: float) -> Any:
        return ((z > knot) * (z - knot)) ** 3

    return [z, *(cube(knot) - (last - knot) / (last - first) * cube(first) for knot in inner)]


@quiet
def _least_slopes(knots: Knots, gammas: list[Any]) -> tuple[Any, Any]:
    """The hazard has the sign of the spline's slope, a parabola from each knot to the next.

    This gives the lowest value of each parabola, and its place.
    """
    xp, steps, minima = namespace(*gammas), np.linspace(0, 1, 4), []
    for start, end in itertools.pairwise(knots):
        basis = np.stack(_basis(knots, start + (end - start) * steps), axis=1)
        cubics = np.polynomial.polynomial.polyfit(steps, basis, 3)
        c, b, a = np.polynomial.polynomial.polyder(cubics) @ xp.stack(gammas) / (end - start)
        at = xp.where(a > 0, xp.clip(-b / (2 * a), 0, 1), a + b < 0)
        minima.append(xp.stack([c + at * (b + at * a), start + (end - start) * at]))
    slopes, places = xp.stack(minima, axis=1)
    return slopes, places


def _has_positive_hazard(knots: Knots, gammas: list[Any]) -> Any:
    gammas = broadcast(*gammas)
    slopes, _ = _least_slopes(knots, [gamma.ravel() for gamma in gammas])
    return ((slopes.min(axis=0) >= 0) & (gammas[0].ravel() != 0)).reshape(gammas[0].shape)


def _negative_hazard(knots: Knots, gammas: list[Any]) -> str | None:
    rows = np.stack(np.broadcast_arrays(*gammas), axis=-1).reshape(-1, len(gammas))
    rows = rows[:1] if np.all(rows == rows[:1]) else rows
    slopes, places = (array.ravel() for array in _least_slopes(knots, list(rows.T)))
    if not np.any(slopes < 0):
        flat = np.any(rows[:, 0] == 0)
        return "survival does not start from 1, because gamma1 is 0" if flat else None
    place = places[np.nanargmin(slopes)]
    return (
        f"the spline's hazard is negative around time {np.exp(place):.4g}, so that survival "
        "rises there; use fewer knots, other knots or another scale"
    )
