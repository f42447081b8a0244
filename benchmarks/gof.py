"""The goodness-of-fit bootstrap of a gamma, against SciPy's."""

import numpy as np
from measure import compare, timed
from scipy import stats

import jaxsurv as js

ROWS, REPLICATES = 137, 9999


def main():
    x = np.random.default_rng(0).gamma(1.9, 135, ROWS)

    def ours():
        return js.gof(js.fit(js.families.gamma, x), REPLICATES, progress=False)

    def theirs():
        return stats.goodness_of_fit(
            stats.gamma, x, known_params={"loc": 0}, statistic="ks", n_mc_samples=REPLICATES
        )

    (timing, result), (peer, expected) = timed(ours), timed(theirs)
    p_values = f"Kolmogorov-Smirnov p {result.p_value['ks']:.3f} and {expected.pvalue:.3f}"
    note = f"three statistics to SciPy's one; {result.failed} failed; {p_values}"
    compare("Goodness of fit", timing, "SciPy", peer, 3, note)


if __name__ == "__main__":
    main()
