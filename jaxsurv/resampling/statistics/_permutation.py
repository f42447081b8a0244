"""Permutation tests."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, DTypeLike

from jaxsurv._arguments import check_choice, check_count
from jaxsurv._errors import DataError
from jaxsurv._types import Columns, Devices, Seed
from jaxsurv.data._columns import numbers, reject
from jaxsurv.data._groups import Groups, read_groups
from jaxsurv.fitting._fit import precision_name
from jaxsurv.numerics._programs import run
from jaxsurv.numerics._random import random_key
from jaxsurv.numerics.capture._captured import captured
from jaxsurv.resampling._engine import MEMORY, Job, Resources, collect
from jaxsurv.resampling.statistics._draws import random_order
from jaxsurv.resampling.statistics._single import Replicates, narrowed
from jaxsurv.resampling.statistics._traced import Rows, read_rows, row_count, take, trace
from jaxsurv.results._estimate import read_only
from jaxsurv.results._hypothesis import HypothesisTest


def permutation_test(
    values: ArrayLike | Columns,
    groups: ArrayLike,
    replicates: int = 9999,
    *,
    statistic: str | Callable[..., Any] = "f",
    alternative: str = "greater",
    seed: Seed = 0,
    memory: float = MEMORY,
    progress: bool | None = None,
    devices: Devices | None = None,
    dtype: DTypeLike = "float64",
) -> HypothesisTest:
    """Test whether values are exchangeable among groups.

    If the rows can be shared among the groups in no more than `replicates` ways, all of those are
    tried and the p-value is exact. Otherwise it is (1 + k) / (1 + `replicates`), where k counts the
    permutations whose statistic is at least as extreme as the observed one.

    Args:
        values: A column of numbers. For your own statistic, also any array or named columns.
        groups: A label for each row.
        replicates: The greatest number of permutations. Permutation b depends only on the seed and
            on b.
        statistic: "f" for the one-way analysis of variance, or a JAX function of (values, groups)
            to one number, which ignores the order within a group. The values are shuffled and the
            labels stay a NumPy array, so `values[groups == "a"]` works.
        alternative: Which statistics are extreme: "greater", "less", or "two-sided", which doubles
            the smaller p-value.
        seed: An integer or a JAX random key.
        memory: About how many bytes the run may use on each device.
        progress: Whether to show a progress bar. By default only long runs do.
        devices: JAX devices, or a mesh of them, to share the replicates among.
        dtype: The precision of the replicates, "float64" or "float32" for devices that need it.
            What float32 cannot resolve is computed on the host, in float64.

    Returns:
        The test, with the permuted statistics in `samples`.

    Examples:
        >>> import jaxsurv as js
        >>> js.permutation_test([1, 2, 3, 7, 8, 9], list("aaabbb")).p_value
        0.1

    References:
        Davison, A. C. and Hinkley, D. V. (1997). Bootstrap Methods and their Application. Cambridge
        University Press.
    """
    check_count("replicates", replicates)
    check_choice("alternative", alternative, ("greater", "less", "two-sided"))
    resources, precision = Resources(memory, progress, devices), precision_name(dtype)
    statistic = captured(statistic)
    rows = read_rows("values", values) if callable(statistic) else _centred(values, statistic)
    grouping = read_groups("groups", groups, row_count(rows))
    if len(grouping.labels) < 2:
        raise DataError("groups holds one label only: there must be two or more to compare.")
    function, given, _ = _prepared(statistic, rows, grouping, "float64")
    observed = run(function)(rows, *given)
    if np.shape(observed) != () or isinstance(observed, dict):
        raise ValueError("The statistic must give one number.")
    if np.isnan(observed):
        raise DataError("The statistic of the data is NaN. Drop any rows with missing values.")
    ways = _ways(np.bincount(grouping.codes), replicates)
    evaluate = functools.partial(_permuted, statistic, rows, grouping, ways, random_key(seed))
    samples = Replicates(evaluate, ways or replicates, resources, precision).against(observed)
    if np.isnan(samples).any():
        raise DataError(
            f"The statistic is NaN for {np.isnan(samples).sum()} of {len(samples)} permutations. "
            "It must be defined however the rows are shared among the groups."
        )
    p_value = _p_values(samples if ways else np.append(samples, observed), observed)[alternative]
    name = f"{'Exact permutation' if ways else 'Permutation'} {'F-' * (statistic == 'f')}test"
    return HypothesisTest(name, float(observed), p_value, samples=read_only(samples))


def _permuted(
    statistic: Any,
    rows: Rows,
    groups: Groups,
    ways: int | None,
    key: Array,
    wanted: np.ndarray,
    resources: Resources,
    dtype: str,
) -> np.ndarray:
    """The statistic of the wanted permutations. They are random unless all `ways` are tried."""
    rows = narrowed(rows, dtype)
    function, given, memory_each = _prepared(statistic, rows, groups, dtype)

    def prepare(places: np.ndarray) -> np.ndarray:
        return _nth_orders(groups.codes, ways, wanted[places]) if ways else wanted[places]

    apply = _ordered if ways else _shuffled
    job = Job(apply, (function,), (rows, given, key), memory_each, prepare, dtype)
    return collect(job, len(wanted), resources)


def _prepared(
    statistic: Any, rows: Rows, groups: Groups, dtype: str
) -> tuple[Callable, tuple, float]:
    """A function of the rows, its further arguments, and the bytes that a permutation needs."""
    shuffling = 64.0 * len(groups.codes)
    if callable(statistic):
        traced = trace(lambda rows: statistic(rows, groups.labels[groups.codes]), rows, dtype=dtype)
        return traced, (), shuffling + traced.bytes_each
    if len(groups.labels) == len(rows):
        raise DataError("Every row has a label of its own, so there is no spread within groups.")
    return _f, (groups.codes, np.bincount(groups.codes)), shuffling


def _centred(values: Any, statistic: Any) -> np.ndarray:
    if not isinstance(statistic, str) or statistic != "f":
        raise ValueError(f'statistic must be "f" or a function, not {statistic!r}.')
    column = np.atleast_1d(numbers("values", values))
    reject(~np.isfinite(column), "The value is NaN or infinite", "Drop those rows.", column)
    if len(np.unique(column)) < 2:
        raise DataError("The F statistic needs at least two different values.")
    return (column - column.mean()) / np.ptp(column)


def _f(values: Array, codes: Array, sizes: Array) -> Array:
    means = jax.ops.segment_sum(values, codes, len(sizes)) / sizes
    between = sizes @ (means - values.mean()) ** 2
    within = jnp.sum((values - means[codes]) ** 2)
    within = jnp.where(within < 1e-26 * between, 0.0, within)  # or rounding would break the tie
    return between / (len(sizes) - 1) / (within / (len(values) - len(sizes)))


def _ordered(statistic: Callable, shared: tuple, order: Array) -> Array:
    rows, given, _ = shared
    return statistic(take(rows, order), *given)


def _shuffled(statistic: Callable, shared: tuple, number: Array) -> Array:
    rows, _, key = shared
    return _ordered(
        statistic, shared, random_order(jax.random.fold_in(key, number), row_count(rows))
    )


def _ways(sizes: np.ndarray, most: int) -> int | None:
    """The number of ways to share rows among groups of these sizes, or None if above `most`."""
    if math.lgamma(sizes.sum() + 1) - sum(map(math.lgamma, sizes + 1)) > math.log(2 * most):
        return None
    ways = math.prod(map(math.comb, np.cumsum(sizes), sizes))
    return ways if ways <= most else None


def _nth_orders(codes: np.ndarray, ways: int, ranks: np.ndarray) -> np.ndarray:
    """Orders of the rows that give the sharings at these places in a dictionary of them all."""
    each = np.arange(len(ranks))
    left = np.tile(np.bincount(codes), (len(ranks), 1))
    remaining = np.full(len(ranks), ways)
    shares = np.empty((len(ranks), len(codes)), dtype=int)
    for row in range(len(codes)):
        branches = remaining[:, None] * left // (len(codes) - row)
        passed = np.cumsum(branches, axis=1) <= ranks[:, None]
        shares[:, row] = group = passed.sum(axis=1)
        ranks, remaining = ranks - np.sum(branches * passed, axis=1), branches[each, group]
        left[each, group] -= 1
    places = np.argsort(np.argsort(codes, kind="stable"))
    return np.argsort(shares, axis=1, kind="stable")[:, places]


def _p_values(samples: np.ndarray, observed: np.ndarray) -> dict[str, float]:
    """The shares on each side. What differs from `observed` only by rounding is on both."""
    epsilon = np.finfo(samples.dtype if samples.dtype.kind == "f" else float).eps
    samples, value = samples.astype(float), float(observed)
    finite, slack = samples[np.isfinite(samples)], 0.0
    if np.isfinite(value):
        spread = np.ptp(np.quantile(finite, [0.05, 0.95]))
        slack = 32 * epsilon * abs(value) + np.sqrt(epsilon) * spread
    greater = float(np.mean(samples >= value - slack))
    less = float(np.mean(samples <= value + slack))
    return {"greater": greater, "less": less, "two-sided": min(1.0, 2 * min(greater, less))}
