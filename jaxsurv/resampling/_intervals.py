"""Bootstrap confidence intervals. Replicates run along the first axis."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy  # loads its parts when they are first used

from jaxsurv._arguments import check_choice, check_level


class Evidence(NamedTuple):
    """What an interval may need. The functions cost something, and are called only if it does."""

    value: np.ndarray
    samples: np.ndarray
    errors: Callable[[], tuple[np.ndarray, np.ndarray]]  # of the value, and of each sample
    acceleration: Callable[[], np.ndarray]


def interval(evidence: Evidence, level: float, method: str) -> np.ndarray:
    """Lower and upper ends, stacked."""
    check_level(level)
    check_choice("method", method.lower() if isinstance(method, str) else method, tuple(_METHODS))
    tails = np.array([1 - level, 1 + level]) / 2
    if len(evidence.samples) < 2:
        return np.full((2, *evidence.value.shape), np.nan)
    with np.errstate(all="ignore"):
        ends = _METHODS[method.lower()](evidence, tails)
    return np.where(np.all(evidence.samples == evidence.value, axis=0), evidence.value, ends)


def _percentile(evidence: Evidence, tails: np.ndarray) -> np.ndarray:
    return _quantile(evidence.samples, tails)


def _basic(evidence: Evidence, tails: np.ndarray) -> np.ndarray:
    return 2 * evidence.value - _quantile(evidence.samples, tails[::-1])


def _studentized(evidence: Evidence, tails: np.ndarray) -> np.ndarray:
    se, sample_se = evidence.errors()
    pivots = (evidence.samples - evidence.value) / sample_se
    return evidence.value - se * _quantile(pivots, tails[::-1])


def _bca(evidence: Evidence, tails: np.ndarray) -> np.ndarray:
    value, samples = evidence.value, evidence.samples
    below = np.mean((samples < value) + 0.5 * (samples == value), axis=0)
    bias = scipy.special.ndtri(np.clip(below, 0.5 / len(samples), 1 - 0.5 / len(samples)))
    z = bias + scipy.special.ndtri(tails).reshape(2, *[1] * value.ndim)
    levels = scipy.special.ndtr(
        bias + z / np.maximum(1 - evidence.acceleration() * z, 1e-9)
    ).reshape(2, -1)
    columns = samples.reshape(len(samples), -1).T
    ends = [
        _quantile(column, pair) if np.isfinite(pair).all() else pair
        for column, pair in zip(columns, levels.T, strict=True)
    ]
    return np.transpose(ends).reshape(2, *value.shape)


def _quantile(samples: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Interpolated, except beside an infinite sample, such as a mean that does not exist."""
    smooth = np.quantile(samples, levels, axis=0)
    return np.where(
        np.isnan(smooth), np.quantile(samples, levels, axis=0, method="nearest"), smooth
    )


_METHODS = {"percentile": _percentile, "basic": _basic, "bca": _bca, "studentized": _studentized}
