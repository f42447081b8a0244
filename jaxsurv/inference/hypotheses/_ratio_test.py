"""The likelihood-ratio test, against a chi-square or against simulations from the null."""

import itertools
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from jaxsurv._arguments import check_choice, check_count
from jaxsurv._errors import DataError
from jaxsurv._types import Devices, Seed
from jaxsurv.distributions._design import stops_at_a_failure
from jaxsurv.fitting._result import Fit, Run
from jaxsurv.inference._fits import check_fit, check_same_data
from jaxsurv.inference.hypotheses._root_test import root_test
from jaxsurv.likelihood._problem import Problem
from jaxsurv.maximise._certificate import same_value
from jaxsurv.maximise._methods import NEWTON
from jaxsurv.maximise.starts._starts import searched_starts
from jaxsurv.numerics._random import seed_words
from jaxsurv.resampling import _experiments as experiments
from jaxsurv.resampling._engine import MEMORY, Resources
from jaxsurv.resampling._origin import StartingPoint
from jaxsurv.resampling._replicates import Refitter
from jaxsurv.resampling.draws._models import simulated_rows
from jaxsurv.resampling.draws._simulation import Simulator, replicate_problem, simulable, simulator
from jaxsurv.results._estimate import read_only
from jaxsurv.results._hypothesis import HypothesisTest
from jaxsurv.solvers._driver import Status

_STARTS = 8  # for a likelihood with branches, which has many local maxima
_Side = tuple[Refitter, list[np.ndarray]]  # of a test: its refitter, and its further starts


def lr_test(
    null_fit: Fit,
    full_fit: Fit,
    *,
    method: str = "profile",
    replicates: int | None = None,
    starts: int | None = None,
    seed: Seed = 0,
    memory: float = MEMORY,
    progress: bool | None = None,
    devices: Devices | None = None,
) -> HypothesisTest:
    """Test a null hypothesis against a larger model by the likelihood ratio.

    The statistic is twice the gain in log-likelihood. If the full fit has a `frailty=` or `random=`
    that the null lacks, the null's variance of 0 is on a boundary, and the reference distribution
    is an even mixture of two chi-squares.

    Args:
        null_fit: A fit with `fixed=`, with fewer covariates, or of a smaller family.
        full_fit: A fit to the same data, of a model that contains the null.
        method: "profile" refers the ratio to a chi-square. "rstar" tests one parameter by the
            modified signed likelihood root, which holds on small samples. The statistic is then
            standard normal, and is positive where the estimate lies above the null.
        replicates: Take the p-value from this many samples simulated from the null, each fitted
            both ways. Needed where the null lies on a boundary, as with fewer mixture components.
        starts: The number of starting points for each replicate. The default is 8 for a mixture or
            a cure model, and otherwise 1.
        seed: An integer or a JAX random key.
        memory: About how many bytes the run may use on each device.
        progress: Whether to show a progress bar. By default only long runs do.
        devices: JAX devices, or a mesh of them, to share the replicates among.

    Returns:
        The test, with its statistic and p-value.

    Examples:
        >>> import jaxsurv as js
        >>> y = js.datasets.aml()
        >>> null = js.fit(js.families.weibull, y, fixed={"shape": 1})
        >>> round(js.lr_test(null, js.fit(js.families.weibull, y)).p_value, 4)
        0.7621

    References:
        Cox, D. R. and Hinkley, D. V. (1974). Theoretical Statistics. Chapman and Hall.

        Self, S. G. and Liang, K.-Y. (1987). Asymptotic properties of maximum likelihood estimators
        and likelihood ratio tests under nonstandard conditions. Journal of the American Statistical
        Association 82, 605-610.
    """
    check_choice("method", method, ("profile", "rstar"))
    if method == "rstar" and replicates is not None:
        raise ValueError('Give method="rstar" or replicates=, not both.')
    check_fit(null_fit, "null fit")
    check_fit(full_fit, "full fit", converged=False)
    check_same_data(null_fit, full_fit)
    null, full = (fit._run.at_maximum("A likelihood ratio") for fit in (null_fit, full_fit))
    for run in (null, full):
        instead = "Use js.wald_test or js.score_test, which are robust."
        run.problem.weighting.check_likelihood("A likelihood ratio", instead)
    if replicates is None or not _at_rest(null, full):
        check_fit(full_fit, "full fit")
    df, statistic = len(full.position) - len(null.position), _statistic(null_fit, full_fit)
    if df < 1:
        raise ValueError(
            f"The null has {len(null.position)} free parameters and the full fit "
            f"{len(full.position)}, so one is not inside the other. Give the smaller fit first, "
            "or rank them with js.compare."
        )
    if replicates is None:
        _check_chi_square(null, full, starts)
        if method == "rstar":
            return root_test(null_fit, full_fit)
        if _tests_a_zero_variance(null, full):
            return _on_the_boundary(statistic, df)
        p_value = float(scipy.special.chdtrc(df, statistic))
        return HypothesisTest("Likelihood-ratio test", statistic, p_value, df)

    check_count("replicates", replicates)
    if starts is not None:
        check_count("starts", starts)
    resources = Resources(memory, progress, devices)
    resources.check_results(replicates, 8)
    samples = _simulated_ratios(null, full, replicates, starts, seed, resources)
    experiments.warn_of_failures(samples)
    name, p_value = "Bootstrap likelihood-ratio test", experiments.p_value(statistic, samples)
    return HypothesisTest(name, statistic, p_value, samples=read_only(samples))


def _tests_a_zero_variance(null: Run, full: Run) -> bool:
    """Whether the full fit estimates the spread of an effect that the null lacks."""
    held, free = null.problem.params(null.position), null.problem.coordinates.labels
    smaller, larger = null.problem.effect, full.problem.effect
    if smaller and smaller == larger and null.problem.is_recurrent != full.problem.is_recurrent:
        raise ValueError(
            "The fits read entry times differently, so the null is not inside the full fit. Give "
            "both the same recurrent=."
        )
    if smaller and (smaller != larger or not _same_clusters(null.problem, full.problem)):
        raise ValueError(
            f"The null has {smaller.name} for clusters that the full fit lacks, so it is not "
            "inside that fit. Rank them with js.compare."
        )
    estimated = larger is not None and larger.name in full.problem.coordinates.labels
    return bool(larger and estimated and larger.name not in free and not held.get(larger.name))


def _same_clusters(a: Any, b: Any) -> bool:
    """By their sizes, as the rows may be in another order and have other labels."""
    sizes = (np.sort(np.bincount(each.clusters.codes, each.weights)) for each in (a, b))
    return np.array_equal(next(sizes), next(sizes))


def _on_the_boundary(statistic: float, df: int) -> HypothesisTest:
    """Self and Liang (1987): half of all samples estimate the variance as 0."""
    statistic = statistic * (statistic > 1e-8)
    fewer = scipy.special.chdtrc(df - 1, statistic) if df > 1 else float(statistic == 0)
    p_value = float(fewer + scipy.special.chdtrc(df, statistic)) / 2
    name = f"Likelihood-ratio test, against an even mixture of chi-squares on {df - 1} and {df} df"
    return HypothesisTest(name, statistic, p_value, df)


def _at_rest(null: Run, full: Run) -> bool:
    """Under a null on the boundary, the full fit often runs into it. Its value is still right."""
    gain = full.attempt.value - null.attempt.value
    return full.attempt.stopped in (Status.CONVERGED, Status.LEVELLED) or abs(gain) < 1e-3


def _statistic(null_fit: Fit, full_fit: Fit) -> float:
    null, full = null_fit._run.attempt.value, full_fit._run.attempt.value
    short = full < null and not same_value(null, full, full_fit._run.problem.total_weight)
    if short and (full_fit.converged or null - full > 1e-3):
        raise ValueError(
            f"The null scores higher than the full fit: {null:.4f} against {full:.4f}. They are "
            "in the wrong order, or not nested, or the full fit is at a local maximum (start it "
            "near the null with init=)."
        )
    return max(2 * (full - null), 0.0)


def _check_chi_square(null: Run, full: Run, starts: int | None) -> None:
    if starts is not None:
        raise ValueError("starts= is for the bootstrap test. Pass replicates= too.")
    if null.problem.likelihood.penalty is not None or full.problem.likelihood.penalty is not None:
        raise ValueError("Under a penalty the ratio is not chi-square. Pass replicates=.")
    if _branches(full.problem.definition) > _branches(null.problem.definition):
        warnings.warn(
            "A null with fewer components lies on a boundary, where the chi-square p-value does "
            "not hold. Pass replicates= for the bootstrap test.",
            stacklevel=3,
        )


def _branches(definition: Any) -> int:
    """How many distributions are blended. The cured count as one."""
    parts = definition.parts
    cured = len(parts) == 1 and definition.shares is not None
    return max(sum(_branches(part.definition) for part in parts), 1) + cured


def _simulated_ratios(
    null: Run, full: Run, count: int, starts: int | None, seed: Any, resources: Resources
) -> np.ndarray:
    sides_of = _of_families if null.problem.has_distribution else _of_models
    sides = sides_of(null, full, count, starts, seed_words(seed), resources)

    def ratios(numbers: np.ndarray) -> np.ndarray:
        small, large = (experiments.highest(refitter, numbers, more) for refitter, more in sides)
        return np.maximum(2 * (large - small), 0.0)

    return experiments.in_rounds(ratios, count, sides[1][0])


def _of_families(
    null: Run, full: Run, count: int, starts: int | None, seed: np.ndarray, resources: Resources
) -> list[_Side]:
    null, full = _on_the_same_rows(null, full)
    source = simulator(null.problem, null.position, seed, resources)

    def side(run: Run) -> _Side:
        more, origin = _starts(run, source, starts), StartingPoint.of(run)
        return experiments.refitter_from(origin, source, count * (1 + len(more)), resources), more

    return [side(null), side(full)]


def _of_models(
    null: Run, full: Run, count: int, starts: int | None, seed: np.ndarray, resources: Resources
) -> list[_Side]:
    """Only the null needs to simulate. Further starts are those of the data's own search."""
    simulable(null.problem, "Leave out replicates=.")
    full.problem.check_no_effect("Simulation from the fit", "Leave out replicates=.")

    def side(run: Run) -> _Side:
        draws = simulated_rows(null.problem, null.position, seed, run.problem)
        origin = replace(StartingPoint.of(run), method=NEWTON)
        wanted = (starts or (_STARTS if run.problem.definition.has_classes else 1)) - 1
        more = (
            itertools.islice(searched_starts(run.problem, {}), wanted) if run.position.size else ()
        )
        return Refitter(origin, draws, resources), list(more)

    return [side(null), side(full)]


def _starts(run: Run, source: Simulator, count: int | None) -> list[np.ndarray]:
    """Beside the estimate, those that the fit's own search finds for a sample from the null."""
    count = count or (_STARTS if _branches(run.problem.definition) > 1 else 1)
    if count == 1 or not run.position.size:
        return []
    typical = replicate_problem(simulable(run.problem), source, 0)
    return list(itertools.islice(searched_starts(typical, {}), count - 1))


def _on_the_same_rows(null: Run, full: Run) -> tuple[Run, Run]:
    """A plain sample has merged and sorted its rows, so it takes those of the other fit."""
    a, b = (simulable(run.problem, "Leave out replicates=.") for run in (null, full))
    design = a.rows.design or b.rows.design
    if stops_at_a_failure(design) and not (a.is_sample and b.is_sample):
        raise DataError("A test that stops at a failure cannot be simulated with covariates.")

    def on_rows_of(problem: Problem, other: Problem, design: Any) -> Problem:
        rows = replace(other.rows, definition=problem.definition, design=design)
        return replace(problem, rows=rows, weights=other.weights)

    if not (a.is_sample or b.is_sample or np.array_equal(a.rows.table, b.rows.table)):
        raise ValueError("Both regressions must have their rows in the same order.")
    a = on_rows_of(a, b if a.is_sample else a, design)
    b = on_rows_of(b, a if b.is_sample else b, b.rows.design)
    return null._replace(problem=a), full._replace(problem=b)
