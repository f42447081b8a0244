"""Many families on the same data, in one table."""

import math
import os
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from importlib import import_module
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxsurv._arguments import check_choice
from jaxsurv._errors import ConvergenceWarning, DataError, FamilyError
from jaxsurv._types import Columns
from jaxsurv.data._pandas import pd
from jaxsurv.data._surv import Surv, has_sampling_weights
from jaxsurv.distributions._family import Family
from jaxsurv.fitting._fit import fit
from jaxsurv.fitting._result import Fit
from jaxsurv.inference._fits import check_same_data, check_same_measure
from jaxsurv.inference.diagnostics._distances import (
    NAMES,
    fitted_distances,
    has_distances,
    starred_distances,
)
from jaxsurv.inference.estimators._estimation import Estimation
from jaxsurv.likelihood._weights import NO_LIKELIHOOD
from jaxsurv.likelihood.models._model import Model
from jaxsurv.numerics._programs import default_device

Candidate = Family | Model | Fit
_CRITERIA = ("aic", "aicc", "bic", "hqic")
_COLUMNS = ["df", "loglik", "aic", "aicc", "bic", "delta", "weight", *NAMES, "converged", "status"]
_COLUMNS += ["hqic", "w_star", "a_star"]


def compare(
    families: Sequence[Family | Model | Fit] | Mapping[str, Family | Model | Fit],
    y: Surv | ArrayLike | Columns | None = None,
    *,
    criterion: str = "aic",
    **options: object,
) -> "pd.DataFrame":
    """Fit several families to the same data, and rank them by an information criterion.

    Args:
        families: Families, models or finished fits, in a list, or in a dict that names them.
        y: The data. They are not needed if all of `families` are fits.
        criterion: "aic", "aicc", "bic", or "hqic" (Hannan and Quinn's). It gives the order,
            `delta`, and the Akaike `weight`.
        **options: Arguments for every call of `js.fit`, such as `formula=` and `data=`.

    Returns:
        A pandas frame with one row for each family, the best first. It has the number of parameters
        `df`, the criteria, and the three distances of `js.gof` where they are defined. For a
        complete continuous sample it also has Chen and Balakrishnan's `w_star` and `a_star`. A
        family that fails comes last, with the reason in `status`.

    Examples:
        >>> import jaxsurv as js
        >>> families = [js.families.exponential, js.families.weibull]
        >>> js.compare(families, js.datasets.aml())[["aic", "weight"]]
                           aic    weight
        family
        exponential  82.618491  0.721952
        weibull      84.526824  0.278048

    References:
        Burnham, K. P. and Anderson, D. R. (2002). Model Selection and Multimodel Inference, 2nd
        edition. Springer.

        Chen, G. and Balakrishnan, N. (1995). A general purpose approximate goodness-of-fit test.
        Journal of Quality Technology 27, 154-161.
    """
    check_choice("criterion", criterion, _CRITERIA)
    named = _named(families)
    check_same_measure([getattr(each, "family", each) for each in named.values()])
    finished = all(isinstance(each, Fit) for each in named.values())
    if finished and (y is not None or options):
        raise ValueError("These are finished fits, so y and the options of js.fit have no effect.")
    if not finished and y is None:
        raise ValueError("Give the data to fit the families to: js.compare(families, y).")
    if has_sampling_weights(y):
        raise ValueError(f"AIC {NO_LIKELIHOOD}. Test within a larger family, by js.wald_test.")
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        # Kernels compile side by side, the largest first, while those that are ready are fitted.
        order = sorted(named, key=lambda name: -len(getattr(named[name], "domains", ())))
        waiting = {pool.submit(_prepare, named[name], default_device()): name for name in order}
        import_module("pandas")  # while the families compile

        fitted = {waiting[f]: _fitted(named[waiting[f]], y, options) for f in as_completed(waiting)}
    outcomes = [fitted[name] for name in named]
    fits = [outcome for outcome in outcomes if isinstance(outcome, Fit)]
    if not fits and len(set(map(str, outcomes))) == 1:
        raise outcomes[0]  # a fault that all share lies with the data
    for other in fits[1:]:
        check_same_data(fits[0], other)

    table = pd.DataFrame(map(_row, outcomes), pd.Index(named, name="family"), _COLUMNS)
    scores = table[criterion].where(np.isfinite(table[criterion]))
    table["delta"] = scores - scores.min()
    support = np.exp(-table["delta"] / 2)
    table["weight"] = support / support.sum()
    return table.sort_values(criterion, kind="stable")


def _named(families: Any) -> dict[str, Candidate]:
    if isinstance(families, str) or not isinstance(families, Iterable):
        raise ValueError(f"Give a list of families or of fits to compare, not {families!r}.")
    members = list(families.values() if isinstance(families, Mapping) else families)
    if not members:
        raise ValueError("The list of families to compare is empty.")
    if any(isinstance(each, Estimation) for each in members):
        raise FamilyError(
            "An information criterion needs the maximum of the likelihood, so js.compare takes "
            "families and results of js.fit, but not those of another estimator."
        )
    if wrong := [repr(each) for each in members if not isinstance(each, Candidate)]:
        raise FamilyError(f"Expected a family, such as js.families.weibull, or a fit: {wrong[0]}.")
    if isinstance(families, Mapping):
        return dict(families)
    names = [(each.family if isinstance(each, Fit) else each).name for each in members]
    counts = Counter(names)
    return {
        name if counts[name] == 1 else f"{name} [{place}]": each
        for place, (name, each) in enumerate(zip(names, members, strict=True))
    }


def _prepare(family: Candidate, device: Any) -> None:
    """Whatever is wrong with a family is left for its fit to report."""
    with jax.default_device(device):
        for kernel in family._definition.kernels if isinstance(family, Family) else ():
            kernel.prepare()


def _fitted(family: Candidate, y: Any, options: Mapping[str, Any]) -> Any:
    """A fit, or the error that prevented it."""
    if isinstance(family, Fit):
        return family
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the table shows the status
        try:
            return fit(family, y, **options)
        except (DataError, FamilyError) as error:
            return error


def _row(outcome: Fit | ValueError) -> dict[str, Any]:
    if not isinstance(outcome, Fit):
        return {"converged": False, "status": str(outcome)}
    df, problem = outcome._summary.df, outcome._run.problem
    row = {"df": df, "converged": outcome.converged, "status": outcome.status}
    if not outcome._is_maximum:
        return row
    spare = outcome.n - df - 1
    aicc = outcome.aic + 2 * df * (df + 1) / spare if spare > 0 else math.inf
    row |= {"loglik": outcome.loglik, "aic": outcome.aic, "aicc": aicc, "bic": outcome.bic}
    if outcome.n > math.e:  # or else the penalty would be a reward
        row["hqic"] = 2 * df * math.log(math.log(outcome.n)) - 2 * outcome.loglik
    measurable = problem.rows_follow_family and has_distances(problem.rows.table)
    return row | fitted_distances(outcome) | starred_distances(outcome) if measurable else row
