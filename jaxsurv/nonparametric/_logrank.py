"""The log-rank test."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from jaxsurv._errors import DataError
from jaxsurv.data._groups import read_groups
from jaxsurv.data._surv import Surv, as_surv
from jaxsurv.nonparametric._risk import FollowUp, right_censored
from jaxsurv.results._hypothesis import HypothesisTest
from jaxsurv.results._report import Report


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LogRankTest(HypothesisTest):
    """A `HypothesisTest` with each group's `observed` and `expected` events, by label."""

    observed: dict[Any, float]
    expected: dict[Any, float]

    def _report(self) -> Report:
        counts = [
            f"{label}: {count:.6g} events, {self.expected[label]:.6g} expected."
            for label, count in self.observed.items()
        ]
        return super()._report()._replace(notes=counts)


def logrank_test(
    y: Surv | ArrayLike, groups: ArrayLike, *, strata: ArrayLike | None = None, rho: float = 0.0
) -> LogRankTest:
    """Test whether two or more groups have the same hazard.

    Args:
        y: Exact or right-censored times, with any late entry and weights.
        groups: A label for each row.
        strata: A label for each row. Groups are compared only within a stratum.
        rho: Each event is weighted by the pooled survival just before it, to this power. 0 gives
            the log-rank test, and 1 gives Peto's test, which stresses early times.

    Returns:
        The test, which also has each group's `observed` and `expected` numbers of events.

    Examples:
        >>> import jaxsurv as js
        >>> y = js.Surv.parse("3, 5, 6+, 9, 7, 12, 15+, 20")
        >>> round(js.logrank_test(y, list("aaaabbbb")).p_value, 4)
        0.0773

    References:
        Harrington, D. P. and Fleming, T. R. (1982). A class of rank test procedures for censored
        survival data. Biometrika 69, 553-566.
    """
    if not 0 <= rho < np.inf:
        raise ValueError(f"rho must be 0 or a positive number, not {rho!r}.")
    instead = "Compare fits with js.lr_test, or curves from js.turnbull."
    rows, _ = right_censored(as_surv(y), "The log-rank test", instead)
    labels, group = read_groups("groups", groups, len(rows.exit))
    stratum = read_groups("strata", strata, len(rows.exit)).codes
    if len(labels) < 2:
        raise DataError("groups holds one label only: there must be two or more to compare.")
    members = np.split(np.argsort(stratum), np.cumsum(np.bincount(stratum))[:-1])
    parts = [_compare(rows.take(chosen), group[chosen], len(labels), rho) for chosen in members]
    observed, expected, covariance = (np.sum(part, axis=0) for part in zip(*parts, strict=True))
    statistic, df = _chi_square(observed - expected, covariance)
    return LogRankTest(
        "Log-rank test" + f" with rho = {rho:g}" * bool(rho) + ", stratified" * (len(members) > 1),
        statistic,
        float(scipy.special.chdtrc(df, statistic)),
        df,
        observed=dict(zip(labels.tolist(), observed.tolist(), strict=True)),
        expected=dict(zip(labels.tolist(), expected.tolist(), strict=True)),
    )


def _compare(rows: FollowUp, group: np.ndarray, count: int, rho: float) -> tuple[np.ndarray, ...]:
    """In one stratum: events observed and expected, and their hypergeometric covariance."""
    times = rows.event_times()
    each = [rows.take(group == code) for code in range(count)]
    events = np.array([sample.events(times) for sample in each])
    at_risk = np.array([sample.at_risk(times) for sample in each])
    all_events, all_at_risk = events.sum(axis=0), at_risk.sum(axis=0)
    shares, survivors = at_risk / all_at_risk, rows.survivors(times)
    stress = np.cumprod(np.append(1.0, survivors / all_at_risk))[:-1] ** rho
    # Under one event, which fractional weights allow, there are no ties to correct for.
    ties = np.divide(survivors, all_at_risk - 1, out=np.sign(survivors), where=all_events > 1)
    between = (shares * stress**2 * all_events * ties) @ shares.T
    np.fill_diagonal(between, 0.0)
    return events @ stress, shares @ (stress * all_events), np.diag(between.sum(axis=1)) - between


def _chi_square(excess: np.ndarray, covariance: np.ndarray) -> tuple[float, int]:
    """A group that is never at risk beside another adds no degree of freedom."""
    variances, axes = np.linalg.eigh(covariance)
    informed = variances > 1e-11 * max(variances[-1], 1e-3)
    if not informed.any():
        raise DataError(
            "There is nothing to compare: no event came while two groups were at risk in one "
            "stratum, with someone surviving it."
        )
    terms = (excess @ axes[:, informed]) ** 2 / variances[informed]
    return float(terms.sum()), len(terms)
