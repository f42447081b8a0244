"""The method of moments, for any family: its moments come from the quadrature."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxsurv._errors import DataError, FamilyError
from jaxsurv.families._combinators import definition_of
from jaxsurv.families._definition import Definition
from jaxsurv.families._family import Family
from jaxsurv.families._quantities import moments
from jaxsurv.fitting._candidates import combinations, offers
from jaxsurv.fitting._certificate import principal_axes
from jaxsurv.fitting._sample_problem import SampleProblem
from jaxsurv.fitting._setup import Request, pose
from jaxsurv.inference._estimation import Estimation, estimation
from jaxsurv.likelihood._coordinates import Constants, Coordinates
from jaxsurv.numerics._autodiff import value_and_jacobian
from jaxsurv.resampling._engine import Job, Resources, sweep

_GRID, _SEARCHED = 48, 8  # starts: spread over all scales, and near high likelihoods
_MOST_STEPS, _STRIDE, _CHUNK = 60, 1.5, 8
_SOLVED, _NEARLY = 1e-11, 1e-8


class Equations(NamedTuple):
    """Moments of (X - centre) / scale. All methods take many positions, along a first axis."""

    problem: SampleProblem
    centre: float
    scale: float
    orders: np.ndarray
    resources: Resources = Resources()

    def observed(self, x: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        powers = ((x - self.centre) / self.scale)[..., None] ** self.orders
        return np.average(powers, axis=-2, weights=weights)

    def expected(self, positions: np.ndarray, orders: np.ndarray | None = None) -> Any:
        """The moments, and their derivatives in the position."""
        problem, orders = self.problem, self.orders if orders is None else orders
        shared = problem.constants, np.float64(self.centre), np.float64(self.scale), orders
        static = problem.definition, problem.coordinates
        job = Job(
            _with_slopes,
            static,
            shared,
            1e5 * len(orders) ** 2,
            positions.__getitem__,
            largest=_CHUNK,
        )
        pieces = [piece for _, piece in sweep(job, np.arange(len(positions)), self.resources)]
        return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]

    def solved(self, starts: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """By damped Newton steps, for each start and its row of `targets`. NaN if none is found."""
        positions, unitless = starts.copy(), self.problem.coordinates.unitless
        steps, lengths = np.zeros(starts.shape), np.ones(len(starts))
        misses, active = np.full(len(starts), np.inf), np.arange(len(starts))
        for _ in range(_MOST_STEPS):
            trials = positions[active] + lengths[active, None] * steps[active]
            found, slopes = self.expected(trials)
            miss, step = _newton(found, slopes, targets[active], unitless)
            better = miss < misses[active] * (1 - 1e-3 * lengths[active])
            moved = active[better]
            positions[moved], misses[moved], steps[moved] = (
                trials[better],
                miss[better],
                step[better],
            )
            lengths[active] = np.minimum(lengths[active] * np.where(better, 2, 0.25), 1)
            hopeful = np.isfinite(misses) & (lengths > np.where(misses < _NEARLY, 0.9, 1e-3))
            active = np.flatnonzero(hopeful & (misses > _SOLVED))
            if not active.size:
                break
        return np.where(misses[:, None] < _NEARLY, positions, np.nan)

    def covariance_roots(self, positions: np.ndarray, count: float) -> np.ndarray:
        """Of the estimator's position, from the family's own moments of up to twice the order."""
        own, slopes = self.expected(positions)
        products = np.stack([self.expected(positions, self.orders + k)[0] for k in self.orders], 1)
        whitening = principal_axes(products - own[:, :, None] * own[:, None]) @ slopes
        return principal_axes(count * whitening.swapaxes(1, 2) @ whitening).swapaxes(1, 2)

    def all_roots(self, target: np.ndarray) -> list[np.ndarray]:
        problem = self.problem
        grid = [offers(p.domain, problem.sketches[0]) for p in problem.coordinates.free]
        own = problem.suggested_start({})
        likely = itertools.islice(problem.searched_starts({}), _SEARCHED) if own is None else [own]
        starts = np.vstack([*likely, combinations(grid, _GRID)])
        found = self.solved(starts, np.tile(target, (len(starts), 1)))
        found = found[~np.isnan(found).any(axis=1)]
        roots: list[np.ndarray] = []
        for root in found:
            unit = np.where(
                problem.coordinates.unitless, 1, np.abs(found).max(axis=0) + 1e-3 * self.scale
            )
            if all(np.any(np.abs(root - old) > 1e-4 * unit) for old in roots):
                roots.append(root)
        return roots


def method_of_moments(
    family: Family,
    y: Any,
    *,
    fixed: Mapping[str, Any] | None = None,
    orders: Sequence[int] | None = None,
) -> Estimation:
    """Match the family's moments to those of a complete sample.

    Of several solutions, the one with the highest likelihood is the estimate.

    Args:
        family: Any family with enough finite moments.
        y: Exact values, or a `js.Surv` of them with weights.
        fixed: As for `js.fit`.
        orders: Of the moments about the sample mean, one for each free parameter. By default
            1, 2, 3 and so on. A symmetric family learns nothing from the third: give (1, 2, 4).

    Raises:
        DataError: If the family has no member with these moments.
    """
    definition_of(family)
    problem = pose(Request(family, y, fixed=fixed))
    assert isinstance(problem, SampleProblem)
    equations, roots = moment_roots(problem, orders)
    root = equations.covariance_roots(roots[0][None], problem.total_weight)[0]
    note = "Standard errors from the family's higher moments."
    if np.isnan(root).any():
        note = "No standard errors: a higher moment is infinite, or the equations are singular."
    if len(roots) > 1:
        note += f" The equations have {len(roots)} roots; this is the most likely."
    result = estimation("Method of moments", family, problem, roots[0], root, note)
    named = ({k: float(v) for k, v in problem.params(each).items()} for each in roots)
    return dataclasses.replace(result, roots=tuple(named))


def moment_roots(problem: SampleProblem, orders: Any = None) -> tuple[Equations, list[np.ndarray]]:
    """The most likely first."""
    if problem.censored:
        raise DataError(
            "Moments need a complete sample, but some rows are censored or truncated. Use js.fit, "
            "or js.one_step from a start of your own."
        )
    equations = equations_for(problem, orders)
    found = equations.all_roots(equations.observed(problem.table.lower, problem.weights))
    found = [root for root in found if not problem.objection(root)]
    if not found:
        if (start := problem.suggested_start({})) is not None:
            problem.verify(start)
        listed = ", ".join(f"{order:g}" for order in equations.orders)
        raise DataError(
            f"No {problem.definition.name} was found whose moments of order {listed} are the "
            "sample's: they lie outside what the family can reach, or its own are infinite. "
            "Use js.fit."
        )
    return equations, sorted(found, key=lambda root: -problem.evaluate(root).value)


def equations_for(problem: SampleProblem, orders: Any = None) -> Equations:
    """Centred and scaled by the problem's own rows."""
    count = problem.coordinates.dimension
    given = np.arange(1, count + 1) if orders is None else np.asarray(orders)
    if not count:
        raise FamilyError("Every parameter is fixed, so there is nothing to estimate.")
    if (
        given.dtype.kind not in "iu"
        or given.shape != (count,)
        or len(set(given[given > 0])) < count
    ):
        raise ValueError(
            f"orders must be {count} different whole numbers from 1 up, not {orders!r}."
        )
    x = problem.table.lower
    centre = np.average(x, weights=problem.weights)
    scale = np.sqrt(np.average((x - centre) ** 2, weights=problem.weights))
    if len(x) == 1 and count > 1:
        raise DataError("All values are equal, so they have no moments beyond their mean.")
    return Equations(
        problem, centre, scale if len(x) > 1 else abs(centre) or 1.0, given.astype(np.float64)
    )


def _newton(
    found: np.ndarray, slopes: np.ndarray, targets: np.ndarray, unitless: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The miss and the next step. arcsinh tames moments that are off by powers of ten."""
    with np.errstate(all="ignore"):
        gap, slopes = (
            np.arcsinh(targets) - np.arcsinh(found),
            slopes / np.hypot(1, found)[..., None],
        )
        size = np.abs(slopes).max(axis=1)
        usable = np.isfinite(gap + size).all(axis=1) & np.all(size > 1e-200, axis=1)
        scaled = np.where(usable[:, None, None], slopes / size[:, None], 0.0)
        step = (np.linalg.pinv(scaled, 1e-10) @ gap[..., None])[..., 0] / size
        step /= np.maximum(np.abs(step * unitless).max(axis=1, keepdims=True) / _STRIDE, 1)
    return np.where(usable, np.linalg.norm(gap, axis=1), np.inf), step


def _with_slopes(
    definition: Definition,
    coordinates: Coordinates,
    shared: tuple[Constants, Array, Array, Array],
    position: Array,
) -> tuple[Array, Array]:
    constants, *about = shared
    return value_and_jacobian(
        lambda at: moments(definition, coordinates.params(at, constants), *about), position
    )
