"""What a user waits for: whole processes with nothing cached, on 1,000 censored rows."""

import os
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
from lifelines import WeibullFitter
from measure import censored, compare, launched, survreg_command, timed, timed_peer

import jaxsurv as js

_RUNS = 3
_QUICKSTART = Path(__file__).parents[1] / "examples" / "quickstart.py"
_LIFELINES = """
import sys, pandas as pd
from lifelines import WeibullFitter
table = pd.read_csv(sys.argv[1])
WeibullFitter().fit(table.time, table.event).print_summary()
"""
_START = """
import sys, time as clock
import numpy as np, jax.numpy as jnp, jaxsurv as js
from jax.scipy.special import gammaln
imported = clock.perf_counter()
time, event, x = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, unpack=True)
y, F = js.Surv(time, event), js.families
"""
_END = """
print('{"seconds": %f}' % (clock.perf_counter() - imported))
"""
_BOOTSTRAP = "print(js.bootstrap(js.fit(F.weibull, y), 10_000).confint())"
_OWN = """
@js.family(shape=js.positive, scale=js.positive)
def gamma(x, shape, scale):
    return (shape - 1) * jnp.log(x / scale) - x / scale - gammaln(shape) - jnp.log(scale)
fit = js.fit(gamma, y)
print(fit, fit.sf([5, 10]), fit.median(), fit.mean(), fit.profile("shape"))
"""
_COMPARE = """
names = "exponential weibull gamma lognormal loglogistic gompertz gengamma".split()
print(js.compare([getattr(F, name) for name in names], y))
"""
_DEFINED = "print(js.fit(js.%s(k=js.positive, s=js.positive)(lambda x, k, s: %s), y))"
_FIRST_ANSWERS = {
    "regression": 'print(js.fit(F.weibull, y, formula="x", data={"x": x}))',
    "density-only regression": 'print(js.fit(F.gamma, y, formula="x", data={"x": x}))',
    "mixture": "print(js.fit(js.mixture(F.weibull, F.weibull), time * np.where(x > 0, 9, 1)))",
    "cure model": "print(js.fit(js.cure(F.weibull), js.Surv(np.where(event, time, 99), event)))",
    "hazard family": """
@js.hazard_family(level=js.positive, power=js.positive)
def wear(x, level, power):
    return jnp.log(level * power) + (power - 1) * jnp.log(x)
print(js.fit(wear, y))
""",
    "formula as printed": """
@js.from_pdf(a=js.positive, r=js.positive)
def exponentiated(x, a, r):
    return a * r * (1 - jnp.exp(-r * x)) ** (a - 1) * jnp.exp(-r * x)
print(js.fit(exponentiated, y))
""",
    "from a CDF": _DEFINED % ("from_cdf", "1 - jnp.exp(-((x / s) ** k))"),
    "from a quantile function": _DEFINED % ("from_quantile", "s * (-jnp.log(1 - x)) ** (1 / k)"),
    "shifted": "print(js.fit(js.shifted(F.weibull), y))",
    "spacings": "print(js.max_spacing(js.shifted(F.weibull), y))",
    "censored counts": "print(js.fit(F.negative_binomial, js.Surv(time // 1, event)))",
    "normalised counts": """
@js.family(rate=js.positive, nu=js.positive, support=js.integers(), normalize=True)
def conway_maxwell(x, rate, nu):
    return x * jnp.log(rate) - nu * gammaln(x + 1)
print(js.fit(conway_maxwell, time // 2))
""",
    "gof": "print(js.gof(js.fit(F.weibull, y)))",
    "the command": """
from jaxsurv.cli._main import main
main(["fit", sys.argv[1], "--time", "time", "--event", "event", "--family", "weibull"])
""",
}


_SPECIAL = """
from jax.numpy import exp, log, sqrt
from jaxsurv.special import betainc, gammainc, kv, stdtr
print(js.fit(js.%s(a=js.positive, b=js.positive, s=js.positive)(lambda x, a, b, s: %s), %s))
"""
_COSTLIER = {
    "truncated gamma": """
from jax.scipy.special import gammainc
@js.from_pdf(k=js.positive, s=js.positive, support=js.between(0, 40))
def cut(x, k, s):
    return F.gamma.pdf(x, shape=k, scale=s) / gammainc(k, 40 / s)
print(js.fit(cut, y))
""",
    "gamma generator": _SPECIAL % ("from_cdf", "gammainc(a, (x / s) ** b)", "y"),
    "beta generator": _SPECIAL % ("from_cdf", "betainc(a, b, x**2 / (x**2 + s**2))", "y"),
    "generalised inverse Gaussian": _SPECIAL
    % ("from_pdf", "(x / s) ** (a - 1) * exp(-b * (x / s + s / x) / 2) / (2 * s * kv(a, b))", "y"),
    "skew t": """
from jaxsurv.special import stdtr
@js.from_pdf(m=js.real, s=js.positive, a=js.real, n=js.positive, support=js.real)
def skew_t(x, m, s, a, n):
    z = (x - m) / s
    tilt = stdtr(n + 1, a * z * jnp.sqrt((n + 1) / (n + z**2)))
    return 2 * F.student_t.pdf(x, mu=m, sigma=s, df=n) * tilt
print(js.fit(skew_t, np.log(time)))
""",
    "generator over a density": """
@js.from_pdf(k=js.positive, s=js.positive)
def base(x, k, s):
    return x ** (k - 1) * jnp.exp(-x / s - gammaln(k)) / s**k
power = js.from_cdf(a=js.positive, s=js.positive)(lambda x, a, s: base.cdf(x, k=2, s=s) ** a)
print(js.fit(power, y))
""",
    "an expectation": "print(js.fit(F.gamma, y).expect(lambda x: jnp.maximum(x - 9, 0)))",
    "exact zeros": "print(js.fit(js.zero_inflated(F.gamma), time * (x > 0)).mean())",
}


def runs(*commands):
    """For each command, its runs. They take turns, so that all meet the same machine."""
    env = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    found = []
    for _ in range(1 + _RUNS):
        with tempfile.TemporaryDirectory() as empty:
            found.append([launched(each, env | {"XDG_CACHE_HOME": empty}) for each in commands])
    return list(zip(*found[1:], strict=True))


def median(results):
    return sorted(timing for timing, _ in results)[len(results) // 2]


def importing():
    commands = (
        [sys.executable, "-c", f"import {name}; print('done')"] for name in ("jaxsurv", "jax")
    )
    ours, peer = map(median, runs(*commands))
    compare("import jaxsurv", ours, "import jax", peer, 1 / 1.15)


def whole_processes(folder, time, event):
    file, x = Path(folder, "rows.csv"), np.random.default_rng(1).normal(size=len(time))
    np.savetxt(file, np.c_[time, event, x], "%.12g", ",", header="time,event,x", comments="")

    def ours(code):
        return [sys.executable, "-c", _START + code + _END, file]

    in_r = survreg_command(folder, time, event, replicates=10_000)
    own, peer = map(median, runs(ours(_BOOTSTRAP), in_r))
    compare("Weibull fit, 10,000 replicates, interval", own, "Rscript", peer, 1 / 0.8)

    jobs = {
        "Own density: fit, sf, median, mean, profile": (ours(_OWN), 1.6),
        "Seven families compared": (ours(_COMPARE), 2.5),
        "The quick start": ([sys.executable, _QUICKSTART], 2.5),
    }
    script = [sys.executable, "-c", _LIFELINES, file]
    peer, *own = map(median, runs(script, *(command for command, _ in jobs.values())))
    for (name, (_, most)), timing in zip(jobs.items(), own, strict=True):
        compare(name, timing, "a lifelines script", peer, 1 / most)

    for answers, most in [(_FIRST_ANSWERS, 2), (_COSTLIER, 3)]:
        for name, results in zip(answers, runs(*map(ours, answers.values())), strict=True):
            seconds = statistics.median(found["seconds"] for _, found in results)
            verdict = f"target {most}: {'met' if seconds <= most else 'MISSED'}"
            print(f"First answer, {name}: {seconds:.2f} s after importing ({verdict})")


def main():
    importing()
    samples = [censored(lambda g, n: 10 * g.weibull(1.5, n), 1000 - k, k) for k in range(20)]
    with tempfile.TemporaryDirectory() as folder:
        whole_processes(folder, *samples[0])
    timing, _ = timed(lambda: [js.fit(js.families.weibull, js.Surv(*rows)) for rows in samples])
    peer = timed_peer(lambda rows: WeibullFitter().fit(*rows), samples)
    compare("A later fit", timing.times(1 / len(samples)), "lifelines", peer)


if __name__ == "__main__":
    main()
