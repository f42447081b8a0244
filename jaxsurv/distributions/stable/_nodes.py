"""A formula as a graph of operations on single numbers. Equal nodes are one object."""

import itertools
import math
import weakref
from collections.abc import Callable, Hashable, Iterable
from types import ModuleType
from typing import Any, TypeAlias

import jax
import numpy as np
import scipy
from jax import lax

from jaxsurv.distributions.stable._quotients import DIVIDING, squares_divisors
from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._roots import tangent_only
from jaxsurv.special._gamma import lgamma

Operand: TypeAlias = "Node | float"

# For each, JAX's function and the name of NumPy's or SciPy's.
ELEMENTWISE: dict[str, tuple[Callable[..., Array], str]] = {
    "add": (lax.add, "add"),
    "mul": (lax.mul, "multiply"),
    "div": (lax.div, "divide"),
    "pow": (lax.pow, "power"),
    **{op: (getattr(lax, op), op) for op in ("abs", "exp", "expm1", "log", "log1p", "sqrt")},
    **{op: (getattr(lax, op), op) for op in ("sin", "cos", "tan", "floor", "erf", "erfc")},
    "atan": (lax.atan, "arctan"),
    "lgamma": (lax.lgamma, "gammaln"),
    "min": (lax.min, "minimum"),
    "max": (lax.max, "maximum"),
    "lt": (lax.lt, "less"),
    "le": (lax.le, "less_equal"),
    "eq": (lax.eq, "equal"),
    "and": (lax.bitwise_and, "logical_and"),
    "or": (lax.bitwise_or, "logical_or"),
    "not": (lax.bitwise_not, "logical_not"),
}
_POSITIVE = {"exp", "erfc", "special"}
_ODD = {"expm1", "log1p", "excess", "erf", "atan"}  # with the sign of their first argument
_EXPONENTIAL = {"exp", "expm1", "erfc", "special"}
_ALGEBRAIC = {"add", "mul", "div", "power", "abs", "select", "excess"}

_known: weakref.WeakValueDictionary[Hashable, "Node"] = weakref.WeakValueDictionary()
_serial = itertools.count()


class Node:
    """One value. Make it with `apply`, or with arithmetic.

    Beyond `ELEMENTWISE`, the operations are "input", "number", "power" (a whole one), "select",
    "excess" (log1p(t), which is also given 1 + t), "slopes" (one value with the derivatives of
    another) and "call" (a function of JAX arrays that is not looked into). A "special" function is
    computed from its "logs", of which an "item" is one.

    Attributes:
        varies: With x.
        sign: 1 or -1 if that is known, and 0 if it may be either, or zero.
        side: The same, but it may also be zero, as a square may.
        degree: In x, as far as it is a ratio of polynomials.
        wild: It may overflow or underflow at values of x that floats hold easily.
    """

    def __init__(self, op: str, args: tuple["Node", ...] = (), data: Any = None) -> None:
        self.op, self.args, self.data, self.serial = op, args, data, next(_serial)
        self.depth: int = 1 + max((arg.depth for arg in args), default=0)
        self.varies: bool = any(arg.varies for arg in args)
        self.side: int = _side(op, args, data)
        self.sign: int = _sign(op, [arg.sign for arg in args], data)
        if op == "add" and any(arg.sign for arg in args):
            self.sign = self.side
        self.degree: int = _degree(op, [arg.degree for arg in args], data)
        self.wild: bool = op in _EXPONENTIAL or (op in _ALGEBRAIC and any(a.wild for a in args))

    def __add__(self, other: Operand) -> "Node":
        other = as_node(other)
        if self.op == other.op == "number":
            return as_node(self.data + other.data)
        return other if self is ZERO else self if other is ZERO else apply("add", self, other)

    def __mul__(self, other: Operand) -> "Node":
        a, b = sorted([self, as_node(other)], key=lambda node: node.op != "number")
        if a.op == b.op == "number":
            return as_node(a.data * b.data)
        if a is MINUS and b.op == "mul" and b.args[0] is MINUS:
            return b.args[1]
        return b if a is ONE else a if a is ZERO else apply("mul", a, b)

    def __truediv__(self, other: Operand) -> "Node":
        other = as_node(other)
        return self * other if other in (ONE, MINUS) else apply("div", self, other)

    def __neg__(self) -> "Node":
        return self * -1.0

    def __sub__(self, other: Operand) -> "Node":
        return self + -as_node(other)

    def __pow__(self, whole: int) -> "Node":
        return (
            ONE
            if not whole
            else self
            if whole == 1 or self is ONE
            else apply("power", self, data=whole)
        )

    def __abs__(self) -> "Node":
        return self * self.sign if self.sign else apply("abs", self)

    def __lt__(self, other: Operand) -> "Node":
        return apply("lt", self, other)

    def __gt__(self, other: Operand) -> "Node":
        return apply("lt", other, self)

    __radd__, __rmul__ = __add__, __mul__


def apply(op: str, *operands: Operand, data: Hashable = None) -> Node:
    args = tuple(map(as_node, operands))
    key = op, tuple(arg.serial for arg in args), data
    return _known.get(key) or _known.setdefault(key, Node(op, args, data))


def as_node(value: Operand) -> Node:
    return value if isinstance(value, Node) else apply("number", data=float(value))


def variable(sign: int, varies: bool) -> Node:
    node = Node("input")
    node.sign, node.side, node.varies, node.degree = sign, sign, varies, int(varies)
    return node


def select(condition: Node, then: Operand, otherwise: Operand) -> Node:
    then, otherwise = as_node(then), as_node(otherwise)
    if condition.op == "lt":
        left, right = condition.args
        if right is ZERO and left.sign:
            return then if left.sign < 0 else otherwise
        if left is ZERO and right.sign < 0:
            return otherwise
    return then if then is otherwise else apply("select", condition, then, otherwise)


def is_finite(node: Node) -> Node:
    return apply("abs", node) < math.inf


def linear_terms(node: Node) -> dict[Node, float]:
    """Its terms, each with its numerical factor."""
    match node.op, node.args:
        case "number", _:
            return {ONE: node.data}
        case "add", (a, b):
            first, second = linear_terms(a), linear_terms(b)
            return {k: first.get(k, 0) + second.get(k, 0) for k in first | second}
        case "mul", (a, b) if a.op == "number":
            return {k: a.data * c for k, c in linear_terms(b).items()}
        case "div", (a, b) if b.op == "number" and b.data:
            return {k: c / b.data for k, c in linear_terms(a).items()}
    return {node: 1}


def sum_of(terms: dict[Node, float]) -> Node:
    return sum((node * factor for node, factor in terms.items()), ZERO)


def below(roots: Iterable[Node], stop: Callable[[Node], bool] = lambda _: False) -> list[Node]:
    """The roots and all that they depend on, each after its arguments."""
    reached, waiting = set(), list(roots)
    while waiting:
        if (node := waiting.pop()) not in reached and not stop(node):
            reached.add(node)
            waiting += node.args
    return sorted(reached, key=lambda node: node.serial)


def evaluated(root: Node, values: dict[Node, Array], xp: ModuleType) -> Array:
    """`values` has the inputs, and gains what is computed. NumPy needs the calls' results too."""
    for node in below([root], values.__contains__):
        values[node] = _computed(node, [values[arg] for arg in node.args], xp)
    return values[root]


def _computed(node: Node, args: list[Array], xp: ModuleType) -> Array:
    match node.op:
        case "number":
            return xp.asarray(node.data, float)
        case "power":
            return args[0] ** node.data
        case "select":
            return np.where(*args) if xp is np else lax.select_n(args[0], args[2], args[1])
        case "slopes":
            return args[0] if xp is np else jax.lax.stop_gradient(args[0]) + tangent_only(args[1])
        case "call" | "logs":
            return node.data(*args)
        case "item":
            return args[0][..., node.data]
        case "lgamma" if xp is not np and node.args[0].sign > 0:
            return lgamma(*args)
    extreme = node.args[-1].varies and node.args[-1].args
    if xp is not np and node.op in DIVIDING and extreme and squares_divisors():
        return DIVIDING[node.op](*args)
    function, name = ELEMENTWISE[node.op]
    return (getattr(np, name, None) or getattr(scipy.special, name) if xp is np else function)(
        *args
    )


def _sign(op: str, signs: list[int], data: Any) -> int:
    match op:
        case "number":
            return (data > 0) - (data < 0)
        case "add" | "select":
            return signs[-1] * (signs[-1] == signs[-2])
        case "mul" | "div":
            return signs[0] * signs[1]
        case "power":
            return signs[0] ** abs(data)
        case "pow" | "sqrt":
            return int(signs[0] > 0)
    return 1 if op in _POSITIVE else signs[0] if op in _ODD else 0


def _side(op: str, args: tuple[Node, ...], data: Any) -> int:
    if op == "abs" or (op == "power" and data % 2 == 0) or (op == "mul" and args[0] is args[1]):
        return 1
    return _sign(op, [arg.side for arg in args], data)


def _degree(op: str, degrees: list[int], data: Any) -> int:
    if op == "power":
        return degrees[0] * abs(data)
    return sum(degrees) if op in ("mul", "div") else max(degrees) if op == "add" else 0


ZERO, ONE, MINUS = map(as_node, (0.0, 1.0, -1.0))
