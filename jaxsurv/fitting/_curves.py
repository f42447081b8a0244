"""A family's curves and summaries for given covariates, as functions of a fit's parameters."""

from typing import Any

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.distributions._broadcast import Quantity, packed_over
from jaxsurv.distributions._definition import Definition
from jaxsurv.fitting._estimates import Estimates, Target
from jaxsurv.likelihood._regression_problem import coefficient_names
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import constrain, link_derivatives


def designs_for(estimates: Estimates, data: Any) -> dict[str, np.ndarray]:
    if not isinstance(estimates.definition, Definition):
        raise ValueError("A model has no survival curve to predict from. Use derive().")
    if not estimates.encodings:
        return {}
    if data is None:
        variables = dict.fromkeys(v for e in estimates.encodings.values() for v in e.variables)
        if variables:
            raise DataError(
                f"A regression predicts for given rows: pass data= with {', '.join(variables)}."
            )
        data = {"": [0]}
    return {name: encoding.matrix(data) for name, encoding in estimates.encodings.items()}


def curve(
    estimates: Estimates, quantity: Quantity, x: np.ndarray, designs: Params, rows: int
) -> Target:
    """Its values have the axes (batch, row, point)."""
    definition = estimates.definition
    places = {parameter.name: i for i, parameter in enumerate(estimates.parameters)}

    def parameter(
        name: str, values: np.ndarray, roots: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """By batch and row: its value, and the loadings of its link."""
        domain = definition.domains[name]
        if name not in designs:
            value, root = values[:, [places[name]]], roots[:, [places[name]]]
            return value, root / link_derivatives(domain, value)[0][..., None]
        own = [places[each] for each in coefficient_names(name, estimates.encodings[name])]
        return constrain(domain, values[:, own] @ designs[name].T), designs[name] @ roots[:, own]

    @quiet
    def target(values: np.ndarray, roots: np.ndarray | None) -> tuple[np.ndarray, Any]:
        given = np.empty((*values.shape, 0)) if roots is None else roots
        found = {name: parameter(name, values, given) for name in definition.domains}
        shape = np.broadcast_shapes(*(value.shape for value, _ in found.values()))
        params = {
            k: np.broadcast_to(value, shape).reshape(-1, 1) for k, (value, _) in found.items()
        }
        # A fixed parameter has no say, even where the derivative in it is infinite.
        loadings = {name: load for name, (_, load) in found.items() if load.any()}
        packed = packed_over(quantity, definition, x[None], params, loadings).reshape(
            -1, *shape, len(x)
        )
        value, *slopes = np.broadcast_to(packed, (len(packed), len(values), rows, len(x)))
        if roots is None:
            return value, None
        parts = (
            slope[..., None] * load[:, :, None]
            for slope, load in zip(slopes, loadings.values(), strict=True)
        )
        return value, sum(parts, np.zeros((*value.shape, roots.shape[-1])))

    return target
