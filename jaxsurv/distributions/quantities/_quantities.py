"""What is derived from a family. Each takes a definition, rows of points, and parameter columns."""

import math

import numpy as np

from jaxsurv.distributions._definition import SINCE, Definition
from jaxsurv.distributions._distribution import Distribution, Quadrature
from jaxsurv.distributions.quantities._moments import Power, absolute_moment, area_under_survival
from jaxsurv.distributions.quantities._plan import QuadraturePlan, linear
from jaxsurv.numerics._arrays import (
    Array,
    broadcast,
    constant,
    constants,
    namespace,
    possibly,
    while_loop,
)
from jaxsurv.numerics._autodiff import Params, expand, gradient_of, hessian_of
from jaxsurv.numerics._domains import Integers, link_derivatives
from jaxsurv.numerics._linalg import outer
from jaxsurv.numerics._logspace import log1mexp, log_add, replaced, unfloored
from jaxsurv.numerics._precision import precision
from jaxsurv.numerics._roots import find_root, midpoint, with_implicit_derivatives
from jaxsurv.quadrature._axis import SCAN, at_nodes, from_axis, log_stretch, to_axis
from jaxsurv.quadrature._integrand import diverges

_FEW_POINTS = 64


def logpdf(definition: Definition, x: Array, params: Params) -> Array:
    return logpdf_with_limits(definition.distribution(params, Quadrature()), x)


def pdf(definition: Definition, x: Array, params: Params) -> Array:
    value = logpdf(definition, x, params)
    return replaced(namespace(value).exp(value), value == -math.inf, 0.0)


def logpdf_with_limits(distribution: Distribution, x: Array) -> Array:
    """At an end of the support a formula may read 0 * log(0), so its limit is taken there."""
    xp, support, value = distribution.xp, distribution.support, distribution.logpdf(x)
    if possibly(xp.isnan(value)):
        limits, at_end = precision(xp), (x == support.lower) | (x == support.upper)
        step = xp.maximum(math.exp(-limits.reach / 2), xp.abs(x) * limits.gap)
        step = xp.where(x == support.lower, step, -step)
        inside = at_nodes(distribution.logpdf, xp.stack([x + step, x + 99 * step], axis=-1))
        near, change = inside[..., 0], constant(inside[..., 0] - inside[..., 1])
        limit = xp.where(xp.abs(change) < limits.trust, near, change * math.inf)
        value = xp.where(xp.isnan(value) & at_end, limit, value)
        # Far out, the overflow in a formula means that nothing is left.
        value = xp.where(
            xp.isnan(value) & (xp.abs(x) > math.exp(limits.reach / 3)), -math.inf, value
        )
    return replaced(value, xp.isinf(x), -math.inf)


def hazard(definition: Definition, x: Array, params: Params) -> Array:
    distribution = definition.distribution(params, Quadrature())
    xp, support, value = distribution.xp, distribution.support, distribution.log_hazard(x)
    unsure = xp.isnan(value) | (x <= support.lower) | (x >= support.upper)
    if possibly(unsure):
        since = definition.support.just_before(x) if definition.has_atom else x
        ratio = logpdf(definition, x, params) + cumhazard(definition, since, params)
        value = xp.where(unsure, ratio, value)
    return replaced(xp.exp(value), value == -math.inf, 0.0)


def score(definition: Definition, x: Array, params: Params) -> Array:
    packed, slopes, _ = _expanded(definition, x, params, 1)
    return gradient_of(packed, len(params)) / slopes


def hessian(definition: Definition, x: Array, params: Params) -> Array:
    (packed, slopes, curvatures), size = _expanded(definition, x, params, 2), len(params)
    extra = (gradient_of(packed, size) * curvatures / slopes)[..., None]
    linked = hessian_of(packed, size) - namespace(extra).where(np.eye(size, dtype=bool), extra, 0.0)
    return linked / outer(slopes, slopes)


def support_ends(definition: Definition, x: Array, params: Params) -> Array:
    support = definition.distribution(params, Quadrature()).support
    return namespace(x).stack(broadcast(support.lower, support.upper, x)[:2], axis=-1)


def tails(definition: Definition, x: Array, params: Params) -> Array:
    """The log-CDF and the log-survival."""
    return log_tails(definition.distribution(params, Quadrature()), x)


def integrated_tails(definition: Definition, x: Array, params: Params) -> Array:
    return log_tails(definition.distribution(params, Quadrature(closed_forms=False)), x)


def cumhazard(definition: Definition, x: Array, params: Params) -> Array:
    return 0.0 - tails(definition, x, params)[..., 1]


def quantile(definition: Definition, log_odds: Array, params: Params) -> Array:
    """Probabilities come as log-odds, which keep their digits in both tails."""
    plain = definition.distribution(constants(params), Quadrature())
    moves = any(constant(value) is not value for value in params.values())
    shape = np.broadcast_shapes(*map(np.shape, (log_odds, *params.values())))
    full = definition.distribution(params, Quadrature()) if moves else plain
    guess = plain.xp.zeros(shape)
    alone = all(np.shape(value) == (1, 1) for value in params.values())
    if plain.xp is np and alone and shape[0] == 1 and shape[1] > _FEW_POINTS and not plain.discrete:
        guess += _interpolated_place(plain, log_odds)
    return inverse(plain, log_odds, guess, full)


def _interpolated_place(plain: Distribution, log_odds: np.ndarray) -> np.ndarray:
    """One pass over the whole axis saves most of the steps to many roots."""
    places = SCAN[:, :: SCAN.size // 256]
    odds = np.arcsinh(np.subtract(*plain.tails(from_axis(plain.support, places))))
    known = abs(odds) < 20
    if not known.any():
        return np.zeros(1)
    return np.nan_to_num(
        np.interp(np.arcsinh(log_odds), np.maximum.accumulate(odds[known]), places[known])
    )


def inverse(plain: Distribution, log_odds: Array, guess: Array, full: Distribution) -> Array:
    """From a `guess` on the axis. `full` is `plain`, or the same with its derivatives."""
    xp = plain.xp
    unreached = -xp.logaddexp(0.0, log_odds) <= unfloored(plain.log_cure)
    target = xp.where(xp.isfinite(log_odds) & ~unreached, log_odds, -30.0)
    if plain.log_zero is not None:  # any root will do where the quantile is 0
        zero = odds_of_zero(plain)
        middle = log_add(plain.log_zero, log1mexp(plain.log_cure)) - math.log(2)
        target = xp.where(target <= zero, middle - log1mexp(middle), target)
    if isinstance(plain.support, Integers):
        count = _first_count(plain, constant(target) + 0 * guess)
        count = xp.where(unreached, plain.ends[1], count)
        count = xp.where(log_odds == -math.inf, plain.ends[0], count)
        return count + 0 * xp.sign(constant(log_odds))

    def odds_and_slope(u: Array) -> tuple[Array, Array]:
        x = from_axis(plain.support, u)
        below, above = plain.tails(x)
        log_slope = plain.logpdf(x) + log_stretch(plain.support, u) - below - above
        return below - above, xp.exp(log_slope)

    def excess(u: Array) -> tuple[Array, Array]:
        # arcsinh tames the doubly exponential tails on which Newton's method would crawl.
        odds, slope = odds_and_slope(u)
        return xp.arcsinh(odds) - xp.arcsinh(constant(target)), slope / xp.hypot(1.0, odds)

    if xp is not np:  # the mesh is made when first needed, which must not be inside a traced loop
        odds_and_slope(guess)
    root = find_root(excess, guess)
    if full is not plain:
        root = with_implicit_derivatives(
            lambda u: xp.subtract(*full.tails(from_axis(full.support, u))) - target,
            root,
            odds_and_slope(root)[1],
        )
    x, least = from_axis(full.support, root), log_odds == -math.inf
    if possibly(unreached | least):
        x = xp.where(least, full.ends[0], xp.where(unreached, full.ends[1], x))
    if plain.log_zero is not None:
        x = xp.where((log_odds <= zero) & (unfloored(plain.log_zero) > -math.inf), 0.0, x)
    return xp.where(xp.isnan(log_odds + constant(root)), math.nan, x)


def odds_of_zero(distribution: Distribution) -> Array:
    """The log-odds up to which the quantile is 0, with room for rounding."""
    odds = distribution.log_zero - log1mexp(distribution.log_zero)
    return odds + 8 * precision(distribution.xp).eps * (1 + abs(odds))


def between_counts(definition: Definition, log_odds: Array, params: Params) -> Array:
    """The quantile where each count's probability is spread over the unit below it."""
    count = quantile(definition, log_odds, constants(params))
    at, distribution = (
        np.where(np.isfinite(count), count, 0.0),
        definition.distribution(params, Quadrature()),
    )
    excess = 1 / (1 + np.exp(log_odds)) - np.exp(distribution.logsf(at))
    return count - replaced(excess / np.exp(distribution.logpdf(at)), log_odds == -math.inf, 1.0)


def rmst(definition: Definition, tau: Array, params: Params) -> Array:
    """E[min(X, tau)], which is the area under the survival curve from 0, and the mean at inf."""
    value = _restricted_mean(definition, tau, params)
    if SINCE not in params:
        return value
    certain = tau <= constant(definition.distribution(constants(params), Quadrature()).ends[0])
    return np.where(certain, tau, value + _origin(params))


def _origin(params: Params) -> Array:
    """Survivors' times count from their age, so that a short remaining life keeps its digits."""
    return np.maximum(params[SINCE], 0.0) if SINCE in params else 0.0


@linear
def _restricted_mean(definition: Definition, tau: Array, params: Params) -> Array:
    plan, origin = QuadraturePlan(definition, params), _origin(params)
    if (area := area_under_survival(plan, tau)) is None:
        return _on_meshes(plan, tau, origin)
    value, unsure = area + (np.minimum(plan.support.lower, tau) - origin), np.isnan(area)
    return np.where(unsure, _on_meshes(plan, tau, origin), value) if unsure.any() else value


def _on_meshes(plan: QuadraturePlan, tau: Array, origin: Array) -> Array:
    xp, beyond = plan.xp, plan.integral().above(to_axis(plan.support, tau)).log()
    for x, log_mass in plan.distribution.atoms:
        beyond = log_add(beyond, xp.where(x >= tau, log_mass, precision(xp).floor))
    beyond = unfloored(beyond)
    rest = xp.where(beyond == -math.inf, 0.0, (tau - origin) * xp.exp(beyond))
    return _first_moment(plan, tau, origin) + rest + plan.nan_flag


def variance(definition: Definition, _: Array, params: Params) -> Array:
    plan = QuadraturePlan(definition, params)
    xp, mean = plan.xp, _first_moment(plan, plan.xp.full((1, 1), math.inf))
    centre = constant(xp.where(xp.isfinite(mean), mean, 0.0))
    moment = absolute_moment(plan, Power(centre, 2))
    value = xp.exp(moment.integral.total.log()) - (mean - centre) ** 2 + moment.nan_flag
    if plan.distribution.log_zero is not None:
        value = value + xp.exp(plan.distribution.log_zero) * centre**2
    endless = xp.logical_or(*diverges(moment.integrand)) | (
        unfloored(plan.plain.log_cure) > -math.inf
    )
    return xp.where(xp.isnan(mean), math.nan, xp.where(endless, math.inf, value)) + plan.nan_flag


def _first_count(counts: Distribution, log_odds: Array) -> Array:
    """The first count at which the CDF reaches a probability, within rounding. By bisection."""
    xp, origin, limits = counts.xp, counts.support.lower, precision(counts.xp)
    rounding = limits.panel * (1 + xp.abs(log_odds)) + 4 * limits.eps * xp.exp(log_odds)
    target = log_odds - xp.minimum(rounding, 1e-3)

    def halved(ranks: tuple[Array, Array]) -> tuple[Array, Array]:
        """Rank 1 is the first count. A bracket that is still open grows by squaring."""
        low, high = ranks
        middle = xp.maximum(xp.floor(midpoint(low, xp.minimum(high, 64 + low**4))), low + 1)
        odds = xp.subtract(*counts.tails(origin + middle))
        low = xp.where(xp.isnan(odds), xp.nan, xp.where((odds < target) & wide(ranks), middle, low))
        return low, xp.where((odds >= target) & wide(ranks), middle, high)

    def wide(ranks: tuple[Array, Array]) -> Array:
        return ranks[1] - ranks[0] > xp.maximum(1, 1e3 * limits.eps * ranks[0])

    most = min(counts.support.upper - origin - 1, math.exp(limits.reach))
    start = halved((0 * target, 0 * target + most))  # makes the mesh, outside any traced loop
    low, high = while_loop(lambda ranks: wide(ranks).any(), halved, start)
    return origin + high + 0 * low


def _expanded(definition: Definition, x: Array, params: Params, order: int) -> tuple[Array, ...]:
    """The log-density's derivatives on the link scale, and those of the links."""
    xp, domains = namespace(x, *params.values()), definition.domains
    packed = expand(
        lambda at: definition.distribution(at, Quadrature()).logpdf(x), params, domains, order
    )
    packed = xp.where(xp.isnan(packed[:1]), xp.nan, packed)  # what has no value has no slope
    links = zip(*(link_derivatives(domains[name], params[name]) for name in domains), strict=True)
    return packed, *(xp.stack(broadcast(*each), axis=-1) for each in links)


def log_tails(distribution: Distribution, x: Array) -> Array:
    """The larger probability is taken from the smaller, which has the digits."""
    xp, (below, above) = distribution.xp, distribution.tails(x)
    if possibly(x == math.inf):
        cured = distribution.log_cure + 0 * constant(above)
        below = xp.where(x == math.inf, log1mexp(cured), below)
        above = xp.where(x == math.inf, cured, above)
    early = below < above
    both = xp.stack(
        [xp.where(early, below, log1mexp(above)), xp.where(early, log1mexp(below), above)], axis=-1
    )
    return replaced(unfloored(both), xp.isnan(x)[..., None], math.nan)


def _first_moment(plan: QuadraturePlan, tau: Array, centre: Array = 0.0) -> Array:
    """The integral of (x - `centre`) f(x) up to `tau`."""
    xp, zero = plan.xp, plan.xp.zeros((1, 1)) + centre
    moment = absolute_moment(plan, Power(zero, 1))
    integral, (low, high) = moment.integral, diverges(moment.integrand)
    origin, end = broadcast(to_axis(plan.support, zero), to_axis(plan.support, tau))
    negative = xp.where(low, math.inf, xp.exp(integral.below(xp.minimum(origin, end)).log()))
    positive = xp.where(end > origin, xp.exp(integral.between(origin, end).log()), 0.0)
    value = xp.where(high & (tau == math.inf), math.inf, positive) - negative
    return value + xp.where(xp.isfinite(value) & (tau == math.inf), moment.nan_flag, 0.0)
