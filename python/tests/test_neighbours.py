"""Objects behave as those of pandas, Polars, pyarrow and numpy do."""

import enum
import pickle
from concurrent.futures import ThreadPoolExecutor

import arrow_enum as ae
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

LEVEL = ae.Enum("Enum8('low' = -5, 'mid' = 0, 'high' = 7)")
ORDERED = pd.CategoricalDtype(LEVEL.labels, ordered=True)


def query(table, text, *parameters, **enums):
    session = ae.Session()
    session.register("t", table, enums=enums)
    return session.sql(text, *parameters)


def test_a_number_that_could_be_a_label_is_no_code():
    stars, numbers = ae.Enum(["5", "4", "3", "2", "1"]), pa.table({"e": [5, 1]})
    for call in [
        lambda: stars.array(numbers["e"]),
        lambda: stars.array(pd.Series([5.0, None])),
        lambda: query(numbers, "SELECT e FROM t", e=stars),
        lambda: query(query(numbers, "SELECT e FROM t"), "SELECT e FROM t", e=stars),
    ]:
        with pytest.raises(ValueError, match="label"):
            call()
    for codes in [[5, None, 1], pa.array([5, None, 1]), pl.Series([5, None, 1])]:
        assert stars.from_codes(codes).to_list() == ["1", None, "5"]
    assert stars.from_codes(np.array([9, 1]), strict=False).to_list() == [None, "5"]
    sevens = query(pa.table({"e": [7]}), "SELECT e FROM t")
    assert query(sevens, "SELECT e FROM t", e=LEVEL).fetchall() == [("high",)]


def test_a_type_comes_from_other_libraries_types():
    numbered = enum.IntEnum("numbered", {"high": 7, "low": -5, "mid": 0})
    named = enum.Enum("named", {label.upper(): label for label in LEVEL.labels})
    assert ae.Enum(numbered) == LEVEL
    for members in [named, pl.Enum(LEVEL.labels), ORDERED]:
        assert ae.Enum(members).labels == LEVEL.labels
    assert (LEVEL.array([numbered.high, named.LOW, pd.NA]) == named.HIGH).to_list() == [
        True,
        False,
        None,
    ]
    assert ae.EnumArray(pd.Categorical(["high"], dtype=ORDERED)).type.labels == LEVEL.labels


def test_arrays_compare_by_row_and_pickle():
    column = LEVEL.array(["high", None, "low"])
    assert (column.codes == 7).to_list() == (column.codes > 0.5).to_list() == [True, None, False]
    assert (
        (column.codes != [7, 0, 0]).to_list()
        == (column < pa.array(["high"] * 3)).to_list()
        == [False, None, True]
    )
    assert ((column == "low") == (column > "mid")).to_list() == [False, None, False]
    assert (column.to_strings() == "low").to_list() == (column == ["low"] * 3).to_list()
    with pytest.raises(TypeError, match="compare"):
        _ = column.codes == "7"
    copies = pickle.loads(pickle.dumps([column[1:], column == "low"]))
    assert (copies[0].type, [*copies[0]], [*copies[1]]) == (
        LEVEL,
        [None, "low"],
        [False, None, True],
    )


def test_arrays_serve_as_columns_and_filters():
    column, frame = (
        LEVEL.array(["high", None, "low"]),
        pd.DataFrame({"n": [1, 2, 3]}, index=[7, 8, 9]),
    )
    assert np.asarray(column).tolist() == ["high", None, "low"]
    assert np.asarray(column.codes).tolist() == [7, None, -5]
    assert np.asarray(column[::2].codes).dtype == np.int8
    assert frame.assign(e=column).e.dtype == ORDERED and frame.assign(e=column).e.max() == "high"
    frame["e"], frame["is_null"] = column, column.is_null()
    assert (frame.e[9], frame.is_null.tolist()) == ("low", [False, True, False])
    for mask in [column == "low", ~column.is_null() & (column < "mid")]:
        assert frame[mask].n.tolist() == frame.loc[mask].n.tolist() == frame.n[mask].tolist() == [3]
        assert column[mask].to_list() == ["low"]
        assert pl.DataFrame({"n": [1, 2, 3]}).filter(pl.Series(mask))["n"].to_list() == [3]


def test_a_result_has_a_schema_and_frames_of_its_own():
    frame = pd.DataFrame({"e": pd.Series(["low"], dtype=ORDERED), "n": [1]})
    rows = query(frame, "SELECT e, n FROM t")
    frame.loc[0, "e"], frame.loc[0, "n"] = "high", 2
    mine = rows.to_pandas()
    mine.loc[0, "e"], mine.loc[0, "n"] = "mid", 3
    assert (rows.fetchall(), rows.schema) == ([("low", 1)], rows.to_arrow().schema)
    assert "DataSourceExec" in repr(
        query(frame, "EXPLAIN SELECT n, count(*) FROM t WHERE n > 0 GROUP BY n")
    )


def test_values_stay_exact():
    big, moment = 2**53 + 1, pd.Timestamp("2020-01-01 00:00:00.000000001", tz="UTC")
    nested = query(
        pa.table({"s": [{"id": big}, {"id": None}], "l": [[big, None], []]}), "SELECT * FROM t"
    ).to_pandas()
    assert int(nested.s[0]["id"]) == int(nested.l[0][0]) == big
    times = pd.DataFrame({"a": [moment], "b": [pd.Timedelta(1)]})
    assert query(
        times, "SELECT count(*) FROM t WHERE a = $1 AND b = $2", moment, pd.Timedelta(1)
    ).fetchall() == [(1,)]
    assert query(pl.DataFrame({"l": [[]], "s": [{"a": None}]}), "SELECT * FROM t").fetchall() == [
        ([], {"a": None})
    ]
    assert query(
        pd.DataFrame({"e": pd.cut([5, 11], [3, 10, 20])}), "SELECT max(e) FROM t"
    ).fetchall() == [("(10, 20]",)]


def test_a_table_is_made_with_parameters_and_replaced_in_one_step():
    session, table = ae.Session(), pa.table({"n": [1]})
    session.sql("CREATE TABLE t AS SELECT $1 AS n", 1)
    with pytest.raises(ValueError, match="no parameters"):
        session.sql("CREATE VIEW v AS SELECT $1 AS n", 1)

    def turn(number):
        return (
            session.register("t", table)
            if number % 2
            else session.sql("SELECT n FROM t").fetchall()
        )

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(turn, range(600))) == [[(1,)], None] * 300


def test_help_says_something():
    for name in ae.__all__:
        owner = getattr(ae, name)
        members = [getattr(owner, own) for own in vars(owner) if not own.startswith("_")]
        assert all(own.__doc__ for own in [owner, *members]), name
