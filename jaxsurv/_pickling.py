"""Families and results as pickles, so that they can be sent to other processes.

They hold functions, often lambdas, which the standard pickler cannot write. So each hands that
pickler the bytes that cloudpickle makes of it. No file that jaxsurv reads or writes holds a pickle.
"""

import collections
import functools
import io
import os
import pickle
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_KNOWN: "weakref.WeakValueDictionary[bytes, Any]" = weakref.WeakValueDictionary()
_KEPT: collections.deque = collections.deque(maxlen=32)  # so that a worker compiles a family once


class Portable:
    """An object that any pickler can write. Its cached properties are left behind."""

    def __reduce__(self) -> tuple:
        return pickle.loads, (dumps(self),)

    def _parts(self) -> tuple:
        return object.__new__, (type(self),), _state(self), None, None, _fill


class Unique(Portable):
    """An immutable object whose identity has a meaning. A process holds only one copy of it.

    A family is the key of its compiled programs, and two estimates are correlated if they come
    from the same fit.
    """

    def _parts(self) -> tuple:
        token = vars(self).setdefault("_token", os.urandom(16))
        _KNOWN[token] = self
        if "_call" in vars(self):
            return _made_again, (token, *vars(self)["_call"])
        return _known_or_blank, (token, type(self)), _state(self), None, None, _fill


def made_by(result: T, maker: Callable[..., T], *arguments: Any) -> T:
    """Have a `Unique` travel as the call that makes it."""
    vars(result).setdefault("_call", (maker, arguments))
    return result


def dumps(value: Any) -> bytes:
    import cloudpickle

    cache: Any = type(functools.cache(int))  # around a local function, it has no name to travel by

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, each: Any) -> Any:
            if isinstance(each, Portable):
                return each._parts()
            if type(each) is cache and "<locals>" in getattr(each, "__qualname__", "<locals>"):
                return _cached_again, (each.__wrapped__, each.cache_parameters())
            return super().reducer_override(each)

    buffer = io.BytesIO()
    Pickler(buffer, protocol=5).dump(value)
    return buffer.getvalue()


def _cached_again(function: Callable[..., T], options: dict[str, Any]) -> Callable[..., T]:
    return functools.lru_cache(**options)(function)


def _state(instance: object) -> dict[str, Any]:
    def is_cached(name: str) -> bool:
        return isinstance(getattr(type(instance), name, None), functools.cached_property)

    return {name: value for name, value in vars(instance).items() if not is_cached(name)}


def _fill(instance: object, state: dict[str, Any]) -> None:
    if not vars(instance):
        vars(instance).update(state)


def _known_or_blank(token: bytes, kind: type) -> Any:
    return _KNOWN.setdefault(token, object.__new__(kind))


def _made_again(token: bytes, maker: Callable[..., Any], arguments: tuple) -> Any:
    if (instance := _KNOWN.get(token)) is None:
        instance = _KNOWN[token] = made_by(maker(*arguments), maker, *arguments)
        vars(instance).setdefault("_token", token)
        _KEPT.append(instance)
    return instance
