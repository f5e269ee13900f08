import datetime
import enum
import signal
import subprocess
import sys
import threading

import arrow_enum as ae
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest

LEVEL = ae.Enum("Enum8('low' = -5, 'mid' = 0, 'high' = 7)")
ROWS = ["high", None, "low"]
CATEGORIES = pd.CategoricalDtype(LEVEL.labels, ordered=True)
ENDLESS = "SELECT max(value) FROM range(1000000000000000)"
LARGE_JOIN = (
    "SELECT max(a.value ^ b.value) FROM range(3000000) a JOIN range(3000000) b "
    "ON a.value % 2 = b.value % 2"
)


@pytest.fixture
def session():
    session = ae.Session()
    session.register("t", pa.table({"e": ROWS, "n": [2**62 + 1, None, 1]}), enums={"e": LEVEL})
    return session


@pytest.mark.parametrize("rows", [ROWS, []])
@pytest.mark.parametrize(
    "frame_of",
    [
        lambda rows: pd.DataFrame({"e": pd.Series(rows, dtype=CATEGORIES)}),
        lambda rows: pd.DataFrame({"e": pd.Series(rows, dtype=CATEGORIES), "n": 1}).set_index("e"),
        lambda rows: pl.DataFrame({"e": pl.Series(rows, dtype=pl.Enum(LEVEL.labels))}),
        lambda rows: pa.record_batch({"e": pa.array(LEVEL.array(rows))}),
    ],
)
def test_enums_come_in_and_go_out(session, frame_of, rows):
    session.register("t", frame_of(rows))
    result = session.sql("SELECT e FROM t WHERE e <> 'mid' ORDER BY e")
    expected = ["low", "high"][: len(rows)]
    pd.testing.assert_series_equal(
        result.to_pandas().e, pd.Series(expected, dtype=CATEGORIES, name="e")
    )
    for polars in [pl.DataFrame(result), result.to_polars()]:
        assert (polars["e"].dtype, polars["e"].to_list()) == (pl.Enum(LEVEL.labels), expected)
    assert pa.table(result)["e"].to_pylist() == expected
    assert duckdb.sql("SELECT e FROM result").fetchall() == [(label,) for label in expected]


def test_polars_nested_enums_and_empty_columns(session):
    level = pl.Enum(LEVEL.labels)
    session.register(
        "u", pl.DataFrame({"l": pl.Series([["high", "low"]], dtype=pl.List(level)), "n": [None]})
    )
    found = pl.DataFrame(session.sql("SELECT array_sort(l) AS l, n FROM u"))
    assert (found["l"].dtype, found.rows()) == (pl.List(level), [(["low", "high"], None)])


def test_chunks_merge_their_categories_or_fail(session):
    def table(*categories):
        return pa.table(
            {
                "e": pa.chunked_array(
                    [
                        pa.DictionaryArray.from_arrays([0, 1], each, ordered=True)
                        for each in categories
                    ]
                )
            }
        )

    session.register("u", table(["z", "m"], ["z", "m", "a"]))
    assert session.sql("SELECT * FROM u").enums["e"].labels == ["z", "m", "a"]
    with pytest.raises(ValueError, match="column 'e'"):
        session.register("u", table(["z", "m"], ["m", "z"]))
    session.register("u", pd.DataFrame({"e": pd.Categorical(["z", "a"], ["z", "a"])}))
    assert session.sql("SELECT * FROM u").enums == {}


def test_statements_run_at_once_and_once(session):
    inserted = session.sql("INSERT INTO t VALUES ($1, $2)", "mid", 5)
    assert pa.table(inserted).to_pylist() == pa.table(inserted).to_pylist() == [{"count": 1}]
    session.sql("ALTER TABLE t ADD COLUMN day DATE DEFAULT '2020-01-02'")
    found = session.sql(
        "SELECT e, n, [e] AS l FROM t WHERE e >= $1 AND day = $2 ORDER BY e",
        "mid",
        datetime.date(2020, 1, 2),
    )
    assert found.to_pandas().n.tolist() == [5, 2**62 + 1]
    assert pa.table(found)["l"].to_pylist() == [["mid"], ["high"]]
    assert pa.table(found.codes)["e"].to_pylist() == [0, 7]
    assert session.sql("SELECT n FROM t").to_pandas().n[0] == 2**62 + 1
    other = ae.Session()
    for same in [found, pa.table(found), pa.table(found.codes)]:
        other.register("u", same)
        assert other.sql("SELECT l[1] AS e FROM u").enums == {"e": LEVEL}


def test_a_query_streams(session):
    reader = pa.RecordBatchReader.from_stream(session.sql("SELECT * FROM range(1000000000000000)"))
    assert reader.read_next_batch()[0][0].as_py() == 0


def test_errors_keep_their_message(session):
    with pytest.raises(ValueError, match="^unknown label 'hihg'.*did you mean 'high'"):
        session.sql("SELECT * FROM t WHERE e = 'hihg'")
    late = session.sql(f"SELECT (toString(e) || chr(0))::{LEVEL} FROM t")
    for consume in [ae.Result.to_pandas, ae.Result.to_polars, pa.table, repr]:
        with pytest.raises(ValueError, match="unknown label 'high"):
            consume(late)
    with pytest.raises(pl.exceptions.PolarsError, match="unknown label 'high"):
        pl.DataFrame(late)
    with pytest.raises(TypeError, match="table"):
        session.register("t", [1])
    with pytest.raises(FileNotFoundError):
        ae.read("missing.parquet")


def test_a_result_shows_its_labels_escaped(session):
    result = session.sql(
        "SELECT '<b>\x1b'::Enum('<b>\x1b') AS \"<e>\" FROM range(1000000000000000)"
    )
    assert repr(result).splitlines()[1:4] == ["| <e>     |", "+---------+", r"| <b>\x1b |"]
    assert "<th>&lt;e&gt;</th>" in result._repr_html_() and "<b>" not in result._repr_html_()


@pytest.mark.parametrize("consumer", ["ae.Result.to_pandas", "pa.table", "pl.DataFrame"])
@pytest.mark.parametrize("query", [ENDLESS, LARGE_JOIN])
def test_other_threads_run_and_ctrl_c_cancels(consumer, query):
    program = f"""
import os, signal, threading, time
import arrow_enum as ae, polars as pl, pyarrow as pa
signal.signal(signal.SIGINT, signal.default_int_handler)
session = ae.Session()
result = session.sql("{query}")
threading.Timer(0.5, os.kill, [os.getpid(), {int(signal.SIGINT)}]).start()
try:
    try:
        {consumer}(result)
    except Exception:
        time.sleep(1)
except KeyboardInterrupt:
    print(session.sql("SELECT 'alive'"))
"""
    assert b"alive" in subprocess.check_output([sys.executable, "-c", program], timeout=120)


def test_threads_share_a_session(session):
    threads = [
        threading.Thread(target=session.sql, args=["INSERT INTO t VALUES ('mid', 1)"])
        for _ in range(8)
    ]
    for step in [threading.Thread.start, threading.Thread.join]:
        for thread in threads:
            step(thread)
    assert pa.table(session.sql("SELECT * FROM t")).num_rows == 11


@pytest.mark.parametrize("extension", ["parquet", "arrow", "csv", "tsv", "json"])
def test_each_format_comes_back(session, tmp_path, extension):
    path, rows = tmp_path / f"it's.{extension}", session.sql("SELECT * FROM t")
    is_text = extension not in ["parquet", "arrow"]
    for table in [rows, pa.table(rows)]:
        ae.write(table, path)
        back = ae.read(path, enums={"e": LEVEL} if is_text else None)
        assert (back.enums, pa.table(back).to_pylist()) == (rows.enums, pa.table(rows).to_pylist())


def test_files_take_options_and_suit_other_readers(session, tmp_path):
    rows = session.sql("SELECT * FROM t")
    ae.write(rows, tmp_path / "labels.parquet", encoding="labels")
    assert pl.read_parquet(tmp_path / "labels.parquet")["e"].to_list() == ROWS
    ae.write(
        session.sql("SELECT * FROM t WHERE n > 0"),
        tmp_path / "parts",
        format="parquet",
        partition_by=["e"],
    )
    assert ae.read(tmp_path / "parts").enums == {"e": LEVEL}
    ae.write(rows, tmp_path / "codes.parquet")
    codes = pa.dataset.dataset(tmp_path / "codes.parquet")
    assert codes.to_table(filter=pa.dataset.field("e") == 7).num_rows == 1
    (tmp_path / "old.txt").write_bytes(b"e\ncaf\xe9\n")
    old = ae.read(tmp_path / "old.txt", format="csv", options={"enum.charset": "windows-1252"})
    assert pa.table(old)["e"].to_pylist() == ["café"]


def test_objects_in_columns_and_parameters_are_exact():
    session, moment = ae.Session(), pd.Timestamp("2020-01-01 00:00:00.000000001")
    size = enum.Enum("Size", ["S", "M"])
    frame = pd.DataFrame({"t": [moment], "s": [{"t": moment}], "e": [size.M]})
    session.register("t", frame, enums={"e": size})
    day = np.datetime64("2020-01-01")
    found = session.sql("SELECT s, e FROM t WHERE t = ANY($1) AND t > $2", [moment], day)
    assert found.to_pandas().to_dict("records") == [{"s": {"t": moment}, "e": "M"}]
    assert frame.e[0] is size.M
