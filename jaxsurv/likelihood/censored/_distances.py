"""Distances between a sorted sample and a family, in the place of a log-likelihood.

A distance is negated, and scaled so that its curvature is at least a log-likelihood's. The
solvers, the search and the convergence checks then serve it unchanged.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxsurv.data._terms import Block, Layout, RowTerms, Terms
from jaxsurv.distributions._distribution import Distribution
from jaxsurv.distributions.quantities._quantities import inverse
from jaxsurv.likelihood._inputs import Inputs, each_position
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.censored._rows import CensoredRows
from jaxsurv.likelihood.censored._terms import CensoredTerms
from jaxsurv.likelihood.predictor._predictor import Predictor
from jaxsurv.likelihood.predictor._sums import Sums
from jaxsurv.numerics._arrays import Array, constant, constants, namespace, quiet
from jaxsurv.numerics._autodiff import Params, expand, gradient_of, hessian_of, taylor, taylor_sum
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._jets import packed_length
from jaxsurv.numerics._linalg import inverse_root, product
from jaxsurv.numerics._logspace import unfloored, weighted
from jaxsurv.numerics._precision import precision
from jaxsurv.numerics._programs import over_rows, pad, run
from jaxsurv.numerics.capture._traced import Pinned
from jaxsurv.quadrature._axis import to_axis
from jaxsurv.solvers._objective import Point

DISTANCES = ("ls", "wls", "cvm", "ad", "ad_right", "percentile")
_RANKS = "(ranks)"  # in a design: the `rank_coefficients`
# In its weakest direction a distance is far flatter than the estimate's error would suggest, and
# the checks measure their probes by the curvature.
_STEEPER = 400.0


def rank_coefficients(distance: str, n: int) -> np.ndarray:
    """For each rank: its mean probability p, and q, a, b, c and d. They are data to a program.

    The term of a fitted probability u is b log(u) + c log(1 - u) + d u - a (u - q)².
    """
    rank = np.arange(1, n + 1)
    p, middle = rank / (n + 1), (rank - 0.5) / n
    columns: dict[str, tuple[Any, ...]] = {
        "ls": (p, 6, 0, 0, 0),
        "wls": (p, 1 / (p * (1 - p)), 0, 0, 0),
        "cvm": (middle, 6, 0, 0, 0),
        "ad": (p, 0, 2 * middle, 2 - 2 * middle, 0),
        "ad_right": (p, 0, 0, 4 - 4 * middle, 4),
        "percentile": (p, 1, 0, 0, 0),
    }
    return np.column_stack(np.broadcast_arrays(p, *columns[distance]))


def ranked_terms(x: Array, coefficients: Array) -> Terms:
    """They are of the kind that needs a tail's probability, and so perhaps a quadrature."""
    return Terms(x[:0], x, x[:0], x[:0], ({}, {_RANKS: coefficients}, {}))


@dataclass(frozen=True, eq=False)
class RankedRows(CensoredRows):
    """A complete sample in rising order, with a row for each unit."""

    distance: str = "cvm"
    scale: float = 1.0
    rough: bool = False  # the distance itself has kinks

    @functools.cached_property
    def censored(self) -> bool:
        return True

    def coefficients(self, size: int) -> np.ndarray:
        """Padded to this size."""
        columns = rank_coefficients(self.distance, len(self.table.lower))
        return pad(columns * np.repeat([1.0, _STEEPER * self.scale], [2, 4]), size)

    def lay_out(self, designs: Mapping[str, np.ndarray], padded: bool) -> Layout:
        x = self.table.lower
        terms = ranked_terms(x, self.coefficients(len(x)))
        return Layout(terms, RowTerms(np.arange(len(x)), None), len(x))

    def has_kink(
        self, problem: Problem, position: np.ndarray, links: Mapping[str, Domain], certified: bool
    ) -> bool:
        """A CDF smooths the kinks of its density, but has one where its support ends."""
        return bool(links) and not certified and (self.rough or self.definition.moving)


@dataclass(frozen=True)
class ProbabilityDistance(CensoredTerms):
    """A sum over the fitted probabilities of the order statistics."""

    @quiet
    def covariance(self, predictor: Predictor, inputs: Inputs, position: Array) -> Array:
        """On the host, the covariance of an estimate at each position, if the family is right.

        To first order the estimate is linear in the uniform order statistics, whose spacings have
        a Dirichlet distribution.
        """

        def covariances(inputs: Inputs, at: np.ndarray, _: None) -> np.ndarray:
            [block], n = inputs.terms.blocks(inputs.weights), inputs.terms.size
            columns = predictor.of_terms(at, inputs.constants, None).columns
            plain = self._distribution(inputs, columns)
            x = _quantiles(plain, block)

            def probabilities(columns: Params) -> Array:
                return np.exp(self._distribution(inputs, columns).logcdf(x))

            links = np.moveaxis(expand(probabilities, columns, predictor.varying, 1)[1:], 0, -1)
            slopes = product(links, predictor.chain(at, inputs.constants)[0])
            pulls = self._pulls(plain, block, x, slopes)
            later = np.cumsum(pulls[:, ::-1], axis=1)  # the pull of each spacing; the last has none
            total = later.sum(axis=1, keepdims=True)
            spread = (product(later.mT, later) - total.mT * total / (n + 1)) / ((n + 1) * (n + 2))
            axes = inverse_root(product(slopes.mT, pulls))
            return (axes.mT @ axes) @ spread @ (axes.mT @ axes)

        return each_position(covariances, inputs, position, None, self._batch(predictor, inputs))

    def _of_blocks(self, inputs: Inputs, columns: Params, blocks: list[Block]) -> list[Array]:
        distribution = self._distribution(inputs, columns)

        def terms(block: Block) -> Array:
            (_, q, a, b, c, d), (below, above) = _columns(block), distribution.tails(*block.ends)
            u = distribution.xp.exp(below)
            logs = weighted(b, unfloored(below)) + weighted(c, unfloored(above))
            return logs + d * u - a * (u - q) * (u - q)

        return [*map(terms, blocks)]

    def _pulls(self, plain: Distribution, block: Block, x: Array, slopes: Array) -> Array:
        """The distance's Hessian in the probabilities, times their `slopes` in the position."""
        p, _, a, b, c, _ = _columns(block)
        return (2 * a + b / p**2 + c / (1 - p) ** 2)[..., None] * slopes


@dataclass(frozen=True)
class QuantileDistance(ProbabilityDistance):
    """The sum of squares between the order statistics and the fitted quantiles."""

    def work(self, block: Block, by_term: bool) -> int:
        return 8 * super().work(block, by_term)

    def _of_blocks(self, inputs: Inputs, columns: Params, blocks: list[Block]) -> list[Array]:
        plain, full = (self._distribution(inputs, each) for each in (constants(columns), columns))
        gaps = [_moving_quantiles(plain, full, block) - block.ends[0] for block in blocks]
        return [-_columns(block)[2] * gap * gap for block, gap in zip(blocks, gaps, strict=True)]

    def _pulls(self, plain: Distribution, block: Block, x: Array, slopes: Array) -> Array:
        return (2 * _columns(block)[2] * plain.xp.exp(-2 * plain.logpdf(x)))[..., None] * slopes


@dataclass(frozen=True)
class _Probabilities(CensoredTerms):
    def _of_blocks(self, inputs: Inputs, columns: Params, blocks: list[Block]) -> list[Array]:
        distribution = self._distribution(inputs, columns)
        return [distribution.xp.exp(distribution.logcdf(*block.ends)) for block in blocks]


@dataclass(frozen=True, kw_only=True)
class OwnDistance(ProbabilityDistance):
    """The user's function of all `count` probabilities together, times the rows' factor `a`.

    Where the search looks at single rows, or at some of them, the rows' own distance stands in.
    """

    function: Pinned
    count: int
    towards_data: float = 0.0  # how far from their means the probabilities are, for its Hessian

    def _total(
        self, predictor: Predictor, order: int, inputs: Inputs, at: Array, anchors: Array | None
    ) -> Point:
        if inputs.terms.size != self.count:
            return super()._total(predictor, order, inputs, at, anchors)
        xp, size = namespace(at), len(predictor.varying)
        each = _Probabilities(self.definition, self.quadrature)._by_block(
            predictor, inputs, at, order
        )
        packed = xp.moveaxis(xp.concatenate([part for _, part in each], axis=-1), 0, 1)
        if xp is np:  # one program serves every order
            whole = np.zeros((len(at), packed_length(size, 2), self.count))
            whole[:, : packed.shape[1]] = packed
            total = over_rows(_composed, self.function, size, 2, size=4)(None, whole)
        else:
            total = jax.vmap(functools.partial(_composed, self.function, size, order, None))(packed)
        total = -_columns(each[0][0])[2][..., 0] * total.T
        derivatives = (of(total, size) for of in (gradient_of, hessian_of)[: order * bool(size)])
        sums = Sums(total[0], xp.zeros(1), *derivatives)
        return predictor.point(sums, at, inputs.constants, order)

    def _pulls(self, plain: Distribution, block: Block, x: Array, slopes: Array) -> Array:
        p, fitted = _columns(block)[0], np.exp(plain.logcdf(block.ends[0][None]))[0]
        return run(_curved, self.function)(p + self.towards_data * (fitted - p), slopes[0])[None]


def with_distance(
    problem: Problem,
    distance: str,
    scale: float = 1.0,
    own: OwnDistance | None = None,
    rough: bool = False,
) -> Problem:
    """The problem of a complete sample, with a distance in place of its likelihood."""
    rows = problem.rows
    order = np.argsort(rows.table.lower, kind="stable")
    units = rows.table.take(np.repeat(order, problem.weights[order].astype(int)))
    units = units._replace(weights=np.ones(len(units.lower)))
    kind = QuantileDistance if distance == "percentile" else ProbabilityDistance
    terms = own or kind(rows.definition)
    ranked = RankedRows(rows.definition, rows.y, units, distance=distance, scale=scale, rough=rough)
    return replace(problem.with_likelihood(terms=terms), rows=ranked, weights=units.weights)


def _columns(block: Block) -> list[Array]:
    ranks = block.design[_RANKS]
    return [ranks[..., k] for k in range(ranks.shape[-1])]


def _quantiles(plain: Distribution, block: Block) -> Array:
    """At each rank's mean probability. The order statistic itself is the first guess."""
    xp, p = plain.xp, _columns(block)[0]
    guess = constant(to_axis(plain.support, block.ends[0]) + 0 * plain.log_cure)
    guess = xp.where(xp.abs(guess) < 700, guess, 0.0)
    return inverse(plain, xp.atleast_2d(xp.log(p / (1 - p))), xp.atleast_2d(guess), plain)


def _moving_quantiles(plain: Distribution, full: Distribution, block: Block) -> Array:
    """With two orders of derivatives, by one step of Chebyshev's method from the root itself."""
    xp, p, x = plain.xp, _columns(block)[0], _quantiles(plain, block)
    below, above = full.tails(x)
    width = xp.exp(below + above - full.logpdf(x))  # of x, for each unit of log-odds
    step = (xp.log(p / (1 - p)) - below + above) * width
    # The host has no derivative in x. This one enters the Hessian alone, so a difference will do.
    left, right = (x + side * precision(xp).eps ** (1 / 3) * constant(width) for side in (-1, 1))
    rise = plain.logpdf(xp.concatenate([left, right], axis=-1))
    slope = (rise[..., block.size :] - rise[..., : block.size]) / (right - left)
    return x + step - (slope - (1 - 2 * p) / constant(width)) / 2 * step * step


def _composed(function: Pinned, size: int, order: int, _: None, packed: Array) -> Array:
    """From the packed derivatives of the probabilities to those of a function of them."""
    if not (size and order):
        return function(packed[0])[None]
    return taylor(lambda shift: function(taylor_sum(packed, shift)), size, order)


def _curved(function: Pinned, at: Array, directions: Array) -> Array:
    return jax.vmap(jax.linearize(jax.grad(function), at)[1], 1, 1)(directions)
