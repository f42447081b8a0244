"""A prediction as a function of all the parameters, with its derivatives."""

from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from jaxsurv.data._columns import times
from jaxsurv.distributions._broadcast import Quantity, packed_over
from jaxsurv.distributions._definition import SINCE
from jaxsurv.distributions.compound._survivors import survivors
from jaxsurv.distributions.quantities._quantities import cumhazard
from jaxsurv.fitting._estimates import Estimates, Linearised, Mapped, Target
from jaxsurv.fitting.predictions._rows import designs_of
from jaxsurv.likelihood.predictor._predictor import coefficient_names, offset_of
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import constrain, link_derivatives, positive, unconstrain, unit
from jaxsurv.numerics._programs import joined, slices

_MOST_NUMBERS = 2**20  # predictions held at once


class Question(NamedTuple):
    """Whom a prediction is for."""

    given: Any = None  # a time that the unit has survived
    data: Any = None
    average: bool = False


def target_of(
    estimates: Estimates,
    quantity: Quantity,
    x: Any,
    asked: Question,
    *,
    integral: bool = False,
    pooled: Callable[[np.ndarray, np.ndarray], Linearised] | None = None,
) -> Target:
    """The axes of the result are those of any rows, and then those of `x` and `given`.

    Args:
        integral: Whether the quantity is an integral, whose nodes depend on `given`.
        pooled: How the rows are averaged, if not by the mean of the quantity.
    """
    given = -np.inf if asked.given is None else asked.given
    x, since = times("The time", x), times("given", given)
    if np.isnan(x).any() or np.isnan(since).any():
        raise ValueError("Cannot predict at NaN.")
    x, since = broadcast_with_given(x, since)
    designs, rows = designs_of(estimates, asked.data)
    ages = None if (since == -np.inf).all() else since.ravel()
    curve = _curve_of(estimates, quantity, x.ravel(), designs, rows, ages, integral)
    shape = x.shape if asked.average or asked.data is None else (rows, *x.shape)

    def block(values: np.ndarray, roots: np.ndarray) -> Linearised:
        value, loadings = curve(values, roots)
        if asked.average:
            value, loadings = (pooled or _mean_of_rows)(value, loadings)
        value = value.reshape(len(values), *shape)
        return value, loadings.reshape(*value.shape, roots.shape[-1])

    return in_batches(block, rows * x.size)


def in_batches(block: Callable[[np.ndarray, np.ndarray], Linearised], predictions: int) -> Target:
    """In bounded memory, where each vector of parameters gives so many predictions."""
    size = max(_MOST_NUMBERS // max(predictions, 1), 1)

    @quiet
    def target(values: np.ndarray, roots: np.ndarray | None) -> Linearised:
        roots = np.empty((*values.shape, 0)) if roots is None else roots
        return joined([block(values[part], roots[part]) for part in slices(len(values), size)])

    return target


def broadcast_with_given(x: np.ndarray, since: np.ndarray) -> tuple[np.ndarray, ...]:
    try:
        return tuple(np.broadcast_arrays(x, since))
    except ValueError:
        raise ValueError(
            f"given has the shape {since.shape}, which does not broadcast with {x.shape}. Give one "
            "time, or one for each point. For all the pairs, make one of them a column."
        ) from None


def probability(estimates: Estimates, t: Any, asked: Question, surviving: bool) -> Mapped:
    """Of surviving beyond `t`, or of not doing so. Both rest on the cumulative hazard."""

    def function(risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        left = np.exp(-risk)
        return (left, -left) if surviving else (-np.expm1(-risk), left)

    risk = target_of(estimates, cumhazard, t, asked, pooled=_risk_of_mean_survival)
    return Mapped(risk, positive, function)


def above(target: Target, least: np.ndarray, upper: float) -> Mapped:
    """A survivor's time has its interval on the scale of the life that is left."""
    length = np.where(least < upper, upper - least, 1.0) if upper < np.inf else np.ones(())

    @quiet
    def left(values: np.ndarray, roots: np.ndarray | None) -> Linearised:
        value, loadings = target(values, roots)
        return np.maximum(value - least, 0.0) / length, loadings / length[..., None]

    domain = unit if upper < np.inf else positive
    return Mapped(left, domain, lambda share: (least + share * length, length))


def _mean_of_rows(value: np.ndarray, loadings: np.ndarray) -> Linearised:
    return value.mean(axis=1), loadings.mean(axis=1)


def _risk_of_mean_survival(risk: np.ndarray, loadings: np.ndarray) -> Linearised:
    least = risk.min(axis=1, keepdims=True, initial=np.inf)
    gaps = np.where(risk == least, 0.0, least - risk)
    shares = (np.exp(gaps) / np.exp(gaps).sum(axis=1, keepdims=True))[..., None]
    value = least[:, 0] - np.log1p(np.expm1(gaps).mean(axis=1))
    return value, np.where(shares == 0, 0.0, shares * loadings).sum(axis=1)


def _curve_of(
    estimates: Estimates,
    quantity: Quantity,
    x: np.ndarray,
    designs: Params,
    rows: int,
    since: np.ndarray | None,
    integral: bool,
) -> Callable[[np.ndarray, np.ndarray], Linearised]:
    """The quantity as a function of the parameters, with the axes (batch, row, point)."""
    definition = estimates.definition

    def packed_at(params: Params, varying: Collection[str]) -> np.ndarray:
        if since is None:
            return packed_over(quantity, definition, x[None], params, varying)
        points, ages = x[None], since[None, :1] if (since == since[0]).all() else since[None]
        if integral and ages.size > 1:  # each age needs a mesh, and so a row of its own
            count = max(map(len, params.values()))
            points, ages = (np.tile(each, count)[:, None] for each in (x, since))
            params = {name: np.repeat(value, len(x), axis=0) for name, value in params.items()}
        params = {**params, SINCE: ages}
        return packed_over(quantity, survivors(definition), points, params, varying)

    def curve(values: np.ndarray, roots: np.ndarray) -> Linearised:
        axes = len(values), rows, len(x)
        if 0 in axes:
            return np.empty(axes), np.empty((*axes, roots.shape[-1]))
        params, loadings = linked_params(estimates, designs, values, roots)
        shape = np.broadcast_shapes(*(value.shape for value in params.values()))
        params = {k: np.broadcast_to(v, shape).reshape(-1, 1) for k, v in params.items()}
        packed = packed_at(params, loadings).reshape(-1, *shape, len(x))
        value, *slopes = np.broadcast_to(packed, (len(packed), *axes))
        chain = zip(slopes, loadings.values(), strict=True)
        parts = (slope[..., None] * load[:, :, None] for slope, load in chain)
        return value, sum(parts, np.zeros((*axes, roots.shape[-1])))

    return curve


def linked_params(
    estimates: Estimates, designs: Params, values: np.ndarray, roots: np.ndarray
) -> tuple[Params, Params]:
    """By batch and row: the family's parameters, and the loadings of their links.

    A fixed parameter has none, so it does no harm where the derivative in it is infinite.
    """
    both = {
        k: _parameter(estimates, designs, k, values, roots) for k in estimates.definition.domains
    }
    params = {name: value for name, (value, _) in both.items()}
    return params, {name: loadings for name, (_, loadings) in both.items() if loadings.any()}


def row_params(estimates: Estimates, designs: Params) -> Params:
    """The family's parameters at the estimate: numbers, or one for each of several rows."""
    params, _ = linked_params(estimates, designs, estimates.values[None], estimates.root[None])
    return {name: x[0] if x.size > 1 else x[0, 0] for name, x in params.items()}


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
