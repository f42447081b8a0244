"""Replicates in float32, checked against a few in float64 on the host.

A user's statistic need not allow its data to be centred, and can lose digits anywhere inside. So
its rounding error is measured, and what float32 cannot resolve is computed on the host.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsurv.numerics._programs import on_host
from jaxsurv.resampling._engine import Resources, warn_of_host

_PROBES = 16
_TOLERANCE = 0.01  # of the replicates' standard deviation
_MARGIN = 4.0  # over the largest error that was seen


class Replicates(NamedTuple):
    """`evaluate(numbers, resources, dtype)` gives those replicates, along a first axis."""

    evaluate: Callable[[np.ndarray, Resources, str], np.ndarray]
    size: int
    resources: Resources
    dtype: str

    def all(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The replicates, and for each entry a bound on its rounding if float32 was kept."""
        numbers = np.arange(self.size)
        samples = self.evaluate(numbers, self.resources, self.dtype)
        if self.dtype == "float64":
            return samples, None
        exact = self._on_host(numbers[:_PROBES])
        error = _largest_gap(samples[:_PROBES], exact)
        spread = np.ma.filled(np.ma.masked_invalid(exact.astype(float)).std(axis=0), 0.0)
        if not np.all(error <= _TOLERANCE * spread):
            warn_of_host("float32 has too few digits for this statistic. Centre the data")
            return self._on_host(numbers), None
        samples = samples.astype(exact.dtype)
        self._redo(samples, ~np.isfinite(samples))
        return samples, _MARGIN * error

    def around(self, value: np.ndarray) -> np.ndarray:
        """The replicates, with those within rounding of `value` computed again in float64."""
        samples, rounding = self.all()
        if rounding is not None:
            self._redo(samples, _gaps(samples, value) < rounding)
        return samples

    def against(self, observed: np.ndarray) -> np.ndarray:
        """Like `around`, for one number that may lie far out in a tail."""
        samples, rounding = self.all()
        if rounding is not None:
            # The error out there can be far larger than in the first few replicates.
            order = np.argsort(samples)
            place = int(np.searchsorted(samples[order], observed))
            nearest = order[max(place - _PROBES // 2, 0) : place + _PROBES // 2]
            exact = self._on_host(nearest)
            reach = np.maximum(rounding, _MARGIN * _largest_gap(samples[nearest], exact))
            self._redo(samples, (_gaps(samples, observed) <= reach) & (reach > 0))
            samples[nearest] = exact
        return samples

    def _redo(self, samples: np.ndarray, suspect: np.ndarray) -> None:
        numbers = np.flatnonzero(suspect.reshape(self.size, -1).any(axis=1))
        if numbers.size:
            samples[numbers] = self._on_host(numbers)

    def _on_host(self, numbers: np.ndarray) -> np.ndarray:
        progress = self.resources.progress if len(numbers) == self.size else False
        with on_host():
            host = Resources(self.resources.memory, progress)
        return self.evaluate(numbers, host, "float64")


def narrowed(rows: Any, dtype: str) -> Any:
    """The columns in that precision. A value that does not fit fails the check against float64."""
    kinds = {"f": np.float32, "i": np.int32, "b": np.bool_}
    if dtype == "float64":
        return rows
    with np.errstate(over="ignore"):
        return jax.tree.map(lambda column: column.astype(kinds[column.dtype.kind]), rows)


def _gaps(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Equal infinities agree, and so do two NaNs. One NaN is infinitely far from a number."""
    a, b = np.asarray(a, float), np.asarray(b, float)
    with np.errstate(invalid="ignore"):
        gaps = np.where(np.isnan(a) | np.isnan(b), np.inf, np.abs(a - b))
    return np.where((a == b) | (np.isnan(a) & np.isnan(b)), 0.0, gaps)


def _largest_gap(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return _gaps(a, b).max(axis=0)
