"""Run a kernel's program, whose block has a fixed size, on arrays of any size."""

import functools
from typing import NamedTuple

import numpy as np

from jaxsurv.numerics._jets import pair_places, pairs
from jaxsurv.numerics._programs import Program, on_host, slices


class Blocks(NamedTuple):
    """Their shapes, as lines by points."""

    wide: tuple[int, int]  # what depends on the parameters alone is done once for each line
    tall: tuple[int, int]  # compiled only for `many` points that have parameters of their own
    many: int


USUAL = Blocks((128, 32), (8192, 1), 2**14)
COSTLY = Blocks((8, 32), (256, 1), 2**9)  # for formulas on which padding would waste much time


def in_blocks(
    program: Program, x: np.ndarray, params: list[np.ndarray], kept: np.ndarray, blocks: Blocks
) -> np.ndarray:
    """The `kept` packed entries. Each row is cut into lines, and padding repeats the last entry."""
    rows, count = np.broadcast_shapes(x.shape[1:], *(value.shape for value in params))
    height, width = blocks.tall if rows > blocks.many and count == 1 else blocks.wide
    lines = rows * -(-count // width)
    if not lines:
        return np.empty((len(kept), rows, count))
    size = -(-lines // height) * height
    theta, points = np.empty((len(params), size)), np.empty((len(x), size, width))
    for row, value in zip(theta, params, strict=True):
        row[:lines].reshape(rows, -1)[:] = value
    used = points[:, :lines].reshape(len(x), rows, -1)
    used[..., :count], used[..., count:] = x, x[..., -1:]
    theta[:, lines:], points[:, lines:] = theta[:, lines - 1, None], points[:, lines - 1, None]

    entries = np.empty((len(kept), lines, min(width, count)))
    with on_host():
        launched = [program(theta[:, at], points[:, at]) for at in slices(size, height)]
        for at, packed in zip(slices(lines, height), launched, strict=True):
            entries[:, at] = np.asarray(packed)[kept, : at.stop - at.start, :count]
    return entries.reshape(len(kept), rows, -1)[..., :count]


@functools.lru_cache(maxsize=256)
def embedding(indices: tuple[int | None, ...], size: int, length: int) -> tuple[np.ndarray, ...]:
    """Which of a kernel's packed entries are wanted, and their places in the caller's jets.

    `indices` says which of the jets' `size` variables each parameter is, if any.
    """
    places = {0: 0} | {1 + index: 1 + k for k, index in enumerate(indices) if index is not None}
    for entry, (i, j) in enumerate(zip(*pairs(len(indices)), strict=True), 1 + len(indices)):
        if length > 1 + size and indices[i] is not None and indices[j] is not None:
            places[1 + size + pair_places(size)[indices[i], indices[j]]] = entry
    return np.array([places[place] for place in sorted(places)]), np.array(sorted(places))
