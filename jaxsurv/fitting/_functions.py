"""A user's function of the parameters, with its derivatives."""

import contextlib
from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._broadcast import concrete_only
from jaxsurv.fitting._estimates import Estimates, Function, Linearised, Target
from jaxsurv.likelihood.predictor._coordinates import split
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._jets import Jet
from jaxsurv.numerics._precision import real_array
from jaxsurv.numerics._programs import on_host
from jaxsurv.numerics.capture._captured import captured
from jaxsurv.special._replacing import replacing

_UNTRACEABLE = (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError)
_STEP = 1e-4  # of central differences, in standard errors


def function_target(estimates: Estimates, function: Function) -> Target:
    """Plain arithmetic is differentiated by jets, and whatever else JAX can trace, by JAX.

    The rest gets central differences: a call of SciPy, or of a family's method, whose quadrature
    would take far longer to compile than to run.
    """
    if not callable(function):
        raise ValueError(f"Expected a function of the dict of parameters, not {function!r}.")
    function = captured(function)
    traced = replacing(lambda flat: real_array(function(estimates.named(flat))))
    plainly = differenced(_at_numbers(estimates, function))

    def one(point: tuple[Array, Array | None]) -> Linearised:
        flat, root = point
        if root is None:
            return traced(flat), None
        return jax.vmap(lambda column: jax.jvp(traced, (flat,), (column,)), 1, (None, -1))(root)

    @jax.jit
    def program(values: Array, roots: Array | None) -> Linearised:
        return jax.lax.map(one, (values, roots), batch_size=min(len(values), 250))

    def by_jets(flat: np.ndarray, root: np.ndarray) -> np.ndarray:
        pieces = split(estimates.parameters, np.vstack([flat, root.T]))
        pairs = zip(estimates.parameters, pieces, strict=True)
        return function({p.name: Jet(packed, root.shape[1]) for p, packed in pairs}).packed

    @quiet
    def target(values: np.ndarray, roots: np.ndarray | None) -> Linearised:
        if roots is not None and len(values) <= 2:
            with contextlib.suppress(Exception):  # a true fault in the function shows below
                packed = np.array([*map(by_jets, values, roots)])
                return packed[:, 0], np.moveaxis(packed[:, 1:], 1, -1)
        with on_host():
            try:
                with concrete_only():
                    return jax.tree.map(np.asarray, program(values, roots))
            except (*_UNTRACEABLE, NotImplementedError):
                return plainly(values, roots)

    return target


def differenced(function: Callable[[np.ndarray], np.ndarray]) -> Target:
    """From a function of rows of parameters, which is called once."""

    @quiet
    def target(values: np.ndarray, roots: np.ndarray | None) -> Linearised:
        if roots is None:
            return function(values), None
        size, known = roots.shape[-1], ~np.isnan(roots).any(axis=(1, 2))
        steps = _STEP * np.moveaxis(np.nan_to_num(roots), -1, 0)
        points = np.concatenate([values[None], values + steps, values - steps])
        results = function(points.reshape(-1, values.shape[-1]))
        results = results.reshape(len(points), len(values), *results.shape[1:])
        slopes = (results[1 : 1 + size] - results[1 + size :]) / (2 * _STEP)
        slopes[:, ~known] = np.nan
        return results[0], np.moveaxis(slopes, 0, -1)

    return target


def _at_numbers(estimates: Estimates, function: Function) -> Callable[[np.ndarray], np.ndarray]:
    def one(flat: np.ndarray) -> np.ndarray:
        try:
            return np.asarray(function(estimates.named(flat)), dtype=np.float64)
        except FamilyError:  # as where a profile has run a parameter to the end of its domain
            return np.nan * np.asarray(function(estimates.named(estimates.values)), np.float64)

    def each(values: np.ndarray) -> np.ndarray:
        """The sets are first tried as whole columns. A few of them show whether that was right."""
        if len(values) > 2 and not any(p.shape for p in estimates.parameters):
            places = np.arange(len(values))[:: -max(len(values) // 3, 16)]
            some = np.array([one(flat) for flat in values[places]])
            with contextlib.suppress(Exception):  # a true fault has shown by now
                whole = np.asarray(function(estimates.named(values)), dtype=np.float64)
                fits = whole.shape == (len(values),) and some.ndim == 1
                if fits and np.allclose(whole[places], some, 1e-9, 0):
                    return whole
        return np.array([one(flat) for flat in values])

    return each
