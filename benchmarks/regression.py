"""Regressions on 10 covariates, 30% censored."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Timing, compare, peak_gigabytes, process, survreg, timed, timed_peer

import jaxsurv as js

NAMES = [f"x{j}" for j in range(10)]
FORMULA = " + ".join(NAMES)


def simulate(rows):
    generator = np.random.default_rng(0)
    x = generator.normal(size=(len(NAMES), rows))
    scale = np.exp(np.linspace(-0.3, 0.3, len(NAMES)) @ x)
    life, limit = (scale * generator.weibull(1.5, rows) for _ in range(2))
    limit *= (7 / 3) ** (1 / 1.5)
    return np.minimum(life, limit), life <= limit, pd.DataFrame(x.T, columns=NAMES)


def fitted(family, time, event, frame):
    fit = js.fit(family, js.Surv(time, event), formula=FORMULA, data=frame)
    assert fit.converged
    return fit


def million():
    data = simulate(1_000_000)
    timing, _ = timed(lambda: fitted(js.families.weibull, *data))
    print(json.dumps({"timing": timing, "peak": peak_gigabytes()}))


def main():
    from lifelines import GeneralizedGammaRegressionFitter

    time, event, frame = simulate(10_000)
    fit = fitted(js.families.weibull, time, event, frame)
    timing, result = timed(lambda: js.bootstrap(fit, 1000, progress=False))
    each, shape = survreg(time, event, frame.to_numpy().T, replicates=100)
    np.testing.assert_allclose(fit.params["shape"], shape, rtol=1e-5)
    compare(
        "Regression bootstrap",
        timing,
        "survreg.fit",
        each.times(1000),
        8,
        f"{result.failed} failed",
    )

    timing, fit = timed(lambda: fitted(js.families.gengamma, time, event, frame))
    table, fitter = frame.assign(time=time, event=event), GeneralizedGammaRegressionFitter()
    regressors = {"mu_": FORMULA, "sigma_": "1", "lambda_": "1"}
    peer = timed_peer(lambda _: fitter.fit(table, "time", "event", regressors=regressors), [0])
    note = f"log-likelihood higher by {fit.loglik - fitter.log_likelihood_:.1e}"
    compare("Generalised gamma regression", timing, "lifelines", peer, 20, note)

    code = "import sys; sys.path.insert(0, sys.argv[1]); import regression; regression.million()"
    _, found = process(code, Path(__file__).parent)
    time, event, frame = simulate(1_000_000)
    peer, _ = survreg(time, event, frame.to_numpy().T)
    note = f"peak {found['peak']:.2f} GB (target 2)"
    compare("Regression on 1,000,000 rows", Timing(*found["timing"]), "survreg.fit", peer, 3, note)


if __name__ == "__main__":
    main()
