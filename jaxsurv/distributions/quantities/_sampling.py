"""From uniform levels to draws, by inversion: on the host, or in a compiled program."""

import functools
from typing import Any

import numpy as np

from jaxsurv.data._table import distinct
from jaxsurv.distributions._broadcast import evaluate
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._distribution import Quadrature, as_columns
from jaxsurv.distributions.quantities._quantities import (
    inverse,
    logpdf,
    odds_of_zero,
    quantile,
    support_ends,
    tails,
)
from jaxsurv.distributions.quantities._tables import REACH, CountTable, QuantileTable
from jaxsurv.numerics._arrays import Array, broadcast, namespace, pytree, quiet, static
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._logspace import log_add, unfloored
from jaxsurv.numerics._precision import precision
from jaxsurv.numerics._programs import padded_size, slices

WORTH_A_TABLE = 2**14  # quantiles; so many also stay in the processor's cache
_MOST_COUNTS = 2**22  # in the tables of all rows


@pytree
class Tabulated:
    """A family with a table of its quantiles. Where that has none, only the host finds a root.

    The parameters are single numbers, or for counts they may vary along the last axis.
    """

    definition: Definition = static()
    params: Params
    table: QuantileTable | CountTable
    zero: Array = None  # the log-odds of any mass at 0, below continuous values

    @classmethod
    def of(cls, definition: Definition, params: Params) -> "Tabulated":
        if definition.discrete:
            return cls(definition, params, _count_table(definition, params))
        numbers = tuple((name, float(value)) for name, value in params.items())
        zero = None
        if definition.has_atom:
            zero = odds_of_zero(definition.distribution(as_columns(params), Quadrature()))[0, 0]
        return cls(definition, params, _quantile_table(definition, numbers), zero)

    def quantile(self, log_odds: Array) -> Array:
        if namespace(log_odds) is not np:
            return self._looked_up(log_odds)
        flat = log_odds.ravel()
        parts = slices(len(flat), len(flat) if self.definition.discrete else WORTH_A_TABLE)
        x = np.concatenate([self._looked_up(flat[part]) for part in parts])
        if (rough := np.isnan(x)).any():
            params = {k: v[rough] if np.ndim(v) else v for k, v in self.params.items()}
            x[rough] = evaluate(quantile, self.definition, flat[rough], params)
        return x.reshape(log_odds.shape)

    def tails(self, x: Array) -> tuple[Array, Array]:
        return Inverted(self.definition, self.params).tails(x)

    def _looked_up(self, log_odds: Array) -> Array:
        definition = self.definition
        known = not (definition.moving or definition.has_atom)
        x = self.table.quantile(log_odds, definition.support if known else None)
        return x if self.zero is None else namespace(x).where(log_odds <= self.zero, 0.0, x)


@pytree
class Inverted:
    """A family whose parameters differ from point to point, so that each quantile is a root.

    A program integrates by the fixed-order rule, and the host by the adaptive one.
    """

    definition: Definition = static()
    params: Params
    guess: Array = 0.0  # on the axis

    def quantile(self, log_odds: Array) -> Array:
        if namespace(log_odds) is np:
            return evaluate(quantile, self.definition, log_odds, self.params)
        plain, column = self._fixed(), log_odds[:, None]
        return inverse(plain, column, self.guess + plain.xp.zeros(column.shape), plain)[:, 0]

    def tails(self, x: Array) -> tuple[Array, Array]:
        """The log-CDF and the log-survival."""
        if namespace(x) is np:
            below, above = np.moveaxis(evaluate(tails, self.definition, x, self.params), -1, 0)
            return below, above
        return self.fixed_tails(x)

    @quiet
    def fixed_tails(self, x: Array) -> tuple[Array, Array]:
        below, above = broadcast(*self._fixed().tails(x[:, None]))
        return unfloored(below[:, 0]), unfloored(above[:, 0])

    def _fixed(self) -> Any:
        columns = {k: namespace(v).reshape(v, (-1, 1)) for k, v in self.params.items()}
        return self.definition.distribution(columns, Quadrature(fixed=True))


def truncation_tails(family: Tabulated | Inverted, entry: Array, cutoff: Array) -> Array:
    """By end and by tail, the log-probabilities. No cutoff takes in the mass at infinity."""
    xp, ends = namespace(entry), []
    for end, endless in ((entry, (-np.inf, 0.0)), (cutoff, (0.0, -np.inf))):
        both = zip(endless, family.tails(end), strict=True)
        ends.append(xp.stack([xp.where(xp.isinf(end), *each) for each in both]))
    return xp.stack(ends)


@quiet
def log_odds_within(level: Array, bounds: Array | None) -> Array:
    """The log-odds at a share `level` of the probability between `truncation_tails`."""
    xp = namespace(level)
    if bounds is None:
        return xp.log(level / (1 - level))
    passed, left, (entry, cutoff) = xp.log(level), xp.log1p(-level), bounds
    terms = (xp.maximum(x, precision(xp).floor) for x in (left + entry, passed + cutoff))
    below, above = log_add(*terms)
    return below - above


def log_odds_of_risk(risk: Array) -> Array:
    """Of an event by the time at which the cumulative hazard is `risk`."""
    xp = namespace(risk)
    return risk + xp.log(-xp.expm1(-risk))


@functools.lru_cache(maxsize=16)  # each simulation from a fit or a truth needs the same one
def _quantile_table(
    definition: Definition, numbers: tuple[tuple[str, float], ...]
) -> QuantileTable:
    params = dict(numbers)
    support = Domain(*evaluate(support_ends, definition, 0.0, params).tolist())
    return QuantileTable.of(
        functools.partial(evaluate, quantile, definition, params=params), support
    )


@quiet
def _count_table(definition: Definition, params: Params) -> CountTable:
    columns, owners = distinct(*map(np.atleast_1d, np.broadcast_arrays(*params.values())))
    rows = padded_size(len(columns[0]), smallest=1)
    params = dict(zip(params, (np.resize(x, rows) for x in columns), strict=True))
    first, last = evaluate(quantile, definition, np.array([[-REACH], [REACH]]), params)
    needed = min(np.max(last - first) + 2, max(_MOST_COUNTS // rows - 1, 1))
    counts = first + np.arange(max(2 ** int(needed).bit_length(), 64) - 1)[:, None]
    chances = np.exp(evaluate(logpdf, definition, counts, params))
    before, after = np.exp(evaluate(tails, definition, np.array([first - 1, counts[-1]]), params))
    # Each tail is summed from its own end, where it is small.
    below = np.cumsum(np.vstack([before[:, 0], chances]), axis=0)
    above = np.cumsum(np.vstack([after[:, 1], chances[::-1]]), axis=0)[::-1]
    return CountTable(first, (np.log(below) - np.log(above)).T.copy(), owners)
