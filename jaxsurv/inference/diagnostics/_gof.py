"""Goodness of fit, with p-values from a parametric bootstrap that refits each replicate."""

from dataclasses import dataclass

import numpy as np

from jaxsurv._arguments import check_count
from jaxsurv._errors import DataError
from jaxsurv._types import Devices, Seed
from jaxsurv.fitting._result import Fit
from jaxsurv.inference._fits import check_fit, family_problem
from jaxsurv.inference.diagnostics._distances import (
    NAMES,
    fitted_distances,
    has_distances,
)
from jaxsurv.inference.diagnostics._levels import ReplicateDistances
from jaxsurv.likelihood._problem import Problem
from jaxsurv.numerics._random import seed_words
from jaxsurv.resampling._engine import MEMORY, Resources, gathered
from jaxsurv.resampling._experiments import p_value, refitter_from, warn_of_failures
from jaxsurv.resampling._origin import StartingPoint
from jaxsurv.resampling.draws._simulation import simulable, simulator
from jaxsurv.results._estimate import read_only
from jaxsurv.results._report import Report, Reported

_TITLES = ["Kolmogorov-Smirnov", "Cramér-von Mises", "Anderson-Darling"]
_INSTEAD = "Test it inside a larger family (js.lr_test, js.wald_test), or look at js.residuals."


@dataclass(frozen=True, repr=False, eq=False)
class GoodnessOfFit(Reported):
    """The result of `js.gof`. Each dict has the keys "ks", "cvm" and "ad".

    Attributes:
        name: The name of the family.
        statistic: The distances of the data from the fit.
        p_value: The probability of a distance at least as large, if the family is right.
        samples: The distances of each replicate from its own fit, or NaN where that fit failed.
    """

    name: str
    statistic: dict[str, float]
    p_value: dict[str, float]
    samples: dict[str, np.ndarray]

    @property
    def failed(self) -> int:
        """How many replicates could not be refitted."""
        return int(np.isnan(self.samples["ks"]).sum())

    def _report(self) -> Report:
        count = len(self.samples["ks"])
        title = f"Goodness of fit of {self.name}: {count} replicates, {self.failed} failed"
        columns = {"statistic": [*self.statistic.values()], "p_value": [*self.p_value.values()]}
        return Report(title, _TITLES, columns)


def gof(
    fit: Fit,
    replicates: int = 999,
    seed: Seed = 0,
    *,
    memory: float = MEMORY,
    progress: bool | None = None,
    devices: Devices | None = None,
) -> GoodnessOfFit:
    """Test the goodness of fit of a family, by a parametric bootstrap of three distances.

    The distances are Kolmogorov-Smirnov, Cramér-von Mises and Anderson-Darling. Each replicate is
    simulated from the fit, under the data's censoring, truncation and covariates, and is measured
    against its own refit. For the normal family this is Lilliefors's test.

    Args:
        fit: A converged fit to exact or right-censored rows.
        replicates: The number of simulated samples.
        seed: An integer or a JAX random key.
        memory: About how many bytes the run may use on each device.
        progress: Whether to show a progress bar. By default only long runs do.
        devices: JAX devices, or a mesh of them, to share the replicates among.

    Returns:
        The three statistics and their p-values.

    Examples:
        >>> import jaxsurv as js
        >>> js.gof(js.fit(js.families.weibull, js.datasets.claims()), 199).p_value
        {'ks': 0.39, 'cvm': 0.175, 'ad': 0.105}

    References:
        Stute, W., González Manteiga, W. and Presedo Quindimil, M. (1993). Bootstrap based
        goodness-of-fit tests. Metrika 40, 243-256.
    """
    check_count("replicates", replicates)
    check_fit(fit)
    problem, resources = _testable(fit), Resources(memory, progress, devices)
    resources.check_results(replicates, 8 * len(NAMES))
    source = simulator(problem, fit._run.position, seed_words(seed), resources)
    origin = StartingPoint.of(fit._run)
    refitter = refitter_from(
        origin, source, replicates, resources, ReplicateDistances.of(origin, source)
    )
    chunks = ((numbers, each.summaries) for numbers, each in refitter.chunks(np.arange(replicates)))
    observed, drawn = fitted_distances(fit), read_only(gathered(chunks, replicates, resources).T)
    warn_of_failures(drawn[0])
    samples = dict(zip(NAMES, drawn, strict=True))
    p_values = {name: p_value(observed[name], samples[name]) for name in NAMES}
    return GoodnessOfFit(fit.family.name, observed, p_values, samples)


def _testable(fit: Fit) -> Problem:
    problem = simulable(family_problem(fit, "A goodness-of-fit test"), _INSTEAD)
    if not has_distances(problem.rows.table) or (
        problem.rows.design and problem.rows.design.bounds
    ):
        raise DataError(
            "These distances are defined for exact and right-censored rows, but some here are "
            f"left-censored, interval-censored or grouped. {_INSTEAD}"
        )
    return problem
