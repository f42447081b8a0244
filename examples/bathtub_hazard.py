"""A new family from its hazard: early failures that die away, plus wear that grows.

Usage: bathtub_hazard.py [FILE], with the columns time and event. Without one, it simulates.
"""

import sys

import jax.numpy as jnp
import numpy as np

import jaxsurv as js


@js.hazard_family(early=js.positive, decay=js.positive, wear=js.positive)
def bathtub(t, early, decay, wear):
    return jnp.log(early / (1 + decay * t) + wear * t)  # Hjorth's hazard


if len(sys.argv) > 1:
    table = js.read_table(sys.argv[1])
    y = js.Surv(table["time"], table["event"])
else:
    # The first of two causes: one with the falling hazard, one with the rising.
    first, second = np.random.default_rng(0).exponential(size=(2, 300))
    years = np.minimum(np.expm1(first * 4 / 0.8) / 4, np.sqrt(2 * second / 0.03))
    y = js.Surv(np.minimum(years, 10), years < 10)

fit = js.fit(bathtub, y)
print(fit, end="\n\n")


def calmest(params):
    return (jnp.sqrt(params["early"] * params["decay"] / params["wear"]) - 1) / params["decay"]


print("The age at which the hazard is lowest:")
print(fit.derive(calmest), end="\n\n")

gain = js.fit(js.families.weibull, y).aic - fit.aic
print(f"Its AIC is {gain:.1f} below that of a Weibull, whose hazard can only rise or fall.")
