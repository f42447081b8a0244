"""Throughput: 10,000 case replicates of 1,000 rows, 30% censored, drawing included."""

import numpy as np
import surpyval
from measure import censored, compare, survreg, timed, timed_peer

import jaxsurv as js

ROWS, REPLICATES = 1000, 10_000


def ours(family, time, event):
    fit = js.fit(family, js.Surv(time, event))
    timing, result = timed(lambda: js.bootstrap(fit, REPLICATES, progress=False))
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


def floor():
    generator = np.random.default_rng(0)
    for _ in range(REPLICATES // 100):
        np.exp(generator.random((100, ROWS)))


def main():
    time, event = censored(lambda g, n: 10 * g.weibull(1.5, n), ROWS)
    fit, timing, note = ours(js.families.weibull, time, event)
    each, shape = survreg(time, event, replicates=2000)
    np.testing.assert_allclose(fit.params["shape"], shape, rtol=1e-5)
    compare("Weibull bootstrap", timing, "survreg.fit", each.times(REPLICATES), 25, note)
    compare("Weibull bootstrap", timing, "the floor", timed(floor)[0])

    time, event = censored(lambda g, n: g.gamma(2.0, 5.0, n), ROWS)
    _, timing, note = ours(js.families.gamma, time, event)
    peer = in_surpyval(surpyval.Gamma, time, event, 60)
    compare("Gamma bootstrap", timing, "SurPyval", peer, 500, note)

    time, event = censored(lambda g, n: 5 * g.gamma(2.0, 1.0, n) ** 0.8, ROWS)
    _, timing, note = ours(js.families.gengamma, time, event)
    peer = in_surpyval(surpyval.GeneralizedGamma, time, event, 20)
    compare("Generalised gamma bootstrap", timing, "SurPyval", peer, 1500, note)


if __name__ == "__main__":
    main()
