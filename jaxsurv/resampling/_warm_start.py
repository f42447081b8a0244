"""A polynomial that predicts where a reweighted likelihood has its maximum.

Near the estimate each term is almost a polynomial in the parameters, and a replicate's
log-likelihood is a weighted sum of terms. So one matrix product gives a replicate's polynomial,
whose maximum is cheap to find. Newton's method then has only to confirm it.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._problem import Problem
from jaxsurv.numerics._arrays import choose, quiet
from jaxsurv.numerics._linalg import solved

_LEAST_UNITS = 250  # with fewer, a likelihood is too far from a polynomial
_DEGREES = {1: 6, 2: 6, 3: 8, 4: 6, 5: 5}  # by dimension
_MOST_NUMBERS = 2**22  # in the table of coefficients
_FEW = 5  # coordinates
_RADIUS = 4.5  # of the ball that is fitted, in standard errors


class Polynomials(NamedTuple):
    """A polynomial for each term, in a variable that runs over the unit ball."""

    coefficients: np.ndarray
    centre: np.ndarray
    axes: np.ndarray  # rows that are each one standard error long

    @quiet
    def positions(self, coefficients: np.ndarray) -> np.ndarray:
        """The maximum of each row's polynomial; the centre, where that is far off."""
        size = len(self.centre)
        basis, point = _basis(size), np.zeros((len(coefficients), size))
        slopes = basis.derivatives(coefficients.T, basis.degree)
        hessians = basis.derivatives(slopes, basis.degree - 1)
        for _ in range(3 if size < 3 else 5):
            monomials = basis.monomials(point, slopes.shape[-2])
            curvature = -np.einsum("ijkb,kb->bij", hessians, monomials[: hessians.shape[-2]])
            point = point + solved(curvature, np.einsum("ikb,kb->bi", slopes, monomials))[0]
        return (
            self.centre
            + _RADIUS * choose(np.linalg.norm(point, axis=1) < 1.5, point, 0.0) @ self.axes
        )


def is_nearly_quadratic(problem: Problem) -> bool:
    """Whether the data are so many that Newton's full steps seldom fail a replicate."""
    size, definition = problem.coordinates.dimension, problem.definition
    if not problem.has_distribution or definition.has_mixture or definition.moving:
        return False
    informative = (
        problem.weights @ ~problem.rows.table.right * _units(problem) / problem.total_weight
    )
    return bool(size <= _FEW and informative >= 10 * size**3)


def _units(problem: Problem) -> float:
    return problem.total_weight if problem.units is None else problem.units.max() + 1


@quiet
def warm_start(
    problem: Problem, inputs: Inputs, centre: np.ndarray, axes: np.ndarray
) -> Polynomials | None:
    """Fit polynomials to the terms' values around the estimate. None where it would not pay."""
    plain = problem.is_sample and not problem.likelihood.penalty
    plain &= problem.dtype == "float64"
    if not (plain and len(centre) in _DEGREES and _units(problem) >= _LEAST_UNITS):
        return None
    basis = _basis(len(centre))
    if len(basis.powers) * len(inputs.weights) > _MOST_NUMBERS:
        return None
    values = problem.likelihood.term_values(inputs, centre + _RADIUS * basis.points @ axes)
    defined = np.isfinite(values).all(axis=1)
    inverse = (
        basis.inverse if defined.all() else np.linalg.pinv(basis.monomials(basis.points[defined]))
    )
    return Polynomials((values[defined] - values[0]).T @ inverse, centre, axes)


class _Basis:
    """The monomials up to a degree, the lower ones first, and points at which to fit them."""

    def __init__(self, size: int) -> None:
        self.size, self.degree = size, _DEGREES[size]
        every = itertools.product(range(self.degree + 1), repeat=size)
        powers = sorted((each for each in every if sum(each) <= self.degree), key=sum)
        places, self.powers = {each: k for k, each in enumerate(powers)}, np.array(powers)
        raised = self.powers + np.eye(size, dtype=int)[:, None]
        self._raised = np.array(
            [[places.get(tuple(each), 0) for each in way] for way in raised.tolist()]
        )
        directions = np.random.default_rng(0).normal(size=(len(powers) * 3 // 2, size))
        lengths = np.sin(np.linspace(0.1, np.pi / 2, len(directions)))
        points = directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]
        self.points = np.vstack([np.zeros(size), points, -points])
        self.inverse = np.linalg.pinv(self.monomials(self.points))

    def monomials(self, points: np.ndarray, count: int | None = None) -> np.ndarray:
        table = np.ones((self.degree + 1, *points.T.shape))
        np.cumprod(np.broadcast_to(points.T, table[1:].shape), axis=0, out=table[1:])
        return functools.reduce(
            np.multiply, (table[power, i] for i, power in enumerate(self.powers[:count].T))
        )

    def derivatives(self, coefficients: np.ndarray, degree: int) -> np.ndarray:
        """Coefficients run along the last axis but one. An axis over the variables precedes it."""
        count = math.comb(self.size + degree - 1, self.size)
        return (
            coefficients[..., self._raised[:, :count], :] * (self.powers[:count].T + 1.0)[..., None]
        )


_basis = functools.lru_cache(maxsize=8)(_Basis)
