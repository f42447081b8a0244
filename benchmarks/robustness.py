"""Simulated fits with no start given: `python benchmarks/robustness.py [FAMILY...]`.

A certified fit is beaten if one started at the true parameters ends higher. The name "scipy" stands
for the sweep of SciPy's densities, and "scipy.t" for one of them.
"""

import collections
import sys
import time as clock
import warnings

import densities
import numpy as np
from scipy import optimize, stats

import jaxsurv as js

SIZES, CENSORED = (20, 50, 200, 2000), (0.0, 0.3, 0.6, 0.9)
TRIALS = 112  # for each family, but for those with many parameters and no survival function
FEWER = {"bcpe": 16, "genf": 16, "gengamma": 48, "stacy": 48, "student_t": 48}
ON_THE_LINE = {"gev", "gumbel", "laplace", "logistic", "normal", "student_t"}
COUNTS = {"discrete_weibull", "geometric", "negative_binomial", "poisson"}  # have no unit of time
FAMILIES = [
    f for f in vars(js.families).values() if isinstance(f, js.Family) and f.name not in COUNTS
]


def true_params(family, generator):
    """Shapes from 0.4 to 5, in a unit of time from 0.001 to 10,000."""
    unit = 10 ** generator.uniform(-3, 4)
    params = {
        name: generator.uniform(-0.8, 0.8)
        if domain == js.real
        else np.exp(generator.uniform(-0.9, 1.6))
        for name, domain in family.domains.items()
    }
    on_line = family.name in ON_THE_LINE
    units = {"scale": unit, "mean": unit, "rate": 1 / unit, "sigma": unit if on_line else 0.4}
    units |= {
        "gompertz": {"shape": 1 / unit},
        "inverse_gaussian": {"shape": unit},
        "bcpe": {"mu": unit, "sigma": 0.1},
    }.get(family.name, {})
    params = {name: value * units.get(name, 1) for name, value in params.items()}
    params |= {"tau": params["tau"] + 0.5} if "tau" in params else {}
    if family.domains.get("mu") == js.real:
        params["mu"] = 10 * unit * params["mu"] if on_line else params["mu"] + np.log(unit)
    return params


def sample(family, params, rows, share, generator):
    """Each unit is censored at a quantile of its own, spread so as to censor about `share`."""
    level, reach = generator.random(rows), min(share, 1 - share)
    limit = generator.uniform(1 - share - reach, 1 - share + reach, rows)
    time = family.quantile(np.minimum(level, limit), **params)
    never = np.isinf(time)
    return js.Surv(
        np.where(never, time[~never].max(initial=0) * 2, time), (level <= limit) & ~never
    )


def trials(family, count, generator):
    tally = collections.Counter()
    for trial in range(count):
        params = true_params(family, generator)
        rows, share = SIZES[trial % 4], CENSORED[trial // 4 % 4]
        y = sample(family, params, rows, share, generator)
        fit, informed = js.fit(family, y), js.fit(family, y, init=params)
        higher = informed.loglik > fit.loglik + 1e-6
        tally["certified" if fit.converged else "diagnosed"] += 1
        tally["beaten"] += bool(fit.converged and higher)
        tally["missed"] += bool(not fit.converged and informed.converged and higher)
        if higher and (fit.converged or informed.converged):
            gap = informed.loglik - fit.loglik
            case = f"trial {trial}, {rows} rows, {share:.0%} censored"
            print(f"  {case}: {gap:.2g} lower; {fit.status}; from the truth: {informed.status}")
    return tally


def typed_density(name):
    """One sample of 300 rows, a fifth of them censored. SciPy judges the likelihood and its top."""
    family, truth = densities.family_of(name)

    def law(values):
        params = dict(zip(truth, values, strict=True))
        place = {key: params.pop(key) for key in ("loc", "scale") if key in params}
        return getattr(stats, name)(
            *params.values(), *densities.FIXED_SHAPES.get(name, ()), **place
        )

    def loglik(values):
        with np.errstate(all="ignore"):
            total = law(values).logpdf(x[seen]).sum() + np.sum(~seen) * law(values).logsf(
                x[~seen][0]
            )
        return total if np.isfinite(total) else -1e100

    x = law(truth.values()).rvs(300, random_state=0)
    seen = (x < np.median(x)) | (np.arange(300) % 5 > 1)
    x, start = np.where(seen, x, np.median(x)), clock.perf_counter()
    try:
        fit = js.fit(family, js.Surv(x, seen))
    except js.FamilyError as error:
        return False, clock.perf_counter() - start, str(error)
    seconds, found = clock.perf_counter() - start, list(fit.params.values())
    top = -optimize.minimize(lambda v: -loglik(v), [*truth.values()], method="Nelder-Mead").fun
    if fit.converged and abs(loglik(found) - fit.loglik) > 1e-5:
        return False, seconds, f"SciPy has {loglik(found):.6f} there, and not {fit.loglik:.6f}"
    if top > fit.loglik + 1e-5:
        return False, seconds, f"{top - fit.loglik:.2g} below SciPy's maximum; {fit.status}"
    return fit.converged, seconds, fit.status


def sweep(names):
    results = []
    for name in names:
        results.append(typed_density(name))
        print(f"{name}: {results[-1][1]:.1f} s; {results[-1][2]}", flush=True)
    right, seconds, _ = zip(*results, strict=True)
    print(
        f"{sum(right)} of {len(right)} of SciPy's densities reach its maximum, in a median of "
        f"{np.median(seconds):.1f} s and at most {max(seconds):.1f} s, with compiling"
    )


def main(*names):
    warnings.simplefilter("ignore", js.ConvergenceWarning)
    typed = [k for k in densities.DENSITIES if not names or {"scipy", f"scipy.{k}"} & set(names)]
    if typed:
        sweep(typed)
    if names and all(name.startswith("scipy") for name in names):
        return
    total = collections.Counter()
    for seed, family in enumerate(FAMILIES):
        if not names or family.name in names:
            tally = trials(family, FEWER.get(family.name, TRIALS), np.random.default_rng(seed))
            print(family.name, dict(tally), flush=True)
            total.update(tally)
    print(
        f"{total['certified']} certified, of which {total['beaten']} beaten (target 0); "
        f"{total['diagnosed']} diagnosed, of which {total['missed']} had a higher maximum"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
