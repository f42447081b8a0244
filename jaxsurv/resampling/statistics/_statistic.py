"""The bootstrap of any statistic."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv._arguments import check_count
from jaxsurv._errors import DataError
from jaxsurv.numerics._programs import own_settings, run
from jaxsurv.numerics._random import random_key
from jaxsurv.resampling._engine import MEMORY, Job, Resources, collect, sweep
from jaxsurv.resampling._progress import progress_bar
from jaxsurv.resampling.statistics._replicates import (
    StatisticBootstrap,
    flattened,
    warn_of_failures,
)
from jaxsurv.resampling.statistics._traced import (
    Traced,
    for_user,
    is_table,
    read_rows,
    row_count,
    take,
    trace,
)
from jaxsurv.resampling.statistics._units import Units, acceleration, draw, read_units


def bootstrap_statistic(
    statistic: Callable[..., Any],
    data: Any,
    replicates: int,
    *,
    strata: Any = None,
    cluster: Any = None,
    weighted: bool = False,
    se: Callable[..., Any] | None = None,
    seed: Any = 0,
    memory: float = MEMORY,
    progress: bool | None = None,
    devices: Any = None,
) -> StatisticBootstrap:
    """Draw rows with replacement, and compute a statistic of each draw.

    Args:
        statistic: A JAX function of the data, to a number, an array or a dict of them.
        data: An array with rows along its first axis, or named columns, of which the statistic
            gets the numeric ones as a dict.
        replicates: How many. Replicate b depends only on the seed and b.
        strata: A label for each row, or a column's name. Each stratum is resampled apart.
        cluster: The same, for rows that are drawn together. Clusters of unequal size give
            replicates of many lengths, and each length is compiled, unless `weighted`.
        weighted: Call `statistic(data, counts)` on the data as given, with the number of times
            that each row was drawn.
        se: The statistic's standard error, called in the same way, for studentized intervals.
        seed: An integer or a JAX key.
        memory: About how many bytes of working memory the run may use.
        progress: Show a progress bar. By default long runs do, in a terminal or a notebook.
        devices: Devices, or a mesh of them, to share the replicates among.
    """
    if not callable(statistic):
        raise ValueError("The statistic comes first, and must be a function, such as jnp.median.")
    check_count("replicates", replicates)
    rows = read_rows("data", data)
    units = read_units(row_count(rows), _labels(data, strata), _labels(data, cluster))
    with own_settings():
        key = random_key(seed)
    plan = _Plan(rows, units, weighted, key, Resources(memory, progress, devices))
    traced = plan.trace(statistic)
    value = plan.of_data(traced)
    if any(np.isnan(part).any() for part in jax.tree.leaves(value)):
        raise DataError("The statistic of the data is NaN. Drop any rows with missing values.")
    errors = None if se is None else plan.errors(se, value, replicates)
    result = StatisticBootstrap(
        "stratified " * (strata is not None) + "cluster " * (cluster is not None) + "bootstrap",
        value,
        plan.of_replicates(statistic, replicates),
        functools.partial(_known, errors),
        functools.cache(functools.partial(plan.acceleration, statistic, traced)),
    )
    warn_of_failures(result, "gave NaN", UserWarning)
    return result


@dataclass(frozen=True)
class _Plan:
    """Ways to choose units from the data, and to hand them to a function."""

    rows: Any
    units: Units
    weighted: bool
    key: Array
    resources: Resources

    def trace(self, function: Callable[..., Any], length: int | None = None) -> Traced:
        rows = self.rows if length is None else take(self.rows, np.zeros(length, dtype=int))
        return trace(lambda rows, *counts: function(for_user(rows), *counts), *self._whole(rows))

    def of_data(self, traced: Traced) -> Any:
        return run(traced)(*self._whole(self.rows))

    def of_replicates(self, function: Callable[..., Any], count: int) -> np.ndarray:
        return self._evaluate(function, draw, count, len(self.units.sizes))

    def errors(self, se: Callable[..., Any], value: Any, count: int) -> tuple[Any, np.ndarray]:
        of_value = self.of_data(self.trace(se))
        if jax.tree.map(np.shape, of_value) != jax.tree.map(np.shape, value):
            raise ValueError("se must give one standard error for each entry of the statistic.")
        return flattened(jax.tree.map(lambda x: x[None], of_value))[0], self.of_replicates(
            se, count
        )

    def acceleration(self, statistic: Callable[..., Any], original: Traced) -> np.ndarray:
        if self.trace(statistic).digest != original.digest:
            raise ValueError(
                "BCa needs the statistic again, but a variable that it reads has changed since "
                "the bootstrap. Run js.bootstrap_statistic again."
            )
        count = len(self.units.sizes)
        return acceleration(self.units, self._evaluate(statistic, _all_but, count, count - 1))

    def _whole(self, rows: Any) -> tuple[Any, ...]:
        return (rows, np.ones(row_count(rows))) if self.weighted else (rows,)

    def _evaluate(
        self, function: Callable[..., Any], choose: Callable[..., Array], count: int, picks: int
    ) -> np.ndarray:
        """`function` of the `picks` units that `choose` gives for each number below `count`."""
        numbers, pieces = [], []
        with progress_bar(count, self.resources.progress) as tick:
            for job, wanted in self._jobs(function, choose, count, picks):
                for done, piece in sweep(job, wanted, self.resources):
                    numbers.append(done)
                    pieces.append(flattened(piece))
                    tick(len(done))
        if len({piece.shape[1] for piece in pieces}) > 1:
            raise ValueError("The statistic's shape must not depend on the number of rows.")
        return np.concatenate(pieces)[np.argsort(np.concatenate(numbers))]

    def _jobs(
        self, function: Callable[..., Any], choose: Callable[..., Array], count: int, picks: int
    ) -> Iterator[tuple[Job, np.ndarray]]:
        sizes, choice = self.units.sizes, (self.key, self.units)
        drawing = 32.0 * row_count(self.rows)
        if self.weighted or np.ptp(sizes) == 0:
            traced = self.trace(function, None if self.weighted else picks * sizes[0])
            apply = _of_counts if self.weighted else _of_equal_units
            job = Job(apply, (traced, choose), (self.rows, choice), drawing + traced.bytes_each)
            yield job, np.arange(count)
            return
        # A program has one shape. Those for each length are kept small by drawing outside them.
        quiet = Resources(self.resources.memory, False, self.resources.devices)
        lengths = collect(Job(_length, (choose,), choice, drawing), count, quiet)

        def row_numbers(numbers: np.ndarray) -> np.ndarray:
            chunks = sweep(Job(choose, (), choice, drawing), numbers, quiet)
            chosen = np.concatenate([units for _, units in chunks])
            return self.units.rows_of(chosen.ravel()).reshape(len(numbers), -1)

        for length in np.unique(lengths):
            traced = self.trace(function, length)
            job = Job(_of_rows, (traced,), self.rows, drawing + traced.bytes_each, row_numbers)
            yield job, np.flatnonzero(lengths == length)


def _of_rows(statistic: Traced, rows: Any, index: Array) -> Any:
    return statistic(take(rows, index))


def _of_equal_units(statistic: Traced, choose: Callable, shared: Any, number: Array) -> Any:
    rows, (key, units) = shared
    index = units.rows.reshape(len(units.sizes), -1)[choose((key, units), number)]
    return _of_rows(statistic, rows, index.ravel())


def _of_counts(statistic: Traced, choose: Callable, shared: Any, number: Array) -> Any:
    rows, (key, units) = shared
    drawn = jnp.zeros(len(units.sizes)).at[choose((key, units), number)].add(1.0)
    counts = jnp.repeat(drawn, units.sizes, total_repeat_length=len(units.rows))
    return statistic(rows, counts[jnp.argsort(units.rows)])


def _length(choose: Callable, shared: tuple[Array, Units], number: Array) -> Array:
    return shared[1].sizes[choose(shared, number)].sum()


def _all_but(shared: tuple[Array, Units], number: Array) -> Array:
    others = jnp.arange(len(shared[1].sizes) - 1)
    return others + (others >= number)


def _labels(data: Any, labels: Any) -> Any:
    if not isinstance(labels, str):
        return labels
    names = list(getattr(data, "columns", data)) if is_table(data) else []
    if labels not in names:
        raise DataError(f"The data have no column {labels!r}; they have {names or 'no names'}.")
    return data[labels]


def _known(errors: tuple[np.ndarray, np.ndarray] | None) -> tuple[np.ndarray, np.ndarray]:
    if errors is None:
        raise ValueError(
            "A studentized interval needs the statistic's standard error: pass a function for it "
            'as se= to js.bootstrap_statistic, or use method="bca".'
        )
    return errors
