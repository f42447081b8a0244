"""Formulas as R users write them."""

import numpy as np
import pytest
from designs import every_form, fitted

import jaxsurv as js
from jaxsurv.storage._formulas import encodings_in, encodings_out

AGE, NODES = np.array([61, 40, 75, 58, 66, 3]), np.array([2, 0, 4, 1, 0, 7])
SMOKES = np.array([True, True, False, False, True, False])
ROWS = {"age": AGE, "nodes": NODES, "smokes": SMOKES, "a^b": AGE / 7, "note": ["x^2", "!&"] * 3}


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(age^2)", AGE * AGE),
        ("{age^2}", AGE * AGE),
        ("I(2*age^2)", 2 * AGE * AGE),
        ("I(-age^2)", -AGE * AGE),
        ("log(age^2 + 1)", np.log(AGE * AGE + 1)),
        ("I(age^-1/2)", 0.5 / AGE),
        ("I(age^.5)", np.sqrt(AGE)),
        ("I(nodes^2^3)", NODES**8),
        ("I(age^smokes)", np.where(SMOKES, AGE, 1)),
        ("I(`a^b`^2)", AGE * AGE / 49),
        ("I(age^2):I(nodes^3)", AGE * AGE * NODES**3),
        ("I(note == 'x^2' & age^2 > 4000)", [0, 0, 1, 0, 1, 0]),
        ("I(note != '!&')", [1, 0, 1, 0, 1, 0]),
        ("I(smokes & age > 60)", [1, 0, 0, 0, 1, 0]),
        ("I(age > 60 & nodes)", [1, 0, 1, 0, 0, 0]),
        ("I(age < 50 | age > 70 & nodes == 0)", [0, 1, 0, 0, 0, 1]),
        ("I(!smokes && nodes != 1)", [0, 0, 1, 0, 0, 1]),
        ("I(!age > 60 || !nodes)", [0, 1, 0, 1, 1, 1]),
        ("np.where(nodes > 0 & smokes, age, 0)", [61, 0, 0, 0, 0, 0]),
        ("I(nodes & 4 == 4)", [0, 0, 1, 0, 0, 1]),  # a mask of bits
    ],
)
def test_operators_inside_a_call(term, expected):
    for encoding in every_form(f"0 + {term}", ROWS):
        np.testing.assert_allclose(encoding.matrix(ROWS)[:, 0], expected, rtol=1e-14)


def test_what_python_users_write_keeps_its_meaning_and_its_name():
    terms = ["I(smokes ^ (age > 60))", "I(nodes & 3)", "I(~smokes | (age > 70))"]
    encoding, design = fitted("0 + " + " + ".join(terms), ROWS)
    assert list(encoding.names) == terms
    assert design.T.tolist() == [[0, 1, 1, 0, 0, 0], [2, 0, 0, 1, 0, 3], [0, 0, 1, 1, 0, 1]]


def test_between_terms_a_power_still_crosses():
    assert fitted("(age + I(nodes^2))^2", ROWS)[0].names[1:] == (
        "age",
        "I(nodes ** 2)",
        "age:I(nodes ** 2)",
    )


def saved_with(term):
    """As an earlier release would have written it, without any rewriting."""
    record = encodings_out({"p": fitted("0 + I(nodes + smokes)", ROWS)[0]})["p"]
    return {"p": record | {"text": f"0 + {term}", "columns": [term], "levels": {term: None}}}


def test_a_saved_formula_keeps_the_meaning_that_it_was_fitted_with():
    encoding = encodings_in(saved_with("I(smokes | nodes == 0)"))["p"]
    assert encoding.matrix(ROWS)[:, 0].tolist() == [0, 0, 0, 0, 0, 0]  # (smokes | nodes) == 0
    with pytest.raises(js.DataError, match="not allowed in a saved fit"):  # as in every release
        encodings_in(saved_with("I(nodes ^ 2)"))


@pytest.mark.parametrize("formula", ["age + (age | nodes)", "(1 | nodes/age)", "age | nodes"])
def test_other_random_effects_are_refused(formula):
    with pytest.raises(js.DataError, match="Random slopes and nested"):
        fitted(formula, ROWS)
