"""R's operators inside a formula's calls, rewritten as Python's.

Only a formula that the caller typed comes here. A saved one holds the result, so its meaning
does not depend on these rules.
"""

import ast
import functools
import re
from collections.abc import Callable

from jaxsurv._errors import DataError
from jaxsurv.data._formulas._syntax import QUOTATION, name_of, scan, tree_of

IsLogical = Callable[[ast.expr], bool]  # whether an expression's values are booleans

_SYMBOL = re.compile(rf"{QUOTATION.pattern}|[\w.]+|&&?|\|\|?|!=?|%(?:/|in)?%|\^", re.S)
# Python's words have the precedence of R's symbols, which is below that of a comparison.
_LOGIC = {"&": " and ", "&&": " and ", "|": " or ", "||": " or ", "!": " not "}
_LOGARITHMS = {"log", "np.log"}
_INSTEAD = {
    "%%": "For a remainder, write %.",
    "%/%": "For a whole quotient, write //.",
    "%in%": 'To test for several values, write x.isin(["a", "b"]).',
    "as.factor": "For a factor, write C(...).",
    "as.numeric": "For numbers, write x.astype(float).",
}
_FOR_NAMES = {
    "factor": "For a factor, write C(...).",
    "relevel": 'To choose the reference level, write C(x, Treatment("b")).',
    "strata": "For strata, give more of the parameters a formula with that factor.",
    "ns": "For a natural spline, write cr(...).",
    "sqrt": "For a square root, write np.sqrt(...).",
    "ifelse": "For a choice, write np.where(...).",
    "pmin": "For the lesser of two, write np.minimum(...).",
    "pmax": "For the greater of two, write np.maximum(...).",
    "c": "For a list of values, write [1, 2].",
    "TRUE": "For R's TRUE, write True.",
    "FALSE": "For R's FALSE, write False.",
}


def in_python(text: str, is_logical: IsLogical) -> str:
    """The formula, with each call that uses R's operators rewritten."""
    for token, start in reversed(list(scan(text))):
        if token.startswith("{") and len(token) > 1:
            rewritten = f"{{{_rewritten(token[1:-1], is_logical)}}}"
        elif re.match(r"[\w.]+[(\[]", token):
            rewritten = _rewritten(token, is_logical)
        else:
            continue
        text = text[:start] + rewritten + text[start + len(token) :]
    return text


def check_no_clusters(text: str, parameter: str) -> None:
    """Clusters are arguments of `fit`. The advice is for the parameter that has this formula."""
    tokens = [token for token, _ in scan(text)]
    for at, token in enumerate(tokens):
        if token == "|":
            following = [each for each in tokens[at:] if each != "|"][:2]
            if tokens[max(at - 2, 0) : at] != ["(", "1"] or following[1:] != [")"]:
                raise DataError(
                    f"The formula {text!r} has a | between terms. Random slopes and nested "
                    "clusters are not supported; for one random intercept, see random= in js.fit."
                )
            name = following[0].strip("`")
            raise DataError(
                f'For a random intercept, pass random={{"{parameter}": "{name}"}} in place of '
                f"(1 | {name})."
            )
        call = re.fullmatch(r"(frailty|cluster)\(\s*`?(.*?)`?\s*\)", token, re.S)
        if call:
            kind, name = call.groups()
            if kind == "cluster":
                raise DataError(f'For robust errors, pass cluster="{name}" in place of {token}.')
            raise DataError(
                f'For a shared frailty, pass frailty="{name}" in place of {token}. For counts, '
                f'pass random={{"{parameter}": "{name}"}}.'
            )


def advice_on(name: str) -> str | None:
    """What to write for a name of R's that is no column."""
    return _FOR_NAMES.get(name)


def _rewritten(code: str, is_logical: IsLogical) -> str:
    symbols = set(_SYMBOL.findall(code))
    for symbol in sorted(symbols & _INSTEAD.keys()):
        raise DataError(f"The term {code} has R's {symbol}. {_INSTEAD[symbol]}")
    if "^" in symbols and _is_exclusive_or(code, is_logical):
        return code
    code = _replaced(code, {"^": "**"})
    if symbols & _LOGIC.keys() and not symbols & {"and", "or", "not"}:
        code = _regrouped(code, is_logical)
    _check_logarithms(tree_of(code))
    return code


def _replaced(code: str, symbols: dict[str, str]) -> str:
    return _SYMBOL.sub(lambda match: symbols.get(match[0], match[0]), code)


def _is_exclusive_or(code: str, is_logical: IsLogical) -> bool:
    """Between booleans, nobody means a power."""
    try:
        nodes = ast.walk(tree_of(code))
    except SyntaxError:
        return False
    carets = (n for n in nodes if isinstance(n, ast.BinOp) and isinstance(n.op, ast.BitXor))
    return all(is_logical(caret.left) and is_logical(caret.right) for caret in carets)


def _regrouped(code: str, is_logical: IsLogical) -> str:
    """Python reads `smokes & age > 60` as `(smokes & age) > 60`, which is never true."""
    worded = _replaced(code, _LOGIC)
    try:
        nodes = list(ast.walk(tree_of(worded)))
    except SyntaxError:
        return code
    if not set(_SYMBOL.findall(code)) & {"&&", "||", "!"}:
        operands = [
            value for node in nodes if isinstance(node, ast.BoolOp) for value in node.values
        ]
        masks = not all(any(isinstance(n, ast.Name) for n in ast.walk(o)) for o in operands)
        same = ast.dump(_Elementwise(lambda _: True).visit(nodes[0])) == ast.dump(tree_of(code))
        if masks or same:  # a mask of bits, as in `flags & 4 == 4`, has a constant operand
            return code
    return ast.unparse(_Elementwise(is_logical).visit(tree_of(worded)))


class _Elementwise(ast.NodeTransformer):
    """Turns `and`, `or` and `not` into operations on columns. As in R, all but 0 is true."""

    def __init__(self, is_logical: IsLogical) -> None:
        self.is_logical = is_logical

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        values = map(self.visit, node.values)
        flags = (
            each if self.is_logical(each) else _with_zero(each, ast.NotEq()) for each in values
        )
        return functools.reduce(lambda left, right: ast.BinOp(left, operator, right), flags)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        return _with_zero(node.operand, ast.Eq()) if isinstance(node.op, ast.Not) else node


def _with_zero(operand: ast.expr, test: ast.cmpop) -> ast.expr:
    return ast.Compare(operand, [test], [ast.Constant(0)])


def _check_logarithms(tree: ast.expr) -> None:
    """NumPy would take R's base for the array to write to."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and name_of(node.func) in _LOGARITHMS and node.args:
            bases = node.args[1:] + [each.value for each in node.keywords if each.arg == "base"]
            if bases and (base := ast.unparse(bases[0])) != "None":
                raise DataError(
                    f"In {ast.unparse(node)}, the logarithm takes no base. Write "
                    f"I(log({ast.unparse(node.args[0])}) / log({base}))."
                )
