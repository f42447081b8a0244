"""A family with a share of its units set aside at one value."""

from collections.abc import Callable

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._definition import Definition, Part
from jaxsurv.distributions._distribution import Blend, Distribution, Quadrature
from jaxsurv.distributions._family import Family
from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import unit

ZEROS_LAST = "Apply js.zero_inflated last, to the whole family."


def with_atom(
    base: Definition,
    maker: str,
    share: str,
    branches: Callable[[Distribution], list[Distribution]],
    without: str,
    has_atom: bool = False,
) -> Family:
    """`maker` and `share` name the function and the parameter, and `without` a share of 0."""
    if share in base.domains:
        raise FamilyError(f"{base.name} already has a parameter called {share}.")
    base.check_no_atom(f"js.{maker}", ZEROS_LAST)
    part = Part(base, {name: name for name in base.domains})

    def shares(params: Params) -> list[Array]:
        return [1 - params[share], params[share]]

    def distribution(params: Params, quadrature: Quadrature) -> Blend:
        rule = quadrature.shared[0] if isinstance(quadrature.shared, tuple) else None
        rest = part.distribution(params, quadrature._replace(shared=rule))
        return Blend(shares(params), branches(rest))

    return Family(
        Definition(
            name=f"{maker}({base.name})",
            domains={**base.domains, share: unit},
            distribution=distribution,
            parts=(part,),
            shares=shares,
            has_atom=has_atom,
            invalidity=base.invalidity,
            recipe=(maker, {}),
            trusted=base.trusted,
            limits={(share, -1): f"{base.name} with {without}"},
        )
    )
