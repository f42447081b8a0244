"""An estimate with its uncertainty, and the delta method."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxsurv.fitting._problem import Problem
from jaxsurv.fitting._tables import table
from jaxsurv.numerics._autodiff import value_and_jacobian
from jaxsurv.numerics._domains import Domain, constrain, unconstrain
from jaxsurv.numerics._precision import real_array
from jaxsurv.numerics._programs import run

Function = Callable[[dict[str, Any]], Any]
_UNTRACEABLE = (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError)


@dataclass(frozen=True, repr=False, eq=False)
class Estimate:
    """A value with its standard error and confidence interval: floats, or arrays of one shape."""

    value: Any
    se: Any
    lower: Any
    upper: Any

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            object.__setattr__(self, name, read_only(values) if np.ndim(values) else float(values))

    def __repr__(self) -> str:
        columns = {
            name: np.ravel(getattr(self, name)) for name in ("value", "se", "lower", "upper")
        }
        return table(None, columns)


def read_only(values: Any) -> np.ndarray:
    array = np.array(values)
    array.flags.writeable = False
    return array


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, as in 0.95, not {level!r}.")


def normal_quantile(level: float) -> float:
    check_level(level)
    return -NormalDist().inv_cdf((1 - level) / 2)


def standard_error(gradient: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.sqrt(np.abs(np.einsum("...i,...ij,...j->...", gradient, covariance, gradient)))


def wald(value: np.ndarray, se: np.ndarray, domain: Domain, level: float) -> Estimate:
    """The interval is symmetric on the domain's unconstrained scale, so it stays inside."""
    with np.errstate(all="ignore"):
        linked = unconstrain(domain, value)
        reach = normal_quantile(level) * se / np.abs(run(_link_slope, domain)(linked))
        se = np.where(np.isfinite(value), se, np.nan)
        ends = [constrain(domain, linked + side * reach) for side in (-1, 1)]
    return Estimate(value, se, *(np.where(se == 0, value, end) for end in ends))


def _link_slope(domain: Domain, linked: Array) -> Array:
    return jax.jvp(lambda u: constrain(domain, u), (linked,), (jax.numpy.ones_like(linked),))[1]


def linearise(
    problem: Problem, function: Function, positions: np.ndarray, steps: np.ndarray | None
) -> tuple[np.ndarray, Any]:
    """A user's function of the parameters at many positions, with gradients if `steps` is given.

    One that JAX cannot trace, as when it calls SciPy, gets central differences over `steps`.
    """

    def traced(position: Array) -> Array:
        return real_array(function(problem.coordinates.params(position, problem.fixed)))

    def plain(position: np.ndarray) -> np.ndarray:
        return np.asarray(function(problem.params(position)), dtype=np.float64)

    def one(position: Array) -> tuple[Array, Any]:
        return (traced(position), None) if steps is None else value_and_jacobian(traced, position)

    with jax.enable_x64(True):
        try:
            # Never cached: the function may read variables that have changed since.
            program = jax.jit(lambda at: jax.lax.map(one, at, batch_size=min(len(at), 250)))
            return jax.tree.map(np.asarray, program(positions))
        except (*_UNTRACEABLE, NotImplementedError):
            values = np.array([plain(position) for position in positions])
            if steps is None:
                return values, None
            gradients = np.empty((*values.shape, len(steps)))
            for i, step in enumerate(np.diag(steps)):
                rises = [plain(at + step) - plain(at - step) for at in positions]
                gradients[..., i] = np.array(rises) / (2 * steps[i])
            return values, gradients
