"""Several fits resampled together. An exponential's rate is its events over its time at risk."""

import pickle

import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsurv as js
from jaxsurv.families import exponential
from jaxsurv.resampling._replicates import Refitter

RNG, N = np.random.default_rng(5), 60
FIRST = np.ceil(RNG.exponential(6, N))  # with ties, which a fit merges
ROWS = pd.DataFrame({"id": RNG.permutation(N), "a": FIRST, "b": FIRST + RNG.exponential(1, N)})
ROWS = ROWS.assign(x=RNG.normal(size=N), ill=RNG.random(N) < 0.6, w=RNG.integers(1, 4, N))


def rate(source):
    return source.hazard(1)


def labelled(rows, name, **options):
    return js.fit(exponential, rows[name], cluster=rows.id, **options)


def test_death_and_recurrence_in_the_colon_data():
    rows = reference.frame("histories/colon.csv")
    ends = js.Surv(rows.death_years, rows.died), js.Surv(rows.recurrence_years, rows.recurred)
    for labels in (rows.id, None):
        boots = js.bootstrap([js.fit(exponential, y, cluster=labels) for y in ends], 2000)
        assert js.contrast(*map(rate, boots)).se == pytest.approx(0.00364, rel=0.05)
        assert js.contrast(*map(rate, boots), paired=False).se == pytest.approx(0.00877, rel=0.05)


@pytest.mark.parametrize("kind", ["case", "bayesian"])
def test_a_label_is_one_unit_whatever_the_order_or_the_spelling(kind):
    some = ROWS[ROWS.ill][::-1]
    twice = pd.concat([some, some]).assign(id=lambda rows: rows.id.astype(float))
    a, b = js.bootstrap((labelled(ROWS, "a"), labelled(twice, "b")), 30, kind=kind, seed=3)
    for number in (0, 29):
        drawn = pd.Series(a.replicate(number).weights, ROWS.id)
        assert drawn.sum() == pytest.approx(N)
        weights = drawn[some.id].to_numpy()
        assert_allclose(b.replicate(number).weights, np.tile(weights, 2))
        assert_allclose(b.samples["rate"][number], weights.sum() / (weights @ some.b), 1e-7)


@pytest.mark.parametrize(
    "size",
    [
        ROWS.w,
        *(pytest.param(w, marks=pytest.mark.thorough) for w in (1, ROWS.w / 2, ROWS.w * 10**6)),
    ],
)
def test_rows_match_where_ties_were_merged_or_rows_dropped(size):
    rows = ROWS.assign(x=ROWS.x.where(ROWS.index > 2), w=size)
    merged = js.fit(exponential, js.Surv(rows.a, weights=rows.w))
    kept = js.fit(exponential, js.Surv(rows.b, weights=rows.w), formula="1", data=rows)
    fewer = js.fit(
        exponential, js.Surv(rows.b, weights=rows.w), formula="x", data=rows, missing="drop"
    )
    a, b, c = js.bootstrap([merged, kept, fewer], 5)
    for number in range(5):
        weights = b.replicate(number).weights
        assert weights.sum() == pytest.approx(rows.w.sum())
        assert_allclose(a.samples["rate"][number], weights.sum() / (weights @ rows.a), 1e-7)
        assert_allclose(c.replicate(number).weights, weights * (rows.index > 2))


def test_contrasts_stay_paired_when_extended_or_sent_elsewhere():
    fits = [labelled(ROWS, "a"), labelled(ROWS, "b")]
    a, b = js.bootstrap(fits, 40)
    whole = js.contrast(*map(rate, (a, b)), paired=True)
    assert whole.se == pytest.approx(np.std(a.samples["rate"] - b.samples["rate"], ddof=1))
    first, second = js.bootstrap(fits[::-1], 25)[::-1]
    again = js.contrast(rate(first.extend(15)), rate(pickle.loads(pickle.dumps(second)).extend(30)))
    assert again.se == pytest.approx(whole.se)
    other = js.bootstrap(fits, 40, seed=1)[1]
    assert js.contrast(rate(a), rate(other)).se > 3 * whole.se
    with pytest.raises(ValueError, match="together"):
        js.contrast(rate(a), rate(other), paired=True)


def test_a_replicate_that_fails_for_one_fit_is_left_out_of_the_contrast():
    with pytest.warns(js.ConvergenceWarning):
        a, b = js.bootstrap([labelled(ROWS, "a"), labelled(ROWS[:2], "b")], 40)
    absent = [not a.replicate(number).weights[:2].any() for number in range(40)]
    assert any(absent)
    assert_array_equal(~b.converged, absent)
    assert js.contrast(rate(a), rate(b)).se == pytest.approx(
        np.nanstd(a.samples["rate"] - b.samples["rate"], ddof=1)
    )


def illness_death(labels=True):
    later = ROWS[ROWS.ill]
    ys = [js.Surv(ROWS.a, ROWS.ill), js.Surv(ROWS.a, ~ROWS.ill), js.Surv(later.b, entry=later.a)]
    ids = [ROWS.id, ROWS.id, later.id] if labels else [None] * 3
    fits = [js.fit(exponential, y, cluster=each) for y, each in zip(ys, ids, strict=True)]
    return js.multistate(dict(zip([(0, 1), (0, 2), (1, 2)], fits, strict=True)))


def ill_at_three(weights):
    on, off = (weights @ events / (weights @ ROWS.a) for events in (ROWS.ill, ~ROWS.ill))
    out = weights @ ROWS.ill / (weights @ (ROWS.ill * (ROWS.b - ROWS.a)))
    return on * (np.exp(-3 * out) - np.exp(-3 * (on + off))) / (on + off - out)


def test_a_multi_state_model():
    model = illness_death()
    boot = js.bootstrap(model, 150).extend(50)
    weights = [boot.transitions[0, 1].replicate(number).weights for number in range(200)]
    samples, value = np.array([*map(ill_at_three, weights)]), ill_at_three(np.ones(N))
    ill = boot.probability(3, 1)
    assert_allclose(ill.samples, samples, 1e-6)
    assert_allclose([ill.lower, ill.upper], np.quantile(samples, [0.025, 0.975]), 1e-6)
    assert ill.se == pytest.approx(model.probability(3, 1).se, rel=0.2)

    influence = np.array(
        [ill_at_three(1 + step) - ill_at_three(1 - step) for step in np.eye(N) / 1e4]
    )
    bias, skew = (
        stats.norm.ppf(np.mean(samples < value)),
        np.sum(influence**3) / 6 / np.sum(influence**2) ** 1.5,
    )
    z = bias + stats.norm.ppf([0.025, 0.975])
    bca = boot.probability(3, 1, method="bca")
    assert_allclose(
        [bca.lower, bca.upper],
        np.quantile(samples, stats.norm.cdf(bias + z / (1 - skew * z))),
        1e-5,
    )
    pivoted = boot.marginal(ROWS).time_in(np.inf, 0, given=2, method="studentized")
    assert pivoted.lower < pivoted.value < pivoted.upper
    assert pivoted.value == pytest.approx(ROWS.a.mean())

    later = boot.transitions[1, 2].sf(1)
    assert js.contrast(boot.probability(1, 1, start=1), later).se < 1e-8
    assert "200 replicates, 0 failed" in str(boot)


@pytest.mark.thorough
def test_an_interruption_keeps_what_is_done(monkeypatch):
    model, chunks, calls = illness_death(), Refitter.chunks, []

    def stopping(refitter, numbers):
        calls.extend(numbers[:1])
        if len(calls) == 2:
            raise KeyboardInterrupt
        return chunks(refitter, numbers)

    with monkeypatch.context() as patch:
        patch.setattr(Refitter, "chunks", stopping)
        with pytest.raises(js.Interrupted) as stop:
            js.bootstrap(model, 10)
    assert_allclose(
        stop.value.result.extend(10).probability(3, 1).samples,
        js.bootstrap(model, 10).probability(3, 1).samples,
    )


def plain(rows, name="a", **options):
    return js.fit(exponential, js.Surv(rows[name], **options))


@pytest.mark.parametrize(
    ("fits", "options", "message"),
    [
        (lambda: [labelled(ROWS, "a"), plain(ROWS)], {}, "fit 1 has labels, but fit 2 has none"),
        (lambda: [plain(ROWS), plain(ROWS[1:])], {}, "fit 1 has 60 rows, but fit 2 has 59"),
        (lambda: [plain(ROWS), plain(ROWS, weights=ROWS.w)], {}, "stands for 1 in fit 1, but for"),
        (lambda: [labelled(ROWS[:9], "a"), labelled(ROWS[9:], "b")], {}, "share no label"),
        (lambda: illness_death(labels=False), {}, r"the fit of \(1, 2\) has 42. .*cluster="),
        (lambda: [plain(ROWS)] * 2, {"kind": "parametric"}, "cannot be simulated together"),
        (lambda: [plain(ROWS), ROWS.a], {}, "For fit 2: Expected the result of js.fit"),
        (list, {}, "empty"),
        (lambda: {"a": plain(ROWS)}, {}, "in a list"),
    ],
)
def test_what_cannot_be_matched_is_refused(fits, options, message):
    with pytest.raises(ValueError, match=message):
        js.bootstrap(fits(), 5, **options)
