"""Relapse and death after treatment, as competing risks and as an illness-death model."""

import numpy as np

import jaxsurv as js
from jaxsurv.families import gompertz, weibull

generator = np.random.default_rng(0)
relapse, death = 6 * generator.weibull(0.8, 500), generator.exponential(15, 500)
end = generator.uniform(4, 12, 500)
first = np.min([relapse, death, end], axis=0)
cause = np.array(["relapsed", "dead", "none"])[np.argmin([relapse, death, end], axis=0)]

fits = {
    ("well", "relapsed"): js.fit(weibull, js.Surv(first, cause == "relapsed")),
    ("well", "dead"): js.fit(gompertz, js.Surv(first, cause == "dead")),
}
competing, observed = js.multistate(fits), js.aalen_johansen(first, cause, censored="none")
print("Relapse within five years, fitted and observed:")
print(competing.probability(5, "relapsed"), observed.probability(5, "relapsed"), sep="\n")
js.plot.incidence(competing, observed).figure.savefig("incidence.png")

# Those who relapse are followed further. Their next stay is timed from the relapse.
left = (end - first)[cause == "relapsed"]
remaining = 3 * generator.weibull(1.3, len(left))
fits["relapsed", "dead"] = js.fit(weibull, js.Surv(np.minimum(remaining, left), remaining < left))
model = js.multistate(fits, clock="reset")
print(model, "Years lived after a relapse, in the first ten:", sep="\n\n")
print(model.time_in(10, "relapsed"))
print("The chance of ever relapsing, for a patient who is still well after two years:")
print(competing.probability(np.inf, "relapsed", given=2))
print(model.simulate(3, end=10))
