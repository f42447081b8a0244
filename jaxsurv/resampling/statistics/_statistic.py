"""The bootstrap of any statistic."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, DTypeLike

from jaxsurv._arguments import check_count
from jaxsurv._errors import DataError
from jaxsurv._progress import progress_bar
from jaxsurv._types import Columns, Devices, Labels, Seed
from jaxsurv.data._columns import column_names, reject
from jaxsurv.data._containers import collected
from jaxsurv.data._groups import read_groups
from jaxsurv.fitting._fit import precision_name
from jaxsurv.numerics._programs import run
from jaxsurv.numerics._random import random_key
from jaxsurv.numerics.capture._captured import captured
from jaxsurv.numerics.capture._traced import Traced
from jaxsurv.resampling._engine import MEMORY, Job, Resources, collect, sweep
from jaxsurv.resampling.statistics._draws import integers_below
from jaxsurv.resampling.statistics._replicates import Errors, StatisticBootstrap, flattened
from jaxsurv.resampling.statistics._single import Replicates, narrowed
from jaxsurv.resampling.statistics._traced import Rows, read_rows, row_count, take, trace


def bootstrap_statistic(
    statistic: Callable[..., Any],
    data: ArrayLike | Columns,
    replicates: int,
    *,
    strata: Labels | None = None,
    cluster: Labels | None = None,
    weighted: bool = False,
    se: Callable[..., Any] | None = None,
    seed: Seed = 0,
    memory: float = MEMORY,
    progress: bool | None = None,
    devices: Devices | None = None,
    dtype: DTypeLike = "float64",
) -> StatisticBootstrap:
    """Bootstrap any statistic, by drawing rows with replacement.

    Args:
        statistic: A JAX function of the data, to a number, an array or a dict of them.
        data: An array with rows along its first axis, or named columns, of which the statistic gets
            the numeric ones as a dict.
        replicates: The number of replicates. Replicate b depends only on the seed and on b.
        strata: A label for each row, or a column's name. Each stratum is resampled apart.
        cluster: A label for each row, or a column's name. Rows that share a label are drawn
            together. Clusters of unequal size give replicates of many lengths, and each length is
            compiled separately unless `weighted` is true.
        weighted: Call `statistic(data, counts)` on the data as given, with the number of times that
            each row was drawn.
        se: The statistic's standard error, called in the same way, for studentized intervals.
        seed: An integer or a JAX random key.
        memory: About how many bytes the run may use on each device.
        progress: Whether to show a progress bar. By default only long runs do.
        devices: JAX devices, or a mesh of them, to share the replicates among.
        dtype: The precision of the replicates, "float64" or "float32" for devices that need it.
            What float32 cannot resolve is computed on the host, in float64.

    Returns:
        The replicates, with their standard error, bias and intervals.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxsurv as js
        >>> round(js.bootstrap_statistic(jnp.mean, js.datasets.claims(), 500).se, 4)
        781.7882

    References:
        Davison, A. C. and Hinkley, D. V. (1997). Bootstrap Methods and their Application. Cambridge
        University Press.
    """
    if not callable(statistic):
        raise ValueError("The statistic comes first, and must be a function, such as jnp.median.")
    check_count("replicates", replicates)
    data = collected(data)
    rows = read_rows("data", data)
    names = column_names(data) if isinstance(rows, dict) else []
    strata, cluster = (_labels(data, names, each) for each in (strata, cluster))
    units = _read_units(row_count(rows), strata, cluster, seed)
    plan = _Plan(rows, units, weighted, Resources(memory, progress, devices), precision_name(dtype))
    statistic, se = captured(statistic), captured(se)
    value = plan.of_data(statistic)
    if any(np.isnan(part).any() for part in jax.tree.leaves(value)):
        raise DataError("The statistic of the data is NaN. Drop any rows with missing values.")
    errors = None if se is None else plan.errors(se, value, replicates)
    title = "stratified " * (strata is not None) + "cluster " * (cluster is not None) + "bootstrap"
    samples = plan.of_replicates(statistic, value, replicates)
    acceleration = functools.cache(functools.partial(plan.acceleration, statistic))
    result = StatisticBootstrap(title, value, samples, errors, acceleration)
    result._warn_of_failures("gave NaN", UserWarning)
    return result


class Units(NamedTuple):
    """What is drawn: rows or whole clusters, in order of stratum."""

    key: Array  # from which they are drawn
    rows: Any  # the data's row numbers, unit after unit
    offsets: Any  # for each unit, as are the rest: where it begins in `rows`
    sizes: Any
    first_peer: Any  # the first unit of its stratum
    peers: Any  # how many units its stratum has

    def rows_of(self, picks: np.ndarray) -> np.ndarray:
        """The rows of some units, unit after unit."""
        sizes = self.sizes[picks]
        shifts = self.offsets[picks] - (np.cumsum(sizes) - sizes)
        return self.rows[np.repeat(shifts, sizes) + np.arange(sizes.sum())]


Choice = Callable[[Units, Array], Array]  # from a replicate's number to the units that it holds


@dataclass(frozen=True)
class _Plan:
    """Ways to choose units from the data, and to hand them to a function."""

    rows: Rows
    units: Units
    weighted: bool
    resources: Resources
    dtype: str

    def trace(self, function: Callable[..., Any], length: int | None = None) -> Traced:
        rows = self.rows if length is None else take(self.rows, np.zeros(length, dtype=int))
        return trace(function, *self._whole(rows), dtype=self.dtype)

    def of_data(self, function: Callable[..., Any]) -> Any:
        """On the host, in float64."""
        return run(trace(function, *self._whole(self.rows)))(*self._whole(self.rows))

    def of_replicates(self, function: Callable[..., Any], value: Any, count: int) -> np.ndarray:
        replicates = self._replicates(function, _draw, count, len(self.units.sizes))
        return replicates.around(flattened(value))

    def errors(self, se: Callable[..., Any], value: Any, count: int) -> Errors:
        of_value = self.of_data(se)
        if jax.tree.map(np.shape, of_value) != jax.tree.map(np.shape, value):
            raise ValueError("se must give one standard error for each entry of the statistic.")
        return flattened(of_value), self.of_replicates(se, of_value, count)

    def acceleration(self, statistic: Callable[..., Any]) -> np.ndarray:
        count = len(self.units.sizes)
        without, _ = self._replicates(statistic, _all_but, count, count - 1).all()
        return _acceleration(self.units, without)

    def _whole(self, rows: Rows) -> tuple[Any, ...]:
        return (rows, np.ones(row_count(rows))) if self.weighted else (rows,)

    def _replicates(self, function: Callable, choose: Choice, count: int, picks: int) -> Replicates:
        def evaluate(numbers: np.ndarray, resources: Resources, dtype: str) -> np.ndarray:
            plan = replace(self, rows=narrowed(self.rows, dtype), resources=resources, dtype=dtype)
            return plan._evaluate(function, choose, numbers, picks)

        return Replicates(evaluate, count, self.resources, self.dtype)

    def _evaluate(
        self, function: Callable, choose: Choice, asked: np.ndarray, picks: int
    ) -> np.ndarray:
        """`function` of the `picks` units that `choose` gives for each of some rising numbers."""
        numbers, pieces = [], []
        with progress_bar(len(asked), self.resources.progress) as tick:
            for job, wanted in self._jobs(function, choose, asked, picks):
                for done, piece in sweep(job, wanted, self.resources):
                    numbers.append(done)
                    pieces.append(flattened(piece, len(done)))
                    tick(len(done))
        if len({piece.shape[1] for piece in pieces}) > 1:
            raise ValueError("The statistic's shape must not depend on the number of rows.")
        return np.concatenate(pieces)[np.argsort(np.concatenate(numbers))]

    def _jobs(
        self, function: Callable, choose: Choice, asked: np.ndarray, picks: int
    ) -> Iterator[tuple[Job, np.ndarray]]:
        units, drawing = self.units, 32.0 * row_count(self.rows)
        job = functools.partial(Job, dtype=self.dtype)
        if self.weighted or np.ptp(units.sizes) == 0:
            traced = self.trace(function, None if self.weighted else picks * units.sizes[0])
            apply = _of_counts if self.weighted else _of_equal_units
            shared = self.rows, units
            yield job(apply, (traced, choose), shared, drawing + traced.bytes_each), asked
            return
        # A program has one shape. Those for each length are kept small by drawing outside them.
        quiet = replace(self.resources, progress=False)
        lengths = collect(job(_length, (choose,), units, drawing, asked.take), len(asked), quiet)

        def row_numbers(numbers: np.ndarray) -> np.ndarray:
            chunks = sweep(job(choose, (), units, drawing), numbers, quiet)
            chosen = np.concatenate([piece for _, piece in chunks])
            return units.rows_of(chosen.ravel()).reshape(len(numbers), -1)

        for length in np.unique(lengths):
            traced = self.trace(function, length)
            memory = drawing + traced.bytes_each
            yield job(_of_rows, (traced,), self.rows, memory, row_numbers), asked[lengths == length]


def _of_rows(statistic: Traced, rows: Rows, index: Array) -> Any:
    return statistic(take(rows, index))


def _of_equal_units(statistic: Traced, choose: Choice, shared: tuple, number: Array) -> Any:
    rows, units = shared
    index = units.rows.reshape(len(units.sizes), -1)[choose(units, number)]
    return _of_rows(statistic, rows, index.ravel())


def _of_counts(statistic: Traced, choose: Choice, shared: tuple, number: Array) -> Any:
    rows, units = shared
    drawn = jnp.zeros(len(units.sizes)).at[choose(units, number)].add(1.0)
    counts = jnp.repeat(drawn, units.sizes, total_repeat_length=len(units.rows))
    return statistic(rows, counts[jnp.argsort(units.rows)])


def _length(choose: Choice, units: Units, number: Array) -> Array:
    return units.sizes[choose(units, number)].sum()


def _read_units(count: int, strata: Any, cluster: Any, seed: Any) -> Units:
    stratum = read_groups("strata", strata, count).codes
    unit = np.arange(count) if cluster is None else read_groups("cluster", cluster, count).codes
    home = stratum[np.unique(unit, return_index=True)[1]]
    fix = "A cluster is drawn whole, so give clusters in different strata different labels."
    reject(home[unit] != stratum, "A cluster reaches into a second stratum", fix)
    order, peers = np.argsort(home, kind="stable"), np.bincount(home)
    if peers.max() < 2:
        kind = "row" if cluster is None else "cluster"
        where = "" if strata is None else " in each stratum"
        raise DataError(f"There is only one {kind}{where}, so every replicate would be the data.")
    sizes, home = np.bincount(unit)[order], home[order]
    rows, offsets = np.lexsort((unit, stratum)), np.cumsum(sizes) - sizes
    first_peer = (np.cumsum(peers) - peers)[home]
    return Units(random_key(seed), rows, offsets, sizes, first_peer, peers[home])


def _draw(units: Units, number: Array) -> Array:
    """The units of a replicate: for each unit, one of its stratum."""
    return units.first_peer + integers_below(jax.random.fold_in(units.key, number), units.peers)


def _all_but(units: Units, number: Array) -> Array:
    others = jnp.arange(len(units.sizes) - 1)
    return others + (others >= number)


def _acceleration(units: Units, without: np.ndarray) -> np.ndarray:
    """BCa's constant, from the statistic without each unit in turn."""
    peers = units.peers[:, None]
    without = np.where(peers > 1, without - without[np.argmax(units.peers)], 0.0)
    starts, stratum = np.unique(units.first_peer, return_inverse=True)
    means = np.add.reduceat(without, starts)[stratum] / peers
    influence = (peers - 1) / peers * (means - without)
    spread = np.sum(influence**2, axis=0)
    return np.where(spread == 0, 0.0, np.sum(influence**3, axis=0) / (6 * spread**1.5))


def _labels(data: Any, names: list[str], labels: Any) -> Any:
    if isinstance(labels, str) and labels not in names:
        raise DataError(f"The data have no column {labels!r}; they have {names or 'no names'}.")
    return data[labels] if isinstance(labels, str) else labels
