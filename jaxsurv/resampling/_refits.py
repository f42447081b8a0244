"""The one driver of repeated fits: draw a chunk of replicates, maximise, and certify.

The solver is a compiled loop, vmapped over the chunk. The few replicates that its steps, its
quadrature or its precision do not suit are finished on the host, by the same solver.
"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from jaxsurv.maximise._certificate import Failure, failures
from jaxsurv.maximise._kinks import RESTARTS, ring_failures
from jaxsurv.maximise._methods import LOOP_STEPS
from jaxsurv.numerics._arrays import Array, choose, quiet
from jaxsurv.numerics._linalg import dot
from jaxsurv.numerics._programs import joined, pad, taken
from jaxsurv.resampling._draws import Drawn, Draws
from jaxsurv.resampling._engine import Job, Resources, chunks, fetched, launcher
from jaxsurv.resampling._solver import ReplicateSolver, StartingPoint, is_wanted
from jaxsurv.resampling._warm_start import warm_start
from jaxsurv.solvers._driver import Progress, Status
from jaxsurv.solvers._objective import Point

T = TypeVar("T")


class Refits(NamedTuple):
    positions: np.ndarray  # meaningless where a replicate failed
    values: np.ndarray  # of the objective
    failures: np.ndarray
    status: np.ndarray  # the solver's

    @property
    def converged(self) -> np.ndarray:
        return self.failures == Failure.NONE


class _Method(NamedTuple):
    """How one chunk is maximised: on the devices, or on the host."""

    run: Callable[..., Progress]
    solvers: list[str]
    dtype: str
    weight: Array  # of each replicate

    def maximised(self, solver: str, starts: np.ndarray) -> Progress:
        """A batch that was skipped comes back as zeros, which must not pass for a result."""
        end = self.run(solver, starts, LOOP_STEPS[solver])
        nothing = jax.tree.map(lambda _: np.nan, end.point)
        return end._replace(point=choose(is_wanted(starts), end.point, nothing))

    def evaluated(self, positions: np.ndarray, finer: bool) -> Point:
        return self.run(self.solvers[-1], positions, 1, finer).point


class Refitter:
    """Without `compiles`, all is done on the host, which suits a short job."""

    def __init__(
        self, origin: StartingPoint, draws: Draws, resources: Resources, compiles: bool = True
    ):
        self.origin, self.draws, self.resources = origin, draws, resources
        self.replicate_solver, self._ready = (
            ReplicateSolver(origin, draws, resources, compiles),
            False,
        )
        self.chunk, self._compiles = self.replicate_solver.sizes.chunk, compiles

    def __reduce__(self) -> tuple:
        return Refitter, (self.origin, self.draws, self.resources, self._compiles)

    def __call__(self, numbers: np.ndarray, starts: np.ndarray | None = None) -> Refits:
        return joined(list(self.chunks(numbers, starts)))

    def chunks(self, numbers: np.ndarray, starts: np.ndarray | None = None) -> Iterator[Refits]:
        return self._by_chunk(self._refit, numbers, starts)

    def at(self, numbers: np.ndarray, positions: np.ndarray) -> Point:
        """Each replicate's objective at its own position, with its derivatives."""
        points = self._by_chunk(
            lambda drawn, at, _: self.replicate_solver.evaluate(drawn, at), numbers, positions
        )
        return joined(list(points))

    def _by_chunk(
        self,
        work: Callable[[Drawn, np.ndarray, Array], T],
        numbers: np.ndarray,
        positions: np.ndarray | None,
    ) -> Iterator[T]:
        @quiet
        def one(part: np.ndarray) -> T:
            ids, wanted = pad(numbers[part], self.chunk), np.arange(self.chunk) < len(numbers[part])
            drawn, totals = self._draw(ids, wanted), self.draws.totals
            given = None if positions is None else pad(positions[part], self.chunk)
            starts = self._start(drawn, wanted) if given is None else given
            weight = self.origin.problem.total_weight if totals is None else totals[ids]
            results = work(drawn, choose(wanted, starts, np.nan), weight)
            return taken(results, slice(len(numbers[part])))

        alone = bool(len(numbers)) and not (self._ready or self._compile())
        for _, result in chunks(one, np.arange(len(numbers)), self.chunk, self.resources, alone):
            self._ready = True
            yield result

    def _compile(self) -> bool:
        """Compile the programs side by side, on empty chunks, if a chunk's shape is known."""
        if not (self.replicate_solver.compiled and self.draws.layout):
            return False
        nothing = np.zeros(self.chunk, bool)
        nowhere = np.full((self.chunk, len(self.origin.position)), np.nan)
        weights = Drawn(np.zeros((self.chunk, self.draws.size), self.origin.problem.dtype))
        solvers, fixed = (
            self.replicate_solver.solvers,
            self.replicate_solver.problem.likelihood.quadrature.fixed,
        )

        def run(task: tuple[str, bool] | None) -> object:
            if task is None:
                return self._start(self._draw(np.zeros(self.chunk, int), nothing), nothing)
            return self.replicate_solver.on_devices(weights, task[0], nowhere, 0, task[1])

        checks = [(solvers[-1], True)] * (fixed and self.replicate_solver.integrates)
        list(self.resources.map(run, [*((solver, False) for solver in solvers), *checks, None]))
        return True

    def _refit(self, drawn: Drawn, starts: np.ndarray, weight: Array) -> Refits:
        replicate_solver, dtype = self.replicate_solver, self.origin.problem.dtype
        host = _Method(
            functools.partial(replicate_solver.on_host, drawn),
            [replicate_solver.careful],
            "float64",
            weight,
        )
        if not replicate_solver.compiled:
            return self._certified(host, starts)
        loop = _Method(
            functools.partial(replicate_solver.on_devices, drawn),
            replicate_solver.solvers,
            dtype,
            weight,
        )
        refits = self._certified(loop, starts)
        coarse = refits.failures == Failure.QUADRATURE
        ran_off = np.isin(refits.status, (Status.LEVELLED, Status.RUNNING)) & ~coarse
        hasty = dtype != "float64" or "undamped" in replicate_solver.solvers
        again = (
            ~refits.converged
            & is_wanted(starts)
            & (hasty | (replicate_solver.integrates & ~ran_off))
        )
        if not again.any():
            return refits
        starts = choose(again, choose(coarse, refits.positions, starts), np.nan)
        return choose(again, self._certified(host, starts), refits)

    def _certified(self, method: _Method, starts: np.ndarray) -> Refits:
        if self.origin.kinked:
            return self._over_kinks(method, starts, RESTARTS)
        for solver in method.solvers:
            point, step, _, status = method.maximised(solver, starts)
            starts = point.position
        finer = functools.partial(method.evaluated, finer=True)
        codes = failures(self.replicate_solver.problem, point, finer, method.weight, method.dtype)
        step = choose(codes == Failure.NONE, step, 0.0)  # a last Newton step doubles the digits
        value = point.value + dot(point.gradient, step) / 2
        return Refits(point.position + step, value, codes, status)

    def _over_kinks(self, method: _Method, starts: np.ndarray, restarts: int) -> Refits:
        def value_at(positions: np.ndarray, finer: bool) -> np.ndarray:
            return method.evaluated(positions, finer).value

        point, _, _, status = method.maximised("bfgs", starts)
        problem, information = self.replicate_solver.problem, self.origin.information
        codes, higher = ring_failures(
            problem, point, information, value_at, method.weight, method.dtype
        )
        refits, again = Refits(point.position, point.value, codes, status), codes == Failure.SCORE
        if restarts == 1 or not again.any():
            return refits
        onward = self._over_kinks(method, choose(again, higher, np.nan), restarts - 1)
        return choose(again, onward, refits)

    @functools.cached_property
    def _draw(self) -> Callable[[np.ndarray, np.ndarray], Drawn]:
        source = self.draws.source
        if not isinstance(source, Job):
            return lambda numbers, _: source(numbers)
        program = launcher(source, self.resources, self.replicate_solver.sizes)
        return lambda numbers, wanted: Drawn(program(numbers, wanted))

    @functools.cached_property
    def _start(self) -> Callable[[Drawn, np.ndarray], np.ndarray]:
        replicate_solver, origin, table = self.replicate_solver, self.origin, None
        if (
            replicate_solver.compiled
            and self.draws.layout
            and replicate_solver.solvers in (["undamped"], ["newton"])
        ):
            inputs = replicate_solver.compiled[0]._replace(weights=np.ones(self.draws.size))
            table = warm_start(replicate_solver.problem, inputs, origin.position, origin.axes)
        if table is None:
            return lambda *_: np.tile(origin.position, (self.chunk, 1))
        whole = replicate_solver.sizes._replace(batch=self.chunk)
        project = launcher(Job(_projected, (), table.coefficients), self.resources, whole)
        return lambda drawn, wanted: table.positions(fetched(project(drawn.weights, wanted)))


def _projected(coefficients: Array, weights: Array) -> Array:
    return weights @ coefficients
