"""The independent units behind a curve's errors, and whether there are enough of them."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._groups import Groups, read_groups
from jaxsurv.data._surv import FRACTIONAL, has_sampling_weights
from jaxsurv.nonparametric._influence import Jackknife
from jaxsurv.nonparametric._risk import FollowUp

_CANCELLED = 1e-6  # no design divides a variance by a million
_FEW = 30


class Units(NamedTuple):
    """Clusters if there are any, or else sampled rows, or else the units that the weights count."""

    clusters: Groups | None  # of all the rows as given
    sampled: bool
    used: np.ndarray  # which of those rows the curve rests on

    @classmethod
    def of(cls, y: Any, cluster: Any, used: np.ndarray) -> "Units":
        clusters = None if cluster is None else read_groups("cluster", cluster, len(used))
        units = cls(clusters, has_sampling_weights(y), used)
        if clusters is not None and units.size < 2:
            raise DataError(
                "All the rows that count are in one cluster. Robust errors come from how clusters "
                "differ, so they need two or more. Leave cluster= out if the rows are independent."
            )
        return units

    @property
    def robust(self) -> bool:
        return self.sampled or self.clusters is not None

    @property
    def codes(self) -> np.ndarray:
        """The unit of each row that is used."""
        return (
            np.flatnonzero(self.used) if self.clusters is None else self.clusters.codes[self.used]
        )

    @property
    def size(self) -> int:
        return int(np.count_nonzero(np.bincount(self.codes)))

    def jackknife(self, rows: FollowUp, times: np.ndarray) -> Jackknife:
        # A row that stands for w independent units adds w squares of its influence, not w * w.
        weights = rows.weights if self.robust else np.sqrt(rows.weights)
        size = len(self.used if self.clusters is None else self.clusters.labels)
        return Jackknife.of(rows, times, self.codes, weights, size)

    def note(self, rows: FollowUp) -> str:
        scaled = " The sampling weights are scaled to a mean of 1." * self.sampled
        if self.clusters is not None:
            few = " With so few, they tend to be too small." * (self.size < _FEW)
            return f"The errors are robust, from {self.size} clusters.{few}{scaled}"
        if self.sampled:
            return f"The errors are robust.{scaled}"
        return FRACTIONAL * bool(np.any(rows.weights % 1))


def unless_cancelled(variance: np.ndarray, uncancelled: np.ndarray) -> np.ndarray:
    """Influences sum to 0, so a lone unit has none. That is no evidence of a small error."""
    return np.where(variance < _CANCELLED * uncancelled, np.nan, np.maximum(variance, 0.0))


def warn_of_unknown_errors(times: np.ndarray, stacklevel: int) -> None:
    if times.size:
        span = f"at {times[0]:g}" if times.size == 1 else f"between {times[0]:g} and {times[-1]:g}"
        warnings.warn(
            f"Too few independent units are at risk {span} to estimate a robust error: there is "
            "only one, or they do not differ. Those errors are NaN, and later ones leave out the "
            "uncertainty of those steps.",
            stacklevel=stacklevel + 1,
        )
