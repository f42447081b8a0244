"""Run the bootstrap of a fit."""

from collections.abc import Callable

import numpy as np

from jaxsurv._arguments import check_choice, check_count
from jaxsurv._types import Devices, Seed
from jaxsurv.fitting._predictions import Predicting
from jaxsurv.fitting._result import Fit, Run
from jaxsurv.numerics._random import seed_words
from jaxsurv.resampling._engine import MEMORY, Resources
from jaxsurv.resampling._fit_replicates import Bootstrap, grown
from jaxsurv.resampling._origin import StartingPoint
from jaxsurv.resampling._replicates import Refitter
from jaxsurv.resampling.draws._histories import has_histories, simulated_histories
from jaxsurv.resampling.draws._models import simulated_rows
from jaxsurv.resampling.draws._simulation import simulable, simulated, simulator
from jaxsurv.resampling.draws._source import Draws
from jaxsurv.resampling.draws._weights import reweighting

Drawing = Callable[[Run, str, np.ndarray, Resources], Draws]  # from the kind and the seed


def bootstrap(
    fit: Fit | Predicting,
    replicates: int,
    *,
    kind: str = "case",
    seed: Seed = 0,
    memory: float = MEMORY,
    progress: bool | None = None,
    devices: Devices | None = None,
) -> Bootstrap:
    """Bootstrap a fit, by refitting each resampled data set in full.

    Args:
        fit: A converged fit, or the result of `js.max_spacing` or `js.min_distance`.
        replicates: The number of replicates. Replicate b depends only on the seed and on b.
        kind: "case" draws units with replacement, "bayesian" gives them Dirichlet weights, and
            "parametric" simulates from the fit under the data's censoring and truncation.
        seed: An integer or a JAX random key.
        memory: About how many bytes the run may use on each device.
        progress: Whether to show a progress bar. By default only long runs do.
        devices: JAX devices, or a mesh of them, to share the replicates among.

    Returns:
        The replicates, with their summaries, intervals and predictions.

    Raises:
        Interrupted: On Ctrl-C. Its `result` holds the finished replicates, and can be extended.

    Warns:
        ConvergenceWarning: If some replicates have no maximum.

    Examples:
        >>> import jaxsurv as js
        >>> boot = js.bootstrap(js.fit(js.families.weibull, js.datasets.aml()), 200)
        >>> boot.se
        {'shape': 0.7336466114899685, 'scale': 32.78153655633456}

    References:
        Davison, A. C. and Hinkley, D. V. (1997). Bootstrap Methods and their Application. Cambridge
        University Press.

        Rubin, D. B. (1981). The Bayesian bootstrap. Annals of Statistics 9, 130-134.
    """
    check_choice("kind", kind, ("case", "bayesian", "parametric"))
    check_count("replicates", replicates)
    drawing: Drawing | None = getattr(fit, "_draws", None)
    fitted: Fit = fit._fit if drawing else fit  # type: ignore[assignment, union-attr]
    check_refittable(fitted)
    run, resources = fitted._run, Resources(memory, progress, devices)
    draws = (drawing or _of_a_fit)(run, kind, seed_words(seed), resources)
    return grown(fitted, kind, Refitter(StartingPoint.of(run), draws, resources), replicates)


def _of_a_fit(run: Run, kind: str, seed: np.ndarray, resources: Resources) -> Draws:
    if kind == "parametric" and not run.problem.has_distribution:
        resources.sizes(run.problem.working_bytes(int(run.problem.total_weight)))
        return simulated_rows(simulable(run.problem), run.position, seed)
    if kind == "parametric" and has_histories(run.problem):
        return simulated_histories(run.problem, run.position, seed)
    if kind == "parametric":
        return simulated(run.problem, simulator(run.problem, run.position, seed, resources))
    return reweighting(run.problem, seed, bayesian=kind == "bayesian")


def check_refittable(fit: Fit) -> None:
    if not isinstance(fit, Fit):
        raise ValueError(f"Expected the result of js.fit, not {type(fit).__name__}.")
    if fit._summary.edge:
        raise ValueError(
            "No resample has a value beyond those of the data, so the bootstrap fails for a "
            "maximum on the edge. Resample js.max_spacing(family, y) instead."
        )
    if not fit.converged:
        raise ValueError(f"The fit did not converge, so it cannot be resampled; {fit.status}.")
    if not fit._run.position.size:
        raise ValueError("Every parameter of the fit is fixed, so there is nothing to refit.")
