"""What a `Problem` asks of its data, whatever kind of term they give."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np

from jaxsurv.data._terms import Layout
from jaxsurv.numerics._domains import Domain

if TYPE_CHECKING:
    from jaxsurv.likelihood._problem import Problem


class Rows(Protocol):
    """The data that the terms read: `CensoredRows` or `ModelRows`."""

    @property
    def source(self) -> np.ndarray | None:
        """For each row in use, its place among those given."""

    @property
    def length(self) -> int:
        """How many rows were given."""

    @property
    def scheme(self) -> Any:
        """How the study would record other outcomes. None if the terms give no distribution."""

    @property
    def weights(self) -> np.ndarray:
        """Of the rows that were given."""

    def places(self) -> np.ndarray:
        """For each row that was given, the row in use that it is or was merged into; or -1."""

    def lay_out(self, designs: Mapping[str, np.ndarray], padded: bool) -> Layout:
        """Padded, data of about the same size share a compiled loop."""

    def subset(self, rows: np.ndarray) -> Self: ...

    def reweighted(self, weights: np.ndarray, sampled: bool) -> Any:
        """The rows in use with other weights, as a user would pass them to `fit`."""

    def repeated(self, places: np.ndarray, sampled: bool) -> Any:
        """The same for a list of the rows that were given."""

    def summary(self, weights: np.ndarray) -> str: ...

    def integrates(self, problem: "Problem") -> bool:
        """Whether any term needs a quadrature."""

    def hardest(self, problem: "Problem", most: int) -> np.ndarray:
        """The rows on which to check a quadrature."""

    def verify(self, problem: "Problem", position: np.ndarray) -> None:
        """Raise a FamilyError if the user's formula is at fault there."""

    def has_kink(
        self, problem: "Problem", position: np.ndarray, links: Mapping[str, Domain], certified: bool
    ) -> bool:
        """Whether the Hessian in these links misses some of the curvature."""

    def lost_digits(self, problem: "Problem", position: np.ndarray, everywhere: bool) -> str | None:
        """Where the formula has lost its digits, if that is at a row or is asked for anyway."""


def places_of(source: np.ndarray, length: int) -> np.ndarray:
    places = np.full(length, -1)
    places[source] = np.arange(len(source))
    return places
