"""A cheap stand-in for the distribution functions of all laws near a fit.

Integrating every replicate's own law costs more than refitting it. But the log-odds of a
probability are smooth: nearly a polynomial in the parameters, and a cubic between close times.
"""

import functools
import itertools
import math
from collections.abc import Callable

import numpy as np

from jaxsurv.families._broadcast import evaluate
from jaxsurv.families._quantities import quantile
from jaxsurv.families._structure import widest_support
from jaxsurv.fitting._certificate import principal_axes
from jaxsurv.fitting._result import Fit
from jaxsurv.numerics._domains import constrain, real, unconstrain

LogOdds = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of times, and of a position for each row

_DEGREES = {1: 12, 2: 8, 3: 7}  # by dimension
_RADIUS = 4.5  # in standard errors
_KNOTS, _LIMIT = 256, 13.0  # they span these log-odds of the fit
_TOLERANCE = 1e-5  # in log-odds, at the worst place, which is the edge of a far tail
_BLOCK = 2**14  # times that are interpolated together, in the processor's cache


def surrogate(fit: Fit, exact: LogOdds) -> LogOdds | None:
    """None if it would not be accurate. It gives NaN for a time or a position out of its reach.

    `exact` takes one row of times for all positions.
    """
    problem, centre = fit._run.problem, fit._run.position
    if len(centre) not in _DEGREES:
        return None
    support, axes = (
        widest_support(problem.definition),
        principal_axes(fit._run.attempt.point.curvature),
    )
    first, low, high, last = evaluate(
        quantile, problem.definition, [-_LIMIT, -1, 1, _LIMIT], fit.params
    )

    def on_grid(x: np.ndarray) -> np.ndarray:
        return np.arcsinh((x - low) / (high - low)) if support == real else unconstrain(support, x)

    with np.errstate(all="ignore"):
        knots, spacing = np.linspace(on_grid(first), on_grid(last), _KNOTS, retstep=True)
        if not 0 < spacing < np.inf:
            return None
        times = (
            low + (high - low) * np.sinh(knots) if support == real else constrain(support, knots)
        )
        points, inverse = _points(len(centre))
        values = exact(times, centre + _RADIUS * points @ axes)
        table = _product(inverse, values)
        # A cubic's error is 3/128 of a fourth difference.
        errors = (
            np.abs(_product(_monomials(points), table) - values),
            np.abs(np.diff(values, 4)) * 3 / 128,
        )
    if not all(np.all(error < _TOLERANCE) for error in errors):
        return None
    to_ball = np.linalg.inv(_RADIUS * axes)

    def log_odds(times: np.ndarray, positions: np.ndarray) -> np.ndarray:
        points, found = (positions - centre) @ to_ball, np.empty(times.shape)
        weights, size = _monomials(points), max(_BLOCK // max(times.shape[1], _KNOTS // 2), 1)
        for at in range(0, len(times), size):
            rows = slice(at, at + size)
            with np.errstate(all="ignore"):
                found[rows] = _cubic(
                    _product(weights[rows], table), (on_grid(times[rows]) - knots[0]) / spacing
                )
        found[np.linalg.norm(points, axis=1) > 1] = np.nan
        return found

    return log_odds


def _product(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Row by row, which is too little for BLAS to wake threads that would then spin."""
    return (rows[:, None] @ matrix)[:, 0]


def _cubic(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each row of `values`, at its row of fractional indices."""
    cells = places.astype(np.intp)
    t, outside = places - cells, (cells < 1) | (cells > _KNOTS - 3)
    cells += _KNOTS * np.arange(len(values))[:, None] - 1
    a, b, c, d = (values.ravel()[k:].take(cells, mode="clip") for k in range(4))
    rise = c - b
    found = b + t * (rise + (t - 1) / 6 * ((2 - t) * (rise - b + a) + (1 + t) * (d - c - rise)))
    found[outside] = np.nan
    return found


def _monomials(points: np.ndarray) -> np.ndarray:
    dimension, degree = points.shape[1], _DEGREES[points.shape[1]]
    orders = [k for k in itertools.product(range(degree + 1), repeat=dimension) if sum(k) <= degree]
    powers = (np.vander(column, degree + 1, increasing=True) for column in points.T)
    return np.prod(
        [each[:, own] for each, own in zip(powers, np.transpose(orders), strict=True)], 0
    )


@functools.lru_cache(maxsize=8)
def _points(dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """In the unit ball, three for each coefficient, so that the residuals show the error."""
    count = 3 * math.comb(dimension + _DEGREES[dimension], dimension)
    directions = np.random.default_rng(0).normal(size=(count, dimension))
    lengths = np.sin(np.linspace(0, np.pi / 2, count))
    points = directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]
    return points, np.linalg.pinv(_monomials(points))
