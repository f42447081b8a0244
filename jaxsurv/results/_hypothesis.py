"""The outcome of a test."""

from dataclasses import dataclass

import numpy as np

from jaxsurv.results._report import Report, Reported


@dataclass(frozen=True, repr=False, eq=False)
class HypothesisTest(Reported):
    """A test's result.

    Attributes:
        name: Which test, and of what.
        statistic: Its observed value.
        p_value: The chance under the null of a statistic at least as extreme.
        df: The degrees of freedom, where the reference is a chi-square; otherwise None.
        samples: The resampled statistics, where the reference is resampled; otherwise None.
    """

    name: str
    statistic: float
    p_value: float
    df: int | None = None
    samples: np.ndarray | None = None

    def _report(self) -> Report:
        resamples = None if self.samples is None else len(self.samples)
        row = {"statistic": self.statistic, "df": self.df, "resamples": resamples}
        columns = {name: [value] for name, value in row.items() if value is not None}
        return Report(self.name, None, columns | {"p_value": [self.p_value]})
