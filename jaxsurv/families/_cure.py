"""Cure models."""

import math

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._distribution import Never
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.families._atom import with_atom
from jaxsurv.families._built_in import shared


def cure(family: Family) -> Family:
    """Make a mixture cure model, in which a share of the units never has the event.

    Survival is $c + (1 - c) S(x)$, where $S$ is the survival function of `family`.

    Args:
        family: The distribution of the units that are not cured.

    Returns:
        A family with the parameters of `family`, followed by the share `cured`.

    Examples:
        >>> import jaxsurv as js
        >>> js.cure(js.families.weibull).sf([3, 300], shape=2, scale=3, cured=0.3)
        array([0.55751561, 0.3       ])

    References:
        Berkson, J. and Gage, R. P. (1952). Survival curve for cancer patients following treatment.
        Journal of the American Statistical Association 47, 501-515.
    """
    return _cure(definition_of(family))


@shared
def _cure(base: Definition) -> Family:
    if not base.moving and base.support.upper != math.inf:
        raise FamilyError(
            f"A cure model needs an unbounded support; {base.name} has {base.support}."
        )
    return with_atom(base, "cure", "cured", lambda rest: [rest, Never(rest)], "no cured share")
