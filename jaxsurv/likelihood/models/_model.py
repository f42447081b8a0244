"""Models on rows of named columns, as users state them."""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple, Never

import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv._pickling import Unique
from jaxsurv.distributions.checks._arguments import check_arguments, check_domains
from jaxsurv.distributions.kernel._kernel import UserFunction
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain, real
from jaxsurv.numerics.capture._captured import captured
from jaxsurv.special._replacing import replacing

Hidden = Domain | Sequence[float]  # the values that a hidden variable can take


class ArrayDomain(NamedTuple):
    domain: Domain
    shape: tuple[int, ...]

    def __repr__(self) -> str:
        return f"array({self.domain}, {self.shape})"


def array(domain: Domain, shape: int | tuple[int, ...]) -> ArrayDomain:
    """Make the domain of an array-valued parameter of a model.

    Args:
        domain: The domain of each element.
        shape: The shape of the array.

    Returns:
        A domain for a parameter of `js.model` or `js.latent`.

    Examples:
        >>> import jaxsurv as js
        >>> js.array(js.real, (3, 8))
        array(real, (3, 8))
    """
    sizes = np.atleast_1d(shape)
    if not isinstance(domain, Domain) or sizes.dtype.kind not in "iu" or np.any(sizes < 1):
        raise FamilyError(f"Write js.array(js.real, 3), not js.array({domain!r}, {shape!r}).")
    return ArrayDomain(domain, tuple(sizes.tolist()))


@dataclass(frozen=True, eq=False)  # hashed by identity, as the key of its compiled programs
class ModelDefinition(Unique):
    name: str
    domains: Mapping[str, Domain]
    shapes: Mapping[str, tuple[int, ...]]
    formula: UserFunction
    hidden: Callable[[Mapping[str, Any]], Any] | None
    init: Params = field(default_factory=dict)
    simulate: UserFunction | None = None

    # What a family's `Definition` may have, and a model has not.
    has_distribution = discrete = has_atom = moving = is_mixture = has_mixture = False
    needs_quadrature = density_needs_quadrature = trusted = False
    invalidity = shares = kernel = None
    parts, limits, support = (), MappingProxyType[Any, str]({}), real

    @functools.cached_property
    def loglik(self) -> UserFunction:
        """The formula, with special functions that can be differentiated."""
        return replacing(self.formula)

    @property
    def has_classes(self) -> bool:
        return self.hidden is not None


class Model(Unique):
    """A log-likelihood for one row of named columns, as `js.model` and `js.latent` make it."""

    def __init__(self, definition: ModelDefinition) -> None:
        self._definition = definition
        self.__doc__ = inspect.getdoc(definition.formula) or Model.__doc__

    @property
    def name(self) -> str:
        """The name of the function that defined the model."""
        return self._definition.name

    @property
    def domains(self) -> Mapping[str, Domain | ArrayDomain]:
        """The domain of each parameter, in declared order."""
        domains, shapes = self._definition.domains, self._definition.shapes
        return MappingProxyType(
            {
                name: ArrayDomain(d, shapes[name]) if shapes[name] else d
                for name, d in domains.items()
            }
        )

    def __repr__(self) -> str:
        domains = ", ".join(f"{name}={domain}" for name, domain in self.domains.items())
        return f"<Model {self.name}({domains})>"


def model(
    *bare: Never,
    init: Params | None = None,
    simulate: Callable[..., Mapping[str, Any]] | Domain | ArrayDomain | None = None,
    **domains: Domain | ArrayDomain,
) -> Callable[[UserFunction], Model]:
    """Define a model by the log-likelihood of one row, written as `f(row, **params)`.

    The argument `row` maps the names of the columns to the values in one row.

    Args:
        *bare: Must be empty. It catches a decorator that was used without parentheses.
        init: Starting values for some or all of the parameters.
        simulate: A JAX function `f(key, row, **params)` that returns a dict of the row's new
            responses. It gives the model a parametric bootstrap and bootstrap tests.
        **domains: The domain of each parameter. Use `js.array` for a parameter that is an array.

    Returns:
        A decorator that turns the function into a `Model`, which `js.fit` takes.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxsurv as js
        >>> @js.model(rate=js.positive)
        ... def claims(row, rate):
        ...     return row["count"] * jnp.log(rate) - rate * row["years"]
        >>> js.fit(claims, {"count": [1, 0, 5], "years": [2, 1, 9]}).params
        {'rate': 0.5}
    """
    return _decorator("model", bare, domains, None, init, simulate)


def latent(
    *bare: Never,
    hidden: Hidden | Callable[[Mapping[str, Any]], Hidden] | None = None,
    init: Params | None = None,
    simulate: Callable[..., Mapping[str, Any]] | Domain | ArrayDomain | None = None,
    **domains: Domain | ArrayDomain,
) -> Callable[[UserFunction], Model]:
    """Define a model by the joint log-density of a row and a hidden value.

    The function is written as `f(row, hidden, **params)`. The likelihood sums or integrates it over
    the hidden value, and `method="em"` fits it by the EM algorithm.

    Args:
        *bare: Must be empty. It catches a decorator that was used without parentheses.
        hidden: Where the hidden value lies: a domain if it is continuous, or a sequence such as
            `range(3)` if it is discrete. It may also be a function of the row that returns either.
        init: Starting values for some or all of the parameters.
        simulate: A JAX function `f(key, row, **params)` that returns a dict of the row's new
            responses. It gives the model a parametric bootstrap and bootstrap tests.
        **domains: The domain of each parameter. Use `js.array` for a parameter that is an array.

    Returns:
        A decorator that turns the function into a `Model`, which `js.fit` takes.

    Examples:
        >>> import jax.numpy as jnp
        >>> import jaxsurv as js
        >>> @js.latent(share=js.unit, hidden=range(2))
        ... def screening(row, ill, share):  # the test is right nine times in ten
        ...     right = jnp.where(row["positive"] == ill, 0.9, 0.1)
        ...     return jnp.log(jnp.where(ill, share, 1 - share) * right)
        >>> js.fit(screening, {"positive": [1, 0, 0, 0, 1, 0, 0, 1, 0, 0]}).params
        {'share': 0.24999999999999994}

    References:
        Dempster, A. P., Laird, N. M. and Rubin, D. B. (1977). Maximum likelihood from incomplete
        data via the EM algorithm. Journal of the Royal Statistical Society B 39, 1-38.
    """
    if hidden is None:
        raise FamilyError(
            "Say where the hidden value lies: hidden=lambda row: js.between(0, row['z']), or "
            "hidden=range(2) for a label."
        )
    return _decorator(
        "latent", bare, domains, hidden if callable(hidden) else lambda _: hidden, init, simulate
    )


def _decorator(
    kind: str,
    bare: tuple,
    declared: Mapping[str, Any],
    hidden: Any,
    init: Params | None,
    simulate: Any,
) -> Callable[[UserFunction], Model]:
    if isinstance(simulate, Domain | ArrayDomain):  # a parameter of that name
        declared, simulate = {**declared, "simulate": simulate}, None
    if not (simulate is None or callable(simulate)):
        raise FamilyError(f"simulate must be a function f(key, row, **params), not {simulate!r}.")
    domains = {k: v.domain if isinstance(v, ArrayDomain) else v for k, v in declared.items()}
    shapes = {k: v.shape if isinstance(v, ArrayDomain) else () for k, v in declared.items()}
    check_domains(kind, bare, domains, real)

    def decorate(formula: UserFunction) -> Model:
        name = getattr(formula, "__name__", kind).strip("<>")
        leading = ("row",) if hidden is None else ("row", "hidden")
        check_arguments(name, "log-likelihood", formula, domains, leading)
        if simulate is not None:
            check_arguments(name, "simulate function", simulate, domains, ("key", "row"))
        functions, start = (captured(formula), captured(hidden)), copy.deepcopy(init or {})
        ordered = _in_order(domains, formula)
        return Model(ModelDefinition(name, ordered, shapes, *functions, start, captured(simulate)))

    return decorate


def _in_order(domains: Mapping[str, Domain], formula: UserFunction) -> Mapping[str, Domain]:
    """A keyword of its own loses its place in the call, so the formula's signature gives it."""
    names, arguments = list(domains), list(inspect.signature(formula).parameters)
    if "simulate" in names and "simulate" in arguments:
        place = sum(name in domains for name in arguments[: arguments.index("simulate")])
        names.insert(place, names.pop())
    return {name: domains[name] for name in names}
