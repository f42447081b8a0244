"""A polynomial that predicts where a reweighted likelihood has its maximum.

Near the estimate each term is almost a polynomial in the parameters, and a replicate's
log-likelihood is a weighted sum of terms. So one matrix product gives a replicate's polynomial,
whose maximum is cheap to find. Newton's method then has only to confirm it.
"""

import functools
import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._problem import Problem
from jaxsurv.numerics._arrays import Array, looked_up, namespace, quiet
from jaxsurv.numerics._linalg import dot, in_small_products, solved

_LEAST_UNITS = 250  # with fewer, a likelihood is too far from a polynomial
_DEGREES = {1: 6, 2: 6, 3: 8, 4: 6, 5: 5}  # by dimension
_MOST_NUMBERS = 2**22  # in the table of coefficients
_FEW = 5  # coordinates
_RADIUS = 4.5  # of the ball that is fitted, in standard errors
_REACH = np.float64(1.5)  # in radii, within which a polynomial is believed


class Polynomials(NamedTuple):
    """A polynomial for each term, in a variable that runs over the unit ball."""

    coefficients: Array
    centre: Array
    axes: Array  # rows that are each one radius long
    reach: Array = _REACH

    def improved(self, start: Array, weights: Array) -> Array:
        """In a program: the maximum of the weighted sum; or the start, where that is far off."""
        size = len(self.centre)
        basis, coefficients = _basis(size), weights @ self.coefficients
        derivatives = looked_up(coefficients, basis.raised) * jnp.asarray(basis.factors, float)

        def advance(_: Array, point: Array) -> Array:
            rows = (derivatives * basis.monomials(point, derivatives.shape[-1])).sum(axis=-1)
            return point + solved(-rows[:, :size], rows[:, size])[0]

        point = jax.lax.fori_loop(0, 3 if size < 3 else 5, advance, jnp.zeros(size))
        return jnp.where(
            dot(point, point) < self.reach**2, self.centre + dot(self.axes.T, point), start
        )

    def idle(self) -> "Polynomials":
        """The same program, but it keeps every start."""
        return self._replace(reach=np.float64(0.0))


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
        basis.inverse if defined.all() else np.linalg.pinv(basis.monomials(basis.points[defined]).T)
    )
    coefficients = in_small_products((values[defined] - values[0]).T, inverse)
    return Polynomials(coefficients, centre, _RADIUS * axes)


class _Basis:
    """The monomials up to a degree, the lower ones first, and points at which to fit them."""

    def __init__(self, size: int) -> None:
        self.size, self.degree = size, _DEGREES[size]
        every = itertools.product(range(self.degree + 1), repeat=size)
        powers = sorted((each for each in every if sum(each) <= self.degree), key=sum)
        places, self.powers = {each: k for k, each in enumerate(powers)}, np.array(powers)
        # Each entry of the Hessian, and beside it the gradient, is a polynomial of lower degree.
        lower, units = (
            self.powers[: math.comb(size + self.degree - 1, size)],
            np.eye(size + 1, size, dtype=int),
        )
        once = lower + units[:size, None, None]
        twice = once + units[:, None]
        self.raised = np.apply_along_axis(lambda each: places.get(tuple(each), 0), -1, twice)
        first, second = (once * units[:size, None, None]).sum(-1), (twice * units[:, None]).sum(-1)
        self.factors = first * np.maximum(second, 1) * (twice.sum(axis=-1) <= self.degree)
        directions = np.random.default_rng(0).normal(size=(len(powers) * 3 // 2, size))
        lengths = np.sin(np.linspace(0.1, np.pi / 2, len(directions)))
        points = directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]
        self.points = np.vstack([np.zeros(size), points, -points])
        self.inverse = np.linalg.pinv(self.monomials(self.points).T)

    def monomials(self, points: Array, count: int | None = None) -> Array:
        """Along a last axis. Powers come by squaring, which needs no look-up."""
        xp, product = namespace(points), 1.0
        for i, powers in enumerate(self.powers[:count].T):
            for bit in range(self.degree.bit_length()):
                product *= xp.where(powers >> bit & 1, points[..., i, None] ** 2**bit, 1.0)
        return product


_basis = functools.lru_cache(maxsize=8)(_Basis)
