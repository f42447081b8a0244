"""The score test, which needs a fit under the null alone."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy

from jaxsurv._arguments import check_choice
from jaxsurv.fitting._result import Fit, Run
from jaxsurv.inference._fits import check_fit, check_same_data
from jaxsurv.inference.hypotheses._nesting import NOT_INSIDE, embedded
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.predictor._constraints import hold
from jaxsurv.maximise._certificate import same_value
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.results._hypothesis import HypothesisTest
from jaxsurv.solvers._objective import Point

_MOST_ROWS = 2000
_STEP = 1e-3  # in standard errors, of the differences that give the null's own directions


def score_test(
    null_fit: Fit, free: str | Sequence[str] | Fit | None = None, *, information: str | None = None
) -> HypothesisTest:
    """Test a null hypothesis by the score of the larger model at the null's estimate.

    Args:
        null_fit: A fit with `fixed=` values or constraints.
        free: The names of the fixed parameters to test, by default all of them. It may also be a
            fit of the larger model, which may have more covariates, and whose estimates are not
            used.
        information: "expected", "observed" or "sandwich". The default is "expected" for a family,
            "sandwich" where there are clusters, and "observed" for a model, or for a regression on
            more than 2,000 rows.

    Returns:
        The test, with its chi-square statistic and p-value.

    Examples:
        >>> import jaxsurv as js
        >>> null = js.fit(js.families.weibull, js.datasets.aml(), fixed={"shape": 1})
        >>> round(js.score_test(null).p_value, 4)
        0.7598

    References:
        Cox, D. R. and Hinkley, D. V. (1974). Theoretical Statistics. Chapman and Hall.
    """
    check_fit(null_fit, "null fit")
    null = null_fit._run.at_maximum("A score test")
    if isinstance(free, Fit):
        check_same_data(null_fit, free)
    problem = free._run.problem if isinstance(free, Fit) else _released(null.problem, free)
    if null.problem.likelihood.penalty is not None or problem.likelihood.penalty is not None:
        raise ValueError(
            "Under a penalty the score is not chi-square. Use js.lr_test(replicates=)."
        )
    if (effect := problem.effect) and not null_fit.params.get(effect.name):
        raise ValueError(f"There is no score test where {effect.name} is 0. Use js.lr_test.")
    if problem.weighting.sampled and information not in (None, "sandwich"):
        raise ValueError('With sampling weights, only information="sandwich" holds.')
    kind = information or _default_information(problem, null)
    check_choice("information", kind, ("expected", "observed", "sandwich"))
    df = problem.coordinates.dimension - len(null.position)
    point = problem.evaluate(embedded(null.problem, null.position, problem))
    if df < 1 or not same_value(point.value, null.attempt.value, problem.total_weight):
        raise ValueError(f"{NOT_INSIDE} Fit the null as that model with fixed=, and pass it alone.")
    root, source = inverse_root(point.curvature), "observed information"
    # Away from a maximum the observed information need not be positive definite.
    unusable = np.isnan(root).any() and information != "observed"
    if kind == "expected" or null.attempt.kinked or unusable:
        root = inverse_root(problem.expected_information(point.position))
        source = problem.information_name
    if np.isnan(root).any():
        raise ValueError(
            f"There is no score test: at the null, {source} is not positive definite. Try "
            "another information=, or js.lr_test."
        )
    score = root @ point.gradient
    if kind == "sandwich":
        score, source = _robust(problem, point, root, null), "the sandwich formula"
    statistic = float(score @ score)
    p_value = float(scipy.special.chdtrc(df, statistic))
    return HypothesisTest(f"Score test, with {source}", statistic, p_value, df)


def _default_information(problem: Problem, null: Run) -> str:
    if problem.weighting.is_pseudo:
        return "sandwich"
    # Each row of a regression has a quadrature of its own, which a long one has no need of.
    quick = problem.rows_follow_family and (problem.is_sample or len(problem.weights) <= _MOST_ROWS)
    return "expected" if quick or null.attempt.kinked else "observed"


def _robust(problem: Problem, point: Point, root: np.ndarray, null: Run) -> np.ndarray:
    """The part of the score that the nuisances cannot absorb, in its own standard errors."""
    inside = functools.partial(embedded, null.problem, larger=problem)
    steps = _STEP * inverse_root(null.attempt.point.curvature)
    moves = [inside(null.position + step) - inside(null.position - step) for step in steps]
    along = np.linalg.solve(root.T, np.reshape(moves, (len(steps), len(root))).T)
    across = np.linalg.svd(along)[0][:, len(steps) :].T @ root
    scores, counts = problem.unit_scores(point.position)
    scores = scores @ across.T
    whitening = inverse_root((scores.T * counts) @ scores)
    # From only as many units as tests, the statistic is that number whatever the data.
    if np.isnan(whitening).any() or counts.sum() <= len(across):
        raise ValueError("There are too few clusters for a score test of this many parameters.")
    return whitening @ across @ point.gradient


def _released(problem: Problem, free: str | Sequence[str] | None) -> Problem:
    """The same problem, with these parameters no longer fixed."""
    parameters = problem.coordinates.parameters
    held = [p.name for p in parameters if not p.free]
    names = held if free is None else [free] if isinstance(free, str) else list(free)
    if not names or not set(names) <= set(held):
        raise ValueError(
            f"A score test frees what the null fit holds with fixed=, which is "
            f"{', '.join(held) or 'nothing'}{f', and not {names}' if names else ''}."
        )
    plain = [p.name for p in parameters if p.constraint is None]

    def still(constraint: Callable) -> Callable[[Mapping[str, Any]], Any]:
        return lambda params: constraint({name: params[name] for name in plain})

    constraints = {p.name: still(p.constraint) for p in parameters if p.constraint}
    fixed = {**problem.constants.fixed, **constraints}
    kept = {name: value for name, value in fixed.items() if name not in names}
    return problem.with_coordinates(*hold(parameters, kept))
