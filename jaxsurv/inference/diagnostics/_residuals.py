"""Residuals: each row, carried by its fitted distribution onto a standard scale."""

from typing import NamedTuple

import numpy as np
import scipy

from jaxsurv._arguments import check_choice
from jaxsurv._types import Seed
from jaxsurv.data._surv import Surv
from jaxsurv.data._table import canonical
from jaxsurv.distributions._broadcast import evaluate
from jaxsurv.distributions.quantities._quantities import tails
from jaxsurv.fitting._result import Fit
from jaxsurv.inference._fits import check_fit, family_problem
from jaxsurv.likelihood.clusters._predicted import row_distributions
from jaxsurv.numerics._arrays import Array, namespace, quiet
from jaxsurv.numerics._random import seed_words


class Tails(NamedTuple):
    """The logarithms of a probability and of its complement; the smaller has the digits."""

    below: Array
    above: Array


def residuals(fit: Fit, kind: str = "quantile", *, seed: Seed = 0) -> np.ndarray | Surv:
    """Compute a residual for each row that was given to `js.fit`, in the same order.

    Args:
        fit: A converged fit of a family, with or without covariates.
        kind: "quantile" or "cox-snell".
        seed: An integer or a JAX random key, for the quantile residuals of censored rows and
            counts.

    Returns:
        Quantile residuals are an array that is standard normal if the family is right. A censored
        row, or a count, gets a random value within its interval. Cox-Snell residuals are the
        cumulative hazards since entry, as a `js.Surv` that is censored and weighted like the data.
        They are unit exponential if the family is right. A row that the fit left out has a quantile
        residual of NaN, and a Cox-Snell residual of weight 0.

    Examples:
        >>> import jaxsurv as js
        >>> fit = js.fit(js.families.weibull, js.datasets.aml())
        >>> js.residuals(fit)[:2]
        array([-1.1383581 , -0.90106951])

    References:
        Dunn, P. K. and Smyth, G. K. (1996). Randomized quantile residuals. Journal of Computational
        and Graphical Statistics 5, 236-244.

        Cox, D. R. and Snell, E. J. (1968). A general definition of residuals. Journal of the Royal
        Statistical Society B 30, 248-275.
    """
    check_choice("kind", kind, ("quantile", "cox-snell"))
    check_fit(fit, on_edge=True)
    problem = family_problem(fit, "A residual")
    y, definition = problem.rows.y, problem.definition
    used = np.flatnonzero(y.weights) if problem.rows.source is None else problem.rows.source
    table = canonical(y, definition.support, definition.name).take(used)
    table = table.spread(definition.support)
    ends = fitted_tails(fit, np.array(table[:4]))
    lower, upper, entry, cutoff = (Tails(*pair) for pair in zip(*ends, strict=True))

    def in_place(values: np.ndarray, otherwise: float) -> np.ndarray:
        whole = np.full(len(y), otherwise)
        whole[used] = values
        return whole

    if kind == "quantile":
        levels = np.random.default_rng(seed_words(seed)).random(len(y))[used]
        start, end = (within(at, entry, cutoff) for at in (lower, upper))
        return in_place(_normal_scores(start, end, np.maximum(levels, 2.0**-54)), np.nan)
    risks = entry.above - np.array([lower.above, upper.above, cutoff.above])
    least, most, limit = np.maximum(risks, 0.0)
    # Rounding must not close an interval or a truncation interval.
    most = np.where(table.exact, least, np.maximum(most, np.nextafter(least, np.inf)))
    limit = np.maximum(limit, np.maximum(most, 1e-300))
    return Surv.interval(
        in_place(least, 0.0),
        in_place(most, np.inf),
        cutoff=in_place(limit, np.inf),
        weights=in_place(table.weights, 0.0),
    )


def fitted_tails(fit: Fit, x: np.ndarray) -> Tails:
    """`x` has the fit's rows along its last axis. Infinity lies beyond the cured, too."""
    problem = family_problem(fit, "A residual")
    finite = np.isfinite(x)
    logs = np.where(x[..., None] > 0, [0.0, -np.inf], [-np.inf, 0.0])
    definition, given, factor = row_distributions(problem, fit._run.position)
    params = {k: np.broadcast_to(v, x.shape)[finite] if np.ndim(v) else v for k, v in given.items()}
    logs[finite] = evaluate(tails, definition, x[finite], params)
    below, above = logs[..., 0], factor * logs[..., 1]
    return Tails(complement(above) if np.ndim(factor) else below, above)


def within(at: Tails, entry: Tails, cutoff: Tails) -> Tails:
    """The same probabilities, given that the event lies between entry and cutoff."""
    xp, mass = namespace(*at), _log_mass(entry, cutoff)
    below, above = _log_mass(entry, at) - mass, _log_mass(at, cutoff) - mass
    return Tails(xp.minimum(below, 0), xp.minimum(above, 0))


@quiet
def complement(log_p: Array) -> Array:
    xp = namespace(log_p)
    return xp.log(-xp.expm1(xp.minimum(log_p, 0)))


def _log_mass(start: Tails, end: Tails) -> Array:
    xp, early = namespace(*start, *end), end.below < start.above
    outer, inner = xp.where(early, end.below, start.above), xp.where(early, start.below, end.above)
    return outer + complement(inner - xp.where(outer == -np.inf, 0, outer))


def _normal_scores(start: Tails, end: Tails, levels: np.ndarray) -> np.ndarray:
    """At a share `levels` of the probability between the two."""
    below, above = (
        np.logaddexp(np.log1p(-levels) + a, np.log(levels) + b)
        for a, b in zip(start, end, strict=True)
    )
    exact = (start.below == end.below) & (start.above == end.above)  # not even rounding is random
    below, above = np.where(exact, start, [below, above])
    return np.where(below < above, 1, -1) * scipy.special.ndtri_exp(np.minimum(below, above))
