"""Where to start a sample, a regression or a model."""

import itertools
from collections.abc import Iterator

import numpy as np

from jaxsurv.data._scheme import thin
from jaxsurv.data._summaries import quantiles
from jaxsurv.likelihood._constraints import declared, read_values
from jaxsurv.likelihood._model_problem import ModelProblem
from jaxsurv.likelihood._problem import Problem, spread_over
from jaxsurv.likelihood._regression_problem import RegressionProblem
from jaxsurv.likelihood._sample_problem import SampleProblem
from jaxsurv.maximise._candidates import combinations, distinct_starts, ranked, starting_grid
from jaxsurv.maximise._family_starts import SPLITS, own_start, starts
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain, unconstrain

_THINNED = 150  # rows on which the starts of a mixture compete
_SEARCHED = 8  # a model with more coordinates starts from small random numbers
_MODEL_ROWS, _SCREENED = 64, 1024


def suggested_start(problem: Problem, init: Params) -> np.ndarray | None:
    """The start that the caller and the definition give between them, if it is complete."""
    wanted = {parameter.name for parameter in problem.coordinates.free}
    if isinstance(problem, ModelProblem):
        init = _with_models_own(problem, init)
    elif isinstance(problem, RegressionProblem) and not wanted <= set(init):
        start = suggested_start(problem.marginal, _marginal_part(problem, init))
        return None if start is None else problem.embedded(start, init)
    elif isinstance(problem, SampleProblem) and not wanted <= set(init):
        init = {**own_start(problem.definition, problem.summaries[0]), **init}
    return problem.position(init) if wanted <= set(init) else None


def searched_starts(problem: Problem, init: Params) -> Iterator[np.ndarray]:
    """Starts that differ from each other, the most promising first. Computed as asked for."""
    if isinstance(problem, ModelProblem):
        own = init or suggested_start(problem, {}) is None
        return _of_model(problem, _with_models_own(problem, init) if own else {})
    if isinstance(problem, RegressionProblem):
        marginal = searched_starts(problem.marginal, _marginal_part(problem, init))
        return (problem.embedded(start, init) for start in marginal)
    assert isinstance(problem, SampleProblem)
    known = {**init, **problem.constants.fixed}
    rankings = [starts(problem.definition, known, times) for times in problem.summaries]
    found = (params for group in itertools.zip_longest(*rankings) for params in group if params)
    positions: Iterator[np.ndarray] = map(problem.position, found)
    if problem.definition.has_mixture:
        positions = _competing(problem, list(itertools.islice(positions, 4 * SPLITS)))
    return distinct_starts(problem.coordinates, positions)


def _marginal_part(problem: Problem, init: Params) -> Params:
    return {name: value for name, value in init.items() if name in problem.definition.domains}


def _competing(problem: SampleProblem, candidates: list[np.ndarray]) -> Iterator[np.ndarray]:
    """A mixture has many local maxima, so all its starts climb the censored likelihood."""
    if candidates:
        order = np.lexsort([problem.table.upper, problem.table.lower, problem.table.exact])
        rows, weights = thin(problem.weights[order], _THINNED)
        some = problem.subset(order[rows])
        inputs = some.inputs._replace(weights=some.layout.spread(weights))
        yield from ranked(problem.likelihood, inputs, np.array(candidates), SPLITS)


def _with_models_own(problem: ModelProblem, init: Params) -> Params:
    definition = problem.definition
    return {**read_values(declared(definition), "The model's init", definition.init), **init}


def _of_model(problem: ModelProblem, init: Params) -> Iterator[np.ndarray]:
    # Not zeros, at which the units of a network or the classes of a mixture are all alike.
    small = np.random.default_rng(0).normal(0, 0.1, (3, problem.coordinates.dimension))
    random = [problem.position(problem.params(start) | dict(init)) for start in small]
    if problem.coordinates.dimension > _SEARCHED:
        return iter(random)
    grids: list[np.ndarray] = []
    for p in problem.coordinates.free:
        if p.name in init:
            grids += list(np.reshape(unconstrain(p.domain, init[p.name]), (-1, 1)))
        else:
            grids += [_model_grid(problem, p.domain)] * p.size
    some = problem.subset(spread_over(np.arange(len(problem.weights)), _MODEL_ROWS))
    inputs = some.inputs._replace(weights=some.weights / some.weights.mean())
    candidates = np.vstack([combinations(grids, _SCREENED), random[0]])
    return distinct_starts(problem.coordinates, ranked(problem.likelihood, inputs, candidates))


def _model_grid(problem: ModelProblem, domain: Domain) -> np.ndarray:
    """Nothing says which column a parameter belongs with, so each of a few has its say."""
    usable = [v for v in problem.columns.values() if v.ndim == 1 and np.isfinite(v).all()]
    varied = [v for v in usable if len(np.unique(v[:1000])) > 2] or [np.array([0.5, 1, 2])]
    return np.unique(
        np.hstack([starting_grid(domain, quantiles(v.astype(float))) for v in varied[:4]])
    )
