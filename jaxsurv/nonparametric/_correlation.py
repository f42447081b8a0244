"""The correlation of two estimates from one curve, or from curves that share their clusters."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.data._groups import Groups
from jaxsurv.results._estimate import Estimate


class Gradient(NamedTuple):
    """How each value of an estimate moves with a curve's levels, up to a positive factor."""

    errors: Any  # has `variance_of(coefficients)`, and with clusters `influences(coefficients)`
    clusters: Groups | None
    coefficients: Callable[[Any], np.ndarray]  # made for one value at a time, to save memory
    at: np.ndarray  # the argument of `coefficients` for each value


class CurveEstimate(Estimate):
    """The gradient is kept in a slot, so that `vars` and `asdict` give only the numbers."""

    __slots__ = ("_gradient",)
    _gradient: Gradient

    def _parts(self) -> tuple:
        plain = Estimate(**vars(self))._with(**self._subject._asdict())
        return with_gradient, (plain, self._gradient)


def with_gradient(estimate: Estimate, gradient: Gradient) -> CurveEstimate:
    joined = CurveEstimate(**vars(estimate))._with(**estimate._subject._asdict())
    object.__setattr__(joined, "_gradient", gradient)
    return joined


def are_paired(a: CurveEstimate, b: CurveEstimate, paired: bool | None) -> bool:
    """Labels can be equal by chance, so by default they must agree row for row."""
    first, second = a._gradient.clusters, b._gradient.clusters
    if a._gradient.errors is b._gradient.errors:
        return True
    if first is None or second is None:
        if paired:
            raise ValueError("paired=True matches units by label. Give both curves a cluster=.")
        return False
    if paired is None:
        return all(np.array_equal(x, y) for x, y in zip(first, second, strict=True))
    return paired


def correlation(a: CurveEstimate, b: CurveEstimate) -> np.ndarray:
    """Of two estimates that `are_paired`, value by value."""
    first, second = a._gradient, b._gradient
    correlate = _in_one_curve(first.errors) if first.errors is second.errors else _by_label(a, b)
    pairs = np.broadcast(first.at, second.at)
    values = [correlate(first.coefficients(s), second.coefficients(t)) for s, t in pairs]
    return np.clip(np.reshape(values, pairs.shape), -1.0, 1.0)


def _in_one_curve(errors: Any) -> Callable[[np.ndarray, np.ndarray], float]:
    def correlate(x: np.ndarray, y: np.ndarray) -> float:
        x_error, y_error = np.sqrt([errors.variance_of(x), errors.variance_of(y)])
        if x_error == 0 or y_error == 0:
            return 0.0
        return 1 - errors.variance_of(x / x_error - y / y_error) / 2

    return correlate


def _by_label(a: CurveEstimate, b: CurveEstimate) -> Callable[[np.ndarray, np.ndarray], float]:
    first, second = (
        {label: code for code, label in enumerate(clusters.labels.tolist())}
        for clusters in (a._gradient.clusters, b._gradient.clusters)
        if clusters is not None
    )
    shared = np.array([(code, second[label]) for label, code in first.items() if label in second])
    if not shared.size:
        raise ValueError("paired=True, but the two curves have no cluster label in common.")

    def correlate(x: np.ndarray, y: np.ndarray) -> float:
        u, v = a._gradient.errors.influences(x), b._gradient.errors.influences(y)
        scale = np.sqrt((u @ u) * (v @ v))
        return u[shared[:, 0]] @ v[shared[:, 1]] / scale if scale else 0.0

    return correlate
