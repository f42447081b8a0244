"""The covariance of an estimate."""

import numpy as np

from jaxsurv.likelihood._problem import Problem
from jaxsurv.maximise._attempt import Attempt
from jaxsurv.numerics._linalg import inverse_root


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
        return inverse_root(information).T, f"{problem.information_name}, as the density has a kink"
    if kind == "expected":
        return inverse_root(problem.expected_information(position)).T, problem.information_name
    return inverse_root(information).T, "observed information"


def on_natural_scale(
    problem: Problem, position: np.ndarray, root: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """All parameters as one vector, and the root of their covariance."""
    values, roots = problem.natural(
        position[None], root[None] if root is not None and root.size else None
    )
    if roots is not None:
        return values[0], roots[0]
    parameters = problem.coordinates.parameters
    unknown = [
        root is None and (p.free or p.constraint is not None) for p in parameters for _ in p.labels
    ]
    return values[0], np.where(unknown, np.nan, 0.0)[:, None]
