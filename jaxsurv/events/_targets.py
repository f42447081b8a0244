"""A multi-state prediction as a function of all the transitions' parameters."""

from typing import NamedTuple

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.events.occupancy._rows import Query, Rows
from jaxsurv.fitting._estimates import Linearised, Target
from jaxsurv.fitting.predictions._rows import distinct_rows
from jaxsurv.fitting.predictions._targets import in_batches

_FEWEST = 1e-7  # a smaller chance of a later state has too few digits to weigh the rows by
_MOMENT = 1e-3  # as a share of the time, on each side of an arrival


class Population(NamedTuple):
    rows: Rows  # the distinct ones
    kinds: np.ndarray  # the place among them of each row that was given
    shares: np.ndarray | None = None  # the chance of drawing each, if a unit is drawn

    def drawn(self, shares: np.ndarray) -> "Population":
        shares = np.bincount(self.kinds, shares)
        return Population(self.rows.take(np.flatnonzero(shares)), self.kinds, shares[shares > 0])


def population_of(rows: Rows) -> Population:
    first, kinds = distinct_rows([x for each in rows.designs for x in each.values()], rows.size)
    return Population(rows.take(first), kinds)


def target_of(
    population: Population,
    start: int,
    goal: int,
    since: np.ndarray,
    t: np.ndarray,
    duration: bool,
    by_row: bool,
) -> Target:
    """The axes of the result are those of any rows, and then those of the times."""
    rows, kinds, shares = population
    shape, ages, elapsed = (*[len(kinds)] * by_row, *t.shape), since.ravel(), (t - since).ravel()

    def from_age(age: float, values: np.ndarray, roots: np.ndarray) -> Linearised:
        query = Query(start, goal, age, elapsed[ages == age], duration)
        value, loadings = rows.predicted(query, values, roots)
        if shares is None:
            return value[:, kinds], loadings[:, kinds]
        chances, slopes = _chances(rows, start, age, values, roots)
        return _pooled(value, loadings, shares[:, None] * chances, shares[:, None, None] * slopes)

    def block(values: np.ndarray, roots: np.ndarray) -> Linearised:
        axes = len(values), len(kinds) if by_row else 1, t.size
        value, loadings = np.empty(axes), np.empty((*axes, roots.shape[-1]))
        for age in np.unique(ages):
            value[:, :, ages == age], loadings[:, :, ages == age] = from_age(age, values, roots)
        value = np.clip(value, 0.0, elapsed if duration else 1.0).reshape(len(values), *shape)
        return value, loadings.reshape(*value.shape, roots.shape[-1])

    return in_batches(block, rows.size * t.size)


def _chances(
    rows: Rows, start: int, age: float, values: np.ndarray, roots: np.ndarray
) -> Linearised:
    """In proportion to each row's chance of being in `start` at that age, or of arriving then."""
    graph = rows.graph
    entered = graph.reachable()[0, start]
    if age == 0 or rows.size == 1 or not (entered or (start == 0 and not rows.reset)):
        return np.ones((1, 1, 1)), np.zeros((1, 1, 1, 1))
    if rows.reset:
        moment = age * (1 + _MOMENT * np.array([-1, 1]))
        both = rows.ending_in(start).predicted(Query(0, start, 0.0, moment, False), values, roots)
        chances, slopes = (np.diff(each, axis=2) / (2 * _MOMENT) for each in both)
    else:
        chances, slopes = rows.predicted(
            Query(0, start, 0.0, np.array([age]), False), values, roots
        )
    if not (chances[0] > _FEWEST * entered).any():
        raise DataError(
            f"Almost no unit from these rows is in {graph.states[start]!r} at time {age:g}, so "
            "there are none to draw from. Predict for given rows, with data=."
        )
    return np.maximum(chances, 0.0), slopes


def _pooled(
    value: np.ndarray, loadings: np.ndarray, weights: np.ndarray, slopes: np.ndarray
) -> Linearised:
    """The weighted mean over the rows, where the weights have loadings too."""
    total = weights.sum(axis=1, keepdims=True)
    mean = (weights * value).sum(axis=1, keepdims=True) / total
    moves = weights[..., None] * loadings + (value - mean)[..., None] * slopes
    return mean, moves.sum(axis=1, keepdims=True) / total[..., None]
