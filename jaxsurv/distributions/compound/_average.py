"""The distribution of a unit that is drawn from several members of one family.

The members are rows of covariates, or nodes of a random effect. This serves predictions alone, so
it runs on the host and carries first derivatives only.
"""

import abc
import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxsurv.distributions._definition import Definition, Member, Read
from jaxsurv.distributions._distribution import Distribution
from jaxsurv.distributions.quantities._quantities import logpdf_with_limits
from jaxsurv.numerics._arrays import Array, constant
from jaxsurv.numerics._autodiff import Params, seeded
from jaxsurv.numerics._jets import Jet
from jaxsurv.numerics._logspace import (
    Scaled,
    floored,
    log1mexp,
    replaced,
    scaled_add,
    scaled_exp,
    unfloored,
)
from jaxsurv.numerics._precision import precision
from jaxsurv.numerics._programs import slices

_MESHES, _FORMULAS = 2**8, 2**13  # distributions in a block, if each needs a mesh and if none does
_POINTS = 32  # for each of those, that are worked on together
_NEGLIGIBLE = -100.0  # a lighter member is dropped, and its possibly infinite slopes with it


class Sum(NamedTuple):
    """Of weighted terms, by row and point."""

    total: Scaled
    log_size: np.ndarray  # of the sum of the terms' sizes
    heaviest: np.ndarray  # the log-weight of the member whose term is the largest

    def plus(self, other: "Sum") -> "Sum":
        heaviest = np.where(self.log_size < other.log_size, other.heaviest, self.heaviest)
        log_size = np.logaddexp(self.log_size, other.log_size)
        return Sum(scaled_add(self.total, other.total), log_size, heaviest)


class Members:
    """The arrays have the axes (member, row, 1), where a row is one set of estimates.

    Args:
        links: The parameters' links. A kernel gives slopes in these, which are then chained on.
        meshed: Whether an integral will be taken for each member, even if it has closed forms.
    """

    def __init__(
        self, base: Definition, params: Params, links: Params, log_weights: np.ndarray, meshed: bool
    ) -> None:
        self.rows = max(np.shape(value)[-2] for value in params.values())
        self.log_weights, shape = log_weights[:, None, None], (len(log_weights), self.rows, 1)
        self.links: Params = {
            k: np.broadcast_to(x, shape) for k, x in links.items() if constant(x) is not x
        }
        self.height = max((_MESHES if meshed or base.needs_quadrature else _FORMULAS), base.size)

        def block(part: slice) -> Member:
            at = {k: np.broadcast_to(x, shape)[part].reshape(-1, 1) for k, x in params.items()}
            return Member(base, seeded(at, {name: base.domains[name] for name in self.links}, 1))

        parts = slices(shape[0], max(self.height // (self.rows * base.size), 1))
        self.blocks = [(part, block(part)) for part in parts]  # which keep their meshes
        self.size = base.size

    def sum(self, read: Read, *points: Array) -> Sum:
        """Of what `read` gives for each member, times the member's weight."""
        return functools.reduce(Sum.plus, self._sums(read, points))

    def _sums(self, read: Read, points: tuple[Array, ...]) -> Iterator[Sum]:
        width = max(x.shape[1] for x in points)
        for part, member in self.blocks:
            load = (part.stop - part.start) * self.rows * self.size
            pieces = [
                self._sum(read, part, member, [x[:, some] if x.shape[1] > 1 else x for x in points])
                for some in slices(width, max(_POINTS * self.height // load, 1))
            ]
            scale, value, *rest = (
                np.concatenate(each, axis=1)
                for each in zip(*((*s.total, *s[1:]) for s in pieces), strict=True)
            )
            yield Sum(Scaled(scale, value), *rest)

    def _sum(self, read: Read, part: slice, member: Member, points: list[Array]) -> Sum:
        shape = part.stop - part.start, self.rows, max(x.shape[1] for x in points)

        def stacked(x: np.ndarray) -> np.ndarray:
            return x if len(x) == 1 else np.tile(x, (shape[0], 1))

        def unstacked(x: Array) -> Array:
            return np.broadcast_to(x, (shape[0] * shape[1], shape[2])).reshape(*shape)

        scale, value = map(unstacked, read(member, *(stacked(constant(x)) for x in points)))
        scale = scale + self.log_weights[part]
        top = scale.max(axis=0)
        terms = replaced(value * np.exp(scale - top), scale < top + _NEGLIGIBLE, 0.0)
        sizes = np.abs(constant(terms))
        total = constant(terms).sum(axis=0)
        if isinstance(terms, Jet):
            chain = zip(terms.packed[1:], self.links.values(), strict=True)
            slopes: Array = sum(
                np.einsum("mrp,kmr->krp", slope, link.packed[1:, part, :, 0], optimize=True)
                for slope, link in chain
            )
            total = Jet(np.concatenate([total[None], slopes]), len(slopes))
        heaviest = self.log_weights[part, 0, 0][sizes.argmax(axis=0)]
        return Sum(Scaled(top, total), top + np.log(sizes.sum(axis=0)), heaviest)


class Average(Distribution):
    """Each probability is the mean of the members' probabilities."""

    xp = np

    def __init__(self, base: Definition) -> None:
        if base.has_atom:
            self.log_zero = self._log_mean(lambda each, _: each.log_zero, np.zeros((1, 1)))

    @abc.abstractmethod
    def mean(self, read: Read, *points: Array) -> Scaled:
        """Of what `read` gives for each member."""

    def logpdf(self, x: Array) -> Array:
        def density(each: Distribution, x: Array) -> Array:
            value = logpdf_with_limits(each, x)
            return replaced(value, np.isnan(value), -math.inf)

        return unfloored(self._log_mean(density, x))

    def logsf(self, x: Array) -> Array:
        return self._log_mean(lambda each, x: each.logsf(x), x)

    def logcdf(self, x: Array) -> Array:
        return self._log_mean(lambda each, x: each.logcdf(x), x)

    def tails(self, x: Array) -> tuple[Array, Array]:
        """The CDF is what survival leaves, but for the points at which that is little."""
        above = self.logsf(x)
        below, early = floored(log1mexp(above)), ~(constant(above) < -0.1).all(axis=0)
        if early.any():
            below = np.where(early, self.logcdf(x[:, early])[:, np.cumsum(early) - 1], below)
        return below, above

    def logmass(self, a: Array, b: Array) -> Array:
        return self._log_mean(lambda each, a, b: each.logmass(a, b), a, b)

    def log_hazard(self, x: Array) -> Array:
        """The mean of the members' hazards, among the units that are left."""

        def left(member: Member, x: Array) -> Scaled:
            return scaled_exp(member.distribution.logsf(x - self.discrete))

        def ending(member: Member, x: Array) -> Scaled:
            share, rate = left(member, x), scaled_exp(member.distribution.log_hazard(x))
            return Scaled(share.scale, share.value * rate.in_units_of(0.0))

        rate = self.mean(ending, x).over(self.mean(left, x))
        return replaced(rate.scale + np.log(rate.value), rate.value == 0, -math.inf)

    @functools.cached_property
    def log_cure(self) -> Array:
        return self._log_mean(lambda each, _: each.log_cure, np.zeros((1, 1)))

    def _log_mean(self, log: Read, *points: Array) -> Array:
        """Of what `log` gives the logarithm of. NaN and a pole are not floored."""
        scale, value = self.mean(lambda one, *at: scaled_exp(log(one.distribution, *at)), *points)
        return replaced(scale + np.log(value), value == 0, precision(np).floor)
