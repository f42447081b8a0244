"""New rows are read as the fitted rows were, whatever their types."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from designs import ROWS, every_form, fitted, reloaded

import jaxsurv as js

CONTAINERS = {
    **{name: lambda v, name=name: np.array(v, name) for name in ("i1", "u1", "u8", "f2", "f4")},
    **{name: lambda v, name=name: pd.Series(v, dtype=name) for name in ("Int8", "Float32", "O")},
    "polars": lambda v: pl.Series(v, dtype=pl.Int8),
    "bfloat16": lambda v: np.array(v, jnp.bfloat16),
    "scalars": lambda v: [np.int8(each) for each in v],
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_narrow_numbers_do_not_wrap_round(container):
    age, dose = np.array([20.0, 79, 55]), np.array([1.0, 8, 3])
    narrow = {"age": CONTAINERS[container]([20, 79, 55]), "dose": CONTAINERS[container]([1, 8, 3])}
    terms = {
        "I(dose - age)": dose - age,
        "I(age ** 12)": age**12,
        "I(age ** -1)": 1 / age,
        "exp(age)": np.exp(age),
        "np.square(age)": age**2,
        "poly(age, 1, raw=True)": age,
        "age:dose": age * dose,
    }
    formula, expected = "0 + " + " + ".join(terms), np.column_stack(list(terms.values()))
    np.testing.assert_allclose(fitted(formula, narrow)[1], expected, rtol=1e-14)
    for encoding in every_form(formula, {"age": age, "dose": dose}):
        np.testing.assert_allclose(encoding.matrix(narrow), expected, rtol=1e-14)
    python = fitted("0 + I((age.abs() ** 12).abs())", narrow)[1]
    np.testing.assert_allclose(python[:, 0], age**12, rtol=1e-14)


@pytest.mark.parametrize("then", [bool, "boolean", int])
@pytest.mark.parametrize("now", [bool, "boolean", object, "int8", float, "category"])
def test_booleans_count_as_0_and_1(then, now):
    rows = pd.DataFrame({"a": [True, True, False], "b": [True, False, False]})
    encoding, design = fitted("0 + I(a + b) + I(b - a) + I(a & b) + exp(a)", rows.astype(then))
    expected = [[2, 0, 1, np.e], [1, -1, 0, np.e], [0, 0, 0, 1]]
    for found in (design, *(e.matrix(rows.astype(now)) for e in (encoding, reloaded(encoding)))):
        np.testing.assert_allclose(found, expected, rtol=1e-15)


def test_a_boolean_is_negated_as_in_the_fit_and_may_become_a_share():
    assert fitted("0 + I(~smokes)", ROWS)[0].matrix({"smokes": [0, 1]}).tolist() == [[1], [0]]
    assert fitted("0 + smokes", ROWS)[0].matrix({"smokes": 0.3}).tolist() == [[0.3]]


def test_a_file_without_types_adds_booleans_as_it_was_fitted_to():
    rows = {"a": [True, True, False], "b": [True, False, False]}
    old = reloaded(fitted("0 + I(a + b) + I(-a)", rows)[0], types=False)
    for encoding in (old, reloaded(old)):
        assert encoding.matrix(rows).tolist() == [[1, 0], [1, 0], [0, 1]]


@pytest.mark.parametrize(
    "new",
    [
        [3, 1, 2],
        [3.0, 1.0, 2.0],
        np.array([3, 1, 2], np.int8),
        pd.array([3, 1, 2], "UInt8"),
        pd.Series([3, 1, 2], index=[9, 8, 7], dtype=object),
        pd.Categorical([3, 1, 2], [7, 3, 2, 1]),
        pl.Series([3, 1, 2]),
    ],
)
@pytest.mark.parametrize(
    ("formula", "stage", "expected"),
    [
        ("stage", pd.Categorical([1, 2, 3]), [[0, 1], [0, 0], [1, 0]]),
        ("stage", pd.Categorical([1, 2, 3], [2, 9, 3, 1]), [[1, 0], [0, 1], [0, 0]]),
        ("C(stage)", [1, 2, 3], [[0, 1], [0, 0], [1, 0]]),
        ("C(stage, Sum)", [1.0, 2.0, 3.0], [[-1, -1], [1, 0], [0, 1]]),
        ("stage", [1, 2, 3], [[3], [1], [2]]),
    ],
)
def test_new_rows_are_read_as_the_fitted_rows_were(formula, stage, expected, new):
    for encoding in every_form(formula, {"stage": stage}):
        assert encoding.matrix({"stage": new})[:, 1:].tolist() == expected


@pytest.mark.parametrize("kind", [list, lambda v: pd.Categorical(v, ordered=True), pl.Series])
def test_a_comparison_follows_the_fitted_order(kind):
    order, new = ["low", "mid", "high"], {"risk": kind(["high", "low", "mid"])}
    for risk in (pd.Categorical(order, order, True), pl.Series(order, dtype=pl.Enum(order))):
        for encoding in every_form("I(risk > 'low') + risk", {"risk": risk}):
            assert encoding.matrix(new)[:, 1].tolist() == [1, 0, 1]
        alone = reloaded(fitted("I(risk > 'low')", {"risk": risk})[0])
        assert alone.matrix(new)[:, 1].tolist() == [1, 0, 1]


@pytest.mark.parametrize(("then", "now"), [("f4", "f8"), ("f8", "f4"), ("f4", "f4")])
def test_a_decimal_is_the_same_in_single_precision(then, now):
    formula = "C(dose) + I(dose == 0.1) + I(dose > 0.1)"
    for encoding in every_form(formula, {"dose": np.array([0.1, 0.7], then)}):
        found = encoding.matrix({"dose": np.array([0.7, 0.1], now)})
        assert found[:, 1:].tolist() == [[1, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(dose * 10 >= 7)", [0, 1]),
        ("np.floor(dose * 10)", [1, 7]),
        ("I(dose * 10 // 1)", [1, 7]),
        ("I(np.floor(year) ** 3)", [1999**3, 2001**3]),
    ],
)
def test_a_step_falls_where_single_precision_puts_it(term, expected):
    rows = {"dose": np.float32([0.1, 0.7]), "year": np.float32([1999, 2001])}
    for encoding in every_form(f"0 + {term}", rows):
        assert encoding.matrix(rows)[:, 0].tolist() == expected
    assert fitted("C(dose * 10)", rows)[0].names[1] == "C(dose * 10)[T.7.0]"


@pytest.mark.parametrize(
    ("formula", "new", "message"),
    [
        ("C(grade)", {"grade": [1, 2.5]}, r"grade has a new level in row 1 \(2.5\).*only 1, 2, 3"),
        ("C(age > 0)", {"age": [-1]}, "new level.*only True"),
        ("age", {"age": ["50"]}, "held numbers"),
        ("I(site == 'n')", {"site": [1]}, "held text"),
        ("age + x", {"age": [1, 2], "x": [1]}, "unequal lengths"),
        ("age", {"age": pd.array([None], "Int8")}, "missing value"),
    ],
)
def test_bad_new_rows_are_refused(formula, new, message):
    with pytest.raises(js.DataError, match=message):
        fitted(formula, ROWS)[0].matrix(new)


def test_a_single_value_serves_every_row():
    found = fitted("age + site", ROWS)[0].matrix({"age": [50, 60], "site": "s"})
    assert found.tolist() == [[1, 50, 1], [1, 60, 1]]


@pytest.mark.parametrize(
    "term",
    [
        "I(age - age.mean())",
        "I(age / np.std(age))",
        "I(age / age.max())",
        "I(age / len(age))",
        "I(age - age.iloc[0])",
        "I(age.rank())",
        "np.cumsum(age)",
        "I(age.shift(-1).fillna(0))",
        "C(age > age.median())",
        "np.digitize(age, np.quantile(age, [0.3, 0.6]))",
        "I(age.groupby(arm, observed=True).transform('mean'))",
        "I(site.astype('category').cat.codes)",
        "center(age - age.min())",
    ],
)
def test_a_term_that_depends_on_other_rows_predicts_only_for_the_fitted_ones(term):
    encoding, design = fitted(f"{term} + x", ROWS)
    with pytest.raises(js.DataError, match=r"depends on the other rows.*center\(\).*as a column"):
        encoding.matrix({"age": [70, 72], "arm": "b", "site": "s", "x": 0})
    np.testing.assert_array_equal(encoding.matrix(ROWS.assign(x=0))[:, :-1], design[:, :-1])


def test_a_dependence_that_no_fitted_row_shows_is_still_found():
    encoding, _ = fitted("I(age.clip(upper=age.median() + 100))", ROWS)
    with pytest.raises(js.DataError, match="depends on the other rows"):
        encoding.matrix({"age": [500]})


@pytest.mark.parametrize("term", ["I(age > age.median())", "C(age > age.median())"])
def test_a_new_row_that_becomes_the_median_is_refused(term):
    """55 is above the fitted median, but neither above its own nor above that of all five."""
    encoding, _ = fitted(term, {"age": [30, 40, 60, 70]})
    with pytest.raises(js.DataError, match="depends on the other rows"):
        encoding.matrix({"age": [55]})


def test_a_regression_on_numbered_stages_predicts_each_stages_own_median(tmp_path):
    """An exponential's median is its mean time times log 2."""
    stage = pd.Categorical(np.repeat(np.int8([1, 2, 3]), 2))
    y = js.Surv([100, 140, 40, 60, 25, 35])
    fit = js.fit(js.families.exponential, y, formula="stage", data=pd.DataFrame({"stage": stage}))
    js.save(fit, tmp_path / "fit.json")
    for each in (fit, js.load(tmp_path / "fit.json")):
        medians = each.median(data={"stage": [1, 2, 3]}).value
        np.testing.assert_allclose(medians, np.log(2) * np.array([120, 50, 30]), rtol=1e-6)
