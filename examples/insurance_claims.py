"""A gamma for medical claims, and an exponential for payments that were counted in bands.

The data are sets B and C of Klugman, Panjer and Willmot's *Loss Models*.
Usage: insurance_claims.py [FILE], with the columns lower, upper and count, for your own bands.
"""

import sys

import jaxsurv as js

claims = js.fit(js.families.gamma, js.datasets.claims())
print(claims, end="\n\n")

payments = js.datasets.grouped_payments()
if len(sys.argv) > 1:
    table = js.read_table(sys.argv[1])
    payments = js.Surv.interval(table["lower"], table["upper"], weights=table["count"])

fit = js.fit(js.families.exponential, payments)
print(fit, end="\n\n")

print("The mean payment:")
print(fit.derive(lambda params: 1 / params["rate"], domain=js.positive))
