"""Cure models."""

import functools
import math

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._definition import Definition, Part
from jaxsurv.distributions._distribution import Blend, Never, Quadrature
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import unit


def cure(family: Family) -> Family:
    """A share `cured` never has the event, and the rest follow `family`.

    The parameters are those of `family`, then `cured`.
    """
    return _cure(definition_of(family))


@functools.lru_cache(maxsize=16)  # the same model, asked for again, keeps its programs
def _cure(base: Definition) -> Family:
    if "cured" in base.domains:
        raise FamilyError(f"{base.name} already has a parameter called cured.")
    if not base.moving and base.support.upper != math.inf:
        raise FamilyError(
            f"A cure model needs an unbounded support; {base.name} has {base.support}."
        )
    part = Part(base, {name: name for name in base.domains})

    def shares(params: Params) -> list[Array]:
        return [1 - params["cured"], params["cured"]]

    def distribution(params: Params, quadrature: Quadrature) -> Blend:
        rule = quadrature.shared[0] if isinstance(quadrature.shared, tuple) else None
        at_risk = part.distribution(params, quadrature._replace(shared=rule))
        return Blend(shares(params), [at_risk, Never(at_risk)])

    return Family(
        Definition(
            name=f"cure({base.name})",
            domains={**base.domains, "cured": unit},
            distribution=distribution,
            parts=(part,),
            shares=shares,
            invalidity=base.invalidity,
            recipe=("cure", {}),
            trusted=base.trusted,
            limits={("cured", -1): f"{base.name} with no cured share"},
        )
    )
