"""Each cause's cumulative incidence, and the influence of each unit on it."""

from typing import NamedTuple

import numpy as np

from jaxsurv.nonparametric._influence import Influence, Jackknife
from jaxsurv.nonparametric._risk import FollowUp
from jaxsurv.nonparametric._units import unless_cancelled


class Cause(NamedTuple):
    """One cause's curve. A row's influence on it is `direct` less the curve times `left`."""

    curve: np.ndarray
    direct: Influence
    left: Influence
    jackknife: Jackknife
    uncancelled: np.ndarray  # about its variance if nothing cancelled in any unit

    def levels(self, robust: bool) -> np.ndarray:
        """The incidence and its error after 0, 1, 2, ... steps."""
        (first, cross), (_, second) = self.jackknife.covariances(self.direct, self.left)
        variance = first - 2 * self.curve * cross + self.curve**2 * second
        variance = np.where(variance > 1e-13 * first, variance, 0.0)
        if robust:  # an incidence of 1 has no error, however many units there are
            variance = unless_cancelled(variance, self.uncancelled * (self.curve < 1 - 1e-9))
        return np.pad([np.minimum(self.curve, 1.0), np.sqrt(variance)], [(0, 0), (1, 0)])

    def influences(self, coefficients: np.ndarray) -> np.ndarray:
        """Of each unit, on the levels summed with these coefficients."""
        direct = self.jackknife.of_sum(self.direct, coefficients)
        left = self.jackknife.of_sum(self.left, coefficients * self.curve)
        return self.jackknife.final(direct) - self.jackknife.final(left)


class CauseErrors(NamedTuple):
    """The errors of sums over the levels of all causes. Coefficients have a row for each cause."""

    causes: list[Cause]

    def influences(self, coefficients: np.ndarray) -> np.ndarray:
        return np.sum(list(map(Cause.influences, self.causes, coefficients)), axis=0)

    def variance_of(self, coefficients: np.ndarray) -> float:
        return float(np.sum(self.influences(coefficients) ** 2))


def incidence(
    rows: FollowUp, times: np.ndarray, of_cause: np.ndarray, jackknife: Jackknife
) -> Cause:
    at_risk, survivors, at_exit = rows.at_risk(times), rows.survivors(times), jackknife.at_exit
    hazard = rows.events(times) / at_risk
    cause_hazard = rows._replace(event=of_cause).events(times) / at_risk
    before = np.cumprod(np.append(1.0, survivors / at_risk))[:-1]
    curve = np.cumsum(before * cause_hazard)
    rate = np.divide(1.0, survivors, out=np.zeros(len(times)), where=survivors > 0)
    left = Influence(rows.event * at_exit(rate), hazard * rate)
    gained = Influence(of_cause * at_exit(before / at_risk), cause_hazard * before / at_risk)
    direct = Influence(
        gained.jumps + left.jumps * at_exit(curve), gained.steps + left.steps * curve
    )
    return Cause(curve, direct, left, jackknife, jackknife.squared_jumps(gained)[1:])
