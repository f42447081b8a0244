"""All that the package uses of JAX beyond its stable interface: tracers and the parts of a jaxpr.

JAX may move these in any release, so no other file touches them.
"""

import functools
import importlib
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax

T = TypeVar("T")
Jaxpr: TypeAlias = Any  # a traced function with its constants, as `jax.make_jaxpr` gives it


def _internal(module: str, name: str, *attributes: str) -> Any:
    """A name in JAX, which must still have the attributes that this file reads."""
    try:
        value = getattr(importlib.import_module(module), name)
        for attribute in attributes:
            getattr(value, attribute)
    except (ImportError, AttributeError) as error:
        raise ImportError(
            f"jaxsurv does not work with JAX {jax.__version__}, which has moved or changed "
            f"{module}.{name} ({error}). Upgrade jaxsurv, or install an earlier JAX."
        ) from error
    return value


Tracer = _internal("jax.core", "Tracer")
SymbolicZero = _internal("jax.custom_derivatives", "SymbolicZero")
outside_any_trace = _internal("jax.core", "eval_context")
_eval_jaxpr = _internal("jax.core", "eval_jaxpr")
_Jaxpr = _internal("jax.extend.core", "Jaxpr", "constvars", "invars", "outvars", "eqns")
_Literal = _internal("jax.extend.core", "Literal", "val", "aval")
_Primitive = _internal("jax.extend.core", "Primitive", "bind", "get_bind_params")
_internal("jax.extend.core", "JaxprEqn", "primitive", "params", "invars", "outvars", "ctx")
_Jitted = type(jax.jit(lambda: None))


class Operation(NamedTuple):
    """One equation of a jaxpr."""

    equation: Any

    @property
    def name(self) -> str:
        return self.equation.primitive.name

    @property
    def params(self) -> dict[str, Any]:
        return self.equation.params

    @property
    def inputs(self) -> list[Any]:
        """The shape and dtype of each."""
        return [atom.aval for atom in self.equation.invars]

    @property
    def outputs(self) -> list[Any]:
        return [atom.aval for atom in self.equation.outvars]

    @property
    def gives_list(self) -> bool:
        return self.equation.primitive.multiple_results

    @property
    def inner(self) -> list[Jaxpr]:
        """The functions that it calls: a jitted function, a loop's body, the branches."""
        values = jax.tree.leaves(list(self.params.values()), is_leaf=_is_jaxpr)
        return [value for value in values if _is_jaxpr(value)]

    @property
    def is_lapack(self) -> bool:
        return self.equation.primitive in _linear_algebra()

    def bind(self, *values: Any) -> Any:
        primitive = self.equation.primitive
        with self.equation.ctx.manager:
            return primitive.bind(*values, **primitive.get_bind_params(self.params))


def operations(jaxpr: Jaxpr, inside: Collection[str] | None = None) -> Iterator[Operation]:
    """Its operations, and those that they call. `inside` limits which are looked into, by name."""
    for operation in map(Operation, _body(jaxpr).eqns):
        yield operation
        if inside is None or operation.name in inside:
            for inner in operation.inner:
                yield from operations(inner, inside)


def interpret(
    jaxpr: Jaxpr,
    inputs: Sequence[T],
    constant: Callable[[Any, Any], T],
    apply: Callable[[Operation, list[T]], Sequence[T]],
) -> list[T]:
    """Run a jaxpr on values of another kind. `constant` is given a value, and its type."""
    body = _body(jaxpr)
    values = {k: constant(v, k.aval) for k, v in zip(body.constvars, jaxpr.consts, strict=True)}
    values |= dict(zip(body.invars, inputs, strict=True))

    def value_of(atom: Any) -> T:
        return constant(atom.val, atom.aval) if isinstance(atom, _Literal) else values[atom]

    for equation in body.eqns:
        results = apply(Operation(equation), [value_of(atom) for atom in equation.invars])
        values |= dict(zip(equation.outvars, results, strict=True))
    return [value_of(atom) for atom in body.outvars]


def replay(jaxpr: Jaxpr, *inputs: Any, closed_over: Sequence[Any] | None = None) -> list[Any]:
    """Run a jaxpr on arrays, with other values for those that it closes over if they are given."""
    with jax.debug_nans(False):  # JAX's own functions pass through NaN on purpose
        return _eval_jaxpr(_body(jaxpr), closed_over or closure_of(jaxpr), *inputs)


def closure_of(jaxpr: Jaxpr) -> list[Any]:
    """The values that it closes over. Any tracer of the caller's is among them."""
    return list(getattr(jaxpr, "consts", ()))


def constants_in(jaxpr: Jaxpr) -> Iterator[Any]:
    """Every constant at any depth, whether JAX keeps it in the closure or as a literal."""
    body = _body(jaxpr)
    atoms = [*(atom for equation in body.eqns for atom in equation.invars), *body.outvars]
    yield from closure_of(jaxpr)
    yield from (atom.val for atom in atoms if isinstance(atom, _Literal))
    for operation in map(Operation, body.eqns):
        for inner in operation.inner:
            yield from constants_in(inner)


def name_in_jax(jaxpr: Jaxpr) -> str | None:
    """The name of the function that was traced, if that is one of JAX's own."""
    source = _body(jaxpr).debug_info
    return source.func_name if (source.func_filename or "").startswith(jax.__path__[0]) else None


def name_of(jaxpr: Jaxpr) -> str:
    """The name of the function that was traced."""
    return _body(jaxpr).debug_info.func_name


def behind_jit(value: Any) -> Callable[..., Any] | None:
    """The function that `jax.jit` was given, if `value` is its result."""
    return getattr(value, "__wrapped__", None) if isinstance(value, _Jitted) else None


def _body(jaxpr: Jaxpr) -> Any:
    """JAX 0.10 wraps the equations in a `ClosedJaxpr`, and later versions do not."""
    return jaxpr if isinstance(jaxpr, _Jaxpr) else jaxpr.jaxpr


def _is_jaxpr(value: Any) -> bool:
    return isinstance(value, _Jaxpr) or type(value).__name__ == "ClosedJaxpr"


@functools.cache
def _linear_algebra() -> frozenset[Any]:
    return frozenset(x for x in vars(jax.lax.linalg).values() if isinstance(x, _Primitive))
