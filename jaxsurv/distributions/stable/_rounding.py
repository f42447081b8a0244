"""Find where rounding has taken a formula's digits, by computing it again with larger errors.

Every inexact result is moved by its own small share, and the change in the value is scaled back to
the size of a rounding error. Unlike a running bound, this knows that errors can cancel, as in
z - z, and it needs no derivative of any operation.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from jaxsurv.distributions.stable._nodes import (
    MINUS,
    Node,
    apply,
    below,
    evaluated,
    is_finite,
    select,
)
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._domains import Domain, constrain
from jaxsurv.numerics._precision import Precision
from jaxsurv.quadrature._axis import from_axis

_STEPWISE = {"lt", "le", "eq", "floor"}  # the same branches are taken both times
_EXACT = {"abs", "select", "min", "max", "call", "logs", "and", "or", "not"}
# On the link scales. Drawn together, they make parameters vast, tiny, equal or in a simple ratio.
_LEVELS = np.array([0, math.log(2), -math.log(2), 1, -1, 30, -30])
_TRIALS, _PLACES = 512, np.array([[-2.3, -0.4, 0.9, 3.1]])


def perturbed(value: Node, size: float, through_calls: bool = False) -> Node:
    """The same formula, with a relative error of about `size` in each operation."""
    moved: dict[Node, Node] = {}
    errors = {node: size * share for node, share in _shares(value).items()}

    def operand(node: Node) -> Node:
        # Only arithmetic on it shows that a call gives a real number.
        return moved[node] * (1 + errors[node]) if node.op == "call" else moved[node]

    for node in below([value]):
        if not node.args or node.op in _STEPWISE or (node.op == "call" and not through_calls):
            moved[node] = node
        elif node.op == "slopes":
            moved[node] = moved[node.args[0]]
        elif node.op in _EXACT or (node.op == "mul" and node.args[0] is MINUS):
            moved[node] = apply(node.op, *(moved[arg] for arg in node.args), data=node.data)
        else:
            result = apply(node.op, *map(operand, node.args), data=node.data)
            moved[node] = result * (1 + errors[node])
    return moved[value]


def _shares(value: Node) -> dict[Node, float]:
    """Each node's relative error. It follows the formula's shape, so all processes agree."""
    shares, waiting = dict[Node, float](), [value]
    while waiting:
        if (node := waiting.pop()) not in shares:
            k = len(shares)
            shares[node] = (-1) ** k * (0.5 + 100 * math.sqrt(2 + 3 * k) % 1)
            waiting += node.args
    return shares


def is_lost(value: Node, inside: Node | None, limits: Precision) -> Node:
    """Whether a log-density or log-hazard has lost its digits.

    Args:
        inside: Where an infinite value may be the work of a sum that came to 0 by rounding.
    """
    again = perturbed(value, _size(limits))
    allowed = (1 + abs(value)) * (limits.trust * _size(limits) / limits.eps)
    differs = apply("not", apply("le", abs(again - value), allowed))
    if inside is None:
        return apply("and", is_finite(value), differs)
    infinite = apply("eq", apply("abs", value), math.inf)
    moves = apply("not", apply("eq", again, value))
    return select(is_finite(value), differs, apply("and", apply("and", inside, moves), infinite))


def is_survival_lost(value: Node, limits: Precision) -> Node:
    """The same of a log-survival. A far tail that is right to within `limits.goal` is kept."""
    survival, size = _probability(value), _size(limits)
    change = survival_change(value, size)
    beyond_goal = change > limits.goal * size / limits.eps
    return apply("and", beyond_goal, change > survival * (limits.trust * size / limits.eps))


def survival_change(value: Node, size: float, through_calls: bool = False) -> Node:
    """Errors are tried with both signs, as one of them may lead out of a function's domain."""
    survival = _probability(value)
    up, down = (perturbed(value, each, through_calls) for each in (size, -size))
    up, down = select(apply("eq", up, up), up, down), select(apply("eq", down, down), down, up)
    return apply("max", abs(_probability(up) - survival), abs(_probability(down) - survival))


@quiet
def is_ever(condition: Node, x: Node, domains: Mapping[Node, Domain], ends: Sequence[Node]) -> bool:
    """Whether it holds at any of many awkward parameter values. Most formulas are so cleared."""
    generator, shape = np.random.default_rng(0), (len(domains), _TRIALS, 1)
    links = generator.choice(_LEVELS, shape) + generator.normal(0, 1e-12, shape)
    values = {
        node: constrain(d, link) for (node, d), link in zip(domains.items(), links, strict=True)
    }
    # A call would have to be compiled, so a number stands in for it.
    values |= {n: np.array(0.7) for n in below([condition, *ends]) if n.op == "call"}
    support = Domain(*(evaluated(end, values, np) + np.zeros((_TRIALS, 1)) for end in ends))
    values[x] = from_axis(support, _PLACES)
    # So does the start of Stirling's series for the log-gamma function, as SciPy is slow to import.
    for node in (node for node in below([condition], values.__contains__) if node.op == "lgamma"):
        u = np.abs(evaluated(node.args[0], values, np))
        values[node] = (u - 0.5) * np.log(u) - u + 0.92
    return bool(np.any(np.logical_and(evaluated(condition, values, np), values[x] > support.lower)))


def _size(limits: Precision) -> float:
    """Large enough to be measured, and small enough to act as a rounding error would."""
    return limits.eps**0.85


def _probability(log: Node) -> Node:
    return select(apply("eq", log, log), apply("exp", select(log < 1, log, 1)), 0)
