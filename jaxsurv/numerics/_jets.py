"""Values that carry their first and second derivatives through NumPy.

A jet is to the host what a tracer is to JAX. A kernel supplies the derivatives of a density, and
the chain rule here carries them through the sums and logarithms that all families share.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


@functools.lru_cache(maxsize=64)
def pairs(size: int) -> tuple[np.ndarray, ...]:
    """The entries of a symmetric matrix that are kept: its upper triangle, row by row."""
    return np.triu_indices(size)


@functools.lru_cache(maxsize=64)
def pair_places(size: int) -> np.ndarray:
    """For each entry of a symmetric matrix, its place among the `pairs`."""
    places, (i, j) = np.zeros((size, size), dtype=int), pairs(size)
    places[i, j] = places[j, i] = np.arange(len(i))
    return places


def packed_length(size: int, order: int) -> int:
    return 1 + (order > 0) * size + (order > 1) * size * (size + 1) // 2


class Jet(np.lib.mixins.NDArrayOperatorsMixin):
    """Along the first axis of `packed` lie the value, `size` slopes, and any `pairs`."""

    def __init__(self, packed: np.ndarray, size: int) -> None:
        self.packed, self.size = packed, size

    @property
    def value(self) -> np.ndarray:
        return self.packed[0]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.packed.shape[1:]

    @property
    def ndim(self) -> int:
        return self.packed.ndim - 1

    def __getitem__(self, index: Any) -> "Jet":
        return self._linear(self.packed[(slice(None), *np.index_exp[index])])

    def __bool__(self) -> bool:
        return bool(self.value)

    def reshape(self, *shape: int) -> "Jet":
        return self._linear(self.packed.reshape(len(self.packed), *shape))

    def sum(self, axis: int) -> "Jet":
        return self._linear(self.packed.sum(axis + (axis >= 0)))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        if ufunc in _UNARY:
            return self._chained(*_UNARY[ufunc](self.value))
        if ufunc in _BINARY:
            return _BINARY[ufunc](*inputs)
        return ufunc(*map(value_of, inputs)) if ufunc in _STEPWISE else NotImplemented

    def __array_function__(self, function: Callable, _: Any, inputs: tuple, options: dict) -> Any:
        return (
            _FUNCTIONS[function](*inputs, **options) if function in _FUNCTIONS else NotImplemented
        )

    def _linear(self, packed: np.ndarray) -> "Jet":
        return Jet(packed, self.size)

    def _chained(self, value: np.ndarray, slope: Any, curvature: Any) -> "Jet":
        packed = self.packed * slope
        packed[0] = value
        if len(packed) > 1 + self.size:
            slopes = self.packed[1 : 1 + self.size]
            _add_products(packed, slopes, slopes * curvature)
        return self._linear(packed)


def value_of(x: Any) -> Any:
    return x.packed[0] if isinstance(x, Jet) else x


def lifted(x: Any, length: int, ndim: int) -> np.ndarray:
    """The packed form of a jet or a constant, with at least `ndim` axes after the first."""
    if isinstance(x, Jet):
        packed = x.packed
    else:
        packed = np.zeros((length, *np.shape(x)))
        packed[0] = x
    return packed[(slice(None), *[None] * (ndim + 1 - packed.ndim))]


def _aligned(*values: Any, ndim: int = 0) -> tuple[Jet, list[np.ndarray]]:
    like = next(x for x in values if isinstance(x, Jet))
    ndim = max(ndim, *(getattr(x, "ndim", 0) for x in values))
    return like, [lifted(x, len(like.packed), ndim) for x in values]


def _add_products(packed: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    """Add a[i] * b[j] to each of the pairs."""
    at = 1 + len(a)
    for i in range(len(a)):
        packed[at : at + len(a) - i] += a[i] * b[i:]
        at += len(a) - i


def _add(a: Any, b: Any, combine: Callable = operator.add) -> Jet:
    if (
        isinstance(a, Jet)
        and not isinstance(b, Jet)
        and (value := combine(a.value, b)).shape == a.shape
    ):
        return a._linear(np.concatenate([value[None], a.packed[1:]]))
    like, packed = _aligned(a, b)
    return like._linear(combine(*packed))


def log_add(a: Any, b: Any, negligible: float) -> Jet:
    """Derivatives are averaged by the terms' shares. The slopes' variance adds to the curvature."""
    like, (x, y) = _aligned(a, b)
    gap, slopes = x[0] - y[0], slice(1, 1 + like.size)
    first, second = 1 / (1 + np.exp(-gap)), 1 / (1 + np.exp(gap))
    packed = x * first + y * second
    if len(packed) > 1 + like.size:
        apart = x[slopes] - y[slopes]
        _add_products(packed, apart * first, apart * second)
    packed[0] = np.maximum(x[0], y[0]) + np.log1p(np.exp(-np.abs(gap)))
    if (far := np.abs(gap) > -negligible).any():
        packed = np.where(far, np.where(gap > 0, x, y), packed)
    return like._linear(packed)


def _multiply(a: Any, b: Any) -> Jet:
    if not (isinstance(a, Jet) and isinstance(b, Jet)):
        jet, factor = (a, b) if isinstance(a, Jet) else (b, a)
        return jet._linear(lifted(jet, 0, np.ndim(factor)) * factor)
    _, (x, y) = _aligned(a, b)
    packed = x * y[0]
    packed[1:] += x[0] * y[1:]
    if len(packed) > 1 + a.size:
        _add_products(packed, x[1 : 1 + a.size], y[1 : 1 + a.size])
        _add_products(packed, y[1 : 1 + a.size], x[1 : 1 + a.size])
    return a._linear(packed)


def _divide(a: Any, b: Any) -> Jet:
    quotient = _multiply(a, _power(b, -1.0) if isinstance(b, Jet) else np.divide(1.0, b))
    quotient.packed[0] = value_of(a) / value_of(b)
    return quotient


def _power(a: Any, b: Any) -> Jet:
    if isinstance(b, Jet):
        return np.exp(b * np.log(a))
    return a._chained(a.value**b, b * a.value ** (b - 1.0), b * (b - 1) * a.value ** (b - 2.0))


def _log(x: Jet, shift: float = 0.0) -> Jet:
    """Slopes are divided before they are squared, which a tiny value survives."""
    packed = x.packed / (x.value + shift)
    packed[0] = np.log1p(x.value) if shift else np.log(x.value)
    if len(packed) > 1 + x.size:
        _add_products(packed, packed[1 : 1 + x.size], -packed[1 : 1 + x.size])
    return x._linear(packed)


def _where(condition: np.ndarray, a: Any, b: Any) -> Jet:
    like, packed = _aligned(a, b, ndim=np.ndim(condition))
    return like._linear(np.where(condition, *packed))


def _joined(join: Callable) -> Callable[..., Jet]:
    def joined(values: Sequence[Any], axis: int) -> Jet:
        like, packed = _aligned(*values)
        return like._linear(join(packed, axis + (axis >= 0)))

    return joined


_UNARY: dict[np.ufunc, Callable[[np.ndarray], tuple]] = {  # value, slope, curvature
    np.exp: lambda x: (np.exp(x),) * 3,
    np.expm1: lambda x: (np.expm1(x), *(np.exp(x),) * 2),
    np.sinh: lambda x: (np.sinh(x), np.cosh(x), np.sinh(x)),
    np.arcsinh: lambda x: (np.arcsinh(x), 1 / np.hypot(1, x), -x / np.hypot(1, x) ** 3),
}
_BINARY: dict[np.ufunc, Callable[..., Jet]] = {
    np.add: _add,
    np.subtract: functools.partial(_add, combine=operator.sub),
    np.multiply: _multiply,
    np.divide: _divide,
    np.power: _power,
    np.sqrt: lambda x: _power(x, 0.5),
    np.log: _log,
    np.log1p: functools.partial(_log, shift=1.0),
    np.negative: lambda x: x._linear(-x.packed),
    np.absolute: lambda x: x * np.sign(x.value),
    np.maximum: lambda a, b: _where(a < b, b, a),
    np.minimum: lambda a, b: _where(a > b, b, a),
    np.matmul: lambda jet, matrix: jet._linear(jet.packed @ matrix),
}
_STEPWISE = {
    *(np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal),
    *(np.isfinite, np.isinf, np.isnan, np.sign),
}
_FUNCTIONS: dict[Callable, Callable[..., Any]] = {  # those with an axis count it from the end
    np.where: _where,
    np.stack: _joined(np.stack),
    np.concatenate: _joined(np.concatenate),
    np.clip: lambda x, lower, upper: np.minimum(np.maximum(x, lower), upper),
    np.shape: lambda x: x.shape,
    np.ndim: lambda x: x.ndim,
    np.cumsum: lambda x, axis: x._linear(np.cumsum(x.packed, axis + (axis >= 0))),
    np.take_along_axis: lambda x, index, axis: x._linear(
        np.take_along_axis(x.packed, index[None], axis)
    ),
    np.broadcast_to: lambda x, shape: x._linear(
        np.broadcast_to(lifted(x, 0, len(shape)), (len(x.packed), *shape))
    ),
}
