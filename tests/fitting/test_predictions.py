"""Every prediction, for every kind of fit and interval, against SciPy's distributions."""

import functools
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxsurv as js

F = js.families
N, GIVEN, LATER = 160, 2.0, 4.0
ROWS, SHARES = {"x": [-1.0, 0.3, 1.2, 0.3]}, np.array([1, 2, 4, 1]) / 8
Z, Z_WEIGHTS = np.polynomial.hermite_e.hermegauss(60)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(10)
NODES = (np.linspace(-0.99, 0.99, 100)[:, None] + NODES / 100).ravel()
WEIGHTS = np.tile(WEIGHTS / 100, 100)


class Law:
    """A distribution by its survival and density. The rest follows by sums and by bisection."""

    def __init__(self, sf, pdf, counts=False):
        self.sf, self.pdf, self.counts = sf, pdf, counts

    @classmethod
    def blend(cls, shares, parts):
        def mean(name):
            return lambda t: sum(
                s * getattr(p, name)(t) for s, p in zip(shares, parts, strict=True)
            )

        return cls(mean("sf"), mean("pdf"), getattr(parts[0], "counts", False))

    def after(self, s):
        left = self.sf(s)
        return Law(lambda t: self.sf(t) / left, lambda t: self.pdf(t) / left, self.counts)

    def area(self, height, a, b):
        if self.counts:
            return height(np.arange(a, min(b, 3000))).sum()
        ends = np.log([1e-14, min(b - a, 1e7)])
        gaps = np.exp(ends.mean() + np.diff(ends) / 2 * NODES)
        return height(a + gaps) * gaps @ WEIGHTS * np.diff(ends)[0] / 2

    def quantile(self, p, start):
        if self.counts:
            return np.argmax(self.sf(np.arange(999)) <= 1 - p)
        return optimize.brentq(lambda t: self.sf(t) - 1 + p, start, 1e4, xtol=1e-14)

    def predictions(self, s):
        return {
            "sf": self.sf(LATER),
            "cdf": 1 - self.sf(LATER),
            "pdf": self.pdf(LATER),
            "cumhazard": -np.log(self.sf(LATER)),
            "hazard": self.pdf(LATER) / self.sf(LATER - self.counts),
            "quantile": self.quantile(0.4, s),
            "rmst": s + self.area(self.sf, s, LATER + 3),
            "mean": np.inf if self.sf(1e9) > 1e-3 else s + self.area(self.sf, s, np.inf),
            "expect": self.sf(1e9)
            + self.area(lambda t: self.pdf(t) * t / (1 + t), s + self.counts, np.inf),
        }


def share(x):
    return x / (1 + x)


ARGUMENTS = {"quantile": [0.4], "rmst": [LATER + 3], "mean": [], "expect": [share]}
NEVER = Law(lambda t: 1 + 0 * t, lambda t: 0 * t)
ZERO = Law(lambda t: 0 * t, lambda t: 0 * t)


def law(family, *params, **options):
    counts = hasattr(family, "pmf")
    density = family.pmf if counts else family.pdf
    return Law(*(lambda t, f=f: f(t, *params, **options) for f in (family.sf, density)), counts)


def weibull(shape, scale):
    return law(stats.weibull_min, shape, scale=scale)


def frail(p, scale):
    def risk(t):
        return 1 + p["frailty_variance"] * (t / scale) ** p["shape"]

    def sf(t):
        return risk(t) ** (-1 / p["frailty_variance"])

    return Law(sf, lambda t: sf(t) / risk(t) * p["shape"] / t * (t / scale) ** p["shape"])


def intercepts(family, sd, *params, counts=False):
    """`params` is a function of the intercepts."""

    def mean(f):
        return lambda t: (
            f(np.asarray(t)[..., None], *params[0](sd * Z)) @ Z_WEIGHTS / Z_WEIGHTS.sum()
        )

    return Law(mean(family.sf), mean(family.pmf if counts else family.pdf), counts)


def lifetimes(rng, scale):
    return scale * rng.weibull(1.5, N)


# A family, its draws, the parameter with a formula, any effect, and its law at a value of that.
KINDS = {
    "weibull": (F.weibull, lifetimes, "scale", None, lambda p, v: weibull(p["shape"], v)),
    "gamma": (
        F.gamma,
        lifetimes,
        "scale",
        None,
        lambda p, v: law(stats.gamma, p["shape"], scale=v),
    ),
    "mixture": (
        js.mixture(F.weibull, F.lognormal),
        lambda rng, scale: np.where(
            rng.random(N) < 0.6, lifetimes(rng, scale), rng.lognormal(3, 0.2, N)
        ),
        "scale_1",
        None,
        lambda p, v: Law.blend(
            [p["weight_1"], 1 - p["weight_1"]],
            [weibull(p["shape_1"], v), law(stats.lognorm, p["sigma_2"], scale=np.exp(p["mu_2"]))],
        ),
    ),
    "cure": (
        js.cure(F.weibull),
        lambda rng, scale: np.where(rng.random(N) < 0.25, 99.0, lifetimes(rng, scale)),
        "scale",
        None,
        lambda p, v: Law.blend([p["cured"], 1 - p["cured"]], [NEVER, weibull(p["shape"], v)]),
    ),
    "zeros": (
        js.zero_inflated(F.weibull),
        lambda rng, scale: (rng.random(N) < 0.8) * lifetimes(rng, scale),
        "scale",
        None,
        lambda p, v: Law.blend([p["zero"], 1 - p["zero"]], [ZERO, weibull(p["shape"], v)]),
    ),
    "counts": (
        F.negative_binomial,
        lambda rng, scale: rng.poisson(lifetimes(rng, scale)),
        "mean",
        None,
        lambda p, v: law(stats.nbinom, p["size"], p["size"] / (p["size"] + v)),
    ),
    "frailty": (F.weibull, lifetimes, "scale", "frailty", frail),
    "intercepts": (
        F.weibull,
        lifetimes,
        "scale",
        "random",
        lambda p, v: intercepts(
            stats.weibull_min, p["scale:sd"], lambda b: (p["shape"], 0, v * np.exp(b))
        ),
    ),
    "mixed counts": (
        F.poisson,
        lambda rng, scale: rng.poisson(scale),
        "mean",
        "random",
        lambda p, v: intercepts(
            stats.poisson, p["mean:sd"], lambda b: [v * np.exp(b)], counts=True
        ),
    ),
}


@functools.cache
def fitted(kind, one_free=False):
    family, draw, name, effect, _ = KINDS[kind]
    rng = np.random.default_rng(7)
    x, groups = rng.normal(size=N), np.arange(N) // 8
    time = draw(rng, np.exp(1.6 + 0.3 * x + bool(effect) * rng.normal(0, 0.35, N // 8)[groups]))
    y = js.Surv(np.minimum(time, 60), time < 60)
    options = {"frailty": {"frailty": groups}, "random": {"random": {name: groups}}}.get(effect, {})
    if one_free:
        options["fixed"] = {
            k: v for k, v in fitted(kind).params.items() if k != f"{name}:Intercept"
        }
    return js.fit(family, y, formula={name: "x"}, data={"x": x}, **options)


def expected(kind, params, whom, given):
    name, at = KINDS[kind][2], KINDS[kind][4]
    links = params[f"{name}:Intercept"] + params[f"{name}:x"] * np.array(ROWS["x"])
    laws = [at(params, value) for value in np.exp(links)]
    whole = Law.blend(SHARES, laws) if whom == "marginal" else laws[1]
    with np.errstate(all="ignore"):
        return whole.after(given).predictions(given) if given else whole.predictions(0)


def predicted(source, whom, given, names, **options):
    if whom == "marginal":
        source = source.marginal(ROWS, SHARES * 8)
    else:
        options["data"] = {"x": ROWS["x"][1:2]}
    for name in names:
        yield name, getattr(source, name)(*ARGUMENTS.get(name, [LATER]), given=given, **options)


def table(quick, wanted=lambda kind, whom, given: True):
    """All kinds, for one row and for a unit drawn from several, new and aged."""
    cells = itertools.product(KINDS, ("row", "marginal"), (None, GIVEN))
    cells = [
        pytest.param(*cell, marks=[] if quick(*cell) else pytest.mark.thorough)
        for cell in cells
        if wanted(*cell)
    ]
    return pytest.mark.parametrize(("kind", "whom", "given"), cells)


def in_full(kind, whom, given):
    """The cell that uses every mechanism at once, and all four cells of the plainest kind."""
    return kind == "weibull" or (given and (whom == "row") == (KINDS[kind][3] == "random"))


@table(lambda kind, whom, given: whom == "marginal" and given and kind != "mixed counts")
def test_values_and_errors(kind, whom, given):
    fit = fitted(kind)
    params, values = dict(fit.params), expected(kind, fit.params, whom, given)
    moved = [
        [expected(kind, params | {k: v + step}, whom, given) for step in (1e-5, -1e-5)]
        for k, v in params.items()
    ]
    for name, estimate in predicted(fit, whom, given, values):
        assert_allclose(estimate.value, values[name], rtol=1e-7, err_msg=name)
        if np.isfinite(values[name]):
            assert estimate.lower <= estimate.value <= estimate.upper, name
        if np.isfinite(values[name]) and not (name == "quantile" and "counts" in kind):
            slopes = np.array([(up[name] - down[name]) / 2e-5 for up, down in moved])
            se = np.sqrt(slopes @ np.asarray(fit.cov) @ slopes)
            assert_allclose(estimate.se, se, rtol=1e-5, err_msg=name)


@table(lambda kind, whom, given: (kind, whom, given) == ("weibull", "row", GIVEN), in_full)
def test_profile_limits_are_the_predictions_at_those_of_a_lone_parameter(kind, whom, given):
    fit, free = fitted(kind, True), f"{KINDS[kind][2]}:Intercept"
    ends = fit.confint(method="profile")[free]
    places = np.interp([0, 1e-3, 0.5, 1 - 1e-3, 1], [0, 1], ends)  # to see which are monotone
    along = [expected(kind, {**fit.params, free: place}, whom, given) for place in places]
    courses = {name: np.array([each[name] for each in along]) for name in along[0]}
    names = [
        k for k, v in courses.items() if np.isfinite(v).all() and np.ptp(np.sign(np.diff(v))) < 2
    ]
    assert len(names) >= 6
    for name, estimate in predicted(fit, whom, given, names, method="profile"):
        limits = np.ravel([estimate.lower, estimate.upper])
        assert_allclose(limits, np.sort(courses[name][[0, -1]]), rtol=1e-5, err_msg=name)


@functools.cache
def resampled(kind):
    return js.bootstrap(fitted(kind), 4, seed=1)


@table(lambda kind, whom, given: kind == "weibull" and whom == "marginal" and given, in_full)
def test_each_replicate_predicts_from_its_own_parameters(kind, whom, given):
    boot = resampled(kind)
    rows = [
        expected(kind, {k: v[b] for k, v in boot.samples.items()}, whom, given) for b in range(4)
    ]
    for name, estimate in predicted(boot, whom, given, rows[0], level=0.2):
        samples = [row[name] for row in rows]
        assert_allclose(estimate.samples.ravel(), samples, rtol=1e-7, err_msg=name)
        assert min(samples) <= estimate.lower <= estimate.upper <= max(samples), name
