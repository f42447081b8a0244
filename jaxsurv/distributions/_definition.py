"""What the rest of the package knows of a family."""

import functools
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType

import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv._pickling import Unique
from jaxsurv.distributions._distribution import Distribution, Quadrature, hull
from jaxsurv.distributions.kernel._kernel import HAZARD, Kernel, UserFunction, has_branches
from jaxsurv.numerics._arrays import Array
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain, Integers, WithZero
from jaxsurv.numerics._logspace import Scaled, scaled_add

Init = Mapping[str, float] | Callable[[np.ndarray], Mapping[str, float]]
Read = Callable[..., Array]  # what a `Member` gives at some points, as a `Scaled`
Mean = Callable[..., Scaled]  # of a `Read` over a family's members, at parameters and points

SINCE = "(given)"  # the parameter of a family of survivors. No user's parameter can be so named


@dataclass(frozen=True, eq=False)  # hashed by identity, as the key of its compiled programs
class Definition(Unique):
    """A family has either a kernel of its own, or parts."""

    name: str
    domains: Mapping[str, Domain]
    distribution: Callable[[Params, Quadrature], Distribution]
    kernel: Kernel | None = None
    parts: tuple["Part", ...] = ()
    typed: Mapping[str, UserFunction] = field(default_factory=dict)  # the user's, by their role
    bases: tuple["Definition", ...] = ()  # the family whose formulas its own are made from
    init: Init | None = None
    normalize: bool = False
    has_atom: bool = False  # at 0, below values that are continuous
    shares: Callable[[Params], list[Array]] | None = None  # of its branches, if it is a blend
    average: Mean | None = None  # if it is that of another family, over rows or an effect
    size: int = 1  # about how many distributions lie behind each of its own
    # Why parameter values inside their domains, maybe arrays over rows, give no distribution.
    invalidity: Callable[[Params], str | None] | None = None
    is_valid: Callable[[Params], Array] | None = None  # that check in a program, but for its parts'
    recipe: tuple[str, Mapping[str, object]] | None = None  # the call that made it, for saving
    # Only the built-in families set these:
    trusted: bool = False  # the contract test has checked it, so users need not wait for that
    # The CDF and survival by special functions. Alone it is quicker to integrate the density.
    tails: Callable[..., tuple[Array, Array]] | None = None
    smooth: bool = False  # its branches join smoothly
    limits: Mapping[tuple[str, int], str] = field(default_factory=dict)  # by (parameter, sign)

    has_distribution = True  # unlike a model, which has only a likelihood
    shapes = MappingProxyType[str, tuple[int, ...]]({})  # no parameter is an array

    @property
    def formulas(self) -> Mapping[str, UserFunction]:
        """Those of its kernel, by their role."""
        return self.kernel.formulas if self.kernel else {}

    @property
    def kernels(self) -> Iterator[Kernel]:
        yield from [self.kernel] if self.kernel else ()
        for part in self.parts:
            yield from part.definition.kernels

    @functools.cached_property
    def support(self) -> Domain:
        """With any end that follows the parameters put at infinity."""
        support = hull([kernel.widest for kernel in self.kernels])
        return WithZero(0.0, support.upper) if self.has_atom else support

    @property
    def discrete(self) -> bool:
        return isinstance(self.support, Integers)

    @property
    def has_steps(self) -> bool:
        """Whether any single value has a probability, so that the CDF jumps there."""
        return self.discrete or self.has_atom

    def check_no_atom(self, purpose: str, instead: str = "") -> None:
        if self.has_atom:
            fault = f"{purpose} needs a continuous family, but {self.name} has mass at 0."
            raise FamilyError(f"{fault} {instead}".strip())

    @property
    def moving(self) -> bool:
        """Whether the support follows the parameters."""
        return any(kernel.moving for kernel in self.kernels)

    @property
    def needs_quadrature(self) -> bool:
        """Whether probabilities come from integrals, for want of a usable closed form."""
        return not all(kernel.closed for kernel in self.kernels)

    @functools.cached_property
    def density_needs_quadrature(self) -> bool:
        if self.shares is not None:
            return any(part.definition.density_needs_quadrature for part in self.parts)
        from_hazard = bool(self.parts) or HAZARD in self.formulas
        return self.normalize or (from_hazard and self.needs_quadrature)

    def validity(self, params: Params) -> Array:
        """Where `invalidity` would find no fault. It runs in a program too."""
        checks = [part.definition.validity(part.params(params)) for part in self.parts]
        checks += [base.validity(params) for base in self.bases]
        return functools.reduce(operator.and_, checks, not self.is_valid or self.is_valid(params))

    @property
    def has_classes(self) -> bool:
        """Whether each unit has a hidden label: its component, or whether it is cured."""
        return self.shares is not None

    @property
    def is_mixture(self) -> bool:
        return len(self.parts) > 1

    @property
    def mean(self) -> Mean | None:
        """If a unit follows one of several distributions: how to take a mean over those."""
        return self._over_components if self.is_mixture and self.shares else self.average

    def _over_components(self, read: Read, params: Params, *points: Array) -> Scaled:
        assert self.shares is not None
        terms = (read(Member(part.definition, part.params(params)), *points) for part in self.parts)
        weighted = zip(self.shares(params), terms, strict=True)
        return scaled_add(*(Scaled(scale, share * value) for share, (scale, value) in weighted))

    @property
    def has_mixture(self) -> bool:
        return self.is_mixture or any(part.definition.has_mixture for part in self.parts)

    @functools.cached_property
    def may_have_kink(self) -> bool:
        """Whether a formula branches. If none does, the test for a kink is spared."""
        if self.smooth or not self.kernel:
            return not self.smooth and any(part.definition.may_have_kink for part in self.parts)
        if self.bases:
            return any(base.may_have_kink for base in self.bases)
        main = next(iter(self.typed.values()))
        return has_branches(main, 1.0, **dict.fromkeys(self.domains, 1.0))


@dataclass(frozen=True)
class Part:
    """A family inside another."""

    definition: Definition
    names: Mapping[str, str]  # from its own name for a parameter to the whole's

    def params(self, whole: Params) -> dict[str, Array]:
        return {inner: whole[name] for inner, name in self.names.items() if name in whole}

    def distribution(self, whole: Params, quadrature: Quadrature) -> Distribution:
        return self.definition.distribution(self.params(whole), quadrature)


@dataclass(frozen=True)
class Member:
    """One of the distributions that another is the average of."""

    definition: Definition
    params: Params

    @functools.cached_property
    def distribution(self) -> Distribution:
        return self.definition.distribution(self.params, Quadrature())


def describe(params: Params) -> str:
    return ", ".join(f"{name}={float(value):.6g}" for name, value in params.items())
