"""Find what is wrong with the way a family is written or called, and say how to mend it."""

import inspect
import weakref
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from jaxsurv._errors import DataError, FamilyError, TracedError
from jaxsurv.data._columns import times
from jaxsurv.distributions._definition import Definition
from jaxsurv.distributions.kernel._kernel import stated_support
from jaxsurv.numerics._arrays import is_traced
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain, Integers, contains
from jaxsurv.numerics._jax import closure_of
from jaxsurv.numerics._programs import jax_settings
from jaxsurv.special._known import reading

_RESERVED = ("seed", "design")  # keywords of Family's own methods
_traceable: weakref.WeakKeyDictionary[Definition, bool] = weakref.WeakKeyDictionary()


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
        if isinstance(domain, Integers):
            raise FamilyError(
                f"{name} cannot be a whole number, as a likelihood is maximised by its slope. For "
                "counts write support=js.integers(); hold a known number with fixed=."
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


def check_traceable(definition: Definition) -> bool:
    """Trace each formula once, without computing. Returns whether any closes over a tracer."""
    if definition.trusted or definition in _traceable:
        return _traceable.get(definition, False)
    inner = (*definition.bases, *(part.definition for part in definition.parts))
    closures = [check_traceable(each) for each in inner]
    params = dict.fromkeys(definition.domains, 1.0)
    for role, formula in definition.typed.items():
        subject = f"The {role} of {definition.name}"
        try:
            closures.append(trace(subject, formula, 1.0, **params))
        except (IndexError, TypeError) as error:
            raise FamilyError(
                f"{subject} fails on single numbers ({error}). Write it for one value of x and "
                "one of each parameter: arrays are mapped over for you."
            ) from error
    if (kernel := definition.kernel) and definition.moving:
        subject = f"The support of {definition.name}"
        trace(
            subject, lambda **params: stated_support(kernel.given_support, params).lower, **params
        )
    return _traceable.setdefault(definition, any(closures))


def trace(subject: str, formula: Callable[..., Any], /, *leading: Any, **params: Any) -> bool:
    """Raise a FamilyError unless JAX can trace `formula` to a scalar.

    Returns whether it closes over a value that the caller is tracing.
    """
    try:
        with jax_settings(), reading():
            tracer = jax.make_jaxpr(lambda a, k: formula(*a, **k), return_shape=True)
            traced, result = tracer(leading, params)
    except TracedError:
        raise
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
    return is_traced(closure_of(traced))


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


def check_validity(definition: Definition, params: Params) -> None:
    invalidity = definition.invalidity and definition.invalidity(params)
    if invalidity:
        raise FamilyError(f"{definition.name} is no distribution at these values: {invalidity}.")
