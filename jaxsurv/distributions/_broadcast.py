"""Evaluate a quantity over arrays: as NumPy on concrete input, as plain JAX on traced input."""

import contextlib
import contextvars
import functools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.data._columns import times
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions.checks._arguments import (
    check_complete,
    check_params,
    check_traceable,
    check_validity,
)
from jaxsurv.distributions.checks._verify import verify, verify_once
from jaxsurv.numerics._arrays import Array, is_traced, namespace, quiet
from jaxsurv.numerics._autodiff import Params, expand, forward_only
from jaxsurv.numerics._domains import contains
from jaxsurv.numerics._precision import real_array
from jaxsurv.numerics._programs import joined, slices, usual_rules

Quantity = Callable[..., Array]  # of a definition, rows of points, and parameter columns

_POINTS = 2**14  # worked on together
_MESH = 64  # a distribution's own mesh costs about as much as this many points
_MOST_VERIFIED = 64
_CONCRETE = contextvars.ContextVar("concrete", default=False)


@contextlib.contextmanager
def concrete_only() -> Iterator[None]:
    """Refuse to be traced, for a caller who would rather wait for NumPy than for the compiler."""
    token = _CONCRETE.set(True)
    try:
        yield
    finally:
        _CONCRETE.reset(token)


def check_may_trace() -> None:
    if _CONCRETE.get():
        raise NotImplementedError("A family's method is to be called with concrete numbers.")


def evaluate(
    quantity: Quantity, definition: Definition, x: Any, params: Params, extras: Sequence = ()
) -> Any:
    """Broadcast `x` and the parameters. The quantity's own axes come last.

    It gets any `extras`, which are traced numbers, as columns after the parameters.
    """
    check_complete(definition, params)
    check_traceable(definition)
    x = x if is_traced(x) else times("x", x)
    given = [params[name] for name in definition.domains]
    given = [v if is_traced(v) else times(k, v) for k, v in _named(definition, given).items()]
    if is_traced(x, given, extras):
        check_may_trace()
        with usual_rules():
            arrays = [real_array(value) for value in (x, *given, *extras)]
            if all(array.size for array in arrays):
                return _broadcast(_traced(quantity, definition), *arrays)
            nothing = [np.ones(array.shape) for array in arrays[: 1 + len(given)]]
            return real_array(
                _broadcast(functools.partial(_verified, quantity, definition), *nothing)
            )
    check_params(definition, _named(definition, given))
    check_validity(definition, _named(definition, given))
    return _broadcast(functools.partial(_verified, quantity, definition), x, *given)[()]


@quiet
def packed_over(
    quantity: Quantity,
    definition: Definition,
    x: np.ndarray,
    params: Params,
    varying: Collection[str] = (),
) -> np.ndarray:
    """On the host and in bounded memory, with first derivatives in the links of `varying`."""
    domains = {name: definition.domains[name] for name in varying}
    shape = np.broadcast_shapes(x.shape, *(value.shape for value in params.values()))
    width = max(min(shape[1], _POINTS), 1)
    height = max(_POINTS // max(width + _MESH, definition.size), 1)

    def block(rows: slice, points: slice) -> np.ndarray:
        columns = {k: v[rows] if len(v) > 1 else v for k, v in params.items()}
        columns = {k: v[:, points] if v.shape[1] > 1 else v for k, v in columns.items()}
        at = x[rows] if len(x) > 1 else x
        packed = expand(lambda p: quantity(definition, at[:, points], p), columns, domains, 1)
        return np.broadcast_to(packed, (len(packed), rows.stop - rows.start, *packed.shape[2:]))

    grid = [[block(r, p) for p in slices(shape[1], width)] for r in slices(shape[0], height)]
    return joined([joined(row, axis=2) for row in grid], axis=1)


def _named(definition: Definition, values: Any) -> Params:
    return dict(zip(definition.domains, values, strict=True))


def _broadcast(function: Callable[..., Array], x: Array, *values: Array) -> Array:
    """The axes along which parameters vary become rows, so each distribution is prepared once."""
    xp, shape = namespace(x), np.broadcast_shapes(x.shape, *(value.shape for value in values))
    varied = np.broadcast_shapes((1,) * len(shape), *(value.shape for value in values))
    order = sorted(range(len(shape)), key=lambda axis: varied[axis] == 1)
    rows = math.prod(varied)
    points = math.prod(n for n, size in zip(shape, varied, strict=True) if size == 1)
    x = xp.broadcast_to(x, shape).transpose(order).reshape(rows, points)
    output = function(x, *(xp.broadcast_to(value, varied).reshape(rows, 1) for value in values))
    output = output.reshape((*(shape[axis] for axis in order), *output.shape[2:]))
    return output.transpose([*np.argsort(order).tolist(), *range(len(shape), output.ndim)])


def _verified(
    quantity: Quantity, definition: Definition, x: np.ndarray, *values: np.ndarray
) -> np.ndarray:
    if not x.size:
        some = dict.fromkeys(definition.domains, np.ones((1, 1)))
        return np.empty(
            x.shape + packed_over(quantity, definition, np.ones((1, 1)), some).shape[3:]
        )
    sets = np.concatenate(values, axis=1)
    verify_once(definition, _named(definition, sets[0]))
    output = packed_over(quantity, definition, x, _named(definition, values))[0].copy()
    unexplained = np.isnan(output).reshape(*x.shape, -1).any(axis=2) & ~np.isnan(x)
    for row in sets[unexplained.any(axis=1)][:_MOST_VERIFIED]:
        verify(definition, _named(definition, row))  # or else NaN is the right answer
    return output


@functools.lru_cache(maxsize=64)
def _traced(quantity: Quantity, definition: Definition) -> Callable[..., Array]:
    def function(x: Array, *columns: Array) -> Array:
        values, extras = columns[: len(definition.domains)], columns[len(definition.domains) :]
        with usual_rules():
            # A traced value cannot be refused, so one outside its domain gives NaN.
            valid = functools.reduce(
                jnp.logical_and, map(contains, definition.domains.values(), values)
            )
            output = quantity(definition, x, _named(definition, values), *extras)
            return output * jnp.where(valid, 1.0, jnp.nan).reshape(-1, *[1] * (output.ndim - 1))

    return jax.jit(forward_only(function))
