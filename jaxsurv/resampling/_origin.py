"""Where replicates start."""

import functools
from dataclasses import dataclass

import numpy as np

from jaxsurv.fitting._result import Run
from jaxsurv.likelihood._problem import Problem
from jaxsurv.maximise._methods import NEWTON, Method
from jaxsurv.numerics._linalg import inverse_root

_LEAST_SD = 0.3  # at 0 the coordinate of an effect has no slope, so no solver could leave it
_REACH = 4  # standard errors from the estimate, within which a quadrature is planned to hold


@dataclass(frozen=True, eq=False)
class StartingPoint:
    """Where replicates start, which need not be a maximum, and the method that solves them."""

    problem: Problem
    position: np.ndarray
    information: np.ndarray  # it sets the scale of steps and of probes
    kinked: bool = False
    method: Method = NEWTON
    near: bool = True  # the replicates stay within a few standard errors of it

    @classmethod
    def of(cls, run: Run) -> "StartingPoint":
        attempt = run.at_maximum("Refitting replicates").attempt
        position = np.where(
            run.problem.coordinates.folded, np.maximum(run.position, _LEAST_SD), run.position
        )
        return cls(run.problem, position, attempt.point.curvature, attempt.kinked, run.method)

    @functools.cached_property
    def axes(self) -> np.ndarray:
        """Off a maximum there may be no information, and then the scores' sizes stand in."""
        if not np.isnan(axes := inverse_root(self.information)).any():
            return axes
        scores, counts = self.problem.scores(self.position)
        squares = counts @ np.nan_to_num(scores) ** 2
        return np.diag(np.maximum(squares, 1e-12) ** -0.5)

    @property
    def around(self) -> np.ndarray:
        """The position itself, the ends of each axis, and the ends of the diagonal."""
        axes = self.axes
        ways = np.vstack([axes, axes.sum(axis=0) / np.sqrt(max(len(axes), 1))])
        steps = np.stack([ways, -ways], axis=1).reshape(2 * len(ways), len(axes))
        return self.position + _REACH * self.near * np.vstack([0 * ways[:1], steps])
