"""The entry point: check the request, find the maximum, and report."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from jaxsurv._arguments import check_choice, check_count
from jaxsurv._errors import ConvergenceWarning
from jaxsurv._types import Columns, Constraints, Labels, Optimiser, ParamFunction, ParamValues
from jaxsurv.data._containers import collected
from jaxsurv.data._surv import Surv, as_weighted, has_sampling_weights, warn_if_reordered
from jaxsurv.distributions._design import Design
from jaxsurv.distributions._family import Family
from jaxsurv.fitting._estimators import fit_by_firth, fit_problem, interruptible
from jaxsurv.fitting._result import Fit
from jaxsurv.likelihood._build import Request, build_problem
from jaxsurv.likelihood.models._model import Model
from jaxsurv.maximise._methods import NAMED_METHODS, Method, default_steps


def fit(
    family: Family | Model,
    y: Surv | ArrayLike | Columns,
    *,
    formula: Mapping[str, str] | str | None = None,
    data: Columns | None = None,
    method: str | Optimiser = "newton",
    init: ParamValues | None = None,
    fixed: Constraints | None = None,
    penalty: ParamFunction | None = None,
    information: str | None = None,
    design: Design | None = None,
    cluster: Labels | None = None,
    weights: Labels | None = None,
    missing: str = "raise",
    dtype: DTypeLike = "float64",
    trace: bool = False,
    max_steps: int | None = None,
    accelerate: bool = True,
    firth: bool = False,
    frailty: Labels | None = None,
    random: Mapping[str, Labels] | None = None,
    background: Labels | None = None,
    recurrent: bool | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a family or a model by maximum likelihood.

    An exact row contributes its density, and a censored row the probability of its interval. The
    contribution of a truncated row is divided by the probability of its truncation interval.

    Args:
        family: A built-in family, your own, or a model from `js.model` or `js.latent`.
        y: A `js.Surv`, or a plain column of exact values. For a model, the named columns.
        formula: For each parameter that depends on covariates, a formula such as "age + C(sex)". A
            bare string applies to the family's scale, location or rate. A model's formulas and
            labels name columns of its rows.
        data: The pandas or polars frame, or dict of columns, that the formulas read.
        method: "newton", "fisher", "em", "lbfgs", or an optax optimiser.
        init: Starting values for some or all of the parameters. None are needed.
        fixed: For each parameter to hold, a number, or a function of the dict of the others.
        penalty: A function of the dict of parameters, subtracted from the log-likelihood.
        information: The source of the standard errors: "observed", "expected" or "sandwich". The
            default is "observed", or "sandwich" with `cluster=` or sampling weights.
        design: How the study censors, for expected information and the parametric bootstrap. By
            default that is read off the data.
        cluster: A label for each row, or the name of that column. Rows that share one may be
            dependent: errors are cluster-robust, and the bootstrap draws whole clusters.
        weights: For a model, the frequency of each row, or the name of that column.
        missing: "drop" leaves out rows with a missing covariate, and the summary counts them.
        dtype: The precision of the compiled loops that resample the fit or run optax: "float64", or
            "float32" for devices that need it. All else is done on the host, in float64.
        trace: Whether to keep the solver's iterates, in `Fit.trace`.
        max_steps: The greatest number of steps from any one starting point.
        accelerate: Whether "em" is accelerated by SQUAREM. False gives plain EM.
        firth: Solve Firth's (1993) adjusted score equations, which remove the first-order bias of
            the parameters as they are declared. The default `information` is then "expected".
        frailty: A label for each row, or the name of that column. Rows that share one share a gamma
            frailty with mean 1, which multiplies their hazard. Adds `frailty_variance`.
        random: For one parameter, such labels or their name, as in {"scale": "id"}. Rows that share
            one share a normal intercept on that parameter's link scale. Adds `scale:sd`.
        background: A known hazard at each row's time, or the name of that column. It adds to the
            family's, so that predictions are of the excess hazard and of relative survival.
        recurrent: With `frailty=` or `random=`, what an entry time means. True says that the rows
            of a cluster are spells of one history, so that it only starts a spell. False says that
            a cluster was sampled because all its members survived to entry. The default is True
            if some cluster has several rows, and no two rows of any cluster overlap in time.
        progress: Whether to show the progress of the search. By default only long searches do.

    Returns:
        The fit, with its estimates, standard errors and predictions.

    Raises:
        Interrupted: On Ctrl-C. Its `result` is a fit at the best values so far.

    Warns:
        ConvergenceWarning: If the result is not a certified maximum. `Fit.status` says why.

    Examples:
        >>> import jaxsurv as js
        >>> fit = js.fit(js.families.weibull, js.Surv.parse("9, 13, 13+, 18, 23, 28+, 31"))
        >>> fit.converged
        True
        >>> fit.params
        {'shape': 2.634885409523481, 'scale': 24.535573636685907}

    References:
        Lawless, J. F. (2003). Statistical Models and Methods for Lifetime Data, 2nd edition. Wiley.

        Firth, D. (1993). Bias reduction of maximum likelihood estimates. Biometrika 80, 27-38.

        Duchateau, L. and Janssen, P. (2008). The Frailty Model. Springer.
    """
    if not (hasattr(method, "init") and hasattr(method, "update")):
        check_choice("method, unless it is an optax optimiser,", method, NAMED_METHODS)
    if not isinstance(firth, bool | np.bool_):
        raise ValueError(f"firth must be True or False, not {firth!r}.")
    sampled, usual = has_sampling_weights(y), "expected" if firth else "observed"
    information = information or (usual if cluster is None and not sampled else "sandwich")
    check_choice("information", information, ("observed", "expected", "sandwich"))
    check_choice("missing", missing, ("raise", "drop"))
    max_steps = default_steps(method) if max_steps is None else max_steps
    check_count("max_steps", max_steps)
    if method == "em" and isinstance(family, Model) and not (random or family._definition.hidden):
        raise ValueError('method="em" needs a hidden value: state the model with @js.latent.')

    if sampled and information != "sandwich":
        raise ValueError('With sampling weights, only information="sandwich" holds.')
    y, data = collected(y), collected(data)
    given = formula, data, fixed, penalty, weights, cluster, missing, design, precision_name(dtype)
    warn_if_reordered(y, data)
    rows = as_weighted(y) if sampled else y
    problem = build_problem(
        Request(family, rows, *given, background, sampled, frailty, random, recurrent)
    )
    if method not in ("newton", "em"):
        problem.check_no_effect(f"method={method!r}", 'Use "newton" or "em".')
    if information == "expected" and not firth:
        problem.check_no_effect('information="expected"')
    solver = Method(method, max_steps, bool(accelerate))
    estimator = fit_by_firth if firth else fit_problem
    with interruptible(family, problem, solver, progress):
        result = estimator(family, problem, solver, init, information, trace)
    if not result._is_maximum:
        warnings.warn(f"{family.name} did not converge; {result.status}.", ConvergenceWarning, 2)
    return result


def precision_name(dtype: Any) -> str:
    name = dtype if isinstance(dtype, str) else np.dtype(dtype).name
    check_choice("dtype", name, ("float64", "float32"))
    return name
