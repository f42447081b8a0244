"""Estimates from fits that share units, against influence functions worked by hand."""

import json
import pickle
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import reference

import jaxsurv as js
from jaxsurv.families import exponential, normal, poisson, weibull
from jaxsurv.storage._document import checksum


def patients(count=60, seed=0):
    """Two censored times for each, which a frailty correlates."""
    random = np.random.default_rng(seed)
    times = random.exponential([[3], [5]], (2, count)) / random.gamma(2, 0.5, count)
    rows = {"id": np.arange(count), "a": np.minimum(times[0], 8), "b": np.minimum(times[1], 8)}
    return pd.DataFrame(rows).assign(x=random.integers(0, 2, count) * 1.0)


ROWS = patients()


def fit_to(rows, end, family=exponential, **options):
    return js.fit(family, js.Surv(rows[end], rows[end] < 8), **{"cluster": rows.id} | options)


def rate(fit):
    return fit.hazard(1.0)


def influence(rows, end):
    """Of each patient on events / exposure."""
    events, time = rows[end] < 8, rows[end]
    return ((events - events.sum() / time.sum() * time) / time.sum()).groupby(rows.id).sum()


def norm(*terms):
    return np.linalg.norm(pd.concat(terms, axis=1).sum(axis=1))


A, B = influence(ROWS, "a"), influence(ROWS, "b")
PAIRED, INDEPENDENT = norm(A, -B), np.hypot(norm(A), norm(B))


def test_death_and_recurrence_in_the_colon_data():
    rows = reference.frame("histories/colon.csv")
    ends = js.Surv(rows.death_years, rows.died), js.Surv(rows.recurrence_years, rows.recurred)
    rates = [rate(js.fit(exponential, y, cluster=rows.id)) for y in ends]
    assert js.contrast(*rates).se == pytest.approx(0.0036397, abs=5e-8)
    assert js.contrast(*rates, paired=False).se == pytest.approx(0.00877, abs=5e-6)


def test_only_labels_that_agree_row_for_row_are_paired_by_default():
    a, b, shuffled = (rate(fit_to(*x)) for x in [(ROWS, "a"), (ROWS, "b"), (ROWS[::-1], "b")])
    for other, paired, se, words in [
        (b, None, PAIRED, "paired by their labels, and share 60 units"),
        (b, False, INDEPENDENT, "independent"),
        (shuffled, None, INDEPENDENT, "independent, as the fits' labels do not agree"),
        (shuffled, True, PAIRED, "share 60 units"),
    ]:
        result = js.contrast(a, other, paired=paired)
        assert result.se == pytest.approx(se, 1e-6)
        assert words in " ".join(str(result).split())
        assert list(vars(result)) == ["value", "se", "lower", "upper", "p_value"]


DAYS = pd.date_range("2020-01-01", periods=60)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (ROWS.id, ROWS.id * 1.0),
        (ROWS.id.astype("Int64"), ROWS.id.astype(str)),
        (ROWS.id.map("p{}".format), pd.Categorical(ROWS.id.map("p{}".format))),
        (list(ROWS.id), pd.Categorical(ROWS.id, ROWS.id[::-1])),
        (DAYS.to_numpy("datetime64[ns]"), DAYS.date),
    ],
)
def test_the_type_of_a_label_does_not_matter(first, second, tmp_path):
    js.save(fit_to(ROWS, "a", cluster=first), tmp_path / "a.json")
    a, b = js.load(tmp_path / "a.json"), fit_to(ROWS, "b", cluster=second)
    assert js.contrast(rate(a), rate(b)).se == pytest.approx(PAIRED, 1e-6)


def test_units_that_are_partly_shared_and_have_several_rows():
    rows = ROWS.assign(id=ROWS.id // 2)
    first, second = rows[:41], rows[20:].sample(frac=1, random_state=0)
    result = js.contrast(rate(fit_to(first, "a")), rate(fit_to(second, "b")), paired=True)
    assert result.se == pytest.approx(norm(influence(first, "a"), -influence(second, "b")), 1e-6)
    assert "share 11 units" in str(result)


def test_rows_that_one_fit_leaves_out_do_not_end_the_pairing():
    kept, a = ROWS.id % 7 > 0, rate(fit_to(ROWS, "a"))
    weighted = js.fit(exponential, js.Surv(ROWS.b, ROWS.b < 8, weights=kept * 1), cluster=ROWS.id)
    wanted = norm(A, -influence(ROWS[kept], "b"))
    assert js.contrast(a, rate(weighted)).se == pytest.approx(wanted, 1e-6)

    holes = ROWS.assign(x=ROWS.x.where(kept))
    dropped = fit_to(ROWS, "b", formula="x", data=holes, missing="drop").hazard(1, data={"x": 1})
    treated = influence(holes[holes.x == 1], "b")
    assert js.contrast(a, dropped).se == pytest.approx([norm(A, -treated)], 1e-6)
    by_hand = js.contrast(rate(fit_to(ROWS[kept], "a")), dropped)
    assert by_hand.se == pytest.approx([norm(influence(ROWS[kept], "a"), -treated)], 1e-6)


def test_what_cannot_be_paired_is_refused():
    a = rate(fit_to(ROWS, "a"))
    for b, paired, message in [
        (rate(fit_to(ROWS, "b", cluster=None)), True, "second estimate has errors without them"),
        (rate(fit_to(ROWS, "b", information="observed")), True, 'information="sandwich"'),
        (js.kaplan_meier(ROWS.b).sf(1), True, "second estimate"),
        (rate(fit_to(ROWS, "b", cluster=ROWS.id + 100)), True, "share no label: one has 0, 1"),
        (a, "yes", "True, False or None"),
    ]:
        with pytest.raises(ValueError, match=message):
            js.contrast(a, b, paired=paired)


def test_contrasts_of_contrasts_and_of_ratios():
    a, b = (fit_to(ROWS, end) for end in "ab")
    ratio = js.contrast(rate(a), rate(b), "ratio")
    slopes = A / rate(b).value, -B * ratio.value / rate(b).value
    assert ratio.se == pytest.approx(norm(*slopes), 1e-6)
    assert js.contrast(ratio, rate(a)).se == pytest.approx(norm(*slopes, -A), 1e-6)
    apart = js.contrast(rate(a), rate(b), paired=False)
    assert js.contrast(apart, rate(a)).se == pytest.approx(norm(B), 1e-6)
    assert js.contrast(apart, js.contrast(rate(b), rate(a), paired=False)).se == pytest.approx(
        2 * INDEPENDENT, 1e-6
    )

    def on_log_ratio(end):
        arms = [ROWS[ROWS.x == x] for x in (0, 1)]
        return [
            sign * influence(arm, end) * arm[end].sum() / (arm[end] < 8).sum()
            for sign, arm in zip((-1, 1), arms, strict=True)
        ]

    effects = [fit_to(ROWS, end, formula="x", data=ROWS).ratios()["rate:x"] for end in "ab"]
    result, wanted = js.contrast(*effects, "ratio"), [-each for each in on_log_ratio("b")]
    assert result.se / result.value == pytest.approx(norm(*on_log_ratio("a"), *wanted), 1e-6)


def test_two_families_and_a_model_on_the_same_rows():
    a = fit_to(ROWS, "a")
    same = fit_to(ROWS, "a", weibull, fixed={"shape": 1})
    assert js.contrast(a.sf([1, 2]), same.sf([1, 2])).se == pytest.approx([0, 0], abs=1e-7)

    @js.model(r=js.positive)
    def own(row, r):
        return (row["b"] < 8) * jnp.log(r) - r * row["b"]

    b = js.fit(own, ROWS, cluster="id").derive(lambda p: p["r"])
    assert js.contrast(rate(a), b).se == pytest.approx(PAIRED, 1e-6)


def test_two_means_give_the_paired_error():
    a, b = (js.fit(normal, ROWS[end], cluster=ROWS.id).mean() for end in "ab")
    assert js.contrast(a, b).se == pytest.approx(np.std(ROWS.a - ROWS.b) / np.sqrt(60), 1e-6)


@pytest.mark.parametrize("cluster", [None, ROWS.id])
def test_a_fit_is_known_by_its_content(cluster, tmp_path):
    fit = fit_to(ROWS, "a", weibull, cluster=cluster)
    js.save(fit, tmp_path / "fit.json")
    copies = [js.load(tmp_path / "fit.json"), fit_to(ROWS, "a", weibull, cluster=cluster)]
    wanted = fit.derive(lambda p: p["shape"] - p["scale"]).se
    shape = pickle.loads(pickle.dumps(fit.derive(lambda p: p["shape"])))
    for copy in copies:
        result = js.contrast(shape, copy.derive(lambda p: p["scale"]), paired=False)
        assert result.se == pytest.approx(wanted, 1e-12)


def test_two_samples_with_the_same_estimate_are_two():
    for other in ([2, 2, 2], [3, 1, 2]):
        a, b = (js.fit(poisson, y).mean() for y in ([1, 2, 3], other))
        assert js.contrast(a, b).se == pytest.approx(np.sqrt(4 / 3), 1e-6)


def test_an_older_file_is_one_fit_however_often_it_is_read():
    path = Path(__file__).parents[1] / "storage" / "version_2_frailty.json"
    a, b = (js.load(path).sf(5, data={"x": 0}) for _ in range(2))
    assert js.contrast(a, b).se == 0 < a.se


@pytest.mark.parametrize(
    "change", [{"labels": ["1"]}, {"labels": [*range(60)]}, {"influence": "?"}, {"sequences": 3}]
)
def test_damaged_units_are_refused(change, tmp_path):
    js.save(fit_to(ROWS, "a"), path := tmp_path / "fit.json")
    document = json.loads(path.read_text())
    del document["sha256"]
    document["units"] |= change
    path.write_text(json.dumps(document | {"sha256": checksum(document)}))
    with pytest.raises(js.DataError, match="damaged"):
        js.load(path)


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_transitions_are_paired_by_label_in_any_order(clock, tmp_path):
    later = ROWS[:10:-1]
    onset, death = fit_to(ROWS, "a"), fit_to(later, "b")
    model = js.multistate({(0, 1): onset, (1, 2): death}, clock)
    js.save(model, tmp_path / "model.json")

    def ill(a, b):
        return a * (np.exp(-2 * a) - np.exp(-2 * b)) / (b - a)

    a, b = onset.params["rate"], death.params["rate"]
    slopes = ill(a + 1e-20j, b).imag * 1e20, ill(a, b + 1e-20j).imag * 1e20
    wanted = norm(slopes[0] * A, slopes[1] * influence(later, "b"))
    for each in (model, js.load(tmp_path / "model.json")):
        assert each.probability(2, 1).se == pytest.approx(wanted, 1e-5)
        assert "paired by their labels" in str(each)


@pytest.mark.parametrize("robust", [False, True])
def test_two_models_of_competing_risks_count_a_shared_fit_once(robust):
    ends = [(ROWS, "a"), (ROWS, "b"), (ROWS[:40], "b"), (ROWS, "a")]
    a, b, c, again = (fit_to(rows, end, cluster=rows.id if robust else None) for rows, end in ends)
    first, second = (
        js.multistate({(0, 1): one, (0, 2): other}).probability(2, 0)
        for one, other in [(a, b), (again, c)]
    )
    slopes = 2 * np.array([second.value - first.value, -first.value, second.value])
    wanted = np.linalg.norm(slopes * [fit.se["rate"] for fit in (a, b, c)])
    if robust:
        wanted = norm(slopes[0] * A, slopes[1] * B, slopes[2] * influence(ROWS[:40], "b"))
    result = js.contrast(first, second)
    assert result.se == pytest.approx(wanted, 1e-5)
    assert "1 fit in common" in str(result)
    assert js.contrast(first, a.sf(2), "ratio").se == pytest.approx(b.sf(2).se, 1e-5)


@pytest.mark.thorough
def test_contrasts_of_bootstrap_contrasts():
    one, other = (js.bootstrap(fit_to(ROWS, end), 200) for end in "ab")
    s = [one.sf(t) for t in (1, 2, 3, 4)]
    result = js.contrast(js.contrast(*s[:2]), js.contrast(*s[2:]))
    samples = s[0].samples - s[1].samples - s[2].samples + s[3].samples
    assert result.se == pytest.approx(np.std(samples, ddof=1))
    assert "separate bootstraps" in str(js.contrast(s[0], other.sf(1)))
    with pytest.raises(ValueError, match="separate bootstraps"):
        js.contrast(s[0], other.sf(1), paired=True)
    with pytest.raises(ValueError, match="correlation is lost"):
        js.contrast(s[0], js.multistate({(0, 1): fit_to(ROWS, "a")}).probability(1, 0))


@pytest.mark.parametrize("kind", ["difference", "ratio"])
def test_what_a_solver_leaves_between_two_forms_of_one_model_is_no_evidence(kind):
    a, b = fit_to(ROWS, "a", weibull), fit_to(ROWS, "a", weibull, method="fisher")
    assert np.all(js.contrast(a.sf([1, 2, 5]), b.sf([1, 2, 5]), kind).p_value == 1)
    assert js.contrast(a.sf(1), a.sf(1 + 1e-7), kind).p_value < 1e-6
