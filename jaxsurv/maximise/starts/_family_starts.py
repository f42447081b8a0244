"""Starting values for any family, from a quantile summary, which needs no censored likelihood."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from jaxsurv.data._summaries import TIMES, quantiles
from jaxsurv.data._terms import Terms
from jaxsurv.distributions._definition import Definition, Part
from jaxsurv.distributions._distribution import Quadrature
from jaxsurv.distributions._units import unit_change
from jaxsurv.families._mixture import weight_names
from jaxsurv.likelihood._inputs import Inputs
from jaxsurv.likelihood._likelihood import Likelihood
from jaxsurv.likelihood.censored._terms import CensoredTerms
from jaxsurv.likelihood.predictor._constraints import check_names, declared, hold
from jaxsurv.likelihood.predictor._predictor import Predictor
from jaxsurv.maximise.starts._candidates import combinations, distinct_starts, ranked, starting_grid
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import constrain, contains, unit

_SCREENED, _WITH_QUADRATURE = 4096, 512
_FEW_COUNTS = 300
SPLITS = 12  # ways to share a summary among the components of a mixture


def declared_start(definition: Definition, times: np.ndarray) -> Params:
    """The values that the family's `init` gives, without those outside their domains."""
    if definition.init is None:
        return {}
    with np.errstate(all="ignore"):
        start = definition.init(times) if callable(definition.init) else definition.init
    check_names(declared(definition), "The family's init", start)
    inside = {k: v for k, v in start.items() if contains(definition.domains[k], v)}
    # Once a shift is settled, the rest is the search for a plain family's start.
    return next(starts(definition, inside, times), inside) if definition.bases else inside


def starts(definition: Definition, known: Params, times: np.ndarray) -> Iterator[Params]:
    """Values of every parameter, the most promising first. Those in `known` stay as they are."""
    if all(name in known for name in definition.domains):
        return iter([known])
    search = _split if definition.is_mixture else _extended if definition.parts else _unit_free
    return search(definition, known, times)


def _unit_free(definition: Definition, known: Params, times: np.ndarray) -> Iterator[Params]:
    """Search in units of the median time, so that the starts do not depend on the user's unit."""
    change, size = unit_change(definition), float(np.median(np.abs(times)))
    held = change(known, 1 / size) if change and size else {}
    if not (change and size and _are_inside(definition, held)):
        yield from _searched(definition, known, times)
        return
    # Without their last digits, the times are the very same in every unit.
    fraction, exponent = np.frexp(times / size)
    for params in _searched(definition, held, np.ldexp(np.round(fraction * 2**44), exponent - 44)):
        if _are_inside(definition, start := {**change(params, size), **known}):
            yield start


def _are_inside(definition: Definition, params: Params) -> bool:
    domains = definition.domains
    return all(contains(domains[name], params[name]) for name in params.keys() & domains.keys())


def _searched(definition: Definition, known: Params, times: np.ndarray) -> Iterator[Params]:
    coordinates, constants = hold(declared(definition), known)
    # For small counts a fixed rule will do: a candidate that needs more is a poor start anyway.
    few = definition.discrete and times.max() - definition.support.lower < _FEW_COUNTS
    terms = CensoredTerms(definition, Quadrature(fixed=few))
    likelihood = Likelihood(Predictor(definition, coordinates), terms)
    integrates = definition.density_needs_quadrature
    inputs = Inputs(Terms(times, *np.empty((3, 0))), np.ones(TIMES), constants)
    grid = [np.unique(starting_grid(parameter.domain, times)) for parameter in coordinates.free]
    candidates = combinations(grid, _WITH_QUADRATURE if integrates else _SCREENED)
    for start in distinct_starts(coordinates, ranked(likelihood, inputs, candidates)):
        yield coordinates.params(start, constants)


def _part_starts(part: Part, known: Params, times: np.ndarray) -> Iterator[Params]:
    """Starts for one part, under the whole family's names. The part's `init` comes first."""
    base, known = part.definition, part.params(known)
    given = {**declared_start(base, times), **known}
    first = [given] if len(given) == len(base.domains) else []
    for params in itertools.chain(first, starts(base, known, times)):
        yield {part.names[name]: value for name, value in params.items()}


def _extended(definition: Definition, known: Params, times: np.ndarray) -> Iterator[Params]:
    """A family with a parameter added: a share starts small and large, anything else neutral."""
    (part,) = definition.parts
    added = {name: d for name, d in definition.domains.items() if name not in part.names.values()}
    choices = [
        [known[name]] if name in known else (0.2, 0.7) if d == unit else [constrain(d, 0.0)]
        for name, d in added.items()
    ]
    for params in itertools.islice(_part_starts(part, known, times), SPLITS):
        for values in itertools.product(*choices):
            yield {**params, **dict(zip(added, values, strict=True))}


def _split(definition: Definition, known: Params, times: np.ndarray) -> Iterator[Params]:
    """Give each component a stretch of the summary, and start it as if that were all the data."""
    count = len(definition.parts)
    alike = not known and len({part.definition for part in definition.parts}) == 1

    @functools.cache
    def fitted(k: int, begin: int, end: int) -> Params:
        return next(_part_starts(definition.parts[k], known, quantiles(times[begin:end])), {})

    for stretches in _stretches(count, alike):
        sizes = np.array([end - begin for begin, end in stretches])
        params = dict(zip(weight_names(count), sizes / sizes.sum(), strict=False))
        for k, stretch in enumerate(stretches):
            params |= fitted(k, *stretch)
        params |= known
        if len(params) == len(definition.domains):
            yield _with_room(params, known, count)


def _stretches(count: int, alike: bool) -> Iterator[list[tuple[int, int]]]:
    """Side by side at various cuts and in various orders, then one inside another.

    The order is no matter to components that are alike, so they get more cuts instead.
    """
    generator, even = np.random.default_rng(0), np.arange(1, count) / count
    for turn in range(SPLITS - 2):
        tilt = (1, 2, 1 / 2, 3, 1 / 4, 1.4, 0.7, 4, 1 / 7, 1 / 3)[turn if alike else turn // 2]
        shares = even**tilt if count == 2 or turn < 2 else np.sort(generator.random(count - 1))
        cuts = [0, *(shares * TIMES).round().astype(int).tolist(), TIMES]
        stretches = [(min(a, TIMES - 3), max(b, a + 3)) for a, b in itertools.pairwise(cuts)]
        order = generator.permutation(count) if count > 2 and turn else np.arange(count)
        yield [stretches[k] for k in (order[::-1] if turn % 2 else order)]
    nested = [(margin, TIMES - margin) for margin in np.linspace(0, 10, count).astype(int).tolist()]
    yield from (nested, [(a // 2, (b + TIMES) // 2) for a, b in nested] if alike else nested[::-1])


def _with_room(params: dict, known: Params, count: int) -> Params:
    """Shrink the free weights to fit beside those that are given."""
    left = 1 - sum(known[name] for name in weight_names(count) if name in known)
    return params | {name: params[name] * left for name in weight_names(count) if name not in known}
