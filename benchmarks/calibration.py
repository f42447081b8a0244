"""Size of the tests and coverage of the intervals: `python benchmarks/calibration.py [SAMPLES]`.

Each sample is Weibull, 30% censored, and is analysed through the public interface as a user would.
Its rows fall into two groups that do not differ. Prints a Markdown table.
"""

import sys
import warnings

import numpy as np
from tqdm import trange

import jaxsurv as js
from jaxsurv.families import exponential, weibull

TRUTH = {"shape": 1.5, "scale": 10.0}
MEDIAN = TRUTH["scale"] * np.log(2) ** (1 / TRUTH["shape"])
SURVIVAL = np.exp(-((5 / TRUTH["scale"]) ** TRUTH["shape"]))
SIZES, ALPHA = (30, 200), 0.05
# With these counts, a test that is calibrated rejects at 5% exactly.
TEST_REPLICATES, INTERVAL_REPLICATES = 99, 999


def tests(y, fit, group, seed):
    """The p-value of each test of a null that is true."""
    null = {"shape": TRUTH["shape"]}
    held = js.fit(weibull, y, fixed=null)
    options = {"formula": "group", "data": {"group": group}}
    both, pooled = (js.fit(weibull, y, fixed=f, **options) for f in (None, {"scale:group": 0}))
    by_bootstrap = js.lr_test(held, fit, replicates=TEST_REPLICATES, seed=seed, progress=False)
    distances = js.gof(fit, TEST_REPLICATES, seed, progress=False).p_value
    return {
        "likelihood ratio, shape": js.lr_test(held, fit).p_value,
        "Wald, shape": js.wald_test(fit, null).p_value,
        "score, shape": js.score_test(held).p_value,
        "bootstrap likelihood ratio, shape": by_bootstrap.p_value,
        "likelihood ratio, coefficient": js.lr_test(pooled, both).p_value,
        "Wald, coefficient": js.wald_test(both, {"scale:group": 0}).p_value,
        "score, coefficient": js.score_test(pooled).p_value,
        "contrast, ratio of medians": js.contrast(
            *(both.median(data={"group": [g]}) for g in (0, 1)), "ratio"
        ).p_value[0],
        "log-rank": js.logrank_test(y, group).p_value,
        "Kolmogorov-Smirnov": distances["ks"],
        "Cramér-von Mises": distances["cvm"],
        "Anderson-Darling": distances["ad"],
    }


def intervals(y, fit, seed):
    """Each interval, with the value that it should hold."""
    resampled = js.bootstrap(fit, INTERVAL_REPLICATES, seed=seed, progress=False)
    methods = {"Wald": fit.confint(), "profile": fit.confint(method="profile")}
    for method in ("percentile", "BCa", "studentized"):
        methods[f"{method} bootstrap"] = resampled.confint(method=method)
    found = {
        f"{method}, {name}": (*ends[name], TRUTH[name])
        for method, ends in methods.items()
        for name in TRUTH
    }
    estimates = {
        "Wald, median": (fit.median(), MEDIAN),
        "profile, median": (fit.median(method="profile"), MEDIAN),
        "Wald, survival at 5": (fit.sf(5.0), SURVIVAL),
        "Kaplan-Meier, survival at 5": (js.kaplan_meier(y).sf(5.0), SURVIVAL),
    }
    return found | {name: (e.lower, e.upper, truth) for name, (e, truth) in estimates.items()}


def rates(n, count, design):
    """For each test how often it rejects, and for each interval how often it covers."""
    rows = []
    for seed in trange(count, desc=f"{n} rows", leave=False, mininterval=10):
        y = js.simulate(weibull, TRUTH, n, design=design, seed=seed)
        fit, own = js.fit(weibull, y), count + seed
        row = {("size", k): p <= ALPHA for k, p in tests(y, fit, np.arange(n) % 2, own).items()}
        for name, (lower, upper, truth) in intervals(y, fit, own).items():
            row["coverage", name] = lower <= truth <= upper
        rows.append(row)
    return {key: np.mean([row[key] for row in rows]) for key in rows[0]}


def main(count=2000):
    warnings.simplefilter("ignore", js.ConvergenceWarning)  # of single bootstrap replicates
    design = js.censoring_design(weibull, TRUTH, 0.3, censoring=exponential)
    columns = [rates(n, count, design) for n in SIZES]
    error = np.sqrt(ALPHA * (1 - ALPHA) / count)
    print(f"{count} samples; the Monte Carlo error is {error:.2%}. Bold is over three away.")
    for kind, nominal in [("size", ALPHA), ("coverage", 1 - ALPHA)]:
        print(f"\n| {kind} (nominal {nominal:.0%}) | {' | '.join(f'{n} rows' for n in SIZES)} |")
        print("| --- " * (1 + len(SIZES)) + "|")
        for key in (key for key in columns[0] if key[0] == kind):
            marks = ["**" * bool(abs(column[key] - nominal) > 3 * error) for column in columns]
            cells = (f"{m}{column[key]:.2%}{m}" for m, column in zip(marks, columns, strict=True))
            print(f"| {key[1]} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
