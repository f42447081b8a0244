"""Finite mixtures."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._family import definition_of
from jaxsurv.distributions._definition import Branch, Definition, Params, Part
from jaxsurv.distributions._family import Family
from jaxsurv.distributions._distribution import Quadrature, Law
from jaxsurv.numerics._domains import Domain, unit
from jaxsurv.numerics._logspace import floored, log_add, unfloored
from jaxsurv.numerics._programs import is_traced


def mixture(*families: Family) -> Family:
    """Each unit follows one of `families`, and which one is not seen.

    Component k's parameters have `_k` added to their names, counting from 1. The shares of all
    components but the last follow, as `weight_1`, `weight_2`, and so on.
    """
    if len(families) < 2:
        raise FamilyError(
            "A mixture needs two or more families, as in js.mixture(weibull, weibull)."
        )
    return _mixture(*map(definition_of, families))


def weight_names(count: int) -> list[str]:
    return [f"weight_{k}" for k in range(1, count)]


def is_mixture(definition: Any) -> bool:
    return isinstance(definition, Definition) and len(definition.parts) > 1


def shares(params: Params, count: int) -> list[Any]:
    """Of every component, the last included."""
    given = [params[name] for name in weight_names(count)]
    return [*given, 1 - sum(given)]


@functools.lru_cache(maxsize=16)  # the same mixture, asked for again, keeps its programs
def _mixture(*bases: Definition) -> Family:
    parts = tuple(
        Part(base, {name: f"{name}_{k}" for name in base.domains})
        for k, base in enumerate(bases, 1)
    )
    domains = {
        whole: part.definition.domains[own] for part in parts for own, whole in part.names.items()
    }
    if any("weight" in base.domains for base in bases):
        raise FamilyError(
            "A component has a parameter called weight, which a mixture needs itself."
        )

    def branches(params: Params, effort: Quadrature) -> list[Branch]:
        meshes = effort.mesh or [None] * len(parts)
        return [
            (jnp.log(share), part.definition.law(part.params(params), effort._replace(mesh=mesh)))
            for part, share, mesh in zip(parts, shares(params, len(parts)), meshes, strict=True)
        ]

    def law(params: Params, effort: Quadrature) -> Law:
        return _blend(branches(params, effort))

    def invalidity(params: Params) -> str | None:
        if np.any(shares(params, len(parts))[-1] <= 0):
            return (
                "the weights of the mixture sum to 1 or more, leaving none for the last component"
            )
        found = (p.definition.invalidity(p.params(params)) for p in parts if p.definition.invalidity)
        return next(filter(None, found), None)

    supports = [base.support for base in bases if isinstance(base.support, Domain)]
    moving = len(supports) < len(bases)
    return Family(
        Definition(
            name=f"mixture({', '.join(base.name for base in bases)})",
            domains=domains | dict.fromkeys(weight_names(len(parts)), unit),
            support=(lambda **params: law(params, Quadrature()).support) if moving else _hull(supports),
            law=law,
            formulas={},
            costly=any(base.costly for base in bases),
            parts=parts,
            branches=branches,
            invalidity=invalidity,
            recipe=("mixture", {}),
            trusted=all(base.trusted for base in bases),
        )
    )


def _blend(branches: Sequence[Branch]) -> Law:
    def blended(read: Callable[[Law], Array]) -> Array:
        return functools.reduce(log_add, (share + read(law) for share, law in branches))

    return Law(
        support=_hull([law.support for _, law in branches]),
        logpdf=lambda x: unfloored(blended(lambda law: floored(law.logpdf(x)))),
        logsf=lambda x: blended(lambda law: law.logsf(x)),
        logcdf=lambda x: blended(lambda law: law.logcdf(x)),
        logmass=lambda a, b: blended(lambda law: law.logmass(a, b)),
        log_never=blended(lambda law: law.log_never),
        mesh=tuple(law.mesh for _, law in branches),
    )


def _hull(supports: Sequence[Domain]) -> Domain:
    lowers, uppers = [s.lower for s in supports], [s.upper for s in supports]
    return Domain(
        jnp.min(jnp.array(lowers)) if is_traced(lowers) else min(lowers),
        jnp.max(jnp.array(uppers)) if is_traced(uppers) else max(uppers),
    )
