"""A family that starts at an unknown threshold."""

import math

import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._decorators import defined_by
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.distributions.kernel._kernel import Kernel, UserFunction, stated_support
from jaxsurv.families._built_in import shared
from jaxsurv.families._cure import cure
from jaxsurv.families._proportional import proportional_hazards
from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain, real

_COMMUTING = {"cure": cure, "proportional_hazards": proportional_hazards}


def shifted(family: Family) -> Family:
    """Add a threshold to a family, so that X - `shift` follows that family.

    A shifted Weibull is the three-parameter Weibull.

    Args:
        family: A continuous family whose support has a fixed lower end.

    Returns:
        A family with the parameters of `family`, followed by `shift`, which may be negative.

    Examples:
        >>> import jaxsurv as js
        >>> js.shifted(js.families.weibull).sf([10, 13], shape=2, scale=3, shift=10)
        array([1.        , 0.36787944])

    References:
        Smith, R. L. (1985). Maximum likelihood estimation in a class of nonregular cases.
        Biometrika 72, 67-90.
    """
    return _shifted(definition_of(family))


@shared
def _shifted(base: Definition) -> Family:
    if "shift" in base.domains:
        raise FamilyError(f"{base.name} already has a parameter called shift.")
    if base.discrete:
        raise FamilyError(f"{base.name} is for counts. Subtract a known shift from the data.")
    base.check_no_atom("js.shifted")
    if base.support.lower == -math.inf:
        raise FamilyError(f"{base.name} has no fixed lower end to shift.")
    if base.recipe and base.recipe[0] in _COMMUTING:
        return _COMMUTING[base.recipe[0]](_shifted(base.parts[0].definition))
    if base.kernel is None:
        raise FamilyError("Shift the components of a mixture, as in js.mixture(js.shifted(a), b).")
    base_support = base.kernel.given_support

    def moved(formula: UserFunction) -> UserFunction:
        return lambda x, /, shift, **params: formula(x - shift, **params)

    def support(shift: Array, **params: Array) -> Domain:
        ends = stated_support(base_support, params)
        upper = (
            ends.upper if base.support.upper == math.inf and not base.moving else ends.upper + shift
        )
        return Domain(ends.lower + shift, upper)

    def init(x: np.ndarray) -> Params:
        shift = (
            x.min()
            - base.support.lower
            - min(np.median(x) - x.min(), np.ptp(x)) / 4
            - np.ptp(x) / 1e3
        )
        start = base.init(x - shift) if callable(base.init) else base.init
        return {**(start or {}), "shift": shift}

    formulas = {role: moved(formula) for role, formula in base.formulas.items()}
    definition = defined_by(
        Kernel({**base.domains, "shift": real}, formulas, support, like=base.kernel),
        f"shifted({base.name})",
        base.normalize,
        bases=(base,),
        init=init,
        invalidity=base.invalidity,
        recipe=("shifted", {}),
        trusted=base.trusted,
    )
    return Family(definition, f"X - `shift` follows {base.name}.")
