"""Arithmetic on logarithms, with forward derivatives that survive zero and overflow."""

import functools
import math
import operator
from typing import NamedTuple

from jaxsurv.numerics import _jets
from jaxsurv.numerics._arrays import Array, constant, namespace, possibly
from jaxsurv.numerics._precision import precision

# A term this far below the largest is dropped, and its possibly infinite derivatives with it.
_NEGLIGIBLE = -100.0
_UNDERFLOW = -745.0


def floored(log_value: Array) -> Array:
    """Read NaN and overflow as log(0), and make that finite."""
    xp = namespace(log_value)
    floor = precision(xp).floor
    return replaced(log_value, ~(xp.abs(constant(log_value)) < -floor), floor)


def unfloored(log_value: Array) -> Array:
    return replaced(log_value, log_value < 0.5 * precision(namespace(log_value)).floor, -math.inf)


def replaced(values: Array, mask: Array, other: Array) -> Array:
    """`values`, with `other` where `mask` holds. The mask has their shape, and seldom holds."""
    return namespace(values, mask).where(mask, other, values) if possibly(mask) else values


def weighted(weights: Array, values: Array) -> Array:
    """Weights times values, with 0 at a weight of 0: a row left out may have a value of -inf."""
    return replaced(weights * values, weights == 0, 0.0)


def log_add(a: Array, b: Array) -> Array:
    """log(exp(a) + exp(b)) of floored terms."""
    if isinstance(a, _jets.Jet) or isinstance(b, _jets.Jet):  # a hot spot for mixtures
        return _jets.log_add(a, b, _NEGLIGIBLE)
    xp = namespace(a, b)
    top = xp.maximum(constant(a), constant(b))
    return top + xp.log(_exp(a - top) + _exp(b - top))


def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)) for x <= 0."""
    xp = namespace(x)
    return xp.where(x > -math.log(2), xp.log(-xp.expm1(x)), xp.log1p(-_exp(x, _UNDERFLOW)))


def log_chance(log_risk: Array) -> Array:
    """log(1 - exp(-risk)), also where the risk underflows."""
    xp = namespace(log_risk)
    return xp.where(log_risk < -40, log_risk, log1mexp(-xp.exp(log_risk)))


def log1p_over(factor: Array, x: Array) -> Array:
    """log(1 + factor * x) / factor, which is x where the factor is 0."""
    xp, product = namespace(factor, x), factor * x
    small = abs(constant(product)) < 0.03
    near = xp.where(small, product, 0.0)
    series = functools.reduce(lambda rest, k: 1 / k - near * rest, range(13, 0, -1), 0.0)
    return xp.where(small, x * series, xp.log1p(product) / factor)


def softmax(log_weights: Array) -> Array:
    """Of floored logarithms without derivatives, along the last axis."""
    xp = namespace(log_weights)
    weights = xp.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


class Scaled(NamedTuple):
    """The number `value * exp(scale)`, where the scale carries no derivative.

    Sums of these are linear in all that is differentiated, so their derivatives cost far less than
    those of nested logarithms.
    """

    scale: Array
    value: Array

    def log(self) -> Array:
        return floored(self.scale + namespace(self.value).log(self.value))

    def in_units_of(self, scale: Array) -> Array:
        xp = namespace(self.scale)
        gap = xp.minimum(self.scale - scale, precision(xp).reach)
        return replaced(self.value * xp.exp(gap), gap < _UNDERFLOW, 0.0)

    def over(self, other: "Scaled") -> "Scaled":
        return Scaled(self.scale - other.scale, self.value / other.value)


def scaled_exp(log_value: Array) -> Scaled:
    """Of a logarithm, floored or not. Zero, infinity and NaN stay what they are."""
    xp, plain = namespace(log_value), constant(log_value)
    floor = precision(xp).floor
    extreme = ~(xp.abs(plain) < -0.5 * floor)
    scale = replaced(plain, extreme, xp.where(plain < 0, floor, 0.0))
    return Scaled(scale, replaced(xp.exp(log_value - scale), extreme, xp.exp(plain)))


def scaled_sum(terms: Array, weights: Array) -> Scaled:
    """sum(weights * exp(terms)) of floored terms, along the last axis."""
    top = constant(terms).max(axis=-1)
    gaps = terms - top[..., None]
    products = weights * namespace(gaps).exp(gaps)
    return Scaled(top, replaced(products, gaps < _NEGLIGIBLE, 0.0).sum(axis=-1))


def scaled_add(*terms: Scaled) -> Scaled:
    top = functools.reduce(namespace(terms[0].scale).maximum, (term.scale for term in terms))
    return Scaled(top, functools.reduce(operator.add, (term.in_units_of(top) for term in terms)))


def _exp(x: Array, negligible: float = _NEGLIGIBLE) -> Array:
    return replaced(namespace(x).exp(x), x < negligible, 0.0)
