"""Copy a function together with the values that it reads, as they are now.

The copy reaches through the user's own functions, objects and modules, and through containers and
arrays. What belongs to a library is shared, as are JAX's arrays and tracers, which never change.
"""

import copy
import functools
import sys
import types
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics._jax import behind_jit
from jaxsurv.numerics.capture._variables import variables

_PACKAGE = __name__.partition(".")[0]
_ATOMS = (bool, int, float, complex, str, bytes, type(None), np.generic)
_OF_MODULE = ("__builtins__", "__name__", "__package__", "__file__")
_OF_FUNCTION = ("__module__", "__qualname__", "__doc__")
_LARGE = 2**20  # bytes, from which functions share one copy of an array that has not changed

_ARRAYS: "weakref.WeakValueDictionary[int, np.ndarray]" = weakref.WeakValueDictionary()


class Snapshot:
    """One copy in the making. A value that is met twice is copied once."""

    def __init__(self) -> None:
        self._copies: dict[int, tuple[Any, Any]] = {}  # with the original, so that its id is kept
        self._undefined: list[Callable[[], None]] = []

    def of(self, value: Any, attributes: set[str] | None = None) -> Any:
        """With `attributes`, the value is used only to look those up."""
        if isinstance(value, (*_ATOMS, jax.Array)):
            return value
        if isinstance(value, type | types.ModuleType):
            if attributes is None or not _is_users(value):
                return value
            defined = [name for name in attributes if hasattr(value, name)]
            return _Namespace(value, {name: self.of(getattr(value, name)) for name in defined})
        if id(value) not in self._copies:
            try:
                self._remember(value, self._copied(value))
            except Exception:  # an object may refuse to be copied in any way, and is then shared
                self._remember(value, value)
        return self._copies[id(value)][1]

    def of_callable(self, function: Any) -> Any:
        is_object = not isinstance(function, type | types.FunctionType) and _is_users(function)
        return self.of(function.__call__ if is_object else function)

    def complete(self) -> None:
        """Take the variables that had no value before, such as a helper defined further down."""
        waiting, self._undefined = self._undefined, []
        for take in waiting:
            take()

    def _remember(self, value: Any, copied: Any) -> Any:
        self._copies[id(value)] = value, copied
        return copied

    def _copied(self, value: Any) -> Any:
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, types.MethodType):
            return types.MethodType(self.of(value.__func__), self.of(value.__self__))
        if type(value) is functools.partial:
            function, arguments, options = self.of((value.func, value.args, value.keywords))
            return functools.partial(function, *arguments, **options)
        if (jitted := behind_jit(value)) is not None:
            return value if (inner := self.of(jitted)) is jitted else _in_place_of_jit(inner)
        if isinstance(value, tuple | list | dict | set):
            return self._container(value)
        if type(value) is np.ndarray and value.nbytes > _LARGE:
            return _shared_copy(value)
        if hasattr(type(value), "__array__") and hasattr(type(value), "copy"):
            return value.copy()
        if isinstance(value, types.SimpleNamespace | jax.custom_jvp | jax.custom_vjp):
            return self._object(value)
        return (
            self._object(value)
            if _is_users(value) and not hasattr(type(value), "__del__")
            else value
        )

    def _container(self, items: Any) -> Any:
        if isinstance(items, tuple):
            parts = map(self.of, items)
            return tuple(parts) if type(items) is tuple else _as_named(items, parts)
        if not items:  # it holds no value to keep, and is there to be filled
            return items
        copied = self._remember(items, copy.copy(items))
        copied.clear()
        # Keys are copied too, because a function or an object is looked up by its identity.
        if isinstance(items, dict):
            for key, item in items.items():
                copied[self.of(key)] = self.of(item)
        else:
            (copied.extend if isinstance(items, list) else copied.update)(map(self.of, items))
        return copied

    def _object(self, instance: Any) -> Any:
        copied = self._remember(instance, copy.copy(instance))
        if copied is instance:  # as a member of an enumeration is
            return instance
        for name in _state_of(instance):
            object.__setattr__(copied, name, self.of(getattr(instance, name)))
        return copied

    def _function(self, function: types.FunctionType) -> types.FunctionType:
        code, source = function.__code__, function.__globals__
        is_users = _is_users_module(source.get("__name__"), source.get("__file__"))
        if not is_users and (not function.__closure__ or _is_importable(function)):
            return function
        global_uses, cell_uses, assigned, mutated, by_name = variables(code)
        # A function that assigns to a variable outside itself keeps state there on purpose.
        shares_globals = not is_users or not assigned.isdisjoint(global_uses)
        kept = source.keys() if by_name else source.keys() & {*_OF_MODULE, *mutated}
        scope = source if shares_globals else {name: source[name] for name in kept}
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        fresh = {k: types.CellType() for k in cells if k not in {*assigned, *mutated, "__class__"}}
        closure = tuple((cells | fresh).values())
        copied = types.FunctionType(code, scope, function.__name__, None, closure)
        self._remember(function, copied)
        for name in _OF_FUNCTION:
            setattr(copied, name, getattr(function, name))
        copied.__defaults__ = self.of(function.__defaults__)
        copied.__kwdefaults__ = self.of(function.__kwdefaults__)
        vars(copied).update({name: self.of(value) for name, value in vars(function).items()})
        for name, cell in fresh.items():
            self._take_cell(cells[name], cell, cell_uses.get(name))
        for name, attributes in () if shares_globals else global_uses.items():
            if name not in mutated or name not in source:
                self._take_global(source, scope, name, attributes)
        return copied

    def _take_global(self, source: dict, scope: dict, name: str, attributes: Any) -> None:
        if name in source:
            scope[name] = self.of(source[name], attributes)
        else:
            self._undefined.append(lambda: self._take_global(source, scope, name, attributes))

    def _take_cell(self, source: types.CellType, cell: types.CellType, attributes: Any) -> None:
        try:
            value = source.cell_contents
        except ValueError:
            self._undefined.append(lambda: self._take_cell(source, cell, attributes))
        else:
            cell.cell_contents = self.of(value, attributes)


class _Namespace:
    """A user's module or class, with copies of the attributes that a function looks up."""

    def __init__(self, source: Any, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes, _source=source)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "_source":
            raise AttributeError(name)
        return getattr(self._source, name)


def _in_place_of_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """It is only called inside a trace, where all that `jit` does is to convert arrays."""

    @functools.wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        arguments, options = jax.tree.map(
            lambda x: jnp.asarray(x) if isinstance(x, np.ndarray) else x, (arguments, options)
        )
        return function(*arguments, **options)

    return call


def _shared_copy(array: np.ndarray) -> np.ndarray:
    known = _ARRAYS.get(id(array))
    if known is None or known.dtype != array.dtype or not np.array_equal(known, array):
        known = _ARRAYS[id(array)] = array.copy()
    return known


def _as_named(items: Any, parts: Iterator[Any]) -> Any:
    return items._make(parts) if hasattr(items, "_make") else items


def _state_of(instance: Any) -> set[str]:
    """The names of its attributes, with the constants and methods that its class gives it."""
    names = set(getattr(instance, "__dict__", ()))
    # JAX may flatten a pytree by its attributes, so a pytree gets no more of them.
    has_room = hasattr(instance, "__dict__") and jax.tree_util.all_leaves([instance])
    for kind in filter(_is_users, type(instance).__mro__):
        for name, value in vars(kind).items():
            is_slot = isinstance(value, types.MemberDescriptorType)
            is_plain = isinstance(value, types.FunctionType) or not hasattr(value, "__get__")
            if not name.startswith("__") and (is_slot or (has_room and is_plain)):
                names |= {name} if hasattr(instance, name) else set()
    return names


def _is_importable(function: types.FunctionType) -> bool:
    return getattr(sys.modules.get(function.__module__), function.__name__, None) is function


def _is_users(value: Any) -> bool:
    """Whether a module, a class, or an object's class is the user's rather than a library's."""
    if isinstance(value, types.ModuleType):
        return _is_users_module(value.__name__, vars(value).get("__file__"))
    name = (value if isinstance(value, type) else type(value)).__module__
    return _is_users_module(name, getattr(sys.modules.get(name), "__file__", None))


def _is_users_module(name: str | None, file: str | None) -> bool:
    package = (name or "").partition(".")[0]
    if package in (_PACKAGE, "jax", "jaxlib", "numpy") or package in sys.stdlib_module_names:
        return False
    return not any(folder in (file or "") for folder in ("site-packages", "dist-packages"))
