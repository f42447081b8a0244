"""The modified signed likelihood root, r* = r + log(u / r) / r (Barndorff-Nielsen, 1986).

Its u needs derivatives of the log-likelihood in the sample. Skovgaard (1996) replaces those by
covariances, which exist under any censoring, and which are exact in a full exponential family.
"""

import functools

import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._broadcast import evaluate
from jaxsurv.distributions.quantities._quantities import support_ends
from jaxsurv.fitting.profiles._profile_path import ProfilePath, Surface
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.censored._expectations import Covariances, expectations_of
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._linalg import apply, outer

# At the estimate the correction is 0 / 0. So between the inner two of these distances, in standard
# errors, it is read off the cubic through all four.
_KNOTS = np.array([-0.2, -0.1, 0.1, 0.2])


def modified(surface: Surface, on_edge: bool = False) -> Surface:
    """The same surface, on which intervals come from r*."""
    expectations = expectations_of(surface.problem, 'method="rstar"')
    check_regular(expectations.problem, surface.centre, surface.kinked, on_edge)
    return surface._replace(expectations=expectations)


def check_regular(
    problem: Problem, position: np.ndarray, kinked: bool, on_edge: bool = False
) -> None:
    def ends(position: np.ndarray) -> np.ndarray:
        return evaluate(support_ends, problem.definition, 0.0, problem.typical_params(position))

    nearby = position + 1e-3 * (1 + np.abs(position)) * np.sqrt(np.arange(1, len(position) + 1))
    moves = problem.definition.moving and (on_edge or np.any(ends(position) != ends(nearby)))
    if kinked or moves:
        fault = "the density has a kink" if kinked else "the support follows the parameters"
        raise FamilyError(f'r* is for a regular family, but {fault}. Use "profile" instead.')


@quiet
def correction(
    root: np.ndarray,
    axes: np.ndarray,
    information: np.ndarray,
    covariances: Covariances,
    slope: np.ndarray,
    curvature: np.ndarray,
) -> np.ndarray:
    """r* - r, along any leading axes. It is NaN where u and r differ in sign.

    Args:
        root: r, which is positive where the quantity is held above its estimate.
        axes: The inverse square root of the observed information at the estimate.
        information: The expected information there.
        covariances: Between the estimate and the maximum with the quantity held.
        slope, curvature: Of the quantity and of the Lagrangian at that maximum, along `axes`.
    """
    normal = slope / np.linalg.norm(slope, axis=-1, keepdims=True)
    across = outer(normal, normal)
    level = np.eye(slope.shape[-1]) - across
    # Each determinant swaps one direction, the quantity's own, for another vector.
    swapped = axes @ covariances.scores @ axes.mT @ level
    swapped = swapped - outer(apply(axes, covariances.ratio), normal)
    nuisance = np.linalg.det(level @ curvature @ level + across)
    u = np.linalg.det(swapped) / np.linalg.det(axes @ information @ axes.mT) / np.sqrt(nuisance)
    shift = np.log(u / root) / root
    return np.where(np.isfinite(shift), shift, np.nan)


class ModifiedRoot:
    """r* along a profile path, by the distance. Where it has no value, r stands in."""

    def __init__(self, path: ProfilePath) -> None:
        assert path.surface.expectations
        self._path, self._expectations = path, path.surface.expectations
        # It is S at the estimate, by the same sums, so that their errors cancel in the ratio.
        centre = path.surface.centre[None]
        self._information = self._expectations.covariances(centre, centre[None]).scores[0, 0]
        self._direct = functools.cache(self._computed)

    def __call__(self, held: float) -> float:
        return self._path.root(held) + np.nan_to_num(self.correction(held))

    def reaches(self, size: float, held: float) -> bool:
        return abs(abs(self._path.root(held) + self.correction(held)) - size) < 1e-3

    def correction(self, held: float) -> float:
        if abs(held) >= _KNOTS[2]:
            return self._direct(held)
        cubic = np.linalg.solve(np.vander(_KNOTS), [self._direct(knot) for knot in _KNOTS])
        return float(np.polyval(cubic, held))

    def _computed(self, held: float) -> float:
        path, surface = self._path, self._path.surface
        if not np.isfinite(path(held).value + (here := path.polished(held)).value):
            return np.nan
        root = np.sign(held) * np.sqrt(2 * max(surface.top - here.value, 0.0))
        other = surface.position(here.place)[None, None]
        covariances = Covariances(
            *(x[0, 0] for x in self._expectations.covariances(surface.centre[None], other))
        )
        local = here.slope, here.curvature
        return float(correction(root, surface.axes, self._information, covariances, *local))
