"""A Surv in canonical form, for a given support."""

from typing import NamedTuple

import numpy as np

from jaxsurv.data._columns import reject
from jaxsurv.data._surv import Surv
from jaxsurv.numerics._arrays import namespace
from jaxsurv.numerics._domains import Domain, Integers, WithZero, contains


class Table(NamedTuple):
    """Rows. `tabulate` sorts them, so that a fit cannot depend on the order they came in.

    Each is cut to its truncation interval. A side that reaches the support's end is infinite.
    """

    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    cutoff: np.ndarray
    weights: np.ndarray

    @property
    def exact(self) -> np.ndarray:
        return self.lower == self.upper

    @property
    def right(self) -> np.ndarray:
        return ~self.exact & (self.upper == self.cutoff)

    @property
    def left(self) -> np.ndarray:
        return ~self.exact & ~self.right & (self.lower == self.entry)

    @property
    def interval(self) -> np.ndarray:
        return ~(self.exact | self.right | self.left)

    @property
    def truncated(self) -> np.ndarray:
        return np.isfinite(self.entry) | np.isfinite(self.cutoff)

    def take(self, rows: np.ndarray) -> "Table":
        return Table(*(column[rows] for column in self))

    def spread(self, support: Domain) -> "Table":
        """Each exact value that has a probability of its own, as the interval that holds it."""
        return self._replace(
            lower=np.where(self.exact, support.just_before(self.lower), self.lower)
        )

    def summary(self) -> str:
        kinds = {
            "exact": self.exact,
            "right-censored": self.right,
            "left-censored": self.left,
            "interval-censored": self.interval,
            "left-truncated": np.isfinite(self.entry),
            "right-truncated": np.isfinite(self.cutoff),
        }
        counts = [
            f"{self.weights @ rows:.10g} {kind}" for kind, rows in kinds.items() if rows.any()
        ]
        return f"{self.weights.sum():.10g} observations ({', '.join(counts)})"

    def for_user(self) -> Surv:
        lower, upper, entry, cutoff, weights = (column[self.weights > 0] for column in self)
        return Surv.interval(lower, upper, entry=entry, cutoff=cutoff, weights=weights)


def tabulate(y: Surv, support: Domain, name: str) -> Table:
    """Check the rows against the support of the family `name`, and merge ties into weights."""
    table = canonical(y, support, name)
    table = table if table.weights.all() else table.take(table.weights > 0)
    (lower, upper, entry, cutoff), group = distinct(*table[:4])
    return Table(lower, upper, entry, cutoff, np.bincount(group, table.weights))


def canonical(y: Surv, support: Domain, name: str) -> Table:
    """The checked rows, one for one."""
    _check_support(y, support, name)
    table = cut_to(Table(y.lower, y.upper, y.entry, y.cutoff, y.weights), support)
    if isinstance(support, Integers):
        _check_counts(y, table, support, name)
    if isinstance(support, WithZero):
        fix = "entry=0 says that zeros could not be seen. For a row with no truncation, write -inf."
        reject((table.upper == 0) & (table.entry == 0), "A zero is not above its entry", fix)
    return table


def cut_to(rows: Table, support: Domain) -> Table:
    """A row says that lower < X <= upper, and was seen because entry < X <= cutoff."""
    xp, censored, (lower, upper, entry, cutoff, weights) = namespace(*rows), ~rows.exact, rows
    last = support.upper
    if isinstance(support, Integers):
        entry, cutoff, last = xp.floor(entry), xp.floor(cutoff), support.last
    entry = xp.where(support.is_before(entry), -np.inf, entry)
    cutoff = xp.where(cutoff >= last, np.inf, cutoff)
    lower = xp.where(censored & support.is_before(lower), -np.inf, lower)
    upper = xp.where(censored & (upper >= last), np.inf, upper)
    # Unlike a maximum, this gives a time that equals its entry all of its derivative.
    lower, upper = xp.where(lower < entry, entry, lower), xp.where(upper > cutoff, cutoff, upper)
    return Table(lower, upper, entry, cutoff, weights)


def distinct(*columns: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The distinct rows of some columns, sorted, and the place among them of each row given."""
    varying = [column for column in columns if np.any(column != column[:1])]
    order = np.lexsort(varying[::-1]) if varying else np.arange(len(columns[0]))
    opens = np.zeros(len(order), dtype=bool)
    opens[:1] = True
    for column in varying:
        opens[1:] |= column[order[1:]] != column[order[:-1]]
    group = np.empty_like(order)
    group[order] = np.cumsum(opens) - 1
    return [column[order[opens]] for column in columns], group


def weight_from(values: np.ndarray, weights: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The weight of the values at or after each time, summed from the end, where it is small."""
    order = np.argsort(values)
    tails = np.append(np.cumsum(weights[order][::-1])[::-1], 0.0)
    return tails[np.searchsorted(values[order], times)]


def _check_counts(y: Surv, table: Table, support: Integers, name: str) -> None:
    ends, exact = np.array([y.lower, y.upper]), y.lower == y.upper
    stray = np.where(np.floor(y.lower) < y.lower, *ends)
    fix = "Correct those rows, or choose a continuous family."
    reject(
        np.floor(stray) < stray,
        f"{name} is for counts, but a value is not a whole number",
        fix,
        stray,
    )
    fix = "entry=0 says that counts of 0 could not be seen. To keep them, lower it by 1."
    reject(exact & (y.lower <= table.entry), "A count is not above its entry", fix, y.lower)
    empty = np.maximum(table.lower - exact, support.lower) >= np.minimum(table.upper, support.last)
    fix = "A count that is censored at c is above c, and one in an interval is above its lower end."
    reject(empty, f"No count of {name}, {support}, fits the row", fix, *ends)


def _check_support(y: Surv, support: Domain, name: str) -> None:
    def outside(x: np.ndarray) -> np.ndarray:
        return np.isfinite(x) & ((x < support.lower) | (x > support.upper))

    ends = support if isinstance(support, Integers) else f"({support.lower:g}, {support.upper:g})"
    span = f"the support of {name}, {ends},"
    fix = "Correct those rows, or choose a family whose support holds them."
    stray = np.where(outside(y.lower), y.lower, y.upper)
    past = isinstance(support, Integers) & (y.lower == y.upper) & ~contains(support, stray)
    reject(outside(stray) | past, f"A value is outside {span}", fix, stray)
    empty = (y.lower < y.upper) & ((y.lower == support.upper) | support.is_before(y.upper))
    reject(empty, f"The whole interval is outside {span}", fix, y.lower, y.upper)
    empty = (y.entry >= support.upper) | support.is_before(y.cutoff)
    reject(empty, f"The whole window is outside {span}", fix, y.entry, y.cutoff)


def check_right_censored(option: str, y: Surv, used: np.ndarray, instead: str = "") -> None:
    fix = f"{option} takes exact and right-censored rows, with any late entry. {instead}".strip()
    reject_unless_right_censored(y, used, fix)


def reject_unless_right_censored(y: Surv | Table, used: np.ndarray, fix: str) -> None:
    """Every row that is `used` must be exact or right-censored. It may enter late."""
    bounded = used & (y.lower < y.upper) & np.isfinite(y.upper)
    reject(bounded, "The time is left- or interval-censored", fix, y.lower, y.upper)
    reject(used & np.isfinite(y.cutoff), "The time is right-truncated", fix, y.cutoff)
