"""The one driver of repeated fits: draw a chunk of replicates, climb, and certify.

The climb is a compiled loop, vmapped over the chunk. The few replicates that its quadrature or its
precision does not suit are finished on the host, by the same solver.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from jaxsurv.fitting._result import Run
from jaxsurv.likelihood._likelihood import Inputs, Likelihood
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood._sample_problem import SampleProblem
from jaxsurv.maximise._certificate import LIMITS, Failure, failures
from jaxsurv.maximise._kinks import RESTARTS, ring_failures
from jaxsurv.maximise._methods import NEWTON, Method, default_settings, solve
from jaxsurv.numerics._arrays import Array, choose, quiet
from jaxsurv.numerics._linalg import dot, inverse_root
from jaxsurv.numerics._programs import joined, pad, slices, to_host
from jaxsurv.resampling._draws import Drawn, Draws
from jaxsurv.resampling._engine import Job, Resources, Sizes, fetched, launcher
from jaxsurv.resampling._shared_rules import with_shared_rules
from jaxsurv.resampling._warm_start import WarmStart, warm_start
from jaxsurv.solvers._driver import Progress, Settings, Status
from jaxsurv.solvers._objective import Point

_STEPS = {"newton": 200, "fisher": 200, "bfgs": 500, "em": 2000}
_REACH = 4  # standard errors from the estimate, within which a quadrature is planned to hold


class Origin(NamedTuple):
    """Where replicates start, and how they climb. It need not be a maximum of the problem's data."""

    problem: Problem
    position: np.ndarray
    information: np.ndarray  # it sets the scale of steps and of probes
    kinked: bool = False
    method: Method = NEWTON

    @classmethod
    def of(cls, run: Run) -> "Origin":
        return cls(
            run.problem, run.position, run.attempt.point.curvature, run.attempt.kinked, run.method
        )


class Refits(NamedTuple):
    positions: np.ndarray  # meaningless where a replicate failed
    values: np.ndarray  # of the objective
    failures: np.ndarray
    status: np.ndarray  # the solver's

    @property
    def converged(self) -> np.ndarray:
        return self.failures == Failure.NONE


class _Shared(NamedTuple):
    inputs: Inputs  # without what is drawn
    designs: Any
    settings: Settings


class _Climb(Protocol):
    """Run a solver on a chunk. A replicate whose start is NaN is not wanted."""

    def __call__(
        self, solver: str, starts: np.ndarray, steps: int, finer: bool = False
    ) -> Progress: ...


@dataclass(frozen=True, eq=False)
class Refitter:
    origin: Origin
    draws: Draws
    resources: Resources
    alike: bool = True  # the replicates stay near the origin, so they can share their panels
    compiles: bool = True  # there is enough work to repay it

    def __call__(self, numbers: np.ndarray, starts: np.ndarray | None = None) -> Refits:
        return self._by_chunk(self._refit, numbers, starts)

    def at(self, numbers: np.ndarray, positions: np.ndarray) -> Point:
        """Each replicate's objective at its own position, with its derivatives."""
        return self._by_chunk(self._evaluate, numbers, positions)

    @property
    def chunk(self) -> int:
        return self._sizes.chunk

    def _by_chunk(self, work: Callable, numbers: np.ndarray, positions: np.ndarray | None) -> Any:
        @quiet
        def one(part: slice) -> Any:
            own, wanted = pad(numbers[part], self.chunk), np.arange(self.chunk) < len(numbers[part])
            drawn = self._draw(own, wanted)
            starts = (
                self._starts(drawn, wanted)
                if positions is None
                else pad(positions[part], self.chunk)
            )
            totals = (
                self._problem.total_weight if self.draws.totals is None else self.draws.totals[own]
            )
            found = work(drawn, choose(wanted, starts, np.nan), totals)
            return jax.tree.map(lambda x: x[: len(numbers[part])], found)

        parts, first = slices(len(numbers), self.chunk), []
        if "_compiled" not in vars(self):  # the first chunk goes alone, so nothing compiles twice
            self._prepare()
            first = [one(parts.pop(0))]
        return joined([*first, *self.resources.map(one, parts)])

    def _prepare(self) -> None:
        """Compile the draws and the climb side by side, by running each on nothing."""
        nothing, nowhere = (
            np.zeros(self.chunk, bool),
            np.full((self.chunk, len(self.origin.position)), np.nan),
        )
        if self._compiled and self.draws.layout:
            weights = Drawn(np.zeros((self.chunk, self.draws.size), self._problem.dtype))
            tasks = [
                functools.partial(self._on_devices, weights, solver, nowhere, 0)
                for solver in self._solvers
            ]
            tasks.append(
                lambda: self._starts(self._draw(np.zeros(self.chunk, int), nothing), nothing)
            )
            list(self.resources.map(lambda task: task(), tasks))

    def _refit(self, drawn: Drawn, starts: np.ndarray, totals: Array) -> Refits:
        on_host, dtype = functools.partial(self._on_host, drawn), self._problem.dtype
        if not self._compiled:
            return self._certified(on_host, self._solvers[-1:], starts, totals, "float64")
        found = self._certified(
            functools.partial(self._on_devices, drawn), self._solvers, starts, totals, dtype
        )
        ran_off = np.isin(found.status, (Status.LEVELLED, Status.RUNNING)) & (
            found.failures != Failure.QUADRATURE
        )
        again = (
            ~found.converged
            & ~np.isnan(starts).any(axis=1)
            & (dtype != "float64" or (self._integrates & ~ran_off))
        )
        if not again.any():
            return found
        starts = choose(
            again, choose(np.isfinite(found.values), found.positions, self.origin.position), np.nan
        )
        return choose(
            again, self._certified(on_host, self._solvers[-1:], starts, totals, "float64"), found
        )

    def _certified(
        self, climb: _Climb, solvers: list[str], starts: np.ndarray, totals: Array, dtype: str
    ) -> Refits:
        if self.origin.kinked:
            return self._over_kinks(climb, starts, totals, dtype, RESTARTS)
        for solver in solvers:  # the last is Newton's, as the verdict needs the Hessian
            point, step, _, status = climb(solver, starts, _STEPS[solver])
            starts = choose(np.isnan(starts).any(axis=1), np.nan, point.position)
        point = point._replace(position=starts)
        found = failures(
            self._problem, point, lambda at: climb("newton", at, 1, True).point, totals, dtype
        )
        # The last step squares a distance of under 1e-4 standard errors.
        step = choose(found == Failure.NONE, step, 0.0)
        return Refits(
            point.position + step, point.value + dot(point.gradient, step) / 2, found, status
        )

    def _over_kinks(
        self, climb: _Climb, starts: np.ndarray, totals: Array, dtype: str, restarts: int
    ) -> Refits:
        def value_at(positions: np.ndarray, finer: bool) -> np.ndarray:
            return climb("bfgs", positions, 1, finer).point.value

        point, _, _, status = climb("bfgs", starts, _STEPS["bfgs"])
        point = point._replace(
            position=choose(np.isnan(starts).any(axis=1), np.nan, point.position)
        )
        found, higher = ring_failures(
            self._problem, point, self.origin.information, value_at, totals, dtype
        )
        refits, again = Refits(point.position, point.value, found, status), found == Failure.SCORE
        if restarts == 1 or not again.any():
            return refits
        return choose(
            again,
            self._over_kinks(climb, choose(again, higher, np.nan), totals, dtype, restarts - 1),
            refits,
        )

    def _evaluate(self, drawn: Drawn, positions: np.ndarray, _: Array) -> Point:
        point, again = None, ~np.isnan(positions).any(axis=1)
        if self._compiled:
            point = self._on_devices(drawn, "newton", positions, 1, self._integrates).point
            again &= ~np.isfinite(point.value)
            if not again.any():
                return point
        inputs = self._host_inputs(drawn)
        exact = self._adaptive.objective(inputs)(choose(again, positions, np.nan), 2)
        return exact if point is None else choose(again, exact, point)

    def _on_devices(
        self, drawn: Drawn, solver: str, starts: np.ndarray, steps: int, finer: bool = False
    ) -> Progress:
        wanted = ~np.isnan(starts).any(axis=1)
        own = drawn, starts, steps * wanted
        return to_host(
            fetched(self._launcher(solver, bool(finer and self._integrates))(own, wanted))
        )

    def _on_host(
        self, drawn: Drawn, solver: str, starts: np.ndarray, steps: int, finer: bool = False
    ) -> Progress:
        likelihood = self._adaptive.finer if finer and self._integrates else self._adaptive
        settings = self._settings(solver, "float64")._replace(max_steps=steps)
        return solve(likelihood, solver, 0, self._host_inputs(drawn), starts, settings)[0]

    def _host_inputs(self, drawn: Drawn) -> Inputs:
        return _inputs(self._inputs, self.draws.designs, to_host(fetched(drawn)))

    @functools.cached_property
    def _launcher(self) -> Callable[[str, bool], Callable[..., Any]]:
        @functools.cache
        def for_solver(solver: str, finer: bool) -> Callable[..., Any]:
            assert self._compiled
            problem, inputs = self._problem, self._compiled[finer]
            fixed = problem.likelihood.quadrature.fixed
            likelihood = problem.likelihood.finer if finer and fixed else problem.likelihood
            if solver == "fisher":
                assert self.draws.layout is not None
                inputs = inputs._replace(sampling=problem.sampling(self.draws.layout))
            inputs = inputs if solver in ("em", "fisher") else inputs._replace(density=None)
            shared = _Shared(inputs, self.draws.designs, self._settings(solver, problem.dtype))
            job = Job(_climb, (likelihood, solver), shared, dtype=problem.dtype, hot=True)
            return launcher(job, self.resources, self._sizes)

        return for_solver

    @functools.cached_property
    def _draw(self) -> Callable[[np.ndarray, np.ndarray], Drawn]:
        source = self.draws.source
        if not isinstance(source, Job):
            return lambda numbers, _: source(numbers)
        program = launcher(source, self.resources, self._sizes)
        return lambda numbers, wanted: Drawn(program(numbers, wanted))

    def _starts(self, drawn: Drawn, wanted: np.ndarray) -> np.ndarray:
        if self._warm_start is None:
            return np.tile(self.origin.position, (self.chunk, 1))
        table, project = self._warm_start
        return table.positions(fetched(project(drawn.weights, wanted)))

    @functools.cached_property
    def _warm_start(self) -> tuple[WarmStart, Callable[..., Any]] | None:
        if not (self._compiled and self.draws.layout and self._solvers == ["newton"]):
            return None
        inputs = self._compiled[0]._replace(weights=np.ones(self.draws.size))
        table = warm_start(self._problem, inputs, self.origin.position, self._axes)
        whole = Sizes(
            self.chunk, self.chunk // (self.resources.mesh.size if self.resources.mesh else 1)
        )
        return table and (
            table,
            launcher(Job(_projected, (), table.coefficients), self.resources, whole),
        )

    @functools.cached_property
    def _compiled(self) -> tuple[Inputs, Inputs] | None:
        """What the compiled loop shares, then the same for its check. None if it cannot serve."""
        problem, inputs = self._problem, self._inputs
        expectations = "fisher" in self._solvers or (
            "em" in self._solvers and not getattr(problem.definition, "shares", None)
        )
        if (
            not self.compiles
            or not len(self.origin.position)
            or (self._integrates and self.origin.kinked)
        ):
            return None
        if problem.likelihood.quadrature.fixed or not (self._integrates or expectations):
            return inputs, inputs
        if type(problem) is not SampleProblem or not self.alike:
            return None
        return with_shared_rules(problem, inputs, self.around, expectations)

    def _settings(self, solver: str, dtype: str) -> Settings:
        problem, errors = self._problem, np.linalg.norm(self._axes, axis=0)
        settings = default_settings(problem.coordinates, problem.total_weight, 0)
        tolerance = 0.9 * LIMITS[dtype].score ** 2 * min(problem.total_weight, 1.0)
        if solver == "bfgs":
            return settings._replace(tolerance=np.float64(tolerance * 1e-4), scale=errors)
        scale, accelerate = (
            np.minimum(errors, 10 * settings.scale),
            np.bool_(self.origin.method.accelerate),
        )
        return settings._replace(
            tolerance=np.float64(tolerance), scale=scale, accelerate=accelerate
        )

    @functools.cached_property
    def _solvers(self) -> list[str]:
        own = self.origin.method.solver
        return (
            ["bfgs"]
            if self.origin.kinked
            else [own] * (own == "em" or (own == "fisher" and bool(self.draws.layout))) + ["newton"]
        )

    @functools.cached_property
    def _problem(self) -> Problem:
        return self.origin.problem.checked_at(*self.around[-2:])

    @functools.cached_property
    def _adaptive(self) -> Likelihood:
        return (
            self._problem.with_quadrature(fixed=False).likelihood
            if self._integrates
            else self._problem.likelihood
        )

    @functools.cached_property
    def _integrates(self) -> bool:
        problem = self.origin.problem
        censors = not self.draws.layout and (not self.alike or getattr(problem, "design", None))
        return bool(problem.integrates or (censors and problem.definition.needs_quadrature))

    @functools.cached_property
    def _inputs(self) -> Inputs:
        return Inputs(self.draws.layout and self.draws.layout.terms, None, self._problem.constants)

    @functools.cached_property
    def _axes(self) -> np.ndarray:
        """Off a maximum there may be no information, and then the scores' sizes stand in."""
        problem, position, information = self.origin[:3]
        if not np.isnan(axes := inverse_root(information)).any():
            return axes
        return np.diag(
            np.maximum(problem.weights @ np.nan_to_num(problem.row_scores(position)) ** 2, 1e-12)
            ** -0.5
        )

    @functools.cached_property
    def around(self) -> np.ndarray:
        """The origin, the ends of each axis, and the ends of the diagonal."""
        ways = np.vstack([self._axes, self._axes.sum(axis=0) / np.sqrt(max(len(self._axes), 1))])
        steps = np.stack([ways, -ways], axis=1).reshape(2 * len(ways), ways.shape[1])
        return self.origin.position + _REACH * self.alike * np.vstack([0 * ways[:1], steps])

    @functools.cached_property
    def _sizes(self) -> Sizes:
        return self.resources.sizes(self.origin.problem.working_bytes(self.draws.size))


def _inputs(shared: Inputs, designs: Any, drawn: Drawn) -> Inputs:
    terms = drawn.terms or shared.terms
    if drawn.terms and designs:
        terms = drawn.terms.with_designs(drawn.owners, designs)
    return shared._replace(terms=terms, weights=drawn.weights)


def _climb(
    likelihood: Likelihood, solver: str, shared: _Shared, own: tuple[Drawn, Array, Array]
) -> Progress:
    drawn, start, steps = own
    inputs = _inputs(shared.inputs, shared.designs, drawn)
    return solve(likelihood, solver, 0, inputs, start, shared.settings._replace(max_steps=steps))[0]


def _projected(coefficients: Array, weights: Array) -> Array:
    return weights @ coefficients
