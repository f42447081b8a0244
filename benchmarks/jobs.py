"""Repeated fits of every kind, for the benchmarks that need no other library."""

import functools

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from measure import censored

import jaxsurv as js

ROWS = 1000


@js.family(shape=js.positive, scale=js.positive)
def gamma(x, shape, scale):
    return (shape - 1) * jnp.log(x / scale) - x / scale - gammaln(shape) - jnp.log(scale)


def repeated_fits(replicates, dtype="float64"):
    """By name, calls that take `devices=` and `memory=`."""
    jobs, options = {}, {"progress": False}
    for name, family, draw in [
        ("Weibull", js.families.weibull, lambda g, n: 10 * g.weibull(1.5, n)),
        ("Gamma from its density", gamma, lambda g, n: g.gamma(2.0, 5.0, n)),
    ]:
        fit = js.fit(family, js.Surv(*censored(draw, ROWS)), dtype=dtype)
        for kind in ("case", "bayesian", "parametric"):
            jobs[f"{name}, {kind}"] = functools.partial(
                js.bootstrap, fit, replicates, kind=kind, **options
            )
    fit = js.fit(js.families.gamma, np.random.default_rng(0).gamma(1.9, 135, 137), dtype=dtype)
    jobs["gof of a gamma on 137 rows"] = functools.partial(js.gof, fit, replicates, **options)
    study = js.families.weibull, {"shape": 1.5, "scale": 10.0}, 200, replicates
    jobs["A study of a Weibull on 200 rows"] = functools.partial(
        js.simulation_study, *study, dtype=dtype, **options
    )
    return jobs
