"""10,000 groups of 20 to 200 rows, each with Weibull parameters of its own."""

import numpy as np
import surpyval
from measure import compare, timed, timed_peer

import jaxsurv as js

GROUPS = 10_000


def main():
    generator = np.random.default_rng(0)
    groups = np.repeat(np.arange(GROUPS), generator.integers(20, 201, GROUPS))
    shape, scale = generator.uniform(0.7, 3, GROUPS), generator.lognormal(3, 1, GROUPS)
    life, limit = (scale[groups] * generator.weibull(shape[groups]) for _ in range(2))
    limit *= (7 / 3) ** (1 / shape[groups])
    time, event = np.minimum(life, limit), life <= limit

    timing, fits = timed(
        lambda: js.fit_groups(js.families.weibull, js.Surv(time, event), groups, progress=False)
    )
    cases = [(time[groups == g], 1 - event[groups == g]) for g in range(200)]
    peer = timed_peer(lambda case: surpyval.Weibull.fit(x=case[0], c=case[1]), cases)
    compare(
        "10,000 groups",
        timing,
        "SurPyval",
        peer.times(GROUPS),
        200,
        f"{np.sum(~fits.converged)} failed",
    )


if __name__ == "__main__":
    main()
