"""What identifies a saved fit and pairs it with others. Older releases pass over these keys."""

import base64

import numpy as np

from jaxsurv.results._covariance import Source, Units, fingerprint
from jaxsurv.storage._document import Record, numbers_in, numbers_out


def source_out(source: Source, root: np.ndarray) -> Record:
    estimated, unestimated = np.split(root, [root.shape[1] - source.unestimated], axis=1)
    body = {"covariance_root": numbers_out(estimated), "fingerprint": source.fingerprint}
    if source.unestimated:
        body["unestimated"] = numbers_out(unestimated)
    if units := source.units:
        body["units"] = {
            "labels": list(units.labels),
            "influence": base64.b64encode(units.influence.astype("<f8").tobytes()).decode(),
            "sequences": sorted(units.sequences),
        }
    return body


def source_in(document: Record, values: np.ndarray) -> tuple[Source, np.ndarray]:
    """The source, and the root of the covariance."""
    estimated = numbers_in(document["covariance_root"])
    unestimated = numbers_in(document.get("unestimated", [[]] * len(values)))
    if any(part.ndim != 2 or len(part) != len(values) for part in (estimated, unestimated)):
        raise ValueError("its covariance does not match its parameters")
    root, units = np.hstack([estimated, unestimated]), None
    if "units" in document:
        units = _units_in(document["units"], root.shape[1])
    # An older file is known by all that it holds, so that it is one fit however often it is read.
    identity = document.get("fingerprint") or fingerprint(
        values, root, repr((document["loglik"], document["data"]))
    )
    if not isinstance(identity, str):
        raise ValueError("its fingerprint is not text")
    return Source(identity, units, unestimated.shape[1]), root


def _units_in(record: Record, columns: int) -> Units:
    labels, sequences = record["labels"], record["sequences"]
    if not all(isinstance(text, str) for text in [*labels, *sequences]):
        raise ValueError("the labels of its units are not text")
    influence = np.frombuffer(base64.b64decode(record["influence"], validate=True), "<f8")
    if influence.size != len(labels) * columns or not np.isfinite(influence).all():
        raise ValueError("its influences do not match its units")
    return Units(tuple(labels), influence.reshape(len(labels), columns), frozenset(sequences))
