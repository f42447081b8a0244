"""Arrow's containers and lazy frames give what a pandas frame gives."""

import datetime
import itertools
import types

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from designs import every_form, fitted

import jaxsurv as js

LEVELS = ["low", "mid", "high"]
generator = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "time": generator.exponential(3, 30),
        "dead": generator.random(30) < 0.8,
        "age": generator.integers(40, 80, 30),
        "dose": pd.Categorical(LEVELS[::-1] * 10, LEVELS, ordered=True),
        "id": list("abcdef") * 5,
    }
)
TABLE = pa.Table.from_pandas(FRAME)
POLARS = pl.DataFrame(FRAME.to_dict("list"), schema_overrides={"dose": pl.Enum(LEVELS)})
TABLES = {
    "table": TABLE,
    "chunks": pa.concat_tables([TABLE[:7], TABLE[7:]]),
    "batch": TABLE.to_batches()[0],
    "arrays": {name: TABLE[name].combine_chunks() for name in FRAME},
    "backed": TABLE.to_pandas(types_mapper=pd.ArrowDtype),
    "lazy": POLARS.lazy(),
}


def ordered(codes, levels):
    return pa.DictionaryArray.from_arrays(pa.array(codes, pa.int8()), levels, ordered=True)


@pytest.mark.parametrize("kind", TABLES)
def test_covariates_and_their_order(kind):
    formula, data = "age + dose + I(dose > 'low')", TABLES[kind]
    codes = FRAME.dose.cat.codes
    expected = np.column_stack([np.ones(30), FRAME.age, codes == 1, codes == 2, codes > 0])
    for encoding in every_form(formula, data)[:2]:
        assert encoding.names[2:4] == ("dose[T.mid]", "dose[T.high]")
        np.testing.assert_array_equal(encoding.matrix(data), expected)


@pytest.mark.parametrize("kind", ["table", "arrays", "backed"])
def test_times_and_groups(kind):
    def tested(data):
        return js.logrank_test(js.Surv(data["time"], data["dead"]), data["dose"]).statistic

    assert tested(TABLES[kind]) == tested(FRAME)
    assert js.Surv.parse(pa.array(["9", "13+"])).upper.tolist() == [9, np.inf]


@pytest.mark.parametrize("table", [TABLE, POLARS.lazy()])
def test_a_table_in_place_of_a_column(table):
    expected = js.kaplan_meier(FRAME.time).times
    np.testing.assert_array_equal(js.kaplan_meier(table.select(["time"])).times, expected)
    with pytest.raises(js.DataError, match="Say which columns"):
        js.kaplan_meier(table)


@pytest.mark.thorough
@pytest.mark.parametrize("kind", TABLES)
def test_every_function_that_takes_a_table(kind):
    @js.model(rate=js.positive)
    def model(row, rate):
        return row["dead"] * jnp.log(rate) - rate * row["time"]

    def results(data):
        y, options = js.Surv(FRAME.time, FRAME.dead), {"formula": "age + dose", "cluster": "id"}
        fit = js.fit(js.families.exponential, y, data=data, **options)
        states = js.multistate({(0, 1): fit})
        mean = js.bootstrap_statistic(lambda rows: rows["age"].mean(), data, 20, cluster="id")
        return [
            *fit.se.values(),
            *fit.sf(1, data=data).value.ravel(),
            *states.probability(1, 1, data=data).value.ravel(),
            js.fit(model, data, cluster="id").se["rate"],
            mean.se,
        ]

    np.testing.assert_allclose(results(TABLES[kind]), results(FRAME), rtol=1e-12)


def test_a_query_is_run_once_for_all_its_columns():
    shifts = itertools.count()

    def rolled(frame):
        return frame[np.roll(np.arange(30), next(shifts))]

    lazy = POLARS.with_columns(twice=2 * pl.col("age")).lazy().map_batches(rolled)
    assert not fitted("0 + I(twice - 2 * age)", lazy)[1].any()


def test_chunks_with_their_own_dictionaries():
    short, whole = ordered([1, 0], ["low", "high"]), ordered([1], LEVELS)
    design = fitted("0 + I(x > 'mid')", {"x": pa.chunked_array([short, whole])})[1]
    assert design[:, 0].tolist() == [1, 0, 0]
    with pytest.raises(js.DataError, match="order is unknown"):
        fitted("x", {"x": pa.chunked_array([short, ordered([0], ["high", "low"])])})


def test_an_unordered_dictionary_is_sorted_as_text_is():
    column = pa.array(["b", "a", "c"]).dictionary_encode()
    assert fitted("x", {"x": column})[0].names == ("Intercept", "x[T.b]", "x[T.c]")


def test_nulls_and_dates_are_refused():
    labels = pa.chunked_array([pa.array(["a", None, "b"]).dictionary_encode()])
    with pytest.raises(js.DataError, match="missing in row 1"):
        js.logrank_test([1, 2, 3], labels)
    with pytest.raises(js.DataError, match=r"NaN \(missing\) in row 1"):
        js.Surv(pa.chunked_array([pa.array([1.0, None]).dictionary_encode()]))
    with pytest.raises(js.DataError, match="dates"):
        fitted("x", pa.table({"x": [datetime.date(2024, 1, 2)]}))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TABLE.to_reader(), "but got RecordBatchReader"),
        (types.SimpleNamespace(columns=["age"]), "but got SimpleNamespace"),
        (types.SimpleNamespace(columns=3), "but got SimpleNamespace"),
        (POLARS.lazy().select("absent"), "cannot be collected"),
        ({"age": {1, 2, 3}}, "not a set"),
        ({"age": pl.col("age")}, "Expr"),
        ({"age": [[1], [2, 3], [4]]}, "ragged"),
    ],
)
def test_what_cannot_be_read_is_named(data, message):
    with pytest.raises(js.DataError, match=message):
        js.fit(js.families.exponential, [1, 2, 3], formula="age", data=data)
