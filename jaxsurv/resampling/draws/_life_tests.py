"""Samples from a life test that withdraws survivors at each failure."""

import numpy as np

from jaxsurv.distributions._life_test import LifeTest
from jaxsurv.distributions.quantities._sampling import log_odds_of_risk
from jaxsurv.numerics._arrays import Array, looked_up, namespace, pytree, quiet
from jaxsurv.numerics._programs import pad
from jaxsurv.numerics._random import Streams
from jaxsurv.resampling.draws._source import Sample
from jaxsurv.resampling.draws._times import EventTimes


@pytree
class Tested:
    """`Units`, in the order in which they leave. The gaps in the cumulative hazard are exponential.

    See Balakrishnan and Sandhu (1995). The design is data here, so all designs share a program.
    """

    seed: Array
    times: EventTimes
    gaps: Array  # the mean of the gap before each failure, and 0 for the other units
    causes: Array  # for each unit, the one at whose failure it leaves
    weights: Array
    end: Array
    latest: Array  # at which the units that are left are last seen, if the test never ends

    @classmethod
    def of(
        cls, test: LifeTest, seed: Array, times: EventTimes, weights: np.ndarray, latest: Array
    ) -> "Tested":
        failing, gaps = test.size - test.at_risk, np.zeros(len(weights))
        gaps[failing] = 1 / test.at_risk
        causes = pad(np.repeat(failing, np.add(test.removals, 1)).astype(np.int32), len(weights))
        return cls(seed, times, gaps, causes, weights, np.float64(test.end), latest)

    @quiet
    def sample(self, number: Array) -> tuple[Sample, None]:
        xp, [levels] = namespace(number), Streams(self.seed, number).uniform(1, len(self.weights))
        risk = xp.cumsum(-xp.log(levels) * self.gaps)
        time = self.times.family.quantile(log_odds_of_risk(risk))
        time = looked_up(xp.clip(time, self.times.least, self.times.most), self.causes)
        fails, lower = (self.gaps > 0) & (time <= self.end), xp.minimum(time, self.end)
        seen = xp.max(xp.where(lower == np.inf, self.latest, lower))
        upper = xp.where(fails, time, np.inf)
        return Sample(xp.where(lower == np.inf, seen, lower), upper, self.weights), None
