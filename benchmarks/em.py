"""Generic EM against an EM derived by hand, and a mixture against SurPyval's."""

import jax.numpy as jnp
import numpy as np
import surpyval
from measure import censored, compare, timed, timed_peer

import jaxsurv as js

REPLICATES = 1500


@js.latent(a=js.positive, b=js.positive, hidden=lambda row: js.between(0, row["z"]))
def larger_of_two(row, smaller, a, b):
    z, u = row["z"], row["u"]
    return jnp.log(a * b) - a * jnp.where(u, z, smaller) - b * jnp.where(u, smaller, z)


def by_hand(z, u, rates, tolerance):
    """The closed-form update for the larger of two exponentials, until it stops moving."""
    for _ in range(10_000):
        a, b = rates
        x = np.where(u, z, 1 / a - z / np.expm1(a * z))
        y = np.where(u, 1 / b - z / np.expm1(b * z), z)
        rates = 1 / x.mean(), 1 / y.mean()
        if abs(rates[0] - a) < tolerance[0] and abs(rates[1] - b) < tolerance[1]:
            break
    return rates


def hand_loop(z, u, fit, tolerance):
    generator, start = np.random.default_rng(0), tuple(fit.params.values())
    for _ in range(REPLICATES):
        rows = generator.integers(len(z), size=len(z))
        by_hand(z[rows], u[rows], start, tolerance)


def latent(z, u):
    fit = js.fit(larger_of_two, {"z": z, "u": u}, method="em")
    timing, result = timed(lambda: js.bootstrap(fit, REPLICATES, progress=False))
    se, start, errors = np.array([*fit.se.values()]), tuple(fit.params.values()), []
    for b in range(20):
        rows = result.replicate(b)
        exact = by_hand(rows["z"], rows["u"], start, 1e-13 * se)
        errors.append(np.abs([x[b] for x in result.samples.values()] - np.array(exact)) / se)
    accuracy = max(np.max(errors), 1e-8)  # the hand loop is never asked for more than this
    peer, _ = timed(lambda: hand_loop(z, u, fit, accuracy * se), repeats=1)
    note = f"{result.failed} failed; both to {accuracy:.0e} standard errors"
    compare("EM bootstrap", timing, "closed-form EM in NumPy", peer, 1, note)


def mixture():
    def draw(generator, count):
        early = generator.random(count) < 0.4
        return np.where(early, 2 * generator.weibull(2, count), 8 * generator.weibull(4, count))

    time, event = censored(draw, 1000)
    family, y = js.mixture(js.families.weibull, js.families.weibull), js.Surv(time, event)
    model = surpyval.MixtureModel(dist=surpyval.Weibull, m=2)
    peer = timed_peer(lambda _: model.fit(x=time, c=1 - event), [0, 1])
    (scale_1, shape_1), (scale_2, shape_2) = model.params
    theirs = js.loglik(family, y)(
        shape_1=shape_1, scale_1=scale_1, shape_2=shape_2, scale_2=scale_2, weight_1=model.w[0]
    )
    for method in ("em", "newton"):
        timing, fit = timed(lambda method=method: js.fit(family, y, method=method))
        note = f"log-likelihood higher by {fit.loglik - theirs:.1e}"
        compare(f"Two-Weibull mixture by {method}", timing, "SurPyval", peer, 20, note)


def main():
    x, y = np.random.default_rng(0).exponential([[1 / 3.5], [1 / 9.4]], (2, 200))
    latent(np.maximum(x, y), x > y)
    mixture()


if __name__ == "__main__":
    main()
