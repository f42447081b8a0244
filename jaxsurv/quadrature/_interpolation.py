"""A smooth function at very many sorted points, from its values at few."""

import numpy as np
from numpy.polynomial import chebyshev

from jaxsurv.numerics._arrays import Array, Function
from jaxsurv.numerics._jets import Jet
from jaxsurv.numerics._programs import pad

_ORDER, _RUN, _FINER_RUN = 8, 256, 184
_NODES = chebyshev.chebpts2(_ORDER)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _ORDER - 1)).T
_GOAL = 1e-11


def interpolated(function: Function, x: np.ndarray, finer: bool) -> Array:
    """On the host, at one row of points: by a polynomial for each run of neighbours.

    A run is evaluated in full unless the series of the value, and of every derivative, dies away.
    """
    length, count = _FINER_RUN if finer else _RUN, x.shape[1]
    runs = pad(x[0], -(-count // length) * length).reshape(-1, length)
    lower, upper = runs.min(axis=1, keepdims=True), runs.max(axis=1, keepdims=True)
    half = (upper - lower) / 2
    known = function((lower + half * (1 + _NODES)).reshape(1, -1))

    def by_run(values: Array, size: int) -> np.ndarray:
        packed = values.packed if isinstance(values, Jet) else values[None]
        return packed.reshape(*packed.shape[:2], -1, size)

    series = by_run(known, _ORDER) @ _TO_SERIES
    table = (series[..., None, :] @ chebyshev.chebvander((runs - lower) / half - 1, _ORDER - 1).mT)[
        ..., 0, :
    ]
    smooth = np.abs(series[..., -2:]).max(axis=-1) <= _GOAL * (1 + np.abs(series[..., 0]))
    if (rough := ~(smooth.all(axis=(0, 1)) & (half[:, 0] > 0))).any():
        table[:, :, rough] = by_run(function(runs[rough].reshape(1, -1)), length)
    table = table.reshape(*table.shape[:2], -1)[..., :count]
    return Jet(table, known.size) if isinstance(known, Jet) else table[0]
