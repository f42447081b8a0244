"""Every kind of repeated fit.

`JOBS[name](dtype)` fits the data, and gives a function from a number of replicates to their values.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from clustered import clusters, outcome
from samples import own_gamma, values, weibull_rows

import jaxsurv as js
from jaxsurv.families import exponential, negative_binomial, weibull

TIME, EVENT = weibull_rows(300)
Y, ROWS = js.Surv(TIME, EVENT), clusters(60)


def normal_draw(key, row, mean, sd):
    return {"x": mean + sd * jax.random.normal(key)}


@js.model(mean=js.real, sd=js.positive, simulate=normal_draw)
def normal_rows(row, mean, sd):
    return -(((row["x"] - mean) / sd) ** 2) / 2 - jnp.log(sd)


def sample(dtype, family=weibull, y=Y, **options):
    return js.fit(family, y, dtype=dtype, **options)


def regression(dtype, family=weibull, formula="x", **options):
    return js.fit(family, Y, formula=formula, data={"x": TIME % 1}, dtype=dtype, **options)


def clustered(dtype, **effect):
    return js.fit(weibull, outcome(ROWS), formula="x", data=ROWS, dtype=dtype, **effect)


def bootstrap(fitter, kind="case", **arguments):
    def prepare(dtype):
        fit = fitter(dtype, **arguments)
        return lambda count, **options: values(
            js.bootstrap(fit, count, kind=kind, **options).samples
        )

    return prepare


def gof(dtype):
    fit = sample(dtype, own_gamma)
    return lambda count, **options: values(js.gof(fit, count, **options).samples)


def ratio_test(dtype):
    fits = sample(dtype, exponential), sample(dtype)
    return lambda count, **options: js.lr_test(*fits, replicates=count, **options).samples


def study(dtype):
    run = functools.partial(js.simulation_study, weibull, {"shape": 2, "scale": 3}, 50, dtype=dtype)
    return lambda count, **options: values(run(count, censored=0.2, **options).samples[50]["mle"])


def groups(dtype):
    def run(count, **options):
        y, labels = js.Surv(*weibull_rows(30 * count)), np.arange(30 * count) % count
        return values(js.fit_groups(weibull, y, labels, dtype=dtype, **options).params)

    return run


JOBS = {
    "case": bootstrap(sample),
    "bayesian": bootstrap(sample, "bayesian"),
    "parametric": bootstrap(sample, "parametric"),
    "density, case": bootstrap(sample, family=own_gamma),
    "density, parametric": bootstrap(sample, "parametric", family=own_gamma),
    "counts": bootstrap(sample, "parametric", family=negative_binomial, y=TIME // 1),
    "late entry": bootstrap(sample, "parametric", y=js.Surv(TIME, EVENT, entry=TIME / 3)),
    "fisher": bootstrap(sample, method="fisher"),
    "em": bootstrap(sample, "parametric", method="em"),
    "regression": bootstrap(regression, "parametric"),
    "regression by a density": bootstrap(
        regression, "parametric", family=own_gamma, formula={"theta": "x"}
    ),
    "frailty": bootstrap(clustered, "parametric", frailty="id"),
    "random intercept": bootstrap(clustered, random={"scale": "id"}),
    "model": bootstrap(sample, "bayesian", family=normal_rows, y={"x": TIME}),
    "simulated model": bootstrap(sample, "parametric", family=normal_rows, y={"x": TIME}),
    "life test": bootstrap(sample, "parametric", y=TIME, design=js.Design(failures=len(TIME))),
    "gof": gof,
    "ratio test": ratio_test,
    "study": study,
    "groups": groups,
}
