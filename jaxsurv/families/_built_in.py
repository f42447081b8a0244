"""What a built-in family declares beyond what the public decorator takes."""

import functools
import importlib
from collections.abc import Callable, Hashable
from typing import Any

from jaxsurv._pickling import made_by
from jaxsurv.distributions._decorators import defined_by
from jaxsurv.distributions._family import Family, definition_of
from jaxsurv.distributions.kernel._kernel import Kernel


def built_in(
    smooth: bool = True,
    tails: Callable[..., Any] | None = None,
    **limits: tuple[str | None, str | None],
) -> Callable[[Family], Family]:
    """Mark a family as trusted, and name what it tends to as a parameter runs (down, up)."""
    simpler = {
        (name, sign): limit
        for name, ends in limits.items()
        for sign, limit in zip((-1, 1), ends, strict=True)
        if limit
    }
    return lambda plain: _travelling(
        as_trusted(plain, smooth=smooth, tails=tails, limits=simpler), _named, plain.name
    )


def shared(maker: Callable[..., Family]) -> Callable[..., Family]:
    """Equal arguments give one family, and so the same compiled programs, in a pickle too."""

    @functools.lru_cache(maxsize=32)
    @functools.wraps(maker)
    def make(*arguments: Hashable) -> Family:
        return _travelling(maker(*arguments), make, *arguments)

    return make


def as_trusted(plain: Family, **known: Any) -> Family:
    """The same family without rewriting or checks, as the test suite checks it as typed."""
    definition = definition_of(plain)
    assert definition.kernel
    kernel = Kernel(definition.domains, definition.typed, definition.kernel.given_support)
    known = {"name": definition.name, "init": definition.init, "trusted": True} | known
    return Family(defined_by(kernel, typed=definition.typed, **known), plain.__doc__)


def _travelling(family: Family, maker: Callable[..., Family], *arguments: Any) -> Family:
    made_by(definition_of(family), definition_of, family)
    return made_by(family, maker, *arguments)


def _named(name: str) -> Family:
    return getattr(importlib.import_module(__package__), name)
