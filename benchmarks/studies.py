"""A simulation study of eight estimators, against a loop over SciPy's optimiser."""

import time

import jax.numpy as jnp
import numpy as np
from measure import Timing, compare, timed_peer
from scipy import optimize

import jaxsurv as js

_ESTIMATORS = ["mle", "spacings", "ls", "wls", "cvm", "ad", "ad_right", "percentile"]
_TRUTH, _SIZES, _SAMPLES = {"a": 2.0, "k": 1.5, "s": 3.0}, [25, 50, 100, 200], 1000


@js.from_cdf(a=js.positive, k=js.positive, s=js.positive)
def exponentiated_weibull(x, a, k, s):
    return (1 - jnp.exp(-((x / s) ** k))) ** a


def criterion(logs, name, x):
    """The formulas typed out in NumPy, which is far quicker than `scipy.stats.exponweib`."""
    (a, k, s), n = np.exp(logs), len(x)
    i, z = np.arange(1, n + 1), (x / s) ** k
    if name == "mle":
        return -np.sum(np.log(a * k * z / x) - z + (a - 1) * np.log(-np.expm1(-z)))
    if name == "percentile":
        return np.sum((x - s * (-np.log1p(-((i / (n + 1)) ** (1 / a)))) ** (1 / k)) ** 2)
    u = (-np.expm1(-z)) ** a
    if name == "spacings":
        return -np.log(np.diff(u, prepend=0, append=1)).sum()
    if name == "ad":
        return -(2 * i - 1) @ (np.log(u) + np.log1p(-u[::-1])) / n
    if name == "ad_right":
        return -2 * u.sum() - (2 * i - 1) @ np.log1p(-u[::-1]) / n
    squares = (u - ((i - 0.5) / n if name == "cvm" else i / (n + 1))) ** 2
    return squares @ ((n + 1) ** 2 / (i * (n + 1 - i))) if name == "wls" else squares.sum()


def main():
    times = []
    for _ in range(2):
        wall, cpu = time.perf_counter(), time.process_time()
        study = js.simulation_study(
            exponentiated_weibull, _TRUTH, _SIZES, _SAMPLES, estimators=_ESTIMATORS, progress=False
        )
        wall = time.perf_counter() - wall
        times.append(Timing(wall, (time.process_time() - cpu) / wall))
    samples = [np.sort(study.replicate(n, b).lower) for n in _SIZES for b in range(10)]
    start = np.log(list(_TRUTH.values()))
    each = timed_peer(
        lambda case: optimize.minimize(criterion, start, case, method="Nelder-Mead"),
        [(name, x) for name in _ESTIMATORS for x in samples],
    )
    loop = each._replace(seconds=each.seconds * len(_ESTIMATORS) * len(_SIZES) * _SAMPLES)
    for call, ours in zip(("first call", "later call"), times, strict=True):
        compare(f"Eight estimators, {call}", ours, "a SciPy loop", loop, 20)
