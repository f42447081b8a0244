"""A residual bootstrap, a permutation test, and EM with a bootstrap.

After Berild and Henriksen's exercise in computer-intensive statistical methods.
Usage: resampling_and_em.py [SERIES GROUPS MAXIMA], three files with the columns x; meas and pers;
z and u. Without them, it simulates.
"""

import sys

import jax.numpy as jnp
import numpy as np
from scipy.signal import lfilter

import jaxsurv as js

if len(sys.argv) > 1:
    series, groups, maxima = map(js.read_table, sys.argv[1:])
else:
    random = np.random.default_rng(0)
    series = {"x": lfilter([1], [1, -1.55, 0.56], random.standard_t(2, 100))}
    person = np.repeat([1, 2, 3], 10)
    groups = {"meas": random.lognormal(0.6 * (person == 3), 0.6), "pers": person}
    x, y = random.exponential([[1 / 3.5], [1 / 9.4]], (2, 200))
    maxima = {"z": np.maximum(x, y), "u": x >= y}

# With heavy-tailed noise, least absolute residuals vary far less than least squares.
for method in ("squares", "absolute"):
    print(js.autoregression(series["x"], 2, method=method).bootstrap(2000), end="\n\n")

print(js.permutation_test(np.log(groups["meas"]), groups["pers"]), end="\n\n")


# Of two exponentials only the larger, z, is seen, and u says whether it was the first.
@js.latent(rate0=js.positive, rate1=js.positive, hidden=lambda row: js.between(0, row["z"]))
def larger_of_two(row, smaller, rate0, rate1):
    x, y = jnp.where(row["u"], row["z"], smaller), jnp.where(row["u"], smaller, row["z"])
    return jnp.log(rate0 * rate1) - rate0 * x - rate1 * y


fit = js.fit(larger_of_two, maxima, method="em", init={"rate0": 1.0, "rate1": 1.0})
print(fit, js.bootstrap(fit, 500), sep="\n\n")
