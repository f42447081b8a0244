"""Functions that are known by their logarithms, so that a formula can keep them in the tails."""

import contextlib
import contextvars
import enum
import functools
import itertools
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics._arrays import Array, constant, namespace, quiet
from jaxsurv.numerics._autodiff import forward_only
from jaxsurv.numerics._jax import SymbolicZero
from jaxsurv.numerics._programs import usual_rules
from jaxsurv.numerics._roots import tangent_only

# True while a user's formula is traced, to be read and rewritten.
READING = contextvars.ContextVar("reading", default=False)


_serial = itertools.count()
_by_name: weakref.WeakValueDictionary[str, "Known"] = weakref.WeakValueDictionary()


class Scale(enum.Enum):
    """The form in which the logarithms take x, which is the last argument."""

    PLAIN = enum.auto()
    LOG = enum.auto()  # its logarithm, and then itself
    ODDS = enum.auto()  # its log-odds


@dataclass(frozen=True, eq=False)
class Special:
    """`logs` has a last axis: a function's logarithm, and for a CDF its complement's too."""

    logs: Callable[..., Array]
    scale: Scale
    is_cdf: bool = False
    is_exact: bool = True  # to within rounding, for all arguments

    @quiet
    def __call__(self, *arguments: Array) -> Array:
        if namespace(*arguments) is np:
            return self.logs(*np.broadcast_arrays(*arguments))
        return self._traced(*arguments)

    @quiet
    def at(self, *arguments: Array) -> Array:
        """For x as it stands."""
        *shapes, x = arguments
        xp = namespace(*arguments)
        if self.scale is Scale.ODDS:
            return self(*shapes, xp.log(x) - xp.log1p(-x))
        return self(*shapes, xp.log(x), x) if self.scale is Scale.LOG else self(*arguments)

    @functools.cached_property
    def _traced(self) -> Callable[..., Array]:
        def logs(*arguments: Array) -> Array:
            with usual_rules():
                if self.scale is not Scale.LOG:
                    return self.logs(*arguments)
                # Derivatives in log(x) stay moderate where those in x would overflow.
                *shapes, log_x, x = arguments
                return self.logs(*shapes, log_x, constant(x) * jnp.exp(tangent_only(log_x)))

        return jax.jit(logs)


@dataclass(frozen=True, eq=False)
class Known:
    """One of the functions of a `Special`, for arrays of one shape.

    Attributes:
        slope: Its derivative in x, if that has a formula. A density that is derived from a CDF
            then holds no integral.
    """

    special: Special
    index: int = 0
    slope: Callable[..., Array] | None = None
    name: str = field(default_factory=lambda: f"jaxsurv_special_{next(_serial)}")

    def __post_init__(self) -> None:
        _by_name[self.name] = self

    @quiet
    def __call__(self, *arguments: Array) -> Array:
        return (self._value if namespace(*arguments) is np else self._with_rule)(*arguments)

    def _value(self, *arguments: Array) -> Array:
        return namespace(*arguments).exp(self.special.at(*arguments)[..., self.index])

    @functools.cached_property
    def _with_rule(self) -> Callable[..., Array]:
        def value(*arguments: Array) -> Array:
            return self._value(*arguments)

        value.__name__ = value.__qualname__ = self.name  # by which a jaxpr shows the call
        function = jax.custom_jvp(value)
        function.defjvp(self._rule, symbolic_zeros=True)
        return function

    def _rule(self, arguments: Sequence[Array], tangents: Sequence[Any]) -> tuple[Array, Array]:
        moving = {k: t for k, t in enumerate(tangents) if not isinstance(t, SymbolicZero)}
        value, last, changes = self(*arguments), len(arguments) - 1, []
        if self.slope and last in moving:
            changes.append(self.slope(*arguments) * moving.pop(last))
        if moving:
            # At an end the value is the same for all shapes, but its logarithm has no derivative.
            inside = jnp.isfinite(self.special.at(*map(constant, arguments))).all(axis=-1)
            safe = [jnp.where(inside, each, 0.5) for each in arguments]

            def log(moved: dict[int, Array]) -> Array:
                now = (moved.get(k, each) for k, each in enumerate(safe))
                return forward_only(self.special.at)(*now)[..., self.index]

            _, change = jax.jvp(log, ({k: safe[k] for k in moving},), (moving,))
            changes.append(jnp.where(inside | jnp.isnan(value), value, 0.0) * change)
        return value, functools.reduce(jnp.add, changes)


@contextlib.contextmanager
def reading() -> Iterator[None]:
    token = READING.set(True)
    try:
        yield
    finally:
        READING.reset(token)


def both_tails(special: Special, density: Callable[..., Array]) -> tuple[Known, Known]:
    """A CDF and its complement."""
    return Known(special, 0, density), Known(special, 1, lambda *given: -density(*given))


def known_by(name: str) -> Known | None:
    return _by_name.get(name)
