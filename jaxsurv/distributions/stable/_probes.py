"""A formula's values at a few parameters, on the way to each end of its support.

They show which rewriting is worth making. No rewriting changes what a formula means.
"""

import enum
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.distributions.stable._nodes import Node, below, evaluated
from jaxsurv.distributions.stable._scaling import Scaling
from jaxsurv.numerics._arrays import is_traced, quiet
from jaxsurv.numerics._programs import compiled, on_host, to_host

# On the link scales: all above zero, all below, then of both signs. None is special to a family.
_LINKS = np.array([[0.61, 0.13], [-0.23, -0.11], [1.9, -1.37], [-1.7, 1.23]])
_OUTWARD = np.array([0.4, 3, 10, 25, 80])
PLACES = np.concatenate([-_OUTWARD, _OUTWARD])  # on the axis


class View(NamedTuple):
    """One end, at one set of parameters."""

    row: int
    upper: bool


VIEWS = tuple(itertools.starmap(View, itertools.product(range(len(_LINKS)), (False, True))))


class Trend(enum.Enum):
    VANISHES, SETTLES, GROWS, UNKNOWN = range(4)


def links(count: int) -> np.ndarray:
    """For each of `count` parameters, a column of values."""
    return (_LINKS[:, 0] + _LINKS[:, 1] * (np.arange(count) % 4)[:, None])[..., None]


class Probes:
    def __init__(self, inputs: Mapping[Node, np.ndarray], views: Sequence[View] = VIEWS) -> None:
        self.views = views
        self.inputs, self.values, self.scaling = inputs, dict(inputs), Scaling()
        self.shape = np.broadcast_shapes(*(values.shape for values in inputs.values()))

    @quiet
    def __call__(self, node: Node) -> np.ndarray:
        """By set of parameters and place. `node` comes from a `Scaling`."""
        plain = below([node], lambda each: each in self.values or each.op == "call")
        reached = {node}.union(*(each.args for each in plain))
        if calls := [each for each in reached if each.op == "call" and each not in self.values]:
            self.values |= dict(zip(calls, self._by_jax(calls), strict=True))
        return np.broadcast_to(evaluated(node, self.values, np), self.shape)

    def plain(self, node: Node) -> np.ndarray:
        return self(self.scaling.plain(node))

    def towards(self, values: np.ndarray, view: View) -> np.ndarray:
        return values[view.row].reshape(2, -1)[int(view.upper)]

    def limit(self, node: Node, view: View) -> float:
        """The farthest value that can be computed."""
        return float(_known(self.towards(self.plain(node), view))[-1])

    def trend(self, node: Node, view: View) -> Trend:
        if not node.varies:
            return Trend.SETTLES
        before, last = _known(self.towards(self(self.scaling.log_size(node)), view))[-2:]
        change = last if np.isinf(last) else last - before
        if np.isnan(change):
            return Trend.UNKNOWN
        return (
            Trend.SETTLES if abs(change) < 0.05 else Trend.GROWS if change > 0 else Trend.VANISHES
        )

    @quiet
    def opposite(self, a: Node, b: Node) -> bool:
        """Whether a + b is zero for all x and all parameters. Values cannot show that of a kink."""
        if any(node.op in ("select", "min", "max", "floor") for node in below([a, b])):
            return False
        ratios = self.plain(a / b)[:, np.abs(PLACES) < 1]
        return bool(np.isfinite(ratios).sum() > 2 and np.nanmax(np.abs(ratios + 1)) < 1e-13)

    def same_size(self, a: Node, b: Node) -> bool:
        return self.opposite(abs(a), -abs(b))

    def _by_jax(self, calls: list[Node]) -> list[np.ndarray]:
        def one(values: Sequence[jax.Array]) -> list[jax.Array]:
            known = dict(zip(self.inputs, values, strict=True))
            return [evaluated(call, known, jnp) for call in calls]

        if is_traced([getattr(node.data, "value", None) for node in below(calls)]):
            return [np.full((), np.nan)] * len(calls)
        with on_host():
            program = compiled(jax.vmap(jax.vmap(one)))
            return to_host(program(np.broadcast_arrays(*self.inputs.values())))


def _known(values: np.ndarray) -> np.ndarray:
    return np.append([np.nan, np.nan], values[~np.isnan(values)])
