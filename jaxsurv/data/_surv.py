"""Censored and truncated observations."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._errors import DataError, TracedError
from jaxsurv.data._columns import check_weights, column_names, numbers, reject, same_length
from jaxsurv.data._containers import collected, is_table, without_arrow
from jaxsurv.data._unchecked import five_columns, holds_tracer, unchecked_columns

FRACTIONAL = (
    "Some weights are fractions, and count as numbers of units. If they are inverse probabilities, "
    "these errors are wrong: pass them as sampling_weights=."
)
_COLUMNS = "lower", "upper", "entry", "cutoff", "weights", "sampling_weights"
_TEXT_HINT = 'Convert it to numbers first; js.Surv.parse reads text such as "9, 13+".'
_TIME = re.compile(r"(-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) *([+\u207a]?)")
_WITH_DECIMAL_COMMA = re.compile(r"-?\d+(,\d+)?[+\u207a]?")


class Surv:
    """Censored, truncated or weighted observations.

    Each row is known to lie in an interval, and could have been observed only inside its truncation
    interval. A single number in place of a column holds for every row. For `js.mle` and
    `js.loglik`, the columns may be arrays that JAX is tracing.

    Args:
        time: The time at which each row had its event, or was last seen without it.
        event: True where the event was observed. By default it was observed in every row.
        censored: The opposite of `event`. Give one or the other.
        entry: The left truncation time of each row. The row would be absent from the data if its
            event had come before this time.
        cutoff: The right truncation time of each row. The row would be absent from the data if its
            event had come after this time.
        weights: The number of units that each row stands for.
        sampling_weights: In place of `weights`, the inverse of each row's probability of being
            sampled. A row is still one unit, and standard errors are then robust ones.

    Attributes:
        lower: The lower end of each row's interval.
        upper: The upper end of each row's interval. Equal ends mean an exact value.
        entry: The left truncation time of each row, or minus infinity.
        cutoff: The right truncation time of each row, or infinity.
        weights: The frequency weight of each row.
        sampling_weights: The sampling weight of each row, or None.

    Examples:
        >>> import jaxsurv as js
        >>> js.Surv([9, 13, 13], event=[1, 1, 0]).upper
        array([ 9., 13., inf])
    """

    __slots__ = (*_COLUMNS, "_index", "_traced")
    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    cutoff: np.ndarray
    weights: np.ndarray
    sampling_weights: np.ndarray | None
    _traced: Mapping[str, Any] | None  # the `unchecked_columns`, if JAX traces any

    def __init__(
        self,
        time: ArrayLike,
        event: ArrayLike | None = None,
        *,
        censored: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        cutoff: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        sampling_weights: ArrayLike | None = None,
    ) -> None:
        if event is not None and censored is not None:
            raise DataError("Give event or censored, not both: each is the other's opposite.")
        common = {"entry": entry, "cutoff": cutoff, "weights": weights}
        common["sampling_weights"] = sampling_weights
        if holds_tracer(time, event, censored, *common.values()):
            self._hold(time=time, event=event, censored=censored, **common)
            return
        index = shared_index(time=time, event=event, censored=censored, **common)
        columns = {"time": numbers("time", time, _TEXT_HINT)}
        if censored is None:
            columns["event"] = _flags("event", True if event is None else event)
        else:
            columns["censored"] = ~_flags("censored", censored)
        time, seen, *rest = same_length(columns | _common_columns(**common))
        reject(np.isnan(time), "The time is NaN (missing)", "Drop those rows, or fill them in.")
        fix = "A unit that never had the event is censored at the last time it was seen."
        reject(np.isinf(time), "The time is infinite", fix, time)
        _check_entry(time < rest[0], time, rest[0])
        self._fill(time, np.where(seen, time, np.inf), *rest, index=index)

    @classmethod
    def interval(
        cls,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        entry: ArrayLike | None = None,
        cutoff: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        sampling_weights: ArrayLike | None = None,
    ) -> "Surv":
        """Make observations that are known to lie between two bounds.

        Equal bounds mean an exact value. A bound that is infinite, or at the end of the family's
        support, leaves that side open. So (0, 5) is left-censored at 5, and (5, inf) is
        right-censored at 5. For counts and for `js.zero_inflated`, 0 is a value, which (0, 5)
        leaves out.

        Args:
            lower: The lower bound of each row.
            upper: The upper bound of each row.
            entry: The left truncation time of each row. The row would be absent from the data if
                its event had come before this time.
            cutoff: The right truncation time of each row. The row would be absent from the data if
                its event had come after this time.
            weights: The number of units that each row stands for.
            sampling_weights: In place of `weights`, the inverse of each row's probability of being
                sampled. A row is still one unit, and standard errors are then robust ones.

        Returns:
            The observations.

        Examples:
            >>> import numpy as np
            >>> import jaxsurv as js
            >>> js.Surv.interval([2, 5, 7], [4, 5, np.inf])
            <Surv of 3 rows: (2, 4], 5, 7+>
        """
        common = {"entry": entry, "cutoff": cutoff, "weights": weights}
        common["sampling_weights"] = sampling_weights
        surv = object.__new__(cls)
        if holds_tracer(lower, upper, *common.values()):
            surv._hold(lower=lower, upper=upper, **common)
            return surv
        index = shared_index(lower=lower, upper=upper, **common)
        ends = {"lower": numbers("lower", lower), "upper": numbers("upper", upper)}
        lower, upper, *rest = same_length(ends | _common_columns(**common))
        fix = "Write an open side as -inf or inf."
        reject(np.isnan(lower) | np.isnan(upper), "An end is NaN (missing)", fix, lower, upper)
        reject(lower > upper, "lower is above upper", "Were the columns swapped?", lower, upper)
        fix = "For a value beyond some time, give that time as the other end."
        reject(np.isinf(lower) & (lower == upper), "Both ends are infinite", fix, lower, upper)
        surv._fill(lower, upper, *rest, index=index)
        return surv

    @classmethod
    def parse(cls, text: str | Iterable[str | float]) -> "Surv":
        """Read the textbook notation, in which a plus sign marks a right-censored time.

        Args:
            text: One string of times, or a column with one time in each cell.

        Returns:
            The observations.

        Examples:
            >>> import jaxsurv as js
            >>> js.Surv.parse("9, 13, 13+").upper
            array([ 9., 13., inf])
        """
        return cls(*_read_notation(without_arrow(text)))

    def __len__(self) -> int:
        return len(self.lower)

    def __repr__(self) -> str:
        if self._traced:
            return f"<Surv of {len(self)} traced rows>"
        shown = [_notation(a, b) for a, b in zip(self.lower[:8], self.upper[:8], strict=True)]
        rows = f"{len(self)} row{'s' * (len(self) > 1)}"
        return f"<Surv of {rows}: {', '.join(shown)}{', ...' * (len(self) > 8)}>"

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("A Surv cannot be changed: make a new one.")

    def __getstate__(self) -> tuple[np.ndarray, ...]:
        sampled = () if self.sampling_weights is None else (self.sampling_weights,)
        return self.lower, self.upper, self.entry, self.cutoff, self.weights, *sampled

    def __setstate__(self, columns: tuple[np.ndarray, ...]) -> None:
        self._fill(*columns)

    def _fill(self, *columns: np.ndarray, index: Any = None) -> None:
        lower, upper, entry, cutoff, weights, *sampled = columns
        _check_truncation(lower, upper, entry, cutoff)
        check_weights(weights)
        if sampled:
            check_weights(sampled[0], "A sampling weight is 1 over a row's chance of being drawn.")
        object.__setattr__(self, "sampling_weights", None)
        object.__setattr__(self, "_index", index)
        object.__setattr__(self, "_traced", None)
        for name, column in zip(_COLUMNS, columns, strict=False):
            column.flags.writeable = False
            object.__setattr__(self, name, column)

    def _hold(self, **given: Any) -> None:
        _check_one_kind(given["weights"], given["sampling_weights"])
        columns = unchecked_columns(**given)
        values = *five_columns(columns), columns.get("sampling_weights"), None, columns
        for name, value in zip(self.__slots__, values, strict=True):
            object.__setattr__(self, name, value)


def has_sampling_weights(y: Any) -> bool:
    return isinstance(y, Surv) and y.sampling_weights is not None


def as_weighted(y: Any) -> Surv:
    """For an analysis that takes sampling weights. They become weights with a mean of 1."""
    if not has_sampling_weights(y) or y._traced:
        return as_surv(y)
    weights = y.sampling_weights / y.sampling_weights.max()
    weights *= np.count_nonzero(weights) / weights.sum()
    return Surv.interval(y.lower, y.upper, entry=y.entry, cutoff=y.cutoff, weights=weights)


def as_surv(y: Any) -> Surv:
    """A plain column is exact observations."""
    if isinstance(y, Surv) and y._traced:
        raise TracedError("A column of the data")
    if has_sampling_weights(y):
        raise DataError(
            "This analysis takes no sampling_weights, as it has no robust errors for them. "
            "js.fit, js.kaplan_meier, js.nelson_aalen and js.aalen_johansen do."
        )
    if isinstance(y, Surv):
        return y
    y = collected(y)
    if isinstance(y, tuple) and len(y) == 2 and np.ndim(y[0]):
        raise DataError("Wrap times and events as js.Surv(time, event).")
    if y is None or isinstance(y, Mapping) or (is_table(y) and len(column_names(y)) > 1):
        raise DataError(
            f"Expected a js.Surv or one column of exact values, not {type(y).__name__}. Say which "
            'columns to use, as in js.Surv(data["time"], data["event"]).'
        )
    return as_surv(Surv(y))


def warn_if_reordered(y: Any, data: Any) -> None:
    """A frame whose index runs 0, 1, 2, ... may have been reset, so its labels prove nothing."""
    labels = y.index if hasattr(y, "iloc") else getattr(y, "_index", None)
    if labels is None or not hasattr(data, "iloc") or not _is_reordered(data.index, labels):
        return
    if not np.array_equal(data.index, np.arange(len(data))):
        warnings.warn(
            "data and the times have the same index labels in different orders, and are paired by "
            "position. Make the js.Surv from the same frame; or to silence this, pass "
            "data.reset_index(drop=True).",
            stacklevel=3,
        )


def _is_reordered(index: Any, labels: Any) -> bool:
    return len(index) == len(labels) and not index.equals(labels) and index.isin(labels).all()


def shared_index(**columns: Any) -> Any:
    """Columns are paired by position, where pandas would have paired them by label."""
    indexes = [(name, c.index) for name, c in columns.items() if hasattr(c, "iloc")]
    for name, index in indexes[1:]:
        first, labels = indexes[0]
        if _is_reordered(index, labels):
            warnings.warn(
                f"{first} and {name} have the same index labels in different orders, and are "
                f"paired by position. To pair them by label, pass {name}.loc[{first}.index]; to "
                f"silence this, {name}.to_numpy().",
                stacklevel=3,
            )
    return indexes[0][1] if indexes else None


def _flags(name: str, values: Any) -> np.ndarray:
    """A column of true/false or 0/1."""
    compare = f'Pass true/false or 0/1, for example {name}=(status == "dead").'
    codes = numbers(name, values, compare)
    column = np.atleast_1d(codes)
    reject(np.isnan(column), f"{name} is missing", "Drop those rows, or fill them in.")
    if set(np.unique(column)) <= {1.0, 2.0}:
        wanted = 2 if name == "event" else 1
        compare = f"For R's coding, 1 censored and 2 dead, pass {name}=(status == {wanted})."
    elif set(np.unique(column)) >= {0.0, 1.0, 2.0}:
        compare += " If the codes are competing causes, fit each alone: see js.multistate."
    else:
        compare += " For R's 1/2 coding, pass event=(status == 2). Times come first, then events."
    reject((column != 0) & (column != 1), f"{name} is neither true/false nor 0/1", compare, column)
    return codes == 1


def _check_one_kind(weights: Any, sampling_weights: Any) -> None:
    if weights is not None and sampling_weights is not None:
        raise DataError(
            "Give weights or sampling_weights, not both. Repeat a row that is several units."
        )


def _common_columns(
    entry: Any, cutoff: Any, weights: Any, sampling_weights: Any
) -> dict[str, np.ndarray]:
    _check_one_kind(weights, sampling_weights)
    columns = {
        "entry": numbers("entry", -np.inf if entry is None else entry),
        "cutoff": numbers("cutoff", np.inf if cutoff is None else cutoff),
        "weights": numbers("weights", 1.0 if weights is None else weights),
    }
    if sampling_weights is not None:
        columns["sampling_weights"] = numbers("sampling_weights", sampling_weights)
    return columns


def _check_truncation(
    lower: np.ndarray, upper: np.ndarray, entry: np.ndarray, cutoff: np.ndarray
) -> None:
    reject(np.isnan(entry), "entry is NaN (missing)", "Write -inf for a row seen from the start.")
    reject(np.isnan(cutoff), "cutoff is NaN (missing)", "Write inf for a row with no cutoff.")
    fix = "A row is seen only between its entry and its cutoff."
    reject(entry >= cutoff, "entry is not below cutoff", fix, entry, cutoff)
    exact = lower == upper
    _check_entry(np.where(exact, upper < entry, upper <= entry), upper, entry)
    reject(lower > cutoff, "The time is after its cutoff", fix, lower, cutoff)
    fix = "A cutoff says that the event came by then. For the end of a study, leave cutoff out."
    reject(~exact & (lower == cutoff), "A time is censored at its cutoff", fix, cutoff)


def _check_entry(early: np.ndarray, time: np.ndarray, entry: np.ndarray) -> None:
    fix = "Measure both from the same origin: the time is not the time since entry."
    reject(early, "The time is before its entry", fix, time, entry)


def _read_notation(text: Any) -> tuple[list[float], list[bool]]:
    """The times, and whether each is an event."""
    if isinstance(text, bytes | Mapping) or not isinstance(text, Iterable):
        raise DataError(
            f'Surv.parse takes a string, such as "9, 13+", or a column, not {type(text).__name__}.'
        )
    if len(shape := getattr(text, "shape", ())) > 1:
        raise DataError(f"Surv.parse takes one column, not a table of shape {shape}.")
    cells = _split(text) if isinstance(text, str) else [str(cell).strip() for cell in text]
    matches = [_TIME.fullmatch(cell) for cell in cells]
    unread = np.array([match is None for match in matches])
    fix = 'Write numbers apart, with a plus after each censored one: "9, 13, 13+".'
    reject(unread, "No time can be read", fix, np.array(cells, dtype=object))
    read = [match.groups() for match in matches if match]
    return [float(time) for time, _ in read], [not plus for _, plus in read]


def _split(text: str) -> list[str]:
    """A comma always separates. Refuse text in which it could as well be part of a number."""
    text = re.sub(r"\s+\+(?![\d.])", "+", text).strip().rstrip(",;")
    pieces = re.split(r"\s*;\s*|,?\s+", text)
    decimal = ";" in text or (len(pieces) > 1 and all(map(_WITH_DECIMAL_COMMA.fullmatch, pieces)))
    spaced = re.search(r"[\d+],? +\d", text)
    grouping = re.search(r"\b\d{1,3},\d{3}\b" if spaced else r"\d,0\d\d\b", text)
    if ambiguous := (decimal and re.search(r"\d+,\d+", text)) or grouping:
        raise DataError(
            f"{ambiguous.group()!r} could be one time or two. Write a decimal point as a dot, "
            "leave out thousands separators, and put a space after each comma between times."
        )
    return re.split(r"\s*[,;]\s*|\s+", text) if text else []


def _notation(lower: float, upper: float) -> str:
    if lower == upper:
        return f"{lower:g}"
    return f"{lower:g}+" if upper == np.inf and lower > -np.inf else f"({lower:g}, {upper:g}]"
