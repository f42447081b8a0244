"""Nodes that turn the integral over a row's hidden value into a sum."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsurv._errors import FamilyError
from jaxsurv.numerics._autodiff import Scalar, frozen
from jaxsurv.quadrature._axis import from_axis, log_stretch, on_axis
from jaxsurv.numerics._domains import Domain, contains
from jaxsurv.numerics._logspace import floored
from jaxsurv.quadrature._mesh import refine
from jaxsurv.numerics._precision import precision, real_array
from jaxsurv.numerics._programs import is_traced

_BOUNDED_ORDER, _PANEL_ORDER = 20, 16
_LATTICE = np.linspace(-4.5, 4.5, 91)  # sinh of these reaches 45 widths from the mode
_ZOOMS, _GRID = 6, np.linspace(-1, 1, 17)


class Nodes(NamedTuple):
    values: Array
    log_weights: Array  # NaN if the rule cannot be trusted


def nodes(log_joint: Scalar, where: Any, lean: bool, finer: Any) -> Nodes:
    """No gradient flows through them, so they serve as the E-step's weights too."""
    if not isinstance(where, Domain):
        values = jnp.asarray(list(where) if isinstance(where, range) else where)
        if values.ndim != 1 or not len(values):
            raise FamilyError(
                f"hidden must give a domain, such as js.between(0, 1), or a sequence of values, "
                f"such as range(2), not {where!r}."
            )
        return Nodes(values, jnp.zeros(len(values)))
    if not lean:
        return _adaptive(log_joint, where, finer)
    if all(is_traced(end) or np.isfinite(end) for end in (where.lower, where.upper)):
        return Nodes(*_gauss(where.lower, where.upper, _BOUNDED_ORDER))
    return _about_mode(frozen(log_joint), where)


def _gauss(lower: Any, upper: Any, order: int) -> tuple[Array, Array]:
    points, weights = map(real_array, np.polynomial.legendre.leggauss(order))
    half = real_array(upper - lower) / 2
    return lower + half * (1 + points), jnp.log(half) + jnp.log(weights)


def _adaptive(log_joint: Scalar, where: Domain, finer: Any) -> Nodes:
    mesh = refine(on_axis(log_joint, where), finer=finer)
    u, log_weights = jax.vmap(lambda a, b: _gauss(a, b, _PANEL_ORDER))(
        mesh.edges[:-1], mesh.edges[1:]
    )
    values, log_weights = _from_axis(where, u.ravel(), log_weights.ravel())
    return Nodes(values, log_weights + jnp.where(mesh.error < precision().trust, 0.0, jnp.nan))


def _about_mode(log_joint: Scalar, where: Domain) -> Nodes:
    """The trapezoid rule, stretched by sinh so that it reaches into slow tails."""
    height: Callable = jax.vmap(
        lambda u: floored(log_joint(from_axis(where, u)) + log_stretch(where, u))
    )

    def zoom(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        centre, reach = state
        grid = centre + reach * real_array(_GRID)
        heights = height(grid)
        high = jnp.sum(heights > heights.max() - 8)  # within four widths of a normal peak
        return (grid[jnp.argmax(heights)], reach * jnp.minimum(high + 1, 16) / 16), None

    (mode, reach), _ = lax.scan(zoom, (real_array(0.0), real_array(32.0)), length=_ZOOMS)
    width, lattice = reach / 4, real_array(_LATTICE)
    log_weights = jnp.log(width * (lattice[1] - lattice[0]) * jnp.cosh(lattice))
    return Nodes(*_from_axis(where, mode + width * jnp.sinh(lattice), log_weights))


def _from_axis(where: Domain, u: Array, log_weights: Array) -> tuple[Array, Array]:
    """A node that rounds to an end of the domain moves inside, and loses its weight."""
    values = jax.vmap(lambda u: from_axis(where, u))(u)
    log_weights += jax.vmap(lambda u: log_stretch(where, u))(u)
    usable = contains(where, values) & jnp.isfinite(log_weights)
    harmless = values[jnp.argmin(jnp.where(usable, jnp.abs(u), jnp.inf))]
    return jnp.where(usable, values, harmless), jnp.where(usable, log_weights, precision().floor)
