import contextlib
import datetime
import gzip
import itertools
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
import reference
from pandas.testing import assert_frame_equal

import jaxsurv as js
from jaxsurv.data._files import _limits

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAN = np.nan
TABLE = pd.DataFrame(
    {
        "time (days)": [9.5, 1250.75, 0.125, 13.0, 0.1 + 0.2],
        "dead": ["yes", "no", "yes", "No", "yes"],
        "site": ["Zürich", 'the "old" wing', "a, b; c", NAN, "Bern"],
        "dose": [1200, 35000, -20, 0, 7],
    }
)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return js.read_table(path, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


@pytest.mark.thorough
@pytest.mark.parametrize("sep", [",", ";", "\t", "|", " "])
@pytest.mark.parametrize("columns", [[0, 1, 2, 3], [3, 0], [1, 0]])
def test_every_mixture_of_habits_gives_the_same_table(read, sep, columns):
    table = TABLE.iloc[:, columns]
    titles = ["", "Results\n", "Trial 7, second look; by site\n\n", "# Exported: 2024-01-02\n"]
    encodings = itertools.cycle(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
    ends = itertools.cycle(["\n", "\r\n", "\r"])
    for decimal, quoting, title, trailing, blank in itertools.product(
        ".,", [0, 1], titles, ["", sep], ["", f"\n{sep}{sep}\n"]
    ):
        text = table.to_csv(sep=sep, decimal=decimal, quoting=quoting, index=False, na_rep="NA")
        text = title + "".join(f"{line}{trailing}\n{blank}" for line in text.splitlines())
        found = read(text.replace("\n", next(ends)).encode(next(encodings)))
        assert found.equals(table), text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\n1,5\n2,25\n", {"x": [1.5, 2.25]}),
        ("survival time\n1\n2\n", {"survival time": [1, 2]}),
        ("name\nAnn Lee\nBo Ek\n", {"name": ["Ann Lee", "Bo Ek"]}),
        ("Lifetimes\n\nx\n1\n2", {"x": [1, 2]}),
        ('t\n""\n5\n""\n7\n""\n', {"t": [NAN, 5, NAN, 7, NAN]}),
        ("a,b\n1,5\n", {"a": [1], "b": [5]}),
        ("a, b\n1, 5\n2, 6\t\n", {"a": [1, 2], "b": [5, 6]}),
        ("t, days;d\n1,5;1\n2,5;0\n", {"t, days": [1.5, 2.5], "d": [1, 0]}),
        ("  t    d\n 1,5   1\n12,5\t0\n", {"t": [1.5, 12.5], "d": [1, 0]}),
        ("t\td\n1\t\t0\n2\t\t1\n", {"t": [1, 2], "d": [0, 1]}),
        (
            "t\tage group\n1\tover 65\n2\tover 70\n",
            {"t": [1, 2], "age group": ["over 65", "over 70"]},
        ),
        ("t\tu\tv\n1\t\t3\n4\t5\t\n", {"t": [1, 4], "u": [NAN, 5], "v": [3, NAN]}),
        ("sep=:\na:b\n1:2\n", {"a": [1], "b": [2]}),
        ("```csv\na,b\n1,2\n```\n", {"a": [1], "b": [2]}),
        ("# t d\n1.0e+00 0\n# later\n2.5e+00 1\n", {"t": [1, 2.5], "d": [0, 1]}),
        ("id,2024\n1,5\n2,7\n", {"id": [1, 2], "2024": [5, 7]}),
        ("#,t\n1,5\n2,6\n", {"#": [1, 2], "t": [5, 6]}),
        ('"t" "g"\n"1" 5 "a"\n"2" 6 "b"\n', {"column1": [1, 2], "t": [5, 6], "g": ["a", "b"]}),
        (",t\n0,5\n1,6\n", {"column1": [0, 1], "t": [5, 6]}),
        ("Rows,2\n\nt,d\n5,1\n6,0\n", {"t": [5, 6], "d": [1, 0]}),
        ("Rows,2\n\nid,t\na,5\nb,6\n", {"id": ["a", "b"], "t": [5, 6]}),
        ("id,2023,2024\n1,5,6\n2,7,8\n", {"id": [1, 2], "2023": [5, 7], "2024": [6, 8]}),
        ("t,g\nNA,a\n.,b\n5,None\n", {"t": [NAN, NAN, 5], "g": ["a", "b", "None"]}),
        ("t,d\n1,0\nt,d\n2,1\n", {"t": [1, 2], "d": [0, 1]}),
        ('t,note\n1,"two\nlines"\n2,x\n', {"t": [1, 2], "note": ["two\nlines", "x"]}),
        ("t;d\n9;yes\n13,5 +;no\n", {"t": ["9", "13.5+"], "d": ["yes", "no"]}),
        ("t,d\n9,TRUE\nInf,false\n", {"t": [9, np.inf], "d": [True, False]}),
        ("t;n\n1,5;1.200\n1\xa0234,5;7\n", {"t": [1.5, 1234.5], "n": [1200, 7]}),
        ('t,n\n1.5,"1,200"\n\u22122,\uff17\n', {"t": [1.5, -2], "n": [1200, 7]}),
        ("t,d\n1.250,1\n7,0\n", {"t": [1.25, 7], "d": [1, 0]}),
        ("t;d\n1,250;1\n7;0\n", {"t": [1.25, 7], "d": [1, 0]}),
        (
            "id,on\n12345678901234567891,01.02.2024\n",
            {"id": ["12345678901234567891"], "on": ["01.02.2024"]},
        ),
        ("g,t\nZu\u0308rich\x00,1\n", {"g": ["Zürich"], "t": [1]}),
        (
            "g,t\ntotal,1\npartial,2\ntotal,3\n",
            {"g": ["total", "partial", "total"], "t": [1, 2, 3]},
        ),
    ],
)
def test_what_needs_no_warning(read, text, expected):
    assert_frame_equal(read(text), pd.DataFrame(expected), check_exact=True)


@pytest.mark.parametrize(
    ("content", "message", "expected"),
    [
        ("durée,n\n1,2\n".encode("cp1252"), "encoding=", {"durée": [1], "n": [2]}),
        ("1.5\n2.5\n", "header=0", {"column1": [1.5, 2.5]}),
        ("1,a\n2,b\n", "header=0", {"column1": [1, 2], "column2": ["a", "b"]}),
        ("Lifetimes\nx\n1\n2\n", "as a title", {"x": [1, 2]}),
        ("t,d\ndays,-\n1,0\n2,1\n", "units", {"t": [1, 2], "d": [0, 1]}),
        ("id,t\n1,5\n2,6\nTotal,11\n", "footer=", {"id": [1, 2], "t": [5, 6]}),
        ("id,t\n1,5\n2,6\n\nSource: us\n", "footer=", {"id": [1, 2], "t": [5, 6]}),
        ("id t\n1 5\n2 6\n\nSource: our own lab\n", "footer=", {"id": [1, 2], "t": [5, 6]}),
        ("t,d\n1,0\n2\n3,1\n", "Line 3", {"t": [1, 2, 3], "d": [0, NAN, 1]}),
        ("t\n<5\n6\n7\n", "'<5' in line 2", {"t": ["<5", "6", "7"]}),
        ("t\n5\n\n7\n", "Blank lines", {"t": [5, 7]}),
        ("t\n\n5\n7\n", "Blank lines", {"t": [5, 7]}),
        ("a,b,\nx,y,z\nu,v,w\n", "Line 1.*header=", {"x": ["u"], "y": ["v"], "z": ["w"]}),
        ("1,2\n\nt,d\n5,1\n6,0\n", "Line 1.*header=", {"t": [5, 6], "d": [1, 0]}),
        ("t,t\n1,2\n", "repeats the name", {"t": [1], "t_": [2]}),
        ("t\td\n1.250\t1\n7\t0\n", "decimal=", {"t": [1.25, 7], "d": [1, 0]}),
        ("t\tn\n1.5\t1,200\n", "say thousands", {"t": [1.5], "n": [1200]}),
        ('t,g\n1,"a\n2,b\n3,"c\n4,d\n', "quote", {"t": [1, 4], "g": ["a\n2,b\n3,c", "d"]}),
    ],
)
def test_a_likely_reading_is_announced(read, content, message, expected):
    with pytest.warns(UserWarning, match=message):
        assert_frame_equal(read(content), pd.DataFrame(expected))


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("t;d\n306;1\n1.010;0\n", "line 3.*decimal=", {"decimal": ","}, [306, 1010]),
        ('t,d\n306,1\n"1,010",0\n', "line 3.*decimal=", {"decimal": "."}, [306, 1010]),
        ('t,codes\n1.250,"1,2"\n', "decimal=", {"decimal": "."}, [1.25]),
        ("t;d\n1,5;1\n2.5;0\n", "mixed", {"decimal": ","}, ["1,5", "2.5"]),
        ("1,5\n2,5\n", "sep=", {"decimal": ",", "header": 0}, [1.5, 2.5]),
        ("1,5\n2,5\n", "sep=", {"sep": ",", "header": 0}, [1, 2]),
        ("g,t\nПляж,1\n".encode("cp1251"), "encoding=", {"encoding": "cp1251"}, ["Пляж"]),
        ("t,d\n1,0\n2,1\n3,1\n7,8,9\n", "Line 5", {"footer": 1}, [1, 2, 3]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    read, content, message, options, expected
):
    with pytest.raises(js.DataError, match=message):
        read(content)
    with (
        pytest.warns(UserWarning, match="text") if message == "mixed" else contextlib.nullcontext()
    ):
        assert read(content, **options).iloc[:, 0].tolist() == expected


def test_the_header_and_footer_can_be_given(read):
    table = read("# 1\n2023,2024\n1,2\n3,4\nSum,6\n", header=2, footer=1)
    assert_frame_equal(table, pd.DataFrame({"2023": [1, 3], "2024": [2, 4]}))
    assert len(read("g,t\na,1\nb,2\ntotal,3\n", footer=0)) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("\n,,\n", "empty"),
        ("t,d\n", "no rows of data"),
        ("t,d\n1,5,1\n2,5,0\n", "Line 2.*3 cells"),
        ("t d g\n1 0 a\n2 b\n3 1 c\n", "Line 3.*2 cells"),
        ('t,g\n1,a\n2,"b\n3,c\n', "line 3 and never closed"),
        ("g\nZürich\n".encode() + b"Gen\xe8ve\n", "Line 3 is not UTF-8"),
        ("t,d\n1,0\n".encode("utf-16")[:-1], "not valid utf-16"),
        (gzip.compress(b"t,d\n1,0\n", mtime=0), "neither text nor"),
        (b"PK\x03\x04 cut short", "no .xlsx workbook"),
    ],
)
def test_a_damaged_file_is_refused(read, content, message):
    with pytest.raises(js.DataError, match=f"table.csv: .*{message}"):
        read(content)


def test_workbooks(workbook):
    rows = [list(TABLE), *TABLE.replace({NAN: None}).to_numpy().tolist()]
    offset = [["Results"], [], *([None, *row] for row in rows)]
    path = workbook(notes=[["About"], ["These are the results."]], data=offset)
    assert_frame_equal(js.read_table(path), TABLE)
    day = datetime.datetime(2024, 1, 2)
    path = workbook(a=[["t", "on"], [1.234, day], [7, day]], b=[["t", "u"], [1, "=A2"], [2, 3]])
    with pytest.warns(UserWarning, match="sheet="):
        assert js.read_table(path).to_dict("list") == {"t": [1.234, 7], "on": ["2024-01-02"] * 2}
    with pytest.warns(UserWarning, match="no saved value"):
        assert js.read_table(path, sheet="b").u.isna().tolist() == [True, False]
    with pytest.raises(js.DataError, match=r"\['a', 'b'\]"):
        js.read_table(path, sheet="c")


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_by_name(workbook, state):
    def with_hidden_sheet(visible):
        path = workbook(old=[["t"], [1], [2]], new=visible)
        book = openpyxl.load_workbook(path)
        book.active, book["old"].sheet_state = 1, state
        book.save(path)
        return path

    path = with_hidden_sheet([["t"], [5], [6]])
    assert js.read_table(path).t.tolist() == [5, 6]
    assert js.read_table(path, sheet="old").t.tolist() == [1, 2]
    with pytest.warns(UserWarning, match=r"hidden sheets \['old'\]"):
        assert js.read_table(with_hidden_sheet([["t"], ["a"]])).t.tolist() == ["a"]
    with pytest.raises(js.DataError, match=r"No visible sheet.*\['old'\]"):
        js.read_table(with_hidden_sheet([]))


def test_a_workbook_without_the_extra(workbook, monkeypatch):
    path = workbook(a=[["t"], [1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r"jaxsurv\[excel\]"):
        js.read_table(path)


@pytest.mark.parametrize(
    ("name", "sep"),
    [
        ("data/guinea_pigs.txt", ";"),
        ("data/bilirubin.txt", r"\s+"),
        ("data/ar2_series.csv", ","),
        ("data/lung.csv", ","),
        ("lifetimes/smokedfish.csv", ","),
    ],
)
def test_real_files(name, sep):
    expected = reference.frame(name, sep=sep, engine="python")
    assert_frame_equal(js.read_table(reference.path(name)), expected, check_exact=True)


def test_formats_in_far_corners_add_no_cells(workbook):
    path = workbook(data=[["time", "dead"], [1.5, 1], [2.5, 0]])
    book = openpyxl.load_workbook(path)
    for corner in ("XFD1", "A1048576"):
        book["data"][corner].number_format = "0.00"
    book.save(path)
    assert js.read_table(path).to_dict("list") == {"time": [1.5, 2.5], "dead": [1, 0]}


def test_a_small_workbook_that_spans_too_many_cells(workbook):
    with pytest.raises(js.DataError, match="limit of 50,000,000 cells in a workbook"):
        js.read_table(workbook(data=[{"A": "time", "XFD": "note"}, *[[1]] * 4000]))


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("a,b\n1,2\n" + "," * 10**5 + "3", "100,000 columns"),
        ("a," * 1001 + "\n" + "1," * 1001, "1,000 columns of one name"),
        ("a,b\n" + "1,2\n" * 3000 + "," * 90_000 + "3", "250,000,000 cells"),
    ],
    ids=["wide", "repeated", "sparse"],
)
def test_a_small_text_that_asks_for_too_much(read, text, limit):
    with pytest.raises(js.DataError, match=f"table.csv: .* limit of {limit}"):
        read(text)


@pytest.mark.parametrize("what", ["bytes", "rows", "cells"])
def test_a_long_text_is_held_to_the_limits(read, monkeypatch, what):
    monkeypatch.setitem(_limits._MOST, what, 1500)
    with pytest.raises(js.DataError, match=f"limit of 1,500 {what}"):
        read("a,b\n" + "1,2\n" * 2000)


@pytest.mark.parametrize("what", ["bytes when unpacked", "rows in a sheet"])
def test_a_workbook_is_held_to_the_limits(workbook, monkeypatch, what):
    monkeypatch.setitem(_limits._MOST, what, 2)
    with pytest.raises(js.DataError, match=f"limit of 2 {what}"):
        js.read_table(workbook(data=[["time"], [1], [2]]))
