"""The Kaplan-Meier and Nelson-Aalen estimators."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._errors import DataError
from jaxsurv.data._surv import Surv, as_weighted
from jaxsurv.nonparametric._curve import Errors, SurvivalCurve, known_times
from jaxsurv.nonparametric._influence import Influence, Jackknife
from jaxsurv.nonparametric._risk import FollowUp, Ties, right_censored
from jaxsurv.nonparametric._units import Units, unless_cancelled, warn_of_unknown_errors


def kaplan_meier(
    y: Surv | ArrayLike, *, start: float | None = None, cluster: ArrayLike | None = None
) -> SurvivalCurve:
    r"""Estimate the survival function by the Kaplan-Meier product limit.

    The estimate is $\prod_{t_j \le t} (1 - d_j / n_j)$, for $d_j$ events among $n_j$ units at risk.
    Standard errors are Greenwood's, or with sampling weights those of the infinitesimal jackknife.

    Args:
        y: Exact or right-censored times, with any late entry and weights. A row is at risk after
            its entry, up to and including its time.
        start: A time on which to condition survival. With late entry, this skips an early stretch
            in which few units are at risk.
        cluster: A label for each row. Rows that share a label may be dependent, as the spells or
            the organs of one patient are. Errors are then from the infinitesimal jackknife over
            clusters.

    Returns:
        The curve, with methods such as `sf`, `median` and `rmst`.

    Examples:
        >>> import jaxsurv as js
        >>> js.kaplan_meier(js.datasets.aml()).sf([10, 31]).value
        array([0.91666667, 0.43209877])

    References:
        Kaplan, E. L. and Meier, P. (1958). Nonparametric estimation from incomplete observations.
        Journal of the American Statistical Association 53, 457-481.
    """
    rows, ties, units = _rows(y, start, cluster, "Kaplan-Meier")
    times = rows.event_times()
    events, survivors = rows.events(times), rows.survivors(times)
    with np.errstate(divide="ignore"):
        odds, slopes = events / survivors, np.where(survivors > 0, 1 / survivors, 0.0)
    emptied = times[survivors == 0]
    if emptied.size and np.any(rows.exit > emptied[0]):
        warnings.warn(
            f"All who were at risk at {emptied[0]:g} had their event, so the curve is 0 from "
            "there on and later entries count for nothing. Pass a later start=, or use "
            "js.nelson_aalen.",
            stacklevel=2,
        )
    errors = _errors(units, rows, times, slopes)
    cumhazard = np.cumsum(np.log1p(odds))
    note, clusters = units.note(rows), units.clusters
    return SurvivalCurve(
        "Kaplan-Meier", times, times, True, cumhazard, errors, rows, ties, note, clusters
    )


def nelson_aalen(
    y: Surv | ArrayLike, *, start: float | None = None, cluster: ArrayLike | None = None
) -> SurvivalCurve:
    r"""Estimate the cumulative hazard by the Nelson-Aalen sum.

    The estimate is $\sum_{t_j \le t} d_j / n_j$, for $d_j$ events among $n_j$ units at risk.
    Survival is the exponential of minus that sum, and the standard errors are Aalen's.

    Args:
        y: Exact or right-censored times, with any late entry and weights. A row is at risk after
            its entry, up to and including its time.
        start: A time on which to condition survival. With late entry, this skips an early stretch
            in which few units are at risk.
        cluster: A label for each row. Rows that share a label may be dependent, as the spells or
            the organs of one patient are. Errors are then from the infinitesimal jackknife over
            clusters.

    Returns:
        The curve, with methods such as `sf`, `median` and `rmst`.

    Examples:
        >>> import jaxsurv as js
        >>> js.nelson_aalen(js.datasets.aml()).cumhazard([10, 31]).value
        array([0.08333333, 0.74368687])

    References:
        Aalen, O. (1978). Nonparametric inference for a family of counting processes. Annals of
        Statistics 6, 701-726.
    """
    rows, ties, units = _rows(y, start, cluster, "Nelson-Aalen")
    times = rows.event_times()
    events, at_risk = rows.events(times), rows.at_risk(times)
    errors = _errors(units, rows, times, 1 / at_risk)
    cumhazard = np.cumsum(events / at_risk)
    note, clusters = units.note(rows), units.clusters
    return SurvivalCurve(
        "Nelson-Aalen", times, times, True, cumhazard, errors, rows, ties, note, clusters
    )


class _Increments(NamedTuple):
    """The errors of a cumulative hazard whose steps are uncorrelated."""

    of_steps: np.ndarray

    def variances(self) -> np.ndarray:
        return np.cumsum(self.of_steps)

    def variance_of(self, coefficients: np.ndarray) -> float:
        return float(np.cumsum(coefficients[::-1])[::-1] ** 2 @ self.of_steps)


class _Robust(NamedTuple):
    """The errors of a cumulative hazard, from each unit's influence on it."""

    jackknife: Jackknife
    influence: Influence
    of_levels: np.ndarray  # the variance after each step

    def variances(self) -> np.ndarray:
        return self.of_levels

    def variance_of(self, coefficients: np.ndarray) -> float:
        influence = self.jackknife.of_sum(self.influence, coefficients)
        variance = np.sum(self.jackknife.final(influence) ** 2)
        return float(unless_cancelled(variance, self.jackknife.squared_jumps(influence)[-1]))

    def influences(self, coefficients: np.ndarray) -> np.ndarray:
        return self.jackknife.final(self.jackknife.of_sum(self.influence, coefficients))


def _errors(units: Units, rows: FollowUp, times: np.ndarray, slopes: np.ndarray) -> Errors:
    """A curve's errors. `slopes` is how much one more event would add to each step."""
    steps = slopes * rows.events(times) / rows.at_risk(times)
    if not units.robust:
        return _Increments(steps)
    jackknife = units.jackknife(rows, times)
    influence = Influence(rows.event * jackknife.at_exit(slopes), steps)
    variances = unless_cancelled(
        jackknife.covariances(influence)[0, 0], jackknife.squared_jumps(influence)[1:]
    )
    warn_of_unknown_errors(times[np.isnan(variances)], stacklevel=3)
    return _Robust(jackknife, influence, variances)


def _rows(y: Any, start: float | None, cluster: Any, method: str) -> tuple[FollowUp, Ties, Units]:
    rows, ties = right_censored(as_weighted(y), method, "Use js.turnbull for these data.")
    used = rows.weights > 0
    if start is not None:
        since = ties.match(known_times("start", start))
        rows, used = rows._replace(entry=np.maximum(rows.entry, since)), used & (rows.exit > since)
        if not used.any():
            raise DataError(f"No row is followed beyond start={start!r}. Choose an earlier start.")
    return rows.take(used), ties, Units.of(y, cluster, used)
