"""Keep a formula from overflow and underflow, by holding each value as factor * exp(exponent).

Products add exponents, powers multiply them, and `exp` and `log` only move a value from one side
to the other. Signs and zeros stay in the factor, where they keep their derivatives. A form is
built only when it is asked for, so arithmetic that is in no danger stays as it was typed.
"""

import functools
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from jaxsurv.distributions.stable._nodes import ONE, ZERO, Node, apply, as_node, select
from jaxsurv.special._known import Scale

_TINY = 1e-9  # below which two terms of a series are exact
_NOTHING = -800.0  # an exponent
_FAR = 8.0  # from where erfc has this asymptotic series
_MILLS = [(-0.5) ** k * math.prod(range(1, 2 * k, 2)) for k in range(17)]
NUDGE = 2.0**-40


class Form(NamedTuple):
    factor: Node
    exponent: Node = ZERO


class Scaling:
    """Builds the nodes that compute a formula's values.

    Args:
        nudged: Sums to which to add a sliver of a term, so as to see what their rounding does.
    """

    def __init__(self, nudged: Collection[Node] = ()) -> None:
        self.nudged = nudged
        self.exponentials: list[Node] = []  # those that are computed as they stand
        self.plain, self.form = functools.cache(self._plain), functools.cache(self._form)

    def log(self, node: Node) -> Node:
        of_x = node.op in ("mul", "div") and any(a.op == "input" and a.varies for a in node.args)
        if of_x and node.sign > 0 and not node.wild:
            # As typed, log(x / scale) has the best value. In parts it has safer derivatives.
            return apply("slopes", apply("log", self.plain(node)), _log(self.form(node)))
        return _log(self.form(node))

    def log_size(self, node: Node) -> Node:
        factor, exponent = self.form(node)
        return _log(Form(abs(factor), exponent))

    def _plain(self, node: Node) -> Node:
        match node.op, node.args:
            case "input" | "number", _:
                return node
            case "log", (u,):
                return self.log(u)
            case "special", _:
                return apply("exp", _floored(self.log(node)))
            case "sqrt", (u,) if u.degree > 1:  # or x / sqrt(1 + x ** 2) would overflow to 0
                return select(self.plain(u) < math.inf, apply("sqrt", self.plain(u)), math.nan)
            case "excess", (t, ratio):
                return self._excess(t, ratio)
            case "exp" | "expm1", (u,):
                exponential = apply(node.op, _floored(self.plain(u)) if u.wild else self.plain(u))
                self.exponentials += [exponential] * u.varies
                return exponential
            case "mul" | "div", (a, b) if b.wild and (a.wild or node.op == "div"):
                factor, exponent = self.form(node)
                return factor * apply("exp", _floored(exponent))
            case "add", (a, b) if node in self.nudged:
                return self.plain(a) + self.plain(b) + NUDGE * self.plain(a)
        return apply(node.op, *map(self.plain, node.args), data=node.data)

    def _form(self, node: Node) -> Form:
        if not (node.wild or node.varies):
            return Form(self.plain(node))
        match node.op, node.args:
            case "exp", (u,):
                return Form(ONE, self.plain(u))
            case "mul" | "div", (a, b):
                (m, p), (n, q) = self.form(a), self.form(b)
                return Form(m * n, p + q) if node.op == "mul" else Form(m / n, p - q)
            case "power", (u,):
                return Form(self.form(u).factor ** node.data, self.form(u).exponent * node.data)
            case "sqrt" | "pow", (u, *power) if u.sign > 0:
                return Form(ONE, self.log(u) * (self.plain(*power) if power else 0.5))
            case "abs", (u,):
                return Form(abs(self.form(u).factor), self.form(u).exponent)
            case "select", (condition, a, b) if node.wild:
                return _selected(self.plain(condition), self.form(a), self.form(b))
            case "add", (a, b) if node.wild or node.degree > 1:
                return _sum(self.form(a), self.form(b), NUDGE * (node in self.nudged))
            case "expm1", (u,):
                return self._near_zero(u, 0.5, _expm1(self.plain(u), u.sign))
            case "excess", (t, _):
                return self._near_zero(t, -0.5, Form(self.plain(node)))
            case "special", _:
                return Form(ONE, apply("item", self._logs(node), data=node.data[1]))
            case "erfc", (u,):
                return _selected(
                    self.plain(u) > _FAR, _far_erfc(self.plain(u)), Form(self.plain(node))
                )
        if node.sign and node.varies:
            return Form(as_node(node.sign), apply("log", self.plain(node) * node.sign))
        return Form(self.plain(node))

    def _logs(self, node: Node) -> Node:
        (special, _), (*shapes, x) = node.data, node.args
        if special.scale is Scale.ODDS:
            given = [self.log(shapes.pop()) - self.log(x)]
        else:
            given = [self.log(x), self.plain(x)] if special.scale is Scale.LOG else [self.plain(x)]
        return apply("logs", *map(self.plain, shapes), *given, data=special)

    def _near_zero(self, u: Node, quadratic: float, otherwise: Form) -> Form:
        """The form of a function whose series starts as u + quadratic * u ** 2."""
        value, (factor, exponent) = self.plain(u), self.form(u)
        tiny = _size(value, u.sign) < _TINY
        return _selected(tiny, Form(factor * (1 + quadratic * value), exponent), otherwise)

    def _excess(self, t: Node, ratio: Node) -> Node:
        if not t.wild and (t.sign > 0 or (ratio.op == "add" and t in ratio.args)):
            return apply("log1p", self.plain(t) + NUDGE * (ratio in self.nudged))
        if t.sign > 0:
            z = self.log(t)
            return select(z > 0, z, 0) + apply(
                "log1p", apply("exp", _floored(select(z > 0, -z, z)))
            )
        value = self.plain(t)
        return select(_size(value, t.sign) < 0.5, apply("log1p", value), self.log(ratio))


def series(coefficients: Sequence[float], u: Node) -> Node:
    return functools.reduce(lambda total, c: total * u + c, reversed(coefficients), ZERO)


def _log(form: Form) -> Node:
    return form.exponent if form.factor is ONE else form.exponent + apply("log", form.factor)


def _size(value: Node, sign: int) -> Node:
    return value * sign if sign else abs(value)


def _floored(exponent: Node) -> Node:
    """Floor an exponent, so that a value that underflows has zero derivatives too."""
    return exponent if exponent.sign > 0 else select(exponent < _NOTHING, _NOTHING, exponent)


def _selected(condition: Node, then: Form, otherwise: Form) -> Form:
    return Form(*(select(condition, a, b) for a, b in zip(then, otherwise, strict=True)))


def _sum(a: Form, b: Form, nudge: float) -> Form:
    first, gap = a.factor * (1 + nudge), a.exponent - b.exponent
    if a.exponent is b.exponent:
        return Form(first + b.factor, a.exponent)
    less = apply("exp", _floored(select(gap > 0, -gap, gap)))
    led = Form(first + b.factor * less, a.exponent)
    return _selected(gap > 0, led, Form(first * less + b.factor, b.exponent))


def _expm1(u: Node, sign: int) -> Form:
    flip = as_node(-sign) if sign else select(u > 0, -1, 1)
    exponent = select(u > 0, u, 0) if not sign else u if sign > 0 else ZERO
    return Form(flip * apply("expm1", _floored(flip * u)), exponent)


def _far_erfc(u: Node) -> Form:
    return Form(series(_MILLS, u**-2) / math.sqrt(math.pi), -(u**2) - apply("log", u))
