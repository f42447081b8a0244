"""Small symmetric matrices, along any leading axes."""

import functools

import jax
import numpy as np

from jaxsurv.numerics._arrays import Array, namespace, quiet

_SINGULAR = {"float64": 1e-12, "float32": 1e-4}  # an eigenvalue, after scaling to a unit diagonal

_LONG, _THIN = 2048, 9  # the longest side of a product, and the other two together


def dot(a: Array, b: Array) -> Array:
    return (a * b).sum(axis=-1)


def apply(matrix: Array, vector: Array) -> Array:
    return dot(matrix, vector[..., None, :])


def diagonal(matrix: Array) -> Array:
    return namespace(matrix).diagonal(matrix, axis1=-2, axis2=-1)


def product(a: Array, b: Array) -> Array:
    """`a @ b`. A thin one is not worth waking BLAS's threads, which then spin against XLA's."""
    sizes = sorted((*a.shape[-2:], b.shape[-1]))
    if namespace(a, b) is not np or sizes[-1] < _LONG or sizes[0] * sizes[1] > _THIN:
        return a @ b
    return np.einsum("...ij,...jk->...ik", a, b)


def outer(a: Array, b: Array) -> Array:
    return a[..., :, None] * b[..., None, :]


def solved(matrix: Array, vector: Array, least: float | None = None) -> tuple[Array, Array]:
    """Solve by elimination, faster than LAPACK on few rows. Also whether it is positive definite.

    If it is not, the solution is NaN. Or, given the `least` pivot, it is made so along the way.
    """
    xp, size = namespace(matrix), vector.shape[-1]

    def eliminate(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, definite = state
        row, pivot = rows[..., k, :], rows[..., k, k]
        mended = (
            xp.where(pivot > 0, pivot, xp.nan) if least is None else xp.maximum(abs(pivot), least)
        )
        row, is_pivot = row / mended[..., None], (xp.arange(size) == k)[:, None]
        rows = xp.where(is_pivot, row[..., None, :], rows - outer(rows[..., k], row))
        return rows, definite & (mended == pivot)

    state = xp.concatenate([matrix, vector[..., None]], axis=-1), xp.ones(vector.shape[:-1], bool)
    if xp is np or size <= 3:
        rows, definite = functools.reduce(lambda at, k: eliminate(k, at), range(size), state)
    else:
        rows, definite = jax.lax.fori_loop(0, size, eliminate, state)
    return rows[..., -1], definite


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
    xp = namespace(information)
    size = xp.sqrt(xp.where(diagonal(information) > 1e-300, diagonal(information), xp.nan))
    scaled = information / size[..., None] / size[..., None, :]
    if xp is not np:
        return _inverse_cholesky(scaled, _SINGULAR[dtype]) / size
    values, vectors = eigen(scaled)
    values = np.where(np.all(values >= _SINGULAR[dtype], axis=-1, keepdims=True), values, np.nan)
    return vectors.mT / np.sqrt(values)[..., None] / size[..., None, :]


def _inverse_cholesky(matrix: Array, least: float) -> Array:
    """For one matrix in a compiled program. Under `vmap`, LAPACK is slow and can deadlock."""
    xp, size = namespace(matrix), len(matrix)

    def eliminate(rows: Array, k: Array) -> tuple[Array, None]:
        root = xp.sqrt(xp.where(rows[k, k] >= least, rows[k, k], xp.nan))
        below = xp.where(xp.arange(size) > k, rows[:, k] / root, 0.0)
        return (rows - outer(below, rows[k] / root)).at[k].set(rows[k] / root), None

    start = xp.hstack([matrix, xp.eye(size)])
    return jax.lax.scan(eliminate, start, xp.arange(size), unroll=size <= 3)[0][:, size:]
