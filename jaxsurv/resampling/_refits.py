"""Refit many replicates, in stages.

A vmapped loop runs until its slowest member ends. So each stage is cut short, and hands what it
has not finished to a slower and surer one.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.maximise._methods import solve
from jaxsurv.likelihood._problem import Problem
from jaxsurv.fitting._result import Run
from jaxsurv.likelihood._likelihood import Inputs, Likelihood
from jaxsurv.likelihood._sample import SampleLikelihood
from jaxsurv.quadrature._mesh import Mesh, for_reuse
from jaxsurv.resampling._draws import Draws
from jaxsurv.resampling._engine import Job, Resources, sweep
from jaxsurv.resampling._warm_start import degree_for, head_start, polynomials
from jaxsurv.solvers._chord import chord
from jaxsurv.solvers._driver import Settings, Status, maximise

# The last step is taken unchecked. Newton's squares a distance of under 1e-3 standard errors, and
# the chord's shrinks one of under 1e-4.
_NEWTON_TOLERANCE, _CHORD_TOLERANCE, _EM_TOLERANCE = 1e-6, 1e-8, 1e-7
_FEW_STEPS, _MANY_STEPS, _EM_STEPS = 8, 200, 2000
_REACH = 4  # standard errors from the estimate, at which a lean quadrature must still hold


class Refits(NamedTuple):
    positions: Any
    values: Any  # of the objective
    status: Any

    @property
    def converged(self) -> np.ndarray:
        return self.status == Status.CONVERGED


class _Stage(NamedTuple):
    job: Callable[[Callable], Job]  # given where to find each replicate's start
    takes: tuple[Status, ...] = (Status.RUNNING,)


@dataclass(frozen=True, eq=False)
class Refitter:
    """Refits the replicates of `draws` as `run` fitted the data, starting from its estimate."""

    run: Run
    draws: Draws
    resources: Resources

    def __call__(self, numbers: np.ndarray, starts: np.ndarray | None = None) -> Refits:
        """`numbers` are increasing. Positions are meaningless where a replicate failed."""
        positions = (
            np.tile(self.run.position, (len(numbers), 1)) if starts is None else starts.copy()
        )
        found = Refits(positions, np.full(len(numbers), np.nan), np.zeros(len(numbers), int))
        for stage in self._stages:
            job = stage.job(lambda chunk: positions[np.searchsorted(numbers, chunk)])
            for chunk, parts in sweep(
                job, numbers[np.isin(found.status, stage.takes)], self.resources
            ):
                for whole, part in zip(found, parts, strict=True):
                    whole[np.searchsorted(numbers, chunk)] = part
        return found

    def at(self, function: Callable, numbers: np.ndarray, positions: np.ndarray) -> Any:
        """`function(likelihood, inputs, position)` for each replicate, at its own position."""
        make = self._job(function, (), (), self._problem.likelihood, None)
        job = make(lambda chunk: positions[np.searchsorted(numbers, chunk)])
        pieces = [piece for _, piece in sweep(job, numbers, self.resources)]
        return jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)

    @property
    def chunk(self) -> int:
        """How many replicates the first stage takes at once."""
        return self.resources.chunk(self._stages[0].job(np.asarray))

    @functools.cached_property
    def _stages(self) -> list[_Stage]:
        return list(self._kinked_stages() if self.run.attempt.kinked else self._smooth_stages())

    def _smooth_stages(self) -> Iterator[_Stage]:
        problem, likelihood, mesh = self._problem, self._problem.likelihood, self._mesh
        degree = self.draws.terms is not None and degree_for(problem, self.draws.size)
        if self.run.method.solver == "em":
            settings = self._settings(_EM_STEPS, _EM_TOLERANCE)
            yield _Stage(self._job(_by_em, (), (settings,), likelihood, mesh))
        elif degree:
            inputs = Inputs(
                self.draws.terms, np.ones(self.draws.size), problem.constants, mesh=mesh
            )
            table = polynomials(likelihood, inputs, self.run.position, self._axes, degree)
            settings = self._settings(1 if degree > 2 else 2 * _FEW_STEPS, _CHORD_TOLERANCE)
            yield _Stage(self._job(_by_chord, (degree,), (table, settings), likelihood, mesh, 1))
        for steps in (_FEW_STEPS, _MANY_STEPS):
            settings = self._settings(steps, _NEWTON_TOLERANCE)
            yield _Stage(self._job(_by_newton, (), (settings,), likelihood, mesh))
        if mesh is not None:  # some have strayed too far for the shared mesh, and get their own
            job = self._job(_by_newton, (), (settings,), likelihood, None, largest=2)
            yield _Stage(job, (Status.BLOCKED,))

    def _kinked_stages(self) -> Iterator[_Stage]:
        settings = self._settings(500, 1e-11)._replace(scale=np.linalg.norm(self._axes, axis=0))
        yield _Stage(self._job(_by_bfgs, (), (settings,), self._problem.likelihood, None))

    def _job(
        self,
        function: Callable,
        static: tuple,
        arguments: tuple,
        likelihood: Likelihood,
        mesh: Any,
        order: int = 2,
        largest: int | None = None,
    ) -> Callable[[Callable], Job]:
        problem, draws = self._problem, self.draws
        job = Job(
            _replicate,
            (function, likelihood, static, draws.assemble, draws.static),
            (draws.state, Inputs(None, None, problem.constants, mesh=mesh), arguments),
            bytes_each=problem.working_bytes(draws.size, order),
            dtype=problem.dtype,
            largest=largest,
            hot=order == 1 and mesh is None,
        )
        return lambda starts: job._replace(
            prepare=lambda chunk: (draws.prepare(chunk), starts(chunk))
        )

    def _settings(self, steps: int, tolerance: float) -> Settings:
        problem = self._problem
        settings = problem.settings(steps)
        single = problem.dtype == "float32"
        return settings._replace(
            tolerance=np.float64((1e-4 if single else tolerance) * min(problem.total_weight, 1.0)),
            scale=np.minimum(np.linalg.norm(self._axes, axis=0), 10 * settings.scale),
            accelerate=self.run.method.accelerate,
        )

    @functools.cached_property
    def _axes(self) -> np.ndarray:
        return inverse_root(self.run.attempt.point.curvature)

    @functools.cached_property
    def _problem(self) -> Problem:
        problem, shift = (
            self.run.problem,
            _REACH * self._axes.sum(axis=0) / np.sqrt(max(len(self._axes), 1)),
        )
        holds = all(problem.fixed_rule_holds(self.run.position + side * shift) for side in (-1, 1))
        return problem if holds else problem.with_likelihood(lean=False)

    @functools.cached_property
    def _mesh(self) -> Any:
        """The estimate's mesh, if one law needs a quadrature. Each replicate checks its error."""
        problem = self._problem
        wanted = problem.integrates or (
            self.draws.terms is None and getattr(problem, "design", None)
        )
        if not wanted or not isinstance(problem.likelihood, SampleLikelihood):
            return None
        mesh = problem.compute("mesh", self.run.position, finer=True)
        if not jax.tree.leaves(mesh):
            return None
        return jax.tree.map(for_reuse, mesh, is_leaf=lambda node: isinstance(node, Mesh))


def _replicate(
    function: Callable,
    likelihood: Likelihood,
    static: tuple,
    assemble: Callable,
    how: tuple,
    shared: Any,
    own: Any,
) -> Any:
    (state, inputs, arguments), (drawn, start) = shared, own
    terms, weights = assemble(*how, state, drawn)
    return function(
        likelihood, inputs._replace(terms=terms, weights=weights), start, *static, *arguments
    )


def _by_chord(
    likelihood: Likelihood,
    inputs: Inputs,
    start: Array,
    degree: int,
    table: Any,
    settings: Settings,
) -> Refits:
    guess, inverse = head_start(table, degree, inputs.weights)
    end, _ = maximise(
        chord(likelihood.objective(inputs), inverse, settings), guess, settings.max_steps
    )
    near = (end.status != Status.BLOCKED) & (end.gradient @ end.step < 0.1)
    status = jnp.where(end.status == Status.CONVERGED, end.status, int(Status.RUNNING))
    return Refits(jnp.where(near, end.position + end.step, start), end.value, status)


def _by_newton(likelihood: Likelihood, inputs: Inputs, start: Array, settings: Settings) -> Refits:
    end, _ = solve(likelihood, "newton", 0, inputs, start, settings)
    last = jnp.where(end.status == Status.CONVERGED, end.step, 0)
    return Refits(end.position + last, end.value + end.gradient @ last / 2, end.status)


def _by_em(likelihood: Likelihood, inputs: Inputs, start: Array, settings: Settings) -> Refits:
    """EM can rest at a saddle, so the verdict is left to the Hessian of the next stage."""
    end, _ = solve(likelihood, "em", 0, inputs, start, settings)
    return Refits(end.position, end.value, 0 * end.status + int(Status.RUNNING))


def _by_bfgs(likelihood: Likelihood, inputs: Inputs, start: Array, settings: Settings) -> Refits:
    """BFGS cannot tell a maximum from a plateau at infinity, but the distance can."""
    end, _ = solve(likelihood, "bfgs", 0, inputs, start, settings)
    escaped = jnp.any(jnp.abs(end.position - start) > 50 * settings.scale)
    return Refits(end.position, end.value, jnp.where(escaped, int(Status.LEVELLED), end.status))
