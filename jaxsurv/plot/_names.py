"""The names of what is drawn: those that the user chooses, and those that a picture shows."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from jaxsurv.fitting._result import Fit
from jaxsurv.fitting.predictions._predicting import Marginal
from jaxsurv.plot._sources import fit_of

_MOST_PANELS = 12


def entry(text: Any) -> str:
    """A user's name for a legend, which skips a leading underscore: a space hides it till then."""
    return re.sub("^_", " _", plain(text))


def plain(text: Any) -> str:
    """A user's name, in which matplotlib must not see mathematics."""
    return str(text).replace("$", r"\$")


def labelled(items: Any, kinds: Any = Fit, wanted: str = "results of js.fit") -> dict[str, Any]:
    """One item, a list or a dict of them, by the labels to show."""
    listed = isinstance(items, list | tuple)
    values = list(items.values() if isinstance(items, Mapping) else items if listed else [items])
    for value in values or [items]:
        if not isinstance(value, kinds):
            raise ValueError(f"Expected one or more {wanted}, not {type(value).__name__}.")
    names = list(items) if isinstance(items, Mapping) else numbered([*map(_name, values)])
    marks = [" (not converged)" * (isinstance(v, Fit) and not v._is_maximum) for v in values]
    return {entry(name) + mark: v for name, mark, v in zip(names, marks, values, strict=True)}


def numbered(names: Sequence[str]) -> list[str]:
    counts = Counter(names)
    return [f"{name} {k}" if counts[name] > 1 else name for k, name in enumerate(names, 1)]


def chosen(names: Any, known: Sequence[str]) -> list[str]:
    """One name or several, checked."""
    names = [names] if isinstance(names, str) else list(names)
    for name in names or [None]:
        if name not in known:
            raise ValueError(f"Cannot draw {name!r}. Choose from {', '.join(known)}.")
    return names


def for_panels(names: Any, known: Sequence[str], usual: Sequence[str]) -> list[str]:
    """The names asked for, or else the usual ones, if each can have a panel."""
    if names is None and len(usual) > _MOST_PANELS:
        raise ValueError(f"There are {len(usual)} parameters. Choose some, with names=.")
    return chosen(usual if names is None else names, known)


def _name(item: Any) -> str:
    family = getattr(fit_of(item), "family", item)
    return "marginal " * isinstance(item, Marginal) + getattr(family, "name", "data")
