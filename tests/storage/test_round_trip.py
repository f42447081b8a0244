"""What is saved comes back, bit for bit."""

import json
import math
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.data._formulas._encoding import encode
from jaxsurv.storage._families import family_in, family_out
from jaxsurv.storage._formulas import encodings_in, encodings_out

weibull = js.families.weibull
KEPT = Path(__file__).with_name("version_1.json")  # never to be written again


def patients(count, seed):
    random = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {"age": random.uniform(45, 75, count), "dose mg": random.gamma(3, 1, count)}
    )
    rows["arm"] = pd.Categorical(random.choice(["x", "ü", "b"], count), ["x", "ü", "b"])
    rows["site"], rows["grade"] = random.choice(["n", "s"], count), random.integers(1, 4, count)
    rows["smokes"] = random.random(count) < 0.5
    rows["band"] = pd.cut(rows.age, [0, 55, 65, np.inf])
    rows["third"] = pd.cut(rows.age, [0, 55, 65, 99])
    return rows


def again(fit, tmp_path, family=None):
    js.save(fit, tmp_path / "fit.json")
    json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)
    loaded = js.load(tmp_path / "fit.json", family)
    for name in ("params", "se", "cov", "loglik", "aic", "bic", "n", "status", "iterations"):
        np.testing.assert_equal(getattr(loaded, name), getattr(fit, name))
    np.testing.assert_equal(loaded.confint(), fit.confint())
    assert repr(loaded) == repr(fit)
    js.save(loaded, tmp_path / "second.json")
    assert (tmp_path / "second.json").read_text() == (tmp_path / "fit.json").read_text()
    return loaded


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame(), check_exact=True)


def test_a_fit_predicts_as_before_but_cannot_be_resampled(tmp_path):
    fit = js.fit(weibull, js.datasets.aml())
    loaded = again(fit, tmp_path)
    assert loaded.family is weibull
    assert_same(loaded.sf([5, 50]), fit.sf([5, 50]))
    with pytest.raises(ValueError, match="needs the data"):
        js.bootstrap(loaded, 10)


def test_a_regression_predicts_as_before_for_a_single_new_row(tmp_path):
    rows = patients(120, 0)
    y = js.Surv(np.random.default_rng(1).weibull(1.5, 120), rows.index % 4 > 0)
    formula = {"shape": "site", "scale": "bs(age, df=4) + arm"}
    fit = js.fit(weibull, y, formula=formula, data=rows, fixed={"scale:arm[T.b]": 0.0})
    loaded, new = again(fit, tmp_path), {"age": [60], "arm": ["b"], "site": ["s"]}
    assert_same(loaded.sf([0.5, 2], data=new), fit.sf([0.5, 2], data=new))
    with pytest.raises(js.DataError, match=r"arm has a new level.*knows only x, ü, b"):
        loaded.sf(1, data=new | {"arm": ["z"]})


def test_a_nested_factor_and_an_idle_keyword_change_no_prediction(tmp_path):
    rows, y = patients(120, 0), np.random.default_rng(1).weibull(1.5, 120)
    plain, wordy = (
        js.fit(weibull, y, formula={"scale": formula}, data=rows)
        for formula in ("C(grade) + np.log(age)", "C(C(grade)) + np.log(age, where=True)")
    )
    new = {"age": [60], "grade": [3]}
    assert_same(again(wordy, tmp_path).sf(1, data=new), plain.sf(1, data=new))


def test_a_failed_fit_stays_failed(tmp_path):
    with pytest.warns(js.ConvergenceWarning):
        fit = js.fit(weibull, js.Surv([1, 2, 3], False))
    loaded = again(fit, tmp_path)
    assert not loaded.converged
    assert np.isnan(loaded.cov).all()


def test_a_model_with_an_array_and_a_tie(tmp_path):
    @js.model(means=js.array(js.real, 2), sd=js.positive)
    def pair(row, means, sd):
        return -jnp.sum((row["x"] - means) ** 2) / (2 * sd**2) - 2 * jnp.log(sd)

    rows = {"x": np.random.default_rng(0).normal([1, 2], 1, (30, 2))}
    tie = {"sd": lambda p: jnp.exp(p["means"][0] / 9)}
    fit = js.fit(pair, rows, fixed=tie, init={"means": 1.0})
    assert again(fit, tmp_path, pair).se["sd"] > 0
    with pytest.raises(js.FamilyError, match="the model pair"):
        js.load(tmp_path / "fit.json", weibull)


@pytest.mark.parametrize(
    "formula",
    [
        "1",
        "~ age * arm - 1",
        "C(grade) + smokes + C(smokes):age + site:arm",
        "C(arm, Treatment('b')) + C(grade, contr.sum) + C(site, levels=['s', 'n'])",
        "C(grade, contr.poly) + C(age > 60) + C(np.floor(age / 20))",
        "bs(age, df=5) + cr(`dose mg`, df=3, constraints='center') + cc(grade, df=2)",
        "poly(age, 3) + scale(log(`dose mg`)) + center(grade) + standardize(age)",
        "scale(bs(age, knots=[55, 60], degree=2)) + scale(poly(grade, 2))",
        "I(age ** 2 / 10 ** 3) + {np.sqrt(age) - 1} + `dose mg` + np.where(site == 'n', 1, -grade)",
        "Q('dose mg') + band + third",
    ],
)
def test_a_formula_keeps_its_levels_and_knots(formula):
    rows = patients(200, 2)
    encoding, design = encode(formula, rows)
    text = json.dumps(encodings_out({"scale": encoding}), allow_nan=False)
    restored = encodings_in(json.loads(text))["scale"]
    for some in ([7], [3, 150, 20]):
        np.testing.assert_array_equal(
            restored.matrix(rows.iloc[some]), encoding.matrix(rows.iloc[some])
        )
        np.testing.assert_allclose(restored.matrix(rows.iloc[some]), design[some], atol=1e-12)


RELEASED = json.loads(KEPT.with_name("version_1_formulas.json").read_text())


@pytest.mark.parametrize("case", RELEASED, ids=lambda case: case["record"]["text"])
def test_a_formula_that_release_0_1_saved_gives_the_design_that_it_fitted(case):
    found = encodings_in({"scale": case["record"]})["scale"].matrix(case["rows"])
    np.testing.assert_allclose(found, case["design"], rtol=1e-12, atol=1e-14)


def test_every_built_in_family_is_rebuilt_without_being_passed():
    catalogue = [each for each in vars(js.families).values() if isinstance(each, js.Family)]
    spline = js.families.royston_parmar(times=js.datasets.aml(), df=2, scale="odds")
    pieces = js.families.piecewise_exponential([0.1, math.pi])
    made = [js.cure(js.mixture(weibull, pieces, weibull)), js.proportional_hazards(spline)]
    for family in catalogue + made:
        record = json.loads(json.dumps(family_out(family._definition, {})))
        assert family_in(record, None) is family
        assert family_in(record, family) is family


def test_the_first_format_still_loads():
    """The expected values are the Weibull formula on a design that SciPy makes from the file."""
    from scipy.interpolate import BSpline

    fit, saved = js.load(KEPT), json.loads(KEPT.read_text())
    assert fit.params == saved["params"]
    root = np.array(saved["covariance_root"])
    np.testing.assert_allclose(fit.cov, root @ root.T, rtol=1e-12)

    p, learned = saved["params"], saved["formulas"]["scale"]["transforms"]
    basis = BSpline.design_matrix([60.0], learned["bs(age, df=4)"]["knots"], 3).toarray()[0]
    spline = sum(basis[k] * p[f"scale:bs(age, df=4)[{k}]"] for k in range(1, 5))
    dose = (2 - learned["scale(dose_mg)"]["center"]) / learned["scale(dose_mg)"]["scale"]
    linear = spline + p["scale:arm[T.ü]"] + dose * p["scale:scale(`dose mg`)"]
    scale = math.exp(p["scale:Intercept"] + linear)
    shape = math.exp(p["shape:Intercept"] + p["shape:C(grade)[T.3]"])
    new = {"age": [60], "arm": ["ü"], "dose mg": [2], "grade": [3]}
    assert fit.sf(0.8, data=new).value == pytest.approx(math.exp(-((0.8 / scale) ** shape)), 1e-12)


def test_files_of_version_2_still_open():
    """Like that of version 1, they are never to be written again."""
    path = KEPT.with_name("version_2_frailty.json")
    fit, saved = js.load(path), json.loads(path.read_text())
    shape, intercept, _, variance = (saved["params"][name] for name in saved["order"])
    risk, at = (5 / np.exp(intercept)) ** shape, {"x": 0}
    assert fit.sf(5, data=at).value == pytest.approx([(1 + variance * risk) ** (-1 / variance)])
    within = np.exp(-saved["clusters"]["value"][2] * risk)
    assert fit.conditional("w2").sf(5, data=at).value == pytest.approx([within])

    model, a, b = js.load(KEPT.with_name("version_2_states.json")), 4 / 13, 3 / 8
    expected = a * (np.exp(-2 * a) - np.exp(-2 * b)) / (b - a)
    assert model.probability(2, 1, data={"dose": 3}).value == pytest.approx([expected])
    assert "with sampling weights" in str(model.transitions["well", 1])
