"""Decide whether a formula may stand in a file.

formulaic evaluates a term as Python. So a saved term may hold only columns, literals, arithmetic
and the transforms listed here.
"""

import ast
import re
from collections.abc import Collection

from jaxsurv._errors import DataError

_NUMPY = (
    "abs arcsin arcsinh arctan cbrt ceil clip cos exp expm1 floor log log10 log1p log2 maximum "
    "minimum power round sign sin sqrt square tan tanh where"
)
_FORMULAIC = "C I Q bs cc center cr cs exp exp2 log log10 log2 poly scale standardize"
_CONTRASTS = frozenset(
    ["Diff", "Helmert", "Poly", "Sum", "Treatment"]
    + [f"contr.{name}" for name in ("SAS", "custom", "diff", "helmert", "poly", "sum", "treatment")]
)
TRANSFORMS = frozenset([*_FORMULAIC.split(), *(f"np.{n}" for n in _NUMPY.split()), *_CONTRASTS])

_CONSTANTS = _CONTRASTS | {"np.e", "np.inf", "np.pi"}
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.BitAnd, ast.BitOr)
# formulaic pastes names and strings into code, where one of these could end the quotation.
_QUOTING = re.compile(r"""['"`\\]""")


def vet(formula: str, columns: Collection[str]) -> None:
    """Raise a DataError that names the first part which is not allowed."""
    from formulaic import Formula
    from formulaic.parser.algos import tokenize

    # Tokens come first, because even parsing evaluates what stands to the left of a tilde.
    for token in tokenize(formula.strip().removeprefix("~")):
        kind = token.kind.value if token.kind else None
        if kind == "python":
            _vet_code(token.token, formula, columns)
        elif kind == "operator" and "~" in token.token:
            raise _refusal(formula, "~")
    for factor in (factor for term in Formula(formula) for factor in term.factors):
        if factor.eval_method.value == "python":
            _vet_code(factor.expr, formula, columns)
        elif factor.eval_method.value == "lookup" and factor.expr not in columns:
            raise _refusal(formula, factor.expr)


def _vet_code(code: str, formula: str, columns: Collection[str]) -> None:
    from formulaic.utils.code import sanitize_variable_names

    aliases: dict[str, str] = {}
    tree = ast.parse(sanitize_variable_names(code, {}, aliases), mode="eval")
    for name in aliases.values():
        if name not in columns or _QUOTING.search(name):
            raise _refusal(formula, name)
    known = {*columns, *aliases, *_CONSTANTS}
    pending = [tree.body]
    while pending:
        node = pending.pop()
        inner = _operands(node, known)
        if inner is None:
            raise _refusal(formula, ast.unparse(node))
        pending += inner


def _operands(node: ast.expr | None, known: Collection[str]) -> list | None:
    """What an allowed node is made of; None if it is not allowed."""
    match node:
        case ast.Constant(value=str(text)):
            return None if _QUOTING.search(text) else []
        case ast.Constant(value=None | int() | float()):
            return []
        case ast.Name() | ast.Attribute():
            return [] if ast.unparse(node) in known else None
        case ast.UnaryOp():
            return [node.operand]
        case ast.BinOp(left=left, op=op, right=right):
            # Repeating a list, or a tower of powers, could fill the memory.
            sequence = any(_is_sequence(side) for side in (left, right))
            power = isinstance(op, ast.Pow) and _is_modest_power(node)
            allowed = not sequence and (power or isinstance(op, _ARITHMETIC))
            return [left, right] if allowed else None
        case ast.Compare():
            return [node.left, *node.comparators]
        case ast.List() | ast.Tuple():
            return list(node.elts)
        case ast.Dict() if None not in node.keys:
            return [*node.keys, *node.values]
        case ast.Call() if ast.unparse(node.func) in TRANSFORMS:
            plain = all(k.arg and not k.arg.startswith("_") for k in node.keywords)
            return [*node.args, *(k.value for k in node.keywords)] if plain else None
    return None


def _is_sequence(node: ast.expr) -> bool:
    return isinstance(node, ast.List | ast.Tuple) or isinstance(getattr(node, "value", 0), str)


def _is_modest_power(power: ast.BinOp) -> bool:
    """One that reads a column has bounded numbers; Python's own integers have no bound."""
    if any(isinstance(node, ast.Name) for node in ast.walk(power)):
        return True
    base, exponent = (getattr(side, "operand", side) for side in (power.left, power.right))
    match base, exponent:
        case ast.Constant(), ast.Constant(value=int(size) | float(size)):
            return size <= 400
    return False


def _refusal(formula: str, part: str) -> DataError:
    return DataError(
        f"The formula {formula!r} holds {part!r}, which is not allowed in a saved fit: only "
        "columns, arithmetic and common transforms such as log, C, bs and poly are. Compute that "
        "term as a column of the data, and fit again."
    )
