"""Check that a user's formula gives a distribution, and say how to mend it if it does not."""

import weakref
from typing import NamedTuple

import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._definition import Definition, describe
from jaxsurv.distributions._derived import FromDensity, FromHazard
from jaxsurv.distributions._distribution import Distribution, Quadrature, as_columns
from jaxsurv.distributions.checks._monotony import shape_fault
from jaxsurv.distributions.kernel._conversions import CDF, CUMHAZARD, PDF, QUANTILE, SF
from jaxsurv.distributions.kernel._kernel import HAZARD, SURVIVAL
from jaxsurv.distributions.stable._formula import Guard, Stable
from jaxsurv.numerics._arrays import quiet
from jaxsurv.numerics._autodiff import Params, expand
from jaxsurv.numerics._domains import constrain, contains, unconstrain
from jaxsurv.numerics._logspace import floored
from jaxsurv.numerics._precision import precision
from jaxsurv.quadrature._axis import SCAN, ends_round, from_axis, log_stretch
from jaxsurv.quadrature._integrand import NOISY, diverges

_SENSITIVE = 1e7  # a derivative so large that rounding the parameters alone could be the fault
_MODERATE = 6.0  # on a parameter's link scale
_SLIGHT_MASS = -25.0  # the logarithm of a height on the axis
REWRITE = "Write that difference in a form that does not cancel, such as a series."
_verified: weakref.WeakSet[Definition] = weakref.WeakSet()


class _Findings(NamedTuple):
    """A distribution, looked at on the edges of its mesh."""

    u: np.ndarray
    x: np.ndarray
    height: np.ndarray  # of the integrand
    logsf: np.ndarray  # by quadrature
    stated_logsf: np.ndarray
    lost: str | None  # where it has no digits
    log_total: float
    cured: float
    error: float
    diverges: bool  # where it must not


def verify_once(definition: Definition, params: Params) -> None:
    if definition not in _verified:
        verify(definition, params)
        _verified.add(definition)


@quiet
def verify(definition: Definition, params: Params) -> None:
    """Raise a FamilyError if the formula is shown to be at fault at these parameter values.

    Where the arithmetic cannot be trusted, as at the end of a search that ran off, a fault counts
    only if it shows at plain values too.
    """
    if definition.trusted:
        return
    for part in definition.parts:
        verify(part.definition, part.params(params))
    for base in definition.bases:
        verify(base, params)
    if definition.parts or definition.bases:
        return
    values, role = (
        {name: float(params[name]) for name in definition.domains},
        next(iter(definition.typed)),
    )
    plain = [_plain_params(definition, sign) for sign in (1, -1)]
    if _is_spoilt(definition, values):  # nothing can be shown here
        if definition in _verified:
            return
        values = plain[0]
    if role in (CDF, SF, CUMHAZARD, QUANTILE):
        # A CDF that levels off for some parameters only, as the Gompertz does, is meant to.
        fault = shape_fault(definition, values)
        fault = fault and shape_fault(definition, values, not shape_fault(definition, plain[0]))
        if fault and _size(definition, values) > _MODERATE:
            values, fault = plain[0], shape_fault(definition, plain[0])
        elif not fault and _size(definition, values) < _MODERATE:
            fault = _baseline_fault(definition, values)
    else:
        facts = _examine(definition, values)
        fault = _fault(definition, facts)
        if fault and not _can_be_judged(definition, values, facts):
            faults = [_fault(definition, _examine(definition, each)) for each in plain]
            values, fault = plain[0], faults[1] and faults[0]
    if fault:
        raise FamilyError(f"At {describe(values)}, the {role} of {definition.name} {fault}")


@quiet
def where_digits_end(distribution: Distribution) -> str | None:
    """In words, the stretches on which rounding spoils one distribution's formula."""
    if distribution.noise is None:
        return None
    x = from_axis(distribution.support, SCAN)
    noisy, height = distribution.noise(x)[0] > NOISY, floored(distribution.logpdf(x))[0]
    peak = np.argmax(np.where(noisy, -np.inf, height + log_stretch(distribution.support, SCAN)[0]))
    below, above = x[0, :peak][noisy[:peak]], x[0, peak:][noisy[peak:]]
    sides = [f"below x={at:.3g}" for at in below[-1:]] + [f"above x={at:.3g}" for at in above[:1]]
    return " and ".join(sides) or None


def _baseline_fault(definition: Definition, values: Params) -> str | None:
    """A baseline's CDF comes from an unchecked rule, but its slope is the exact density."""
    survival = definition.formulas[SURVIVAL]
    if definition.discrete or not (isinstance(survival, Stable) and survival.is_approximate):
        return None
    facts = _examine(definition, values)
    gaps = np.exp(facts.logsf) - np.exp(facts.stated_logsf)
    if not np.any(np.abs(np.append(gaps, np.exp(facts.log_total) + facts.cured - 1)) > 1e-6):
        return None
    return (
        "calls a family whose CDF is not integrated accurately there, perhaps as its density has "
        "several modes. Give that family a logsf."
    )


def _size(definition: Definition, values: Params) -> float:
    return max(abs(unconstrain(d, values[name])) for name, d in definition.domains.items())


def _plain_params(definition: Definition, sign: int) -> dict[str, float]:
    """Moderate values that are special to no family, rising or falling from one to the next."""
    numbered = enumerate(definition.domains.items())
    return {name: float(constrain(d, 0.61 + sign * 0.17 * k)) for k, (name, d) in numbered}


def _examine(definition: Definition, values: Params) -> _Findings:
    params = as_columns(values)
    model = definition.distribution(params, Quadrature(closed_forms=False))
    assert isinstance(model, FromDensity | FromHazard)
    u = model.mesh.edges
    x = from_axis(model.support, u)
    height = np.where(
        contains(model.support, x), model.formula.log(x) + log_stretch(model.support, u), -np.inf
    )
    logsf = model.logsf(x)
    stated = model.kernel.stated_logsf(x, params) if SURVIVAL in definition.formulas else logsf
    low, high = diverges(model.integrand)
    lost = where_digits_end(model)
    height = np.where(np.isnan(_withheld(definition, x, params)), height, -np.inf)
    stated = np.where(stated == Guard.SURVIVAL.value, logsf, stated)
    numbers = (
        model.mesh.log_total,
        np.exp(model.log_cure),
        model.mesh.error,
        low | (high & (model.kernel.main != HAZARD)),
    )
    return _Findings(
        u[0], x[0], height[0], logsf[0], stated[0], lost, *(each.item() for each in numbers)
    )


def _withheld(definition: Definition, x: np.ndarray, params: Params) -> np.ndarray:
    """The rough value of the main formula where its guard steps in, and NaN elsewhere."""
    kernel, nowhere = definition.kernel, np.full(x.shape, np.nan)
    assert kernel
    formula = kernel.formulas[kernel.main]
    if not (isinstance(formula, Stable) and formula.is_guarded):
        return nowhere
    missing = np.isnan(kernel(kernel.main, x, params))
    return np.where(missing, formula.in_numpy(x, params), np.nan) if missing.any() else nowhere


def _is_spoilt(definition: Definition, values: Params) -> bool:
    """Whether the formula has lost its digits where it may hold mass, or nearly everywhere."""
    params = as_columns(values)
    assert definition.kernel
    support = definition.kernel.support(params)
    rough = _withheld(definition, from_axis(support, SCAN), params)
    heavy = rough + log_stretch(support, SCAN) > _SLIGHT_MASS
    return bool(heavy.any() or np.isinf(rough).mean() > 0.9)


def _can_be_judged(definition: Definition, values: Params, facts: _Findings) -> bool:
    kernel, finite = definition.kernel, np.isfinite(facts.height)
    size = _size(definition, values)
    if size < _MODERATE and not (definition.moving or ends_round(definition.support)):
        return True
    if kernel is None or not finite.any():
        return size < 3 * _MODERATE
    heavy = finite & (facts.height > min(facts.height[finite].max(), 0) - 15)
    if kernel.main == HAZARD:
        heavy &= facts.height < max(facts.height[heavy].min(), 5) + 1
    try:
        packed = expand(
            lambda at: kernel(kernel.main, facts.x[None, heavy], at),
            as_columns(values),
            kernel.domains,
            2,
        )
    except FamilyError:  # it has no second derivative
        return True
    return bool(np.all(np.abs(packed) < _SENSITIVE))


def _fault(definition: Definition, facts: _Findings) -> str | None:
    improper = bool(np.isnan(facts.logsf).any())
    undefined = _undefined_at(facts, improper)
    if undefined is not None:
        return (
            f"returns NaN at x={undefined:.6g}. Look for a log, root or power of a negative "
            "number. If x cannot take that value, say so with support=js.between(a, b)."
        )
    if improper:
        return _impropriety(definition, facts)
    if SURVIVAL not in definition.formulas:
        return None
    bulk = (facts.logsf > -12) & (facts.height > -30)
    gaps = np.where(
        bulk, np.abs(np.exp(facts.logsf) - np.exp(np.minimum(facts.stated_logsf, 9))), 0
    )
    worst = np.argmax(gaps)
    if gaps[worst] < 1e-6:
        return None
    return (
        f"disagrees with its logsf: at x={facts.x[worst]:.6g} integration gives "
        f"{facts.logsf[worst]:.6g} and logsf gives {facts.stated_logsf[worst]:.6g}. Correct logsf, "
        "or leave it out and it will be derived."
    )


def _undefined_at(facts: _Findings, improper: bool) -> float | None:
    """A NaN next to real mass. One from overflow, far out in a tail, does no harm."""
    missing, heavy = np.isnan(facts.height), facts.height > -100
    close = np.abs(facts.u[:, None] - facts.u[heavy]) < (40 if improper else 1)
    suspects = missing & (close.any(axis=1) | (not heavy.any()))
    if not suspects.any():
        return None
    return float(facts.x[suspects][np.argmin(np.abs(facts.u[suspects]))])


def _impropriety(definition: Definition, facts: _Findings) -> str:
    trust = precision(np).trust
    total = np.exp(min(facts.log_total, 700.0)) + facts.cured
    of_hazard = HAZARD in definition.formulas
    if not of_hazard and facts.cured > trust > abs(facts.log_total):
        return (
            "disagrees with its logsf: the density integrates to 1, but logsf does not fall "
            "towards -inf. Check that it is a logarithm, or leave it out and it will be derived."
        )
    if facts.lost and facts.error >= trust:
        return f"loses its digits to cancellation {facts.lost}, where it still has mass. {REWRITE}"
    wrong_total = abs(total - 1) > max(trust, facts.error * total / 10)
    if wrong_total and not (definition.normalize or of_hazard):
        amount = "infinity" if total > 1e100 else f"{total:.9g}"
        verb = "sum" if definition.discrete else "integrate"
        logarithm = "it is a logarithm, that " * (PDF not in definition.typed)
        return (
            f"does not {verb} to 1: it {verb}s to {amount}. Check that {logarithm}"
            "no constant is missing and that support= is right, or pass normalize=True to "
            "have the constant found. Mass at infinity needs logsf= or js.hazard_family."
        )
    if facts.error >= trust and not facts.diverges:
        return (
            f"cannot be integrated accurately (estimated error {facts.error:.1g}). It may lose "
            "digits to cancellation there, or have a pole or many jumps inside its support."
        )
    if of_hazard:
        return (
            "does not define a distribution: its integral must be finite from the start of the "
            "support, and must grow without bound towards a finite end of it. Check support=."
        )
    return "does not integrate to a finite positive number, so it cannot be normalised."
