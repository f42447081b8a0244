"""Find what is wrong with a family as its author wrote it, and say how to mend it."""

import inspect
import weakref
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv._errors import DataError, FamilyError
from jaxsurv.data._columns import times
from jaxsurv.families._definition import Definition, Params, describe
from jaxsurv.families._law import Effort
from jaxsurv.numerics._axis import from_axis, log_stretch
from jaxsurv.numerics._domains import Domain, contains
from jaxsurv.numerics._precision import precision
from jaxsurv.numerics._programs import run

_RESERVED = ("seed", "design")  # keywords of Family's own methods
_traceable: weakref.WeakSet[Definition] = weakref.WeakSet()
_verified: weakref.WeakSet[Definition] = weakref.WeakSet()


def check_domains(decorator: str, bare: tuple, domains: Mapping[str, Any], support: Any) -> None:
    example = f"@js.{decorator}(shape=js.positive, scale=js.positive)"
    if bare or not domains:
        raise FamilyError(f"Give each parameter's domain by name, as in {example}.")
    for name, domain in domains.items():
        if not isinstance(domain, Domain):
            raise FamilyError(
                f"The domain of {name} is {domain!r}. Use js.positive, js.real, js.unit or "
                f"js.between(a, b), as in {example}."
            )
        if name in _RESERVED:
            raise FamilyError(f"A parameter cannot be called {name}: choose another name.")
    if not isinstance(support, Domain) and not callable(support):
        raise FamilyError(
            f"support is {support!r}. Use js.positive, js.real, js.unit, js.between(a, b), or a "
            "function of the parameters that returns one."
        )


def check_options(logsf: Any, init: Any, normalize: Any = False) -> None:
    for name, value in {"logsf": logsf, "init": init, "normalize": normalize}.items():
        if isinstance(value, Domain):
            raise FamilyError(f"A parameter cannot be called {name}: choose another name.")
    if not (init is None or callable(init) or isinstance(init, Mapping)):
        raise FamilyError(
            f"init must be a dict of starting values, or a function that returns one from an "
            f"array of times, not {init!r}."
        )
    if normalize and logsf is not None:
        raise FamilyError("Give normalize=True or logsf, not both: logsf fixes the constant.")


def check_arguments(
    name: str, role: str, formula: Any, domains: Mapping[str, Domain], leading: tuple = ("x",)
) -> None:
    arguments = ", ".join([*leading, *domains])
    fix = f"lambda {arguments}: ..." if name == "lambda" else f"def {name}({arguments}): ..."
    if not callable(formula):
        raise FamilyError(f"The {role} of {name} must be a function: {fix}")
    signature = inspect.signature(formula)
    try:
        signature.bind(*leading, **domains)
    except TypeError as error:
        raise FamilyError(
            f"The {role} of {name} has the wrong arguments: it takes {signature}, but the "
            f"declared parameters are {', '.join(domains)} ({error}). Write {fix}"
        ) from None


def increasing(name: str, values: Any) -> tuple[float, ...]:
    """Knots or cuts, in a form that can key a cache."""
    try:
        array = np.atleast_1d(times(name, values))
    except DataError as error:
        raise FamilyError(f"Expected a list of numbers: {error}") from None
    if array.ndim > 1 or not np.isfinite(array).all() or np.any(np.diff(array) <= 0):
        shown = np.array2string(array, separator=", ", threshold=12)
        raise FamilyError(f"{name} must be finite numbers that increase, but are {shown}.")
    return tuple(array.tolist())


def check_traceable(definition: Definition) -> None:
    """Trace each formula once, without computing anything."""
    if definition.trusted or definition in _traceable:
        return
    for part in definition.parts:
        check_traceable(part.definition)
    params = dict.fromkeys(definition.domains, 1.0)
    for role, formula in definition.formulas.items():
        subject = f"The {role} of {definition.name}"
        try:
            trace(subject, formula, 1.0, **params)
        except (IndexError, TypeError) as error:
            raise FamilyError(
                f"{subject} fails on single numbers ({error}). Write it for one value of x and "
                "one of each parameter: arrays are mapped over for you."
            ) from error
    if callable(definition.support):
        ends = lambda **params: definition.law(params, Effort()).support.lower  # noqa: E731
        trace(f"The support of {definition.name}", ends, **params)
    _traceable.add(definition)


def trace(subject: str, formula: Callable[..., Any], /, *leading: Any, **params: Any) -> None:
    """Raise a FamilyError unless JAX can trace `formula` to a scalar."""
    try:
        with jax.enable_x64(True):
            result = jax.eval_shape(lambda a, k: formula(*a, **k), leading, params)
    except jax.errors.TracerBoolConversionError as error:
        raise FamilyError(
            f"{subject} uses a Python `if` (or `and`, `or`, `min`, `max`) on a value that JAX "
            "traces. Write jnp.where(x < 1, a, b) in place of `a if x < 1 else b`."
        ) from error
    except jax.errors.TracerIntegerConversionError as error:
        raise FamilyError(
            f"{subject} indexes a list, or counts a loop, with a value that JAX traces. Index a "
            "jnp.array instead."
        ) from error
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise FamilyError(
            f"{subject} calls NumPy, SciPy or math on a value that JAX traces. Use jax.numpy and "
            "jax.scipy: jnp.log(x) for np.log(x), jax.scipy.special.gammaln for math.lgamma."
        ) from error
    if getattr(result, "shape", None) != ():
        returned = "None" if result is None else f"a {type(result).__name__}"
        if hasattr(result, "shape"):
            returned = f"an array of shape {result.shape}"
        raise FamilyError(f"{subject} must return one number for one value, not {returned}.")


def check_complete(definition: Definition, params: Params) -> None:
    if set(params) != set(definition.domains):
        raise FamilyError(
            f"{definition.name} takes the parameters {', '.join(definition.domains)}, by name, "
            f"but was given {', '.join(params) or 'none'}."
        )


def check_params(definition: Definition, params: Params) -> None:
    for name, value in params.items():
        domain = definition.domains[name]
        outside = np.ravel(value)[~np.ravel(contains(domain, np.asarray(value)))]
        if outside.size:
            raise FamilyError(
                f"{name}={outside[0]:g} is outside its domain in {definition.name}, {domain}."
            )


def check_objection(definition: Definition, params: Params) -> None:
    objection = definition.objection and definition.objection(params)
    if objection:
        raise FamilyError(f"{definition.name} is no distribution at these values: {objection}.")


def verify_once(definition: Definition, params: Params) -> None:
    if not definition.trusted and definition not in _verified:
        verify(definition, params)
        _verified.add(definition)


def verify(definition: Definition, params: Params) -> None:
    """Raise a FamilyError unless the family is a distribution at these parameter values."""
    for part in definition.parts:
        if not part.definition.trusted:
            verify(part.definition, part.params(params))
    if not definition.parts:
        values = {name: np.float64(params[name]) for name in definition.domains}
        fault = _fault(definition, run(_examine, definition)(values))
        if fault:
            role = next(iter(definition.formulas))
            raise FamilyError(f"At {describe(values)}, the {role} of {definition.name} {fault}")


class _Findings(NamedTuple):
    """A law, looked at on the edges of its mesh."""

    u: Any
    x: Any
    height: Any  # of the integrand
    logsf: Any  # by quadrature
    stated_logsf: Any
    log_total: Any
    never: Any
    error: Any


def _examine(definition: Definition, params: Params) -> _Findings:
    law = definition.law(params, Effort(shortcuts=False))
    formula = next(iter(definition.formulas.values()))

    def at(u: Array) -> tuple[Array, ...]:
        x = from_axis(law.support, u)
        height = formula(x, **params) + log_stretch(law.support, u)
        return u, x, jnp.where(contains(law.support, x), height, -jnp.inf)

    u, x, height = jax.vmap(at)(law.mesh.edges)
    if "logsf" in definition.formulas:
        stated = jax.vmap(lambda x: definition.formulas["logsf"](x, **params))(x)
        logsf = jax.vmap(law.logsf)(x)
    else:
        stated = logsf = law.logsf(x[1])
    mesh = law.mesh
    return _Findings(
        u, x, height, logsf, stated, mesh.log_total, jnp.exp(law.log_never), mesh.error
    )


def _fault(definition: Definition, found: _Findings) -> str | None:
    improper = np.isnan(found.logsf).any()
    undefined = _undefined_at(found, improper)
    if undefined is not None:
        return (
            f"returns NaN at x={undefined:.6g}. Look for a log, root or power of a negative "
            "number. If x cannot take that value, say so with support=js.between(a, b)."
        )
    if improper:
        return _impropriety(definition, found)
    if "logsf" not in definition.formulas:
        return None
    bulk = (found.logsf > -12) & (found.height > -30)
    gaps = np.where(
        bulk, np.abs(np.exp(found.logsf) - np.exp(np.minimum(found.stated_logsf, 9))), 0
    )
    worst = np.argmax(gaps)
    if gaps[worst] < 1e-6:
        return None
    return (
        f"disagrees with its logsf: at x={found.x[worst]:.6g} integration gives "
        f"{found.logsf[worst]:.6g} and logsf gives {found.stated_logsf[worst]:.6g}. Correct logsf, "
        "or leave it out and it will be derived."
    )


def _undefined_at(found: _Findings, improper: bool) -> float | None:
    """A NaN next to real mass. One from overflow, far out in a tail, does no harm."""
    missing, heavy = np.isnan(found.height), found.height > -100
    close = np.abs(found.u[:, None] - found.u[heavy]) < (40 if improper else 1)
    suspects = missing & (close.any(axis=1) | (not heavy.any()))
    if not suspects.any():
        return None
    return float(found.x[suspects][np.argmin(np.abs(found.u[suspects]))])


def _impropriety(definition: Definition, found: _Findings) -> str:
    with jax.enable_x64(True):
        trust = precision().trust
    total = np.exp(min(found.log_total, 700.0)) + found.never
    of_hazard = "log-hazard" in definition.formulas
    if not of_hazard and found.never > trust > abs(found.log_total):
        return (
            "disagrees with its logsf: the density integrates to 1, but logsf does not fall "
            "towards -inf. Check that it is a logarithm, or leave it out and it will be derived."
        )
    wrong_total = abs(total - 1) > max(trust, found.error * total / 10)
    if wrong_total and not (definition.costly or of_hazard):
        amount = "infinity" if total > 1e100 else f"{total:.9g}"
        return (
            f"does not integrate to 1: it integrates to {amount}. Check that it is a logarithm, "
            "that no constant is missing and that support= is right, or pass normalize=True to "
            "have the constant found. Mass at infinity needs logsf= or js.hazard_family."
        )
    if found.error >= trust:
        return (
            f"cannot be integrated accurately (estimated error {found.error:.1g}). It may lose "
            "digits to cancellation there, or have a pole or many jumps inside its support."
        )
    if of_hazard:
        return (
            "does not define a distribution: its integral must be finite from the start of the "
            "support, and must grow without bound towards a finite end of it. Check support=."
        )
    return "does not integrate to a finite positive number, so it cannot be normalised."
