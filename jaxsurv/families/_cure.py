"""Families made from families."""

import functools

import jax.numpy as jnp
from jax import Array

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._definition import Branch, Definition, Params, Part
from jaxsurv.distributions._family import Family
from jaxsurv.distributions._distribution import Quadrature, Law
from jaxsurv.numerics._domains import Domain, unit
from jaxsurv.numerics._logspace import log_add
from jaxsurv.numerics._precision import precision, real_array


def cure(family: Family) -> Family:
    """A share `cured` never has the event, and the rest follow `family`.

    The parameters are those of `family`, then `cured`.
    """
    return _cure(definition_of(family))


@functools.lru_cache(maxsize=16)  # the same model, asked for again, keeps its programs
def _cure(base: Definition) -> Family:
    if "cured" in base.domains:
        raise FamilyError(f"{base.name} already has a parameter called cured.")
    if isinstance(base.support, Domain) and base.support.upper != jnp.inf:
        raise FamilyError(
            f"A cure model needs an unbounded support; {base.name} has {base.support}."
        )
    part = Part(base, {name: name for name in base.domains})

    def law(params: Params, effort: Quadrature) -> Law:
        inner = base.law(part.params(params), effort)
        cured, at_risk = jnp.log(params["cured"]), jnp.log1p(-params["cured"])

        def logmass(a: Array, b: Array) -> Array:
            return at_risk + inner.logmass(a, b)

        return inner._replace(
            logpdf=lambda x: at_risk + inner.logpdf(x),
            logsf=lambda x: log_add(cured, at_risk + inner.logsf(x)),
            logcdf=lambda x: at_risk + inner.logcdf(x),
            logmass=logmass,
            log_never=log_add(cured, at_risk + inner.log_never),
        )

    def branches(params: Params, effort: Quadrature) -> list[Branch]:
        inner, cured = base.law(part.params(params), effort), params["cured"]
        return [(jnp.log1p(-cured), inner), (jnp.log(cured), _never(inner.support))]

    return Family(
        Definition(
            name=f"cure({base.name})",
            domains={**base.domains, "cured": unit},
            support=base.support,
            law=law,
            formulas={},
            costly=base.costly,
            parts=(part,),
            branches=branches,
            invalidity=lambda params: base.invalidity and base.invalidity(part.params(params)),
            recipe=("cure", {}),
            trusted=base.trusted,
            limits={("cured", -1): f"{base.name} with no cured share"},
        )
    )


def _never(support: Domain) -> Law:
    """All the mass at infinity."""

    def nothing(*_: Array) -> Array:
        return real_array(precision().floor)

    everything = real_array(0.0)
    return Law(support, nothing, lambda _: everything, nothing, nothing, everything, mesh=None)


def definition_of(family: Family) -> Definition:
    if not isinstance(family, Family):
        raise FamilyError(
            f"Expected a family, such as js.families.weibull, but got {family!r}. A log-density "
            "of your own needs the @js.family(...) decorator."
        )
    return family._definition
