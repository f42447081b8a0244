"""The sandwich covariance, and what a fit keeps so that it can be paired with another."""

import contextlib
import datetime
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsurv.data._groups import Groups
from jaxsurv.data._pandas import pd
from jaxsurv.likelihood._problem import Problem
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.results._covariance import Source, Units, fingerprint
from jaxsurv.solvers._objective import Point

# Variances of the whitened scores. The first two are rounding noise: in all, and beside the
# largest. The last bounds what a solver leaves of a score that is 0 at the maximum.
_ZERO, _SINGULAR, _UNCONVERGED = 1e-24, 1e-14, 1e-7


class Covariance(NamedTuple):
    """The covariance of a position. See `Source` and `Units` for the last two fields."""

    root: np.ndarray  # NaN if there is none
    name: str
    influence: np.ndarray | None = None
    unestimated: int = 0


def sandwich(problem: Problem, point: Point) -> Covariance:
    axes = inverse_root(point.curvature)
    if not axes.size:
        return Covariance(axes, "the sandwich formula")
    scores, counts = problem.unit_scores(point.position)
    rows = problem.units is None or len(counts) == len(problem.weights) * problem.weighting.sampled
    name = "the sandwich formula" + ("" if rows else f" over {len(counts)} clusters")
    whitened = scores @ axes.T
    if not np.isfinite(whitened).all():
        return Covariance(axes * np.nan, name)

    # Under a penalty or Firth's adjustment even one unit has a score, so the rank is that of
    # the scores about their mean.
    centred = whitened - np.average(whitened, axis=0, weights=counts)
    spreads, directions = np.linalg.eigh((centred.T * counts) @ centred)
    residual = min(4 * np.sum((axes @ point.gradient) ** 2), _UNCONVERGED)
    varies = spreads > max(_ZERO, _SINGULAR * spreads[-1], residual)
    # Columns that only mark a direction are made about as long as the others.
    flat = directions[:, ~varies] * np.sqrt(spreads[-1] if varies.any() else 1.0)

    projected = whitened @ directions[:, varies]
    variances, rotation = np.linalg.eigh((projected.T * counts) @ projected)
    lengths = np.sqrt(variances)
    root = axes.T @ np.hstack([directions[:, varies] @ rotation * lengths, flat])
    influence = np.pad(projected @ rotation / lengths, [(0, 0), (0, flat.shape[1])])
    return Covariance(root, name, influence, flat.shape[1])


def source_of(
    problem: Problem, values: np.ndarray, root: np.ndarray, covariance: Covariance | None = None
) -> Source:
    """A fit's identity. It includes the rows, as two samples can have the same estimates."""
    content = [values, root, *jax.tree.leaves(problem.inputs[:3])]
    if problem.has_distribution:  # in the order given, which tells more samples of counts apart
        content.append(problem.rows.y.lower)
    if covariance is None:
        return Source(fingerprint(*content))
    units = None
    if problem.weighting.labels and covariance.influence is not None:
        used, given = (
            Groups(label_texts(each.labels), each.codes) for each in problem.weighting.labels
        )
        sequences = frozenset(map(_sequence, (used, given)))
        units = Units(tuple(used.labels), covariance.influence, sequences)
        content.append(_sequence(used))
    return Source(fingerprint(*content), units, covariance.unestimated)


def _sequence(groups: Groups) -> str:
    """A fingerprint of the rows' labels that does not depend on how the labels sort."""
    order = np.argsort(np.unique(groups.codes, return_index=True)[1])
    return fingerprint(
        "\0".join(groups.labels[order]), np.argsort(order)[groups.codes].astype("<i8")
    )


def label_texts(labels: np.ndarray) -> np.ndarray:
    texts = map(str, labels.tolist()) if labels.dtype.kind in "iu" else map(_text, labels)
    return np.array([*texts], dtype=object)


def _text(label: Any) -> str:
    """One spelling for 7, 7.0 and "7", since a merge or a file can change a column's type."""
    if isinstance(label, str):
        return str(label)
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    if isinstance(label, tuple):
        return repr(tuple(map(_text, label)))
    with contextlib.suppress(OverflowError, TypeError, ValueError):
        if isinstance(label, datetime.date | np.datetime64):
            return pd.Timestamp(label).isoformat()
        if label == int(label):
            return str(int(label))
    return str(label)
