"""Where the times of each replicate lie in the law that was fitted to it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.data._terms import Terms
from jaxsurv.distributions._structure import needs_quadrature
from jaxsurv.likelihood._regression_problem import RegressionProblem, with_designs
from jaxsurv.fitting._result import Fit
from jaxsurv.likelihood._sample_problem import SampleProblem
from jaxsurv.inference.diagnostics._residuals import Tails, complement, fitted_tails, within
from jaxsurv.inference._surrogate import surrogate
from jaxsurv.likelihood._likelihood import Inputs, Likelihood
from jaxsurv.quadrature._mesh import Mesh, for_reuse
from jaxsurv.numerics._programs import pad, padded_size
from jaxsurv.resampling._engine import Job, Resources, sweep


def fitted_log_odds(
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

    if (
        closed.any()
        or isinstance(problem, RegressionProblem)
        or not needs_quadrature(problem.definition)
    ):
        return log_odds
    quick = surrogate(
        fit, lambda x, positions: _plain_log_odds(log_survival, len(rows), x, positions)
    )

    def quick_first(times: np.ndarray, positions: np.ndarray) -> np.ndarray:
        assert quick is not None
        found = quick(times, positions)
        again = np.isnan(found).any(axis=1)
        if again.any():
            found[again] = log_odds(times[again], positions[again])
        return found

    return log_odds if quick is None else quick_first


def _plain_log_odds(
    log_survival: Callable, width: int, x: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """At the same points for each position, cut to the width that is compiled already."""
    pieces = pad(x, -(-len(x) // width) * width).reshape(-1, width)
    found = log_survival(np.tile(pieces, (len(positions), 1)), np.repeat(positions, len(pieces), 0))
    above = found.reshape(len(positions), -1)[:, : len(x)]
    return complement(above) - above


def _log_survival(
    fit: Fit, problem: SampleProblem, rows: np.ndarray, resources: Resources
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """For each replicate, at a point for each of `rows`. A cheap quadrature goes first."""
    size, position = padded_size(len(rows)), fit._run.position
    designs = None
    if isinstance(problem, RegressionProblem):
        designs = {name: design[pad(rows, size)] for name, design in problem.designs.items()}
    integrates = needs_quadrature(problem.definition)
    each = problem.working_bytes(size, 0) + 8.0 * size * (64 if integrates else 8)

    def through(likelihood: Likelihood, mesh: Any, x: np.ndarray, at: np.ndarray) -> np.ndarray:
        shared = Inputs(None, None, problem.constants, mesh=mesh), designs
        job = Job(_at_points, (likelihood,), shared, each, dtype=problem.dtype)
        job = job._replace(
            prepare=lambda chunk: (pad(x[chunk].T, size).T, at[chunk]),
            largest=32 if integrates else None,
        )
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
