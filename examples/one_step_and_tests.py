"""A one-step estimator, a likelihood-ratio test with its power, and a Kaplan-Meier curve.

After Wellner's solutions to problem set 10 of Statistics 581.
"""

import jax.numpy as jnp
import numpy as np

import jaxsurv as js

random = np.random.default_rng(0)


@js.family(theta=js.unit)
def ferguson(x, theta):
    return jnp.log(1 - theta + theta * x) - x


x = random.gamma(1 + (random.random(300) < 0.75))
moments = js.method_of_moments(ferguson, x)
improved = js.one_step(ferguson, x, moments)
print(moments, improved, sep="\n\n", end="\n\n")
efficiency = (improved.se["theta"] / moments.se["theta"]) ** 2
print(f"The method of moments is {efficiency:.0%} efficient here.", end="\n\n")


@js.model(lam=js.positive, mu=js.positive)
def pair(row, lam, mu):
    return jnp.log(lam * mu) - lam * row["x"] - mu * row["y"]


rows = {"x": random.exponential(1.0, 100), "y": random.exponential(1 / 2.8, 100)}
null = {"mu": lambda params: 2 * params["lam"]}
full = js.fit(pair, rows)
print(js.lr_test(js.fit(pair, rows, fixed=null), full), end="\n\n")
print("Its power with 50, 100 and 200 pairs:", js.power(full, null, [50, 100, 200]).round(2), "\n")

print(js.kaplan_meier(js.datasets.aml()))
