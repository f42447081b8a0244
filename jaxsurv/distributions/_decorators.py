"""The ways for a user to define a family."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import jax

from jaxsurv._errors import FamilyError
from jaxsurv.distributions._checks import check_arguments, check_domains, check_options
from jaxsurv.distributions._definition import Definition, Formula, Init, Params, Support
from jaxsurv.distributions._family import Family
from jaxsurv.distributions._distribution import Quadrature, Law, from_density, from_hazard, from_survival
from jaxsurv.numerics._autodiff import Scalar
from jaxsurv.numerics._domains import Domain, between, positive
from jaxsurv.numerics._precision import real_array


def family(
    *bare: Any,
    support: Support = positive,
    logsf: Formula | None = None,
    init: Init | None = None,
    normalize: bool = False,
    **domains: Domain,
) -> Callable[[Formula], Family]:
    """Turn a scalar log-density `f(x, **params)` into a `Family`.

    Args:
        support: A domain, or a function of the parameters that returns one.
        logsf: The log-survival function, with the density's arguments. It makes censored fits
            faster, and is how a density declares mass at infinity.
        init: Starting values: a dict, or a function that returns one from an array of typical
            times. It saves the search for a start.
        normalize: The density is known only up to a constant, which is found by quadrature.
        **domains: Each parameter's domain, in the order in which results list them.
    """
    check_domains("family", bare, domains, support)
    check_options(logsf, init, normalize)

    def decorate(logpdf: Formula) -> Family:
        has_shortcut = functools.cache(lambda: _twice_differentiable(logsf, domains))
        density_at, survival_at = _binder(logpdf), _binder(logsf)

        def law(params: Params, effort: Quadrature) -> Law:
            density, where = density_at(params), _support_at(support, params)
            if logsf is None:
                return from_density(density, where, effort, normalize=normalize)
            closed = from_survival(density, survival_at(params), where)
            if effort.shortcuts and has_shortcut():
                return closed
            never = closed.log_never if has_shortcut() else None
            return from_density(density, where, effort, log_never=never)

        return _family({"log-density": logpdf}, logsf, domains, support, law, init, normalize)

    return decorate


def hazard_family(
    *bare: Any,
    support: Support = positive,
    logsf: Formula | None = None,
    init: Init | None = None,
    **domains: Domain,
) -> Callable[[Formula], Family]:
    """Turn a scalar log-hazard `h(x, **params)` into a `Family`. Arguments are as for `family`.

    `logsf` is minus the cumulative hazard. A hazard whose integral stays finite leaves mass at
    infinity.
    """
    if "normalize" in domains:
        raise FamilyError("A hazard has no normalising constant: leave normalize out.")
    check_domains("hazard_family", bare, domains, support)
    check_options(logsf, init)

    def decorate(log_hazard: Formula) -> Family:
        has_shortcut = functools.cache(lambda: _twice_differentiable(logsf, domains))
        hazard_at, survival_at = _binder(log_hazard), _binder(logsf)

        def law(params: Params, effort: Quadrature) -> Law:
            hazard, where = hazard_at(params), _support_at(support, params)
            if logsf is None or not (effort.shortcuts and has_shortcut()):
                return from_hazard(hazard, where, effort)
            survival = survival_at(params)
            return from_survival(lambda x: hazard(x) + survival(x), survival, where)

        return _family({"log-hazard": log_hazard}, logsf, domains, support, law, init, not logsf)

    return decorate


def _family(
    formulas: dict[str, Formula],
    logsf: Formula | None,
    domains: Mapping[str, Domain],
    support: Support,
    law: Callable[[Params, Quadrature], Law],
    init: Init | None,
    costly: bool,
) -> Family:
    (main,) = formulas.values()
    if logsf is not None:
        formulas = formulas | {"logsf": logsf}
    name = getattr(main, "__name__", "family").strip("<>")
    for role, formula in formulas.items():
        check_arguments(name, role, formula, domains)
    if callable(support):
        _check_support_arguments(name, support, domains)
    return Family(
        Definition(name, dict(domains), support, law, formulas, init, costly), main.__doc__
    )


def _binder(formula: Any) -> Callable[[Params], Scalar]:
    """A program calls a formula in dozens of places. Under `jit` they share one trace of it."""
    shared = jax.jit(lambda params, x: real_array(formula(x, **params)))
    return lambda params: functools.partial(shared, dict(params))


def _support_at(support: Support, params: Params) -> Domain:
    if isinstance(support, Domain):
        return support
    ends = support(**{name: params[name] for name in _wanted(support, params)})
    if isinstance(ends, tuple) and len(ends) == 2:
        return between(*ends)
    if not isinstance(ends, Domain):
        raise FamilyError(f"support must return js.between(lower, upper), but returned {ends!r}.")
    return ends


def _wanted(support: Callable[..., Any], available: Mapping[str, Any]) -> list[str]:
    """A support function may name just the parameters that it needs."""
    arguments = inspect.signature(support).parameters
    takes_all = any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values())
    return [name for name in available if takes_all or name in arguments]


def _check_support_arguments(
    name: str, support: Callable[..., Any], domains: Mapping[str, Domain]
) -> None:
    try:
        inspect.signature(support).bind(**dict.fromkeys(_wanted(support, domains)))
    except TypeError as error:
        raise FamilyError(
            f"The support of {name} has the wrong arguments ({error}). It takes parameters by "
            f"name: support=lambda {', '.join(domains)}: js.between(lower, upper)"
        ) from None


def _twice_differentiable(formula: Any, domains: Mapping[str, Domain]) -> bool:
    """JAX cannot differentiate `gammaincc` or `betainc` twice. Quadrature then stands in."""
    hessian = jax.jacfwd(jax.jacfwd(lambda params, x: formula(x, **params)))
    try:
        jax.eval_shape(hessian, dict.fromkeys(domains, 1.0), 1.0)
    except (NotImplementedError, ValueError):
        return False
    return True
