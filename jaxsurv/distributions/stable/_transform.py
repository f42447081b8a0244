"""A user's function of x, as the logarithm of its size and its sign, for taking its expectation."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.distributions.stable._nodes import Node, apply, below, evaluated, variable
from jaxsurv.distributions.stable._reading import read
from jaxsurv.distributions.stable._scaling import Scaling
from jaxsurv.numerics._arrays import Array, broadcast, is_traced, namespace, quiet
from jaxsurv.numerics._domains import Domain
from jaxsurv.numerics._precision import real_array
from jaxsurv.numerics._programs import Program, compiled, on_host, pad, slices, usual_rules
from jaxsurv.numerics.capture._captured import captured
from jaxsurv.numerics.capture._closures import hoisted
from jaxsurv.special._known import reading

_BLOCK = 2**12
_SWITCHES = {"lt", "le", "min", "max"}  # which turn where their two arguments cross


class Transform(NamedTuple):
    """Its functions take x, the place of an entry among the results, and the `closed_over`."""

    parts: Callable[..., Sequence[Array]]  # the logarithm of the size, and a number of that sign
    shape: tuple[int, ...]  # of its result
    signs: tuple[int, ...] = (1, -1)  # that it may have
    switches: tuple[Callable[..., Array], ...] = ()  # it may jump or turn where one is zero
    closed_over: tuple[Array, ...] = ()  # single numbers that the caller is tracing

    @property
    def places(self) -> np.ndarray:
        return np.arange(math.prod(self.shape), dtype=float).reshape(self.shape)


def transform_of(g: Callable[[Any], Any], support: Domain, in_a_trace: bool = False) -> Transform:
    """One that JAX can trace is read, so that it does not overflow and its jumps can be found."""
    if not callable(g):
        raise ValueError(f"g must be a function of one value, such as jnp.log, not {g!r}.")
    g = captured(g)
    try:
        with usual_rules(), reading(), jax.enable_x64(jax.config.x64_enabled or not in_a_trace):
            return _read(g, int(support.lower >= 0) - int(support.upper <= 0))
    except TypeError:  # as all of JAX's errors of tracing are. A true fault shows again below
        if in_a_trace:
            raise
    return _in_numpy(g)


def _read(g: Callable[[Any], Any], sign: int) -> Transform:
    one, shapes = jax.ShapeDtypeStruct((), jnp.result_type(float)), list[tuple[int, ...]]()

    def entry(x: Array, place: Array) -> Array:
        shapes.append((value := real_array(g(x))).shape)
        return value.ravel()[place.astype(int)] if value.ndim else value

    pure, values = hoisted(entry, one, one)
    kinds = [(np.shape(value), jnp.result_type(value)) for value in values]

    def of_numbers(x: Array, place: Array, *numbers: Array) -> Array:
        rest = iter(numbers)
        arrays = [
            jnp.array([next(rest) for _ in np.ndindex(shape)]).reshape(shape)
            if shape
            else next(rest)
            for shape, _ in kinds
        ]
        return pure([x.astype(kind[1]) for x, kind in zip(arrays, kinds, strict=True)], x, place)

    numbers = tuple(number for value in values for number in jnp.ravel(value))
    inputs = [variable(sign, True), *(variable(0, False) for _ in range(1 + len(numbers)))]
    [node], scaling = read(jax.make_jaxpr(of_numbers)(*[one] * len(inputs)), inputs), Scaling()
    parts = [scaling.log_size(node), scaling.form(node).factor]
    gaps = [scaling.plain(gap) for each in below([node]) if (gap := _gap(each)) and gap.varies]
    return Transform(
        _function_of(parts, inputs),
        shapes[0],
        (node.sign,) if node.sign else (1, -1),
        tuple(_function_of([gap], inputs) for gap in gaps if not _has_call([gap])),
        numbers,
    )


def _gap(node: Node) -> Node | None:
    if node.op == "abs":
        return node.args[0]
    return apply("add", node.args[0], -node.args[1]) if node.op in _SWITCHES else None


def _has_call(nodes: list[Node]) -> bool:
    return any(node.op == "call" for node in below(nodes))


def _function_of(nodes: list[Node], inputs: list[Node]) -> Callable[..., Sequence[Array]]:
    """NumPy computes it at once, unless it holds a call that only JAX can make."""

    def computed(xp: Any, *arrays: Array) -> list[Array]:
        values = dict(zip(inputs, arrays, strict=True))
        return [evaluated(node, values, xp) for node in nodes]

    mapped, has_call = jax.vmap(functools.partial(computed, jnp)), _has_call(nodes)
    program = functools.cache(lambda: compiled(mapped))

    @quiet
    def function(*arrays: Array) -> Sequence[Array]:
        if namespace(*arrays) is np and not has_call:
            return broadcast(*computed(np, *arrays), *arrays)[: len(nodes)]
        arrays = tuple(broadcast(*arrays))
        flat = [array.ravel() for array in arrays]
        results = mapped(*flat) if is_traced(flat) else _in_blocks(program(), flat)
        return [result.reshape(arrays[0].shape) for result in results]

    return function


def _in_blocks(program: Program, columns: list[np.ndarray]) -> np.ndarray:
    count = len(columns[0])
    with on_host():
        blocks = [program(*(pad(x[at], _BLOCK) for x in columns)) for at in slices(count, _BLOCK)]
    return np.hstack([np.array(block) for block in blocks])[:, :count]


@quiet
def _in_numpy(g: Callable[[Any], Any]) -> Transform:
    """Of a whole array if it can take one, and otherwise of one number after another."""

    def one(x: float) -> Any:
        try:
            return g(x)
        except (OverflowError, ZeroDivisionError):
            return math.inf
        except ValueError as error:
            if "domain" not in str(error) and "expected a" not in str(error):  # as `math` puts it
                raise
            return math.nan

    with on_host():
        shape = np.shape(one(0.5))
        try:
            takes_arrays = not shape and np.shape(g(np.full(3, 0.5))) == (3,)
        except (TypeError, ValueError):
            takes_arrays = False

    @quiet
    def parts(x: np.ndarray, place: np.ndarray) -> Sequence[np.ndarray]:
        x, place = np.broadcast_arrays(x, place)
        with on_host():
            if takes_arrays:
                values = np.asarray(g(x.ravel()), float)
            else:
                both = zip(x.ravel().tolist(), place.astype(int).ravel().tolist(), strict=True)
                values = np.array([np.broadcast_to(one(x), shape).flat[k] for x, k in both], float)
        return np.log(abs(values)).reshape(x.shape), values.reshape(x.shape)

    return Transform(parts, shape)
