"""Where a null's estimate lies inside a larger model."""

from typing import Any

import numpy as np

from jaxsurv.data._formulas._encoding import INTERCEPT
from jaxsurv.likelihood._problem import Problem
from jaxsurv.numerics._domains import unconstrain

NOT_INSIDE = "The null's estimate is not a point inside the larger model."


def embedded(null: Problem, position: np.ndarray, larger: Problem) -> np.ndarray:
    """A coefficient that the null lacks is zero, and a parameter without a formula an intercept."""
    params, domains = null.params(position), null.definition.domains

    def value(name: str) -> Any:
        owner, _, column = name.partition(":")
        if name in params or not column:
            return params.get(name, np.nan)
        intercept = column == INTERCEPT and owner in params
        return unconstrain(domains[owner], params[owner]) if intercept else 0.0

    return larger.position({p.name: value(p.name) for p in larger.coordinates.free})
