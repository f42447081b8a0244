"""The covariance of an estimate."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.maximise._attempt import Attempt
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood._coordinates import Constants, Coordinates
from jaxsurv.numerics._autodiff import value_and_jacobian
from jaxsurv.numerics._programs import in_blocks, run


def covariance_root(problem: Problem, best: Attempt, kind: str) -> tuple[np.ndarray, str]:
    """A root of the position's covariance, NaN if there is none, and the name of its source."""
    position, information = best.point.position, best.point.curvature
    if kind == "sandwich":
        axes = inverse_root(information)
        scores, counts = problem.unit_scores(position)
        whitened = scores @ axes.T
        values, vectors = np.linalg.eigh((whitened.T * counts) @ whitened)
        by = "" if problem.clusters is None else f" over {len(counts)} clusters"
        return axes.T @ vectors * np.sqrt(np.maximum(values, 0)), f"the sandwich formula{by}"
    if best.kinked:
        return inverse_root(
            information
        ).T, f"{problem.information_name}, as the density has a kink"
    if kind == "expected":
        return inverse_root(problem.expected_information(position)).T, problem.information_name
    return inverse_root(information).T, "observed information"


def on_natural_scale(
    problem: Problem, position: np.ndarray, root: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """All parameters as one vector, and the root of their covariance."""
    coordinates = problem.coordinates
    values = np.concatenate([np.ravel(value) for value in problem.params(position).values()])
    if root is None:
        estimated = [p.free or p.tie is not None for p in coordinates.parameters for _ in p.labels]
        return values, np.where(estimated, np.nan, 0.0)[:, None]
    if not root.size:
        return values, np.zeros((len(values), 1))
    return values, all_natural(problem, position[None], root[None])[1][0]


def all_natural(
    problem: Problem, positions: np.ndarray, roots: np.ndarray | None
) -> tuple[np.ndarray, Any]:
    """The same for many positions at once, along a first axis."""
    coordinates, count = problem.coordinates, len(positions)
    if not count:
        return np.empty((0, sum(p.size for p in coordinates.parameters))), roots
    size = 1 if count == 1 else max(2**16 // (1 + positions.shape[1]) ** 2, 1)
    program = run(_natural, coordinates, roots is not None)
    found = in_blocks(lambda block: program(problem.constants, positions[block]), count, size)
    return found[..., 0], None if roots is None else found[..., 1:] @ roots


def _natural(
    coordinates: Coordinates, slopes: bool, constants: Constants, positions: Array
) -> Array:
    def flat(position: Array) -> Array:
        return coordinates.flat(position, constants)

    def one(position: Array) -> Array:
        return jnp.column_stack(value_and_jacobian(flat, position) if slopes else [flat(position)])

    return jax.vmap(one)(positions)
