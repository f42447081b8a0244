"""The one way in for every function that a user hands over."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp

from jaxsurv._pickling import Portable
from jaxsurv.numerics.capture._snapshot import Snapshot

T = TypeVar("T")


def captured(function: T) -> T:
    """The function, unaffected by later changes to the variables it reads. Other values pass."""
    if not callable(function) or isinstance(function, Captured):
        return function
    kept: Any = Captured(function)
    return function if kept._copy is function else kept


class Captured(Portable):
    """A copy of a function and of what it reads.

    A trace could not stand in for it, since the function is traced later for other shapes and
    precisions, is pickled, and need not be written in JAX at all.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__doc__ = function.__doc__
        if hasattr(function, "__name__"):
            self.__name__ = function.__name__
        self._original: Callable[..., Any] | None = function  # until a call has worked
        self._snapshot: Snapshot | None = Snapshot()
        self._copy = self._snapshot.of_callable(function)
        self._single: Callable[..., Any] | None = None

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self._copy)

    def __call__(self, /, *arguments: Any, **options: Any) -> Any:
        if (original := self._original) is None:
            return self._at_precision()(*arguments, **options)
        self._complete()
        with contextlib.suppress(Exception):  # a true fault shows again below
            result = self._at_precision()(*arguments, **options)
            self._original = self._snapshot = None
            return result
        # The copy failed, so it was made too early. Copy the function again as it is now.
        later = Captured(original)
        result = later._at_precision()(*arguments, **options)
        vars(self).update(vars(later), _original=None, _snapshot=None)
        return result

    def _complete(self) -> None:
        if self._snapshot is not None:
            self._snapshot.complete()
            self._single = None

    def _at_precision(self) -> Callable[..., Any]:
        """JAX remembers the type that it first gave a NumPy array, so float32 has its own copy."""
        if jnp.result_type(float) == jnp.float64:
            return self._copy
        self._single = self._single or Snapshot().of_callable(self._copy)
        return self._single

    def _parts(self) -> tuple:
        self._complete()
        return Captured, (self._copy,)
