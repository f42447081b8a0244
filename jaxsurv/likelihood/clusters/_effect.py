"""The hidden effect that the rows of a cluster share.

It moves one link by sd * z, where z has a standard distribution. The solver's coordinate is sd with
a sign, in which the likelihood is even. So a variance of 0 is an interior point like any other.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.likelihood.censored._contributions import FRAILTY
from jaxsurv.likelihood.predictor._coordinates import Constants
from jaxsurv.numerics._arrays import Array, constant, namespace
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain, Folded, constrain, unconstrain
from jaxsurv.numerics._logspace import log1p_over

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)


class Effect(NamedTuple):
    """A normal intercept on a parameter's link, or with no parameter, a frailty on the hazard."""

    parameter: str | None = None

    @property
    def is_frailty(self) -> bool:
        return self.parameter is None

    @property
    def argument(self) -> str:
        """Of `fit`, that asks for it."""
        return "frailty" if self.is_frailty else "random"

    @property
    def name(self) -> str:
        """Of the parameter that says how much the effect varies."""
        return "frailty_variance" if self.is_frailty else f"{self.parameter}:sd"

    @property
    def domain(self) -> Domain:
        return Folded(power=2 if self.is_frailty else 1)

    @property
    def link(self) -> str:
        """The parameter that it moves. A frailty is one of its own, which is otherwise 1."""
        return self.parameter or FRAILTY

    def sd(self, position: Array, constants: Constants) -> tuple[Array, Array]:
        """With its sign; and its slope in the last coordinate."""
        fixed, basis = constants
        if self.name in fixed:
            return unconstrain(self.domain, fixed[self.name]), 0.0
        return position[-1] * basis[-1, -1], basis[-1, -1]

    def value(self, shift: Array) -> Array:
        """The frailty or the intercept, where the link is moved so far."""
        return namespace(shift).exp(shift) if self.is_frailty else shift

    def applied(self, definition: Any, params: Params, values: Array) -> tuple[Params, Array]:
        """The parameters in clusters with these effects, and the factor on their hazard."""
        if self.is_frailty:
            return params, values
        domain = definition.domains[self.link]
        link = unconstrain(domain, params[self.link]) + values
        return {**params, self.link: constrain(domain, link)}, 1.0

    def log_density(self, z: Array, sd: Array) -> Array:
        """Of z. A frailty exp(sd * z) is gamma, and its z tends to a normal as sd tends to 0."""
        exponent = _exp_remainder(sd * z) if self.is_frailty else 0.5
        scaling = _stirling_remainder(sd * sd) if self.is_frailty else 0.0
        return -(z * z * exponent + scaling + math.log(2 * math.pi) / 2)


def _exp_remainder(x: Array) -> Array:
    """(exp(x) - 1 - x) / x**2."""
    xp, small = namespace(x), abs(constant(x)) < 0.1
    near = xp.where(small, x, 0.0)
    series = functools.reduce(lambda rest, k: (1 + near * rest) / k, range(12, 1, -1), 0.0)
    return xp.where(small, series, (xp.expm1(x) - x) / (x * x))


def _stirling_remainder(v: Array) -> Array:
    """What Stirling's formula leaves of log Gamma(1 / v), by its series at 1 / v + 8."""
    shifts = np.arange(8.0).reshape(-1, *[1] * np.ndim(v))
    steps, last = v / (1 + shifts * v), v / (1 + 8 * v)
    series = functools.reduce(lambda rest, c: c + last * last * rest, _STIRLING[::-1], 0.0)
    return last * series + ((1 + steps / 2) * log1p_over(steps, 1.0) - 1).sum(0)
