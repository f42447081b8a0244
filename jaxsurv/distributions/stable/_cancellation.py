"""Rewrite the sums that cancel towards an end of the support, as 1 - exp(-x) does at 0.

Near an end, each value is split as anchor * exp(gap), where the gap tends to 0 and is computed
without a subtraction. If two terms have opposite anchors, their sum is one term times the `expm1`
of the difference of their gaps. That is an identity, so it holds far from the end too.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from jaxsurv.distributions.stable._nodes import (
    MINUS,
    ONE,
    ZERO,
    Node,
    apply,
    as_node,
    is_finite,
    linear_terms,
    select,
    sum_of,
)
from jaxsurv.distributions.stable._probes import Probes, Trend, View
from jaxsurv.distributions.stable._scaling import series
from jaxsurv.distributions.stable._special import complement

_EXPM1 = [1 / math.factorial(k + 2) for k in range(10)]  # of (expm1(u) - u) / u ** 2
_LOG1P = [-((-1) ** k) / (k + 2) for k in range(13)]  # of (log1p(u) - u) / u ** 2
_SMALL = 0.05
_NESTING = 3  # gaps can cancel in their turn, without end


class Split(NamedTuple):
    anchor: Node
    gap: Node = ZERO  # NaN where the value has lost the anchor's sign


class Cancellation:
    """Builds, for each node, one that means the same and does not cancel at either of `ends`."""

    def __init__(self, probes: Probes, x: Node, ends: tuple[Node, Node]) -> None:
        self.probes, self.x, self.ends = probes, x, ends
        self.unmended: set[Node] = set()  # sums that cancel, and for which no identity was found
        self.mended, self.split = functools.cache(self._mended), functools.cache(self._split)
        self.beyond_one: dict[Node, Node] = {}  # for each sum 1 + t, however it was rewritten, t

    def logarithm(self, node: Node) -> Node:
        """A whole formula that is a logarithm. Its terms need no relative accuracy."""
        match node.op, node.args:
            case "add", (a, b):
                a, b = self.logarithm(a), self.logarithm(b)
                return self._one_less(a, b) or self._one_less(b, a) or a + b
            case "mul", (a, b) if not a.varies:
                return self.mended(a) * self.logarithm(b)
        return self.mended(node)

    def _mended(self, node: Node) -> Node:
        args = [self.mended(arg) for arg in node.args]
        match node.op, args:
            case "input" | "number", _:
                return node
            case "add", (a, b):
                return self._sum(a, b)
            case "log", (u,):
                return self._log(u)
            case "log1p", (t,):
                return self._log(self._sum(ONE, t))
            case "sqrt", (u,) if u.wild:
                return apply("exp", 0.5 * self._log(u))
            case "pow", (u, power) if _as_exponential(u, power):
                return apply("exp", power * self._log(u))
        return apply(node.op, *args, data=node.data)

    def _sum(self, a: Node, b: Node) -> Node:
        simple = self._one_less(a, b) or self._one_less(b, a)
        total = simple or self._at_ends(a, b, self.probes.views)
        if ONE in (a, b):
            self.beyond_one.setdefault(total, b if a is ONE else a)
        return total

    def _at_ends(self, a: Node, b: Node, views: Sequence[View], nesting: int = 0) -> Node:
        exact = any(self.x in (term, -term) for term in (a, b)) and not (a.varies and b.varies)
        if exact or a.sign * b.sign > 0 or ZERO in (a, b) or not (a.varies or b.varies):
            return a + b
        for view in views:
            if not abs(self.probes.limit(a / b, view) + 1) < 1e-2:
                continue
            (first, p), (second, q) = self.split(a, view), self.split(b, view)
            if p is not q and nesting < _NESTING and self.probes.opposite(first, second):
                term, gap = (a, q) if p is ZERO else (b, p - q)
                gap = self._gap(gap, view, nesting + 1)
                return _guarded(-term * apply("expm1", gap), gap, a + b, a.sign * b.sign)
            if p is not q and nesting < _NESTING and self.probes.same_size(first, second):
                # As with x and sqrt(x ** 2), the anchors are opposite on one side only.
                gap = self._gap(sum_of(linear_terms(p - q)), view, nesting + 1)
                close = apply("and", a * b < 0, abs(gap) < 1)
                return select(close, -b * apply("expm1", gap), a + b)
            self.unmended.add(a + b)
        return a + b

    def _gap(self, gap: Node, view: View, nesting: int = 1) -> Node:
        """Simplify a gap: drop terms that come with both signs, and mend the sum of the rest."""
        terms: list[Node] = []
        for term in _terms(gap):
            if -term in terms:
                terms.remove(-term)
            else:
                terms.append(term)
        return functools.reduce(lambda a, b: self._at_ends(a, b, [view], nesting), terms, ZERO)

    def _one_less(self, one: Node, other: Node) -> Node | None:
        """The commonest case, which needs no probe: 1 - exp(u) or 1 - F(u), or the negative."""
        if one not in (ONE, MINUS):
            return None
        other = other * -one.data
        if rest := complement(other):
            return one * rest
        if other.op == "exp":
            return -one * apply("expm1", *other.args)
        return one * apply("exp", *(-other).args) if (-other).op == "expm1" else None

    def _log(self, u: Node) -> Node:
        """A logarithm cancels too, where its argument tends to 1."""
        if u.op == "exp":
            return u.args[0]
        if u in self.beyond_one and (u.varies or u.op == "add"):
            return apply("excess", self.beyond_one[u], u)
        for view in self.probes.views if u.varies and u.op != "input" else ():
            if abs(self.probes.limit(u, view) - 1) < 1e-2:
                anchor, gap = self.split(u, view)
                if gap is not ZERO and self.probes.opposite(anchor, MINUS):
                    gap = self._gap(gap, view)
                    simple = gap.op == "excess" and gap.args[1] is u
                    return _guarded(gap, gap, apply("log", u), u.sign or simple)
        return apply("log", u)

    def _split(self, node: Node, view: View) -> Split:
        split = functools.partial(self.split, view=view)
        trend = functools.partial(self.probes.trend, view=view)
        if not node.varies:
            return Split(node)
        match node.op, node.args:
            case "input", _ if trend(node) is Trend.SETTLES:
                return _beside(self.ends[view.upper], node - self.ends[view.upper], node)
            case "mul" | "div", (a, b):
                (first, p), (second, q) = split(a), split(b)
                if node.op == "mul":
                    return Split(first * second, p + q)
                return Split(first / second, p - q)
            case "power", (u,):
                return Split(split(u).anchor ** node.data, split(u).gap * node.data)
            case "sqrt" | "pow", (u, *power) if not (power and power[0].varies):
                anchor = apply(node.op, split(u).anchor, *power)
                return Split(anchor, split(u).gap * (power[0] if power else 0.5))
            case "add", (a, b):
                return self._split_sum(node, a, b, view)
            case "select", (condition, a, b):
                holds = bool(self.probes.limit(condition, view))
                anchor, gap = split(a if holds else b)
                gaps = gap, apply("log", (b if holds else a) / anchor)
                return Split(anchor, select(condition, *(gaps if holds else gaps[::-1])))
            case "exp", (u,):
                return self._split_exp(u, view)
            case "expm1", (u,) if trend(u) is not Trend.VANISHES:
                return self._split_sum(node, apply("exp", u), MINUS, view)
            case "expm1" | "excess", (u, *_) if trend(u) is Trend.VANISHES:
                rest = series(_EXPM1 if node.op == "expm1" else _LOG1P, u)
                rest = select(abs(u) < _SMALL, u * rest, node / u - 1)
                return Split(split(u).anchor, split(u).gap + apply("excess", rest, node / u))
            case "log" | "excess", (*_, u) if trend(node) is Trend.SETTLES:
                anchor, gap = split(u)
                return _beside(apply("log", anchor), self._gap(gap, view), node)
        return self._split_special(node, view) or Split(node)

    def _split_sum(self, node: Node, a: Node, b: Node, view: View) -> Split:
        trend = self.probes.trend(b / a, view)
        if trend in (Trend.VANISHES, Trend.GROWS):
            lead, rest = (a, b) if trend is Trend.VANISHES else (b, a)
            anchor, gap = self.split(lead, view)
            return Split(anchor, gap + _beside(lead, rest, node).gap)
        if trend is Trend.UNKNOWN or abs(self.probes.limit(b / a, view) + 1) < 1e-6:
            return Split(node)
        anchor = self.split(a, view).anchor + self.split(b, view).anchor
        return _beside(anchor, self._gap(self._change(a, view) + self._change(b, view), view), node)

    def _split_exp(self, u: Node, view: View) -> Split:
        trend = self.probes.trend(u, view)
        if trend is Trend.VANISHES:
            return Split(ONE, u)
        if u.op == "mul" and trend is not Trend.SETTLES:  # a power of what may have an anchor
            power, log = sorted(u.args, key=lambda arg: arg.varies)
            if not power.varies and log.op in ("log", "excess"):
                anchor, gap = self.split(log.args[-1], view)
                return Split(apply("exp", power * apply("log", anchor)), power * gap)
        change = self._change(u, view)
        if change is ZERO or self.probes.trend(change, view) is not Trend.VANISHES:
            return Split(apply("exp", u))
        return Split(apply("exp", self.split(u, view).anchor), change)

    def _split_special(self, node: Node, view: View) -> Split | None:
        """Functions that level off, by their complements."""
        if (rest := complement(node)) and self.probes.trend(rest, view) is Trend.VANISHES:
            return _beside(ONE, -rest, node)
        if node.op not in ("erf", "erfc", "atan"):
            return None
        [u] = node.args
        trend, side = self.probes.trend(u, view), math.copysign(1, self.probes.limit(u, view))
        match node.op, trend:
            case "erf", Trend.GROWS:
                return _beside(as_node(side), -side * apply("erfc", side * u), node)
            case "erfc", Trend.GROWS if side < 0:
                return _beside(as_node(2), -apply("erfc", -u), node)
            case "erfc", Trend.VANISHES:
                return _beside(ONE, -apply("erf", u), node)
            case "atan", Trend.GROWS:
                level = as_node(side * math.pi / 2)
                rest = select(side * u > 1, -apply("atan", ONE / u), node - level)
                return _beside(level, rest, node)
        return None

    def _change(self, node: Node, view: View) -> Node:
        """The value less its anchor."""
        anchor, gap = self.split(node, view)
        if (gap := self._gap(gap, view)) is ZERO:
            return ZERO
        if gap.op == "excess" and gap.args[1] is node / anchor:
            return anchor * gap.args[0]
        return _guarded(anchor * apply("expm1", gap), gap, node - anchor, node.sign)


def _terms(node: Node) -> list[Node]:
    if node.op == "add":
        return [term for arg in node.args for term in _terms(arg)]
    return [-term for term in _terms(-node)] if (-node).op == "add" else [node]


def _guarded(better: Node, gap: Node, typed: Node, sure: int) -> Node:
    return better if sure else select(is_finite(gap), better, typed)


def _beside(anchor: Node, change: Node, whole: Node) -> Split:
    gap = ZERO if change is ZERO else apply("excess", change / anchor, whole / anchor)
    return Split(anchor, gap)


def _as_exponential(base: Node, power: Node) -> bool:
    """A base that may be 0, as a count may, is left to `pow`, which has derivatives there."""
    positive = base.sign > 0 or not (base.sign or base.varies)
    return base.wild or (positive and power.op != "number")
