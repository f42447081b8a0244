"""Parse a formula into terms, in formulaic's notation. Nothing is evaluated."""

import ast
import re
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jaxsurv.data._formulas._limits import Budget

Term = tuple[str | float, ...]  # a product of factors, by their text, and of numbers
TermSet = dict[frozenset[str | float], Term]  # an ordered set, in which a:b is b:a

# The closing marks are optional so that an unclosed quotation is scanned only once.
QUOTATION = re.compile(r"""`(?:\\.|[^`\\])*`?|'(?:\\.|[^'\\])*'?|"(?:\\.|[^"\\])*"?""", re.S)
_TOKEN = re.compile(rf"{QUOTATION.pattern}|[\w.]+|\*\s*\*|%in%|\S", re.S)
_NUMBER = re.compile(r"[0-9]+(\.[0-9]*)?|\.[0-9]+")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class Formula(NamedTuple):
    text: str
    terms: tuple[Term, ...]
    factors: dict[str, ast.expr]  # a name that was in backticks keeps them

    @property
    def offsets(self) -> tuple[str, ...]:
        """The factors that are added as they stand, with no coefficient."""
        return tuple(text for text, tree in self.factors.items() if _is_offset(tree))


def parse(text: str, budget: Budget) -> Formula:
    budget.spend(len(text), "so much text")
    factors: dict[str, ast.expr] = {}
    body = text.strip().removeprefix("~")
    tokens = deque[str | Term]([(1.0,), "+", *_tokens(body, factors)] if body else [(1.0,)])
    parsed = _Parser(tokens, budget).sum(until=None).values()
    terms = sorted(parsed, key=lambda term: len(factors_in(term)))
    if any(not factors_in(term) and term != (1.0,) for term in terms):
        raise SyntaxError("a number other than 0 and 1 may only multiply a term, as in 2:age")
    if len(set(map(factors_in, terms))) < len(terms):
        raise SyntaxError("a term is there twice, multiplied by different numbers")
    alone = {names[0] for names in map(factors_in, terms) if len(names) == 1}
    crossed = {f for names in map(factors_in, terms) if len(names) > 1 for f in names}
    apart = [tree for f, tree in factors.items() if f in alone and f not in crossed]
    if any(_is_offset(n) and n not in apart for tree in factors.values() for n in ast.walk(tree)):
        raise SyntaxError(
            "an offset can only be added as a term of its own, as in age + offset(-x)"
        )
    return Formula(text, tuple(terms), {f: factors[f] for term in terms for f in factors_in(term)})


def _is_offset(tree: ast.AST) -> bool:
    return isinstance(tree, ast.Call) and name_of(tree.func) == "offset"


def factors_in(term: Term) -> tuple[str, ...]:
    return tuple(factor for factor in term if isinstance(factor, str))


def column_of(name: ast.Name) -> str:
    return name.id[1:-1] if name.id.startswith("`") else name.id


def name_of(node: ast.expr) -> str:
    """Such as "log" or "np.log"; empty for all that is not a name."""
    match node:
        case ast.Name(id=name):
            return name
        case ast.Attribute(value=ast.Name(id=module), attr=name):
            return f"{module}.{name}"
    return ""


def scan(text: str) -> Iterator[tuple[str, int]]:
    """Each token and its place. A call, or code in braces, is one token."""
    end = 0
    while match := _TOKEN.search(text, end):
        end = _closed(text, match.start()) if match[0] == "{" else match.end()
        is_name = re.fullmatch(r"[\w.]+", match[0]) and not _NUMBER.fullmatch(match[0])
        while is_name and text.startswith(("(", "["), end):
            end = _closed(text, end)
        yield text[match.start() : end], match.start()


def _tokens(text: str, factors: dict[str, ast.expr]) -> Iterator[str | Term]:
    """Operators as text and operands as terms. Each factor's tree is put in `factors`."""
    for token, _ in scan(text):
        word = re.match(r"[\w.]+", token)
        if token == "0":
            yield from ("-", (1.0,))
        elif _NUMBER.fullmatch(token):
            yield (float(token),)
        elif token.startswith("{") or (word and word[0] != token):
            tree = tree_of(token if word else token[1:-1])
            factors.setdefault(name := ast.unparse(tree).replace("\n", " "), tree)
            yield (name,)
        elif (word and token != ".") or re.fullmatch("`.+`", token, re.S):
            name = token if word else token[1:-1]
            factors.setdefault(name, ast.Name(f"`{name}`", ast.Load()))
            yield (name,)
        else:
            yield "".join(token.split())


def _closed(text: str, start: int) -> int:
    """The place after the bracket that closes the one at `start`."""
    depth = 0
    for match in _TOKEN.finditer(text, start):
        depth += (match[0] in _CLOSERS) - (match[0] in _CLOSERS.values())
        if not depth:
            return match.end()
    raise SyntaxError(f"{text[start]} is never closed")


def tree_of(code: str) -> ast.expr:
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if not match[0].startswith("`"):
            return match[0]
        quoted[name := f"_quoted_{len(quoted)}_"] = match[0]
        return f" {name} "

    tree = ast.parse(QUOTATION.sub(stand_in, code).strip(), mode="eval").body
    quoted |= {name[1:-1]: name for name in quoted.values()}  # quoted once, quoted throughout
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    return tree


def _distinct(terms: Iterable[Term]) -> TermSet:
    unique: TermSet = {}
    for term in terms:
        unique.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return unique


class _Parser(NamedTuple):
    """Recursive descent: one method for each level of precedence, from the loosest."""

    tokens: deque[str | Term]
    budget: Budget

    def take(self, *operators: str) -> str:
        return str(self.tokens.popleft()) if self.tokens and self.tokens[0] in operators else ""

    def sum(self, until: str | None) -> TermSet:
        terms: TermSet = {}
        while True:
            removing = False
            while sign := self.take("+", "-"):
                removing ^= sign == "-"
            for key, term in self.product().items():
                self.budget.spend(1, "so many terms")
                if removing:
                    terms.pop(key, None)
                else:
                    terms.setdefault(key, term)
            if self.take(until) if until else not self.tokens:
                return terms
            if not self.tokens or self.tokens[0] not in ("+", "-"):
                raise self.unexpected(until or "an operator")

    def product(self) -> TermSet:
        left = self.interaction()
        while operator := self.take("*", "/", "%in%"):
            right = self.interaction()
            left, right = (right, left) if operator == "%in%" else (left, right)
            self.budget.spend(sum(map(len, [*left, *right])), "so many terms")
            if operator == "*":
                added = [*right.values(), *self.crossed(left, right).values()]
            else:
                parents = _distinct([tuple(f for term in left.values() for f in term)])
                added = list(self.crossed(parents, right).values())
            left = _distinct([*left.values(), *added])
        return left

    def interaction(self) -> TermSet:
        terms = self.power()
        while self.take(":"):
            terms = self.crossed(terms, self.power())
        return terms

    def power(self) -> TermSet:
        terms = base = self.operand()
        if self.take("**", "^"):
            match list(self.power().values()):
                case [(float(exponent),)] if exponent.is_integer() and exponent > 0:
                    for _ in range(int(exponent) - 1):
                        terms = self.crossed(terms, base)
                case _:
                    raise SyntaxError("a power of terms must be a positive whole number")
        return terms

    def operand(self) -> TermSet:
        if opener := self.take("(", "["):
            return self.sum(until=_CLOSERS[opener])
        if not self.tokens or isinstance(term := self.tokens[0], str):
            raise self.unexpected("a term")
        self.tokens.popleft()
        return _distinct([term])

    def crossed(self, left: TermSet, right: TermSet) -> TermSet:
        size = len(left) * sum(map(len, right)) + len(right) * sum(map(len, left))
        self.budget.spend(1 + size / 2, "so many terms")
        return _distinct(first + second for first in left.values() for second in right.values())

    def unexpected(self, wanted: str) -> SyntaxError:
        if "~" in self.tokens:
            return SyntaxError('a formula is a right-hand side alone, such as "age + C(sex)"')
        token = self.tokens[0] if self.tokens else "the end"
        shown = token if isinstance(token, str) else token[0]
        return SyntaxError(f"expected {wanted}, not {shown}")
