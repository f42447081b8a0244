"""The method of moments, for any family: its moments come from the quadrature."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._errors import DataError, FamilyError
from jaxsurv._types import Constraints
from jaxsurv.data._surv import Surv
from jaxsurv.distributions._broadcast import packed_over
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.distributions.quantities._moments import scaled_moments
from jaxsurv.inference.estimators._estimation import Estimation, as_fit
from jaxsurv.likelihood._build import Request, build_problem
from jaxsurv.likelihood._problem import Problem
from jaxsurv.maximise.starts._candidates import combinations, distinct_starts, starting_grid
from jaxsurv.maximise.starts._starts import searched_starts, suggested_start
from jaxsurv.numerics._arrays import Array, quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._linalg import inverse_root

_SCREENED, _STARTS = 128, 16
_MOST_STEPS, _STRIDE = 40, 1.5
_SOLVED, _NEARLY = 1e-10, 1e-8


def method_of_moments(
    family: Family,
    y: Surv | ArrayLike,
    *,
    fixed: Constraints | None = None,
    orders: Sequence[int] | None = None,
) -> Estimation:
    """Estimate the parameters by matching the family's moments to those of a complete sample.

    If there are several solutions, the one with the highest likelihood is the estimate.

    Args:
        family: Any family with enough finite moments.
        y: Exact values, or a `js.Surv` of them with weights.
        fixed: For each parameter to hold, a number, or a function of the dict of the others.
        orders: The orders of the moments about the sample mean, one for each free parameter. The
            default is 1, 2, 3 and so on. The third moment says nothing about a symmetric family, so
            give (1, 2, 4) for one with three parameters.

    Returns:
        The estimates, with their asymptotic covariance.

    Raises:
        DataError: If the family has no member with these moments.

    Examples:
        >>> import jaxsurv as js
        >>> js.method_of_moments(js.families.weibull, js.datasets.claims()).params
        {'shape': 0.48270059423644573, 'scale': 665.9473606777642}

    References:
        van der Vaart, A. W. (1998). Asymptotic Statistics. Cambridge University Press.
    """
    definition_of(family)
    problem = build_problem(Request(family, y, fixed=fixed))
    equations, roots = moment_roots(problem, orders)
    root = equations.covariance_roots(roots[0][None], problem.total_weight)[0]
    note = "Standard errors from the family's higher moments."
    if np.isnan(root).any():
        note = "No standard errors: a higher moment is infinite, or the equations are singular."
    if len(roots) > 1:
        note += f" The equations have {len(roots)} roots; this is the most likely."
    named = tuple({k: float(v) for k, v in problem.params(each).items()} for each in roots)
    return Estimation("Method of moments", as_fit(family, problem, roots[0], root, note), named)


@dataclass(frozen=True, eq=False)
class Equations:
    """Moments of (X - centre) / scale. All methods take many positions, along a first axis."""

    problem: Problem
    centre: float
    scale: float
    orders: np.ndarray

    def observed(self, x: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        powers = ((x - self.centre) / self.scale)[..., None] ** self.orders
        return np.average(powers, axis=-2, weights=weights)

    @quiet
    def expected(
        self, positions: np.ndarray, orders: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The moments, and their derivatives in the position."""
        problem, orders = self.problem, self.orders if orders is None else orders
        predictor, definition = problem.predictor, problem.definition
        params = predictor.of_terms(positions, problem.constants, None).columns

        def moments(definition: Definition, _: np.ndarray, params: Params) -> Array:
            return scaled_moments(definition, params, self.centre, self.scale, orders)[:, None]

        packed = packed_over(moments, definition, np.zeros((1, 1)), params, predictor.varying)
        values, slopes = packed[0, :, 0], np.moveaxis(packed[1:, :, 0], 0, -1)
        return values, slopes @ predictor.chain(positions, problem.constants)[0]

    def solved(self, starts: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """By damped Newton steps, for each start and its row of `targets`. NaN if none is found."""
        positions, unitless = starts.copy(), self.problem.coordinates.unitless
        steps, lengths = np.zeros(starts.shape), np.ones(len(starts))
        misses, active = np.full(len(starts), np.inf), np.arange(len(starts))
        for _ in range(_MOST_STEPS):
            trials = positions[active] + lengths[active, None] * steps[active]
            moments, slopes = self.expected(trials)
            miss, step = _newton(moments, slopes, targets[active], unitless)
            better = miss < misses[active] * (1 - 1e-3 * lengths[active])
            moved = active[better]
            positions[moved] = trials[better]
            misses[moved] = miss[better]
            steps[moved] = step[better]
            lengths[active] = np.minimum(lengths[active] * np.where(better, 2, 0.25), 1)
            hopeful = np.isfinite(misses) & (lengths > np.where(misses < _NEARLY, 0.9, 1e-3))
            active = np.flatnonzero(hopeful & (misses > _SOLVED))
            if not active.size:
                break
        return np.where(misses[:, None] < _NEARLY, positions, np.nan)

    def covariance_roots(self, positions: np.ndarray, count: float) -> np.ndarray:
        """Roots of the estimator's covariance, from the family's moments up to twice the order."""
        means, slopes = self.expected(positions)
        sums, places = np.unique(self.orders[:, None] + self.orders, return_inverse=True)
        products = self.expected(positions, sums)[0][:, places.reshape(len(self.orders), -1)]
        whitening = inverse_root(products - means[:, :, None] * means[:, None]) @ slopes
        return inverse_root(count * whitening.mT @ whitening).mT

    def all_roots(self, target: np.ndarray) -> list[np.ndarray]:
        solutions = self.solved(self._starts, np.tile(target, (len(self._starts), 1)))
        solutions = solutions[~np.isnan(solutions).any(axis=1)]
        size = np.abs(solutions).max(axis=0, initial=0.0) + 1e-3 * self.scale
        unit = np.where(self.problem.coordinates.unitless, 1, size)
        roots: list[np.ndarray] = []
        for root in solutions:
            if all(np.any(np.abs(root - old) > 1e-4 * unit) for old in roots):
                roots.append(root)
        return roots

    @functools.cached_property
    def _starts(self) -> np.ndarray:
        """The most likely, and varied, points of a grid over all scales, whose moments exist."""
        problem, count = self.problem, len(self.orders)
        if (start := suggested_start(problem, {})) is None:
            start = next(searched_starts(problem, {}), np.zeros(count))
        grid = [
            starting_grid(p.domain, problem.rows.summaries[0]) for p in problem.coordinates.free
        ]
        # The fit's own start may have tails too heavy, so each of its coordinates is varied alone.
        nearby = [np.where(np.arange(count) == i, x, start) for i in range(count) for x in grid[i]]
        points = np.array([*nearby, start, *combinations(grid, _SCREENED)])
        ranked = points[np.argsort(-problem.evaluate(points, 0).value, kind="stable")]
        apart = distinct_starts(problem.coordinates, list(ranked))
        varied = np.array([*itertools.islice(apart, 2 * _STARTS)])
        lacking = np.isnan(self.expected(varied)[0]).any(axis=1)
        return varied[np.argsort(lacking, kind="stable")[:_STARTS]]


@quiet
def _newton(
    moments: np.ndarray, slopes: np.ndarray, targets: np.ndarray, unitless: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The miss and the next step. arcsinh tames moments that are off by powers of ten."""
    gap = np.arcsinh(targets) - np.arcsinh(moments)
    slopes = slopes / np.hypot(1, moments)[..., None]
    size = np.abs(slopes).max(axis=1)
    usable = np.isfinite(gap + size).all(axis=1) & np.all(size > 1e-200, axis=1)
    scaled = np.where(usable[:, None, None], slopes / size[:, None], 0.0)
    step = (np.linalg.pinv(scaled, 1e-10) @ gap[..., None])[..., 0] / size
    step /= np.maximum(np.abs(step * unitless).max(axis=1, keepdims=True) / _STRIDE, 1)
    return np.where(usable, np.linalg.norm(gap, axis=1), np.inf), step


def moment_roots(problem: Problem, orders: Any = None) -> tuple[Equations, list[np.ndarray]]:
    """The moment equations and their roots, the most likely root first."""
    if problem.rows.censored:
        raise DataError(
            "Moments need a complete sample, but some rows are censored or truncated. Use js.fit, "
            "or js.one_step from a start of your own."
        )
    equations = equations_for(problem, orders)
    roots = equations.all_roots(equations.observed(problem.rows.table.lower, problem.weights))
    roots = [root for root in roots if not problem.invalidity(root)]
    if not roots:
        if (start := suggested_start(problem, {})) is not None:
            problem.verify(start)
        listed = ", ".join(f"{order:g}" for order in equations.orders)
        raise DataError(
            f"No {problem.definition.name} was found whose moments of order {listed} are the "
            "sample's: they lie outside what the family can reach, or its own are infinite. "
            "Use js.fit."
        )
    return equations, sorted(roots, key=lambda root: -problem.evaluate(root).value)


def equations_for(problem: Problem, orders: Any = None) -> Equations:
    """Centred and scaled by the problem's own rows."""
    count = problem.coordinates.dimension
    given = np.arange(1, count + 1) if orders is None else np.asarray(orders)
    if not count:
        raise FamilyError("Every parameter is fixed, so there is nothing to estimate.")
    whole = given.dtype.kind in "iu" and given.shape == (count,)
    if not whole or len(set(given[given > 0])) < count:
        wanted = f"{count} different whole numbers from 1 up"
        raise ValueError(f"orders must be {wanted}, not {orders!r}.")
    x = problem.rows.table.lower
    centre = np.average(x, weights=problem.weights)
    scale = np.sqrt(np.average((x - centre) ** 2, weights=problem.weights))
    if len(x) == 1 and count > 1:
        raise DataError("All values are equal, so they have no moments beyond their mean.")
    return Equations(problem, centre, scale if len(x) > 1 else abs(centre) or 1.0, given)
