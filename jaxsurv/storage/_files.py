"""Save a fit or a multi-state model, and load it again."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxsurv._errors import DataError, FamilyError
from jaxsurv.data._formulas._limits import Budget
from jaxsurv.distributions._family import Family
from jaxsurv.events._multistate import MultiState, multistate
from jaxsurv.fitting._result import Fit
from jaxsurv.likelihood.models._model import Model
from jaxsurv.storage._document import Record, read, write
from jaxsurv.storage._families import is_rebuilt
from jaxsurv.storage._fits import fit_in, fit_out, version_of
from jaxsurv.storage._formulas import encodings_in
from jaxsurv.storage._labels import label_in, label_out

Given = Family | Model | Mapping[tuple[Any, Any], Family] | None


def save(fit: Fit | MultiState, path: str | os.PathLike[str]) -> None:
    """Write a fit's estimates, covariance and formulas to a JSON file, without the data.

    Args:
        fit: A result of `js.fit` or of `js.multistate`.
        path: The path of the file. An existing file is replaced only once the new one is complete.

    Raises:
        DataError: If a formula calls anything but the common transforms. Nothing is written.

    Examples:
        >>> import jaxsurv as js
        >>> js.save(js.fit(js.families.weibull, js.datasets.aml()), "aml.json")
    """
    if isinstance(fit, MultiState):
        body, version = _multistate_out(fit), 2
    elif isinstance(fit, Fit):
        body, version = fit_out(fit), version_of(fit)
    else:
        given = type(fit).__name__
        raise ValueError(f"Expected the result of js.fit, not {given}: js.save(fit, path).")
    write(Path(path).expanduser(), body, version)


def load(path: str | os.PathLike[str], family: Given = None) -> Fit | MultiState:
    """Read what `js.save` wrote. It prints and predicts as before, but cannot be refitted.

    Args:
        path: The path of the file. No code in it is ever run.
        family: What was fitted, if that is or contains a family or model of your own. For a
            multi-state model with several such families, a dict of them by transition.

    Returns:
        The `Fit`, or the multi-state model.

    Raises:
        DataError: If the file is damaged, or of a newer format.
        FamilyError: If `family` is needed, or is not the one that was fitted.

    Examples:
        >>> import jaxsurv as js
        >>> js.save(js.fit(js.families.weibull, js.datasets.aml()), "aml.json")
        >>> js.load("aml.json").params
        {'shape': 1.0826455546029334, 'scale': 56.683067951701034}
    """
    file = Path(path).expanduser()
    document = read(file)
    try:
        if "transitions" in document:
            return _multistate_in(document, family)
        return fit_in(document, family, Budget())  # type: ignore[arg-type]
    except (DataError, FamilyError) as error:
        raise type(error)(f"{file.name}: {error}") from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as e:
        raise DataError(f"{file.name} is damaged ({type(e).__name__}: {e}).") from e


def _multistate_out(model: MultiState) -> Record:
    fits = list(dict.fromkeys(model.transitions.values()))
    transitions = [
        {"from": label_out("state", a), "to": label_out("state", b), "fit": fits.index(fit)}
        for (a, b), fit in model.transitions.items()
    ]
    body: Record = {"clock": model.clock, "transitions": transitions, "fits": [*map(fit_out, fits)]}
    budget = Budget()
    for record in body["fits"]:  # together they must be within the limit too
        encodings_in(record["formulas"], budget)
    return body


def _multistate_in(document: Record, given: Given) -> MultiState:
    places = {(label_in(t["from"]), label_in(t["to"])): t["fit"] for t in document["transitions"]}
    if isinstance(given, Mapping) and (unknown := [pair for pair in given if pair not in places]):
        raise FamilyError(f"family names {unknown[0]!r}, but the transitions are {list(places)}.")
    budget, fits = Budget(), {}
    for pair, place in places.items():
        record = document["fits"][place]
        user_family = (
            given.get(pair)
            if isinstance(given, Mapping)
            else None
            if is_rebuilt(record["family"])
            else given
        )
        if place not in fits:
            fits[place] = fit_in(record, user_family, budget)
    return multistate({pair: fits[place] for pair, place in places.items()}, document["clock"])
