"""Where the times of each replicate lie in the distribution that was fitted to it."""

from collections.abc import Callable

import numpy as np

from jaxsurv.data._terms import Terms
from jaxsurv.inference.diagnostics._residuals import Tails, complement, within
from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._likelihood import Likelihood
from jaxsurv.likelihood._problem import Problem
from jaxsurv.resampling._shared_rules import with_shared_rules

Levels = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of the replicates' times and positions


def fitted_log_odds(problem: Problem, around: np.ndarray, rows: np.ndarray) -> Levels:
    """The fitted log-odds of each time, within its unit's truncation interval."""
    truncation = np.array([problem.rows.table.entry, problem.rows.table.cutoff])[:, rows]
    closed = np.isfinite(truncation)
    log_survival = _log_survival(problem, around, np.append(rows, rows[closed.nonzero()[1]]))

    def log_odds(times: np.ndarray, positions: np.ndarray) -> np.ndarray:
        if not closed.any():
            above = log_survival(times, positions)
            return complement(above) - above
        points = np.hstack([times, np.tile(truncation[closed], (len(times), 1))])
        at_x, at_ends = np.split(log_survival(points, positions), [len(rows)], axis=1)
        ends = np.tile([[0.0], [-np.inf]], (len(times), 1, len(rows)))
        ends[:, closed] = at_ends
        levels = within(
            *(Tails(complement(above), above) for above in (at_x, *ends.swapaxes(0, 1)))
        )
        return levels.below - levels.above

    return log_odds


def _log_survival(problem: Problem, around: np.ndarray, rows: np.ndarray) -> Levels:
    """A quick rule goes first. A finer one checks it on each replicate's extremes and middle."""
    designs = problem.designs
    plain = Inputs({}, None, problem.constants)

    def through(
        likelihood: Likelihood, inputs: Inputs, x: np.ndarray, owners: np.ndarray, at: np.ndarray
    ) -> np.ndarray:
        """A log-survival is the likelihood's own term for a row that is censored there."""
        terms = Terms(x[:, :0], x, x[:, :0], x[:, :0]).with_designs(owners, designs)
        return likelihood.term_values(inputs._replace(terms=terms, weights=np.ones(x.shape[1])), at)

    rules, sure = None, problem.with_quadrature(fixed=False).likelihood
    if problem.definition.needs_quadrature:
        rules = (plain, plain) if designs else with_shared_rules(problem, plain, around, False)

    def log_survival(x: np.ndarray, positions: np.ndarray) -> np.ndarray:
        owners = np.broadcast_to(rows, x.shape)
        if rules is None:
            return through(sure, plain, x, owners, positions)
        logsf = through(problem.likelihood, rules[0], x, owners, positions)
        some = np.stack(
            [logsf.argmin(axis=1), logsf.argmax(axis=1), np.abs(logsf + 1).argmin(axis=1)], axis=1
        )
        first, *checked = (np.take_along_axis(each, some, axis=1) for each in (logsf, x, owners))
        second = through(problem.likelihood.finer, rules[1], checked[0], checked[1], positions)
        again = ~(np.isclose(first, second, rtol=1e-6, atol=0) & np.isfinite(first)).all(axis=1)
        if again.any():
            logsf[again] = through(sure, plain, x[again], owners[again], positions[again])
        return logsf

    return log_survival
