"""Life tests that withdraw survivors at each failure: their samples' law, and their information.

On the scale of the cumulative hazard the failures come at exponential gaps, whatever the family.
A unit's censoring time is when it would be withdrawn if it never failed. That depends only on the
other units, so the expected information is that of independent censoring at such a time.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsurv._errors import DataError, FamilyError
from jaxsurv.data._scheme import Plans
from jaxsurv.data._table import Table
from jaxsurv.distributions._broadcast import evaluate
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions.quantities._quantities import cumhazard, quantile
from jaxsurv.distributions.quantities._sampling import log_odds_of_risk
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._autodiff import Params

# Nodes are even in s, where softplus(s)² is n times the cumulative hazard. On that scale the time
# of every failure has a standard deviation of 0.5 or more.
_FIRST, _STEP, _KNOTS = -16.0, 0.25, 4
_TAIL = 36.0  # in mean lives of the slowest gap


class LifeTest(NamedTuple):
    """`removals[j]` survivors are withdrawn at failure j, and the test stops early at `end`."""

    removals: tuple[int, ...]
    end: float

    @property
    def size(self) -> int:
        return len(self.removals) + sum(self.removals)

    @property
    def at_risk(self) -> np.ndarray:
        """Just before each failure."""
        return np.cumsum(np.add(self.removals, 1)[::-1])[::-1]

    @quiet
    def plans(self, definition: Definition, params: Params) -> tuple[Plans, np.ndarray]:
        """Censoring times at these parameters, with weights that add up to the number of units."""
        check_untied(definition)
        limit = evaluate(cumhazard, definition, self.end, params) if self.end < np.inf else np.inf
        risks, shares = _withdrawals(self.removals, float(limit))
        times = evaluate(quantile, definition, log_odds_of_risk(risks), params)
        last = np.append(np.minimum(times, self.end), self.end)
        plans = Plans(-np.inf, np.inf, -np.inf, last, 0.0, 0.0, np.empty((2, 0))).in_full()
        return plans, self.size * np.append(shares, max(1 - shares.sum(), 0.0))

    def check_recorded(self, table: Table) -> None:
        """Raise an error unless this test could have given these rows."""
        counts = table.weights.astype(int)
        failures = np.sort(np.repeat(table.lower[table.exact], counts[table.exact]))
        count, planned = len(failures), len(self.removals)
        if count > planned or (count < planned and self.end == np.inf):
            raise DataError(f"The design stops at {planned} failures, but the data have {count}.")
        if count and failures[-1] > self.end:
            raise DataError(
                f"The design ends at {self.end:g}, but a unit fails at {failures[-1]:g}."
            )
        withdrawn = np.repeat(failures, self.removals[:count])
        expected = np.append(withdrawn, np.full(self.size - count - len(withdrawn), self.end))
        seen = np.sort(np.repeat(table.lower[~table.exact], counts[~table.exact]))
        if (wrong := ~np.isclose(seen, expected, rtol=1e-9, atol=0)).any():
            time = min(seen[wrong][0], expected[wrong][0])
            stated, had = (np.isclose(x, time, rtol=1e-9, atol=0).sum() for x in (expected, seen))
            raise DataError(
                f"The design censors {stated} of the units at {time:g}, but the data censor {had} "
                "there. Each unit that is withdrawn is a row, censored at the time of its failure."
            )


def check_untied(definition: Definition) -> None:
    if definition.discrete or definition.has_atom:
        raise FamilyError(
            f"A test that stops at a failure needs failures one by one, but those of "
            f"{definition.name} can be tied."
        )


def _withdrawals(removals: tuple[int, ...], limit: float) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule for the cumulative hazard at a withdrawal, if that is below `limit`."""
    n = len(removals) + sum(removals)
    if n == len(removals) or not limit > 0:
        return np.empty(0), np.empty(0)
    density, most = _withdrawal_density(removals)
    limit = limit if limit < most else np.inf
    # As s grows, the nodes close in on the limit.
    reach = most if limit == np.inf else _TAIL * limit
    s = np.arange(_FIRST + min(np.log(n * limit) / 2, 0), np.sqrt(n * reach) + 4, _STEP)
    root = np.logaddexp(0, s)
    risks, widths = root**2 / n, _STEP * 2 * root * np.exp(s - root) / n
    if limit < np.inf:
        risks, widths = -limit * np.expm1(-risks / limit), widths * np.exp(-risks / limit)
    shares = widths * density(np.minimum(risks, most))
    return risks[shares > 1e-15], shares[shares > 1e-15]


@functools.lru_cache(maxsize=8)
def _withdrawal_density(removals: tuple[int, ...]) -> tuple[Callable, float]:
    """By the forward equations of the others' failures. Also where the density has died away."""
    from scipy.integrate import odeint
    from scipy.interpolate import make_interp_spline

    others = LifeTest(removals, np.inf).at_risk - 1.0
    n, rates = others[0] + 1, others[others > 0]
    leaving = np.array(removals[: len(rates)], float)

    def flow(chances: np.ndarray, _: float) -> np.ndarray:
        return np.append(0.0, ((rates - leaving) * chances)[:-1]) - rates * chances

    most = np.sum(1 / rates) + 9 * np.sqrt(np.sum(rates**-2)) + _TAIL / rates[-1]
    roots = np.arange(0, np.sqrt(n * most) + 1, _STEP / _KNOTS)
    start, band = np.eye(1, len(rates))[0], {"ml": min(len(rates) - 1, 1), "mu": 0}
    chances = odeint(flow, start, roots**2 / n, rtol=1e-11, atol=1e-15, mxstep=10**5, **band)
    spline = make_interp_spline(roots, chances @ leaving, k=7)
    return (lambda risk: spline(np.sqrt(n * risk))), most
