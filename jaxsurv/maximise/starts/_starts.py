"""Where to start. A regression starts as if no covariate mattered."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxsurv.data._scheme import thin
from jaxsurv.data._summaries import quantiles
from jaxsurv.likelihood._likelihood import Likelihood
from jaxsurv.likelihood._problem import Problem, spread_over
from jaxsurv.likelihood.censored._terms import CensoredTerms
from jaxsurv.likelihood.predictor._constraints import declared, hold, read_values
from jaxsurv.likelihood.predictor._predictor import HAZARD_RATIO, Predictor, offset_of
from jaxsurv.maximise.starts._candidates import combinations, distinct_starts, ranked, starting_grid
from jaxsurv.maximise.starts._family_starts import SPLITS, declared_start, starts
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain, unconstrain

_THINNED = 150  # rows on which the starts of a mixture compete
_SEARCHED = 8  # a model with more coordinates starts from small random numbers
_MODEL_ROWS, _SCREENED = 64, 1024
_WIDE = 10.0  # a range of offsets


def suggested_start(problem: Problem, init: Params) -> np.ndarray | None:
    """The start that the caller and the definition give between them, if it is complete."""
    wanted = {parameter.name for parameter in problem.coordinates.free}
    if wanted <= set(init):
        return problem.position(init)
    if problem.designs:
        plain = _without_covariates(problem)
        start = suggested_start(plain, _of_definition(problem, init))
        return None if start is None else _embedded(problem, plain, start, init)
    init = {**_definitions_init(problem), **init}
    return problem.position(init) if wanted <= set(init) else None


def searched_starts(problem: Problem, init: Params) -> Iterator[np.ndarray]:
    """Starts that differ from each other, the most promising first. Computed as asked for."""
    if problem.designs:
        plain = _without_covariates(problem)
        searched = searched_starts(plain, _of_definition(problem, init))
        return (_embedded(problem, plain, start, init) for start in searched)
    return (_of_family if problem.has_distribution else _of_model)(problem, init)


def _definitions_init(problem: Problem) -> Params:
    definition = problem.definition
    if problem.has_distribution:
        return declared_start(definition, problem.rows.summaries[0])
    return read_values(declared(definition), "The model's init", definition.init)


def _of_definition(problem: Problem, params: Params) -> dict:
    return {name: value for name, value in params.items() if name in problem.definition.domains}


def _without_covariates(problem: Problem) -> Problem:
    """The problem without its covariates, constraints, penalty or background hazard."""
    definition, fixed = problem.definition, _of_definition(problem, problem.constants.fixed)
    fixed |= {HAZARD_RATIO: np.array(1.0)} if HAZARD_RATIO in problem.designs else {}
    coordinates, constants = hold(declared(definition), fixed)
    terms = CensoredTerms(definition) if problem.has_distribution else problem.likelihood.terms
    likelihood = Likelihood(Predictor(definition, coordinates), terms)
    return replace(problem, likelihood=likelihood, constants=constants, designs={}, encodings={})


def _embedded(problem: Problem, plain: Problem, start: np.ndarray, init: Params) -> np.ndarray:
    """The position at which every row has, as nearly as it can, the parameters of `start`."""
    links = {HAZARD_RATIO: 0.0} | dict(zip(plain.coordinates.labels, start, strict=True))
    labels, rows = problem.coordinates.labels, spread_over(np.arange(len(problem.weights)), 4096)
    moves = []
    for name, coefficients in problem.predictor.formulas:
        design, free = problem.designs[name][rows], np.isin(coefficients, labels)
        held = design @ np.array([problem.constants.fixed.get(k, 0.0) for k in coefficients])
        if offset_of(name) in problem.designs:
            held += problem.designs[offset_of(name)][rows, 0]
        targets, names = np.c_[links[name] - held, np.ones(len(rows))], np.array(coefficients)[free]
        fitted, level = np.linalg.lstsq(design[:, free], targets, rcond=None)[0].T
        links |= dict(zip(names, fitted, strict=True))
        # Where offsets differ widely, the rows at one extreme may decide the likelihood.
        if np.ptp(left := targets[:, 0] - design[:, free] @ fitted) > _WIDE:
            along = level @ (names[:, None] == np.array(labels))
            moves.append(np.outer([0, left.min(), left.max()], along))
    position = np.array([links[label] for label in labels], dtype=float)
    for move in moves:
        values = problem.evaluate(position + move, 0).value
        position = position + move[np.argmax(np.nan_to_num(values, nan=-np.inf))]
    return problem.position(problem.params(position) | dict(init)) if init else position


def _of_family(problem: Problem, init: Params) -> Iterator[np.ndarray]:
    known = {**init, **problem.constants.fixed}
    rankings = [starts(problem.definition, known, times) for times in problem.rows.summaries]
    in_turn = (params for group in itertools.zip_longest(*rankings) for params in group if params)
    positions: Iterator[np.ndarray] = map(problem.position, in_turn)
    if problem.definition.has_mixture:
        positions = _competing(problem, list(itertools.islice(positions, 4 * SPLITS)))
    return distinct_starts(problem.coordinates, positions)


def _competing(problem: Problem, candidates: list[np.ndarray]) -> Iterator[np.ndarray]:
    """A mixture has many local maxima, so all its starts are improved on the censored rows."""
    if candidates:
        table = problem.rows.table
        order = np.lexsort([table.upper, table.lower, table.exact])
        rows, weights = thin(problem.weights[order], _THINNED)
        some = problem.subset(order[rows])
        inputs = some.inputs._replace(weights=some.layout.spread(weights))
        yield from ranked(problem.likelihood, inputs, np.array(candidates), SPLITS)


def _of_model(problem: Problem, init: Params) -> Iterator[np.ndarray]:
    if init or suggested_start(problem, {}) is None:  # a complete one has been tried already
        init = {**_definitions_init(problem), **init}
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


def _model_grid(problem: Problem, domain: Domain) -> np.ndarray:
    """A parameter could be on the scale of any column, so join the grids of a few columns."""
    usable = [v for v in problem.rows.columns.values() if v.ndim == 1 and np.isfinite(v).all()]
    varied = [v for v in usable if len(np.unique(v[:1000])) > 2] or [np.array([0.5, 1, 2])]
    return np.unique(
        np.hstack([starting_grid(domain, quantiles(v.astype(float))) for v in varied[:4]])
    )
