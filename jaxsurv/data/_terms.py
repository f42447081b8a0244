"""Rows, split by the kind of term that each adds to a log-likelihood.

A row adds the term of its interval, and a truncated row subtracts that of its truncation interval.
So the log-likelihood is a weighted sum of terms, and resampling rows only changes the weights.
"""

import enum
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsurv.data._scheme import Outcomes
from jaxsurv.data._table import Table, distinct
from jaxsurv.numerics._arrays import Array, namespace
from jaxsurv.numerics._programs import padded_size

# Each batch costs a compilation. So small groups share one, and so do all that are few together.
_SMALLEST, _FEW_TERMS = 64, 2**20


class Kind(enum.IntEnum):
    EXACT = 0
    RIGHT = 1
    INTERVAL = 2


class Block(NamedTuple):
    """The terms of one kind, along the last axis; in a design, along the last but one."""

    kind: Kind
    ends: tuple[Any, ...]
    weights: Array
    design: Mapping[str, Array]

    @property
    def size(self) -> int:
        return self.weights.shape[-1]

    @property
    def is_truncation(self) -> Array:
        """For each term. One that is subtracted has a negative weight, so the sum stays linear."""
        return self.weights < 0

    def part(self, terms: slice | Array) -> "Block":
        ends, weights = jax.tree.map(lambda x: x[..., terms], (self.ends, self.weights))
        design = {name: x[..., terms, :] for name, x in self.design.items()}
        return Block(self.kind, ends, weights, design)


class Terms(NamedTuple):
    """Weights and values run over the kinds in this order. Padding repeats a term at weight 0."""

    exact: Array  # log-density
    right: Array  # log-survival
    lower: Array  # log-probability of an interval
    upper: Array
    designs: tuple[Mapping[str, Array], ...] = ({}, {}, {})  # for each kind, by parameter

    @property
    def size(self) -> int:
        return self.exact.shape[-1] + self.right.shape[-1] + self.lower.shape[-1]

    @property
    def is_batch(self) -> bool:
        """Whether there is a first axis over replicates."""
        return self.exact.ndim > 1

    def with_designs(self, rows: Array, designs: Mapping[str, Array]) -> "Terms":
        """Give each term the covariates of its row."""
        first, second = self.exact.shape[-1], self.exact.shape[-1] + self.right.shape[-1]
        blocks = rows[..., :first], rows[..., first:second], rows[..., second:]
        by_kind = tuple({name: x[block] for name, x in designs.items()} for block in blocks)
        return self._replace(designs=by_kind)

    def blocks(self, weights: Array) -> list[Block]:
        """A kind with no rows is left out, so exact data never pay for a quadrature."""
        by_kind, blocks, start = [(self.exact,), (self.right,), (self.lower, self.upper)], [], 0
        for kind, ends, design in zip(Kind, by_kind, self.designs, strict=True):
            count = ends[0].shape[-1]
            blocks += [Block(kind, ends, weights[..., start : start + count], design)] * bool(count)
            start += count
        return blocks


class RowTerms(NamedTuple):
    """For each row, the indices of the terms that make it up."""

    observed: Array
    truncation: Array | None  # one past the last term where a row has none

    def total(self, values: Array) -> Array:
        """From a value for each term, along the first axis, to each row's."""
        if self.truncation is None:
            return values[self.observed]
        xp = namespace(values)
        padded = xp.concatenate([values, xp.zeros_like(values[:1])])
        return values[self.observed] - padded[self.truncation]


class Layout(NamedTuple):
    terms: Any  # Terms, or a model's columns
    rows: RowTerms
    size: int

    def spread(self, weights: np.ndarray) -> np.ndarray:
        """From weights on rows to weights on terms."""
        spread = np.bincount(self.rows.observed, weights, self.size)
        if self.rows.truncation is None:
            return spread
        return spread - np.bincount(self.rows.truncation, weights, self.size + 1)[:-1]

    def owners(self) -> np.ndarray:
        """The row behind each term, where no two rows share a truncation term."""
        owners, numbers = np.full(self.size + 1, -1), np.arange(len(self.rows.observed))
        owners[self.rows.observed] = numbers
        if self.rows.truncation is not None:
            owners[self.rows.truncation] = numbers
        return padding_resolved(self.terms, owners[:-1])


class Batch(NamedTuple):
    """Data sets of unequal size, as one rectangle."""

    groups: np.ndarray
    terms: Terms  # with a first axis over the groups
    weights: np.ndarray


def lay_out(table: Table, padded: bool = False, by_row: bool = False) -> Layout:
    """Equal truncation intervals are one term, unless each row has a distribution: `by_row`."""
    truncated, count = table.truncated, len(table.lower)
    intervals, group = [table.entry[truncated], table.cutoff[truncated]], np.arange(truncated.sum())
    if not by_row:
        intervals, group = distinct(*intervals)
    lower, upper = np.append(table.lower, intervals[0]), np.append(table.upper, intervals[1])
    terms, (slots,) = pack(lower[None], upper[None], padded_sizes if padded else list)
    truncation = None
    if truncated.any():
        truncation = np.full(count, terms.size)
        truncation[truncated] = slots[count:][group]
    rows = RowTerms(slots[:count], truncation)
    return Layout(Terms(*(values[0] for values in terms[:4])), rows, terms.size)


def pack(
    lower: np.ndarray, upper: np.ndarray, sizes: Callable[[list[int]], list[int]]
) -> tuple[Terms, np.ndarray]:
    """Sort a batch of data sets, one to a row, into terms. Also gives each interval's index."""
    exact = lower == upper
    right = ~exact & (upper == np.inf)
    kinds = (exact, right, ~exact & ~right)
    room = sizes([int(kind.sum(axis=1).max()) for kind in kinds])
    slots = np.zeros(lower.shape, dtype=int)
    source = np.empty((len(lower), sum(room)), dtype=int)
    for kind, size, start in zip(kinds, room, np.cumsum([0, *room]), strict=False):
        if size:
            slots += kind * (start - 1 + np.cumsum(kind, axis=1))
            source[:, start : start + size] = np.argmax(kind, axis=1)[:, None]
    np.put_along_axis(source, slots, np.arange(lower.shape[1])[None], axis=1)
    first, second = room[0], room[0] + room[1]
    packed = np.split(np.take_along_axis(lower, source, axis=1), [first, second], axis=1)
    ends = np.take_along_axis(upper, source[:, second:], axis=1)
    return Terms(packed[0], packed[1], packed[2], ends), slots


def masked(
    lower: Array, upper: Array, weights: Array, outcomes: Outcomes, filler: Array
) -> tuple[list[Array], list[Array]]:
    """For a program, which cannot sort rows by kind: each has a term of every possible kind.

    Gives the four ends of `Terms`, and the weights by kind. A term that is not its row's has no
    weight, and lies at the `filler`. A row that is NaN, or of no possible kind, spoils the weights.
    """
    xp, exact = namespace(lower, upper, weights), lower == upper
    kinds = exact, (lower < upper) & (upper == np.inf), (lower < upper) & (upper < np.inf)
    fits = sum(kind for kind, possible in zip(kinds, outcomes, strict=True) if possible)
    weights = xp.where((fits > 0) | (weights == 0), weights, np.nan)
    ends = [(0, lower, filler), (1, lower, filler), (2, lower, -np.inf), (2, upper, filler)]
    kept = [slice(None if possible else 0) for possible in outcomes]
    return (
        [xp.where(kinds[k], end, other)[kept[k]] for k, end, other in ends],
        [(kind * weights)[rows] for kind, rows in zip(kinds, kept, strict=True)],
    )


def batches(table: Table, codes: np.ndarray, count: int) -> Iterator[Batch]:
    """Groups whose sizes are within a factor of two share a batch."""
    lower, upper, weights, truncated = table.lower, table.upper, table.weights, table.truncated
    if truncated.any():
        cut = table.take(truncated)
        lower, upper = np.append(lower, cut.entry), np.append(upper, cut.cutoff)
        weights, codes = np.append(weights, -cut.weights), np.append(codes, codes[truncated])
    cells = (lower != upper) * (2 - (upper == np.inf)) * count + codes  # by kind, then by group
    order = np.argsort(cells.astype(np.min_scalar_type(3 * count)), kind="stable")
    counts = np.bincount(cells, minlength=3 * count)
    firsts, sizes = (np.cumsum(counts) - counts).reshape(3, count), counts.reshape(3, count)
    octaves = np.ceil(np.log2(np.maximum(sizes.sum(axis=0), max(_SMALLEST, _FEW_TERMS / count))))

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


def padding_resolved(terms: Terms, rows: np.ndarray) -> np.ndarray:
    """Point each padding term, marked -1, at the row of the first term of its kind."""
    ends = np.cumsum([terms.exact.shape[-1], terms.right.shape[-1]])
    blocks = np.split(rows, ends, axis=-1)
    return np.concatenate([np.where(b < 0, np.maximum(b[..., :1], 0), b) for b in blocks], axis=-1)


def padded_sizes(counts: list[int]) -> list[int]:
    return [padded_size(count) if count else 0 for count in counts]
