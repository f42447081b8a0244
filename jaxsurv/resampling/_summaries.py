"""A quantity over the replicates of one bootstrap, or of several that drew the same units."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsurv.fitting._estimates import Target
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.resampling._intervals import Evidence, interval
from jaxsurv.results._covariance import errors_of
from jaxsurv.results._estimate import Estimate

if TYPE_CHECKING:
    from jaxsurv.resampling._fit_replicates import Bootstrap


@dataclass(frozen=True, repr=False, eq=False)
class BootstrapEstimate(Estimate):
    """An `Estimate` that also has its bias, the value less that bias, and its replicates."""

    bias: Any
    corrected: Any
    samples: Any
    _runs: tuple["Bootstrap", ...]


def all_converged(runs: Sequence["Bootstrap"]) -> np.ndarray:
    count = min(len(run.converged) for run in runs)
    return np.all([run.converged[:count] for run in runs], axis=0)


def summarised(
    runs: tuple["Bootstrap", ...], target: Target, domain: Domain, level: float, method: str | None
) -> BootstrapEstimate:
    """The target takes the parameters of one bootstrap, or of several joint ones, end to end."""
    evidence = evidence_of(runs, target)
    value, samples = evidence.value, evidence.samples
    ends = np.clip(interval(evidence, level, method or "percentile"), domain.lower, domain.upper)
    bias, full = bias_of(samples, value), in_full(samples, all_converged(runs))
    with np.errstate(invalid="ignore"):
        corrected = value - bias
    return BootstrapEstimate(
        value, spread_of(samples), ends[0], ends[1], bias, corrected, full, runs
    )


def evidence_of(runs: Sequence["Bootstrap"], target: Target) -> Evidence:
    fits, numbers = [run.fit._run for run in runs], np.flatnonzero(all_converged(runs))
    kept = [(run, np.cumsum(run.converged)[numbers] - 1) for run in runs]
    samples = np.hstack([run._samples[places] for run, places in kept])
    estimates = np.concatenate([run._estimates.values for run in runs])
    values, _ = target(np.vstack([estimates, samples]), None)
    # Both sides of a pivot must use one kind of information, whatever the fit reports.
    axes = [inverse_root(fit.attempt.point.curvature) for fit in fits]

    def loadings() -> np.ndarray:
        natural = [
            f.problem.natural(f.position[None], a.T[None]) for f, a in zip(fits, axes, strict=True)
        ]
        values, roots = zip(*natural, strict=True)
        return target(np.hstack(values), _diagonal(roots))[1][0]

    def errors() -> tuple[np.ndarray, np.ndarray]:
        roots = _diagonal([run._roots[places] for run, places in kept])
        return errors_of(loadings()), errors_of(target(samples, roots)[1])

    def acceleration() -> np.ndarray:
        """From the infinitesimal jackknife, which needs no refit."""
        scores, (counts, *_) = zip(*map(_unit_scores, runs), strict=True)
        influence = loadings() @ np.vstack([a @ x.T for a, x in zip(axes, scores, strict=True)])
        return (influence**3 @ counts) / (6 * (influence**2 @ counts) ** 1.5)

    return Evidence(values[0], values[1:], errors, acceleration)


def _unit_scores(run: "Bootstrap") -> tuple[np.ndarray, np.ndarray]:
    """Of the units that were drawn from, and how often each counts."""
    fit, seats = run.fit._run, run._refitter.draws.seats
    scores, counts = fit.problem.unit_scores(fit.position)
    if seats is None:
        return scores, counts
    spread, (slots, places) = np.zeros((len(seats.units), scores.shape[1])), seats.scored
    spread[slots] = scores[places]
    return spread, seats.units


def _diagonal(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """Block-diagonal matrices, along a first axis."""
    ends = np.cumsum([0, *(block.shape[2] for block in blocks)])
    pads = [[(0, 0), (0, 0), (a, ends[-1] - b)] for a, b in itertools.pairwise(ends)]
    return np.concatenate(list(map(np.pad, blocks, pads)), axis=1)


def in_full(samples: np.ndarray, converged: np.ndarray) -> np.ndarray:
    full = np.full((len(converged), *samples.shape[1:]), np.nan)
    full[converged] = samples
    return full


def bias_of(samples: np.ndarray, value: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.mean(samples - value, axis=0) if len(samples) else value * np.nan


def spread_of(samples: np.ndarray) -> np.ndarray:
    if len(samples) < 2:
        return np.full(samples.shape[1:], np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.std(samples - samples[0], axis=0, ddof=1)
