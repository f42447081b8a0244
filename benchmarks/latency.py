"""The first fit, as a whole process: import, read 1,000 rows, fit, print. And the second fit."""

import os
import tempfile
from pathlib import Path

import numpy as np
from lifelines import WeibullFitter
from measure import censored, compare, process, timed, timed_peer

import jaxsurv as js

_READ = """
import sys
import pandas as pd
table = pd.read_csv(sys.argv[1])
"""
_LIFELINES = """
from lifelines import WeibullFitter
WeibullFitter().fit(table.time, table.event).print_summary()
"""
_OURS = """
import jax.numpy as jnp
import jaxsurv as js
if len(sys.argv) > 2:
    js.enable_cache(sys.argv[2])
{}
print(js.fit(family, js.Surv(table.time, table.event)))
"""
_BUILT_IN = "family = js.families.weibull"
_OWN = """
@js.family(k=js.positive, s=js.positive)
def family(x, k, s):
    return jnp.log(k / s) + (k - 1) * jnp.log(x / s) - (x / s) ** k
"""


def whole_process(code, *arguments):
    env = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    env.pop(
        "PYTHONDONTWRITEBYTECODE", None
    )  # an installed package has its bytecode, as the peer does
    timings = [process(_READ + code, *arguments, env=env)[0] for _ in range(4)]
    return sorted(timings[1:])[1]


def main():
    samples = [
        censored(lambda g, n: 10 * g.weibull(1.5, n), 1000 - seed, seed) for seed in range(20)
    ]
    with tempfile.TemporaryDirectory() as folder:
        file, cache = Path(folder, "rows.csv"), Path(folder, "cache")
        np.savetxt(file, np.transpose(samples[0]), delimiter=",", header="time,event", comments="")
        peer = whole_process(_LIFELINES, file)
        for name, family, targets in [
            ("built-in", _BUILT_IN, (1 / 2, 1 / 1.3)),
            ("density-only", _OWN, (None, None)),
        ]:
            cold, warm = (
                whole_process(_OURS.format(family), file, *more) for more in ([], [cache])
            )
            compare(f"First fit, {name}, no cache", cold, "lifelines", peer, targets[0])
            compare(f"First fit, {name}, cached", warm, "lifelines", peer, targets[1])

    timing, _ = timed(lambda: [js.fit(js.families.weibull, js.Surv(*rows)) for rows in samples])
    peer = timed_peer(lambda rows: WeibullFitter().fit(*rows), samples)
    compare("Second fit", timing.times(1 / len(samples)), "lifelines", peer, 10)


if __name__ == "__main__":
    main()
