"""Copy a function together with the values that it reads, as they are now.

The copy reaches through the user's own functions, objects and modules, and through containers and
arrays. What belongs to a library is shared, as are JAX's arrays and tracers, which never change.
"""

import copy
import dis
import functools
import itertools
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.numerics._jax import behind_jit

_PACKAGE = __name__.partition(".")[0]
_ATOMS = (bool, int, float, complex, str, bytes, type(None), np.generic)
_OF_MODULE = ("__builtins__", "__name__", "__package__", "__file__")
_OF_FUNCTION = ("__module__", "__qualname__", "__doc__")

Uses = dict[str, set[str] | None]  # the attributes read from each variable; None if it is passed on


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
            self._remember(value, self._copied(value))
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
        if hasattr(type(value), "__array__") and hasattr(type(value), "copy"):
            return value.copy()
        if isinstance(value, types.SimpleNamespace | jax.custom_jvp | jax.custom_vjp):
            return self._object(value)
        return self._object(value) if _is_users(value) and not hasattr(value, "__del__") else value

    def _container(self, items: Any) -> Any:
        if isinstance(items, tuple):
            parts = map(self.of, items)
            return tuple(parts) if type(items) is tuple else _as_named(items, parts)
        if not items:  # it holds no value to keep, and is there to be filled
            return items
        copied = self._remember(items, copy.copy(items))
        if not isinstance(items, set):
            for key in items if isinstance(items, dict) else range(len(items)):
                copied[key] = self.of(items[key])
        return copied

    def _object(self, instance: Any) -> Any:
        try:
            copied = self._remember(instance, copy.copy(instance))
        except (TypeError, copy.Error):
            return instance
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
        global_uses, cell_uses, assigned = _variables(code)
        # A function that assigns to a variable outside itself keeps state there on purpose.
        shares_globals = not is_users or not assigned.isdisjoint(global_uses)
        scope = source if shares_globals else {k: source[k] for k in _OF_MODULE if k in source}
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        fresh = {k: types.CellType() for k in cells if k not in assigned and k != "__class__"}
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


@functools.lru_cache(maxsize=256)
def _variables(code: types.CodeType) -> tuple[Uses, Uses, frozenset[str]]:
    """The globals and the cells that the code uses, and which of them it assigns to."""
    uses: dict[str, Uses] = {"GLOBAL": {}, "DEREF": {}}
    assigned = set()
    for block in _blocks(code):
        steps = [step for step in dis.get_instructions(block) if step.opname != "EXTENDED_ARG"]
        for step, following in itertools.pairwise(steps):
            action, _, place = step.opname.replace("LOAD_NAME", "LOAD_GLOBAL").partition("_")
            if place not in uses:
                continue
            attributes = uses[place].setdefault(step.argval, set())
            if action != "LOAD":
                assigned.add(step.argval)
            elif attributes is not None and following.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                attributes.add(following.argval)
            else:
                uses[place][step.argval] = None
    return uses["GLOBAL"], uses["DEREF"], frozenset(assigned)


def _blocks(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _blocks(constant)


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
