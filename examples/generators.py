"""Write each generator once, and apply it to any baseline."""

import jax.numpy as jnp

import jaxsurv as js
from jaxsurv.families import exponential, gamma, lomax
from jaxsurv.special import betainc

# From the baseline's CDF G to the new one, as the papers print it.
GENERATORS = {
    "exponentiated": lambda G, a: G**a,
    "kumaraswamy": lambda G, a: 1 - (1 - G**a) ** 2,
    "beta": lambda G, a: betainc(a, 2, G),
    "gamma": lambda G, a: gamma.cdf(-jnp.log(1 - G), shape=a, scale=1),
    "marshall-olkin": lambda G, a: G / (1 - (1 - a) * (1 - G)),
}


def generated(generator, base):
    @js.from_cdf(a=js.positive, **base.domains)
    def family(x, a, **params):
        return generator(base.cdf(x, **params), a)

    return family


families = {
    f"{name} {base.name}": generated(generator, base)
    for name, generator in GENERATORS.items()
    for base in (exponential, lomax)
}
truth = {"a": 3.0, "shape": 1.5, "scale": 10.0}
y = js.simulate(families["gamma lomax"], truth, 300, design=js.Design(end=500))
ranking = js.compare(families, y)
print(ranking[["df", "loglik", "aic", "converged"]])
