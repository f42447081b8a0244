"""A stated plan of observation."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeGuard

import numpy as np

from jaxsurv._errors import DataError, FamilyError
from jaxsurv.data._columns import numbers
from jaxsurv.data._scheme import Outcomes, Plans, Scheme, thin
from jaxsurv.distributions._life_test import LifeTest
from jaxsurv.distributions.checks._arguments import check_complete, check_params
from jaxsurv.distributions.quantities._sampling import Tabulated, log_odds_within, truncation_tails
from jaxsurv.numerics._arrays import Array, namespace, pytree

# The trapezoid rule in log-odds converges geometrically, whatever the censoring times' tails.
_LEVELS = 1 / (1 + np.exp(-np.arange(-24, 24.1, 0.25)))
_SHARES = _LEVELS * (1 - _LEVELS) / np.sum(_LEVELS * (1 - _LEVELS))
_MOST_TRUNCATIONS = 256


class Censoring(Protocol):
    """What a design needs of a `js.Family`."""

    @property
    def _definition(self) -> Any: ...
    def cdf(self, x: Any, /, **params: Any) -> Any: ...
    def logsf(self, x: Any, /, **params: Any) -> Any: ...
    def quantile(self, p: Any, /, **params: Any) -> Any: ...


@dataclass(frozen=True, kw_only=True)
class Design:
    """How a study observes its units, for simulation and for expected information.

    Attributes:
        end: The time at which every unit that is still running is right-censored.
        censoring: The family of an independent right-censoring time.
        params: The parameters of that family.
        bounds: Values are recorded only as the group between two of these bounds. Values below the
            first bound, and values above the last, form groups too.
        failures: The test stops at this failure, and censors the units that are left. With `end`,
            it stops at whichever comes first.
        removals: For each failure in turn, how many survivors are withdrawn at random. The last
            number is all that are left, so there are `len(removals) + sum(removals)` units.

    Examples:
        >>> import jaxsurv as js
        >>> js.simulate(js.families.weibull, {"shape": 2, "scale": 3}, 50, design=js.Design(end=4))
        <Surv of 50 rows: 1.74828, 3.84758, 1.97539, 4+, 2.86262, 2.62585, 3.03645, 4+, ...>
    """

    end: float = math.inf
    censoring: Censoring | None = None
    params: Mapping[str, float] = field(default_factory=dict)
    bounds: Sequence[float] = ()
    failures: int | None = None
    removals: Sequence[int] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "end", _one_number("The end of the study", self.end))
        object.__setattr__(self, "bounds", tuple(np.ravel(numbers("bounds", self.bounds)).tolist()))
        params = {name: _one_number(name, value) for name, value in self.params.items()}
        object.__setattr__(self, "params", params)
        if np.isnan(self.bounds).any() or any(a >= b for a, b in itertools.pairwise(self.bounds)):
            raise DataError(f"Group bounds must increase, but are {self.bounds}.")
        if (self.censoring is None) != (not self.params):
            raise DataError(
                "Give a censoring family together with its parameters, as in "
                'Design(censoring=js.families.exponential, params={"rate": 0.1}).'
            )
        if self.censoring is not None:
            definition = getattr(self.censoring, "_definition", None)
            if definition is None:
                raise FamilyError(
                    f"censoring must be a family, such as js.families.exponential, not "
                    f"{self.censoring!r}."
                )
            check_complete(definition, params)
            check_params(definition, params)
        if stops_at_a_failure(self):
            _read_counts(self)


def stops_at_a_failure(design: Design | None) -> TypeGuard[Design]:
    return design is not None and (design.failures is not None or design.removals is not None)


def life_test_of(design: Design, n: float | None) -> LifeTest:
    """For so many units, or for as many as its removals imply."""
    if design.removals is not None:
        test = LifeTest(tuple(design.removals), design.end)
        if n not in (None, test.size):
            raise DataError(
                f"The design has {len(test.removals)} failures and {sum(test.removals)} removals, "
                f"so it is for {test.size} units, not {n:g}. The units that are withdrawn count, "
                "and in data they are censored rows. For failure times x and removals R, write "
                "js.Surv([*x, *x], [1] * len(x) + [0] * len(x), weights=[1] * len(x) + list(R))."
            )
        return test
    count = design.failures
    assert count
    if n is None:
        raise DataError(
            "The information depends on the number of units n too. State it by "
            f"js.Design(removals=[0] * {count - 1} + [n - {count}])."
        )
    if n < count or n % 1:
        raise DataError(f"A test of {n:g} units cannot stop at failure number {count}.")
    return LifeTest((0,) * (count - 1) + (int(n) - count,), design.end)


def _read_counts(design: Design) -> None:
    if design.bounds or design.censoring:
        raise DataError(
            "A test that stops at a failure sees each failure when it comes, so failures= and "
            "removals= combine with end=, but not with bounds= or censoring=."
        )
    if design.failures is not None:
        count = _one_number("failures", design.failures)
        if count < 1 or count % 1 != 0 or isinstance(design.failures, bool):
            raise DataError(f"failures must be a whole number from 1 up, not {design.failures!r}.")
        object.__setattr__(design, "failures", int(count))
    if design.removals is not None:
        counts = numbers("removals", design.removals)
        whole = np.isfinite(counts) & (counts >= 0) & (np.floor(counts) == counts)
        if counts.ndim != 1 or not counts.size or not whole.all():
            raise DataError(
                "removals must list a whole number, 0 or more, for each failure, as in [2, 0, 5]; "
                f"got {design.removals!r}."
            )
        object.__setattr__(design, "removals", tuple(counts.astype(int).tolist()))
        if design.failures not in (None, len(counts)):
            raise DataError(
                f"failures is {design.failures}, but removals lists {len(counts)} failures."
            )


def _one_number(name: str, value: Any) -> float:
    number = numbers(name, value)
    if number.ndim or np.isnan(number):
        raise DataError(f"{name} must be one number, not {value!r}.")
    return float(number)


@pytree
class _Stated:
    """See `Observer`."""

    entry: Array
    cutoff: Array
    end: Array
    bins: Array
    censoring: Tabulated | None = None
    bounds: Array = None  # a censoring time comes after entry

    @property
    def draws(self) -> int:
        return int(self.censoring is not None)

    @property
    def limits(self) -> Array | None:
        return None if self.censoring else self.end[None]

    def plans(self, levels: Array) -> tuple[Plans, Array]:
        xp, last = namespace(self.entry), self.end
        if self.censoring:
            last = xp.minimum(
                self.censoring.quantile(log_odds_within(levels[0], self.bounds)), last
            )
        plans = Plans(self.entry, self.cutoff, -np.inf, last, 0.0, 0.0, self.bins)
        return plans, xp.zeros(len(self.entry), np.int32)


def stated_scheme(
    design: Design, entry: np.ndarray, cutoff: np.ndarray, weights: np.ndarray
) -> Scheme:
    """The design, applied to rows with these truncation intervals."""
    if design.end <= entry.max():
        raise DataError(f"The design ends at {design.end:g}, but a row enters at {entry.max():g}.")
    edges = np.unique([-np.inf, *design.bounds, np.inf]) if design.bounds else np.empty(1)
    bins = np.stack([edges[:-1], edges[1:]])

    def plans(rows: np.ndarray, level: np.ndarray) -> Plans:
        last = np.minimum(_censoring_time(design, entry[rows], level), design.end)
        zero = np.zeros(last.shape)
        return Plans(entry[rows] + zero, cutoff[rows] + zero, zero - np.inf, last, zero, zero, bins)

    def of_rows(rows: np.ndarray) -> tuple[Plans, np.ndarray]:
        if design.censoring is None:
            return plans(rows, np.zeros(len(rows))), np.ones((len(rows), 1))
        logsf, starts = design.censoring.logsf, entry[rows, None]
        late = np.exp(logsf(design.end, **design.params) - logsf(starts, **design.params))
        level = (1 - late) * np.append(_LEVELS, 1.0) + late * np.append(0 * _LEVELS, 0.5)
        shares = np.hstack([(1 - late) * _SHARES, late])
        return plans(np.repeat(rows, level.shape[1]), level.ravel()), shares

    def typical() -> tuple[Plans, np.ndarray]:
        truncations = np.stack([entry, cutoff], axis=1)
        _, rows, group = np.unique(truncations, axis=0, return_index=True, return_inverse=True)
        mass = np.bincount(group.ravel(), weights)
        kept, mass = thin(mass, _MOST_TRUNCATIONS if design.censoring else len(mass))
        kept_plans, shares = of_rows(rows[kept])
        return kept_plans, (shares * mass[:, None]).ravel()

    def observer(rows: np.ndarray) -> _Stated:
        common = entry[rows], cutoff[rows], np.float64(design.end), bins
        if design.censoring is None:
            return _Stated(*common)
        censoring, late = Tabulated.of(design.censoring._definition, design.params), entry[rows]
        bounds = truncation_tails(censoring, late, np.full(len(rows), np.inf))
        return _Stated(*common, censoring, bounds if np.isfinite(late).any() else None)

    censored = bool(design.bounds or design.censoring or design.end < math.inf)
    bounded = bool(design.bounds or (censored and np.isfinite(cutoff).any()))
    return Scheme(observer, Outcomes(not design.bounds, censored, bounded), typical, of_rows)


def _censoring_time(design: Design, entry: np.ndarray, level: np.ndarray) -> np.ndarray:
    """A quantile of the censoring time, given that it comes after entry."""
    if design.censoring is None:
        return np.full(np.broadcast_shapes(entry.shape, level.shape), np.inf)
    before = design.censoring.cdf(entry, **design.params)
    return design.censoring.quantile(np.minimum(before + (1 - before) * level, 1), **design.params)
