"""Goodness of fit, with p-values from a parametric bootstrap that refits each replicate."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv._arguments import check_count
from jaxsurv._errors import DataError
from jaxsurv.data._terms import Terms
from jaxsurv.families._structure import needs_quadrature
from jaxsurv.fitting._regression_problem import RegressionProblem, with_designs
from jaxsurv.fitting._result import Fit
from jaxsurv.fitting._sample_problem import SampleProblem
from jaxsurv.inference._distances import NAMES, distances, fitted_distances, has_distances
from jaxsurv.inference._fits import check_fit, family_problem
from jaxsurv.inference._residuals import Tails, complement, fitted_tails, within
from jaxsurv.likelihood._likelihood import Inputs, Likelihood
from jaxsurv.numerics._mesh import Mesh, for_reuse
from jaxsurv.numerics._programs import pad, padded_size
from jaxsurv.numerics._random import random_key
from jaxsurv.resampling._engine import MEMORY, Job, Resources, sweep
from jaxsurv.resampling._experiments import in_rounds, p_value, refit, refitter_of, warn_of_failures
from jaxsurv.resampling._simulation import simulable, simulator
from jaxsurv.results._estimate import read_only
from jaxsurv.results._report import Report, Reported

_TITLES = ["Kolmogorov-Smirnov", "Cramér-von Mises", "Anderson-Darling"]
_INSTEAD = "Test it inside a larger family with js.lr_test, or look at js.residuals."


@dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit(Reported):
    """The result of `js.gof`. Each dict has the keys "ks", "cvm" and "ad".

    Attributes:
        name: Of the family.
        statistic: The distances of the data from the fit.
        p_value: The chance of a distance as large, if the family is right.
        samples: The distances of each replicate from its own fit; NaN where that failed.
    """

    name: str
    statistic: dict[str, float]
    p_value: dict[str, float]
    samples: dict[str, np.ndarray]

    @property
    def failed(self) -> int:
        """How many replicates could not be refitted."""
        return int(np.isnan(self.samples["ks"]).sum())

    def _report(self) -> Report:
        count = len(self.samples["ks"])
        title = f"Goodness of fit of {self.name}: {count} replicates, {self.failed} failed"
        columns = {"statistic": [*self.statistic.values()], "p_value": [*self.p_value.values()]}
        return Report(title, _TITLES, columns)


def gof(
    fit: Fit,
    replicates: int = 999,
    seed: Any = 0,
    *,
    memory: float = MEMORY,
    progress: bool | None = None,
    devices: Any = None,
) -> GoodnessOfFit:
    """Test a family by the Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling distances.

    Each replicate is simulated from the fit, under the data's censoring, truncation and
    covariates, and is measured against its own refit. For the normal family this is Lilliefors's
    test. Rows may be exact or right-censored. The options are those of `js.bootstrap`.
    """
    check_count("replicates", replicates)
    check_fit(fit)
    problem, resources = _testable(fit), Resources(memory, progress, devices)
    resources.check_results(replicates, 8 * len(NAMES))
    with jax.enable_x64(True):
        source = simulator(problem, fit._run.position, random_key(seed))
    refitter = refitter_of(fit._run, source, resources)
    log_odds = _fitted_log_odds(fit, problem, source.rows, resources)

    def measure(numbers: np.ndarray) -> np.ndarray:
        refits, found = refit(refitter, numbers), np.full((len(numbers), len(NAMES)), np.nan)
        if refits.converged.any():
            lower, upper = source.intervals(numbers[refits.converged])
            odds = log_odds(lower, refits.positions[refits.converged])
            found[refits.converged] = distances(odds, lower == upper)
        return found

    observed = fitted_distances(fit)
    found = read_only(in_rounds(measure, replicates, source, resources).T)
    warn_of_failures(found[0])
    samples = dict(zip(NAMES, found, strict=True))
    p_values = {name: p_value(observed[name], samples[name]) for name in NAMES}
    return GoodnessOfFit(fit.family.name, observed, p_values, samples)


def _testable(fit: Fit) -> SampleProblem:
    problem = simulable(family_problem(fit, "A goodness-of-fit test"), _INSTEAD)
    if not has_distances(problem.table) or (problem.design and problem.design.bounds):
        raise DataError(
            "These distances are defined for exact and right-censored rows, but some here are "
            f"left-censored, interval-censored or grouped. {_INSTEAD}"
        )
    return problem


def _fitted_log_odds(
    fit: Fit, problem: SampleProblem, rows: np.ndarray, resources: Resources
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """From the replicates' times and positions, to where each time lies in its unit's window."""
    windows = np.array([problem.table.entry, problem.table.cutoff])[:, rows]
    closed = np.isfinite(windows)
    log_survival = _log_survival(
        fit, problem, np.append(rows, rows[closed.nonzero()[1]]), resources
    )

    def log_odds(times: np.ndarray, positions: np.ndarray) -> np.ndarray:
        if not closed.any():
            above = log_survival(times, positions)
            return complement(above) - above
        points = np.hstack([times, np.tile(windows[closed], (len(times), 1))])
        own, at_ends = np.split(log_survival(points, positions), [len(rows)], axis=1)
        ends = np.tile([[0.0], [-np.inf]], (len(times), 1, len(rows)))
        ends[:, closed] = at_ends
        levels = within(*(Tails(complement(above), above) for above in (own, *ends.swapaxes(0, 1))))
        return levels.below - levels.above

    return log_odds


def _log_survival(
    fit: Fit, problem: SampleProblem, rows: np.ndarray, resources: Resources
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """For each replicate, at a point for each of `rows`. A cheap quadrature goes first."""
    size, position = padded_size(len(rows)), fit._run.position
    designs = None
    if isinstance(problem, RegressionProblem):
        designs = {name: design[pad(rows, size)] for name, design in problem.designs.items()}
    integrates = needs_quadrature(problem.definition)
    each = problem.working_bytes(size, 0) + 8.0 * size * (64 if integrates else 4)

    def through(likelihood: Likelihood, mesh: Any, x: np.ndarray, at: np.ndarray) -> np.ndarray:
        shared = Inputs(None, None, problem.constants, mesh=mesh), designs
        job = Job(_at_points, (likelihood,), shared, max(each, 64.0 * size), dtype=problem.dtype)
        job = job._replace(prepare=lambda chunk: (pad(x[chunk].T, size).T, at[chunk]))
        pieces = [piece for _, piece in sweep(job, np.arange(len(x)), resources)]
        return np.concatenate(pieces)[:, : len(rows)]

    sure = dataclasses.replace(problem.likelihood, lean=False) if integrates else problem.likelihood
    cheap, mesh = problem.likelihood, None
    if integrates and designs is None:
        times, none = problem.table.lower, np.empty(0)
        span = Terms(none, none, times.max(keepdims=True), times.min(keepdims=True))
        mesh = problem.compute("mesh", position, finer=True, terms=span, weights=None)
        mesh = jax.tree.map(for_reuse, mesh, is_leaf=lambda node: isinstance(node, Mesh))
    elif integrates:  # a lean rule does not know its error, so the data have to vouch for it
        times = problem.table.lower
        found = through(cheap, None, times[None, rows], position[None])[0]
        exact = fitted_tails(fit, times).above[rows]
        cheap = cheap if np.allclose(found, exact, rtol=1e-6, atol=1e-8) else sure

    def log_survival(x: np.ndarray, positions: np.ndarray) -> np.ndarray:
        found = through(cheap, mesh, x, positions)
        again = np.isnan(found).any(axis=1)
        if integrates and again.any():
            found[again] = through(sure, None, x[again], positions[again])
        return found

    return log_survival


def _at_points(likelihood: Likelihood, shared: Any, own: tuple[Array, Array]) -> Array:
    """A log-survival is the likelihood's own term for a row that is censored there."""
    (inputs, designs), (x, position) = shared, own
    terms: Any = Terms(x[:0], x, x[:0], x[:0])
    if designs is not None:
        terms = with_designs(terms, np.arange(len(x)), designs)
    return likelihood.terms(inputs._replace(terms=terms, weights=jnp.ones_like(x)), position)
