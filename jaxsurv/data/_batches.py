"""Many data sets of unequal size, as a few rectangular batches of terms."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxsurv.data._table import Table
from jaxsurv.data._terms import Terms, padded_sizes

_SMALLEST = 64  # each batch costs a compilation, so small groups share one


class Batch(NamedTuple):
    groups: np.ndarray
    terms: Terms  # with a first axis over the groups
    weights: np.ndarray


def batches(table: Table, codes: np.ndarray, count: int) -> Iterator[Batch]:
    """Groups whose sizes are within a factor of two share a batch."""
    lower, upper, weights, truncated = table.lower, table.upper, table.weights, table.truncated
    if truncated.any():
        own = lower, upper, weights, codes
        windows = table.entry, table.cutoff, -weights, codes
        lower, upper, weights, codes = (
            np.append(a, b[truncated]) for a, b in zip(own, windows, strict=True)
        )
    cells = (lower != upper) * (2 - (upper == np.inf)) * count + codes  # by kind, then by group
    order = np.argsort(cells.astype(np.min_scalar_type(3 * count)), kind="stable")
    counts = np.bincount(cells, minlength=3 * count)
    firsts, sizes = (np.cumsum(counts) - counts).reshape(3, count), counts.reshape(3, count)
    octaves = np.ceil(np.log2(np.maximum(sizes.sum(axis=0), _SMALLEST)))

    def rows_of(kind: int, groups: np.ndarray, room: int) -> tuple[np.ndarray, np.ndarray]:
        """Padding repeats a group's last term of the kind, or borrows one if it has none."""
        first, size = firsts[kind, groups, None], sizes[kind, groups, None]
        places = np.maximum(first + np.minimum(np.arange(room), size - 1), firsts[kind, 0])
        return order[places], weights[order[places]] * (np.arange(room) < size)

    for octave in np.unique(octaves):
        groups = np.flatnonzero(octaves == octave)
        rooms = padded_sizes(sizes[:, groups].max(axis=1).tolist())
        rows, held = zip(*(rows_of(k, groups, room) for k, room in enumerate(rooms)), strict=True)
        terms = Terms(lower[rows[0]], lower[rows[1]], lower[rows[2]], upper[rows[2]])
        yield Batch(groups, terms, np.hstack(held))
