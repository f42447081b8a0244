"""A family's kernel: its formulas with their first and second derivatives, compiled once.

It is all that differs from one family to the next. It runs on blocks of a fixed size, so nothing
about the data belongs in its key. Arrays have one row for each distribution, or one that all share.
"""

import copy
import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv._errors import FamilyError
from jaxsurv.distributions.kernel._blocks import COSTLY, USUAL, Blocks, embedding, in_blocks
from jaxsurv.distributions.stable._formula import Stable
from jaxsurv.numerics._arrays import Array, is_traced, namespace
from jaxsurv.numerics._autodiff import Params, Variable, nudged, taylor, taylor_sum
from jaxsurv.numerics._domains import Domain, Integers, between, real
from jaxsurv.numerics._jax import operations
from jaxsurv.numerics._jets import Jet, packed_length, value_of
from jaxsurv.numerics._precision import real_array
from jaxsurv.numerics._programs import Program, compiled, jax_settings, on_host
from jaxsurv.special._known import reading

UserFunction = Callable[..., Array]  # of one x, and of the parameters by name
Support = Domain | Callable[..., Any]
DENSITY, HAZARD, SURVIVAL = "log-density", "log-hazard", "logsf"
# The main formula and survival have much in common, so they compile faster as one, with a switch.
_EITHER, _SWITCH = "either", "is survival"

_BRANCHING = {"abs", "clamp", "cond", "max", "min", "select_n", "sign"}


class _Channel(NamedTuple):
    """One thing that a program can compute: a formula, with derivatives in some parameters."""

    role: str
    varying: tuple[str, ...]
    order: int


class Kernel:
    """Formulas by their role, the main one first.

    Args:
        values_only: No derivative will be asked for.
        both: Gives the main formula and survival together, if that saves work.
        like: The kernel whose formulas these are made from.
    """

    def __init__(
        self,
        domains: Mapping[str, Domain],
        formulas: Mapping[str, UserFunction],
        support: Support,
        values_only: bool = False,
        both: UserFunction | None = None,
        like: "Kernel | None" = None,
    ) -> None:
        self.domains, self.formulas, self.given_support = domains, formulas, support
        self._values_only, self._both, self._like = values_only, both, like
        self.main, self.moving = next(iter(formulas)), callable(support)
        self._traced = functools.cache(lambda role: jax.jit(functools.partial(self._mapped, role)))
        self._branch = functools.cache(lambda c: jax.jit(functools.partial(self._expanded, c)))
        self._program = functools.cache(self._compiled)

    def __call__(self, role: str, x: Array, params: Params) -> Array:
        """A formula, with whatever derivatives `x` and the parameters carry."""
        if namespace(x, *params.values()) is jnp:
            return self._traced(role)(x, dict(params))
        jets = [value for value in (x, *params.values()) if isinstance(value, Jet)]
        varying = {k: v.index for k, v in params.items() if isinstance(v, Variable)}
        length, size = (len(jets[0].packed), jets[0].size) if jets else (1, 0)
        channel = self._channel(role, tuple(varying), (length > 1) + (length > 1 + size))
        kept, whole = embedding(tuple(map(varying.get, channel.varying)), size, length)
        points = np.zeros((self._inputs(channel), *x.shape))
        points[0] = value_of(x)
        if isinstance(x, Jet) and self.moving:
            points[kept[1:]] = np.nan_to_num(x.packed[whole[1:]], posinf=0, neginf=0)
        channels = self._usual if channel in self._usual else (channel,)
        program = functools.partial(self._program(channels), np.int32(channels.index(channel)))
        theta = [*(value_of(params[name]) for name in self.domains), np.array(role == SURVIVAL)]
        packed = in_blocks(program, points, theta, kept, self.blocks)
        if not jets:
            return packed[0]
        if len(whole) < length:
            packed, part = np.zeros((length, *packed.shape[1:])), packed
            packed[whole] = part
        if isinstance(x, Jet):  # the derivative is unknown if x follows another family's support
            foreign = np.delete(x.packed, whole if self.moving else 0, axis=0)
            packed[1:] = np.where(np.any(np.abs(foreign) > 0, axis=0), np.nan, packed[1:])
        return Jet(packed, size)

    def stated_logsf(self, x: np.ndarray, params: Params) -> np.ndarray:
        """For checks of the formula. One that fits do not use is not compiled for them."""
        survival = self.formulas[SURVIVAL]
        if isinstance(survival, Stable) and SURVIVAL not in self._roles:
            return survival.in_numpy(x, params)
        return self(SURVIVAL, x, params)

    def support(self, params: Params) -> Domain:
        xp, widest = namespace(*params.values()), self.widest
        if not self.moving:
            return widest
        lower, upper = (
            self(end, xp.zeros((1, 1)), params) if end in self._ends else getattr(widest, end)
            for end in ("lower", "upper")
        )
        return Domain(lower, upper)

    @functools.cached_property
    def widest(self) -> Domain:
        """The support, with any end that follows the parameters put at infinity."""
        if isinstance(self.given_support, Domain):
            return self.given_support
        lower, upper = self._fixed_ends
        return Domain(-math.inf if lower is None else lower, math.inf if upper is None else upper)

    @functools.cached_property
    def closed(self) -> bool:
        """Whether survival has a formula that JAX can differentiate twice."""
        return any(channel.role in (SURVIVAL, _EITHER) for channel in self._usual)

    @functools.cached_property
    def slope(self) -> "Kernel":
        """A kernel for the slope in x: of log-survival if it has a formula, or of the density."""
        formula = self.formulas[SURVIVAL if self.closed else self.main]

        def slope(x: Array, /, **params: Array) -> Array:
            return jax.jvp(lambda x: real_array(formula(x, **params)), (x,), (jnp.ones_like(x),))[1]

        return Kernel(self.domains, {"slope": slope}, self.given_support, like=self)

    @functools.cached_property
    def noise(self) -> "Kernel | None":
        """A kernel for the main formula's rounding error, if that grows towards an end."""
        formula = self.formulas[self.main]
        if isinstance(self.widest, Integers) or not (
            isinstance(formula, Stable) and formula.is_noisy
        ):
            return None
        return Kernel(self.domains, {"noise": formula.noise}, real, values_only=True)

    @functools.cached_property
    def blocks(self) -> Blocks:
        plain = self._plain
        return COSTLY if any(_integrates(plain.formulas[k]) for k in plain._roles) else USUAL

    @functools.cached_property
    def tall(self) -> "Kernel":
        """The same, but it takes tall blocks for whatever would not fit in one wide block."""
        kernel = copy.copy(self)
        kernel.blocks = self.blocks._replace(many=self.blocks.wide[0])
        return kernel

    def prepare(self) -> None:
        """Compile now."""
        self(self.main, np.ones((1, 1)), dict.fromkeys(self.domains, np.ones((1, 1))))

    @functools.cached_property
    def _fixed_ends(self) -> list[float | None]:
        ends: list[float | None] = []

        def look(params: Params) -> None:
            support = stated_support(self.given_support, params)
            ends.extend(None if is_traced(end) else end for end in (support.lower, support.upper))

        with jax_settings():
            jax.eval_shape(look, dict.fromkeys(self.domains, 1.0))
        return ends

    @functools.cached_property
    def _ends(self) -> list[str]:
        """The ends of the support that depend on the parameters."""
        ends = zip(("lower", "upper"), self._fixed_ends, strict=True)
        return [name for name, end in ends if end is None]

    @functools.cached_property
    def _roles(self) -> tuple[str, ...]:
        """Without a survival that costs more than the integral of the density would."""
        main, survival = (self._plain.formulas.get(role) for role in (self.main, SURVIVAL))
        if not isinstance(survival, Stable) or not survival.integrates or _integrates(main):
            return tuple(self.formulas)
        needed = isinstance(self.widest, Integers) or survival.levels_off
        return tuple(self.formulas) if needed else (self.main,)

    @property
    def _plain(self) -> "Kernel":
        return self._like._plain if self._like else self

    @functools.cached_property
    def _usual(self) -> tuple[_Channel, ...]:
        """The formulas that have all their derivatives. They share one program."""
        if self._values_only:
            return (_Channel(self.main, (), 0),)

        def usable(*roles: str) -> tuple[_Channel, ...]:
            channels = (_Channel(role, tuple(self.domains), 2) for role in roles)
            return tuple(channel for channel in channels if self._refusal(channel) is None)

        joint = usable(_EITHER) if len(self._roles) > 1 else ()
        usual = (joint or usable(*self._roles)) + usable(*self._ends)
        # Choosing nodes takes many values and no derivative, at a third of the cost.
        integrated = not self.moving and SURVIVAL not in self._roles
        return usual + (_Channel(self.main, (), 0),) * bool(usual and integrated)

    def _channel(self, role: str, varying: tuple[str, ...], order: int) -> _Channel:
        joint = role in self._roles and any(each.role == _EITHER for each in self._usual)
        usual = _Channel(_EITHER if joint else role, tuple(self.domains), 2)
        channel = _Channel(role, varying, order * bool(varying))
        if usual in self._usual:
            return channel if channel in self._usual else usual
        if refusal := self._refusal(channel):
            raise FamilyError(
                f"JAX cannot differentiate the {role} {('once', 'twice')[order - 1]} in "
                f"{', '.join(varying)} ({refusal}). Use js.special in place of that function, "
                "leave the constant to normalize=True, or hold the parameter with fixed=."
            )
        return channel

    def _refusal(self, channel: _Channel) -> Exception | None:
        theta, x = (
            np.ones((len(self.domains) + 1, self.blocks.wide[0])),
            np.ones((self._inputs(channel), *self.blocks.wide)),
        )
        try:
            with on_host():
                self._branch(channel).trace(theta, x)
        except (NotImplementedError, ValueError) as error:
            return error
        return None

    def _inputs(self, channel: _Channel) -> int:
        """Nodes follow a support that moves, so that x has derivatives of its own."""
        return _length(channel) if self.moving else 1

    def _compiled(self, channels: tuple[_Channel, ...]) -> Program:
        def branch(channel: _Channel, theta: Array, x: Array) -> Array:
            packed = self._branch(channel)(theta, x)
            return jnp.broadcast_to(packed, (max(map(_length, channels)), *packed.shape[1:]))

        branches = [functools.partial(branch, channel) for channel in channels]
        return compiled(lambda index, theta, x: jax.lax.switch(index, branches, theta, x))

    def _expanded(self, channel: _Channel, theta: Array, x: Array) -> Array:
        params = dict(zip([*self.domains, _SWITCH], theta[..., None], strict=True))
        size = len(channel.varying)

        def shifted(shift: Array) -> Array:
            named = zip(channel.varying, shift, strict=True)
            moved = {name: nudged(params[name], self.domains[name], by) for name, by in named}
            return self._mapped(channel.role, taylor_sum(x, shift), params | moved)

        if not channel.order:
            return self._mapped(channel.role, x[0], params)[None]
        return taylor(shifted, size, channel.order)

    def _mapped(self, role: str, x: Array, params: Params) -> Array:
        def one(x: Array, params: Params) -> Array:
            switch, params = params.get(_SWITCH, 0), {name: params[name] for name in self.domains}
            if role == _EITHER:
                each = (formula(x, **params) for formula in self.formulas.values())
                main, survival = self._both(x, **params) if self._both else each
                return real_array(jnp.where(switch, survival, main))
            if role in self.formulas:
                return real_array(self.formulas[role](x, **params))
            return real_array(getattr(stated_support(self.given_support, params), role))

        arrays = x, {name: value[:, 0] for name, value in params.items()}
        axes = jax.tree.map(lambda array: None if len(array) == 1 else 0, arrays)
        rest = jax.tree.map(lambda array: array[0] if len(array) == 1 else array, arrays)
        row = jax.vmap(one, (0, None))
        return jax.vmap(row, axes)(*rest) if jax.tree.leaves(axes) else row(*rest)[None]


def _integrates(formula: UserFunction | None) -> bool:
    return isinstance(formula, Stable) and formula.integrates


def _length(channel: _Channel) -> int:
    return packed_length(len(channel.varying), channel.order)


def stated_support(support: Support, params: Params) -> Domain:
    """At single numbers. A support's function may name just the parameters that it needs."""
    if isinstance(support, Domain):
        return support
    ends = support(**{name: params[name] for name in wanted(support, params)})
    if isinstance(ends, tuple) and len(ends) == 2:
        return between(*ends)
    if isinstance(ends, Integers):
        raise FamilyError("The ends of counts cannot follow the parameters: support=js.integers().")
    if not isinstance(ends, Domain):
        raise FamilyError(f"support must return js.between(lower, upper), but returned {ends!r}.")
    return ends


def as_typed(formula: UserFunction) -> UserFunction:
    return getattr(formula, "typed", formula)


def wanted(support: Callable[..., Any], available: Mapping[str, Any]) -> list[str]:
    arguments = inspect.signature(support).parameters
    takes_all = any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values())
    return [name for name in available if takes_all or name in arguments]


def has_branches(formula: UserFunction, /, *leading: Any, **params: Any) -> bool:
    with jax_settings(), reading():
        traced = jax.make_jaxpr(lambda a, k: formula(*a, **k))(leading, params)
    # What is behind a custom derivative is left out, as its author has smoothed it over.
    return any(
        each.name in _BRANCHING or (each.name == "custom_jvp_call" and "relu" in str(each.equation))
        for each in operations(traced, inside={"jit"})
    )
