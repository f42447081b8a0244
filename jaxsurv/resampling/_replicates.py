"""Every repeated fit: draw a replicate, refit it, and summarise it.

`replicate` is the whole of one compiled program, which `sweep` maps over chunks and devices. The
host finishes the few replicates that the program's steps, quadrature or precision do not suit.
"""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.maximise._refit import Refit, refit
from jaxsurv.numerics._arrays import Array, choose, quiet
from jaxsurv.numerics._programs import joined, slices, stacked, taken
from jaxsurv.resampling._engine import Job, Resources, Sizes, sweep, warn_of_host
from jaxsurv.resampling._origin import StartingPoint
from jaxsurv.resampling._recipes import Recipe, Recipes, Summary, recipes
from jaxsurv.resampling.draws._source import Drawn, Draws, numbered
from jaxsurv.solvers._objective import Point

_FEW_ROWS = 2**18  # in a whole run, which then ends sooner if its program is not optimised


class Replicates(NamedTuple):
    refits: Refit
    summaries: Array


def replicate(recipe: Recipe, one: tuple[Any, Array]) -> Array:
    """From a replicate's number and its start to one row of results."""
    ticket, start = one
    drawn = recipe.source.draw(ticket)
    if recipe.warm_start:
        start = recipe.warm_start.improved(start, drawn.weights)
    results = jax.tree.leaves(_refitted(recipe, drawn, start))
    return jnp.concatenate([jnp.ravel(each).astype(float) for each in results])


def _refitted(recipe: Recipe, drawn: Drawn, start: Array) -> Replicates:
    inputs = recipe.inputs._replace(weights=drawn.weights, terms=drawn.terms or recipe.inputs.terms)
    units = recipe.units if drawn.units is None else drawn.units
    refits = refit(recipe.procedure, inputs, start, units)
    return Replicates(refits, recipe.summary(drawn, refits) if recipe.summary else start[..., :0])


@dataclass(frozen=True, eq=False)
class Refitter:
    """Runs the replicates that have the given numbers. By default they start at the origin."""

    origin: StartingPoint
    draws: Draws
    resources: Resources
    summary: Summary | None = None
    rows: float = np.inf  # in all the replicates together, if no more will be asked for

    def __reduce__(self) -> tuple:
        return Refitter, (self.origin, self.draws, self.resources, self.summary, self.rows)

    def __call__(self, numbers: np.ndarray, starts: np.ndarray | None = None) -> Replicates:
        """A batch waits for its slowest member, so the slow ones go on in batches of their own."""
        starts = self.origin.position if starts is None else starts
        results = self._all(self._recipes.with_few_steps(), numbers, starts)
        if (slow := self._recipes.cut_short(results.refits)).any():
            _put(
                results,
                slow,
                self._all(self._recipes, numbers[slow], results.refits.position[slow]),
            )
        return results

    def chunks(
        self, numbers: np.ndarray, starts: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, Replicates]]:
        starts = self.origin.position if starts is None else starts
        return self._run(self._recipes, numbers, starts)

    def at(self, numbers: np.ndarray, positions: np.ndarray) -> Point:
        """Each replicate's log-likelihood at its own position, with its derivatives."""
        return self._all(self._recipes.without_steps(), numbers, positions).refits.point

    @property
    def sizes(self) -> Sizes:
        return self.resources.sizes(self._recipes.bytes_each, self._bytes_waiting)

    def _all(self, recipes: Recipes, numbers: np.ndarray, starts: np.ndarray) -> Replicates:
        return joined([each for _, each in self._run(recipes, numbers, starts)])

    def _run(
        self, recipes: Recipes, numbers: np.ndarray, starts: np.ndarray
    ) -> Iterator[tuple[np.ndarray, Replicates]]:
        size, tickets = starts.shape[-1], self.draws.tickets
        starts, places = np.broadcast_to(starts, (len(numbers), size)), np.arange(len(numbers))
        if recipes.compiled is None:
            for few in slices(len(numbers), self.sizes.batch):
                yield numbers[few], _on_host(recipes.on_host, tickets(numbers[few]), starts[few])
            return
        job = Job(
            replicate,
            (),
            recipes.compiled,
            recipes.bytes_each,
            lambda part: (tickets(numbers[part]), starts[part]),
            self.origin.problem.dtype,
            brief=self.rows <= _FEW_ROWS and not recipes.compiled.procedure.integrates,
            bytes_waiting=self._bytes_waiting,
        )
        for part, rows in sweep(job, places, self.resources):
            results = _unpacked(rows, size)
            again, onward = recipes.unsettled(*results)
            if again.any():
                restarts = choose(onward, results.refits.position, starts[part])[again]
                _put(
                    results,
                    again,
                    _on_host(recipes.on_host, tickets(numbers[part][again]), restarts),
                )
            yield numbers[part], results

    @property
    def _bytes_waiting(self) -> float:
        given = self.draws.size * (self.draws.tickets is not numbered)
        return 8.0 * (4 * given + 8 * self.origin.position.size**2)

    @functools.cached_property
    def _recipes(self) -> Recipes:
        chosen = recipes(self.origin, self.draws, self.summary)
        if chosen.obstacle:
            warn_of_host(chosen.obstacle)
        return chosen


@quiet
def _on_host(recipe: Recipe, tickets: Any, starts: np.ndarray) -> Replicates:
    """The same steps in NumPy. Replicates that have as many terms take them together."""
    drawn = [recipe.source.draw(taken(tickets, k)) for k in range(len(starts))]
    if drawn[0].terms and not stacked([drawn[0].terms]).is_batch:  # as a model's columns never are
        each = zip(drawn, starts[:, None], strict=True)
        return joined(
            [_refitted(recipe, x._replace(weights=x.weights[None]), at) for x, at in each]
        )
    alike = itertools.groupby(zip(drawn, starts, strict=True), lambda one: one[0].weights.shape)
    return joined([_refitted(recipe, *stacked(list(group))) for _, group in alike])


def _put(results: Replicates, places: np.ndarray, others: Replicates) -> None:
    for whole, some in zip(*map(jax.tree.leaves, (results, others)), strict=True):
        whole[places] = some


def _unpacked(rows: np.ndarray, size: int) -> Replicates:
    lengths = size, 1, size, size**2, size, 1, 1
    columns = np.split(rows.astype(np.float64), np.cumsum(lengths), axis=1)
    position, value, gradient, curvature, step, failure, status, summaries = columns
    point = Point(position, value[:, 0], gradient, curvature.reshape(len(rows), size, size))
    return Replicates(
        Refit(point, step, *(x[:, 0].astype(int) for x in (failure, status))), summaries
    )
