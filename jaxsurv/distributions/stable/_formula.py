"""A user's log-density, log-hazard or log-survival, as a function that keeps its digits."""

import contextlib
import enum
import functools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.distributions.stable._cancellation import Cancellation
from jaxsurv.distributions.stable._nodes import (
    ZERO,
    Node,
    apply,
    below,
    evaluated,
    is_finite,
    select,
    variable,
)
from jaxsurv.distributions.stable._probes import PLACES, VIEWS, Probes, links
from jaxsurv.distributions.stable._reading import read
from jaxsurv.distributions.stable._rounding import is_ever, is_lost, is_survival_lost
from jaxsurv.distributions.stable._scaling import NUDGE, Scaling
from jaxsurv.distributions.stable._special import with_gamma_ratios
from jaxsurv.numerics._arrays import Array, quiet
from jaxsurv.numerics._autodiff import Params
from jaxsurv.numerics._domains import Domain, Integers, constrain
from jaxsurv.numerics._precision import precision, real_array
from jaxsurv.numerics._programs import on_host, usual_rules
from jaxsurv.quadrature._axis import from_axis
from jaxsurv.quadrature._integrand import NOISY
from jaxsurv.special._known import reading

_DEEPEST = 100  # a longer chain of operations, such as an unrolled series, is left as it is


class _Rewritten(NamedTuple):
    inputs: list[Node]
    value: Node
    noise: Node | None  # the error that rounding leaves in the value, if that is ever large
    lost: Node | None  # whether the value has no digits to trust, if that is ever so


class Guard(enum.Enum):
    """What a formula gives where its digits are gone."""

    DENSITY = math.nan  # or hazard
    SURVIVAL = math.inf  # as its NaN, from overflow in a far tail, is read as log(0)


class Stable:
    """The same function as `typed`, of one x and the parameters, without cancellation or overflow.

    Args:
        support: From the parameters to the support, which tells where to look for trouble.
        guard: For a logarithm whose value must not be used where rounding has spoilt it.
    """

    def __init__(
        self,
        typed: Callable[..., Array],
        domains: Mapping[str, Domain],
        support: Callable[[Params], Domain],
        guard: Guard | None = None,
    ) -> None:
        self.typed, self.domains, self.support, self.guard = typed, domains, support, guard
        self._at_precision = functools.cache(lambda _: self._rewrite())

    def __call__(self, x: Array, /, **params: Array) -> Array:
        formula, values = self._rewritten, self._inputs(x, params)
        value = evaluated(formula.value, values, jnp)
        if not (self.guard and formula.lost):
            return value
        # Added, and without derivatives, the guard costs little to compile.
        shared = values.keys() & set(below([formula.lost]))
        still = {node: values[node] for node in sorted(shared, key=lambda node: node.serial)}
        still = dict(zip(still, jax.lax.stop_gradient(list(still.values())), strict=True))
        return value + jnp.where(evaluated(formula.lost, still, jnp), self.guard.value, 0.0)

    def in_numpy(
        self, x: np.ndarray, params: Params, of: Callable[[Node], Node] = lambda value: value
    ) -> np.ndarray:
        """The unguarded value, or a function `of` it, in NumPy, which spares compiling a kernel."""
        with on_host():
            formula, values = self._rewritten, (x, *(params[name] for name in self.domains))
        return Probes(dict(zip(formula.inputs, values, strict=True)))(of(formula.value))

    @property
    def is_guarded(self) -> bool:
        """Whether there are parameters at which the guard steps in."""
        with on_host():
            return self._rewritten.lost is not None

    @property
    def integrates(self) -> bool:
        """Whether it holds a special function of x, which costs as much as dozens of others."""
        with on_host():
            return any(node.op == "logs" and node.varies for node in below([self._rewritten.value]))

    @property
    def is_approximate(self) -> bool:
        """Whether it holds another family's integral, by a rule that may not suit that family."""
        with on_host():
            nodes = below([self._rewritten.value])
        return any(node.op == "logs" and not node.data.is_exact for node in nodes)

    @property
    def levels_off(self) -> bool:
        """Of a log-survival: whether it leaves mass at infinity, at any of a few parameters."""
        columns = map(constrain, self.domains.values(), links(len(self.domains)))
        far = self.in_numpy(
            np.array([[1e150, 1e300]]), dict(zip(self.domains, columns, strict=True))
        )
        return bool(np.any((far[:, 0] > -700) & np.isclose(far[:, 0], far[:, 1], 0, 1e-12)))

    @property
    def is_noisy(self) -> bool:
        """Whether a sum still cancels towards an end of the support."""
        with on_host():
            return self._rewritten.noise is not None

    def noise(self, x: Array, /, **params: Array) -> Array:
        noise = self._rewritten.noise
        return evaluated(noise, self._inputs(x, params), jnp) if noise else jnp.zeros_like(x)

    @property
    def _rewritten(self) -> _Rewritten:
        return self._at_precision(jnp.result_type(float))

    def _inputs(self, x: Array, params: Params) -> dict[Node, Array]:
        values = map(real_array, (x, *(params[name] for name in self.domains)))
        return dict(zip(self._rewritten.inputs, values, strict=True))

    def _rewrite(self) -> _Rewritten:
        counts: list[bool] = []

        def traced(x: Array, *values: Array) -> tuple[Array, ...]:
            params = dict(zip(self.domains, values, strict=True))
            support = self.support(params)
            counts.append(isinstance(support, Integers))
            return tuple(map(real_array, (self.typed(x, **params), support.lower, support.upper)))

        one = jax.ShapeDtypeStruct((), jnp.result_type(float))
        with usual_rules(), reading():
            jaxpr = jax.make_jaxpr(traced)(*[one] * (1 + len(self.domains)))
        params = [variable(_sign(domain), False) for domain in self.domains.values()]
        lower, upper = ends = read(jaxpr, [variable(0, True), *params])[1:]
        x = variable((lower.sign > 0 or lower is ZERO) - (upper.sign < 0 or upper is ZERO), True)
        typed = read(jaxpr, [x, *params])[0]
        value, noise = typed, None
        if typed.depth <= _DEEPEST:
            with contextlib.suppress(RecursionError):
                probes = self._probes(x, params, ends, counts[0])
                cancellation = Cancellation(probes, x, (lower, upper))
                value, noise = _stabilised(typed, cancellation)
        lost = self._lost(value, x, params, ends, counts[0]) if self.guard else None
        return _Rewritten([x, *params], value, noise, lost)

    def _lost(
        self, value: Node, x: Node, params: list[Node], ends: list[Node], counts: bool
    ) -> Node | None:
        if self.guard is Guard.SURVIVAL:
            condition = functools.partial(is_survival_lost, value)
        else:  # a count's probability may rest on a sum that is 0 exactly
            inside = None if counts else apply("and", x > ends[0], x < ends[1])
            condition = functools.partial(is_lost, value, inside)
        domains = dict(zip(params, self.domains.values(), strict=True))
        at_risk = is_ever(condition(precision(np)), x, domains, ends)
        return condition(precision(jnp)) if at_risk else None

    @quiet
    def _probes(self, x: Node, params: list[Node], ends: list[Node], counts: bool) -> Probes:
        columns = map(constrain, self.domains.values(), links(len(params)))
        inputs = dict(zip(params, columns, strict=True))
        at_params = Probes(inputs | {x: PLACES})
        support = Domain(*(at_params.plain(end)[:, :1] for end in ends))
        views = [view for view in VIEWS if view.upper or not counts]  # no count nears the first
        return Probes(inputs | {x: from_axis(support, PLACES[None])}, views)


def _stabilised(typed: Node, cancellation: Cancellation) -> tuple[Node, Node | None]:
    probes, scaling = cancellation.probes, Scaling()
    mended = cancellation.logarithm(typed)
    value = scaling.plain(mended)
    risky = cancellation.unmended.intersection(below([mended]))
    noise = _noise(value, Scaling(risky).plain(mended)) if risky else None
    noisy = noise is not None and bool(np.any(probes(noise)[:, np.abs(PLACES) > 20] > NOISY))
    branches, value = any(node.op == "select" for node in below([value])), with_gamma_ratios(value)
    if branches:
        value = _zero_on_overflow(value, scaling.exponentials)
    return value, noise if noisy else None


def _sign(domain: Domain) -> int:
    return (domain.lower >= 0) - (domain.upper <= 0)


def _noise(value: Node, nudged: Node) -> Node:
    """Relative to the value, where that is large."""
    change = abs(nudged - value) / (1 + abs(value)) * (precision(jnp).eps / NUDGE)
    return select(is_finite(nudged), select(is_finite(value), change, math.inf), 0)


def _zero_on_overflow(value: Node, exponentials: list[Node]) -> Node:
    """Where even an exponent overflows, inf - inf in a logarithm means that nothing is left."""
    used = set(below([value]))
    total = sum(abs(node) for node in exponentials if node in used)
    if not isinstance(total, Node):
        return value
    otherwise = select(apply("eq", total, math.inf), -math.inf, value)
    return select(apply("eq", value, value), value, otherwise)
