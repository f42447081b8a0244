"""Maximise from one start, and check the result. There is no search, and no diagnosis.

It is what a replicate, a group and `js.mle` have in place of a fit. A compiled program gives it one
data set, and the host gives it several along a first axis.
"""

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.distributions._distribution import Rules
from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._likelihood import Likelihood
from jaxsurv.maximise._certificate import Checks, Failure, failures
from jaxsurv.maximise._kinks import RESTARTS, ring_failures
from jaxsurv.maximise._methods import solve
from jaxsurv.numerics._arrays import (
    Array,
    choose,
    namespace,
    pytree,
    quiet,
    static,
    stored,
    while_loop,
)
from jaxsurv.numerics._linalg import dot, outer
from jaxsurv.solvers._driver import Progress, Settings, unevaluated
from jaxsurv.solvers._newton import undamped_newton
from jaxsurv.solvers._objective import Objective, Point


@pytree
class Procedure:
    """How a likelihood is maximised and checked."""

    likelihood: Likelihood = static()
    solvers: tuple[str, ...] = static()  # in turn. The last gives the Hessian, unless it is BFGS
    settings: tuple[Settings, ...]
    integrates: bool = static()
    finer_rules: Rules = None  # for the check, where the inputs have shared ones
    rings: Array = None  # the probes of a likelihood with kinks
    second_look: bool = static(default=False)  # in a program. Or else the host must take it

    def without_steps(self) -> "Procedure":
        """The same program, but it only evaluates the likelihood at the start."""
        *first, last = self.settings
        idle = [each._replace(max_steps=np.int64(0)) for each in first]
        return replace(self, settings=(*idle, last._replace(max_steps=np.int64(1))))

    def finer(self, inputs: Inputs) -> Objective:
        if self.finer_rules is not None or not self.integrates:
            return self.likelihood.objective(inputs._replace(shared=self.finer_rules))
        return self.likelihood.finer.objective(inputs)


class Refit(NamedTuple):
    point: Point  # the last that was evaluated
    step: Array  # from there to the maximum, which doubles its digits. Zero after a failure
    failure: Array
    status: Array  # the solver's

    @property
    def position(self) -> Array:
        return self.point.position + self.step

    @property
    def value(self) -> Array:
        return self.point.value + dot(self.point.gradient, self.step) / 2

    @property
    def converged(self) -> Array:
        return self.failure == int(Failure.NONE)


@quiet
def refit(procedure: Procedure, inputs: Inputs, start: Array, weight: Array) -> Refit:
    """`weight` is the number of units in the data."""
    if procedure.rings is not None:
        return _over_kinks(procedure, inputs, start, weight)
    *first, (solver, settings) = zip(procedure.solvers, procedure.settings, strict=True)
    for each in first:
        start = _maximised(procedure.likelihood, *each, inputs, start).point.position
    if namespace(start) is np:
        end = _maximised(procedure.likelihood, solver, settings, inputs, start)
        finer = procedure.finer(inputs)
        failure = failures(procedure.likelihood, inputs, end.point, lambda x: finer(x, 2), weight)
    else:
        end, there = _maximised_and_probed(procedure, inputs, start, weight)
        failure = stored(_checked(procedure, inputs, end.point, there, weight))
    return Refit(end.point, choose(failure == 0, end.step, 0.0), failure, end.status)


def _maximised(
    likelihood: Likelihood, solver: str, settings: Settings, inputs: Inputs, start: Array
) -> Progress:
    if solver == "undamped":
        return undamped_newton(likelihood.objective(inputs), start, settings)
    return solve(likelihood, solver, 0, inputs, start, settings)[0]


def _maximised_and_probed(
    procedure: Procedure, inputs: Inputs, start: Array, weight: Array
) -> tuple[Progress, Point]:
    """If it can be, the probe is a second run of the solver, so that it is compiled only once."""
    likelihood, settings = procedure.likelihood, procedure.settings[-1]
    maximised = functools.partial(_maximised, likelihood, procedure.solvers[-1])

    def probe(point: Point) -> Array:
        return Checks(point, weight, start.dtype.name).probe()

    if procedure.integrates and procedure.finer_rules is None:
        end = maximised(settings, inputs, start)
        return end, procedure.finer(inputs)(probe(end.point), 2)

    def run(before: tuple[Array, Array, Progress, Progress], rules: Rules) -> tuple[Any, None]:
        start, steps, _, last = before
        end = maximised(settings._replace(max_steps=steps), inputs._replace(shared=rules), start)
        return (probe(end.point), jnp.ones_like(steps), last, end), None

    rules = jax.tree.map(lambda *both: jnp.stack(both), inputs.shared, procedure.finer_rules)
    first = start, jnp.asarray(settings.max_steps), unevaluated(start), unevaluated(start)
    (*_, end, probed), _ = jax.lax.scan(run, first, rules, length=2)
    return end, probed.point


def _checked(
    procedure: Procedure, inputs: Inputs, point: Point, there: Point, weight: Array
) -> Array:
    checks = Checks(point, weight, point.value.dtype.name)
    failure = checks.at_the_probe(checks.at_the_point(procedure.likelihood, inputs), there)
    if not procedure.second_look:
        return failure
    # Under `vmap` a loop is skipped unless some data set needs it, and a `cond` never is.
    finer = procedure.finer(inputs)
    look = functools.partial(checks.second_look, there=there, finer=lambda x: finer(x, 2))
    return jax.lax.while_loop(lambda code: code == int(Failure.UNCONFIRMED), look, failure)


def _over_kinks(procedure: Procedure, inputs: Inputs, start: Array, weight: Array) -> Refit:
    """BFGS starts again from any probe that is higher than where it stuck."""
    xp, likelihood, [settings] = namespace(start), procedure.likelihood, procedure.settings
    finer = procedure.finer(inputs) if procedure.integrates else None

    def unfinished(state: tuple[Refit, Array, Array]) -> Array:
        return (state[0].failure == int(Failure.SCORE)).any() & (state[2] > 0)

    def restarted(state: tuple[Refit, Array, Array]) -> tuple[Refit, Array, Array]:
        before, start, left = state
        again = before.failure == int(Failure.SCORE)
        end = _maximised(likelihood, "bfgs", settings, inputs, choose(again, start, np.nan))
        failure, higher = ring_failures(
            likelihood, inputs, end.point, procedure.rings, finer, weight
        )
        point = end.point._replace(curvature=before.point.curvature)
        return (
            choose(again, Refit(point, before.step, failure, end.status), before),
            higher,
            left - 1,
        )

    zero, score = xp.zeros_like(start), xp.full(start.shape[:-1], int(Failure.SCORE), int)
    nothing = Refit(Point(start, zero[..., 0], zero, outer(zero, zero)), zero, score, score)
    tries = xp.minimum(RESTARTS, settings.max_steps)
    return while_loop(unfinished, restarted, (nothing, start, tries))[0]
