"""The standard error of anything that is estimated from one or more fits.

A fit's errors are the root of its covariance times standard normal variables, and an estimate's
loadings are its derivatives in those. A robust fit also knows each unit's part in the variables.
The covariance of two fits is the sum, over the units that they share, of the products of those
influences.
"""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.numerics._arrays import quiet

_NEGLIGIBLE = 1e-3  # as a share of a standard error, which then changes by under 1e-6


class Units(NamedTuple):
    """The clusters of a robust fit."""

    labels: tuple[str, ...]
    # By unit and column of the root. Times the root's transpose, it is the influence function.
    influence: np.ndarray
    # Fingerprints of the labels in the order of the rows: of all rows, and of those in use.
    sequences: frozenset[str]


@dataclass(frozen=True)
class Source:
    """A fit, as a source of error. Two are equal if their content is."""

    fingerprint: str
    units: Units | None = field(default=None, compare=False, repr=False)
    # So many of the root's last columns are directions in which no unit differs from another.
    # The sandwich has no estimate of the variance there.
    unestimated: int = field(default=0, compare=False)


class Loadings(NamedTuple):
    """How an estimate varies with the fits that it rests on."""

    by_source: Mapping[Source, np.ndarray]  # each with a last axis over the columns of its root
    # Within a cohort, a label means one unit in all the fits. Cohorts are independent.
    cohorts: tuple[tuple[Source, ...], ...]

    @classmethod
    def of(cls, by_source: Mapping[Source, np.ndarray]) -> "Loadings":
        """With all the fits that have labels paired by them."""
        labelled = tuple(source for source in by_source if source.units)
        return cls(by_source, (labelled,) if labelled else ())

    def times(self, slope: Any) -> "Loadings":
        slope = np.asarray(slope)[..., None]
        return self._replace(by_source={k: x * slope for k, x in self.by_source.items()})

    def plus(self, other: "Loadings", pairs: Iterable[tuple[Source, Source]]) -> "Loadings":
        """Those of a sum. Cohorts merge if they share a fit, or if one of `pairs` links them."""
        total = dict(self.by_source)
        for source, loadings in other.by_source.items():
            total[source] = total.get(source, 0.0) + loadings
        cohorts: list[tuple[Source, ...]] = []
        for linked in (*self.cohorts, *other.cohorts, *pairs):
            met = [source for each in cohorts if set(each) & set(linked) for source in each]
            cohorts = [each for each in cohorts if not set(each) & set(linked)]
            cohorts.append(tuple(dict.fromkeys([*met, *linked])))
        return Loadings(total, tuple(cohorts))

    @quiet
    def errors(self) -> np.ndarray:
        """NaN where a sandwich has too few units to tell."""
        paired = [cohort for cohort in self.cohorts if len(cohort) > 1]
        alone = [x for k, x in self.by_source.items() if not any(k in each for each in paired)]
        se = np.zeros(())
        for loadings in (*alone, *map(self._decorrelated, paired)):
            se = np.hypot(se, errors_of(loadings))
        for source, loadings in self.by_source.items():
            se = np.where(lacks_error(loadings, source.unestimated), np.nan, se)
        return se

    def _decorrelated(self, cohort: Sequence[Source]) -> np.ndarray:
        """The loadings on independent variables. Adding covariances instead would lose digits."""
        influences = aligned([source.units for source in cohort if source.units])
        roots = np.linalg.qr(np.hstack(influences), mode="r").T
        pieces = np.split(roots, np.cumsum([each.shape[1] for each in influences[:-1]]))
        terms = (self.by_source[k] @ root for k, root in zip(cohort, pieces, strict=True))
        return sum(terms, np.zeros(()))


def aligned(fits: Sequence[Units]) -> list[np.ndarray]:
    """Each fit's influences, over the units of them all. A unit has none where it is absent."""
    places: dict[str, int] = {}
    rows = [[places.setdefault(label, len(places)) for label in units.labels] for units in fits]
    influences = [np.zeros((len(places), units.influence.shape[1])) for units in fits]
    for influence, present, units in zip(influences, rows, fits, strict=True):
        np.add.at(influence, present, units.influence)
    return influences


def errors_of(loadings: np.ndarray) -> np.ndarray:
    return np.hypot.reduce(loadings, axis=-1, initial=0.0)  # squares could overflow


@quiet
def lacks_error(loadings: np.ndarray, unestimated: int) -> np.ndarray:
    """Whether a quantity moves along any of so many last columns."""
    unknown = errors_of(loadings[..., loadings.shape[-1] - unestimated :])
    return unknown > _NEGLIGIBLE * errors_of(loadings)


def fingerprint(*parts: Any) -> str:
    """Of texts and of arrays of numbers."""
    digest = hashlib.sha256()
    for part in parts:
        content = (
            part.encode(errors="replace") if isinstance(part, str) else np.asarray(part).tobytes()
        )
        digest.update(len(content).to_bytes(8, "little"))
        digest.update(content)
    return digest.hexdigest()
