"""Check that a CDF, or a function like one, moves one way and has the right limits."""

import functools
import math

import numpy as np

from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions._distribution import as_columns
from jaxsurv.distributions.kernel._conversions import CDF, CUMHAZARD, QUANTILE, SF
from jaxsurv.distributions.kernel._inversion import of_log_odds
from jaxsurv.distributions.kernel._kernel import SURVIVAL
from jaxsurv.distributions.stable._formula import Guard, Stable
from jaxsurv.distributions.stable._rounding import survival_change
from jaxsurv.numerics._arrays import Function
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import contains, real
from jaxsurv.quadrature._axis import SCAN, from_axis

_LOG_ODDS = np.hstack([-1e200, -1e100, np.linspace(-30, 30, 1201), 1e100, 1e200])[None]
_OF_LOGSF: dict[str, Function] = {CDF: lambda s: -np.expm1(s), SF: np.exp, CUMHAZARD: np.negative}
_SLIGHT, _WRONG = 1e-9, 1e-6
_FEW_ROUNDINGS = 8 * np.finfo(float).eps


def shape_fault(definition: Definition, values: Params, may_level_off: bool = False) -> str | None:
    """What is wrong with the function, if anything, as the rest of a sentence about it."""
    role, kernel, params = next(iter(definition.typed)), definition.kernel, as_columns(values)
    assert kernel
    support = kernel.support(params)
    lower = np.ravel(support.lower)[0] + definition.discrete
    upper = np.ravel(support.upper)[0] - definition.discrete
    if role == QUANTILE:
        formula = Stable(of_log_odds(definition.typed[role]), definition.domains, lambda _: real)
        return _quantile_fault(formula.in_numpy(_LOG_ODDS, params)[0], lower, upper)
    x = from_axis(support, SCAN)
    x = np.unique(x[contains(support, x)])
    survival, logsf = kernel.formulas[SURVIVAL], kernel.stated_logsf(x[None], params)[0]
    fault = functools.partial(_survival_fault, definition, x, lower, upper, may_level_off)
    if not fault(logsf, np.zeros(len(x))):
        return None
    # Only what exceeds the rounding error is shown. That may need compiling, so it comes second.
    assert isinstance(survival, Stable)
    lost = logsf == Guard.SURVIVAL.value
    change = functools.partial(survival_change, size=_FEW_ROUNDINGS, through_calls=True)
    error = np.where(lost, 1, survival.in_numpy(x[None], params, change)[0])
    return fault(survival.in_numpy(x[None], params)[0], error)


def _survival_fault(
    definition: Definition,
    x: np.ndarray,
    lower: float,
    upper: float,
    may_level_off: bool,
    logsf: np.ndarray,
    error: np.ndarray,
) -> str | None:
    """`error` is what rounding may do to survival at each x."""
    role = next(iter(definition.typed))
    shown, defined = _OF_LOGSF[role](logsf), np.flatnonzero(~np.isnan(logsf))
    wrong_way, start, end = ("rises", 1, 0) if role == SF else ("falls", 0, 1)
    slack = _SLIGHT + error[defined[1:]] + error[defined[:-1]]
    rises = np.diff(np.exp(np.minimum(logsf[defined], 1))) > slack
    if rises.any():
        first = np.argmax(rises)
        a, b = defined[first], defined[first + np.argmin(np.append(rises[first:], False))]
        digits = 6 if f"{shown[a]:.6g}" != f"{shown[b]:.6g}" else 12
        return (
            f"is not monotone: it {wrong_way} from {shown[a]:.{digits}g} at x={x[a]:.6g} to "
            f"{shown[b]:.{digits}g} at x={x[b]:.6g}. Check its signs, and the parameters' domains."
        )
    if (gap := _gap(logsf, error)) is not None:
        beyond = {CDF: "above 1, or ", SF: "negative, or ", CUMHAZARD: ""}[role]
        return f"is {beyond}NaN, at x={x[gap]:.6g}. Check its constants and support=."
    if not len(defined):
        return None
    (first, second), (last, before) = (
        defined[[0, min(40, len(defined) - 1)]],
        defined[[-1, -min(40, len(defined))]],
    )
    settled = abs(logsf[first] - logsf[second]) < _WRONG and not definition.discrete
    excess = np.expm1(logsf[first])
    if (excess > 0 or settled) and abs(excess) > _WRONG + error[first]:
        return (
            f"must start from {start}, but is {shown[first]:.6g} at the lower end of its support, "
            f"x={lower:g}. Check its constants and support=."
        )
    settled = abs(logsf[last] - logsf[before]) < _WRONG or (
        definition.discrete and upper < math.inf
    )
    cured = upper == math.inf and (role != CDF or may_level_off)
    if settled and np.exp(logsf[last]) > _WRONG + error[last] and not cured:
        return (
            f"must tend to {'infinity' if role == CUMHAZARD else end}, but tends to "
            f"{shown[last]:.6g} at the upper end of its support, x={upper:g}. Check its constants "
            "and support=. Mass at infinity needs js.from_sf or js.cure."
        )
    return None


def _gap(logsf: np.ndarray, error: np.ndarray) -> int | None:
    """A NaN beside real mass. One from overflow, far out in a tail, does no harm."""
    missing = np.isnan(logsf)
    bulk = (logsf > -25) & (logsf < -1e-12) & (np.exp(logsf) > error)
    beside = missing & (error == 0) & (np.roll(bulk, 1) | np.roll(bulk, -1))
    beside[[0, -1]] = False
    return (
        len(logsf) // 2
        if missing.all() and not error.any()
        else int(np.argmax(beside))
        if beside.any()
        else None
    )


def _quantile_fault(x: np.ndarray, lower: float, upper: float) -> str | None:
    p, inner = 1 / (1 + np.exp(-_LOG_ODDS[0, 2:-2])), x[2:-2]
    if np.isnan(inner).any():
        at = np.median(p[np.isnan(inner)])
        return f"returns NaN at p={at:.6g}. Look for a log or root of a negative number."
    falls = np.diff(inner) < -_SLIGHT * np.abs(inner[1:])
    if falls.any():
        a = np.argmax(falls)
        b = a + np.argmin(np.append(falls[a:], False))
        return (
            f"is not monotone: it falls from {inner[a]:.6g} at p={p[a]:.6g} to {inner[b]:.6g} at "
            f"p={p[b]:.6g}. Check its signs, and the parameters' domains."
        )
    slack = _WRONG * (inner[620] - inner[580])
    for level, end, (limit, near) in ((0, lower, x[:2]), (1, upper, x[:-3:-1])):
        settled = limit == near or abs(limit - near) < slack
        past = not lower - slack <= limit <= upper + slack and not np.isnan(limit)
        if past or (settled and limit != end and not abs(limit - end) < slack):
            return (
                f"tends to {limit:.6g} at p={level}, but the support ends at {end:g}. Give its two "
                "limits as support=js.between(lower, upper), or as a function of the parameters."
            )
    return None
