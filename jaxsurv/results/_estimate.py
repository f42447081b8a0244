"""An estimate with its uncertainty."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from jaxsurv._arguments import check_level
from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._domains import Domain, constrain, link_derivatives, unconstrain
from jaxsurv.results._report import Report, Reported

if TYPE_CHECKING:
    import pandas as pd


class Subject(NamedTuple):
    """What an estimate is of, and what it rests on."""

    title: str = ""
    keys: Mapping[str, np.ndarray] = {}  # such as the times; each broadcasts against the values
    index: Any = None  # the pandas index of the rows of `data`, if the first axis runs over them
    level: float | None = None
    variation: Any = None  # its loadings or its replicates, so that it can be contrasted
    note: str = ""


class _Labelled(Reported):
    """The subject is kept in a slot, so that `vars` and `asdict` give only the numbers."""

    __slots__ = ("_given",)

    @property
    def _subject(self) -> Subject:
        return getattr(self, "_given", Subject())

    def _parts(self) -> tuple:
        return _restored, (type(self), vars(self), self._subject)


def _restored(kind: type[_Labelled], attributes: dict[str, Any], subject: Subject) -> _Labelled:
    estimate = object.__new__(kind)
    vars(estimate).update(attributes)
    object.__setattr__(estimate, "_given", subject)
    return estimate


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(_Labelled):
    """A value with its standard error and confidence interval.

    The attributes are floats, or arrays of one shape. A prediction for rows of `data` has a first
    axis over those rows, followed by the axes of the times or probabilities.

    Attributes:
        value: The estimate.
        se: Its standard error.
        lower: The lower confidence limit.
        upper: The upper confidence limit.
    """

    value: Any
    se: Any
    lower: Any
    upper: Any

    def __post_init__(self) -> None:
        for name, values in self._public().items():
            object.__setattr__(self, name, read_only(values) if np.ndim(values) else float(values))

    def to_frame(self) -> "pd.DataFrame":
        """Convert the estimate to a long pandas frame, with one row for each value.

        Returns:
            A frame with the columns `value`, `se`, `lower` and `upper`, followed by those that say
            what each value is of, such as `time`, `probability` or `state`. If the prediction was
            for rows of `data`, the frame has their index.

        Examples:
            >>> import jaxsurv as js
            >>> fit = js.fit(js.families.weibull, js.datasets.aml())
            >>> fit.sf([26, 52]).to_frame()[["time", "value"]]
               time     value
            0  26.0  0.650459
            1  52.0  0.402175
        """
        frame, index = super().to_frame(), self._index()
        first = [name for name in self._public() if name in frame]
        frame = frame[[*first, *self._subject.keys]]
        return frame if index is None else frame.set_axis(index)

    def _about(self, title: str, level: float | None, index: Any = None, **keys: Any) -> Self:
        keys = {name: read_only(values) for name, values in keys.items() if values is not None}
        return self._with(title=title, keys=keys, index=index, level=level)

    def _with(self, **subject: Any) -> Self:
        copy = replace(self)
        object.__setattr__(copy, "_given", self._subject._replace(**subject))
        return copy

    def _public(self) -> dict[str, Any]:
        return {name: values for name, values in vars(self).items() if not name.startswith("_")}

    def _index(self) -> Any:
        index = self._subject.index
        return None if index is None else index.repeat(math.prod(np.shape(self.value)[1:]))

    def _report(self) -> Report:
        shape, (title, keys, _, level, _, note) = np.shape(self.value), self._subject
        notes = [note] if note else []
        columns = {name: np.broadcast_to(values, shape).ravel() for name, values in keys.items()}
        columns |= {k: np.ravel(v) for k, v in self._public().items() if np.shape(v) == shape}
        title += "" if level is None else f", with {100 * level:.10g}% limits"
        if (index := self._index()) is not None:
            named = ", ".join(str(name) for name in index.names if name is not None)
            return Report(title, index, columns, notes, heading=named or "row")
        unnamed = len(shape) > 1 and not keys
        return Report(
            title, [str(list(at)) for at in np.ndindex(shape)] if unnamed else None, columns, notes
        )


def read_only(values: Any) -> np.ndarray:
    array = np.array(values)
    array.flags.writeable = False
    return array


def one_label(label: object) -> np.ndarray:
    """As an array with no axes, even if the label is a tuple."""
    return np.array(label) if np.isscalar(label) else np.fromiter([label], object).reshape(())


def normal_quantile(level: float) -> float:
    """How many standard errors a two-sided interval reaches."""
    check_level(level)
    return -NormalDist().inv_cdf((1 - level) / 2)


def wald(value: Array, se: Array, domain: Domain, level: float) -> Estimate:
    """The interval is symmetric on the domain's unconstrained scale, so it stays inside."""
    value = np.asarray(value)
    with np.errstate(all="ignore"):
        linked = unconstrain(domain, value)
        reach = normal_quantile(level) * se / link_derivatives(domain, value)[0]
        se = np.where(np.isfinite(value), se, np.nan)
        ends = [constrain(domain, linked + side * reach) for side in (-1, 1)]
    return Estimate(value, se, *(np.where(se == 0, value, end) for end in ends))
