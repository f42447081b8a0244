"""What is derived from a family. Each is a function of (definition, scalar, parameters)."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.distributions._definition import Definition, Params
from jaxsurv.distributions._distribution import Quadrature, Law, survey
from jaxsurv.numerics._autodiff import Scalar, frozen
from jaxsurv.quadrature._axis import from_axis, to_axis
from jaxsurv.numerics._logspace import Integral, log1mexp, log_add, unfloored
from jaxsurv.quadrature._mesh import Mesh, refine
from jaxsurv.numerics._precision import precision, real_array
from jaxsurv.quadrature._integral import diverges, integrate
from jaxsurv.numerics._roots import find_root


def logpdf(definition: Definition, x: Array, params: Params) -> Array:
    """At an end of the support a formula may read 0 * log(0), so its limit is taken there."""
    law = definition.law(params, Quadrature())
    lower, upper = law.support.lower, law.support.upper
    limits = precision()
    steps = jnp.maximum(jnp.exp(-limits.reach / 2), jnp.abs(x) * limits.gap) * jnp.array([0, 1, 99])
    value, near, nearby = jax.vmap(law.logpdf)(x + jnp.where(x == lower, steps, -steps))
    limit = jnp.where(jnp.abs(near - nearby) < limits.trust, near, (near - nearby) * jnp.inf)
    value = jnp.where(jnp.isnan(value) & ((x == lower) | (x == upper)), limit, value)
    # Far out, the overflow in a formula means that nothing is left.
    lost = jnp.isinf(x) | (jnp.isnan(near) & (near != nearby) & (jnp.abs(x) > 1e100))
    return jnp.where(lost, -jnp.inf, value)


def score(definition: Definition, x: Array, params: Params) -> Array:
    return jax.jacfwd(_logpdf_in_params(definition, x))(as_vector(definition, params))


def hessian(definition: Definition, x: Array, params: Params) -> Array:
    return jax.jacfwd(jax.jacfwd(_logpdf_in_params(definition, x)))(as_vector(definition, params))


def support_ends(definition: Definition, _: Array, params: Params) -> Array:
    support = definition.law(params, Quadrature()).support
    return jnp.stack([real_array(support.lower), real_array(support.upper)])


def tails(definition: Definition, x: Array, params: Params) -> Array:
    """The log-CDF and the log-survival."""
    return _tails(definition.law(params, Quadrature()), x)


def integrated_tails(definition: Definition, x: Array, params: Params) -> Array:
    return _tails(definition.law(params, Quadrature(shortcuts=False)), x)


def quantile(definition: Definition, log_odds: Array, params: Params) -> Array:
    """Probabilities come as log-odds, which keep their digits in both tails."""
    law = definition.law(params, Quadrature())

    def excess(u: Array) -> Array:
        x = from_axis(law.support, u)
        # arcsinh tames the doubly exponential tails on which Newton's method would crawl.
        return jnp.arcsinh(law.logcdf(x) - law.logsf(x)) - jnp.arcsinh(target)

    unreached = -jnp.logaddexp(0, log_odds) <= unfloored(law.log_never)
    target = jnp.where(jnp.isfinite(log_odds) & ~unreached, log_odds, law.log_never * 0 - 30)
    x = from_axis(law.support, find_root(excess, real_array(0.0)))
    x = jnp.where(unreached, law.support.upper, x)
    x = jnp.where(log_odds == -jnp.inf, law.support.lower, x)
    return jnp.where(jnp.isnan(log_odds + frozen(excess)(real_array(0.0))), jnp.nan, x)


def rmst(definition: Definition, tau: Array, params: Params) -> Array:
    """E[min(X, tau)], which is the area under the survival curve from 0, and the mean at inf."""
    law = definition.law(params, Quadrature())
    density, mesh, doubt = survey(law)
    beyond = log_add(integrate(density, mesh).above(to_axis(law.support, tau)), law.log_never)
    rest = jnp.where(unfloored(beyond) == -jnp.inf, 0.0, tau * jnp.exp(beyond))
    return _first_moment(law, density, mesh, tau) + rest + doubt


def variance(definition: Definition, _: Array, params: Params) -> Array:
    law = definition.law(params, Quadrature())
    density, mesh, doubt = survey(law)
    mean = _first_moment(law, density, mesh, real_array(jnp.inf))
    centre = lax.stop_gradient(jnp.where(jnp.isfinite(mean), mean, 0.0))
    moment, infinite, rough = _absolute_moment(law, density, mesh, centre, power=2)
    value = jnp.exp(moment.total) - (mean - centre) ** 2 + rough
    value = jnp.where(infinite.any() | (unfloored(law.log_never) > -jnp.inf), jnp.inf, value)
    return jnp.where(jnp.isnan(mean), jnp.nan, value) + doubt


def as_vector(definition: Definition, params: Params) -> Array:
    return jnp.stack([params[name] for name in definition.domains])


def as_params(definition: Definition, vector: Array) -> Params:
    return {name: vector[i] for i, name in enumerate(definition.domains)}


def _logpdf_in_params(definition: Definition, x: Array) -> Scalar:
    return lambda vector: definition.law(as_params(definition, vector), Quadrature()).logpdf(x)


def _tails(law: Law, x: Array) -> Array:
    """The larger probability is taken from the smaller, which has the digits."""
    below, above = law.logcdf(x), law.logsf(x)
    both = jnp.where(
        below < above, jnp.stack([below, log1mexp(below)]), jnp.stack([log1mexp(above), above])
    )
    return jnp.where(jnp.isnan(x), jnp.nan, unfloored(both))


def _first_moment(law: Law, density: Scalar, mesh: Mesh, tau: Array) -> Array:
    """The integral of x f(x) up to `tau`."""
    zero = real_array(0.0)
    moment, infinite, rough = _absolute_moment(law, density, mesh, zero, power=1)
    origin, end = to_axis(law.support, zero), to_axis(law.support, tau)
    negative = jnp.where(infinite[0], jnp.inf, jnp.exp(moment.below(jnp.minimum(origin, end))))
    positive = jnp.where(end > origin, jnp.exp(moment.between(origin, end)), 0.0)
    positive = jnp.where(infinite[1] & (tau == jnp.inf), jnp.inf, positive)
    value = positive - negative
    return value + jnp.where(jnp.isfinite(value) & (tau == jnp.inf), rough, 0.0)


def _absolute_moment(
    law: Law, density: Scalar, mesh: Mesh, centre: Array, power: int
) -> tuple[Integral, Array, Array]:
    """Integrals of |x - centre|^power f(x), whether each tail's is infinite, and 0 or NaN."""
    limits, support = precision(), law.support

    def integrand(u: Array) -> Array:
        # Past the largest float, log|x| goes on in step with the axis.
        within = jnp.clip(u, -limits.reach, limits.reach)
        unbounded = jnp.where(u < 0, support.lower == -jnp.inf, support.upper == jnp.inf)
        log_distance = jnp.log(jnp.abs(from_axis(support, within) - centre))
        height = density(u) + power * (log_distance + unbounded * jnp.abs(u - within))
        return jnp.where(height > limits.floor, height, limits.floor)

    # The density's own edges keep every mode in sight; the moment may weigh a tail far more.
    cuts = jnp.sort(jnp.append(mesh.edges[1:-1], to_axis(support, centre)))
    finer = refine(integrand, cuts=cuts, search=0)
    rough = jnp.where(finer.error < limits.trust, 0.0, jnp.nan)
    return integrate(integrand, finer), diverges(integrand), rough
