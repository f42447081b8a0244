"""The ways for a user to define a family."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, Never

from jaxsurv._errors import FamilyError
from jaxsurv._pickling import made_by
from jaxsurv.distributions._definition import Definition, Init
from jaxsurv.distributions._derived import derived
from jaxsurv.distributions._family import Family
from jaxsurv.distributions.checks._arguments import check_arguments, check_domains, check_options
from jaxsurv.distributions.kernel._conversions import CDF, CUMHAZARD, PDF, QUANTILE, SF, converted
from jaxsurv.distributions.kernel._inversion import inverted
from jaxsurv.distributions.kernel._kernel import (
    DENSITY,
    HAZARD,
    SURVIVAL,
    Kernel,
    Support,
    UserFunction,
    stated_support,
    wanted,
)
from jaxsurv.distributions.stable._formula import Guard, Stable
from jaxsurv.numerics._domains import Domain, Integers, positive
from jaxsurv.numerics.capture._captured import captured

Decorator = Callable[[UserFunction], Family]
Domains = Mapping[str, Domain]


def family(
    *bare: Never,
    support: Support = positive,
    logsf: UserFunction | None = None,
    init: Init | None = None,
    normalize: bool = False,
    **domains: Domain,
) -> Decorator:
    """Define a family by its log-density, written as `f(x, **params)` for single numbers.

    The survival function, quantiles, moments and all derivatives follow from it. On the support
    `js.integers()`, the function is the log-probability of x.

    Args:
        *bare: Must be empty. It catches a decorator that was used without parentheses.
        support: Where x lies: a domain, or a function of the parameters that returns one.
        logsf: The log-survival function, with the same arguments as the density. It makes censored
            fits faster, and it is how a density declares mass at infinity.
        init: Starting values for `js.fit`: a dict, or a function that returns one from an array of
            typical times. Without them, starting values are searched for.
        normalize: Whether the density is known only up to a constant, which is then found by
            quadrature.
        **domains: The domain of each parameter, in the order in which results list them.

    Returns:
        A decorator that turns the function into a `Family`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxsurv as js
        >>> @js.family(rate=js.positive)
        ... def decay(x, rate):
        ...     return jnp.log(rate) - rate * x
        >>> decay.sf([1, 2], rate=0.5)
        array([0.60653066, 0.36787944])
    """
    check_domains("family", bare, domains, support)
    check_options(logsf, init, normalize)
    return lambda logpdf: _family(DENSITY, logpdf, domains, support, init, logsf, normalize)


def hazard_family(
    *bare: Never,
    support: Support = positive,
    logsf: UserFunction | None = None,
    init: Init | None = None,
    **domains: Domain,
) -> Decorator:
    """Define a family by its log-hazard, written as `f(x, **params)` for single numbers.

    A hazard whose integral stays finite leaves mass at infinity.

    Args:
        *bare: Must be empty. It catches a decorator that was used without parentheses.
        support: Where x lies: a domain, or a function of the parameters that returns one.
        logsf: Minus the cumulative hazard, if it has a closed form. It makes fits faster.
        init: Starting values for `js.fit`: a dict, or a function that returns one from an array of
            typical times. Without them, starting values are searched for.
        **domains: The domain of each parameter, in the order in which results list them.

    Returns:
        A decorator that turns the function into a `Family`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxsurv as js
        >>> @js.hazard_family(rate=js.positive)
        ... def decay(x, rate):
        ...     return jnp.log(rate) - x
        >>> decay.sf([1, jnp.inf], rate=0.5)
        array([0.7290155 , 0.60653066])
    """
    _check("hazard_family", bare, domains, support, init, counts=False)
    check_options(logsf, init)
    return lambda log_hazard: _family(HAZARD, log_hazard, domains, support, init, logsf)


def from_pdf(
    *bare: Never,
    support: Support = positive,
    init: Init | None = None,
    normalize: bool = False,
    **domains: Domain,
) -> Decorator:
    """Define a family by its density `f(x, **params)`, typed as it is printed.

    On the support `js.integers()`, the function is the probability of x.

    Args:
        *bare: Must be empty. It catches a decorator that was used without parentheses.
        support: Where x lies: a domain, or a function of the parameters that returns one.
        init: Starting values for `js.fit`: a dict, or a function that returns one from an array of
            typical times. Without them, starting values are searched for.
        normalize: Whether the density is known only up to a constant, which is then found by
            quadrature.
        **domains: The domain of each parameter, in the order in which results list them.

    Returns:
        A decorator that turns the function into a `Family`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxsurv as js
        >>> @js.from_pdf(rate=js.positive)
        ... def decay(x, rate):
        ...     return rate * jnp.exp(-rate * x)
        >>> decay.mean(rate=0.5)
        np.float64(2.0)
    """
    check_domains("from_pdf", bare, domains, support)
    check_options(None, init, normalize)
    return lambda pdf: _family(PDF, pdf, domains, support, init, normalize=normalize)


def from_cdf(
    *bare: Never, support: Support = positive, init: Init | None = None, **domains: Domain
) -> Decorator:
    """Define a family by its distribution function `F(x, **params)`, typed as it is printed.

    The function must rise from 0 to 1 over the support. The density is its derivative.

    Args:
        *bare: Must be empty. It catches a decorator that was used without parentheses.
        support: Where x lies: a domain, or a function of the parameters that returns one.
        init: Starting values for `js.fit`: a dict, or a function that returns one from an array of
            typical times. Without them, starting values are searched for.
        **domains: The domain of each parameter, in the order in which results list them.

    Returns:
        A decorator that turns the function into a `Family`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxsurv as js
        >>> @js.from_cdf(rate=js.positive)
        ... def decay(x, rate):
        ...     return 1 - jnp.exp(-rate * x)
        >>> decay.pdf([1, 2], rate=0.5)
        array([0.30326533, 0.18393972])
    """
    _check("from_cdf", bare, domains, support, init)
    return lambda cdf: _family(CDF, cdf, domains, support, init)


def from_sf(
    *bare: Never, support: Support = positive, init: Init | None = None, **domains: Domain
) -> Decorator:
    """Define a family by its survival function `S(x, **params)`, typed as it is printed.

    The function must fall from 1. If it levels off above 0, that much mass lies at infinity.

    Args:
        *bare: Must be empty. It catches a decorator that was used without parentheses.
        support: Where x lies: a domain, or a function of the parameters that returns one.
        init: Starting values for `js.fit`: a dict, or a function that returns one from an array of
            typical times. Without them, starting values are searched for.
        **domains: The domain of each parameter, in the order in which results list them.

    Returns:
        A decorator that turns the function into a `Family`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxsurv as js
        >>> @js.from_sf(rate=js.positive)
        ... def decay(x, rate):
        ...     return jnp.exp(-rate * x)
        >>> decay.hazard([1, 2], rate=0.5)
        array([0.5, 0.5])
    """
    _check("from_sf", bare, domains, support, init)
    return lambda sf: _family(SF, sf, domains, support, init)


def from_cumhazard(
    *bare: Never, support: Support = positive, init: Init | None = None, **domains: Domain
) -> Decorator:
    """Define a family by its cumulative hazard `H(x, **params)`, typed as it is printed.

    The function must rise from 0. Survival is exp(-H), so if H levels off, some mass lies at
    infinity.

    Args:
        *bare: Must be empty. It catches a decorator that was used without parentheses.
        support: Where x lies: a domain, or a function of the parameters that returns one.
        init: Starting values for `js.fit`: a dict, or a function that returns one from an array of
            typical times. Without them, starting values are searched for.
        **domains: The domain of each parameter, in the order in which results list them.

    Returns:
        A decorator that turns the function into a `Family`.

    Examples:
        >>> import jaxsurv as js
        >>> @js.from_cumhazard(rate=js.positive)
        ... def decay(x, rate):
        ...     return rate * x
        >>> decay.sf([1, 2], rate=0.5)
        array([0.60653066, 0.36787944])
    """
    _check("from_cumhazard", bare, domains, support, init)
    return lambda cumhazard: _family(CUMHAZARD, cumhazard, domains, support, init)


def from_quantile(
    *bare: Never, support: Support = positive, init: Init | None = None, **domains: Domain
) -> Decorator:
    """Define a family by its quantile function `Q(p, **params)`, typed as it is printed.

    The function must rise from one end of the support to the other as p goes from 0 to 1.

    Args:
        *bare: Must be empty. It catches a decorator that was used without parentheses.
        support: Where x lies: a domain, or a function of the parameters that returns one.
        init: Starting values for `js.fit`: a dict, or a function that returns one from an array of
            typical times. Without them, starting values are searched for.
        **domains: The domain of each parameter, in the order in which results list them.

    Returns:
        A decorator that turns the function into a `Family`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxsurv as js
        >>> @js.from_quantile(rate=js.positive)
        ... def decay(p, rate):
        ...     return -jnp.log(1 - p) / rate
        >>> print(decay.quantile(0.5, rate=0.5).round(4))
        1.3863
    """
    _check("from_quantile", bare, domains, support, init, counts=False)
    if "p" in domains:
        raise FamilyError("p is the probability here, so a parameter needs another name.")
    return lambda quantile: _family(QUANTILE, quantile, domains, support, init)


def _check(
    name: str, bare: tuple, domains: Domains, support: Support, init: Any, counts: bool = True
) -> None:
    if "normalize" in domains:
        what = "A hazard" if name == "hazard_family" else f"What {name} takes"
        raise FamilyError(f"{what} has no normalising constant: leave normalize out.")
    check_domains(name, bare, domains, support)
    check_options(None, init)
    if isinstance(support, Integers) and not counts:
        raise FamilyError(f"{name} is for continuous families. Define counts with js.family.")


def _family(
    role: str,
    given: UserFunction,
    domains: Domains,
    support: Support,
    init: Init | None,
    logsf: UserFunction | None = None,
    normalize: bool = False,
) -> Family:
    init = dict(init) if isinstance(init, Mapping) else captured(init)
    arguments = role, captured(given), domains, captured(support), init, captured(logsf), normalize
    return Family(made_by(_defined(*arguments), _defined, *arguments), given.__doc__)


def _defined(
    role: str,
    given: UserFunction,
    domains: Domains,
    support: Support,
    init: Init | None,
    logsf: UserFunction | None,
    normalize: bool,
) -> Definition:
    name = getattr(given, "__name__", "family").strip("<>")
    typed = {role: given} | ({} if logsf is None else {SURVIVAL: logsf})
    for kind, function in typed.items():
        check_arguments(name, kind, function, domains, ("p" if kind == QUANTILE else "x",))
    if callable(support):
        _check_support_arguments(name, support, domains)
    if role == QUANTILE:
        kernel = inverted(given, domains, support)
    else:
        plain = typed if role in (DENSITY, HAZARD) else converted(role, given, support)
        ends = functools.partial(stated_support, support)
        guards = dict.fromkeys(plain, Guard.DENSITY) | {SURVIVAL: Guard.SURVIVAL}
        formulas = {kind: Stable(plain[kind], domains, ends, guards[kind]) for kind in plain}
        kernel = Kernel(dict(domains), formulas, support)
    return defined_by(kernel, name, normalize, init=init, typed=typed)


def defined_by(kernel: Kernel, name: str, normalize: bool = False, **known: Any) -> Definition:
    distribution = functools.partial(derived, kernel, normalize)
    return Definition(name, kernel.domains, distribution, kernel, normalize=normalize, **known)


def _check_support_arguments(name: str, support: Callable[..., Any], domains: Domains) -> None:
    try:
        inspect.signature(support).bind(**dict.fromkeys(wanted(support, domains)))
    except TypeError as error:
        raise FamilyError(
            f"The support of {name} has the wrong arguments ({error}). It takes parameters by "
            f"name: support=lambda {', '.join(domains)}: js.between(lower, upper)"
        ) from None
