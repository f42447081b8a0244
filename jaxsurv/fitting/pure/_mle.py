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
from jaxsurv.data._unchecked import column, unchecked_columns
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.fitting.pure._implicit import Data, with_derivatives
from jaxsurv.fitting.pure._traced_rows import (
    NO_CONSTANTS,
    Columns,
    FamilyRows,
    ModelRows,
    TracedRows,
    made_safe,
    model_columns,
    popped_weights,
    surv_columns,
)
from jaxsurv.likelihood.models._model import Model, ModelDefinition
from jaxsurv.likelihood.predictor._constraints import check_names, declared
from jaxsurv.likelihood.predictor._coordinates import Coordinates, split
from jaxsurv.maximise._certificate import LIMITS
from jaxsurv.maximise._methods import LOOP_STEPS, default_settings
from jaxsurv.maximise._refit import Procedure, refit
from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._domains import link_derivatives, unconstrain
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.numerics._logspace import weighted
from jaxsurv.numerics._programs import usual_rules
from jaxsurv.numerics.capture._closures import hoisted, without_derivatives
from jaxsurv.solvers._driver import Settings
from jaxsurv.solvers._objective import Point


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Maximum:
    """The result of `js.mle`: a pytree of JAX arrays.

    Attributes:
        params: The estimates. Without a certificate, the solver's last values.
        se: Standard errors from the observed information, or with sampling weights from the
            sandwich formula. Without a certificate, NaN.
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
    time: Surv | ArrayLike | Mapping[str, ArrayLike],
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
    come from the implicit function theorem. Arrays that `js.fit` would refuse, and a likelihood
    without a maximum, give `converged=False`.

    Args:
        family: A family, or a model from `js.model` or `js.latent`.
        time: A `js.Surv`, whose columns may be traced; or when each row had its event or was
            censored. For a model, its dict of columns.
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
    sampled = False
    with usual_rules():
        if isinstance(family, Model):
            definition: Definition | ModelDefinition = family._definition
            columns, weights = _of_model(family._definition, time, event, entry, weights, method)
        else:
            definition = definition_of(family)
            columns = _of_family(definition, time, event=event, entry=entry, weights=weights)
            weights, sampled = popped_weights(columns)
        return _compiled(definition, method, sampled)(columns, weights, _start(definition, init))


def _of_family(definition: Definition, time: Any, **rest: Any) -> dict[str, Array]:
    if not isinstance(time, Surv):
        return unchecked_columns(time=time, **rest)
    if given := [name for name, values in rest.items() if values is not None]:
        raise DataError(f"A js.Surv has its own {given[0]}. Give {given[0]}= to js.Surv instead.")
    return surv_columns(definition, time)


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
def _compiled(
    definition: Definition | ModelDefinition, method: str, sampled: bool
) -> Callable[..., Maximum]:
    rows = FamilyRows(definition) if isinstance(definition, Definition) else ModelRows(definition)
    return jax.jit(functools.partial(_estimate, rows, method, sampled))


def _estimate(
    rows: TracedRows,
    method: str,
    sampled: bool,
    columns: Columns,
    weights: Array,
    init: Mapping[str, Array],
) -> Maximum:
    likelihood, parameters = rows.likelihood, rows.likelihood.coordinates.parameters
    links = (jnp.broadcast_to(unconstrain(p.domain, init[p.name]), p.shape) for p in parameters)
    start = jnp.concatenate([values.ravel() for values in links])

    columns, usable = made_safe(rows, columns)
    sound = jnp.all((usable | (weights == 0)) & (weights >= 0)) & jnp.isfinite(weights.sum())
    weights = jnp.where(usable & sound, weights, 0.0)

    solver = functools.partial(_refitted, rows, method)
    top, converged = without_derivatives(solver, columns, weights, jnp.where(sound, start, jnp.nan))
    values, closed_over = hoisted(rows.values, start, columns)
    top = with_derivatives(values, Data(closed_over, columns, weights), top, converged, start)

    curvature = jnp.where(converged, top.curvature, jnp.eye(len(start)))
    root = inverse_root(curvature, curvature.dtype.name)
    if sampled:
        at = jnp.where(converged, top.position, start)
        scores, _ = likelihood.scores(rows.inputs(columns, weights), at)
        root = weighted(weights[:, None], scores) @ root.T @ root
    return _reported(likelihood.coordinates, top, root, converged)


def _refitted(
    rows: TracedRows, method: str, columns: Columns, weights: Array, start: Array
) -> tuple[Point, Array]:
    likelihood, inputs, weight = rows.likelihood, rows.inputs(columns, weights), weights.sum()
    if method == "fisher":
        inputs = inputs._replace(expectation=rows.expectation(columns, weights))

    def settings_of(solver: str) -> Settings:
        settings = default_settings(likelihood.coordinates, weight, LOOP_STEPS[solver])
        if start.dtype != "float64" or solver != "newton":  # the tolerance is that of the check
            tolerance = 0.9 * LIMITS[start.dtype.name].score ** 2 * jnp.minimum(weight, 1.0)
            settings = settings._replace(tolerance=tolerance)
        return jax.tree.map(jnp.asarray, settings)

    solvers = tuple(dict.fromkeys([method, "newton"]))
    settings, integrates = tuple(map(settings_of, solvers)), rows.integrates(columns)
    top = refit(
        Procedure(likelihood, solvers, settings, integrates, second_look=True),
        inputs,
        start,
        weight,
    )
    converged = top.converged & rows.is_verified(
        likelihood.coordinates.params(top.position, NO_CONSTANTS)
    )
    value = jnp.where(jnp.isfinite(top.point.value), top.value, jnp.nan)
    return Point(top.position, value, 0 * top.step, top.point.curvature), converged


def _reported(coordinates: Coordinates, top: Point, root: Array, converged: Array) -> Maximum:
    """`root` transposed, times itself, is the covariance of the position."""
    parameters, params = coordinates.parameters, coordinates.params(top.position, NO_CONSTANTS)
    slopes = jnp.concatenate(
        [link_derivatives(p.domain, params[p.name])[0].ravel() for p in parameters]
    )
    se = jnp.where(converged, jnp.linalg.norm(root, axis=0) * slopes, jnp.nan)
    cov = jnp.where(converged, (root * slopes).T @ (root * slopes), jnp.nan)
    errors = dict(zip(params, split(parameters, se), strict=True))
    return Maximum(params, errors, cov, top.value, converged)
