"""Run the bootstrap of a fit, or of several fits to the same units."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypedDict, TypeVar, Unpack, overload, runtime_checkable

import numpy as np

from jaxsurv._arguments import check_choice, check_count
from jaxsurv._errors import Interrupted
from jaxsurv._types import Devices, Seed
from jaxsurv.fitting._result import Fit, Run
from jaxsurv.fitting.predictions._predicting import Predicting
from jaxsurv.numerics._random import seed_words
from jaxsurv.resampling._engine import MEMORY, Resources
from jaxsurv.resampling._fit_replicates import Bootstrap, grown
from jaxsurv.resampling._origin import StartingPoint
from jaxsurv.resampling._replicates import Refitter
from jaxsurv.resampling.draws._histories import has_histories, simulated_histories
from jaxsurv.resampling.draws._models import simulated_rows
from jaxsurv.resampling.draws._simulation import simulable, simulated, simulator
from jaxsurv.resampling.draws._source import REWEIGHT, Draws
from jaxsurv.resampling.draws._units import matched
from jaxsurv.resampling.draws._weights import reweighting
from jaxsurv.results._covariance import fingerprint

Drawing = Callable[[Run, str, np.ndarray, Resources], Draws]  # from the kind and the seed


T = TypeVar("T", covariant=True)


@runtime_checkable
class Joined(Protocol[T]):
    """A model that is made of several fits."""

    @property
    def transitions(self) -> Mapping[Any, Fit]: ...

    def _resampled(self, runs: tuple[Bootstrap, ...]) -> T: ...


class _Options(TypedDict, total=False):
    kind: str
    seed: Seed
    memory: float
    progress: bool | None
    devices: Devices | None


@overload
def bootstrap(fit: Predicting, replicates: int, **options: Unpack[_Options]) -> Bootstrap: ...
@overload
def bootstrap(
    fit: Sequence[Fit], replicates: int, **options: Unpack[_Options]
) -> tuple[Bootstrap, ...]: ...
@overload
def bootstrap(fit: Joined[T], replicates: int, **options: Unpack[_Options]) -> T: ...
def bootstrap(
    fit: Fit | Predicting | Sequence[Fit] | Joined[T],
    replicates: int,
    *,
    kind: str = "case",
    seed: Seed = 0,
    memory: float = MEMORY,
    progress: bool | None = None,
    devices: Devices | None = None,
) -> Bootstrap | tuple[Bootstrap, ...] | T:
    """Bootstrap a fit, by refitting each resampled data set in full.

    Args:
        fit: A converged fit, or the result of `js.max_spacing` or `js.min_distance`. For a list
            of fits, or a multi-state model, each replicate draws the same units for all the fits.
            Those are matched by their `cluster=` labels, or by row if no fit has labels.
        replicates: The number of replicates. Replicate b depends only on the seed and on b.
        kind: "case" draws units with replacement, "bayesian" gives them Dirichlet weights, and
            "parametric" simulates from the fit under the data's censoring and truncation.
        seed: An integer or a JAX random key.
        memory: About how many bytes the run may use on each device.
        progress: Whether to show a progress bar. By default only long runs do.
        devices: JAX devices, or a mesh of them, to share the replicates among.

    Returns:
        The replicates, with their summaries, intervals and predictions. A list of fits gives a
        tuple of these, whose contrasts are paired.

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
    resources, words = Resources(memory, progress, devices), seed_words(seed)
    if isinstance(fit, list | tuple):
        named = {f"fit {k}": each for k, each in enumerate(fit, 1)}
        return grown_together(_joint(named, kind, words, resources), replicates, tuple)
    if isinstance(fit, Joined):
        named = {f"the fit of {pair!r}": each for pair, each in fit.transitions.items()}
        return grown_together(_joint(named, kind, words, resources), replicates, fit._resampled)
    if isinstance(fit, Mapping):
        raise ValueError("Give the fits in a list, or join transitions with js.multistate first.")
    drawing: Drawing | None = getattr(fit, "_draws", None)
    fitted: Fit = fit._fit if drawing else fit  # type: ignore[assignment, union-attr]
    check_refittable(fitted)
    run = fitted._run
    draws = (drawing or _of_a_fit)(run, kind, words, resources)
    return grown(fitted, kind, Refitter(StartingPoint.of(run), draws, resources), replicates)


def grown_together(
    runs: Sequence[Bootstrap], total: int, whole: Callable[[tuple[Bootstrap, ...]], T]
) -> T:
    """Each bootstrap with `total` replicates, made into a whole."""
    done = list(runs)
    for k, run in enumerate(runs):
        try:
            twin = next((j for j in range(k) if runs[j] is run), None)
            done[k] = run.extend(max(total - len(run.converged), 0)) if twin is None else done[twin]
        except Interrupted as stop:
            done[k] = stop.result
            finished = min(len(each.converged) for each in done)
            raise Interrupted(whole(tuple(done)), finished, total) from None
    return whole(tuple(done))


def _joint(
    fits: Mapping[str, Fit], kind: str, seed: np.ndarray, resources: Resources
) -> list[Bootstrap]:
    """Bootstraps that have no replicates yet, and will draw the same units."""
    if not fits:
        raise ValueError("The list of fits is empty.")
    if kind == "parametric":
        raise ValueError(
            "The fits do not say how a unit's outcomes depend on each other, so they cannot be "
            f"simulated together. {REWEIGHT}"
        )
    for name, fit in fits.items():
        try:
            check_refittable(fit)
        except ValueError as error:
            raise ValueError(f"For {name}: {error}") from None
    key = fingerprint(
        kind, seed, *sorted(fit._estimates.source.fingerprint for fit in fits.values())
    )
    seats = matched({name: fit._run.problem for name, fit in fits.items()}, key)
    runs: dict[int, Bootstrap] = {}  # one fit may serve many transitions
    for fit, each in zip(fits.values(), seats, strict=True):
        draws = reweighting(fit._run.problem, seed, kind == "bayesian", each)
        runs[id(fit)] = grown(fit, kind, Refitter(StartingPoint.of(fit._run), draws, resources), 0)
    return [runs[id(fit)] for fit in fits.values()]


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
