"""A sandwich needs units that differ."""

import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.families import exponential, normal, poisson, weibull

SANDWICH = {"information": "sandwich"}
TIMES = [1, 2, 3, 8, 9, 12, 4, 6]


@js.model(mean=js.real)
def least_squares(row, mean):
    return -((row["x"] - mean) ** 2) / 2


@pytest.mark.parametrize(
    ("family", "y", "options"),
    [
        (exponential, [3.0], SANDWICH),
        (exponential, js.Surv([3.0], weights=[10]), SANDWICH),
        (exponential, js.Surv([3.0, 4.0], sampling_weights=[5, 0]), {}),
        (exponential, [1, 2, 1, 2], {"cluster": list("aabb")}),
        (poisson, [3], SANDWICH | {"firth": True}),
        (exponential, [3.0], SANDWICH | {"penalty": lambda p: p["rate"] ** 2}),
        (least_squares, {"x": [3.0]}, SANDWICH),
        (weibull, TIMES, {"cluster": list("aaaabbbb")}),
        pytest.param(
            weibull, TIMES, SANDWICH | {"frailty": list("aaabbbcc")}, marks=pytest.mark.thorough
        ),
    ],
)
def test_too_few_units_give_no_errors(family, y, options):
    with pytest.warns(js.ConvergenceWarning, match="too few units for the sandwich"):
        fit = js.fit(family, y, **options)
    assert np.isnan([*fit.se.values()]).all()


def test_one_unit_more_than_parameters_is_enough():
    fit = js.fit(normal, [1.0, 2.0, 6.0], **SANDWICH)
    assert fit.mean().se == pytest.approx(np.sqrt(14) / 3)


def test_an_error_that_is_truly_small_is_kept():
    x = 1e-7 * np.array(TIMES)
    fit = js.fit(least_squares, {"x": x}, **SANDWICH)
    assert fit.se["mean"] == pytest.approx(x.std() / np.sqrt(8), 1e-6)


def test_an_arm_of_one_cluster_loses_only_its_own_errors(tmp_path):
    rows = {"arm": [0] * 6 + [1] * 2, "id": list("aabbccdd")}
    fitted = js.fit(exponential, TIMES, formula="arm", data=rows, cluster="id")
    js.save(fitted, tmp_path / "fit.json")
    rate = 6 / 35
    wanted = np.linalg.norm(2 - rate * np.array([3, 11, 21])) / 6
    for fit in (fitted, js.load(tmp_path / "fit.json")):
        assert fit.converged
        np.testing.assert_allclose([*fit.se.values()], [wanted, np.nan], 1e-6)
        np.testing.assert_allclose(fit.hazard(1, data={"arm": [0, 1]}).se, [rate * wanted, np.nan])
        assert np.isnan(fit.ratios()["rate:arm"].se)
        assert np.isnan(js.contrast(*(fit.mean(data={"arm": arm}) for arm in (0, 1))).p_value)
        assert "too few units to estimate the error of rate:arm" in " ".join(str(fit).split())
        with pytest.raises(ValueError, match="too few units"):
            js.wald_test(fit, {"rate:arm": 0})


def test_a_slope_keeps_its_error_beside_an_intercept_for_each_cluster():
    random, groups = np.random.default_rng(0), np.arange(30) // 5
    x = random.normal(size=30)
    y, rows = x + random.normal(size=30), {"x": x, "id": groups}
    fit = js.fit(normal, y, formula="x + C(id)", data=rows, cluster="id")
    x, y = (v - (np.bincount(groups, v) / 5)[groups] for v in (x, y))
    scores = np.bincount(groups, x * (y - x * (x @ y) / (x @ x)))
    assert fit.se["mu:x"] == pytest.approx(np.linalg.norm(scores) / (x @ x), 1e-6)
    assert np.isnan(fit.se["mu:Intercept"])


def test_a_score_test_from_one_unit_is_refused():
    with pytest.raises(ValueError, match="too few"):
        js.score_test(js.fit(exponential, [3.0], fixed={"rate": 1}), information="sandwich")


def test_a_fit_with_nothing_free_takes_clusters():
    fit = js.fit(exponential, TIMES, fixed={"rate": 1}, cluster=list("aabbccdd"))
    assert fit.se == {"rate": 0}
