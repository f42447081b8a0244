"""What a bootstrap draws: rows, or whole clusters of them, each within its stratum."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxsurv._errors import DataError
from jaxsurv.data._columns import reject
from jaxsurv.data._groups import read_groups


class Units(NamedTuple):
    """Units in order of stratum. Every field but `rows` has an entry for each."""

    rows: Any  # the data's row numbers, unit after unit
    offsets: Any  # where each unit begins in `rows`
    sizes: Any
    first_peer: Any  # the first unit of its stratum
    peers: Any  # how many units its stratum has

    def rows_of(self, picks: np.ndarray) -> np.ndarray:
        """The rows of some units, unit after unit."""
        sizes = self.sizes[picks]
        shifts = self.offsets[picks] - (np.cumsum(sizes) - sizes)
        return self.rows[np.repeat(shifts, sizes) + np.arange(sizes.sum())]


def read_units(count: int, strata: Any, cluster: Any) -> Units:
    stratum = read_groups("strata", strata, count).codes
    unit = np.arange(count) if cluster is None else read_groups("cluster", cluster, count).codes
    home = stratum[np.unique(unit, return_index=True)[1]]
    fix = "A cluster is drawn whole, so give clusters in different strata different labels."
    reject(home[unit] != stratum, "A cluster reaches into a second stratum", fix)
    order, peers = np.argsort(home, kind="stable"), np.bincount(home)
    if peers.max() < 2:
        kind = "row" if cluster is None else "cluster"
        where = "" if strata is None else " in each stratum"
        raise DataError(f"There is only one {kind}{where}, so every replicate would be the data.")
    sizes, home = np.bincount(unit)[order], home[order]
    first_peer = (np.cumsum(peers) - peers)[home]
    return Units(
        np.lexsort((unit, stratum)), np.cumsum(sizes) - sizes, sizes, first_peer, peers[home]
    )


def draw(shared: tuple[Array, Units], number: Array) -> Array:
    """The units of a replicate: for each unit, one of its stratum."""
    key, units = shared
    uniforms = jax.random.uniform(jax.random.fold_in(key, number), units.peers.shape)
    return units.first_peer + (uniforms * units.peers).astype(int)


def acceleration(units: Units, without: np.ndarray) -> np.ndarray:
    """BCa's constant, from the statistic without each unit in turn."""
    peers = units.peers[:, None]
    without = np.where(peers > 1, without - without[np.argmax(units.peers)], 0.0)
    starts, stratum = np.unique(units.first_peer, return_inverse=True)
    means = np.add.reduceat(without, starts)[stratum] / peers
    influence = (peers - 1) / peers * (means - without)
    spread = np.sum(influence**2, axis=0)
    return np.where(spread == 0, 0.0, np.sum(influence**3, axis=0) / (6 * spread**1.5))
