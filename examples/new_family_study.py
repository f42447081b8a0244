"""A whole study of the Marshall-Olkin Weibull family (Marshall and Olkin, 1997)."""

import jax.numpy as jnp
import matplotlib.pyplot as plt

import jaxsurv as js
from jaxsurv.families import gamma, lognormal, weibull


@js.from_sf(tilt=js.positive, shape=js.positive, scale=js.positive)
def marshall_olkin(x, tilt, shape, scale):
    survival = jnp.exp(-((x / scale) ** shape))
    return tilt * survival / (1 - (1 - tilt) * survival)


# Properties.
truth = {"tilt": 5.0, "shape": 1.5, "scale": 2.0}
mean, variance = marshall_olkin.mean(**truth), marshall_olkin.var(**truth)
skewness = marshall_olkin.expect(lambda x: (x - mean) ** 3 / variance**1.5, **truth)
entropy = marshall_olkin.expect(lambda x: -marshall_olkin.logpdf(x, **truth), **truth)
print(f"mean {mean:.4f}, variance {variance:.4f}, skewness {skewness:.4f}, entropy {entropy:.4f}")

# Seven estimators, on the same samples.
estimators = ["mle", "spacings", "ls", "wls", "cvm", "ad", "ad_right"]
study = js.simulation_study(marshall_olkin, truth, [100, 200], 500, estimators=estimators)
shapes = study.to_frame().query("parameter == 'shape'")
print(shapes.pivot(index="estimator", columns="n", values=["bias", "mse", "coverage", "failed"]))

# A progressive test of 200 units, which withdraws one survivor at each failure.
design = js.Design(removals=[1] * 100)
information = marshall_olkin.expected_information(design=design, **truth)
y = js.simulate(marshall_olkin, truth, 200, design=design)
tested = js.fit(marshall_olkin, y, design=design, information="expected")
print(information.round(2), tested, sep="\n")

# Real data: amounts of insurance claims.
claims = js.datasets.claims()
fits = [js.fit(family, claims) for family in (marshall_olkin, weibull, gamma, lognormal)]
ranking = js.compare(fits)
print(ranking[["loglik", "aic", "bic", "hqic", "w_star", "a_star"]].round(3))
js.plot.ttt(claims, fits)
plt.savefig("total_time_on_test.png")
