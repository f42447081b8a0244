"""One log-density, a censored fit and a bootstrap."""

import jax.numpy as jnp

import jaxsurv as js


@js.family(shape=js.positive, scale=js.positive)
def lomax(x, shape, scale):
    return jnp.log(shape / scale) - (shape + 1) * jnp.log1p(x / scale)


# 227 insurance payments, each known only to lie in a band, or to exceed $300,000.
payments = js.datasets.grouped_payments()

fit = js.fit(lomax, payments)  # no survival function, derivative or start is needed
print(fit, end="\n\n")

print(js.bootstrap(fit, 2_000, seed=0))
