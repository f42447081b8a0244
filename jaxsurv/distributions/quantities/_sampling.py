"""Many quantiles at the same parameters, from a table."""

from collections.abc import Callable

import numpy as np

from jaxsurv.distributions._broadcast import evaluate
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions.quantities._quantities import logpdf, quantile, support_ends, tails
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._programs import slices
from jaxsurv.quadrature._axis import from_axis, to_axis

TABLE_SIZE = 1024
_LIMIT = 18.0  # of the tabulated log-odds
_SPACING = 2 * _LIMIT / (TABLE_SIZE - 1)
_TOLERANCE = 1e-9  # in log-odds
_BLOCK = 2**14  # numbers on which NumPy's many passes stay in the processor's cache
_MOST_COUNTS = 2**20  # in the tables of all rows
_STENCIL = np.arange(-2, 4)  # the entries around a cell, through which its quintic passes
_TO_POWERS = np.linalg.inv(np.vander(_STENCIL))


@quiet
def tabulated_quantile(
    definition: Definition, params: Params
) -> Callable[[np.ndarray], np.ndarray]:
    """From log-odds to quantiles: by interpolation where that is exact, else by a root."""
    if definition.discrete:
        return tabulated_counts(definition, params)
    table = evaluate(quantile, definition, np.linspace(-_LIMIT, _LIMIT, TABLE_SIZE), params)
    support = Domain(*evaluate(support_ends, definition, 0.0, params).tolist())
    quintics = _quintics(table, to_axis(support, table))

    @quiet
    def at(log_odds: np.ndarray) -> np.ndarray:
        flat, x = log_odds.ravel(), np.empty(log_odds.size)
        for block in slices(len(flat), _BLOCK):
            u = _interpolated(quintics, flat[block])
            x[block] = np.where(u == np.inf, u, from_axis(support, u))
        rough = np.isnan(x)
        if rough.any():
            x[rough] = evaluate(quantile, definition, flat[rough], params)
        return x.reshape(log_odds.shape)

    return at


def tabulated_counts(definition: Definition, params: Params) -> Callable[[np.ndarray], np.ndarray]:
    """The same for counts, whose parameters may differ along the last axis of the log-odds."""
    ends = evaluate(quantile, definition, np.array([[-_LIMIT], [_LIMIT]]), params)
    first, width = (
        ends[0],
        int(np.clip(np.max(ends[1] - ends[0]), 1, _MOST_COUNTS // ends.shape[1])),
    )
    chances = np.exp(evaluate(logpdf, definition, first + np.arange(width + 1)[:, None], params))
    before = np.exp(evaluate(tails, definition, first - 1, params)[..., 0])
    # The rows' tables lie end to end, so that one search serves them all.
    shifts = 2.0 * np.arange(len(first))
    table = (shifts + np.vstack([before, before + np.cumsum(chances, axis=0)])).T.ravel()

    def at(log_odds: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            places = np.searchsorted(table, shifts + 1 / (1 + np.exp(-log_odds))) % (width + 2)
        counts, off = first + places - 1, (places == 0) | ~(np.abs(log_odds) < _LIMIT)
        if off.any():
            off_params = {
                k: np.broadcast_to(v, off.shape)[off] if np.ndim(v) else v
                for k, v in params.items()
            }
            counts[off] = evaluate(quantile, definition, log_odds[off], off_params)
        return counts

    return at


def _quintics(table: np.ndarray, u: np.ndarray) -> np.ndarray:
    """For each cell, the coefficients of its place on the axis; NaN where they would not do."""
    cells = np.arange(3, TABLE_SIZE - 4)
    error = np.abs(np.diff(u, 6)) * 5 / 1024  # a quintic's error, from the sixth difference
    smooth = np.maximum(error[:-1], error[1:]) * _SPACING < _TOLERANCE * np.diff(u)[cells]
    powers = (u[cells[:, None] + _STENCIL] - u[cells, None]) @ _TO_POWERS.T
    powers[:, -1], powers[~smooth] = u[cells], np.nan
    powers[table[cells] == np.inf] = np.where(_STENCIL == 3, np.inf, 0)
    return np.pad(powers, ((3, 4), (0, 0)), constant_values=np.nan).T.copy()


def _interpolated(quintics: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    place = (log_odds + _LIMIT) / _SPACING
    cell = np.clip(np.nan_to_num(place), 0, TABLE_SIZE - 1).astype(np.intp)
    place -= cell
    u = quintics[0].take(cell)
    for powers in quintics[1:]:
        u *= place
        u += powers.take(cell)
    return u
