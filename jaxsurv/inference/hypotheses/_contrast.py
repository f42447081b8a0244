"""The difference or the ratio of two estimates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from jaxsurv._arguments import check_choice, check_level
from jaxsurv.inference.hypotheses._pairing import (
    Replicates,
    check_correlation_is_known,
    combined_replicates,
    loadings_of,
    paired_curves,
    paired_sum,
    variation_of,
)
from jaxsurv.numerics._arrays import quiet
from jaxsurv.results._estimate import Estimate, Subject, normal_quantile

_CONVERGED = 1e-4  # how far a converged fit can be from its maximum, in standard errors


@dataclass(frozen=True, repr=False, eq=False)
class Contrast(Estimate):
    """An `Estimate` with the two-sided `p_value` of no difference, or of a ratio of 1."""

    p_value: Any


def contrast(
    a: Estimate,
    b: Estimate,
    kind: str = "difference",
    *,
    level: float = 0.95,
    paired: bool | None = None,
) -> Contrast:
    """Estimate the difference or the ratio of two estimates.

    Estimates from one fit, curve or bootstrap keep their correlation. So do those from robust
    fits or curves of the same units, as `paired` says. Any others are taken to be independent, and
    the printed result states what was assumed. Two bootstrap estimates give a percentile interval.
    Otherwise the interval is normal, on the log scale for a ratio.

    Args:
        a: The first estimate.
        b: The second estimate. Arrays broadcast.
        kind: "difference" for a - b, or "ratio" for a / b.
        level: The confidence level of the intervals.
        paired: For estimates from different fits. True says that units with the same `cluster=`
            label are the same unit, and False that the fits are independent. By default the fits
            are paired if their labels agree row for row.

    Returns:
        An estimate that also has a two-sided `p_value`.

    Examples:
        >>> import jaxsurv as js
        >>> fit = js.fit(js.families.weibull, js.datasets.aml())
        >>> round(js.contrast(fit.sf(26), fit.sf(52)).se, 4)
        0.0596
    """
    check_choice("kind", kind, ("difference", "ratio"))
    check_level(level)
    if not (paired is None or isinstance(paired, bool | np.bool_)):
        raise ValueError(f"paired must be True, False or None, not {paired!r}.")
    _check_pair(a, b)
    title, keys, index, *_ = _subject_of(a, b, kind)
    return _contrast(a, b, kind == "ratio", level, paired)._about(title, level, index, **keys)


def _subject_of(a: Estimate, b: Estimate, kind: str) -> Subject:
    """The labels that both share are kept. Where they differ, each gets a column."""
    shape, both = (
        np.broadcast_shapes(np.shape(a.value), np.shape(b.value)),
        (a._subject, b._subject),
    )
    keys: dict[str, np.ndarray] = {}
    for name in {**both[0].keys, **both[1].keys}:
        sides = {
            f"{name}_{k}": s.keys[name] for k, s in zip("ab", both, strict=True) if name in s.keys
        }
        first, *rest = sides.values()
        keys |= {name: first} if rest and np.all(first == rest[0]) else sides
    spanning = [x._subject.index for x in (a, b) if np.ndim(x.value) == len(shape)]
    rows = [index for index in spanning if index is not None and len(index) == shape[0]]
    title = kind.capitalize()
    if both[0].title and both[0].title == both[1].title:
        title += f" in {both[0].title[0].lower()}{both[0].title[1:]}"
    return Subject(title, keys, rows[0] if rows else None)


@quiet
def _contrast(a: Estimate, b: Estimate, ratio: bool, level: float, paired: bool | None) -> Contrast:
    if ratio and np.any(np.sign(a.value) * np.sign(b.value) < 0):
        raise ValueError("A ratio needs two estimates of the same sign. Take their difference.")
    combine = np.divide if ratio else np.subtract
    value, first, second = combine(a.value, b.value), variation_of(a), variation_of(b)
    if isinstance(first, Replicates) and isinstance(second, Replicates):
        replicates, note = combined_replicates(combine, first, second, paired)
        samples = replicates.samples[..., replicates.converged]
        result = _from_samples(value, samples, float(ratio), level)
        return result._with(variation=replicates, note=note)
    slopes = (np.divide(1, a.value), np.divide(-1, b.value)) if ratio else (1.0, -1.0)
    terms = loadings_of(a).times(slopes[0]), loadings_of(b).times(slopes[1])
    loadings, note = paired_curves(a, b, slopes, paired) or paired_sum(*terms, paired)
    centre = np.log(value) if ratio else value
    se = np.where(np.isfinite(centre), loadings.errors(), np.nan)
    tails = 2 * scipy.special.ndtr(-np.abs(centre / se))
    # Two fits of one model to the same units differ only by where their solvers stopped.
    apart = terms[0].by_source.keys() != terms[1].by_source.keys()
    noise = _CONVERGED * (np.abs(a.se * slopes[0]) + np.abs(b.se * slopes[1])) if apart else 0.0
    p_value = np.where((np.abs(centre) <= noise) & (se <= noise), 1.0, tails)
    lower, upper = (centre + side * normal_quantile(level) * se for side in (-1, 1))
    if ratio:
        se, lower, upper, loadings = value * se, np.exp(lower), np.exp(upper), loadings.times(value)
    return Contrast(value, se, lower, upper, p_value)._with(variation=loadings, note=note)


def _check_pair(a: Any, b: Any) -> None:
    for each in (a, b):
        if not isinstance(each, Estimate):
            raise ValueError(
                f"A contrast is of two estimates, as in js.contrast(fit_a.mean(), fit_b.mean()), "
                f"not of {type(each).__name__}."
            )
    try:
        np.broadcast_shapes(np.shape(a.value), np.shape(b.value))
    except ValueError:
        raise ValueError(
            f"The estimates have the shapes {np.shape(a.value)} and {np.shape(b.value)}, which do "
            "not broadcast."
        ) from None
    check_correlation_is_known(variation_of(a), variation_of(b))


def _from_samples(value: Any, samples: np.ndarray, none: float, level: float) -> Contrast:
    count = samples.shape[-1]
    if count < 2:
        return Contrast(value, *np.full((4, *np.shape(value)), np.nan))
    lower, upper = np.quantile(samples, [(1 - level) / 2, (1 + level) / 2], axis=-1)
    fewer = np.minimum(np.sum(samples <= none, axis=-1), np.sum(samples >= none, axis=-1))
    p_value = np.minimum(2 * (1 + fewer) / (1 + count), 1.0)
    p_value = np.where(np.isnan(samples).any(axis=-1), np.nan, p_value)
    return Contrast(value, samples.std(axis=-1, ddof=1), lower, upper, p_value)
