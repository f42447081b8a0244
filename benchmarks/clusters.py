"""Fits with an effect: a Poisson beside lme4, and large Weibulls beside the fit without one."""

import statistics
import tempfile
import time as clock
from pathlib import Path

import numpy as np
from measure import launched, process

import jaxsurv as js
from jaxsurv.families import weibull

OPTIONS = {
    "no effect": {},
    "gamma frailty": {"frailty": "id"},
    "normal intercept": {"random": {"scale": "id"}},
}

# Each runs in a new process, and is timed from when it has its library and its data.
OURS = """
import json, sys, time
import pandas as pd
import jaxsurv as js
rows = pd.read_csv(sys.argv[1])
start = time.perf_counter()
fit = js.fit(js.families.poisson, rows.y, formula="x", data=rows, random={"mean": "id"})
assert fit.converged
print(json.dumps({"seconds": time.perf_counter() - start, "sd": fit.params["mean:sd"]}))
"""
GLMER = """
suppressMessages(library(lme4))
rows <- read.csv(commandArgs(TRUE)[1])
spent <- system.time(fit <- glmer(y ~ x + (1 | id), rows, poisson, nAGQ = 15))
cat(sprintf('{"seconds": %f, "sd": %f}', spent[[3]], getME(fit, "theta")))
"""
TARGET = 1.5


def beside_glmer():
    generator, label = np.random.default_rng(0), np.arange(20_000) // 20
    x = generator.normal(size=len(label))
    y = generator.poisson(np.exp(0.5 + 0.3 * x + 0.7 * generator.normal(size=1000)[label]))
    with tempfile.TemporaryDirectory() as folder:
        data, script = Path(folder, "rows.csv"), Path(folder, "peer.R")
        np.savetxt(data, np.c_[y, x, label], "%.17g", ",", header="y,x,id", comments="")
        script.write_text(GLMER)
        runs = [(process(OURS, data)[1], launched(["Rscript", script, data])[1]) for _ in range(5)]
    ours, peer = (statistics.median(run[side]["seconds"] for run in runs) for side in (0, 1))
    verdict = "met" if ours <= TARGET * peer else "MISSED"
    print(
        f"A Poisson on 20,000 rows in 1,000 clusters, compiling included: {ours:.3g} s; glmer with "
        f"15 nodes {peer:.3g} s; {ours / peer:.3g} times as long (target {TARGET}: {verdict}); "
        f"sd {runs[0][0]['sd']:.5f} against {runs[0][1]['sd']:.5f}"
    )


def clusters(count):
    """Their sizes are uniform on the log scale."""
    generator = np.random.default_rng(0)
    label = np.repeat(np.arange(count), np.geomspace(1, 500, count).round().astype(int))
    x, frailty = generator.normal(size=len(label)), generator.gamma(2, 0.5, count)[label]
    life = 10 * np.exp(0.4 * x) * (generator.exponential(size=len(x)) / frailty) ** (1 / 1.5)
    limit = generator.uniform(0, 50, len(x))
    return js.Surv(np.minimum(life, limit), life < limit), {"id": label, "x": x}


def timed_fit(y, rows, options):
    start = clock.perf_counter()
    fit = js.fit(weibull, y, formula="x", data=rows, **options)
    assert fit.converged, fit.status
    return clock.perf_counter() - start


def main():
    beside_glmer()
    timed_fit(*clusters(300), {})  # compiles the kernel
    for count in (1_000, 10_000):
        y, rows = clusters(count)
        seconds = {name: timed_fit(y, rows, options) for name, options in OPTIONS.items()}
        for name, own in seconds.items():
            print(
                f"{count:,} clusters, {len(y):,} rows, {name}: {own:.3g} s, "
                f"{1e6 * own / len(y):.3g} µs a row, {own / seconds['no effect']:.3g} times as long"
            )


if __name__ == "__main__":
    main()
