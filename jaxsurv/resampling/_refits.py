"""Refit many replicates: vmapped in chunks, with the slow ones finished apart."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.fitting._methods import MAX_STEPS, solve
from jaxsurv.fitting._result import Fit
from jaxsurv.likelihood._likelihood import Inputs, Likelihood, mesh_at
from jaxsurv.numerics._mesh import Mesh, for_reuse
from jaxsurv.numerics._programs import launch, pad, run
from jaxsurv.resampling._draws import Draws
from jaxsurv.resampling._progress import progress_bar
from jaxsurv.solvers._driver import Settings, Status

_LARGEST_CHUNK = 128
_QUICK_STEPS = 8  # a vmapped loop runs until its slowest member ends, so it is cut short here
# Newton's last step is taken unchecked. It squares a distance of under 1e-3 standard errors.
_TOLERANCE = 1e-6


class Refits(NamedTuple):
    positions: Any  # NaN where a replicate failed
    information: Any
    status: Any


def refit(fit: Fit, draws: Draws, count: int, memory: float, progress: bool | None) -> Refits:
    """Maximise the likelihood of replicates 0 to `count - 1`, each from the fit's estimate."""
    problem, size = fit._problem, len(fit._position)
    method, settings = _solver_for(fit)
    mesh = _shared_mesh(fit)
    chunk = _chunk_size(draws.inputs(np.zeros(1, int)), size, mesh is not None, memory)
    results = Refits(np.empty((count, size)), np.empty((count, size, size)), np.empty(count, int))
    program = launch(_refit_chunk, problem.likelihood, method, draws.own_terms)

    def sweep(numbers: np.ndarray, steps: int, mesh: Any, chunk: int, tick: Callable) -> None:
        """One chunk is kept in flight, so the host prepares the next while the device works."""
        limited, waiting = settings._replace(max_steps=np.int64(steps)), []
        for at in [*range(0, len(numbers), chunk), None]:
            if at is not None:
                own = numbers[at : at + chunk]
                inputs = draws.inputs(pad(own, chunk))._replace(mesh=mesh)
                waiting.append((own, program(inputs, fit._position, limited)))
            while len(waiting) > (at is not None):
                own, found = waiting.pop(0)
                for whole, part in zip(results, found, strict=True):
                    whole[own] = np.asarray(part)[: len(own)]
                tick(int(np.sum(results.status[own] != Status.RUNNING)))

    with progress_bar(count, progress) as tick:
        sweep(
            np.arange(count), _QUICK_STEPS if method == "newton" else MAX_STEPS, mesh, chunk, tick
        )
        if method == "newton":
            sweep(np.flatnonzero(results.status == Status.RUNNING), MAX_STEPS, mesh, chunk, tick)
        if mesh is not None:  # some have strayed too far for the shared mesh, and get their own
            strayed = np.flatnonzero(results.status == Status.BLOCKED)
            sweep(strayed, MAX_STEPS, None, max(chunk // 16, 1), lambda _: None)
    results.positions[results.status != Status.CONVERGED] = np.nan
    return results


def _solver_for(fit: Fit) -> tuple[str, Settings]:
    settings = fit._problem.settings(MAX_STEPS)
    spread = np.sqrt(np.diag(fit._covariance))
    if fit._attempt.kinked:
        return "bfgs", settings._replace(tolerance=settings.tolerance * 1e3, scale=spread)
    tolerance = np.float64(_TOLERANCE * min(fit._problem.total_weight, 1.0))
    return "newton", settings._replace(
        tolerance=tolerance, scale=np.minimum(spread, 10 * settings.scale)
    )


def _shared_mesh(fit: Fit) -> Any:
    """The estimate's mesh, if a quadrature is needed at all. Each replicate checks its error."""
    problem = fit._problem
    exact = problem.table.exact.all() and not problem.table.truncated.any()
    if exact and not problem.definition.costly and problem.design is None:
        return None
    if fit._attempt.kinked:  # the kink moves, and the mesh must follow it
        return None
    mesh = run(mesh_at, problem.likelihood)(problem.inputs._replace(finer=np.True_), fit._position)
    if not jax.tree.leaves(mesh):
        return None
    return jax.tree.map(for_reuse, mesh, is_leaf=lambda node: isinstance(node, Mesh))


def _chunk_size(inputs: Inputs, dimension: int, integrates: bool, memory: float) -> int:
    """A power of two, set by the data and the budget but never by the number of replicates."""
    numbers = inputs.weights.shape[-1] * (24 if integrates else 2) + 4096 * integrates
    needed = 2 * 8 * numbers * (1 + dimension) ** 2  # each with its first and second derivatives
    return int(min(2 ** np.floor(np.log2(max(memory / needed, 1))), _LARGEST_CHUNK))


def _refit_chunk(
    likelihood: Likelihood,
    method: str,
    own_terms: bool,
    inputs: Inputs,
    start: Array,
    settings: Settings,
) -> Refits:
    def one(terms: Any, weights: Array) -> Refits:
        own = inputs._replace(terms=terms, weights=weights)
        end, _ = solve(likelihood, method, 0, own, start, settings)
        if method == "newton":
            return Refits(end.position + end.step, end.curvature, end.status)
        # BFGS cannot tell a maximum from a plateau at infinity, but the distance can.
        escaped = jnp.any(jnp.abs(end.position - start) > 50 * settings.scale)
        status = jnp.where(escaped, int(Status.LEVELLED), end.status)
        return Refits(end.position, end.curvature, status)

    return jax.vmap(one, (0 if own_terms else None, 0))(inputs.terms, inputs.weights)
