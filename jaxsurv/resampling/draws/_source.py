"""What every source of replicates gives."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxsurv.data._terms import Layout, Terms
from jaxsurv.numerics._arrays import Array

REWEIGHT = 'Use kind="case" or kind="bayesian".'


class Sample(NamedTuple):
    """What is recorded of simulated units. Those that only pad the sample have no weight."""

    lower: Array
    upper: Array
    weights: Array


class Drawn(NamedTuple):
    """One replicate. It has NaN among its weights if only the host can draw it."""

    weights: Array  # of the terms
    terms: Terms | None = None  # unless all replicates share them
    units: Array = None  # how many there are, unless as many as in the data
    sample: Sample | None = None


class Source(Protocol):
    """A tree of arrays, so that a program can take it."""

    def draw(self, ticket: Any) -> Drawn:
        """A ticket is the replicate's number, unless its `Draws` say otherwise."""


class Given(NamedTuple):
    """For replicates that the host makes: the ticket is the replicate."""

    def draw(self, ticket: Drawn) -> Drawn:
        return ticket


def numbered(numbers: np.ndarray) -> np.ndarray:
    return numbers.astype(np.uint32)


class Seats(NamedTuple):
    """Where a fit's rows lie among the slots, labels or rows, that several fits share."""

    key: str  # the same for all the fits that draw alike
    units: np.ndarray  # how many each slot stands for
    # Entry by entry: a slot, a row in use, and the weight that it gets for each unit drawn.
    slots: np.ndarray
    rows: np.ndarray
    factors: np.ndarray
    scored: tuple[np.ndarray, np.ndarray]  # slots, and their places in `Problem.unit_scores`


class Draws(NamedTuple):
    """A source, with what the host must know of it."""

    source: Source
    size: int  # how many terms a replicate has
    data: Callable[[int], Any] | None = None  # one replicate, as a user would pass it to `fit`
    layout: Layout | None = None  # if all share their terms
    censors: bool = False  # a replicate may have censored terms where the data have none
    bytes_each: float = 0.0  # of working memory
    tickets: Callable[[np.ndarray], Any] = numbered
    obstacle: str | None = None  # why no program can draw them
    seats: Seats | None = None  # in a joint bootstrap


class Resample(NamedTuple):
    """A replicate of a fit with an effect. A cluster that was drawn twice is two clusters.

    Attributes:
        y: The times of its rows, or a model's columns.
        rows: Their places in the data that were fitted.
        clusters: A label for each row.
    """

    y: Any
    rows: np.ndarray
    clusters: np.ndarray
