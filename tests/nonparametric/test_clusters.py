"""Errors over clusters, against R's survfit and the derivatives of each estimate in the weights."""

import dataclasses
import pickle
import tracemalloc

import numpy as np
import pytest
import reference
from clustered import gradient
from numpy.testing import assert_allclose

import jaxsurv as js

generator = np.random.default_rng(1)
ID = generator.integers(0, 20, 70)
TIME = np.ceil(generator.exponential(6, 70) * generator.gamma(3, 0.4, 20)[ID])  # with ties
CAUSE = generator.integers(0, 3, 70)
ENTRY = np.floor(TIME * generator.random(70)) * (generator.random(70) < 0.4)
WEIGHTS = generator.integers(0, 4, 70).astype(float)
Y = js.Surv(TIME, CAUSE > 0, entry=ENTRY, weights=WEIGHTS)


def by_hand(weights, t, start=0):
    sf, cumhazard, area, incidence = 1.0, 0.0, float(start), np.zeros(3)
    for step in range(start + 1, t + 1):
        at_risk = weights @ ((step > ENTRY) & (step <= TIME))
        hazards = np.bincount(CAUSE, weights * (step == TIME)) / at_risk
        area, incidence = area + sf, incidence + sf * hazards
        sf, cumhazard = sf * (1 - hazards[1:].sum()), cumhazard + hazards[1:].sum()
    return {"sf": sf, "cumhazard": cumhazard, "rmst": area, 1: incidence[1], 2: incidence[2]}


def influences(what, t, start=0, rows=1):
    return gradient(lambda u: by_hand(rows * WEIGHTS * u[ID], t, start)[what], np.ones(20))


def assert_error(estimate, expected):
    assert estimate.se == pytest.approx(np.linalg.norm(expected), rel=1e-6)


def test_recurrent_infections_and_paired_kidneys_as_in_r():
    cgd, kidney = reference.frame("histories/cgd.csv"), reference.frame("histories/kidney.csv")
    spells = js.Surv(cgd.tstop, cgd.status, entry=cgd.tstart)
    count = js.nelson_aalen(spells, cluster=cgd.id).cumhazard(300)
    assert_allclose([count.value, count.se], [0.5813379, 0.0954517], atol=5e-8)
    sf = js.kaplan_meier(js.Surv(kidney.time, kidney.status), cluster=kidney.id).sf(100)
    assert_allclose([sf.value, sf.se], [0.4655599, 0.0698516], atol=5e-8)


@pytest.mark.parametrize("kind", ["weights", "sampling_weights"])
@pytest.mark.parametrize(("t", "start"), [(1, 0), (9, 0), (9, 3)])
def test_errors_with_ties_weights_and_late_entry(kind, t, start):
    y, labels = js.Surv(TIME, CAUSE > 0, entry=ENTRY, **{kind: WEIGHTS}), [f"p{k}" for k in ID]
    curve = js.kaplan_meier(y, start=start, cluster=labels)
    assert_error(curve.sf(t), influences("sf", t, start))
    assert_error(curve.rmst(t), influences("rmst", t, start))
    hazard = js.nelson_aalen(y, start=start, cluster=labels).cumhazard(t)
    assert_error(hazard, influences("cumhazard", t, start))
    curves = js.aalen_johansen(TIME, CAUSE, censored=0, entry=ENTRY, cluster=ID, **{kind: WEIGHTS})
    assert_error(curves.probability(t, 2), influences(2, t))


def test_copies_of_a_row_in_its_cluster_add_nothing_to_any_interval_table_or_band():
    once = js.kaplan_meier(js.Surv(TIME, CAUSE > 0))
    copies = js.Surv(np.tile(TIME, 4), np.tile(CAUSE > 0, 4))
    curve = js.kaplan_meier(copies, cluster=np.tile(np.arange(70), 4))
    for read in (lambda c: c.sf([2, 9]), lambda c: c.quantile([0.2, 0.5]), lambda c: c.rmst(9)):
        assert_allclose(read(curve).to_frame(), read(once).to_frame())
    columns = ["se", "lower", "upper"]
    assert_allclose(curve.to_frame()[columns], once.to_frame()[columns])
    assert "robust, from 70 clusters" in str(curve)
    figure = pytest.importorskip("matplotlib.figure").Figure()
    bands = [
        js.plot.survival(each, ax=ax).collections[0].get_paths()[0].vertices
        for each, ax in zip((curve, once), figure.subplots(2), strict=True)
    ]
    assert_allclose(*bands)


def test_contrasts_within_a_clustered_curve():
    curve = js.kaplan_meier(Y, cluster=ID)
    early, late = influences("sf", 3), influences("sf", 9)
    assert_error(js.contrast(curve.sf(3), curve.sf(9)), early - late)
    assert_error(js.contrast(curve.rmst(9), curve.sf(9)), influences("rmst", 9) - late)
    a, b = curve.sf([3, 9]).value
    assert_error(js.contrast(curve.sf(3), curve.sf(9), "ratio"), (early - a / b * late) / b)
    assert_allclose(js.contrast(curve.sf([0, 9]), curve.sf(9)).se, [curve.sf(9).se, 0])
    assert js.contrast(curve.median(), curve.quantile(0.5)).se == 0
    curves = js.aalen_johansen(TIME, CAUSE, censored=0, entry=ENTRY, weights=WEIGHTS, cluster=ID)
    gap = js.contrast(curves.probability(9, 1), curves.probability(5, 2))
    assert_error(gap, influences(1, 9) - influences(2, 5))


@pytest.mark.parametrize("estimator", [js.kaplan_meier, js.turnbull])
def test_contrasts_within_a_curve_of_complete_independent_times(estimator):
    curve, share = estimator(TIME), np.mean((TIME > 3) & (TIME <= 9))
    assert_error(js.contrast(curve.sf(3), curve.sf(9)), np.sqrt(share * (1 - share) / 70))
    # Sample quantiles at p < q have the correlation sqrt(p (1 - q) / (q (1 - p))).
    curve = estimator(np.arange(1.0, 41))
    a, b = curve.quantile(0.75), curve.quantile(0.25)
    assert_error(js.contrast(a, b), np.sqrt(a.se**2 + b.se**2 - 2 * a.se * b.se / 3))


def test_curves_are_paired_where_their_labels_agree_row_for_row():
    treated = np.arange(70) % 2
    first, second = (
        js.kaplan_meier(js.Surv(TIME, CAUSE > 0, entry=ENTRY, weights=WEIGHTS * rows), cluster=ID)
        for rows in (treated, 1 - treated)
    )
    expected = influences("sf", 5, rows=treated) - influences("sf", 5, rows=1 - treated)
    assert_error(js.contrast(*pickle.loads(pickle.dumps((first.sf(5), second.sf(5))))), expected)
    for other in (js.kaplan_meier(Y, cluster=ID[::-1]), js.kaplan_meier(Y)):
        assert_error(js.contrast(first.sf(5), other.sf(5)), [first.sf(5).se, other.sf(5).se])


def test_paired_overrules_the_order_of_the_labels():
    kept = np.flatnonzero(ID >= 5)[::-1]
    y = js.Surv(TIME[kept], CAUSE[kept] > 0, entry=ENTRY[kept], weights=WEIGHTS[kept])
    whole, part = js.kaplan_meier(Y, cluster=ID).sf(5), js.kaplan_meier(y, cluster=ID[kept]).sf(5)
    gap = js.contrast(whole, part, paired=True)
    assert_error(gap, influences("sf", 5) - influences("sf", 5, rows=ID >= 5))
    assert "paired by their labels" in str(gap)
    again = js.kaplan_meier(Y, cluster=ID).sf(5)
    assert_error(js.contrast(whole, again, paired=False), [whole.se, whole.se])
    for cluster, cause in [(None, "Give both curves a cluster="), (ID + 99, "no cluster label")]:
        with pytest.raises(ValueError, match=cause):
            js.contrast(whole, js.kaplan_meier(Y, cluster=cluster).sf(5), paired=True)


def test_an_estimate_still_holds_only_its_numbers():
    median = js.kaplan_meier(Y, cluster=ID).median()
    assert (
        list(vars(median)) == list(dataclasses.asdict(median)) == ["value", "se", "lower", "upper"]
    )
    assert str(pickle.loads(pickle.dumps(median))) == str(median)


def test_one_cluster_gives_no_error():
    for estimator in (js.kaplan_meier, js.nelson_aalen):
        with pytest.raises(js.DataError, match="one cluster"):
            estimator([1, 2, 3], cluster=[7, 7, 7])
        with pytest.raises(js.DataError, match="one cluster"):
            estimator([1, 2, 3], cluster=[6, 7, 7], start=1.5)
    with pytest.raises(js.DataError, match="one cluster"):
        js.aalen_johansen([1, 2, 3], [1, 2, 0], censored=0, weights=[0, 1, 1], cluster=[6, 7, 7])


def test_an_error_is_unknown_while_one_cluster_alone_has_been_at_risk():
    time, event, entry = [1, 2, 9, 5, 6, 9], [1, 1, 0, 1, 1, 0], [0, 0, 0, 3, 3, 3]
    with pytest.warns(UserWarning, match="Too few .* between 1 and 2"):
        curve = js.kaplan_meier(js.Surv(time, event, entry=entry), cluster=list("aaabbb"))
    assert list(np.isnan(curve.sf([0.5, 1, 2, 5]).se)) == [False, True, True, False]
    assert np.isnan(curve.rmst(4).se)
    with pytest.warns(UserWarning, match="Too few .* between 1 and 2"):
        curves = js.aalen_johansen(time, event, censored=0, entry=entry, cluster=list("aaabbb"))
    assert list(np.isnan(curves.probability([0.5, 1, 2, 5], 1).se)) == [False, True, True, False]


def test_bad_labels_are_named():
    with pytest.raises(js.DataError, match="cluster must hold one label for each of the 3 rows"):
        js.kaplan_meier([1, 2, 3], cluster="id")
    with pytest.raises(js.DataError, match="cluster is missing"):
        js.nelson_aalen([1, 2, 3], cluster=[1, np.nan, 2])


def test_many_clusters_need_little_memory_and_lose_no_digits():
    time = np.arange(1.0, 20_001)
    tracemalloc.start()
    curve = js.kaplan_meier(np.tile(time, 2), cluster=np.tile(time, 2))
    js.aalen_johansen(time, time % 3, censored=0, cluster=time // 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6  # a table of clusters by times would take 3,200 MB
    sf = 1 - time / 20_000
    assert_allclose(curve.sf(time).se, np.sqrt(sf * (1 - sf) / 20_000), rtol=1e-9)
