"""The shape of a sample, before any family is chosen."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, DTypeLike

from jaxsurv._arguments import check_count
from jaxsurv._errors import DataError
from jaxsurv._types import Devices, Seed
from jaxsurv.data._columns import reject
from jaxsurv.data._surv import Surv, as_surv
from jaxsurv.fitting._fit import precision_name
from jaxsurv.numerics._arrays import namespace
from jaxsurv.numerics._random import random_key
from jaxsurv.resampling._engine import MEMORY, Job, Resources, collect
from jaxsurv.resampling.statistics._draws import integers_below
from jaxsurv.results._estimate import read_only
from jaxsurv.results._hypothesis import HypothesisTest
from jaxsurv.results._report import Report, Reported

_BYTES = 48.0  # of working memory, for each value of a replicate


@dataclass(frozen=True, repr=False, eq=False)
class Description(Reported):
    """The result of `js.describe`.

    Attributes:
        n: The number of values.
        min: The smallest value.
        median: The median.
        max: The largest value.
        mean: The mean.
        sd: The standard deviation, with the divisor n - 1.
        skewness: The skewness, corrected for bias.
        kurtosis: The kurtosis, corrected for bias. That of a normal distribution is 3.
        samples: The "skewness" and "kurtosis" of each bootstrap replicate. They are NaN where a
            replicate drew one value only.
    """

    n: int
    min: float
    median: float
    max: float
    mean: float
    sd: float
    skewness: float
    kurtosis: float
    samples: dict[str, np.ndarray]

    def _report(self) -> Report:
        names = ["min", "median", "max", "mean", "sd", "skewness", "kurtosis"]
        columns = {"value": [getattr(self, name) for name in names]}
        kept = {name: draws[~np.isnan(draws)] for name, draws in self.samples.items()}
        if len(kept["kurtosis"]) > 1:
            columns["se"] = [kept[name].std(ddof=1) if name in kept else np.nan for name in names]
        return Report(f"{self.n} observations", names, columns)


def describe(
    x: Surv | ArrayLike,
    replicates: int = 1000,
    *,
    seed: Seed = 0,
    memory: float = MEMORY,
    progress: bool | None = None,
    devices: Devices | None = None,
    dtype: DTypeLike = "float64",
) -> Description:
    """Summarise a sample, and bootstrap its skewness and kurtosis for a Cullen-Frey graph.

    Args:
        x: Exact values.
        replicates: The number of bootstrap replicates, which may be 0.
        seed: An integer or a JAX random key.
        memory: About how many bytes the run may use on each device.
        progress: Whether to show a progress bar. By default only long runs do.
        devices: JAX devices, or a mesh of them, to share the replicates among.
        dtype: The precision of the replicates, "float64" or "float32" for devices that need it.

    Returns:
        The summary statistics and the replicates.

    Examples:
        >>> import jaxsurv as js
        >>> round(js.describe(js.datasets.claims(), 0).skewness, 4)
        4.2076

    References:
        Cullen, A. C. and Frey, H. C. (1999). Probabilistic Techniques in Exposure Assessment.
        Plenum Press.
    """
    check_count("replicates", replicates, least=0)
    values, resources = _complete(x), Resources(memory, progress, devices)
    job = _job(_resampled_shape, values, seed, dtype)
    drawn = collect(job, replicates, resources).astype(float) if replicates else np.empty((0, 2))
    samples = {"skewness": read_only(drawn[:, 0]), "kurtosis": read_only(drawn[:, 1])}
    low, middle, high = np.quantile(values, [0, 0.5, 1]).tolist()
    skewness, kurtosis = map(float, _shape(values))
    mean, sd = float(values.mean()), float(values.std(ddof=1))
    return Description(len(values), low, middle, high, mean, sd, skewness, kurtosis, samples)


def kurtosis_test(
    x: Surv | ArrayLike,
    replicates: int = 9999,
    *,
    seed: Seed = 0,
    memory: float = MEMORY,
    progress: bool | None = None,
    devices: Devices | None = None,
    dtype: DTypeLike = "float64",
) -> HypothesisTest:
    """Test one normal distribution against a balanced mixture of two.

    Such a mixture is flatter than a normal distribution, so the p-value is the probability of a
    kurtosis as low as that of the sample.

    Args:
        x: Exact values.
        replicates: The number of normal samples from which the p-value is found.
        seed: An integer or a JAX random key.
        memory: About how many bytes the run may use on each device.
        progress: Whether to show a progress bar. By default only long runs do.
        devices: JAX devices, or a mesh of them, to share the replicates among.
        dtype: The precision of the replicates, "float64" or "float32" for devices that need it.

    Returns:
        The test, with the simulated statistics in `samples`.

    Examples:
        >>> import jaxsurv as js
        >>> js.kurtosis_test([1, 2, 2, 3, 3, 11, 12, 12, 13, 14], 999).p_value
        0.001

    References:
        Bajgier, S. M. and Aggarwal, L. K. (1991). Powers of goodness-of-fit tests in detecting
        balanced mixed normal distributions. Educational and Psychological Measurement 51, 253-269.
    """
    check_count("replicates", replicates)
    values, resources = _complete(x), Resources(memory, progress, devices)
    job = _job(_normal_shape, values, seed, dtype)
    samples = collect(job, replicates, resources)[:, 1].astype(float)
    kurtosis = float(_shape(values)[1])
    p_value = (1 + int(np.sum(samples <= kurtosis))) / (1 + replicates)
    name = "Bajgier-Aggarwal test of low kurtosis"
    return HypothesisTest(name, kurtosis, p_value, samples=read_only(samples))


def _complete(x: Any) -> np.ndarray:
    """The values in order, each as often as its weight."""
    y = as_surv(x)
    lowest = min(0.0, y.lower.min())  # an entry at 0 truncates no lifetime
    partial = (y.lower < y.upper) | (y.entry > lowest) | np.isfinite(y.cutoff)
    fix = "Moments need a complete sample. Use js.kaplan_meier, js.turnbull or js.compare."
    reject(partial & (y.weights > 0), "The value is censored or truncated", fix)
    reject(y.weights % 1 != 0, "The weight is a fraction", "Here it must be a count.", y.weights)
    values = np.sort(np.repeat(y.lower, y.weights.astype(int)))
    if len(values) < 4 or values[0] == values[-1]:
        raise DataError("Skewness and kurtosis need four or more values, not all the same.")
    return values


def _job(function: Callable, values: np.ndarray, seed: Seed, dtype: DTypeLike) -> Job:
    """The shape has no origin or unit. Both go before rounding, so a large mean is harmless."""
    precision = precision_name(dtype)
    standard = ((values - np.median(values)) / np.ptp(values)).astype(precision)
    return Job(function, (), (random_key(seed), standard), _BYTES * len(values), dtype=precision)


def _resampled_shape(shared: tuple[Array, Array], number: Array) -> Array:
    key, values = shared
    bounds = jnp.full(len(values), len(values))
    return _shape(values[integers_below(jax.random.fold_in(key, number), bounds)])


def _normal_shape(shared: tuple[Array, Array], number: Array) -> Array:
    key, values = shared
    return _shape(jax.random.normal(jax.random.fold_in(key, number), values.shape))


def _shape(values: Any) -> Any:
    """Skewness and kurtosis, from unbiased estimates of the cumulants."""
    n, xp = float(len(values)), namespace(values)
    scaled = (values - values[0]) / xp.ptp(values)
    m2, m3, m4 = (xp.mean((scaled - scaled.mean()) ** power) for power in (2, 3, 4))
    skewness = m3 / m2**1.5 * (n * (n - 1)) ** 0.5 / (n - 2)
    excess = ((n + 1) * m4 / m2**2 - 3 * (n - 1)) * (n - 1) / ((n - 2) * (n - 3))
    return xp.array([skewness, 3 + excess])
