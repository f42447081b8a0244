"""What the stable rewriting costs a formula that was stable already."""

import jax.numpy as jnp
from jax.scipy.special import gammaln
from measure import censored, compare, timed

import jaxsurv as js
from jaxsurv.families._built_in import as_trusted

FORMULAS = {
    "Weibull": lambda x, k, s: jnp.log(k / s) + (k - 1) * jnp.log(x / s) - (x / s) ** k,
    "Gamma": lambda x, k, s: (k - 1) * jnp.log(x / s) - x / s - gammaln(k) - jnp.log(s),
    "Log-logistic": lambda x, k, s: (
        jnp.log(k / s) + (k - 1) * jnp.log(x / s) - 2 * jnp.log1p((x / s) ** k)
    ),
}


def main():
    y = js.Surv(*censored(lambda g, n: 10 * g.weibull(1.5, n), 1000))
    for name, formula in FORMULAS.items():
        rewritten = js.family(k=js.positive, s=js.positive)(formula)
        both = [
            timed(lambda f=family: js.bootstrap(js.fit(f, y), 3000, progress=False), repeats=7)[0]
            for family in (rewritten, as_trusted(rewritten))
        ]
        compare(f"{name}, fit and 3,000 replicates", both[0], "as typed", both[1], 0.9)


if __name__ == "__main__":
    main()
