"""Simulated histories. In each state every exit draws a time, and the earliest is taken."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.distributions._broadcast import evaluate
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions.quantities._quantities import cumhazard, quantile
from jaxsurv.events._graph import Graph
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._autodiff import Params

_MOST_MOVES, _MOST_STAYS = 10_000, 2 * 10**7


class Stays(NamedTuple):
    path: np.ndarray
    state: np.ndarray
    entered: np.ndarray
    left: np.ndarray
    following: np.ndarray  # -1 if the stay lasts to the end


@quiet
def stays(
    graph: Graph,
    exits: Sequence[tuple[Definition, Params]],
    resets: bool,
    start: np.ndarray,
    end: float,
    generator: np.random.Generator,
) -> Stays:
    """`exits` has each transition's family and parameters: numbers, or one for each path."""
    path, state, now, moves = np.arange(len(start)), start, np.zeros(len(start)), list[Stays]()
    while path.size:
        if len(moves) == _MOST_MOVES or sum(len(each.path) for each in moves) > _MOST_STAYS:
            raise DataError("The paths change state too often to be listed. Give an earlier end=.")
        left, following = np.full(len(path), end), np.full(len(path), -1)
        for source, target, (definition, params) in zip(*graph[1:], exits, strict=True):
            here = np.flatnonzero(state == source)
            row_params = {k: v[path[here]] if np.ndim(v) else v for k, v in params.items()}
            risk = generator.exponential(size=len(here))
            risk += 0.0 if resets else evaluate(cumhazard, definition, now[here], row_params)
            time = evaluate(quantile, definition, risk + np.log(-np.expm1(-risk)), row_params)
            time = now[here] + time if resets else np.maximum(time, now[here])
            first = time < left[here]
            left[here[first]], following[here[first]] = time[first], target
        moves.append(Stays(path, state, now, left, following))
        moved = following >= 0
        path, state, now = path[moved], following[moved], left[moved]
    columns = [np.concatenate(column) for column in zip(*moves, strict=True)]
    return Stays(*(column[np.argsort(columns[0], kind="stable")] for column in columns))
