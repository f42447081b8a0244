"""Special functions that would hide their tails in a call, or that lack digits as JAX has them."""

import itertools
import math
from collections.abc import Callable

from jaxsurv.distributions.stable._nodes import ONE, Node, apply, linear_terms, select, sum_of
from jaxsurv.numerics._jax import Jaxpr, name_in_jax, name_of
from jaxsurv.special._known import Known, Scale, known_by

_STIRLING = 1e3  # from where two terms of Stirling's series are exact


def known_call(called: Jaxpr, args: list[Node]) -> Node | None:
    """Goes by the names inside JAX. Should one change, that function is only read as it stands."""
    if known := known_by(name_of(called)):
        return special(known, args)
    name = (name_in_jax(called) or "").lstrip("_")
    rule = _RULES.get((name, len(args)))  # a derivative has the same name, and more arguments
    return rule(*args) if rule and (name == "ndtr" or all(arg.sign > 0 for arg in args)) else None


def special(known: Known, args: list[Node]) -> Node:
    """Log-odds need 1 - x too. As a node of its own, that can be kept from cancelling."""
    rest = [ONE - args[-1]] * (known.special.scale is Scale.ODDS)
    return apply("special", *args, *rest, data=(known.special, known.index))


def complement(node: Node) -> Node | None:
    """One less the node, if that is a special function too."""
    if node.op != "special" or not node.data[0].is_cdf:
        return None
    return apply("special", *node.args, data=(node.data[0], 1 - node.data[1]))


def known_choice(condition: Node, then: Node) -> Node | None:
    """JAX 0.10 has `betaln` inline, and turns at 8 to a series that has only six digits there."""
    if condition.op != "lt" or condition.args[0].op != "max" or condition.args[1].data != 8:
        return None
    args = condition.args[0].args
    is_beta = then.op == "add" and then.args[0] is apply("lgamma", apply("min", *args))
    return _log_beta(*args) if is_beta and all(arg.sign > 0 for arg in args) else None


def with_gamma_ratios(total: Node) -> Node:
    """A sum in which log Γ(a + d) - log Γ(a) keeps its digits as a grows, as it does in a t."""
    terms = linear_terms(total)
    ups, downs = ([k for k, c in terms.items() if k.op == "lgamma" and c == way] for way in (1, -1))
    for up, down in itertools.product(ups, downs):
        [a], [b] = up.args, down.args
        first, second = linear_terms(a), linear_terms(b)
        shared = [k for k, c in first.items() if c == second.get(k) and k is not ONE]
        if terms[up] and terms[down] and any(not node.varies for node in shared):
            gap = sum_of({k: first.get(k, 0) - second.get(k, 0) for k in first | second})
            terms |= {up: 0, down: 0, _log_gamma_ratio(a, b, gap): 1}
    return total if all(terms[node] for node in ups) else sum_of(terms)


def _log_gamma_ratio(a: Node, b: Node, gap: Node) -> Node:
    """Of Γ(a) to Γ(b), where the gap is a - b."""
    near = apply("lgamma", a) - apply("lgamma", b)
    far = (b - 0.5) * apply("log1p", gap / b) + gap * (apply("log", a) - 1) - gap / (12 * a * b)
    return select(apply("and", a > _STIRLING, b > _STIRLING), far, near)


def _log_beta(a: Node, b: Node) -> Node:
    small, large = select(a < b, a, b), select(a < b, b, a)
    return apply("lgamma", small) - _log_gamma_ratio(a + b, large, small)


_RULES: dict[tuple[str, int], Callable[..., Node]] = {
    ("ndtr", 1): lambda u: 0.5 * apply("erfc", -math.sqrt(0.5) * u),
    ("gammasgn", 1): lambda _: ONE,
    ("gamma_real", 1): lambda u: apply("exp", apply("lgamma", u)),
    ("betaln", 2): _log_beta,
}
