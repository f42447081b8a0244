"""A survival curve that falls in steps, and what is read from it."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._errors import DataError
from jaxsurv._types import Values
from jaxsurv.data import _columns
from jaxsurv.data._groups import Groups
from jaxsurv.nonparametric._correlation import Gradient, with_gradient
from jaxsurv.nonparametric._risk import FollowUp, Ties
from jaxsurv.results._estimate import Estimate, normal_quantile, read_only
from jaxsurv.results._report import Report, Reported

_ROUNDING = 1e-9  # a step this near a probability lands on it


class Errors(Protocol):
    """The covariance of the cumulative hazard after each step."""

    def variances(self) -> np.ndarray: ...

    def variance_of(self, coefficients: np.ndarray) -> float: ...


@dataclass(frozen=True, repr=False, eq=False)
class SurvivalCurve(Reported):
    """The result of `js.kaplan_meier`, `js.nelson_aalen` or `js.turnbull`.

    Intervals are pointwise, and symmetric in the log of the cumulative hazard.

    Attributes:
        name: The estimator.
        times: Where the curve steps down. It is continuous from the right.
        starts: How early each step may truly lie. Only Turnbull's differ from `times`; between
            the two the data do not place the curve, and intervals cover both of its levels.
        converged: Whether the estimate is a certified maximum, or needed no search.
    """

    name: str
    times: np.ndarray
    starts: np.ndarray
    converged: bool
    _cumhazard: np.ndarray  # after each step
    _errors: Errors
    _follow_up: FollowUp
    _ties: Ties
    _note: str = ""
    _clusters: Groups | None = None

    def __post_init__(self) -> None:
        for name in ("times", "starts"):
            object.__setattr__(self, name, read_only(getattr(self, name)))

    @property
    def n(self) -> float:
        """The number of units."""
        return float(self._follow_up.weights.sum())

    @property
    def censored_times(self) -> np.ndarray:
        """The distinct times at which a unit was last seen without its event."""
        rows = self._follow_up
        return np.unique(rows.exit[~rows.event & (rows.weights > 0) & (rows.exit > rows.entry)])

    def at_risk(self, t: ArrayLike) -> Values:
        """Count the units at risk.

        Args:
            t: A time, or an array of times.

        Returns:
            The number of units that are known to be under observation, and without an event, just
            before `t`.

        Examples:
            >>> import jaxsurv as js
            >>> curve = js.kaplan_meier(js.datasets.aml())
            >>> curve.at_risk([0, 31])
            array([12.,  6.])
        """
        counts = np.maximum(self._follow_up.at_risk(self._ties.match(known_times("t", t))), 0.0)
        return counts if counts.ndim else float(counts)

    def cumhazard(self, t: ArrayLike, *, level: float = 0.95) -> Estimate:
        """Read off the cumulative hazard, which is minus the logarithm of `sf`.

        Args:
            t: A time, or an array of times.
            level: The confidence level of the intervals.

        Returns:
            The cumulative hazard, with its standard error and pointwise confidence interval.

        Examples:
            >>> import jaxsurv as js
            >>> round(js.nelson_aalen(js.datasets.aml()).cumhazard(31).value, 4)
            0.7437
        """
        asked = known_times("t", t)
        matched, taken = self._ties.match(asked), self._steps_by(asked)
        possible = np.maximum(taken, np.searchsorted(self.starts, matched, side="left"))
        value, se = self._levels
        lower, upper = self._band(level)
        hazard = Estimate(value[taken], se[taken], lower[taken], upper[possible])
        hazard = hazard._about("Cumulative hazard", level, time=asked)
        return self._moving(hazard, self._with_level, taken)

    def sf(self, t: ArrayLike, *, level: float = 0.95) -> Estimate:
        """Read off the probability of surviving beyond a time.

        Args:
            t: A time, or an array of times.
            level: The confidence level of the intervals.

        Returns:
            The probability, with its standard error and pointwise confidence interval. After the
            end of the follow-up the curve keeps its last value.

        Examples:
            >>> import jaxsurv as js
            >>> curve = js.kaplan_meier(js.datasets.aml())
            >>> curve.sf(31)
            Survival probability, with 95% limits
            <BLANKLINE>
            time     value        se    lower     upper
              31  0.432099  0.156838  0.14101  0.698076
        """
        hazard = self.cumhazard(t, level=level)
        value = np.exp(-hazard.value)
        se = np.where((value == 0) & self.converged, 0.0, value * hazard.se)
        asked = known_times("t", t)
        survival = Estimate(value, se, np.exp(-hazard.upper), np.exp(-hazard.lower))
        survival = survival._about("Survival probability", level, time=asked)
        return self._moving(survival, self._against_level, self._steps_by(asked))

    def quantile(self, p: ArrayLike, *, level: float = 0.95) -> Estimate:
        """Find the time at which the curve falls to 1 - p.

        Args:
            p: A probability, or an array of probabilities.
            level: The confidence level of the intervals.

        Returns:
            The time. It is the middle of any flat stretch at that height, and is infinite if the
            curve never falls so far. The interval holds the times whose own interval covers 1 - p,
            and the standard error is the width of that interval on the normal scale.

        Examples:
            >>> import jaxsurv as js
            >>> curve = js.kaplan_meier(js.datasets.aml())
            >>> curve.quantile([0.25, 0.75]).value
            array([18., 48.])

        References:
            Brookmeyer, R. and Crowley, J. (1982). A confidence interval for the median survival
            time. Biometrics 38, 29-41.
        """
        p = np.asarray(p, dtype=np.float64)
        if not np.all((p > 0) & (p < 1)):
            raise ValueError(f"p must lie between 0 and 1, as in 0.5 for the median, not {p}.")
        target = -np.log1p(-p)
        low, high = self._band(level)
        first, last = (
            _first_time(self.times, self._cumhazard, target * (1 + side * _ROUNDING))
            for side in (-1, 1)
        )
        end = np.maximum(first, self._follow_up.exit[self._follow_up.weights > 0].max())
        value = (first + np.where(np.isinf(last), end, last)) / 2
        # A step whose error is unknown rules no time out.
        lower = _first_time(self.starts, np.where(np.isnan(high), np.inf, high)[1:], target)
        upper = _first_time(self.times, np.where(np.isnan(low), 0.0, low)[1:], target)
        lower, upper = (np.where(self.converged, at, np.nan) for at in (lower, upper))
        width = np.where(np.isfinite(upper), upper, np.nan) - lower
        quantile = Estimate(value, width / (2 * normal_quantile(level)), lower, upper)
        quantile = quantile._about("Quantile", level, probability=p)
        return self._moving(quantile, self._against_level, self._steps_by(value))

    def median(self, *, level: float = 0.95) -> Estimate:
        """Find the time at which the curve falls to one half.

        Args:
            level: The confidence level of the intervals.

        Returns:
            The median, with its interval as for `quantile`.

        Examples:
            >>> import jaxsurv as js
            >>> curve = js.kaplan_meier(js.datasets.aml())
            >>> curve.median().value
            31.0
        """
        median = self.quantile(0.5, level=level)._about("Median", level)
        return self._moving(median, self._against_level, self._steps_by(np.asarray(median.value)))

    def rmst(self, tau: ArrayLike, *, level: float = 0.95) -> Estimate:
        """Compute the restricted mean survival time, which is the area under the curve.

        Args:
            tau: The horizon up to which the area is taken, or an array of horizons.
            level: The confidence level of the intervals.

        Returns:
            The area, with its standard error and confidence interval.

        Examples:
            >>> import jaxsurv as js
            >>> curve = js.kaplan_meier(js.datasets.aml())
            >>> round(curve.rmst(40).value, 4)
            28.963
        """
        tau = known_times("tau", tau)
        reach = normal_quantile(level)
        self._warn_beyond_follow_up(self._ties.match(tau))
        areas = np.reshape([self._area(at) for at in tau.ravel()], (*tau.shape, 3))
        value, least, se = np.moveaxis(areas, -1, 0)
        floor = min(0.0, *self.starts[:1], np.inf)
        lower = np.maximum(least - reach * se, np.minimum(floor, tau))
        area = Estimate(value, se, lower, np.minimum(value + reach * se, tau))
        return self._moving(area._about("Restricted mean", level, time=tau), self._area_slopes, tau)

    def _steps_by(self, t: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.times, self._ties.match(t), side="right")

    def _moving(self, estimate: Estimate, coefficients: Callable, at: np.ndarray) -> Estimate:
        """Record how the estimate moves with the cumulative hazard, which a contrast needs."""
        return with_gradient(estimate, Gradient(self._errors, self._clusters, coefficients, at))

    def _with_level(self, steps: int) -> np.ndarray:
        return (np.arange(1, len(self.times) + 1) == steps).astype(np.float64)

    def _against_level(self, steps: int) -> np.ndarray:
        return -self._with_level(steps)

    def _area(self, tau: float) -> tuple[float, float, float]:
        """Up to `tau`: the area, the area with every step at its earliest, and the error."""
        heights = np.exp(-self._levels[0])
        masses = -np.diff(heights, append=0.0)

        def mean(times: np.ndarray) -> float:
            return np.minimum(np.append(times, tau), tau)[masses > 0] @ masses[masses > 0]

        value, least = mean(self.times), mean(self.starts)
        if np.isinf(value):
            return value, least, np.nan
        return value, least, np.sqrt(self._errors.variance_of(self._area_slopes(tau)))

    def _area_slopes(self, tau: float) -> np.ndarray:
        """The derivative of the area in the cumulative hazard after each step."""
        heights, edges = np.exp(-self._levels[0]), np.minimum(np.append(self.times, tau), tau)
        alive = np.count_nonzero(heights[1:])
        strips = np.zeros(len(self.times))
        strips[:alive] = np.diff(edges[: alive + 1]) * heights[1 : alive + 1]
        return -strips

    def _warn_beyond_follow_up(self, tau: np.ndarray) -> None:
        rows = self._follow_up
        end = np.max(self.times[np.isfinite(self.times)], initial=rows.exit[rows.weights > 0].max())
        if np.any(tau > end) and np.isfinite(self._cumhazard[self.times <= end]).all():
            warnings.warn(
                f"The follow-up ends at {end:g} with the curve above 0, so the area beyond that "
                "assumes no more events. Choose a tau within the follow-up, or fit a family.",
                stacklevel=3,
            )

    @functools.cached_property
    def _levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The cumulative hazard and its error after 0, 1, 2, ... steps."""
        value = np.append(0.0, self._cumhazard)
        se = np.sqrt(np.append(0.0, self._errors.variances()))
        return value, np.where(np.isinf(value), np.nan, se)

    def _band(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        value, se = self._levels
        with np.errstate(all="ignore"):
            factor = np.exp(normal_quantile(level) * np.where(value > 0, se / value, 0.0))
            lower, upper = value / factor, value * factor
        # Where the curve has reached 0 there is no error, but the last limit still bounds it.
        ended = np.isinf(value)
        return np.where(ended, lower[~ended][-1], lower), np.where(ended, np.inf, upper)

    def _report(self) -> Report:
        sf = self.sf(self.times)
        if np.array_equal(self.starts, self.times):
            place = {"time": self.times, "at_risk": self.at_risk(self.times)}
        else:
            place = {"from": self.starts, "time": self.times}
        columns = place | {"sf": sf.value, "se": sf.se, "lower": sf.lower, "upper": sf.upper}
        notes = [] if self.converged else ["Not converged: this is no certified maximum."]
        notes += filter(None, [self._note])
        return Report(f"{self.name} estimate from {self.n:.10g} observations", None, columns, notes)


def known_times(name: str, values: Any) -> np.ndarray:
    times = _columns.times(name, values)
    if np.isnan(times).any():
        raise DataError(f"{name} holds NaN (a missing value), where times are needed.")
    return times


def _first_time(times: np.ndarray, levels: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The first of `times` at which `levels` has reached `target`, or else inf."""
    return np.append(times, np.inf)[np.searchsorted(np.maximum.accumulate(levels), target)]
