"""Results print as tables, show as HTML and convert to frames."""

import inspect
from dataclasses import dataclass

import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.results._report import Report, Reported

INPUTS = {js.Design, js.Family, js.Model, js.Surv}


@dataclass(repr=False)
class Given(Reported):
    report: Report

    def _report(self):
        return self.report


def test_every_public_class_that_is_no_input_or_error_is_a_report():
    classes = {c for c in vars(js).values() if inspect.isclass(c)} - INPUTS
    results = [c for c in classes if not issubclass(c, BaseException)]
    assert js.Fit in results
    for each in results:
        assert each._report is not Reported._report, each
        assert each.__repr__ is Reported.__repr__, each  # a dataclass would write its own


def test_words_go_left_and_decimal_points_line_up():
    columns = {"value": [1234.5, -0.25, np.nan, 2e-9], "count": [1, 20, 3, 4]}
    assert repr(Given(Report("Title", ["a", "long", "c", "d"], columns, ["A note."]))) == (
        "Title\n\n"
        "         value  count\n"
        "a     1234.5        1\n"
        "long    -0.25      20\n"
        "c        -          3\n"
        "d        2e-09      4\n\n"
        "A note."
    )


def test_a_wide_table_is_cut_into_blocks_that_each_name_their_rows():
    figures = {f"figure_{k}": [k + 0.5] for k in range(20)}
    blocks = repr(Given(Report("", None, {"n": [30], "by": ["mle"]} | figures))).split("\n\n")
    assert max(len(line) for block in blocks for line in block.splitlines()) <= 100
    rows = [block.splitlines()[1].split() for block in blocks]
    assert {tuple(row[:2]) for row in rows} == {("30", "mle")}
    assert [float(cell) for row in rows for cell in row[2:]] == [k + 0.5 for k in range(20)]


def test_a_long_table_is_cut_short_but_its_frame_is_whole_and_unrounded():
    values = np.random.default_rng(0).random(100)
    result = js.Estimate(values, values, values, values)
    assert "40 more rows" in repr(result)
    assert "40 more rows" in result._repr_html_()
    np.testing.assert_array_equal(result.to_frame()["value"], values)


def test_an_empty_table_prints_its_heading():
    assert repr(js.Estimate([], [], [], [])).split() == ["value", "se", "lower", "upper"]


@pytest.mark.parametrize("place", range(5))
def test_html_escapes_every_name(place):
    title, label, heading, cell, note = ("<b>&" if k == place else "x" for k in range(5))
    html = Given(Report(title, [label], {heading: [cell]}, [note]))._repr_html_()
    assert "&lt;b&gt;&amp;" in html
    assert "<b>" not in html
