"""Samples from a known truth, and designs that censor a chosen share of them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxsurv._arguments import check_count
from jaxsurv._errors import DataError, FamilyError
from jaxsurv._types import Seed
from jaxsurv.data._surv import Surv
from jaxsurv.distributions._design import Design, stops_at_a_failure
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.distributions._life_test import check_untied
from jaxsurv.distributions.quantities._sampling import Tabulated
from jaxsurv.families._lifetimes import exponential
from jaxsurv.families._location_scale import normal
from jaxsurv.inference._fits import true_values
from jaxsurv.likelihood._build import Request, build_problem
from jaxsurv.likelihood.predictor._constraints import declared, read_values
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import constrain, contains, real
from jaxsurv.numerics._random import seed_words
from jaxsurv.resampling.draws._simulation import Simulator, simulator
from jaxsurv.resampling.draws._times import may_never_come

# The trapezoid rule in log-odds converges geometrically, whatever the family's tails.
_LEVELS = 1 / (1 + np.exp(-np.linspace(-26, 26, 4096)))
_SHARES = _LEVELS * (1 - _LEVELS) / np.sum(_LEVELS * (1 - _LEVELS))


def simulate(
    family: Family, params: Params, n: int, *, design: Design | None = None, seed: Seed = 0
) -> Surv:
    """Draw a sample from a family, and record it as a study design would.

    Args:
        family: The family of the event times.
        params: The value of each of its parameters.
        n: The number of units.
        design: How the units are censored or grouped. By default they are seen exactly.
        seed: An integer or a JAX random key.

    Returns:
        The observations. They are the first replicate of a `js.simulation_study` with the same size
        and seed.

    Examples:
        >>> import jaxsurv as js
        >>> js.simulate(js.families.weibull, {"shape": 2, "scale": 3}, 4, seed=0).lower
        array([2.90782169, 2.43838684, 3.8963468 , 1.46152838])
    """
    return replicate_of(source_of(family, true_values(family, params), n, design, seed), 0)


def source_of(
    family: Family, truth: Params, n: int, design: Design | None, seed: Any, size: int = 0
) -> Simulator:
    """Padding to `size` lets several sizes share a program, where it does not change the draws."""
    check_count("A sample size", n)
    times = Tabulated.of(definition_of(family), truth)
    early = Surv(times.quantile(np.array([-7.0])), weights=n)
    stops = isinstance(design, Design) and stops_at_a_failure(design)
    problem = build_problem(Request(family, early, design=None if stops else design))
    if stops:  # these rows only stand for the units, and the test could not have given them
        check_untied(problem.definition)
        problem = replace(problem, rows=replace(problem.rows, design=design))
    ends = design is not None and (design.end < math.inf or design.censoring or design.bounds)
    if not ends and may_never_come(times):
        raise DataError(
            f"Some units of this {family.name} never have the event, so the study must stop "
            "following them: pass design=js.Design(end=...)."
        )
    words = np.random.SeedSequence([*seed_words(seed).tolist(), n]).generate_state(2)
    return simulator(
        problem, problem.position(truth), words, size=0 if design and design.censoring else size
    )


def replicate_of(source: Simulator, number: int) -> Surv:
    return Surv.interval(*source.intervals(number))


def censoring_design(
    family: Family,
    params: Params,
    censored: float,
    *,
    censoring: Family | None = None,
    fixed: Params | None = None,
) -> Design:
    """Find the design whose independent censoring times censor a given share on average.

    Args:
        family: The family of the event times.
        params: The value of each of its parameters.
        censored: The share to censor, between 0 and 1.
        censoring: The family of the censoring times. The default is exponential, or normal with the
            same spread if events can be negative.
        fixed: All of that family's parameters but one, which is solved for.

    Returns:
        The design.

    Examples:
        >>> import jaxsurv as js
        >>> js.censoring_design(js.families.exponential, {"rate": 3}, 0.25).params
        {'rate': 1.000000000013534}
    """
    from scipy.optimize import brentq

    if not 0 < censored < 1:
        raise ValueError(f"censored must be a share between 0 and 1, not {censored!r}.")
    times = family.quantile(_LEVELS, **true_values(family, params))
    middle = times[np.isfinite(times) & (np.abs(_LEVELS - 0.5) < 0.34)]
    if censoring is None:
        signed = family._definition.support.lower < 0
        censoring = normal if signed else exponential
        fixed = {"sigma": np.ptp(middle) / 2} if signed and fixed is None else fixed
    held = read_values(declared(definition_of(censoring)), "fixed", {} if fixed is None else fixed)
    free = [name for name in censoring.domains if name not in held]
    if len(free) != 1:
        raise FamilyError(f"fixed must give all but one of {', '.join(censoring.domains)}.")
    domain = censoring.domains[free[0]]

    def at(linked: float) -> dict[str, Any]:
        return {name: held.get(name, constrain(domain, linked)) for name in censoring.domains}

    def excess(linked: float) -> float:
        return censoring.cdf(times, **at(linked)) @ _SHARES - censored

    # Outwards from 0 on both sides, until the share is passed.
    ends, sign = [0.0, 0.0], np.sign(excess(0.0))
    for reach in 2.0 ** np.arange(100 if domain == real else 9):
        for side, linked in enumerate([-reach, reach]):
            if contains(domain, constrain(domain, linked)) and sign * excess(linked) <= 0:
                root = brentq(excess, ends[side], linked, xtol=1e-300, rtol=1e-13, disp=False)
                return Design(censoring=censoring, params=at(root))
            ends[side] = linked
    cured = _SHARES[np.isinf(times)].sum()
    raise DataError(
        f"No {free[0]} of {censoring.name} censors a share of {censored:g}."
        + f" About {cured:.2g} of the units never have the event." * bool(cured)
    )
