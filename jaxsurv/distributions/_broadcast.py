"""Evaluate a quantity over arrays: as NumPy on concrete input, as plain JAX on traced input."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.distributions._checks import (
    check_complete,
    check_validity,
    check_params,
    check_traceable,
    verify,
    verify_once,
)
from jaxsurv.distributions._definition import Definition, Params
from jaxsurv.numerics._autodiff import forward_only
from jaxsurv.numerics._domains import contains
from jaxsurv.numerics._precision import real_array
from jaxsurv.numerics._programs import in_blocks, is_traced, run

Quantity = Callable[[Definition, Array, Params], Array]

_BLOCK = 512  # one size, so that one program serves arrays of every length
_FEW = 256  # up to this many sets of parameters are looped over, sharing the scalar program


def evaluate(quantity: Quantity, definition: Definition, x: Any, params: Params) -> Any:
    """Broadcast `x` and the parameters. The quantity's own axes come last."""
    values = _in_order(definition, params)
    check_traceable(definition)
    if is_traced(x, values):
        return _traced(quantity, definition, x, values)
    x, *values = (np.asarray(value, dtype=np.float64) for value in (x, *values))
    check_params(definition, _named(definition, values))
    check_validity(definition, _named(definition, values))
    sets = np.stack(np.broadcast_arrays(*values), axis=-1)
    shape = np.broadcast_shapes(x.shape, sets.shape[:-1])
    which = np.broadcast_to(np.arange(sets[..., 0].size).reshape(sets.shape[:-1]), shape).ravel()
    points, sets = np.broadcast_to(x, shape).ravel(), sets.reshape(-1, len(values))
    if not points.size:
        return _traced_shape(quantity, definition, shape)

    verify_once(definition, _named(definition, sets[0]))
    result = _concrete(quantity, definition, points, sets, which)
    unexplained = np.isnan(result).reshape(len(points), -1).any(axis=1) & ~np.isnan(points)
    for index in np.unique(which[unexplained])[:_FEW]:
        verify(definition, _named(definition, sets[index]))  # or else NaN is the right answer
    return result.reshape(shape + result.shape[1:])[()]


def namespace(value: Any) -> Any:
    return jnp if is_traced(value) else np


def _in_order(definition: Definition, params: Params) -> list[Any]:
    check_complete(definition, params)
    return [params[name] for name in definition.domains]


def _named(definition: Definition, values: Any) -> Params:
    return dict(zip(definition.domains, values, strict=True))


def _traced(quantity: Quantity, definition: Definition, x: Any, values: list[Any]) -> Array:
    @forward_only
    def scalar(x: Array, *point: Array) -> Array:
        # A traced value cannot be refused, so one outside its domain gives NaN.
        valid = jnp.stack(list(map(contains, definition.domains.values(), point))).all()
        return quantity(definition, x, _named(definition, point)) * jnp.where(valid, 1, jnp.nan)

    arrays = [real_array(value) for value in (x, *values)]
    rank = max(array.ndim for array in arrays)
    arrays = [array.reshape((1,) * (rank - array.ndim) + array.shape) for array in arrays]

    def mapped(*arrays: Array) -> Array:
        # An axis of length 1 stays unmapped, so a mesh is found once for each set of parameters.
        if arrays[0].ndim == 0:
            return scalar(*arrays)
        axes = [None if len(array) == 1 else 0 for array in arrays]
        rest = [array[0] if len(array) == 1 else array for array in arrays]
        return jax.vmap(mapped, axes)(*rest) if 0 in axes else mapped(*rest)[None]

    return mapped(*arrays)


def _traced_shape(quantity: Quantity, definition: Definition, shape: tuple) -> np.ndarray:
    one = jax.ShapeDtypeStruct((), jnp.result_type(float))
    params = dict.fromkeys(definition.domains, one)
    return np.empty(shape + jax.eval_shape(lambda *a: quantity(definition, *a), one, params).shape)


def _concrete(
    quantity: Quantity, definition: Definition, x: np.ndarray, sets: np.ndarray, which: np.ndarray
) -> np.ndarray:
    if len(sets) > _FEW:
        program = run(_block, quantity, definition, 0)
        return in_blocks(lambda i: program(x[i], sets[which[i]]), len(x), _FEW)
    program = run(_block, quantity, definition, None)
    order = np.argsort(which, kind="stable")
    pieces = [
        in_blocks(lambda i, point=point, own=own: program(own[i], point), len(own), _BLOCK)
        for point, own in zip(sets, np.split(x[order], len(sets)), strict=True)
    ]
    result = np.empty_like(ordered := np.concatenate(pieces))
    result[order] = ordered
    return result


def _block(
    quantity: Quantity, definition: Definition, axis: int | None, x: Array, point: Array
) -> Array:
    def scalar(x: Array, point: Array) -> Array:
        return quantity(definition, x, _named(definition, point))

    return jax.vmap(scalar, (0, axis))(x, point)
