"""What can be told of a family by tracing it, without computing anything."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
from jax.extend.core import Jaxpr

from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._programs import is_traced

_BRANCHING = {"abs", "clamp", "cond", "max", "min", "select_n", "sign"}


def widest_support(definition: Definition) -> Domain:
    """The support, with any end that follows the parameters put at infinity."""
    if isinstance(definition.support, Domain):
        return definition.support
    found = []

    def look(params: dict[str, Any]) -> None:
        support = definition.law(params, Quadrature()).support
        lower = -math.inf if is_traced(support.lower) else support.lower
        found.append(Domain(lower, math.inf if is_traced(support.upper) else support.upper))

    with jax.enable_x64(True):
        jax.eval_shape(look, dict.fromkeys(definition.domains, 1.0))
    return found[0]


@functools.lru_cache(maxsize=64)
def needs_quadrature(definition: Definition) -> bool:
    """Whether probabilities come from integrals, for want of a usable closed form."""

    def meshes(params: dict[str, Any]) -> Any:
        return definition.law(params, Quadrature()).mesh

    if definition.parts:
        return any(needs_quadrature(part.definition) for part in definition.parts)
    if "logsf" not in definition.formulas:
        return True
    with jax.enable_x64(True):
        return bool(jax.tree.leaves(jax.eval_shape(meshes, dict.fromkeys(definition.domains, 1.0))))


def has_mixture(definition: Definition) -> bool:
    return len(definition.parts) > 1 or any(has_mixture(p.definition) for p in definition.parts)


def may_have_kink(definition: Definition) -> bool:
    """Whether a formula branches. If none does, the costly test for a kink is spared."""
    if definition.smooth:
        return False
    params = dict.fromkeys(definition.domains, 1.0)
    return any(may_have_kink(part.definition) for part in definition.parts) or any(
        branches(formula, 1.0, **params) for formula in list(definition.formulas.values())[:1]
    )


def branches(formula: Callable[..., Any], /, *leading: Any, **params: Any) -> bool:
    with jax.enable_x64(True):
        traced = jax.make_jaxpr(lambda a, k: formula(*a, **k))(leading, params)
    return not _BRANCHING.isdisjoint(_primitives(traced.jaxpr))


def _primitives(jaxpr: Jaxpr) -> Iterator[str]:
    """Those behind a custom derivative are left out: its author has smoothed them over."""
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        if equation.primitive.name == "jit":
            yield from _primitives(equation.params["jaxpr"].jaxpr)
        elif equation.primitive.name == "custom_jvp_call" and "relu" in str(equation):
            yield "max"
