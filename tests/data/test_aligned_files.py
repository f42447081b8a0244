"""Fixed-width text, whose cells may hold spaces."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import jaxsurv as js

TABLE = pd.DataFrame(
    {
        "id": [1, 2, 3, 4],
        "school": ["12-15 years", "16-19 years", "12-15 years", "16-19 years"],
        "time (days)": [9.5, 120.25, 13.0, 7.0],
        "arm": ["new drug", "placebo", "placebo", "Lee, Ann"],
        "dead": [1, 0, 1, 1],
    }
)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table.txt").write_text(text, "utf-8")
        return js.read_table(tmp_path / "table.txt", **options)

    return read


def aligned(table, pad, gutter):
    columns = [[name, *map(str, table[name])] for name in table]
    padded = [[pad(cell, max(map(len, cells))) for cell in cells] for cells in columns]
    return "".join((" " * gutter).join(row).rstrip() + "\n" for row in zip(*padded, strict=True))


@pytest.mark.parametrize("title", ["", "Results of trial 7\n\n", "Results\n", "# a comment\n"])
@pytest.mark.parametrize("pad", [str.ljust, str.rjust])
@pytest.mark.parametrize(
    ("columns", "gutter"),
    [([0, 1, 4], 1), ([0, 3, 4], 1), ([0, 1, 4], 2), ([1, 2], 2), ([0, 1, 2, 3, 4], 3)],
)
def test_cells_and_names_that_hold_spaces(read, title, pad, columns, gutter):
    table = TABLE.iloc[:, columns]
    assert_frame_equal(read(title + aligned(table, pad, gutter)), table)


def test_as_r_and_pandas_print(read):
    table = read("    education age\n1     0-5 yrs  26\n2 12-15 years  42\n3     12+ yrs  39\n")
    assert table.to_dict("list") == {
        "column1": [1, 2, 3],
        "education": ["0-5 yrs", "12-15 years", "12+ yrs"],
        "age": [26, 42, 39],
    }
    even = TABLE.iloc[:, 1:3]  # each line has three words
    assert_frame_equal(read(even.to_string(index=False)), even)
    assert_frame_equal(read(TABLE.to_string(index=False)), TABLE)
    assert_frame_equal(read(TABLE.to_string()).iloc[:, 1:], TABLE)


def test_rules_blanks_remarks_and_options(read):
    text = "t    age band     d\n---  -----------  -\n1    12-15 years  1\n"
    text += "     over 15      0\n3.5               1\n"
    expected = pd.DataFrame(
        {"t": [1, np.nan, 3.5], "age band": ["12-15 years", "over 15", np.nan], "d": [1, 0, 1]}
    )
    assert_frame_equal(read(text), expected)
    assert_frame_equal(read(text, sep=" ", header=1), expected)
    with pytest.warns(UserWarning, match="footer="):
        assert_frame_equal(read(text + "\nSource: the records of our own clinic\n"), expected)
    assert read("1  12-15 years\n2  none\n", header=0).column2.tolist() == ["12-15 years", "none"]


def test_a_space_first_seen_far_down(read):
    table = pd.DataFrame({"t": range(900), "arm": ["old"] * 899 + ["new drug"]})
    assert_frame_equal(read(aligned(table, str.ljust, 2)), table)


def test_words_that_align_by_chance_stay_apart(read):
    assert list(read("t g\n1 5 a\n2 6 b\n")) == ["column1", "t", "g"]
    assert read("   g\n1  a\n2  bb\n").g.tolist() == ["a", "bb"]
    assert len(read("t x g\n  30 30 aa\n  1 1 b\n  30 25 aa\n  30 1  bb\n")) == 4
    assert list(read("id  arm t\n1   a 5\n2   bb 16\n")) == ["id", "arm", "t"]
    assert list(read("t  age band\n1  old aa\n2  new bb\n", sep=" ")) == ["t", "age", "band"]


@pytest.mark.parametrize(
    "text",
    [
        "t  d\n1  0\n2  1 7\n3  1\n",
        "t  d  g\n1  0  a\n2  b\n3  1  c\n",
        "id  arm t\n1   a 5\n2   new drug 16\n3   b 7\n",
    ],
)
def test_a_ragged_table_is_still_refused(read, text):
    with pytest.raises(js.DataError, match=r"Line 3.*cells where"):
        read(text)
