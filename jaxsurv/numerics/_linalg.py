"""Small symmetric matrices, along any leading axes."""

import functools
import math
import operator
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics._arrays import Array, namespace, quiet
from jaxsurv.numerics._precision import real_array

_SINGULAR = {"float64": 1e-12, "float32": 1e-4}  # an eigenvalue, after scaling to a unit diagonal

_WRITTEN_OUT = 3  # up to this size, a program has no loops over rows and columns
_ONE_THREAD = 2**18  # multiplications in a product
_LONG, _THIN = 2048, 9  # the longest side of a product, and the other two together


def dot(a: Array, b: Array) -> Array:
    terms = a * b
    return functools.reduce(operator.add, _entries(terms)) if _is_short(terms) else terms.sum(-1)


def every(holds: Array) -> Array:
    """Along the last axis."""
    return functools.reduce(operator.and_, _entries(holds)) if _is_short(holds) else holds.all(-1)


def _is_short(values: Array) -> bool:
    """XLA compiles a loop for each reduction, but fuses one that is written out."""
    return namespace(values) is not np and 0 < values.shape[-1] <= _WRITTEN_OUT


def _entries(values: Array) -> list[Array]:
    return [jax.lax.index_in_dim(values, k, -1, keepdims=False) for k in range(values.shape[-1])]


def apply(matrix: Array, vector: Array) -> Array:
    return dot(matrix, vector[..., None, :])


def sandwiched(outside: Array, symmetric: Array) -> Array:
    """outside @ symmetric @ outside.mT"""
    if outside.shape[-1] > _WRITTEN_OUT:
        return outside @ symmetric @ outside.mT
    return apply(outside[..., None, :, :], apply(symmetric[..., None, :, :], outside))


def diagonal(matrix: Array) -> Array:
    return namespace(matrix).diagonal(matrix, axis1=-2, axis2=-1)


def product(a: Array, b: Array) -> Array:
    """`a @ b`. A thin one is not worth waking BLAS's threads, which then spin against XLA's."""
    sizes = sorted((*a.shape[-2:], b.shape[-1]))
    if namespace(a, b) is not np or sizes[-1] < _LONG or sizes[0] * sizes[1] > _THIN:
        return a @ b
    return np.einsum("...ij,...jk->...ik", a, b)


def in_small_products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`a @ b`, a few rows at a time, so that BLAS leaves its threads asleep."""
    rows = math.gcd(len(a), 2 ** int(np.log2(max(_ONE_THREAD / b.size, 1))))
    return (np.ascontiguousarray(a).reshape(-1, rows, len(b)) @ b).reshape(len(a), -1)


def outer(a: Array, b: Array) -> Array:
    return a[..., :, None] * b[..., None, :]


def solved(matrix: Array, vector: Array, least: float | None = None) -> tuple[Array, Array]:
    """Solve by elimination, faster than LAPACK on few rows. Also whether it is positive definite.

    If it is not, the solution is NaN. Or, given the `least` pivot, it is made so along the way.
    """
    xp, size = namespace(matrix), vector.shape[-1]

    def eliminate(k: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        rows, right, definite = state
        pivot, is_pivot = rows[..., k, k], np.arange(size) == k
        if least is None:
            mended = xp.where(pivot > 0, pivot, xp.nan)
        else:
            mended = xp.maximum(abs(pivot), least)
        scale, column = 1 / mended[..., None], rows[..., k]
        row, entry = rows[..., k, :] * scale, right[..., k, None] * scale
        rows = xp.where(is_pivot[:, None], row[..., None, :], rows - outer(column, row))
        return rows, xp.where(is_pivot, entry, right - column * entry), definite & (mended == pivot)

    _, solution, definite = _each_row(eliminate, (matrix, vector, xp.ones(vector.shape[:-1], bool)))
    return solution, definite


def _each_row(step: Callable[[Array, tuple], tuple], state: tuple) -> tuple:
    size = state[0].shape[-1]
    if namespace(*state) is np or size <= _WRITTEN_OUT:
        return functools.reduce(lambda at, k: step(k, at), range(size), state)
    return jax.lax.fori_loop(0, size, step, state)


def eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues, and eigenvectors as columns. A matrix that is not finite gives NaN."""
    if matrix.shape[-1] != 2:
        finite = np.isfinite(matrix).all(axis=(-2, -1))[..., None]
        values, vectors = np.linalg.eigh(np.where(finite[..., None], matrix, 0.0))
        return np.where(finite, values, np.nan), vectors
    # One rotation does it, and LAPACK is slow on many small matrices.
    first, second, off = matrix[..., 0, 0], matrix[..., 1, 1], matrix[..., 0, 1]
    mean, half = (first + second) / 2, (first - second) / 2
    radius, angle = np.hypot(half, off), np.arctan2(off, half) / 2
    cos, sin = np.cos(angle), np.sin(angle)
    vectors = np.stack([cos, -sin, sin, cos], axis=-1).reshape(matrix.shape)
    return np.stack([mean + radius, mean - radius], axis=-1), vectors


@quiet
def inverse_root(information: Array, dtype: str = "float64") -> Array:
    """The inverse square root: rows one standard error long. NaN unless positive definite."""
    if namespace(information) is not np:
        return _inverse_cholesky(information, _SINGULAR[dtype])
    size = np.sqrt(np.where(diagonal(information) > 1e-300, diagonal(information), np.nan))
    values, vectors = eigen(information / size[..., None] / size[..., None, :])
    values = np.where(np.all(values >= _SINGULAR[dtype], axis=-1, keepdims=True), values, np.nan)
    return vectors.mT / np.sqrt(values)[..., None] / size[..., None, :]


def _inverse_cholesky(matrix: Array, least: float) -> Array:
    """For one matrix in a compiled program. Under `vmap`, LAPACK is slow and can deadlock."""
    places = np.arange(len(matrix))

    def eliminate(k: Array, both: tuple[Array, ...]) -> tuple[Array, ...]:
        pivot = both[0][k, k]
        scale = jax.lax.rsqrt(jnp.where(pivot > abs(least * matrix[k, k]), pivot, jnp.nan))
        below, is_pivot = jnp.where(places > k, both[0][:, k] * scale, 0.0), places[:, None] == k
        return tuple(
            jnp.where(is_pivot, x[k] * scale, x - outer(below, x[k] * scale)) for x in both
        )

    return _each_row(eliminate, (matrix, real_array(np.eye(len(matrix)))))[1]
