"""The maximum-likelihood estimate, less its first-order bias."""

import numpy as np

from jaxsurv._errors import DataError, FamilyError
from jaxsurv.fitting._result import Fit
from jaxsurv.inference._fits import check_fit
from jaxsurv.inference.estimators._estimation import Estimation, as_fit
from jaxsurv.inference.estimators._one_step import stepped
from jaxsurv.likelihood.censored._expectations import expectations_of
from jaxsurv.maximise._firth import NOT_REGULAR, check_smooth
from jaxsurv.numerics._linalg import inverse_root


def bias_corrected(fit: Fit) -> Estimation:
    """Subtract from each free parameter its estimated bias of order 1 / n.

    The bias is that of the parameters as the family declares them, and of a regression's
    coefficients. Its expectations are taken under the fit's `design=`, or else under the censoring
    that the data show.

    Args:
        fit: A converged fit of a family, with or without covariates.

    Returns:
        The corrected estimates, with standard errors from the expected information at them.

    Raises:
        DataError: If the correction takes a parameter outside its domain.
        FamilyError: If the family is not regular enough for its bias to have that order.

    Examples:
        >>> import jaxsurv as js
        >>> fit = js.fit(js.families.weibull, js.datasets.claims())
        >>> fit.params["shape"], js.bias_corrected(fit).params["shape"]
        (0.6627924791900583, 0.6170753508354212)

    References:
        Cox, D. R. and Snell, E. J. (1968). A general definition of residuals. Journal of the Royal
        Statistical Society B 30, 248-275.
    """
    check_fit(fit)
    run, purpose = fit._run.at_maximum("A bias correction"), "js.bias_corrected"
    expectations, problem = expectations_of(run.problem, purpose), run.problem
    check_smooth(run.attempt.kinked, purpose)
    if not run.position.size:
        raise FamilyError("Every parameter is fixed, so there is nothing to correct.")
    (information,), (adjustment,) = expectations.cumulants(run.position[None])
    if np.isnan(inverse_root(information)).any():
        raise FamilyError("The expected information is singular at the estimate, or not finite.")
    if np.isnan(adjustment).any():
        raise FamilyError(f"There is no first-order bias at the estimate: {NOT_REGULAR}.")
    position = stepped(problem, run.position, adjustment, information)
    outside = np.array(problem.coordinates.labels)[np.isnan(position)].tolist()
    if outside or problem.invalidity(position):
        where = f"has {', '.join(outside)} outside its domain" if outside else "is no distribution"
        raise DataError(
            f"The corrected estimate {where}: these rows are too few for a correction of first "
            "order. Try js.fit(..., firth=True), whose estimate stays inside."
        )
    root = inverse_root(problem.expected_information(position)).T
    note = "Standard errors from expected information."
    if np.isnan(root).any():
        note = "No standard errors: expected information is not positive definite here."
    return Estimation("Bias-corrected estimate", as_fit(fit.family, problem, position, root, note))
