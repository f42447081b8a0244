"""A law is one distribution: a family at given parameter values, as plain scalar functions."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxsurv.numerics._autodiff import Scalar
from jaxsurv.quadrature._axis import on_axis, to_axis
from jaxsurv.numerics._domains import Domain
from jaxsurv.quadrature._fixed import mass_between, outer_tail
from jaxsurv.numerics._logspace import Integral, floored, log1mexp, log_add, unfloored
from jaxsurv.quadrature._mesh import Mesh, refine, reuse
from jaxsurv.numerics._precision import precision, real_array
from jaxsurv.quadrature._integral import diverges, integrate
from jaxsurv.numerics._table import Table, plan, tabulate

_SEARCH = 128  # trial cuts for a mode whose absence does not show in the total


class Law(NamedTuple):
    """Probabilities are floored logarithms, and NaN where the quadrature cannot be trusted."""

    support: Domain
    logpdf: Scalar
    logsf: Scalar
    logcdf: Scalar
    logmass: Callable[[Array, Array], Array]  # of the finite values in (lower, upper]
    log_never: Array  # the mass at infinity, as of patients who are cured
    mesh: Any  # a pytree of the meshes behind it


class Quadrature(NamedTuple):
    """How a law's integrals are to be taken."""

    finer: ArrayLike = False  # on a second, finer mesh; may be traced
    mesh: Any = None  # on the mesh of a nearby law, without a search
    shortcuts: bool = True  # not at all, where there is a closed-form survival function
    lean: bool = False  # by one unchecked rule a query, as where every row has its own parameters
    # Prepare the mesh for reuse on intervals whose least upper and greatest lower end are these.
    span: tuple[Array, Array] | None = None


def from_density(
    formula: Scalar,
    support: Domain,
    effort: Quadrature,
    *,
    normalize: bool = False,
    log_never: Array | None = None,
) -> Law:
    """Every probability by quadrature of the density."""
    limits = precision()
    never = real_array(limits.floor) if log_never is None else log_never
    if effort.lean:
        return _lean_density(formula, support, normalize, log_never)
    expected = None if normalize else log1mexp(never)
    integrand = on_axis(formula, support)
    mesh, mass = _integrated(integrand, expected, effort)
    if effort.span is not None:
        span = (to_axis(support, end) for end in effort.span)
        mesh = mesh._replace(table=plan(integrand, mesh.edges, *span))

    def plus_never(log_mass: Array) -> Array:
        return log_mass if log_never is None else log_add(log_mass, log_never)

    if expected is None:
        proper = ~diverges(integrand).any() & (mesh.log_total > 0.5 * limits.floor)
    else:
        proper = jnp.abs(mesh.log_total - expected) < limits.trust
    # Dividing by the computed total also cancels the rounding in a large normalising constant.
    total = plus_never(mass.total) + distrust(mesh, proper)
    return Law(
        support=support,
        logpdf=_inside(support, (lambda x: formula(x) - total) if normalize else formula),
        logsf=lambda x: plus_never(mass.above(to_axis(support, x))) - total,
        logcdf=lambda x: mass.below(to_axis(support, x)) - total,
        logmass=lambda a, b: mass.between(to_axis(support, a), to_axis(support, b)) - total,
        log_never=never,
        mesh=mesh,
    )


def from_survival(formula: Scalar, survival: Scalar, support: Domain) -> Law:
    """Every probability from a closed-form log-survival function."""
    limits = precision()
    # Survival that has stopped falling, far beyond any scale, is mass at infinity.
    far, farther = (survival(jnp.exp(real_array(limits.reach * share))) for share in (0.35, 0.7))
    levelled = (support.upper == jnp.inf) & (jnp.abs(far - farther) < limits.goal / 100)
    never = jnp.where(levelled & (far > -700), far, limits.floor)

    def logsf(x: Array) -> Array:
        inner = jnp.where(x >= support.upper, never, floored(survival(x)))
        return jnp.where(x <= support.lower, 0.0, inner)

    def logmass(a: Array, b: Array) -> Array:
        start = logsf(a)
        return floored(start + log1mexp(logsf(b) - start))

    def logcdf(x: Array) -> Array:
        return floored(log1mexp(logsf(x)))

    return Law(support, _inside(support, formula), logsf, logcdf, logmass, never, mesh=None)


def from_hazard(log_hazard: Scalar, support: Domain, effort: Quadrature) -> Law:
    """Every probability from the cumulative hazard, itself by quadrature."""
    if effort.lean:
        between = jax.jit(functools.partial(mass_between, log_hazard, support, cumulative=True))
        below: Scalar = functools.partial(between, real_array(support.lower))
        never = _never(below(real_array(support.upper)), support.upper < jnp.inf)
        return _from_risk(log_hazard, support, below, between, never, 0.0, None)

    integrand = on_axis(log_hazard, support)
    if effort.mesh is None:
        mesh = refine(integrand, cumulative=True, finer=effort.finer)
    else:
        mesh = reuse(integrand, effort.mesh, cumulative=True)
    risk = integrate(integrand, mesh, effort.finer)
    endless_start, endless_finish = diverges(integrand)
    never = _never(risk.total, endless_finish)
    proper = ~endless_start & ((never == precision().floor) | (support.upper == jnp.inf))
    return _from_risk(
        log_hazard,
        support,
        lambda x: risk.below(to_axis(support, x)),
        lambda a, b: risk.between(to_axis(support, a), to_axis(support, b)),
        never,
        distrust(mesh, proper),
        mesh,
    )


def survey(law: Law) -> tuple[Scalar, Mesh, Array]:
    """For taking expectations: a law's density on the axis, its mesh, and `distrust` of that."""
    integrand, expected = on_axis(law.logpdf, law.support), log1mexp(law.log_never)
    mesh = refine(integrand, log_total=expected)
    return integrand, mesh, distrust(mesh, jnp.abs(mesh.log_total - expected) < precision().trust)


def distrust(mesh: Mesh, proper: Array) -> Array:
    """Zero, or NaN to spoil whatever rests on an improper or unresolved integral."""
    return jnp.where(proper & (mesh.error < precision().trust), 0.0, jnp.nan)


def _integrated(integrand: Scalar, expected: Array | None, effort: Quadrature) -> tuple[Mesh, Integral]:
    if isinstance(effort.mesh, Table):  # it checks each result by itself
        mass = tabulate(integrand, effort.mesh)
        return Mesh(effort.mesh.edges, real_array(0.0), mass.total, extents=None), mass
    if effort.mesh is None:
        mesh = refine(integrand, log_total=expected, finer=effort.finer, search=_SEARCH)
    else:
        mesh = reuse(integrand, effort.mesh)
    return mesh, integrate(integrand, mesh, effort.finer)


def _lean_density(
    formula: Scalar, support: Domain, normalize: bool, log_never: Array | None
) -> Law:
    """A tail is integrated on the side away from the mode, and the other is what is left."""
    ends = real_array(support.lower), real_array(support.upper)
    total = mass_between(formula, support, *ends) if normalize else 0.0

    def logsf(x: Array) -> Array:
        tail, upward = outer_tail(formula, support, x)
        above = tail - total if log_never is None else log_add(tail, log_never)
        return floored(jnp.where(upward, above, log1mexp(tail - total)))

    def logcdf(x: Array) -> Array:
        tail, upward = outer_tail(formula, support, x)
        above = tail - total if log_never is None else log_add(tail, log_never)
        return floored(jnp.where(upward, log1mexp(above), tail - total))

    return Law(
        support=support,
        logpdf=_inside(support, lambda x: formula(x) - total),
        logsf=logsf,
        logcdf=logcdf,
        logmass=lambda a, b: mass_between(formula, support, a, b) - total,
        log_never=real_array(precision().floor) if log_never is None else log_never,
        mesh=None,
    )


def _from_risk(
    log_hazard: Scalar,
    support: Domain,
    below: Scalar,
    between: Callable[[Array, Array], Array],
    never: Array,
    doubt: ArrayLike,
    mesh: Any,
) -> Law:
    """`below` and `between` are logarithms of the integrated hazard."""

    def logsf(x: Array) -> Array:
        return jnp.where(x >= support.upper, never, floored(-jnp.exp(below(x)))) + doubt

    def log_chance(log_risk: Array) -> Array:
        return jnp.where(log_risk < -40, log_risk, floored(log1mexp(-jnp.exp(log_risk))))

    return Law(
        support=support,
        logpdf=_inside(support, lambda x: log_hazard(x) + unfloored(logsf(x))),
        logsf=logsf,
        logcdf=lambda x: log_chance(below(x)) + doubt,
        logmass=lambda a, b: logsf(a) + log_chance(between(a, b)),
        log_never=never,
        mesh=mesh,
    )


def _never(log_risk: Array, endless: ArrayLike) -> Array:
    """The mass at infinity that a whole integrated hazard leaves."""
    return jnp.where(endless | (log_risk > 6), precision().floor, -jnp.exp(log_risk))


def _inside(support: Domain, formula: Scalar) -> Scalar:
    """The density alone is not floored: a NaN in it has to show."""
    return lambda x: jnp.where((x < support.lower) | (x > support.upper), -jnp.inf, formula(x))
