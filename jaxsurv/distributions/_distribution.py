"""A family at given parameter values. The same code runs on the host and in a compiled program.

Parameters are columns, with one row for each distribution. Points have those rows, or one row.
"""

import abc
import functools
import math
from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxsurv.numerics._arrays import Array, Function, namespace
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain, Integers
from jaxsurv.numerics._logspace import floored, log1mexp, log_add, unfloored
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._shared import SharedRule, Span

Rules: TypeAlias = "SharedRule | tuple[Rules, ...] | None"  # a blend has one for each branch


class Quadrature(NamedTuple):
    """How integrals are to be taken. By default, on an adaptive mesh for each distribution."""

    fixed: bool = False  # by the fixed-order rule, as where every row has its own parameters
    finer: bool = False  # on other nodes, and more of them, to check a result
    closed_forms: bool = True  # use a formula for survival, if any, in place of an integral
    shared: Rules = None  # on panels that were planned for distributions nearby
    tall: bool = False  # many calls will come with many rows, so a tall kernel repays its compiling


class Distribution(abc.ABC):
    """Probabilities are floored logarithms, and NaN where the quadrature cannot be trusted."""

    xp: ModuleType
    support: Domain
    stated = False  # all its probabilities come from a formula for survival
    noise: Function | None = None  # the error that rounding leaves in logpdf, if that is ever large
    log_cure: Array  # the mass at infinity, as of patients who are cured
    log_zero: Array = None  # any mass at 0, below continuous values. It is `logpdf` there
    log_left: Array = 0.0  # the chance of any condition. Dividing by it magnifies rounding

    @abc.abstractmethod
    def logpdf(self, x: Array) -> Array:
        """The log-density. Unlike the others it is not floored, so that a NaN in it shows."""

    @abc.abstractmethod
    def logsf(self, x: Array) -> Array:
        """The log-survival, at an x below infinity."""

    @abc.abstractmethod
    def logcdf(self, x: Array) -> Array: ...

    @abc.abstractmethod
    def logmass(self, a: Array, b: Array) -> Array:
        """The log-probability of (a, b], where b is finite."""

    @abc.abstractmethod
    def log_hazard(self, x: Array) -> Array:
        """The log-hazard, accurate even where density over survival would lose its digits."""

    @property
    def discrete(self) -> bool:
        return isinstance(self.support, Integers)

    @property
    def ends(self) -> tuple[Array, Array]:
        """The quantiles at 0 and 1."""
        return self.support.lower + self.discrete, self.support.upper - self.discrete

    @property
    def atoms(self) -> list[tuple[float, Array]]:
        """The places and log-probabilities of what the integral of the density leaves out."""
        return [(math.inf, self.log_cure), *[(0.0, self.log_zero)] * (self.log_zero is not None)]

    @property
    def log_atoms(self) -> Array:
        return functools.reduce(log_add, (log_mass for _, log_mass in self.atoms))

    def tails(self, x: Array) -> tuple[Array, Array]:
        return self.logcdf(x), self.logsf(x)

    def accurate_logsf(self, x: Array) -> Array:
        """The log-survival, accurate near zero too, where a large hazard ratio magnifies it."""
        below, above = self.tails(x)
        return self.xp.where(below < -1, log1mexp(below), above)

    def plan(self, span: Span) -> Rules:
        """What distributions like these can take as `Quadrature.shared`."""
        return None


class Blend(Distribution):
    """Each unit follows one of the branches, with the given chance."""

    def __init__(self, shares: Sequence[Array], branches: Sequence[Distribution]) -> None:
        self.xp, self.branches = branches[0].xp, branches
        self.log_shares = [self.xp.log(share) for share in shares]
        self.support = hull([branch.support for branch in branches])
        if noises := [branch.noise for branch in branches if branch.noise]:
            self.noise = lambda x: sum(noise(x) for noise in noises)
        if zeros := [s + b.log_zero for s, b in self._weighted if b.log_zero is not None]:
            self.log_zero = functools.reduce(log_add, zeros)

    def logpdf(self, x: Array) -> Array:
        finite = [(s, b) for s, b in self._weighted if not isinstance(b, Never)]
        if len(finite) == 1:
            return finite[0][0] + finite[0][1].logpdf(x)
        return unfloored(self._sum([floored(branch.logpdf(x)) for branch in self.branches]))

    def logsf(self, x: Array) -> Array:
        return self._sum([branch.logsf(x) for branch in self.branches])

    def logcdf(self, x: Array) -> Array:
        return self._sum([branch.logcdf(x) for branch in self.branches])

    def logmass(self, a: Array, b: Array) -> Array:
        return self._sum([branch.logmass(a, b) for branch in self.branches])

    def log_hazard(self, x: Array) -> Array:
        """The mean of the branches' hazards, among the units that are left."""
        left = [branch.logsf(x - self.discrete) for branch in self.branches]
        top = functools.reduce(self.xp.maximum, left)
        rates = [
            floored(logsf - top + branch.log_hazard(x))
            for logsf, branch in zip(left, self.branches, strict=True)
        ]
        return unfloored(self._sum(rates)) - self._sum([logsf - top for logsf in left])

    @functools.cached_property
    def log_cure(self) -> Array:
        return self._sum([branch.log_cure for branch in self.branches])

    def plan(self, span: Span) -> Rules:
        return tuple(branch.plan(span) for branch in self.branches)

    @property
    def _weighted(self) -> list[tuple[Array, Distribution]]:
        return list(zip(self.log_shares, self.branches, strict=True))

    def _sum(self, terms: list[Array]) -> Array:
        return functools.reduce(log_add, map(self.xp.add, self.log_shares, terms))


class Never(Distribution):
    """All the mass at infinity."""

    def __init__(self, like: Distribution) -> None:
        self.xp, self.support, self.log_cure = like.xp, like.support, like.xp.zeros((1, 1))

    def logsf(self, x: Array) -> Array:
        return self.xp.zeros(x.shape)

    def logpdf(self, x: Array) -> Array:
        return self.xp.full(x.shape, precision(self.xp).floor)

    logcdf = log_hazard = logpdf

    def logmass(self, a: Array, b: Array) -> Array:
        return self.logpdf(a)


def as_columns(params: Params) -> Params:
    """Single numbers, as the parameters of one distribution."""
    return {name: np.full((1, 1), value, float) for name, value in params.items()}


def hull(supports: Sequence[Domain]) -> Domain:
    def extreme(ends: list[Array], lowest: bool) -> Array:
        if all(isinstance(end, float) for end in ends):
            return min(ends) if lowest else max(ends)
        xp = namespace(*ends)
        return functools.reduce(xp.minimum if lowest else xp.maximum, ends)

    lowers, uppers = [s.lower for s in supports], [s.upper for s in supports]
    return type(supports[0])(extreme(lowers, True), extreme(uppers, False))
