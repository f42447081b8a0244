"""The last part of a likelihood: what its weights mean, and which rows are one sampled unit.

The unit is what the sandwich sums over, and what the case bootstrap draws.
"""

from typing import NamedTuple

import numpy as np

from jaxsurv.data._groups import Clusters

NO_LIKELIHOOD = "needs a likelihood, but with sampling weights there is only a pseudo-likelihood"


class Weighting(NamedTuple):
    """By default a weight is a frequency: a row of weight 3 is three units."""

    labels: Clusters | None = None  # of the units: from `cluster=`, or else those of an effect
    robust: bool = False  # `cluster=` was given, so rows may depend on each other in unknown ways
    sampled: bool = False  # the weights are sampling weights, so a row is at most one unit

    @property
    def is_pseudo(self) -> bool:
        """Whether the sum is no likelihood, so that only robust errors hold."""
        return self.robust or self.sampled

    def units(self, rows: int) -> np.ndarray | None:
        """The unit of each row, counted from 0. None where the weights are frequencies of units."""
        if self.labels is not None:
            return self.labels.used.codes
        return np.arange(rows) if self.sampled else None

    def check_likelihood(self, purpose: str, instead: str = "") -> None:
        if self.is_pseudo:
            reason = "takes the rows to be independent, but these are in clusters"
            raise ValueError(
                f"{purpose} {NO_LIKELIHOOD if self.sampled else reason}. {instead}".strip()
            )
