"""Choose a family for lifetimes, and fit it by Newton's method and by Fisher scoring.

After Théo, Gautham and Mishra's study of Bjerkedal's guinea pigs.
Usage: choosing_a_family.py [FILE], with the columns lifetime and censored.
Without one, it simulates.
"""

import sys

import numpy as np

import jaxsurv as js
from jaxsurv.families import exponential, gamma, lognormal, normal

if len(sys.argv) > 1:
    table = js.read_table(sys.argv[1])
    days, censored = table["lifetime"].to_numpy(), table["censored"].to_numpy() == 1
else:
    lives = np.random.default_rng(0).gamma(1.2, 390, 179)
    days, censored = np.minimum(lives, 735), lives > 735

deaths = days[~censored]  # the study looks at these alone
print(js.describe(deaths), end="\n\n")
ranking = js.compare([normal, exponential, gamma, lognormal], deaths)
print(ranking[["loglik", "aic", "bic", "ks", "cvm", "ad"]], end="\n\n")

start = {"shape": 1.0, "scale": 100.0}
newton = js.fit(gamma, deaths, init=start)
fisher = js.fit(gamma, deaths, init=start, method="fisher")
print(f"Newton took {newton.iterations} steps, and Fisher scoring {fisher.iterations}.")
print(fisher, end="\n\n")

# Each replicate is refitted, since a plain test would be too kind to estimated parameters.
print(js.gof(newton, 999), end="\n\n")

# The mean squared error falls as 1/n, and meets the Cramér-Rao bound.
study = js.simulation_study(gamma, newton.params, sizes=[30, 300], replicates=500)
print(study.to_frame()[["n", "parameter", "mse", "cramer_rao"]], end="\n\n")

whole = js.fit(gamma, js.Surv(days, censored=censored))
for name, fit in {"the deaths alone": newton, "all animals": whole}.items():
    print(f"Mean life from {name}: {fit.params['shape'] * fit.params['scale']:.0f} days")
