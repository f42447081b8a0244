"""Small symmetric matrices, along any leading axes."""

import numpy as np

from jaxsurv.numerics._arrays import Array, namespace, quiet

_SINGULAR = {"float64": 1e-12, "float32": 1e-4}  # an eigenvalue, after scaling to a unit diagonal


def dot(a: Array, b: Array) -> Array:
    return (a * b).sum(axis=-1)


def apply(matrix: Array, vector: Array) -> Array:
    return dot(matrix, vector[..., None, :])


def diagonal(matrix: Array) -> Array:
    return namespace(matrix).diagonal(matrix, axis1=-2, axis2=-1)


def outer(a: Array, b: Array) -> Array:
    return a[..., :, None] * b[..., None, :]


def solved(matrix: Array, vector: Array) -> Array:
    """By elimination, which outruns LAPACK on a few rows. NaN unless positive definite."""
    xp = namespace(matrix)
    rows = xp.concatenate([matrix, vector[..., None]], axis=-1)
    for k, own in enumerate(np.eye(vector.shape[-1], dtype=bool)):
        row = rows[..., k, :] / xp.where(
            rows[..., k, k : k + 1] > 0, rows[..., k, k : k + 1], xp.nan
        )
        rows = xp.where(own[:, None], row[..., None, :], rows - outer(rows[..., k], row))
    return rows[..., -1]


def eigen(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues, and eigenvectors as columns. A matrix that is not finite gives NaN.

    Up to two rows, one rotation does it. That spares LAPACK, which is slow to load and to batch.
    """
    xp, size = namespace(matrix), matrix.shape[-1]
    if size > 2:
        finite = xp.isfinite(matrix).all(axis=(-2, -1))[..., None]
        values, vectors = xp.linalg.eigh(xp.where(finite[..., None], matrix, 0.0))
        return xp.where(finite, values, xp.nan), vectors
    if size < 2:
        return diagonal(matrix), xp.ones_like(matrix)
    first, second, off = matrix[..., 0, 0], matrix[..., 1, 1], matrix[..., 0, 1]
    mean, half = (first + second) / 2, (first - second) / 2
    radius, angle = xp.hypot(half, off), xp.arctan2(off, half) / 2
    cos, sin = xp.cos(angle), xp.sin(angle)
    vectors = xp.stack([cos, -sin, sin, cos], axis=-1).reshape(matrix.shape)
    return xp.stack([mean + radius, mean - radius], axis=-1), vectors


@quiet
def inverse_root(information: np.ndarray, dtype: str = "float64") -> np.ndarray:
    """The inverse square root: rows one standard error long. NaN unless positive definite."""
    size = np.sqrt(np.where(diagonal(information) > 1e-300, diagonal(information), np.nan))
    values, vectors = eigen(information / size[..., None] / size[..., None, :])
    values = np.where(np.all(values >= _SINGULAR[dtype], axis=-1, keepdims=True), values, np.nan)
    return vectors.mT / np.sqrt(values)[..., None] / size[..., None, :]
