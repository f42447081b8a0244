"""Families made from families."""

import jax.numpy as jnp
from jax import Array

from jaxsurv._errors import FamilyError
from jaxsurv.families._definition import Definition, Params, Part
from jaxsurv.families._family import Family
from jaxsurv.families._law import Effort, Law
from jaxsurv.numerics._domains import Domain, unit
from jaxsurv.numerics._logspace import log_add


def cure(family: Family) -> Family:
    """A share `cured` never has the event, and the rest follow `family`.

    The parameters are those of `family`, then `cured`.
    """
    base = definition_of(family)
    if "cured" in base.domains:
        raise FamilyError(f"{base.name} already has a parameter called cured.")
    if isinstance(base.support, Domain) and base.support.upper != jnp.inf:
        raise FamilyError(
            f"A cure model needs an unbounded support; {base.name} has {base.support}."
        )
    part = Part(base, {name: name for name in base.domains})

    def law(params: Params, effort: Effort) -> Law:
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

    return Family(
        Definition(
            name=f"cure({base.name})",
            domains={**base.domains, "cured": unit},
            support=base.support,
            law=law,
            formulas={},
            costly=base.costly,
            parts=(part,),
            trusted=base.trusted,
            limits={("cured", -1): f"{base.name} with no cured share"},
        )
    )


def definition_of(family: Family) -> Definition:
    if not isinstance(family, Family):
        raise FamilyError(
            f"Expected a family, such as js.families.weibull, but got {family!r}. A log-density "
            "of your own needs the @js.family(...) decorator."
        )
    return family._definition
