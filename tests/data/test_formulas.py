"""Designs against formulaic, and what a saved formula keeps."""

import pickle
import random
import subprocess
import sys

import formulaic
import numpy as np
import pandas as pd
import pytest
from designs import ROWS, every_form, fitted, reloaded
from formulaic.errors import FormulaicError

import jaxsurv as js
from jaxsurv.data._formulas._encoding import encode
from jaxsurv.storage._formulas import encodings_in, encodings_out

SOME = [7, 3, 20]


def assert_as_formulaic(formula, expected):
    encoding, design = fitted(formula, ROWS)
    assert encoding.names == tuple(expected.columns), formula
    np.testing.assert_allclose(design, expected.to_numpy(float), atol=1e-12, err_msg=formula)
    np.testing.assert_allclose(encoding.matrix(ROWS.iloc[SOME]), design[SOME], atol=1e-12)
    return encoding, design


@pytest.mark.parametrize(
    "formula",
    [
        "",
        "~ 0 + arm + 2.5:age + [x + age]:site",
        "x - -1 + age - 0",
        "`dose mg` + log(`dose mg`) + {age/2} + Q('dose mg'):x + center(`dose mg`)",
        "C(grade + 1) + C(grade / 2) + C(age > 60) + C(smokes * smokes) + C(np.round(age, -1))",
        "C(arm, Treatment('b')) + C(grade, contr.sum) + C(site, levels=['s', 'n'])",
        "C(arm, Helmert) + C(arm, contr.diff(backward=False)) + C(grade, Poly(scores=[1, 2, 5]))",
        "0 + C(arm, contr.SAS) + C(arm, [[1], [0], [2]]) + C(site, spans_intercept=False)",
        "bs(age, df=5, include_intercept=True):arm + bs(log(age), knots=np.log([55, 60]))",
        "cr(age, df=3, constraints='center') + cc(x, df=2 + 1) + scale(bs(age, 4))",
        "poly(age, 2) * site + poly(x, 2, raw=True) + np.exp(poly(x, 2)) + standardize(data=x)",
        "I(arm > 'x') + I((age > 60) & (site == 'n')) + I(site + site) + I(grade % 2 + age // 7)",
        "np.clip(x, None, 1) + np.where(smokes, age, -1) + np.log(age, dtype='float64')",
        "C(C(grade)) + C(C(arm, Helmert), Sum) + I(C(site) == 'n') + np.where(C(smokes), x, 1)",
        "np.exp(x, where=True) + np.sqrt(age, order='C', out=None) + np.square(grade, dtype='i8')",
        "np.exp(x, dtype='float32') + C(np.abs(x, dtype='int64', casting='unsafe'))",
    ],
)
def test_a_design_is_formulaics_and_survives_a_file(formula):
    encoding, design = assert_as_formulaic(formula, formulaic.model_matrix(formula, ROWS))
    for loaded in (reloaded(encoding), reloaded(encoding, types=False)):
        np.testing.assert_allclose(loaded.matrix(ROWS.iloc[SOME]), design[SOME], atol=1e-12)


@pytest.mark.parametrize(
    "formula",
    [
        "np.cosh(center(x))",
        "I(site.str.upper()) + I(site * 2)",
        "I(arm.cat.codes)",
        "I(x.map(lambda v: v * 2).astype(float).abs())",
        "hashed(site, 3) + hashed(arm, 4, contr.sum, spans_intercept=True)",
        "np.c_[x, age]",
        "bs(age, knots=np.quantile(age, [0.3, 0.6]))",
    ],
)
def test_any_python_can_be_fitted_and_predicts_but_is_not_saved(formula):
    encoding, design = assert_as_formulaic(formula, formulaic.model_matrix(formula, ROWS))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(encoding)).matrix(ROWS), design)
    with pytest.raises(js.DataError, match=r"not allowed in a saved fit.*as a column"):
        reloaded(encoding)


def test_random_formulas_expand_as_in_formulaic():
    choose = random.Random(0).choice

    def drawn(depth):
        if not depth:
            return choose(["x", "age", "arm", "site", "C(grade)", "poly(x, 2)"])
        joint = choose(["+", "+", "-", "*", ":", ":", "/", " %in% ", "**"])
        text = drawn(depth - 1) + joint + (choose("23") if joint == "**" else drawn(depth - 1))
        return choose([text, f"({text})"])

    compared = 0
    for formula in (choose(["", "0 + "]) + drawn(choose([2, 3])) for _ in range(60)):
        try:
            expected = formulaic.model_matrix(formula, ROWS)
        except (FormulaicError, TypeError):
            continue
        if expected.shape[1]:
            assert_as_formulaic(formula, expected)
            compared += 1
    assert compared > 45


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("age ~ x", "right-hand side"),
        (3, "right-hand side"),
        ("age x", "expected an operator, not x"),
        ("age +", "expected a term, not the end"),
        ("(age", r"expected \)"),
        ("log(age", "never closed"),
        ("age + 2", "only multiply"),
        ("age + 2:age", "twice"),
        ("age ** x", "whole number"),
        ("C(type)", "no column 'type'"),
        ("0", "no column to estimate"),
        ("I(age[:3])", "one value for each row"),
        ("C(site.map({'n': 1}))", "new level"),
    ],
)
def test_a_bad_formula_is_explained(formula, message):
    with pytest.raises(js.DataError, match=message):
        fitted(formula, ROWS)


def test_rows_are_counted_as_before_any_were_dropped():
    with pytest.raises(js.DataError, match="NaN or infinite in row 5,"):
        encode("log(x)", pd.DataFrame({"x": [1.0, -1.0, 2.0]}, index=[2, 5, 6]))


def test_each_call_keeps_its_own_centre():
    rows = {"a+": [1.0, 3.0], "a-": [10.0, 30.0], "a_": [5.0, 7.0]}
    formula = "0 + center(`a+`) + center(`a-`) + I(center(a_) * center(a_))"
    for encoding in every_form(formula, rows):
        assert encoding.matrix(dict.fromkeys(rows, 0)).tolist() == [[-2, -20, 36]]


def test_a_centre_saved_under_formulaics_random_name_is_found():
    record = encodings_out({"p": fitted("0 + I(`a b` * center(`a b`))", {"a b": [1.0, 3.0]})[0]})
    record["p"]["transforms"] = {"center(a_b_qhzkemwopa)": {"ddof": 1, "center": 7, "scale": None}}
    assert encodings_in(record)["p"].matrix({"a b": [10]}).tolist() == [[30]]


WIDE = {f"x {j}": np.arange(4.0) + j for j in range(1000)}


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("formula", "data", "columns"),
    [
        (" + ".join(f"scale(`{name}`)" for name in WIDE), WIDE, 1001),
        (f"({' + '.join(f'`x {j}`' for j in range(100))}) ** 2", WIDE, 5051),
        ("C(g, Sum)", {"g": np.arange(2000)}, 2000),
        ("bs(x, df=400)", {"x": np.arange(500.0)}, 401),
    ],
    ids=["scaled", "pairs", "contrast", "spline"],
)
def test_the_sizes_in_the_manual_can_be_saved(formula, data, columns):
    assert len(reloaded(fitted(formula, data)[0]).names) == columns


def test_a_factor_of_ten_thousand_levels_loads():
    record = encodings_out({"p": fitted("0 + C(g)", {"g": [0, 1]})[0]})
    columns = [f"C(g)[{level}]" for level in range(10_000)]
    record["p"] |= {"levels": {"C(g)": list(range(10_000))}, "columns": columns}
    assert np.flatnonzero(encodings_in(record)["p"].matrix({"g": [777]})).tolist() == [777]


def test_a_plain_formula_imports_neither_formulaic_nor_sparse_matrices():
    script = """
import sys
from jaxsurv.data._formulas._encoding import encode, read_frame
encode("log(x) * C(g)", read_frame({"x": [1, 2], "g": [1, 2]}, ("x", "g")))
assert not {"formulaic", "scipy.sparse"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
