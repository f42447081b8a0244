"""How time and memory grow. Each size runs in a process of its own, for its peak memory."""

import json
import time
from pathlib import Path

from measure import censored, peak_gigabytes, process, timed

import jaxsurv as js


def bootstrap(rows, replicates):
    y = js.Surv(*censored(lambda g, n: 10 * g.weibull(1.5, n), rows))
    fit = js.fit(js.families.weibull, y)
    timing, result = timed(lambda: js.bootstrap(fit, replicates, progress=False), repeats=1)
    return {"seconds": timing.seconds, "failed": result.failed}


def single(rows):
    y = js.Surv(*censored(lambda g, n: g.gamma(2.0, 5.0, n), rows))
    start = time.perf_counter()
    fit = js.fit(js.families.gamma, y)
    return {"seconds": time.perf_counter() - start, "failed": int(not fit.converged)}


def report(name, *sizes):
    found = {"bootstrap": bootstrap, "single": single}[name](*map(int, sizes))
    print(json.dumps(found | {"peak": peak_gigabytes()}))


def measured(*arguments):
    code = (
        "import sys; sys.path.insert(0, sys.argv[1]); import growth; growth.report(*sys.argv[2:])"
    )
    return process(code, Path(__file__).parent, *arguments)[1]


def main():
    usual = None
    for rows, replicates in [(1000, 10_000), (10_000, 10_000), (1000, 100_000), (10_000, 100_000)]:
        found = measured("bootstrap", rows, replicates)
        usual = usual or found["seconds"]
        print(
            f"{replicates:,} replicates of {rows:,} rows: {found['seconds']:.3g} s, "
            f"{found['seconds'] / usual:.1f} times the first; peak {found['peak']:.2f} GB "
            f"(target 2); {found['failed']} failed",
            flush=True,
        )
    found = measured("single", 10_000_000)
    print(
        f"One gamma fit of 10,000,000 rows, from its density: {found['seconds']:.3g} s with "
        f"compiling; peak {found['peak']:.2f} GB (target 4); {found['failed']} failed"
    )


if __name__ == "__main__":
    main()
