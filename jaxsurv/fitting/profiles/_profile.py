"""Profile likelihood: intervals and curves, for parameters and for what is derived from them."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxsurv._arguments import check_count, check_level
from jaxsurv._errors import ConvergenceWarning, FamilyError
from jaxsurv.data._columns import times
from jaxsurv.fitting._estimates import Estimates, Function, Target, identity
from jaxsurv.fitting._functions import function_target
from jaxsurv.fitting.profiles._modified_root import ModifiedRoot
from jaxsurv.fitting.profiles._profile_path import ProfilePath, Surface
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.predictor._coordinates import labels
from jaxsurv.maximise._attempt import Attempt
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._domains import (
    Domain,
    Folded,
    constrain,
    contains,
    link_derivatives,
    unconstrain,
)
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.numerics._roots import root_between
from jaxsurv.results._estimate import normal_quantile, read_only
from jaxsurv.results._report import Report, Reported
from jaxsurv.solvers._driver import Status

_GROWTH = 1.5  # of the distance from the estimate, in the search for an end
_MOST_TRIALS = 200
_SHORTFALL = 1e-2  # of log-likelihood, beyond which an end gets a warning
_SHOULDER = 1e-3  # a fall in log-likelihood that is well inside any interval
_MARGIN = 1.3  # a curve runs this much further than its interval


@dataclass(frozen=True, repr=False, eq=False)
class Profile(Reported):
    """A profile log-likelihood, as `Fit.profile` returns it.

    Attributes:
        name: The name of the parameter or function.
        values: The values at which it was held.
        loglik: The highest log-likelihood at each value, less any penalty. It is NaN where there is
            none.
        estimate: The value at the top of the curve.
        maximum: The log-likelihood at the top of the curve.
        interval: The two values at which the curve falls to `cutoff`, or else the domain's bounds.
        level: The confidence level of that interval.
    """

    name: str
    values: np.ndarray
    loglik: np.ndarray
    estimate: float
    maximum: float
    interval: tuple[float, float]
    level: float

    @property
    def cutoff(self) -> float:
        """The lowest log-likelihood inside the interval."""
        return self.maximum - normal_quantile(self.level) ** 2 / 2

    def _report(self) -> Report:
        lower, upper = self.interval
        ends = f"{100 * self.level:g}% interval {lower:.6g} to {upper:.6g}"
        note = f"Estimate {self.estimate:.6g}; {ends}."
        columns = {"value": self.values, "loglik": self.loglik}
        return Report(f"Profile likelihood of {self.name}", None, columns, [note])


def surface_of(problem: Problem, best: Attempt) -> Surface:
    problem.weighting.check_likelihood(
        "A profile", "Use the Wald interval, which is robust, or js.bootstrap."
    )
    point = best.point
    if not best.failure:
        axes = inverse_root(point.curvature)
        return Surface(problem, point.position, axes, best.value, best.kinked)
    # The top is at infinity. The path starts where the likelihood has just begun to fall from it.
    inward = np.sign(best.path[0, :-1] - point.position if len(best.path) > 1 else -point.gradient)
    near, far = 0.0, np.inf
    for _ in range(_MOST_TRIALS):
        distance = min(2 * near + 1e-3, (near + far) / 2)
        there = problem.evaluate(point.position + inward * distance)
        if _SHOULDER < (fall := best.value - there.value) < 2 * _SHOULDER:
            break
        near, far = (distance, far) if fall <= _SHOULDER else (near, distance)
    return Surface(problem, there.position, np.abs(fall / there.gradient)[None], best.value, False)


def is_one_sided(problem: Problem, best: Attempt) -> bool:
    """Whether the likelihood levels off as its one free parameter runs off, as with no failures."""
    levelled = best.stopped in (Status.LEVELLED, Status.CONVERGED) and np.isfinite(best.value)
    alone = best.point.position.size == 1 and problem.units is None
    return bool(best.failure and levelled and alone and best.point.gradient.any())


def parameter_path(surface: Surface, label: str) -> ProfilePath:
    problem, coordinates = surface.problem, surface.problem.coordinates
    names = labels(coordinates.parameters)
    if label not in names:
        known = ", ".join(names)
        raise FamilyError(f"There is no {label!r} to profile; the parameters are {known}.")
    index = names.index(label)
    domain = [p.domain for p in coordinates.parameters for _ in p.labels][index]
    if label not in coordinates.labels:
        return entry_path(surface, identity, (index,), domain)
    basis = problem.constants.basis
    basis = np.eye(coordinates.dimension) if basis is None else basis
    row = basis[coordinates.labels.index(label)]
    unit = float(np.linalg.norm(surface.axes @ row))
    slope = surface.axes @ row / unit
    estimate = float(constrain(domain, row @ surface.centre))
    return ProfilePath(surface, lambda at: (slope @ at, slope), estimate, domain, unit, linear=True)


def function_path(surface: Surface, fitted: Estimates, of: Function, domain: Domain) -> ProfilePath:
    target = function_target(fitted, of)
    if fitted.at_estimate(target)[0].ndim:
        raise ValueError('A curve is of one number. For several, use derive(method="profile").')
    return entry_path(surface, target, (), domain)


def entry_path(surface: Surface, target: Target, index: tuple, domain: Domain) -> ProfilePath:
    """One entry of what `target` computes."""
    problem = surface.problem

    @quiet
    def linked(place: np.ndarray) -> tuple[float, float, np.ndarray]:
        position = surface.position(place)
        if not problem.coordinates.is_inside(position, problem.constants):
            return np.nan, np.nan, place
        values, roots = problem.natural(position[None], surface.axes.T[None])
        value, loadings = (batch[0][index] for batch in target(values, roots))
        slope = loadings / link_derivatives(domain, value)[0]
        return float(value), unconstrain(domain, value), slope

    estimate, origin, slope = linked(0 * surface.centre)
    unit = float(np.hypot.reduce(slope, initial=0.0))

    def at(place: np.ndarray) -> tuple[float, np.ndarray]:
        _, on_link, slope = linked(place)
        return (on_link - origin) / unit, slope / unit

    return ProfilePath(surface, at, estimate, domain, unit)


def interval(path: ProfilePath, level: float) -> tuple[float, float]:
    if path.varies:
        return _searched(path, level)[1]
    check_level(level)
    known = np.isfinite(path.estimate) and not path.unit > 0
    inside = path.domain.lower <= path.estimate <= path.domain.upper
    return (path.estimate, path.estimate) if known and inside else (np.nan, np.nan)


def curve(path: ProfilePath, name: str, values: Any, level: float) -> Profile:
    """`values` are those to hold, or how many to spread over the interval and a little beyond."""
    if not path.varies:
        raise ValueError(
            f"{name} is {path.estimate:g}, which is fixed, infinite or outside {path.domain}: "
            "there is nothing to profile."
        )
    path, ends = _searched(path, level)
    if np.ndim(values) == 0:
        check_count("values, unless it lists them,", values, least=3)
        reach = path.distance(np.array(ends))
        open_ = np.array([-2, 2]) * min(normal_quantile(level), path.first_reach)
        lower, upper = _MARGIN * np.where(np.isfinite(reach), reach, open_)
        lower = max(lower, path.distance(path.domain.lower))
        values = path.value(np.interp(np.linspace(-1, 1, values), [-1, 0, 1], [lower, 0, upper]))
    values = times("values", values)
    if values.ndim > 1 or not contains(path.domain, values).all():
        raise ValueError(f"values must be a list of numbers inside the domain, {path.domain}.")
    distances, loglik = path.distance(values), np.empty(len(values))
    for i in np.argsort(np.abs(distances)):
        loglik[i] = walked(path, distances[i])
    values, loglik = read_only(values), read_only(loglik)
    return Profile(name, values, loglik, path.estimate, path.surface.top, ends, level)


def _searched(path: ProfilePath, level: float) -> tuple[ProfilePath, tuple[float, float]]:
    """Find an interval's ends, and again if a fixed-order rule proves too coarse at one."""
    reach, surface = normal_quantile(level), path.surface
    modified = ModifiedRoot(path) if surface.expectations else None
    ends = [_end(path, modified or path.root, side * reach) for side in (-1, 1)]
    points = [path(end) for end in ends if np.isfinite(end)]
    checked = surface.problem.checked_at(*(surface.position(point.place) for point in points))
    if checked is not surface.problem:
        return _searched(replace(path, surface=surface._replace(problem=checked)), level)
    lower, upper = path.value(np.array(ends)).tolist()
    if any(point.shortfall > _SHORTFALL for point in points):
        warnings.warn(
            f"The profile interval from {lower:.6g} to {upper:.6g} may be too short: at an end, "
            "no maximum was reached in the other parameters.",
            ConvergenceWarning,
            stacklevel=2,
        )
    if modified and not all(modified.reaches(reach, end) for end in ends if np.isfinite(end)):
        warnings.warn(
            f"r* breaks down before an end of the interval from {lower:.6g} to {upper:.6g}, as "
            "where the likelihood is far from quadratic. From there on, the unmodified root of "
            "the profile likelihood stands in for it.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return path, (lower, upper)


def _end(path: ProfilePath, root: Callable[[float], float], reach: float) -> float:
    """The nearest distance at which a signed root of the likelihood ratio is `reach`."""
    gap = reach - root(0.0)
    side = np.sign(gap)

    def excess(distance: float) -> float:
        return side * (root(distance) - reach) if np.isfinite(path(distance).value) else abs(gap)

    inner, falls = 0.0, [0.0]
    first = side * min(1.05 * abs(gap), path.first_reach)
    for distance, value, in_full in _outwards(path, first):
        if isinstance(path.domain, Folded) and distance <= (zero := path.distance(0.0)):
            return -np.inf if excess(zero) < 0 else root_between(excess, inner, zero, 1e-7 * -first)
        if not contains(path.domain, path.value(distance)):
            break
        if value == -np.inf:  # the end of the quantity's range
            return inner
        if np.isnan(value):  # the end of the formula's digits, or of the data's support
            return inner if _can_jump(path.surface.problem) else side * np.inf
        if excess(distance) >= 0:
            return root_between(excess, inner, distance, 1e-7 * abs(first))
        inner, falls = distance, [*(falls if in_full else []), path.surface.top - value]
        if _levelled(falls, gap**2 / 2):
            break
    return side * np.inf


def _outwards(
    path: ProfilePath, first: float, last: float = np.inf
) -> Iterator[tuple[float, float, bool]]:
    """Ever further points: distance, value, and whether a full step led there.

    A step that fails is shortened, and only one that cannot be is reported.
    """
    inner, step, in_full = 0.0, first, True
    for _ in range(_MOST_TRIALS):
        distance = np.sign(first) * min(abs(inner + step), last)
        value = path(distance).value
        if np.isfinite(value):
            yield distance, value, in_full
            longest = (_GROWTH - 1) * distance
            in_full = in_full or abs(2 * step) >= abs(longest)
            inner, step = distance, longest if in_full else 2 * step
        elif abs(step) > 1e-7 * max(abs(inner), abs(first)):
            step, in_full = step / 4, False
        else:
            yield distance, value, False
            return


def walked(path: ProfilePath, distance: float) -> float:
    """The path's value there, approached by steps if it is far from the estimate."""
    if distance == 0:
        return path.surface.top
    steps = _outwards(path, float(np.clip(distance, -2, 2)), abs(distance))
    loglik = next((value for at, value, _ in steps if at == distance), np.nan)
    return loglik if np.isfinite(loglik) else np.nan


def _levelled(falls: list[float], cutoff: float) -> bool:
    """Whether the last steps lost ever less, and next to nothing of what was left."""
    if len(falls) < 4:
        return False
    before, last = (abs(b - a) for a, b in itertools.pairwise(falls[-3:]))
    return max(before, last) < 0.01 * (cutoff - falls[-1]) and last < 0.9 * before + 1e-7


def _can_jump(problem: Problem) -> bool:
    """Whether the likelihood may end abruptly, inside the parameters' domains."""
    return problem.definition.moving or bool(problem.coordinates.constrained)
