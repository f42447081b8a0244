"""A family's methods inside a formula, and special functions in place of quadrature."""

import sys

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from latency import runs
from measure import Timing, censored, compare, timed

import jaxsurv as js
from jaxsurv.families._built_in import as_trusted

_FIT = """
import time, numpy as np, jaxsurv as js
from jax.numpy import exp, log
from jaxsurv.families import gamma, weibull
from jaxsurv.special import gammainc
x = 50 * np.expm1(np.random.default_rng(0).gamma(4, 0.5, 200))
start = time.perf_counter()
family = js.from_cdf(a=js.positive, c=js.positive, s=js.positive)(lambda x, a, c, s: %s)
assert js.fit(family, js.Surv(np.minimum(x, 700), x < 700)).loglik < 0
print('{"seconds": %%f}' %% (time.perf_counter() - start))
"""
_PAIRS = {
    "A gamma generator": (
        "gamma.cdf(c * log(1 + x / s), shape=a, scale=1.0)",
        "gammainc(a, c * log(1 + x / s))",
    ),
    "A Weibull baseline": (
        "weibull.cdf(x, shape=c, scale=s) ** a",
        "(1 - exp(-((x / s) ** c))) ** a",
    ),
}


def methods():
    for name, formulas in _PAIRS.items():
        results = runs(*([sys.executable, "-c", _FIT % formula] for formula in formulas))
        times = [Timing(np.median([x["seconds"] for _, x in each]), np.nan) for each in results]
        compare(f"{name} by a method, first fit", times[0], "typed out", times[1], 1 / 3)


def survival():
    """Why the built-in gamma has no formula for its survival."""

    def logsf(x, shape, scale):
        return jnp.log(js.special.gammaincc(shape, x / scale))

    @js.family(shape=js.positive, scale=js.positive, logsf=logsf)
    def closed(x, shape, scale):
        return (shape - 1) * jnp.log(x / scale) - x / scale - gammaln(shape) - jnp.log(scale)

    y, rows = (
        js.Surv(*censored(lambda g, n: g.gamma(2.0, 5.0, n), 1000)),
        {"x": np.arange(1000) % 97},
    )
    jobs = {
        "fit": lambda family: js.fit(family, y),
        "regression": lambda family: js.fit(family, y, formula="x", data=rows),
        "1,000 replicates": lambda family: js.bootstrap(js.fit(family, y), 1000, progress=False),
    }
    families = js.families.gamma, as_trusted(closed)
    for name, job in jobs.items():
        ours, other = (timed(lambda f=family, job=job: job(f))[0] for family in families)
        compare(f"Gamma by quadrature, {name}", ours, "by gammaincc", other)


def expectations():
    gamma = js.families.gamma
    fit = js.fit(gamma, js.datasets.claims())

    def tail_value(params):
        q = gamma.quantile(0.95, **params)
        return q + (gamma.mean(**params) - gamma.rmst(q, **params)) / 0.05

    jobs = {
        "A stop-loss premium": lambda: fit.expect(lambda x: jnp.maximum(x - 2000, 0)),
        "A tail value at risk": lambda: fit.derive(tail_value),
    }
    for name, job in jobs.items():
        compare(name, timed(job)[0], "fit.mean()", timed(fit.mean)[0])


def main():
    methods()
    survival()
    expectations()


if __name__ == "__main__":
    main()
