"""The units that several fits share, so that one draw can resample them for all."""

from collections.abc import Mapping

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.fitting._sandwich import label_texts
from jaxsurv.likelihood._problem import Problem
from jaxsurv.resampling.draws._source import Seats

_LABEL_THEM = "Make every fit with cluster= and the unit's label."


def matched(problems: Mapping[str, Problem], key: str) -> list[Seats]:
    """By label, or by row if no fit has labels. The keys name the fits in an error."""
    bare = [name for name, problem in problems.items() if problem.weighting.labels is None]
    if not bare:
        return _by_label(problems, key)
    if len(bare) < len(problems):
        labelled = next(name for name in problems if name not in bare)
        raise DataError(
            f"The units cannot be matched: {labelled} has labels, but {bare[0]} has none. "
            + _LABEL_THEM
        )
    return _by_row(problems, key)


def _by_label(problems: Mapping[str, Problem], key: str) -> list[Seats]:
    groups = [each.weighting.labels.used for each in problems.values() if each.weighting.labels]
    texts = [label_texts(each.labels) for each in groups]
    _check_linked(dict(zip(problems, map(set, texts), strict=True)))
    everyone = np.unique(np.concatenate(texts))
    slots = [np.searchsorted(everyone, each) for each in texts]
    return [
        Seats(
            key,
            np.ones(len(everyone)),
            slots=slot[group.codes],
            rows=np.arange(len(group.codes)),
            factors=problem.weights,
            scored=(slot, np.arange(len(slot))),
        )
        for problem, group, slot in zip(problems.values(), groups, slots, strict=True)
    ]


def _check_linked(labels: dict[str, set[str]]) -> None:
    """Fits that share no label, even by way of others, have most likely spelled them otherwise."""
    first = next(iter(labels))
    known = labels.pop(first)
    while linked := [name for name, each in labels.items() if each & known]:
        known = known.union(*map(labels.pop, linked))
    for name, each in labels.items():
        one_has, other_has = (", ".join(sorted(some)[:3]) for some in (known, each))
        raise DataError(
            f"The units cannot be matched: {first} and {name} share no label. One has {one_has}, "
            f"... and the other {other_has}, ... Give each unit the same label in both, or "
            "bootstrap fits to different units one by one."
        )


def _by_row(problems: Mapping[str, Problem], key: str) -> list[Seats]:
    """A row may be missing from some fits, or have no weight there."""
    first, *_ = names = list(problems)
    places = [problem.rows.places() for problem in problems.values()]
    for name, each in zip(names, places, strict=True):
        if len(each) != len(places[0]):
            raise DataError(
                f"The units cannot be matched by row: {first} has {len(places[0])} rows, but "
                f"{name} has {len(each)}. {_LABEL_THEM}"
            )
    sampled = [problem.weighting.sampled for problem in problems.values()]
    given = [problem.rows.weights for problem in problems.values()]
    counts = np.where(np.array(places) < 0, 0.0, np.where(np.c_[sampled], 1.0, given))
    units, seats = counts.max(axis=0), []
    for name, place, count, weights in zip(names, places, counts, given, strict=True):
        slots = np.flatnonzero(place >= 0)
        if (other := slots[count[slots] != units[slots]]).size:
            row = other[0]
            raise DataError(
                f"The units cannot be matched by row: row {row} stands for {count[row]:g} in "
                f"{name}, but for {units[row]:g} in {names[counts[:, row].argmax()]}. {_LABEL_THEM}"
            )
        rows, factors = place[slots], weights[slots] / count[slots]
        seats.append(Seats(key, units, slots, rows, factors, scored=(slots, rows)))
    return seats
