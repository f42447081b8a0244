"""The cumulative incidence of competing causes, without a family."""

import functools
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._errors import DataError
from jaxsurv.data._columns import numbers
from jaxsurv.data._groups import Groups, read_groups
from jaxsurv.data._surv import Surv, as_weighted
from jaxsurv.nonparametric._causes import CauseErrors, incidence
from jaxsurv.nonparametric._correlation import Gradient, with_gradient
from jaxsurv.nonparametric._curve import known_times
from jaxsurv.nonparametric._risk import FollowUp, Ties, right_censored
from jaxsurv.nonparametric._units import Units, warn_of_unknown_errors
from jaxsurv.numerics._domains import unit
from jaxsurv.results._estimate import Estimate, one_label, read_only, wald
from jaxsurv.results._report import Report, Reported


@dataclass(frozen=True, repr=False, eq=False)
class Incidence(Reported):
    """The result of `js.aalen_johansen`.

    Attributes:
        causes: The labels of the events, sorted.
        times: Where some cause's incidence steps up. The curves are continuous from the right.
    """

    causes: tuple[Any, ...]
    times: np.ndarray
    _levels: np.ndarray  # by cause, the incidence and its error after 0, 1, 2, ... steps
    _follow_up: FollowUp
    _ties: Ties
    _note: str
    _errors: CauseErrors
    _clusters: Groups | None

    def probability(self, t: ArrayLike, cause: Hashable, *, level: float = 0.95) -> Estimate:
        """Read off the probability of having had the event from one cause by a time.

        Args:
            t: A time, or an array of times.
            cause: The label of the cause.
            level: The confidence level of the intervals.

        Returns:
            The probability, with an interval that is symmetric on the logit scale. After the end of
            the follow-up the curve keeps its last value.

        Examples:
            >>> import jaxsurv as js
            >>> curves = js.aalen_johansen([1, 2, 3, 4, 5], list("ab-ab"), censored="-")
            >>> curves.probability([1, 4], "a").value
            array([0.2, 0.5])
        """
        if cause not in self.causes:
            known = ", ".join(map(repr, self.causes))
            raise DataError(f"There is no cause {cause!r}. The causes are: {known}.")
        asked = known_times("t", t)
        steps = np.searchsorted(self.times, self._ties.match(asked), side="right")
        value, se = self._levels[self.causes.index(cause)][:, steps]
        keys = {"time": asked, "cause": one_label(cause)}
        estimate = wald(value, se, unit, level)._about("Cumulative incidence", level, **keys)
        coefficients = functools.partial(self._with_level, self.causes.index(cause))
        return with_gradient(estimate, Gradient(self._errors, self._clusters, coefficients, steps))

    def _with_level(self, cause: int, steps: int) -> np.ndarray:
        coefficients = np.zeros((len(self.causes), len(self.times) + 1))
        coefficients[cause, steps] = 1.0
        return coefficients[:, 1:]

    def _report(self) -> Report:
        rows = self._follow_up
        columns = {"time": self.times, "at_risk": rows.at_risk(self.times)}
        for cause, (value, se) in zip(self.causes, self._levels[..., 1:], strict=True):
            columns |= {f"incidence({cause})": value, f"se({cause})": se}
        title = f"Aalen-Johansen estimate from {rows.weights.sum():.10g} observations"
        return Report(title, None, columns, [self._note] * bool(self._note))


def aalen_johansen(
    time: ArrayLike,
    cause: ArrayLike,
    *,
    censored: Hashable,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    sampling_weights: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
) -> Incidence:
    """Estimate the cumulative incidence of each of several competing causes.

    Standard errors are those of the infinitesimal jackknife. Without late entry they equal those of
    the delta method, of which Greenwood's formula is the case with one cause.

    Args:
        time: When each row had its first event, or was last seen without one.
        cause: For each row, the label of that event.
        censored: The label of the rows that had no event, or None if every row had one.
        entry: Each row's left truncation. A row is at risk after it, up to and including its time.
        weights: How many units each row stands for.
        sampling_weights: In place of `weights`, the inverse of each row's probability of being
            sampled. The standard errors are then robust ones.
        cluster: A label for each row. Rows that share a label may be dependent, as the organs of
            one patient are. The jackknife is then over clusters.

    Returns:
        The curves. Their `probability(t, cause)` gives an `Estimate`.

    Examples:
        >>> import jaxsurv as js
        >>> curves = js.aalen_johansen([1, 2, 3, 4, 5], list("ab-ab"), censored="-")
        >>> curves.causes
        ('a', 'b')

    References:
        Aalen, O. O. and Johansen, S. (1978). An empirical transition matrix for non-homogeneous
        Markov chains based on censored observations. Scandinavian Journal of Statistics 5, 141-150.
    """
    labels, codes = read_groups("cause", cause, np.size(numbers("time", time)))
    known, seen = labels.tolist(), _are_events(labels.tolist(), censored)[codes]
    y = Surv(time, seen, entry=entry, weights=weights, sampling_weights=sampling_weights)
    rows, ties = right_censored(as_weighted(y), "", "")
    units = Units.of(y, cluster, rows.weights > 0)
    rows, codes = rows.take(units.used), codes[units.used]
    times, causes = rows.event_times(), [k for k, label in enumerate(known) if label != censored]
    jackknife = units.jackknife(rows, times)
    errors = CauseErrors([incidence(rows, times, codes == k, jackknife) for k in causes])
    levels = np.array([each.levels(units.robust) for each in errors.causes])
    warn_of_unknown_errors(times[np.isnan(levels[:, 1, 1:]).any(axis=0)], stacklevel=2)
    names, note = tuple(known[k] for k in causes), units.note(rows)
    return Incidence(names, read_only(times), levels, rows, ties, note, errors, units.clusters)


def _are_events(labels: list[Any], censored: Any) -> np.ndarray:
    """Data may have no censored row. But a label that is absent may also be mistyped."""
    if np.ndim(censored):
        raise DataError('censored is the label of the rows with no event, such as 0 or "censored".')
    events = np.array([label != censored for label in labels])
    listed = ", ".join(map(repr, labels))
    if not events.any():
        raise DataError(f"Every row has the label {censored!r}, so there is no event.")
    if events.all() and censored is not None:
        warnings.warn(
            f"No row has the label {censored!r}, so all of {listed} are taken for causes. If no "
            "row is censored, pass censored=None.",
            stacklevel=3,
        )
    return events
