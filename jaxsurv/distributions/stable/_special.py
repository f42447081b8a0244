"""Special functions that would hide their tails in a call, or that lack digits as JAX has them."""

import math
from collections.abc import Callable

from jaxsurv.distributions.stable._nodes import ONE, Node, apply, select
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


def _log_beta(a: Node, b: Node) -> Node:
    small, large, both = select(a < b, a, b), select(a < b, b, a), a + b
    near = apply("lgamma", large) - apply("lgamma", both)
    shrink = (large - 0.5) * apply("log1p", small / large) + small * apply("log", both)
    far = small - shrink + small / (12 * large * both)
    return apply("lgamma", small) + select(large < _STIRLING, near, far)


_RULES: dict[tuple[str, int], Callable[..., Node]] = {
    ("ndtr", 1): lambda u: 0.5 * apply("erfc", -math.sqrt(0.5) * u),
    ("gammasgn", 1): lambda _: ONE,
    ("gamma_real", 1): lambda u: apply("exp", apply("lgamma", u)),
    ("betaln", 2): _log_beta,
}
