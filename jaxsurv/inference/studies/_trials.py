"""The estimators of a simulation study, each applied to many replicates at once."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxsurv.inference.estimators._equations import Equations
from jaxsurv.inference.estimators._moments import equations_for
from jaxsurv.inference.estimators._one_step import natural_curvature, stepped
from jaxsurv.likelihood._constraints import declared, hold
from jaxsurv.likelihood._sample_problem import SampleProblem
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.resampling._climbs import Origin
from jaxsurv.resampling._engine import Resources
from jaxsurv.resampling._experiments import highest, refitter_from
from jaxsurv.resampling._refits import Refitter
from jaxsurv.resampling._simulation import Simulator
from jaxsurv.results._estimate import normal_quantile

ESTIMATORS = ("mle", "moments", "one_step")


class Outcome(NamedTuple):
    """By replicate and free parameter; NaN where the estimator failed."""

    estimates: np.ndarray
    covered: np.ndarray  # 1 or 0


@dataclass(frozen=True, eq=False)
class Trials:
    """The replicates of one sample size."""

    problem: SampleProblem  # on the first of them
    truth: np.ndarray  # as a position
    source: Simulator
    resources: Resources
    level: float
    by_profile: bool

    def outcomes(self, estimators: tuple[str, ...], numbers: np.ndarray) -> dict[str, Outcome]:
        found = {}
        if "mle" in estimators:
            found["mle"] = self._maxima(numbers)
        if {"moments", "one_step"} & set(estimators):
            starts = self._moment_roots(numbers)
        if "moments" in estimators:
            spread = self._equations.covariance_roots
            found["moments"] = self._wald(
                numbers, starts, lambda _, at: spread(at, len(self.source.rows))
            )
        if "one_step" in estimators:
            reached = _where_found(self._stepped, numbers, starts, starts.shape[1:])
            found["one_step"] = self._wald(numbers, reached, self._likelihood_roots)
        return found

    @functools.cached_property
    def information(self) -> np.ndarray:
        return self.problem.expected_information(self.truth)

    def _maxima(self, numbers: np.ndarray) -> Outcome:
        refits = self._refitter(numbers)
        positions = np.where(refits.converged[:, None], refits.positions, np.nan)
        if not self.by_profile:
            return self._wald(numbers, positions, self._likelihood_roots)
        # A profile interval holds the truth if the likelihood-ratio test of it does not reject.
        top = np.where(refits.converged, refits.values, np.nan)
        falls = np.transpose([top - highest(held, numbers, []) for held in self._at_the_truth])
        covered = np.where(np.isnan(falls), np.nan, 2 * falls <= normal_quantile(self.level) ** 2)
        return Outcome(self._natural(positions), covered)

    def _wald(self, numbers: np.ndarray, positions: np.ndarray, roots: Callable) -> Outcome:
        """A position is already on the scale where a Wald interval is symmetric."""
        errors = np.linalg.norm(
            _where_found(roots, numbers, positions, self.truth.shape * 2), axis=-1
        )
        covered = np.abs(positions - self.truth) <= normal_quantile(self.level) * errors
        return Outcome(self._natural(positions), np.where(np.isnan(errors), np.nan, covered))

    def _natural(self, positions: np.ndarray) -> np.ndarray:
        free = [p.free for p in self.problem.coordinates.parameters]
        return self.problem.natural(positions)[0][:, free]

    def _moment_roots(self, numbers: np.ndarray) -> np.ndarray:
        """From the truth and from all else that has its moments; the most likely is kept."""
        targets = self._equations.observed(self.source.intervals(numbers)[0])
        found = [
            self._equations.solved(np.tile(at, (len(numbers), 1)), targets)
            for at in self._lookalikes
        ]
        if len(found) == 1:
            return found[0]
        value = lambda *at: self._refitter.at(*at).value  # noqa: E731
        values = np.array([_where_found(value, numbers, roots, ()) for roots in found])
        return np.array(found)[
            np.nan_to_num(values, nan=-np.inf).argmax(axis=0), np.arange(len(numbers))
        ]

    def _stepped(self, numbers: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return stepped(self.problem, positions, *self._derivatives(numbers, positions))

    def _likelihood_roots(self, numbers: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return inverse_root(self._derivatives(numbers, positions)[1]).swapaxes(1, 2)

    def _derivatives(
        self, numbers: np.ndarray, positions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        _, _, gradient, curvature = self._refitter.at(numbers, positions)
        if self._kinked:
            return gradient, np.array([self.problem.expected_information(at) for at in positions])
        return gradient, natural_curvature(self.problem, positions, gradient, curvature)

    @functools.cached_property
    def _kinked(self) -> bool:
        return self.problem.has_kink(self.truth, True)

    @functools.cached_property
    def _refitter(self) -> Refitter:
        return refitter_from(
            Origin(self.problem, self.truth, self.information, self._kinked),
            self.source,
            self.resources,
        )

    @functools.cached_property
    def _at_the_truth(self) -> list[Refitter]:
        """For each free parameter, the refitter that holds it at its true value."""
        problem, found = self.problem, []
        constraints = {p.name: p.constraint for p in problem.coordinates.constrained}
        for i, name in enumerate(problem.coordinates.labels):
            fixed = {
                **problem.constants.fixed,
                **constraints,
                name: problem.params(self.truth)[name],
            }
            coordinates, constants = hold(declared(problem.definition), fixed)
            held = dataclasses.replace(
                problem.with_likelihood(coordinates=coordinates), constants=constants
            )
            rest = np.delete(np.arange(len(self.truth)), i)
            information = self.information[np.ix_(rest, rest)]
            found.append(
                refitter_from(
                    Origin(held, self.truth[rest], information, self._kinked),
                    self.source,
                    self.resources,
                )
            )
        return found

    @functools.cached_property
    def _equations(self) -> Equations:
        return equations_for(self.problem)

    @functools.cached_property
    def _lookalikes(self) -> list[np.ndarray]:
        roots = self._equations.all_roots(self._equations.expected(self.truth[None])[0][0])
        return [
            self.truth,
            *(root for root in roots if not np.allclose(root, self.truth, 1e-4, 1e-4)),
        ]


def _where_found(
    function: Callable, numbers: np.ndarray, positions: np.ndarray, shape: tuple
) -> np.ndarray:
    found, result = ~np.isnan(positions).any(axis=1), np.full((len(numbers), *shape), np.nan)
    if found.any():
        result[found] = function(numbers[found], positions[found])
    return result
