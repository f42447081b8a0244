"""The term that one censored row adds: as observed, or as completed by an E-step."""

import enum
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.data._terms import Terms
from jaxsurv.distributions._definition import Definition, Params
from jaxsurv.distributions._distribution import Quadrature, Law, survey
from jaxsurv.quadrature._axis import on_axis, to_axis
from jaxsurv.numerics._logspace import floored, log_add, unfloored
from jaxsurv.quadrature._integral import integrate


class Kind(enum.IntEnum):
    EXACT = 0
    RIGHT = 1
    INTERVAL = 2


Ends = tuple[Array, ...]
Reader = Callable[[Kind, Ends, Array], Array]  # of a term's kind, ends and weight


def by_kind(terms: Terms, weights: Array) -> Iterator[tuple[Kind, Ends, Array]]:
    """A kind with no rows is not traced at all, so exact data never pay for a quadrature."""
    ends = [(terms.exact,), (terms.right,), (terms.lower, terms.upper)]
    pieces = jnp.split(weights, np.cumsum([len(terms.exact), len(terms.right)]))
    return (block for block in zip(Kind, ends, pieces, strict=True) if len(block[2]))


def reader(definition: Definition, effort: Quadrature, params: Params, anchor: Params | None) -> Reader:
    """With an anchor, each term is the expectation of its complete-data form under it."""
    law = definition.law(params, effort)
    if anchor is None:
        return lambda kind, ends, _: _read(law, kind, ends)
    complete = _hidden_time if definition.branches is None else _hidden_branch
    expected = complete(definition, effort, params, anchor)

    def read(kind: Kind, ends: Ends, weight: Array) -> Array:
        # Completed data are still truncated, so a window is subtracted as it stands.
        own = expected(kind, ends)
        return own if kind == Kind.EXACT else jnp.where(weight < 0, _read(law, kind, ends), own)

    return read


def joint(definition: Definition, effort: Quadrature, params: Params) -> Callable[[Kind, Ends], Array]:
    """For each branch of a mixture, the floored log-probability of it and the term together."""
    assert definition.branches is not None
    branches = definition.branches(params, effort)

    def read(kind: Kind, ends: Ends) -> Array:
        return floored(jnp.stack([share + _read(law, kind, ends) for share, law in branches]))

    return read


def _read(law: Law, kind: Kind, ends: Ends) -> Array:
    if kind == Kind.EXACT:
        return law.logpdf(*ends)
    return unfloored(law.logsf(*ends) if kind == Kind.RIGHT else law.logmass(*ends))


def _hidden_branch(
    definition: Definition, effort: Quadrature, params: Params, anchor: Params
) -> Callable[[Kind, Ends], Array]:
    before, now = (joint(definition, effort, values) for values in (anchor, params))
    return lambda kind, ends: expectation(before(kind, ends), now(kind, ends))


def expectation(log_weights: Array, values: Array) -> Array:
    """Of floored values. One with no chance to speak of is left out, however low it is."""
    chances = jax.nn.softmax(log_weights)
    return jnp.sum(jnp.where(chances > 1e-30, chances * values, 0.0))


def _hidden_time(
    definition: Definition, effort: Quadrature, params: Params, anchor: Params
) -> Callable[[Kind, Ends], Array]:
    """An expectation is the slope of a cumulant generating function, which is one more integral."""
    before, now = (definition.law(values, effort) for values in (anchor, params))
    _, mesh, doubt = survey(before)

    def generating(tilt: Array) -> Callable[[Kind, Ends], Array]:
        def tilted(x: Array) -> Array:
            return before.logpdf(x) + tilt * floored(now.logpdf(x))

        mass = integrate(on_axis(tilted, before.support), mesh)

        def read(kind: Kind, ends: Ends) -> Array:
            where = [to_axis(before.support, end) for end in ends]
            if kind == Kind.INTERVAL:
                return mass.between(*where)
            return log_add(mass.above(*where), before.log_never + tilt * now.log_never)

        return read

    def read(kind: Kind, ends: Ends) -> Any:
        if kind == Kind.EXACT:
            return now.logpdf(*ends)
        return jax.jacfwd(lambda tilt: generating(tilt)(kind, ends))(jnp.zeros(())) + doubt

    return read
