"""The Wald test, and the power of any of the three classical tests."""

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array
from numpy.typing import ArrayLike

from jaxsurv._errors import FamilyError
from jaxsurv._types import Constraints, Values
from jaxsurv.distributions._design import Design, life_test_of, stops_at_a_failure
from jaxsurv.distributions._family import Family
from jaxsurv.fitting._estimates import Estimates
from jaxsurv.fitting._functions import function_target
from jaxsurv.fitting._result import Fit
from jaxsurv.inference._fits import check_fit, true_values
from jaxsurv.likelihood.predictor._constraints import declared, hold, read_values
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import contains, link_derivatives, unconstrain
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.results._covariance import Source, fingerprint, lacks_error
from jaxsurv.results._hypothesis import HypothesisTest


def wald_test(fit: Fit, null: Constraints) -> HypothesisTest:
    """Test a null hypothesis by its distance from the estimate, in standard errors.

    Distances are taken on the log or logit scale of each domain, so a test of one parameter rejects
    exactly the values outside its Wald interval.

    Args:
        fit: The fit of the full model. Its own covariance is used, whether robust or not.
        null: For each parameter that is tested, a number, or a function of the dict of the others.

    Returns:
        The test, with its chi-square statistic and p-value.

    Examples:
        >>> import jaxsurv as js
        >>> fit = js.fit(js.families.weibull, js.datasets.aml())
        >>> round(js.wald_test(fit, {"shape": 1}).p_value, 4)
        0.7561

    References:
        Cox, D. R. and Hinkley, D. V. (1974). Theoretical Statistics. Chapman and Hall.
    """
    check_fit(fit)
    statistic, df = _squared_distance(fit._estimates, null, fit._estimates.values)
    p_value = float(scipy.special.chdtrc(df, statistic))
    return HypothesisTest(f"Wald test of {', '.join(null)}", statistic, p_value, df)


def power(
    source: Family | Fit,
    null: Constraints,
    n: ArrayLike,
    *,
    params: Mapping[str, Any] | None = None,
    design: Design | None = None,
    alpha: float = 0.05,
) -> Values:
    """Compute the local asymptotic power of the likelihood-ratio, Wald and score tests.

    Args:
        source: A family, whose expected information is used. It may also be a pilot fit of any
            kind, whose covariance is used, so that the new study is like it in all but size.
        null: The null hypothesis, as for `js.wald_test`. The parameters that it leaves out are
            nuisance parameters.
        n: The number of observations, or an array of them.
        params: The true parameters. For a pilot fit, give only those that differ from its
            estimates.
        design: How the study censors its units, if `source` is a family.
        alpha: The significance level of the test.

    Returns:
        The probability of rejecting the null hypothesis, for each `n`.

    Examples:
        >>> import jaxsurv as js
        >>> truth = {"shape": 1.3, "scale": 10}
        >>> js.power(js.families.weibull, {"shape": 1}, [50, 100], params=truth)
        array([0.66255133, 0.91998769])

    References:
        Cox, D. R. and Hinkley, D. V. (1974). Theoretical Statistics. Chapman and Hall.
    """
    sizes = np.asarray(n)
    if sizes.dtype.kind not in "iuf" or not np.all((sizes > 0) & np.isfinite(sizes)):
        raise ValueError(f"n must be a positive number of observations, not {n!r}.")
    _check_chance("alpha", alpha)
    if stops_at_a_failure(design):  # its information is that of all n units together
        tests = [life_test_of(design, n) for n in sizes.ravel().tolist()]
        designs = [Design(removals=test.removals, end=test.end) for test in tests]
        totals, (df, *_) = zip(
            *(_noncentrality(source, null, params, d) for d in designs), strict=True
        )
        each = np.reshape(totals, sizes.shape) / sizes
    else:
        each, df = _noncentrality(source, null, params, design)
    critical = scipy.special.chdtri(df, alpha)
    powers = 1 - scipy.special.chndtr(critical, df, np.minimum(sizes * each, 1e6 * df))
    return powers if sizes.ndim else float(powers)


def sample_size(
    source: Family | Fit,
    null: Constraints,
    power: float = 0.8,
    *,
    params: Mapping[str, Any] | None = None,
    design: Design | None = None,
    alpha: float = 0.05,
) -> int:
    """Find the sample size at which a test reaches a given power.

    Args:
        source: A family, whose expected information is used. It may also be a pilot fit of any
            kind, whose covariance is used, so that the new study is like it in all but size.
        null: The null hypothesis, as for `js.wald_test`. The parameters that it leaves out are
            nuisance parameters.
        power: The power that is wanted.
        params: The true parameters. For a pilot fit, give only those that differ from its
            estimates.
        design: How the study censors its units, if `source` is a family.
        alpha: The significance level of the test.

    Returns:
        The smallest number of observations at which `js.power` reaches `power`.

    Examples:
        >>> import jaxsurv as js
        >>> truth = {"shape": 1.3, "scale": 10}
        >>> js.sample_size(js.families.weibull, {"shape": 1}, 0.9, params=truth)
        93
    """
    _check_chance("alpha", alpha)
    _check_chance("power", power)
    if power <= alpha:
        raise ValueError(f"power must be above alpha, {alpha:g}, which any test has.")
    if stops_at_a_failure(design):
        raise ValueError(
            "A design that stops at a failure fixes the information, which more units may not "
            "raise. Compare such designs by js.power."
        )
    each, df = _noncentrality(source, null, params, design)
    if each < 1e-24:
        raise ValueError(
            "These params satisfy the null, so no sample is large enough to reject it."
        )
    return math.ceil(scipy.special.chndtrinc(scipy.special.chdtri(df, alpha), df, 1 - power) / each)


def _check_chance(name: str, value: float) -> None:
    if not 0 < value < 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value!r}.")


def _noncentrality(source: Any, null: Any, params: Any, design: Design | None) -> tuple[float, int]:
    """For one observation: the squared departure from the null, in the efficient information."""
    if isinstance(source, Family):
        estimates = _one_observation(source, params, design)
        return _squared_distance(estimates, null, estimates.values)
    if not isinstance(source, Fit):
        raise ValueError(
            f"Expected a family or a pilot fit, not {source!r}. A model takes no expectations, so "
            "fit it to pilot or simulated rows first."
        )
    check_fit(source, "pilot fit")
    if design is not None:
        raise ValueError(
            "A pilot fit brings its own censoring. For another design, give the family."
        )
    estimates = source._estimates
    truth = source.params | read_values(estimates.parameters, "params", params or {})
    distance, df = _squared_distance(estimates, null, np.hstack([*map(np.ravel, truth.values())]))
    return distance / source.n, df


def _one_observation(family: Family, params: Any, design: Design | None) -> Estimates:
    parameters, truth = declared(family._definition), true_values(family, params)
    root = inverse_root(family.expected_information(design=design, **truth)).T
    if np.isnan(root).any():
        raise FamilyError(
            f"The information of {family.name} is singular or infinite at these params."
        )
    values = np.hstack([*truth.values()])
    source = Source(fingerprint(values, root))
    return Estimates(family._definition, tuple(parameters), values, root, source, {})


def _squared_distance(estimates: Estimates, null: Any, values: np.ndarray) -> tuple[float, int]:
    """The squared distance of `values` from the null, in the fit's covariance, and its df."""
    coordinates, constants = hold(estimates.parameters, null, "null")
    if not null:
        raise ValueError('The null is empty. Name what it holds, as in {"shape": 1}.')
    if fixed := [p.name for p in estimates.parameters if p.name in null and not p.free]:
        raise ValueError(
            f"The fit already fixes {fixed[0]}. Test it on a fit that leaves it free, or pass this "
            "fit to js.score_test."
        )
    entries = [p for p in coordinates.parameters for _ in p.labels]

    def constraints(params: Params) -> Array:
        known = {p.name: params[p.name] for p in coordinates.parameters if not p.constraint}
        return jnp.stack([p.constraint(known) for p in coordinates.parameters if p.constraint])

    # What the parameters are and what the null asks them to be, at the estimate and at `values`.
    given, root = np.array([estimates.values, values]), estimates.root
    asked, asked_root = given.copy(), np.zeros(root.shape)
    for name, value in constants.fixed.items():
        asked[:, [p.name == name for p in entries]] = np.ravel(value)
    if rows := [i for i, p in enumerate(entries) if p.constraint]:
        tied, loadings = function_target(estimates, constraints)(given, np.array([root, root]))
        asked[:, rows], asked_root[rows] = tied, loadings[0]

    gaps, slopes = [], []
    for i in np.flatnonzero([p.name in null for p in entries]):
        p, sides = entries[i], np.array([given[:, i], asked[:, i]])
        if not contains(p.domain, sides).all():
            raise FamilyError(f"The null ties {p.name} to a value outside its domain, {p.domain}.")
        gaps.append(np.subtract(*unconstrain(p.domain, sides[:, 1])))
        weights = [1, -1] / link_derivatives(p.domain, sides[:, 0])[0]
        slopes.append(weights @ [root[i], asked_root[i]])
    if lacks_error(np.array(slopes), estimates.source.unestimated).any():
        raise ValueError("There are too few units for the sandwich formula to test this null.")
    whitening = inverse_root(np.array(slopes) @ np.transpose(slopes))
    if np.isnan(whitening).any():
        raise ValueError(
            "The parts of the null have a singular covariance: one follows from the others, or "
            "there are fewer clusters than parts."
        )
    return float(np.sum((whitening @ gaps) ** 2)), len(gaps)
