"""Search a sorted array in a few steps, by a guide table (Chen and Asau, 1974)."""

import numpy as np

from jaxsurv.numerics._arrays import Array, looked_up, namespace, pytree, static
from jaxsurv.numerics._programs import pad, padded_size

_CELLS_EACH, _MOST_CELLS = 8, 2**20
_MARGIN = 0.25  # of a cell, by which single precision may misplace a point


@pytree
class GuideTable:
    """Equal cells cover the edges. Each knows its first edge, and bisection does the rest."""

    edges: Array  # padded with infinity
    origin: Array
    scale: Array  # cells in a unit of length
    firsts: Array
    steps: int = static()

    @classmethod
    def of(cls, edges: np.ndarray) -> "GuideTable":
        size, finite = padded_size(len(edges)), edges[np.isfinite(edges)]
        count = min(2 ** int(np.ceil(np.log2(_CELLS_EACH * size))), _MOST_CELLS)
        # The last edge is often far from the others, and can do without cells of its own.
        origin, end = finite[[0, max(len(finite) - 2, 0)]] if len(finite) else (0.0, 0.0)
        scale = count / (end - origin) if end > origin else 1.0
        places, cells = (edges - origin) * scale, np.arange(1, count)
        firsts = np.append(0, np.searchsorted(places, cells - _MARGIN))
        lasts = np.append(np.searchsorted(places, cells + _MARGIN), np.sum(edges < np.inf))
        steps = int(np.max(lasts - firsts)).bit_length()
        padded = pad(edges, size + 2**steps, np.inf)
        return cls(padded, np.float64(origin), np.float64(scale), firsts.astype(np.int32), steps)

    def count(self, x: Array) -> Array:
        """How many edges are at or below each finite `x`."""
        xp, place = namespace(x), (x - self.origin) * self.scale
        cell = xp.where(place > 0, xp.minimum(place, len(self.firsts) - 1), 0).astype(np.int32)
        count = looked_up(self.firsts, cell)
        for step in 2 ** np.arange(self.steps, dtype=np.int32)[::-1]:
            count = xp.where(looked_up(self.edges, count + (step - 1)) <= x, count + step, count)
        return count
