"""Starting points for any family, from the data alone.

Each parameter is offered the values that a shape, a scale, a rate or a location would take on
these data. Every combination is screened on a few typical times, which needs no censored
likelihood, and the best are improved together by a vmapped Newton search.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.data._table import Table
from jaxsurv.data._terms import Terms
from jaxsurv.families._definition import Definition, Params
from jaxsurv.families._structure import widest_support
from jaxsurv.fitting._methods import default_settings
from jaxsurv.fitting._problem import Problem, check_names, with_fixed
from jaxsurv.likelihood._likelihood import Inputs, Likelihood, loglik
from jaxsurv.numerics._domains import Domain, constrain, real, unconstrain
from jaxsurv.numerics._programs import pad, run
from jaxsurv.solvers._driver import Settings, maximise
from jaxsurv.solvers._newton import newton

_TIMES = 32  # typical times in a sketch of the data
_SCREENED, _SCREENED_IF_COSTLY, _IMPROVED = 4096, 512, 32
_SEARCH_STEPS = 30
_LEASH = 0.1  # a weak pull to each candidate, which keeps it off the family's limits


def suggested_start(problem: Problem, init: Params) -> np.ndarray | None:
    """The start that the caller and the family's own `init` give between them, if complete."""
    own = problem.definition.init
    if any(parameter.name not in init for parameter in problem.coordinates.free):
        if own is None:
            return None
        with np.errstate(all="ignore"):
            own = own(sketches(problem)[0]) if callable(own) else own
        check_names(problem.definition, "The family's init", own)
        init = {**own, **init}
    if any(parameter.name not in init for parameter in problem.coordinates.free):
        return None
    position = problem.coordinates.position(init)
    return position if np.isfinite(position).all() else None


def searched_starts(problem: Problem, init: Params) -> Iterator[np.ndarray]:
    """Starts that differ from each other, the most promising first. Computed as asked for."""
    search = _composed if problem.definition.parts else _search
    rankings = [search(problem.likelihood, problem.fixed, x, init) for x in sketches(problem)]
    seen: list[np.ndarray] = []
    for group in itertools.zip_longest(*rankings):
        for start in group:
            if start is not None and all(_differ(problem.likelihood, start, old) for old in seen):
                seen.append(start)
                yield start


def sketches(problem: Problem) -> list[np.ndarray]:
    """Quantiles of rough guesses at every row's time, and of the events alone if they differ."""
    table, support = problem.table, widest_support(problem.definition)
    guesses = _guesses(table, support)
    events = np.isfinite(table.upper)
    choices = [np.ones_like(events)] + [events] * bool(1 < events.sum() < len(events))
    return [_quantiles(guesses[rows], table.weights[rows]) for rows in choices]


def _guesses(table: Table, support: Domain) -> np.ndarray:
    """The middle of each interval, with open sides closed a little way off."""
    with np.errstate(all="ignore"):
        lower, upper = (
            np.where(np.isfinite(x), unconstrain(support, x), x) for x in (table.lower, table.upper)
        )
        ends = np.append(lower, upper)
        ends = ends[np.abs(ends) < 200] if support != real else ends[np.isfinite(ends)]
        ends = ends if ends.size else np.zeros(1)
        spread = ends.std() if np.ptp(ends) else 1.0 if support != real else abs(ends[0]) or 1.0
        lower = np.where(table.exact, np.maximum(lower, ends.min() - spread), lower)
        upper = np.where(table.exact, np.minimum(lower, ends.max() + spread), upper)
        middle = np.where(
            np.isinf(upper), lower + spread / 2, (np.minimum(lower, upper) + upper) / 2
        )
        middle = np.where(np.isinf(lower), upper - spread / 2, middle)
        return constrain(support, np.where(np.isfinite(middle), middle, ends.mean()))


def _quantiles(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The extremes are kept, so that a support which follows the parameters must cover them."""
    order = np.argsort(values)
    shares = np.cumsum(weights[order])
    return values[order[np.searchsorted(shares[:-1], np.linspace(0, shares[-1], _TIMES))]]


def _search(
    likelihood: Likelihood, fixed: Params, times: np.ndarray, init: Params
) -> Iterator[np.ndarray]:
    coordinates, definition = likelihood.coordinates, likelihood.definition
    inputs = Inputs(Terms(times, *np.empty((3, 0))), np.ones(_TIMES), fixed)
    offers = [
        [unconstrain(p.domain, init[p.name])] if p.name in init else _offers(p.domain, times)
        for p in coordinates.free
    ]
    candidates = _combinations(offers, _SCREENED_IF_COSTLY if definition.costly else _SCREENED)
    yield from ranked(likelihood, inputs, candidates)


def ranked(likelihood: Likelihood, inputs: Inputs, candidates: np.ndarray) -> Iterator[np.ndarray]:
    """Improve the best candidates, and give them best first, then as they were."""
    values = run(_screen, likelihood)(inputs, candidates)
    _, once = np.unique(candidates, axis=0, return_index=True)
    order = once[np.argsort(-values[once], kind="stable")]
    best = candidates[order[np.isfinite(values[order])][:_IMPROVED]]
    if not len(best):
        return
    settings = default_settings(likelihood.coordinates, 1.0, _SEARCH_STEPS)
    settings = settings._replace(tolerance=np.float64(1e-4), scale=settings.scale * np.inf)
    improved, values = run(_improve, likelihood)(inputs, pad(best, _IMPROVED), settings)
    yield from improved[np.argsort(-values, kind="stable")]
    yield from best


def _composed(
    likelihood: Likelihood, fixed: Params, times: np.ndarray, init: Params
) -> Iterator[np.ndarray]:
    """A cure model starts from its base family's starts, with a small and a large cured share."""
    (part,) = likelihood.definition.parts
    for params in itertools.islice(_part_starts(part.definition, part.params(fixed), times), 8):
        for cured in (0.2, 0.7):
            yield likelihood.coordinates.position({**params, "cured": cured, **init})


def _part_starts(definition: Definition, fixed: Params, times: np.ndarray) -> Iterator[Params]:
    likelihood, fixed = with_fixed(definition, fixed)
    search = _composed if definition.parts else _search
    seen: list[np.ndarray] = []
    for start in search(likelihood, fixed, times, {}):
        if all(_differ(likelihood, start, old) for old in seen):
            seen.append(start)
            yield likelihood.coordinates.params(start, fixed)


def _offers(domain: Domain, times: np.ndarray) -> np.ndarray:
    """On the unconstrained scale."""
    centre, size = np.median(times), np.median(np.abs(times)) or 1.0
    spread = np.ptp(np.quantile(times, [0.16, 0.84])) / 2 or times.std() or size
    logs = np.log(np.abs(times[times != 0])) if times.any() else np.zeros(1)
    log_spread = logs.std() or 1.0
    edges = [times.min() - spread / 10, times.max() + spread / 10]
    if domain == real:
        rates = [0.1 / size, -0.1 / size, 1 / spread]
        return np.array([0, 0.5, -0.5, 2, centre, logs.mean(), -logs.mean(), *rates, *edges])
    if math.isfinite(domain.lower) and math.isfinite(domain.upper):
        inside = [x for x in (centre, *edges) if domain.lower < x < domain.upper]
        return np.array([0, -2, 2, *unconstrain(domain, np.array(inside))])
    units = [size, 1 / size, spread, 1 / spread, spread**2, size**-2.0, log_spread, 1 / log_spread]
    sizes = np.log([1, 0.3, 3, *units, np.exp(logs.min()) / 2, 2 * np.exp(logs.max())])
    return sizes if math.isfinite(domain.lower) else -sizes


def _combinations(offers: list, most: int) -> np.ndarray:
    """All of them if they are few, else a fixed random choice. Always `most` rows."""
    if math.prod(map(len, offers)) <= most:
        grid = np.array(list(itertools.product(*offers)), dtype=np.float64)
        return pad(grid, min(most, 16 ** max(len(offers), 1)))
    generator = np.random.default_rng(0)
    return np.stack([generator.choice(values, most) for values in offers], axis=1)


def _differ(likelihood: Likelihood, a: np.ndarray, b: np.ndarray) -> bool:
    unit = np.where(likelihood.coordinates.unitless, 1.0, np.minimum(np.abs(a) + np.abs(b), 1))
    return bool(np.any(np.abs(a - b) > 0.5 * unit))


def _screen(likelihood: Likelihood, inputs: Inputs, candidates: Array) -> Array:
    values = jax.vmap(functools.partial(loglik, likelihood, inputs))(candidates)
    return jnp.where(jnp.isfinite(values), values, -jnp.inf)


def _improve(
    likelihood: Likelihood, inputs: Inputs, starts: Array, settings: Settings
) -> tuple[Array, Array]:
    def improve(start: Array) -> tuple[Array, Array]:
        unit = jnp.where(likelihood.coordinates.unitless, 1.0, jnp.maximum(jnp.abs(start), 1))

        def pull(position: Array) -> Array:
            return _LEASH * jnp.sum(((position - start) / unit) ** 2)

        solver = newton(lambda at: loglik(likelihood, inputs, at) - pull(at), settings)
        end, _ = maximise(solver, start, settings.max_steps)
        return end.position, end.value + pull(end.position)

    return jax.vmap(improve)(starts)
