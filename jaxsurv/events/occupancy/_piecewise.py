"""Polynomials on panels of log time, in which a power law at 0 is smooth.

A last axis holds channels: the value, and then its slopes in the links of the hazards' parameters.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

DEGREE = 10
_RADAU = np.sort(legendre.legroots([*[0] * (DEGREE - 1), -1, 1]).real)
POINTS = np.concatenate([[0.0], (_RADAU[:-1] + 1) / 2, [1.0]])  # a panel's start, and its nodes
_TO_SERIES = np.linalg.inv(legendre.legvander(2 * POINTS - 1, DEGREE))
SLOPES = legendre.legvander(2 * POINTS - 1, DEGREE - 1) @ legendre.legder(_TO_SERIES, scl=2)
INTEGRALS = np.linalg.inv(SLOPES[1:, 1:])  # from a slope at the nodes to the rise up to each

GOAL, TRUST = 1e-8, 5e-7  # of a panel's error: what is aimed for, and what is accepted
DEPTHS = np.array([0, 1, 2.5, 5, 10, 20, 40, 80, 160, 320, 640])  # below some time, for first edges
REACH = 690.0


class Piecewise(NamedTuple):
    edges: np.ndarray
    values: np.ndarray  # by panel, row, point and channel
    limit: np.ndarray  # at an infinite time, by row and channel, if that was asked for

    def at(self, elapsed: np.ndarray) -> np.ndarray:
        """By time, row and channel. Below the first edge it is constant."""
        log_time = np.log(elapsed)
        panel = self.panel_of(log_time)
        values = (self.basis(log_time, panel)[:, None, None] @ self.values[panel])[:, :, 0]
        return np.where((elapsed == np.inf)[:, None, None], self.limit, values)

    def panel_of(self, log_time: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(self.edges, log_time) - 1, 0, len(self.edges) - 2)

    def basis(self, log_time: np.ndarray, panel: np.ndarray) -> np.ndarray:
        """Along a last axis, the weights of a panel's points."""
        place = (log_time - self.edges[panel]) / np.diff(self.edges)[panel]
        return legendre.legvander(2 * np.clip(place, 0, 1) - 1, DEGREE) @ _TO_SERIES


def roughness(values: np.ndarray) -> np.ndarray:
    """The size of the last terms of the series, for values with a last axis over the points."""
    return np.abs(values @ _TO_SERIES[-2:].T).max(axis=-1)


def span_of(elapsed: np.ndarray) -> np.ndarray:
    """The logarithms of the shortest and the longest of the times that are positive and finite."""
    logs = np.log(elapsed[(elapsed > 0) & (elapsed < np.inf)])
    return np.clip([logs.min(), logs.max()], 1 - REACH, REACH) if logs.size else np.zeros(2)


def first_edges(lowest: float, span: np.ndarray) -> np.ndarray:
    return np.unique(np.maximum([*(span[1] - DEPTHS), span[0], lowest], lowest))


def cut(
    lower: np.ndarray, upper: np.ndarray, parts: int, also: ArrayLike = ()
) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the panels' parts."""
    edges = np.union1d(np.linspace(lower, upper, parts + 1), also)
    starts = np.searchsorted(np.sort(lower), edges[:-1], "right")
    inside = starts > np.searchsorted(np.sort(upper), edges[:-1], "right")
    return edges[:-1][inside], edges[1:][inside]


def product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """With its slopes. Nothing times an infinite time is nothing."""
    slopes = a[..., 1:] * b[..., :1] + a[..., :1] * b[..., 1:]
    return np.where(a[..., :1] == 0, 0.0, np.concatenate([a[..., :1] * b[..., :1], slopes], -1))
