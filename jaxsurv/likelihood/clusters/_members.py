"""The terms of clusters, sorted into the products that are integrated over an effect.

A cluster adds the logarithm of one integral, and subtracts that of another: the chance that all its
rows would be seen at all. So it has two slots, one for its observed terms and one for those of
truncation. A recurrent history was not selected by its spells, so all its terms go in the first.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxsurv.data._terms import Block
from jaxsurv.numerics._arrays import Array, namespace
from jaxsurv.numerics._logspace import weighted

# Entries of the design: each row's cluster, counted from 0, and the members that it stands for.
CLUSTER, MEMBERS = "(cluster)", "(members)"
OBSERVED, TRUNCATION = np.s_[..., ::2], np.s_[..., 1::2]  # the two slots of each cluster

_POINTS = 2**21  # evaluations of a formula that the host takes together


class Members(NamedTuple):
    """The terms of some clusters. The weights of the blocks count members of one cluster."""

    clusters: Array
    order: int  # how many nodes their integrals take
    blocks: list[Block]
    slots: list[Array]  # for each block, the slot of each term; sorted on the host
    weights: Array  # for each slot, how often its cluster is counted; negative for the second

    def sums(self, slots: Array, values: Array) -> Array:
        """From terms to slots, along the last axis."""
        xp = namespace(values)
        sums = xp.zeros((*values.shape[:-1], len(self.weights)), values.dtype)
        if xp is not np:
            return sums.at[..., slots].add(values)
        starts = np.flatnonzero(np.diff(slots, prepend=-1))
        sums[..., slots[starts]] = np.add.reduceat(values, starts, axis=-1)
        return sums

    def totals(self, terms: Sequence[Array]) -> Array:
        """The weighted sum in each slot, from an array for each block."""
        each = zip(self.blocks, self.slots, terms, strict=True)
        return sum(self.sums(slots, weighted(block.weights, x)) for block, slots, x in each)

    def gradients(self, slopes: Sequence[Sequence[Array]], links: Sequence[str]) -> Array:
        """From slopes by block and link to each slot's, in the coefficients along axis -2."""

        def of_link(k: int, link: str) -> Array:
            if link not in self.blocks[0].design:
                return self.totals([x[k] for x in slopes])[..., None, :]
            both = zip(self.blocks, slopes, strict=True)
            return self.totals([x[k][..., None, :] * block.design[link].T for block, x in both])

        columns = [of_link(*each) for each in enumerate(links)]
        return namespace(self.weights).concatenate(columns, axis=-2)


def all_together(blocks: list[Block], count: int, order: int, recurrent: bool) -> Members:
    """For a compiled program."""
    slots = [_slots(block, block.design[CLUSTER][:, 0].astype(int), recurrent) for block in blocks]
    return _members(np.arange(count), order, blocks, slots, recurrent)


def in_batches(
    blocks: list[Block], costs: Sequence[int], orders: np.ndarray, recurrent: bool
) -> Iterator[Members]:
    """For the host. The clusters of a batch have one order, and an order of 0 leaves one out."""
    ranking = np.argsort(orders, kind="stable")
    places, orders = np.argsort(ranking), orders[ranking]
    slots = [_slots(b, places[b.design[CLUSTER][:, 0].astype(int)], recurrent) for b in blocks]
    sizes = (np.bincount(each // 2, minlength=len(orders)) for each in slots)
    work = np.cumsum(np.maximum(orders, 8) * sum(map(np.multiply, sizes, costs))) // _POINTS
    edges = np.flatnonzero(np.diff((work + orders) * (orders > 0), prepend=0, append=-1))
    sortings = [np.argsort(each, kind="stable") for each in slots]
    slots = [each[sorting] for each, sorting in zip(slots, sortings, strict=True)]
    for first, last in itertools.pairwise(edges):
        parts, numbers = [], []
        for block, sorting, each in zip(blocks, sortings, slots, strict=True):
            begin, end = np.searchsorted(each, [2 * first, 2 * last])
            if begin < end:
                parts.append(block.part(sorting[begin:end]))
                numbers.append(each[begin:end] - 2 * first)
        yield _members(ranking[first:last], int(orders[first]), parts, numbers, recurrent)


def _slots(block: Block, clusters: Array, recurrent: bool) -> Array:
    return 2 * clusters + (block.is_truncation & (not recurrent))


def _members(
    clusters: Array, order: int, blocks: list[Block], slots: list[Array], recurrent: bool
) -> Members:
    """A term's weight is the members that it stands for, times the count of its cluster."""
    xp = namespace(blocks[0].weights)
    whole = Members(clusters, order, blocks, slots, xp.zeros(2 * len(clusters)))
    members = [xp.sign(block.weights) * block.design[MEMBERS][:, 0] for block in blocks]
    both = (abs(xp.stack([block.weights, x])) for block, x in zip(blocks, members, strict=True))
    counted, size = xp.stack([*map(whole.sums, slots, both)]).sum(axis=0)[OBSERVED]
    counts = counted / xp.where(size > 0, size, 1.0)
    within = zip(blocks, members if recurrent else map(abs, members), strict=True)
    blocks = [block._replace(weights=weights) for block, weights in within]
    return whole._replace(blocks=blocks, weights=xp.stack([counts, -counts], axis=1).ravel())
