"""From a jaxpr to nodes. What has no rule of its own stays a call of JAX's primitive."""

import functools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsurv.distributions.stable._nodes import ELEMENTWISE, ONE, Node, apply, as_node, select
from jaxsurv.distributions.stable._special import known_call, known_choice, special
from jaxsurv.numerics._arrays import Array, is_traced
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._jax import Jaxpr, Operation, interpret
from jaxsurv.special._replacing import REPLACEMENTS, bound

_exp, _expm1 = functools.partial(apply, "exp"), functools.partial(apply, "expm1")
_COMPARISONS = ("lt", "le", "gt", "ge", "eq")
_MADE: dict[str, Callable[..., Node]] = {
    **dict.fromkeys(["add", "add_any"], operator.add),
    **dict.fromkeys(["broadcast_in_dim", "convert_element_type", "copy"], lambda u: u),
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "abs": operator.abs,
    "gt": operator.gt,
    "ge": lambda a, b: apply("le", b, a),
    "square": lambda u: u**2,
    "one_minus_square": lambda u: (ONE - u) * (ONE + u),
    "rsqrt": lambda u: ONE / apply("sqrt", u),
    "exp2": lambda u: _exp(math.log(2) * u),
    "logistic": lambda u: ONE / (1 + _exp(-u)),
    "sinh": lambda u: 0.5 * _exp(-u) * _expm1(2 * u),
    "cosh": lambda u: 0.5 * (_exp(u) + _exp(-u)),
    "tanh": lambda u: _expm1(2 * u) / (_exp(2 * u) + 1),
}


def read(jaxpr: Jaxpr, inputs: Sequence[Node]) -> list[Node]:
    return interpret(jaxpr, inputs, _constant, _results)


def _results(operation: Operation, args: list[Node]) -> list[Node]:
    name, real = operation.name, list(map(_is_real, operation.inputs))
    is_call = name in ("jit", "custom_jvp_call") and all(real) and len(operation.outputs) == 1
    if is_call and (known := known_call(operation.inner[0], args)):
        return [known]
    if name == "jit":
        return read(operation.inner[0], args)
    if name in REPLACEMENTS and all(real):
        return [special(REPLACEMENTS[name], args)]
    if all(map(_is_flag, operation.inputs)) and (node := _logic(operation, args)):
        return [node]
    has_rule = all(map(_is_real, operation.outputs)) or name in _COMPARISONS
    node = _operation(name, args, real, operation.params) if has_rule else None
    return [node] if node else _call(operation, args)


def _operation(name: str, args: list[Node], real: list[bool], params: Params) -> Node | None:
    last = args[-1].data if args else None
    match name, real:
        case "select_n", [False, True, True]:
            return known_choice(args[0], args[2]) or select(args[0], args[2], args[1])
        case "convert_element_type", _ if isinstance(last, _Constant) and last.is_whole:
            return as_node(last.value)
        case "pow", [True, False] if isinstance(last, _Constant) and last.is_whole:
            return args[0] ** int(last.value)
        case "pow", [True, True] if args[1].op == "number" and last in range(-16, 17):
            return args[0] ** int(args[1].data)
        case "integer_pow", [True]:
            return args[0] ** params["y"]
    if not (all(real) and (name in _MADE or name in ELEMENTWISE)):
        return None
    return _MADE[name](*args) if name in _MADE else apply(name, *args)


def _logic(operation: Operation, args: list[Node]) -> Node | None:
    if operation.name == "convert_element_type" and _is_real(operation.outputs[0]):
        return select(args[0], 1, 0)
    return apply(operation.name, *args) if operation.name in ("and", "or", "not") else None


def _call(operation: Operation, args: list[Node]) -> list[Node]:
    whole = apply("call", *args, data=bound(operation))
    items = (operator.itemgetter(k) for k in range(len(operation.outputs)))
    return [apply("call", whole, data=item) for item in items] if operation.gives_list else [whole]


@dataclass(frozen=True, eq=False)
class _Constant:
    """A call without arguments."""

    value: Any
    dtype: Any

    def __call__(self) -> Array:
        return jnp.asarray(self.value, self.dtype)

    @property
    def is_whole(self) -> bool:
        return _is_single(self.value) and jnp.issubdtype(self.dtype, jnp.integer)


def _constant(value: Any, kind: Any) -> Node:
    if _is_single(value) and _is_real(kind):
        return as_node(value)
    return apply("call", data=_Constant(value, kind.dtype))


def _is_single(value: Any) -> bool:
    return not (np.shape(value) or is_traced(value))


def _is_real(kind: Any) -> bool:
    return not kind.shape and kind.dtype == jnp.result_type(float)


def _is_flag(kind: Any) -> bool:
    return not kind.shape and kind.dtype == bool
