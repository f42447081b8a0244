"""Evaluate a factor by walking its tree over fixed tables of operators and functions.

A name in a formula is only ever a key of these tables or of the data, so a formula from a file
cannot reach anything else. The tables' functions take values, never text to evaluate.
"""

import ast
import copy
import inspect
import math
import operator
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from jaxsurv.data._formulas._limits import Budget, Refusal
from jaxsurv.data._formulas._syntax import QUOTATION, column_of, name_of
from jaxsurv.data._pandas import pd

Value = Any  # of an expression: a literal, a column, a basis of columns or a contrast
State = dict[str | int, Value]  # what a transform learned, in formulaic's own layout

_COMPARISONS: dict[type, Callable] = {
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt},
    **{ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
}
_OPERATORS: dict[type, Callable] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul},
    **{ast.Div: operator.truediv, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod},
    **{ast.Pow: operator.pow, ast.BitAnd: operator.and_, ast.BitOr: operator.or_},
    **{ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Invert: operator.invert},
    ast.Not: operator.not_,
}
_NUMPY = (
    "abs arcsin arcsinh arctan cbrt ceil clip cos exp expm1 floor log log10 log1p log2 maximum "
    "minimum power round sign sin sqrt square tan tanh where"
)
_FUNCTIONS = {f"np.{name}": getattr(np, name) for name in _NUMPY.split()}
_FUNCTIONS |= {name: getattr(np, name) for name in ("exp", "exp2", "log", "log2", "log10")}
_OPTIONS = {"a", "decimals", "a_min", "a_max", "min", "max"}
# Any other out= writes to a column, and any other where= leaves rows unset.
_DEFAULTS = {"out": None, "where": True, "dtype": None}
_ARITY = {np.clip: 3, np.round: 2, np.where: 3}
# Other functions could repeat a text, or raise Python's unbounded integers to a power.
_FOR_LABELS = {*_COMPARISONS.values(), operator.add, operator.and_, operator.or_}
_FOR_LABELS |= {np.where, np.maximum, np.minimum}
# These would wrap round in whole numbers of a fixed size.
_GROWING: set[Callable] = {operator.add, operator.sub, operator.mul, operator.pow, operator.neg}
_GROWING |= {np.power, np.square}
_CONSTANTS = {"np.e": np.e, "np.inf": np.inf, "np.pi": np.pi}
_LEARNING = {"bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize"}
_STEPS = {"C", "np.ceil", "np.digitize", "np.floor", "np.round", "np.sign"}
_CONTR = ("SAS", "custom", "diff", "helmert", "poly", "sum", "treatment")
CONTRASTS = {"Diff", "Helmert", "Poly", "Sum", "Treatment"} | {f"contr.{name}" for name in _CONTR}
CALLS = frozenset({"C", "I", "Q", "offset", *_FUNCTIONS, *_LEARNING, *CONTRASTS})


@dataclass(frozen=True)
class Labels:
    """The value of C(...)."""

    data: Value
    contrasts: Value = None
    _: KW_ONLY
    levels: Iterable[Hashable] | None = None
    spans_intercept: bool = True


@dataclass
class Interpreter:
    """The values of factors on the rows of one frame."""

    frame: "pd.DataFrame"
    states: dict[str, State]
    budget: Budget
    learning: bool = False
    counts_booleans: bool = True  # else + is "or" and - is "not", as in files without types
    widens: bool = True

    def factor(self, node: ast.expr) -> Value:
        """Floats are widened, except under a step: float32's 0.7 times 10 is 7 only in float32."""
        self.budget.spend(1, "so many operations")
        outer = self.widens
        self.widens = outer and not _is_step(node)
        value = self.computed(node)
        self.widens = outer
        return _floats(value) if outer and kind_of(value) == "f" and np.ndim(value) else value

    def value(self, node: ast.expr) -> Value:
        """A part of a factor. There C(x) is just x: only the outermost C says how to code it."""
        value = self.factor(node)
        return value.data if isinstance(value, Labels) else value

    def computed(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=None | int() | float() | str() as literal):
                return literal
            case ast.Name() if column_of(node) in self.frame:
                return self.column(column_of(node))
            case ast.Name() | ast.Attribute() if (name := name_of(node)) in _CONSTANTS:
                return _CONSTANTS[name]
            case ast.Name() | ast.Attribute() if (name := name_of(node)) in CONTRASTS:
                return _from_formulaic(name)
            case ast.List(elts=items):
                return self.paid([self.value(item) for item in items])
            case ast.Tuple(elts=items):
                return self.paid(tuple(self.value(item) for item in items))
            case ast.Dict(keys=keys, values=items) if all(keys):
                pairs = zip(filter(None, keys), items, strict=True)
                return self.paid({self.value(key): self.value(item) for key, item in pairs})
            case ast.UnaryOp(op, operand):
                return self.apply(_OPERATORS[type(op)], [self.value(operand)], {})
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return self.apply(_OPERATORS[type(op)], [self.value(left), self.value(right)], {})
            case ast.Compare(left, [test], [right]) if type(test) in _COMPARISONS:
                sides = [self.value(left), self.value(right)]
                return self.apply(_COMPARISONS[type(test)], sides, {})
            case ast.Call(callee, given, keywords) if name_of(callee) in CALLS:
                starred = any(isinstance(argument, ast.Starred) for argument in given)
                if not starred and all(k.arg and not k.arg.startswith("_") for k in keywords):
                    return self.call(node)
        return self.foreign(node)

    def foreign(self, node: ast.expr) -> Value:
        raise Refusal(repr(ast.unparse(node)))

    def require(self, allowed: bool, what: str) -> None:
        if not allowed:
            raise Refusal(what)

    def paid(self, items: Value) -> Value:
        self.budget.spend(_width(items), "so long a list")
        return items

    def setting(self, node: ast.expr) -> Value:
        """An argument such as df= or a contrast. It reads no column, so no row can enlarge it."""
        self.budget.spend(10, "so many arguments")
        return replace(self, frame=self.frame.iloc[:, :0]).value(node)

    def column(self, name: str) -> Value:
        return self.frame[str(name)]

    def call(self, node: ast.Call) -> Value:
        name, keywords = name_of(node.func), {str(k.arg): k.value for k in node.keywords}
        if name in _FUNCTIONS:
            options = {key: self.value(each) for key, each in keywords.items()}
            return self.numpy(name, [self.value(each) for each in node.args], options)
        arguments = [keywords.pop("data")] if "data" in keywords else list(node.args)
        evaluate = self.factor if name == "I" else self.value
        given = [] if name in CONTRASTS else [evaluate(arguments.pop(0))]
        given += map(self.setting, arguments)
        options = {key: self.setting(each) for key, each in keywords.items()}
        if name in _LEARNING:
            return self.transform(node, given, options)
        special: dict[str, Callable] = {"C": Labels, "I": lambda data: data, "Q": self.column}
        special["offset"] = special["I"]
        return (special.get(name) or _from_formulaic(name))(*given, **options)

    def numpy(self, name: str, given: list[Value], options: dict[str, Value]) -> Value:
        function = _FUNCTIONS[name]
        arity = _ARITY.get(function) or function.nin
        given = given[:arity] + [out for out in given[arity:] if out is not None]
        options = {key: each for key, each in options.items() if _has_effect(key, each)}
        casting = options.pop("casting", "same_kind")
        types = {key: options.pop(key) for key in ("dtype", "signature") if key in options}
        allowed = len(given) <= arity and set(options) <= _OPTIONS and _is_numeric(**types)
        self.require(allowed, f"those options of {name}")
        if function is np.round:  # whose time grows with the number of decimals
            decimals = [*given[1:], options.get("decimals", 0)][0]
            self.require(abs(decimals) < 400, "so many decimals")
        arrays = [np.asarray(each) if isinstance(each, list | tuple) else each for each in given]
        function = partial(function, casting=casting, **types) if types else function
        return self.apply(function, arrays, options)

    def apply(self, function: Callable, operands: list[Value], options: dict[str, Value]) -> Value:
        present = [each for each in (*operands, *options.values()) if each is not None]
        kinds = set(map(kind_of, present))
        numeric = kinds <= set("biuf")
        self.require(numeric or function in _FOR_LABELS, "arithmetic on labels or lists")
        self.afford(present)
        if not self.counts_booleans and kinds == {"b"} and function in (operator.add, operator.neg):
            return function(*operands)
        return _compute(function, operands, **options)

    def afford(self, operands: list[Value]) -> None:
        shapes = {np.shape(each) for each in operands} - {()}
        self.require(len(shapes) < 2, "arithmetic between different shapes")
        self.budget.spend(20 + sum(map(_width, operands)), "so many operations")

    def transform(self, node: ast.Call, given: list[Value], options: dict[str, Value]) -> Value:
        """A spline, polynomial or scaling, which learns from the fitted rows alone."""
        name, key = name_of(node.func), self.key(node)
        function, data = _from_formulaic(name), given[0]
        state = self.states.setdefault(key, {}) if self.learning else self.states[key]
        known = list(_leaves(state))
        settings = inspect.signature(function).bind(*given, **options).arguments
        sizes = [*map(np.size, known), *map(_width, [*given[1:], *options.values()])]
        size = float(max(1, *sizes, settings.get("df") or 0, settings.get("degree") or 0))
        cost = 50 + len(key) + len(known) + _width(data) * (10 + size * size)
        self.budget.spend(cost, f"so large a {name}")
        state = state if self.learning else copy.deepcopy(state)
        data = data if isinstance(data, dict) else np.asarray(data, np.float64)
        result = function(data, *given[1:], **options, _state=state)
        if not self.learning and len(list(_leaves(state))) != len(known):
            raise ValueError(f"what {key} learned is missing")
        return result

    def key(self, node: ast.Call) -> str:
        """The call's text with identifiers for quoted names, unless two would share one."""

        def spelled(match: re.Match[str]) -> str:
            return match[0] if self.spellings[_identifier(match[0])] > 1 else _identifier(match[0])

        text = ast.unparse(node).replace("\n", " ")
        key = QUOTATION.sub(spelled, text)
        if not self.learning and key not in self.states:
            # formulaic's keys let such names collide, or told them apart by ten random letters.
            self.budget.spend(sum(map(len, self.states)) / 10, "so many transforms")
            wanted = _unmarked(QUOTATION.sub(lambda match: _identifier(match[0]), text))
            key = max((k for k in self.states if _unmarked(k) == wanted), key=len, default=key)
        return key

    @cached_property
    def spellings(self) -> Counter[str]:
        return Counter(_identifier(f"`{name}`") for name in self.frame)


def kind_of(value: Value) -> str:
    """NumPy's letter for the type: one of "biuf" for numbers."""
    if hasattr(value, "dtype"):
        return getattr(value.dtype, "kind", "O")
    return {bool: "b", int: "i", float: "f"}.get(type(value), "O")


def _floats(value: Value) -> Value:
    if kind_of(value) == "f" and getattr(value, "dtype", None) == np.float64:
        return value
    return value.astype(np.float64) if hasattr(value, "astype") else np.float64(value)


def _compute(function: Callable[..., Value], operands: Sequence[Value], **options: Value) -> Value:
    """Whole numbers stay whole while they are exact, since they may be the levels of a factor."""
    kinds = set(map(kind_of, operands))
    conjunction = function is operator.mul and kinds == {"b"}
    single = any(getattr(each, "dtype", None) == np.float32 for each in operands)
    if conjunction or single or not kinds <= set("biuf"):
        return function(*operands, **options)
    if function not in _GROWING and function is not operator.truediv:
        result = function(*operands, **options)
        if getattr(result, "dtype", None) != np.float16:  # as NumPy makes of a boolean's root
            return result
    result = function(*map(_floats, operands), **options)
    if function in _GROWING and "f" not in kinds:
        numbers = np.asarray(result)
        if np.all((np.abs(numbers) < 2**53) & (numbers == np.floor(numbers))):
            result = result.astype(np.int64)
    return result.item() if isinstance(result, np.generic) else result


def _is_step(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp):
        return isinstance(node.op, ast.FloorDiv | ast.Mod)
    return name_of(node.func) in _STEPS if isinstance(node, ast.Call) else type(node) is ast.Compare


def _has_effect(option: str, value: Value) -> bool:
    if option in _DEFAULTS:
        return np.size(value) != 1 or np.ravel(value)[0] != _DEFAULTS[option]
    return option not in ("order", "subok")


def _is_numeric(dtype: Value = None, signature: Value = ()) -> bool:
    """Whether a ufunc with these options computes in fixed-size numbers, not Python's objects."""
    types = signature.replace("->", "") if isinstance(signature, str) else signature
    return all(np.dtype(each).kind in "biuf" for each in (dtype, *types))


def _from_formulaic(name: str) -> Callable:
    """Imported late: it takes a third of a second, and most formulas do without."""
    from formulaic.transforms import TRANSFORMS

    family, _, member = name.partition(".")
    return vars(TRANSFORMS[family])[member] if member else TRANSFORMS[family]


def _identifier(quotation: str) -> str:
    if not quotation.startswith("`"):
        return quotation
    return re.sub(r"\W|^(?=\d)", "_", quotation[1:-1])


def _unmarked(key: str) -> str:
    return re.sub(r"_[a-z]{10}\b", "", key)


def _width(value: Value) -> float:
    """How many numbers it takes for each row, on no rows. NumPy pads a list to its widest item."""
    if isinstance(value, dict):
        return _width(list(value.values())) * max(map(_width, value), default=1)
    if isinstance(value, list | tuple):
        return len(value) * max(map(_width, value), default=1)
    if isinstance(value, np.ndarray):
        return math.prod(filter(None, value.shape)) * max(1, value.itemsize / 8)
    return 1 + len(value) / 2 if isinstance(value, str) else 1


def _leaves(state: Mapping[str | int, Value]) -> Iterator[Value]:
    for value in state.values():
        yield from _leaves(value) if isinstance(value, dict) else [value]
