"""The distances of each replicate from the distribution that was fitted to it."""

from collections.abc import Mapping

import numpy as np

from jaxsurv.data._terms import Terms
from jaxsurv.inference.diagnostics._distances import distances
from jaxsurv.inference.diagnostics._residuals import Tails, complement, within
from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._likelihood import Likelihood
from jaxsurv.maximise._refit import Refit
from jaxsurv.numerics._arrays import Array, choose, namespace, pytree, static
from jaxsurv.numerics._precision import precision
from jaxsurv.numerics._programs import pad
from jaxsurv.resampling._origin import StartingPoint
from jaxsurv.resampling._shared_rules import with_shared_rules
from jaxsurv.resampling.draws._simulation import Simulator
from jaxsurv.resampling.draws._source import Drawn


@pytree
class ReplicateDistances:
    """A `Summary`. A program integrates by a quick rule, and the host by the adaptive one."""

    likelihood: Likelihood = static()
    censored: bool = static()
    inputs: Inputs  # without terms
    finer: Inputs | None  # for a check of the quick rule, if there is one
    designs: Mapping[str, Array]  # by unit
    truncation: Array  # the entries above the cutoffs, if there are any

    @classmethod
    def of(cls, origin: StartingPoint, source: Simulator) -> "ReplicateDistances":
        problem, rows = origin.problem, pad(source.rows, source.size)
        table, plain = problem.rows.table, Inputs({}, None, problem.constants)
        rules: tuple[Inputs, Inputs | None] = plain, None
        if problem.definition.needs_quadrature and problem.designs:
            rules = plain, plain
        elif problem.definition.needs_quadrature:
            rules = with_shared_rules(problem, plain, origin.around, True, False) or rules
        designs = {name: x[rows] for name, x in problem.designs.items()}
        truncation = np.array(table[2:4])[:, rows] if table.truncated.any() else None
        return cls(problem.likelihood, source.outcomes.censored, *rules, designs, truncation)

    def __call__(self, drawn: Drawn, refit: Refit) -> Array:
        assert drawn.sample
        xp, (x, upper, weights) = namespace(drawn.weights), drawn.sample
        definition, seen = self.likelihood.predictor.definition, x == upper
        points = [x, *[xp.where(seen, definition.support.just_before(x), x)] * definition.has_steps]
        ends = () if self.truncation is None else self.truncation
        points += [xp.where(xp.isinf(end), x, end) for end in ends]
        position = choose(refit.converged, refit.position, np.nan)
        above = xp.split(self._log_survival(xp.concatenate(points, -1), position), len(points), -1)
        levels = [Tails(complement(each), each) for each in above[: 1 + definition.has_steps]]
        if self.truncation is not None:
            both = zip(ends, (0.0, -np.inf), above[-2:], strict=True)
            at_ends = [xp.where(xp.isinf(end), *values) for end, *values in both]
            levels = [within(at, *(Tails(complement(x), x) for x in at_ends)) for at in levels]
        tops, *feet = (at.below - at.above for at in levels)
        statistics = distances(tops, seen if self.censored else None, weights, *feet)
        return choose(refit.converged, statistics, np.nan)

    def _log_survival(self, x: Array, position: Array) -> Array:
        """A finer rule checks the quick one on each replicate's extremes and middle."""
        xp, every = namespace(x), np.arange(x.shape[-1])
        if xp is np:
            adaptive, plain = (
                self.likelihood.with_quadrature(fixed=False),
                Inputs({}, None, self.inputs.constants),
            )
            return self._terms(adaptive, plain, x, np.broadcast_to(every, x.shape), position)
        logsf = self._terms(self.likelihood, self.inputs, x, every, position)
        if self.finer is None:
            return logsf
        some = xp.stack([logsf, -logsf, abs(logsf + 1)]).argmin(axis=1)
        second = self._terms(self.likelihood.finer, self.finer, x[some], some, position)
        agree = (
            abs(logsf[some] - second) <= precision(xp).trust * abs(second) + 100 * precision(xp).eps
        )
        return xp.where(agree.all(), logsf, np.nan)

    def _terms(
        self, likelihood: Likelihood, inputs: Inputs, x: Array, places: Array, position: Array
    ) -> Array:
        """A log-survival is the likelihood's own term for a row that is censored there."""
        designs = {name: each[places % len(each)] for name, each in self.designs.items()}
        terms = Terms(x[..., :0], x, x[..., :0], x[..., :0], ({}, designs, {}))
        ones = namespace(x).ones(x.shape[-1])
        return likelihood.term_values(inputs._replace(terms=terms, weights=ones), position)
