"""Stacy's generalised gamma under right censoring, with nothing derived by hand.

Usage: generalised_gamma.py [FILE], with the columns time and event. Without one, it simulates.
"""

import sys

import numpy as np

import jaxsurv as js
from jaxsurv.families import stacy, weibull

if len(sys.argv) > 1:
    table = js.read_table(sys.argv[1])
    y = js.Surv(table["time"], table["event"])
else:
    alpha, beta, rate, share = 0.5, 3.0, 0.5, 0.2
    # Weibull censoring times of the same shape, at this rate, censor that share on average.
    censoring_rate = rate * ((1 - share) ** (-1 / alpha) - 1) ** (1 / beta)
    random = np.random.default_rng(0)
    lives = random.gamma(alpha, size=300) ** (1 / beta) / rate
    ends = random.weibull(beta, 300) / censoring_rate
    y = js.Surv(np.minimum(lives, ends), lives <= ends)

fit = js.fit(stacy, y)  # from its density alone: the survival function is integrated
print(fit, end="\n\n")

# The likelihood is far from quadratic, so the profile gives the interval to trust.
lower, upper = fit.profile("alpha", 5).interval
print(f"Profile interval of alpha: {lower:.3g} to {upper:.3g}", end="\n\n")

print("Is it a Weibull, with alpha = 1?")
print(js.lr_test(js.fit(weibull, y), fit))
