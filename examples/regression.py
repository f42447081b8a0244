"""A Weibull regression: time ratios, a test, predictions and a contrast.

Usage: regression.py [FILE], with the columns time, status (1 for a death), age and sex.
Without one, it simulates.
"""

import sys

import numpy as np
import pandas as pd

import jaxsurv as js
from jaxsurv.families import weibull

if len(sys.argv) > 1:
    rows = js.read_table(sys.argv[1])
else:
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"age": random.normal(62, 9, 228), "sex": random.choice(["f", "m"], 228)})
    lives = random.weibull(1.3, 228) * np.exp(7 - 0.012 * rows.age - 0.4 * (rows.sex == "m"))
    ends = random.uniform(150, 1100, 228)
    rows = rows.assign(time=np.minimum(lives, ends), status=lives < ends)

y = js.Surv(rows["time"], rows["status"])
fit = js.fit(weibull, y, formula={"scale": "age + C(sex)"}, data=rows)
print(fit, end="\n\n")

print("Does sex change the shape as well?")
wider = js.fit(weibull, y, formula={"scale": "age + C(sex)", "shape": "C(sex)"}, data=rows)
print(js.lr_test(fit, wider), end="\n\n")

sexes = sorted(set(rows["sex"]))
print(f"Survival to 365 days at age 60, for sex {sexes[0]} and {sexes[1]}:")
print(fit.sf(365, data={"age": [60, 60], "sex": sexes}), end="\n\n")

print("The difference between the sexes, for a patient of any of these ages:")
first, second = (fit.marginal(rows.assign(sex=sex)).sf(365) for sex in sexes)
print(js.contrast(first, second))
