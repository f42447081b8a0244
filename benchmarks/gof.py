"""The goodness-of-fit bootstrap of a gamma, against SciPy's."""

import functools

import numpy as np
from measure import compare, timed
from scipy import stats

import jaxsurv as js

ROWS, REPLICATES = 137, 9999


def main():
    x = np.random.default_rng(0).gamma(1.9, 135, ROWS)

    def ours():
        return js.gof(js.fit(js.families.gamma, x), REPLICATES, progress=False)

    timing, result = timed(ours)
    # One call gives all three statistics here. SciPy gives one, by default Anderson-Darling.
    for name in ("ad", "ks"):
        options = {"known_params": {"loc": 0}, "statistic": name, "n_mc_samples": REPLICATES}
        peer, theirs = timed(functools.partial(stats.goodness_of_fit, stats.gamma, x, **options))
        note = f"{result.failed} failed; p {result.p_value[name]:.3f} and {theirs.pvalue:.3f}"
        compare("Goodness of fit", timing, f'SciPy with "{name}"', peer, 3, note)


if __name__ == "__main__":
    main()
