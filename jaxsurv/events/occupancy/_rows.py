"""A state's probability or time for each row of covariates, as a function of all the estimates."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.distributions._broadcast import packed_over
from jaxsurv.distributions.quantities._quantities import cumhazard
from jaxsurv.events._graph import Graph
from jaxsurv.events.occupancy._forward import RowsDiffer, markov
from jaxsurv.events.occupancy._hazards import Hazards, Transition
from jaxsurv.events.occupancy._reset import semi_markov
from jaxsurv.fitting._estimates import Estimates, Linearised
from jaxsurv.fitting.predictions._targets import linked_params
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._programs import slices

_ROWS, _MOST_NUMBERS = 256, 2**16  # in a block: rows, and rows times the times


class Query(NamedTuple):
    start: int
    goal: int
    since: float
    elapsed: np.ndarray
    duration: bool


class Rows(NamedTuple):
    """A model, with rows of covariates for it."""

    graph: Graph
    reset: bool
    estimates: Sequence[Estimates]  # of each transition
    designs: Sequence[Params]
    size: int

    def take(self, rows: np.ndarray) -> "Rows":
        designs = [{name: x[rows] for name, x in each.items()} for each in self.designs]
        return self._replace(designs=designs, size=len(rows))

    def ending_in(self, state: int) -> "Rows":
        """With that state made final. Its exits now leave a state that nothing leads to."""
        states, sources, targets = self.graph
        sources = np.where(sources == state, len(states), sources)
        return self._replace(graph=Graph((*states, states[state]), sources, targets))

    @quiet
    def predicted(self, query: Query, values: np.ndarray, roots: np.ndarray) -> Linearised:
        """By batch, row and time, for the parameters of the transitions laid end to end."""
        transitions, loadings = self._transitions(values, roots)
        count = len(values) * self.size
        table = np.empty((count, len(query.elapsed), 1 + len(loadings)))
        order = self._alike_together(transitions, count)
        size = np.clip(_MOST_NUMBERS // max(len(query.elapsed), 1), 1, _ROWS)
        for part in slices(count * bool(table.size), size):
            for rows, block in self._blocks(transitions, query, order[part]):
                table[rows] = block.swapaxes(0, 1)
        table[:, query.elapsed == 0] = 0.0
        table[:, query.elapsed == 0, 0] = query.start == query.goal and not query.duration
        by_row = table.reshape(len(values), self.size, *table.shape[1:])
        links = np.zeros((len(values), self.size, len(loadings), roots.shape[-1]))
        for k, each in enumerate(loadings):
            links[:, :, k] = each
        return by_row[..., 0], by_row[..., 1:] @ links

    def _transitions(
        self, values: np.ndarray, roots: np.ndarray
    ) -> tuple[list[Transition], list[np.ndarray]]:
        """Also the loadings of each link that varies, by batch and row."""
        transitions, loadings, first = [], list[np.ndarray](), 0
        for each, design in zip(self.estimates, self.designs, strict=True):
            part, first = slice(first, first + len(each.values)), first + len(each.values)
            params, moving = linked_params(each, design, values[:, part], roots[:, part])
            shape = np.broadcast_shapes(*(x.shape for x in params.values()))
            shape = shape if shape == (1, 1) else (len(values), self.size)
            params = {name: np.broadcast_to(x, shape).reshape(-1, 1) for name, x in params.items()}
            transitions.append(Transition(each.definition, params, tuple(moving)))
            loadings += moving.values()
        self._check_times_are_positive(transitions)
        return transitions, loadings

    def _check_times_are_positive(self, transitions: Sequence[Transition]) -> None:
        for (definition, params, _), pair in zip(transitions, self.graph.pairs, strict=True):
            if definition.support.lower >= 0 or not self.size:
                continue
            risk = packed_over(cumhazard, definition, np.zeros((1, 1)), params).max()
            if risk > 1e-9:
                raise DataError(
                    f"The fit of {pair!r} gives negative times a chance of {-np.expm1(-risk):.2g}. "
                    "A transition needs a family of positive times."
                )

    def _alike_together(self, transitions: Sequence[Transition], count: int) -> np.ndarray:
        """An order of the rows. Those of a block share their panels, and like rows need fewer."""
        columns = [x[:, 0] for each in transitions for x in each.params.values() if len(x) > 1]
        if count <= _ROWS or not columns:
            return np.arange(count)
        return np.argsort(max(columns, key=lambda x: np.std(x) / np.mean(np.abs(x))), kind="stable")

    def _blocks(
        self, transitions: Sequence[Transition], query: Query, rows: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        at = self.graph, Hazards.of(transitions, rows)
        start, goal, since, elapsed, duration = query
        try:
            if self.reset:
                yield rows, semi_markov(*at, start, goal, elapsed, duration)
            else:
                yield rows, markov(*at, start, goal, since, elapsed, duration)
        except RowsDiffer:
            for some in np.array_split(rows, min(len(rows), 4)):
                yield from self._blocks(transitions, query, some)
