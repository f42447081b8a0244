"""The maximum-likelihood estimate as a pure JAX function."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxsurv._arguments import check_choice
from jaxsurv._errors import DataError, FamilyError
from jaxsurv.data._surv import Surv
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.fitting.pure._implicit import Data, with_derivatives
from jaxsurv.fitting.pure._traced_rows import (
    NO_CONSTANTS,
    Columns,
    FamilyRows,
    ModelRows,
    TracedRows,
    column,
    family_columns,
    model_columns,
)
from jaxsurv.likelihood.models._model import Model, ModelDefinition
from jaxsurv.likelihood.predictor._constraints import check_names, declared
from jaxsurv.likelihood.predictor._coordinates import Coordinates, split
from jaxsurv.maximise._certificate import LIMITS, is_maximum
from jaxsurv.maximise._methods import LOOP_STEPS, default_settings, solve
from jaxsurv.numerics._arrays import Array, choose
from jaxsurv.numerics._domains import contains, link_derivatives, unconstrain
from jaxsurv.numerics._linalg import dot, inverse_root
from jaxsurv.numerics._programs import usual_rules
from jaxsurv.numerics.capture._closures import hoisted, without_derivatives
from jaxsurv.solvers._objective import Point


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Maximum:
    """The result of `js.mle`: a pytree of JAX arrays.

    Attributes:
        params: The estimates. Without a certificate, the solver's last values.
        se: Standard errors from the observed information. Without a certificate, NaN.
        cov: The covariance, in the order in which the parameters are declared.
        loglik: The log-likelihood.
        converged: Whether this is a certified interior maximum.
    """

    params: dict[str, jax.Array]
    se: dict[str, jax.Array]
    cov: jax.Array
    loglik: jax.Array
    converged: jax.Array


def mle(
    family: Family | Model,
    time: ArrayLike | Mapping[str, ArrayLike],
    event: ArrayLike | None = None,
    *,
    entry: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    init: Mapping[str, ArrayLike],
    method: str = "newton",
) -> Maximum:
    """Compute the maximum-likelihood estimate, as a function that JAX can transform.

    It can be compiled, mapped and differentiated, and it works in the caller's precision. Its
    derivatives with respect to the times, the weights and any values that the formula closes over
    come from the implicit function theorem. Data that `js.fit` would refuse, and a likelihood
    without a maximum, give `converged=False`.

    Args:
        family: A family, or a model from `js.model` or `js.latent`.
        time: When each row had its event or was censored. For a model, its dict of columns.
        event: True where the event was seen. By default it was, in every row.
        entry: The left truncation time of each row.
        weights: How many units each row stands for. A row of weight 0 may hold anything.
        init: A starting value for every parameter. There is no search for others.
        method: "newton", "fisher" or "em". Newton's method finishes the other two.

    Returns:
        A pytree with `params` and `se` (dicts), `cov`, `loglik` and `converged`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxsurv as js
        >>> time = jnp.array([1.0, 2.0, 6.0])
        >>> js.mle(js.families.exponential, time, init={"rate": 1.0}).params["rate"].item()
        0.3333333730697632
    """
    check_choice("method", method, ("newton", "fisher", "em"))
    with usual_rules():
        if isinstance(family, Model):
            definition: Definition | ModelDefinition = family._definition
            columns, weights = _of_model(family._definition, time, event, entry, weights, method)
        else:
            definition = definition_of(family)
            if isinstance(time, Surv):
                raise DataError("js.mle takes arrays, as js.mle(family, time, event), not a Surv.")
            weights = 1.0 if weights is None else weights
            columns = family_columns(
                definition, time=time, event=event, entry=entry, weights=weights
            )
            weights = columns.pop("weights")
        return _compiled(definition, method)(columns, weights, _start(definition, init))


def _of_model(
    definition: ModelDefinition, rows: Any, event: Any, entry: Any, weights: Any, method: str
) -> tuple[Columns, Array]:
    if event is not None or entry is not None:
        raise ValueError("event and entry are for families. A model reads them as its own columns.")
    if method == "em" and definition.hidden is None:
        raise ValueError('method="em" needs a hidden value: state the model with @js.latent.')
    columns = model_columns(definition, rows)
    count, weights = (
        len(next(iter(columns.values()))),
        column("weights", 1 if weights is None else weights),
    )
    if weights.shape not in ((), (count,)):
        raise DataError(f"There are {count} rows, but {len(weights)} weights.")
    return columns, jnp.broadcast_to(weights, (count,))


def _start(definition: Definition | ModelDefinition, init: Any) -> dict[str, Array]:
    parameters = declared(definition)
    check_names(parameters, "init", init)
    if missing := [p.name for p in parameters if p.name not in init]:
        raise FamilyError(f"init must give a start for {', '.join(missing)}: js.mle seeks none.")
    start = {p.name: jnp.asarray(init[p.name], float) for p in parameters}
    for p in parameters:
        if start[p.name].shape not in ((), p.shape):
            raise FamilyError(
                f"init gives {p.name} the shape {start[p.name].shape}, not {p.shape}."
            )
    return start


@functools.lru_cache(maxsize=32)
def _compiled(definition: Definition | ModelDefinition, method: str) -> Callable[..., Maximum]:
    rows = FamilyRows(definition) if isinstance(definition, Definition) else ModelRows(definition)
    return jax.jit(functools.partial(_estimate, rows, method))


def _estimate(
    rows: TracedRows, method: str, columns: Columns, weights: Array, init: Mapping[str, Array]
) -> Maximum:
    parameters = rows.likelihood.coordinates.parameters
    links = (jnp.broadcast_to(unconstrain(p.domain, init[p.name]), p.shape) for p in parameters)
    start = jnp.concatenate([values.ravel() for values in links])

    # A row that cannot be used borrows the values of one that can, so that it leaves no NaN.
    usable = rows.are_usable(columns)
    sound = jnp.all((usable | (weights == 0)) & (weights >= 0)) & jnp.isfinite(weights.sum())
    columns = choose(usable, columns, jax.tree.map(lambda x: x[jnp.argmax(usable)], columns))
    weights = jnp.where(usable & sound, weights, 0.0)

    solver = functools.partial(_certified, rows, method)
    top, converged = without_derivatives(solver, columns, weights, jnp.where(sound, start, jnp.nan))
    values, closed_over = hoisted(rows.values, start, columns)
    top = with_derivatives(values, Data(closed_over, columns, weights), top, converged, start)
    return _reported(rows.likelihood.coordinates, top, converged)


def _certified(
    rows: TracedRows, method: str, columns: Columns, weights: Array, start: Array
) -> tuple[Point, Array]:
    likelihood, inputs, weight = rows.likelihood, rows.inputs(columns, weights), weights.sum()
    coordinates, dtype = likelihood.coordinates, start.dtype.name
    for solver in dict.fromkeys([method, "newton"]):
        settings = default_settings(coordinates, weight, LOOP_STEPS[solver])
        if dtype != "float64" or solver != "newton":  # the tolerance is the certificate's
            tolerance = 0.9 * LIMITS[dtype].score ** 2 * jnp.minimum(weight, 1.0)
            settings = settings._replace(tolerance=tolerance)
        settings = jax.tree.map(jnp.asarray, settings)
        (point, step, iterations, _), _ = solve(likelihood, solver, 0, inputs, start, settings)
        start = point.position

    params = coordinates.params(point.position, NO_CONSTANTS)
    inside = [contains(p.domain, params[p.name]).all() for p in coordinates.parameters]
    finer = likelihood.finer.objective(inputs)
    converged = is_maximum(point, finer, coordinates.unitless, weight, rows.integrates(columns))
    converged &= jnp.stack(inside).all() & rows.is_distribution(params)
    step = jnp.where(converged, step, 0.0)  # a last Newton step doubles the digits
    value = jnp.where(iterations < 0, jnp.nan, point.value + dot(point.gradient, step) / 2)
    return Point(point.position + step, value, 0 * step, point.curvature), converged


def _reported(coordinates: Coordinates, top: Point, converged: Array) -> Maximum:
    parameters, params = coordinates.parameters, coordinates.params(top.position, NO_CONSTANTS)
    slopes = jnp.concatenate(
        [link_derivatives(p.domain, params[p.name])[0].ravel() for p in parameters]
    )
    curvature = jnp.where(converged, top.curvature, jnp.eye(len(slopes)))
    axes = inverse_root(curvature, curvature.dtype.name)
    se = jnp.where(converged, jnp.linalg.norm(axes, axis=0) * slopes, jnp.nan)
    cov = jnp.where(converged, (axes * slopes).T @ (axes * slopes), jnp.nan)
    errors = dict(zip(params, split(parameters, se), strict=True))
    return Maximum(params, errors, cov, top.value, converged)
