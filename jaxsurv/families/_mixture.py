"""Finite mixtures."""

import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._definition import Definition, Part
from jaxsurv.distributions._distribution import Blend, Quadrature
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.families._atom import ZEROS_LAST
from jaxsurv.families._built_in import shared
from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import unit


def mixture(*families: Family) -> Family:
    r"""Make a finite mixture, in which each unit follows one of several families.

    The density is $\sum_k w_k f_k(x)$, and the component of a unit is not observed.

    Args:
        *families: Two or more components.

    Returns:
        A family in which the parameters of component k have the suffix `_k`, counting from 1. The
        shares of all components but the last follow, as `weight_1`, `weight_2` and so on.

    Examples:
        >>> import jaxsurv as js
        >>> list(js.mixture(js.families.weibull, js.families.exponential).domains)
        ['shape_1', 'scale_1', 'rate_2', 'weight_1']

    References:
        McLachlan, G. and Peel, D. (2000). Finite Mixture Models. Wiley.
    """
    if len(families) < 2:
        raise FamilyError(
            "A mixture needs two or more families, as in js.mixture(weibull, weibull)."
        )
    bases = [definition_of(family) for family in families]
    if len({base.discrete for base in bases}) > 1:
        raise FamilyError("A mixture cannot hold both a family of counts and a continuous one.")
    for base in bases:
        base.check_no_atom("js.mixture", ZEROS_LAST)
    return _mixture(*bases)


def weight_names(count: int) -> list[str]:
    return [f"weight_{k}" for k in range(1, count)]


@shared
def _mixture(*bases: Definition) -> Family:
    parts = tuple(
        Part(base, {name: f"{name}_{k}" for name in base.domains})
        for k, base in enumerate(bases, 1)
    )
    domains = {
        whole: part.definition.domains[key] for part in parts for key, whole in part.names.items()
    }
    if any("weight" in base.domains for base in bases):
        raise FamilyError(
            "A component has a parameter called weight, which a mixture needs itself."
        )

    def shares(params: Params) -> list[Array]:
        given = [params[name] for name in weight_names(len(parts))]
        return [*given, 1 - sum(given)]

    def distribution(params: Params, quadrature: Quadrature) -> Blend:
        rules = quadrature.shared if isinstance(quadrature.shared, tuple) else [None] * len(parts)
        both = zip(parts, rules, strict=True)
        return Blend(
            shares(params), [p.distribution(params, quadrature._replace(shared=r)) for p, r in both]
        )

    def invalidity(params: Params) -> str | None:
        if np.any(shares(params)[-1] <= 0):
            return (
                "the weights of the mixture sum to 1 or more, leaving none for the last component"
            )
        reasons = (
            p.definition.invalidity(p.params(params)) for p in parts if p.definition.invalidity
        )
        return next(filter(None, reasons), None)

    return Family(
        Definition(
            name=f"mixture({', '.join(base.name for base in bases)})",
            domains=domains | dict.fromkeys(weight_names(len(parts)), unit),
            distribution=distribution,
            parts=parts,
            shares=shares,
            invalidity=invalidity,
            is_valid=lambda params: shares(params)[-1] > 0,
            recipe=("mixture", {}),
            trusted=all(base.trusted for base in bases),
        )
    )
