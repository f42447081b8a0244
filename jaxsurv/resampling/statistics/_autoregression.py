"""Autoregression, with the bootstrap of its residuals."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxsurv._arguments import check_choice, check_count, check_level
from jaxsurv._errors import ConvergenceWarning, DataError
from jaxsurv._types import Devices, Seed
from jaxsurv.data._columns import numbers, reject
from jaxsurv.numerics._programs import run
from jaxsurv.numerics._random import random_key
from jaxsurv.resampling._engine import MEMORY, Job, Resources, collect
from jaxsurv.resampling.statistics._least_residuals import least_absolute, least_squares
from jaxsurv.resampling.statistics._replicates import StatisticBootstrap
from jaxsurv.results._estimate import Estimate, read_only
from jaxsurv.results._report import Report, Reported

_SOLVERS = {"squares": least_squares, "absolute": least_absolute}
_PAST, _FUTURE = 0, 1  # a replicate's two streams of random numbers


def autoregression(
    x: ArrayLike, order: int, *, method: str = "squares", intercept: bool = False
) -> "Autoregression":
    r"""Fit an autoregression, conditional on the first values of the series.

    The model is $x_t = b_1 x_{t-1} + \dots + b_p x_{t-p} + e_t$.

    Args:
        x: The series, equally spaced and complete.
        order: The number of lags, p.
        method: Minimise the sum of the "squares" of the residuals, or of their "absolute" values.
        intercept: Add a constant, as the last coefficient. Without one the series is taken to vary
            about zero.

    Returns:
        The coefficients and residuals, with a method for their bootstrap.

    Examples:
        >>> import numpy as np
        >>> import jaxsurv as js
        >>> x = np.sin(np.arange(40.0)) + np.cos(np.arange(40.0) ** 2)
        >>> js.autoregression(x, 2).coefficients
        array([ 0.5883923 , -0.40616574])
    """
    check_count("order", order)
    check_choice("method", method, tuple(_SOLVERS))
    series = np.atleast_1d(numbers("x", x))
    reject(~np.isfinite(series), "x is NaN or infinite", "The series must be complete.", series)
    form = _Form(int(order), method, bool(intercept))
    least = 2 * form.order + form.intercept + 1
    if len(series) < least:
        raise DataError(f"Order {order} needs {least} or more values, but x has {len(series)}.")
    coefficients, residuals = run(_fit, form)(series)
    if np.isnan(coefficients).any():
        raise DataError(
            "The coefficients are not determined: the lags are collinear, as in a constant or "
            "exactly periodic series. Lower the order."
        )
    return Autoregression(read_only(coefficients), read_only(residuals), series, form)


class _Form(NamedTuple):
    order: int
    method: str
    intercept: bool

    @property
    def title(self) -> str:
        loss = "squares" if self.method == "squares" else "absolute residuals"
        return f"AR({self.order}) by least {loss}"

    @property
    def labels(self) -> list[str]:
        return [f"lag{lag + 1}" for lag in range(self.order)] + ["intercept"] * self.intercept


@dataclass(frozen=True, repr=False, eq=False)
class Autoregression(Reported):
    """The result of `js.autoregression`.

    Attributes:
        coefficients: The coefficients of lag 1, lag 2 and so on, followed by any intercept.
        residuals: The residual of each value after the first `order` values.
    """

    coefficients: np.ndarray
    residuals: np.ndarray
    _series: np.ndarray
    _form: _Form

    def bootstrap(
        self,
        replicates: int,
        *,
        seed: Seed = 0,
        memory: float = MEMORY,
        progress: bool | None = None,
        devices: Devices | None = None,
    ) -> "AutoregressionBootstrap":
        """Bootstrap the coefficients by resampling the residuals.

        Each replicate series starts from a random stretch of the data. The residuals are centred
        unless the model has an intercept.

        Args:
            replicates: The number of replicates.
            seed: An integer or a JAX random key.
            memory: About how many bytes the run may use on each device.
            progress: Whether to show a progress bar. By default only long runs do.
            devices: JAX devices, or a mesh of them, to share the replicates among.

        Returns:
            A bootstrap of the coefficients, which can also forecast by its method `predict`.

        Examples:
            >>> import numpy as np
            >>> import jaxsurv as js
            >>> x = np.sin(np.arange(40.0)) + np.cos(np.arange(40.0) ** 2)
            >>> js.autoregression(x, 2).bootstrap(200).se
            array([0.15180155, 0.14861413])

        References:
            Davison, A. C. and Hinkley, D. V. (1997). Bootstrap Methods and their Application.
            Cambridge University Press.
        """
        check_count("replicates", replicates)
        resources = Resources(memory, progress, devices)
        shocks = self.residuals - (0.0 if self._form.intercept else self.residuals.mean())
        process = _Process(random_key(seed), self._series, self.coefficients, shocks)
        memory_each = 48.0 * len(self._series) * (len(self.coefficients) + 2)
        samples = collect(Job(_refit, (self._form,), process, memory_each), replicates, resources)
        title = f"residual bootstrap of {self._form.title}"
        no_bca = functools.partial(_no_interval, "BCa")
        result = AutoregressionBootstrap(
            title, self.coefficients, samples, None, no_bca, self._form, process, resources
        )
        result._warn_of_failures("had collinear lags or overflowed", ConvergenceWarning)
        return result

    def _report(self) -> Report:
        roots = np.roots([1.0, *-self.coefficients[: self._form.order]])
        notes = ["The fitted process is not stationary."] if np.any(np.abs(roots) >= 1) else []
        title = f"{self._form.title}, from {len(self._series)} values"
        return Report(title, self._form.labels, {"estimate": self.coefficients}, notes)


class _Process(NamedTuple):
    key: Array
    series: Any
    coefficients: Any
    shocks: Any

    def uniforms(self, number: Array, stream: int, count: int) -> Array:
        key = jax.random.fold_in(jax.random.fold_in(self.key, number), stream)
        return jax.random.uniform(key, (count,))

    def resampled(self, uniforms: Array) -> Array:
        return self.shocks[(uniforms * len(self.shocks)).astype(int)]


@dataclass(frozen=True, repr=False, eq=False)
class AutoregressionBootstrap(StatisticBootstrap):
    """The bootstrap of the coefficients, which can also predict."""

    _form: _Form
    _process: _Process
    _resources: Resources

    def predict(self, steps: int = 1, *, level: float = 0.95) -> Estimate:
        """Forecast the next values of the series, with prediction intervals.

        Each replicate continues the series with its own coefficients and fresh residuals, so the
        intervals cover the error of the fit as well as the noise to come.

        Args:
            steps: The number of values to forecast.
            level: The coverage of the prediction intervals.

        Returns:
            The forecasts.

        Examples:
            >>> import numpy as np
            >>> import jaxsurv as js
            >>> x = np.sin(np.arange(40.0)) + np.cos(np.arange(40.0) ** 2)
            >>> js.autoregression(x, 2).bootstrap(200).predict(2).value
            array([ 0.79920042, -0.28349696])
        """
        check_count("steps", steps)
        check_level(level)
        form, process = self._form, self._process
        job = Job(_future, (form, steps), process, 64.0 * steps, lambda b: (b, self._samples[b]))
        paths = collect(job, len(self._samples), self._resources)[self._usable]
        if len(paths) < 2:
            raise ValueError("Prediction intervals need two or more replicates that were fitted.")
        value = run(_grow, form)(self._like, process.series[-form.order :], np.zeros(steps))
        ends = np.quantile(paths, [(1 - level) / 2, (1 + level) / 2], axis=0)
        forecast = Estimate(value, paths.std(axis=0, ddof=1), *ends)
        return forecast._about("Forecast", level, step=np.arange(1, steps + 1))

    def _usable_errors(self) -> NoReturn:
        _no_interval("studentized")

    def _labels(self) -> list[str]:
        return self._form.labels


def _fit(form: _Form, series: Array) -> tuple[Array, Array]:
    y = series[form.order :]
    lags = [series[form.order - lag : -lag] for lag in range(1, form.order + 1)]
    design = jnp.stack(lags + [jnp.ones_like(y)] * form.intercept, axis=1)
    coefficients = _SOLVERS[form.method](design, y)
    return coefficients, y - design @ coefficients


def _grow(form: _Form, coefficients: Array, start: Array, shocks: Array) -> Array:
    """The values that follow `start`."""

    def step(recent: Array, shock: Array) -> tuple[Array, Array]:
        value = coefficients[: form.order] @ recent + coefficients[form.order :].sum() + shock
        return jnp.append(value, recent[:-1]), value

    return jax.lax.scan(step, start[::-1], shocks)[1]


def _refit(form: _Form, process: _Process, number: Array) -> Array:
    uniforms = process.uniforms(number, _PAST, len(process.shocks) + 1)
    first = (uniforms[0] * (len(process.shocks) + 1)).astype(int)
    start = jax.lax.dynamic_slice_in_dim(process.series, first, form.order)
    grown = _grow(form, process.coefficients, start, process.resampled(uniforms[1:]))
    return _fit(form, jnp.concatenate([start, grown]))[0]


def _future(form: _Form, steps: int, process: _Process, replicate: tuple[Array, Array]) -> Array:
    number, coefficients = replicate
    shocks = process.resampled(process.uniforms(number, _FUTURE, steps))
    return _grow(form, coefficients, process.series[-form.order :], shocks)


def _no_interval(method: str) -> NoReturn:
    raise ValueError(f'A residual bootstrap has no {method} interval: use "percentile" or "basic".')
