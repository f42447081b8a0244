"""What a fit and its bootstrap both predict. They differ only in how they put an interval on it."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxsurv.data._columns import times
from jaxsurv.data._formula import read_frame
from jaxsurv.distributions import _quantities as derived
from jaxsurv.distributions._broadcast import Quantity
from jaxsurv.distributions._family import log_odds
from jaxsurv.fitting import _curves as curves
from jaxsurv.fitting._estimates import Estimates, Function, Target, function_target
from jaxsurv.numerics._domains import Domain, positive, real, unit
from jaxsurv.results._estimate import Estimate

SURVIVAL = Domain(0.0, 1.0)  # told from `unit` by identity: its link is log(-log)
_MOST_NUMBERS = 2**20  # predictions held at once


class Predicting:
    """Predictions, each with a standard error and an interval.

    They share these arguments:
        data: Rows of covariates. The result gets a first axis over them.
        average: Average over those rows instead.
        level: Of the interval.
        method: How the interval is found, among the choices of `confint`.
    """

    _estimates: Estimates

    def _summarise(
        self, target: Target, domain: Domain, level: float, method: str | None
    ) -> Estimate:
        raise NotImplementedError

    def derive(
        self,
        function: Function,
        *,
        domain: Domain = real,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Any function of the dict of parameters. The interval stays inside `domain`."""
        return self._summarise(function_target(self._estimates, function), domain, level, method)

    def sf(
        self,
        t: Any,
        *,
        given: Any = None,
        data: Any = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """Survival beyond `t`; with `given`, among those who have survived to that time."""
        target = _target(self._estimates, derived.cumhazard, t, data, average, given, _survival)
        return self._summarise(target, SURVIVAL, level, method)

    def cumhazard(
        self,
        t: Any,
        *,
        given: Any = None,
        data: Any = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """The cumulative hazard up to `t`; with `given`, from that time on."""
        target = _target(self._estimates, derived.cumhazard, t, data, average, given)
        return self._summarise(target, positive, level, method)

    def hazard(
        self,
        t: Any,
        *,
        data: Any = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """The hazard at `t`."""
        target = _target(self._estimates, derived.hazard, t, data, average)
        return self._summarise(target, positive, level, method)

    def quantile(
        self,
        p: Any,
        *,
        data: Any = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """The time by which a share `p` have had the event."""
        target = _target(self._estimates, derived.quantile, log_odds(p), data, average)
        return self._summarise(target, self._support, level, method)

    def median(
        self,
        *,
        data: Any = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """The time by which half have had the event."""
        return self.quantile(0.5, data=data, average=average, level=level, method=method)

    def rmst(
        self,
        tau: Any,
        *,
        data: Any = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """The mean survival time, restricted to `tau`."""
        target = _target(self._estimates, derived.rmst, tau, data, average)
        return self._summarise(target, self._support, level, method)

    def mean(
        self,
        *,
        data: Any = None,
        average: bool = False,
        level: float = 0.95,
        method: str | None = None,
    ) -> Estimate:
        """The mean. One that does not exist is infinite or NaN, with no standard error."""
        return self.rmst(math.inf, data=data, average=average, level=level, method=method)

    @property
    def _support(self) -> Domain:
        return getattr(self._estimates.definition, "support", real)

    def _sf_within(self, t: np.ndarray, first: float, last: float, level: float) -> Estimate:
        """Survival, given that the event comes between `first` and `last`."""
        points = np.append(t, [first, last])
        risk = _target(self._estimates, derived.cumhazard, points, None, False)

        def within(values: np.ndarray, roots: np.ndarray | None) -> tuple[np.ndarray, Any]:
            ends, loadings = _survival(*risk(values, roots))
            mass = ends[:, -2:-1] - ends[:, -1:]
            value = (ends[:, :-2] - ends[:, -1:]) / mass
            if roots is None:
                return value, None
            own, start, end = np.split(loadings, [-2, -1], axis=1)
            return value, (own - end - value[..., None] * (start - end)) / mass[..., None]

        return self._summarise(within, unit, level, None)


def _survival(risk: np.ndarray, loadings: Any) -> tuple[np.ndarray, Any]:
    value = np.exp(-risk)
    if loadings is None:
        return value, None
    return value, np.where(value[..., None] == 0, 0.0, -value[..., None] * loadings)


def _target(
    estimates: Estimates,
    quantity: Quantity,
    x: Any,
    data: Any,
    average: bool,
    given: Any = None,
    transform: Callable = lambda *found: found,
) -> Target:
    x, since = np.broadcast_arrays(
        times("The time", x), times("given", -np.inf if given is None else given)
    )
    if np.isnan(x).any() or np.isnan(since).any():
        raise ValueError("Cannot predict at NaN.")
    designs = curves.designs_for(estimates, data)
    rows = (
        1
        if data is None
        else len(next(iter(designs.values())) if designs else read_frame(data, ()))
    )
    points = x.ravel() if given is None else np.append(np.maximum(x, since), since)
    curve = curves.curve(estimates, quantity, points, designs, rows)
    shape = x.shape if average or data is None else (rows, *x.shape)

    def finished(values: np.ndarray, roots: np.ndarray | None) -> Any:
        found = curve(values, roots)
        if given is not None:
            found = jax.tree.map(lambda a: a[:, :, : x.size] - a[:, :, x.size :], found)
        found = transform(*found)
        if average:
            found = jax.tree.map(lambda a: a.mean(axis=1, keepdims=True), found)
        return jax.tree.map(lambda a: a.reshape(len(a), *shape, *a.shape[3:]), found)

    def target(values: np.ndarray, roots: np.ndarray | None) -> Any:
        size = max(_MOST_NUMBERS // max(rows * points.size, 1), 1)
        blocks = (slice(at, at + size) for at in range(0, len(values), size))
        with np.errstate(invalid="ignore"):
            pieces = [finished(values[b], None if roots is None else roots[b]) for b in blocks]
        return jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)

    return target
