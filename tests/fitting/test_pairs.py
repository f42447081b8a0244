"""Every pair of features: either it maximises the likelihood written out here, or it is refused."""

import itertools

import clustered
import jax.numpy as jnp
import numpy as np
import pytest
from clustered import gradient
from scipy import special, stats

import jaxsurv as js
from jaxsurv.families import weibull

ROWS = clustered.clusters(36, seed=5, late=True).reset_index(drop=True)
ROWS["site"] = ROWS.id // 3
ROWS["count"] = 1 + ROWS.index % 2
ROWS["sampling"] = 1.0 + ROWS.id % 4
ROWS["background"] = 0.005 * (1 + ROWS.index % 5)

FEATURES = (
    *("formula", "entry", "interval", "count", "sampling", "cluster", "background"),
    *("frailty", "random", "penalty", "fixed", "model"),
)
REFUSED = {
    ("interval", "background"): "background= takes exact and right-censored",
    ("interval", "frailty"): "random= takes any",
    ("count", "sampling"): "weights",
    ("frailty", "random"): "one effect",
    ("background", "model"): "background= is for families",
    ("frailty", "model"): "a model, which states none",
    ("sampling", "model"): "columns",
}
LARGER = [
    ("formula", "entry", "background", "frailty", "cluster", "sampling"),
    ("formula", "entry", "background", "random", "recurrent", "count", "penalty"),
    ("formula", "entry", "background", "frailty", "recurrent"),
    ("entry", "interval", "random", "recurrent", "sampling"),
    ("entry", "frailty", "recurrent", "cluster", "fixed"),
    ("formula", "count", "cluster", "random", "model"),
]
QUICK = [("background", "frailty"), ("cluster", "random"), ("sampling", "frailty")]


@js.model(shape=js.positive, scale=js.positive)
def weibull_model(row, shape, scale):
    def risk(time):
        return jnp.where(time > 0, jnp.where(time > 0, time / scale, 1) ** shape, 0)

    lower, width = row["lower"], row["width"]
    within = jnp.log(-jnp.expm1(risk(lower) - risk(lower + jnp.maximum(width, 1))))
    event = jnp.where(width > 0, within, jnp.log(shape * risk(lower) / lower))
    return row["event"] * event - risk(lower) + risk(row["entry"])


def rows_for(has):
    width = 2.0 * ROWS.event * ("interval" in has)
    return ROWS.assign(lower=ROWS.time, width=width, entry=ROWS.entry * ("entry" in has))


def fit_with(has):
    rows = rows_for(has)
    options = {
        "formula": {"scale": "x"},
        "cluster": "site",
        "background": "background",
        "frailty": "id",
        "random": {"scale": "id"},
        "recurrent": True,
        "penalty": lambda p: 3 * (p["shape"] - 1) ** 2,
        "fixed": {"shape": 1.25},
    }
    options = {name: value for name, value in options.items() if name in has}
    if "model" in has and "sampling" not in has:
        return js.fit(weibull_model, rows, weights="count" if "count" in has else None, **options)
    weights = {"weights": rows["count"]} if "count" in has else {}
    weights |= {"sampling_weights": rows.sampling} if "sampling" in has else {}
    upper = np.where(rows.event, rows.lower + rows.width, np.inf)
    y = js.Surv.interval(rows.lower, upper, entry=rows.entry, **weights)
    if options.keys() & {"formula", "cluster", "background", "frailty", "random"}:
        options["data"] = rows
    return js.fit(weibull_model if "model" in has else weibull, y, **options)


def units_loglik(has, params):
    """Of each independent unit, and how often it is counted."""
    rows, z, log_prior = rows_for(has), np.zeros(1), np.zeros(1)
    if "random" in has:
        z, log_prior = params["scale:sd"] * clustered.GRID, clustered.LOG_WEIGHTS
    if "frailty" in has:
        z, k = np.arange(-45, 5, 0.1), 1 / params["frailty_variance"]
        log_prior = stats.loggamma(k, loc=-np.log(k)).logpdf(z) + np.log(0.1)
    lower, width, event, entry, x, background = (
        rows[[name]].to_numpy(float)
        for name in ["lower", "width", "event", "entry", "x", "background"]
    )
    link = params["scale:Intercept"] + params["scale:x"] * x if "formula" in has else 0 * x
    link = link + np.log(params.get("scale", 1.0))

    def risk(time):
        effect = z if "frailty" in has else -params["shape"] * z
        return (time / np.exp(link)) ** params["shape"] * np.exp(effect)

    hazard = params["shape"] * risk(lower) / lower + background * ("background" in has)
    within = -np.expm1(risk(lower) - risk(lower + 2))
    seen, before = event * np.log(np.where(width > 0, within, hazard)) - risk(lower), -risk(entry)
    counts = rows["count"].to_numpy() if "count" in has else np.ones(len(rows))
    sampling = rows.sampling / rows.sampling.mean() if "sampling" in has else 1 + 0 * rows.x
    if len(z) == 1:
        logs, units = (seen - before)[:, 0] * sampling, rows.site
        if "cluster" not in has:
            return logs.to_numpy(), counts
        return np.bincount(units, logs * counts), 1
    if "recurrent" in has:
        seen, before = seen - before, 0 * before
    seen, before = (
        special.logsumexp(clustered.by_cluster(rows, each * counts[:, None]) + log_prior, axis=1)
        for each in (seen, before)
    )
    logs = (seen - before) * sampling.groupby(rows.id).first()
    return np.bincount(logs.index // 3, logs) if "cluster" in has else logs.to_numpy(), 1


def cases():
    for has in (*itertools.combinations(FEATURES, 2), *LARGER):
        quick = has in QUICK or has in REFUSED
        yield pytest.param(has, id="+".join(has), marks=[] if quick else pytest.mark.thorough)


@pytest.mark.parametrize("has", list(cases()))
def test_features_combine_or_are_refused(has):
    if has in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[has]):
            fit_with(has)
        return
    fit = fit_with(has)
    assert fit.converged, fit.status
    free = [name for name in fit.params if not (name == "shape" and "fixed" in has)]
    point = np.array([fit.params[name] for name in free])

    def units(at):
        return units_loglik(has, fit.params | dict(zip(free, at, strict=True)))

    def objective(at):
        shape = dict(zip(free, at, strict=True)).get("shape", 1.25)
        return np.sum(np.multiply(*units(at))) - 3 * (shape - 1) ** 2 * ("penalty" in has)

    logs, counts = units(point)
    assert fit.loglik == pytest.approx(np.sum(logs * counts), abs=1e-7)
    cov = np.linalg.inv(-gradient(lambda at: gradient(objective, at), point, 1e-3))
    step = cov @ gradient(objective, point)
    if {"cluster", "sampling"} & {*has}:
        scores = gradient(lambda at: units(at)[0], point)
        cov = cov @ (scores * counts) @ scores.T @ cov
    errors = np.sqrt(np.diag(cov))
    np.testing.assert_allclose(step / errors, 0, atol=1e-4)
    np.testing.assert_allclose([fit.se[name] for name in free], errors, rtol=1e-3)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ({}, {"cluster": ROWS.index}, "cluster= splits rows that share an effect"),
        ({"sampling_weights": ROWS["count"]}, {}, "sampling_weights vary within a cluster"),
    ],
)
@pytest.mark.parametrize("effect", [{"frailty": ROWS.id}, {"random": {"scale": ROWS.id}}])
def test_a_unit_must_hold_whole_clusters(y, options, message, effect):
    with pytest.raises(js.DataError, match=message):
        js.fit(weibull, clustered.outcome(ROWS, **y), **effect, **options)


def test_frailties_on_the_excess_hazard_are_predicted():
    fit = fit_with(("background", "frailty"))
    shape, scale, variance = fit.params.values()
    frailty, rows = np.exp(np.arange(-30, 5, 0.05)), ROWS[ROWS.id == 4]
    risk = (rows[["time"]].to_numpy() / scale) ** shape * frailty
    hazard = shape * risk / rows[["time"]].to_numpy() + rows[["background"]].to_numpy()
    logs = (rows[["event"]].to_numpy() * np.log(hazard) - risk).sum(axis=0)
    chances = special.softmax(logs + (np.log(frailty) - frailty) / variance)
    assert fit.cluster_effects().to_frame().value[4] == pytest.approx(chances @ frailty, rel=1e-6)


@pytest.mark.thorough
@pytest.mark.parametrize("has", [("cluster", "frailty"), ("sampling", "background", "random")])
def test_the_bootstrap_draws_the_units(has):
    boot = js.bootstrap(fit_with(has), 40)
    y, places, labels = boot.replicate(3)
    drawn = ROWS.iloc[places].assign(id=labels)
    options = {"frailty": "id"} if "frailty" in has else {"random": {"scale": "id"}}
    options |= {"background": "background"} if "background" in has else {}
    alone = js.fit(weibull, y, data=drawn, **options)
    for name, value in alone.params.items():
        assert boot.samples[name][3] == pytest.approx(value, abs=1e-3 * alone.se[name])
    copies = np.bincount(places, minlength=len(ROWS))
    units = ROWS.site if "cluster" in has else ROWS.id
    assert ROWS.assign(copies=copies).groupby(units).copies.nunique().max() == 1
