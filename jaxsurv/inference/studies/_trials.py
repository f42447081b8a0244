"""Each estimator and its interval, on a round of simulated samples."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from jaxsurv.fitting.profiles._modified_root import check_regular, correction
from jaxsurv.inference.estimators._criterion import Criterion
from jaxsurv.inference.estimators._distance import Distance
from jaxsurv.inference.estimators._moments import Equations, equations_for
from jaxsurv.inference.estimators._one_step import stepped
from jaxsurv.inference.estimators._spacing import Spacings
from jaxsurv.likelihood._build import Request
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.censored._distances import DISTANCES
from jaxsurv.likelihood.censored._expectations import Covariances, Expectations
from jaxsurv.maximise._certificate import Failure
from jaxsurv.maximise._firth import check_smooth, solved, verdicts
from jaxsurv.maximise._refit import Refit
from jaxsurv.numerics._arrays import Array, choose, namespace, pytree, static
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.numerics._logspace import weighted
from jaxsurv.resampling._engine import Resources
from jaxsurv.resampling._experiments import at_rest, refitter_from
from jaxsurv.resampling._origin import StartingPoint
from jaxsurv.resampling._replicates import Refitter
from jaxsurv.resampling.draws._simulation import Simulator
from jaxsurv.resampling.draws._source import Drawn
from jaxsurv.results._covariance import errors_of
from jaxsurv.results._estimate import normal_quantile
from jaxsurv.solvers._objective import Point

CRITERIA: dict[str, Criterion] = {"spacings": Spacings(), **{k: Distance(k) for k in DISTANCES}}


class Trial(NamedTuple):
    """By replicate and free parameter; NaN where the estimator failed."""

    estimates: np.ndarray
    misses: np.ndarray  # -1 if the interval is below the truth, 1 if it is above, and else 0


@pytree
class _SampleSummary:
    """The share of a sample that is censored, and then the moments of `Equations`."""

    centre: Array = 0.0
    scale: Array = 1.0
    orders: tuple[int, ...] = static(default=())

    def __call__(self, drawn: Drawn, _: Refit) -> Array:
        assert drawn.sample
        lower, upper, weights = drawn.sample
        columns = lower < upper, *(((lower - self.centre) / self.scale) ** k for k in self.orders)
        totals = namespace(lower).stack([weighted(weights, x).sum(axis=-1) for x in columns], -1)
        return totals / weights.sum(axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Trials:
    """The replicates of one sample size."""

    problem: Problem  # on the first of them
    truth: np.ndarray  # as a position
    source: Simulator
    resources: Resources
    level: float
    interval: str
    names: tuple[str, ...]  # of the estimators
    request: Request  # of `problem`

    def run(self, numbers: np.ndarray) -> tuple[dict, np.ndarray]:
        """The outcome of each estimator, and the share of each replicate that is censored."""
        (refits, summaries), names, trials = self.refitter(numbers), self.names, {}
        tops = choose(refits.converged, refits.position, np.nan)
        if "mle" in names:
            trials["mle"] = self._maxima(numbers, tops, refits)
        if "bias_corrected" in names:
            information, adjustment = self._expectations.cumulants(tops)
            corrected = stepped(self.problem, tops, adjustment, information)
            trials["bias_corrected"] = self._wald(numbers, corrected, self._expected_errors)
        if "firth" in names:
            roots = self._firth_roots(numbers, choose(refits.converged, tops, self.truth))
            trials["firth"] = self._wald(numbers, roots, self._expected_errors)
        if self._needs_moments:
            roots = self._moment_roots(numbers, summaries[:, 1:])
        if "moments" in names:
            trials["moments"] = self._wald(numbers, roots, self._moment_errors)
        if "one_step" in names:
            reached = _where_defined(self._stepped, numbers, roots)
            trials["one_step"] = self._wald(numbers, reached, self._likelihood_errors)
        for name, (criterion, refitter) in self._by_criteria.items():
            trials[name] = self._optima(criterion, refitter, numbers)
        return trials, summaries[:, 0]

    @functools.cached_property
    def information(self) -> np.ndarray:
        return self.problem.expected_information(self.truth)

    def _maxima(self, numbers: np.ndarray, tops: np.ndarray, refits: Refit) -> Trial:
        if self.interval == "wald" and self._kinked:
            return self._wald(numbers, tops, self._likelihood_errors)
        if self.interval == "wald":
            errors = errors_of(inverse_root(refits.point.curvature).mT)
            return self._outcome(tops, (tops - self.truth) / errors)
        # An interval holds the truth if the test that it inverts does not reject that.
        nulls = [held(numbers).refits for held in self._at_the_truth]
        falls = refits.value[:, None] - np.transpose([at_rest(null) for null in nulls])
        roots = np.sign(self.truth - tops) * np.sqrt(2 * np.maximum(falls, 0))
        if self.interval == "rstar" and (sound := ~np.isnan(roots).any(axis=1)).any():
            held = [np.insert(x.position, i, self.truth[i], axis=1) for i, x in enumerate(nulls)]
            usable = numbers[sound], tops[sound], np.array(held)[:, sound], roots[sound]
            roots[sound] += self._corrections(*usable)
        return self._outcome(tops, -roots)

    def _optima(self, criterion: Criterion, refitter: Refitter, numbers: np.ndarray) -> Trial:
        refits = refitter(numbers).refits
        tops = choose(refits.converged, refits.position, np.nan)
        errors = criterion.errors(refitter.origin.problem, refits.point._replace(position=tops))
        return self._outcome(tops, (tops - self.truth) / errors)

    def _corrections(
        self, numbers: np.ndarray, tops: np.ndarray, nulls: np.ndarray, roots: np.ndarray
    ) -> np.ndarray:
        """r* - r. Where it has no value, r stands in, as it does for an interval."""
        check_regular(self.problem, self.truth, self._kinked)
        axes = inverse_root(self.refitter.at(numbers, tops).curvature)
        scores, ratios = self._expectations.covariances(tops, np.array([tops, *nulls]))
        shifts = np.empty(roots.shape)
        for i, null in enumerate(nulls):
            curvature = axes @ self.refitter.at(numbers, null).curvature @ axes.mT
            cov = Covariances(scores[1 + i], ratios[1 + i])
            shifts[:, i] = correction(roots[:, i], axes, scores[0], cov, axes[..., i], curvature)
        return np.where(np.abs(roots) > 1e-3, np.nan_to_num(shifts), 0.0)

    def _firth_roots(self, numbers: np.ndarray, starts: np.ndarray) -> np.ndarray:
        def objective(positions: np.ndarray, _: int) -> Point:
            point = self.refitter.at(numbers, positions)
            return choose(
                ~np.isnan(positions).any(axis=1), point, jax.tree.map(lambda _: np.nan, point)
            )

        end, _ = solved(self._expectations, objective, starts)
        certified = verdicts(self._expectations, objective, end) == Failure.NONE
        return choose(certified, end.point.position, np.nan)

    def _wald(self, numbers: np.ndarray, positions: np.ndarray, errors_at: Callable) -> Trial:
        """A position is already on the scale where a Wald interval is symmetric."""
        errors = _where_defined(errors_at, numbers, positions)
        return self._outcome(positions, (positions - self.truth) / errors)

    def _outcome(self, positions: np.ndarray, pivots: np.ndarray) -> Trial:
        misses = np.sign(pivots) * (np.abs(pivots) > normal_quantile(self.level))
        return Trial(self._natural(positions), misses)

    def _natural(self, positions: np.ndarray) -> np.ndarray:
        free = [p.free for p in self.problem.coordinates.parameters]
        return self.problem.natural(positions)[0][:, free]

    def _moment_roots(self, numbers: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """From the truth and from all else that has its moments; the most likely is kept."""
        starts = (np.tile(at, (len(numbers), 1)) for at in self._lookalikes)
        solutions = np.array([self._equations.solved(each, targets) for each in starts])
        if len(solutions) == 1:
            return solutions[0]
        values = np.full(solutions.shape[:2], np.nan)
        for logliks, roots in zip(values, solutions, strict=True):
            if (solved := ~np.isnan(roots).any(axis=1)).any():
                logliks[solved] = self.refitter.at(numbers[solved], roots[solved]).value
        return solutions[np.nan_to_num(values, nan=-np.inf).argmax(axis=0), np.arange(len(numbers))]

    def _stepped(self, numbers: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return stepped(self.problem, positions, *self._derivatives(numbers, positions))

    def _moment_errors(self, _: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return errors_of(self._equations.covariance_roots(positions, len(self.source.rows)))

    def _likelihood_errors(self, numbers: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return errors_of(inverse_root(self._derivatives(numbers, positions)[1]).mT)

    def _expected_errors(self, _: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return errors_of(inverse_root(self._expectations.information(positions)).mT)

    def _derivatives(self, numbers: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, ...]:
        point = self.refitter.at(numbers, positions)
        if not self._kinked:
            return point.gradient, self.problem.coordinates.declared_curvature(point)
        return point.gradient, np.array([self.problem.expected_information(at) for at in positions])

    @functools.cached_property
    def _expectations(self) -> Expectations:
        check_smooth(self._kinked, "A correction of bias")
        return Expectations(self.problem)

    @functools.cached_property
    def _kinked(self) -> bool:
        return self.problem.has_kink(self.truth, True)

    @functools.cached_property
    def refitter(self) -> Refitter:
        origin = StartingPoint(self.problem, self.truth, self.information, self._kinked)
        summary = _SampleSummary()
        if self._needs_moments:
            equations = self._equations
            summary = _SampleSummary(
                equations.centre, equations.scale, tuple(equations.orders.tolist())
            )
        return refitter_from(origin, self.source, np.inf, self.resources, summary)

    @functools.cached_property
    def _by_criteria(self) -> dict[str, tuple[Criterion, Refitter]]:
        def refitter(criterion: Criterion) -> Refitter:
            problem = criterion.problem(self.request, self.problem)
            origin = StartingPoint(problem, self.truth, self.information)
            draws = criterion.draws(problem, self.source)
            return Refitter(origin, draws, self.resources)

        return {k: (CRITERIA[k], refitter(CRITERIA[k])) for k in self.names if k in CRITERIA}

    @property
    def _needs_moments(self) -> bool:
        return bool({"moments", "one_step"} & set(self.names))

    @functools.cached_property
    def _at_the_truth(self) -> list[Refitter]:
        """For each free parameter, the refitter that holds it at its true value."""
        problem, refitters = self.problem, []
        truth = problem.params(self.truth)
        for i, name in enumerate(problem.coordinates.labels):
            held = problem.holding(name, truth[name])
            rest = np.delete(np.arange(len(self.truth)), i)
            origin = StartingPoint(
                held, self.truth[rest], self.information[rest][:, rest], self._kinked
            )
            refitters.append(refitter_from(origin, self.source, np.inf, self.resources))
        return refitters

    @functools.cached_property
    def _equations(self) -> Equations:
        return equations_for(self.problem)

    @functools.cached_property
    def _lookalikes(self) -> list[np.ndarray]:
        roots = self._equations.all_roots(self._equations.expected(self.truth[None])[0][0])
        others = [root for root in roots if not np.allclose(root, self.truth, 1e-4, 1e-4)]
        return [self.truth, *others]


def _where_defined(function: Callable, numbers: np.ndarray, positions: np.ndarray) -> np.ndarray:
    defined, result = ~np.isnan(positions).any(axis=1), np.full(positions.shape, np.nan)
    if defined.any():
        result[defined] = function(numbers[defined], positions[defined])
    return result
