"""A polynomial that says where a reweighted likelihood has its maximum.

Near the estimate each term is almost a polynomial in the parameters, and a replicate's
log-likelihood is a weighted sum of terms. So one matrix product gives a replicate's polynomial,
whose maximum is cheap to find. The true score then confirms it, or the replicate goes to Newton.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood._likelihood import Inputs, Likelihood
from jaxsurv.numerics._autodiff import second_order
from jaxsurv.numerics._programs import in_blocks, place, run

_LEAST_UNITS = 250  # with fewer, a likelihood is too far from a polynomial
_DEGREES = {1: 6, 2: 6, 3: 8, 4: 6, 5: 5, 6: 4}  # by dimension; 2 beyond these
_MOST_COORDINATES = 24
_MOST_NUMBERS = 2**24  # in the table of coefficients
_RADIUS = 4.5  # of the ball that is fitted, in standard errors
_FLATTEST = 20  # a replicate may have this many times the variance of the estimate
_BLOCK = 16


class Polynomials(NamedTuple):
    """One for each term, in a variable that runs over the unit ball."""

    coefficients: Any
    centre: Any
    axes: Any  # rows that are each one standard error long


def degree_for(problem: Problem, terms: int) -> int | None:
    """None where a head start would not pay."""
    dimension = problem.coordinates.dimension
    units = problem.total_weight if problem.clusters is None else problem.clusters.max() + 1
    unsuited = problem.likelihood.penalty is not None or problem.dtype != "float64"
    if unsuited or units < _LEAST_UNITS or not 0 < dimension <= _MOST_COORDINATES:
        return None
    degrees = range(_DEGREES.get(dimension, 2), 1, -1)
    return next((d for d in degrees if math.comb(dimension + d, d) * terms <= _MOST_NUMBERS), None)


def polynomials(
    likelihood: Likelihood, inputs: Inputs, centre: np.ndarray, axes: np.ndarray, degree: int
) -> Polynomials:
    """By least squares, to the terms' values at points around the estimate."""
    points, inverse = _points(len(centre), degree)
    positions = centre + _radius(degree) * points @ axes
    program = functools.partial(run(_values, likelihood), place(inputs, "float64"))
    values = in_blocks(lambda block: program(positions[block]), len(points), _BLOCK)
    defined = np.isfinite(values).all(axis=1)
    if not defined.all():
        inverse = np.linalg.pinv(np.array([_monomials(point, degree) for point in points[defined]]))
    return Polynomials((values[defined] - values[0]).T @ inverse.T, centre, axes)


def head_start(table: Polynomials, degree: int, weights: Array) -> tuple[Array, Array]:
    """A replicate's start, and the inverse of its information: NaN if that is too flat to trust."""
    coefficients, radius = weights @ table.coefficients, _radius(degree)

    def newton_step(point: Array, _: Any = None) -> tuple[Array, Array]:
        _, slope, hessian = second_order(
            lambda z: coefficients @ _monomials(z / radius, degree), point
        )
        inverse = _inverse(-hessian)
        return point + (inverse * slope).sum(axis=1), inverse

    point, inverse = newton_step(jnp.zeros_like(table.centre))
    if degree > 2:
        point, inverses = jax.lax.scan(newton_step, point, length=2 + (len(point) > 2) * 2)
        inverse = inverses[-1]
    inverse = jnp.where(jnp.diag(inverse).max() < _FLATTEST, inverse, jnp.nan)
    return table.centre + point @ table.axes, table.axes.T @ inverse @ table.axes


def _radius(degree: int) -> float:
    """A quadratic only stands in for the derivatives at the estimate, so it is fitted closely."""
    return _RADIUS if degree > 2 else 0.1


def _values(likelihood: Likelihood, inputs: Inputs, positions: Array) -> Array:
    return jax.lax.map(functools.partial(likelihood.terms, inputs), positions)


def _monomials(point: Any, degree: int) -> Any:
    xp = np if isinstance(point, np.ndarray) else jnp
    factors = np.array(list(itertools.combinations_with_replacement(range(len(point) + 1), degree)))
    padded = xp.concatenate([xp.ones(1), point])
    return math.prod(padded[column] for column in factors.T)


@functools.lru_cache(maxsize=8)
def _points(dimension: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """In the unit ball and in opposite pairs, with the pseudo-inverse of their monomials."""
    generator, count = np.random.default_rng(0), math.comb(dimension + degree, degree)
    directions = generator.normal(size=(count + count // 2, dimension))
    lengths = np.sin(np.linspace(0.1, np.pi / 2, len(directions)))
    points = directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]
    points = np.vstack([np.zeros(dimension), points, -points])
    return points, np.linalg.pinv(np.array([_monomials(point, degree) for point in points]))


def _inverse(matrix: Array) -> Array:
    """By the sweep operator, which outruns LAPACK at this size. NaN unless positive definite."""
    for k, own in enumerate(np.eye(len(matrix), dtype=bool)):
        pivot = jnp.where(matrix[k, k] > 0, matrix[k, k], jnp.nan)
        column = jnp.where(own, -1, matrix[:, k])
        matrix = jnp.where(own | own[:, None], 0, matrix) - jnp.outer(column, column) / pivot
    return -matrix
