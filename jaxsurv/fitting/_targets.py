"""A prediction as a function of all the parameters, with its derivatives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxsurv._errors import DataError
from jaxsurv.data._columns import times
from jaxsurv.data._containers import collected
from jaxsurv.data._formulas._encoding import read_frame
from jaxsurv.data._pandas import index_of
from jaxsurv.distributions._broadcast import Quantity, packed_over
from jaxsurv.fitting._estimates import Estimates, Linearised, Target
from jaxsurv.likelihood.predictor._predictor import coefficient_names, offset_of
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import (
    constrain,
    link_derivatives,
    unconstrain,
)
from jaxsurv.numerics._programs import joined, slices
from jaxsurv.results._estimate import Estimate

_MOST_NUMBERS = 2**20  # predictions held at once


def target_of(
    estimates: Estimates,
    quantity: Quantity,
    x: Any,
    data: Any = None,
    average: bool = False,
    given: Any = None,
    survival: bool = False,
) -> Target:
    """With `survival`, the quantity is a cumulative hazard, and is turned into a probability."""
    given_or_start = -np.inf if given is None else given
    x, since = np.broadcast_arrays(times("The time", x), times("given", given_or_start))
    if np.isnan(x).any() or np.isnan(since).any():
        raise ValueError("Cannot predict at NaN.")
    designs, rows = designs_of(estimates, data)
    points = x.ravel() if given is None else np.append(np.maximum(x, since), since)
    curve = curve_of(estimates, quantity, points, designs, rows)
    shape = x.shape if average or data is None else (rows, *x.shape)
    size = max(_MOST_NUMBERS // max(rows * points.size, 1), 1)

    def block(values: np.ndarray, roots: np.ndarray) -> Linearised:
        value, loadings = curve(values, roots)
        if given is not None:
            value, loadings = (a[:, :, : x.size] - a[:, :, x.size :] for a in (value, loadings))
        if survival:
            value = np.exp(-value)
            loadings = np.where(value[..., None] == 0, 0.0, -loadings * value[..., None])
        if average:
            value, loadings = value.mean(axis=1), loadings.mean(axis=1)
        value = value.reshape(len(values), *shape)
        return value, loadings.reshape(*value.shape, roots.shape[-1])

    @quiet
    def target(values: np.ndarray, roots: np.ndarray | None) -> Linearised:
        roots = np.empty((*values.shape, 0)) if roots is None else roots
        return joined([block(values[part], roots[part]) for part in slices(len(values), size)])

    return target


def labelled(
    estimate: Estimate, title: str, level: float, data: Any, average: bool = False, **points: Any
) -> Estimate:
    """A prediction with its title, the points at which it was made, and the index of `data`."""
    keys = {name: times(name, x) for name, x in points.items() if x is not None}
    if data is None or average:
        return estimate._about(
            title + ", averaged over the rows" * (data is not None), level, **keys
        )
    return estimate._about(title, level, index_of(data, len(estimate.value)), **keys)


def designs_of(estimates: Estimates, data: Any) -> tuple[Params, int]:
    """The design matrix of each parameter that has a formula, and the number of rows."""
    if not estimates.definition.has_distribution:
        raise ValueError("A model has no survival curve to predict from. Use derive().")
    if not estimates.encodings:
        return {}, 1 if data is None else len(read_frame(data, ()))
    if data is None and estimates.variables:
        variables = ", ".join(estimates.variables)
        raise DataError(f"A regression predicts for given rows: pass data= with {variables}.")
    data = {"": [0]} if data is None else collected(data)
    designs = {name: encoding.matrix(data) for name, encoding in estimates.encodings.items()}
    offsets = {offset_of(name): each.offset(data) for name, each in estimates.encodings.items()}
    designs |= {name: offset for name, offset in offsets.items() if offset is not None}
    return designs, len(next(iter(designs.values())))


def curve_of(
    estimates: Estimates, quantity: Quantity, x: np.ndarray, designs: Params, rows: int
) -> Callable[[np.ndarray, np.ndarray], Linearised]:
    """The quantity as a function of the parameters, with the axes (batch, row, point)."""
    definition = estimates.definition

    def curve(values: np.ndarray, roots: np.ndarray) -> Linearised:
        axes = len(values), rows, len(x)
        if 0 in axes:
            return np.empty(axes), np.empty((*axes, roots.shape[-1]))
        by_name = {
            name: _parameter(estimates, designs, name, values, roots) for name in definition.domains
        }
        shape = np.broadcast_shapes(*(value.shape for value, _ in by_name.values()))
        params = {k: np.broadcast_to(v, shape).reshape(-1, 1) for k, (v, _) in by_name.items()}
        # A fixed parameter is left out, even where the derivative in it is infinite.
        loadings = {name: load for name, (_, load) in by_name.items() if load.any()}
        packed = packed_over(quantity, definition, x[None], params, loadings)
        packed = packed.reshape(-1, *shape, len(x))
        value, *slopes = np.broadcast_to(packed, (len(packed), *axes))
        chain = zip(slopes, loadings.values(), strict=True)
        parts = (slope[..., None] * load[:, :, None] for slope, load in chain)
        return value, sum(parts, np.zeros((*axes, roots.shape[-1])))

    return curve


def row_params(estimates: Estimates, designs: Params) -> Params:
    """The family's parameters at the estimate: numbers, or one for each of several rows."""
    at = estimates.values[None], estimates.root[None]
    params = {k: _parameter(estimates, designs, k, *at)[0][0] for k in estimates.definition.domains}
    return {name: values if len(values) > 1 else values[0] for name, values in params.items()}


def _parameter(
    estimates: Estimates, designs: Params, name: str, values: np.ndarray, roots: np.ndarray
) -> Linearised:
    """By batch and row: its value, and the loadings of its link."""
    places = {parameter.name: i for i, parameter in enumerate(estimates.parameters)}
    domain, shift = estimates.definition.domains[name], estimates.shifts.get(name, 0.0)
    if name not in designs:
        value, root = values[:, [places[name]]], roots[:, [places[name]]]
        root = root / link_derivatives(domain, value)[0][..., None]
        return constrain(domain, unconstrain(domain, value) + shift) if shift else value, root
    columns = [places[each] for each in coefficient_names(name, estimates.encodings[name])]
    link = values[:, columns] @ designs[name].T + np.transpose(designs.get(offset_of(name), 0.0))
    return constrain(domain, link + shift), designs[name] @ roots[:, columns]
