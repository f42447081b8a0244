"""Recurrent events: an entry time only starts a spell."""

import functools

import numpy as np
import pandas as pd
import pytest
import reference
from matplotlib.figure import Figure
from samples import assert_same_estimates, values
from scipy import stats

import jaxsurv as js
from jaxsurv.families import exponential, weibull

EFFECTS = {"frailty": {"frailty": "id"}, "random": {"random": {"scale": "id"}}}
both = pytest.mark.parametrize("kind", EFFECTS)


def fit_to(rows, kind="frailty", y=None, **options):
    y = js.Surv(rows.tstop, rows.status, entry=rows.tstart) if y is None else y
    return js.fit(weibull, y, formula="treat", data=rows, **EFFECTS[kind], **options)


@functools.cache
def cgd(kind):
    rows = reference.frame("histories/cgd.csv")
    return rows, fit_to(rows, kind)


def test_the_infections_of_cgd():
    shared, mixed = (cgd(kind)[1] for kind in EFFECTS)
    shape, _, treat, variance = values(shared.params)
    expected = [-529.855834, 1.221336, 0.871042, 0.850658]
    assert [shared.loglik, shape, variance, treat] == pytest.approx(expected, abs=2e-6)
    shape, _, treat, sd = values(mixed.params)
    expected = [-530.136845, 1.221453, 0.682175, 0.857046]
    assert [mixed.loglik, shape, sd, treat] == pytest.approx(expected, abs=2e-6)


def test_the_summary_and_a_saved_fit_say_which_reading_was_used(tmp_path):
    rows, fit = cgd("frailty")
    selected = fit_to(rows, recurrent=False)
    assert selected.params["frailty_variance"] == 0
    for each, words in ((fit, "recurrent=True"), (selected, "recurrent=False")):
        js.save(each, tmp_path / "fit.json")
        assert words in str(each)
        assert str(js.load(tmp_path / "fit.json")) == str(each)
    with pytest.raises(ValueError, match="not inside"):
        js.lr_test(fit_to(rows, recurrent=False, fixed={"frailty_variance": 0}), fit)


@both
def test_em_and_a_split_spell_change_nothing(kind):
    rows, fit = cgd(kind)
    middle = (rows.tstart + rows.tstop) / 2
    split = pd.concat([rows.assign(tstop=middle, status=0), rows.assign(tstart=middle)])
    other = fit_to(split.sample(frac=1, random_state=0).reset_index(), kind, method="em")
    assert_same_estimates(other, fit)
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-7)


@pytest.mark.parametrize(
    ("entry", "weights", "expected"),
    [
        ([0, 2, 1, 0, 3.5], 1, True),
        ([0, 2 - 1e-15, 1, 0, 3], 1, True),
        ([0, 2, 1, 0, 2.5], 1, False),
        ([0, 2, 1, 0, 3], [1, 1, 2, 1, 1], False),
    ],
)
def test_rows_are_spells_unless_two_of_a_cluster_overlap(entry, weights, expected):
    y = js.Surv([2, 5, 4, 3, 9], [1, 0, 1, 1, 1], entry=entry, weights=weights)
    fit = js.fit(exponential, y, frailty=list("aabcc"), fixed={"frailty_variance": 0.5})
    assert f"recurrent={expected}" in str(fit)


def test_a_subjects_frailty_is_predicted_from_its_whole_history():
    rows, fit = cgd("frailty")
    shape, intercept, treat, variance = values(fit.params)
    history = rows[rows.id == 2]
    treated = float(history.treat.iloc[0] == rows.treat.max())
    risk = (history.tstop.max() / np.exp(intercept + treat * treated)) ** shape
    law = stats.gamma(1 / variance + history.status.sum(), scale=1 / (1 / variance + risk))
    assert fit.cluster_effects().to_frame().loc[2].tolist() == pytest.approx(
        [law.mean(), law.std()]
    )
    predicted = fit.conditional(2).cumhazard(history.tstop.max(), data=history[:1])
    assert predicted.value == pytest.approx([law.mean() * risk])


@both
def test_a_spells_residual_is_taken_at_its_subjects_effect(kind):
    rows, fit = cgd(kind)
    shape, intercept, treat, _ = values(fit.params)
    effect = fit.cluster_effects().to_frame().value[rows.id].to_numpy()
    scale = np.exp(intercept + treat * (rows.treat == rows.treat.max()))
    risk = (rows.tstop / scale) ** shape - (rows.tstart / scale) ** shape
    expected = risk * (effect if kind == "frailty" else np.exp(-shape * effect))
    np.testing.assert_allclose(js.residuals(fit, "cox-snell").lower, expected, rtol=1e-9)


def test_survival_is_drawn_over_the_first_events():
    rows, _ = cgd("frailty")
    fit = js.fit(weibull, js.Surv(rows.tstop, rows.status, entry=rows.tstart), frailty=rows.id)
    first = rows.groupby("id").first()
    lowest = js.kaplan_meier(js.Surv(first.tstop, first.status)).sf(first.tstop.max()).value
    lines = js.plot.survival(fit, ax=Figure().subplots()).get_lines()
    assert any(np.min(line.get_ydata()) == pytest.approx(lowest) for line in lines)


@pytest.mark.thorough
@both
@pytest.mark.parametrize("how", ["case", "parametric"])
def test_a_replicate_is_a_set_of_whole_histories(kind, how):
    rows, fit = cgd(kind)
    boot = js.bootstrap(fit, 200, kind=how)
    assert boot.failed == 0
    y, places, labels = boot.replicate(7)
    alone = fit_to(rows.iloc[places].assign(id=labels), kind, y)
    assert "recurrent=True" in str(alone)
    assert_same_estimates(alone, values(boot.samples)[:, 7], within=1e-3)
    assert values(boot.se) == pytest.approx(values(fit.se), rel=0.35)
    assert np.all(np.abs(values(boot.bias)) < 0.5 * values(fit.se))


@pytest.mark.thorough
def test_simulated_counts_of_events_are_negative_binomial():
    rows, fit = cgd("frailty")
    boot = js.bootstrap(fit, 150, kind="parametric")
    shape, intercept, treat, variance = values(fit.params)
    last = rows.groupby("id").last()
    means = (last.tstop / np.exp(intercept + treat * (last.treat == last.treat.max()))) ** shape
    counts = []
    for y, _, labels in map(boot.replicate, range(150)):
        assert np.sum(y.lower - y.entry) == pytest.approx(np.sum(rows.tstop - rows.tstart))
        counts.append(np.bincount(labels, y.lower == y.upper))
    assert np.mean(counts) == pytest.approx(means.mean(), rel=0.04)
    none = np.mean((1 + variance * means) ** (-1 / variance))
    assert np.mean(np.equal(counts, 0)) == pytest.approx(none, abs=0.012)


def test_what_cannot_be_read_as_recurrent_is_refused():
    y = js.Surv([2, 5, 1, 4, 3, 9], [0, 1, 0, 1, 0, 1], entry=[0, 2, 0, 1, 0, 3])
    with pytest.raises(ValueError, match="needs frailty= or random="):
        js.fit(weibull, y, recurrent=True)
    with pytest.raises(ValueError, match="True, False or None"):
        js.fit(weibull, y, frailty=list("aabbcc"), recurrent="id")
    fit = js.fit(exponential, y, frailty=list("aabbcc"), fixed={"frailty_variance": 0.5})
    with pytest.raises(js.DataError, match="No history goes on after an event"):
        js.bootstrap(fit, 10, kind="parametric")
