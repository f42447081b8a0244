"""Run a solver on a chunk of replicates: in a compiled loop, or on the host.

A replicate whose start is NaN is not wanted, and costs next to nothing.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.fitting._result import Run
from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._likelihood import Likelihood
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.censored._information import KnownInformation
from jaxsurv.maximise._certificate import LIMITS
from jaxsurv.maximise._methods import NEWTON, Method, default_settings, solve
from jaxsurv.numerics._arrays import Array, choose
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.numerics._programs import to_host
from jaxsurv.resampling._draws import Drawn, Draws
from jaxsurv.resampling._engine import Job, Resources, fetched, launcher
from jaxsurv.resampling._shared_rules import with_shared_rules
from jaxsurv.resampling._warm_start import is_nearly_quadratic
from jaxsurv.solvers._driver import Progress, Settings
from jaxsurv.solvers._newton import undamped_newton, unpacked
from jaxsurv.solvers._objective import Point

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


class _Shared(NamedTuple):
    inputs: Inputs  # without what is drawn
    designs: Mapping[str, Array] | None
    settings: Settings


class ReplicateSolver:
    def __init__(
        self, origin: StartingPoint, draws: Draws, resources: Resources, compiles: bool
    ) -> None:
        self.origin, self.draws, self.resources = origin, draws, resources
        numbers = (2 if draws.layout else 8) * draws.size + 8 * origin.position.size**2
        drawing = draws.source.bytes_each if isinstance(draws.source, Job) else 0.0
        working = origin.problem.working_bytes(draws.size) + drawing
        self.sizes = resources.sizes(working, 8 * numbers)
        self.problem = problem = origin.problem.checked_at(*origin.around[-2:])
        censors = not draws.layout and (not origin.near or problem.rows.design)
        self.integrates = problem.integrates or bool(
            censors and problem.definition.needs_quadrature
        )
        asked = origin.method.solver
        first = [asked] if asked == "em" or (asked == "fisher" and draws.layout) else []
        # Newton's method comes last, because the verdict needs the Hessian.
        self.careful = "bfgs" if origin.kinked else "newton"
        close = origin.near and is_nearly_quadratic(problem) and not (first or origin.kinked)
        self.solvers = ["undamped"] if close else [*first * (not origin.kinked), self.careful]
        self._inputs = Inputs(draws.layout.terms if draws.layout else {}, None, problem.constants)
        # What the compiled loop shares, then the same for its check. None if it cannot serve.
        self.compiled = self._compiled_inputs() if compiles and origin.position.size else None
        self._launcher = functools.cache(self._new_launcher)
        self._settings = functools.cache(self._new_settings)

    def on_devices(
        self, drawn: Drawn, solver: str, starts: np.ndarray, steps: int, finer: bool = False
    ) -> Progress:
        wanted = is_wanted(starts)
        program = self._launcher(solver, finer and self.integrates)
        ends = to_host(fetched(program((drawn, starts, steps * wanted), wanted)))
        return unpacked(ends, starts.shape[1]) if solver == "undamped" else ends

    def on_host(
        self, drawn: Drawn, solver: str, starts: np.ndarray, steps: int, finer: bool = False
    ) -> Progress:
        settings = self._settings(solver, "float64")._replace(max_steps=steps)
        likelihood, inputs = self._adaptive(finer), self._host_inputs(drawn)
        return solve(likelihood, solver, 0, inputs, starts, settings)[0]

    def evaluate(self, drawn: Drawn, positions: np.ndarray) -> Point:
        """The objective and its derivatives, without a step."""
        point, again = None, is_wanted(positions)
        if self.compiled:
            point = self.on_devices(drawn, self.solvers[-1], positions, 1, finer=True).point
            again &= ~np.isfinite(point.value)
            if not again.any():
                return point
        objective = self._adaptive(False).objective(self._host_inputs(drawn))
        exact = objective(choose(again, positions, np.nan), 2)
        return exact if point is None else choose(again, exact, point)

    def _compiled_inputs(self) -> tuple[Inputs, Inputs] | None:
        problem, first = self.problem, self.solvers[0]
        hidden_time = first == "em" and not problem.definition.shares
        expectations = first == "fisher" or hidden_time
        if self.integrates and self.origin.kinked:  # no fixed panels suit a kink that moves
            return None
        if problem.likelihood.quadrature.fixed or not (self.integrates or expectations):
            return self._inputs, self._inputs
        if not problem.is_sample or not self.origin.near:
            return None
        return with_shared_rules(problem, self._inputs, self.origin.around, expectations)

    def _new_launcher(self, solver: str, finer: bool) -> Callable[..., Progress]:
        assert self.compiled
        problem, inputs, likelihood = self.problem, self.compiled[finer], self.problem.likelihood
        if solver == "fisher" and self.draws.layout:
            # A regression's expectations need a mesh for each row, which no loop could afford.
            study: Any = problem.study if problem.is_sample else None
            if problem.rows_follow_family and not problem.is_sample:
                plain = problem.with_likelihood(penalty=None)
                study = KnownInformation(plain.expected_information(self.origin.position))
            inputs = inputs._replace(rows=self.draws.layout.rows, expectation=study)
        elif solver != "em":
            inputs = inputs._replace(density=None)
        likelihood = likelihood.finer if finer and likelihood.quadrature.fixed else likelihood
        shared = _Shared(inputs, self.draws.designs, self._settings(solver, problem.dtype))
        job = Job(_maximise, (likelihood, solver), shared, dtype=problem.dtype)
        return launcher(job, self.resources, self.sizes)

    def _new_settings(self, solver: str, dtype: str) -> Settings:
        """A replicate stops as soon as its score would pass the certificate."""
        problem, errors = self.problem, np.linalg.norm(self.origin.axes, axis=0)
        settings = default_settings(problem.coordinates, problem.total_weight, 0)
        tolerance = np.float64(0.9 * LIMITS[dtype].score ** 2 * min(problem.total_weight, 1.0))
        if solver == "bfgs":
            return settings._replace(tolerance=tolerance * 1e-4, scale=errors)
        scale, accelerate = np.minimum(errors, 10 * settings.scale), self.origin.method.accelerate
        return settings._replace(tolerance=tolerance, scale=scale, accelerate=np.bool_(accelerate))

    def _adaptive(self, finer: bool) -> Likelihood:
        if not self.integrates:
            return self.problem.likelihood
        problem = self.problem.with_more_nodes().with_more_nodes()
        return problem.with_quadrature(fixed=False, finer=finer).likelihood

    def _host_inputs(self, drawn: Drawn) -> Inputs:
        return _assembled(self._inputs, self.draws.designs, to_host(fetched(drawn)))


def is_wanted(starts: np.ndarray) -> np.ndarray:
    return ~np.isnan(starts).any(axis=1)


def _assembled(shared: Inputs, designs: Mapping[str, Array] | None, drawn: Drawn) -> Inputs:
    if drawn.terms is None:
        return shared._replace(weights=drawn.weights)
    terms = drawn.terms.with_designs(drawn.owners, designs) if designs else drawn.terms
    return shared._replace(terms=terms, weights=drawn.weights)


def _maximise(
    likelihood: Likelihood, solver: str, shared: _Shared, replicate: tuple[Drawn, Array, Array]
) -> Progress:
    drawn, start, steps = replicate
    inputs = _assembled(shared.inputs, shared.designs, drawn)
    settings = shared.settings._replace(max_steps=steps)
    if solver == "undamped":
        return undamped_newton(likelihood.objective(inputs), start, settings)
    return solve(likelihood, solver, 0, inputs, start, settings)[0]
