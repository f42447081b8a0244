"""What the catalogue can say of a family beyond what the public decorator takes."""

import dataclasses
from collections.abc import Callable
from typing import Any

from jaxsurv.distributions._family import Family, definition_of


def built_in(
    smooth: bool = True, **limits: tuple[str | None, str | None]
) -> Callable[[Family], Family]:
    """Vouch for a family, and name what it tends to as a parameter runs (down, up)."""
    simpler = {
        (name, sign): limit
        for name, ends in limits.items()
        for sign, limit in zip((-1, 1), ends, strict=True)
        if limit
    }
    return lambda plain: vouch(plain, smooth=smooth, limits=simpler)


def vouch(plain: Family, **known: Any) -> Family:
    """The same family, spared the checks that the contract test has made for it."""
    return Family(dataclasses.replace(definition_of(plain), trusted=True, **known), plain.__doc__)
