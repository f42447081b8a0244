"""Simulation studies: how estimators behave at a known truth."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from jaxsurv._arguments import check_choice, check_count, check_level
from jaxsurv._errors import DataError, FamilyError
from jaxsurv._types import Constraints, Devices, Seed
from jaxsurv.data._surv import Surv
from jaxsurv.distributions._design import Design
from jaxsurv.distributions._family import Family
from jaxsurv.fitting._estimates import on_natural_scale
from jaxsurv.fitting._fit import precision_name
from jaxsurv.inference._fits import true_values
from jaxsurv.inference.estimators._criterion import check_continuous
from jaxsurv.inference.studies._own import OwnEstimator
from jaxsurv.inference.studies._samples import censoring_design, replicate_of, source_of
from jaxsurv.inference.studies._trials import CRITERIA, Trials
from jaxsurv.likelihood._build import Request, build_problem
from jaxsurv.likelihood._problem import Problem
from jaxsurv.likelihood.censored._distances import DISTANCES
from jaxsurv.numerics._linalg import inverse_root
from jaxsurv.resampling._engine import MEMORY, Resources
from jaxsurv.resampling._experiments import in_rounds
from jaxsurv.results._covariance import errors_of
from jaxsurv.results._estimate import read_only
from jaxsurv.results._report import Report, Reported

Estimator = str | Callable[[Surv], Mapping[str, Any]]
_NAMES = ("mle", "bias_corrected", "firth", "moments", "one_step", *CRITERIA)
# A size runs in the program of a larger one, if padding it costs less than compiling another.
_PADDED, _SHORT = 2.5, 64


@dataclass(frozen=True, repr=False, eq=False)
class SimulationStudy(Reported):
    """The result of `js.simulation_study`. Its `to_frame()` has the figures.

    There is a row for each `n`, `estimator` and `parameter`. The columns `bias`, `variance`, `mse`
    and `coverage` each have their Monte Carlo error beside them, as `bias_se` and so on. `too_low`
    and `too_high` are the shares of the intervals that lie wholly below and wholly above the truth.
    `cramer_rao` is the least variance of an unbiased estimator. `failed` counts the replicates that
    gave no estimate or no interval. A figure leaves out only those replicates that lack what it is
    computed from. The user's own estimator gives no interval, so its coverage is NaN.

    Attributes:
        family: The family that was simulated.
        params: The true parameters.
        design: How the units were observed.
        censored: For each sample size, the share of the units that were not seen exactly.
        samples: `samples[n][estimator][parameter]` has each replicate's estimate, or NaN.
    """

    family: Family
    params: dict[str, float]
    design: Design | None
    censored: dict[int, float]
    samples: dict[int, dict[str, dict[str, np.ndarray]]]
    _rows: list[dict[str, Any]]
    _trials: dict[int, Trials]
    _replicates: int

    def replicate(self, n: int, b: int) -> Surv:
        """Recover the data of one replicate, to inspect them or to fit them alone.

        Args:
            n: The sample size.
            b: The number of the replicate, counted from 0.

        Returns:
            The observations.

        Examples:
            >>> import jaxsurv as js
            >>> study = js.simulation_study(js.families.exponential, {"rate": 1}, 10, 500)
            >>> study.replicate(10, 0).lower[:3]
            array([0.23144261, 1.32334023, 0.30113317])
        """
        if n not in self._trials:
            raise ValueError(f"The sizes are {', '.join(map(str, self._trials))}, not {n!r}.")
        count = self._replicates
        if not isinstance(b, int | np.integer) or not 0 <= b < count:
            raise IndexError(f"There are {count} replicates, counted from 0, so none is {b!r}.")
        return replicate_of(self._trials[n].source, b)

    def _report(self) -> Report:
        truth = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        title = f"Simulation study of {self.family.name}({truth}): {self._replicates} replicates"
        trials = next(iter(self._trials.values()))
        remarks = {"profile": "; profile intervals for mle", "rstar": "; r* intervals for mle"}
        kind = "Wald intervals" + remarks.get(trials.interval, "")
        notes = [f"Coverage is of {100 * trials.level:g}% {kind}."]
        if self.design is not None:
            notes.append(f"{np.mean([*self.censored.values()]):.1%} of the units were censored.")
        columns = {name: [row[name] for row in self._rows] for name in self._rows[0]}
        return Report(title, None, columns, notes)


def simulation_study(
    family: Family,
    params: Mapping[str, float],
    sizes: int | Sequence[int],
    replicates: int = 1000,
    *,
    design: Design | None = None,
    censored: float | None = None,
    estimators: Estimator | Sequence[Estimator] | Mapping[str, Estimator] = "mle",
    fixed: Constraints | None = None,
    interval: str = "wald",
    level: float = 0.95,
    seed: Seed = 0,
    dtype: DTypeLike = "float64",
    memory: float = MEMORY,
    progress: bool | None = None,
    devices: Devices | None = None,
) -> SimulationStudy:
    """Measure the bias, error and coverage of estimators by simulation.

    Args:
        family: The family to simulate from and to fit.
        params: The true parameters. The solver starts from them in each replicate.
        sizes: One sample size, or several.
        replicates: The number of samples of each size.
        design: How the units are censored or grouped. By default they are seen exactly.
        censored: In place of `design`, the share to censor, as `js.censoring_design` does it.
        estimators: One, a list, or a dict that names them. Each is "mle", "bias_corrected",
            "firth", "spacings", "moments", "one_step" (a Newton step from the moments), the name of
            a distance of `js.min_distance`, or a function from a `js.Surv` to a dict of estimates.
            Moments and distances need complete samples.
        fixed: The parameters that the estimators take as known, as for `js.fit`. They must agree
            with `params`.
        interval: "wald", or for the "mle", "profile" or "rstar", as in `Fit.confint`.
        level: The confidence level of the intervals.
        seed: An integer or a JAX random key.
        dtype: The precision of the compiled loops, "float64" or "float32".
        memory: About how many bytes the run may use on each device.
        progress: Whether to show a progress bar. By default only long runs do.
        devices: JAX devices, or a mesh of them, to share the replicates among.

    Returns:
        The study, whose `to_frame()` has the figures.

    Examples:
        >>> import jaxsurv as js
        >>> study = js.simulation_study(js.families.exponential, {"rate": 1}, 10, 500)
        >>> study.to_frame()[["bias", "bias_se", "coverage"]]
               bias  bias_se  coverage
        0  0.119476  0.01854     0.944

    References:
        Morris, T. P., White, I. R. and Crowther, M. J. (2019). Using simulation studies to evaluate
        statistical methods. Statistics in Medicine 38, 2074-2102.
    """
    truth, resources = true_values(family, params), Resources(memory, progress, devices)
    named = _named(estimators)
    names = tuple(dict.fromkeys(each for each in named.values() if isinstance(each, str)))
    check_choice("interval", interval, ("wald", "profile", "rstar"))
    check_count("replicates", replicates, least=2)
    check_level(level)
    if censored is not None and design is not None:
        raise ValueError("Give design or censored, not both.")
    design = censoring_design(family, truth, censored) if censored else design
    _check_suitable(family, names, design)
    counts = list(dict.fromkeys(np.ravel(sizes).tolist()))
    for n in counts or [None]:
        check_count("A sample size", n, least=2)
    resources.check_results(replicates * len(counts), 16 * len(named) * len(truth))

    trials, shares, rows = {}, {}, []
    samples: dict[int, dict[str, dict[str, np.ndarray]]] = {}
    for n in counts:
        source = source_of(family, truth, n, design, seed, _padded_size(n, counts))
        first, precision = replicate_of(source, 0), precision_name(dtype)
        request = Request(family, first, fixed=fixed, design=design, dtype=precision)
        problem = build_problem(request)
        position, labels = _true_position(problem, truth), problem.coordinates.labels
        trials[n] = Trials(problem, position, source, resources, level, interval, names, request)
        outcomes, share = in_rounds(trials[n].run, replicates, trials[n].refitter)
        shares[n], samples[n] = float(share.mean()), {}
        for name, estimator in named.items():
            if isinstance(estimator, str):
                estimates, misses = (
                    dict(zip(labels, x.T, strict=True)) for x in outcomes[estimator]
                )
            else:
                own = OwnEstimator(name, estimator, list(truth), source, resources, precision)
                estimates, misses = own.estimates(replicates), {}
            samples[n][name] = {k: read_only(estimates[k]) for k in truth if k in estimates}
            figures = _summaries(trials[n], samples[n][name], misses)
            rows += [{"n": n, "estimator": name} | row for row in figures]
    exact = {name: float(value) for name, value in truth.items()}
    return SimulationStudy(family, exact, design, shares, samples, rows, trials, replicates)


def _padded_size(n: int, sizes: Sequence[int]) -> int:
    """The largest size that shares its program with `n`."""
    largest = max(sizes)
    smaller = [size for size in sizes if _PADDED * size < largest and largest > _SHORT]
    return _padded_size(n, smaller) if n in smaller else largest


def _named(estimators: Any) -> dict[str, Estimator]:
    if isinstance(estimators, Mapping):
        named = dict(estimators)
    else:
        listed = estimators if isinstance(estimators, Iterable) else [estimators]
        named = {}
        for each in [estimators] if isinstance(estimators, str) else listed:
            name = getattr(each, "__name__", "own").strip("<>") if callable(each) else str(each)
            if named.setdefault(name, each) != each:
                raise ValueError(f"Two estimators are called {name}. Name them in a dict.")
    for each in named.values() or [None]:
        if not callable(each):
            check_choice("An estimator", each, _NAMES)
    return named


def _check_suitable(family: Family, names: Sequence[str], design: Any) -> None:
    for name in set(names) & set(CRITERIA):
        check_continuous(family, "Spacings and distances", f'The estimator "{name}"')
    complete = [name for name in names if name in ("moments", "one_step", *DISTANCES)]
    if complete and design not in (None, Design()):
        raise DataError(
            f"Moments need complete samples, and so do distances, so {complete[0]!r} cannot be "
            'studied under censoring. These can: "mle", "bias_corrected", "firth" and "spacings".'
        )
    if "spacings" in names and isinstance(design, Design) and design.bounds:
        raise DataError("Spacings lie between exact times, but this design groups them.")


def _true_position(problem: Problem, truth: Mapping[str, Any]) -> np.ndarray:
    position = problem.position(truth)
    if not position.size:
        raise FamilyError("Every parameter is fixed, so there is nothing to estimate.")
    for name, value in problem.params(position).items():
        stated = truth[name]
        if not np.isclose(value, stated, rtol=1e-9, atol=0):
            raise FamilyError(f"fixed makes {name} {value:g}, but params says it is {stated:g}.")
    return position


def _summaries(
    trials: Trials, samples: Mapping[str, np.ndarray], intervals: Mapping[str, np.ndarray]
) -> Iterator[dict[str, Any]]:
    """`intervals` has the `Trial.misses`, unless the estimator gives no interval."""
    problem = trials.problem
    natural, root = on_natural_scale(problem, trials.truth, inverse_root(trials.information).T)
    places = {p.name: i for i, p in enumerate(problem.coordinates.parameters)}
    for name, estimates in samples.items():
        truth, bound = natural[places[name]], errors_of(root[places[name]]) ** 2
        misses = intervals.get(name, estimates * np.nan)
        errors = estimates[~np.isnan(estimates)] - truth
        count = len(errors)
        spread = (errors - errors.mean()) ** 2 * count / (count - 1) if count > 1 else errors
        sides = misses[~np.isnan(misses)]
        terms = {"bias": errors, "variance": spread, "mse": errors**2, "coverage": sides == 0}
        row: dict[str, Any] = {"parameter": name, "truth": truth}
        for figure, values in terms.items():
            enough = len(values) > 1
            row[figure] = values.mean() if enough else np.nan
            row[f"{figure}_se"] = values.std(ddof=1) / np.sqrt(len(values)) if enough else np.nan
        row |= {
            "cramer_rao": bound,
            "failed": int(np.isnan(misses if intervals else estimates).sum()),
        }
        tails = {"too_low": sides < 0, "too_high": sides > 0}
        yield row | {name: x.mean() if len(sides) > 1 else np.nan for name, x in tails.items()}
