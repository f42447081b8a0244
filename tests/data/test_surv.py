"""What users bring becomes intervals and windows, or a DataError that names the rows."""

import copy
import pickle
import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import jaxsurv as js
from jaxsurv import Surv
from jaxsurv.data._surv import as_surv
from jaxsurv.data._table import tabulate

INF, NAN = np.inf, np.nan
CONTAINERS = {
    "list": list,
    "numpy": np.array,
    "jax": jnp.array,
    "pandas": lambda values: pd.Series(values, index=range(7, 7 + len(values))),
    "nullable": lambda values: pd.Series(pd.array(values)),
    "polars": lambda values: pl.Series(values, strict=False),
}
MORE_CONTAINERS = {
    "tuple": tuple,
    "iterator": iter,
    "objects": lambda values: np.array(values, dtype=object),
    "categorical": pd.Categorical,
    "column vector": lambda values: np.array(values)[:, None],
    "pandas frame": lambda values: pd.DataFrame({"a": values}),
    "polars frame": lambda values: pl.DataFrame({"a": values}),
}


def each(containers):
    return pytest.mark.parametrize("column", containers.values(), ids=containers)


def rows(y):
    return np.transpose([y.lower, y.upper, y.entry, y.cutoff, y.weights]).tolist()


@each(CONTAINERS | MORE_CONTAINERS)
def test_every_kind_of_column_gives_the_same_rows(column):
    def rest():
        return {"entry": column([0, 1]), "cutoff": column([8, 9]), "weights": column([1.0, 2.5])}

    for y in (
        Surv(column([1.5, 4.0]), column([True, False]), **rest()),
        Surv(column([1.5, 4.0]), column([1, 0]), **rest()),
        Surv(column([1.5, 4.0]), censored=column([0.0, 1.0]), **rest()),
        Surv.interval(column([1.5, 4.0]), column([1.5, INF]), **rest()),
    ):
        assert rows(y) == [[1.5, 1.5, 0, 8, 1], [4, INF, 1, 9, 2.5]]
        assert y.lower.dtype == y.entry.dtype == np.float64
    assert rows(as_surv(column([3, 2]))) == [[3, 3, -INF, INF, 1], [2, 2, -INF, INF, 1]]


def test_a_single_number_holds_for_every_row():
    y = Surv([3, 4], False, entry=1, weights=2)
    assert rows(y) == [[3, INF, 1, INF, 2], [4, INF, 1, INF, 2]]


@each(CONTAINERS)
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda c: Surv(c([])), "empty"),
        (lambda c: Surv(c([1, 2]), weights=c([0, 0])), "empty: all weights are zero"),
        (lambda c: Surv(c([1, NAN, NAN])), r"NaN \(missing\) in rows 1, 2, counting from 0"),
        (lambda c: Surv(c([1, 2]), c([1, NAN])), "event is missing in row 1"),
        (lambda c: Surv(c([1, 2]), entry=c([NAN, 0])), "entry is NaN .* row 0"),
        (lambda c: Surv(c([1, 2]), cutoff=c([5, NAN])), "cutoff is NaN .* row 1"),
        (lambda c: Surv(c([1, 2]), weights=c([1, NAN])), "weight is NaN .* row 1"),
        (lambda c: Surv.interval(c([1, 2]), c([3, NAN])), r"row 1 \(2, nan\).*-inf or inf"),
        (lambda c: Surv.interval(c([1, 5]), c([3, 4])), r"lower is above upper in row 1 \(5, 4\)"),
        (lambda c: Surv(c([1, 2]), entry=c([0, 3])), r"before its entry in row 1 \(2, 3\)"),
        (lambda c: Surv(c([1, 2]), c([1, 0]), entry=c([0, 3])), "before its entry in row 1"),
        (lambda c: Surv.interval(c([1]), c([2]), entry=c([2])), "before its entry in row 0"),
        (lambda c: Surv(c([1, 7]), cutoff=c([5, 5])), r"after its cutoff in row 1 \(7, 5\)"),
        (lambda c: Surv(c([1, 5]), c([1, 0]), cutoff=5), "censored at its cutoff in row 1"),
        (lambda c: Surv(c([2]), entry=c([2]), cutoff=c([2])), "entry is not below cutoff"),
        (lambda c: Surv(c([1, 2]), weights=c([1, -2])), r"weight is negative in row 1 \(-2\)"),
        (lambda c: Surv(c([1, 2]), c([1])), "unequal lengths: time has 2, event has 1"),
        (lambda c: Surv.interval(c([1]), c([2]), weights=c([1, 1])), "weights has 2"),
        (lambda c: Surv(c([1, 2]), c([1, 2])), r"row 1 \(2\).*event=\(status == 2\)"),
        (lambda c: Surv(c([1, 2]), censored=c([1, 2])), r"censored=\(status == 1\)"),
        (lambda c: Surv(c([1, 2, 3]), c([0, 0.5, -1])), r"0/1 in rows 1 \(0.5\), 2 \(-1\)"),
        (lambda c: Surv(c([1, 0]), c([9, 13])), "Times come first"),
    ],
)
def test_bad_rows_are_named(column, make, message):
    with pytest.raises(js.DataError, match=message):
        make(column)


DAY = pd.Series(pd.to_datetime(["2024-01-01", "2024-03-01"]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Surv([1, None]), "missing.* row 1"),
        (lambda: Surv(pl.Series([1, None])), "missing.* row 1"),
        (lambda: Surv([1, 2], pl.Series([True, None])), "event is missing in row 1"),
        (lambda: Surv([1, 2], pd.array([True, None])), "event is missing in row 1"),
        (lambda: Surv(np.ma.array([1, 2], mask=[0, 1])), "missing.* row 1"),
        (lambda: Surv([NAN] * 100), "rows 0, 1, 2, 3, 4 and 95 more"),
        (lambda: Surv([1, INF], [1, 0]), "infinite in row 1.*censored at the last time"),
        (lambda: Surv.interval([1, INF], [2, INF]), "Both ends are infinite in row 1"),
        (lambda: Surv([9, "13+"]), r"not a number in row 1 \('13\+'\).*Surv.parse"),
        (lambda: Surv([1, 2], ["dead", "alive"]), r'event=\(status == "dead"\)'),
        (lambda: Surv([1, 2j]), "not a number in row 1"),
        (lambda: Surv(np.array([1, 2j])), "not a number"),
        (lambda: Surv(DAY), "dates or durations"),
        (lambda: Surv(DAY - DAY[0]), "dates or durations"),
        (lambda: Surv(pl.Series((DAY - DAY[0]).to_numpy())), "dates or durations"),
        (lambda: Surv([1, np.timedelta64(3, "D")]), "dates or durations"),
        (lambda: Surv([1.5, np.timedelta64(3, "ns")]), "dates or durations"),
        (lambda: Surv(np.ones((3, 2))), r"one column, but has shape \(3, 2\)"),
        (lambda: Surv([[1, 2], [3]]), "ragged"),
        (lambda: Surv([1], [1], censored=[0]), "not both"),
        (lambda: as_surv(([1, 2], [1, 0])), r"js.Surv\(time, event\)"),
        (lambda: as_surv(pd.DataFrame({"t": [1], "d": [1]})), "which columns"),
        (lambda: as_surv(pl.DataFrame({"t": [1], "d": [1]})), "which columns"),
        (lambda: as_surv({"t": [1]}), "which columns"),
    ],
)
def test_what_is_no_column_of_numbers_is_refused(make, message):
    with pytest.raises(js.DataError, match=message):
        make()


def test_series_in_different_orders_are_warned_of():
    time, event = pd.Series([1, 2, 3]), pd.Series([1, 0, 0])
    with pytest.warns(UserWarning, match=r"paired by position.*event.loc\[time.index\]"):
        assert_array_equal(Surv(time, event[::-1]).upper, [INF, INF, 3])
    with warnings.catch_warnings(action="error"):
        Surv(time, event)


def test_a_surv_is_an_immutable_copy():
    time = np.array([1.0, 2.0])
    y = Surv(time, [1, 0])
    time[0] = 5
    for twin in (y, copy.deepcopy(y), pickle.loads(pickle.dumps(y))):
        assert rows(twin) == [[1, 1, -INF, INF, 1], [2, INF, -INF, INF, 1]]
        with pytest.raises(ValueError, match="read-only"):
            twin.upper[0] = 3
        with pytest.raises(AttributeError, match="cannot be changed"):
            twin.lower = time
    assert repr(Surv.interval([1, 2, 3], [1, INF, 4])) == "<Surv of 3 rows: 1, 2+, (3, 4]>"


@pytest.mark.parametrize(
    "text",
    [
        "9, 13.5, 130+",
        "9,13.5,130+",
        " 9 13.5\n130 + ",
        "9; 13.5; 130+;",
        "9.\t1.35e1\t1.3E+2+",
        "9,\xa013.5, 130\u207a",
        "9, 13.5,\r\n130+,\r\n",
        ["9", "13.5", "130+"],
        [9, 13.5, "130 +"],
        pd.Series(["9", "13.5", "130+"]),
        pl.Series(["9", "13.5", "130+"]),
    ],
)
def test_textbook_notation(text):
    assert rows(Surv.parse(text)) == rows(Surv([9, 13.5, 130], [1, 1, 0]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ([], "empty"),
        ("9, x, 13", r"row 1 \('x'\)"),
        ("9,, 13", r"row 1 \(''\)"),
        ("9, 13++", "row 1"),
        ("9, 13*", "row 1"),
        ("9 +13", "row 1"),
        ("9, 13-", "row 1"),
        ("9, nan", "row 1"),
        ("9,5; 13,2+", "one time or two"),
        ("9,5 13,2+", "one time or two"),
        ("9,5\n13,2+\n", "one time or two"),
        ("9,5, 13,2+", "one time or two"),
        ("900, 1,250+", "one time or two"),
        ("900,1,050", "one time or two"),
        (["9", "13,5"], "row 1"),
        (["9", None, NAN], "rows 1 .*, 2 "),
        (9, "a string"),
        (pd.DataFrame({0: ["9"], 1: ["13+"]}), "one column"),
    ],
)
def test_doubtful_notation_is_refused(text, message):
    with pytest.raises(js.DataError, match=message):
        Surv.parse(text)


def test_long_lines_of_notation_may_wrap():
    assert_array_equal(Surv.parse("9,13,13+\n18,23,28+").lower, [9, 13, 13, 18, 23, 28])


def test_a_row_counts_only_inside_its_window_and_the_support():
    y = Surv.interval(
        [0, 1, 1, 0, 4, 4, 9],
        [5, 9, INF, 3, 4, 4, 9],
        entry=[2, 0, -1, 0, 0, -INF, 0],
        cutoff=[INF, 6, 6, INF, INF, INF, INF],
        weights=[1, 1, 1, 1, 2, 3, 0],
    )
    table = tabulate(y, js.positive, "weibull")
    assert rows(table) == [
        [-INF, 3, -INF, INF, 1],
        [1, 6, -INF, 6, 2],
        [2, 5, 2, INF, 1],
        [4, 4, -INF, INF, 5],
    ]


@pytest.mark.parametrize(
    ("family", "y", "message"),
    [
        ("weibull", [1, -2, 3], r"outside the support of weibull, \(0, inf\), in row 1 \(-2\)"),
        ("weibull", Surv([1, -2], [1, 0]), "outside the support.* row 1"),
        ("weibull", Surv.interval([1, -INF], [2, 0]), "whole interval is outside.* row 1"),
        ("beta", [0.5, 1.5], r"support of beta, \(0, 1\), in row 1"),
        ("beta", Surv([0.5, 1], [1, 0]), "whole interval is outside.* row 1"),
        ("weibull", [1, 2, 0], "0 or infinite at 0, but an event is there in row 2"),
    ],
)
def test_a_fit_refuses_rows_that_its_family_cannot_give(family, y, message):
    with pytest.raises(js.DataError, match=message):
        js.fit(getattr(js.families, family), y)


def test_time_zero_is_valid_when_censored_or_where_the_density_is_finite():
    fit = js.fit(js.families.exponential, Surv.parse("0+, 0, 2, 3, 5+"))
    assert fit.params["rate"] == pytest.approx(3 / 10, rel=1e-8)
    assert fit.loglik == pytest.approx(3 * np.log(0.3) - 3, rel=1e-10)
