"""Which data two estimates are taken to share, and the sentence that says so."""

import itertools
import secrets
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.nonparametric._correlation import CurveEstimate, are_paired, correlation
from jaxsurv.resampling._summaries import BootstrapEstimate, all_converged
from jaxsurv.results._covariance import Loadings, Source
from jaxsurv.results._estimate import Estimate

_INDEPENDENT = "The two estimates are taken to be independent"
_NEEDS_LABELS = (
    "paired=True matches units by their labels, but {}. Contrast the predictions of fits that "
    'were made with cluster=, and with information="sandwich", which is then the default. A '
    "nonparametric curve can be paired only with another curve."
)


class Replicates(NamedTuple):
    """What a bootstrap estimate has in place of loadings."""

    samples: np.ndarray  # along a last axis
    converged: np.ndarray
    draws: tuple[Hashable, ...]  # equal where replicates of one number rest on the same units
    fits: frozenset[Source]


def variation_of(estimate: Estimate) -> Loadings | Replicates | None:
    """None if all that is known is its standard error."""
    if isinstance(estimate, BootstrapEstimate):
        runs, samples = estimate._runs, np.moveaxis(estimate.samples, 0, -1)
        fits = frozenset(run._estimates.source for run in runs)
        return Replicates(samples, all_converged(runs), (runs[0]._draw,), fits)
    return estimate._subject.variation


def loadings_of(estimate: Estimate) -> Loadings:
    """An estimate that has none is a source of error of its own."""
    if isinstance(variation := variation_of(estimate), Loadings):
        return variation
    return Loadings.of({Source(secrets.token_hex(16)): np.asarray(estimate.se)[..., None]})


def check_correlation_is_known(a: Any, b: Any) -> None:
    """Refuse two variations that rest on one fit, unless both come from the same bootstraps."""
    draws = [each.draws if isinstance(each, Replicates) else () for each in (a, b)]
    if draws[0] != draws[1] and _fits(a) & _fits(b):
        raise ValueError(
            "Both estimates rest on one fit, but their correlation is lost. Take both from the "
            "fit, or both from one bootstrap of it."
        )


def _fits(variation: Loadings | Replicates | None) -> set[Source]:
    if isinstance(variation, Replicates):
        return set(variation.fits)
    return set(variation.by_source) if variation else set()


def paired_sum(a: Loadings, b: Loadings, paired: bool | None) -> tuple[Loadings, str]:
    """The loadings of a sum, and what was assumed."""
    common = a.by_source.keys() & b.by_source.keys()
    if len(common) == len(a.by_source) == len(b.by_source) == 1:
        return a.plus(b, ()), "Both estimates come from one fit, and keep their correlation."
    if paired and a.by_source.keys() != b.by_source.keys():
        _check_can_pair(a, b)
    # How a common fit stands to the others was settled when each estimate was made.
    apart = ([k for k in each.by_source if paired or k not in common] for each in (a, b))
    pairs = [
        (first, second)
        for first, second in itertools.product(*apart)
        if first.units and second.units
        if (first.units.sequences & second.units.sequences if paired is None else paired)
    ]
    total = a.plus(b, pairs)
    shared = sum(len(_labels(a, cohort) & _labels(b, cohort)) for cohort in total.cohorts)
    counted = f"The estimates have {len(common)} fit{'s' * (len(common) > 1)} in common"
    if shared:
        note = f"The fits are paired by their labels, and share {shared} unit{'s' * (shared > 1)}."
        if not all(source.units for source in total.by_source):
            note += " Those without labels are taken to be independent."
        return total, f"{counted}. {note}" if common else note
    if common:
        return total, f"{counted}. Different fits are taken to be independent."
    if paired is None and a.cohorts and b.cohorts and not pairs:
        return total, f"{_INDEPENDENT}, as the fits' labels do not agree row for row."
    return total, f"{_INDEPENDENT}."


def paired_curves(
    a: Estimate, b: Estimate, slopes: tuple[Any, Any], paired: bool | None
) -> tuple[Loadings, str] | None:
    """As `paired_sum`, for correlated estimates from nonparametric curves. None for any others."""
    if not (isinstance(a, CurveEstimate) and isinstance(b, CurveEstimate)):
        return None
    if not are_paired(a, b, paired):
        return None
    x, y, rho = a.se * slopes[0], b.se * slopes[1], correlation(a, b)
    columns = np.stack([x + rho * y, np.sqrt(1 - rho**2) * y], axis=-1)
    note = "The curves are paired by their labels."
    if a._gradient.errors is b._gradient.errors:
        note = "Both estimates come from one curve, and keep their correlation."
    return Loadings.of({Source(secrets.token_hex(16)): columns}), note


def _labels(loadings: Loadings, among: Any) -> set[str]:
    units = (source.units for source in loadings.by_source if source in among)
    return {label for each in units if each for label in each.labels}


def _check_can_pair(a: Loadings, b: Loadings) -> None:
    for word, one, other in [("first", a, b), ("second", b, a)]:
        if any(not (source.units or source in other.by_source) for source in one.by_source):
            raise ValueError(_NEEDS_LABELS.format(f"the {word} estimate has errors without them"))
    first, second = (_labels(each, each.by_source) for each in (a, b))
    if not (first and second):
        raise ValueError(_NEEDS_LABELS.format("the fit that the estimates share has none"))
    if not first & second:
        one_has, other_has = (", ".join(sorted(labels)[:3]) for labels in (first, second))
        raise ValueError(
            f"paired=True, but the fits share no label: one has {one_has}, ... and the other "
            f"{other_has}, ... Give each unit the same label in both, or pass paired=False."
        )


def combined_replicates(
    combine: Callable[..., np.ndarray], a: Replicates, b: Replicates, paired: bool | None
) -> tuple[Replicates, str]:
    """The replicates of a contrast, and what was assumed."""
    count, draws = min(len(a.converged), len(b.converged)), a.draws
    order, note = np.arange(count), "The contrast is taken within each bootstrap replicate."
    apart = paired is not None and not paired and not a.fits & b.fits
    if a.draws != b.draws or apart:
        if paired:
            raise ValueError(
                "paired=True, but separate bootstraps drew different units. Resample the fits "
                "together, with js.bootstrap([first, second], replicates)."
            )
        # Two runs with one seed draw alike, so pairing them in order would correlate them.
        draws += b.draws
        order = np.random.default_rng(len(draws) - 2).permutation(count)
        note = _INDEPENDENT + ", as they come from separate bootstraps" * (a.draws != b.draws) + "."
    samples = combine(a.samples[..., :count], b.samples[..., order])
    return Replicates(
        samples, a.converged[:count] & b.converged[order], draws, a.fits | b.fits
    ), note
