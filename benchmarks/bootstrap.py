"""Throughput: 10,000 replicates of 1,000 rows, 28% censored, drawing included."""

import numpy as np
import surpyval
from jobs import gamma
from measure import censored, compare, survreg, timed, timed_peer

import jaxsurv as js

ROWS, REPLICATES = 1000, 10_000


def ours(family, time, event, kind="case"):
    fit = js.fit(family, js.Surv(time, event))
    timing, result = timed(lambda: js.bootstrap(fit, REPLICATES, kind=kind, progress=False))
    sampled = range(0, REPLICATES, REPLICATES // 20)
    refits = {b: js.fit(family, result.replicate(b)).params for b in sampled}
    worst = max(
        abs(result.samples[k][b] - refits[b][k]) / fit.se[k] for b in sampled for k in fit.se
    )
    return (
        fit,
        timing,
        f"{result.failed} failed; refits alone differ by {worst:.0e} standard errors",
    )


def in_surpyval(family, time, event, replicates):
    draws = np.random.default_rng(1).integers(ROWS, size=(replicates, ROWS))
    each = timed_peer(lambda rows: family.fit(x=time[rows], c=1 - event[rows]), draws)
    return each.times(REPLICATES)


def main():
    time, event = censored(lambda g, n: 10 * g.weibull(1.5, n), ROWS)
    for kind, target in [("case", 25), ("parametric", 8)]:
        fit, timing, note = ours(js.families.weibull, time, event, kind)
        each, shape = survreg(time, event, replicates=2000, kind=kind)
        np.testing.assert_allclose(fit.params["shape"], shape, rtol=1e-5)
        compare(f"Weibull, {kind}", timing, "survreg.fit", each.times(REPLICATES), target, note)

    time, event = censored(lambda g, n: g.gamma(2.0, 5.0, n), ROWS)
    peer = in_surpyval(surpyval.Gamma, time, event, 60)  # its draws cost nothing beside its fits
    for kind, target in [("case", 500), ("parametric", 300)]:
        _, timing, note = ours(gamma, time, event, kind)
        compare(f"Gamma from its density, {kind}", timing, "SurPyval", peer, target, note)

    time, event = censored(lambda g, n: 5 * g.gamma(2.0, 1.0, n) ** 0.8, ROWS)
    _, timing, note = ours(js.families.gengamma, time, event)
    peer = in_surpyval(surpyval.GeneralizedGamma, time, event, 20)
    compare("Generalised gamma, case", timing, "SurPyval", peer, 1500, note)


if __name__ == "__main__":
    main()
